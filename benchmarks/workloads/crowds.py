"""People who move, and a whole country: a `crowd` of a million, `nine-cities`, and 67 million for a year."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import epiloom
from benchmarks.harness import peak_memory, report, timed

FRANCE_SIDE = 8186  # 67,010,596 cells
MOST_MEMORY = 1000  # MB
SIDES = [84, 130, 93, 146, 129, 89, 95, 113, 98]


def crowd(people: int) -> dict[str, Any]:
    side = round(people**0.5)
    return {"world.size": [side, side], "initial.I": people // 320}


def cities(people: int) -> dict[str, Any]:
    """The doses grow with the cities, so that the epidemic lasts about as long."""
    times = people / sum(side**2 for side in SIDES)
    sides = [round(side * times**0.5) for side in SIDES]
    return {"world.sides": sides, "doses": f"{times} * u", "initial.I.people": round(20 * times)}


def measure(name: str, sized: Callable[[int], dict[str, Any]], people: int) -> None:
    def deaths(threads: int, people: int = people) -> int:
        return int(epiloom.run(name, sized(people) | {"run.frames": 0}, threads=threads)["D"][0, -1])

    one, two = timed(lambda: deaths(1)), timed(lambda: deaths(2))
    if one.answer != two.answer:
        raise SystemExit(f"{name}: one thread gives {one.answer} deaths, and two give {two.answer}.")
    growth = timed(lambda: deaths(1, 10 * people), 0).seconds / one.seconds
    figures = {"one_thread": one.seconds, "two_threads": two.seconds, "first_call": one.first, "growth_at_10x": growth}
    report(f"{name}, {people:,} cells", deaths=one.answer, **figures)


def france(side: int = FRANCE_SIDE) -> None:
    """The `grid` example, with four states, stays and pictures, seeded so that the wave lasts the year."""
    changes = {"world.size": [side, side], "world.neighbours": 8, "initial.I": 300, "run.days": 365}
    epiloom.run("grid", {"run.days": 1})
    start = time.perf_counter()
    result = epiloom.run("grid", changes, threads=1)
    seconds, memory = time.perf_counter() - start, peak_memory()
    report(f"{side**2:,} people for a year", one_thread=seconds, memory_mb=memory, infected=int(result["I"][0, -1]))
    if memory and memory > MOST_MEMORY:
        raise SystemExit(f"{side**2:,} people took {memory:,.0f} MB, and should take under {MOST_MEMORY:,}.")


def main() -> None:
    measure("crowd", crowd, 1_000_000)
    measure("nine-cities", cities, sum(side**2 for side in SIDES))
    france()
