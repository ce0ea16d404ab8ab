"""Telling a table's header from the titles above it and from its first row of data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise, zip_longest

from epiloom.io.tables.cells import Kind, folded, kind_of
from epiloom.io.tables.layout import VALUES, Row, filled


def find_header(rows: Sequence[Row], header: bool | None, known: Collection[str]) -> tuple[Row | None, int]:
    """The titles of the columns, or None, and the position of the first row of data.

    `rows` are the first rows of a file that are not empty. `known` are titles that the header may hold, and `header`
    says whether there is one, if the user has told.
    """
    top = _Top(rows, known)
    first = next((at for at in top.candidates if top.is_data(at)), top.candidates[0])
    before = [at for at in top.candidates if at < first]
    if header is False:
        return None, next((at for at in before if len(rows[at]) == len(top.usual)), first)
    above = [at for at in before if len(rows[at]) >= len(top.usual) - 1]
    # "Paris, NA" has no number, but is data.
    while above and above[-1] == first - 1 and top.lacks_values(above[-1]):
        first = above.pop()
    # Titles such as "Updated, 2020-03-05" pass for data. A row of nothing but words, one of them known, is the header.
    late = next((at for at in top.candidates[:8] if top.is_all_words(at) and top.is_named(at)), first)
    if top.valued and not above and late > first and top.kinds[first][0] is Kind.TEXT is not top.usual[0]:
        return rows[late], late + 1
    if not top.valued and not top.is_named(first) and len(top.known.intersection(map(folded, rows[late]))) > 1:
        return rows[late], late + 1
    full_above = any(filled(rows[at]) >= filled(rows[first]) or top.is_named(at) for at in above)
    if not (top.valued and full_above) and top.is_named(first) and top.could_be_header(first):
        return rows[first], first + 1
    if len(above) > 1 and above[-2] == above[-1] - 1 and (joined := _joined(rows[above[-2]], rows[above[-1]])):
        return joined, above[-1] + 1
    if above:
        at = max(reversed([at for at in above if top.is_named(at)] or above), key=lambda at: filled(rows[at]))
        return rows[at], at + 1
    return (rows[first], first + 1) if header or top.has_corner(first) else (None, first)


class _Top:
    """The first rows of a file, with the kind of each cell and the `usual` kind of each column."""

    def __init__(self, rows: Sequence[Row], known: Collection[str]) -> None:
        self.rows, self.known = rows, {folded(name) for name in known}
        self.kinds = [[kind_of(cell) for cell in row] for row in rows]
        self.usual = _usual_kinds(self.kinds[len(rows) // 2 :])
        self.valued = [at for at, kind in enumerate(self.usual) if kind in VALUES]
        wide = max(map(filled, rows[len(rows) // 2 :])) > 1
        # A title has one cell, above a table that has several.
        self.candidates = [
            at
            for at, row in enumerate(rows)
            if not (wide and filled(row) == 1 and (Kind.TEXT in self.kinds[at] or len(row) < len(self.usual)))
        ] or [0]

    def _valued_in(self, at: int) -> list[int]:
        return [column for column in self.valued if column < len(self.rows[at])]

    def is_data(self, at: int) -> bool:
        """Whether a row has numbers or dates where the rows below have them."""
        if not self.valued:
            return len(self.rows[at]) >= len(self.usual)
        kinds = self.kinds[at]
        alike = sum(kinds[column] is self.usual[column] for column in self._valued_in(at))
        words = sum(kinds[column] is Kind.TEXT for column in self._valued_in(at))
        return alike > 0 and (alike >= words or kinds[0] is self.usual[0] is Kind.DATE)

    def lacks_values(self, at: int) -> bool:
        cells = [(self.rows[at][column], self.kinds[at][column]) for column in self._valued_in(at)]
        return bool(cells) and all(cell and kind is Kind.MISSING for cell, kind in cells)

    def is_all_words(self, at: int) -> bool:
        return set(self.kinds[at]) == {Kind.TEXT} and len(self.rows[at]) == len(self.usual)

    def is_named(self, at: int) -> bool:
        return not self.known.isdisjoint(map(folded, self.rows[at]))

    def could_be_header(self, at: int) -> bool:
        """Whether a row that passes for data could hold titles: "city, 2010, 2020" could, "City, 700000" could not."""
        if not self.valued or any(self.kinds[at][column] is Kind.TEXT for column in self._valued_in(at)):
            return True
        for column, cell in enumerate(self.rows[at]):
            below = [row[column] for row in self.rows[at + 1 :] if column < len(row)]
            if folded(cell) in self.known and cell.islower() and below and not any(map(str.islower, below)):
                return True  # "name" above "Paris" and "Lyon"
        return self._are_titles([self.rows[at][column] for column in self._valued_in(at)], at)

    def _are_titles(self, numbers: Sequence[str], at: int) -> bool:
        """Numbers title columns when they are years, ages from 0, a numbering, or the labels of the rows."""
        if not numbers or not all(number.isdecimal() and len(number) < 20 for number in numbers):
            return False
        values = [int(number) for number in numbers]
        steps = {after - before for before, after in pairwise(values)}
        labels = {row[0].lstrip("0") for row in self.rows[at + 1 :]}
        return (
            all(1900 <= value <= 2100 for value in values)
            or (len(set(values)) == len(values) > 1 and min(values) == 0 and max(values) <= 100)
            or (values[0] <= 1 and steps == {1})
            or (bool(steps) and 2 * sum(number.lstrip("0") in labels for number in numbers) > len(numbers))
        )

    def has_corner(self, at: int) -> bool:
        """A matrix whose labels are numbers shows its header by the corner alone, which is empty or a word."""
        row, below = self.rows[at], self.rows[at + 1 :]
        if not below or not all(other[0] for other in below):
            return False
        if self.kinds[at][0] is not Kind.TEXT:
            return not row[0]
        # "Under 1" and "2A" are labels like the numbers below them.
        is_word = not re.search(r"\d", row[0]) or self._are_titles(row[1:], at)
        return (self.usual[0] in VALUES and is_word) or _ends_in_excel_dates(row)


def _joined(upper: Row, lower: Row) -> Row | None:
    """The titles of a header in two rows, such as "Hommes" and "Femmes" above the same ages. None if it is not one."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    titles = [below for _, below in pairs if below]
    if all(above for above, below in pairs if below):
        repeats_above = len({above for above, below in pairs if below}) < len(titles)
        if not repeats_above or len(set(titles)) == len(titles) or len(set(pairs)) < len(pairs):
            return None
    if len(set(titles)) < len(titles):
        # A merged cell holds its text in its first column alone.
        spread = [pairs[0][0]]
        for above, _ in pairs[1:]:
            spread.append(above or spread[-1])
        return [
            (f"{wide} {below}".strip() if titles.count(below) > 1 else below or above)
            for wide, (above, below) in zip(spread, pairs, strict=True)
        ]
    if any(above and not below for above, below in pairs) and not lower[0]:
        return [below or above for above, below in pairs]
    return None


def _ends_in_excel_dates(row: Row) -> bool:
    days = [int(cell) for cell in row[-3:] if cell.isdecimal() and len(cell) == 5]
    return len(days) == 3 and days[2] - days[1] == days[1] - days[0] in (1, 7)


def _usual_kinds(kinds: Sequence[Sequence[Kind]]) -> list[Kind]:
    width = Counter(map(len, kinds)).most_common(1)[0][0]
    usual = []
    for column in range(width):
        seen = Counter(row[column] for row in kinds if column < len(row) and row[column] is not Kind.MISSING)
        usual.append(max(seen, key=lambda kind: (seen[kind], kind in VALUES), default=Kind.MISSING))
    return usual
