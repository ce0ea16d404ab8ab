"""What the intrinsics have in common: LLVM's instructions, and values that are a whole vector."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORD = ir.IntType(32)


def call(builder: Any, name: str, *args: Any) -> Any:
    """One of LLVM's own functions, whose result is like its first argument."""
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), args)


def shuffled(builder: Any, value: Any, lanes: Iterable[int], following: Any = None) -> Any:
    """Some lanes of a vector, or of two end to end."""
    order = list(lanes)
    return builder.shuffle_vector(value, following or value, ir.Constant(ir.VectorType(WORD, len(order)), order))


def spread(builder: Any, value: Any, kind: Any) -> Any:
    return shuffled(builder, builder.insert_element(ir.Constant(kind, None), value, WORD(0)), [0] * kind.count)


def address_in(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of a flat index, the second argument, in a contiguous array, the first."""
    return builder.gep(context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]])


def accessors(kind: Any, vector: Any, align: int) -> tuple[Any, Any]:
    """`load(array, index)` and `store(array, index, value)`, for the vector that starts at a flat index."""

    def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(address_in(context, builder, signature, args), vector.as_pointer())

    def load(typing: Any, array: Any, index: Any) -> Any:
        return kind(array, types.intp), lambda c, b, s, args: b.load(address(c, b, s, args), align=align, typ=vector)

    def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            builder.store(args[2], address(context, builder, signature, args), align=align)
            return context.get_dummy_value()

        return types.none(array, types.intp, kind), build

    return intrinsic(load), intrinsic(store)


def prefetcher(cache: int) -> Any:
    """`prefetch(array, index)`, which asks for a line in that level of cache. Past the array it does no harm."""

    def prefetch(typing: Any, array: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = builder.bitcast(address_in(context, builder, signature, args), cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [address.type, WORD, WORD, WORD])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(hint, [address, WORD(0), WORD(4 - cache), WORD(1)])
            return context.get_dummy_value()

        return types.none(array, types.intp), build

    return intrinsic(prefetch)
