"""GMACS's blocks, environmental links and random walks as changes to parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, pstdev
from typing import Any

from crabbayes.formats.gmacs.data import Data
from crabbayes.formats.gmacs.ledger import Ledger, Row, Style
from crabbayes.stock.base import Array, format_spans

Span = tuple[int, int]
LINKS = {1: "add", 2: "multiply", 3: "exp"}


@dataclass
class Varying:
    """A parameter's row, the ways in which it varies, and the rows that those bring."""

    row: Row
    blocks: list[Span] = field(default_factory=list)
    link: int = 0
    covariates: list[str] = field(default_factory=list)
    walk: int = 0
    walk_sd: float = 0
    # The years of the link and of the walk.
    spans: list[Span] = field(default_factory=list)
    block_rows: list[Row] = field(default_factory=list)
    relative: list[bool] = field(default_factory=list)
    link_rows: list[Row] = field(default_factory=list)
    deviations: list[Row] = field(default_factory=list)

    def pattern(self, year: int) -> int:
        """The same for any two years in which the parameter is the same."""
        if (self.link or self.walk) and any(first <= year <= last for first, last in self.spans):
            return -year
        inside = [n for n, (first, last) in enumerate(self.blocks, 1) if first <= year <= last]
        return max(inside, default=0)

    def convert(self, how: Callable[[Row], Row]) -> None:
        self.block_rows = [how(row) for row in self.block_rows]
        self.link_rows = [how(row) for row in self.link_rows]


def spline_basis(knots: Sequence[float], points: Sequence[float] | Array) -> Array:
    """Weights of the knots' values at each point, for a cubic spline with level ends."""
    import numpy as np
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="clamped")(points)


class Variation:
    def __init__(self, data: Data, ledger: Ledger) -> None:
        self.data, self.ledger, self.stream = data, ledger, ledger.stream
        s = self.stream
        self.has_open_block = False
        groups = s.count("the number of block groups")
        sizes = [s.count("the number of blocks in a group") for _ in range(groups)]
        self.groups = [[self._span() for _ in range(size)] for size in sizes]
        self.covariates: dict[str, dict[int, float]] = {}
        self.treatments: list[list[str]] = []
        self.walks: list[tuple[str, float]] = []
        self.walk_phase = -1
        self._series: dict[str, tuple[int, int, Span]] = {}
        if data.version.has("treatments"):
            self._treatments()

    def _span(self) -> Span:
        first = self.stream.integer("a block's first year", 1, 9000)
        last = self.stream.integer("a block's last year", 0, 9000)
        self.has_open_block |= not last
        last = last or self.data.last + min(self.data.projected, 1)
        if last < first:
            self.stream.fail(f"the block {first}-{last} ends before it starts")
        return first, last

    def _treatments(self) -> None:
        s = self.stream
        count = s.count("the number of environmental treatments", 0, 99)
        for size in [s.count("a treatment's number of series", 1) for _ in range(count)]:
            names = []
            for _ in range(size):
                series = s.integer("a treatment's series", 1, len(self.data.environment))
                degree, span = s.integer("a treatment's degree", 1, 10), self._span()
                for power in range(1, degree + 1):
                    names.append(f"series{series}_{span[0]}-{span[1]}_power{power}")
                    self._series[names[-1]] = series, power, span
            self.treatments.append(names)

    def _standardise(self, name: str) -> None:
        series, power, (first, last) = self._series[name]
        values = self.data.environment[series - 1]
        reference = [values.get(year, 0.0) for year in range(first, last + 1)]
        # A single year asks for the series as it stands.
        mean, sd = (fmean(reference), pstdev(reference)) if first < last else (0, 1)
        if not sd:
            self.stream.fail(f"environmental series {series} is constant over {first}-{last}")
        scaled = {year: ((values.get(year, 0.0) - mean) / sd) ** power for year in self.data.years}
        self.covariates[name] = scaled

    def group(self, number: float, what: str = "the block group") -> list[Span]:
        chosen = self.stream.whole(number, what, 0, len(self.groups))
        return self.groups[chosen - 1] if chosen else []

    def varying(self, row: Row, block: float, settings: Sequence[float]) -> Varying:
        """`settings` are the link, its treatment, the walk, their block group and the walk's SD."""
        s = self.stream
        link, treatment, walk, group, sd = settings
        varying = Varying(row, self.group(block), s.whole(link, "the environmental link", 0, 3))
        varying.walk = s.decode(
            walk, "the random walk type", {n: n for n in (0, 1, 2, 3, 11, 12, 13)}
        )
        if varying.link or varying.walk:
            varying.spans, varying.walk_sd = self.group(group), sd
            if not varying.spans:
                s.fail("a random walk or environmental link needs a block group for its years")
        if varying.link and not self.data.version.has("treatments"):
            # Before treatments, a link took one series as it stood.
            number = s.whole(treatment, "the environmental series", 1, len(self.data.environment))
            values, varying.covariates = self.data.environment[number - 1], [f"series{number}"]
            self.covariates[f"series{number}"] = {y: values.get(y, 0.0) for y in self.data.years}
        elif varying.link:
            if not self.treatments:
                s.refuse("an environmental link without the treatments that the file should list")
            number = s.whole(treatment, "the environmental treatment", 1, len(self.treatments))
            varying.covariates = self.treatments[number - 1]
            for name in varying.covariates:
                self._standardise(name)
        return varying

    def read_wide(self, array: str, what: str) -> Varying:
        """A row of 14 columns, which holds its own ways of varying."""
        cells = self.stream.row(14, what)
        varying = self.varying(self.ledger.row(array, cells), cells[7], cells[9:])
        if varying.blocks and (varying.link or varying.walk):
            self.stream.fail("a parameter takes blocks, or a link and a walk, but not both")
        return varying

    def read_extras(self, array: str, varying: Varying, what: str, width: int = 8) -> None:
        """The rows of a parameter's blocks and link. The eighth column marks a relative block."""
        for _ in varying.blocks:
            cells = self.stream.row(width, f"a block of {what}")
            varying.block_rows.append(self.ledger.row(array, cells))
            varying.relative.append(cells[7:] == [1])
        for _ in varying.covariates:
            cells = self.stream.row(width, f"an environmental effect on {what}")
            varying.link_rows.append(self.ledger.row(array, cells))
        for first, last in varying.spans if varying.walk else ():
            if first < self.data.first or last > self.data.last + 1:
                self.stream.fail(f"the random walk's years {first}-{last} are outside the model")
            for _ in range(first, last + 1):
                number = self.ledger.reserve("par_devs")
                # The last phase that gmacs.dat allows does not apply to deviations.
                phase = min(self.walk_phase, 1)
                varying.deviations.append(
                    Row(0, -12, 12, phase=phase, array="par_devs", number=number)
                )

    def define(
        self, name: str, given: Varying | Sequence[Varying], style: Style = "plain", **keys: Any
    ) -> None:
        """A scalar or vector parameter, with its changes."""
        scalar = isinstance(given, Varying)
        elements = [given] if isinstance(given, Varying) else list(given)
        rows = [varying.row for varying in elements]
        if style != "plain" and any(f.link or f.walk or any(f.relative) for f in elements):
            keys["changes_on"] = "log"
        self.ledger.define(name, rows[0] if scalar else rows, style, **keys)
        self.changes(name, given, style)

    def changes(self, name: str, given: Varying | Sequence[Varying], style: Style) -> None:
        scalar = isinstance(given, Varying)
        elements = [given] if isinstance(given, Varying) else list(given)
        blocks: dict[tuple[int, Span, bool], list[tuple[int, Row]]] = {}
        for element, varying in enumerate(elements, 1):
            for order, key in enumerate(zip(varying.blocks, varying.relative, strict=True)):
                blocks.setdefault((order, *key), []).append((element, varying.block_rows[order]))
        for (_, span, relative), members in sorted(blocks.items()):
            keys = {"years": format_spans((span,))}
            if len(members) < len(elements):
                keys["classes"] = ", ".join(str(element) for element, _ in members)
            if relative:
                keys["effect"] = "multiply" if style != "plain" else "exp"
            rows = [row for _, row in members]
            label = self._unused(f"{name}.{keys['years']}")
            self.ledger.define(label, rows[0] if scalar else rows, style, **keys)
        for element, varying in enumerate(elements, 1):
            self._link_and_walk(name, varying, None if scalar else element)

    def _unused(self, name: str) -> str:
        while name in self.ledger.parameters:
            name += "b"
        return name

    def _link_and_walk(self, name: str, varying: Varying, element: int | None) -> None:
        suffix = ""
        keys: dict[str, Any] = {"years": format_spans(tuple(varying.spans))}
        if element is not None:
            suffix, keys["classes"] = f"_{element}", str(element)
        if varying.link:
            label, effect = f"{name}.environment{suffix}", LINKS[varying.link]
            self.ledger.define(
                label, varying.link_rows, effect=effect, covariates=varying.covariates, **keys
            )
        if varying.walk:
            label, effect = f"{name}.deviations{suffix}", LINKS[varying.walk % 10]
            varies = "walk" if varying.walk > 10 else "annual"
            self.ledger.define(label, varying.deviations, effect=effect, varies=varies, **keys)
            self.walks.append((label, varying.walk_sd))

    def as_intended(self, varying: Varying, walk: int, what: str) -> Varying:
        """A random walk that GMACS indexes wrongly, read as its manual describes it."""
        if not varying.walk:
            return varying
        self.stream.warn(
            f"GMACS can read the wrong deviations for a random walk on {what}; "
            "crabbayes uses the walk's own, so the numbers can differ",
            varying.row.line,
        )
        return replace(varying, walk=walk)
