"""Exponentials and logarithms without branches, since the C library's take one number at a time.

They are within two units in the last place, and treat zero, infinity and NaN as NumPy does.
"""

from collections.abc import Sequence
from math import factorial, inf, log, nan

from crabbayes.compiler.kernel.lanes import Lanes, bitwise, compare, intrinsic, lanes, where

# ln 2 in two parts. The first ends in zeros, so its product with an exponent is exact.
LN2_HIGH, LN2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
# A double is a sign, an exponent plus BIAS, and FRACTION bits.
FRACTION, BIAS = 52, 1023


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """By Estrin's scheme, whose products do not wait for each other as Horner's do."""
    terms = [lanes(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [terms[n : n + 2] for n in range(0, len(terms), 2)]
        terms = [intrinsic("fmuladd", p[1], x, p[0]) if len(p) == 2 else p[0] for p in pairs]
        x = x * x
    return terms[0]


def _rounded(x: Lanes) -> Lanes:
    return x + 1.5 * 2**FRACTION - 1.5 * 2**FRACTION


def _two_to_the(k: Lanes) -> Lanes:
    return bitwise(k + (2.0**FRACTION + BIAS), ("shl", FRACTION))


def _reduced(x: Lanes, least: float) -> tuple[Lanes, Lanes, Lanes]:
    """s, t and u with e^x = (1 + s) t u. The power of two is split so that each part exists."""
    x = where(compare(x, "<", least), least, where(compare(710.0, "<", x), 710.0, x))
    k = _rounded(x * (1 / log(2)))
    r = intrinsic("fmuladd", k, -LN2_LOW, intrinsic("fmuladd", k, -LN2_HIGH, x))
    tail = _polynomial(r, [1 / factorial(n) for n in range(2, 14)])
    half = _rounded(k * 0.5)
    return intrinsic("fmuladd", r * r, tail, r), _two_to_the(half), _two_to_the(k - half)


def _exp(x: Lanes) -> Lanes:
    s, t, u = _reduced(x, -746.0)
    return (s + 1) * t * u


def _expm1(x: Lanes) -> Lanes:
    s, t, u = _reduced(x, -40.0)
    return where(compare(x, "<", 40.0), intrinsic("fmuladd", s, t * u, t * u - 1), (s + 1) * t * u)


def _log(x: Lanes) -> Lanes:
    subnormal = compare(x, "<", 2.0 ** (1 - BIAS))
    normal = where(subnormal, x * 2.0**FRACTION, x)
    k = bitwise(normal, ("lshr", FRACTION), ("or", (BIAS + FRACTION) << FRACTION))
    k = k - where(subnormal, 2.0**FRACTION + BIAS + FRACTION, 2.0**FRACTION + BIAS)
    m = bitwise(normal, ("and", 2**FRACTION - 1), ("or", BIAS << FRACTION))
    high = compare(2**0.5, "<", m)
    k, f = where(high, k + 1, k), where(high, m * 0.5, m) - 1
    # log(1 + f) = 2 artanh s = f - s (f - 2s²/3 - 2s⁴/5 - …)
    s = f / (f + 2)
    square = s * s
    series = square * _polynomial(square, [2 / n for n in range(3, 23, 2)])
    logarithm = k * LN2_HIGH + (f - (s * (f - series) - k * LN2_LOW))
    logarithm = where(compare(x, "<", inf), logarithm, x)
    return where(compare(x, "<=", 0.0), where(compare(x, "==", 0.0), -inf, nan), logarithm)


def _log1p(x: Lanes) -> Lanes:
    total = x + 1
    lost = (x - (total - 1)) / total
    return _log(total) + where(compare(lost, "==", lost), lost, 0.0)


FUNCTIONS = {"exp": _exp, "expm1": _expm1, "log": _log, "log1p": _log1p}
# These are SciPy's, and are called for each lane.
SPECIAL = ("gammaln", "psi", "erf", "erfc", "erfcx")
