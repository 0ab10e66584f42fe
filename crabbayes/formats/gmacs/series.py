"""The control file's catchability and extra CV, joined to their indices."""

import math
from dataclasses import replace

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record, distinct
from crabbayes.formats.gmacs.ledger import FLAT, HALF_LOG_2PI, Row, log, logged
from crabbayes.formats.gmacs.variation import Varying


def series_name(rows: list[Record], *keys: str) -> str:
    """A name from what all of a series' rows have in common."""
    common = [rows[0][key] for key in keys if len({row[key] for row in rows}) == 1]
    return "_".join(word for word in common if word not in ("all", "both")) or "unnamed"


def sex_key(c: Control) -> list[str]:
    return ["sex"] if len(c.data.sexes) == 2 else []


def read_indices(c: Control) -> None:
    s, data = c.stream, c.data
    names = distinct(series_name(rows, "fleet", *sex_key(c)) for rows in data.indices)
    options = []
    for name in names:
        options.append(s.row(10, f"the catchability options of {name}"))
        if options[-1][1] <= 0 or options[-1][2] < 0:
            s.fail(f"the lambda of {name} must be above 0, and its emphasis at least 0")
    c.out["indices"] = {}
    for name, rows, cells in zip(names, data.indices, options, strict=True):
        others = [names[row["extra_cv_of"] - 1] for row in rows]
        c.out["indices"][name] = {
            "rows": [
                row | {"extra_cv_of": None if other == name else other}
                for row, other in zip(rows, others, strict=True)
            ],
            "analytic_q": s.decode(cells[0], "the analytic q switch", {0: False, 1: True}),
            "precision": cells[1],
            "weight": cells[2],
        }
        if not rows:
            number = names.index(name) + 1
            s.warn(f"no row names index {number} as its own, so nothing informs q.{name}")
        if any(row["sex"] == "both" for row in rows):
            c.quirks.add("pooled_index_uses_female_curves")
    if data.maturities == 2:
        c.quirks.add("observations_use_mature_mortality")
    for number, (name, cells) in enumerate(zip(names, options, strict=True)):
        varying = _varying(c, "q", names, number, cells[3:])
        if varying and c.out["indices"][name]["analytic_q"]:
            if varying.blocks or varying.link or varying.walk:
                s.refuse("an analytic q that varies by year", varying.row.line)
            c.ledger.discard(varying.row)
        elif varying:
            c.variation.define(f"q.{name}", varying)

    walk_sds = [cells[9] for cells in options]
    options = [s.row(7, f"the extra CV options of {name}") for name in names]
    for number, (name, cells) in enumerate(zip(names, options, strict=True)):
        # GMACS gives a walk in the extra CV the SD of the walk in q.
        if varying := _varying(c, "extra_cv", names, number, [*cells[:6], walk_sds[number]]):
            varying.row = _flat_on_log(c, varying.row)
            varying.convert(lambda row: _flat_on_log(c, row))
            c.variation.define(f"extra_cv.{name}", varying, "logarithm")


def _varying(
    c: Control, stem: str, names: list[str], number: int, cells: list[float]
) -> Varying | None:
    """The rows of one index's q or extra CV, unless it mirrors another's."""
    name, array = f"{stem}.{names[number]}", "survey_q" if stem == "q" else "log_add_cv"
    if mirror := c.stream.whole(cells[0], f"the index that {name} mirrors", 0, number):
        c.ledger.parameters[name] = {"mirror": f"{stem}.{names[mirror - 1]}"}
        return None
    varying = c.variation.varying(c.ledger.read(array, name), cells[1], cells[2:])
    c.variation.read_extras(array, varying, name, width=7)
    if len(varying.link_rows) > 1 and number + 1 < len(names):
        c.stream.warn(f"GMACS shifts the rows after a link with several terms on {name}; here, not")
    lucky = (
        not c.variation.walks and varying.row.number == 1 and not (varying.blocks or varying.link)
    )
    return varying if lucky else c.variation.as_intended(varying, varying.walk, name)


def _flat_on_log(c: Control, row: Row) -> Row:
    """GMACS evaluates an extra CV's prior at zero, whatever the CV, so it adds a constant."""
    if c.ledger.is_active(row.phase):
        if row.prior == 0:
            c.ledger.constants["priors"] += log(row.upper - row.lower)
        elif row.prior != FLAT:
            c.stream.warn(
                "GMACS does not apply an extra CV's prior: it is flat in the log", row.line
            )
        if row.prior == 1 and row.second > 0:
            squared = (row.first / row.second) ** 2
            c.ledger.constants["priors"] += HALF_LOG_2PI + math.log(row.second) + squared / 2
    return replace(logged(row), prior=FLAT)
