"""The prior of each year's surface: its level, plus two Matérn fields.

The spatial field is the same in all years, and the yearly one is not. Each has the precision
(κ² + Laplacian)² that gives smoothness 1, and the range √8 / κ, as in sdmTMB and VAST. They share
that range, so their sum has a precision that is one matrix over years times one over the
mesh's waves, which is diagonal.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from crabbayes.indices.mesh import Mesh
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

YEARLY = ("independent", "ar1", "walk")
# The prior's own parameters by name: tensors, or numbers with `xp` as NumPy.
Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Fields:
    """`gaps` are the years from each survey to the next."""

    mesh: Mesh
    yearly: str
    gaps: Array

    @property
    def start(self) -> dict[str, float]:
        values = {"range": self.mesh.extent / 4, "sd.spatial": 1, "sd.yearly": 0.5}
        return values | ({"rho": 0.5} if self.yearly == "ar1" else {})

    def priors(self, prefix: str) -> Settings:
        made = {"range": pm.LogNormal(prefix + "range", np.log(self.start["range"]), 1)}
        made |= {name: pm.HalfNormal(prefix + name, 2.5) for name in ("sd.spatial", "sd.yearly")}
        return made | ({"rho": pm.Beta(prefix + "rho", 2, 2)} if self.yearly == "ar1" else {})

    def over_waves(self, s: Settings) -> tuple[Any, Any]:
        """κ², and the factor by which a field has a variance of 1 where there are hauls."""
        mesh = self.mesh
        kappa2 = 8 * mesh.extent**2 / s["range"] ** 2
        return kappa2, (mesh.power[1:] / (kappa2 + mesh.frequencies[1:]) ** 2).sum()

    def over_years(self, s: Settings, xp: Any) -> tuple[Any, Any]:
        """R such that RᵀR is the precision over years, and the log of R's determinant."""
        count, gaps = len(self.gaps) + 1, np.r_[1, self.gaps]
        if self.yearly == "ar1":
            kept = xp.exp(gaps * xp.log(s["rho"])) * (np.arange(count) > 0)
            step = s["sd.yearly"] * xp.sqrt(1 - kept**2)
        else:
            kept = np.full(count, float(self.yearly == "walk"))
            step = s["sd.yearly"] * np.sqrt(gaps) ** kept
        steps = (np.eye(count) - kept[:, None] * np.eye(count, k=-1)) / step[:, None]
        # The spatial field adds variance along one direction of those steps.
        along = steps.sum(axis=1)
        widening = xp.sqrt(1 + s["sd.spatial"] ** 2 * (along**2).sum())
        share = s["sd.spatial"] ** 2 / (widening * (1 + widening))
        root = steps - share * along[:, None] * (along[:, None] * steps).sum(axis=0)
        return root, -xp.log(step).sum() - xp.log(widening)

    def log_density(
        self, heights: Tensor, s: Settings, over_years: tuple[Tensor, Tensor]
    ) -> Tensor:
        """Of the waves' heights by year, less a constant. The flat wave has a prior of its own."""
        (kappa2, factor), (root, log_root) = self.over_waves(s), over_years
        count, is_wavy = len(self.gaps) + 1, 1.0 * (np.arange(len(self.mesh)) > 0)
        precision = factor * (kappa2 + self.mesh.frequencies) ** 2
        by_wave = count * pt.log(precision) - precision * pt.sqr(root @ heights).sum(axis=0)
        return (is_wavy * by_wave).sum() / 2 + is_wavy.sum() * log_root
