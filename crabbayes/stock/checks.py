"""Checks that the parts of a stock agree with each other. Each error starts with its place."""

from collections.abc import Iterable
from itertools import pairwise

from crabbayes.errors import unknown
from crabbayes.stock.base import OPEN_END, ByYear, within
from crabbayes.stock.biology import Sex
from crabbayes.stock.data_checks import check_data
from crabbayes.stock.faults import (
    Fault,
    at_row,
    require,
    require_known,
    require_season,
    require_year,
    require_years,
)
from crabbayes.stock.fleets import Curve, CurveKind, curve_name
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.structure import Structure
from crabbayes.units import conversion

# Far above real use: they stop a slip of the keyboard from filling the memory.
LIMITS = {"years": 1000, "size classes": 200, "fleets": 100, "seasons": 52}
MOST_EQUILIBRIUM_YEARS = 100_000


def check_structure(stock: Structure) -> None:
    _dimensions(stock)
    _seasons(stock)
    for name, sex in stock.sex.items():
        _sex(stock, sex, f"sex.{name}")
    _fleets(stock)
    check_data(stock)
    _harvest(stock)
    _fills(stock)
    _record(stock)


def _dimensions(stock: Structure) -> None:
    require(len(stock.years) == 1 and stock.last_year < OPEN_END, "years", 'expected "FIRST-LAST"')
    require(stock.last_year > stock.first_year, "years", "a model needs two years or more")
    counts = (len(stock.year_list), stock.classes, len(stock.fleets), stock.seasons.count)
    places = ("years", "size_breaks", "fleets", "seasons.m_shares")
    for (what, limit), count, place in zip(LIMITS.items(), counts, places, strict=True):
        require(count <= limit, place, f"{count} {what} are more than the limit of {limit}")
    for place, years in (
        ("initial.years", stock.initial.years),
        ("harvest.equilibrium_years", stock.harvest.equilibrium_years),
    ):
        cause = f"{years} is more than the limit of {MOST_EQUILIBRIUM_YEARS}"
        require((years or 0) <= MOST_EQUILIBRIUM_YEARS, place, cause)
    rising = list(stock.size_breaks) == sorted(set(stock.size_breaks))
    require(rising and stock.classes >= 1, "size_breaks", "expected two or more rising sizes")
    require("male" in stock.sex, "sex", "a stock needs [sex.male]")
    require(
        stock.maturity_states or not stock.terminal_molt, "terminal_molt", "needs maturity_states"
    )
    if stock.recruitment.deviation_years:
        require_years(stock, stock.recruitment.deviation_years, "recruitment.deviation_years")
    if stock.recruitment.stock_recruit != "none":
        require(not stock.maturity_states, "recruitment.stock_recruit", "not with maturity_states")


def _table(
    stock: Structure, table: ByYear, width: int, place: str, most: float | None = None
) -> None:
    rows = table if isinstance(table, dict) else {"every year": table}
    if isinstance(table, dict):
        # A table that goes on beyond the model is read for the year after the last as well.
        beyond = max(table, default=0) > stock.last_year
        for year in range(stock.first_year, stock.last_year + 1 + beyond):
            require(year in table, place, f"there is no row for {year}")
    for when, row in rows.items():
        cause = f"expected {width} values for {when}, found {len(row)}"
        require(len(row) == width, place, cause, year=when)
        cause = f"a value for {when} is above {most}"
        require(most is None or max(row) <= most, place, cause, year=when)


def _seasons(stock: Structure) -> None:
    seasons, shares = stock.seasons, stock.seasons.m_shares
    _table(stock, shares, seasons.count, "seasons.m_shares")
    for when, row in shares.items() if isinstance(shares, dict) else [("every year", shares)]:
        cause = f"the shares of M for {when} sum to {sum(row):.7g}, not 1"
        require(abs(sum(row) - 1) <= 1.001e-6, "seasons.m_shares", cause, year=when)
    for key in ("growth", "recruitment", "mmb"):
        require_season(stock, getattr(seasons, key), f"seasons.{key}")
    for season in seasons.instantaneous:
        require_season(stock, season, "seasons.instantaneous")


def _sex(stock: Structure, sex: Sex, place: str) -> None:
    for key in ("weight", "immature_weight", "mature", "legal"):
        if getattr(sex, key) is not None:
            _table(stock, getattr(sex, key), stock.classes, f"{place}.{key}")
    classes = sex.classes or stock.classes
    require(classes <= stock.classes, f"{place}.classes", f"the stock has {stock.classes}")
    require(sex.recruit_classes <= classes, f"{place}.recruit_classes", f"the sex has {classes}")
    mirrors = sex.growth.form == "mirror"
    cause = 'only females can have the form "mirror", and only with the males\' classes'
    male = stock.sex.get("male")
    alike = male and male.growth.form != "mirror" and (male.classes or stock.classes) == classes
    require(alike or not mirrors, f"{place}.growth", cause)
    matrices = [sex.growth.matrix, *(period.matrix for period in sex.growth.periods)]
    for matrix in filter(None, matrices):
        square = len(matrix) == classes and all(len(row) == classes for row in matrix)
        require(square, f"{place}.growth", f"expected {classes} rows of {classes} values")
    cause = "goes with maturity_states, and only with it"
    require(stock.maturity_states == (sex.maturation is not None), f"{place}.maturation", cause)
    require(stock.maturity_states or not sex.immature_weight, f"{place}.immature_weight", cause)
    for key in ("molt", "maturation"):
        if (probability := getattr(sex, key)) and probability.table is not None:
            _table(stock, probability.table, stock.classes, f"{place}.{key}.table", most=1)


def _fleets(stock: Structure) -> None:
    for name, fleet in stock.fleets.items():
        require_known(fleet.within, "fleet", stock.fleets, f"fleets.{name}.within")
        for sex in stock.sex:
            place = f"fleets.{name}.selectivity"
            require(fleet.curve_key("selectivity", sex), place, f"there is no curve for {sex}s")
        for kind in CURVE_KINDS:
            for key, curve in getattr(fleet, kind).items():
                place = f"fleets.{name}.{kind}"
                require_known(key, "sex", ["both", *stock.sex], place)
                _curve(stock, curve, place if key == "both" else f"{place}.{key}")
    for name in stock.fleets:
        _no_loop(stock, name, None, "", ())
        for kind in CURVE_KINDS:
            for sex in stock.sex:
                _no_loop(stock, name, kind, sex, ())


def _curve(stock: Structure, curve: Curve, place: str) -> None:
    require_known(curve.fleet, "fleet", stock.fleets, place)
    for key in ("classes", "one_at_class"):
        count = getattr(curve, key) or 0
        require(count <= stock.classes, f"{place}.{key}", f"the stock has {stock.classes} classes")
    if curve.table is not None:
        _table(stock, curve.table, stock.classes, f"{place}.table")


def _no_loop(
    stock: Structure, name: str, kind: CurveKind | None, sex: str, path: tuple[str, ...]
) -> None:
    require(name not in path, f"fleets.{name}", "its curve depends on itself")
    fleet = stock.fleets[name]
    other = fleet.within
    if kind is not None:
        key = fleet.curve_key(kind, sex)
        other = getattr(fleet, kind)[key].fleet if key else None
    if other:
        _no_loop(stock, other, kind, sex, (*path, name))


def _conditions(stock: Structure, conditions: Conditions, place: str) -> None:
    for key, value in conditions:
        if key.endswith("_years") and isinstance(value, tuple):
            require_years(stock, value, f"{place}.{key}")
    if year := conditions.growth_year:
        require_year(stock, year, f"{place}.growth_year")


def _harvest(stock: Structure) -> None:
    harvest = stock.harvest
    _conditions(stock, harvest, "harvest")
    _conditions(stock, stock.projection, "projection")
    for fleet in harvest.directed:
        require_known(fleet, "fleet", stock.fleets, "harvest.directed")
    fishes = any(fleet in stock.fishing for fleet in harvest.directed)
    require(fishes, "harvest.directed", "no directed fleet has any catch data")
    if harvest.formula:
        valid = [fleet for fleet in harvest.directed if fleet in stock.fishing]
        require_known(harvest.formula.fleet, "directed fleet", valid, "harvest.formula.fleet")
    for key in ("fishing_seasons", "equilibrium_seasons"):
        for fleet, seasons in (getattr(harvest, key) or {}).items():
            require_known(fleet, "fleet with catch data", stock.fishing, f"harvest.{key}")
            require_season(stock, max(seasons, default=1), f"harvest.{key}.{fleet}")


def _fills(stock: Structure) -> None:
    for name, fleet in stock.fleets.items():
        if fill := fleet.fill:
            place, fished = f"fleets.{name}.fill", [year for year, _ in stock.fishing.get(name, ())]
            require_years(stock, fill.years, f"{place}.years")
            for year in fished:
                free = not within(fill.years, [year])[0]
                require(free, f"{place}.years", f"the fleet has a row of catch for {year}")
            known = within(fill.from_years, fished).any()
            require(known, f"{place}.from_years", "the fleet has no catch in these years")


def _record(stock: Structure) -> None:
    last = stock.last_year
    for place in ("specifications", "earlier_assessments"):
        if (record := getattr(stock, place)) is None:
            continue
        try:
            conversion(stock.units.biomass, record.units)
        except ValueError as error:
            raise Fault(f"{place}.units", str(error)) from None
        for before, row in pairwise(record.rows):
            require(before.key != row.key, place, "the row appears twice", rows=(row, before))
    for row in stock.specifications.rows if stock.specifications else ():
        cause = f"{row.year} is not a completed year: the model ends in {last}"
        require(row.year <= last, "specifications", cause, **at_row(row, "year"))
    for one in stock.earlier_assessments.rows if stock.earlier_assessments else ():
        place, made = "earlier_assessments", one.assessment_year
        cause = f"{made} is later than this assessment, which is for {last + 1}"
        require(made <= last + 1, place, cause, **at_row(one, "assessment_year"))
        cause = f"the assessment for {made} cannot have estimated {one.year}"
        require(one.year <= made, place, cause, **at_row(one, "year"))


def check_penalties(stock: Structure, parameters: Iterable[str]) -> None:
    curves = [
        curve_name(kind, name, key)
        for name, fleet in stock.fleets.items()
        for kind in CURVE_KINDS
        for key in getattr(fleet, kind)
    ]
    for name, penalty in stock.penalties.items():
        place = f"penalties.{name}"
        if penalty.form == "sex_ratio":
            require(len(stock.sex) == 2, place, "needs two sexes")
        elif penalty.form == "mean_f":
            valid = [f"{fleet}.{sex}" for fleet in stock.fishing for sex in stock.sex]
            require_known(penalty.on, "fleet and sex", valid, place)
        else:
            valid = [*parameters, *(curves if penalty.form == "smooth" else ())]
            require_known(penalty.on, "parameter", valid, place)


def check_state_strategy(stock: Structure) -> None:
    rule, place = stock.state_strategy, "state_strategy"
    if rule is None:
        return
    if rule.uses_spawning_biomass or rule.least_mature_females:
        require("female" in stock.sex, place, "it counts females, and the stock has none")
    has_legal = rule.legal_size or any(stock.sex["male"].legal or ())
    require(has_legal, place, "needs legal_size, or sex.male.legal")
    for key in ("mature_size", "legal_size", "female_size"):
        cause = f"the largest class has its midpoint at {stock.midpoints[-1]:g}"
        require((getattr(rule, key) or 0) <= stock.midpoints[-1], f"{place}.{key}", cause)
    if rule.mating is not None:
        cause = f"expected {stock.classes} values, found {len(rule.mating)}"
        require(len(rule.mating) == stock.classes, f"{place}.mating", cause)
    # The rule is applied at the start of a year, so the year after the last can be one of them.
    for year in (year for span in rule.reference_years or () for year in span):
        cause = f"{year} is outside {stock.first_year}-{stock.last_year + 1}"
        inside = year == OPEN_END or stock.first_year <= year <= stock.last_year + 1
        require(inside, f"{place}.reference_years", cause)
    if rule.seen_by is not None:
        valid = [name for name, one in stock.indices.items() if one.rows and not one.analytic_q]
        cause = unknown("index with a q parameter", rule.seen_by, valid)
        require(rule.seen_by in valid, f"{place}.seen_by", cause)
    try:
        conversion(stock.units.biomass, rule.units)
    except ValueError as error:
        raise ValueError(f"{place}.units: {error}") from None
