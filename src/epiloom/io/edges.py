"""Who is joined to whom: from an edge list in a file, from edges written in a scenario, or from a NetworkX graph."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, hint, listed, warn
from epiloom.io.tables import Sheet, read_table

ROLES = ("from", "to", "weight")
HEAVIEST = 1e15
# The headers that say which column is which.
_ENDS = (
    ("from", "to"),
    ("source", "target"),
    ("source", "cible"),
    ("source", "destination"),
    ("origin", "destination"),
    ("origine", "destination"),
    ("src", "dst"),
    ("de", "vers"),
    ("de", "à"),
    ("ego", "alter"),
    ("i", "j"),
    ("u", "v"),
    *((f"{word}{gap}1", f"{word}{gap}2") for word in ("node", "id", "person", "personne") for gap in ("", " ")),
    *((f"{word} a", f"{word} b") for word in ("node", "id", "person", "personne")),
)
_WEIGHTS = ("weight", "weights", "poids")
_KNOWN = {*_WEIGHTS, *(name for ends in _ENDS for name in ends)}
_MISSING = frozenset({"NA", "N/A", "#N/A", "n/a", "nan", "NaN", "NULL", "null", "None"})
_WHOLE = re.compile(r"(\d+)\.00?")


@dataclass(frozen=True, eq=False)
class EdgeList:
    """Each pair once and no loop. Names and pairs are sorted, so the order of the rows changes no result."""

    names: list[str]
    first: np.ndarray  # uint32, the place of a name
    second: np.ndarray
    weights: np.ndarray | None

    def as_text(self) -> str:
        """What `written_edges` reads back. Someone with no contact is a name alone."""
        ends = [[self.names[person] for person in end.tolist()] for end in (self.first, self.second)]
        alone = np.setdiff1d(np.arange(len(self.names)), np.concatenate([self.first, self.second]))
        text = io.StringIO()
        writer = csv.writer(text, delimiter=" ", lineterminator="\n")
        writer.writerows(zip(*ends, *([] if self.weights is None else [self.weights.tolist()]), strict=True))
        writer.writerows([self.names[person]] for person in alone.tolist())
        return text.getvalue()


def read_edges(path: Path, columns: Sequence[str] = ()) -> EdgeList:
    """`columns` names each column of the file in turn. Those not named "from", "to" or "weight" are left out."""
    _check_columns(columns)
    table = read_table(path, known=_KNOWN)
    if table.header and _header_is_an_edge(table):
        table = read_table(path, header=False)
    one, other, weight = _roles(table, columns)
    numbers: dict[str, int] = {}
    ends = []
    for column in (one, other):
        texts, codes = table.labels(column)
        if "" in texts:
            row = int(np.argmax(codes == texts.index("")))
            raise table.error(row, column, "should name someone. Join a person with no contact to themselves.")
        # A spreadsheet or pandas may have turned 12 into 12.0 in one column alone.
        texts = [
            whole[1] if "." in text and (whole := _WHOLE.fullmatch(text)) else " ".join(text.split()) for text in texts
        ]
        ends.append(np.array([numbers.setdefault(text, len(numbers)) for text in texts])[codes])
    weights = None if weight is None else table.numbers(weight)
    if weight is not None and weights is not None and (bad := (weights < 0) | (weights > HEAVIEST)).any():
        raise table.error(int(bad.argmax()), weight, f"is not a weight from 0 to {HEAVIEST:g}.")
    _warn_of_slips(list(numbers), Origin(table.file))
    return _merged(list(numbers), ends[0], ends[1], weights)


def _warn_of_slips(names: list[str], origin: Origin) -> None:
    """A slip in a name makes one more person, which nothing else would show."""
    words = [name for name in names if not name.isdecimal()]
    if 0 < 10 * len(words) < len(names) or any(name in _MISSING for name in words):
        odd = [name for name in words if name in _MISSING] or words
        warn(f"{listed(odd, most=3)} will be taken for someone's name. If that is a slip, mend its rows.", origin)
    spellings: dict[str, str] = {}
    for name in words:
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            warn(f'"{other}" and "{name}" are taken for two people. If they are one, spell them alike.', origin)
            return


def _check_columns(columns: Sequence[str]) -> None:
    for name in columns:
        if name not in ROLES and "Did you mean" in (advice := hint(name, ROLES)):
            raise InputError(f'`columns` has "{name}", so that column would be left out.{advice}')
    if columns and (columns.count("from") != 1 or columns.count("to") != 1 or columns.count("weight") > 1):
        raise InputError(
            f'`columns` must name "from" and "to" once each, and "weight" once at most, but has {listed(columns)}.'
        )


def _header_is_an_edge(table: Sheet) -> bool:
    """Someone may be called "u" or "source", or have a word for a name where the others have numbers."""
    cells = [column.texts for column in table.columns]
    recurs = any(name in texts for name in table.header or () if name for texts in cells)
    named = _named_ends(table)
    # A header that is written again lower down is still a header.
    return recurs and not (named and all(len(str(table.header and table.header[at])) > 1 for at in named))


def _named_ends(table: Sheet) -> tuple[int, int] | None:
    for names in _ENDS:
        one, other = map(table.find, names)
        if one is not None and other is not None:
            return one, other
    return None


def _roles(table: Sheet, columns: Sequence[str]) -> tuple[int, int, int | None]:
    """The columns of the two ends, and of the weights."""
    if columns and all(table.find(name) is not None for name in columns if name in ROLES):
        return table.index("from"), table.index("to"), table.index("weight") if "weight" in columns else None
    if len(columns) == table.width:
        return columns.index("from"), columns.index("to"), columns.index("weight") if "weight" in columns else None
    shown = " ".join(table.cell(0, at) for at in range(min(table.width, 6)))[:80]
    seen = f'has {table.width} column{"s" * (table.width > 1)}, as in "{shown}"'
    if table.width < 2:
        raise InputError(f"{seen}, and an edge needs two people.", table.origin(0))
    if columns:
        raise InputError(f"{seen}, but `columns` names {len(columns)}. Name each in turn.", table.origin(0))
    weight = table.find(*_WEIGHTS)
    if named := _named_ends(table):
        return *named, weight
    # NetworkX writes {} after an edge that has no attribute, and pandas numbers its rows under no title.
    others = [at for at in range(table.width) if at != weight and table.labels(at)[0] != ["{}"]]
    if len(others) == 3 and table.header and not table.header[0]:
        del others[0]
    if len(others) != 2:
        raise InputError(
            f"{seen}, and does not say which is which. Name each in turn in [world], such as "
            'columns = ["time", "from", "to"] or columns = ["from", "to", "weight"].',
            table.origin(0),
        )
    return others[0], others[1], weight


def written_edges(edges: Any) -> EdgeList:
    """From a list, or a text with a line each, of two names and perhaps a weight. One name is someone alone."""
    if isinstance(edges, str):
        try:
            lines = (line.lstrip(" \t") for line in io.StringIO(edges))
            reader = csv.reader(lines, delimiter=" ", skipinitialspace=True, strict=True)
            edges = [cells for row in reader if (cells := [cell for cell in row if cell])]
        except csv.Error:
            raise InputError("a quote is left open, or a name is too long.") from None
    if not isinstance(edges, list):
        raise InputError('they must be a list, such as [["Ana", "Bob"], ["Bob", "Zoé"]].')
    for number, edge in enumerate(edges, 1):
        if not (isinstance(edge, list) and 1 <= len(edge) <= 3 and all(map(_is_name, edge[:2]))):
            raise InputError(f"number {number} should be two names and perhaps a weight, not {str(edge)[:60]}.")
    rows = [[name_of(name) for name in edge[:2]] + edge[2:] for edge in edges]
    names = dict.fromkeys(name for row in rows for name in row[:2])
    return _of_rows(list(names), ((*row, None)[:3] for row in rows if len(row) > 1))


def _is_name(value: Any) -> bool:
    return isinstance(value, str | int | float) and not isinstance(value, bool) and value != ""


def name_of(node: Any) -> str:
    """A node as an edge list would spell it."""
    if isinstance(node, float) and node.is_integer():
        node = int(node)
    return unicodedata.normalize("NFC", " ".join(str(tuple(node) if isinstance(node, list) else node).split()))


def networkx_edges(graph: Any) -> EdgeList:
    if graph.is_directed():
        raise InputError("it is directed, but a contact goes both ways. Give graph.to_undirected().")
    names = {node: name_of(node) for node in graph.nodes}
    if len({*names.values(), ""}) <= len(names):
        raise InputError("two nodes read alike as text, or one is blank. Number them with relabel_nodes.")
    rows = ((names[one], names[other], weight) for one, other, weight in graph.edges(data="weight"))
    return _of_rows(list(names.values()), rows)


def _of_rows(names: list[str], rows: Iterable[Sequence[Any]]) -> EdgeList:
    if not names:
        raise InputError("there is nobody in it.")
    numbers = {name: number for number, name in enumerate(names)}
    first, second, weights, weighted = [], [], [], False
    for one, other, given in rows:
        try:
            weight = 1.0 if given is None else float(given)
        except (TypeError, ValueError, OverflowError):
            weight = math.nan
        if not 0 <= weight <= HEAVIEST:
            raise InputError(f'"{one}" and "{other}" have the weight {given!r}, not a number from 0 to {HEAVIEST:g}.')
        first.append(numbers[one])
        second.append(numbers[other])
        weights.append(weight)
        weighted |= given is not None and one != other
    return _merged(
        names, np.array(first, np.int64), np.array(second, np.int64), np.array(weights) if weighted else None
    )


def _merged(names: list[str], first: np.ndarray, second: np.ndarray, weights: np.ndarray | None) -> EdgeList:
    # Shorter names first, which puts numbers in their order.
    order = sorted(range(len(names)), key=lambda number: (len(names[number]), names[number]))
    place = np.empty(len(names), np.int64)
    place[order] = np.arange(len(names))
    first, second = place[first], place[second]
    real = first != second
    pairs = (np.minimum(first, second) << 32 | np.maximum(first, second))[real]
    if weights is None:
        pairs.sort()
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    else:
        pairs, of_row = np.unique(pairs, return_inverse=True)
        weights = np.bincount(of_row, weights[real], len(pairs)).astype(np.float64)
    ends = (pairs >> 32).astype(np.uint32), pairs.astype(np.uint32)
    return EdgeList(
        [names[number] for number in order], *ends, None if weights is None or (weights == 1).all() else weights
    )
