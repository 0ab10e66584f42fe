"""How often data that a model simulated raise a warning when that model is fitted to them.

    python benchmarks/false_alarms.py runs/smbkc --replicates 40

Each replicate's truth is another draw of the run's posterior. Warnings that `check` gives for the
real model are left out, since they are true of every replicate.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import crabbayes as cb
from crabbayes.advice.doubts import doubts
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.draws import parameter_draws
from crabbayes.stock.review import review
from crabbayes.studies.checks.simulation import Simulator
from crabbayes.studies.subject import spread_evenly


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", metavar="RUN")
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--draws", type=int, default=500, help="for each of two chains")
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", cb.ConvergenceWarning)
    posterior, count = cb.open(options.run), options.replicates
    stock = cb.stock_of(posterior)
    chosen = spread_evenly(posterior["posterior_predictive"]["ofl"].size, count)
    truths = {name: draws[chosen] for name, draws in parameter_draws(posterior).items()}
    simulator, known = Simulator(stock, truths), {(w["kind"], w["about"]) for w in review(stock)}
    raised: Counter[tuple[str, str]] = Counter()
    alarms = 0
    for number in range(count):
        rng = np.random.default_rng([options.seed, number])
        simulated = simulator.stock_with(simulator.observations(number, rng))
        fit = cb.sample(simulated, draws=options.draws, chains=2, seed=number, progress=False)
        own = {(one["kind"], one["about"]) for one in doubts(fit)} - known
        print(f"{number + 1}: R-hat {diagnostics(fit).rhat_max:.3f}", *sorted(own), flush=True)
        raised.update(own)
        alarms += bool(own)
    low, high = stats.binomtest(alarms, count).proportion_ci()
    print(f"{alarms} of {count} raised a warning ({low:.0%} to {high:.0%}): {dict(raised)}")


if __name__ == "__main__":
    main()
