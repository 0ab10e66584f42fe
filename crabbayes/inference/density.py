"""A PyMC model's posterior density as a compiled function of one unbounded vector."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.energy import Energy
from crabbayes.compiler.interpreter import interpreted
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.stable import stable_logs
from crabbayes.errors import InputError
from crabbayes.inference.coordinates import Coordinates
from crabbayes.inference.terms import Key, named_tensors, require_no_draws, terms_of, walls
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant, split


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
    """Variables are inputs in PyMC's transformed space, and keep its Jacobian.

    A subclass plugs in coordinates that suit its models better, for the variables that it `owns`.
    """

    # Results that belong in the group `posterior_predictive`.
    forecast: Collection[str] = ()
    # The model's last variables, if they are large and close to standard normal already. They get
    # a diagonal metric, and are neither kept nor checked for convergence.
    whitened: Collection[str] = ()
    # Deterministics that have to converge as well.
    watched: Collection[str] = ()

    def __init__(
        self, model: pm.Model, name: str = "the model", owns: Collection[str] = ()
    ) -> None:
        self.model, self.name = model, name
        # What a posterior keeps, and a checkpoint must match, beyond the graph.
        self.attrs: dict[str, str | int] = {}
        self.inputs: list[Tensor] = []
        self.blocks: list[Block] = []
        if not model.free_RVs:
            raise InputError(f"{name}: every parameter is fixed, so there is nothing to estimate")
        foreign = [rv for rv in model.free_RVs if rv.name not in owns]
        if discrete := [rv.name for rv in foreign if not rv.dtype.startswith("float")]:
            raise InputError(
                f"{discrete[0]} is discrete, and NUTS moves only continuous parameters"
            )
        self.terms, self.aliases = terms_of(model, name)
        # The rest of what PyMC would give for a draw, and what a subclass wants besides.
        results = {rv.name: rv for rv in model.free_RVs} | named_tensors(model)[0]
        self.results = {
            ("posterior_predictive" if key in self.forecast else "posterior", key): result
            for key, result in results.items()
        }
        self.extras: dict[Key, Tensor] = {}
        require_no_draws(model, name, results)
        point = model.initial_point(random_seed=0) if foreign else {}
        limits = walls(model, self.terms) if foreign else {}
        columns = [
            self._add_foreign(rv, point, limits.get(rv)) if rv in foreign else self._add_own(rv)
            for rv in model.free_RVs
        ]
        outputs = [*self.terms.values(), *self.results.values()]
        self.aliases |= stable_logs(outputs, self.inputs, self.aliases)
        start, lower, upper, straight, on_log = (
            np.concatenate(column) for column in zip(*columns, strict=True)
        )
        self.coordinates = Coordinates(lower, upper, straight, on_log, *self._means())
        self.start: Array = self.coordinates.inverse(start)
        # How it is compiled. A `Judge` changes these if PyMC disagrees.
        self.by_kernel, self.guarded = True, False
        self.delegated: set[Key] = set()
        self.recompile()

    def recompile(self) -> None:
        z, barrier = self.vector(), pt.tensor(shape=(1,))
        energy, aliases = self.graph(z, barrier[0])
        self.energy = self.compiled(Lowered([z, barrier], [energy], aliases))

    def compiled(self, lowered: Lowered) -> Energy:
        """This density in any coordinates, by the compiler that suits it."""
        return Energy(lowered, self.by_kernel, self.guarded)

    def leave_kernel(self) -> bool:
        """Whether there was a kernel to blame for a wrong density."""
        if self.energy.kernel is None:
            return False
        warnings.warn(
            f"{self.name}: the kernel's log density is not the model's, so XLA takes over. The "
            "posterior will be right, but please report this fault in crabbayes",
            RuntimeWarning,
            stacklevel=2,
        )
        self.by_kernel = False
        self.recompile()
        return True

    def _add_own(self, rv: Tensor) -> tuple[Array, ...]:
        """Add its input and block, and give its start and the four columns of `Coordinates`."""
        raise NotImplementedError

    def _add_foreign(
        self, rv: Tensor, point: dict[str, Array], limits: tuple[float, float] | None
    ) -> tuple[Array, ...]:
        value, transform = self.model.rvs_to_values[rv], self.model.rvs_to_transforms[rv]
        self.inputs.append(value)
        self.blocks.append(Block(value.name, np.shape(point[value.name])))
        self.aliases[rv] = transform.backward(value, *rv.owner.inputs) if transform else value
        start, lower, upper, *kinds = unbounded(np.ravel(point[value.name]))
        if transform:
            self.terms["jacobians", rv.name] = pt.sum(
                transform.log_jac_det(value, *rv.owner.inputs)
            )
        elif limits and limits[0] < limits[1]:
            (low, high), margin = limits, min(limits[1] - limits[0], 1) / 10
            start = np.select([start <= low, start >= high], [low + margin, high - margin], start)
            lower, upper = np.full(start.size, low), np.full(start.size, high)
        return start, lower, upper, *kinds

    @property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([block.size for block in self.blocks])
        return {b.name: slice(end - b.size, end) for b, end in zip(self.blocks, ends, strict=True)}

    @property
    def dense(self) -> int:
        """How many coordinates come before the `whitened` ones."""
        return min((self.slices[name].start for name in self.whitened), default=self.start.size)

    @property
    def labels(self) -> list[str]:
        """A name for each coordinate."""
        return [block.name for block in self.blocks for _ in range(block.size)]

    def _means(self) -> tuple[Any, ...]:
        """The fields of `Coordinates` that tie one coordinate to others."""
        return np.zeros(0, int), np.zeros((0, sum(block.size for block in self.blocks)))

    def typical(self, inputs: list[Tensor]) -> Tensor:
        """An array of known shape, which `shifts` is given as it is at the mode."""
        return constant([1])

    def shifts(self, inputs: list[Tensor], typical: Tensor) -> dict[str, Tensor]:
        """What the sampler adds to the coordinates of some blocks: see `Shift`."""
        return {}

    def pins(self, inputs: list[Tensor]) -> tuple[Array, Tensor]:
        """Coordinates that data all but fix, given the others, and a residual for each."""
        return np.zeros(0, int), None

    def shelves(self, mode: Array) -> tuple[Array, Array]:
        """Where the density levels out below the mode, and the units for `over_shelves`."""
        return np.zeros(0, int), np.zeros(0)

    def not_finite(self) -> InputError:
        return InputError(f"{self.name}: the log density is not finite at the starting values")

    def require_finite_start(self) -> None:
        energy, gradient = self(self.start)
        if not np.isfinite(energy):
            raise self.not_finite()
        if not np.isfinite(gradient).all():
            name = self.labels[int(np.argmin(np.isfinite(gradient)))]
            raise InputError(
                f"{self.name}: the gradient in {name} is not finite at the starting values; "
                "give the parameters that it acts with less extreme values"
            )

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

        With no `barrier`, the Jacobians of bounds and transforms are left out, and this is the
        objective plus a constant.
        """
        u, log_jacobian = self.coordinates.forward(z)
        terms = [x.sum() for key, x in self.terms.items() if key[0] != "jacobians"]
        log_jacobian = sum(
            (x for key, x in self.terms.items() if key[0] == "jacobians"), log_jacobian
        )
        logp = (
            pt.add(*terms) + pt.where(self.coordinates.on_log, u, 0).sum() + barrier * log_jacobian
        )
        return -logp, self.aliases | dict(zip(self.inputs, self.values(u), strict=True))

    def __call__(self, z: Array, barrier: float = 1.0) -> tuple[float, Array]:
        return self.energy(z, np.array([barrier], float))

    @cached_property
    def _from_coordinates(self) -> Lowered:
        u, _ = self.coordinates.forward(z := self.vector())
        return Lowered([z], [u, *self.values(u)])

    def u_at(self, point: Array) -> Array:
        return interpreted(self._from_coordinates, [point])[0]

    def values_at(self, points: Array) -> dict[str, Array]:
        """The inputs by name, for each row of `points`."""
        _, *values = in_batches(self._from_coordinates, [points])
        return {block.name: x for block, x in zip(self.blocks, values, strict=True)}


def unbounded(start: Array) -> tuple[Array, ...]:
    infinite, no = np.full(start.size, np.inf), np.zeros(start.size, bool)
    return start, -infinite, infinite, no, no
