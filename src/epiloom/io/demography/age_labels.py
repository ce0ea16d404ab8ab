"""The ages that a label stands for: "20-24", "85+", "[20, 25)", "Moins de 5 ans", "0-11 months", "pop_0_14"."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from epiloom.io.demography.titles import PEOPLE, SEXES
from epiloom.io.tables.cells import folded, vocabulary, words
from epiloom.io.tables.totals import is_part

OLDEST = 130
_UNITS = (
    dict.fromkeys(("y", "yr", "yrs", "year", "years", "an", "ans"), 1.0)
    | dict.fromkeys(("m", "mo", "mos", "month", "months", "mois"), 1 / 12)
    | dict.fromkeys(("w", "wk", "wks", "week", "weeks", "semaine", "semaines"), 7 / 365.25)
    | dict.fromkeys(("d", "day", "days", "j", "jour", "jours"), 1 / 365.25)
)
_BELOW = vocabulary("< under less moins lt below younger u")
_UP_TO = vocabulary("≤ <= le jusqu up")
_ABOVE = vocabulary("+ > >= ≥ over plus more older above ge gt inf p partir dela")
_FILLERS = vocabulary(
    "age ages aged group groupe tranche classe de d a au to from between entre and et or ou than old revolu revolus x "
    "dont of whom which n"
)
_AGE_WORDS = _UNITS.keys() | _BELOW | _UP_TO | _ABOVE | _FILLERS | PEOPLE | SEXES
# Words for the stages of life, youngest first.
_STAGES = (
    "infants?|bab(y|ies)|bebes?|nourrissons?",
    "child(ren)?|kids?|enfants?",
    "young|youths?|jeunes?|teens?|teenagers?|ados?|adolescents?",
    "adults?|adultes?|middle|actifs",
    "old|older|elders?|elderly|seniors?|aines|agee?s|agees|retraites|retired|vieux",
)
_MONTHS = ("jan", "feb|fev", "mar", "apr|avr", "may|mai", "jun|juin", "jul|juil", "aug|aou", "sep", "oct", "nov", "dec")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


@dataclass(frozen=True)
class AgeSpan:
    """Ages from `start` up to `end`, in years. A lone age has no `end`: it runs up to the next group."""

    start: float
    end: float | None = None
    # "20-25" ends at 26, or at 25 if the next group is "25-30". This is the difference.
    slack: float = 0.0
    is_after: bool = False  # "over 14" starts at 14, or at 15 if the group before it is "5-14"
    is_part: bool = False  # "of whom 75 and over"


def unit_in(title: str) -> float:
    """The years that 1 stands for under a title: 1/12 for "Age in months"."""
    return next((_UNITS[word] for word in words(title) if word in _UNITS and len(word) > 3), 1.0)


def life_stage(word: str) -> int | None:
    """A rank that rises with age, for a word such as "children" or "seniors"."""
    return next((stage for stage, pattern in enumerate(_STAGES) if re.fullmatch(pattern, word)), None)


def parse_age(label: str, unit: float = 1.0, *, strict: bool = False) -> AgeSpan | None:
    """The ages in a label, or None if it has none. Numbers with no unit of their own are in `unit` years.

    With `strict`, a label that has other words than those for ages, people and sexes has none either. That tells
    the title "Women 20-24" from "Deaths 20-24".
    """
    text = _respelled(label)
    tokens = re.findall(rf"{_NUMBER.pattern}|[^\W\d]+|[<>]=?|[≤≥+%]", text)
    places = [at for at, token in enumerate(tokens) if _NUMBER.fullmatch(token) and not 1800 < float(token) < 2200]
    others = {token for token in tokens if not _NUMBER.fullmatch(token)}
    if strict and (len(places) > 2 or any(life_stage(word) is None for word in others - _AGE_WORDS)):
        return None
    if not places or re.match(r"-\d|\d{4}-\d\d-\d\d", text):
        return None
    places = places[-2:]  # "03: 10-14" is the third group
    own = [_UNITS.get(tokens[at + 1]) if at + 1 < len(tokens) else None for at in places]
    if strict:  # in "0-4 M", the letter is a sex
        own = [None if tokens[at + 1 : at + 2] == ["m"] else found for at, found in zip(places, own, strict=True)]
    unit = own[-1] or unit
    first, last = float(tokens[places[0]]) * (own[0] or unit), float(tokens[places[-1]]) * unit
    if first > OLDEST or first > last:
        return None
    part = is_part(label)
    if len(places) == 2:
        if last > OLDEST or others & {"+", "plus", "over"}:
            return AgeSpan(first, math.inf, is_part=part)
        if others & _BELOW or re.fullmatch(r"\[.*[)\[]", text):
            return AgeSpan(first, last, is_part=part)
        return AgeSpan(first, last + unit, unit, is_part=part)
    before, after = set(tokens[: places[0]]), set(tokens[places[0] + 1 :])
    if before & _UP_TO or after & _BELOW:  # "up to 4", "4 ans ou moins"
        return AgeSpan(0, last + unit, unit, is_part=part)
    if before & _BELOW:
        return AgeSpan(0, last, is_part=part)
    if before & {">", "over", "plus", "more", "above", "gt"}:
        return AgeSpan(first, math.inf, is_after=True, is_part=part)
    return AgeSpan(first, math.inf if others & _ABOVE or "up" in after else None, is_part=part)


def _respelled(label: str) -> str:
    """A label in lower case, without its footnote, and with the spellings of some programs undone."""
    text = re.sub(r"(?<=.)\s*\((\d|[a-z])\)$", "", folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label)))
    if census := re.fullmatch(r"p\d\d (?:pop|h|f)(\d\d)(\d\d|p)", text):  # INSEE: P20_POP1529, P20_H90P
        return f"{census[1]}-{census[2]}"
    if re.match(r"p\d\d ", text):
        return ""
    if re.fullmatch(r"[a-z.]*[a-z]\.?\d+\.\d*", text):  # R turns the titles 0-4 and 75+ into X0.4 and X75.
        return re.sub(r"\.$", "+", text).replace(".", "-")
    if re.fullmatch(r"\d+,\d+", text):
        return text.replace(",", ".")
    if date := re.fullmatch(r"(\d\d?)-([a-z]{3,4})\.?|([a-z]{3,4})\.?-(\d\d?)", text):
        # A spreadsheet turns 5-9 into 05-Sep or 9-May, and 10-14 into Oct-14.
        for month, name in enumerate(_MONTHS, 1):
            if re.match(name, date[2] or date[3]):
                return "{}-{}".format(*sorted((month, int(date[1] or date[4]))))
    return text
