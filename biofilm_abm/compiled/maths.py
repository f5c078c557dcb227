"""exp and log, of one value or of lanes.

Without Intel's SVML, Numba calls the C library for one value at a time. These are plain arithmetic,
good to a few units in the last place.
"""

import math
from typing import Any

from numba.core import types

from biofilm_abm.compiled.lanes import Lanes, LanesType, primitive, where
from biofilm_abm.compiled.routine import inline

_ROUND = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # its products with an exponent are exact
_LN2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10))


@primitive
def _reinterpret(_: Any, value: Any) -> Any:
    """The bits of a float64 as an int64, or the reverse."""
    other = types.int64 if getattr(value, "dtype", value) == types.float64 else types.float64
    result = LanesType(other) if isinstance(value, LanesType) else other

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(value), generate


@inline
def exp(x: Lanes) -> Lanes:
    """e^x; 0 below x = -700, and e^700 above 700."""
    bounded = min(max(x, -700.0), 700.0)
    rounded = bounded * (1 / math.log(2)) + _ROUND
    power = rounded - _ROUND
    r = bounded - power * _LN2_HIGH - power * _LN2_LOW
    c, s = _EXP_SERIES, r * r
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12])))))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * c[11]))))
    value = (even + r * odd) * _reinterpret((_reinterpret(rounded) + 1023) << 52)
    return where(x < -700.0, 0.0, value)


@inline
def log(x: Lanes) -> Lanes:
    """ln x, for finite x of at least 1e-300."""
    exponent = (_reinterpret(x) - _ROOT_HALF_BITS) >> 52
    mantissa = _reinterpret(_reinterpret(x) - (exponent << 52))
    power = _reinterpret(_reinterpret(_ROUND) + exponent) - _ROUND
    r = (mantissa - 1.0) / (mantissa + 1.0)
    c, s, q = _ATANH_SERIES, r * r, (r * r) * (r * r)
    even = c[0] + q * (c[2] + q * (c[4] + q * (c[6] + q * c[8])))
    odd = c[1] + q * (c[3] + q * (c[5] + q * (c[7] + q * c[9])))
    return power * math.log(2) + r * (even + s * odd)
