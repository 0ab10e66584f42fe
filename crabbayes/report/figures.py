"""The figures of a report, for one run or several."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from xarray import DataTree

from crabbayes.formats.netcdf import stock_of
from crabbayes.progress import progress as show_progress
from crabbayes.report import plots
from crabbayes.report.document import Block, Image, Section, Text
from crabbayes.report.files import file_names
from crabbayes.report.fitted import DRAWS, fitted
from crabbayes.report.plots.named import NothingToPlot
from crabbayes.report.plots.style import png
from crabbayes.report.second_process import hand_over

SECTIONS = {
    "ofl": "The OFL",
    "history": "The stock's history",
    "biology": "Gear and biology",
    "fits": "Fits to the data",
    "sampler": "The sampler",
}
BANDS = "Medians and 95% intervals."
THINNED = f"Medians and 95% intervals of at most {DRAWS} evenly spaced draws."
# Each plot's section and caption, and whether it needs the stock's model to be run again.
PLOTS = {
    "ofl": ("ofl", "Shading is the central 95% interval.", False),
    "buffer": ("ofl", "The buffer is measured down from the median OFL.", False),
    "mmb": ("history", BANDS, False),
    "historical": ("history", "Each earlier assessment ends in a marker.", False),
    "recruitment": ("history", BANDS, False),
    "natural_mortality": ("history", THINNED, True),
    "fishing_mortality": ("history", f"Of males, before handling mortality. {BANDS}", False),
    "control_rule": ("history", "Past years against the rule that applies now.", False),
    "kobe": ("history", "Faint dots are draws for the last year.", False),
    "selectivity": ("biology", THINNED, True),
    "retention": ("biology", THINNED, True),
    "molt": ("biology", THINNED, True),
    "growth": ("biology", THINNED, True),
    "data_coverage": ("fits", "", False),
    "catch": ("fits", f"Catch before handling mortality. {THINNED}", True),
    "indices": ("fits", f"The data's intervals include any extra CV and weight. {THINNED}", True),
    "tags": ("fits", THINNED, True),
    "compositions": ("fits", f"All years together, weighted by sample size. {THINNED}", True),
    "mean_size": ("fits", THINNED, True),
    "residuals_by_year": ("fits", "Log residuals from the mean prediction, over their SDs.", True),
    "bubbles": ("fits", "From the mean prediction, at the effective sample size.", True),
    "qq": ("fits", "", True),
    "parameters": ("sampler", "", False),
    "diagnostics": ("sampler", "", False),
    "trace": ("sampler", "The OFL, and the three parameters with the least ESS.", False),
}
ALTERED = (
    "The graph was altered in Python, in its dynamics, so fits, curves and catches cannot be "
    "worked out from the stock's description. They are left out"
)


@dataclass(frozen=True)
class Wanted:
    name: str
    section: str
    caption: str
    needs_model: bool
    draw: Callable[[Mapping[str, DataTree]], Figure]
    # The title of a figure that starts closed.
    folded: str = ""


def _wanted(named: Mapping[str, DataTree], advice: Mapping[str, Any]) -> list[Wanted]:
    """A comparison leaves out the figures that are long for each run."""
    in_units = ("mmb", "historical", "control_rule", "catch", "indices")
    options = {name: {"units": advice["units"]} for name in in_units}
    options |= {"ofl": dict(advice), "buffer": dict(advice)}
    wanted = [
        Wanted(name, *about, partial(getattr(plots, name), **options.get(name, {})))
        for name, about in PLOTS.items()
        if len(named) == 1 or name not in ("bubbles", "trace")
    ]
    return wanted + (_by_year(*named.values()) if len(named) == 1 else [])


def _by_year(posterior: DataTree) -> list[Wanted]:
    wanted = []
    for name in stock_of(posterior).compositions:
        draw, title = partial(plots.compositions, series=name), f"Size compositions by year: {name}"
        wanted.append(Wanted(f"compositions {name}", "fits", THINNED, True, draw, title))
    return wanted


def figure_sections(
    named: Mapping[str, DataTree], advice: Mapping[str, Any], progress: bool
) -> tuple[dict[str, Section], dict[str, bytes]]:
    """The sections by anchor, and each figure as a file."""
    wanted = _wanted(named, advice)
    described = {name: tree for name, tree in named.items() if not tree.attrs.get("altered")}
    drawn: list[tuple[Wanted, str, Callable[[], bytes]]] = []
    images: dict[str, Image] = {}
    with (
        ThreadPoolExecutor(1) as background,
        show_progress("Drawing the report", 2 * len(wanted), progress) as advance,
    ):
        # The model compiles while the figures that do not need it are drawn.
        ready = [background.submit(fitted, tree) for tree in described.values()]
        for one in sorted(wanted, key=lambda one: one.needs_model):
            for future in ready if one.needs_model else ():
                future.result()
            try:
                if subjects := described if one.needs_model else named:
                    figure = one.draw(subjects)
                    drawn.append((one, one.folded or figure.get_suptitle(), hand_over(png, figure)))
            except NothingToPlot:
                pass
            advance()
        advance(len(wanted) - len(drawn))
        while drawn:
            one, title, rendered = drawn.pop()
            images[one.name] = Image(title, rendered(), one.caption, bool(one.folded))
            advance()
    shown = [one for one in wanted if one.name in images]
    sections = {}
    for anchor, title in SECTIONS.items():
        blocks: list[Block] = [images[one.name] for one in shown if one.section == anchor]
        if anchor in ("biology", "fits") and len(described) < len(named):
            others = ", ".join(name for name in named if name not in described)
            blocks.insert(0, Text(f"{ALTERED} for {others}.", "note"))
        sections[anchor] = Section(anchor, title, blocks)
    stems = zip(file_names(one.name for one in shown), shown, strict=True)
    return sections, {f"figures/{stem}.png": images[one.name].png for stem, one in stems}
