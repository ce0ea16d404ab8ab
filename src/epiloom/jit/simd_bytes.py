"""SIMD vectors of 64 bytes, as one value in a kernel, so that a pass over people is vector code on any processor.

LLVM splits the value into whatever registers the machine has. Truth is a byte of 255, and falsehood one of 0. No access
is checked: an array must hold all 64 bytes from the index given.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from epiloom.jit.calls import inlined
from epiloom.jit.instructions import WORD, accessors, address_in, call, prefetcher, shuffled, spread

BLOCK = 64
_BYTE, _LONG = ir.IntType(8), ir.IntType(64)
_BYTES, _WORDS = ir.VectorType(_BYTE, BLOCK), ir.VectorType(WORD, BLOCK // 4)


class _Block(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Block")


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTES)


_block = _Block()
load, store = accessors(_block, _BYTES, 1)
prefetch = prefetcher(2)


def _truth(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, ir.Constant(_BYTES, None))


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` of a contiguous array, with no test for a negative index. Integers come as int64."""
    kind = types.int64 if isinstance(array.dtype, types.Integer) else array.dtype

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.cast(builder, builder.load(address_in(context, builder, signature, args)), array.dtype, kind)

    return kind(array, types.intp), build


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array.flat[index] = value`, likewise."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.cast(builder, args[2], signature.args[2], array.dtype)
        builder.store(item, address_in(context, builder, signature, args))
        return context.get_dummy_value()

    return types.none(array, types.intp, types.unliteral(value)), build


@intrinsic
def splat(typing: Any, byte: Any) -> Any:
    return _block(types.int64), lambda c, b, s, args: spread(b, b.trunc(args[0], _BYTE), _BYTES)


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def define(typing: Any, left: Any, right: Any) -> Any:
        return _block(_block, _block), lambda c, builder, s, args: operation(builder, *args)

    return intrinsic(define)


plus = _lanewise(lambda b, x, y: b.add(x, y))
minus = _lanewise(lambda b, x, y: b.sub(x, y))
times = _lanewise(lambda b, x, y: b.mul(x, y))
plus_capped = _lanewise(lambda b, x, y: call(b, "uadd.sat.v64i8", x, y))
minus_capped = _lanewise(lambda b, x, y: call(b, "usub.sat.v64i8", x, y))
greatest = _lanewise(lambda b, x, y: call(b, "umax.v64i8", x, y))
least = _lanewise(lambda b, x, y: call(b, "umin.v64i8", x, y))
both = _lanewise(lambda b, x, y: b.and_(x, y))
either = _lanewise(lambda b, x, y: b.or_(x, y))
unless = _lanewise(lambda b, x, y: b.and_(x, b.not_(y)))
equal = _lanewise(lambda b, x, y: b.sext(b.icmp_unsigned("==", x, y), _BYTES))
below = _lanewise(lambda b, x, y: b.sext(b.icmp_unsigned("<", x, y), _BYTES))
# Bytes read from -128 to 127, which AVX2 compares in one instruction where `below` takes three.
signed_below = _lanewise(lambda b, x, y: b.sext(b.icmp_signed("<", x, y), _BYTES))
# Of two blocks end to end, the one that starts a lane before the second, and the one that starts a lane into the first.
from_left = _lanewise(lambda b, x, y: shuffled(b, x, range(BLOCK - 1, 2 * BLOCK - 1), y))
from_right = _lanewise(lambda b, x, y: shuffled(b, x, range(1, BLOCK + 1), y))


@intrinsic
def choose(typing: Any, truth: Any, yes: Any, no: Any) -> Any:
    return _block(_block, _block, _block), lambda c, b, s, args: b.select(_truth(b, args[0]), args[1], args[2])


@intrinsic
def partners(typing: Any, block: Any) -> Any:
    """Lanes 0 and 1 change places, and so do 2 and 3, and so on."""
    return _block(_block), lambda c, b, s, args: shuffled(b, args[0], [lane ^ 1 for lane in range(BLOCK)])


@intrinsic
def paired(typing: Any, block: Any) -> Any:
    """Each odd lane takes the value of the lane before."""
    return _block(_block), lambda c, b, s, args: shuffled(b, args[0], [lane & ~1 for lane in range(BLOCK)])


@intrinsic
def bits(typing: Any, truth: Any) -> Any:
    """An int64 with a bit for each lane that is true."""
    return types.int64(_block), lambda c, b, s, args: b.bitcast(_truth(b, args[0]), _LONG)


@intrinsic
def ones(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda c, b, s, args: b.ctpop(args[0])


@intrinsic
def lowest(typing: Any, mask: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""
    return types.int64(types.int64), lambda c, b, s, args: b.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def random_bytes(typing: Any, key: Any) -> Any:
    """A block of draws from 64 well-mixed bits, such as those of `streams.branch`.

    Sixteen counters start from the key's lower half and go through two rounds of multiplying and folding. The upper
    half comes in between the rounds, so two blocks whose counters overlap still have nothing in common.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def words(values: list[int]) -> Any:
            return ir.Constant(_WORDS, [value % 2**32 for value in values])

        def folded(value: Any, shift: int) -> Any:
            return builder.xor(value, builder.lshr(value, words([shift] * 16)))

        low, high = (spread(builder, builder.trunc(builder.lshr(args[0], _LONG(n)), WORD), _WORDS) for n in (0, 32))
        value = builder.add(low, words([lane * 0x9E3779B9 for lane in range(16)]))
        value = builder.mul(folded(value, 16), words([0x21F0AAAD] * 16))
        value = builder.mul(builder.xor(folded(value, 15), high), words([0x735A2D97] * 16))
        return builder.bitcast(folded(value, 15), _BYTES)

    return _block(types.uint64), build


@intrinsic
def scaled(typing: Any, draw: Any, count: Any) -> Any:
    """A whole number below `count`, from 64 random bits: the upper half of their product."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        return builder.trunc(builder.lshr(builder.mul(*(builder.zext(arg, wide) for arg in args)), wide(64)), _LONG)

    return types.int64(types.uint64, types.int64), build


@intrinsic
def _put_eight(typing: Any, out: Any, index: Any, packed: Any, first: Any) -> Any:
    """Write `first` + each byte of an int64, in the order of memory, to an array of 32-bit numbers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(WORD, 8)
        lanes = builder.zext(builder.bitcast(args[2], ir.VectorType(_BYTE, 8)), kind)
        lanes = builder.add(lanes, spread(builder, builder.trunc(args[3], WORD), kind))
        builder.store(lanes, builder.bitcast(address_in(context, builder, signature, args), kind.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(out, types.intp, types.int64, types.int64), build


# For each byte, the places of its bits that are set, and then of the others.
_LANES = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(np.uint8).view(np.int64).ravel()


@inlined
def list_lanes(mask: int, first: int, out: np.ndarray, found: int) -> int:
    """Append `first` + each lane of a mask to the `found` 32-bit items of `out`, which needs room for 8 more.

    Writing several at a time, wanted or not, spares the processor most of its wrong guesses at a loop's end.
    """
    end = found + ones(mask)
    if end - found <= 4:
        for extra in range(4):
            put(out, found + extra, first + lowest(mask))
            mask &= mask - 1
        return end
    for lane in range(0, BLOCK, 8):
        byte = mask >> lane & 255
        _put_eight(out, found, get(_LANES, byte), first + lane)
        found += ones(byte)
    return end
