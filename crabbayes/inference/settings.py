"""The sampler's defaults and limits. Counts are per chain."""

import json
from dataclasses import dataclass
from typing import Any, Self

from crabbayes.errors import InputError, check_count

TUNE = 500
DRAWS = 1000
# Sampling that goes on by itself adds this many draws at a time. When it has twice DRAWS, it keeps
# every second one from then on, and so on up to MOST_THINNING.
MORE_DRAWS, MOST_THINNING = 500, 16
# It gives up early if R-hat is above this after so many iterations.
HOPELESS_RHAT, PATIENCE = 1.1, 8000
# The draws refine the metric if their least ESS is under this. The step is then tuned again.
POOR_ESS, RETUNE = 250, 75
TARGET_ACCEPT = 0.85
LIMIT_DRAWS, LIMIT_CHAINS = 1_000_000, 64


@dataclass(frozen=True)
class Sampling:
    """The keywords of `sample`, checked."""

    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    seed: int | None = 0
    target_accept: float | None = None

    def __post_init__(self) -> None:
        longest = LIMIT_DRAWS // check_count("chains", self.chains, 1, LIMIT_CHAINS)
        limits = {"draws": (1, longest), "tune": (0, longest), "seed": (0, 2**63 - 1)}
        for name, (least, most) in limits.items():
            if (value := getattr(self, name)) is not None:
                check_count(name, value, least, most)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}")

    @property
    def planned(self) -> int:
        """The draws of all chains in the first batch."""
        return (self.draws or DRAWS) * self.chains

    @classmethod
    def like(cls, subject: Any, **given: Any) -> Self:
        """A posterior's own settings, or else the defaults, under whatever is given."""
        attrs = getattr(subject, "attrs", {})
        own = json.loads(attrs.get("settings", "{}")) | {"seed": int(attrs.get("seed", 0))}
        own |= {name: value for name, value in given.items() if value is not None}
        return cls(**{name: own[name] for name in cls.__dataclass_fields__ if name in own})
