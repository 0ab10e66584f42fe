"""The control file's weights, growth, molting and maturation."""

from collections.abc import Callable, Hashable
from typing import Any

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record
from crabbayes.formats.gmacs.variation import Span, Varying
from crabbayes.stock.slots import INCREMENT_PARAMETERS

GROWTH_FORMS = {1: "matrix", 2: "matrix", 3: "gamma_increment", 4: "gamma_size", 8: "normal"}
# The forms of the Tanner crab model, in which a molt spans at most ten classes.
LIMITED_FORMS = {9: "gamma_increment", 10: "gamma_increment"}
INCREMENTS = {1: "linear", 2: "by_class", 3: "by_class", 4: "power", 5: "two_point_power"}
PROBABILITIES = {0: "table", 1: "always", 2: "logistic", 3: "by_class"}


def read_sexes(c: Control, male_mmb_share: float) -> None:
    s, data = c.stream, c.data
    shares = (male_mmb_share, 1 - male_mmb_share)
    if male_mmb_share < 0:
        shares = (1, 1)
        if not data.version.has("negative_lambda"):
            s.warn(
                "a negative lambda counts both sexes in full towards MMB, as GMACS does from "
                "2.20.32b; earlier versions take it as the males' share, and give another MMB"
            )
    sexes = c.out["sex"] = {
        sex: {"classes": classes, "mmb_share": share}
        for sex, classes, share in zip(data.sexes, data.sex_classes, shares, strict=False)
    }
    kind = s.choice("the layout of weights", {1: "allometric", 2: "vector", 3: "yearly"})
    for sex in sexes.values():
        for key in ("weight", "immature_weight")[: data.maturities]:
            sex[key] = _weights(c, kind)
    for key in ("mature", "legal"):
        for name, sex in sexes.items():
            sex[key] = s.row(data.classes, f"the {key} shares of {name}s", 0, 1)
    for name, sex in sexes.items():
        sex["recruit_classes"] = s.integer(f"the last class of {name} recruits", 1, data.classes)
    c.out["functional_maturity"] = s.flag("the functional maturity switch")
    twice = data.shells == data.maturities == 2 and not c.out["terminal_molt"]
    if twice and not c.has("recruits_enter_once"):
        c.quirks.add("recruits_also_enter_mature")


def _weights(c: Control, kind: str) -> Any:
    s, data = c.stream, c.data
    if kind == "allometric":
        coefficient, power = s.number("the weight's coefficient", 0), s.number("its power", 0, 10)
        return [coefficient * size**power for size in data.midpoints]
    if kind == "vector":
        return s.row(data.classes, "the weights", 0)
    years = range(data.first, data.last + data.projected + 2)
    return {year: s.row(data.classes, f"the weights of {year}", 0) for year in years}


def read_growth(c: Control, copies: bool) -> None:
    s, data, sexes = c.stream, c.data, c.out["sex"]
    blocks: dict[tuple[str, str], list[Span]] = {}
    for name, sex in sexes.items():
        form, increment, group = s.integers(3, f"the growth options of {name}s")
        if form in (5, 6, 7):
            s.refuse("von Bertalanffy growth (transition types 5, 6 and 7)")
        sex["growth"] = _form(c, form)
        if form > 2 or increment > 0:
            sex["growth"]["increment"] = s.decode(increment, "the increment type", INCREMENTS)
        if form == 8:
            c.quirks.add("polynomial_normal_cdf")
            if sex["classes"] < data.classes:
                c.quirks.add("normal_growth_ignores_size_range")
        blocks[name, "growth"] = c.variation.group(group)
    processes = ("molt", "maturation")[: data.maturities]
    for process in processes:
        for name, sex in sexes.items():
            form, group = s.integers(2, f"the {process} options of {name}s")
            sex[process] = {"form": s.decode(form, f"the {process} type", PROBABILITIES)}
            blocks[name, process] = c.variation.group(group)

    periods = {name: _increments(c, name) for name in sexes}
    for process in processes:
        for name in sexes:
            _probability(c, name, process)
    for name, sex in sexes.items():
        if sex["growth"]["form"] == "matrix":
            periods[name] = _matrices(c, name, blocks[name, "growth"])
    for process in processes:
        for name, sex in sexes.items():
            if sex[process]["form"] == "table":
                sex[process]["table"] = _table(c, name, process, blocks[name, process])
    if copies and len(sexes) == 2:
        _copy_to_females(c, periods)
    _tags(c, periods)
    _increment_data(c)


def _form(c: Control, code: int) -> Record:
    s, limited = c.stream, c.data.version.has("tanner_forms")
    forms = GROWTH_FORMS | (LIMITED_FORMS if limited else {})
    growth: Record = {"form": s.decode(code, "the growth transition type", forms)}
    if code in LIMITED_FORMS:
        growth |= {"most_classes": 10, "beyond": "dropped" if code == 9 else "pooled"}
    return growth


def _copy_to_females(c: Control, periods: dict[str, list[list[int]]]) -> None:
    """GMACS still reads the females' rows, and estimates any that have a phase."""
    male, female = (c.out["sex"][sex] for sex in c.data.sexes)
    if periods["male"] != periods["female"] or male["classes"] != female["classes"]:
        c.stream.refuse("copying growth between sexes that differ in its periods or their classes")
    if any(row["sex"] == "female" for row in c.out.get("increments", {}).get("rows", ())):
        c.stream.refuse("copying male growth to females that have measured increments")
    female["growth"] = {"form": "mirror"}
    c.ledger.set_aside("growth.female.")


def _increment_data(c: Control) -> None:
    if not (increments := c.out.get("increments")):
        return
    linear = c.out["sex"]["male"]["growth"].get("increment") == "linear"
    if increments["likelihood"] == "lognormal" and not linear:
        cause = "unless the increment is linear, GMACS leaves lognormal increments"
    elif not c.has("fits_increments"):
        cause = "before 2.20.22, GMACS leaves the measured increments"
    else:
        return
    increments["weight"] = 0
    c.stream.warnings.append(f"{c.stream.path}: {cause} out of its objective, as is done here")


def _rows(c: Control, count: int, what: str) -> list[Varying]:
    rows = [c.variation.read_wide("G_pars_est", what) for _ in range(count)]
    for varying in rows:
        c.variation.read_extras("G_pars_est", varying, what)
    return [c.variation.as_intended(varying, 3, what) for varying in rows]


def _periods(c: Control, pattern: Callable[[int], Hashable], last: int) -> list[list[int]]:
    """The years of each distinct pattern, in order of first appearance."""
    periods: dict[Hashable, list[int]] = {}
    for year in range(c.data.first, last + 1):
        periods.setdefault(pattern(year), []).append(year)
    return list(periods.values())


def _row_periods(c: Control, rows: list[Varying]) -> list[list[int]]:
    return _periods(c, lambda year: tuple(varying.pattern(year) for varying in rows), c.data.last)


def _block_periods(c: Control, blocks: list[Span]) -> list[list[int]]:
    def block(year: int) -> int:
        return max((n for n, (a, b) in enumerate(blocks, 1) if a <= year <= b), default=0)

    return _periods(c, block, c.data.last + 1)


def _increments(c: Control, sex: str) -> list[list[int]]:
    form = c.out["sex"][sex]["growth"].get("increment")
    if form is None:
        return []
    parts = INCREMENT_PARAMETERS[form]
    rows = _rows(c, (len(parts) or c.data.classes) + 1, f"the growth of {sex}s")
    for part, varying in zip(parts, rows, strict=False):
        c.variation.define(f"growth.{sex}.{part}", varying)
    if not parts:
        c.variation.define(f"growth.{sex}.increments", rows[:-1])
    c.variation.define(f"growth.{sex}.scale", rows[-1], "logarithm" if form == "power" else "plain")
    return _row_periods(c, rows)


def _probability(c: Control, sex: str, process: str) -> None:
    probability, stem = c.out["sex"][sex][process], f"{process}.{sex}"
    form, what = probability["form"], f"the {process} of {sex}s"
    if form == "logistic":
        size, cv = _rows(c, 2, what)
        probability["form"] = "falling_logistic"
        c.variation.define(f"{stem}.l50", size)
        if process == "molt":
            c.variation.define(f"{stem}.cv", cv)
        else:
            c.stream.warn("GMACS makes logistic maturation fall with size, with its L50 as its CV")
            c.ledger.parameters[f"{stem}.cv"] = {"mirror": f"{stem}.l50"}
    elif form == "by_class":
        rows = _rows(c, c.data.classes, what)
        c.stream.warn(f"GMACS gives every class the first class's probability in {what}")
        probability["form"] = "constant"
        c.variation.define(f"{stem}.probability", rows[0])
        c.free_molt_periods += len(_row_periods(c, rows)) if process == "molt" else 0
    elif form == "always" and process == "maturation":
        c.stream.warn("with constant maturation, no crab ever matures in GMACS")
        probability["form"] = "constant"
        c.ledger.parameters[f"{stem}.probability"] = {"value": 0}


def _matrices(c: Control, sex: str, blocks: list[Span]) -> list[list[int]]:
    entry, periods = c.out["sex"][sex], _block_periods(c, blocks)
    size, matrices = entry["classes"], []
    for _ in periods:
        # The file has a row for each class after the molt.
        columns = [c.stream.row(size, f"the growth matrix of {sex}s", 0) for _ in range(size)]
        matrices.append([list(row) for row in zip(*columns, strict=True)])
    entry["growth"]["matrix"] = matrices[0]
    entry["growth"]["periods"] = [
        {"years": ", ".join(map(str, years)), "matrix": matrix}
        for years, matrix in zip(periods[1:], matrices[1:], strict=True)
    ]
    return periods


def _table(c: Control, sex: str, process: str, blocks: list[Span]) -> Any:
    size, periods = c.out["sex"][sex]["classes"], _block_periods(c, blocks)
    padding = [0.0] * (c.data.classes - size)
    rows = [c.stream.row(size, f"the {process} of {sex}s", 0, 1) + padding for _ in periods]
    by_year = {year: row for years, row in zip(periods, rows, strict=True) for year in years}
    return dict(sorted(by_year.items())) if len(rows) > 1 else rows[0]


def _tags(c: Control, periods: dict[str, list[list[int]]]) -> None:
    rows: list[Record] = []
    for tag in c.data.tags:
        row, known = dict(tag), periods[tag["sex"]]
        if (period := row.pop("period")) > len(known):
            c.stream.fail(f"a tag row names growth period {period}, but there are {len(known)}")
        rows.append(row | {"growth_year": known[period - 1][0] if period > 1 else None})
    if rows:
        c.out["tags"] = {"rows": rows}
