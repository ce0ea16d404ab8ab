"""A logarithm and an exponential with no call and no branch, so that loops over them vectorise.

They are right to a few units in the last place, and give the same bits in a vector as alone.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from epiloom.jit.calls import inlined
from epiloom.jit.intrinsics import select

_LOG_2 = math.log(2)
# log 2 in two parts, the first with few enough bits that its multiples are exact.
_LOG_2_HEAD = 0.693145751953125
_LOG_2_TAIL = 1.42860682030941723212e-6
_ONE, _ROOT_OF_HALF, _TWO_TO_52 = np.array([1.0, math.sqrt(0.5), 2.0**52]).view(np.uint64)
_FRACTION = np.uint64(2**52 - 1)
_ODD_INVERSES = tuple(2 / k for k in range(21, 0, -2))
_INVERSE_FACTORIALS = tuple(1 / math.factorial(k) for k in range(13, 0, -1))


def _cast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(typing: Any, value: Any) -> Any:
    return types.uint64(types.float64), _cast


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.uint64), _cast


@intrinsic
def _polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """The highest power comes first. Even and odd powers are summed apart, which halves the wait."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_value(args[1], index) for index in range(len(coefficients))]
        square, halves = builder.fmul(args[0], args[0]), []
        for part in (terms[::-2][::-1], terms[-2::-2][::-1]):
            total = part[0]
            for term in part[1:]:
                total = builder.fadd(builder.fmul(total, square), term)
            halves.append(total)
        return builder.fadd(halves[0], builder.fmul(halves[1], args[0]))

    return types.float64(types.float64, coefficients), build


@inlined
def log(x: float) -> float:
    """For a finite x above 1e-300."""
    shifted = to_bits(x) + (_ONE - _ROOT_OF_HALF)
    power = from_bits((shifted >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    near_one = from_bits((shifted & _FRACTION) + _ROOT_OF_HALF)
    s = (near_one - 1.0) / (near_one + 1.0)
    return power * _LOG_2 + s * _polynomial(s * s, _ODD_INVERSES)


@inlined
def log1p(x: float) -> float:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inlined
def decay(x: float) -> tuple[float, float]:
    """exp(-x) and 1 - exp(-x), for x from 0 to infinity."""
    x = select(x < 700.0, x, 700.0)
    shifted = (2.0**52 + 1023) - x * (1 / _LOG_2)
    halvings = (2.0**52 + 1023) - shifted
    rest = (halvings * _LOG_2_HEAD - x) + halvings * _LOG_2_TAIL
    scale = from_bits(to_bits(shifted) << np.uint64(52))
    change = scale * rest * _polynomial(rest, _INVERSE_FACTORIALS)
    return scale + change, (1.0 - scale) - change
