"""A design's coefficients as R reports them: against the first level, and per unit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.indices.design import Design
from crabbayes.indices.fitting import add, draws_of, estimates
from crabbayes.indices.regression import safe_name
from crabbayes.stock.base import Array
from crabbayes.table import Table


def _restated(design: Design, effects: Array) -> Iterator[tuple[str, list[str], Array]]:
    """Each term's name, labels and draws, and last the intercept's."""
    intercept = effects[:, 0].copy()
    for block in design.blocks[1:]:
        width, labels = len(block.scale), block.cells.labels
        own = effects[:, block.span] / np.tile(block.scale, len(labels))
        if not block.cells.factors:
            intercept -= own @ block.centre
        elif block.is_factor and not block.term.is_random:
            # Against a level that caught nothing, every other would be without bound.
            base = own[:, np.argmax(design.support[block.span] > 0)]
            intercept, own = intercept + base, own - base[:, None]
        if width > 1:
            labels = [f"{cell}:{n + 1}".lstrip(":") for cell in labels for n in range(width)]
        yield safe_name(block.term), labels, own
    yield "intercept", [""], intercept[:, None]


def report_effects(
    posterior: DataTree, designs: dict[str, Design], intercept: bool = True
) -> Table:
    """Replace `effects` in the posterior by `effect.TERM`, for each prefix and its design."""
    tables = []
    for prefix, design in designs.items():
        effects = draws_of(posterior)[prefix + "effects"]
        for name in ("effects", "effects_dim_0"):
            del posterior["posterior"][prefix + name]
        for term, labels, draws in list(_restated(design, effects))[: None if intercept else -1]:
            name = f"{prefix}effect.{term}"
            if labels == [""]:
                add(posterior, name, draws[:, 0])
            else:
                add(posterior, name, draws, **{f"{name}.level": labels})
            names = [f"{prefix}{term}[{label}]".removesuffix("[]") for label in labels]
            tables.append(estimates(draws, names, ""))
    table = Table(pd.concat(tables))
    return table[table["sd"] > 0].titled("Coefficients", tables[0].attrs["notes"])


def redundancies(design: Design) -> list[str]:
    """A factor's reference level is no news."""
    held = {
        block.term.name: count
        for block in design.fixed[1:]
        if (count := len(np.setdiff1d(np.r_[block.span], design.free)) - block.is_factor) > 0
    }
    return [
        f"{count} of the coefficients of {name} cannot be told from earlier terms, and are not "
        "estimated."
        for name, count in held.items()
    ]
