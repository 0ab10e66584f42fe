"""A stock whose model starts some years later, as a prospective analysis needs."""

from typing import Any

from crabbayes.errors import InputError
from crabbayes.stock.base import format_spans, parse_spans
from crabbayes.stock.elements import Elements
from crabbayes.stock.peel import OF_THE_LAST_YEAR, Description, shorten
from crabbayes.stock.prior_changes import without_idle
from crabbayes.stock.stock import Stock
from crabbayes.stock.windows import windows


def late_start(stock: Stock, years: int) -> Stock:
    """Without its first `years` years of data, and the parameters that only those inform.

    >>> import crabbayes as cb
    >>> late_start(cb.load("smbkc"), 3).first_year
    1981
    """
    if not years:
        return stock
    first, d = stock.first_year + years, stock.to_dict()
    origin = f"{stock.name}, started in {first}"
    if stock.initial.form not in ("free", "scaled"):
        raise InputError(
            f"{origin}: a later start needs its first numbers to be estimated, and the model's "
            f'are {stock.initial.form!r}; give [initial] the form "free" or "scaled"'
        )
    if idle := [fleet for fleet, events in stock.fishing.items() if events[-1][0] < first]:
        raise InputError(f"{origin}: the fleet {idle[0]} has no catch left; take fewer years off")
    d["years"] = f"{first}-{stock.last_year}"
    for key in OF_THE_LAST_YEAR:
        d.pop(key, None)
    _cut_data(d, first)
    _cut_windows(stock, d, first, origin)
    for name, elements in stock.elements.items():
        if name in d["parameters"]:
            _cut_parameter(d, elements, first)
    d["parameters"] = without_idle(stock.elements, d["parameters"])
    gone = stock.parameters.keys() - d["parameters"].keys()
    d["penalties"] = {k: v for k, v in d.get("penalties", {}).items() if v.get("on") not in gone}
    return Stock.from_dict(d, origin)


def _from(first: int, spans: Any) -> str:
    return format_spans(tuple((max(a, first), b) for a, b in parse_spans(spans) if b >= first))


def _cut_data(d: Description, first: int) -> None:
    compositions = d.get("compositions", {}).values()
    parts = [part for series in compositions for part in series["parts"]]
    maturity = [d["maturity"]] if "maturity" in d else []
    for series in (*d["catch"].values(), *d.get("indices", {}).values(), *parts, *maturity):
        series["rows"] = [row for row in series["rows"] if row["year"] >= first]
    for series in compositions:
        series["parts"] = series["parts"] if all(part["rows"] for part in series["parts"]) else []
    # Tags tell of growth whenever they were out, so they all stay.
    for tag in d.get("tags", {}).get("rows", ()):
        tag |= {key: max(tag[key], first) for key in ("year", "growth_year") if tag.get(key)}


def _cut_windows(stock: Stock, d: Description, first: int, origin: str) -> None:
    for window in windows(stock):
        section, key = window.path[0], window.path[-1]
        if section in ("harvest", "recruitment") and key != "growth_year":
            d[section][key] = _from(first, window.spans)
            if not d[section][key]:
                raise InputError(f"{origin}: none of the {key} is left; take fewer years off")
    for fleet in d["fleets"].values():
        if (fill := fleet.pop("fill", None)) and (left := _from(first, fill["years"])):
            fleet["fill"] = fill | {"years": left}


def _cut_parameter(d: Description, elements: Elements, first: int) -> None:
    name, given = elements.name, elements.parameter
    by_year = given.varies != "block" or name.startswith("f.")
    by_year |= name in ("recruitment.deviations", "recruitment.logit_male")
    labels = (elements.slot.labels or ()) if by_year else ()
    keep = [int(str(label).split()[0]) >= first for label in labels]
    if (given.years and not _from(first, given.years)) or (keep and not any(keep)):
        del d["parameters"][name]
    elif not all(keep):
        shorten(d["parameters"][name], elements, keep)
