"""Files of earlier formats, restated so that they keep their meaning."""

from contextlib import suppress
from typing import Any

from crabbayes.stock.outlook import CURVES

# Of model files, and of the stock that a posterior carries.
FORMAT = 2
Description = dict[str, Any]


def upgraded(description: Description, version: int) -> Description:
    """A stock's whole description, with any scenario applied, in the present format.

    It has not been validated yet, so whatever is malformed is left for the validator to name.
    """
    return description if version == FORMAT else _from_format_1(dict(description))


def _pools_catches(series: Any) -> bool:
    """Whether a composition adds up or joins catches that can differ in their F."""
    parts = series["parts"]
    pooled = any(dict(row).get("sex") == "both" for part in parts for row in part["rows"])
    return (pooled or len(parts) > 1) and any(part.get("source") == "catch" for part in parts)


def _from_format_1(description: Description) -> Description:
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        quirks = description.get("quirks", [])
        if isinstance(quirks, list) and any(
            map(_pools_catches, description["compositions"].values())
        ):
            description["quirks"] = sorted({*quirks, "compositions_ignore_f"})
    with suppress(KeyError, TypeError):
        projection = description["projection"]
        # Only these made a projection split a total between the sexes by default.
        splits = any(key in projection for key in ("sex_ratio_years", "mean_recruitment"))
        splits |= "recruitment" in projection and projection["recruitment"] in CURVES
        if splits and "female" in description["sex"]:
            description["projection"] = {"sex_ratio": "mean_of_ratios", **projection}
    return _with_process(description)


def _with_process(description: Description) -> Description:
    """In format 1, a prior on the recruitment deviations applied on top of their process."""
    name = "recruitment.deviations"
    with suppress(AttributeError, KeyError, TypeError):
        entry = description["parameters"][name]
        entry = {"prior": entry} if isinstance(entry, str) else entry
        if entry["prior"] != "Process":
            both = {name: entry | {"with_process": True}}
            return description | {"parameters": description["parameters"] | both}
    return description
