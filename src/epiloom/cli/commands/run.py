from __future__ import annotations

from typing import Annotated

import typer

from epiloom.cli import options, printing
from epiloom.errors import InputError


def command(
    scenario: options.ScenarioName,
    sets: options.Sets = None,
    out: options.Out = None,
    csv: options.Csv = False,
    json: options.Json = False,
    by: Annotated[str | None, typer.Option(metavar="age|place", help="A row for each age group or place.")] = None,
    threads: options.Threads = None,
    lang: options.Lang = "en",
) -> None:
    """Run a scenario, and write its table, pictures and report."""
    from epiloom.simulation import load, simulate, to_dataset
    from epiloom.views.columns import table

    options.destination(scenario, "", out, csv, json)
    resolved = load(scenario, options.overrides(sets))
    if json:
        from epiloom.views.headlines import headlines

        printing.print_json(headlines(to_dataset(resolved, simulate(resolved, threads=threads))))
        return
    if not csv:
        raise InputError("Only --csv and --json are built so far.")
    printing.print_csv(table(to_dataset(resolved, simulate(resolved, threads=threads)), by))
