"""Commands that sample a posterior, or give advice from one."""

from pathlib import Path
from typing import Annotated

import typer

from crabbayes.cli import options as o
from crabbayes.cli.output import finish, json_text, say
from crabbayes.errors import InputError
from crabbayes.formats.load import locate
from crabbayes.formats.netcdf import open_posterior, save
from crabbayes.inference.journal import discard
from crabbayes.inference.settings import check_settings
from crabbayes.units import conversion

app = typer.Typer()


def _free_folder(model: str, scenario: str | None) -> Path:
    """`runs/NAME`, numbered if that holds a finished run."""
    stem = locate(model).resolve().parent.name + (f"-{scenario}" if scenario else "")
    folder, number = Path("runs", stem), 1
    while (folder / "posterior.nc").exists():
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    return folder


@app.command()
def run(
    model: o.Model,
    out: Annotated[Path | None, typer.Option(metavar="RUN", help="By default, runs/MODEL.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a run in --out.")] = False,
    scenario: o.Scenario = None,
    prior: o.Priors = None,
    data: o.Data = None,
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
    """Sample the posterior, write it with a report, and print the advice."""
    from crabbayes.advice.pstar import check_advice

    stock = o.chosen_stock(model, scenario, prior, data)
    check_settings(draws, tune, chains, seed, target_accept)
    check_advice(pstar, buffer, sigma_b)
    conversion(stock.units.biomass, units)
    # The run keeps its own P*, buffer and σ_b, as the defaults of every later step.
    chosen = {"pstar": pstar, "buffer": buffer, "sigma_b": sigma_b}
    stock = stock.with_changes({"harvest": {k: v for k, v in chosen.items() if v is not None}})
    folder = out or _free_folder(model, scenario)
    if (folder / "posterior.nc").exists() and not overwrite:
        raise InputError(
            f"{folder}: holds a run already; choose another --out, or pass --overwrite"
        )
    folder.mkdir(parents=True, exist_ok=True)

    from crabbayes.advice.abc import advice_table, summarise
    from crabbayes.inference.sample import sample
    from crabbayes.report.page import write_report

    checkpoint = folder / "checkpoint"
    posterior = sample(
        stock,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        target_accept=target_accept,
        checkpoint=checkpoint,
    )
    save(posterior, folder / "posterior.nc", overwrite=overwrite)
    discard(checkpoint)
    found = summarise(posterior, units=units)
    (folder / "summary.json").write_text(json_text(found), encoding="utf-8")
    say(f"Wrote {write_report(posterior, folder, units=units)}")
    finish(found, f"{advice_table(found)}\n{_verdict(found)}", as_json, found["converged"])


def _verdict(found: dict) -> str:
    d = found["diagnostics"]
    return (
        f"{'Converged' if found['converged'] else 'NOT CONVERGED'}: R-hat {d['rhat_max']:.3f}, "
        f"bulk ESS {d['ess_bulk_min']:.0f}, tail ESS {d['ess_tail_min']:.0f}, "
        f"{d['divergences']} of {d['draws']} draws divergent, {d['seconds']:.0f} s"
    )


@app.command()
def advise(
    runs: o.Runs,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    units: o.Units = None,
    as_json: o.Json = False,
) -> None:
    """Advice for another P*, buffer or extra uncertainty. Several runs are summed as areas."""
    from crabbayes.advice.abc import advice_table, summarise

    posteriors = [open_posterior(run) for run in runs]
    found = summarise(posteriors, pstar=pstar, buffer=buffer, sigma_b=sigma_b, units=units)
    finish(found, f"{advice_table(found)}\n{_verdict(found)}", as_json, found["converged"])
