"""The GMACS reader, on the invented stock and on files made from it."""

import math
import random
import re
import shutil
import warnings

import pytest

import crabbayes as cb
from crabbayes.formats.gmacs import with_par
from tests.conftest import FIXTURES

TOY = FIXTURES / "gmacs"
FILES = ("gmacs.dat", "toy.dat", "toy.ctl", "toy.prj")
pytestmark = pytest.mark.filterwarnings("error::crabbayes.InputWarning")


@pytest.fixture(scope="module")
def toy():
    return cb.load(TOY)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(TOY, tmp_path / "crabe d'été (2)")


def change(path, old, new):
    """Replace the first `old`, and give the line on which it starts."""
    before, found, after = path.read_text().partition(old)
    assert found, old
    path.write_text(before + new + after)
    return before.count("\n") + 1


def refusal(folder):
    with pytest.raises(cb.InputError) as caught:
        cb.load(folder)
    return str(caught.value)


def values(line):
    return line.partition("#")[0].split()


def test_the_structure_and_data_are_read(toy):
    assert (toy.name, toy.first_year, toy.last_year, toy.classes) == (
        "Toy king crab",
        2011,
        2020,
        5,
    )
    assert (list(toy.sex), list(toy.fleets)) == (["male", "female"], ["pot", "trawl", "survey"])
    assert toy.seasons.m_shares == (0.3, 0, 0.33, 0.37)
    assert toy.sex["female"].weight == (0.40, 0.62, 0.88, 1.18, 1.52)
    first = toy.catch["pot_retained_male"].rows[0]
    assert (first.year, first.season, first.catch, first.cv) == (2011, 2, 283.1, 0.03)
    assert {(row.sex, row.type) for row in toy.catch["trawl_discarded"].rows} == {
        ("both", "discarded")
    }
    assert len(toy.indices["survey"].rows) == 22
    males, females = toy.compositions["survey_total"].parts
    assert (males.rows[1].sample_size, females.rows[1].sample_size) == (79, 71)
    assert (toy.harvest.tier, toy.harvest.directed, toy.harvest.buffer) == (3, ("pot",), 0.2)


def test_codes_and_phases_become_priors(toy):
    assert sum(found.free.sum() for found in toy.estimated.values()) == 61
    assert toy.parameters["m.male"].prior == f"LogNormal({math.log(0.18)}, 0.1)"
    block = toy.parameters["m.male.2015-2016"]
    assert (block.years, block.effect, block.prior) == (((2015, 2016),), "exp", "Normal(0, 1)")
    female = toy.parameters["m.female"]
    assert (female.relative_to, female.follows, female.prior) == ("m.male", "m.male", None)
    assert toy.parameters["selectivity.pot.l50"].prior == "Normal(120, 10) / x"
    assert toy.parameters["recruitment.sigma"].value == pytest.approx(math.exp(-0.7))
    assert toy.parameters["handling.trawl"].value == 0.8


def to_layout(folder, layout):
    control = folder / "toy.ctl"
    if layout == "2.20.34":
        change(folder / "gmacs.dat", "0 0.1 ", "0 0 0.1 ")
        change(control, "size distribution\n", "size distribution\n0\n")
    if layout == "2.20.31":
        change(control, "0  # environmental treatments\n", "")
        leading, rest = control.read_text().split("2  # weights")
        lines = leading.split("\n")
        for number, cells in enumerate(map(values, lines)):
            if len(cells) == 14:
                lines[number] = " ".join([*cells[:3], cells[6], *cells[3:6]])
        control.write_text("\n".join(lines) + "2  # weights" + rest)


@pytest.mark.parametrize("layout", ["2.20.31", "2.20.32", "2.20.34"])
def test_each_layout_gives_the_same_stock(folder, toy, layout):
    to_layout(folder, layout)
    stock = cb.load(folder)
    assert stock.source.endswith(layout)
    assert stock.with_changes({"source": toy.source}) == toy


def test_a_slip_that_turns_one_layout_into_another_is_pointed_out(folder):
    to_layout(folder, "2.20.34")
    change(folder / "toy.ctl", "1940 1950 2050 2051", "1940 1950 2051")
    with pytest.warns(cb.InputWarning, match="read in layout 2.20.32.*no value missing"):
        cb.load(folder)


def test_a_sample_size_of_zero_is_left_out_with_a_warning(folder):
    change(folder / "toy.dat", "2011 2 1 1 0 0 0 100", "2011 2 1 1 0 0 0 0")
    with pytest.warns(cb.InputWarning, match="2011 .* the sample size is 0"):
        assert cb.load(folder).compositions["pot_total_male"].parts[0].rows[0].year == 2012


def test_the_worded_layout_of_catch_gives_the_same_stock(folder, toy):
    head, rest = (folder / "toy.dat").read_text().split("# Catch\n")
    catch, tail = rest.split("# Indices\n")
    rows = [cells for cells in map(values, catch.split("\n")) if len(cells) == 11]
    headings = ["retained Pot male", "discard POT male", "discard pot females"]
    lines = ["1", "4"]
    for number, heading in enumerate([*headings, "discard Trawl undetermined"]):
        lines += [f"biomass {heading} undetermined undetermined", "10"]
        lines += [" ".join(r[:2] + r[4:6] + r[8:]) for r in rows[10 * number : 10 * number + 10]]
    (folder / "toy.dat").write_text(head + "\n".join(lines) + "\n" + tail)
    assert cb.load(folder) == toy
    change(folder / "toy.dat", "discard Trawl", "discard Trawel")
    assert "unknown fleet 'Trawel'; did you mean 'trawl'?" in refusal(folder)


def each_line(how):
    return lambda text: "\n".join(map(how, text.split("\n"))).encode()


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: f"# µ at 5 °C…\n{text}".encode("cp1252"),
    "shift-jis": lambda text: f"# 表示\n{text}".encode("cp932"),
    "crlf and ctrl-z": lambda text: text.replace("\n", "\r\n").rstrip().encode() + b"\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs and trailing cells": each_line(lambda line: "\t".join(line.split()) + "\t\t"),
    "trailing commas": each_line(lambda line: line + ",,,"),
    "no-break spaces": each_line(lambda line: line.replace(" ", "\u00a0")),
    "quoted comments": each_line(lambda line: re.sub("(#.*)", r'"\1, a ""b"""', line)),
    "quoted lines": each_line(lambda line: f'"{line}"'),
    "one line": lambda text: " ".join(
        " ".join(map(" ".join, map(values, text.split("\n")))).split()
    ).encode(),
    "a value on each line": each_line(lambda line: "\n".join(values(line))),
    "text after the end": lambda text: f"{text}\n1 2 old rows".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_editors_save_them_give_the_same_stock(folder, toy, form):
    for name in FILES:
        (folder / name).write_bytes(SAVED[form]((TOY / name).read_text()))
    assert cb.load(folder) == toy


def test_names_may_differ_in_case_and_have_spaces(folder, toy):
    change(folder / "gmacs.dat", "toy.dat", "Toy data.dat")
    change(folder / "gmacs.dat", "Toy_king_crab", "Toy king crab")
    (folder / "toy.dat").rename(folder / "TOY DATA.DAT")
    (folder / "gmacs.dat").rename(folder / "gmacs.DAT")
    assert cb.load(folder) == toy


def test_the_order_of_rows_changes_nothing(folder, toy):
    lines = (folder / "toy.dat").read_text().split("\n")
    for heading in ("# Pot, retained males", "# Survey males", "# index year"):
        first = 1 + next(n for n, line in enumerate(lines) if line.startswith(heading))
        lines[first : first + 10] = lines[first : first + 10][::-1]
    (folder / "toy.dat").write_text("\n".join(lines))
    assert cb.load(folder) == toy


GROWTH = "3 1 0\n3 1 0"
REFUSED = [
    ("gmacs.dat", "0 0.1 ", "1 0.1 ", "does not support GMACS's jitter switch"),
    ("gmacs.dat", "toy.ctl", "toys.ctl", "no such file; did you mean 'toy.ctl'?"),
    ("toy.ctl", GROWTH, "5 1 0\n3 1 0", "does not support von Bertalanffy growth"),
    ("toy.ctl", "0.18  0.05 0.5", "0.6 0.05 0.5", "m.male, 0.6, is outside its bounds"),
    ("toy.ctl", "0.18  0.05 0.5", "0.18 0.5 0.05", "lower bound 0.5 is above the upper"),
    ("toy.ctl", "0.18  0.05 0.5 2", "0.18 0.05 0.5 7", "prior type must be from 0 to 4, not 7"),
    ("toy.ctl", "0 0 0 1 1 ", "0 0 0 1 2 ", "column 5 of the mature shares of males must be from"),
    ("toy.ctl", "0     # terminal", "1 # terminal", "a terminal molt needs two maturity states"),
    ("toy.ctl", "0 1 1 0 0 0 0 0 0 0.3", "0 0 1 0 0 0 0 0 0 0.3", "lambda of survey must be above"),
    ("toy.ctl", "1 1 1  # likelihood", "1 3 1", "must be one of 0, 1, 2, 5, 6, not 3"),
    ("toy.dat", "0.3 0 0.33 0.37", "0.3 0 0.33 0.47", "sum to 1.1, not 1"),
    ("toy.dat", "75 90 105", "75 105 90", "the size breaks must rise"),
    ("toy.dat", "283.1", "-283.1", "column 5 of a row of catch series 1 must be at least 0"),
    ("toy.dat", "283.1", "nan", "expected a number for column 5 of a row of catch series 1"),
    ("toy.dat", "283.1", "1e999", "expected a number"),
    ("toy.dat", "283.1", "2_83", "expected a number"),
    ("toy.dat", "283.1", "283,1", "found '283,1'; use a decimal point"),
    ("toy.dat", "283.1 0.03", "283.1 0", "the CV must be above 0"),
    ("toy.dat", "2011 2 1 1 ", "2011 2 4 1 ", "the fleet must be from 1 to 3, not 4"),
    ("toy.dat", "1 0    2401", "1 0    0", "an index of 0 has no logarithm"),
    (
        "toy.dat",
        "2011 2 1 1 0 0 0",
        "2010 2 1 1 0 0 0",
        "not support size compositions from before",
    ),
    ("toy.dat", "22  # rows", "1000000000", "is 1e+09, but only"),
    ("toy.dat", "10 10 10 10", "10 4000000000 10 10", "is 4e+09, but only"),
    ("toy.dat", "10 11 11", "10 11 1000000000", "the size series' rows must be from 0 to"),
    ("toy.dat", "2020  # last", "9020 # last", "the last year must be from 2012 to 3010"),
    ("toy.dat", "5     # size", "100000 # size", "size classes must be from 2 to 200"),
    ("toy.dat", "3     # fleets", "101 # fleets", "fleets must be from 1 to 100"),
    ("toy.prj", "3     # tier", "5 # tier", "the tier must be one of 3, 4, not 5"),
    ("toy.prj", "0.25  # beta", "1 # beta", "beta must be below 1"),
    ("toy.prj", "0 1 1 ", "1 1 1 ", "none is the directed fishery"),
    ("toy.prj", "9999", "999", "expected the end marker 9999, found '999'"),
]


@pytest.mark.parametrize(("name", "old", "new", "cause"), REFUSED)
def test_a_refusal_names_the_file_the_line_and_the_cause(folder, name, old, new, cause):
    line = change(folder / name, old, new)
    message = refusal(folder)
    assert message.startswith(f"{folder / name}, line {line}: ")
    assert cause in message


@pytest.mark.parametrize(
    ("changes", "option"),
    [
        ([("toy.ctl", "1 2 2  # splicer", "2 1 2")], "joining size series that are not next to"),
        (
            [("toy.ctl", "0 0 0 0 0 0 0.3  # log sigma", "1 0 0 0 0 0 0.3 #")],
            "variation by year in log sigma R",
        ),
        (
            [("toy.ctl", "0 0 0 0 0 1 1 0 0 0 0 0.3", "0 1 3 0 0 1 1 0 0 0 0 0.3")],
            "a spline together with blocks",
        ),
        (
            [("toy.ctl", "0 0 0 0 0 1 1 0 0 0 0 0.3", "0 0 0 0 0 0 1 1 1 0 1 0.3")],
            "an environmental link without the treatments",
        ),
        (
            [
                ("toy.ctl", "0 1 1 0 0 0 0 0 0 0.3", "1 1 1 0 1 0 0 0 0 0.3"),
                ("toy.ctl", "# survey q", "\n1 0.1 2 0 0.1 2 2"),
            ],
            "an analytic q that varies by year",
        ),
        (
            [
                ("toy.prj", "0          # compute", "1 #"),
                ("toy.prj", "1          # recruit", "2 #"),
            ],
            "computing MSY by tuning",
        ),
    ],
)
def test_an_option_that_is_not_implemented_is_refused_by_name(folder, changes, option):
    for name, old, new in changes:
        change(folder / name, old, new)
    assert f"crabbayes does not support {option}" in refusal(folder)


@pytest.mark.parametrize("name", ["toy.dat", "toy.ctl"])
def test_a_value_missing_from_a_row_or_added_to_it_is_traced_to_its_line(folder, name):
    rng, lines = random.Random(9), (TOY / name).read_text().split("\n")
    for number in [n for n, line in enumerate(lines) if len(values(line)) > 3]:
        cells = values(lines[number])
        at = rng.randrange(len(cells))
        cells[at : at + 1] = rng.choice([[], [cells[at]] * 2])
        (folder / name).write_text(
            "\n".join([*lines[:number], " ".join(cells), *lines[number + 1 :]])
        )
        assert refusal(folder).startswith(f"{folder / name}, line {number + 1}: ")


def test_two_slips_that_cancel_do_not_pass_for_a_model(folder):
    line = change(folder / "toy.ctl", "1.62 2.30\n0.40", "1.62\n0.35 0.40")
    assert f"line {line}: expected 5 values for the weights, found 4" in refusal(folder)


def test_a_new_row_that_was_not_counted_is_pointed_out(folder):
    heading = "# Pot, discarded males\n"
    line = change(folder / "toy.dat", heading, "2021 2 1 1 500 0.03 1 1 1 0 0.2\n")
    assert f"line {line + 1}: the type changes within catch series 2; check the" in refusal(folder)
    shutil.copy(TOY / "toy.dat", folder)
    line = change(folder / "toy.dat", "999\n", "1 2021 1 3 0 0 100 0.1 1 0 1\n999\n")
    assert f"line {line}: this looks like one more row of the indices" in refusal(folder)


def test_another_file_is_not_taken_for_gmacs_dat(folder):
    assert "is this a gmacs.dat?" in refusal(folder / "toy.ctl")


@pytest.mark.parametrize(
    ("name", "old", "new", "matter"),
    [
        ("toy.dat", "10 10 10 10", "9 11 10 10", "the type changes within catch series 2"),
        ("toy.dat", "2012 2 2 0", "2011 2 2 0", "catch series 4 has two rows for 2011"),
        ("toy.dat", "1 2012 1 3 1", "1 2031 1 3 1", "2031 is outside the model's years"),
        ("toy.dat", "63.7 0.1", "0 0.1", "trawl has neither catch nor effort in 2011"),
        ("toy.dat", "63.7 0.1", "63.7 10", "a CV of 10 in 2011"),
        ("toy.ctl", "0.1   -1   1 ", "1 -1 1 ", "m.female is fixed on a bound"),
        ("gmacs.dat", "thousands", "Millions", "would weigh 0.0023 kg"),
    ],
)
def test_what_gmacs_tolerates_loads_with_a_warning(folder, name, old, new, matter):
    change(folder / name, old, new)
    with pytest.warns(cb.InputWarning, match=matter):
        cb.load(folder)


def test_a_doubtful_unit_of_biomass_goes_with_every_result(folder, toy):
    change(folder / "gmacs.dat", "Tonnes", "1000_mt")
    with pytest.warns(cb.InputWarning, match="would fit biomass in t, or"):
        (note,) = cb.load(folder).notes
    assert note.startswith("Biomass is labelled 1000_mt, but may be in t or")
    assert toy.notes == ()


def par_text(stock, **changed):
    lines = []
    for entry in stock.par_file:
        numbers = [0.0] * entry.size
        if entry.parameter in stock.elements:
            own = stock.elements[entry.parameter].value[entry.element - 1 :][: entry.size].tolist()
            own = changed.get(entry.parameter, own)
            numbers = [math.log(number) for number in own] if entry.log else own
        lines += [f"# {entry.label}:", " ".join(map(repr, numbers))]
    return "\n".join(lines)


def test_a_pin_file_sets_the_values(folder, toy):
    changed = {"m.male": [0.25], "selectivity.trawl.l50": [99.0]}
    (folder / "gmacs.pin").write_text(par_text(toy, **changed))
    stock = cb.load(folder)
    assert stock.parameters["m.male"].value == 0.25
    assert stock.parameters["selectivity.trawl.l50"].value == pytest.approx(99)
    assert stock.source.endswith("values of gmacs.pin")


def test_values_do_not_slip_between_the_entries_of_a_par_file(tmp_path, toy):
    changed = {"f.pot.deviations": [0.1] * 9, "f.trawl.deviations": [0.2] * 11}
    (tmp_path / "a.par").write_text(par_text(toy, **changed))
    with pytest.raises(cb.InputError, match=r"expected 10 values for log_fdev\[1\], found 9"):
        with_par(toy, tmp_path / "a.par")


@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_mangled_file_is_only_ever_loaded_or_refused(folder, count):
    rng, outcomes = random.Random(count), set()
    odd = [*map(str, range(-3, 15)), "0.5", "1e9", "1e308", "-1e308", "1e-320", "nan", "x", "9999"]
    for _ in range(count):
        name = rng.choice([*FILES, "toy.ctl", "toy.ctl"])
        rows = [cells for cells in map(values, (TOY / name).read_text().split("\n")) if cells]
        for cells in rng.sample(rows, rng.randint(1, 2)):
            at = rng.randrange(len(cells))
            cells[at : at + 1] = rng.choices(odd, k=rng.choice([0, 1, 1, 1, 1, 2]))
        (folder / name).write_text("\n".join(map(" ".join, rows)))
        with warnings.catch_warnings(action="ignore"):
            try:
                outcomes.add(type(cb.load(folder)))
            except cb.InputError as error:
                assert str(error).startswith(str(folder))
                outcomes.add(cb.InputError)
        shutil.copy(TOY / name, folder)
    assert outcomes == {cb.Stock, cb.InputError}


def test_the_real_folders_warn_only_where_they_are_suspect(gmacs):
    units, others = set(), set()
    for path in gmacs.glob("*/gmacs.dat"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            cb.load(path)
        for one in caught:
            (units if "largest male" in str(one.message) else others).add(path.parent.name)
    assert units == {"bbrkc", "bbrkc-2.20.34", "smbkc", "smbkc-2.20.32", "snow"}
    # Two of its indices have no rows.
    assert others <= {"nsrkc"}
