"""Recruitment in the years to come: one future for each draw, which every strategy shares."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.future import year_numbers
from crabbayes.harvest.strategies import Recruits
from crabbayes.outlook.productivity import NAMES, Broods, log_response
from crabbayes.outlook.run import Run
from crabbayes.stock.base import Array, format_spans
from crabbayes.stock.outlook import CURVES, Projection
from crabbayes.table import figure
from crabbayes.tensors import Tensor


@dataclass(frozen=True)
class Futures:
    """`inputs` are by draw. `recruits` takes one draw's, as tensors."""

    settings: Projection
    inputs: dict[str, Array]
    description: str

    def recruits(self, by_year: Tensor, curve: Tensor | None = None) -> Recruits:
        if curve is None:
            return Recruits(by_year)
        form, dependence, mean_mmb = self.settings.recruitment, curve[0], curve[1]

        def response(mmb: Tensor) -> Tensor:
            return pt.exp(log_response(form, dependence, mmb / mean_mmb, pt.log))

        return Recruits(by_year, response, self.settings.lag or 1)


def _sex_shares(run: Run, settings: Projection) -> Array:
    """[draw, 1, sex]."""
    years = year_numbers(run.stock, settings.sex_ratio_years or settings.recruitment_years)
    recruits = run.saved["recruits"][:, years]
    if settings.sex_ratio == "mean_of_ratios":
        recruits = recruits / recruits.sum(axis=2, keepdims=True)
    means = recruits.mean(axis=1, keepdims=True)
    return means / means.sum(axis=2, keepdims=True)


def _split(run: Run, settings: Projection) -> str:
    """What has to be said where the sexes do not keep their mean recruitment."""
    if settings.sex_ratio == "ratio_of_means" or len(run.stock.sex) == 1:
        return ""
    own, kept = (
        np.median(_sex_shares(run, one)[:, 0, 0])
        for one in (settings, settings.model_copy(update={"sex_ratio": "ratio_of_means"}))
    )
    return (
        f" As in GMACS, males are the mean of their yearly shares, {own:.3f}; "
        f'sex_ratio = "ratio_of_means" gives their share of all recruits, {kept:.3f}.'
    )


def _errors(first: Array, rho: Array, years: int, rng: np.random.Generator) -> Array:
    """[draw, year]: an AR(1) series whose variance settles at 1."""
    errors = [first]
    for _ in range(years - 1):
        errors.append(rho * errors[-1] + np.sqrt(1 - rho**2) * rng.standard_normal(len(first)))
    return np.stack(errors, axis=1)


def _from_curve(run: Run, settings: Projection, years: int, rng: np.random.Generator) -> Futures:
    stock, count, chosen = run.stock, len(run), settings.recruitment_years or ()
    totals = run.saved["recruits"].sum(axis=2)
    broods = Broods.of(stock, run.saved["mmb"], totals, settings.lag, chosen)
    curve = broods.draw_curve(settings.recruitment, rng)

    def given_or(given: float | None, fitted: Array) -> Array:
        return fitted if given is None else np.full(count, given)

    sigma = given_or(settings.sigma_r, curve.sigma)
    rho = given_or(settings.autocorrelation, curve.autocorrelation)
    memory = rho ** int(stock.last_year + 1 - broods.years[-1] - (settings.lag or 0))
    first = memory * curve.last_error + np.sqrt(1 - memory**2) * rng.standard_normal(count)
    errors = _errors(given_or(settings.first_deviation, first), rho, years, rng)
    # Mean recruitment is that of the fit, whatever σ the future is given.
    level = curve.level + (curve.sigma**2 - sigma**2) / 2
    totals = np.exp(level[:, None] + sigma[:, None] * errors)
    inputs = {
        "by_year": totals[:, :, None] * _sex_shares(run, settings),
        "curve": np.stack([curve.dependence, curve.mean_mmb], axis=1),
    }
    sigma_is, rho_is = (
        f"{np.median(values):.2g} ({'fitted' if given is None else 'given'})"
        for values, given in ((sigma, settings.sigma_r), (rho, settings.autocorrelation))
    )
    description = (
        f"Recruitment follows a {NAMES[settings.recruitment]} curve fitted to each draw's broods "
        f"of {broods.years[0]}-{broods.years[-1]}, with a lag of {settings.lag}, σ {sigma_is} and "
        f"autocorrelation {rho_is}.{_split(run, settings)}"
    )
    return Futures(settings, inputs, description)


def futures(run: Run, settings: Projection, years: int, seed: int) -> Futures:
    """Years are drawn in order, so a longer projection continues a shorter one."""
    rng, chosen = np.random.default_rng(seed), settings.recruitment_years or ()
    if settings.recruitment in CURVES:
        return _from_curve(run, settings, years, rng)
    past = run.saved["recruits"][:, year_numbers(run.stock, chosen)]
    if settings.recruitment == "resample":
        picks = (rng.random((years, len(run))).T * past.shape[1]).astype(int)
        by_year = np.take_along_axis(past, picks[:, :, None], axis=1)
        description = f"Recruitment is resampled from {format_spans(chosen)}."
        return Futures(settings, {"by_year": by_year}, description)
    total, source = past.sum(axis=2).mean(axis=1), f"its mean over {format_spans(chosen)}"
    if settings.mean_recruitment is not None:
        total = np.full(len(run), settings.mean_recruitment)
        source = f"{figure(settings.mean_recruitment)} a year"
    by_year = np.repeat(total[:, None, None] * _sex_shares(run, settings), years, axis=1)
    description = f"Recruitment stays at {source}.{_split(run, settings)}"
    return Futures(settings, {"by_year": by_year}, description)
