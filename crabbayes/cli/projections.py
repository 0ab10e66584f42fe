"""Commands that look ahead from a run. Each keeps its result in the run's folder."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.output import finish, say
from crabbayes.cli.run_folder import folder_of
from crabbayes.errors import InputError

app = typer.Typer()

Strategies = Annotated[
    list[str] | None,
    Option(
        "--strategy",
        help="none, unfished, ofl, abc, state, Fmsy, F35%, F=0.2, F=0.5x, catch=500,400 or "
        "retained=500, followed by any of +rule, +abc and +state. Repeatable.",
    ),
]
Recruitment = Annotated[
    str | None, Option(metavar="FORM", help="resample, mean, ricker or beverton_holt.")
]
RecruitmentYears = Annotated[
    str | None, Option(metavar="YEARS", help="The years to resample, average or fit: 1996-2017.")
]
Lag = Annotated[int | None, Option(help="The years from MMB to its recruits.")]
SigmaR = Annotated[float | None, Option(help="The SD of log recruitment around a curve.")]
Autocorrelation = Annotated[float | None, Option(help="That of recruitment around a curve.")]
Replicates = Annotated[int | None, Option(min=1, help="Futures for each draw.")]
State = Annotated[
    str | None,
    Option(metavar="MODEL", help="Use the [state_strategy] of this TOML file or bundled model."),
]
Draws = Annotated[int | None, Option(help="Use at most this many of the run's draws.")]
Seed = Annotated[int, Option(help="Reproduces the future recruitment.")]
Save = Annotated[bool, Option(help="Keep the result in the run's folder, and in its report.")]


def _look(call: str, plot: str, run: Path, save: bool, as_json: bool, **options: Any) -> None:
    posterior = crabbayes.open(run)
    result = getattr(crabbayes, call)(posterior, **options)
    if save:
        from crabbayes.report.saved import save_study

        try:
            folder = save_study(
                folder_of(run),
                result.kind,
                result.title,
                result=result.to_dict(),
                tables={result.kind: result.table.copy().titled("Medians and 95% intervals")},
                figures={result.kind: getattr(crabbayes.plot, plot)(result)},
                notes=result.notes,
                converged=result.converged,
                posterior=posterior,
            )
            say(f"Wrote {folder}")
        except InputError as error:
            # The result is still worth having from a folder that cannot be written to.
            say(f"Warning: not saved: {error}")
    finish(result.to_dict(), result, as_json, result.converged)


@app.command()
def project(
    run: o.Run,
    strategy: Strategies = None,
    years: Annotated[int | None, Option(help="How many; 10 unless the model says.")] = None,
    last_year: Annotated[int | None, Option(help="The last year, in place of --years.")] = None,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    lag: Lag = None,
    sigma_r: SigmaR = None,
    autocorrelation: Autocorrelation = None,
    replicates: Replicates = None,
    buffer: o.Buffer = None,
    state_strategy: State = None,
    draws: Draws = None,
    seed: Seed = 1,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Project MMB, catch and the OFL under harvest strategies."""
    _look(
        "project", "projection", run, save, as_json,
        strategies=strategy or None, years=years, last_year=last_year, recruitment=recruitment,
        recruitment_years=recruitment_years, lag=lag, sigma_r=sigma_r,
        autocorrelation=autocorrelation, replicates=replicates, buffer=buffer,
        state_strategy=state_strategy, draws=draws, seed=seed, units=units,
    )  # fmt: skip


@app.command()
def decide(
    run: o.Run,
    catch: Annotated[list[float] | None, Option(help="A total catch. Repeatable.")] = None,
    pstar: Annotated[list[float] | None, Option(help="A P*, for its ABC. Repeatable.")] = None,
    sigma_b: o.SigmaB = None,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    lag: Lag = None,
    draws: Draws = None,
    seed: Seed = 1,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """A decision table: the risk of each catch or P*, and the status after it."""
    _look(
        "decision_table", "decision_table", run, save, as_json,
        catches=catch, pstars=pstar, sigma_b=sigma_b, recruitment=recruitment,
        recruitment_years=recruitment_years, lag=lag, draws=draws, seed=seed, units=units,
    )  # fmt: skip


@app.command()
def rebuild(
    run: o.Run,
    strategy: Strategies = None,
    years: Annotated[int, Option(help="How far to look.")] = 50,
    probability: Annotated[float, Option(help="The chance that counts as rebuilt.")] = 0.5,
    recruitment: Recruitment = None,
    recruitment_years: RecruitmentYears = None,
    lag: Lag = None,
    sigma_r: SigmaR = None,
    autocorrelation: Autocorrelation = None,
    replicates: Replicates = None,
    buffer: o.Buffer = None,
    state_strategy: State = None,
    draws: Draws = None,
    seed: Seed = 1,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """T_min, and the year in which each strategy rebuilds the stock to B_MSY."""
    _look(
        "rebuild", "rebuilding", run, save, as_json,
        strategies=strategy or None, years=years, probability=probability, recruitment=recruitment,
        recruitment_years=recruitment_years, lag=lag, sigma_r=sigma_r,
        autocorrelation=autocorrelation, replicates=replicates, buffer=buffer,
        state_strategy=state_strategy, draws=draws, seed=seed, units=units,
    )  # fmt: skip


@app.command()
def tac(
    run: o.Run,
    state_strategy: State = None,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    draws: Draws = None,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """The TAC of the state's harvest strategy, and the chance that it exceeds the ABC."""
    _look(
        "tac", "tac", run, save, as_json,
        state_strategy=state_strategy, pstar=pstar, buffer=buffer, sigma_b=sigma_b, draws=draws,
        units=units,
    )  # fmt: skip


@app.command("dynamic-b0")
def dynamic_b0(
    run: o.Run,
    draws: Draws = None,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """MMB as it would have been without fishing."""
    _look("dynamic_b0", "dynamic_b0", run, save, as_json, draws=draws, units=units)


@app.command()
def breakpoints(
    run: o.Run,
    lag: Lag = None,
    years: Annotated[str | None, Option(help="The years of recruits to fit: 1980-2016.")] = None,
    shortest: Annotated[int, Option(help="The least number of years in a regime.")] = 5,
    prior_none: Annotated[float, Option(help="The prior chance that there was no break.")] = 0.5,
    draws: Draws = 500,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """The chance of a break in productivity by year, and what it does to B_MSY and the OFL."""
    _look(
        "breakpoints", "breakpoints", run, save, as_json,
        lag=lag, years=years, shortest=shortest, prior_none=prior_none, draws=draws, units=units,
    )  # fmt: skip


@app.command("per-recruit")
def per_recruit(
    run: o.Run,
    most_f: Annotated[float | None, Option(help="The largest F; about 3 F_MSY by default.")] = None,
    steps: Annotated[int, Option(help="The steps from an F of 0 to the largest.")] = 30,
    draws: Draws = None,
    units: o.Units = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Yield and spawning biomass per recruit against F."""
    _look(
        "per_recruit", "per_recruit", run, save, as_json,
        most_f=most_f, steps=steps, draws=draws, units=units,
    )  # fmt: skip
