"""The command that gives Tier 4 advice from one survey."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import crabbayes
from crabbayes.cli import options as o
from crabbayes.cli.analysis import Out, Save, checked_out, opened
from crabbayes.cli.output import finish_advice, say
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import basis_of, pooled
from crabbayes.formats.paths import user_path
from crabbayes.units import conversion

app = typer.Typer()
NOT_TABLES = (".toml", ".dat", ".nc")


@app.command()
def fallback(
    source: Annotated[
        str,
        Argument(metavar="MODEL_OR_TABLE", help="A table of year, index and cv, a MODEL or a RUN."),
    ],
    m: Annotated[float | None, Option("--m", help="Natural mortality, or the model's.")] = None,
    reference_years: Annotated[
        str | None, Option(metavar="YEARS", help="Of B_MSY, as in '1980-1984, 1990-1997'.")
    ] = None,
    index: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="The table's column, or the model's index. Several are joined."
        ),
    ] = None,
    cv: Annotated[str | None, Option(metavar="COLUMN", help="The column of the CV.")] = None,
    catch: Annotated[
        Path | None, Option(metavar="TABLE", help="By year, the biomass that fishing killed.")
    ] = None,
    catch_column: Annotated[str, Option(metavar="COLUMN", help="Of that table.")] = "catch",
    to_fishery: Annotated[float, Option(help="Years from the survey to the fishery.")] = 0,
    to_mating: Annotated[float, Option(help="Years from the fishery to mating.")] = 0,
    ofl_year: Annotated[int | None, Option(help="By default, the last or the model's.")] = None,
    q: Annotated[float, Option("--q", help="The share of MMB that the survey sees.")] = 1,
    zero_below: Annotated[float | None, Option(help="A zero means an index below this.")] = None,
    process_sd: Annotated[float | None, Option(help="Fix the SD of the walk's steps.")] = None,
    biomass_units: Annotated[str | None, Option(help="The table's unit; t by default.")] = None,
    gamma: Annotated[float | None, Option(help="F_MSY is this times M.")] = None,
    alpha: Annotated[float | None, Option(help="The control rule's α.")] = None,
    beta: Annotated[float | None, Option(help="The status at which the fishery closes.")] = None,
    pstar: o.Pstar = None,
    buffer: o.Buffer = None,
    sigma_b: o.SigmaB = None,
    units: o.Units = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = 4,
    target_accept: o.TargetAccept = None,
    scenario: o.Scenario = None,
    data: o.Data = None,
    gmacs_version: o.GmacsVersion = None,
    out: Out = None,
    save: Save = True,
    as_json: o.Json = False,
) -> None:
    """Tier 4 advice from one survey, smoothed by a random walk.

    That of a RUN is added to the run's report.
    """
    settings = dict(locals())
    for name in ("source", "units", "out", "save", "as_json"):
        del settings[name]
    of_a_model = {name: settings.pop(name) for name in ("scenario", "data", "gmacs_version")}
    out, path = checked_out(out, save), user_path(source)
    file = Path(str(path).partition("#")[0])
    subject: Any = path
    if file.suffix.lower() not in NOT_TABLES and file.is_file():
        if any(of_a_model.values()):
            raise InputError(f"{path}: a table takes no --scenario, --data or --gmacs-version")
        home = Path("runs", f"{file.stem}-studies")
    else:
        subject, home = opened(source, False, of_a_model)
    conversion("t", units)

    posterior = crabbayes.fallback(subject, **settings)
    study = _study(posterior, units)
    result = study.summary
    if save:
        from crabbayes.report.saved import save_study

        plots = {"Smoothed biomass": crabbayes.plot.fallback, "The OFL": crabbayes.plot.ofl}
        figures = {caption: plot(posterior, units=units) for caption, plot in plots.items()}
        run = None if isinstance(subject, Path | crabbayes.Stock) else subject
        try:
            folder = save_study(out or home, study, figures, run)
            crabbayes.save(posterior, folder / "posterior.nc")
        except InputError as error:
            say(f"Warning: not saved: {error}")
        else:
            say(f"Wrote {folder}")
            result = result | {"posterior": str(folder / "posterior.nc")}
    finish_advice(result, study.table, as_json)


def _study(posterior: Any, units: str | None) -> Any:
    from crabbayes.advice.abc import advice_table, with_warnings
    from crabbayes.advice.pstar import summary
    from crabbayes.result import Result
    from crabbayes.table import Table

    advice, basis = with_warnings(posterior, units=units), basis_of(posterior)
    factor, unit = conversion(basis.units.biomass, units)
    years, biomass = posterior["posterior"]["year"].values, factor * pooled(posterior, "biomass")
    by_year = {str(year): summary(draws) for year, draws in zip(years, biomass.T, strict=True)}
    smoothed = Table.from_dict(by_year, orient="index").rename_axis("year")
    more: dict[str, Any] = {"biomass": by_year}
    if "process_sd" in posterior["posterior"]:
        more["process_sd"] = summary(pooled(posterior, "process_sd"))
    tables = {
        "advice": advice_table(advice),
        "biomass": smoothed.titled(f"Smoothed biomass at the time of the survey ({unit})"),
    }
    notes, converged = advice["notes"], advice["converged"]
    return Result("fallback", basis.name, tables, {}, advice | more, notes, converged)
