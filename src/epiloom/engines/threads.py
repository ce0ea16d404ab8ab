"""Running kernels side by side. They release the interpreter's lock, so plain threads are enough."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


def available_cores() -> int:
    """The cores that this process may use, or fewer if EPILOOM_THREADS or NUMBA_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    bound = os.environ.get("EPILOOM_THREADS") or os.environ.get("NUMBA_NUM_THREADS") or ""
    return min(cores, int(bound)) if bound.isdecimal() and int(bound) > 0 else cores


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but none of its threads.
    return ThreadPoolExecutor(max(32, 2 * available_cores()), thread_name_prefix="epiloom")


def in_slices(work: Callable[[int, int], T], count: int, threads: int) -> list[T]:
    """Call `work(first, last)` on even slices of range(count), one for each thread. It costs some 30 microseconds."""
    parts = max(min(threads, count), 1)
    edges = [count * part // parts for part in range(parts + 1)]
    futures = [_pool(os.getpid()).submit(work, edges[part], edges[part + 1]) for part in range(1, parts)]
    try:
        return [work(edges[0], edges[1]), *(future.result() for future in futures)]
    finally:
        if futures:
            wait(futures)
