"""What the commands of studies share: their flags, and the way from a result to the terminal and the folder."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epiloom.cli import options, printing
from epiloom.errors import InputError, Origin

if TYPE_CHECKING:
    import xarray as xr

CHECKPOINT = "unfinished.checkpoint"
_WORTH_KEEPING = 10  # seconds

Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="[NAME=]EXPR", help='What to keep of each run, such as "peak(I)". May repeat.'),
]
Replicates = Annotated[
    int | None, typer.Option("--replicates", min=1, metavar="N", help="Runs of each point, in a stochastic world.")
]
Bounds = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="NAME=LOW:HIGH", help="A range; add :log or :whole. May repeat."),
]
Resume = Annotated[
    bool, typer.Option("--resume/--restart", help="Go on with an unfinished study in the folder, or drop it.")
]


def named(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of a flag that reads NAME=TEXT."""
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f'"{text}" should read like {example}.', Origin(flag))
        if name in found:
            raise InputError(f'"{name}" is given twice. Keep one.', Origin(flag))
        found[name] = value
    return found


def conduct(
    study: Callable[..., xr.Dataset],
    name: str,
    scenario: str,
    *,
    out: Path | None,
    csv: bool,
    json: bool,
    lang: str,
    resume: bool,
) -> None:
    """Do `study(progress=..., checkpoint=...)`, then print it or write its folder."""
    from epiloom.studies.checkpoint import is_checkpoint
    from epiloom.views import studies, words

    folder = options.destination(scenario, name, out, csv, json)
    checkpoint = folder / CHECKPOINT if folder else None
    with words.speaking(lang):
        if checkpoint and is_checkpoint(checkpoint):
            if resume:
                print(words.say("Found an unfinished study in {folder}.", folder=folder), file=sys.stderr)
            else:
                checkpoint.unlink()
        fresh, start = not (checkpoint and checkpoint.exists()), time.monotonic()
        try:
            with printing.progress_bar(name, shown=bool(folder)) as progress:
                result = study(progress=progress, checkpoint=checkpoint)
        except InputError:
            # So little work is not worth keeping, and it would stand in the way of the mended command.
            if checkpoint and fresh and time.monotonic() - start < _WORTH_KEEPING:
                with contextlib.suppress(OSError):
                    checkpoint.unlink()
                    checkpoint.parent.rmdir()
            raise
        except KeyboardInterrupt:
            if checkpoint and is_checkpoint(checkpoint):
                print(words.say("Stopped. Give the same command again to go on from here."), file=sys.stderr)
            raise
        view = studies.view_of(result)
        if csv:
            printing.print_csv(view.table(result))
        elif json:
            printing.print_json(view.figures(result))
        elif folder and checkpoint:
            from epiloom.views.folder import where_written, write_folder

            print(view.summary(result))
            with printing.progress_bar(words.say("Drawing")) as progress:
                tables = {name: view.table(result)}
                written = write_folder(folder, *studies.report(result), tables, result, progress=progress)
            with contextlib.suppress(FileNotFoundError):
                checkpoint.unlink()
            print(f"\n{where_written(written)}")
