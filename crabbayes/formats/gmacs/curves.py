"""The control file's selectivity and retention."""

from dataclasses import dataclass, replace
from itertools import product

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record
from crabbayes.formats.gmacs.variation import Varying
from crabbayes.stock.fleets import CURVE_PARAMETERS, CurveKind, curve_name

FORMS = {
    0: "by_class", 1: "by_class", 2: "logistic", 3: "logistic95", 4: "double_normal", 5: "none",
    6: "all", 7: "plateau", 8: "falling_logistic", 9: "spline", 10: "anchored_logistic",
    11: "table", 12: "level_spline", 13: "stacked_logistic", 14: "half_normal",
    15: "scaled_plateau",
}  # fmt: skip


@dataclass
class Options:
    """One kind of curve: lists by fleet, or by sex and then fleet."""

    by_sex: list[int]
    codes: list[list[int]]
    extra: list[list[int]]
    one_at: list[list[int]]
    asymptote: list[list[int]]


def read_curves(c: Control) -> None:
    s, data = c.stream, c.data
    count, classes = len(data.fleets), data.classes

    def each_sex(what: str, least: int, most: int) -> list[list[int]]:
        return [s.integers(count, f"the {sex} {what}", least, most) for sex in data.sexes]

    def types(kind: str) -> list[list[int]]:
        codes = each_sex(f"{kind} types", -count, 15 if data.version.has("tanner_forms") else 14)
        swapped = {} if data.version.has("flat_codes_swapped") else {5: 6, 6: 5}
        return [[swapped.get(code, code) for code in row] for row in codes]

    zeros = [[0] * count for _ in data.sexes]
    by_sex = s.integers(count, "the switches for selectivity by sex", 0, len(data.sexes) - 1)
    codes = types("selectivity")
    within = s.integers(count, "the gears that selectivity is within", 0, count)
    extra = each_sex("numbers of extra selectivity parameters", 0, classes)
    at_top = each_sex("switches for selectivity of 1 at the top", 0, 1)
    at_class = each_sex("classes with selectivity of 1", 0, classes)
    one_at = [
        [classes if top else chosen for top, chosen in zip(*pair, strict=True)]
        for pair in zip(at_top, at_class, strict=True)
    ]
    selectivity = Options(by_sex, codes, extra, one_at, zeros)
    by_sex = s.integers(count, "the switches for retention by sex", 0, len(data.sexes) - 1)
    codes = types("retention")
    lands = each_sex("retention flags", 0, 1)
    extra = each_sex("numbers of extra retention parameters", 0, classes)
    retention = Options(
        by_sex, codes, extra, zeros, each_sex("asymptotic retention switches", 0, 1)
    )

    fleets = c.out["fleets"] = {name: {"selectivity": {}, "retention": {}} for name in data.fleets}
    kinds: dict[CurveKind, Options] = {"selectivity": selectivity, "retention": retention}
    for (kind, options), sex, fleet in product(kinds.items(), range(len(data.sexes)), range(count)):
        _read_curve(c, kind, options, sex, fleet)
    for kind, sex_name, entry in product(kinds, data.sexes, fleets.values()):
        curve = entry[kind].get(sex_name) or entry[kind].get("both", {})
        if curve.get("form") == "table" and "table" not in curve:
            curve["table"] = _table(c, kind)
    for number, entry in enumerate(fleets.values()):
        if within[number]:
            if within[number] > number and within[within[number] - 1]:
                s.refuse("selectivity within a later gear that is itself within another")
            entry["within"] = data.fleets[within[number] - 1]
        entry["retention"] = {k: v for k, v in entry["retention"].items() if v["form"] != "none"}
        entry["releases"] = [
            sex
            for sex, flags in zip(data.sexes, lands, strict=True)
            if not flags[number] and {sex, "both"} & set(entry["retention"])
        ]


def _read_curve(c: Control, kind: CurveKind, options: Options, sex: int, fleet: int) -> None:
    s, data = c.stream, c.data
    last = options.codes[-1][fleet]
    # Without parameters of their own, females copy the males, unless their form needs none.
    shared = len(data.sexes) == 1 or (
        not options.by_sex[fleet] and last not in (5, 6, 11) and last >= 0
    )
    if shared and sex:
        return
    key, name = "both" if shared else data.sexes[sex], data.fleets[fleet]
    code, curves = options.codes[sex][fleet], c.out["fleets"][name][kind]
    if code < 0:
        if -code > fleet:
            s.warn(
                f"GMACS fills {name}'s {kind} from a later fleet in some years only; here, in all"
            )
        if shared and len(data.sexes) == 2 and options.by_sex[-code - 1]:
            s.refuse(f"one {kind} for both sexes that mirrors a curve by sex")
        curves[key] = {"form": "mirror", "fleet": data.fleets[-code - 1]}
    elif code == 6 and kind == "retention":
        # GMACS discards a trace even then, which keeps the log of the discards finite.
        curves[key] = {"form": "table", "table": [1 - 1e-8] * data.classes}
    else:
        curves[key] = {"form": FORMS[code]}
    parts = CURVE_PARAMETERS[curves[key]["form"]]
    extra = options.extra[sex][fleet]
    values = {0: data.classes, 1: extra, 8: extra, 9: 2 * extra, 12: 2 * extra}.get(code, 0)
    if code in (1, 9, 12) and extra < (1 if code == 1 else 2):
        s.fail(f"{kind} type {code} of {name} needs more extra parameters than {extra}")
    if options.asymptote[sex][fleet]:
        if len(parts) != 2 or values:
            s.refuse("asymptotic retention on a form that has other than two parameters")
        curves[key]["asymptote"], parts = True, (*parts, "asymptote")
    if parts or values:
        curves[key]["one_at_class"] = options.one_at[sex][fleet] or None
        _parameters(c, curve_name(kind, name, key), curves[key], parts, values)
    if code in (0, 1, 9, 12):
        c.smooth_curves.append(curve_name(kind, name, key))


def _parameters(c: Control, stem: str, curve: Record, parts: tuple[str, ...], values: int) -> None:
    rows = [c.variation.read_wide("S_pars_est", stem) for _ in range(len(parts) + values)]
    for varying in rows:
        c.variation.read_extras("S_pars_est", varying, stem)
        if varying.link and varying.pattern(c.data.first):
            c.stream.warn(
                f"GMACS takes the wrong base for a link on {stem} that covers the first "
                "year; crabbayes uses the parameter itself, so the numbers differ",
                varying.row.line,
            )
    rows = [_walk(c, one, stem) if one.walk else one for one in rows]
    named = dict(zip(parts, rows, strict=False))
    if curve["form"] == "plateau":
        c.stream.warn(f"GMACS uses the peak of {stem} as its rising width too", rows[0].row.line)
        c.ledger.parameters[f"{stem}.rise_width"] = {"mirror": f"{stem}.peak"}
        del named["rise_width"]
    for part, varying in named.items():
        plain = part == "largest_peak" or (part == "plateau_share" and not c.has("logged_plateau"))
        c.variation.define(f"{stem}.{part}", varying, "plain" if plain else "curve")
    by_class = rows[len(parts) :]
    if curve["form"].endswith("spline"):
        curve["knots"] = _knots(c, by_class[: values // 2])
        by_class = by_class[values // 2 :]
    elif by_class:
        curve["classes"] = values
    if by_class:
        c.variation.define(f"{stem}.values", by_class, "curve")


def _walk(c: Control, varying: Varying, stem: str) -> Varying:
    """On a curve, a walk is yearly deviations that multiply its log, or are added to it."""
    has = c.data.version.has
    kind = 1 if varying.walk != 1 and has("additive_walks") else 3
    broken = has("curve_walks_broken") and not has("curve_walks_mended")
    restarts = len(varying.spans) > 1 and not c.has("walks_span_blocks")
    # GMACS keeps two digits of a deviation's number.
    if broken or restarts or varying.deviations[-1].number > 99:
        return c.variation.as_intended(varying, kind, stem)
    return replace(varying, walk=kind)


def _knots(c: Control, rows: list[Varying]) -> list[float]:
    for varying in rows:
        if c.ledger.is_active(varying.row.phase) or varying.blocks or varying.link or varying.walk:
            c.stream.refuse("spline knots that are estimated or vary by year", varying.row.line)
    return [varying.row.value for varying in rows]


def _table(c: Control, kind: str) -> dict[int, list[float]]:
    table = {}
    for year in range(c.data.first, c.data.stated_last + 2):
        row = c.stream.row(c.data.classes, f"the given {kind} of {year}")
        table[year] = [min(max(value, 1e-10), 1 - 1e-10) for value in row]
    return table
