"""A stock as it would have been assessed some years earlier."""

from collections.abc import Callable, Sequence
from typing import Any

from crabbayes.errors import InputError
from crabbayes.stock import Stock
from crabbayes.stock.base import OPEN_END, Spans, format_spans, parse_spans
from crabbayes.stock.elements import Elements, parent
from crabbayes.stock.prior_changes import without_idle
from crabbayes.stock.windows import RECENT, slides, windows
from crabbayes.stock.years import counted, follows, written

# These have no bearing on the fit or the OFL.
OF_THE_LAST_YEAR = ("par_file", "projection", "state_strategy")
Description = dict[str, Any]


def peel(stock: Stock, years: int) -> Stock:
    """Without its last `years` years of data, and the parameters that only those inform.

    >>> import crabbayes as cb
    >>> peel(cb.load("smbkc"), 3).last_year
    2014
    """
    if not years:
        return stock
    last, d = stock.last_year - years, stock.to_dict()
    if last <= stock.first_year:
        raise InputError(f"{stock.name}: {years} peels would leave fewer than two years")
    d["years"] = f"{stock.first_year}-{last}"
    for key in OF_THE_LAST_YEAR:
        d.pop(key, None)
    seen_until = _cut_data(stock, d, last)
    _cut_record(d, last)
    _cut_windows(stock, d, last)
    _cut_parameters(stock, d, last, seen_until)
    return Stock.from_dict(d, f"{stock.name}, cut to {last}")


def run_on(stock: Stock, years: int) -> Stock:
    """A peel that goes on for one more year, knowing only what was caught in it.

    Its posterior is then a forecast, in which recruitment and whatever else varies by year follow
    the model's own priors. It has the parameters of the peel that is a year longer.
    """
    seen, longer = peel(stock, years).to_dict(), peel(stock, years - 1)
    d = {key: value for key, value in longer.to_dict().items() if key not in OF_THE_LAST_YEAR}
    d |= {key: seen[key] for key in ("indices", "compositions", "tags", "maturity") if key in seen}
    landed = {
        (row.year, row.season, row.fleet, row.sex)
        for series in longer.catch.values()
        for row in series.rows
        if row.year == longer.last_year and row.type == "retained" and row.catch
    }
    # Landings set F. Discards beside them would tell how many small crab there are.
    for name, series in longer.catch.items():
        d["catch"][name]["rows"] = [
            row.model_dump()
            for row in series.rows
            if row.type == "retained" or (row.year, row.season, row.fleet, row.sex) not in landed
        ]
    return Stock.from_dict(d, f"{stock.name}, cut to {longer.last_year - 1}")


def _cut_data(stock: Stock, d: Description, last: int) -> int:
    """Gives the last year that any data are left in."""
    parts = [part for series in stock.compositions.values() for part in series.parts]
    years = [row.year for index in stock.indices.values() for row in index.rows]
    years += [row.year for part in parts for row in part.rows]
    # If the assessment has the survey that follows its last year, so had the earlier ones.
    ahead = stock.last_year + 1 in years

    def kept(rows: Sequence[Description], survey: bool) -> list[Description]:
        def at_start(row: Description) -> bool:
            return row["year"] == last + 1 and row["season"] == 1 and not row.get("timing")

        return [row for row in rows if row["year"] <= last or (survey and ahead and at_start(row))]

    for series in d["catch"].values():
        series["rows"] = kept(series["rows"], False)
    for series in d.get("indices", {}).values():
        series["rows"] = kept(series["rows"], True)
    for name, series in d.get("compositions", {}).items():
        survey = all(part.source == "survey" for part in stock.compositions[name].parts)
        cut = [part | {"rows": kept(part["rows"], survey)} for part in series["parts"]]
        series["parts"] = cut if all(part["rows"] for part in cut) else []
    if stock.maturity:
        d["maturity"]["rows"] = kept(d["maturity"]["rows"], True)
    if stock.tags:
        # One year for all the tags only says whose selectivity applies.
        dated = len({tag.year for tag in stock.tags.rows}) > 1
        d["tags"]["rows"] = [
            tag | {key: min(tag[key], last) for key in ("year", "growth_year") if tag.get(key)}
            for tag in d["tags"]["rows"]
            if tag["year"] <= last or not dated
        ]
    return last + ahead


def _cut_record(d: Description, last: int) -> None:
    """What was set, estimated or filled in for the years that are taken off."""
    for key, column, end in (
        ("specifications", "year", last),
        ("earlier_assessments", "assessment_year", last + 1),
    ):
        if key in d:
            d[key]["rows"] = [row for row in d[key]["rows"] if row[column] <= end]
    for fleet in d["fleets"].values():
        fill = fleet.pop("fill", None)
        spans = parse_spans(fill["years"]) if fill else ()
        if kept := tuple((first, min(end, last)) for first, end in spans if first <= last):
            fleet["fill"] = fill | {"years": format_spans(kept)}


def _earlier(stock: Stock, spans: Spans, last: int, key: str = "") -> Spans:
    """A window that counts from the last year stays as written. Any other that is recent keeps
    its distance from the last year and, if it `slides`, its length. An older one is only cut short.
    One that would vanish becomes its one last year."""
    first = stock.first_year
    if follows(spans):
        if "last" not in written(spans) and slides(stock, key, spans):
            back = stock.last_year - last
            spans = tuple((a - back, b if b == OPEN_END else b - back) for a, b in spans)
        cut = [
            (max(a, first), b if b == OPEN_END else min(b, last)) for a, b in counted(spans, last)
        ]
        end = max(min(max(b for _, b in cut), last), first)
        return tuple((a, b) for a, b in cut if a <= min(b, last)) or ((end, end),)
    end = max(span[1] for span in spans)
    back = stock.last_year - last if stock.last_year - end <= RECENT else 0
    end, shift = max(min(end - back, last), first), back * slides(stock, key, spans)
    cut = [(max(a - shift, first), min(b - shift, end)) for a, b in spans]
    return tuple((a, b) for a, b in cut if a <= b) or ((end, end),)


def _cut_windows(stock: Stock, d: Description, last: int) -> None:
    every = [window for window in windows(stock) if window.used_until is None]
    ahead = [window for window in every if window.path[0] == "projection"]
    if ahead and not any(window.is_fixed for window in ahead):
        d["projection"] = stock.to_dict()["projection"]
    for window in every:
        section, key = map(str, window.path)
        if section in d:
            d[section][key] = written(_earlier(stock, window.spans, last, key))


def _years_kept(stock: Stock, elements: Elements, last: int) -> Callable[[Any], bool]:
    """Which labels of a vector remain."""
    name, given = elements.name, elements.parameter
    if given.is_change:
        by_year = given.varies != "block"
        return lambda label: not by_year or label <= last + 1
    if name in ("recruitment.deviations", "recruitment.logit_male"):
        spans = stock.recruitment.deviation_years
        end = min(max(_earlier(stock, spans, last))[1], last) if spans else last
        return lambda label: label <= end
    if name.startswith("f."):
        return lambda label: int(str(label).split()[0]) <= last
    return lambda label: True


def _cut_parameters(stock: Stock, d: Description, last: int, seen_until: int) -> None:
    idle = {fleet for fleet, events in stock.fishing.items() if events[0][0] > last}
    gone = set()
    for name, elements in stock.elements.items():
        given, words = elements.parameter, [*name.split("."), ""]
        owner = words[2] if words[:2] == ["initial", "f"] else words[1]
        if name.startswith(("f.", "handling.", "initial.f.")) and owner in idle:
            if words[0] == "initial" and (elements.free.any() or elements.value.any()):
                raise InputError(f"{stock.name}, cut to {last}: {name} needs a catch of {owner}")
            gone.add(name)
        elif given.years and min(span[0] for span in given.years) > seen_until:
            gone.add(name)
        elif elements.is_vector:
            keep = list(map(_years_kept(stock, elements, last), elements.slot.labels or ()))
            if not any(keep):
                gone.add(name)
            elif name in d["parameters"] and not all(keep):
                shorten(d["parameters"][name], elements, keep)
    gone |= {name for name in d["parameters"] if parent(name) in gone}
    d["parameters"] = {name: one for name, one in d["parameters"].items() if name not in gone}
    d["parameters"] = without_idle(stock.elements, d["parameters"])
    gone |= {f"{fleet}.{sex}" for fleet in idle for sex in stock.sex}
    d["penalties"] = {
        k: one for k, one in d.get("penalties", {}).items() if one.get("on") not in gone
    }
    for key in ("fishing_seasons", "equilibrium_seasons"):
        for fleet in idle:
            d["harvest"].get(key, {}).pop(fleet, None)


def shorten(entry: Description, elements: Elements, keep: list[bool]) -> None:
    for key in ("value", "prior", "bounds"):
        given = entry.get(key)
        if isinstance(given, tuple) and (key != "bounds" or isinstance(given[0], tuple)):
            entry[key] = tuple(item for item, kept in zip(given, keep, strict=True) if kept)
    if elements.priors and elements.priors[0].family == "ZeroSumNormal":
        if sum(keep) == 1:
            entry.clear()
        values = elements.value[keep] - elements.value[keep].mean()
        entry["value"] = tuple(values.tolist())
