"""The control file's settings for size compositions, joined to their data."""

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record, distinct
from crabbayes.formats.gmacs.ledger import logged
from crabbayes.formats.gmacs.series import series_name, sex_key

LIKELIHOODS = {0: "none", 1: "multinomial", 2: "robust", 5: "dirichlet"}
LATER_LIKELIHOODS = {6: "dirichlet_multinomial", 7: "multinomial_deviance"}


def read_compositions(c: Control) -> None:
    s, data, has = c.stream, c.data, c.data.version.has
    count, indices = len(data.compositions), [None, *c.out["indices"]]
    known = LIKELIHOODS | {
        n: name for n, name in LATER_LIKELIHOODS.items() if has(f"likelihood_{n}")
    }
    kinds = [s.decode(n, "a size likelihood", known) for n in s.row(count, "the likelihoods")]
    compress = s.integers(count, "the tail compression switches", 0, 1)
    tails, scales = [0.0] * count, [0] * count
    if has("tail_rows"):
        tails = s.row(count, "the tail compression shares", 0)
    joins = s.integers(count, "the composition splicer", 1, s.remaining)
    least = -2 if has("unscaled_joins") else 1
    sources = s.integers(count, "the catch (1) or survey (2) switches", least, 2)
    if 0 in sources:
        s.fail("the catch (1) or survey (2) switches cannot be 0")
    multipliers = s.row(count, "the sample size multipliers", 0)
    if 0 in multipliers:
        s.fail("the sample size multipliers must be above 0")
    weights = s.row(count, "the size emphases", 0)
    if has("tail_rows"):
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
        row = c.ledger.read("log_vn", f"the overdispersion of {name}")
        if group and group[-1] - group[0] >= len(group):
            s.refuse("joining size series that are not next to each other")
        if len({(kinds[n], compress[n]) for n in group}) > 1:
            s.fail(f"the joined series of {name} differ in likelihood or tail compression")
        if group and compress[group[0]] and not has("tail_rows"):
            s.refuse(f"the tail compression of 2.20.14, which {name} has")
        parts = [
            {
                "rows": data.compositions[n],
                "source": "catch" if abs(sources[n]) == 1 else "survey",
                "q_of": indices[scales[n]],
                "tail_share": tails[n] if compress[n] else None,
                "by_sample_size": sources[n] > 0 or len(group) == 1,
            }
            for n in group
            if data.compositions[n]
        ]
        entry: Record = {"parts": parts, "likelihood": kinds[group[-1]] if parts else "none"}
        if parts:
            entry |= {"weight": weights[group[-1]], "sample_multiplier": multipliers[group[-1]]}
            c.ledger.define(f"overdispersion.{name}", logged(row), "logarithm")
            _as_in_version(c, entry)
        c.out["compositions"][name] = entry


def _as_in_version(c: Control, entry: Record) -> None:
    parts = entry["parts"]
    rows = [row for part in parts for row in part["rows"]]
    if len(parts) > 1 and not c.has("joins_by_sample_size"):
        for part in parts:
            part["by_sample_size"] = False
    elif len(parts) > 1 and not c.has("joins_by_row_sum"):
        for part in parts:
            part["rows"] = [row | {"values": _shares(row["values"])} for row in part["rows"]]
    pooled = len(parts) > 1 or any(row["sex"] == "both" for row in rows)
    caught = any(part["source"] == "catch" for part in parts)
    if pooled and caught and not c.has("compositions_use_f"):
        c.quirks.add("compositions_ignore_f")
    elif pooled and caught:
        idle = [r for r in rows if (r["year"], r["season"]) not in c.data.events(r["fleet"])]
        if idle:
            c.stream.warn(
                f"{idle[0]['fleet']} has sizes but no catch row in {idle[0]['year']}, so GMACS "
                "predicts no crab at all; crabbayes takes its mean F, and the numbers differ"
            )
    has_tails = parts[0]["tail_share"] is not None
    if entry["likelihood"] == "dirichlet_multinomial" and has_tails and c.has("floored_shares"):
        c.quirks.add("pooled_classes_still_count")


def _shares(values: list[float]) -> list[float]:
    total = sum(values) or 1
    return [value / total for value in values]
