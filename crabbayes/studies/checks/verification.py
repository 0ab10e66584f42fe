"""Our numbers beside those that GMACS reported, at GMACS's own estimates."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from crabbayes.assessment import Assessment
from crabbayes.compiler.interpreter import interpreted
from crabbayes.compiler.lowering import Lowered
from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.gmacs import reported
from crabbayes.formats.gmacs.folder import Folder
from crabbayes.formats.gmacs.output import Output, written_by
from crabbayes.formats.gmacs.par import with_given
from crabbayes.formats.load import gmacs_run
from crabbayes.parameters.values import Values
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table

# In the objective and its parts, and as a share of anything else.
ABSOLUTE, RELATIVE = 0.01, 0.001
TITLES = {"bmsy": "B_MSY", "status": "status", "ofl": "OFL"}


class Verification(Result):
    """`agrees` is the verdict, `notes` says it in words, and `table` has the numbers."""

    @property
    def agrees(self) -> bool:
        return self.summary["agrees"]

    @property
    def version(self) -> str:
        return self.summary["version"]

    def __repr__(self) -> str:
        numbers = self.table.to_string(float_format="{:.6f}".format) if len(self.table) else ""
        return "\n\n".join(filter(None, [self.title, numbers, "\n".join(self.notes)]))


class Pair(NamedTuple):
    quantity: str
    gmacs: float
    crabbayes: float
    allowed: float

    @property
    def excess(self) -> float:
        """The difference, over that which is allowed."""
        return float(np.nan_to_num(abs(self.crabbayes - self.gmacs) / self.allowed, nan=np.inf))

    def __str__(self) -> str:
        return f"{self.quantity}, which is {self.gmacs:.8g} in GMACS and {self.crabbayes:.8g} here"


def verify(
    folder: str | Path, *, output: str | Path | None = None, gmacs_version: str | None = None
) -> Verification:
    """Evaluate a GMACS folder at the estimates in its `Gmacsall.out`, and compare the results.

    >>> import crabbayes as cb
    >>> cb.verify("my-model").agrees  # doctest: +SKIP
    True

    They agree if the objective and each component are within 0.01, and MMB, the reference points
    and the OFL within 0.1%. `output` names a `Gmacsall.out` that is elsewhere.
    """
    return verified(*gmacs_run(folder, output, gmacs_version))


def verdict(folder: str | Path, gmacs_version: str | None, source: str) -> dict[str, Any]:
    """What a run keeps. A folder that cannot be verified can still be sampled."""
    try:
        with warnings.catch_warnings():
            # The run has read the folder, and given these.
            warnings.simplefilter("ignore", InputWarning)
            return verify(folder, gmacs_version=gmacs_version).to_dict()
    except InputError as error:
        notes = [f"Not verified against GMACS: {error}.", f"This is the {source}."]
        return {"agrees": None, "table": [], "notes": notes}


def verified(folder: Folder, output: Output) -> Verification:
    stock = folder.stock
    notes: list[str] = []
    # A table that is missing is a fault of the file. One that does not fit is a difference.
    output.require_estimates()
    parts, changes = reported.components(stock, output), [*reported.changed_inputs(folder, output)]
    pairs: list[Pair] = []
    try:
        given = reported.estimates(stock, output)
        changes += reported.changed_parameters(stock, given)
        estimated = with_given(stock, given, output.path)
    except InputError as error:
        changes.append(str(error).removeprefix(f"{output.path}").lstrip(":, "))
    else:
        pairs = list(_pairs(estimated, output, parts, notes))
    differences = changes + [str(pair) for pair in pairs if pair.excess > 1]
    newer, writer = reported.newer_inputs(folder, output), written_by(output.path)
    if changes:
        notes.append("The output is not of these inputs: they have changed since GMACS was run.")
    if writer and writer.name != folder.version.name:
        notes.append(
            f"The output is from GMACS {writer}, and the inputs were read as {folder.version}."
        )
    if newer:
        notes += [*newer, "If the inputs were edited since, run GMACS again."]
    verdict = (
        f"crabbayes DIFFERS from {output.path.name}. The first difference: {differences[0]}."
        if differences
        else f"crabbayes agrees with {output.path.name}: the objective and its components within "
        f"{ABSOLUTE}, and the other quantities within {RELATIVE:.1%}."
    )
    rows = [(*pair[:3], pair.crabbayes - pair.gmacs, pair.excess <= 1) for pair in pairs]
    table = Table(rows, columns=["quantity", "gmacs", "crabbayes", "difference", "agrees"])
    summary = {
        "version": str(folder.version),
        "agrees": not differences,
        "first_difference": differences[0] if differences else None,
        "stale": bool(newer or changes),
    }
    notes = [verdict, f"This is the {stock.source}.", *notes]
    tables = {"table": table.set_index("quantity")}
    return Verification("verify", stock.name, tables, summary=summary, notes=notes)


def _pairs(
    stock: Stock, output: Output, parts: dict[str, float], notes: list[str]
) -> Iterator[Pair]:
    """In the order in which each follows from those before."""
    (advice, shift), writer = reported.advice(stock, output), written_by(output.path)
    if shift:
        notes.append(
            f"GMACS printed its derived quantities {shift} rows below their labels, as its mean "
            "recruitment shows. They are compared from their true rows, so the B_MSY and OFL that "
            "are labelled so in the output are other quantities."
        )
    both_in_full = [sex.mmb_share for sex in stock.sex.values()] == [1, 1]
    literal = bool(both_in_full and writer and not writer.has("negative_lambda"))
    if literal:
        advice = {}
        notes.append(
            f"GMACS {writer} takes a lambda of -1 as it stands, so its MMB is twice the second "
            "sex's less the first's. That is what is compared here, and the reference points are "
            "not. Everywhere else, crabbayes adds the two."
        )
    elif missing := [title for name, title in TITLES.items() if name not in advice]:
        notes.append(f"The output has no {' or '.join(missing)} to compare with.")
    ours = evaluated(stock, bool(advice))
    by_year = ours["mmb"] @ [-1, 2] if literal else ours["mmb"].sum(axis=1)
    theirs = reported.mmb(output)
    yearly = [
        _relative(f"MMB in {year}", theirs[year], value)
        for year, value in zip(stock.year_list, by_year, strict=True)
        if year in theirs
    ]
    # The first year that differs or else the worst, and the last.
    first = (
        [next((p for p in yearly if p.excess > 1), max(yearly, key=lambda p: p.excess))]
        if yearly
        else []
    )
    yield from dict.fromkeys(first + yearly[-1:])
    for name, value in parts.items():
        if name in ours:
            yield Pair(name, value, float(ours[name]), ABSOLUTE)
    for name, value in advice.items():
        yield _relative(TITLES.get(name, name.replace("fmsy.", "F_MSY of ")), value, ours[name])


def _relative(quantity: str, theirs: float, ours: Array) -> Pair:
    return Pair(quantity, theirs, float(ours), RELATIVE * abs(theirs) + 1e-7)


def evaluated(stock: Stock, with_advice: bool = False) -> dict[str, Array]:
    """At the stock's own values, without compiling. MMB is by year and sex."""
    free = {name: pt.as_tensor(one.value[one.free]) for name, one in stock.estimated.items()}
    assessment = Assessment(Values(stock, free))
    population = assessment.population
    mature = population.at_season(stock.seasons.mmb - 1) * population.mmb_weights[:-1]
    wanted = assessment.components | {"mmb": mature.sum(axis=(2, 3))}
    wanted["objective"] = sum(assessment.components.values())
    if with_advice:
        results = assessment.results
        wanted |= {name: results[name] for name in TITLES}
        wanted |= {f"fmsy.{fleet}": results["fmsy"][n] for n, fleet in enumerate(stock.fleets)}
    return dict(zip(wanted, interpreted(Lowered([], list(wanted.values())), []), strict=True))
