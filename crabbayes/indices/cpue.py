"""CPUE standardisation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.formats.records import Records, Source, caution, load_records
from crabbayes.indices import checks
from crabbayes.indices.effects import redundancies, report_effects
from crabbayes.indices.families import Family, family_name, years_with_catch
from crabbayes.indices.fitting import (
    concluded,
    draws_of,
    generator,
    mode_of,
    parameter_table,
    sampled,
)
from crabbayes.indices.formula import Formula, Node, Term
from crabbayes.indices.regression import Regression
from crabbayes.indices.result import IndexResult, listed
from crabbayes.indices.standard import Standard, strata_of, weights_of
from crabbayes.indices.swept import Area
from crabbayes.indices.variables import Variables, computed
from crabbayes.inference.convergence import complaints
from crabbayes.inference.settings import Sampling
from crabbayes.progress import progress as show_progress
from crabbayes.stock.base import Array
from crabbayes.table import Table


def standardise(
    records: Source,
    formula: str,
    *,
    year: str,
    family: str = "negative_binomial",
    area: Area | None = None,
    compare: str | Sequence[str] = (),
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = 0,
    target_accept: float | None = None,
    progress: bool = True,
) -> IndexResult:
    """The yearly catch rate with the formula's other terms held the same, with its CV.

    >>> formula = "legals ~ year + factor(vessel) + ns(soak, df=4) + (1|captain)"
    >>> cb.indices.standardise("pots.csv", formula, year="year").table  # doctest: +SKIP

    The `family` is `negative_binomial`, `negative_binomial_1`, `lognormal`, `gamma`, `tweedie`,
    `hurdle`, `hurdle_gamma` or `hurdle_negative_binomial`. With a term such as `year:block` the
    index sums the blocks, each weighted by its `area`: a column, or a number for each block.
    The formulas in `compare` are fitted to the same records, and ranked by cross-validation.
    The index has a geometric mean of 1.
    """
    sampling, family = Sampling(draws, tune, chains, seed, target_accept), family_name(family)
    texts = [formula, *([compare] if isinstance(compare, str) else compare)]
    formulas = [Formula(text, year) for text in texts]
    response = _response(formulas)
    names = [*response.columns, *(name for one in formulas for name in one.predictors)]
    names += [area] if isinstance(area, str) else []
    notes: list[str] = []
    table = load_records(records, "the records", names, progress=progress).complete(notes)
    y = computed(response, table)
    if (y < 0).any():
        table.fail(y < 0, f"{response.text} is negative")
    table, y = years_with_catch(table, year, y, notes)
    catches = Family(family, y, table, response.text)
    # Every formula is checked before any is sampled.
    main, *others = (Candidate(one, table, catches, area, one is formulas[0]) for one in formulas)

    posterior, index, rates = main.sample(sampling, progress)
    values, regression, years = draws_of(posterior), main.regression, main.standard.years
    with show_progress("Checking the fit", show=progress):
        by_record, checked = checks.residuals(
            catches, regression.etas, posterior, table, main.years
        )
    tables = {"parameters": parameter_table(values, regression.parameters), "checks": checked}
    designs = {one.part.prefix: one.design for one in regression.parts}
    details: dict[str, pd.DataFrame] = {
        "coefficients": report_effects(posterior, designs),
        "steps": main.steps(np.median(index, axis=0), progress),
        "residuals": by_record,
    }
    if main.factors:
        details["strata"] = main.cells(rates, notes)
    notes += [*main.variables.notes(), *redundancies(regression.parts[0].design)]
    if len(years) == 1:
        caution(notes, "There is only one year, so the index is 1 and says nothing.")

    faults: list[str] = []
    if others:
        scores = {formula: checks.left_out(catches, regression.etas, values)}
        indices = {formula: np.median(index, axis=0)}
        for other in others:
            text, (fit, own, _) = other.formula.text, other.sample(sampling, progress)
            scores[text] = checks.left_out(catches, other.regression.etas, draws_of(fit))
            indices[text] = np.median(own, axis=0)
            faults += [f"In {text}: {' '.join(lines)}"] if (lines := complaints(fit)) else []
        tables["comparison"] = checks.ranking(scores, len(y))
        details["candidates"] = Table(indices, details["steps"].index).titled(
            "Each formula's index"
        )
    return concluded(
        "standardise", f"Standardised CPUE: {formula}", posterior, years, index,
        heading="Standardised index, with a geometric mean of 1", tables=tables, details=details,
        summary={"formula": formula, "family": family, "records": len(y)}, notes=notes,
        faults=faults,
    )  # fmt: skip


def _response(formulas: list[Formula]) -> Node:
    response = formulas[0].response
    if response is None or not response.columns:
        formulas[0].fail("the response names no column")
    if response.kind.startswith("log"):
        formulas[0].fail("the response is the catch, not its log; use the family lognormal")
    for other in formulas[1:]:
        if other.response != response:
            other.fail(f"only formulas for {response.text} can be compared with the first")
    return response


class Candidate:
    """One formula. Only the `main` one has to have a use for the `area`."""

    def __init__(
        self, formula: Formula, records: Records, family: Family, area: Area | None, main: bool
    ) -> None:
        self.formula, self.family, self._area, year = formula, family, area, formula.year
        if not any(year in term.variables and not term.is_random for term in formula.terms):
            if len(records.years(year.name).levels) > 1:
                formula.fail(f"it needs {year.name} as a term, and not as a random effect alone")
            formula.terms.insert(0, Term((year,)))
        self.variables = Variables(formula, records)
        self.years = self.variables.factors[year]
        self.factors = strata_of(formula.terms, year, self.variables, area is not None)
        self._areas = weights_of(
            self.variables, self.factors, area if main or self.factors else None
        )
        self.standard = self._standard(formula.terms)
        self.regression = self.standard.regression

    def _standard(self, terms: list[Term]) -> Standard:
        year = self.formula.year
        terms = list(dict.fromkeys([Term((year,)), *terms]))
        regression = Regression(self.formula, terms, self.variables, self.family)
        return Standard(regression, self.factors, self._areas)

    def sample(self, sampling: Sampling, progress: bool) -> tuple[DataTree, Array, Array]:
        """The posterior, the index by draw, and the catch rates that it sums."""
        posterior = sampled(self.regression.model, self.regression.whitened, (), sampling, progress)
        self.family.require_exact(values := draws_of(posterior))
        return posterior, *self.standard.estimate(values, generator(posterior))

    def steps(self, final: Array, progress: bool) -> Table:
        """The index as each term is added to the year. All but the last are at their modes."""
        year, effort = Term((self.formula.year,)), np.exp(self.variables.offset)
        nominal = np.divide(*(np.bincount(self.years.codes, x) for x in (self.family.y, effort)))
        columns = {"Nominal": nominal / np.exp(np.log(nominal).mean())}
        terms = [term for term in self.formula.terms if term != year]
        names = ["Year alone", *(f"+ {term.name}" for term in terms)]
        with show_progress("Adding the terms one by one", len(terms), progress) as advance:
            for count, name in enumerate(names[:-1]):
                standard = self._standard(terms[:count])
                columns[name] = standard.at(mode_of(standard.regression.model))
                advance()
        table = Table(columns | {names[-1]: final}, pd.Index(self.standard.years, name="year"))
        return table.titled("The index as each term is added")

    def cells(self, rates: Array, notes: list[str]) -> Table:
        """The catch rate of each year and stratum, and where it comes from."""
        standard, names = self.standard, " and ".join(factor.name for factor in self.factors)
        source = np.select([standard.is_gap, standard.is_empty], ["filled", "no catch"], "model")
        rows = pd.MultiIndex.from_product(
            [standard.years, standard.strata.labels], names=["year", "stratum"]
        )
        areas = np.tile(standard.areas, len(standard.years))
        if self._area is None:
            notes.append(f"No area is given, so the levels of {names} have equal weights.")
        if standard.is_gap.any():
            parts, gaps = (x.reshape(standard.shape) for x in (rates * areas, standard.is_gap))
            shares = (parts * gaps).sum(axis=1) / parts.sum(axis=1)
            mostly = listed(np.array(standard.years)[shares > 0.5])
            text = (
                f"{gaps.sum():,} of {gaps.size:,} cells of year and {names} have no record, and "
                "are filled from the other cells' year and stratum effects."
            )
            caution(notes, f"{text} They are most of the index in {mostly}." if mostly else text)
        table = Table({"area": areas, "rate": rates, "source": source}, rows)
        return table.titled("Catch rates by stratum")
