"""SIMD vectors of eight floats, as one value in a kernel, so that a stencil is vector code on any processor.

LLVM splits the value into whatever registers the machine has. No access is checked.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from epiloom.jit.instructions import WORD, accessors, call, prefetcher, shuffled, spread

_VECTOR = ir.VectorType(ir.DoubleType(), 8)


class _Eight(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Eight")


@register_model(_Eight)
class _EightModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_eight = _Eight()
load, store = accessors(_eight, _VECTOR, 8)
prefetch = prefetcher(1)


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda context: lambda left, right: _eight if left == right == _eight else None)
    lower_builtin(operation, _Eight, _Eight)(lambda c, builder, s, args: getattr(builder, instruction)(*args))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A vector with one number in every lane."""
    return _eight(types.float64), lambda c, builder, s, args: spread(builder, args[0], _VECTOR)


@intrinsic
def fused(typing: Any, left: Any, right: Any, more: Any) -> Any:
    """`left * right + more`, in one instruction where the processor has it."""
    return _eight(_eight, _eight, _eight), lambda c, builder, s, args: call(builder, "fmuladd.v8f64", *args)


@intrinsic
def if_below(typing: Any, value: Any, bound: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `value < bound`, and `no` in the others."""
    signature = _eight(_eight, _eight, _eight, _eight)
    return signature, lambda c, b, s, args: b.select(b.fcmp_ordered("<", args[0], args[1]), args[2], args[3])


@intrinsic
def summed(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for half in (4, 2, 1):
            total = builder.fadd(total, shuffled(builder, total, [lane ^ half for lane in range(8)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_eight), build


@intrinsic
def largest(typing: Any, value: Any) -> Any:
    """The largest of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        most = args[0]
        for half in (4, 2, 1):
            other = shuffled(builder, most, [lane ^ half for lane in range(8)])
            most = builder.select(builder.fcmp_ordered("<", most, other), other, most)
        return builder.extract_element(most, ir.IntType(32)(0))

    return types.float64(_eight), build


@intrinsic
def behind(typing: Any, before: Any, value: Any) -> Any:
    """Each lane's neighbour at -1, given the eight before. It spares a load that straddles two lines of the cache."""
    return _eight(_eight, _eight), lambda c, builder, s, args: shuffled(builder, args[0], range(7, 15), args[1])


@intrinsic
def ahead(typing: Any, value: Any, after: Any) -> Any:
    return _eight(_eight, _eight), lambda c, builder, s, args: shuffled(builder, args[0], range(1, 9), args[1])


@intrinsic
def count_within(typing: Any, xs: Any, ys: Any, at: Any, end: Any, x: Any, y: Any, square: Any) -> Any:
    """How many of the eight points from index `at`, and before `end`, are within a squared distance of (x, y)."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def squared_gap(axis: int) -> Any:
            data = context.make_array(signature.args[axis])(context, builder, args[axis]).data
            points = builder.load(builder.bitcast(builder.gep(data, [args[2]]), _VECTOR.as_pointer()), align=8)
            gap = builder.fsub(points, spread(builder, args[4 + axis], _VECTOR))
            return builder.fmul(gap, gap)

        near = builder.fcmp_ordered(
            "<=", builder.fadd(squared_gap(0), squared_gap(1)), spread(builder, args[6], _VECTOR)
        )
        lanes, left = ir.VectorType(WORD, 8), builder.trunc(builder.sub(args[3], args[2]), WORD)
        present = builder.icmp_signed("<", lanes(list(range(8))), spread(builder, left, lanes))
        return builder.ctpop(builder.zext(builder.bitcast(builder.and_(near, present), ir.IntType(8)), args[2].type))

    return types.intp(xs, ys, types.intp, types.intp, types.float64, types.float64, types.float64), build
