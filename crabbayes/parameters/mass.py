"""The mass within its bounds of a prior whose arguments are parameters, as a tensor."""

import numpy as np
import pytensor.tensor as pt
from scipy import stats

from crabbayes.stock.base import Array
from crabbayes.stock.families import FAMILIES, Arguments
from crabbayes.tensors import Tensor

# In place of an infinite bound, in scales from the location.
FAR = 1e30
LOG_2 = np.log(2)


def _log_tail(base: str | None, z: Tensor, nu: Tensor) -> Tensor:
    """The log of a standard symmetric distribution's mass above z, for z of at least 0."""
    match base:
        case "Normal":
            return pt.log(pt.erfcx(z / np.sqrt(2))) - pt.sqr(z) / 2 - LOG_2
        case "Laplace":
            return -z - LOG_2
        case "Logistic":
            return -z - pt.log1p(pt.exp(-z))
        case "Cauchy":
            near = pt.pi / 2 - pt.arctan(z)
            return pt.log(pt.where(z < 1, near, pt.arctan(1 / pt.maximum(z, 0.5))) / np.pi)
    # At zero the incomplete beta function has no slope to follow, but the tail is straight.
    near, away = z < 1e-3, pt.clip(z, 1e-3, 1e8)
    tail = pt.betainc(nu / 2, 0.5, nu / (nu + pt.sqr(away))) / 2
    tail = pt.where(near, 0.5 - z * stats.t.pdf(0, nu), pt.maximum(tail, 1e-300))
    return pt.where(z < FAR, pt.log(tail), -FAR)


def log_mass_within(family: str, arguments: Arguments, ends: Array) -> Tensor:
    """`ends` has the lower and the upper bounds of the formula's own variable, as two rows."""
    form = FAMILIES[family]
    with np.errstate(divide="ignore"):
        odds = ends / (1 - ends) if form.link == "logit" else ends
        ends = np.log(odds) if form.link else ends
    location, scale = form.location_and_scale(arguments)
    low, high = (
        pt.where(finite, (np.where(finite, end, 0) - location) / scale, np.sign(end) * FAR)
        for end, finite in zip(ends, np.isfinite(ends), strict=True)
    )
    # Not abs, whose slope at zero depends on the compiler.
    distances = pt.where(low < 0, -low, low), pt.where(high > 0, high, -high)
    a, b = (_log_tail(form.base, z, arguments.get("nu")) for z in distances)
    across = (low < 0) & (high > 0)
    # Bounds on one side of the location are in a tail, where only logarithms are precise.
    nearer, gap = pt.where(a > b, a, b), pt.where(across, -1.0, pt.where(a > b, b - a, a - b))
    outside = pt.where(across, pt.exp(a) + pt.exp(b), 0.0)
    mass = pt.where(across, pt.log1p(-outside), nearer + pt.log1p(-pt.exp(gap)))
    return mass if form.location else mass + LOG_2
