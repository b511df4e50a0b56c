"""`exp` and `log` on lanes, to about 1e-11. The C library's are scalar calls."""

import math

from cdm_smc.kernel.lanes import (
    Lanes,
    exponent_to_low_bits,
    fraction_bits,
    low_bits_to_exponent,
    maximum,
    minimum,
    where,
    with_exponent_0,
    with_exponent_52,
)
from cdm_smc.support.compiling import inlined

_LOG_2 = math.log(2)
# Adding this rounds to a whole number, and leaves it in the low bits with the exponent's bias.
_ROUND = 2.0**52 + 1023


@inlined
def clip(x: Lanes, limit: float) -> Lanes:
    return minimum(maximum(x, -limit), limit)


@inlined
def exp(x: Lanes) -> Lanes:
    """2ⁿ·exp(r) with |r| ≤ log(2)/2. It is 0 below -500, which keeps slow subnormal numbers away."""
    bounded = clip(x, 700.0)
    rounded = bounded * (1 / _LOG_2) + _ROUND
    r = bounded - (rounded - _ROUND) * _LOG_2
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320))))
    odd = 1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880))))
    return where(x > -500.0, (even + r * odd) * low_bits_to_exponent(rounded), 0.0)


@inlined
def log(x: Lanes) -> Lanes:
    """n·log(2) + 2·artanh((m - 1)/(m + 1)) for x = 2ⁿ·m > 0, with m within √2 of 1."""
    n = with_exponent_52(exponent_to_low_bits(x)) - _ROUND
    m = with_exponent_0(fraction_bits(x))
    high = m > math.sqrt(2)
    m, n = where(high, 0.5 * m, m), where(high, n + 1, n)
    r = (m - 1) / (m + 1)
    s = r * r
    q = s * s
    series = 2 + q * (2 / 5 + q * (2 / 9 + q * (2 / 13))) + s * (2 / 3 + q * (2 / 7 + q * (2 / 11)))
    return n * _LOG_2 + r * series
