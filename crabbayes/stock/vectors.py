"""The parameters that have an element for each year, and so grow with the model."""

from typing import Any

from crabbayes.stock.parameters import Parameter
from crabbayes.stock.slots import Labels, slots
from crabbayes.stock.structure import Structure

_BY_YEAR = (".deviations", ".female_deviations", ".logit_male")


def yearly_labels(stock: Structure) -> dict[str, Labels]:
    labels = {
        name: slot.labels or () for name, slot in slots(stock).items() if name.endswith(_BY_YEAR)
    }
    for name, change in stock.parameters.items():
        if change.varies != "block":
            labels[name] = tuple(year for span in stock.spans_of(change) for year in span)
    return labels


def year_of(label: int | str) -> int:
    return int(str(label).split()[0])


def listed_keys(parameter: Parameter) -> list[str]:
    """The keys that have an item for each element."""
    given: dict[str, Any] = {"value": parameter.value, "prior": parameter.prior}
    given["bounds"] = parameter.bounds and parameter.bounds[0]
    return [key for key, value in given.items() if isinstance(value, tuple)]


def only_starts(parameter: Parameter) -> bool:
    """Whether all that it lists is where the search starts, which cannot change the model."""
    return listed_keys(parameter) == ["value"] and any(
        prior.family != "Fixed" for prior in parameter.priors
    )


def extended_starts(stock: Structure) -> dict[str, Parameter]:
    """Lists of starting values that lack only the years added since `years_set_for`, with the
    last value repeated for those."""
    extended = {}
    for name, labels in yearly_labels(stock).items() if stock.years_set_for else ():
        given = stock.parameters.get(name)
        if given and only_starts(given) and isinstance(given.value, tuple):
            added = labels[len(given.value) :]
            if added and year_of(added[0]) > (stock.years_set_for or 0):
                value = given.value + given.value[-1:] * len(added)
                extended[name] = given.model_copy(update={"value": value})
    return extended
