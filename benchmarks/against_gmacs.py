"""crabbayes and GMACS on the same folders, in one run. Without --gmacs, our side alone.

python benchmarks/against_gmacs.py --gmacs PATH/gmacs FOLDER [FOLDER…]
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path
from statistics import median

from measuring import Process, crabbayes, gradient_seconds, measure

import crabbayes as cb

CALLS = (20, 220)
DAY = 86_400
PLAIN = "gradient without the kernel, ms"
MODE, WHOLE = "mode with standard errors, s", "posterior, OFL and report, s"
TITLES = ("median", "worst", "GMACS", "ratio", "worst")


def first(process: Process, start: str) -> float:
    return next(time for time, line in process.lines if line.startswith(start))


def posterior(folder: Path, work: Path, seed: int, **environment: str) -> dict[str, float]:
    import arviz_stats

    out = Path(tempfile.mkdtemp(dir=work)) / "run"
    run = crabbayes(work, "run", folder, "--out", out, "--seed", str(seed), **environment)
    summary, draws = json.loads((out / "summary.json").read_text()), cb.open(out)
    ofl = draws["posterior_predictive"]["ofl"]
    figures = {
        WHOLE: run.seconds,
        "time until warm-up begins, s": first(run, "Warming up"),
        "time to the first kept draw, s": first(run, "Sampling"),
        "iterations after warm-up": ofl.size * draws.attrs["thinning"],
        "seconds for 1,000 effective draws of the OFL": 1e3
        * run.seconds
        / arviz_stats.ess(ofl.values),
        "peak memory for the posterior, GB": run.gigabytes,
        "divergent draws": summary["diagnostics"]["divergences"],
        "not converged": not summary["converged"],
    }
    print(
        folder.name, "seed", seed, *environment, *(f"{x:.4g}" for x in figures.values()), flush=True
    )
    return figures


def ours(folder: Path, work: Path, seeds: int) -> dict[str, list[float]]:
    """Each figure's values, which for the posterior are one for each seed."""
    fit, cache = crabbayes(work, "fit", folder), str(work / "cache")
    runs = [posterior(folder, work, 1, CRABBAYES_CACHE=cache)]
    runs += [posterior(folder, work, seed) for seed in range(2, seeds + 1)]
    warm = posterior(folder, work, 1, CRABBAYES_CACHE=cache)
    plain = posterior(folder, work, 1, CRABBAYES_KERNEL="0")
    return {
        "gradient, ms": [1e3 * gradient_seconds(cb.load(folder))],
        PLAIN: [1e3 * gradient_seconds(cb.load(folder), kernel=False)],
        MODE: [fit.seconds],
        "peak memory for the mode, GB": [fit.gigabytes],
        **{name: [run[name] for run in runs] for name in runs[0]},
        **{f"seed 1 again, {name}": [x] for name, x in warm.items() if name.endswith(", s")},
        f"no kernel, {WHOLE}": [plain[WHOLE]],
    }


def theirs(
    executable: Path, folder: Path, work: Path, nuts_seconds: int, whole: bool
) -> dict[str, float]:
    for path in folder.iterdir():
        if path.is_file():
            shutil.copyfile(path, work / path.name)
    quiet = [executable, "-nox", "-iprint", "0"]
    # All parameters are active from phase 20 on. Two lengths of run cancel the start and the end.
    short, long = (
        measure([*quiet, "-phase", "20", "-stopAfterFnCall", str(calls)], work, DAY)
        for calls in CALLS
    )
    for process in (short, long):
        if any("Memory allocation error" in line for _, line in process.lines):
            raise SystemExit(f"GMACS ran out of memory on {folder}, and cannot be timed")
    figures = {"gradient, ms": 1e3 * (long.seconds - short.seconds) / (CALLS[1] - CALLS[0])}
    figures[PLAIN] = figures["gradient, ms"]
    if not whole:
        return figures
    fit = measure(quiet, work, DAY)
    if not (work / "gmacs.std").exists():
        raise SystemExit(f"GMACS gave no standard errors for {folder}: {fit.lines[-5:]}")
    figures |= {
        MODE: fit.processor_seconds,
        "peak memory for the mode, GB": fit.gigabytes,
    }
    if nuts_seconds:
        shutil.copyfile(work / "gmacs.par", work / "gmacs.pin")
        # Its NUTS needs the Hessian in another transformation of the bounds.
        at_mode = [*quiet, "-phase", "20", "-maxfn", "0", "-hbf", "1"]
        measure(at_mode, work, DAY)
        nuts = measure(
            [*at_mode, "-nohess", "-nuts", "-mcmc", "2000", "-warmup", "1000"], work, nuts_seconds
        )
        log = work / "adaptation.csv"
        if not log.exists():
            raise SystemExit(f"GMACS's NUTS did not start for {folder}: {nuts.lines[-5:]}")
        done = max(len(log.read_text().splitlines()) - 1, 0)
        figures[f"NUTS iterations in {nuts_seconds} s, of 1,000 to warm up"] = done
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--gmacs", type=Path, help="a GMACS executable that reads these folders")
    parser.add_argument("--nuts-seconds", type=int, default=60, help="time for GMACS's NUTS")
    parser.add_argument("--gradient-only", action="store_true", help="skip GMACS's own fit")
    parser.add_argument("--seeds", type=int, default=5, help="our runs have seeds from 1 to this")
    given = parser.parse_args()
    for folder in (path.resolve() for path in given.folders):
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
            # GMACS goes first, since it is the likelier to fail.
            gmacs = {}
            if given.gmacs:
                gmacs = theirs(
                    given.gmacs.resolve(),
                    folder,
                    Path(other),
                    given.nuts_seconds,
                    not given.gradient_only,
                )
                print(folder.name, "GMACS", gmacs, flush=True)
            mine = ours(folder, Path(one), given.seeds)
        if MODE in gmacs:
            gmacs |= {name: gmacs[MODE] for name in mine if name.endswith(WHOLE)}
        print(f"\n{folder.name:55}" + "".join(f"{title:>10}" for title in TITLES))
        for name in mine | gmacs:
            own = [median(mine[name]), max(mine[name])] if name in mine else [None, None]
            ratios = [gmacs[name] / x if x and name in gmacs else None for x in own]
            cells = (
                " " * 10 if x is None else f"{x:10.4g}" for x in [*own, gmacs.get(name), *ratios]
            )
            print(f"{name:55}" + "".join(cells), flush=True)


if __name__ == "__main__":
    main()
