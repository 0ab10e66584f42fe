"""The distributions of PyMC, PreliZ and SciPy as priors.

They are known by their attributes, so that none of these libraries need be imported, or installed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from crabbayes.stock.base import Array
from crabbayes.stock.families import FAMILIES, INF, Arguments
from crabbayes.stock.priors import Prior, parse_priors, stated

Priors = Prior | tuple[Prior, ...]
_MULTIVARIATE = ("MvNormal", "MultivariateNormal", "multivariate_normal_frozen")


def as_priors(given: Any) -> Priors:
    """From text, a number or a distribution. A list, or a list of arguments, gives one for each.

    >>> from scipy import stats
    >>> str(as_priors(stats.gamma(2, loc=1, scale=0.25)))
    'Gamma(2, 4) + 1'
    """
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, list | tuple):
        priors = [as_priors(one) for one in given]
        if not priors or any(isinstance(one, tuple) for one in priors):
            raise ValueError("a list needs one prior or number for each element")
        return tuple(one for one in priors if isinstance(one, Prior))
    try:
        number = float(given)
    except (TypeError, ValueError):
        pass
    else:
        return stated("Fixed", {"value": number})
    if isinstance(given, str):
        return parse_priors(given)
    if _kind(given) in _MULTIVARIATE:
        raise ValueError(
            "MvNormal is a prior for several scalars: name them together, as in "
            "('log q.nmfs', 'log m.male')"
        )
    readers = {"pytensor": _of_pymc, "preliz": _of_preliz, "scipy": _of_scipy}
    if _library(given) not in readers:
        raise ValueError(
            "expected text, a number, or a distribution of PyMC, PreliZ or SciPy, not "
            f"{given!r:.60}"
        )
    return readers[_library(given)](given)


def mean_and_covariance(given: Any) -> tuple[Array, Array]:
    """Of a multivariate normal."""
    if _kind(given) not in _MULTIVARIATE:
        raise ValueError(f"several parameters together take an MvNormal, not {_kind(given)}")
    if _library(given) == "pytensor":
        mean, covariance = map(_numbers, given.owner.op.dist_params(given.owner))
    else:
        mean, covariance = given.mu if _library(given) == "preliz" else given.mean, given.cov
    return np.asarray(mean, float), np.asarray(covariance, float)


def _library(given: Any) -> str:
    return type(given).__module__.partition(".")[0]


def _kind(given: Any) -> str:
    op = getattr(getattr(given, "owner", None), "op", None)
    return type(given).__name__ if op is None else _family_of(op)


def _family_of(op: Any) -> str:
    return "Truncated" if hasattr(op, "base_rv_op") else getattr(op, "_print_name", [str(op)])[0]


def _refusal(name: str) -> ValueError:
    return ValueError(
        f"{name} cannot be saved as a prior; choose another distribution, or put this one into the "
        "graph that crabbayes.build gives"
    )


def _each(make: Callable[..., Prior], arguments: Arguments, shape: tuple = ()) -> Priors:
    """A prior for each element of the arguments, once they are broadcast."""
    shape = np.broadcast_shapes(shape, *map(np.shape, arguments.values()))
    if len(shape) > 1:
        raise ValueError(f"a parameter is a number or a vector, not an array of shape {shape}")
    columns = {name: np.broadcast_to(x, shape).ravel() for name, x in arguments.items()}
    priors = tuple(
        make(**{name: float(column[n]) for name, column in columns.items()})
        for n in range(math.prod(shape))
    )
    return priors if len(priors) > 1 else priors[0]


def _made(family: str, shift: float = 0.0, low: float = -INF, high: float = INF, **a: Any) -> Prior:
    prior = replace(stated(family, a), shift=shift)
    return prior if (low, high) == (-INF, INF) else prior.truncated(low, high)


def _rounded(values: Any, digits: int = 14) -> Array:
    return np.vectorize(lambda x: float(f"{x:.{digits}g}"))(values)


# What PyMC keeps for a distribution, where that is not what it is called with.
_KEPT = {
    "HalfNormal": ("shift", "sigma"),
    "Gamma": ("alpha", "1/beta"),
    "Exponential": ("1/lam",),
    "Beta": ("alpha", "beta"),
    "Triangular": ("lower", "c", "upper"),
    "SkewNormal": ("mu", "sigma", "alpha"),
    "Wald": ("mu", "lam", "shift"),
    "DiracDelta": ("value",),
}


def _is_random(variable: Any) -> bool:
    node = variable.owner
    return bool(node) and (hasattr(node.op, "ndim_supp") or any(map(_is_random, node.inputs)))


def _numbers(variable: Any, inverse: bool = False) -> Array:
    if _is_random(variable):
        raise ValueError(
            "an argument is itself random; to make it a parameter, name it in text, as in "
            "'Normal(0, m.male.drift_sd)'"
        )
    try:
        values = np.asarray(variable.eval(mode="FAST_COMPILE"), float)
    except Exception:
        raise ValueError(f"the argument {variable} has no value") from None
    # PyMC 5 converts whole numbers in single precision.
    digits = 7 if variable.dtype == "float32" and variable.owner else 14
    with np.errstate(divide="ignore"):
        return _rounded(1 / values if inverse else values, digits)


def _of_pymc(given: Any) -> Priors:
    node = getattr(given, "owner", None)
    if node is None or not hasattr(node.op, "ndim_supp"):
        raise ValueError(f"expected a distribution such as pm.Normal.dist(0, 1), not {given}")
    op, ends = node.op, {}
    if _family_of(op) == "Truncated":
        # Generators apart, its inputs are the size, the inner arguments and the ends.
        _, *kept, low, high = (one for one in node.inputs if hasattr(one.type, "dtype"))
        op, ends = op.base_rv_op, {"low": _numbers(low), "high": _numbers(high)}
    name = _family_of(op)
    family = {"DiracDelta": "Fixed", "HalfFlat": "Flat"}.get(name, name)
    # PyMC's own LogitNormal is a CustomDist. Any other may mean anything by its name.
    custom = any(kind.__name__.startswith("Custom") for kind in type(op).__mro__)
    if family not in FAMILIES or (custom and family != "LogitNormal"):
        raise _refusal(name)
    kept = kept if ends else op.dist_params(node)
    arguments = {
        key.removeprefix("1/"): _numbers(one, key.startswith("1/"))
        for key, one in zip(_KEPT.get(name, FAMILIES[family].arguments), kept, strict=False)
    }
    ends = {"low": np.zeros(())} if name == "HalfFlat" else ends
    shape = tuple(size or 1 for size in given.type.shape)
    return _each(lambda **a: _made(family, **a), arguments | ends, shape)


def _of_preliz(given: Any) -> Priors:
    ends = {}
    if not getattr(given, "is_frozen", False):
        raise ValueError(f"this {_kind(given)} has not been given its arguments")
    if _kind(given) == "Truncated":
        given, ends = given.dist, {"low": given.lower, "high": given.upper}
    family = _kind(given).replace("BetaScaled", "Beta")
    if family not in FAMILIES:
        raise _refusal(family)
    names = [name for name in FAMILIES[family].arguments if hasattr(given, name)]
    arguments = {name: _rounded(getattr(given, name)) for name in names}
    return _each(lambda **a: _made(family, **a), arguments | ends)


def _log_uniform(a: float, b: float, loc: float, scale: float) -> Prior:
    if loc:
        raise _refusal("loguniform with loc")
    return replace(_made("Uniform", lower=a * scale, upper=b * scale), measure="per_log")


# By SciPy's name: the family, and its arguments from SciPy's shapes, loc and scale.
_SCIPY: dict[str, tuple[str, Callable[..., tuple[float, ...]]]] = {
    "norm": ("Normal", lambda loc, scale: (loc, scale)),
    "truncnorm": (
        "TruncatedNormal",
        lambda a, b, loc, scale: (loc, scale, loc + a * scale, loc + b * scale),
    ),
    "skewnorm": ("SkewNormal", lambda a, loc, scale: (a, loc, scale)),
    "t": ("StudentT", lambda df, loc, scale: (df, loc, scale)),
    "cauchy": ("Cauchy", lambda loc, scale: (loc, scale)),
    "laplace": ("Laplace", lambda loc, scale: (loc, scale)),
    "logistic": ("Logistic", lambda loc, scale: (loc, scale)),
    "gumbel_r": ("Gumbel", lambda loc, scale: (loc, scale)),
    "uniform": ("Uniform", lambda loc, scale: (loc, loc + scale)),
    "beta": ("Beta", lambda a, b, loc, scale: (a, b, loc, loc + scale)),
    "triang": ("Triangular", lambda c, loc, scale: (loc, loc + scale, loc + c * scale)),
    # These start at zero, and loc shifts them.
    "halfnorm": ("HalfNormal", lambda loc, scale: (scale,)),
    "halfcauchy": ("HalfCauchy", lambda loc, scale: (scale,)),
    "lognorm": ("LogNormal", lambda s, loc, scale: (math.log(scale), s)),
    "expon": ("Exponential", lambda loc, scale: (1 / scale,)),
    "gamma": ("Gamma", lambda a, loc, scale: (a, 1 / scale)),
    "chi2": ("Gamma", lambda df, loc, scale: (df / 2, 0.5 / scale)),
    "invgamma": ("InverseGamma", lambda a, loc, scale: (a, scale)),
    "weibull_min": ("Weibull", lambda c, loc, scale: (c, scale)),
    "invgauss": ("Wald", lambda mu, loc, scale: (mu * scale, scale)),
    "pareto": ("Pareto", lambda b, loc, scale: (b, scale)),
}


def _from_scipy(name: str, **given: float) -> Prior:
    if not given["scale"] > 0:
        raise ValueError(f"in {name}, scale must be above 0")
    if name in ("loguniform", "reciprocal"):
        return _log_uniform(**given)
    if name not in _SCIPY:
        raise _refusal(f"SciPy's {name}")
    family, convert = _SCIPY[name]
    arguments = zip(FAMILIES[family].arguments, _rounded(convert(**given)).tolist(), strict=True)
    return _made(family, given["loc"] if FAMILIES[family].support[0] == 0 else 0, **dict(arguments))


def _of_scipy(given: Any) -> Priors:
    if _kind(given) in ("Normal", "StandardNormal"):
        return _each(lambda **a: _made("Normal", **a), {"mu": given.mu, "sigma": given.sigma})
    if _kind(given) == "Uniform":
        return _each(lambda **a: _made("Uniform", **a), {"lower": given.a, "upper": given.b})
    if hasattr(given, "freeze"):
        raise ValueError(f"this {given.name} has not been given its arguments")
    if not hasattr(given, "kwds"):
        raise _refusal(f"SciPy's {_kind(given)}")
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = {"loc": 0, "scale": 1} | dict(zip(names, given.args, strict=False)) | given.kwds
    return _each(lambda **a: _from_scipy(given.dist.name, **a), arguments)
