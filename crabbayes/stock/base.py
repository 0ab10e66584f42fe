"""Value types shared by every part of a stock's description."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    ValidationError,
    model_validator,
)

from crabbayes.errors import unknown

Array = NDArray[Any]
Spans = tuple[tuple[int, int], ...]
OPEN_END = 9999


class Part(BaseModel):
    """An immutable piece of a description, which refuses keys that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, ser_json_inf_nan="constants"
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            fields = cls.model_fields
            for key, value in given.items():
                if key not in fields:
                    raise ValueError(unknown("key", str(key), fields))
                # pydantic would take true for the number 1.
                kind = fields[key].annotation
                if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                    raise ValueError(f"{key} cannot be {str(value).lower()}")
        return given


def parse_spans(given: Any) -> Spans:
    """Read `1998`, `"1980-1984"`, `"1976-1979, 1985-1993"` or the open-ended `"2009-"`."""
    if isinstance(given, tuple) and all(isinstance(span, tuple) for span in given):
        return given
    spans = []
    for piece in str(given).split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:([-–])\s*(\d{1,4})?)?\s*", piece)
        if not match:
            raise ValueError(f'expected a number or a range such as "1980-1984", not {given!r}')
        first = int(match[1])
        last = int(match[3]) if match[3] else OPEN_END if match[2] else first
        if last < first:
            raise ValueError(f"the range {piece.strip()!r} ends before it starts")
        spans.append((first, last))
    return tuple(spans)


def format_spans(spans: Spans) -> str:
    return ", ".join(
        str(first) if first == last else f"{first}-{'' if last == OPEN_END else last}"
        for first, last in spans
    )


def spans_of_numbers(numbers: Sequence[int] | Array) -> str:
    """Rising whole numbers as ranges."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return format_spans(tuple((int(run[0]), int(run[-1])) for run in runs))


def within(spans: Spans, numbers: Sequence[int] | Array) -> Array:
    """Which of `numbers` fall in one of the spans."""
    values = np.asarray(numbers)
    return np.any([(values >= first) & (values <= last) for first, last in spans], axis=0)


Range = Annotated[Spans, BeforeValidator(parse_spans), PlainSerializer(format_spans)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Ordinal = Annotated[int, Field(ge=1)]
# No dots: they separate the parts of a parameter's name.
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$")]
SexName = Literal["male", "female"]
# One row for all years, or a row for each.
ByYear = tuple[NonNegative, ...] | dict[int, tuple[NonNegative, ...]]


def rows_by_year(table: ByYear, years: Sequence[int] | Array) -> Array:
    """A row for each year. Years after a table's end repeat its last row."""
    if not isinstance(table, dict):
        return np.tile(np.asarray(table, float), (len(years), 1))
    last = max(table)
    return np.array([table[min(int(year), last)] for year in years], float)


_SHAPES = {"tuple_type": "a list", "dict_type": "a table", "model_type": "a table"}


def explain(error: ValidationError) -> str:
    """The first of pydantic's complaints, as `place: cause`."""
    problem = max(error.errors(), key=lambda one: len(one["loc"]))
    # Positions in lists count from 1. A number as large as a year is a key.
    steps = [
        f"[{step + 1}]" if isinstance(step, int) and step < 1000 else f".{step}"
        for step in problem["loc"]
        if not re.search(r"[\[(]|^constrained|^(str|float|int)$", str(step))
    ]
    cause = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        cause = "this is required"
    elif problem["type"] in _SHAPES:
        cause = f"expected {_SHAPES[problem['type']]}, not {problem['input']!r:.60}"
    elif problem["type"] != "value_error" and not isinstance(problem["input"], dict | list | tuple):
        cause += f", not {problem['input']!r:.60}"
    return f"{''.join(steps).lstrip('.')}: {cause}" if steps else cause
