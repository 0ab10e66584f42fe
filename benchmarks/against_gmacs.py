"""crabbayes and GMACS on the same folders, in one run. Without --gmacs, our side alone.

python benchmarks/against_gmacs.py --gmacs PATH/gmacs FOLDER [FOLDER…]
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from joblib import cpu_count
from measuring import Process, crabbayes, gradient_seconds, measure

import crabbayes as cb
from crabbayes.inference.settings import DRAWS

CALLS = (20, 220)
DAY = 86_400
PLAIN = "gradient without the kernel, ms"
STEP = "a step of NUTS against a gradient, ms of a core"


def first(process: Process, start: str) -> float:
    return next(time for time, line in process.lines if line.startswith(start))


def ours(folder: Path, work: Path) -> dict[str, float]:
    import arviz_stats

    fit = crabbayes(work, "fit", folder)
    run = crabbayes(work, "run", folder, "--out", "run", "--seed", "1")
    summary = json.loads((work / "run" / "summary.json").read_text())
    posterior = cb.open(work / "run")
    ofl = posterior["posterior_predictive"]["ofl"]
    marks = [
        time
        for time, line in run.lines
        if line in ("Computing the OFL…", "Computing the OFL: 100%")
    ]
    in_ofl = sum(marks[1::2]) - sum(marks[::2])
    # The last stretch of draws, in which each core ran a chain at a time.
    began = max(time for time, line in run.lines if line in ("Sampling…", "Sampling further…"))
    steps = posterior["sample_stats"]["n_steps"].values[:, -DRAWS:]
    busy = (marks[-2] - began) * min(cpu_count(), len(steps))
    return {
        "gradient, ms": 1e3 * gradient_seconds(cb.load(folder)),
        PLAIN: 1e3 * gradient_seconds(cb.load(folder), kernel=False),
        STEP: 1e3 * busy / steps.sum(),
        "mode with standard errors, s": fit.seconds,
        "peak memory for the mode, GB": fit.gigabytes,
        "posterior, OFL and report, s": run.seconds,
        "peak memory for the posterior, GB": run.gigabytes,
        "time to the first kept draw, s": first(run, "Sampling"),
        "effective OFL draws per second": float(arviz_stats.ess(ofl.values)) / run.seconds,
        "draws": summary["diagnostics"]["draws"],
        "converged": summary["converged"],
        "OFL for 4,000 draws, s": in_ofl * 4000 / summary["diagnostics"]["draws"],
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
    found = {"gradient, ms": 1e3 * (long.seconds - short.seconds) / (CALLS[1] - CALLS[0])}
    found[PLAIN] = found[STEP] = found["gradient, ms"]
    if not whole:
        return found
    fit = measure(quiet, work, DAY)
    if not (work / "gmacs.std").exists():
        raise SystemExit(f"GMACS gave no standard errors for {folder}: {fit.lines[-5:]}")
    found |= {
        "mode with standard errors, s": fit.seconds,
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
        found[f"NUTS iterations in {nuts_seconds} s, of 1,000 to warm up"] = done
        if done <= 1000:
            found["effective OFL draws per second"] = 0
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--gmacs", type=Path, help="a GMACS executable that reads these folders")
    parser.add_argument("--nuts-seconds", type=int, default=60, help="time for GMACS's NUTS")
    parser.add_argument("--gradient-only", action="store_true", help="skip GMACS's own fit")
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
            mine = ours(folder, Path(one))
        print(f"\n{folder.name:50}{'crabbayes':>10}{'GMACS':>10}{'ratio':>10}")
        for name in mine | gmacs:
            cells = [mine.get(name), gmacs.get(name)]
            cells.append(cells[1] / cells[0] if all(cells) else None)
            print(f"{name:50}" + "".join(" " * 10 if x is None else f"{x:10.5g}" for x in cells))
        if "mode with standard errors, s" in gmacs:
            share = mine["posterior, OFL and report, s"] / gmacs["mode with standard errors, s"]
            print(f"Our posterior takes {share:.2f} of the time of GMACS's mode.", flush=True)


if __name__ == "__main__":
    main()
