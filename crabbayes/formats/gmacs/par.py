"""Parameter values from a GMACS `.par` or `.pin` file."""

import re
from pathlib import Path

import numpy as np

from crabbayes.errors import InputError
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.paths import user_path
from crabbayes.formats.text import read_text
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements


def with_par(stock: Stock, path: str | Path) -> Stock:
    """The stock with every parameter, fixed ones too, at the file's value."""
    if not stock.par_file:
        raise InputError(f"{path}: only a model that came from GMACS can take a .par or .pin file")
    stream = Stream(user_path(path))
    labels = _label_lines(stock, stream)
    values: dict[str, Array] = {}
    for number, entry in enumerate(stock.par_file):
        if number + 1 < len(labels):
            found_count = sum(stream.widths[n] for n in range(labels[number], labels[number + 1]))
            if found_count != entry.size:
                cause = f"expected {entry.size} values for {entry.label}, found {found_count}"
                stream.fail(cause, labels[number])
        numbers = np.array(stream.row(entry.size, entry.label))
        if entry.parameter in stock.elements and stock.elements[entry.parameter].value.size:
            elements = stock.elements[entry.parameter]
            place = slice(entry.element - 1, entry.element - 1 + entry.size)
            if place.stop > elements.value.size:
                stream.fail(f"{entry.label} no longer fits {elements.name}")
            numbers = np.exp(np.minimum(numbers, 700)) if entry.log else numbers
            own = values.setdefault(elements.name, elements.value.copy())
            own[place] = _within_bounds(numbers, elements, place, entry.label, stream)
    if stream.remaining:
        stream.word("a value")
        stream.fail(f"{stream.remaining + 1} values are left over after the model's parameters")
    for name, own in values.items():
        if stock.elements[name].priors[0].family == "ZeroSumNormal":
            own -= own.mean()
    return stock.with_values(values)


def _within_bounds(
    numbers: Array, elements: Elements, place: slice, label: str, s: Stream
) -> Array:
    """A value on a bound is printed rounded, and may be a hair outside it."""
    inside = np.clip(numbers, elements.lower[place], elements.upper[place])
    if not np.allclose(inside, numbers, rtol=1e-5, atol=1e-9):
        s.fail(f"{label} is outside the bounds of {elements.name}")
    return inside


def _label_lines(stock: Stock, stream: Stream) -> list[int]:
    """The lines of GMACS's labels, if the file has them. They tell another model's file apart."""
    lines = read_text(stream.path).split("\n")
    pattern = re.compile(r"\s*#\s*(\w+(?:\[\d+\])?):\s*")
    labels = [
        (match[1], n) for n, line in enumerate(lines, 1) if (match := pattern.fullmatch(line))
    ]
    if labels and labels[0][0] == stock.par_file[0].label:
        for (label, line), entry in zip(labels, stock.par_file, strict=False):
            if label != entry.label:
                stream.fail(
                    f"expected {entry.label}, found {label}: is this another model's?", line
                )
        return [line for _, line in labels]
    return []
