"""One posterior or several named ones, as the plots take them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import basis_of, pooled, stock_of
from crabbayes.report.plots import style
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.summary import full_name
from crabbayes.units import conversion

Posteriors: TypeAlias = DataTree | Mapping[str, DataTree] | Sequence[DataTree]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Run:
    name: str
    posterior: DataTree
    # Its place among the runs, which sets its colour.
    number: int
    # For a legend. A run that is alone has none.
    label: str | None
    # A fraction of a year, which keeps its points clear of the other runs'.
    offset: float = 0

    @property
    def stock(self) -> Stock:
        return stock_of(self.posterior)

    def draws(self, name: str) -> Array:
        return pooled(self.posterior, name)

    def directed(self, name: str) -> Array:
        """Draws of an F that is saved by fleet, summed over the directed fleets."""
        chosen = [fleet in self.stock.harvest.directed for fleet in self.stock.fleets]
        return self.draws(name)[..., chosen].sum(axis=-1)

    def factor(self, unit: str) -> float:
        """From the stock's own biomass to `unit`."""
        return conversion(self.stock.units.biomass, unit)[0]


def legible(name: str) -> str:
    """Matplotlib leaves out of a legend whatever starts with an underscore."""
    return f" {name}" if name.startswith("_") else name


def named(posteriors: Posteriors) -> dict[str, DataTree]:
    """A list is named by its stocks and scenarios, and numbered if those repeat."""
    # A DataTree is a mapping too.
    if isinstance(posteriors, Mapping) and not isinstance(posteriors, DataTree):
        names, trees = [str(name) for name in posteriors], list(posteriors.values())
    else:
        trees = list(posteriors) if isinstance(posteriors, list | tuple) else [posteriors]
        names = [full_name(basis_of(tree)) for tree in trees]
        if len(set(names)) < len(names):
            names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    if not trees:
        raise InputError("expected at least one posterior")
    return dict(zip(names, trees, strict=True))


def runs_of(posteriors: Posteriors) -> list[Run]:
    trees = named(posteriors)
    for tree in trees.values():
        stock_of(tree)
    count = len(trees)
    return [
        Run(
            name,
            tree,
            number,
            legible(name) if count > 1 else None,
            0.7 * ((number + 0.5) / count - 0.5),
        )
        for number, (name, tree) in enumerate(trees.items())
    ]


def unit_of(runs: Sequence[Run], units: str | None) -> str:
    """The unit of biomass in which to show the runs: the first's own, by default."""
    return conversion(runs[0].stock.units.biomass, units)[1]


def size_label(runs: Sequence[Run]) -> str:
    return f"Size ({', '.join(dict.fromkeys(run.stock.units.size for run in runs))})"


def merged_notes(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once. One that is not true of all the runs names its own."""
    merged = []
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        owners = [name for name, own in notes.items() if note in own]
        merged.append(note if len(owners) == len(notes) else f"{', '.join(owners)}: {note}")
    return merged


def notes_of(runs: Sequence[Run]) -> list[str]:
    return merged_notes({run.name: caveats(run.posterior) for run in runs})


def title_of(runs: Sequence[Run], subject: str) -> str:
    if len(runs) == 1:
        return f"{subject}: {full_name(runs[0].stock)}"
    shared = len({run.stock.name for run in runs}) == 1
    return f"{subject}: {runs[0].stock.name}" if shared else subject


def conclude(
    figure: Figure, runs: Sequence[Run], subject: str, notes: Iterable[str] = ()
) -> Figure:
    """`style.finish`, with the runs' stock in the title and their caveats below."""
    return style.finish(figure, title_of(runs, subject), [*notes_of(runs), *notes])


class NothingToPlot(InputError):
    """The stock has nothing of the kind asked for. The report leaves such a figure out."""


def _wrapped(title: str, width: int) -> str:
    """Names have few spaces, so a line may also end at a dot or an underscore."""
    lines = re.findall(rf".{{1,{width}}}(?:$|(?<=[ ._])|(?=\[))|.{{{width}}}", title, re.MULTILINE)
    return "\n".join(line.strip() for line in lines[:4])


class Panels(Generic[Item]):
    """What each run has to draw. Runs share a panel where its title and its y label agree."""

    def __init__(self, if_empty: str = "there is nothing to plot") -> None:
        self._if_empty = if_empty
        self._items: dict[tuple[str, str], list[tuple[Run, Item]]] = {}

    def __len__(self) -> int:
        return len(self._items)

    def add(self, title: str, ylabel: str, run: Run, item: Item) -> None:
        self._items.setdefault((title, ylabel), []).append((run, item))

    def laid_out(
        self, xlabel: str, columns: int = 2, **layout: Any
    ) -> tuple[Figure, list[tuple[Axes, Run, Item]]]:
        """The figure, and every item with its labelled axes."""
        if not self._items:
            raise NothingToPlot(self._if_empty)
        if len(self) == 3:
            columns, height = (1, 1.9) if xlabel == "Year" else (3, 2.7)
            layout = {"height": height} | layout
        elif len(self) == 1:
            layout = {"height": 3.0} | layout
        figure, axes = style.panels(len(self), columns, plain=True, **layout)
        columns, placed = min(columns, len(self)), []
        same = len({ylabel for _, ylabel in self._items}) == 1
        for number, ((title, ylabel), items) in enumerate(self._items.items()):
            ax, width = axes[number], 86 // columns
            ax.set_title(_wrapped(title, width))
            if not same or number % columns == 0:
                ax.set_ylabel(ylabel)
            if number >= len(self) - columns:
                ax.set_xlabel(xlabel)
            if len(self) > 2:
                ax.locator_params(nbins=4)
            if xlabel == "Year":
                style.whole_numbers(ax)
            placed += [(ax, run, item) for run, item in items]
        return figure, placed
