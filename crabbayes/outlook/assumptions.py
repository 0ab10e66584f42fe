"""What a projection assumes: the caller's choices, then the stock's, then the harvest rule's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, unknown
from crabbayes.formats.load import locate
from crabbayes.formats.native import read_toml
from crabbayes.outlook.run import Run
from crabbayes.stock import Stock
from crabbayes.stock.base import format_spans
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.outlook import CURVES, Projection
from crabbayes.stock.strategy import Strategy, parse_strategy
from crabbayes.table import figure

# A table like `[state_strategy]`, or a TOML file or bundled model that has one.
StateSource = Mapping[str, Any] | str | Path
NO_STATE_STRATEGY = (
    "the run's model has no [state_strategy]; give a file or a bundled model that has one with "
    "--state-strategy"
)
_OF_CURVES = ("sigma_r", "autocorrelation", "first_deviation")
_OF_LEVELS = ("strategies", "f_levels", "f_relative", "capped_at_abc", "gmacs_state_rule")
_OF_SEXES = ("sex_ratio", "sex_ratio_years")
_UNUSED = {
    "resample": (*_OF_CURVES, *_OF_SEXES, "lag", "mean_recruitment"),
    "mean": (*_OF_CURVES, "lag"),
    **dict.fromkeys(CURVES, ("mean_recruitment",)),
}


def with_state_strategy(run: Run, source: StateSource | None) -> Run:
    if source is None:
        return run
    table: Any = source
    if not isinstance(source, Mapping):
        path = locate(source)
        table = read_toml(path).get("state_strategy") if path.suffix.lower() == ".toml" else None
        if table is None:
            raise InputError(f"{path}: there is no [state_strategy]")
    return run.with_changes({"state_strategy": None}).with_changes({"state_strategy": table})


def settled(stock: Stock, choices: Mapping[str, Any]) -> Projection:
    """The stock's `[projection]` with `choices` laid over it, and its gaps filled."""
    keys = [key for key in Projection.model_fields if key not in _OF_LEVELS]
    for key in choices:
        if key not in keys:
            raise InputError(unknown("setting", key, keys))
    given = {key: value for key, value in choices.items() if value is not None}
    own = stock.projection.recruitment
    if isinstance(form := given.get("recruitment", own), str):
        form = given["recruitment"] = form.lower().replace("-", "_")
    if form not in list(_UNUSED):
        raise InputError(unknown("recruitment", str(form), _UNUSED))
    for key in _UNUSED[form]:
        if key in given:
            raise InputError(f"{key} has no part in {form!r} recruitment")
    # The model's numbers were chosen for its own form of recruitment, or are only placeholders.
    dropped: dict[str, Any] = {}
    if _UNUSED[form] != _UNUSED[own]:
        dropped = dict.fromkeys((*_OF_CURVES, "mean_recruitment"))
        if stock.projection.sex_ratio == "mean_of_ratios" and "sex_ratio" not in given:
            dropped |= dict.fromkeys(_OF_SEXES)
    if "recruitment_years" in given:
        dropped["mean_recruitment"] = None
    settings = stock.with_changes({"projection": dropped | given}).projection
    gaps = {key: getattr(stock.harvest, key) for key in Conditions.model_fields}
    gaps["recruitment_years"] = stock.harvest.reference_years
    return settings.model_copy(update={k: getattr(settings, k) or gap for k, gap in gaps.items()})


def usual_strategies(stock: Stock) -> list[str]:
    return ["none", *["state"] * bool(stock.state_strategy), "abc", "ofl"]


def own_strategies(stock: Stock) -> tuple[list[str], list[str]]:
    """The strategies that the stock names, if any, and what has to be said about them."""
    settings, notes = stock.projection, list[str]()
    if settings.strategies or not settings.f_levels:
        return list(settings.strategies), notes
    several = len(stock.harvest.directed) > 1
    ending = "x" if settings.f_relative else " each" if several else ""
    if settings.capped_at_abc:
        ending += "+abc"
    if settings.gmacs_state_rule is not None:
        if settings.capped_at_abc and stock.state_strategy:
            ending += "+state"
            notes.append("[state_strategy] stands in for gmacs_state_rule and its numbers.")
        elif settings.capped_at_abc:
            notes.append(
                "gmacs_state_rule is not applied: GMACS keeps a state rule in its code, not in the "
                "folder. Give one with --state-strategy."
            )
        else:
            notes.append("gmacs_state_rule is not applied: as in GMACS, it needs capped_at_abc.")
    return [f"F={level:.12g}{ending}" if level else "none" for level in settings.f_levels], notes


def parse_strategies(stock: Stock, texts: str | Sequence[str]) -> list[Strategy]:
    texts = [texts] if isinstance(texts, str) else list(texts)
    if not texts:
        raise InputError("give at least one strategy")
    try:
        strategies = [parse_strategy(str(text)) for text in texts]
    except ValueError as error:
        raise InputError(str(error)) from None
    for one in strategies:
        if one.state and stock.state_strategy is None:
            raise InputError(f"the strategy {one.name!r}: {NO_STATE_STRATEGY}")
    return list({one.name: one for one in strategies}.values())


def departures(run: Run, settings: Projection) -> list[str]:
    """Notes on where the projection does not assume what the OFL does."""
    stock, harvest, notes = run.stock, run.stock.harvest, []
    last = ((stock.last_year, stock.last_year),)
    compared = {
        key: (getattr(settings, key) or last, getattr(harvest, key) or last)
        for key in Conditions.model_fields
        if key != "growth_year"
    }
    years = (one.growth_year or stock.last_year for one in (settings, harvest))
    own, assessed = (((year, year),) for year in years)
    compared["growth_year"] = own, assessed
    if settings.mean_recruitment_years and stock.seasons.recruitment < stock.seasons.mmb:
        compared["mean_recruitment_years"] = (
            settings.mean_recruitment_years,
            harvest.reference_years,
        )
    if listed := [
        f"{k} {format_spans(own)}" for k, (own, theirs) in compared.items() if own != theirs
    ]:
        notes.append(
            f"The projection has {', '.join(listed)}, unlike the harvest rule, so its first OFL "
            "may differ from the assessment's."
        )
    if not settings.bycatch:
        notes.append("Only the directed fleets fish. The OFL still allows for bycatch.")
    if harvest.formula:
        notes.append(
            "Each OFL is from [harvest.formula]. The fleets fish as the model has them, so their "
            "catch at F_OFL is not that OFL."
        )
    if settings.bmsy:
        fixed = f"{figure(settings.bmsy * run.factor)} {run.units}"
        notes.append(f"Status is against a fixed B_MSY of {fixed}; the control rule is not.")
    return notes
