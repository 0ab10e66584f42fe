"""What every figure shares. A plot starts with `panels` and ends with `finish`:

figure, (ax,) = panels()
band(ax, years, draws, series=0, label="base")
ax.set(xlabel="Year", ylabel="MMB (t)")
return finish(figure, "Mature male biomass", caveats(posterior))
"""

import math
import struct
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import (
    AutoLocator,
    FormatStrFormatter,
    Formatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from crabbayes.errors import UNCONVERGED
from crabbayes.stock.base import Array

# Okabe and Ito's colours, without their yellow. Series differ in their dashes too.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, INK, GREY = "#E69F00", "#56B4E9", "#1A1A1A", "#767676"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
MARKERS = ("o", "s", "^", "D", "v", "P")
# Inches, and the pixels in each of them in a notebook or the report.
WIDTH, DPI = 8.0, 130


class Plot(Figure):
    """A figure that pyplot does not hold on to, and that a notebook displays all the same."""

    # Only a grid of panels with numbers on their axes, which `finish` can space by arithmetic.
    is_plain_grid = False

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    """Drawn once, where `savefig` would draw twice."""
    canvas, dpi = figure.canvas, figure.dpi
    figure.set_dpi(DPI)
    try:
        # Fitting each letter to the pixels takes a fifth of the time, and shows little at this DPI.
        with warnings.catch_warnings(), rc_context({"text.hinting": "no_hinting"}):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            (agg := FigureCanvasAgg(figure)).draw()
        return _encoded(np.asarray(agg.buffer_rgba()))
    finally:
        figure.set_dpi(dpi)
        figure.set_canvas(canvas)


def _encoded(pixels: Array) -> bytes:
    """Pillow tries filters on every row, which takes five times as long and gains nothing here."""
    height, width, _ = pixels.shape
    per_metre = round(DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">II5B", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0))).data, 3),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def panels(
    count: int = 1,
    columns: int = 2,
    height: float | None = None,
    plain: bool = False,
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `height` is each row's; `shared` may be `sharex=True`."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    height = height or (3.8 if count == 1 else 3.2 if rows == 1 else 2.4)
    figure = Plot(figsize=(WIDTH, rows * height + 0.4), layout="constrained", facecolor="white")
    figure.is_plain_grid = plain
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes[:count]


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]


def line(series: int) -> dict[str, Any]:
    """The keywords of `plot` for one of several series."""
    return {"color": colour(series), "linestyle": DASHES[series % len(DASHES)], "linewidth": 1.6}


def marker(series: int) -> dict[str, Any]:
    return {"color": colour(series), "marker": MARKERS[series % len(MARKERS)], "markersize": 4}


def interval(draws: Array) -> Array:
    """The 2.5%, 50% and 97.5% quantiles over the first axis."""
    return np.quantile(draws, [0.025, 0.5, 0.975], axis=0)


def ribbon(
    ax: Axes,
    x: Array | Sequence[float],
    ends: Array | Sequence[Array],
    series: int = 0,
    label: str | None = None,
    steps: bool = False,
) -> None:
    """A line in its interval. `ends` has the lower end, the middle and the upper end."""
    lower, middle, upper = ends
    step = "mid" if steps else None
    ax.fill_between(x, lower, upper, color=colour(series), alpha=0.2, linewidth=0, step=step)
    ax.plot(x, middle, label=label, drawstyle="steps-mid" if steps else "default", **line(series))


def band(
    ax: Axes,
    x: Array | Sequence[float],
    draws: Array,
    series: int = 0,
    label: str | None = None,
    steps: bool = False,
) -> None:
    """The median and the 95% interval of `draws`, which has a row for each draw."""
    ribbon(ax, x, interval(draws), series, label, steps)


def whiskers(
    ax: Axes,
    x: Array | float,
    ends: Array | Sequence[Array],
    series: int = 0,
    label: str | None = None,
    **look: Any,
) -> None:
    """Points in their intervals. `ends` has the lower ends, the points and the upper ends."""
    look = marker(series) | look
    ax.vlines(x, ends[0], ends[2], color=look["color"], linewidth=1)
    ax.plot(x, ends[1], linestyle="", label=label, **look)


def density(draws: Array, grid: Array) -> Array:
    """A kernel estimate that stops at the least and the greatest draw."""
    from arviz_stats.base import array_stats

    # Far outliers would spread the estimate's own grid too thinly.
    span = grid[-1] - grid[0]
    near = draws[(draws >= grid[0] - span) & (draws <= grid[-1] + span)]
    if len(near) < 2 or np.ptp(near) <= 1e-9 * span:
        return np.zeros(len(grid))
    points, heights, _ = array_stats.kde(near)
    return np.interp(grid, points, heights, left=0, right=0) * len(near) / len(draws)


def from_zero(figure: Figure) -> None:
    for ax in figure.axes:
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.08 * ax.dataLim.y1))


def whole_numbers(ax: Axes) -> None:
    """Ticks for years, or for counts."""
    place = ax.get_subplotspec()
    count = max(10 // (place.get_gridspec().ncols if place else 1), 4)
    ax.xaxis.set_major_locator(MaxNLocator(count, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%.0f"))


def finish(
    figure: Figure,
    title: str,
    notes: Iterable[str] = (),
    converged: bool | None = None,
    legend: bool = True,
) -> Figure:
    """Add the title, one legend of everything labelled, and the notes. Call it last.

    Pass `caveats(posterior)` as `notes`. The figure is stamped if they say that the draws have not
    converged, or if `converged` is false. No text in it so far will be read as mathematics.
    """
    notes = list(dict.fromkeys(notes))
    width, height = figure.get_size_inches()
    heading = textwrap.fill(title, int(width * 10), max_lines=2, placeholder="…")
    figure.suptitle(heading, x=0.01, ha="left", fontsize=11, fontweight="bold")
    key_height = _legend(figure) if legend else 0
    lines = [text for note in notes for text in textwrap.wrap(note, int(width * 17))]
    foot = 0.125 * len(lines) + 0.06 if lines else 0
    height += foot + key_height
    figure.set_size_inches(width, height)
    if lines:
        figure.text(0.01, 0.05 / height, "\n".join(lines), va="bottom", fontsize=7, color="#444444")
    for key in figure.legends:
        key.set_bbox_to_anchor((0, foot / height, 1, 1 - foot / height))
    below = (foot + key_height) / height
    figure.get_layout_engine().set(rect=(0, below, 1, 1 - below), w_pad=0.08, h_pad=0.06)
    if converged is False or any(UNCONVERGED in note for note in notes):
        stamp = {"color": VERMILION, "alpha": 0.35, "fontsize": 44, "fontweight": "bold"}
        figure.text(0.5, 0.6, UNCONVERGED, ha="center", va="center", rotation=18, **stamp)
    for ax in figure.axes:
        _tidy(ax)
    if getattr(figure, "is_plain_grid", False):
        _space_evenly(figure, 0.14 + 0.19 * len(heading.splitlines()), foot + key_height)
    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
    return figure


def _space_evenly(figure: Figure, above: float, below: float) -> None:
    """Matplotlib's own layout measures every label twice, which takes as long as the drawing."""
    axes, (width, height) = figure.axes, figure.get_size_inches()
    rows, columns = axes[0].get_gridspec().get_geometry()
    # The inches beside and above each panel.
    beside = [0.2 + 0.21 * bool(ax.get_ylabel()) + _widest_label(ax.yaxis) for ax in axes]
    left, gap = max(beside[::columns]), 0.1 + max(beside)
    # A label at the very end of an axis hangs half over it.
    right = max(0.2, *(0.04 + _widest_label(ax.xaxis) / 2 for ax in axes[columns - 1 :: columns]))
    over = 0.08 + 0.17 * max(len(ax.get_title().splitlines()) for ax in axes)
    between = over + 0.3 + 0.22 * any(ax.get_xlabel() for ax in axes[: (rows - 1) * columns])
    across = (width - left - right - gap * (columns - 1)) / columns
    down = (height - above - over - below - 0.52 - between * (rows - 1)) / rows
    figure.set_layout_engine(PlaceHolderLayoutEngine(True, True))
    figure.subplots_adjust(
        left / width, (below + 0.52) / height, 1 - right / width, 1 - (above + over) / height,
        gap / across, between / down,
    )  # fmt: skip
    figure.texts[0].set_y(1 - 0.06 / height)


def _widest_label(axis: Axis) -> float:
    """In inches, for digits."""
    return 0.08 * max(map(len, axis.major.formatter.format_ticks(axis.get_ticklocs())), default=0)


def _legend(figure: Figure) -> float:
    """Below the panels, where it hides nothing. Gives the inches that it takes."""
    handles: dict[str, Any] = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handles.setdefault(textwrap.fill(label, 90), handle)
    if not handles:
        return 0
    columns = max(1, min(len(handles), 108 // (max(map(len, handles)) + 8)))
    if sum(len(label) + 8 for label in handles) <= 112:
        columns = len(handles)
    figure.legend(
        handles.values(), handles, loc="lower center", ncols=columns, frameon=False, fontsize=9
    )
    return 0.2 * math.ceil(len(handles) / columns) + 0.12


class _Plain(Formatter):
    """Whole numbers with separators, where Matplotlib would put a power of ten in the corner."""

    def __call__(self, value: float, position: int | None = None) -> str:
        # Adding zero turns -0 into 0.
        return f"{round(value, 12) + 0:,.10g}".replace("-", "−")


def _tidy(ax: Axes) -> None:
    if ax.get_xlabel().endswith(("Year", "year")) and type(ax.xaxis.major.locator) is AutoLocator:
        whole_numbers(ax)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            if isinstance(axis.major.locator, LogLocator):
                low, high = sorted(axis.get_view_interval())
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
                axis.set_major_formatter(_Plain())
            axis.set_minor_formatter(NullFormatter())
        elif isinstance(axis.major.formatter, ScalarFormatter):
            # Along the bottom, four digits may be a year.
            if max(map(abs, axis.get_view_interval())) >= (1e3 if axis is ax.yaxis else 1e4):
                axis.set_major_formatter(_Plain())
            else:
                axis.major.formatter.set_useOffset(False)
                axis.major.formatter.set_useMathText(False)
        else:
            # Ticks that may hold names have to exist before they can be made plain.
            axis.get_majorticklabels()
    if ax.get_title():
        # A given height saves Matplotlib from searching for one.
        ax.set_title(ax.get_title(), fontsize=10, y=1)
