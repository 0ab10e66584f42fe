"""Commands that study a model or a run. Each keeps its result, and each fit as it ends."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.output import finish, say
from crabbayes.cli.run_folder import folder_of
from crabbayes.errors import InputError
from crabbayes.formats.load import locate

if TYPE_CHECKING:
    from crabbayes.studies.study import Study

app = typer.Typer()

Subject = Annotated[
    str, Argument(metavar="MODEL|RUN", help="Any model, or a folder that `run` wrote.")
]
Out = Annotated[
    Path | None,
    Option(metavar="FOLDER", help="Where to keep it. By default the run, or runs/MODEL-studies."),
]
Save = Annotated[bool, Option(help="Keep the result and each fit, so that the study can resume.")]
Workers = Annotated[int | None, Option(help="Local processes. By default, enough for the cores.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the fits on this Dask scheduler's workers.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="'KEY=VALUE'", help="Change a key of the model file. Repeatable."),
]
Chains = Annotated[int | None, Option(help="Number of chains. By default, the run's.")]
Seed = Annotated[int, Option(help="Reproduces the study.")]
Replicates = Annotated[int, Option(help="How many sets of data to simulate.")]


class _Place:
    """What a study is of, and where it is kept."""

    def __init__(
        self,
        subject: str,
        out: Path | None,
        save: bool,
        scenario: str | None = None,
        priors: list[str] | None = None,
        changes: list[str] | None = None,
        data: Path | None = None,
        run_only: bool = False,
    ) -> None:
        out = out and out.expanduser()
        if out and not save:
            raise InputError("--out says where to save, and --no-save says not to")
        if out and out.exists() and not out.is_dir():
            raise InputError(f"{out}: is a file; --out takes a folder")
        path, self.posterior = Path(subject).expanduser(), None
        if run_only or path.suffix == ".nc" or (path / "posterior.nc").is_file():
            given = {"scenario": scenario, "prior": priors, "set": changes, "data": data}
            if used := [name for name, value in given.items() if value]:
                raise InputError(f"{subject}: a run's model is settled; --{used[0]} needs a MODEL")
            self.subject = self.posterior = crabbayes.open(path)
            folder = folder_of(path)
        else:
            self.subject = o.chosen_stock(subject, scenario, priors, data)
            if changes:
                from crabbayes.studies.alternatives import edited, parse_edit

                self.subject = edited(self.subject, [parse_edit(one, False) for one in changes])
            name = locate(subject).resolve().parent.name
            folder = Path("runs", "-".join(filter(None, [name, scenario, "studies"])))
        self.folder = (out or folder) if save else None
        self.fits = self.folder and self.folder / "studies" / "fits"

    def finish(self, study: "Study", plots: list[str], as_json: bool) -> None:
        if self.folder:
            try:
                say(f"Wrote {self._save(self.folder, study, plots)}")
            except InputError as error:
                # The result is still worth having from a folder that cannot be written to.
                say(f"Warning: not saved: {error}")
        finish(study.to_dict(), study, as_json, study.converged)

    def _save(self, parent: Path, study: "Study", plots: list[str]) -> Path:
        from crabbayes.report.files import csv_bytes, write_whole
        from crabbayes.report.saved import save_study

        folder = save_study(
            parent,
            study.kind,
            study.title,
            result=study.to_dict(),
            tables=study.tables,
            figures={name: getattr(crabbayes.plot, name)(study) for name in plots},
            notes=study.notes,
            converged=study.converged,
            posterior=self.posterior,
        )
        for name, frame in study.details.items():
            write_whole(folder / f"{name}.csv", csv_bytes(frame, study.converged))
        return folder


@app.command()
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
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    units: o.Units = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: Chains = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """How much the OFL depends on each prior and series, and on other assumptions."""
    place = _Place(str(run), out, save, run_only=True)
    study = crabbayes.sensitivity(
        place.subject, prior, changes=change, cross=cross, grid=grid, refit=refit,
        pstar=pstar, buffer=buffer, sigma_b=sigma_b, units=units,
        seed=seed, draws=draws, tune=tune, chains=chains,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    plots = ["tornado", "ofl_densities"] * any(one["ofl"] for one in study.summary["alternatives"])
    place.finish(study, plots + ["power_scaling"] * bool(len(study["power_scaling"])), as_json)


@app.command()
def prior_predictive(
    subject: Subject,
    draws: Annotated[int, Option(help="How many to take from the prior.")] = 2000,
    seed: Seed = 0,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """MMB, the OFL and each parameter under the prior alone, beside a run's posterior."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.prior_predictive(place.subject, draws, seed=seed, units=units)
    place.finish(study, ["prior_predictive"], as_json)


@app.command()
def residuals(
    subject: Subject,
    par: Annotated[
        Path | None, Option(metavar="FILE", help="At the values of a GMACS .par, not the mode.")
    ] = None,
    seed: Seed = 0,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Residuals, SDNR, Francis weights and predictive checks, for a run or at a model's mode."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    if par and place.posterior is not None:
        raise InputError(f"{subject}: a run has its own values; --par needs a MODEL")
    at = crabbayes.evaluate(place.subject, par) if par else place.subject
    study = crabbayes.residuals(at, seed=seed)
    plots = ["residuals"] * bool(study.details) + ["one_step_ahead"] * bool(len(study["gmacs"]))
    place.finish(study, plots, as_json)


@app.command()
def francis(
    subject: Subject,
    rounds: Annotated[int, Option(help="The most times to reweight.")] = 30,
    tolerance: Annotated[float, Option(help="Stop when no weight would change by more.")] = 0.02,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Reweight the size compositions by Francis's method until the weights settle."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.francis(
        place.subject, rounds=rounds, tolerance=tolerance, units=units, checkpoint=place.fits
    )
    place.finish(study, ["francis"], as_json)


@app.command()
def retro(
    subject: Subject,
    peels: Annotated[int, Option(help="The most years to take off.")] = 5,
    method: Annotated[str, Option(help="mode, or posterior to sample each peel.")] = "mode",
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: Chains = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Fit the model without its last years, and give Mohn's rho."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.retro(
        place.subject, peels, method=method, units=units,
        seed=seed, draws=draws, tune=tune, chains=chains,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    place.finish(study, ["retro"], as_json)


@app.command()
def jitter(
    subject: Subject,
    starts: Annotated[int, Option(help="How many scattered starts.")] = 20,
    sd: Annotated[float, Option(help="The scatter, in SDs of each prior.")] = 0.3,
    seed: Seed = 0,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Look for other modes from scattered starting values."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.jitter(
        place.subject, starts, sd=sd, seed=seed, units=units,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    place.finish(study, ["jitter"], as_json)


def _numbers(text: str | None) -> Any:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--values {text!r}: expected numbers, as in 0.15,0.18,0.21") from None


@app.command()
def profile(
    subject: Subject,
    parameter: Annotated[str, Argument(help="Such as m.male, or 'selectivity.pot.values[1]'.")],
    values: Annotated[str | None, Option(help="Such as 0.15,0.18,0.21.")] = None,
    points: Annotated[
        int | None, Option(help="Or this many around the mode; 9 by default.")
    ] = None,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """The objective along one parameter, by component."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.profile(
        place.subject, parameter, _numbers(values), points=points, units=units,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    place.finish(study, ["profile"], as_json)


@app.command()
def self_test(
    subject: Subject,
    replicates: Replicates = 50,
    seed: Seed = 0,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    units: o.Units = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Whether the model recovers its mode from data that it simulated."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.self_test(
        place.subject, replicates, seed=seed, units=units,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    place.finish(study, ["self_test"], as_json)


@app.command()
def calibrate(
    subject: Subject,
    replicates: Replicates = 100,
    seed: Seed = 0,
    draws: Annotated[int, Option(help="Draws per chain, for each replicate.")] = 300,
    tune: Annotated[int, Option(help="Warm-up iterations per chain.")] = 300,
    chains: o.Chains = 2,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    change: Changes = None,
    data: o.Data = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Simulation-based calibration, with truths from a model's prior or a run's posterior."""
    place = _Place(subject, out, save, scenario, prior, change, data)
    study = crabbayes.calibrate(
        place.subject, replicates, seed=seed, draws=draws, tune=tune, chains=chains,
        workers=workers, cluster=cluster, checkpoint=place.fits,
    )  # fmt: skip
    place.finish(study, ["calibration"], as_json)
