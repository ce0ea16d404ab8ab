from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

from epiloom.cli import options, studying


def command(
    scenario: options.ScenarioName,
    vary: studying.Bounds = None,
    measures: studying.Measures = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="A power of 2. More narrow the intervals.")] = None,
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
    """Find which parameters matter most: Sobol indices."""
    from epiloom.studies.sobol import sensitivity

    study = partial(
        sensitivity, scenario, studying.named(vary, "--vary", "beta=0.2:0.8"), measures, options.overrides(sets),
        samples=samples, replicates=replicates, threads=threads, scheduler=scheduler,
    )  # fmt: skip
    studying.conduct(study, "sensitivity", scenario, out=out, csv=csv, json=json, lang=lang, resume=resume)
