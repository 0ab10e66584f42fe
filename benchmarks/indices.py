"""Time the index models on real records, and on ten times as many, each with a cold cache.

python benchmarks/indices.py ../shared/records
python benchmarks/indices.py ../shared/records --only pots cod-x10
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import crabbayes

GIGABYTES, MOST_RATIO = 3, 12
COD = "--density density --year year --x X --y Y --area 4"
ST_MATTHEW = (
    "--density CRAB_CPUEWGT_MT --year SURVEY_YEAR --x MID_LONGITUDE --y MID_LATITUDE "
    "--grid-x Lon --grid-y Lat --area Area_in_survey_km2 --multiplier 0.291553"
)
# The table, the rest of the command, and the seconds that it may take on two cores.
CASES = {
    "pots": ("bbrkc-pots/pots.csv", "legal_males~year+area --year year", 120),
    "pots-cells": ("bbrkc-pots/pots.csv", "legal_males~year*area --year year", 120),
    "cod": ("pacific-cod/hauls.csv", COD, 120),
    "st-matthew": ("smbkc-trawl/hauls.csv", ST_MATTHEW, 300),
}
LARGER = ("pots-x10", "cod-x10")


def tenfold(source: Path, target: Path) -> Path:
    """Each record ten times, with noise on its catch and position so that they are not copies."""
    table, rng = pd.concat([pd.read_csv(source)] * 10), np.random.default_rng(1)
    if "legal_males" in table:
        table["legal_males"] = rng.poisson(table["legal_males"])
    else:
        table["density"] *= rng.gamma(10, 0.1, len(table))
        table[["X", "Y"]] += rng.normal(0, 3, (len(table), 2))
    table.to_csv(target, index=False)
    return target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", type=Path, help="the folder of survey and fishery records")
    parser.add_argument("--only", nargs="+", choices=[*CASES, *LARGER], default=[*CASES, *LARGER])
    arguments = parser.parse_args()
    seconds, missed = {}, []
    for name in arguments.only:
        base = name.removesuffix("-x10")
        table, options, limit = CASES[base]
        source = arguments.records.resolve() / table
        grid = [path] if (path := source.with_name("grid.csv")).exists() else []
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            source = source if name == base else tenfold(source, folder / "records.csv")
            command = ["index", "spatial" if grid else "standardise", source, *grid]
            process = crabbayes(folder, *command, *options.split(), "--seed", "1", "--out", "index")
            checks = json.loads((folder / "index" / "summary.json").read_text())["diagnostics"]
        seconds[name] = process.seconds
        limit = limit if name == base else MOST_RATIO * seconds.get(base, limit)
        print(
            f"{name}: {process.seconds:.0f} s, which is {process.seconds / limit:.2f} of the "
            f"{limit:.0f} s allowed; {process.gigabytes:.1f} GB; {checks['draws']} draws, R-hat "
            f"{checks['rhat_max']:.3f}, bulk ESS {checks['ess_bulk_min']:.0f}",
            flush=True,
        )
        if process.status or process.seconds > limit or process.gigabytes > GIGABYTES:
            missed.append(name)
    sys.exit(f"Missed or not converged: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
