"""What crabbayes raises and warns about when the input, not the program, is at fault."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

# The words that mark a note, a table or a figure.
UNCONVERGED = "NOT CONVERGED"


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that loads, but may not mean what its author intended."""

    def __init__(self, message: str, kind: str = "input", about: str = "") -> None:
        super().__init__(message)
        self.kind, self.about = kind, about


class ConvergenceWarning(UserWarning):
    """Draws that must not be used as advice."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest valid one."""
    names = list(valid)
    lowered = {other.lower(): other for other in names}
    nearest = get_close_matches(name.lower(), lowered, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {lowered[nearest[0]]!r}?"
    listed = ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
    return f"unknown {kind} {name!r}; " + (f"choose from {listed}" if names else "there are none")


def check_count(name: str, value: Any, least: int, most: int) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= int(value) <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)
