"""Every reason to doubt a stock's advice, in one short list with the gravest first."""

import json
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from xarray import DataTree

from crabbayes.advice.misfit import failing_series, second_modes, strained_parameters
from crabbayes.concerns import Concern, concern, listed
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import fingerprint, stock_of
from crabbayes.formats.suspect import suspects
from crabbayes.stock.review import review

# What can make the OFL absurd, then what it has been wrong by, then what may explain that.
GRAVEST_FIRST = (
    *("prior", "zero_cv", "missing_catch", "stale_years", "wrong_season", "retrospective"),
    *("hindcast", "modes", "misfit", "outlier", "row_sum", "large_cv", "unknown_catch", "counts"),
    *("no_data", "duplicate", "bound"),
)
MOST_OF_A_KIND = 3


def saved_study(posterior: DataTree, kind: str, run: Path | None = None) -> dict[str, Any] | None:
    """The latest study of a kind that was made from this posterior and has converged.

    It is looked for in `run`, which by default is where the posterior was opened from.
    """
    if run is None and "source" not in posterior.encoding:
        return None
    studies = (run or Path(posterior.encoding["source"]).parent) / "studies"
    folders = [
        path for path in studies.glob(f"*-{kind}") if re.fullmatch(rf"\d+-{kind}", path.name)
    ]
    for folder in sorted(folders, key=lambda path: -int(path.name.partition("-")[0])):
        # The report says so if one is damaged.
        with suppress(OSError, ValueError, KeyError, TypeError):
            about = json.loads((folder / "study.json").read_bytes())
            if about["posterior"] == fingerprint(posterior) and about["converged"]:
                study = dict(json.loads((folder / "result.json").read_bytes()))
                # It is saved as a retro, but takes its years off the start.
                if not study.get("prospective"):
                    return study
    return None


def hindcast_sigma_b(posterior: DataTree, run: Path | None = None) -> float:
    if (study := saved_study(posterior, "hindcast", run)) is None or "sigma_b" not in study:
        raise InputError(
            f"{stock_of(posterior).name}: no converged hindcast of this posterior is saved with "
            "it; run `crabbayes hindcast RUN` first"
        )
    return float(study["sigma_b"])


def doubts(posterior: DataTree, run: Path | None = None) -> list[Concern]:
    graded = [*failing_series(posterior), *strained_parameters(posterior), *second_modes(posterior)]
    every = [one for _, one in sorted(graded, key=lambda pair: -pair[0])]
    stock = stock_of(posterior)
    every += review(stock)
    # A label that does not suit the weights has no bearing on the fit.
    of_data = [one for one in suspects(stock) if one["kind"] != "units"]
    every += [one | {"text": f"In the model, {one['text']}."} for one in of_data]
    for kind in ("retro", "hindcast"):
        with suppress(KeyError, TypeError):
            saved = (saved_study(posterior, kind, run) or {}).get("warnings", ())
            every += [concern(*(str(one[k]) for k in ("kind", "about", "text"))) for one in saved]
    by_kind: dict[str, list[Concern]] = defaultdict(list, {kind: [] for kind in GRAVEST_FIRST})
    for one in every:
        by_kind[one["kind"]].append(one)
    for own in by_kind.values():
        if rest := own[MOST_OF_A_KIND:]:
            last = own[MOST_OF_A_KIND - 1]
            last["text"] += f" The same goes for {listed((one['about'] for one in rest), 20)}."
    return [one for own in by_kind.values() for one in own[:MOST_OF_A_KIND]]
