"""The control file's general settings and leading parameters: recruitment and the first year."""

import math
from itertools import product

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Record
from crabbayes.formats.gmacs.ledger import Row, logged
from crabbayes.formats.gmacs.variation import Varying

INITIAL_FORMS = {0: "unfished", 1: "fished", 2: "free", 3: "scaled", 5: "zero"}


def read_settings(c: Control) -> Record:
    s, data, has = c.stream, c.data, c.data.version.has
    first = s.integer("the first year of recruitment deviations", 0, data.last) or data.first
    if first < data.first:
        s.fail(f"recruitment deviations start in {first}, before the model")
    stated = s.integer(
        "the last year of recruitment deviations", first + data.peel, data.stated_last
    )
    last = stated - data.peel
    if not has("main_dimensions"):
        _terminal_molt(c)
    settings: Record = {
        "deviations": last - first + 1,
        "phase": s.integer("the phase of recruitment deviations"),
        "sex_phase": s.integer("the phase of the sex ratio"),
        "male_share": s.number(
            "the initial sex ratio", *((1e-9, 1 - 1e-9) if data.sexes[1:] else ())
        ),
        "initial": s.choice("the initial condition", INITIAL_FORMS),
        "reference_class": s.integer("the reference size class", 0),
        "male_mmb_share": s.number("the male share of mature biomass", -1, 1),
    }
    curve = s.choice("the stock-recruit relationship", {0: "none", 1: "beverton_holt"})
    s.flag("the switch for averaging the sex ratio")
    settings["equilibrium_years"] = s.integer("the years to reach equilibrium", 3, 100_000)
    c.variation.walk_phase = s.integer("the phase of deviations")
    settings["ramp"] = [s.integer("a year of the bias correction") for _ in range(4)]
    sizes = "gamma"
    if has("recruit_size_switch"):
        sizes = s.choice("the recruits' size distribution", {0: "gamma", 1: "gamma_density"})
    if has("main_dimensions"):
        _terminal_molt(c)
    copies = has("growth_copy_switch") and s.flag("the switch that copies male growth to females")
    settings["copies_growth"] = copies
    years = f"{first}-{last}"
    c.out["recruitment"] = {"deviation_years": years, "sizes": sizes, "stock_recruit": curve}
    if len(data.sexes) == 2 and has("process_of_total") and not has("process_of_mean"):
        c.out["recruitment"]["process_of"] = "total"
    return settings


def _terminal_molt(c: Control) -> None:
    kinds = range(3 if c.data.version.has("maturation_before_molt") else 2)
    kind = c.stream.choice("the terminal molt switch", {kind: kind for kind in kinds})
    if kind and c.data.maturities == 1:
        c.stream.fail("a terminal molt needs two maturity states")
    c.out |= {
        "terminal_molt": bool(kind),
        "matures_by": "size_before" if kind == 2 else "size_after",
    }


def read_leading(c: Control, settings: Record) -> dict[str, Varying]:
    data = c.data
    names = ["log R0", "log initial recruitment", "log mean recruitment"]
    names += [f"the {sex} recruits' {part}" for sex in data.sexes for part in ("size", "scale")]
    names += ["log sigma R", "steepness", "autocorrelation"]
    cells = len(data.sexes) * data.maturities * data.shells * data.classes
    extra = {"fished": len(data.fleets), "free": cells, "scaled": cells - 1}
    names += [f"initial value {n + 1}" for n in range(extra.get(settings["initial"], 0))]
    rows = {name: _leading_row(c, name) for name in names}
    for name, varying in rows.items():
        if (varying.blocks or varying.link or varying.walk) and name != "log mean recruitment":
            c.stream.refuse(f"variation by year in {name}", varying.row.line)
    mean = rows["log mean recruitment"]
    c.variation.read_extras("T_pars_est", mean, "log mean recruitment")
    mean.link_rows = [logged(row) for row in mean.link_rows]
    if mean.blocks and not c.has("plain_recruitment_blocks"):
        mean.block_rows = [logged(row) for row in mean.block_rows]
    return rows


def _leading_row(c: Control, name: str) -> Varying:
    if not c.data.version.has("treatments"):
        value, lower, upper, phase, *prior = c.stream.row(7, name)
        return Varying(c.ledger.row("T_pars_est", [value, lower, upper, *prior, phase]))
    cells = c.stream.row(14, name)
    varying = c.variation.varying(c.ledger.row("T_pars_est", cells), cells[7], cells[9:])
    if varying.blocks and cells[8] == 1:
        c.stream.refuse(f"relative blocks on {name}")
    return varying


def define_recruitment(c: Control, settings: Record, rows: dict[str, Varying]) -> None:
    ledger, unfished = c.ledger, settings["initial"] == "unfished"
    mean = rows["log R0" if unfished else "log mean recruitment"]
    mean.relative = [False] * len(mean.blocks)
    c.variation.define("recruitment.log_mean", mean)
    ledger.define("recruitment.sigma", rows["log sigma R"].row, "logarithm")
    ledger.define("recruitment.autocorrelation", rows["autocorrelation"].row)
    if c.out["recruitment"]["stock_recruit"] != "none":
        c.quirks.add("stock_recruit_ignores_molt")
        ledger.define("recruitment.steepness", rows["steepness"].row)
        if unfished:
            ledger.parameters["recruitment.log_r0"] = {"mirror": "recruitment.log_mean"}
        else:
            ledger.define("recruitment.log_r0", rows["log R0"].row)
    # GMACS applies the ramp's value for the second year to every later year.
    first, later = (_ramp(c.data.first + step, *settings["ramp"]) for step in (0, 1))
    by_year = {} if first == later else {c.data.first: first}
    ledger.parameters["recruitment.bias_correction"] = {"value": later, "by_year": by_year}
    _recruit_sizes(c, rows)
    _deviations(c, settings)
    _initial(c, settings, rows)


def _ramp(year: int, start: int, full: int, last_full: int, end: int) -> float:
    if year <= start:
        return 0.0
    if year <= full:
        return (year - start) / (full - start)
    if year <= last_full:
        return 1.0
    return 1 - (year - last_full) / (end - last_full) if year <= end else 0.0


def _recruit_sizes(c: Control, rows: dict[str, Varying]) -> None:
    spread = [c.out["sex"][sex]["recruit_classes"] > 1 for sex in c.data.sexes]
    for part, name in (("size", "mean_size"), ("scale", "size_scale")):
        male = f"recruitment.male.{name}" if spread[0] else f"unused.male_recruit_{name}"
        if any(spread):
            c.ledger.define(male, rows[f"the male recruits' {part}"].row)
        if spread[1:] == [True]:
            row = rows[f"the female recruits' {part}"].row
            c.ledger.define(f"recruitment.female.{name}", row, relative_to=male)


def _deviations(c: Control, settings: Record) -> None:
    ledger, size = c.ledger, settings["deviations"]
    active = ledger.is_active(settings["phase"])
    ledger.parameters["recruitment.deviations"] = {"prior": "Process"} if active else {"value": 0}
    ledger.reserve("rec_dev_est", size, "recruitment.deviations")
    name = "recruitment.logit_male" if len(c.data.sexes) == 2 else None
    ledger.reserve("logit_rec_prop_est", size, name)
    if name and ledger.is_active(settings["sex_phase"]):
        ledger.parameters[name] = {"prior": "ZeroSumNormal(2)"}
    elif name:
        share = settings["male_share"]
        ledger.parameters[name] = {"value": math.log(share / (1 - share))}


def _initial(c: Control, settings: Record, rows: dict[str, Varying]) -> None:
    data, form = c.data, settings["initial"]
    c.out["initial"] = {"form": form}
    if form in ("unfished", "fished"):
        c.out["initial"]["years"] = settings["equilibrium_years"] - 1
        if len(data.sexes) == 2:
            c.quirks.add("equilibrium_start_halves_recruits")
    if form == "fished":
        c.stream.warn("GMACS starts a fished equilibrium with no fishing", rows["log R0"].row.line)
        c.ledger.define("initial.log_recruitment", rows["log initial recruitment"].row)
    if form not in ("free", "scaled"):
        return
    cells = [varying.row for name, varying in rows.items() if name.startswith("initial value")]
    if form == "scaled":
        c.ledger.define("initial.log_total", rows["log initial recruitment"].row)
        reference = c.stream.whole(
            settings["reference_class"], "the reference class", 1, len(cells) + 1
        )
        cells.insert(reference - 1, Row(0, 0, 0))
    maturities = ["mature", "immature"] if data.maturities == 2 else [""]
    shells = ["new", "old"] if data.shells == 2 else [""]
    stem = "initial.log_numbers" if form == "free" else "initial.log_shares"
    for number, state in enumerate(product(data.sexes, maturities, shells)):
        name = ".".join([stem, *filter(None, state)])
        c.ledger.define(name, cells[number * data.classes : (number + 1) * data.classes])
        if form == "scaled" and "prior" in c.ledger.parameters[name]:
            c.ledger.penalise(f"{name}.ridge", "ridge", 1, on=name, free_only=True)
