"""Parameters that exist for the sake of others: their priors' arguments, and autocorrelations."""

import re
from collections.abc import Iterable, Mapping

from crabbayes.errors import unknown
from crabbayes.stock.families import FAMILIES, REAL
from crabbayes.stock.parameters import UNUSED, Parameter
from crabbayes.stock.priors import Prior
from crabbayes.stock.slots import Slot

# It vanishes at ±1, where an AR(1) process has no stationary variance to start from.
AUTOCORRELATION = Parameter(prior="Beta(2, 2, -1, 1)")
# The names of a posterior's results, series and dimensions.
_TAKEN = re.compile(
    r"chain|draw|year|sex|fleet|size_class|mmb|recruits|f|mean_numbers|ofl|ofl_retained|bmsy|msst"
    r"|mmb_projected|status|fmsy|fofl|fmsy_found|tags|increments|maturity"
    r"|recruitment\.process|(catch|index|size|effort|penalty)\..*|.*_dim"
)


def autocorrelation_name(change: str) -> str:
    return f"{change}.autocorrelation"


def hyperparameter_slots(
    parameters: Mapping[str, Parameter], structural: Iterable[str]
) -> dict[str, Slot]:
    """An entry that the stock's structure has no use for is declared by the priors that name it."""
    slots = {
        autocorrelation_name(name): Slot((-1.0, 1.0), default=AUTOCORRELATION, hyper=True)
        for name, entry in parameters.items()
        if entry.varies == "ar1"
    }
    known = {*structural, *slots}
    for name, entry in parameters.items():
        for prior in entry.priors:
            for argument, other in prior.references.items():
                if other in known:
                    continue
                if other not in parameters:
                    cause = unknown("parameter", other, sorted({*known, *parameters} - {name}))
                    raise ValueError(
                        f"parameters.{name}: its prior names an {cause} To declare a new one, "
                        "give it a prior or a value too"
                    )
                if _TAKEN.fullmatch(other):
                    raise ValueError(
                        f"parameters.{other}: a posterior has its own use for this name"
                    )
                if not (parameters[other].is_change or other.startswith(UNUSED)):
                    own = FAMILIES[prior.family].range_of(argument)
                    low, high = slots[other].limits if other in slots else REAL
                    slots[other] = Slot((max(low, own[0]), min(high, own[1])), hyper=True)
    return slots


def parents_first(parents: Mapping[str, Iterable[str]]) -> list[str]:
    """The names in their own order, except that each comes after its parents."""
    ordered: dict[str, None] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            raise ValueError(f"parameters.{name}: its prior depends on itself through {path[-1]}")
        if name in parents and name not in ordered:
            for other in parents[name]:
                visit(other, (*path, name))
            ordered[name] = None

    for name in parents:
        visit(name, ())
    return list(ordered)


def check_normalisable(prior: Prior, low: float, high: float) -> None:
    """The mass within the bounds changes with the prior's arguments, so it needs a formula."""
    if prior.measure == "per_log":
        raise ValueError(f"the arguments of a prior '/ x' must be numbers, unlike those of {prior}")
    has_formula = FAMILIES[prior.family].base and "nu" not in prior.references
    if prior.is_cut_by(low, high) and not has_formula:
        raise ValueError(
            f"{prior} cannot be cut off at [{low:g}, {high:g}] while its arguments are parameters; "
            "remove the bounds, or choose a prior such as Normal or LogNormal"
        )
