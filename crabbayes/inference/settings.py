"""The sampler's defaults and limits. Counts are per chain."""

from crabbayes.errors import InputError, check_count

TUNE = 600
DRAWS = 1000
# Where sampling that goes on by itself stops.
MOST_DRAWS = 8000
# Acceptance rates to aim for: the first, and the others if draws diverge.
TARGETS = (0.9, 0.96, 0.99)
LIMIT_DRAWS, LIMIT_CHAINS = 1_000_000, 64


def check_settings(
    draws: int | None, tune: int | None, chains: int, seed: int | None, target_accept: float | None
) -> None:
    for name, value, least, most in [
        ("chains", chains, 1, LIMIT_CHAINS),
        ("draws", draws, 1, LIMIT_DRAWS // max(chains, 1)),
        ("tune", tune, 0, LIMIT_DRAWS // max(chains, 1)),
        ("seed", seed, 0, 2**63 - 1),
    ]:
        if value is not None:
            check_count(name, value, least, most)
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept must be between 0 and 1, not {target_accept}")
