"""The control file's catchability, extra CV and composition settings, joined to their data."""

import math
from dataclasses import replace

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record, distinct
from crabbayes.formats.gmacs.ledger import FLAT, HALF_LOG_2PI, Row, log, logged
from crabbayes.formats.gmacs.variation import Varying

LIKELIHOODS = {0: "none", 1: "multinomial", 2: "robust", 5: "dirichlet", 6: "dirichlet_multinomial"}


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
            s.warn(f"no row names index {number} in its last column, so nothing informs q.{name}")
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
        else:
            c.stream.warn(
                "GMACS does not apply an extra CV's prior: it is flat in the log", row.line
            )
        if row.prior == 1 and row.second > 0:
            squared = (row.first / row.second) ** 2
            c.ledger.constants["priors"] += HALF_LOG_2PI + math.log(row.second) + squared / 2
    return replace(logged(row), prior=FLAT)


def read_compositions(c: Control) -> None:
    s, data = c.stream, c.data
    count, indices = len(data.compositions), [None, *c.out["indices"]]
    kinds = [s.decode(n, "a size likelihood", LIKELIHOODS) for n in s.row(count, "the likelihoods")]
    compress = s.integers(count, "the tail compression switches", 0, 1)
    tails = s.row(count, "the tail compression shares", 0)
    joins = s.integers(count, "the composition splicer", 1, s.remaining)
    sources = s.integers(count, "the catch (1) or survey (2) switches", 1, 2)
    multipliers = s.row(count, "the sample size multipliers", 0)
    if 0 in multipliers:
        s.fail("the sample size multipliers must be above 0")
    weights = s.row(count, "the size emphases", 0)
    scales = s.integers(count, "the indices whose q scales a composition", 0, len(indices) - 1)

    groups = [
        [n for n in range(count) if joins[n] == code]
        for code in range(1, max(joins, default=0) + 1)
    ]
    keys = ["fleet", "type", *sex_key(c), "maturity", "shell"]
    pooled = [[row for n in group for row in data.compositions[n]] for group in groups]
    names = distinct(series_name(rows, *keys) if rows else "empty" for rows in pooled)
    c.out["compositions"] = {}
    for name, group in zip(names, groups, strict=True):
        if group and group[-1] - group[0] >= len(group):
            s.refuse("joining size series that are not next to each other")
        if len({(kinds[n], compress[n]) for n in group}) > 1:
            s.fail(f"the joined series of {name} differ in likelihood or tail compression")
        parts = [
            {
                "rows": data.compositions[n],
                "source": "catch" if sources[n] == 1 else "survey",
                "q_of": indices[scales[n]],
                "tail_share": tails[n] if compress[n] else None,
            }
            for n in group
            if data.compositions[n]
        ]
        entry: Record = {"parts": parts, "likelihood": kinds[group[-1]] if parts else "none"}
        pooled_sexes = any(row["sex"] == "both" for n in group for row in data.compositions[n])
        if any(part["source"] == "catch" for part in parts) and (pooled_sexes or len(parts) > 1):
            c.quirks.add("compositions_ignore_f")
        row = c.ledger.read("log_vn", f"the overdispersion of {name}")
        if parts:
            entry |= {"weight": weights[group[-1]], "sample_multiplier": multipliers[group[-1]]}
            c.ledger.define(f"overdispersion.{name}", logged(row), "logarithm")
        c.out["compositions"][name] = entry
