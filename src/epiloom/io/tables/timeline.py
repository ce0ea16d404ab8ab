"""Finding when each row of a table was counted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiloom.errors import InputError, Origin, listed
from epiloom.io.tables.cells import Kind, folded, kind_of
from epiloom.io.tables.dates import DateError, is_date, read_dates
from epiloom.io.tables.sheet import Sheet

_DATE = ("date", "dates")
_DAY = ("day", "jour", "days", "jours", "t", "time", "temps")
_WEEK = ("week", "semaine", "year week", "yearweek", "iso week", "epiweek", "weeks", "semaines")
_MONTH = ("month", "mois")
_YEAR = ("year", "annee", "an")
TIME_NAMES = (*_DATE, *_DAY, *_WEEK)


@dataclass(frozen=True)
class Timeline:
    times: np.ndarray  # for each row, a datetime64[D] or a day number
    columns: tuple[int, ...]  # those that tell the time, and so are no counts
    period: str = ""


def date_columns(table: Sheet) -> list[int]:
    """The columns that are titled with a date, if the table has a column for each date."""
    titles = table.header or ()
    dated = [at for at, title in enumerate(titles) if is_date(title) and _is_full(title)]
    return dated if len(dated) > 1 and not _written_dates(table) else []


def _is_full(text: str) -> bool:
    """Ages like 5-9 and decimals like 3.5 would pass for a day and a month."""
    return kind_of(text) is Kind.DATE or any(letter.isalpha() for letter in text) or text.isdecimal() or "/" in text


def _written_dates(table: Sheet) -> list[int]:
    def holds_dates(at: int) -> bool:
        texts = [text for text in table.labels(at)[0][:50] if text]
        return 2 * sum(kind_of(text) is not Kind.NUMBER and is_date(text) and _is_full(text) for text in texts) > len(
            texts
        )

    return [at for at in range(table.width) if holds_dates(at)]


def _titled(table: Sheet, names: Sequence[str]) -> int | None:
    titles = [folded(title) for title in table.header or ()]
    return next((titles.index(name) for name in names if name in titles), None)


def find_timeline(table: Sheet, column: str | None, year: int | None, order: str | None) -> Timeline:
    day, week, month, years = (_titled(table, names) for names in (_DAY, _WEEK, _MONTH, _YEAR))
    parts = tuple(at for at in (day, week, month, years) if at is not None)
    at = table.index(column) if column else _main_column(table)
    if at is None and day is not None and month is not None:
        return _joined(table, [part for part in (day, month, years) if part is not None], "/", year, "day-first")
    if at is None:
        named = [at for at, title in enumerate(table.header or ()) if "date" in folded(title).split()]
        headless = 0 if table.header is None and table.width > 1 else None
        at = next((at for at in (*named, day, week, month, headless) if at is not None), None)
    if at is None:
        raise InputError(
            'has no column of dates or day numbers. Title one "date" or "day", or name it with `date_column` in '
            "[fit], or --date-column.",
            Origin(table.file),
        )
    texts = table.labels(at)[0]
    title = folded(table.header[at]) if table.header else ""
    weekly = any(name in title for name in _WEEK)
    if (weekly or at == month) and all(len(text) <= 2 for text in texts):
        if years is not None:
            return _joined(table, [years, at], "-W" if weekly else "-", year, order)
        if weekly and year is None:
            return Timeline(7 * table.numbers(at), (at,))
        raise InputError(
            f'{table.name(at)} has no year. Add a column "year", or write each as in 2020-{"W" * weekly}10.',
            Origin(table.file),
        )
    # 22.01 is a date under the title "date", and a day number under "t".
    dotted = title in _DATE and all(len(text) == 5 and text[2] == "." for text in texts)
    if table.is_numeric(at) and not dotted and not all(is_date(t, weekly) and t[:5].isdecimal() for t in texts if t):
        return Timeline(table.numbers(at), (at,))
    return Timeline(*_dates(table, at, *table.labels(at), year, order, weekly, (at, *parts)))


def _main_column(table: Sheet) -> int | None:
    dated = _written_dates(table)
    if len(dated) < 2:
        return dated[0] if dated else _titled(table, _DATE)
    for names in (_DATE, _DAY):
        if (titled := _titled(table, names)) in dated:
            return titled
    raise InputError(
        f"has several columns of dates: {listed((table.header[at] if table.header else at + 1) for at in dated)}. "
        "Name one with `date_column` in [fit], or --date-column.",
        Origin(table.file),
    )


def _joined(table: Sheet, parts: list[int], between: str, year: int | None, order: str | None) -> Timeline:
    rows = [between.join(cells) for cells in zip(*map(table.text, parts), strict=True)]
    numbers = {text: code for code, text in enumerate(dict.fromkeys(rows))}
    codes = np.array([numbers[text] for text in rows])
    return Timeline(*_dates(table, parts[0], list(numbers), codes, year, order, False, tuple(parts)))


def _dates(
    table: Sheet,
    at: int,
    texts: list[str],
    codes: np.ndarray,
    year: int | None,
    order: str | None,
    weekly: bool,
    columns: tuple[int, ...],
) -> tuple[np.ndarray, tuple[int, ...], str]:
    try:
        dates, period = read_dates(texts, year, order, weekly)
    except DateError as fault:
        raise table.error(int(np.argmax(codes == fault.at)), at, fault.complaint) from None
    return np.array(dates, "datetime64[D]")[codes], columns, period


def header_dates(table: Sheet, columns: list[int], year: int | None, order: str | None) -> Timeline:
    titles = [(table.header or ())[at] for at in range(columns[0], columns[-1] + 1)]
    try:
        dates, period = read_dates(titles, year, order)
    except DateError as fault:
        raise InputError(f'"{titles[fault.at]}" in the header {fault.complaint}', Origin(table.file)) from None
    times = np.array(dates, "datetime64[D]")
    for at in np.flatnonzero(np.diff(ordered := np.sort(times)) == np.timedelta64(0))[:1]:
        raise InputError(f"has several columns for {ordered[at]}. Keep one.", Origin(table.file))
    return Timeline(times, tuple(columns), period)
