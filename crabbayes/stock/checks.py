"""Checks that the parts of a stock agree with each other. Each error starts with its place."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from crabbayes.errors import unknown
from crabbayes.stock.base import OPEN_END, ByYear, Spans, within
from crabbayes.stock.biology import Sex
from crabbayes.stock.fleets import Curve, CurveKind, curve_name
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.observations import Composition, Sample, TagRow
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.structure import Structure
from crabbayes.units import conversion

# Far above real use: they stop a slip of the keyboard from filling the memory.
LIMITS = {"years": 1000, "size classes": 200, "fleets": 100, "seasons": 52}
MOST_EQUILIBRIUM_YEARS = 100_000
# What tells one row of a series from another.
SAMPLE_KEYS = ("year", "season", "fleet", "sex", "type", "shell", "maturity", "timing")
TAG_KEYS = tuple(key for key in TagRow.model_fields if key != "count")


class Fault(ValueError):
    """What is wrong at a dotted place in a description, with what a reader needs to find its line.

    `rows` are the rows at fault and `field` is their column. `year` is a row of a table by year.
    """

    def __init__(
        self,
        place: str,
        cause: str,
        rows: Sequence[Any] = (),
        field: str | None = None,
        year: int | None = None,
    ) -> None:
        when = f", year {rows[0].year}" if rows and hasattr(rows[0], "year") else ""
        super().__init__(f"{place}{when}: {cause}")
        self.place, self.cause, self.rows, self.field, self.year = place, cause, rows, field, year


def require(holds: object, place: str, cause: str, **at: Any) -> None:
    if not holds:
        raise Fault(place, cause, **at)


def _known(name: str | None, kind: str, valid: Iterable[str], place: str, **at: Any) -> None:
    if name is not None and name not in valid:
        raise Fault(place, unknown(kind, name, valid), **at)


def check_structure(stock: Structure) -> None:
    _dimensions(stock)
    _seasons(stock)
    for name, sex in stock.sex.items():
        _sex(stock, sex, f"sex.{name}")
    _fleets(stock)
    _catch(stock)
    _indices(stock)
    for series, composition in stock.compositions.items():
        _composition(stock, composition, f"compositions.{series}")
    _growth_data(stock)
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
        _years(stock, stock.recruitment.deviation_years, "recruitment.deviation_years")
    if stock.recruitment.stock_recruit != "none":
        require(not stock.maturity_states, "recruitment.stock_recruit", "not with maturity_states")


def _years(stock: Structure, spans: Spans, place: str, **at: Any) -> None:
    for first, last in spans:
        require(first <= last, place, f"the years {first}-{last} end before they start", **at)
    for year in (year for span in spans for year in span if year != OPEN_END):
        inside = stock.first_year <= year <= stock.last_year
        require(inside, place, f"{year} is outside {stock.first_year}-{stock.last_year}", **at)


def _year(stock: Structure, year: int, place: str, **at: Any) -> None:
    inside = stock.first_year <= year <= stock.last_year
    require(inside, place, f"{year} is outside {stock.first_year}-{stock.last_year}", **at)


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


def _season(stock: Structure, season: int, place: str, **at: Any) -> None:
    count = stock.seasons.count
    require(season <= count, place, f"season {season} is beyond the year's {count}", **at)


def _seasons(stock: Structure) -> None:
    seasons, shares = stock.seasons, stock.seasons.m_shares
    _table(stock, shares, seasons.count, "seasons.m_shares")
    for when, row in shares.items() if isinstance(shares, dict) else [("every year", shares)]:
        cause = f"the shares of M for {when} sum to {sum(row):.7g}, not 1"
        require(abs(sum(row) - 1) <= 1.001e-6, "seasons.m_shares", cause, year=when)
    for key in ("growth", "recruitment", "mmb"):
        _season(stock, getattr(seasons, key), f"seasons.{key}")
    for season in seasons.instantaneous:
        _season(stock, season, "seasons.instantaneous")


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
        _known(fleet.within, "fleet", stock.fleets, f"fleets.{name}.within")
        for sex in stock.sex:
            place = f"fleets.{name}.selectivity"
            require(fleet.curve_key("selectivity", sex), place, f"there is no curve for {sex}s")
        for kind in CURVE_KINDS:
            for key, curve in getattr(fleet, kind).items():
                place = f"fleets.{name}.{kind}"
                _known(key, "sex", ["both", *stock.sex], place)
                _curve(stock, curve, place if key == "both" else f"{place}.{key}")
    for name in stock.fleets:
        _no_loop(stock, name, None, "", ())
        for kind in CURVE_KINDS:
            for sex in stock.sex:
                _no_loop(stock, name, kind, sex, ())


def _curve(stock: Structure, curve: Curve, place: str) -> None:
    _known(curve.fleet, "fleet", stock.fleets, place)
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


def _at(row: Any, field: str | None = None) -> dict[str, Any]:
    return {"rows": (row,), "field": field}


def _once(stock: Structure, rows: Sequence[Any], keys: Sequence[str], place: str) -> None:
    seen: dict[tuple[Any, ...], Any] = {}
    for row in () if stock.repeated_rows else rows:
        key = tuple(getattr(row, name, None) for name in keys)
        if key in seen:
            cause = "the row appears twice; remove one, or set repeated_rows = true to fit both"
            raise Fault(place, cause, (row, seen[key]))
        seen[key] = row


def _samples(stock: Structure, rows: Sequence[Sample], place: str, next_year: bool) -> None:
    for row in rows:
        _known(row.fleet, "fleet", stock.fleets, place, **_at(row, "fleet"))
        _known(row.sex, "sex", ["both", *stock.sex], place, **_at(row, "sex"))
        _season(stock, row.season, place, **_at(row, "season"))
        starts_next_year = next_year and (row.year, row.season) == (stock.last_year + 1, 1)
        if not starts_next_year or vars(row).get("timing"):
            _year(stock, row.year, place, **_at(row, "year"))
    _once(stock, rows, SAMPLE_KEYS, place)


def _catch(stock: Structure) -> None:
    for name, series in stock.catch.items():
        _samples(stock, series.rows, f"catch.{name}", next_year=False)
        for row in series.rows:
            if series.effort_sets_f and row.effort and not row.catch:
                known = any(
                    r.calibrates_effort and r.effort for r in series.rows if r.fleet == row.fleet
                )
                cause = "effort sets this row's F, but no row with effort has calibrates_effort"
                require(known, f"catch.{name}", cause, **_at(row, "effort"))
            if row.type == "retained" and row.catch:
                fleet = stock.fleets[row.fleet]
                keeps = any(fleet.curve_key("retention", sex) for sex in stock.sexes_of(row.sex))
                cause = f"the catch is retained, but the fleet {row.fleet!r} has no retention curve"
                require(keeps, f"catch.{name}", cause, **_at(row, "type"))


def _indices(stock: Structure) -> None:
    for name, series in stock.indices.items():
        place = f"indices.{name}"
        _samples(stock, series.rows, place, next_year=True)
        for row in series.rows:
            _known(row.extra_cv_of, "index", stock.indices, place, **_at(row, "extra_cv_of"))


def _composition(stock: Structure, composition: Composition, place: str) -> None:
    for part in composition.parts:
        require(part.rows, place, "a part has no rows")
        _samples(stock, part.rows, place, next_year=part.source == "survey")
        estimated = [name for name, index in stock.indices.items() if not index.analytic_q]
        _known(part.q_of, "index with a q parameter", estimated, f"{place}.q_of")
        for row in part.rows:
            width, at = len(row.values), _at(row, "values")
            require(width == len(part.rows[0].values), place, "the rows differ in length", **at)
            widths = {stock.classes, *(stock.sex[sex].classes for sex in stock.sexes_of(row.sex))}
            cause = f"expected {stock.classes} classes, found {width}"
            require(width in widths, place, cause, **at)
            known = stock.shell_states or row.shell == "all"
            require(known, place, "shell needs shell_states", **_at(row, "shell"))
    if len(composition.parts) > 1:
        _joined(composition, place)
    for rows in zip(*(part.by_time() for part in composition.parts), strict=True):
        total = sum(row.sample_size * sum(row.values) for row in rows)
        require(total > 0, place, "the row or its sample size is zero", **_at(rows[0]))


def _joined(composition: Composition, place: str) -> None:
    """Joined parts are paired year by year, so each needs one row for each of the same years."""
    years = [Counter(row.year for row in part.rows) for part in composition.parts]
    for part, own in zip(composition.parts, years, strict=True):
        kinds = Counter(tuple(getattr(row, key, None) for key in SAMPLE_KEYS) for row in part.rows)
        require(max(kinds.values()) == 1, place, "repeated rows cannot be paired between parts")
        for row in part.rows:
            cause = "its parts cover different years: another part has no row to join to this one"
            paired = all(other[row.year] >= own[row.year] for other in years)
            require(paired, place, cause, **_at(row, "year"))


def _growth_data(stock: Structure) -> None:
    tags = stock.tags.rows if stock.tags else ()
    for tag in tags:
        _known(tag.fleet, "fleet", stock.fleets, "tags", **_at(tag, "fleet"))
        _known(tag.sex, "sex", stock.sex, "tags", **_at(tag, "sex"))
        if tag.year != stock.last_year + 1:
            _year(stock, tag.year, "tags", **_at(tag, "year"))
        if tag.growth_year is not None:
            _year(stock, tag.growth_year, "tags", **_at(tag, "growth_year"))
        for key in ("release_class", "recapture_class"):
            cause = f"{key} runs from 1 to {stock.classes}"
            require(getattr(tag, key) <= stock.classes, "tags", cause, **_at(tag, key))
    _once(stock, tags, TAG_KEYS, "tags")
    if stock.maturity:
        require(stock.maturity_states, "maturity", "these data need maturity_states")
        for size in {(row.smallest, row.largest) for row in stock.maturity.rows}:
            own = [row for row in stock.maturity.rows if (row.smallest, row.largest) == size]
            _samples(stock, own, "maturity", next_year=True)
            inside = max(size[0], stock.size_breaks[0]) < min(size[1], stock.size_breaks[-1])
            require(inside, "maturity", "no size class is in this range", **_at(own[0], "largest"))
    if stock.increments:
        for row in stock.increments.rows:
            _known(row.sex, "sex", stock.sex, "increments", **_at(row, "sex"))
            curve = stock.sex[row.sex].growth.increment not in (None, "by_class")
            require(curve, "increments", "needs a linear or power increment")
            usable = row.cv or stock.increments.likelihood == "gamma"
            require(usable, "increments", "the CV must be above 0", **_at(row, "cv"))


def _conditions(stock: Structure, conditions: Conditions, place: str) -> None:
    for key, value in conditions:
        if key.endswith("_years") and isinstance(value, tuple):
            _years(stock, value, f"{place}.{key}")
    if year := conditions.growth_year:
        _year(stock, year, f"{place}.growth_year")


def _harvest(stock: Structure) -> None:
    harvest = stock.harvest
    _conditions(stock, harvest, "harvest")
    _conditions(stock, stock.projection, "projection")
    for fleet in harvest.directed:
        _known(fleet, "fleet", stock.fleets, "harvest.directed")
    fishes = any(fleet in stock.fishing for fleet in harvest.directed)
    require(fishes, "harvest.directed", "no directed fleet has any catch data")
    if harvest.formula:
        valid = [fleet for fleet in harvest.directed if fleet in stock.fishing]
        _known(harvest.formula.fleet, "directed fleet", valid, "harvest.formula.fleet")
    for key in ("fishing_seasons", "equilibrium_seasons"):
        for fleet, seasons in (getattr(harvest, key) or {}).items():
            _known(fleet, "fleet with catch data", stock.fishing, f"harvest.{key}")
            _season(stock, max(seasons, default=1), f"harvest.{key}.{fleet}")


def _fills(stock: Structure) -> None:
    for name, fleet in stock.fleets.items():
        if fill := fleet.fill:
            place, fished = f"fleets.{name}.fill", [year for year, _ in stock.fishing.get(name, ())]
            _years(stock, fill.years, f"{place}.years")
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
        require(row.year <= last, "specifications", cause, **_at(row, "year"))
    for one in stock.earlier_assessments.rows if stock.earlier_assessments else ():
        place, made = "earlier_assessments", one.assessment_year
        cause = f"{made} is later than this assessment, which is for {last + 1}"
        require(made <= last + 1, place, cause, **_at(one, "assessment_year"))
        cause = f"the assessment for {made} cannot have estimated {one.year}"
        require(one.year <= made, place, cause, **_at(one, "year"))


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
            _known(penalty.on, "fleet and sex", valid, place)
        else:
            valid = [*parameters, *(curves if penalty.form == "smooth" else ())]
            _known(penalty.on, "parameter", valid, place)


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
