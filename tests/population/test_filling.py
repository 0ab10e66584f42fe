"""F in years without data."""

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.stock.peel import peel
from tests.stocks import compute, simple

F = {2003: 0.1, 2004: 0.3, 2006: 0.05}


def with_trawl(f, fill=None):
    rows = [
        {"year": year, "season": 3, "fleet": "trawl", "type": "discarded", "catch": 5, "cv": 0.1}
        for year in f
    ]
    return simple(
        fleets={"trawl": {"selectivity": {"form": "all"}, "fill": fill}},
        catch={"trawl": {"rows": rows}},
        harvest={"f_years": "2005-2008"},
        parameters={
            "handling.trawl": 0.8,
            "f.trawl.log_mean": 0,
            "f.trawl.deviations": np.log(list(f.values())).tolist(),
        },
    )


def test_filled_years_are_as_if_they_had_the_mean_f():
    """2005 has no catch, and so is no part of the mean."""
    filled = with_trawl(F, {"years": "2001-2002, 2008", "from_years": "2003-2005"})
    stated = with_trawl({2001: 0.2, 2002: 0.2, **F, 2008: 0.2})
    ours, expected = (compute(one, lambda a: a.results) for one in (filled, stated))
    np.testing.assert_allclose(ours["f"][:, -1], [0.2, 0.2, 0.1, 0.3, 0, 0.05, 0, 0.2])
    for name in ("mmb", "ofl", "fofl"):
        np.testing.assert_allclose(ours[name], expected[name])
    assert peel(filled, 1).fleets["trawl"].fill.years == ((2001, 2002),)


@pytest.mark.parametrize(
    ("years", "from_years", "message"),
    [
        ("2001-2003", "2004", "fill.years: the fleet has a row of catch for 2003"),
        ("1991-2002", "2004", "fill.years: 1991 is outside 2001-2008"),
        ("2001", "2007-2008", "fill.from_years: the fleet has no catch in these years"),
    ],
)
def test_a_bad_fill_is_refused(years, from_years, message):
    with pytest.raises(cb.InputError, match=message):
        with_trawl(F, {"years": years, "from_years": from_years})
