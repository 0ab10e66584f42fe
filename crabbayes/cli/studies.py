"""Commands that study a model or a run. Each keeps its result, and each fit as it ends."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.analysis import ABC, UNITS, Options, analysis
from crabbayes.errors import InputError

app = typer.Typer()

Subject = Annotated[
    str, Argument(metavar="MODEL|RUN", help="Any model, or a folder that `run` wrote.")
]
Workers = Annotated[int | None, Option(help="Local processes. By default, enough for the cores.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the fits on this Dask scheduler's workers.")
]
Chains = Annotated[int | None, Option(help="Number of chains. By default, the run's.")]
Seed = Annotated[int, Option(help="Reproduces the study.")]
Replicates = Annotated[int, Option(help="How many sets of data to simulate.")]
SEED: Options = {"seed": (Seed, 0)}
WORKERS: Options = {"workers": (Workers, None), "cluster": (Cluster, None)}
SAMPLING: Options = {
    "seed": (o.Seed, None),
    "draws": (o.Draws, None),
    "tune": (o.Tune, None),
    "chains": (Chains, None),
}


def _sensitivity_plots(study: Any) -> list[str]:
    plots = ["tornado", "ofl_densities"] * any(one["ofl"] for one in study.summary["alternatives"])
    return plots + ["power_scaling"] * bool(len(study["power_scaling"]))


def _residual_plots(study: Any) -> list[str]:
    return ["residuals"] * bool(study.details) + ["one_step_ahead"] * bool(len(study["gmacs"]))


@app.command()
@analysis(ABC, UNITS, SAMPLING, WORKERS, plots=_sensitivity_plots, resumes=True)
def sensitivity(
    run: o.Run,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME=DIST'",
            help="An alternative: a prior, or a number to fix it. {a, b} makes one for each value, "
            "and ; joins several changes into one. Repeatable.",
        ),
    ] = None,
    change: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="'KEY=VALUE'",
            help="An alternative for a key of the model file: 'indices.nmfs.weight={0.5, 2}'.",
        ),
    ] = None,
    cross: Annotated[bool, Option("--cross", help="Try every combination of them.")] = False,
    grid: Annotated[
        bool,
        Option("--grid", help="Add the usual ones: Q, M, σ_R, handling, weights, reference years."),
    ] = False,
    refit: Annotated[bool, Option(help="Sample afresh where reweighting will not do.")] = True,
    **shared: Any,
) -> Any:
    """How much the OFL depends on each prior and series, and on other assumptions."""
    return crabbayes.sensitivity(
        run, prior, changes=change, cross=cross, grid=grid, refit=refit, **shared
    )


@app.command()
@analysis(SEED, UNITS)
def prior_predictive(
    subject: Subject,
    draws: Annotated[int, Option(help="How many to take from the prior.")] = 2000,
    **shared: Any,
) -> Any:
    """MMB, the OFL and each parameter under the prior alone, beside a run's posterior."""
    return crabbayes.prior_predictive(subject, draws, **shared)


@app.command()
@analysis(SEED, plots=_residual_plots)
def residuals(
    subject: Subject,
    par: Annotated[
        Path | None, Option(metavar="FILE", help="At the values of a GMACS .par, not the mode.")
    ] = None,
    **shared: Any,
) -> Any:
    """Residuals, SDNR, Francis weights and predictive checks, for a run or at a model's mode."""
    if par and not isinstance(subject, crabbayes.Stock):
        raise InputError("a run has its own values; --par needs a MODEL")
    return crabbayes.residuals(crabbayes.evaluate(subject, par) if par else subject, **shared)


@app.command()
@analysis(UNITS, resumes=True)
def francis(
    subject: Subject,
    rounds: Annotated[int, Option(help="The most times to reweight.")] = 30,
    tolerance: Annotated[float, Option(help="Stop when no weight would change by more.")] = 0.02,
    **shared: Any,
) -> Any:
    """Reweight the size compositions by Francis's method until the weights settle."""
    return crabbayes.francis(subject, rounds=rounds, tolerance=tolerance, **shared)


@app.command()
@analysis(UNITS, SAMPLING, WORKERS, resumes=True)
def retro(
    subject: Subject,
    peels: Annotated[int, Option(help="The most years to take off.")] = 5,
    method: Annotated[str, Option(help="mode, or posterior to sample each peel.")] = "mode",
    prospective: Annotated[
        bool, Option("--prospective", help="Take the years off the start instead.")
    ] = False,
    **shared: Any,
) -> Any:
    """Fit the model without its last years, and give Mohn's rho."""
    return crabbayes.retro(subject, peels, method=method, prospective=prospective, **shared)


@app.command()
@analysis(UNITS, SAMPLING, WORKERS, resumes=True)
def hindcast(
    subject: Subject,
    peels: Annotated[int, Option(help="The most years to take off.")] = 7,
    **shared: Any,
) -> Any:
    """Sample the model without its last years, score its forecasts, and estimate σ_b."""
    return crabbayes.hindcast(subject, peels, **shared)


@app.command()
@analysis(SEED, UNITS, WORKERS, resumes=True)
def jitter(
    subject: Subject,
    starts: Annotated[int, Option(help="How many scattered starts.")] = 20,
    sd: Annotated[float, Option(help="The scatter, in SDs of each prior.")] = 0.3,
    **shared: Any,
) -> Any:
    """Look for other modes from scattered starting values."""
    return crabbayes.jitter(subject, starts, sd=sd, **shared)


def _numbers(text: str | None) -> Any:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--values {text!r}: expected numbers, as in 0.15,0.18,0.21") from None


@app.command()
@analysis(UNITS, WORKERS, resumes=True)
def profile(
    subject: Subject,
    parameter: Annotated[
        str, Argument(help="Such as m.male or 'selectivity.pot.values[1]'; or mmb, or ofl.")
    ],
    values: Annotated[str | None, Option(help="Such as 0.15,0.18,0.21.")] = None,
    points: Annotated[
        int | None, Option(help="Or this many around the mode; 9 by default.")
    ] = None,
    **shared: Any,
) -> Any:
    """The objective along one parameter, the last MMB or the OFL, by component."""
    return crabbayes.profile(subject, parameter, _numbers(values), points=points, **shared)


@app.command()
@analysis(SEED, UNITS, WORKERS, resumes=True)
def self_test(subject: Subject, replicates: Replicates = 50, **shared: Any) -> Any:
    """Whether the model recovers its mode from data that it simulated."""
    return crabbayes.self_test(subject, replicates, **shared)


@app.command()
@analysis(SEED, WORKERS, plots="calibration", resumes=True)
def calibrate(
    subject: Subject,
    replicates: Replicates = 100,
    draws: Annotated[int, Option(help="Draws per chain, for each replicate.")] = 300,
    tune: Annotated[int, Option(help="Warm-up iterations per chain.")] = 300,
    chains: o.Chains = 2,
    **shared: Any,
) -> Any:
    """Simulation-based calibration, with truths from a model's prior or a run's posterior."""
    return crabbayes.calibrate(subject, replicates, draws=draws, tune=tune, chains=chains, **shared)
