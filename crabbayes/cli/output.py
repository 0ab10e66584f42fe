"""What commands print, and how they end."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import typer

from crabbayes.plain import json_text

NOT_CONVERGED = 3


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


def finish_advice(advice: Mapping[str, Any], table: object, as_json: bool) -> None:
    """The last line says whether the draws have converged."""
    d = advice["diagnostics"]
    verdict = (
        f"{'Converged' if advice['converged'] else 'NOT CONVERGED'}: R-hat {d['rhat_max']:.3f}, "
        f"bulk ESS {d['ess_bulk_min']:.0f}, tail ESS {d['ess_tail_min']:.0f}, "
        f"{d['divergences']} of {d['draws']} draws divergent, {d['seconds']:.0f} s"
    )
    finish(advice, f"{table}\n{verdict}", as_json, advice["converged"])
