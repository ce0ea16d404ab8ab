"""What the text of a cell means. Decimal marks and thousands separators are settled here alone."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d.", "n.a.", "-", "–", "—", ".", ".."})

_GAP = "[ \u00a0\u202f\u2009'’]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two are India's: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{_GAP}\d{{3}})+|(?:[{thousands}]\d{{3}})+)|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # noqa: E501
    return re.compile(rf"[-+−]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}", re.ASCII)


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + _GAP[1:-1], "")) for mark, other in (".,", ",.")
}
# "20 ans" and "85 and over" start as "20 mars" does.
_NO_MONTH = "(?!ans|and|year|yrs|plus|mois|month|week|semaine|day|jour)"
_DATED = re.compile(
    rf"\d+[-/. ]+(?:\d+[-/. ]+\d|{_NO_MONTH}[^\W\d]{{3}})"
    r"|\d{4}[-_ ]?[WS]\d|(?:[^\W\d]{3,9}\.?,? ){1,2}\d{1,2}\w{0,2},? .*\d{4}",
    re.I,
)
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")
_BLANKS = " \t\n\u00a0\u202f\u200b\ufeff"


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def kind_of(text: str) -> Kind:
    """Whether a cell is missing, a number with either decimal mark, something like a date, or other text."""
    if is_missing(text):
        return Kind.MISSING
    if any(pattern.fullmatch(text) for pattern in _NUMBERS.values()):
        return Kind.NUMBER
    return Kind.DATE if _DATED.match(text) else Kind.TEXT


def to_number(text: str, decimal: str) -> float | None:
    """A cell's number, NaN if it is missing, or None if it is something else."""
    if _NUMBERS[decimal].fullmatch(text):
        number = float(text.translate(_PLAIN[decimal]))
        return number if math.isfinite(number) else None
    return math.nan if is_missing(text) else None


def decimal_evidence(texts: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, the first of these cells that is a number with it and not with the other.

    The key "" holds the first cell, like 1,234, that is a different number with each.
    """
    found: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text)]
            if marks:
                found.setdefault(marks[0] if len(marks) == 1 else "", text)
    return found


def folded(name: str) -> str:
    """A name without its case, its accents, or the difference between a space and an underscore."""
    letters = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return " ".join(letters.casefold().replace("_", " ").replace("’", "'").split())


def words(title: str) -> list[str]:
    """The folded words and numbers of a title, however they are joined: "PopMale_2020" gives pop, male and 2020."""
    return re.findall(r"[^\W\d]+|\d+|%", folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title)))


def vocabulary(text: str) -> frozenset[str]:
    """The words of a text, as a set against which `words` can be checked."""
    return frozenset(text.split())


def trimmed(cell: str) -> str:
    """A cell without the blanks around it. Spreadsheets keep the zero of a code like 01 by writing ="01"."""
    cell = cell.strip(_BLANKS)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def cell_text(value: object) -> str:
    """A value of a workbook or a Parquet file, as the text that a CSV file would hold."""
    if isinstance(value, float | Decimal):
        text = str(int(value)) if float(value).is_integer() else repr(float(value))
        # A fourth decimal keeps 1.234 from being taken for thousands.
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    return "" if value is None else str(value)
