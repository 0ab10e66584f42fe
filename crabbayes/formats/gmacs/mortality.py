"""The control file's natural mortality."""

from itertools import product

import numpy as np

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.variation import spline_basis
from crabbayes.stock.slots import m_name


def read_mortality(c: Control) -> None:
    s, data = c.stream, c.data
    maturities = ("mature", "immature") if data.maturities == 2 else ("all",)
    names = [m_name(*pair) for pair in product(data.sexes, maturities)]
    options = [s.row(13, f"the options of {name}") for name in names]
    breaks = [
        [
            s.integer(f"a size break of {name}", 1, data.classes)
            for _ in range(s.whole(cells[3], "the number of size breaks", 0, data.classes - 1))
        ]
        for name, cells in zip(names, options, strict=True)
    ]

    def other(code: float, number: int) -> str | None:
        chosen = s.whole(code, f"the M that {names[number]} refers to", 0, number)
        if chosen > 1 and data.shells == 2 and not c.has("m_ignores_shells"):
            return names[(chosen - 1) // 2]
        return names[chosen - 1] if chosen else None

    for number, (name, cells) in enumerate(zip(names, options, strict=True)):
        if mirror := other(cells[4], number):
            c.ledger.parameters[name] = {"mirror": mirror}
        else:
            _read_one(c, name, cells, breaks[number], other(cells[0], number))
            if followed := other(cells[12], number):
                c.ledger.parameters[name]["follows"] = followed


def _read_one(
    c: Control, name: str, cells: list[float], breaks: list[int], relative_to: str | None
) -> None:
    s, ledger = c.stream, c.ledger
    varying = c.variation.varying(ledger.read("M_pars_est", name), cells[5], cells[7:12])
    ledger.define(name, varying.row, relative_to=relative_to)
    for first in breaks:
        row = ledger.read("M_pars_est", f"{name} from class {first}")
        effect = "exp" if relative_to else "replace"
        ledger.define(f"{name}.from_class_{first}", row, classes=f"{first}-", effect=effect)
    if s.decode(cells[1], f"the type of {name}", {0: False, 1: True}):
        if varying.blocks or varying.link:
            s.refuse("a spline together with blocks or an environmental link on M")
        _spline(c, name, s.whole(cells[2], "the number of knots", 2, len(c.data.years) + 1))
    # GMACS finds a walk on M only where the position of M's last row happens to point at it.
    lucky = not c.variation.walks and varying.row.number == 1 and not (breaks or varying.blocks)
    c.variation.read_extras("M_pars_est", varying, name, width=7)
    relative = s.decode(cells[6], "the block function", {0: False, 1: True})
    varying.relative = [relative] * len(varying.blocks)
    if not lucky or varying.link or cells[1]:
        varying = c.variation.as_intended(varying, varying.walk, name)
    c.variation.changes(name, varying, "plain")


def _spline(c: Control, name: str, count: int) -> None:
    """A spline is linear in its values, so it becomes one covariate for each knot."""
    knots = [c.ledger.read("M_pars_est", f"a knot of {name}").value for _ in range(count)]
    if sorted(set(knots)) != knots:
        c.stream.fail(f"the knots of {name} must be rising years")
    rows = [c.ledger.read("M_pars_est", f"a spline value of {name}") for _ in range(count)]
    labels = [f"{name.replace('.', '_')}_knot{number}" for number in range(1, count + 1)]
    for label, weights in zip(labels, spline_basis(knots, np.array(c.data.years)).T, strict=True):
        c.variation.covariates[label] = dict(zip(c.data.years, weights.tolist(), strict=True))
    years = c.out["years"]
    c.ledger.define(f"{name}.spline", rows, years=years, effect="exp", covariates=labels)
