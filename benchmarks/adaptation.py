"""Our warm-up beside nutpie's two, on one density and from one mode. It needs `pip install nutpie`.

python benchmarks/adaptation.py MODEL
"""

import argparse
from functools import partial
from statistics import median

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

import crabbayes as cb
from crabbayes.inference.chains import Chains
from crabbayes.inference.journal import Journal
from crabbayes.inference.metric import Metric
from crabbayes.inference.mixing import mixing
from crabbayes.inference.settings import DRAWS, TARGET_ACCEPT, TUNE
from crabbayes.inference.starts import starting_modes
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.straightened import Straightened

CHAINS = 4


def quiet(*_: int) -> None:
    pass


def ours(density: Straightened, mode: Metric, seed: int) -> list[np.ndarray]:
    """The draws, the gradients that each took, and whether it diverged."""
    chains = Chains(density, [mode], CHAINS, seed, Journal(None))
    chains.warm_up(TUNE, TARGET_ACCEPT, quiet)
    piece = chains.run(DRAWS, quiet)
    return [piece[key] for key in ("y", "n_steps", "diverging")]


def theirs(low_rank: bool, density: Straightened, mode: Metric, seed: int) -> list[np.ndarray]:
    """It starts as ours does, in coordinates that the Hessian at the mode has whitened."""
    given = density.given(mode)

    def log_density(w: np.ndarray) -> tuple[float, np.ndarray]:
        energy, gradient = density.energy(w, given)
        return -energy, -gradient

    model = from_pyfunc(
        mode.size,
        lambda: log_density,
        lambda *_: lambda w: {"w": w.copy()},
        [np.dtype(float)],
        [(mode.size,)],
        ["w"],
        make_initial_point_fn=lambda n: np.random.default_rng(n).normal(0, 0.3, mode.size),
    )
    trace = nutpie.sample(
        model,
        draws=DRAWS,
        tune=TUNE,
        chains=CHAINS,
        cores=1,
        seed=seed,
        target_accept=TARGET_ACCEPT,
        low_rank_modified_mass_matrix=low_rank,
        progress_bar=False,
    )
    draws = np.array([mode.restore(w) for w in trace.posterior["w"].values])
    return [draws, *(trace.sample_stats[key].values for key in ("n_steps", "diverging"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a bundled model, a model.toml or a GMACS folder")
    parser.add_argument("--seeds", type=int, default=5, help="the seeds run from 1 to this")
    given = parser.parse_args()
    stock = cb.load(given.model)
    density = Straightened(StockDensity(stock, cb.build(stock)))
    mode = starting_modes(density, Journal(None), quiet)[0]
    samplers = {
        "ours": ours,
        "nutpie, diagonal": partial(theirs, False),
        "nutpie, low rank": partial(theirs, True),
    }
    for name, sampler in samplers.items():
        costs, divergent = [], []
        for seed in range(1, given.seeds + 1):
            draws, gradients, diverging = sampler(density, mode, seed)
            _, *ess = mixing(np.moveaxis(draws, -1, 0))
            costs.append(gradients.sum() / np.min(ess))
            divergent.append(int(diverging.sum()))
        print(
            f"{name}: {median(costs):.0f} gradients for an effective draw ({max(costs):.0f} at "
            f"worst), and {median(divergent):.0f} divergent draws ({max(divergent)})",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
