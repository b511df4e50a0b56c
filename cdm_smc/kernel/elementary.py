"""Small functions that all steps share. `exp` and `log` work on lanes, unlike the C library's, to about 1e-11."""

import math

from cdm_smc.kernel.lanes import Lanes, Pointer, bits_and, bits_left, bits_or, bits_right, maximum, minimum, where
from cdm_smc.support.compilable import inlined

_LOG_2 = math.log(2)
# Adding this rounds to a whole number, and leaves it in the low bits with the exponent's bias.
_ROUND = 2.0**52 + 1023
# The bits of a float's fraction, and those of the exponents 0 and 52.
_FRACTION, _EXPONENT_0, _EXPONENT_52 = 2**52 - 1, 1023 << 52, 1075 << 52


@inlined
def copy(target: Pointer, source: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b)), without overflow."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inlined
def clip(x: Lanes, limit: float) -> Lanes:
    """Return x, limited to the range from -limit to limit."""
    return minimum(maximum(x, -limit), limit)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return exp(x) = 2ⁿ·exp(r), with |r| ≤ log(2)/2. It is 0 below -500, which keeps slow subnormal numbers away."""
    bounded = clip(x, 700.0)
    rounded = bounded * (1 / _LOG_2) + _ROUND
    r = bounded - (rounded - _ROUND) * _LOG_2
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320))))
    odd = 1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880))))
    return where(x > -500.0, (even + r * odd) * bits_left(rounded, 52), 0.0)


@inlined
def log(x: Lanes) -> Lanes:
    """Return log(x) = n·log(2) + 2·artanh((m - 1)/(m + 1)), for x = 2ⁿ·m > 0 with m between 1/√2 and √2."""
    n = bits_or(bits_right(x, 52), _EXPONENT_52) - _ROUND
    m = bits_or(bits_and(x, _FRACTION), _EXPONENT_0)
    high = m > math.sqrt(2)
    m, n = where(high, 0.5 * m, m), where(high, n + 1, n)
    r = (m - 1) / (m + 1)
    s = r * r
    q = s * s
    series = 2 + q * (2 / 5 + q * (2 / 9 + q * (2 / 13))) + s * (2 / 3 + q * (2 / 7 + q * (2 / 11)))
    return n * _LOG_2 + r * series
