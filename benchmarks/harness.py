"""Timing, the same way for epiloom and for its peers."""

from __future__ import annotations

import importlib.metadata
import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Timing:
    first: float  # seconds for the first call, compiling included
    seconds: float  # the median of the warm calls
    answer: Any  # what the last call returned


def timed(job: Callable[[], Any], repeats: int = 3) -> Timing:
    """Call a job once to compile it, then `repeats` more times, and return the times and its answer."""
    times = []
    for _ in range(repeats + 1):
        answer = None  # so that two results are never in memory together
        start = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - start)
    return Timing(times[0], statistics.median(times[1:] or times), answer)


def peak_memory() -> float | None:
    """The most memory that this process has held, in MB, where the system tells."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def installed(package: str) -> str | None:
    """A peer's name and version, or None if it is missing."""
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return None


def report(name: str, **figures: Any) -> None:
    print(json.dumps({"name": name, **figures}, default=float), flush=True)


def daily_sir(infection: float, recovery: float, cases: float, world: dict[str, Any], days: int) -> dict[str, Any]:
    """Return an SIR scenario in daily steps, from the daily chances of infection by one neighbour and of recovery."""
    transitions = [
        {"from": "S", "to": "I", "chance": f"1 - (1 - {infection}) ** I"},
        {"from": "I", "to": "R", "chance": recovery},
    ]
    model, run = {"states": ["S", "I", "R"], "transitions": transitions}, {"days": days, "step": 1, "seed": 1}
    return {"model": model, "initial": {"I": cases}, "world": world, "run": run | {"frames": 0}}


def race(
    name: str,
    ours: Callable[[int], float],
    expected: float,
    margin: float,
    peer: str | None,
    theirs: Callable[[], tuple[float, float]],
    larger: Callable[[], Any] | None = None,
) -> None:
    """Time a workload beside its peer.

    `ours(threads)` runs it whole and returns its answer. `theirs()` returns the peer's warm seconds on one thread and
    its answer, and is skipped if `peer` is None. `larger()` runs ten times the work, on one thread.
    """
    one, two = timed(lambda: ours(1), 5), timed(lambda: ours(2), 5)
    if not abs(one.answer - expected) <= margin or one.answer != two.answer:
        raise SystemExit(f"{name}: the answers are {one.answer} and {two.answer}, and should be {expected} ± {margin}.")
    figures: dict[str, Any] = {"one_thread": one.seconds, "two_threads": two.seconds, "first_call": one.first}
    figures |= {"answer": one.answer, "expected": expected, "memory_mb": peak_memory()}
    if larger:
        figures["growth_at_10x"] = timed(larger, 1).seconds / one.seconds
    if peer:
        seconds, answer = theirs()
        figures |= {"peer": peer, "peer_seconds": seconds, "peer_answer": answer, "ratio": seconds / one.seconds}
    report(name, **figures)
