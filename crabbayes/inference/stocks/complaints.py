"""What to try when a stock's draws have not converged."""

import numpy as np
from xarray import DataTree

from crabbayes.formats.netcdf import kind_of, pooled, stock_of
from crabbayes.inference import convergence
from crabbayes.stock import Stock


def _proposal(posterior: DataTree, stock: Stock, name: str) -> str | None:
    """A weak prior about the start, for a scalar that has none but its bounds.

    Its SD reaches the median of the draws, since a narrower one would overrule the data.
    """
    elements = stock.estimated.get(name)
    if (
        elements is None
        or elements.is_vector
        or elements.priors[0].family not in ("Flat", "Uniform")
    ):
        return None
    start, median = elements.value[0], np.median(pooled(posterior, name))
    if elements.lower[0] >= 0 and min(start, median) > 0:
        sd = max(0.5, abs(np.log(median / start)))
        return f"--prior '{name}=LogNormal({np.log(start):.3g}, {sd:.2g})'"
    sd = max((elements.upper[0] - elements.lower[0]) / 20, abs(median - start))
    return f"--prior '{name}=Normal({start:.3g}, {sd:.2g})'"


def complaints(posterior: DataTree) -> list[str]:
    if kind_of(posterior) == "fallback":
        return convergence.complaints(posterior)
    stock, checks = stock_of(posterior), convergence.diagnostics(posterior)
    lines = convergence.complaints(posterior, ", or `crabbayes jitter` to look for several modes")
    proposals = filter(None, (_proposal(posterior, stock, name) for name, *_ in checks.worst))
    if listed := " ".join(proposals):
        lines.append(
            f"Some of these have only bounds for a prior. If you believe it, try {listed}."
        )
    return lines
