"""The area-swept estimate of a stratified survey."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from crabbayes.errors import InputError
from crabbayes.formats.records import Factor, Records, Source, caution, label, load_records
from crabbayes.indices.result import IndexResult, index_table, listed, without_catch
from crabbayes.indices.sizes import Measured, compositions
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table

# The name of a column, one number, or a number for each stratum.
Area: TypeAlias = str | float | Mapping[object, float] | pd.Series
COUNT_ZEROS = " Write 0 for a haul that caught nothing."


def area_swept(
    hauls: Source,
    *,
    density: str,
    year: str,
    area: Area,
    stratum: str | None = None,
    multiplier: float = 1,
    specimens: Source | None = None,
    haul: str | Sequence[str] | None = None,
    size: str | None = None,
    breaks: Sequence[float] | Stock | str | Path | None = None,
    swept: str | None = None,
    sampling_factor: str | None = None,
    where: Mapping[str, object] | None = None,
    progress: bool = True,
) -> IndexResult:
    """Each stratum's mean density times its area, summed by year, with its CV.

    >>> import pandas as pd
    >>> hauls = pd.DataFrame({"year": 2024, "bank": ["a", "a", "b", "b"], "t": [0, 2, 1, 3]})
    >>> survey = area_swept(hauls, density="t", year="year", stratum="bank", area={"a": 4, "b": 3})
    >>> survey.table.loc[2024].tolist()
    [10.0, 0.5]

    `hauls` has a row for every haul, with or without a catch. `area` is the area of the haul's
    stratum: a column, a number, or a number for each stratum. `multiplier` changes the units.

    With `specimens`, which has a row for each measured crab, `result["sizes"]` is a table for
    `[compositions.NAME]`. `haul` names the column, or the columns, that both tables have. A crab of
    some `size` stands for `sampling_factor` crab in the area `swept`. `breaks` are the edges of the
    size classes, or a model that has them. `where={"sex": 1}` chooses among the crab.
    """
    check_number("multiplier", multiplier)
    measured = Measured.given(specimens, haul, size, breaks, swept, sampling_factor, where)
    names = [density, year, *filter(None, [stratum]), *([area] if isinstance(area, str) else [])]
    notes: list[str] = []
    every = load_records(
        hauls, "the hauls", [*names, *(measured.haul if measured else ())],
        filter(None, [swept]), progress,
    )  # fmt: skip
    records = every.complete(notes, COUNT_ZEROS, names)
    years = records.years(year)
    strata = records.factor(stratum) if stratum else Factor(np.zeros(len(records), int), ["all"])
    frame = pd.DataFrame(
        {
            "year": pd.Categorical.from_codes(years.codes, years.levels),
            "stratum": pd.Categorical.from_codes(strata.codes, strata.levels),
            "density": records.amounts(density) * multiplier,
            "area": areas_of(records, area, strata),
        }
    )
    groups = frame.groupby(["year", "stratum"], observed=True)
    if isinstance(area, str):
        same = np.isclose(frame["area"], groups["area"].transform("first"), rtol=1e-6, atol=0)
        records.require(same, area, "the same area as the stratum's other hauls of that year have")
    by_stratum = _by_stratum(groups)
    _check_coverage(by_stratum, notes)

    totals = by_stratum.groupby("year", observed=True)[["index", "variance"]].sum()
    caught = totals[totals["index"] > 0]
    if caught.empty:
        raise InputError(f"{records.sheet.path}: no haul caught anything")
    if len(caught) < len(totals):
        caution(notes, without_catch(totals.index.difference(caught.index)))
    index, variance = caught.to_numpy().T
    cv = np.sqrt(variance) / index
    tables = {"index": index_table(caught.index.tolist(), index, cv, "Area-swept index")}
    if measured:
        frame["share"] = frame["area"] / groups["area"].transform("size")
        tables["sizes"] = compositions(measured, records, frame, notes, progress)
    details = {"strata": Table(by_stratum).titled("Each stratum's part of the index")}
    return IndexResult("area_swept", "Area-swept estimate", tables, details, notes=notes)


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r:.60}")
    return float(value)


def areas_of(records: Records, area: Area, strata: Factor) -> Array:
    """For each record."""
    if isinstance(area, str):
        return records.amounts(area, zero=False)
    if not isinstance(area, Mapping | pd.Series):
        return np.full(len(records), check_number("area", area))
    given = {label(name): value for name, value in area.items()}
    if lacking := [level for level in strata.levels if level not in given]:
        raise InputError(f"area: none is given for {listed(lacking)}")
    areas = [check_number(f"the area of {level}", given[level]) for level in strata.levels]
    return np.array(areas)[strata.codes]


def _by_stratum(groups: "pd.api.typing.DataFrameGroupBy") -> pd.DataFrame:
    table = groups.agg(
        area=("area", "first"),
        hauls=("density", "size"),
        with_catch=("density", np.count_nonzero),
        density=("density", "mean"),
        variance=("density", "var"),
    )
    table["index"] = table["area"] * table["density"]
    # One haul shows no variance. Taking it as 0 would make the least sampled years the surest.
    spread = table.pop("variance").fillna(table["density"] ** 2)
    return table.assign(variance=table["area"] ** 2 * spread / table["hauls"])


def _check_coverage(by_stratum: pd.DataFrame, notes: list[str]) -> None:
    hauls = by_stratum["hauls"].unstack(fill_value=0)
    findings = {
        0: "no haul in {}. The index leaves that stratum out, so it may cover less ground then.",
        1: "only one haul in {}. That shows no variance, so its part is given a CV of 1.",
    }
    for count, finding in findings.items():
        places = [
            f"{stratum} in {listed(hauls.index[column == count])}"
            for stratum, column in hauls.items()
            if (column == count).any()
        ]
        if places:
            more = f"; and {len(places) - 12} more strata" if len(places) > 12 else ""
            caution(notes, "There is " + finding.format("stratum " + "; ".join(places[:12]) + more))
