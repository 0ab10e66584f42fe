"""Whether draws can be trusted and, if not, what to try."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.inference.mixing import mixing
from crabbayes.stock.base import Array

MAX_RHAT, MIN_ESS, MAX_DIVERGENT = 1.01, 400, 0.005


@dataclass(frozen=True)
class Diagnostics:
    rhat_max: float
    ess_bulk_min: float
    ess_tail_min: float
    divergences: int
    draws: int
    # The worst elements that fail a limit: name, R-hat, bulk ESS and tail ESS.
    worst: list[tuple[str, float, float, float]]

    @property
    def mixed(self) -> bool:
        return self.rhat_max <= MAX_RHAT and min(self.ess_bulk_min, self.ess_tail_min) >= MIN_ESS

    @property
    def smooth(self) -> bool:
        return self.divergences <= MAX_DIVERGENT * self.draws

    @property
    def converged(self) -> bool:
        return self.mixed and self.smooth


def diagnose(columns: Mapping[str, Array], diverging: Array) -> Diagnostics:
    """`columns` has one array by chain and draw for each element."""
    names, (rhat, *ess) = list(columns), mixing(np.stack(list(columns.values())))
    rhat, (bulk, tail) = np.where(np.isnan(rhat), np.inf, rhat), np.nan_to_num(ess)
    badness = np.maximum(
        (rhat - 1) / (MAX_RHAT - 1), MIN_ESS / np.maximum(np.minimum(bulk, tail), 1)
    )
    worst = [
        (names[n], float(rhat[n]), float(bulk[n]), float(tail[n]))
        for n in np.argsort(-badness, kind="stable")[:5]
        if badness[n] > 1
    ]
    extremes = float(rhat.max()), float(bulk.min()), float(tail.min())
    return Diagnostics(*extremes, int(diverging.sum()), diverging.size, worst)


def _elements(posterior: DataTree) -> Iterator[tuple[str, Array]]:
    names = json.loads(posterior.attrs["parameters"])
    if "ofl" in posterior.children.get("posterior_predictive", ()):
        ofl = posterior["posterior_predictive"]["ofl"].values
        # An OFL that no parameter moves, such as the 0 of a closed fishery, has nothing to mix.
        if np.ptp(ofl) or not names:
            yield "ofl", ofl
    for name in names:
        array = posterior["posterior"][name]
        values, axes = array.values, [array[dim].values for dim in array.dims[2:]]
        for position in np.ndindex(values.shape[2:]):
            labels = [str(axis[n]) for axis, n in zip(axes, position, strict=True)]
            yield f"{name}[{', '.join(labels)}]" if labels else name, values[:, :, *position]


def element_draws(posterior: DataTree) -> dict[str, Array]:
    """Any OFL and each estimated element, by chain and draw."""
    return dict(_elements(posterior))


def diagnostics(posterior: DataTree) -> Diagnostics:
    """Over all parameters and the OFL. They are kept in the posterior, for as long as it has the
    same draws."""
    digest = hashlib.sha256(next(_elements(posterior))[1].tobytes()).hexdigest()
    kept: dict[str, Any] = json.loads(posterior.attrs.get("diagnostics", "{}"))
    if kept.pop("digest", None) == digest:
        return Diagnostics(**kept)
    checks = diagnose(element_draws(posterior), posterior["sample_stats"]["diverging"].values)
    posterior.attrs["diagnostics"] = json.dumps(asdict(checks) | {"digest": digest})
    return checks


def modes(posterior: DataTree) -> list[tuple[str, list[float]]]:
    """Each parameter that tells two modes apart, and each chain's share of the higher one."""
    return json.loads(posterior.attrs.get("modes", "[]"))


def complaints(posterior: DataTree, also_try: str = "") -> list[str]:
    """What is wrong with the draws, and what to try. Nothing, if they have converged."""
    checks = diagnostics(posterior)
    lines = [
        f"{name}: R-hat {rhat:.3f}, bulk ESS {bulk:.0f}, tail ESS {tail:.0f}."
        for name, rhat, bulk, tail in checks.worst
    ]
    if not checks.mixed:
        lines += [
            f"The chains disagree about which of two modes has the mass: their shares of draws at "
            f"the higher {name} are {', '.join(f'{share:.0%}' for share in shares)}."
            for name, shares in modes(posterior)
            if np.ptp(shares) > 0.1
        ]
        thinning = int(posterior.attrs.get("thinning", 1))
        length = posterior["sample_stats"].sizes["draw"] * thinning
        lines.append(
            f"The limits are R-hat {MAX_RHAT} and ESS {MIN_ESS}, and each chain has run for "
            f"{length:,} iterations. Try more --draws and --tune{also_try}."
        )
    if not checks.smooth:
        lines.append(
            f"{checks.divergences} of {checks.draws} draws diverged, and the limit is "
            f"{MAX_DIVERGENT:.1%}. Look for a wall in the model, such as a potential of -inf, or "
            "try a higher --target-accept, such as 0.98."
        )
    return lines
