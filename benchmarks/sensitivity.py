"""Time reweighting against a run, and check it against a refit.

python benchmarks/sensitivity.py bbrkc --data GMACS_FOLDER
python benchmarks/sensitivity.py runs/bbrkc   # a saved run, with the time that it recorded
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import crabbayes as cb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", help="a model, or a folder that `crabbayes run` wrote")
    parser.add_argument("--data", help="as for `crabbayes run`")
    parser.add_argument("--near", default="q.nmfs=Normal(0.91, 0.025)")
    parser.add_argument("--far", default="q.nmfs=Normal(0.6, 0.025)")
    parser.add_argument("--draws", type=int, help="per chain, for the refits")
    parser.add_argument("--tune", type=int, help="per chain, for the refits")
    parser.add_argument("--no-refits", action="store_true", help="time the reweighting alone")
    given = parser.parse_args()
    warnings.simplefilter("ignore", cb.ConvergenceWarning)
    if Path(given.model, "posterior.nc").is_file():
        run = cb.open(given.model)
    else:
        run = cb.sample(cb.load(given.model, data=given.data), seed=1)
    stock, seconds = cb.stock_of(run), float(run.attrs["seconds"])
    print(f"{stock}: the run took {seconds:.1f} s")

    began = time.perf_counter()
    (near,) = cb.sensitivity(run, given.near, refit=False).summary["alternatives"]
    times = {"the call, with power scaling": time.perf_counter() - began}
    with tempfile.TemporaryDirectory() as folder:
        cb.save(run, Path(folder, "posterior.nc"))
        command = [sys.executable, "-m", "crabbayes", "sensitivity", folder, "--prior", given.near]
        for label, options in (("the command", []), ("the command with --no-save", ["--no-save"])):
            began = time.perf_counter()
            subprocess.run([*command, "--no-refit", *options], capture_output=True)
            times[label] = time.perf_counter() - began
    for label, taken in times.items():
        print(f"{label}: {taken:.2f} s, 1/{seconds / taken:.0f} of the run")
    print(
        f"{given.near}: {near['method']}, Pareto k {near['pareto_k']:.2f}, "
        f"{near['effective_draws']:.0f} effective draws"
    )
    if given.no_refits or near["ofl"] is None:
        return

    settings = {"draws": given.draws, "tune": given.tune}
    refit = cb.sample(stock.with_priors(dict([given.near.split("=", 1)])), seed=2, **settings)
    ofl, before = (one["posterior_predictive"]["ofl"].values for one in (refit, run))
    gap = (near["ofl"]["median"] - np.median(ofl)) / ofl.std()
    print(
        f"median OFL: {np.median(before):.5g} as run, {near['ofl']['median']:.5g} reweighted, "
        f"{np.median(ofl):.5g} refitted; they differ by {gap:.3f} of the SD, {ofl.std():.4g}"
    )
    print("the refit:", cb.advise(refit).attrs["summary"]["diagnostics"], flush=True)
    study = cb.sensitivity(run, given.far, **settings)
    (far,) = study.summary["alternatives"]
    print(f"{given.far}: {far['method']}, since {far['reason']}; OFL {far['ofl']}", *study.notes)


if __name__ == "__main__":
    main()
