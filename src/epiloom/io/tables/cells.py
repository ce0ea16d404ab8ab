"""What the text of a cell means. Decimal marks and thousands separators are settled here alone."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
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
_DATED = re.compile(
    r"\d+[-/. ]+(?:\d+[-/. ]+\d|[^\W\d]{3})|\d{4}[-_ ]?[WS]\d|(?:[^\W\d]{3,9}\.?,? ){1,2}\d{1,2}\w{0,2},? .*\d{4}", re.I
)


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING


def kind_of(text: str) -> Kind:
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
