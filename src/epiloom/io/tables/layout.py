"""Where a table lies in its file: the separator, the titles above it, its header and the notes below."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from epiloom.io.tables.cells import Kind, folded, kind_of

Row = list[str]

SPACES = " "
COMMENTS = ("# ", "#\t", "##", "% ", "%%")
_VALUES = (Kind.NUMBER, Kind.DATE)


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
        if any(kind_of(cell.strip()) in _VALUES for row in wide for cell in row) and (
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


def find_header(rows: Sequence[Row], header: bool | None, known: Collection[str]) -> tuple[int | None, int]:
    """Among the first rows that are not empty: the header, if there is one, and the first row of data."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    usual = _usual_kinds(kinds[len(kinds) // 2 :])
    valued = [at for at, kind in enumerate(usual) if kind in _VALUES]
    wide = max(map(filled, rows[len(rows) // 2 :])) > 1

    def is_title(at: int) -> bool:
        return wide and filled(rows[at]) == 1 and (Kind.TEXT in kinds[at] or len(rows[at]) < len(usual))

    def is_data(at: int) -> bool:
        if not valued:
            return len(rows[at]) >= len(usual)
        alike = sum(kinds[at][column] is usual[column] for column in valued if column < len(rows[at]))
        words = sum(kinds[at][column] is Kind.TEXT for column in valued if column < len(rows[at]))
        return alike > 0 and (alike >= words or kinds[at][0] is usual[0] is Kind.DATE)

    candidates = [at for at in range(len(rows)) if not is_title(at)] or [0]
    first = next((at for at in candidates if is_data(at)), candidates[0])
    above = [at for at in candidates if at < first and len(rows[at]) >= len(usual) - 1]
    if header is False:
        return None, next((at for at in candidates if at < first and len(rows[at]) == len(usual)), first)
    names = {folded(name) for name in known}
    named = [at for at in (*above, first) if names.intersection(map(folded, rows[at]))]
    # Titles such as "Updated, 2020-03-05" pass for data. A row of nothing but words, one of them known, is the header.
    wordy = (at for at in candidates[:8] if set(kinds[at]) == {Kind.TEXT} and len(rows[at]) == len(usual))
    late = next((at for at in wordy if names.intersection(map(folded, rows[at]))), first)
    if valued and not above and late > first and kinds[first][0] is Kind.TEXT is not usual[0]:
        return late, late + 1
    if above and first not in named:
        top = max(reversed(named or above), key=lambda at: filled(rows[at]))
        return top, top + 1
    # A matrix whose labels are numbers shows its header by the corner alone.
    corner = not rows[first][0] or (kinds[first][0] is Kind.TEXT and usual[0] in _VALUES)
    corner = corner or (kinds[first][0] is Kind.TEXT and _ends_in_excel_dates(rows[first]))
    if header or named or (corner and len(rows) > first + 1 and all(row[0] for row in rows[first + 1 :])):
        return first, first + 1
    return None, first


def _ends_in_excel_dates(row: Row) -> bool:
    days = [int(cell) for cell in row[-3:] if cell.isdecimal() and len(cell) == 5]
    return len(days) == 3 and days[2] - days[1] == days[1] - days[0] in (1, 7)


def _usual_kinds(kinds: Sequence[Sequence[Kind]]) -> list[Kind]:
    width = Counter(map(len, kinds)).most_common(1)[0][0]
    usual = []
    for column in range(width):
        seen = Counter(row[column] for row in kinds if column < len(row) and row[column] is not Kind.MISSING)
        usual.append(max(seen, key=lambda kind: (seen[kind], kind in _VALUES), default=Kind.MISSING))
    return usual


def is_note(row: Row, last_data: Row, after_gap: bool) -> bool:
    """Whether a row at the foot of a table is a remark, such as its source."""
    if kind_of(row[0]) is not Kind.TEXT or filled(last_data) < 2:
        return False
    if filled(row) == 1 and kind_of(last_data[0]) in _VALUES and not row[0][0].isdigit():
        return True
    wordy = all(kind_of(cell) is not Kind.NUMBER for cell in row) and " " in row[0]
    return wordy and (":" in row[0] or row[0].startswith("*") or (after_gap and filled(row) == 1))
