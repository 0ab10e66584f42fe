"""Time ten years of projections for 4,000 draws of a saved run.

crabbayes run bbrkc --seed 1 --out runs/bbrkc
python benchmarks/projections.py runs/bbrkc
"""

import argparse
import time

import crabbayes as cb

STRATEGIES = ["none", "F40%+rule", "F35%+rule"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", help="a folder that `crabbayes run` wrote")
    parser.add_argument("--draws", type=int, default=4000)
    arguments = parser.parse_args()
    posterior = cb.open(arguments.run)
    settings = {"years": 10, "draws": arguments.draws, "replicates": 1, "progress": False}
    # The first call imports JAX, and compiles unless the cache on disk has the code.
    for label in ("first call", "second call"):
        wall, cpu = time.perf_counter(), time.process_time()
        result = cb.project(posterior, STRATEGIES, **settings)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(
            f"{result.stock.name}, {result.summary['futures']} draws, {len(STRATEGIES)} strategies,"
            f" {label}: {wall:.1f} s ({cpu:.1f} s of CPU)"
        )


if __name__ == "__main__":
    main()
