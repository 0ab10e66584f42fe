"""How St. Matthew's cost grows with years and draws, what a second prior costs, and start-up.

python benchmarks/scaling.py
"""

import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
from measuring import crabbayes, gradient_seconds

import crabbayes as cb
from crabbayes.compiler.kernel import program


def repeated(stock: cb.Stock, times: int) -> cb.Stock:
    """The stock's history `times` over, data and all."""
    length = len(stock.year_list)
    shifts = range(0, times * length, length)

    def extend(part: Any) -> Any:
        if isinstance(part, dict) and stock.first_year in part:
            return {
                year + shift: part[year] for shift in shifts for year in map(int, stock.year_list)
            }
        if isinstance(part, dict) and "rows" in part:
            rows = [row for row in part["rows"] if row["year"] <= stock.last_year]
            return part | {
                "rows": [r | {"year": r["year"] + shift} for shift in shifts for r in rows]
            }
        if isinstance(part, dict):
            return {key: extend(item) for key, item in part.items()}
        return [extend(item) for item in part] if isinstance(part, tuple) else part

    years = f"{stock.first_year}-{stock.last_year + shifts[-1]}"
    own = {key: part for key, part in stock.to_dict().items() if key != "earlier_assessments"}
    return cb.Stock.from_dict(extend(own) | {"years": years}, "repeated")


def compilations_for_another_prior(stock: cb.Stock) -> int:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    counts = []
    for prior in ("Normal(1, 0.1)", "Normal(0.896, 0.025)"):
        events.clear()
        changed = stock.with_priors({"q.nmfs": prior})
        with patch.object(program, "MachineCode", wraps=program.MachineCode) as kernels:
            cb.sample(changed, draws=50, tune=50, seed=1, progress=False)
        by_xla = sum(name.endswith("backend_compile_duration") for name in events)
        counts.append((by_xla, kernels.call_count))
    if not all(counts[0]):
        raise SystemExit("No compilation was seen in the first run, so none can be counted")
    return sum(counts[1])


def main() -> None:
    warnings.simplefilter("ignore", cb.ConvergenceWarning)
    stock = cb.load("smbkc")
    one, ten = (gradient_seconds(repeated(stock, times)) for times in (1, 10))
    print(f"Ten times the years: {ten / one:.1f} times the gradient's cost")
    print(f"Compilations for a second prior: {compilations_for_another_prior(stock)}")
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work)
        few, many = (
            crabbayes(folder, "run", "smbkc", "--seed", "1", "--draws", n) for n in ("500", "5000")
        )
        print(
            f"Ten times the draws: {many.seconds / few.seconds:.1f} times the time and "
            f"{many.gigabytes / few.gigabytes:.1f} times the memory"
        )
        for arguments in (["run", "smbkc", "--seed", "1"], ["--help"], ["check", "bbrkc"]):
            process = crabbayes(folder, *arguments)
            print(
                f"crabbayes {' '.join(arguments)}: {process.seconds:.2f} s, status {process.status}"
            )


if __name__ == "__main__":
    main()
