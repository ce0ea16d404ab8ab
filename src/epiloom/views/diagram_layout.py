"""Layered graph drawing (Sugiyama's method), which places the boxes and arrows of a flow diagram in columns.

An arrow has a slot of its own in each column that it crosses, so no arrow passes through a box and no two labels
overlap. Sizes are in inches.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

GAP = 0.36  # between columns
_SWEEPS = 30


@dataclass(eq=False)
class Slot:
    """A node of the layout: the space taken by a box, by a label, or by an arrow that crosses a column."""

    width: float = 0.0
    above: float = 0.08
    below: float = 0.08
    column: int = 0
    x: float = 0.0
    y: float = 0.0
    links: list[tuple[Slot, float]] = field(default_factory=list)  # its neighbours, and how hard each pulls


Edge = tuple[str, str]


def arrange(boxes: Mapping[str, Slot], labels: Mapping[Edge, Slot]) -> dict[Edge, list[Slot]]:
    """Set the position of every slot, and return the slots that each arrow goes through, from left to right."""
    _choose_columns(boxes, list(labels))
    routes = {}
    for (source, target), label in labels.items():
        left, right = sorted((boxes[source], boxes[target]), key=lambda slot: slot.column)
        inner = [Slot() for _ in range(right.column - left.column - 1)]
        inner[len(inner) // 4 * 2] = label
        for offset, slot in enumerate(inner, 1):
            slot.column = left.column + offset
        routes[source, target] = route = [left, *inner, right]
        # The main path of the disease is kept straight. Short cuts and backward arrows go round it.
        direct = len(inner) == 1 and left is boxes[source]
        for one, other in itertools.pairwise(route):
            pull = 1e6 if direct else 1.0 if one is left or other is right else 30.0
            one.links.append((other, pull))
            other.links.append((one, pull))
    backwards = [
        (boxes[source].column > boxes[target].column, len(route)) for (source, target), route in routes.items()
    ]
    columns: list[list[Slot]] = [[] for _ in range(max(box.column for box in boxes.values()) + 1)]
    # To begin with: short cuts go above the main path, and backward arrows below it.
    level = dict.fromkeys(boxes.values(), 0)
    for (back, length), route in zip(backwards, routes.values(), strict=True):
        level |= dict.fromkeys(route[1:-1], length if back else 3 - length)
    for slot in sorted(level, key=level.__getitem__):
        columns[slot.column].append(slot)
    _reduce_crossings(columns)
    _place(columns)
    _straighten(columns, sorted((route for route in routes.values() if len(route) > 3), key=len))
    return routes


def _choose_columns(boxes: Mapping[str, Slot], arrows: Sequence[Edge]) -> None:
    """Assign the boxes to even columns by longest path, after a depth-first search has put them in order."""
    finished: list[str] = []
    seen: set[str] = set()

    def visit(state: str) -> None:
        seen.add(state)
        for other in boxes:
            if (state, other) in arrows and other not in seen:
                visit(other)
        finished.append(state)

    for state in boxes:
        if state not in seen:
            visit(state)
    order = finished[::-1]
    for index, state in enumerate(order):
        before = [other for other in order[:index] if (other, state) in arrows or (state, other) in arrows]
        boxes[state].column = max((boxes[other].column + 2 for other in before), default=0)


def _crossings(columns: Sequence[list[Slot]]) -> int:
    """Count the pairs of arrows that cross between neighbouring columns."""
    rank = {slot: index for column in columns for index, slot in enumerate(column)}
    count = 0
    for column in columns:
        pairs = [(rank[slot], rank[other]) for slot in column for other, _ in slot.links if other.column > slot.column]
        count += sum((a - c) * (b - d) < 0 for (a, b), (c, d) in itertools.combinations(pairs, 2))
    return count


def _reduce_crossings(columns: list[list[Slot]]) -> None:
    """Reduce crossings by the barycentre heuristic: sort each column by its neighbours, and keep the best order."""
    _swap_neighbours(columns)
    best, fewest = [list(column) for column in columns], _crossings(columns)
    for side in (-1, 1) * 4:
        for index in range(len(columns))[::-side][1:]:
            rank = {slot: place / len(columns[index + side]) for place, slot in enumerate(columns[index + side])}
            barycentre = {}
            for place, slot in enumerate(columns[index]):
                near = [rank[other] for other, _ in slot.links if other in rank]
                barycentre[slot] = sum(near) / len(near) if near else place / len(columns[index])
            columns[index].sort(key=barycentre.__getitem__)
        _swap_neighbours(columns)
        if (count := _crossings(columns)) < fewest:
            best, fewest = [list(column) for column in columns], count
    columns[:] = best


def _swap_neighbours(columns: Sequence[list[Slot]]) -> None:
    """Swap two slots of a column wherever fewer arrows then cross."""
    rank = {slot: index for column in columns for index, slot in enumerate(column)}
    for column in columns:
        for index in range(len(column) - 1):
            upper, lower = column[index : index + 2]
            pairs = itertools.product((one for one, _ in upper.links), (other for other, _ in lower.links))
            if sum(np.sign(rank[one] - rank[other]) for one, other in pairs if one.column == other.column) > 0:
                column[index : index + 2] = lower, upper
                rank[lower], rank[upper] = index, index + 1


def _straighten(columns: Sequence[list[Slot]], routes: Sequence[list[Slot]]) -> None:
    """Make each long arrow horizontal, if only longer arrows are in its way, and push those aside."""
    loose = {slot for route in routes for slot in route[1:-1]}
    for first, *inner, last in routes:
        loose -= set(inner)
        side = 1 if np.mean([slot.y for slot in inner]) > (first.y + last.y) / 2 else -1
        level = side * max(side * slot.y for slot in inner)
        stacks = [column[column.index(slot) :: -side] for slot in inner for column in [columns[slot.column]]]
        if all(loose.issuperset(stack[1:]) for stack in stacks):
            for stack in stacks:
                stack[0].y = level
                for near, far in itertools.pairwise(stack):
                    room = near.above + far.below if side > 0 else near.below + far.above
                    far.y = side * max(side * far.y, side * near.y + room)


def ports(routes: Sequence[list[Slot]], reach: float) -> dict[tuple[Slot, Slot], float]:
    """Return the height at which an arrow joins a box, by (box, next slot): spread within `reach` of its middle."""
    sides: dict[tuple[Slot, bool], list[Slot]] = {}
    for route in routes:
        sides.setdefault((route[0], True), []).append(route[1])
        sides.setdefault((route[-1], False), []).append(route[-2])
    found = {}
    for (box, _), neighbours in sides.items():
        neighbours.sort(key=lambda slot: slot.y)
        gap, height = min(0.13, 2 * reach / max(len(neighbours) - 1, 1)), -np.inf
        for index, slot in enumerate(neighbours):
            highest = box.y + reach - gap * (len(neighbours) - 1 - index)
            found[box, slot] = height = min(max(slot.y, box.y - reach, height + gap), highest)
    return found


def _place(columns: Sequence[list[Slot]]) -> None:
    """Set x by column, and set y by isotonic regression towards each slot's neighbours, which keeps their order."""
    from scipy.optimize import isotonic_regression

    edge = 0.0
    for column in columns:
        width = max((slot.width for slot in column), default=0.0)
        for slot in column:
            slot.x = edge + width / 2
        edge += width + GAP
    for sweep in range(_SWEEPS):
        for column in columns[:: 1 if sweep % 2 else -1]:
            # Each slot goes as near to its neighbours as the order and the room of the others allow.
            weights = [sum(pull for _, pull in slot.links) + 1e-3 for slot in column]
            targets = np.array([sum(other.y * pull for other, pull in slot.links) for slot in column]) / weights
            drops = np.cumsum([0.0] + [one.below + other.above for one, other in itertools.pairwise(column)])
            tops = isotonic_regression(targets + drops, weights=weights, increasing=False).x
            for slot, y in zip(column, tops - drops, strict=True):
                slot.y = float(y)
