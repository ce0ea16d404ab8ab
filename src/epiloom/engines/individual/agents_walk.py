"""How agents move: straight on, with a bounce at each wall. The loops have no branch, so they vectorise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epiloom.jit.calls import inner
from epiloom.jit.intrinsics import select
from epiloom.jit.kernels import kernel
from epiloom.sampling.streams import branch, uniform

# The people taken at once, few enough for every pass over them to find them in the cache.
_CHUNK = 1024


class Bodies(NamedTuple):
    """Positions and velocities, over (run, person). A velocity is a heading times the person's share of `speed`."""

    x: np.ndarray
    y: np.ndarray
    velocity_x: np.ndarray
    velocity_y: np.ndarray
    width: float
    height: float


@kernel(bare=True)
def walk(
    bodies: Bodies,
    state: np.ndarray,
    dead: np.ndarray,
    keys: np.ndarray,
    day: int,
    speeds: np.ndarray,
    turns: np.ndarray,
    runs: np.ndarray,
    begin: int,
    end: int,
    moving: np.ndarray,
) -> None:
    """A day for the people from `begin` to `end` in some runs: some turn, then all but the `dead` states walk.

    `keys` is over (top speeds, turns or strides; run). `moving` is working memory, from `scratch`.
    """
    for run in runs:
        for first in range(begin, end, _CHUNK):
            last = min(first + _CHUNK, end)
            velocity_x, velocity_y = bodies.velocity_x[run][first:last], bodies.velocity_y[run][first:last]
            if turns[run] > 0:
                _turn(keys[0, run], branch(keys[1, run], day), turns[run], first, velocity_x, velocity_y)
            if speeds[run] > 0:
                states = state[run][first:last]
                for at in range(len(states)):
                    moving[at] = 1
                for code in dead:
                    for at in range(len(states)):
                        moving[at] &= states[at] != code
                x, y, key = bodies.x[run][first:last], bodies.y[run][first:last], branch(keys[2, run], day)
                _walk(key, speeds[run], bodies.width, bodies.height, first, moving, x, y, velocity_x, velocity_y)


def scratch() -> np.ndarray:
    return np.empty(_CHUNK, np.uint8)


@kernel(bare=True, inline="always")
def _direction(share: float) -> tuple[float, float]:
    """The cosine and sine of a share of a turn, less a half, to 1e-8. The library's would not vectorise."""
    angle = (share - 0.5) * (math.pi / 4)
    square = angle * angle
    sine = angle * (1 - square * (1 / 6) * (1 - square * (1 / 20) * (1 - square * (1 / 42))))
    cosine = 1 - square * 0.5 * (1 - square * (1 / 12) * (1 - square * (1 / 30) * (1 - square * (1 / 56))))
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return cosine * cosine - sine * sine, 2 * cosine * sine


@inner
def _turn(
    speed_key: np.uint64,
    turn_key: np.uint64,
    chance: float,
    first: int,
    velocity_x: np.ndarray,
    velocity_y: np.ndarray,
) -> None:
    """Give each person from number `first` on a new heading, with a chance."""
    stretch = 1 / chance
    for at in range(len(velocity_x)):
        # A draw that is below the chance is even over what lies below, so it gives the heading too.
        drawn = uniform(turn_key, first + at) * stretch
        cosine, sine = _direction(min(drawn, 1.0))
        top = uniform(speed_key, first + at)
        velocity_x[at] = select(drawn < 1, np.float32(top * cosine), velocity_x[at])
        velocity_y[at] = select(drawn < 1, np.float32(top * sine), velocity_y[at])


@kernel(bare=True, inline="always")
def _bounced(position: float, side: float, per_lap: float) -> tuple[float, bool]:
    """Where a straight path ends once it is folded between two walls, and whether it then runs backwards."""
    unfolded = position - 2 * side * np.floor(position * per_lap)
    back = unfolded > side
    return max(select(back, 2 * side - unfolded, unfolded), 0.0), back


@kernel(bare=True)
def _walk(
    key: np.uint64,
    speed: float,
    width: float,
    height: float,
    first: int,
    moving: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    velocity_x: np.ndarray,
    velocity_y: np.ndarray,
) -> None:
    """A day's walk for each person from number `first` on who is `moving`."""
    laps_x, laps_y = 0.5 / width, 0.5 / height
    for at in range(len(x)):
        stride = select(moving[at] != 0, speed * uniform(key, first + at), 0.0)
        along, up = velocity_x[at], velocity_y[at]
        x[at], back = _bounced(x[at] + stride * along, width, laps_x)
        velocity_x[at] = select(back, -along, along)
        y[at], back = _bounced(y[at] + stride * up, height, laps_y)
        velocity_y[at] = select(back, -up, up)
