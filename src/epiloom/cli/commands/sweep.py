from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

from epiloom.cli import options, studying
from epiloom.errors import InputError


def command(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUES", help="A range, beta=0.2:0.8:50 (add :log), or a list, gamma=0.1,0.2."),
    ] = None,
    measures: studying.Measures = None,
    rows: Annotated[
        bool, typer.Option("--rows", help="Keep the daily rows in result.nc, whatever their size.")
    ] = False,
    replicates: studying.Replicates = None,
    sets: options.Sets = None,
    out: options.Out = None,
    csv: options.Csv = False,
    json: options.Json = False,
    threads: options.Threads = None,
    scheduler: studying.Scheduler = None,
    resume: studying.Resume = True,
    lang: options.Lang = "en",
) -> None:
    """Run a scenario at every point of a grid."""
    from epiloom.studies.sweeping import sweep

    if rows and (csv or json):
        raise InputError("--rows keeps the daily rows in result.nc, which --csv and --json do not write.")
    study = partial(
        sweep, scenario, studying.named(vary, "--vary", "beta=0.2:0.8:50"), options.overrides(sets),
        measures=measures or True, rows=rows or (False if measures or csv or json else "auto"), replicates=replicates,
        threads=threads, scheduler=scheduler,
    )  # fmt: skip
    studying.conduct(study, "sweep", scenario, out=out, csv=csv, json=json, lang=lang, resume=resume)
