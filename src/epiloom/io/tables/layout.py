"""Where a table lies in its file: the separator between its cells, and the notes below it."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from epiloom.io.tables.cells import Kind, kind_of

Row = list[str]

SPACES = " "
COMMENTS = ("# ", "#\t", "##", "% ", "%%")
VALUES = (Kind.NUMBER, Kind.DATE)


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_separator(lines: Sequence[str]) -> str:
    """The first of the usual separators that cuts most lines into the same number of cells."""
    lines = [line for line in lines if line.strip() and not line.startswith(("#", "%"))]
    cut = {separator: list(split(lines, separator)) for separator in ("\t", ";", "|", ",", SPACES)}
    regular = [separator for separator, rows in cut.items() if _is_regular(rows)]
    if regular[:1] in ([","], [SPACES]) and _has_decimal_commas(cut[","], cut[SPACES]):
        return SPACES if SPACES in regular else "\t"
    if regular[:1] not in ([], [SPACES]):
        return regular[0]
    # Few rows under long titles, or rows of many lengths: the lines that hold figures decide.
    for separator in ("\t", ";", "|", ","):
        wide = [row for row in cut[separator] if len(row) > 1]
        if any(kind_of(cell.strip()) in VALUES for row in wide for cell in row) and (
            not regular or 3 * len(wide) > len(lines)
        ):
            return separator
    return SPACES if regular else "\t"


def _has_decimal_commas(by_comma: Sequence[Row], by_space: Sequence[Row]) -> bool:
    """Whether the commas lie within numbers: in columns set apart by spaces, or in one column under its title."""
    if len(by_comma[0]) == 1 and len(by_space[0]) == 1 and len(by_comma) > 1:
        return all(len(row) == 1 and kind_of(row[0]) is Kind.NUMBER for row in by_space[1:])
    return _is_regular(by_space) and _all_values(by_space[-5:]) and not _all_values(by_comma[-5:])


def _is_regular(rows: Sequence[Row]) -> bool:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return bool(widths) and 2 * max(widths.values()) > len(rows)


def _all_values(rows: Sequence[Row]) -> bool:
    return all(kind_of(cell.strip()) is Kind.NUMBER for row in rows for cell in row[1:]) and all(
        row and kind_of(row[0].strip()) is not Kind.TEXT for row in rows
    )


def filled(row: Row) -> int:
    return sum(map(bool, row))


def is_note(row: Row, last_data: Row, after_gap: bool) -> bool:
    """Whether a row at the foot of a table is a remark, such as its source."""
    if kind_of(row[0]) is not Kind.TEXT or filled(last_data) < 2:
        return False
    if filled(row) == 1 and kind_of(last_data[0]) in VALUES and not row[0][0].isdigit():
        return True
    wordy = all(kind_of(cell) is not Kind.NUMBER for cell in row) and " " in row[0]
    return wordy and (":" in row[0] or row[0].startswith("*") or (after_gap and filled(row) == 1))
