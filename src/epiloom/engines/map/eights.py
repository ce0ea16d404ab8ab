"""Eight numbers as one value in a kernel, so that a stencil is vector code on any processor.

LLVM splits the value into whatever registers the machine has. No access is checked.
"""

from __future__ import annotations

import operator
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
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), 8), None))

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
        lanes = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(8)]
        while len(lanes) > 1:
            half = len(lanes) // 2
            lanes = list(map(builder.fadd, lanes[:half], lanes[half:]))
        return lanes[0]

    return types.float64(_eight), build
