"""The arguments and flags that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from epiloom.errors import InputError

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A file, or the name of a built-in example.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a value: beta=0.5, run.days=90.")
]
Threads = Annotated[int | None, typer.Option("--threads", min=1, metavar="N", help="Use at most this many cores.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="FOLDER", help="Where to write. Default: NAME-results.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV, and write nothing.")]
Json = Annotated[bool, typer.Option("--json", help="Print the figures as JSON, and write nothing.")]
Lang = Annotated[str, typer.Option("--lang", metavar="en|fr", help="The language of pictures and reports.")]


def overrides(sets: list[str] | None) -> dict[str, Any]:
    """Parse the values of `--set` into a dict of overrides."""
    from epiloom.scenario.layers import parse_override

    return dict(map(parse_override, sets or []))


def destination(scenario: str, study: str, out: Path | None, csv: bool, json: bool) -> Path | None:
    """Return the folder to write, checked before any work, or None if the command only prints.

    `study` goes into the folder's default name, and is empty for a plain run.
    """
    from epiloom.io.writing import check_folder

    if csv + json + (out is not None) > 1:
        raise InputError("--csv, --json and --out exclude each other: the first two print, and write nothing.")
    if csv or json:
        return None
    folder = out or Path("-".join(part for part in (Path(scenario).stem, study, "results") if part))
    check_folder(folder)
    return folder
