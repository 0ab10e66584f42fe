"""Small invented stocks, and ways to evaluate tensors on them."""

import numpy as np

import crabbayes as cb
from crabbayes.inference.stocks.draws import evaluate_draws, own_values

YEARS = range(2001, 2009)


def compute(stock, quantities):
    """`quantities(assessment)` at the stock's own values."""
    found = evaluate_draws(stock, own_values(stock), quantities)
    return {name: values[0] for name, values in found.items()}


def rows(key, values, **shared):
    return [{"year": year, key: value, **shared} for year, value in zip(YEARS, values, strict=True)]


def simple(**changes):
    """Males in two classes, one fishery and one survey, in Tier 4."""
    description = {
        "name": "Simple",
        "years": "2001-2008",
        "size_breaks": [100, 120, 140],
        "seasons": {"m_shares": [0.3, 0, 0.7], "growth": 3, "recruitment": 3, "mmb": 3},
        "sex": {
            "male": {
                "weight": [1, 2],
                "mature": [0, 1],
                "growth": {"form": "matrix", "matrix": [[0.4, 0.6], [0, 1]]},
            }
        },
        "initial": {"form": "free"},
        "fleets": {
            "pot": {
                "selectivity": {"form": "table", "table": [0.5, 1]},
                "retention": {"form": "table", "table": [0, 1]},
            },
            "survey": {"selectivity": {"form": "all"}},
        },
        "catch": {
            "pot": {
                "rows": rows(
                    "catch", [90, 120, 80, 100, 140, 110, 70, 95], season=2, fleet="pot", cv=0.05
                )
            }
        },
        "indices": {
            "survey": {
                "rows": rows(
                    "index",
                    [1150, 1020, 1240, 1100, 980, 900, 1010, 960],
                    season=1,
                    fleet="survey",
                    cv=0.15,
                )
            }
        },
        "harvest": {"tier": 4, "directed": ["pot"], "reference_years": "2001-2008"},
        "parameters": {
            "recruitment.log_mean": "Normal(5, 0.5)",
            "recruitment.sigma": 0.4,
            "initial.log_numbers.male": {"prior": "Normal(5.8, 0.4)"},
            "m.male": 0.2,
            "handling.pot": 0.2,
            "f.pot.log_mean": "Normal(-2, 0.3)",
            "f.pot.deviations": "Normal(0, 0.4)",
            "q.survey": {"prior": "Normal(0.896, 0.025)", "bounds": [0.5, 1]},
        },
    }
    return cb.Stock.from_dict(description, "simple").with_changes(changes)


def intricate(seed, **changes):
    """Two sexes with shell and maturity states, a pulse fishery and bycatch, at random values."""
    rng = np.random.default_rng(seed)
    growth = np.triu(rng.uniform(0.1, 1, (3, 3)))
    sex = {
        "weight": [1, 2, 3.5],
        "immature_weight": [0.8, 1.7, 3],
        "mature": [0, 1, 1],
        "recruit_classes": 2,
        "growth": {"form": "matrix", "matrix": (growth / growth.sum(1, keepdims=True)).tolist()},
        "molt": {"form": "by_class"},
        "maturation": {"form": "by_class"},
    }
    parameters = {
        "recruitment.log_mean": 5.0,
        "recruitment.sigma": 0.5,
        "recruitment.deviations": {"prior": "Process", "value": rng.normal(0, 0.5, 8).tolist()},
        "recruitment.logit_male": rng.normal(0, 0.5, 8).tolist(),
        "retention.pot.male.l50": rng.uniform(110, 130),
        "retention.pot.male.width": 5.0,
        "q.survey": 0.8,
    }
    for name in ("male", "female"):
        parameters |= {
            f"recruitment.{name}.shares": rng.uniform(0.1, 1, 2).tolist(),
            f"molt.{name}.values": rng.uniform(0.2, 1, 3).tolist(),
            f"maturation.{name}.values": rng.uniform(0, 1, 3).tolist(),
        }
        for maturity in ("mature", "immature"):
            parameters[f"m.{name}.{maturity}"] = rng.uniform(0.1, 0.4)
            for shell in ("new", "old"):
                key = f"initial.log_numbers.{name}.{maturity}.{shell}"
                parameters[key] = rng.normal(4, 0.5, 3).tolist()
    parameters["m.male.mature.hard_years"] = {"years": "2003-2004", "effect": "exp", "value": 0.7}
    for fleet, handling in (("pot", 0.25), ("trawl", 0.8)):
        parameters |= {
            f"selectivity.{fleet}.l50": rng.uniform(100, 130),
            f"selectivity.{fleet}.width": rng.uniform(5, 15),
            f"handling.{fleet}": handling,
            f"f.{fleet}.log_mean": rng.normal(-1.5, 0.3),
            f"f.{fleet}.deviations": rng.normal(0, 0.5, 8).tolist(),
            f"f.{fleet}.log_female_ratio": rng.normal(-0.5, 0.3),
        }
    ones = [100] * 8
    description = {
        "name": "Intricate",
        "years": "2001-2008",
        "size_breaks": [90, 110, 130, 150],
        "shell_states": True,
        "maturity_states": True,
        "seasons": {
            "m_shares": [0.2, 0, 0.5, 0.3],
            "instantaneous": [2],
            "growth": 3,
            "recruitment": 1,
            "mmb": 4,
        },
        "sex": {"male": sex, "female": sex},
        "recruitment": {"sizes": "by_class"},
        "initial": {"form": "free"},
        "fleets": {
            "pot": {
                "selectivity": {"form": "logistic"},
                "retention": {"male": {"form": "logistic"}},
            },
            "trawl": {"selectivity": {"form": "logistic"}},
        },
        "catch": {
            "pot": {"rows": rows("catch", ones, season=2, fleet="pot", cv=0.1)},
            "trawl": {
                "rows": rows(
                    "catch", ones, season=3, fleet="trawl", cv=0.1, sex="both", type="discarded"
                )
            },
        },
        "indices": {
            "survey": {
                "rows": rows("index", ones, season=3, fleet="trawl", cv=0.1, sex="both", timing=0.5)
            }
        },
        "harvest": {"tier": 3, "directed": ["pot"], "reference_years": "2001-2008"},
        "parameters": parameters,
    }
    return cb.Stock.from_dict(description, "intricate").with_changes(changes)
