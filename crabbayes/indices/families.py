"""A family is one likelihood for the catch, or a hurdle: whether there was any, and how much."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crabbayes.errors import InputError, unknown
from crabbayes.formats.records import Records, caution
from crabbayes.indices import likelihoods as each
from crabbayes.indices.likelihoods import Dispersion, Likelihood
from crabbayes.indices.result import without_catch
from crabbayes.indices.tweedie import Tweedie
from crabbayes.stock.base import Array

FAMILIES: dict[str, type[Likelihood]] = {
    "negative_binomial": each.NegativeBinomial,
    "negative_binomial_1": each.LinearNegativeBinomial,
    "lognormal": each.Lognormal,
    "gamma": each.Gamma,
    "tweedie": Tweedie,
    "hurdle": each.Lognormal,
    "hurdle_gamma": each.Gamma,
    "hurdle_negative_binomial": each.PositiveNegativeBinomial,
}
# The names that glmmTMB and Bambi use.
OTHER_NAMES = {
    "nbinom2": "negative_binomial",
    "nbinom1": "negative_binomial_1",
    "hurdle_lognormal": "hurdle",
}
# A model's variables by name, each with its draws on the first axis.
Draws = Mapping[str, Array]


@dataclass(frozen=True)
class Part:
    """A likelihood with the `rows` that it sees, and their `y`. `prefix` starts its names."""

    likelihood: Likelihood
    prefix: str
    rows: Array
    y: Array

    def dispersion(self, draws: Draws) -> Dispersion:
        """As columns, to go with an η by draw and record."""
        return {name: draws[self.prefix + name][:, None] for name in self.likelihood.names}

    def rough(self, year: Array, offset: Array) -> tuple[Array, Dispersion]:
        """η and the dispersion if each year had its plain mean, given for all the records."""
        year, effort = year[self.rows], np.exp(offset[self.rows])
        mean = np.bincount(year, self.y)[year] / np.bincount(year, effort)[year] * effort
        return self.likelihood.link(mean), self.likelihood.guess(self.y, mean)


def family_name(name: str) -> str:
    if (known := OTHER_NAMES.get(str(name).lower(), str(name).lower())) not in FAMILIES:
        raise InputError(unknown("family", str(name), FAMILIES))
    return known


def years_with_catch(
    records: Records, year: str, y: Array, notes: list[str]
) -> tuple[Records, Array]:
    """The records of those years, and their catches. No others have a finite log index."""
    years = records.years(year)
    caught = np.bincount(years.codes, y) > 0
    if not caught.any():
        raise InputError(f"{records.sheet.path}: nothing was caught")
    if caught.all():
        return records, y
    caution(notes, without_catch(np.array(years.levels)[~caught]))
    return records.only(caught[years.codes]), y[caught[years.codes]]


class Family:
    """For the catches `y`. Its methods take an η for each part, by draw and record."""

    def __init__(self, name: str, y: Array, records: Records, response: str) -> None:
        self.name, self.y = family_name(name), y
        likelihood, is_hurdle = FAMILIES[self.name](), self.name.startswith("hurdle")
        self.is_counts = isinstance(likelihood, each.Counts)
        if self.is_counts and (y % 1).any():
            records.fail(
                y % 1 > 0,
                f"{response} is not a whole number, as the family {name} needs; model the count "
                "with offset(log(effort)), or use the family hurdle or tweedie",
            )
        if self.name in ("lognormal", "gamma") and not y.all():
            cause = f"{response} is 0, which the family {name} cannot be; use the family hurdle"
            records.fail(y == 0, f"{cause}, or leave such rows out")
        every = np.arange(len(y))
        rows = every[y > 0] if is_hurdle else every
        self.parts = [Part(likelihood, "", rows, y[rows])]
        if len(rows) < len(y):
            self.parts.append(Part(each.Presence(), "presence.", every, 1.0 * (y > 0)))

    def require_exact(self, draws: Draws) -> None:
        part = self.parts[0]
        typical = {name: np.median(x) for name, x in part.dispersion(draws).items()}
        if cause := part.likelihood.refusal(part.y, typical):
            raise InputError(cause)

    def mean(self, etas: Sequence[Array], draws: Draws) -> Array:
        amount, *chance = (
            part.likelihood.mean(eta, part.dispersion(draws))
            for part, eta in zip(self.parts, etas, strict=True)
        )
        return amount * chance[0] if chance else amount

    def log_density(self, y: Array, etas: Sequence[Array], draws: Draws) -> Array:
        amount, d = self.parts[0].likelihood, self.parts[0].dispersion(draws)
        if len(etas) == 1:
            return amount.log_density(y, etas[0], d)
        positive = np.where(y > 0, amount.log_density(np.where(y > 0, y, 1), etas[0], d), 0)
        return positive + self.parts[1].likelihood.log_density(y > 0, etas[1], {})

    def cdf(self, y: Array, etas: Sequence[Array], draws: Draws) -> Array:
        below = self.parts[0].likelihood.cdf(y, etas[0], self.parts[0].dispersion(draws))
        if len(etas) == 1:
            return below
        return np.where(y < 0, 0, 1 - self.parts[1].likelihood.mean(etas[1], {}) * (1 - below))
