"""A logarithm and an exponential without branches or calls, so that loops over them vectorise.

Both are good to about two units in the last place.
"""

from typing import Any

from fastdate._jit import inline, intrinsic

HALF_LOG_2PI = 0.9189385332046727
_LN2 = 0.6931471805599453
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which the low bits then hold
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(_: Any, value: Any) -> Any:
    from numba import types

    return types.int64(types.float64), _reinterpret


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    from numba import types

    return types.float64(types.int64), _reinterpret


@inline
def log(x: float) -> float:
    """For positive finite x only. Zero gives about -709."""
    bits = to_bits(x)
    # x = 2^power * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    biased = ((bits - _SQRT_HALF_BITS + (1023 << 52)) >> 52) & 0xFFF
    mantissa = from_bits(bits - ((biased - 1023) << 52))
    power = from_bits(biased | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    # The series of 2 artanh(s), grouped so that its halves are computed side by side.
    low = (2 / 3 + 2 / 5 * z) + z2 * (2 / 7 + 2 / 9 * z)
    high = (2 / 11 + 2 / 13 * z) + z2 * (2 / 15 + 2 / 17 * z) + z4 * (2 / 19)
    return power * _LN2 + (2.0 * s + s * z * (low + z4 * high))


@inline
def exp(x: float) -> float:
    """The argument is first held between -700 and 700."""
    x = min(max(x, -700.0), 700.0)
    power = int(x / _LN2 + 1023.5) - 1023
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r / 6) + r2 * (1 / 24 + r / 120)
    middle = (1 / 720 + r / 5040) + r2 * (1 / 40320 + r / 362880)
    high = (1 / 3628800 + r / 39916800) + r2 * (1 / 479001600 + r / 6227020800)
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * from_bits((power + 1023) << 52)


@inline
def log_gamma(x: float) -> float:
    """For positive x, good to about 1e-12. Stirling's series, after a shift of small x by 8."""
    small = min(x, 8.0)
    rising = small * (small + 1) * (small + 2) * (small + 3)
    rising *= (small + 4) * (small + 5) * (small + 6) * (small + 7)
    rising, x = rising if x < 8.0 else 1.0, x + 8.0 if x < 8.0 else x
    inverse = 1.0 / x
    z = inverse * inverse
    series = (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z / 1188)))) * inverse
    return (x - 0.5) * log(x) - x + HALF_LOG_2PI + series - log(rising)


@inline
def rough_exp(x: float) -> float:
    """As `exp`, but good to only 2e-7, for forces."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1.0 / _LN2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LN2
    r2 = r * r
    series = (1.0 + r) + r2 * ((1 / 2 + r / 6) + r2 * ((1 / 24 + r / 120) + r2 / 720))
    return series * from_bits((to_bits(shifted) + 1023) << 52)
