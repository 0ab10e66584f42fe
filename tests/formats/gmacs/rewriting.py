"""The invented stock, rewritten from the layout of 2.20.32 into that of any other version."""

import re
import shutil

from tests.conftest import FIXTURES

MAIN_OF_3 = """Toy_king_crab
toy.dat
toy.ctl
toy.prj
2011 2020  # years
4 2 1 1 5  # seasons, sexes, shells, maturities, classes
75 90 105 120 135 150
5 5
3
Pot Trawl Survey
1 0 1 1    # season types
4 4 4 1    # seasons of recruitment, growth, MMB and numbers
Tonnes thousands
10 -1 0 0  # last phase, function calls, .pin file, verbosity
0          # peel
10         # years to project
0 none     # management strategy evaluation
0 0 0.1    # jitter
1 1 1 1 1 0
9999
"""


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), flags=re.MULTILINE)
    assert count, pattern
    path.write_text(text)


def toy_in(version, folder):
    """Written from each version's source, without the reader's table."""
    shutil.copytree(FIXTURES / "gmacs", folder)
    main, data, control, projection = (
        folder / name for name in ("gmacs.dat", "toy.dat", "toy.ctl", "toy.prj")
    )
    number = 100 if version == "3.00" else int(version.split(".")[2][:2])
    if number < 15:
        edit(control, r"^.*# (its share|index whose q scales it)\n", "")
    if number < 27:
        edit(data, r"^(1 20\d\d .* 1 0) 1$", r"\1")
    if number < 29:
        edit(data, r"^999\n", "")
        edit(control, r"^.*# recruits' size distribution\n", "")
        edit(control, r"^[25] 5 5(?=  # \w+ type)", lambda match: match[0].replace("5", "6"))
    if number < 32:
        edit(control, r"^.*# environmental treatments\n", "")
        leading, mark, rest = control.read_text().partition("2  # weights")
        narrow = r"^ *(\S+ +\S+ +\S+) +(\S+ +\S+ +\S+) +(\S+)  0 0 0 0 0 0 0.3"
        control.write_text(re.sub(narrow, r"\1 \3 \2", leading, flags=re.MULTILINE) + mark + rest)
    if number >= 33:
        edit(control, r"# recruits' size distribution\n", r"\g<0>0  # copy growth\n")
    if number >= 34:
        edit(main, r"^0 0.1 ", "0 0 0.1 ")
    if number >= 36:
        edit(data, r"# Catch\n0  # layout\n", r"\g<0>0  # F from effort\n")
        edit(data, r"^# Environmental data", r"0  # maturity data\n\g<0>")
    if number >= 40:
        edit(projection, r"# compute MSY\n", r"\g<0>0  # compute MEY\n")
    if number == 40:
        edit(projection, r"^1000 +# most draws", r"1 1 1 1 1\n1 1 1\n9 9 9\n3\n\g<0>")
    if number == 100:
        main.write_text(MAIN_OF_3)
        edit(data, r"\A(?s:.*)^# Catch$", "")
        edit(projection, r"^2030 .*\n", "")
        edit(control, r"^0 +# terminal molt\n", "")
        edit(control, r"^0  # copy growth", r"0  # terminal molt\n\g<0>")
        edit(control, r"^# Selectivity: ", r"1\n0.3 0 0.33 0.37\n\g<0>")
    return folder
