"""The real GMACS folders with their options changed, written to a scratch folder.

A file is edited as a list of [description, values], with the descriptions that the reader uses
in its messages. Between them the variants use each option that the real folders do not.
"""

import math
import re
from pathlib import Path

import numpy as np

import crabbayes as cb
from crabbayes.formats.gmacs import read_gmacs, with_par
from crabbayes.formats.gmacs.control import read_control
from crabbayes.formats.gmacs.data import DataReader
from crabbayes.formats.gmacs.dimensions import read_dimensions
from crabbayes.formats.gmacs.prj import read_projection
from crabbayes.formats.gmacs.stream import Stream

# The end of a 14-column row that does not vary by year.
STEADY = " 0 0 0 0 0 0 1"
LEADING = r"log |the \w+ recruits' (size|scale)$|steepness|autocorrelation|initial value"
EMPHASES = "100 1 1 1 1 2 1 3 0.5 2 1 1 1"
VARIANTS = {}


class File(Stream):
    """Remembers what each value was read as, and can then be edited by those descriptions."""

    def rewind(self):
        super().rewind()
        self.entries, self.in_row = [], False

    def word(self, what):
        if not self.in_row:
            self.entries.append([what, []])
        self.entries[-1][1].append(super().word(what))
        return self.entries[-1][1][-1]

    def row(self, width, what, *more, **keys):
        self.entries.append([what, []])
        self.in_row = True
        try:
            return super().row(width, what, *more, **keys)
        finally:
            self.in_row = False

    def places(self, pattern):
        found = [n for n, (what, _) in enumerate(self.entries) if re.fullmatch(pattern, what)]
        assert found, pattern
        return found

    def get(self, pattern):
        return [self.entries[place][1] for place in self.places(pattern)]

    def set(self, pattern, columns, nth=0):
        for column, value in columns.items():
            self.get(pattern)[nth][column] = str(value)

    def put(self, pattern, *rows):
        places = self.places(pattern)
        new = [[self.entries[places[0]][0], str(row).split()] for row in rows]
        self.entries = [entry for n, entry in enumerate(self.entries) if n not in places]
        self.entries[places[0] : places[0]] = new

    def after(self, pattern, *rows):
        place = self.places(pattern)[-1] + 1
        self.entries[place:place] = [["new", row.split()] for row in rows]


def read(folder):
    names = [token for token, _ in Stream(folder / "gmacs.dat").tokens[:3]]
    data, control, projection = (File(folder / name) for name in names)
    version = read_gmacs(folder / "gmacs.dat").version
    dimensions = DataReader(data, read_dimensions(data, version)).data
    found = read_control(control, dimensions, 10)
    read_projection(projection, dimensions)
    return control, data, projection, found


def write(name: str, gmacs: Path, folder: Path) -> Path:
    """Write a variant in layout 2.20.32, with a gmacs.pin near the real model's optimum."""
    base, edit = VARIANTS[name]
    control, data, projection, found = read(gmacs / base)
    if found.data.version.name == "2.20.31":
        for entry in control.entries:
            if re.match(LEADING, entry[0]):
                entry[1] = [*entry[1][:3], *entry[1][4:], entry[1][3], *STEADY.split()]
        control.after("a block's last year", "0")
    edit(control, data, projection)
    for suffix, file in (("ctl", control), ("dat", data), ("prj", projection)):
        (folder / f"model.{suffix}").write_text(
            "".join(" ".join(row) + "\n" for _, row in file.entries)
        )
    settings = "model.dat model.ctl model.prj t ones Variant 0 0.1 1 0 0 0 0 0 10 1 1 1 0 9999"
    (folder / "gmacs.dat").write_text(settings.replace(" ", "\n") + "\n")
    optimum = with_par(cb.load(gmacs / base), gmacs / base / "expected" / "optimum.par")
    (folder / "gmacs.pin").write_text(pin(cb.load(folder), optimum, read(folder)[3].ledger))
    return folder


def pin(stock, optimum, ledger):
    lines = []
    for entry in stock.par_file:
        if entry.parameter in stock.elements:
            values = nudged(stock.elements[entry.parameter], optimum.estimated.get(entry.parameter))
            values = values[entry.element - 1 :][: entry.size]
            values = np.log(values) if entry.log else values
        else:
            # GMACS still reads rows that are no parameters of ours, such as a spline's knots.
            rows = {f"{array}[{n}]": row.value for (array, n), row in ledger._unclaimed.items()}
            value = rows.get(entry.label, 0)
            values = [math.log(value) if entry.label.startswith("S_") else value] * entry.size
        lines.append(" ".join(f"{value:.17g}" for value in values))
    return "\n".join(lines) + "\n"


def nudged(found, fitted):
    value = fitted.value if fitted and fitted.value.size == found.value.size else found.value
    wave = np.cos(np.arange(value.size) + len(found.name))
    value = value * (1 + 0.005 * wave) + 0.05 * wave * (value == 0)
    margin = np.nan_to_num(1e-6 * (found.upper - found.lower), posinf=0)
    value = np.clip(value, found.lower + margin, found.upper - margin)
    value = value - value.mean() if found.name == "recruitment.logit_male" else value
    return np.where(found.free, value, found.value)


def variant(base):
    def register(edit):
        VARIANTS[edit.__name__] = base, edit

    return register


def wide(tail, *values):
    return [f"{value} {tail}{STEADY}" for value in values]


@variant("smbkc-2.20.32")
def likelihoods_priors_and_beverton_holt(c, d, p):
    c.put("the likelihoods", "1 5 6")
    c.put(
        "the overdispersion of .*", "1.3 .1 5 1 1.2 3 4", ".8 .1 5 0 0 999 4", "1.5 1.1 5 4 3 4 4"
    )
    c.put("the sample size multipliers", "0.5 1.2 0.7")
    c.put("the size emphases", "1 0.5 2")
    c.put("the catch emphases", "1 0.5 2 0")
    c.put("a penalty's emphasis", EMPHASES)
    c.set("the F penalties.*", {2: 0.1})
    c.put("the stock-recruit relationship", 1)
    c.set("autocorrelation", {0: 0.4, 6: 3})
    c.set("steepness", {6: 3})
    c.put("a year of the bias correction", 1975, 1985, 2010, 2020)
    c.set("log sigma R", {3: 1, 4: 0.2, 6: 3})
    c.put("q.nmfs_trawl", "1 .5 1.2 3 2 3 4")
    c.put("q.adfg_pot", ".003 0 5 2 .004 .5 3")
    c.put("extra_cv.*", ".1 .0001 10 4 1 100 4", ".1 .0001 10 1 .2 .3 4")
    d.put("the season types.*", "1 1 0 1 1")


@variant("smbkc-2.20.32")
def walks_links_and_relative_blocks(c, d, p):
    c.put("the options of m.male", "0 0 0 0 0 0 0 0 0 13 4 .2 0")
    c.put("a block of m.male")
    c.set("m.male", {6: 4})
    c.set("a penalty's emphasis", {0: 1}, -1)
    c.put("the catchability options of adfg_pot", "0 2 .5 0 0 3 1 0 5 .3")
    c.after("q.adfg_pot", ".1 -1 1 1 0 1 3")
    c.put("the extra CV options of nmfs_trawl", "0 2 0 0 0 0 .3")
    c.put("the extra CV options of adfg_pot", "1 0 0 0 0 0 .3")
    c.put("extra_cv.*", ".1 .0001 10 0 1 100 -4", ".3 .0001 10 0 1 100 -4")
    c.put("the first year of recruitment deviations", 1982)
    c.put("the last year of recruitment deviations", 2020)
    c.set("a block of selectivity.pot_fishery", {7: 1})
    c.set("the molt of males", {9: 3, 10: 2, 12: 4})
    c.after("the molt of males", ".02 -1 1 1 0 1 3 0", "-.01 -1 1 0 0 1 3 0", ".01 -1 1 0 0 1 3 0")
    c.set("selectivity.nmfs_trawl", {9: 1, 10: 1, 12: 5})
    c.after("selectivity.nmfs_trawl", ".1 -1 1 1 0 1 3 0")
    p.put("gamma", 0.8)


@variant("smbkc-2.20.32")
def unfished_start_and_spline_m(c, d, p):
    c.put("the initial condition", 0)
    c.put("initial value.*")
    c.set("log R0", {6: 1})
    c.set("log mean recruitment", {6: -1})
    c.put("the years to reach equilibrium", 30)
    c.put("the options of m.male", "0 1 3 1 0 0 0 0 0 0 0 .2 0", "3")
    knots = [f"{year} 1900 2100 0 0 1 -1" for year in (1980, 2000, 2020)]
    c.put(
        "a block of m.male",
        ".3 0 1 1 .3 .1 3",
        *knots,
        *[f"{x} -2 2 0 0 1 3" for x in (0.1, 0.4, -0.2)],
    )
    c.set("a penalty's emphasis", {0: 1}, 9)
    p.put("the tier", 3)
    p.set("the year of growth", {0: 2015})
    p.set("the first year of mean F", {0: 2010})


@variant("smbkc-2.20.32")
def recruitment_block_and_closed_fishery(c, d, p):
    c.set("log mean recruitment", {7: 2})
    c.after("initial value.*", "500000 10 1e9 0 1 1 2 0")
    p.put("alpha", 0.2)
    p.put("beta", 0.6)


@variant("smbkc-2.20.32")
def zero_start_and_annual_q(c, d, p):
    c.put("the initial condition", 5)
    c.put("initial value.*")
    c.put("the catchability options of nmfs_trawl", "0 1 1 0 0 0 0 3 5 .3")
    c.set("a penalty's emphasis", {0: 2}, -1)


@variant("eag")
def domes_tails_and_fished_start(c, d, p):
    c.put("the male selectivity types", "4 13")
    curves = wide(".01 500 0 1 9 3", 20, 150, 60) + wide(".01 500 4 2 .1 3", 0.4, 110, 5, 150, 8)
    c.put("(a block of )?selectivity.directed.*", *curves)
    c.put("the male asymptotic retention switches", "1 0")
    c.after("retention.directed.*", *wide(".1 1 0 1 9 3", 0.9))
    c.put("the male switches for selectivity of 1.*", "0 0")
    c.put("the male classes with selectivity of 1", "9 0")
    c.put("the growth options of males", "3 4 0")
    c.put("the growth of males", *wide("0 3 0 0 1 3", 0.7, 0.88), *wide("-3 3 1 0 1 -3", -0.2))
    c.put("the tail compression switches", "1 1")
    c.put("the tail compression shares", ".02 .05")
    c.put("the likelihoods", "1 2")
    c.put("the recruits' size distribution", 1)
    c.set("the male recruits' scale", {0: 5, 6: -1})
    c.put("the initial condition", 1)
    c.put("initial value.*", *wide("0 1 0 0 1 -1", 0.1, 0.1))


def spline(c, types, *others):
    c.put("the male selectivity types", types)
    c.put("the male numbers of extra selectivity parameters", "4 0")
    rows = wide(".01 500 0 1 9 -3", 110, 130, 150, 170) + wide(".01 5 0 1 9 3", 0.2, 0.5, 0.9, 1)
    c.put("(a block of )?selectivity.directed.*", *rows, *wide("1 200 0 1 9 3", *others))


@variant("eag")
def level_spline_and_free_molt(c, d, p):
    spline(c, "12 14", 20, 140)
    c.put("the growth options of males", "4 5 0")
    c.put("the growth of males", *wide("0 300 0 0 1 -3", 100, 116, 160, 173, 0.3))
    c.put("the molt options of males", "3 0")
    c.put("the molt of males", *wide("0 1 0 0 1 3", *np.linspace(0.7, 0.38, 17)))
    c.set("a penalty's emphasis", {0: 2}, 7)
    c.set("a penalty's emphasis", {0: 2}, 8)


@variant("eag")
def spline_plateau_and_growth_block(c, d, p):
    spline(c, "9 7", 20, 130, 30, 160)
    c.put("the male retention types", "1 6")
    c.put("the male retention flags", "1 1")
    c.put("the male numbers of extra retention parameters", "4 0")
    c.put("retention.directed.*", *wide(".001 1 0 1 9 3", 0.01, 0.1, 0.5, 0.95))
    c.set("the growth of males", {7: 2})
    c.after("the growth of males", "-.1 -1 1 1 0 1 3 1")
    d.set("a tag row", {4: 2}, 5)


@variant("nsrkc")
def shells_in_tier_3(c, d, p):
    c.put("the stock-recruit relationship", 1)
    c.put("the growth options of males", "3 1 0")
    c.set("the growth of males", {0: 1.2, 1: 0.5, 6: -1}, 2)
    d.put("the season of mmb", 6)
    d.put("the season of recruitment", 2)
    d.put("the season types.*", "1 0 1 1 1 1 1")
    p.put("the tier", 3)


@variant("bbrkc")
def both_sexes_pooled(c, d, p):
    c.put("the male share of mature biomass", 0.7)
    c.put("the initial condition", 0)
    c.put("initial value.*")
    c.set("log initial recruitment", {6: -1})
    c.put("the phase of the sex ratio", -1)
    c.put("the initial sex ratio", 0.6)
    c.put("the growth options of females", "8 3 2")
    c.put("a penalty's emphasis", EMPHASES)
    c.set("the F penalties.*", {3: 0.1})
    c.put("the indices whose q scales a composition", "0 0 0 0 0 0 0 0 0 1 2 0 0")
    c.put("the tail compression switches", " 1" * 13)
    c.put("the tail compression shares", " .01" * 13)
    c.put("the male retention flags", "0 0 0 0 0 0")
    d.put("the season types.*", "1 1 0 1 0 1 1")
    for n in range(6):
        d.set("an index row", {4: 0}, -1 - n)
        d.set("an index row", {5: 1}, n)
        d.set("a row of catch series 4", {9: 3} | ({4: 0} if n < 3 else {}), n)


@variant("snow")
def shells_with_maturity(c, d, p):
    c.put("the terminal molt switch", 0)
    c.put("the functional maturity switch", 1)
    rows = [" ".join(row) for row in c.get("initial value.*")]
    c.put("initial value.*", *[row for n in range(4) for row in rows[22 * n : 22 * n + 22] * 2])
    c.put("the options of m.female.immature", "0 0 0 0 1 0 0 0 0 0 0 .3 0")
    c.put("(a block of )?m.female.immature")
    d.put("the number of shell conditions", 2)
    d.put("the type of growth data", 4)
    for n in range(4):
        d.set("an index row", {9: 0.5}, n)
        d.set("an index row", {5: 2}, n + 5)
    for row in d.get("a row of size series 4"):
        row[3], row[5] = "0", "1"
