"""Elementary functions: NumPy's on arrays, and ones that vectorise inside kernels.

numba calls the C library for `exp` and `log`, one value at a time. These polynomials inline
instead, and agree with NumPy to 1e-14. With the C library's, side by side, `humphrey_air`,
`thick_cooled` and `closing_cycle` take 1.15, 1.16 and 1.11 times as long.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from mol_hotpress.arrays import Array, Real, count_below

from .compilation import OPTIONS, inlined

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12))
_ATANH_SERIES = tuple(2 / power for power in range(1, 24, 2))
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this to a small whole number leaves that number in the low bits of the float.
_SHIFTER = float(2**_MANTISSA_BITS)
#: Less half of a float's bits, this gives the bits of its inverse root to 3.5 % (Lomont, 2003).
_INVERSE_ROOT_BITS = 0x5FE6EB50C7B537A9
_SHIFTER_BITS, _ONE_BITS, _SQRT_HALF_BITS = (
    np.array([_SHIFTER, 1, math.sqrt(0.5)]).view(np.int64).tolist()
)


def exp(x: Real) -> Real:
    """Return e to the power `x`. In kernels it saturates beyond ±200."""
    return np.exp(x)


def log(x: Real) -> Real:
    """Return the natural logarithm of a positive `x`."""
    return np.log(x)


def inverse_root(x: Real) -> Real:
    """Return one over the square root of a positive `x`."""
    return 1 / np.sqrt(x)


def clamp(x: Real, low: Real, high: Real) -> Real:
    """Return `x` limited to an interval."""
    return np.minimum(np.maximum(x, low), high)


def _reinterpret(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


_to_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)
_INLINE = {"jit_options": {"forceinline": True, **OPTIONS}, "strict": False}


@inlined
def polynomial(c: tuple[float, ...], x: Real) -> Real:
    """Evaluate 12 terms by Estrin's scheme; Horner's would make each wait for the one before."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@overload(clamp, **_INLINE)
def _compiled_clamp(x: Real, low: Real, high: Real) -> Callable[..., float]:
    def implementation(x: float, low: float, high: float) -> float:
        x = low if x < low else x
        return high if x > high else x

    return implementation


@overload(count_below, **_INLINE)
def _compiled_count_below(ascending: Array, x: Real) -> Callable[..., int]:
    def implementation(ascending: Array, x: float) -> int:
        low = 0
        high = len(ascending)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if ascending[middle] < x else (low, middle)
        return low

    return implementation


@overload(inverse_root, **_INLINE)
def _compiled_inverse_root(x: Real) -> Callable[..., float]:
    """Multiply only, so that the processor's one divider is free for other terms."""

    def implementation(x: float) -> float:
        root = _from_bits(_INVERSE_ROOT_BITS - (_to_bits(x) >> 1))
        miss = 1 - x * root * root
        root += root * miss * (0.5 + miss * (0.375 + 0.3125 * miss))
        miss = 1 - x * root * root
        return float(root + root * miss * (0.5 + 0.375 * miss))

    return implementation


@overload(exp, **_INLINE)
def _compiled_exp(x: Real) -> Callable[..., float]:
    def implementation(x: float) -> float:
        x = clamp(x, -200.0, 200.0)
        doublings = np.floor(x * (1 / math.log(2)) + 0.5)
        rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
        scale = _from_bits(_to_bits(doublings + (_SHIFTER + _EXPONENT_BIAS)) << _MANTISSA_BITS)
        return float(scale * polynomial(_EXP_SERIES, rest))

    return implementation


@overload(log, **_INLINE)
def _compiled_log(x: Real) -> Callable[..., float]:
    def implementation(x: float) -> float:
        # Split x into a power of two and a factor between 1/sqrt(2) and sqrt(2).
        exponent = (_to_bits(x) + (_ONE_BITS - _SQRT_HALF_BITS)) >> _MANTISSA_BITS
        factor = _from_bits(_to_bits(x) - (exponent << _MANTISSA_BITS) + _ONE_BITS)
        doublings = _from_bits(exponent | _SHIFTER_BITS) - (_SHIFTER + _EXPONENT_BIAS)
        s = (factor - 1) / (factor + 1)
        return float(doublings * math.log(2) + s * polynomial(_ATANH_SERIES, s * s))

    return implementation
