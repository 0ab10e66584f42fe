"""A PyMC model's posterior density as a compiled function of one unbounded vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from crabbayes.errors import InputError
from crabbayes.inference.coordinates import Coordinates
from crabbayes.inference.draws import in_batches
from crabbayes.inference.energy import Energy
from crabbayes.inference.lowering import Lowered
from crabbayes.parameters.priors import interior_start
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements, free_names
from crabbayes.tensors import Tensor, split


@dataclass(frozen=True)
class Block:
    """One variable's stretch of the vector. One that sums to zero has a coordinate fewer."""

    name: str
    shape: tuple[int, ...]
    zero_sum: bool = False

    @property
    def size(self) -> int:
        return int(np.prod(self.shape)) - self.zero_sum


class Density:
    """A stock's own parameters are inputs as they are. Any that a user added are inputs in
    PyMC's transformed space, and keep its Jacobian."""

    def __init__(self, stock: Stock, model: pm.Model) -> None:
        self.stock, self.model = stock, model
        self.inputs: list[Tensor] = []
        self.aliases: dict[Tensor, Tensor] = {}
        self.blocks: list[Block] = []
        if not model.free_RVs:
            raise InputError(
                f"{stock.name}: every parameter is fixed, so there is nothing to estimate"
            )
        # The terms of the density, by the group and name under which a posterior keeps them.
        self.terms = {
            ("log_likelihood", rv.name): pm.logp(rv, model.rvs_to_values[rv])
            for rv in model.observed_RVs
        }
        self.terms |= {("log_prior", rv.name): pm.logp(rv, rv).sum() for rv in model.free_RVs}
        self.terms |= {("potentials", term.name): term.sum() for term in model.potentials}
        terms = [term.sum() for term in self.terms.values()]
        foreign = [rv for rv in model.free_RVs if rv.name not in stock.estimated]
        point = model.initial_point(random_seed=0) if foreign else {}
        columns = [
            self._add_foreign(rv, point, terms) if rv in foreign else self._add_own(rv)
            for rv in model.free_RVs
        ]
        self.aliases |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        start, lower, upper, straight, on_log = (
            np.concatenate(column) for column in zip(*columns, strict=True)
        )
        self.coordinates = Coordinates(lower, upper, straight, on_log, *self._fleet_means())
        self.start: Array = self.coordinates.inverse(start)
        self._logp = pt.add(*terms)
        z, barrier = self.vector(), pt.tensor(shape=(1,))
        energy, aliases = self.graph(z, barrier[0])
        self.energy = Energy(Lowered([z, barrier], [energy], aliases))

    def _add_own(self, rv: Tensor) -> tuple[Array, ...]:
        found: Elements = self.stock.estimated[rv.name]
        start, shape = interior_start(found), (int(found.free.sum()),) * found.is_vector
        self.inputs.append(rv)
        self.blocks.append(Block(rv.name, shape, found.free_priors[0].family == "ZeroSumNormal"))
        if self.blocks[-1].zero_sum:
            return _unbounded(helmert(start.size) @ start)
        self._require_bounds(rv, found)
        on_log = np.array([prior.measure != "x" for prior in found.free_priors])
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = [
                np.where(on_log, np.log(x), x)
                for x in (start, found.lower[found.free], found.upper[found.free])
            ]
        return (*columns, np.full(start.size, found.slot.additive), on_log)

    def _require_bounds(self, rv: Tensor, found: Elements) -> None:
        """The coordinates follow the stock's bounds, and would cut off a graph that has others."""
        transform = self.model.rvs_to_transforms[rv]
        ends = [None if transform is None else 0.0, None]
        if hasattr(transform, "args_fn"):
            ends = [getattr(end, "data", None) for end in transform.args_fn(*rv.owner.inputs)]
        for end, own, far in zip(ends, (found.lower, found.upper), (-np.inf, np.inf), strict=True):
            if np.any(own[found.free] != (far if end is None else end)):
                raise InputError(
                    f"{rv.name} has other bounds in the model than in the stock; pass the stock "
                    "that the model was built from"
                )

    def _add_foreign(
        self, rv: Tensor, point: dict[str, Array], terms: list[Tensor]
    ) -> tuple[Array, ...]:
        if not rv.dtype.startswith("float"):
            raise InputError(f"{rv.name} is discrete, and NUTS moves only continuous parameters")
        value, transform = self.model.rvs_to_values[rv], self.model.rvs_to_transforms[rv]
        self.inputs.append(value)
        self.blocks.append(Block(value.name, np.shape(point[value.name])))
        self.aliases[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
        if transform:
            terms.append(transform.log_jac_det(value, *rv.owner.inputs).sum())
        return _unbounded(np.ravel(point[value.name]))

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([block.size for block in self.blocks])
        return {b.name: slice(end - b.size, end) for b, end in zip(self.blocks, ends, strict=True)}

    @property
    def labels(self) -> list[str]:
        """A name for each coordinate."""
        names = []
        for block in self.blocks:
            found = self.stock.estimated.get(block.name)
            if found is None or block.zero_sum:
                names += [block.name] * block.size
            else:
                names += free_names(found)
        return names

    def _fleet_means(self) -> tuple[Array, Array]:
        slices, size = self.slices, sum(block.size for block in self.blocks)
        means, deviates = (
            np.zeros(len(self.stock.fishing), int),
            np.zeros((len(self.stock.fishing), size)),
        )
        for row, (fleet, events) in enumerate(self.stock.fishing.items()):
            mean, own = (slices.get(f"f.{fleet}.{part}") for part in ("log_mean", "deviations"))
            if mean and own and own.stop - own.start == len(events):
                means[row], deviates[row, own] = mean.start, 1
        return means, deviates

    def vector(self) -> Tensor:
        """A stand-in for the coordinates."""
        return pt.tensor(shape=self.start.shape)

    def values(self, u: Tensor) -> list[Tensor]:
        """The value of each of `inputs`."""
        parts = split(self.coordinates.natural(u), [block.size for block in self.blocks])
        return [
            (part[:, None] * helmert(block.size + 1)).sum(axis=0)
            if block.zero_sum
            else part.reshape(block.shape)
            for part, block in zip(parts, self.blocks, strict=True)
        ]

    def graph(self, z: Tensor, barrier: Tensor = 1.0) -> tuple[Tensor, dict[Tensor, Tensor]]:
        """The negative log density of z, and the aliases that tie it to z.

        With no `barrier`, the Jacobian of the bounds is left out, and this is the objective plus a
        constant.
        """
        u, log_jacobian = self.coordinates.forward(z)
        logp = self._logp + pt.where(self.coordinates.on_log, u, 0).sum() + barrier * log_jacobian
        return -logp, self.aliases | dict(zip(self.inputs, self.values(u), strict=True))

    def __call__(self, z: Array, barrier: float = 1.0) -> tuple[float, Array]:
        return self.energy(z, np.array([barrier], float))

    @cached_property
    def _from_coordinates(self) -> Lowered:
        u, _ = self.coordinates.forward(z := self.vector())
        return Lowered([z], [u, *self.values(u)])

    def u_at(self, point: Array) -> Array:
        return in_batches(self._from_coordinates, [point[None]])[0][0]

    def values_at(self, points: Array) -> dict[str, Array]:
        """The inputs by name, for each row of `points`."""
        _, *found = in_batches(self._from_coordinates, [points])
        return {block.name: x for block, x in zip(self.blocks, found, strict=True)}


def _unbounded(start: Array) -> tuple[Array, ...]:
    infinite, no = np.full(start.size, np.inf), np.zeros(start.size, bool)
    return start, -infinite, infinite, no, no
