"""What commands print, and how they end."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import typer

NOT_CONVERGED = 3


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(result: Any) -> str:
    return json.dumps(_plain(result), indent=2)


def say(message: str) -> None:
    print(message, file=sys.stderr)


def columns(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows as aligned text, without the wait for pandas."""
    cells = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def finish(result: Any, text: object, as_json: bool, converged: bool | None = True) -> None:
    print(json_text(result) if as_json else text)
    if converged is False:
        if as_json:
            say("Not converged: the result must not be used as advice.")
        raise typer.Exit(NOT_CONVERGED)
