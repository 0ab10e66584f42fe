"""One posterior or several named ones, as the plots take them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import stock_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.units import conversion

Posteriors = DataTree | Mapping[str, DataTree] | Sequence[DataTree]


@dataclass(frozen=True)
class Run:
    name: str
    posterior: DataTree
    # Its place among the runs, which sets its colour.
    number: int
    # For a legend. A run that is alone has none.
    label: str | None

    @property
    def stock(self) -> Stock:
        return stock_of(self.posterior)

    def draws(self, name: str) -> Array:
        """A saved result or parameter, with the chains one after another on the first axis."""
        forecast = self.posterior["posterior_predictive"]
        values = (forecast if name in forecast else self.posterior["posterior"])[name].values
        return values.reshape(-1, *values.shape[2:])

    def factor(self, unit: str) -> float:
        """From the stock's own biomass to `unit`."""
        return conversion(self.stock.units.biomass, unit)[0]


def full_name(stock: Stock) -> str:
    return stock.name + (f" ({stock.scenario})" if stock.scenario else "")


def runs_of(posteriors: Posteriors) -> list[Run]:
    """A list is named by its stocks and scenarios, and numbered if those repeat."""
    # A DataTree is a mapping too.
    if isinstance(posteriors, Mapping) and not isinstance(posteriors, DataTree):
        names, trees = [str(name) for name in posteriors], list(posteriors.values())
    else:
        trees = list(posteriors) if isinstance(posteriors, list | tuple) else [posteriors]
        names = [full_name(stock_of(tree)) for tree in trees]
        if len(set(names)) < len(names):
            names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    if not trees:
        raise InputError("expected at least one posterior")
    for tree in trees:
        stock_of(tree)
    # Matplotlib leaves out of a legend whatever starts with an underscore.
    labels = [f" {name}" if name.startswith("_") else name for name in names]
    return [
        Run(name, tree, number, labels[number] if len(trees) > 1 else None)
        for number, (name, tree) in enumerate(zip(names, trees, strict=True))
    ]


def unit_of(runs: Sequence[Run], units: str | None) -> str:
    """The unit of biomass in which to show the runs: the first's own, by default."""
    return conversion(runs[0].stock.units.biomass, units)[1]


def notes_of(runs: Sequence[Run]) -> list[str]:
    """Every run's caveats. One that is not true of them all names its run."""
    every = [caveats(run.posterior) for run in runs]
    named = [
        note if all(note in others for others in every) else f"{run.name}: {note}"
        for run, notes in zip(runs, every, strict=True)
        for note in notes
    ]
    return list(dict.fromkeys(named))


def title_of(runs: Sequence[Run], subject: str) -> str:
    if len(runs) == 1:
        return f"{subject}: {full_name(runs[0].stock)}"
    shared = len({run.stock.name for run in runs}) == 1
    return f"{subject}: {runs[0].stock.name}" if shared else subject
