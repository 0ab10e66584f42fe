"""Parameter values from a GMACS `.par` or `.pin` file, or from a `Gmacsall.out`."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crabbayes.errors import InputError
from crabbayes.formats.gmacs.output import Output, is_output
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.paths import user_path
from crabbayes.formats.text import read_text
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.parameters import ParEntry

# How the output's names start, from the first F on. Its earlier rows are the leading arrays'.
NAMES = {
    "log_fbar": "log_fbar", "log_fdev": "log_fdev", "log_foff": "log_foff", "log_fdov": "log_fdov",
    "rec_dev_est": "rec_dev_est", "logit_rec_prop_est": "logit_rec_prop", "log_vn": "log_vn",
    "survey_q": "survey_q", "log_add_cv": "log_add_cv",
}  # fmt: skip
LEADING, WALKS = "the leading, growth, M and selectivity rows", "par_devs"
# Half of the last decimal that the output prints, and a hair.
ROUNDING = 0.51e-8


class OtherModelError(InputError):
    """The file's labels are not this model's."""


class Given(NamedTuple):
    """An entry's numbers, as GMACS holds them."""

    entry: ParEntry
    numbers: Array
    line: int
    # From the output, for a single estimated number.
    bounds: tuple[float, ...] = ()


def with_par(stock: Stock, path: str | Path) -> Stock:
    """The stock with every parameter, fixed ones too, at the file's value."""
    if not stock.par_file:
        raise InputError(f"{path}: only a model that came from GMACS can take a .par or .pin file")
    path = user_path(path)
    given = read_estimates(stock, Output(path)) if is_output(path) else read_par(stock, path)
    return with_given(stock, given, path)


def with_given(stock: Stock, given: list[Given], path: Path) -> Stock:
    values: dict[str, Array] = {}
    for entry, numbers, line, _ in given:
        if not _is_used(stock, entry):
            continue
        elements = stock.elements[str(entry.parameter)]
        place = slice(entry.element - 1, entry.element - 1 + entry.size)
        if place.stop > elements.value.size:
            raise InputError(f"{path}, line {line}: {entry.label} no longer fits {elements.name}")
        numbers = np.exp(np.minimum(numbers, 700)) if entry.log else numbers
        # A value on a bound is printed rounded, and may be a hair outside it.
        inside = np.clip(numbers, elements.lower[place], elements.upper[place])
        if not np.allclose(inside, numbers, rtol=1e-5, atol=ROUNDING):
            cause = f"{entry.label} is outside the bounds of {elements.name}"
            raise InputError(f"{path}, line {line}: {cause}")
        values.setdefault(elements.name, elements.value.copy())[place] = inside
    for name, own in values.items():
        if stock.elements[name].priors[0].family == "ZeroSumNormal":
            own -= own.mean()
    return stock.with_values(values)


def _is_used(stock: Stock, entry: ParEntry) -> bool:
    return entry.parameter in stock.elements and bool(stock.elements[entry.parameter].value.size)


def read_par(stock: Stock, path: Path) -> list[Given]:
    stream = Stream(path)
    arrays = [(label, list(own)) for label, own in groupby(stock.par_file, lambda e: e.label)]
    labels, given = _label_lines([label for label, _ in arrays], stream), []
    for number, (label, entries) in enumerate(arrays):
        size = sum(entry.size for entry in entries)
        if number + 1 < len(labels):
            written = sum(stream.widths[n] for n in range(labels[number], labels[number + 1]))
            if written != size:
                stream.fail(f"expected {size} values for {label}, found {written}", labels[number])
        for entry in entries:
            numbers = np.array([stream.number(label) for _ in range(entry.size)])
            given.append(Given(entry, numbers, stream.line))
    if stream.remaining:
        stream.word("a value")
        stream.fail(f"{stream.remaining + 1} values are left over after the model's parameters")
    return given


def _label_lines(expected: list[str], stream: Stream) -> list[int]:
    """The lines of GMACS's labels, if the file has them. They tell another model's file apart."""
    lines = read_text(stream.path).split("\n")
    pattern = re.compile(r"\s*#\s*(\w+(?:\[\d+\])?):.*")
    # Before 2.20.32, the leading parameters were called theta.
    labels = [
        (match[1].replace("theta[", "T_pars_est["), n)
        for n, line in enumerate(lines, 1)
        if (match := pattern.fullmatch(line))
    ]
    if not labels or labels[0][0] != expected[0]:
        return []
    for (label, line), wanted in zip(labels, expected, strict=False):
        # In a file that was put together by hand, the numbers of the labels may be in disorder.
        if label != wanted and _stems(name for name, _ in labels) == _stems(expected):
            return []
        if label != wanted:
            cause = f"expected {wanted}, found {label}: is this another model's?"
            raise OtherModelError(f"{stream.path}, line {line}: {cause}")
    return [line for _, line in labels]


def _stems(labels: Iterable[str]) -> list[str]:
    return [label.partition("[")[0] for label in labels]


def _arrays(output: Output) -> Iterator[str]:
    """The array that each of the output's rows belongs to."""
    array = LEADING
    for row in output.estimates:
        name = row.name.lower()
        # The leading rows' names cannot be relied on: a size break in M shifts them.
        if array != LEADING or name.startswith("log_fbar"):
            named = (key for key, start in NAMES.items() if name.startswith(start))
            array = WALKS if "_dev_for_year" in name else next(named, WALKS)
        yield array


def read_estimates(stock: Stock, output: Output) -> list[Given]:
    def array_of(entry: ParEntry) -> str:
        array = entry.label.partition("[")[0]
        return array if array in (*NAMES, WALKS) else LEADING

    output.require_estimates()
    given, arrays = [], list(_arrays(output))
    for array, group in groupby(stock.par_file, array_of):
        rows = [row for row, own in zip(output.estimates, arrays, strict=True) if own == array]
        entries = list(group)
        # The output leaves out the deviations that stand in for a fleet without any.
        if len(rows) != sum(entry.size for entry in entries):
            entries = [entry for entry in entries if entry.parameter or array == LEADING]
            if len(rows) != (size := sum(entry.size for entry in entries)) and entries:
                raise InputError(
                    f"{output.path}: it has {len(rows)} values for {array}, but the model has "
                    f"{size}; the output is of other inputs"
                )
        for entry in entries:
            own, rows = rows[: entry.size], rows[entry.size :]
            numbers = np.array([row.value for row in own])
            # For F and recruitment, the output's bounds are not the true ones.
            bounds = own[0].bounds if array in (LEADING, "log_vn", "survey_q", "log_add_cv") else ()
            given.append(Given(entry, _unrounded(stock, entry, numbers), own[0].line, bounds))
    return given


def held(stock: Stock, entry: ParEntry) -> Array:
    """The stock's own numbers for an entry, as GMACS holds them; NaN where it has none."""
    if not _is_used(stock, entry):
        return np.full(entry.size, np.nan)
    numbers = stock.elements[str(entry.parameter)].value[entry.element - 1 :][: entry.size]
    numbers = np.pad(numbers, (0, entry.size - numbers.size), constant_values=np.nan)
    return np.log(np.maximum(numbers, 1e-300)) if entry.log else numbers


def _unrounded(stock: Stock, entry: ParEntry, printed: Array) -> Array:
    """The inputs have more digits of a fixed value than the output has."""
    own = held(stock, entry)
    return np.where(np.abs(own - printed) <= ROUNDING, own, printed)
