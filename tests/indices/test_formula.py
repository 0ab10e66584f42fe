"""Formulas are read as R reads them, and never run."""

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.indices.formula import Formula
from crabbayes.indices.variables import natural_spline


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("0 + as.factor(Year) + a - 1", ["year", "a"]),
        ("year * a * b - year:a:b", ["year", "a", "year:a", "b", "year:b", "a:b"]),
        ("year:(a + b) + a:year", ["year:a", "year:b"]),
        ("(1|vessel/pot) + (1 | year:a)", ["(1|vessel)", "(1|vessel:pot)", "(1|year:a)"]),
        ("`soak (h)` + pot size + gear.code", ["soak (h)", "pot size", "gear.code"]),
        ("ns(log(a), df = 4) + poly(b, 2):c", ["ns(log(a), df = 4)", "poly(b, 2):c"]),
    ],
)
def test_terms_expand_as_in_r(right, terms):
    assert [term.name for term in Formula(f"catch ~ {right}", "year").terms] == terms


def test_arithmetic_has_the_usual_precedence():
    formula = Formula("a / b * 2 ~ year + offset(-a^2 + log(b) - 2**-1 - 1)", "year")
    values = {"a": 3.0, "b": np.e}.get
    assert formula.response.computed(values) == pytest.approx(6 / np.e)
    assert formula.offsets[0].computed(values) == pytest.approx(-9.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("catch ~ year + print(a)", "unknown function 'print'"),
        ("catch ~ year + I(np.sum(a))", "unknown function 'np.sum'"),
        ("catch ~ year + {a}", "did not expect '{'"),
        ("catch ~ year + I(a[0])", "expected a closing bracket"),
        ("catch ~ year + s(depth)", r"a spline is ns\(x, df=4\)"),
        ("catch ~ year + ns(depth)", "expected ns"),
        ("catch ~ year + ns(depth, knots=3)", "expected ns"),
        ("catch ~ year + log(a, 10)", "expected arithmetic"),
        ("catch ~ year + a^2", "arithmetic goes inside I"),
        ("catch ~ year + (soak|vessel)", "a random effect is an intercept"),
        ("catch ~ year + a:offset(b)", "is no term here"),
        ("catch ~ ns(year, 3)", "the year is always a factor"),
        ("catch ~ year +", "ends too soon"),
        ("year + vessel", "expected a response"),
        ("catch ~ " + "(" * 400, "longer than the limit"),
        ("catch ~ " + "*".join("abcdefghijklmnop"), "more than the limit of 100 terms"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(cb.InputError, match=message):
        Formula(text, "year")


def test_no_text_gives_another_kind_of_error():
    rng, parsed = np.random.default_rng(1), 0
    words = [*"+-*/:^|(),=~`1a", "ns(", "I(", "factor(", "offset(", "year", "(1|", "+b", "+c", ")"]
    for _ in range(5000):
        try:
            Formula("y ~ " + " ".join(rng.choice(words, rng.integers(1, 7))), "year")
            parsed += 1
        except cb.InputError:
            pass
    assert parsed > 50


def test_a_natural_spline_is_that_of_r():
    # predict(lm(sin(x) ~ ns(x, df = 3)), data.frame(x = c(0, 3, 9, 20)))
    x, new = np.array([1, 2, 2.5, 4, 7, 8, 11, 15]), np.array([0.0, 3, 9, 20])
    basis = natural_spline(x, 3)
    slopes = np.linalg.lstsq(np.c_[np.ones(8), basis(x)], np.sin(x))[0]
    fitted = np.c_[np.ones(4), basis(new)] @ slopes
    np.testing.assert_allclose(fitted, [1.399589, 0.273177, 0.221663, 0.182851], atol=1e-6)
