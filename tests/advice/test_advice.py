import json

import numpy as np
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.advice.pstar import p_overfishing, pstar_abc

LOGNORMAL = 100 * np.exp(0.3 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))


@pytest.mark.parametrize(("pstar", "sigma_b"), [(0.49, 0), (0.25, 0), (0.4, 0.4), (0.05, 0.2)])
def test_abc_of_a_lognormal_ofl_matches_the_closed_form(pstar, sigma_b):
    expected = 100 * np.exp(stats.norm.ppf(pstar) * np.hypot(0.3, sigma_b))
    assert pstar_abc(LOGNORMAL, pstar, sigma_b) == pytest.approx(expected, rel=1e-3)
    assert p_overfishing(LOGNORMAL, expected, sigma_b) == pytest.approx(pstar, abs=1e-3)


def test_advice_follows_from_the_draws(posterior):
    forecast = posterior["posterior_predictive"]
    ofl = forecast["ofl"].values
    found = cb.advise(posterior, pstar=0.4, buffer=0.3).attrs["summary"]
    assert found["converged"]
    assert found["abc"] == pytest.approx(
        {"pstar": np.quantile(ofl, 0.4), "buffer": 0.7 * np.median(ofl)}
    )
    assert found["implied"]["pstar"] == pytest.approx(np.mean(ofl < 0.7 * np.median(ofl)))
    assert found["implied"]["buffer"] == pytest.approx(1 - np.quantile(ofl, 0.4) / np.median(ofl))
    assert found["p_overfished"] == pytest.approx(
        float((forecast["mmb_projected"] < forecast["msst"]).mean())
    )
    assert [found["ofl"][key] for key in ("lower", "upper")] == pytest.approx(
        np.quantile(ofl, [0.025, 0.975])
    )


def test_areas_are_summed_as_independent(posterior):
    one, two = (cb.advise(areas).attrs["summary"] for areas in (posterior, [posterior, posterior]))
    assert two["ofl"]["mean"] == pytest.approx(2 * one["ofl"]["mean"])
    widths = [found["bmsy"]["upper"] - found["bmsy"]["lower"] for found in (one, two)]
    assert widths[1] / widths[0] == pytest.approx(2**0.5, rel=0.1)


def test_advise_command_gives_the_documented_keys_in_any_unit(command, run_folder):
    status, out, _ = command("advise", run_folder, "--json")
    tonnes = json.loads(out)
    assert status == 0
    for key in ("ofl", "ofl_retained", "bmsy", "status"):
        assert (
            set(tonnes[key]) == set(tonnes["mmb"]["2017"]) == {"mean", "median", "lower", "upper"}
        )
    assert set(tonnes["diagnostics"]) == {
        *("rhat_max", "ess_bulk_min", "ess_tail_min", "divergences", "draws", "seconds")
    }
    pounds = json.loads(command("advise", run_folder, "--json", "--units", "million lb")[1])
    assert pounds["abc"]["pstar"] == pytest.approx(tonnes["abc"]["pstar"] / 453.59237)
    assert pounds["status"] == pytest.approx(tonnes["status"])


@pytest.mark.parametrize("option", [("--pstar", 0.6), ("--buffer", 20), ("--units", "stone")])
def test_impossible_advice_is_refused(command, run_folder, option):
    status, out, error = command("advise", run_folder, *option)
    assert (status, out) == (2, "")
    assert str(option[1]) in error
