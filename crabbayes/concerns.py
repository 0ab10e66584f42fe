"""Reasons to doubt a model or its advice: the `warnings` of `check`, `run` and `advise`."""

from collections.abc import Iterable, Sequence
from typing import TypedDict

# The most that are printed. JSON has them all.
MOST_SHOWN = 6


class Concern(TypedDict):
    kind: str
    # The series, fleet or parameter.
    about: str
    # What was seen, and what to try.
    text: str


def concern(kind: str, about: str, text: str) -> Concern:
    return {"kind": kind, "about": about, "text": text}


def shortlist(concerns: Sequence[Concern]) -> list[str]:
    """The first few in full, and the subjects of the rest."""
    lines = [f"Warning: {one['text']}" for one in concerns[:MOST_SHOWN]]
    if rest := concerns[MOST_SHOWN:]:
        subjects = listed(one["about"] for one in rest)
        lines.append(f"Warning: there is more about {subjects}. --json gives every warning.")
    return lines


def listed(items: Iterable[object], most: int = 6) -> str:
    """As in "a, b and c", or "a, b and 4 more"."""
    words = list(dict.fromkeys(map(str, items)))
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
