"""The table of hindcasts in docs/validation.md.

    python benchmarks/hindcasts.py --keep runs/hindcasts smbkc smbkc:wider FOLDER...

`MODEL:wider` also estimates σ_R, M and each survey's extra CV. What is kept lets the script resume,
and has each result as JSON.
"""

import argparse
import math
import re
from pathlib import Path

import crabbayes as cb
from crabbayes.plain import json_text

HEADINGS = (
    "Model | OFL | MMB held | Mean error | Indices held | Log score | MASE | σ_b (95% interval) | "
    "Earlier σ_b | Later MMB held | Later indices held"
)


def wider(stock: cb.Stock) -> cb.Stock:
    """Weak priors about the values that the model fixes, chosen before any result was seen."""
    about = {
        name: math.log(stock.elements[name].value[0]) for name in ("recruitment.sigma", "m.male")
    }
    priors = {name: f"LogNormal({centre:.4f}, 0.3)" for name, centre in about.items()}
    return stock.with_priors(priors | {f"extra_cv.{n}": "HalfNormal(0.5)" for n in stock.indices})


def row(name: str, study: dict) -> str:
    if not study["converged"]:
        name += f" ({' '.join(study['notes'])})"
    if not study["trial"]:
        return f"| {name} | Too few peels were fitted |"
    trial, ends = study["trial"], study["sigma_b_interval"]
    peels, surveys = len(study["peels"]), sum("index." in f["series"] for f in study["forecasts"])

    def later(kind: str, count: int) -> str:
        shares = (trial[key][kind] for key in ("coverage_without", "coverage_with"))
        return " → ".join(f"{share * count:.0f}" for share in shares) + f" of {count}"

    cells = [
        name,
        f"{study['ofl']:,.0f}",
        f"{study['coverage']['mmb'] * peels:.0f} of {peels}",
        f"{study['bias']:+.0%}",
        f"{study['coverage']['index'] * surveys:.0f} of {surveys}",
        f"{study['log_score']:.2f}",
        f"{study['mase']:.2f}",
        f"{study['sigma_b']:.2f} ({ends['lower']:.2f}–{ends['upper']:.2f})",
        f"{trial['sigma_b']:.2f}",
        later("mmb", trial["peels"]),
        later("index", trial["forecasts"]),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", metavar="MODEL")
    parser.add_argument("--keep", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--peels", type=int, default=7, choices=range(4, 21))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print(f"| {HEADINGS} |\n|{' --- |' * len(HEADINGS.split('|'))}")
    for name in options.models:
        stock = cb.load(name.removesuffix(":wider"))
        stock = wider(stock) if name.endswith(":wider") else stock
        folder = options.keep / re.sub(r"\W+", "-", f"{name}-{options.seed}").strip("-")
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "posterior.nc").exists():
            cb.save(cb.sample(stock, seed=options.seed), folder / "posterior.nc")
        posterior = cb.open(folder)
        study = cb.hindcast(posterior, options.peels, checkpoint=folder / "fits").to_dict()
        study["ofl"] = float(posterior["posterior_predictive"]["ofl"].median())
        (folder / "hindcast.json").write_text(json_text(study), encoding="utf-8")
        print(row(name, study), flush=True)


if __name__ == "__main__":
    main()
