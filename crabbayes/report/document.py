"""Tables, figures and text as one HTML page that needs no other file and runs no script."""

import base64
import math
import re
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from numbers import Integral, Real
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from crabbayes import __version__
from crabbayes.errors import UNCONVERGED
from crabbayes.report.files import flat
from crabbayes.table import figure as rounded

SUBSCRIPT = re.compile(r"\b([BF])_(MSY|OFL)\b|(σ)_(b)\b")


@dataclass(frozen=True)
class Cell:
    text: str
    is_number: bool = False
    # None in a column without intervals.
    interval: str | None = None


@dataclass(frozen=True)
class Grid:
    title: str
    notes: Sequence[str]
    headings: list[Cell]
    rows: list[list[Cell]]
    # A long table starts closed.
    folded: bool


@dataclass(frozen=True)
class Image:
    title: str
    png: bytes
    caption: str = ""
    folded: bool = False

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def size(self) -> tuple[int, ...]:
        return struct.unpack(">II", self.png[16:24])


@dataclass(frozen=True)
class Text:
    text: str
    # "plain", "heading", "code", "note" or "warning".
    kind: str = "plain"


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str = ""
    is_warning: bool = False


Block = Grid | Image | Text | list[Card]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def remarks(notes: Iterable[str]) -> list[Block]:
    """Caveats, with failed convergence stressed."""
    return [Text(note, "warning" if UNCONVERGED in note else "note") for note in notes]


def number(value: Any, heading: str = "") -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    if heading.lower() in ("r-hat", "rhat"):
        return f"{value:.3f}"
    return rounded(float(value)).replace("-", "−")


def _aligned(values: pd.Series, digits: int) -> Callable[[Any], str]:
    """As many decimals throughout as give the largest number so many digits."""
    largest = values.abs().replace(math.inf, 0).max()
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0) if largest > 0 else 0
    return lambda value: "" if pd.isna(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def _column(frame: pd.DataFrame, position: int, digits: int | None) -> list[Cell]:
    name, values = frame.columns[position], frame.iloc[:, position].infer_objects()
    is_number = position > 0 and values.dtype.kind in "iuf"
    shown: Callable[[Any], str] = partial(number, heading=name)
    if digits and values.dtype.kind == "f":
        shown = _aligned(values, digits)
    if not {f"{name} lower", f"{name} upper"} <= set(frame.columns):
        return [Cell(shown(value), is_number) for value in values]
    ends = [map(shown, frame[f"{name} {end}"]) for end in ("lower", "upper")]
    return [
        Cell(shown(value), is_number, f"({lower} to {upper})" if lower != upper else "")
        for value, lower, upper in zip(values, *ends, strict=True)
    ]


def grid(table: pd.DataFrame, folded: bool = False, digits: int | None = None) -> Grid:
    """`X lower` and `X upper` join the column `X`. `digits` aligns columns of like numbers."""
    frame = flat(table)
    names = list(frame.columns)
    spreads = [name for name in names if {f"{name} lower", f"{name} upper"} <= set(names)]
    ends = {f"{name} {end}" for name in spreads for end in ("lower", "upper")}
    headings, columns = [], []
    for position, name in enumerate(names):
        if name not in ends:
            columns.append(column := _column(frame, position, digits))
            is_number = any(cell.is_number for cell in column)
            text = "" if (position, name) == (0, "name") else name
            headings.append(Cell(text, is_number, "" if name in spreads else None))
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Grid(table.attrs.get("title", ""), table.attrs.get("notes", ()), headings, rows, folded)


def _typeset(text: str) -> Markup:
    """Escaped first, so that the only markup is ours."""
    return Markup(
        SUBSCRIPT.sub(lambda m: f"{m[1] or m[3]}<sub>{m[2] or m[4]}</sub>", str(escape(text)))
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("crabbayes.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["typeset"] = _typeset
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates


def section_html(section: Section) -> str:
    return _templates().get_template("section.html").render(section=section)


def page_html(title: str, subtitle: str, sections: Sequence[Section]) -> bytes:
    page = _templates().get_template("page.html")
    text = page.render(title=title, subtitle=subtitle, sections=sections, version=__version__)
    return text.encode("utf-8", errors="replace")


def with_section(page: str, section: Section) -> str | None:
    """A page with one section replaced, if it has that section. Escaped text cannot forge one."""
    start = page.find(f'<section id="{section.anchor}">')
    end = page.find("</section>", start)
    if min(start, end) < 0:
        return None
    return page[:start] + section_html(section).strip() + page[end + len("</section>") :]
