"""Tables as CSV, at full precision, and safe to open in a spreadsheet."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np

_BLOCK = 20_000


def as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does. An apostrophe keeps it text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _cells(column: np.ndarray) -> list[Any]:
    """The values of a column as they are written: ISO dates, text made safe, and None for NaN."""
    if column.dtype.kind == "M":
        whole_days = (column == column.astype("datetime64[D]")).all()
        return np.datetime_as_string(column, "D" if whole_days else "s").tolist()
    if column.dtype.kind in "OUT":
        return [as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
    if column.dtype.kind == "f" and np.isnan(column).any():
        return [None if cell != cell else cell for cell in column.tolist()]
    return column.tolist()


def write_csv(stream: TextIO, columns: Mapping[str, Any]) -> None:
    """Write arrays that broadcast against each other, a row for each element. NaN is an empty cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_text, columns))
    arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    for first in range(0, arrays[0].size, _BLOCK):
        writer.writerows(zip(*(_cells(array.flat[first : first + _BLOCK]) for array in arrays), strict=True))
