"""PyMC's own log density and deterministics, against which a user's model is checked.

Nothing of the lowering is in PyMC's side, which PyTensor runs in Python.
"""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import get_default_mode

from crabbayes.compiler.callbacks import Subgraph
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.python_mode import IN_PYTHON, in_python
from crabbayes.compiler.walk import in_order
from crabbayes.errors import InputError
from crabbayes.inference.density import Density
from crabbayes.inference.posterior import Derived
from crabbayes.inference.terms import Key, named_tensors
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

# PyTensor keeps some constants in single precision, and orders its arithmetic otherwise.
TOLERANCE = 1e-6
# How far from the start the first points are, in each coordinate.
SCATTER = (0.0, 0.03, 0.1, 0.3)
# How many of each batch of draws are checked, and how many for a model with millions of numbers.
DRAWS, FEW_DRAWS, LARGE = 16, 2, 500_000


@contextmanager
def blaming_the_model() -> Iterator[None]:
    """For work that PyMC would fail at too."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        message = f"PyMC cannot compute this model: {type(error).__name__}: {cause}"
        raise InputError(message) from error


class Judge:
    """Where the density's compiler is wrong, this gives the work to one that is right."""

    def __init__(self, density: Density) -> None:
        self.density, model = density, density.model
        total, self._graphs = _by_pymc(density)
        with in_python():
            self._function = model.compile_fn(
                [total, *self._graphs.values()],
                inputs=model.value_vars,
                mode=IN_PYTHON,
                point_fn=False,
                on_unused_input="ignore",
            )
        self._values = [_value_of(density, rv) for rv in model.free_RVs]
        # Without its terms, the energy is what the coordinates add to it.
        energy, aliases = density.graph(z := density.vector())
        aliases |= {term: pt.zeros((1,) * term.ndim) for term in density.terms.values()}
        self._located = Lowered([z], [energy, *self._values], aliases, pack=False)
        self._shapes = {key: value.shape for key, value in self._at(density.start)[1].items()}

    def _at(self, point: Array) -> tuple[float, dict[Key, Array]]:
        """The energy, and every term and result."""
        offset, *values = self._located(None, point)
        with in_python(), warnings.catch_warnings(action="ignore"):
            total, *outputs = map(np.asarray, self._function(*values))
            return offset - total, dict(zip(self._graphs, outputs, strict=True))

    def before_sampling(self) -> None:
        start = self.density.start
        noise = np.random.default_rng(0).normal(size=(len(SCATTER), start.size))
        while self._amends(start[None], (start + np.array(SCATTER)[:, None] * noise)[1:]):
            pass

    def amends(self, draws: Array, lp: Array) -> bool:
        """Whether the density was wrong at a spread of these draws, and has now been changed."""
        draws, order = draws.reshape(lp.size, -1), np.argsort(lp, axis=None)
        count = FEW_DRAWS if self.density.energy.lowered.constants.size > LARGE else DRAWS
        kept = draws[order[np.linspace(0, lp.size - 1, count).astype(int)]]
        # No draw would be found where our density is wrongly zero.
        centre = draws.mean(axis=0)
        return self._amends(kept, centre + 1.5 * (kept[::4] - centre))

    def _amends(self, certain: Array, further: Array) -> bool:
        """PyMC must have an answer at the `certain` points, and may refuse the `further` ones."""
        density, points = self.density, list(certain)
        with blaming_the_model():
            answers = [self._at(point) for point in certain]
        for point in further:
            with suppress(Exception):
                answers.append(self._at(point))
                points.append(point)
        energies = np.array([energy for energy, _ in answers])
        expected = {key: np.array([outputs[key] for _, outputs in answers]) for key in self._graphs}
        try:
            derived = Derived(density)
            arrays = derived.at(np.array(points)[None])[1]
            ours, gradients = map(np.array, zip(*map(density, points), strict=True))
        except Exception as error:
            return self._delegate(self._graphs, error)
        wrong = [
            key
            for key, array in zip(derived.outputs, arrays, strict=True)
            if key in expected.keys() - density.delegated
            and not _agree(array[0], expected[key], key in density.terms)
        ]
        if wrong:
            return self._delegate(wrong)
        sizes = sum(np.abs(expected[key]).reshape(len(points), -1).sum(1) for key in density.terms)
        if not _agree(-ours, -energies, True, sizes):
            return density.leave_kernel() or self._delegate(density.terms)
        if not density.guarded and np.isnan(gradients[np.isfinite(ours)]).any():
            density.guarded = True
            density.recompile()
            return True
        return False

    def _delegate(self, keys: Collection[Key], error: Exception | None = None) -> bool:
        """Have PyMC's own compiled function give these terms and results."""
        density = self.density
        if not (keys := [key for key in keys if key not in density.delegated]):
            raise RuntimeError(
                f"{density.name}: no compiler gives the log density that PyMC gives, which is a "
                "fault in crabbayes; please report it, and use pm.sample for this model"
            ) from error
        warnings.warn(
            f"{density.name}: the fast compilers do not give PyMC's own values of "
            f"{', '.join(list(dict.fromkeys(name for _, name in keys))[:5])}, so PyTensor will "
            "compute them. The posterior will be right, but it may take much longer",
            RuntimeWarning,
            stacklevel=2,
        )
        rewrite = "local_check_parameter_to_ninf_switch"
        mode = get_default_mode().including(
            rewrite if density.model.check_bounds else "local_remove_check_parameter"
        )
        # Apart, so that the sampler need not wait for the results at every step.
        for table in (density.terms, density.results):
            if own := [key for key in keys if key in table]:
                outputs = [pt.specify_shape(self._graphs[key], self._shapes[key]) for key in own]
                above = set(in_order(outputs, []))
                pairs = zip(density.model.value_vars, self._values, strict=True)
                used = {value: ours for value, ours in pairs if value in above}
                node = Subgraph(list(used), outputs, mode).make_node(*used.values())
                table.update(zip(own, node.outputs, strict=True))
        density.delegated.update(keys)
        density.recompile()
        return True


def _by_pymc(density: Density) -> tuple[Tensor, dict[Key, Tensor]]:
    """The log density, and each term and result, as PyMC has them from its value variables."""
    model, named = density.model, dict(density.results)
    every = model.logp(sum=False)
    logps = dict(zip(model.free_RVs + model.observed_RVs + model.potentials, every, strict=True))
    graphs = {("log_likelihood", rv.name): logps[rv] for rv in model.observed_RVs}
    graphs |= {("potentials", key): logps[x].sum() for key, x in named_tensors(model)[1].items()}
    for rv in model.free_RVs:
        if transform := model.rvs_to_transforms[rv]:
            jacobian = transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs)
            named["jacobians", rv.name] = pt.sum(jacobian)
    graphs |= zip(named, model.replace_rvs_by_values(list(named.values())), strict=True)
    for rv in model.free_RVs:
        graphs["log_prior", rv.name] = logps[rv].sum() - graphs.get(("jacobians", rv.name), 0)
    wanted = {key: graphs.pop(key) for key in density.terms | density.results}
    # What is left is the Jacobians of variables that the density takes untransformed.
    return pt.stack([*(x.sum() for x in every), *(-x for x in graphs.values())]).sum(), wanted


def _value_of(density: Density, rv: Tensor) -> Tensor:
    """PyMC's value variable, from the density's inputs."""
    value, transform = density.model.rvs_to_values[rv], density.model.rvs_to_transforms[rv]
    if value in density.inputs:
        return value
    return transform.forward(rv, *rv.owner.inputs) if transform else rv


def _agree(ours: Array, theirs: Array, is_log: bool, sizes: Array | float = 0.0) -> bool:
    """With points on the first axis. `sizes` are those of the terms of a sum."""
    if ours.shape != theirs.shape:
        return False
    ours, theirs = ours.astype(float), theirs.astype(float)
    if is_log:
        # The sampler rejects NaN as it does a density of zero.
        ours, theirs = (np.where(np.isnan(x), -np.inf, x) for x in (ours, theirs))
    largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    least = 1e-5 + TOLERANCE * np.nan_to_num(sizes, posinf=0) if is_log else 1e-12 + 1e-9 * largest
    return bool(np.isclose(ours, theirs, TOLERANCE, least, equal_nan=True).all())
