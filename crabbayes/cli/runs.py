"""Commands that sample a posterior, or give advice from one."""

import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crabbayes.cli import options as o
from crabbayes.cli.output import finish_advice, json_text, say
from crabbayes.cli.run_folder import RunFolder, claim
from crabbayes.concerns import shortlist
from crabbayes.errors import InputError
from crabbayes.formats.load import is_gmacs, locate
from crabbayes.formats.netcdf import encoded, open_posterior, save_encoded
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import WriteError, write_whole
from crabbayes.inference.settings import Sampling
from crabbayes.report.second_process import hand_over, second_process
from crabbayes.stock import Stock
from crabbayes.stock.review import review
from crabbayes.units import conversion

if TYPE_CHECKING:
    from xarray import DataTree

# What the second process needs to encode the posterior and to render figures. xarray imports Dask's
# scheduler, if it is installed.
SECOND_IMPORTS = ("xarray", "h5netcdf", "h5py", "dask.distributed", "crabbayes.report.plots.style")

app = typer.Typer()


@app.command()
def run(
    model: o.Model,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="By default, runs/MODEL.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run there.")] = False,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    data: o.Data = None,
    gmacs_version: o.GmacsVersion = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = 4,
    target_accept: o.TargetAccept = None,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    units: o.Units = None,
    as_json: o.Json = False,
) -> None:
    """Sample the posterior, write it with a report, and print the advice.

    If it is stopped, the same command resumes and ends with the same draws.
    """
    from crabbayes.advice.pstar import check_advice

    stock = o.chosen_stock(model, scenario, prior, data, gmacs_version)
    settings = asdict(Sampling(draws, tune, chains, seed, target_accept))
    check_advice(pstar, buffer, sigma_b)
    conversion(stock.units.biomass, units)
    # The run keeps its own P*, buffer and σ_b, as the defaults of every later step.
    chosen = {"pstar": pstar, "buffer": buffer, "sigma_b": sigma_b}
    stock = stock.with_changes({"harvest": {k: v for k, v in chosen.items() if v is not None}})
    name = locate(model).resolve().parent.name + (f"-{scenario}" if scenario else "")
    stem = re.sub(r'[<>:"/\\|?*]', "-", name) or "model"
    out = out and user_path(out)
    with (
        claim(out, stem, [stock.to_dict(), settings], overwrite) as folder,
        second_process(*SECOND_IMPORTS),
    ):
        try:
            verified = _verified(model, stock, gmacs_version) if is_gmacs(model) else None
            advice = _run(folder, stock, settings, units, verified)
        except KeyboardInterrupt as stop:
            raise KeyboardInterrupt(_kept(folder)) from stop
        except InputError as error:
            if not (folder.is_saved or isinstance(error, WriteError)):
                raise
            raise InputError(f"{error}{_kept(folder)}") from None

    from crabbayes.advice.abc import advice_table

    finish_advice(advice, advice_table(advice), as_json)


def _verified(model: str, stock: Stock, gmacs_version: str | None) -> dict[str, Any]:
    from crabbayes.studies.checks.verification import verdict

    verified = verdict(model, gmacs_version, stock.source)
    say("\n".join(verified["notes"]))
    return verified


def _run(
    folder: RunFolder,
    stock: Stock,
    settings: dict[str, Any],
    units: str | None,
    verified: dict[str, Any] | None,
) -> dict[str, Any]:
    if folder.resumes:
        say(f"Resuming the run in {folder.path}")
    posterior = None
    if folder.is_saved:
        # If it has been damaged since, the checkpoints give it again.
        with suppress(InputError):
            posterior = open_posterior(folder.path)
    if posterior is None:
        if queries := review(stock):
            say("\n".join(shortlist(queries)))

        from crabbayes.inference.stocks.sample import sample

        posterior = sample(stock, **settings, checkpoint=folder.checkpoint)
        if verified:
            posterior.attrs["verification"] = json_text(verified)
        _save(posterior, folder)

    from crabbayes.advice.abc import with_warnings

    advice = with_warnings(posterior, folder.path, units=units)
    advice |= {"verification": verified} if verified else {}
    write_whole(folder.path / "summary.json", json_text(advice).encode())

    from crabbayes.report.page import write_report

    say(f"Wrote {write_report(posterior, folder.path, units=units)}")
    return advice


def _save(posterior: "DataTree", folder: RunFolder) -> None:
    """With its predictive checks, so that `advise` has nothing to compile, or without if they
    fail. The report needs the same fits."""
    content, checks = hand_over(encoded, posterior), {}
    try:
        from crabbayes.advice.misfit import KEPT, predictive_checks
        from crabbayes.report.fitted import fitted

        predictive_checks(posterior, fitted(posterior).series)
        checks = {KEPT: posterior.attrs[KEPT]}
    finally:
        save_encoded(content(), checks, folder.path / "posterior.nc")
        folder.mark_saved()


def _kept(folder: RunFolder) -> str:
    """What a run that has stopped early leaves, as the end of a message."""
    if folder.is_saved:
        return f". The posterior is saved in {folder.path}; the same command writes its report."
    if folder.resumes:
        return f". The same command resumes the run from {folder.checkpoint}."
    return ""


@app.command()
def advise(
    runs: o.Runs,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaBOrHindcast = None,
    units: o.Units = None,
    combined: Annotated[
        bool, typer.Option("--combined", help="Apply the control rule to the areas' summed status.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Advice for another P*, buffer or extra uncertainty. Several runs are summed as areas."""
    from crabbayes.advice.abc import advice_table, with_warnings

    posteriors = [open_posterior(run) for run in runs]
    extra = o.parse_sigma_b(sigma_b)
    advice = with_warnings(
        posteriors, pstar=pstar, buffer=buffer, sigma_b=extra, units=units, combined=combined
    )
    finish_advice(advice, advice_table(advice), as_json)
