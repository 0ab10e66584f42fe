"""The projection file: the harvest rule, its reference years, and defaults for projections."""

from crabbayes.formats.gmacs.data import Data, Record
from crabbayes.formats.gmacs.stream import Stream

RECRUITMENT = {1: "resample", 2: "ricker", 3: "beverton_holt", 4: "mean"}


def read_projection(s: Stream, data: Data, projected_years: int = 0) -> tuple[Record, Record]:
    """The stock's `harvest` and `projection` tables."""

    has, end = data.version.has, data.stated_last

    def year(what: str, zero: int) -> int:
        code = s.integer(what)
        if code < -1 and has("yearly_future"):
            s.warn(f"a projection takes {what} to be {-code}, where GMACS follows each future year")
            code = -code
        return s.whole({0: zero, -1: data.first + 1}.get(code, code), what, data.first, end)

    def years(what: str, start: int = data.first, slides: bool = True) -> str:
        first, last = year(f"the first year of {what}", start), year("its last year", end)
        if last < first:
            s.fail(f"the years of {what} end before they start")
        last = max(last - data.peel, data.first) if slides else min(last, data.last)
        return f"{min(first, last)}-{last}"

    def conditions(start: int) -> Record:
        return {
            "f_years": years("mean F"),
            "m_years": years("mean M", start),
            "season_years": years("the seasons", start),
            "growth_year": max(year("the year of growth", end) - data.peel, data.first),
            "selectivity_years": years("selectivity", start),
        }

    tunes_steepness = s.flag("the switch for computing MSY")
    economic = has("mey") and s.flag("the switch for computing MEY")
    if economic:
        s.warn("maximum economic yield is not computed, so its prices and costs are skipped")
    fixed = s.integers(len(data.fleets), "the switches that hold a fleet's F fixed", 0, 1)
    if all(fixed):
        s.fail("every fleet's F is held fixed, so none is the directed fishery")
    harvest: Record = {
        "directed": [fleet for fleet, held in zip(data.fleets, fixed, strict=True) if not held],
        "reference_years": years("mean recruitment"),
    }
    # These years do not enter GMACS's reference points, which average each sex's recruits.
    years("the sex ratio")
    harvest |= conditions(end) | {
        "spr_target": s.number("the target SPR", 0.001, 0.999),
        "tier": s.choice("the tier", {3: 3, 4: 4}),
        "alpha": s.below_one("alpha"),
        "beta": s.below_one("beta"),
        "gamma": s.positive("gamma"),
        "buffer": round(1 - s.number("the ABC's share of the OFL", 0.001, 1), 12),
    }
    harvest |= _seasons(s, data, harvest)
    s.flag("the switch for a yield curve")

    last_year = end + projected_years
    if not has("main_dimensions"):
        last_year = s.integer("the last year of the projection", data.last, 9999)
    kinds = {1: False, 2: True} | ({3: None} if has("mey") else {})
    projection: Record = {
        "last_year": last_year,
        "f_relative": s.choice("the projection type", kinds),
        "f_levels": [s.number("a level of F", 0) for _ in range(s.count("the number of levels"))],
        "bycatch": s.flag("the switch for bycatch"),
        "replicates": s.integer("the replicates per draw", 0),
        "bmsy": max(s.number("the fixed B_MSY"), 0) or None,
        "mean_recruitment_years": years("the projection's mean recruitment"),
        "sex_ratio_years": years("the projection's sex ratio"),
    }
    if projection["f_relative"] is None:
        s.warn("levels of F_MSY are skipped; give them to `crabbayes project` as strategies")
        projection |= {"f_relative": True, "f_levels": []}
    if len(data.sexes) == 2:
        projection["sex_ratio"] = "mean_of_ratios"
    projection |= conditions(data.first)
    projection["recruitment"] = s.choice("the projection's recruitment", RECRUITMENT)
    if tunes_steepness and projection["recruitment"] in ("ricker", "beverton_holt"):
        s.refuse("computing MSY by tuning a stock-recruit curve")
    projection |= {
        "lag": s.integer("the years to recruitment", 0),
        "recruitment_years": years("future recruitment", slides=False),
        "mean_recruitment": s.number("the mean recruitment", 0),
        "sigma_r": s.number("the projection's sigma R", 0, 10),
        "autocorrelation": s.number("the projection's autocorrelation", -1, 1),
    }
    if (first := s.number("the first deviation")) >= -998:
        projection["first_deviation"] = first
    projection["capped_at_abc"] = (
        s.flag("the switch for the harvest rule") and not projection["f_relative"]
    )
    state_rule = s.flag("the switch for the state strategy")
    numbers = [s.number("a state parameter") for _ in range(s.count("the state parameters"))]
    projection["gmacs_state_rule"] = numbers if state_rule else None
    if economic or (has("mey") and not has("optional_prices")):
        s.row(data.classes, "the prices")
        for what in ("the days per unit of F", "the costs per day"):
            s.row(len(data.fleets), what)
        s.integer("the recruitment for MEY")
    s.integer("the most draws to project")
    s.integer("the switch for diagnostics")
    s.end()
    return harvest, projection


def _seasons(s: Stream, data: Data, harvest: Record) -> Record:
    """GMACS's OFL has a fleet fish in every season that it ever did, but its equilibrium has
    only what fished in the year of growth."""
    events = {fleet: fished for fleet in data.fleets if (fished := data.events(fleet))}
    year = harvest["growth_year"]
    ever = {fleet: sorted({season for _, season in fished}) for fleet, fished in events.items()}
    then = {
        fleet: [season for when, season in fished if when == year]
        for fleet, fished in events.items()
    }
    if harvest["tier"] == 3 and not any(then.get(fleet) for fleet in harvest["directed"]):
        s.warn(
            f"no directed fleet fished in {year}, the year of growth, so no F reaches the target"
        )
    averaged = [number for number, kind in enumerate(data.season_types, 1) if kind == 3]
    return {"fishing_seasons": ever, "equilibrium_seasons": then, "mean_curve_seasons": averaged}
