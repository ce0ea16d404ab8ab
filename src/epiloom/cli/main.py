"""The `epiloom` command."""

from __future__ import annotations

import atexit
import contextlib
import errno
import gc
import io
import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from epiloom.cli import commands
from epiloom.cli.interrupts import INTERRUPTED, interruptible
from epiloom.errors import InputError, InputWarning
from epiloom.version import __version__

_FIRST = ("run", "check", "examples", "new")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"epiloom {__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Write a disease once, and run it in any world. Try: epiloom run sir"""


def application() -> typer.Typer:
    app = typer.Typer(
        callback=_about,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [*_FIRST, *(name for name in found if name not in _FIRST)]:
        app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return app


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _refuse(message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(2)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process ends with the command, and need not collect the libraries one by one
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # What is piped is UTF-8 on every system. A terminal gets what it can show.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")
    try:
        with interruptible(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", InputWarning)
            try:
                application()(arguments, prog_name="epiloom")
            finally:
                sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("There is not enough memory for this. Try a smaller world, or fewer replicates or rows.")
    except OSError as error:
        if not isinstance(error, BrokenPipeError) and error.errno != errno.ENOSPC:
            raise
        # Python would fail again on the way out, with what is left to print.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        _refuse("The disk is full, so the output is not whole. Make room, and run again.")
