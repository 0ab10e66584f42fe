"""This assessment beside the earlier ones."""

from itertools import groupby

from matplotlib.figure import Figure

from crabbayes.report.plots import style
from crabbayes.report.plots.named import NothingToPlot, Posteriors, conclude, runs_of, unit_of
from crabbayes.units import conversion


def historical(posteriors: Posteriors, *, units: str | None = None) -> Figure:
    """The historical retrospective: MMB as each of `[earlier_assessments]` estimated it."""
    runs = runs_of(posteriors)
    unit, lines = unit_of(runs, units), {}
    for run in runs:
        if record := run.stock.earlier_assessments:
            factor = conversion(record.units or run.stock.units.biomass, unit)[0]
            for year, rows in groupby(record.rows, lambda row: row.assessment_year):
                points = tuple((row.year, factor * row.mmb) for row in rows)
                # Runs of one stock share their record, which is then drawn once.
                lines[year, points] = f"Assessment for {year}"
    if not lines:
        raise NothingToPlot("the model has no [earlier_assessments]")
    figure, (ax,) = style.panels()
    for run in runs:
        mmb = run.factor(unit) * run.draws("mmb")
        style.band(ax, run.stock.year_list, mmb, run.number, run.label or "This assessment")
    for number, ((_, points), label) in enumerate(lines.items(), len(runs)):
        look = style.line(number) | style.marker(number) | {"linewidth": 1, "markevery": [-1]}
        ax.plot(*zip(*points, strict=True), label=label, **look)
    ax.set(xlabel="Year", ylabel=f"MMB ({unit})")
    ax.set_ylim(bottom=0)
    return conclude(figure, runs, "Historical retrospective")
