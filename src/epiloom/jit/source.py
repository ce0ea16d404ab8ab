"""Pieces of the source that engines generate over a table of lanes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

LANES = 64


def at(row: int) -> str:
    return f"table[{row * LANES} + lane]"


def adding(target: str, terms: Sequence[str]) -> list[str]:
    """Lines that sum signed terms, a few at a time, as Python's parser bounds the depth of an expression."""
    groups = [" ".join(terms[first : first + 50]) for first in range(0, len(terms), 50)] or ["0.0"]
    return [f"{target} = {groups[0].removeprefix('+ ')}", *(f"{target} = {target} {group}" for group in groups[1:])]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def over_lanes(lines: Iterable[str]) -> list[str]:
    return [f"for lane in range({LANES}):", *indented(lines)]
