"""Step-size control for one run of an embedded Runge-Kutta pair. It has no branch, so it also runs in SIMD lanes."""

from __future__ import annotations

import math

import numpy as np

from epiloom.jit.calls import inlined
from epiloom.jit.intrinsics import select

# How a run stands. One that is not GOING keeps the state and the day at which it stopped.
GOING, INVALID, NEGATIVE, STIFF = 0, 1, 2, 3
# Past this many steps a day, an implicit solver is the cheaper.
STIFF_STEPS = 3000.0
# The same for a run that slides along a threshold, which an implicit solver cannot follow.
SLIDING_STEPS = 3e6
# A step this short, as a share of the day's number, is taken whatever its error: it crosses a jump in a rate.
_SHORTEST = 1e-13


@inlined
def nudge_at(stop: float) -> float:
    """Rates are read this far inside a span, so that one which jumps at a stop is seen on the right side."""
    return 4e-16 * max(stop, 1.0)


@inlined
def even_step(left: float, proposed: float) -> float:
    """The length of the fewest equal steps that cover what is left."""
    return left / max(np.ceil(left / proposed - 1e-7), 1.0)


@inlined
def larger_error(worst: float, difference: float, floor: float, old: float, new: float) -> float:
    """The larger of an error and that of one more variable."""
    error = abs(difference) / (floor + max(old, new, 0.0))
    return select(error <= worst, worst, select(error < 1e300, error, 1e300))


@inlined
def lower(lowest: float, count: float) -> float:
    """A count that is no finite number is the lowest of all."""
    value = select(count < 1e300, count, -1e300)
    return select(value < lowest, value, lowest)


@inlined
def judge_step(
    error: float, least: float, negative: bool, step: float, proposed: float, stop: float
) -> tuple[bool, float]:
    """Whether a step is accepted, and the length to propose next. `error` is over the tolerance."""
    shortest = _SHORTEST * max(stop, 1.0)
    error = select(negative, max(error, 30.0), error)
    good = (error <= 1.0) | ((step <= shortest) & (least > -1e299))
    # A fourth root, where theory has a fifth: it is cheap, and the margin keeps it stable.
    fitting = step * min(max(0.85 / math.sqrt(math.sqrt(error + 1e-20)), 0.1), 5.0)
    return good, max(fitting, select(good & (step < proposed), proposed, shortest))


@inlined
def stiffness_after(stiffness: float, stiff_steps: float, gone: float) -> float:
    """The stiffness count: the steps taken beyond `stiff_steps` a day, after one more that went so far."""
    return max(stiffness + 1.0 - stiff_steps * gone, 0.0)


@inlined
def day_after(day: float, step: float, stop: float) -> float:
    return select(step >= (stop - day) * (1 - 1e-7), stop, day + step)


@inlined
def kept(good: bool, new: float, old: float) -> float:
    """One of two values. What has all but vanished becomes 0: arithmetic near the smallest floats is very slow.

    Flushing after the choice also keeps LLVM from making it a masked store, which AMD processors do slowly.
    """
    value = select(good, new, old)
    return select(abs(value) < 1e-250, 0.0, value)
