"""A vectorised exponential for kernels. Their caches do not see a change here."""

import math

import numpy as np

from .arrays import Floats
from .compiler import unrolled

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
_TAYLOR = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])


@unrolled
def exp_into(gap: Floats, scale: float, count: int, out: Floats) -> None:
    """`out = exp(gap * scale)` for `gap <= 0`, to rounding; 0 below 1e-307.

    The C library's exp takes one number at a time, and would cost as much as the rest of the
    sweep. This loop vectorises.
    """
    for j in range(count):
        x = max(gap[j] * scale, -708.0)
        # Adding _ROUNDER leaves the nearest whole number in the low bits.
        shifted = np.float64(x * (1 / math.log(2)) + _ROUNDER)
        twos = shifted - _ROUNDER
        rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
        square, odd, even = rest * rest, _TAYLOR[0], _TAYLOR[1]
        for k in range(2, _TAYLOR.size, 2):
            odd, even = odd * square + _TAYLOR[k], even * square + _TAYLOR[k + 1]
        power = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
        out[j] = (odd * rest + even) * power if x > -708.0 else 0.0
