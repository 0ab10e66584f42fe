"""Commands that write a report of runs that exist."""

from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from crabbayes.cli import options as o
from crabbayes.cli.output import finish, say
from crabbayes.cli.run_folder import folder_of
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import open_posterior
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import writing

app = typer.Typer()
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a report in --out.")]


def _check_out(out: Path, overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; --out takes a folder")
    if (out / "posterior.nc").exists():
        raise InputError(
            f"{out}: holds a run, whose own report belongs there; choose another --out"
        )
    if (out / "report.html").exists() and not overwrite:
        raise InputError(f"{out}: holds a report; choose another --out, or pass --overwrite")


def _make(folder: Path) -> None:
    """Before the drawing, so that a folder that cannot be made costs no wait."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)


@app.command()
def report(
    run: o.Run,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="By default, the run's.")] = None,
    overwrite: Overwrite = False,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaBOrHindcast = None,
    units: o.Units = None,
    as_json: o.Json = False,
) -> None:
    """Write a run's report.html, tables and figures again, with the studies saved in it."""
    posterior, home = open_posterior(run), folder_of(run)
    folder = user_path(out) if out else home
    if folder.resolve() != home.resolve():
        _check_out(folder, overwrite)
    from crabbayes.advice.abc import advice_table, with_warnings

    advice = {"pstar": pstar, "buffer": buffer, "sigma_b": o.parse_sigma_b(sigma_b)}
    summary = with_warnings(posterior, home, units=units, **advice)
    _make(folder)
    from crabbayes.report.page import write_report

    page = write_report(posterior, folder, studies=home, progress=True, units=units, **advice)
    say(f"Wrote {page}")
    finish(summary | {"report": str(page)}, advice_table(summary), as_json, summary["converged"])


def _names(runs: list[Path]) -> list[str]:
    """As few of the last parts of the paths as tell them apart."""
    paths = [user_path(run).resolve() for run in runs]
    paths = [path.parent if path.name == "posterior.nc" else path for path in paths]
    if repeated := [run for run, path in zip(runs, paths, strict=True) if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]}: is given twice")
    for depth in count(1):
        names = ["/".join(path.parts[-depth:]) for path in paths]
        if len({*names, "ensemble"}) > len(names):
            break
    return names


def _weights(given: str | None) -> str | list[float] | None:
    if given is None or given.isalpha():
        return given
    try:
        return [float(part) for part in given.split(",")]
    except ValueError:
        raise InputError(
            f"--weights {given!r}: expected equal, stacking, or numbers such as 0.7,0.3"
        ) from None


@app.command()
def compare(
    runs: o.Runs,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="By default, runs/comparison, numbered.")
    ] = None,
    overwrite: Overwrite = False,
    weights: Annotated[
        str | None, Option(help="Of the ensemble: equal, stacking, or numbers such as 0.7,0.3.")
    ] = None,
    series: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A series to score, such as index.nmfs. Repeatable."),
    ] = None,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    units: o.Units = None,
    as_json: o.Json = False,
) -> None:
    """Compare runs in one report, with their ensemble's OFL and, if their data agree, LOO.

    Runs that each have a saved hindcast are ranked by forecast skill too.
    """
    if len(runs) < 2:
        raise InputError("compare needs two or more runs")
    named = {n: open_posterior(run) for n, run in zip(_names(runs), runs, strict=True)}
    numbered = (Path("runs", "comparison" + f"-{n}" * (n > 1)) for n in count(1))
    folder = user_path(out) if out else next(p for p in numbered if overwrite or not p.exists())
    _check_out(folder, overwrite)
    from crabbayes.report.comparison import write_comparison
    from crabbayes.studies.checks.comparison import compare

    advice: dict[str, Any] = {"pstar": pstar, "buffer": buffer, "sigma_b": sigma_b}
    study = compare(named, _weights(weights), series=series, units=units, **advice)
    _make(folder)
    page = write_comparison(named, study, folder, progress=True, **advice)
    say(f"Wrote {page}")
    finish(study.to_dict() | {"report": str(page)}, study, as_json, study.converged)
