"""Years that are counted from the model's last, such as `"1996-last"` or `"last-4 to last"`."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, PlainSerializer, PlainValidator

from crabbayes.stock.base import OPEN_END, Spans, parse_spans

Anchored = TypeVar("Anchored", bound=BaseModel)
_END = r"(?:\d{1,4}|last(?:\s*[-–+]\s*\d{1,3}(?!\d))?)"
_SPAN = re.compile(rf"\s*({_END})\s*(?:([-–])\s*({_END})?|to\s*({_END}))?\s*")
EXPECTED = 'expected years such as "1980-1984", "1996-last" or "last-4 to last"'


class FromLast(int):
    """A year like any other in arithmetic, which remembers how far it is from the last."""

    offset: int


def from_last(offset: int, last: int = 0) -> FromLast:
    year = FromLast(last + offset)
    year.offset = offset
    return year


def _end(text: str) -> int:
    if text.isdigit():
        return int(text)
    return from_last(int(re.sub(r"last|\s", "", text).replace("–", "-") or 0))


def parse_year(given: Any) -> int:
    if isinstance(given, FromLast):
        return given
    if not re.fullmatch(_END, text := str(given).strip().removesuffix(".0")):
        raise ValueError(f'expected a year such as 2017, "last" or "last-1", not {given!r:.60}')
    return _end(text)


def parse_years(given: Any) -> Spans:
    """As `parse_spans`. Those that count from the last year mean nothing until `anchored`."""
    if not isinstance(given, str) or not re.search("last|to", given):
        return parse_spans(given)
    spans = []
    for piece in given.split(","):
        if not (match := _SPAN.fullmatch(piece)):
            raise ValueError(f"{EXPECTED}, not {given!r:.60}")
        first, last = _end(match[1]), match[3] or match[4]
        spans.append((first, _end(last) if last else OPEN_END if match[2] else first))
    return tuple(spans)


def written_year(year: int) -> int | str:
    if not isinstance(year, FromLast):
        return year
    return f"last{year.offset:+}" if year.offset else "last"


def written(spans: Spans) -> str:
    """As the model file has them, where `format_spans` gives the years that they come to."""
    pieces = []
    for span in spans:
        first, last = ("" if year == OPEN_END else str(written_year(year)) for year in span)
        dash = " to " if last and re.search("[-+]", first + last) else "-"
        pieces.append(first if first == last else first + dash + last)
    return ", ".join(pieces)


def follows(spans: Spans) -> bool:
    """Whether they take in a year that is added to the model."""
    return any(last == OPEN_END or isinstance(last, FromLast) for _, last in spans)


def counted(value: Any, last: int) -> Any:
    """A year or spans, for a model that ends in `last`. Anything else is left as it is."""
    if isinstance(value, FromLast):
        return from_last(value.offset, last)
    return tuple(counted(item, last) for item in value) if isinstance(value, tuple) else value


def anchored(part: Anchored, last: int) -> Anchored:
    return part.model_copy(update={key: counted(value, last) for key, value in part})


Year = Annotated[int, PlainValidator(parse_year), PlainSerializer(written_year)]
Years = Annotated[Spans, PlainValidator(parse_years), PlainSerializer(written)]
