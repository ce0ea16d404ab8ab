"""Single machine operations that Numba has no spelling for."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from epiloom.jit.instructions import call


@intrinsic
def select(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, with no branch."""
    kind = typing.unify_types(yes, no)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return kind(types.boolean, kind, kind), build


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, more: Any) -> Any:
    """`left * right + more`, in one instruction where the processor has it."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda c, builder, s, args: call(builder, "fmuladd.f64", *args)


@intrinsic
def call_rules(typing: Any, address: Any, table: Any, lanes: Any) -> Any:
    """Run the `Rules` at `address` on the first `lanes` columns of a table from `Rules.table`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, args[2].type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [data, args[2]])
        return context.get_dummy_value()

    return types.none(types.intp, table, types.intp), build
