"""A file of counts, as it was understood."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiloom.errors import InputError, Origin, hint, warn
from epiloom.inference.plan import read_source
from epiloom.io.saved import FORMAT_VERSION
from epiloom.io.tables.counts import Selection, oddities, read_counts
from epiloom.io.tables.dates import ORDERS
from epiloom.scenario.layers import example_paths
from epiloom.simulation import load
from epiloom.version import __version__

if TYPE_CHECKING:
    import xarray as xr


def data(
    file: Any,
    where: Mapping[str, Any] | None = None,
    *,
    sum_over: str | Sequence[str] | None = None,
    first: dt.date | str | float | None = None,
    last: dt.date | str | float | None = None,
    year: int | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read counts as a fit would: a variable for each column of numbers, over `date`, or `day` for day numbers.

    The options are the keys of [fit]. `file` may also be a scenario, whose [fit] table then gives their defaults.
    """
    import xarray as xr

    for key, value, choices in (("date_order", date_order, ORDERS), ("decimal", decimal, (".", ","))):
        if value is not None and value not in choices:
            raise InputError(f'{key} cannot be "{value}".{hint(value, choices)}')
    path, selection = read_source(load(file)) if _is_scenario(file) else (Path(file), Selection())
    given: dict[str, Any] = {
        "where": {**selection.where, **(where or {})},
        "sum_over": [sum_over] if isinstance(sum_over, str) else sum_over,
        "first": _moment("first", first),
        "last": _moment("last", last),
        "year": year,
        "date_column": date_column,
        "date_order": date_order,
        "decimal": decimal,
        "sheet": sheet,
    }
    counts = read_counts(path, replace(selection, **{key: value for key, value in given.items() if value is not None}))
    odd = [note for name, values in counts.columns.items() for note in oddities(name, counts.times, values)]
    for note in (notes := counts.warnings + odd):
        warn(note, Origin(counts.file))
    axis, times = ("date", counts.times.astype("datetime64[s]")) if counts.dated else ("day", counts.times)
    if not counts.dated and (times == times.round()).all() and abs(times).max() < 2**53:
        times = times.astype("int64")
    variables = {f"{name}_" if name == axis else name: (axis, values) for name, values in counts.columns.items()}
    attrs = {"study": "data", "title": path.name, "period": counts.period, "warnings": "\n".join(notes)}
    saved = {"scenario": "", "version": __version__, "format_version": FORMAT_VERSION}
    return xr.Dataset(variables, {axis: times}, attrs | saved)


def _is_scenario(file: Any) -> bool:
    if not isinstance(file, str | os.PathLike):
        return True
    return Path(file).suffix == ".toml" or (str(file) in example_paths() and not Path(file).exists())


def _moment(key: str, value: dt.date | str | float | None) -> dt.date | float | None:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    if not isinstance(value, str):
        return value
    try:
        return dt.date.fromisoformat(value) if value.count("-") == 2 else float(value)
    except ValueError:
        raise InputError(f'{key} is "{value}". Give a date as YYYY-MM-DD, or a day number.') from None
