"""From a fault in a description back to the file and line that hold it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from crabbayes.formats.tables import Source
from crabbayes.formats.toml import key_lines
from crabbayes.stock import Stock
from crabbayes.stock.base import explain
from crabbayes.stock.faults import Fault


def validated(description: Mapping[str, Any]) -> Stock:
    """The stock, or else a `Fault`."""
    try:
        return Stock.model_validate(description)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(fault := first.get("ctx", {}).get("error"), Fault) and not first["loc"]:
            raise fault from None
        # Every other message starts with its place, if it has one.
        match = re.fullmatch(r"(?:([a-z_]+(?:[.\[].*?)?): )?(.*)", explain(error), re.DOTALL)
        assert match
        raise Fault(match[1] or "", match[2]) from None


class Places:
    """Where the parts of a native model were read. `layers` are the sections laid over it."""

    def __init__(self, path: Path, text: str, layers: Sequence[str] = ()) -> None:
        self.path, self.text, self.layers = path, text, layers
        # By the identity of the row, since two rows can be equal.
        self.rows: dict[int, Source] = {}
        self.tables: dict[str, tuple[Path, dict[int, Source]]] = {}

    def message(self, fault: Fault) -> str:
        if fault.place in self.tables:
            path, years = self.tables[fault.place]
            where = years[fault.year].place if fault.year in years else path
            return f"{where}: {fault}"
        if fault.rows and (source := self.rows.get(id(fault.rows[0]))):
            if fault.field is None or fault.field in source.fields:
                others = [self.rows[id(row)].place.rpartition(", ")[2] for row in fault.rows[1:]]
                column = f"{fault.field}: " if fault.field not in (None, "values") else ""
                see = "".join(f" (see {other})" for other in others)
                return f"{source.place}: {column}{fault.cause}{see}"
            # The series gave the value, or left it at its default.
            fault = Fault(f"{fault.place}.{fault.field}", fault.cause)
        line = self._line(fault)
        # The only part of a composition has no heading of its own.
        text = str(fault) if "parts" in self.text else str(fault).replace(".parts[1]", "")
        return f"{self.path}{f', line {line}' if line else ''}: {text.removeprefix(': ')}"

    def _line(self, fault: Fault) -> int | None:
        """Of the longest key that leads to the fault, in the uppermost layer that has it."""
        lines, place = key_lines(self.text), fault.place
        named = re.match(r"unknown (\w+) '([^']*)'|(\w+) cannot be ", fault.cause)
        endings = [f".{word}" for word in (named.groups() if named else ()) if word]
        # Short forms leave out a composition's parts and a curve's sex.
        forms = (place, re.sub(r"\.parts\[\d+\]|\.both\b", "", place))
        best: tuple[int, int | None] = (0, None)
        for layer in (*reversed(self.layers), ""):
            for key in (f"{form}{end}".lstrip(".") for form in forms for end in (*endings, "")):
                steps = re.findall(r"[.\[]?[^.\[]+", key)
                for count in range(len(steps), 0, -1):
                    line = lines.get(f"{layer}.{''.join(steps[:count])}".lstrip("."))
                    # A layer that has only the section, and not the key, is not at fault.
                    depth = 2 * count - (bool(layer) and count < len(steps))
                    if line and depth > best[0]:
                        best = depth, line
        return best[1]
