"""Files of earlier formats, restated so that they keep their meaning."""

from typing import Any

# Of model files, and of the stock that a posterior carries.
FORMAT = 2
Description = dict[str, Any]


def upgraded(description: Description, version: int) -> Description:
    """A stock's whole description, with any scenario applied, in the present format.

    It has not been validated yet, so whatever is malformed is left for the validator to name.
    """
    return description if version == FORMAT else _from_format_1(dict(description))


def _from_format_1(description: Description) -> Description:
    return description
