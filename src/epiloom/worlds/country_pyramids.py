"""The key `pyramid`, when it names a country."""

from __future__ import annotations

import contextlib

import numpy as np

from epiloom.errors import InputError
from epiloom.io.atlas import find_country
from epiloom.io.demography.countries import YEAR, pyramid_of
from epiloom.scenario.parser import parse
from epiloom.scenario.reading import Table


def names_a_country(table: Table, like_a_file: bool) -> bool:
    """Whether `pyramid` is meant as a country, be it misspelt. "St.Lucia" is one, though it ends as a file does."""
    written = table.peek("pyramid")
    if not isinstance(written, str):
        return isinstance(written, dict) and "country" in written
    with contextlib.suppress(InputError):
        if parse(written).names <= table.context.parameters.written.keys():
            return False
    with contextlib.suppress(InputError):
        return not like_a_file or bool(find_country(written))
    return False


def country_pyramid(table: Table, name: str, year: int = YEAR) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a country's age groups and their people, or InputError. A result records the country and year."""
    found = pyramid_of(find_country(name), year)
    table.resolved["pyramid"] = {"country": name, "year": year}
    return found


def read_country(table: Table) -> tuple[np.ndarray, np.ndarray] | None:
    """The same for `pyramid = "France"` or `{ country = "France", year = 2020 }`, or None for a fault."""
    if isinstance(table.peek("pyramid"), str):
        name, year = table.text("pyramid"), YEAR
    else:
        inner = table.table("pyramid")
        name, year = inner.text("country"), inner.integer("year", YEAR, low=1000, high=9000)
        inner.finish()
        if inner.failed:
            return None
    with table.blaming("pyramid"):
        return country_pyramid(table, name, year)
    return None
