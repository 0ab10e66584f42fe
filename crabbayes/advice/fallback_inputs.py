"""A fallback's survey and catch, from a table or from a stock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.advice.smoother import Survey
from crabbayes.concerns import listed
from crabbayes.errors import InputError, unknown
from crabbayes.formats.netcdf import pooled
from crabbayes.formats.records import Records, Source, load_records
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, spans_of_numbers
from crabbayes.stock.observations import IndexRow

# That of a survey in which one haul has all the crab.
CV_OF_A_ZERO = 1.0
LEAST_SURVEYS = 3


def _years(records: Records) -> Array:
    records.require(records.has("year"), "year", "a year")
    years = records.years("year")
    whole = np.array([isinstance(level, int) for level in years.levels])
    records.require(whole[years.codes], "year", "a year")
    return np.array(years.levels)[years.codes]


def read_survey(source: Source, index: str, cv: str) -> pd.DataFrame:
    """`index` and `cv` by year. A year whose index is empty was not surveyed."""
    records = load_records(source, "the survey", ["year", index, cv])
    years, values, errors = _years(records), records.numbers(index), records.numbers(cv)
    if (twice := pd.Index(years).duplicated()).any():
        records.fail(twice, f"{years[twice][0]} has two rows; give one index for each year")
    records.require(~(values < 0), index, "a number of 0 or more")
    records.require((errors > 0) | ~((values > 0) | (errors < 0)), cv, "a CV above 0")
    return pd.DataFrame({"index": values, "cv": errors}, years).sort_index()


def _of_males(rows: Sequence[IndexRow]) -> list[IndexRow]:
    """The rows in biomass that come nearest to being of mature males."""
    for sex in ("male", "both"):
        for maturity in ("mature", "all"):
            kind = sex, maturity, "biomass"
            if chosen := [row for row in rows if (row.sex, row.maturity, row.units) == kind]:
                return chosen
    return []


def survey_of(
    stock: Stock, names: Sequence[str], posterior: DataTree | None, notes: list[str]
) -> pd.DataFrame:
    """The indices `names`, end to end. By default, the longest of those that end last."""
    usable = {name: rows for name, one in stock.indices.items() if (rows := _of_males(one.rows))}
    for name in names:
        if name not in stock.indices:
            raise InputError(f"{stock.name}: {unknown('index', name, stock.indices)}")
    if not usable or usable.keys() < {*usable, *names}:
        which = f"the index {listed(set(names) - set(usable))} is not" if names else "no index is"
        raise InputError(
            f"{stock.name}: {which} of the biomass of males; give a table of year, index and cv"
        )
    names = list(dict.fromkeys(names)) or [
        max(usable, key=lambda n: (usable[n][-1].year, len(usable[n])))
    ]
    rows = [row for name in names for row in usable[name]]
    years, subject = pd.Index([row.year for row in rows]), f"index {listed(names)}"
    if years.has_duplicates:
        raise InputError(f"{stock.name}: {subject} has two rows for {years[years.duplicated()][0]}")
    # A series without CVs leaves all of its error to the extra CV.
    bare = [name for name in names if not any(row.cv for row in usable[name])]
    extra = {name: value_of(stock, f"extra_cv.{name}", posterior, notes) for name in bare}
    cvs = [extra.get(name, row.cv) for name in names for row in usable[name]]
    if exact := [year for year, cv in zip(years, cvs, strict=True) if not cv]:
        raise InputError(f"{stock.name}: {subject} has a CV of 0 in {listed(exact)}")
    errors = "its extra CV for want of others" if bare else "the CVs of its table"
    note = f"The survey is the model's {subject}, with {errors}."
    if any(row.sex == "both" for row in rows):
        note += " It counts females too, and all are taken for mature males."
    elif any(row.maturity == "all" for row in rows) and min(stock.sex["male"].mature) < 1:
        note += " Any immature males in it are taken for mature ones."
    notes.append(note)
    columns = {"index": [r.index * r.multiplier for r in rows], "cv": cvs}
    return pd.DataFrame(columns, years).sort_index()


def value_of(stock: Stock, name: str, posterior: DataTree | None, notes: list[str]) -> float:
    """A parameter, without its changes by year or size."""
    own = stock.elements[name]
    changed = posterior is not None and name in changes_of(posterior).replaced
    if own.parameter.mirror or own.parameter.relative_to or changed:
        raise InputError(f"{stock.name}: {name} depends on other parameters; give it as a number")
    if not own.free.any():
        return float(own.value[0])
    value = float(own.value[0] if posterior is None else np.median(pooled(posterior, name)))
    source = "only its starting value" if posterior is None else "its posterior median"
    notes.append(f"The model estimates {name}. Here it is {value:.3g}, {source}.")
    return value


def as_survey(table: pd.DataFrame, q: float, zero_below: float | None, notes: list[str]) -> Survey:
    """A zero says only that the index was below some limit."""
    table = table.dropna(subset="index")
    index, cv = table["index"].to_numpy(), table["cv"].to_numpy()
    is_zero = index == 0
    if (~is_zero).sum() < LEAST_SURVEYS:
        raise InputError(f"the survey needs an index above 0 in {LEAST_SURVEYS} years or more")
    if is_zero.any():
        limit = zero_below or index[~is_zero].min() / 2
        index, cv = np.where(is_zero, limit, index), np.where(cv > 0, cv, CV_OF_A_ZERO)
        why = "" if zero_below else ", which is half of the least that was seen"
        notes.append(
            f"The index of 0 in {listed(table.index[is_zero])} is taken to mean one below "
            f"{limit:.4g}{why}."
        )
    return Survey(table.index.to_numpy(), index / q, cv, is_zero)


def read_catch(source: Source, column: str, years: Array, needed: Array, notes: list[str]) -> Array:
    """The catch in each of `years`, summed over its rows. `needed` marks those that count."""
    records = load_records(source, "the catch", ["year", column])
    by_year = pd.Series(records.amounts(column), _years(records)).groupby(level=0).sum()
    catch = by_year.reindex(years).to_numpy()
    if (lacking := years[needed & np.isnan(catch)]).size:
        notes.append(f"The catch has no row for {spans_of_numbers(lacking)}, and is taken as 0.")
    return np.nan_to_num(catch)
