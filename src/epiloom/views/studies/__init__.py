"""What a study shows. Each has a module here with `table`, `figures`, `summary`, `sections` and `pictures`."""

from __future__ import annotations

import json
from importlib import import_module
from typing import TYPE_CHECKING, Any

from epiloom.views.picture import Picture
from epiloom.views.report import Note, Section
from epiloom.views.run_report import model_sections, warning_notes
from epiloom.views.words import amount, say

if TYPE_CHECKING:
    import xarray as xr


def view_of(result: xr.Dataset) -> Any:
    return import_module(f"{__name__}.{result.attrs['study']}")


def pictures(result: xr.Dataset) -> list[Picture]:
    return list(view_of(result).pictures(result))


def report(result: xr.Dataset) -> tuple[str, list[Section]]:
    """The title and the sections of a study's report."""
    notes = []
    if failed := result.attrs["failed"]:
        told = say("{failed} of {runs} runs failed.", failed=amount(failed), runs=amount(result.attrs["runs"]))
        notes = [Note(told), *json.loads(result.attrs["failures"])]
    return result.attrs["title"], [
        Section("", [*warning_notes(result), *notes]),
        *view_of(result).sections(result),
        *model_sections(result),
    ]
