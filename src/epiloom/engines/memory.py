"""Refusing, before it starts, a job that the machine's memory cannot hold."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from epiloom.errors import InputError, Origin

# Where the system does not tell.
_ASSUMED = 16 * 2**30
_allowed: ContextVar[int] = ContextVar("allowed", default=sys.maxsize)


@contextlib.contextmanager
def memory_limit(size: int) -> Iterator[None]:
    """Act, in this thread, as if the machine had no more than `size` bytes."""
    token = _allowed.set(size)
    try:
        yield
    finally:
        _allowed.reset(token)


def available_memory() -> int:
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):  # a container's share
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(min((limit for limit in limits if limit > 0), default=_ASSUMED), _allowed.get())


def require_memory(size: float, what: str, remedy: str, origin: Origin) -> None:
    """`what` starts the message, as in "[world] a grid of 9,000 × 9,000 cells". `remedy` is a sentence."""
    if size > 2**27 and size > 0.8 * (there := available_memory()):
        raise InputError(
            f"{what} would need about {size / 2**30:,.1f} GB of memory, and there are {there / 2**30:,.1f}. {remedy}",
            origin,
        )
