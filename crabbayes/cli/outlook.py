"""Commands that look ahead from a run. Each keeps its result in the run's folder."""

from typing import Annotated, Any

import typer
from typer import Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.analysis import ABC, UNITS, Options, analysis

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
SexRatio = Annotated[
    str | None,
    Option(metavar="FORM", help="Splits recruits: ratio_of_means, or GMACS's mean_of_ratios."),
]
SigmaR = Annotated[float | None, Option(help="The SD of log recruitment around a curve.")]
Autocorrelation = Annotated[float | None, Option(help="That of recruitment around a curve.")]
Replicates = Annotated[int | None, Option(min=1, help="Futures for each draw.")]
State = Annotated[
    str | None,
    Option(metavar="MODEL", help="Use the [state_strategy] of this TOML file or bundled model."),
]
Draws = Annotated[int | None, Option(help="Use at most this many of the run's draws.")]
Seed = Annotated[int, Option(help="Reproduces the future recruitment.")]
DRAWS: Options = {"draws": (Draws, None), **UNITS}
RECRUITS: Options = {
    "recruitment": (Recruitment, None),
    "recruitment_years": (RecruitmentYears, None),
    "lag": (Lag, None),
    "seed": (Seed, 1),
}
FUTURES: Options = {
    **RECRUITS,
    "sex_ratio": (SexRatio, None),
    "sigma_r": (SigmaR, None),
    "autocorrelation": (Autocorrelation, None),
    "replicates": (Replicates, None),
    "buffer": (o.Buffer, None),
    "state_strategy": (State, None),
    **DRAWS,
}


@app.command()
@analysis(FUTURES, plots="projection", out=False)
def project(
    run: o.Run,
    strategy: Strategies = None,
    years: Annotated[int | None, Option(help="How many; 10 unless the model says.")] = None,
    last_year: Annotated[int | None, Option(help="The last year, in place of --years.")] = None,
    **shared: Any,
) -> Any:
    """Project MMB, catch and the OFL under harvest strategies."""
    return crabbayes.project(run, strategy or None, years=years, last_year=last_year, **shared)


@app.command()
@analysis(RECRUITS, DRAWS, plots="decision_table", out=False)
def decide(
    run: o.Run,
    catch: Annotated[list[float] | None, Option(help="A total catch. Repeatable.")] = None,
    pstar: Annotated[list[float] | None, Option(help="A P*, for its ABC. Repeatable.")] = None,
    sigma_b: o.SigmaB = None,
    **shared: Any,
) -> Any:
    """A decision table: the risk of each catch or P*, and the status after it."""
    return crabbayes.decision_table(run, catches=catch, pstars=pstar, sigma_b=sigma_b, **shared)


@app.command()
@analysis(FUTURES, plots="rebuilding", out=False)
def rebuild(
    run: o.Run,
    strategy: Strategies = None,
    years: Annotated[int, Option(help="How far to look.")] = 50,
    probability: Annotated[float, Option(help="The chance that counts as rebuilt.")] = 0.5,
    generation_time: Annotated[
        float | None, Option(help="In years, for T_max. By default it follows from the lag.")
    ] = None,
    **shared: Any,
) -> Any:
    """T_min, T_max, and the year in which each strategy rebuilds the stock to B_MSY."""
    shared["generation_time"] = generation_time
    return crabbayes.rebuild(run, strategy or None, years=years, probability=probability, **shared)


@app.command()
@analysis(ABC, DRAWS, out=False)
def tac(run: o.Run, state_strategy: State = None, **shared: Any) -> Any:
    """The TAC of the state's harvest strategy, and the chance that it exceeds the ABC."""
    return crabbayes.tac(run, state_strategy=state_strategy, **shared)


@app.command("dynamic-b0")
@analysis(DRAWS, out=False)
def dynamic_b0(run: o.Run, **shared: Any) -> Any:
    """MMB as it would have been without fishing."""
    return crabbayes.dynamic_b0(run, **shared)


@app.command()
@analysis(UNITS, out=False)
def breakpoints(
    run: o.Run,
    lag: Lag = None,
    years: Annotated[str | None, Option(help="The years of recruits to fit: 1980-2016.")] = None,
    shortest: Annotated[int, Option(help="The least number of years in a regime.")] = 5,
    prior_none: Annotated[float, Option(help="The prior chance that there was no break.")] = 0.5,
    draws: Draws = 500,
    **shared: Any,
) -> Any:
    """The chance of a break in productivity by year, and what it does to B_MSY and the OFL."""
    return crabbayes.breakpoints(
        run, lag=lag, years=years, shortest=shortest, prior_none=prior_none, draws=draws, **shared
    )


@app.command("recruitment-years")
@analysis(UNITS, out=False)
def recruitment_years(
    run: o.Run,
    years: Annotated[str | None, Option(help="The years to choose from: 1985-2019.")] = None,
    quantile: Annotated[float | None, Option(help="Keep this share of them; 0.9.")] = None,
    most_sd: Annotated[float | None, Option(help="Or keep those with at most this SD.")] = None,
    draws: Draws = 1000,
    **shared: Any,
) -> Any:
    """Choose B35%'s years by how well their recruitment is known, and give their OFL."""
    return crabbayes.recruitment_years(
        run, years=years, quantile=quantile, most_sd=most_sd, draws=draws, **shared
    )


@app.command("per-recruit")
@analysis(DRAWS, out=False)
def per_recruit(
    run: o.Run,
    most_f: Annotated[float | None, Option(help="The largest F; about 3 F_MSY by default.")] = None,
    steps: Annotated[int, Option(help="The steps from an F of 0 to the largest.")] = 30,
    **shared: Any,
) -> Any:
    """Yield and spawning biomass per recruit against F."""
    return crabbayes.per_recruit(run, most_f=most_f, steps=steps, **shared)
