"""Dates as people write them."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from epiloom.io.tables.cells import folded

ORDERS = ("day-first", "month-first", "year-first")

_MONTHS = (
    "january janvier", "february fevrier", "march mars", "april avril", "may mai", "june juin", "july juillet",
    "august aout", "september septembre", "october octobre", "november novembre", "december decembre",
)  # fmt: skip
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday lundi mardi mercredi jeudi vendredi samedi dimanche"
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "le", "the"}
_TIME = re.compile(r"(?:t|,? (?:at |a )?)\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+][\d:]+)?$")
_WEEK = re.compile(r"(\d{4})[- ]?[ws]?(\d\d?)(?:-([1-7]))?")
_EXCEL_ZERO = dt.date(1899, 12, 30)
# Excel's numbers for 1927 to 2119. No outbreak is counted in so many days.
EXCEL_DAYS = (10_000, 80_000)


class DateError(Exception):
    """What is wrong with the date numbered `at`. The text goes on from the cell."""

    def __init__(self, at: int, complaint: str) -> None:
        self.at, self.complaint = at, complaint


@dataclass(frozen=True)
class _Written:
    """A date's fields. If `open`, they are as written, and the column decides which is which."""

    day: int
    month: int
    year: int | None
    open: bool = False
    period: str = ""


def _month_named(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _of(date: dt.date, period: str = "") -> _Written:
    return _Written(date.day, date.month, date.year, period=period)


def _month_end(year: int, month: int) -> _Written:
    return _Written(calendar.monthrange(year, month)[1], month, year, period="month")


def _fields(text: str, weekly: bool) -> _Written | None:
    text = _TIME.sub("", folded(text))
    if (week := _WEEK.fullmatch(text)) and ("w" in text or "s" in text or (weekly and not week[3] and len(text) > 5)):
        return _of(dt.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 7)), "" if week[3] else "week")
    if re.fullmatch(r"[12]\d{7}", text):
        return _Written(int(text[6:]), int(text[4:6]), int(text[:4]))
    if re.fullmatch(r"\d{5}([.,]\d+)?", text) and EXCEL_DAYS[0] <= int(text[:5]) < EXCEL_DAYS[1]:
        return _of(_EXCEL_ZERO + dt.timedelta(int(text[:5])))
    if not re.fullmatch(r"[a-z0-9 ,./-]{3,60}", text):
        return None
    figures = re.findall(r"\d+", text)
    numbers = [int(figure) for figure in figures]
    words = [word for word in re.findall(r"[a-z]+", text) if word not in _FILLERS]
    # "mar." is Tuesday in French, if a month follows it.
    if words and any(day.startswith(words[0]) for day in _WEEKDAYS.split()) and (len(words) > 1 or len(figures) == 3):
        del words[0]
    long = [len(figure) == 4 for figure in figures]
    if any(len(figure) not in (1, 2, 4) for figure in figures) or sum(long) > 1:
        return None
    if words:
        month = _month_named(words[0]) if len(words) == 1 else None
        if month is None or len(numbers) not in (1, 2):
            return None
        if long == [True]:
            return _month_end(numbers[0], month)
        day, year = [*(numbers[::-1] if long[0] else numbers), None][:2]
        return _Written(day or 0, month, year)
    if long == [True, False, False]:
        return _Written(*numbers[::-1])  # type: ignore[arg-type]
    if long in ([True, False], [False, True]):
        return _month_end(*(numbers if long[0] else numbers[::-1]))
    if long in ([False, False, True], [False] * 3, [False] * 2):
        return _Written(numbers[0], numbers[1], numbers[2] if len(numbers) == 3 else None, open=True)
    return None


def is_date(text: str, weekly: bool = False) -> bool:
    try:
        return _fields(text, weekly) is not None
    except ValueError:
        return False


def read_dates(
    texts: Sequence[str], year: int | None = None, order: str | None = None, weekly: bool = False
) -> tuple[list[dt.date], str]:
    """The date of each text, and "week" or "month" if they stand for such periods, which are dated by their last day.

    `year` is that of the earliest date. With `weekly`, 2020-10 and 202010 are weeks.
    """
    texts, written = _with_centuries(texts, year), []
    for at, text in enumerate(texts):
        try:
            fields = _fields(text, weekly)
        except ValueError:
            raise DateError(at, "is a week or a month that does not exist.") from None
        if fields is None:
            raise DateError(at, "is not a date. Write one as YYYY-MM-DD, such as 2020-03-17.")
        if fields.year is None and year is None:
            raise DateError(at, "has no year. Give that of the earliest date: `year = 2020` in [fit], or --year 2020.")
        written.append(fields)
    open_ones = [fields for fields in written if fields.open]
    orders = [order] if order else list(ORDERS[: 3 if open_ones else 1])
    if not order and any(fields.year is None or fields.year > 31 for fields in open_ones):
        orders = orders[:2] if any(fields.day <= 31 for fields in open_ones) else orders
    readings, faults = {}, []
    for candidate in orders:
        try:
            readings[candidate] = _dated([_ordered(fields, candidate) for fields in written], year)
        except DateError as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.at)
    return _only_reading(readings), written[0].period


def _with_centuries(texts: Sequence[str], year: int | None) -> Sequence[str]:
    """Excel writes months as Dec-19, Jan-20, Feb-20. Days would not change month on every row and keep their number."""
    found = [match for text in texts if (match := re.fullmatch(r"([^\W\d]+)\.?-(\d\d)", text))]
    monthly = all(a[1] != b[1] and abs(int(a[2]) - int(b[2])) <= 1 for a, b in pairwise(found))
    if len(found) == len(texts) > 1 and monthly:
        return [f"{match[1]} {_full_year(int(match[2]), year)}" for match in found]
    return texts


def _full_year(short: int, near: int | None) -> int:
    first = near - 50 if near else 1969
    return first + (short - first) % 100


def _only_reading(readings: dict[str, list[dt.date]]) -> list[dt.date]:
    # 20-03-18 and 20-03-19 are two days running, not the same day of two years.
    spans = {order: (max(dates) - min(dates)).days for order, dates in readings.items()}
    if "year-first" in spans and len(spans) > 1:
        others = min(span for order, span in spans.items() if order != "year-first")
        if spans["year-first"] * 20 < others:
            return readings["year-first"]
        del readings["year-first"]
    first, *rivals = readings.values()
    for at, (one, other) in enumerate(zip(first, rivals[0] if rivals else first, strict=True)):
        if one != other:
            raise DateError(
                at,
                f"is ambiguous: it may be {one} or {other}, and no other date tells. Give "
                '`date_order = "day-first"` or `"month-first"` in [fit], or --date-order.',
            )
    return first


def _ordered(fields: _Written, order: str) -> _Written:
    if not fields.open or order == "day-first":
        return fields
    if order == "month-first" or fields.year is None:
        return _Written(fields.month, fields.day, fields.year)
    return _Written(fields.year, fields.month, fields.day)


def _dated(written: Sequence[_Written], year: int | None) -> list[dt.date]:
    # Dates with no year go on into the next one, or back into the last, by the shortest step from row to row.
    turns, previous = [0], written[0]
    for fields in written[1:]:
        step = (fields.month - previous.month) + (fields.day - previous.day) / 31
        turns.append(turns[-1] + (step < -6) - (step > 6))
        previous = fields
    dates, earliest = [], min(turns)
    for at, (fields, turn) in enumerate(zip(written, turns, strict=True)):
        whole = (year or 0) + turn - earliest if fields.year is None else fields.year
        whole = _full_year(whole, year) if whole < 100 else whole
        try:
            dates.append(dt.date(whole, fields.month, fields.day))
        except ValueError:
            raise DateError(at, "is a date that does not exist, if it is read like the others.") from None
    return dates
