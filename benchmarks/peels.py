"""Seven posterior peels against one run of the same model, each with a cold cache.

python benchmarks/peels.py MODEL
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from measuring import crabbayes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a bundled model, or the whole path of another")
    parser.add_argument("--seeds", type=int, default=5, help="the seeds run from 1 to this")
    given, ratios = parser.parse_args(), []
    for seed in range(1, given.seeds + 1):
        with tempfile.TemporaryDirectory() as scratch:
            run = crabbayes(Path(scratch), "run", given.model, "--out", "run", "--seed", str(seed))
            peels = crabbayes(Path(scratch), "retro", "run", "--method=posterior", "--peels=7")
        ratios.append(peels.seconds / run.seconds)
        mark = " NOT CONVERGED" if run.status or peels.status else ""
        print(f"Seed {seed}: {peels.seconds:.0f} s against {run.seconds:.0f} s{mark}", flush=True)
    print(f"The peels take {median(ratios):.1f} times a run, and {max(ratios):.1f} at worst")


if __name__ == "__main__":
    main()
