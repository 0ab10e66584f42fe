"""A stock's density, in coordinates that follow its bounds and its fleets."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from crabbayes.assessment import FORECAST
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import describe
from crabbayes.inference.coordinates import Lagged, Scaled
from crabbayes.inference.density import Block, Density, unbounded
from crabbayes.inference.shift import STEP
from crabbayes.inference.stocks.draws import not_finite
from crabbayes.inference.stocks.noncentred import lagged_blocks, learn_data, scaled_blocks
from crabbayes.inference.stocks.shifts import f_pins, f_shifts
from crabbayes.parameters.priors import interior_start
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import Population
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements, free_names
from crabbayes.tensors import Tensor

# A log that can fall by less than this has no shelf worth shortening.
SHORTEST_SHELF = 4


class StockDensity(Density):
    """The stock's own parameters are inputs as they are, without PyMC's transforms."""

    forecast = FORECAST

    def __init__(self, stock: Stock, model: pm.Model) -> None:
        self.stock = stock
        super().__init__(model, stock.name, stock.estimated)
        self.attrs = describe(stock)
        if self.coordinates.scaled:
            self.require_finite_start()
            learn_data(self)

    def _values(self, inputs: list[Tensor]) -> Values:
        return Values(self.stock, dict(zip(self.slices, inputs, strict=True)))

    def typical(self, inputs: list[Tensor]) -> Tensor:
        shape = len(self.stock.year_list), len(self.stock.sex), self.stock.classes
        return pt.specify_shape(Population(self._values(inputs)).numbers[:-1].sum(axis=2), shape)

    def shifts(self, inputs: list[Tensor], typical: Tensor) -> dict[str, Tensor]:
        return f_shifts(self._values(inputs), self.slices, typical)

    def pins(self, inputs: list[Tensor]) -> tuple[Array, Tensor]:
        return f_pins(self._values(inputs), self.slices)

    def shelves(self, mode: Array) -> tuple[Array, Array]:
        """The first year's log numbers, unless a bound, a prior or a penalty holds them up."""
        logs = np.flatnonzero(np.char.startswith(self.labels, "initial.log_numbers"))
        if not logs.size:
            return super().shelves(mode)
        moves = np.eye(mode.size)[logs]
        here, beside = (self.u_at(mode + step * moves.sum(axis=0))[logs] for step in (0, STEP))
        moves *= STEP / (beside - here)[:, None]
        near, far = (np.array([self(mode - n * move, 0)[0] for move in moves]) for n in (8, 10))
        # Close to a lower bound the logs hardly move, so that any density would look level.
        above, below = (self.u_at(mode - n * moves.sum(axis=0))[logs] for n in (8, 10))
        is_shelf = (np.abs(far - near) < above - below) & (here - below > SHORTEST_SHELF)
        return logs[is_shelf], moves.sum(axis=1)[is_shelf]

    def not_finite(self) -> InputError:
        return not_finite(self.stock)

    def _add_own(self, rv: Tensor) -> tuple[Array, ...]:
        elements: Elements = self.stock.estimated[rv.name]
        start, shape = interior_start(elements), (int(elements.free.sum()),) * elements.is_vector
        self.inputs.append(rv)
        self.blocks.append(Block(rv.name, shape, elements.free_priors[0].family == "ZeroSumNormal"))
        self._require_kind(rv, self.blocks[-1])
        if self.blocks[-1].zero_sum:
            return unbounded(helmert(start.size) @ start)
        self._require_bounds(rv, elements)
        on_log = np.array([prior.measure != "x" for prior in elements.free_priors])
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = [np.where(on_log, np.log(x), x) for x in (start, *elements.free_bounds)]
        return (*columns, np.full(start.size, elements.slot.additive), on_log)

    def _require_kind(self, rv: Tensor, block: Block) -> None:
        """The coordinates would give a simplex, say, or a longer vector the stock's own form."""
        transform = self.model.rvs_to_transforms[rv]
        kinds = ("zerosum",) if block.zero_sum else (None, "log", "interval")
        if getattr(transform, "name", None) not in kinds or not rv.type.is_super(
            pt.TensorType("float64", block.shape)
        ):
            raise InputError(
                f"{rv.name} has another shape or transform in the model than in the stock; give "
                "your variable a name of its own, and put it in place with pm.do"
            )

    def _require_bounds(self, rv: Tensor, elements: Elements) -> None:
        """The coordinates follow the stock's bounds, and would cut off a graph that has others."""
        transform = self.model.rvs_to_transforms[rv]
        ends = [None if transform is None else 0.0, None]
        if hasattr(transform, "args_fn"):
            ends = [getattr(end, "data", None) for end in transform.args_fn(*rv.owner.inputs)]
        for end, own, far in zip(
            ends, (elements.lower, elements.upper), (-np.inf, np.inf), strict=True
        ):
            if np.any(own[elements.free] != (far if end is None else end)):
                raise InputError(
                    f"{rv.name} has other bounds in the model than in the stock; pass the stock "
                    "that the model was built from"
                )

    @property
    def labels(self) -> list[str]:
        names = []
        for block in self.blocks:
            elements = self.stock.estimated.get(block.name)
            if elements is None or block.zero_sum:
                names += [block.name] * block.size
            else:
                names += free_names(elements)
        return names

    def _means(self) -> tuple[Array, Array, tuple[Scaled, ...], tuple[Lagged, ...]]:
        slices, size = self.slices, sum(block.size for block in self.blocks)
        means, deviates = (
            np.zeros(len(self.stock.fishing), int),
            np.zeros((len(self.stock.fishing), size)),
        )
        for row, (fleet, events) in enumerate(self.stock.fishing.items()):
            mean, own = (slices.get(f"f.{fleet}.{part}") for part in ("log_mean", "deviations"))
            if mean and own and own.stop - own.start == len(events):
                means[row], deviates[row, own] = mean.start, 1
        return means, deviates, scaled_blocks(self.stock, slices), lagged_blocks(self.stock, slices)
