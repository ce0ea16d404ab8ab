"""The `france` example for a year, with its frames: on cells of 2 km, and then of 1 km, where memory counts."""

from __future__ import annotations

import epiloom
from benchmarks.harness import peak_memory, report, timed


def recovered(cell: float, threads: int, days: int = 365) -> float:
    return float(epiloom.run("france", {"world.cell": cell, "run.days": days}, threads=threads)["R"][0, -1])


def main() -> None:
    one, two = timed(lambda: recovered(2, 1), 1), timed(lambda: recovered(2, 2), 1)
    if one.answer != two.answer:
        raise SystemExit(f"france: one thread gives {one.answer}, and two give {two.answer}.")
    figures = {"one_thread": one.seconds, "two_threads": two.seconds, "first_call": one.first}
    report("france at 2 km", **figures, answer=one.answer, memory_mb=peak_memory())

    # The peak never falls, so the short run goes first. It keeps as many frames as the long one.
    recovered(1, 2, days=60)
    early = peak_memory()
    one, two = timed(lambda: recovered(1, 1), 0), timed(lambda: recovered(1, 2), 0)
    figures = {"one_thread": one.seconds, "two_threads": two.seconds, "answer": one.answer}
    report("france at 1 km", **figures, memory_mb_60_days=early, memory_mb=peak_memory())
