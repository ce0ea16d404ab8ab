"""Populations by age and contact matrices, as they are published."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epiloom.errors import InputError, Origin
from epiloom.io.tables import Sheet, read_table
from epiloom.io.tables.cells import folded

POPULATION_HEADS = ("population", "pop", "total", "ensemble", "people", "value", "count", "effectif", "habitants")
_AGE_HEADS = ("age", "ages", "age_group", "age group", "group", "group_name", "tranche")
_FROM_BIRTH = re.compile(r"^\s*(<|under|less|moins)")


@dataclass(frozen=True)
class ByAge:
    """`ages` has the lower bound of each row, or is None where the file does not tell."""

    values: np.ndarray
    ages: np.ndarray | None
    file: str


def lower_bound(label: str) -> float | None:
    """The first age of "20", "20-24", "85+", "[20, 25)", "20 à 24 ans" or "under 5"."""
    found = re.search(r"\d+(?:\.\d+)?", label)
    return None if not found else 0.0 if _FROM_BIRTH.match(label.casefold()) else float(found[0])


def counts_in(sheet: Sheet, column: int | str, people: bool = True) -> np.ndarray:
    values = sheet.numbers(column, counts=people)
    if (values < 0).any():
        raise sheet.error(int(values.argmin()), column, "is negative.")
    return values


def _ages_in(sheet: Sheet, column: int) -> np.ndarray:
    ages = [lower_bound(label) for label in sheet.text(column)]
    for row, age in enumerate(ages):
        if age is None:
            raise sheet.error(row, column, 'is not an age group, such as "20", "20-24" or "85+".')
        if age in ages[:row]:
            raise sheet.error(row, column, "repeats an age. Keep one row for each.")
    return np.array(ages, np.float64)


def read_pyramid(path: Path, column: str | None) -> ByAge:
    """People by age: one column, one row, or a column of ages and one of counts."""
    sheet = read_table(path, known=(*_AGE_HEADS, *POPULATION_HEADS))
    if len(sheet) == 1 and sheet.width > 2:
        above = [lower_bound(label) for label in sheet.header or ()]
        values = np.concatenate([counts_in(sheet, at) for at in range(sheet.width)])
        return ByAge(values, np.array(above, np.float64) if above and None not in above else None, sheet.file)
    if sheet.width == 1:
        return ByAge(counts_in(sheet, 0), None, sheet.file)
    labels = sheet.find(*_AGE_HEADS) or 0
    sheet = sheet.take(np.array([folded(label) not in ("total", "ensemble", "all") for label in sheet.text(labels)]))
    counts = sheet.index(column) if column else 1 - labels if sheet.width == 2 else sheet.find(*POPULATION_HEADS)
    if counts is None:
        advice = 'Say which holds the people: { file = "...", column = "..." }.'
        raise InputError(f"has {sheet.width} columns. {advice}", Origin(sheet.file))
    ages = _ages_in(sheet, labels)
    order = np.argsort(ages)
    # 0, 1, 2... up to 20 or so number the groups: no census stops at that age.
    numbered = sheet.is_numeric(labels) and len(ages) <= 25 and (np.diff(ages) == 1).all() and ages[0] <= 1
    numbered = numbered and not any("+" in label for label in sheet.text(labels))
    return ByAge(counts_in(sheet, counts)[order], None if numbered else ages[order], sheet.file)


def read_matrix(path: Path) -> ByAge:
    """A square of contacts, bare or with its age groups above it, beside it, or both."""
    sheet = read_table(path)
    if len(sheet) == sheet.width + 1 and not sheet.header and sheet.width > 1:
        top = sheet.take(slice(1)).matrix()[0]
        if top[0] == 0 and (np.diff(top) > 0).all() and (top == top.round()).all():  # a header of plain ages
            sheet = read_table(path, header=True)
    beside = sheet.width == len(sheet) + 1 and (sheet.header is not None or not sheet.is_numeric(0))
    if sheet.width - beside != len(sheet):
        message = f"has {len(sheet)} rows and {sheet.width} columns, but a contact matrix is square."
        raise InputError(message, Origin(sheet.file))
    matrix = np.column_stack([counts_in(sheet, at, people=False) for at in range(beside, sheet.width)])
    labels = sheet.text(0) if beside else sheet.header or ()
    ages = np.array([lower_bound(label) for label in labels], np.float64)
    told = len(ages) > 1 and ages[0] == 0 and (np.diff(ages) > 0).all() and ages[-1] != len(ages) - 1
    return ByAge(matrix, ages if told else None, sheet.file)
