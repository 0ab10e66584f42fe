"""Builds that carry one version's number and another's arithmetic. The output shows which."""

import math

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.output import Output
from crabbayes.formats.gmacs.stream import as_number


def fits_output(c: Control, output: Output) -> bool:
    return _residual_fits(c, output) and _joins_fit(c, output)


def _residual_fits(c: Control, output: Output) -> bool:
    """Where both sexes' recruits follow the process, the first residual has log 2 added."""
    rows = output.table("Summary: dataframe")
    if len(c.data.sexes) == 1 or not rows or not c.data.version.has("index_marker"):
        return True
    residual, deviation = (as_number(rows[0].get(key, "")) for key in ("res_recruit", "rec_dev"))
    sigma, bias = (
        c.ledger.parameters[f"recruitment.{key}"] for key in ("sigma", "bias_correction")
    )
    shift = bias["by_year"].get(c.data.first, bias["value"]) * sigma["value"] ** 2 / 2
    added = residual - deviation - shift > math.log(2) / 2
    return added == (c.out["recruitment"].get("process_of") == "total")


def _joins_fit(c: Control, output: Output) -> bool:
    """The output has the observed shares of each joined row, and so the weight of its parts."""
    printed = {
        (cells[1], cells[2]): cells
        for _, line in reversed(output.section("Size_fit_summary"))
        if len(cells := line.split()) > 2
    }
    for number, series in enumerate(c.out["compositions"].values(), 1):
        parts = series["parts"]
        for rows in zip(*(part["rows"] for part in parts), strict=False) if len(parts) > 1 else ():
            weights = [row["sample_size"] * sum(row["values"]) for row in rows]
            width = sum(len(row["values"]) for row in rows)
            observed = printed.get((str(number), str(rows[0]["year"])), [])[-2 * width : -width]
            first = sum(map(as_number, observed[: len(rows[0]["values"])]))
            if observed and abs(first * sum(weights) - weights[0]) > 0.005 * sum(weights):
                return False
    return True
