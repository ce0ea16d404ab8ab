"""Flows and commuting between regions, matched by name and never by order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from epiloom.errors import InputError, Origin, hint
from epiloom.io.ages import counts_in
from epiloom.io.tables import Sheet, read_table
from epiloom.io.tables.cells import folded
from epiloom.model.population import Routes
from epiloom.scenario.expressions import Expr, number
from epiloom.scenario.parameters import Values
from epiloom.scenario.reading import Table

_FROM = ("from", "origin", "source", "origine", "depart", "de", "home", "residence")
_TO = ("to", "destination", "target", "dest", "arrivee", "vers", "work", "travail")
_PEOPLE = ("people", "flow", "flows", "flux", "count", "value", "weight", "commuters", "trips", "personnes", "n")


def _loosely(name: str) -> str:
    """A spreadsheet drops the zero of "01", and a typist the accent of "Île"."""
    return name.lstrip("0") if name.isdecimal() else folded(name)


class Directory:
    """Finds a region by its name, or by another of its labels, such as its code."""

    def __init__(self, names: Sequence[str], aliases: Iterable[Sequence[str]] = ()) -> None:
        self.names = tuple(names)
        self._exact = {name: index for index, name in enumerate(names)}
        self._loose: dict[str, int | None] = {}
        for labels in (names, *aliases):
            for index, label in enumerate(labels):
                key = _loosely(label)
                self._loose[key] = index if self._loose.get(key, index) == index else None

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._loose.get(_loosely(name))

    def index(self, name: object) -> int:
        found = self.find(str(name))
        if found is None:
            raise InputError(f'"{name}" is not a region.{hint(str(name), self.names)}')
        return found


@dataclass
class _Found:
    origins: list[int] = field(default_factory=list)
    destinations: list[int] = field(default_factory=list)
    people: list[float] = field(default_factory=list)
    # The routes whose people are written with parameters, by their number.
    written: dict[int, Expr] = field(default_factory=dict)

    def add(self, origins: Iterable[int], destinations: Iterable[int], people: Iterable[float]) -> None:
        self.origins += origins
        self.destinations += destinations
        self.people += people


def read_routes(table: Table, key: str, regions: Directory, residents: np.ndarray) -> Routes | None:
    """A file, a list of routes, a matrix in the order of `names`, or a table with one of them and a `scale`."""
    before, found, scale = len(table.context.problems), _Found(), number(1)
    holder, name, written = table, key, table.peek(key)
    if isinstance(written, dict) and written.keys().isdisjoint(("from", "to", "between")):
        holder = table.table(key)
        name, scale = holder.one_of("file", "routes") or "file", holder.expression("scale", 1, low=0)
        holder.finish()
        written = holder.peek(name)
    with holder.blaming(name):
        if isinstance(written, list) and written and isinstance(written[0], list):
            _from_rows(holder, name, len(regions.names), found)
        elif isinstance(written, list | dict):
            for route in holder.tables(name):
                _from_table(route, regions, found)
        elif path := holder.path(name):
            _from_file(path, regions, found)
    if len(table.context.problems) > before:
        return None
    origins, destinations = np.array(found.origins, np.int64), np.array(found.destinations, np.int64)
    people = np.array(found.people, np.float64)
    order = np.lexsort((destinations, origins))
    order = order[(origins != destinations)[order] & (people > 0)[order]]
    factors = tuple((route, found.written[was]) for route, was in enumerate(order.tolist()) if was in found.written)
    routes = Routes(origins[order], destinations[order], people[order], scale, factors)
    values, usual = Values(table.context.parameters), routes.people.copy()
    for index, factor in factors:
        usual[index] *= values(factor)
    leaving = np.bincount(routes.origins, usual * values(scale), len(residents))
    if (over := leaving > residents * (1 + 1e-9)).any():
        place = int(over.argmax())
        taken = f'{leaving[place]:,.0f} people a day out of "{regions.names[place]}"'
        table.refuse(key, f"takes {taken}, which has {residents[place]:,.0f}.")
    return routes if len(order) else None


def _from_rows(table: Table, key: str, size: int, found: _Found) -> None:
    rows = table.raw(key)
    if len(rows) != size or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(f"as a matrix, it needs {size} rows of {size} numbers, in the order of the names.")
    for origin, row in enumerate(rows):
        people = [table.fixed(key, cell) for cell in row]
        if min(people) < 0:
            raise InputError(f"row {origin + 1}, column {people.index(min(people)) + 1} is negative ({min(people):g}).")
        found.add([origin] * size, range(size), people)


def _from_table(route: Table, regions: Directory, found: _Found) -> None:
    people = route.expression("people", low=0)
    both_ways = route.one_of("between", "from") == "between"
    ends = route.raw("between") if both_ways else [route.raw("from"), route.raw("to")]
    route.finish()
    with route.blaming(None):
        if not isinstance(ends, list) or len(ends) != 2:
            raise InputError('"between" takes two regions, such as ["A", "B"].')
        if None not in ends and not route.failed:
            first, second = map(regions.index, ends)
            for origin, destination in ((first, second), (second, first))[: 1 + both_ways]:
                if people.names:
                    found.written[len(found.people)] = people
                found.add([origin], [destination], [1.0 if people.names else Values(route.context.parameters)(people)])


def _regions_in(sheet: Sheet, column: int, regions: Directory) -> np.ndarray:
    labels, codes = sheet.labels(column)
    indices = [regions.find(label) for label in labels]
    if None in indices:
        code = indices.index(None)
        raise sheet.error(int(np.argmax(codes == code)), column, f"is not a region.{hint(labels[code], regions.names)}")
    return np.array(indices, np.int64)[codes]


def _from_file(path: Path, regions: Directory, found: _Found) -> None:
    sheet = read_table(path, known=(*_FROM, *_TO))
    start, end = sheet.find(*_FROM), sheet.find(*_TO)
    if start is None or end is None:
        # Codes above a matrix are numbers, and pass for its first row.
        headed = sheet if sheet.header else read_table(path, header=True)
        above = [regions.find(name) for name in (headed.header or ())[1:]]
        if len(above) > 1 and (None not in above or (sheet.header and len(above) == len(sheet) and sheet.width > 3)):
            _from_matrix(headed, regions, found)
            return
        if sheet.width != 3 or sheet.header or (sheet.is_numeric(0) and sheet.is_numeric(1)):
            raise InputError(
                'needs columns named "from", "to" and "people", or the names of the regions above and beside a matrix.',
                Origin(sheet.file),
            )
        start, end = (1, 2) if sheet.is_numeric(0) else (0, 1)
    others = [at for at in range(sheet.width) if at not in (start, end)]
    count = others[0] if len(others) == 1 else sheet.find(*_PEOPLE)
    if count is None:
        raise InputError('needs a column named "people" or "flow".', Origin(sheet.file))
    origins, destinations = _regions_in(sheet, start, regions), _regions_in(sheet, end, regions)
    _refuse_repeats(
        sheet, start, origins * len(regions.names) + destinations, "starts a route that an earlier row has too."
    )
    found.add(origins.tolist(), destinations.tolist(), counts_in(sheet, count).tolist())


def _refuse_repeats(sheet: Sheet, column: int, keys: np.ndarray, complaint: str) -> None:
    repeated = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    if len(repeated):
        raise sheet.error(int(repeated[0]), column, f"{complaint} Add them up, or keep one.")


def _from_matrix(sheet: Sheet, regions: Directory, found: _Found) -> None:
    origins, seen = _regions_in(sheet, 0, regions), set[int]()
    _refuse_repeats(sheet, 0, origins, "has an earlier row too.")
    for column, name in enumerate((sheet.header or ())[1:], 1):
        destination = regions.find(name)
        if destination is None or destination in seen:
            fault = f"is not a region.{hint(name, regions.names)}" if destination is None else "is there twice."
            raise InputError(f'"{name}", above column {column + 1}, {fault}', Origin(sheet.file))
        seen.add(destination)
        people = sheet.numbers(column, counts=True, missing=True)
        if (people < 0).any():
            raise sheet.error(int(np.argmax(people < 0)), column, "is negative.")
        rows = people > 0
        found.add(origins[rows].tolist(), [destination] * int(rows.sum()), people[rows].tolist())
