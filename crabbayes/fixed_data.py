"""Fixed parameters that a prior depends on, kept from making PyMC 5 draw that prior afresh."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from crabbayes.tensors import Tensor


class StockModel(pm.Model):
    """PyMC 5's `sample_posterior_predictive` takes a `pm.Data` to have changed unless it is given
    the group `constant_data` too, and then discards the draws of every variable that depends on it.
    So σ_R and its like are constants, until `pm.set_data` does change them."""

    def freeze_hyperparameters(self) -> None:
        if pm.__version__.startswith("5."):
            above = set(ancestors(self.free_RVs))
            for data in [one for one in self.data_vars if one in above]:
                self._exchange(data, pt.constant(data.get_value(), data.name, dtype=data.dtype))

    def set_data(self, name: str, *arguments: Any, **options: Any) -> None:
        if isinstance(data := self[name], Constant):
            self._exchange(data, pytensor.shared(data.data, name))
        super().set_data(name, *arguments, **options)

    def _exchange(self, old: Tensor, new: Tensor) -> None:
        for variable in list(ancestors(self.named_vars.values())):
            if node := variable.owner:
                node.inputs = [new if parent is old else parent for parent in node.inputs]
        self.data_vars.remove(old)
        self.data_vars.append(new)
        self.named_vars[old.name] = new
