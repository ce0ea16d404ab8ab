"""Eight numbers as one value in a kernel, so that a stencil is vector code on any processor.

LLVM splits the value into whatever registers the machine has. No access is checked.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_VECTOR = ir.VectorType(ir.DoubleType(), 8)


class _Eight(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Eight")


@register_model(_Eight)
class _EightModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_eight = _Eight()


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda context: lambda left, right: _eight if left == right == _eight else None)
    lower_builtin(operation, _Eight, _Eight)(lambda c, builder, s, args: getattr(builder, instruction)(*args))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, one: Any, other: Any, lanes: Iterable[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), 8), list(lanes)))


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The numbers from a flat index of a contiguous array."""
    return _eight(array, types.intp), lambda c, b, s, args: b.load(_address(c, b, s, args), align=8, typ=_VECTOR)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _eight), build


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], ir.IntType(32)(0))
        return _shuffled(builder, first, first, [0] * 8)

    return _eight(types.float64), build


@intrinsic
def fused(typing: Any, left: Any, right: Any, more: Any) -> Any:
    """`left * right + more`, in one instruction where the processor has it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f64"), args)

    return _eight(_eight, _eight, _eight), build


@intrinsic
def if_below(typing: Any, value: Any, bound: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where `value < bound`, and `no` in the others."""
    signature = _eight(_eight, _eight, _eight, _eight)
    return signature, lambda c, b, s, args: b.select(b.fcmp_ordered("<", args[0], args[1]), args[2], args[3])


@intrinsic
def summed(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for half in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, total, [lane ^ half for lane in range(8)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_eight), build


@intrinsic
def largest(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        most = args[0]
        for half in (4, 2, 1):
            other = _shuffled(builder, most, most, [lane ^ half for lane in range(8)])
            most = builder.select(builder.fcmp_ordered("<", most, other), other, most)
        return builder.extract_element(most, ir.IntType(32)(0))

    return types.float64(_eight), build


@intrinsic
def behind(typing: Any, before: Any, value: Any) -> Any:
    """Each lane's neighbour at -1, given the eight before. It spares a load that straddles two lines of the cache."""
    return _eight(_eight, _eight), lambda c, builder, s, args: _shuffled(builder, args[0], args[1], range(7, 15))


@intrinsic
def ahead(typing: Any, value: Any, after: Any) -> Any:
    return _eight(_eight, _eight), lambda c, builder, s, args: _shuffled(builder, args[0], args[1], range(1, 9))


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start bringing a line into the cache. An index past the array does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, address = ir.IntType(32), builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), build
