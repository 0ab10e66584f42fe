"""The distributions that a prior may have, under PyMC's names and with its arguments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

INF = math.inf
Range = tuple[float, float]
REAL, POSITIVE, UNIT = (-INF, INF), (0.0, INF), (0.0, 1.0)
# Numbers, arrays or tensors.
Arguments = dict[str, Any]


@dataclass(frozen=True)
class Family:
    # In PyMC's order, with their defaults.
    arguments: dict[str, float | None]
    # A typical value, as an argument's name or from all of them.
    centre: str | Callable[..., float] = lambda **_: math.nan
    support: Range = REAL
    # Other ways to state it: from these keywords, the arguments that they stand for.
    spellings: dict[tuple[str, ...], Callable[..., Arguments]] = field(default_factory=dict)
    # The range of each argument that is not simply positive.
    ranges: dict[str, Range] = field(default_factory=dict)
    # The symmetric distribution that this one shifts and scales, after any `link`, or is half of.
    base: Literal["Normal", "StudentT", "Cauchy", "Laplace", "Logistic"] | None = None
    link: Literal["log", "logit"] | None = None
    # With a `base`: the argument that shifts it.
    location: str | None = None

    def range_of(self, argument: str) -> Range:
        unlimited = argument in (self.location, "lower", "upper", "c", "value")
        return self.ranges.get(argument, REAL if unlimited else POSITIVE)

    def location_and_scale(self, a: Arguments) -> tuple[Any, Any]:
        """Of the `base`."""
        scale = next((a[name] for name in ("sigma", "beta", "b", "s") if name in a), None)
        return a[self.location] if self.location else 0.0, 1 / a["lam"] if scale is None else scale


def exp(number: float) -> float:
    return INF if number > 700 else math.exp(number)


def _needs(*names: str, **defaults: float) -> dict[str, float | None]:
    return dict.fromkeys(names) | defaults


def _beta_from_size(mu: Any, nu: Any) -> Arguments:
    return {"alpha": mu * nu, "beta": (1 - mu) * nu}


def _inverse_gamma(mu: Any, sigma: Any) -> Arguments:
    alpha = 2 + (mu / sigma) ** 2
    return {"alpha": alpha, "beta": mu * (alpha - 1)}


_TAU: Any = {("tau",): lambda tau: {"sigma": tau**-0.5}}
_LAM: Any = {("lam",): lambda lam: {"sigma": lam**-0.5}}
_NORMAL: Any = {"spellings": _TAU, "base": "Normal", "location": "mu"}
_GAMMA: Any = {
    ("mu", "sigma"): lambda mu, sigma: {"alpha": (mu / sigma) ** 2, "beta": mu / sigma**2}
}
_BETA: Any = {
    ("mu", "nu"): _beta_from_size,
    ("mu", "sigma"): lambda mu, sigma: _beta_from_size(mu, mu * (1 - mu) / sigma**2 - 1),
}
_WALD: Any = {
    ("mu", "phi"): lambda mu, phi: {"mu": mu, "lam": mu * phi},
    ("lam", "phi"): lambda lam, phi: {"mu": lam / phi, "lam": lam},
}

FAMILIES = {
    "Normal": Family(_needs("mu", "sigma"), "mu", **_NORMAL),
    "TruncatedNormal": Family(_needs("mu", "sigma", lower=-INF, upper=INF), "mu", **_NORMAL),
    "HalfNormal": Family(
        _needs("sigma"), lambda sigma: 0.674 * sigma, POSITIVE, _TAU, base="Normal"
    ),
    "LogNormal": Family(
        _needs("mu", "sigma"), lambda mu, sigma: exp(mu), POSITIVE, link="log", **_NORMAL
    ),
    "LogitNormal": Family(
        _needs("mu", "sigma"), lambda mu, sigma: 1 / (1 + exp(-mu)), UNIT, link="logit", **_NORMAL
    ),
    "SkewNormal": Family(
        _needs("alpha", "mu", "sigma"), "mu", REAL, _TAU, {"alpha": REAL, "mu": REAL}
    ),
    "StudentT": Family(
        _needs("nu", "mu", "sigma"), "mu", REAL, _LAM, base="StudentT", location="mu"
    ),
    "HalfStudentT": Family(_needs("nu", "sigma"), "sigma", POSITIVE, _LAM, base="StudentT"),
    "Cauchy": Family(_needs("alpha", "beta"), "alpha", base="Cauchy", location="alpha"),
    "HalfCauchy": Family(_needs("beta"), "beta", POSITIVE, base="Cauchy"),
    "Laplace": Family(_needs("mu", "b"), "mu", base="Laplace", location="mu"),
    "Logistic": Family(_needs("mu", "s"), "mu", base="Logistic", location="mu"),
    "Gumbel": Family(_needs("mu", "beta"), "mu", ranges={"mu": REAL}),
    "Exponential": Family(
        _needs("lam"),
        lambda lam: 1 / lam,
        POSITIVE,
        {("scale",): lambda scale: {"lam": 1 / scale}},
        base="Laplace",
    ),
    "Gamma": Family(_needs("alpha", "beta"), lambda alpha, beta: alpha / beta, POSITIVE, _GAMMA),
    "InverseGamma": Family(
        _needs("alpha", "beta"),
        lambda alpha, beta: beta / alpha,
        POSITIVE,
        {("mu", "sigma"): _inverse_gamma},
    ),
    "ChiSquared": Family(_needs("nu"), "nu", POSITIVE),
    "Weibull": Family(_needs("alpha", "beta"), "beta", POSITIVE),
    "Wald": Family(_needs("mu", "lam"), "mu", POSITIVE, _WALD),
    "Pareto": Family(_needs("alpha", "m"), lambda alpha, m: m * exp(0.693 / alpha), POSITIVE),
    "Beta": Family(
        _needs("alpha", "beta", lower=0.0, upper=1.0),
        lambda alpha, beta, lower, upper: lower + alpha / (alpha + beta) * (upper - lower),
        spellings=_BETA,
        ranges={"mu": UNIT},
    ),
    "Triangular": Family(
        _needs("lower", "upper", "c"), lambda lower, upper, c: (lower + upper + c) / 3
    ),
    "Uniform": Family(_needs("lower", "upper")),
    "ZeroSumNormal": Family(_needs("sigma"), lambda sigma: 0.0, base="Normal"),
    "Flat": Family({}),
    "Process": Family({}, lambda: 0.0),
    "Fixed": Family({"value": math.nan}, "value"),
}
# The arguments that say where a density is zero, or has a corner.
LIMITS = ("lower", "upper", "m", "c", "value")
# These are priors for a whole vector, not for each of its elements.
OF_VECTORS = ("Process", "ZeroSumNormal")
