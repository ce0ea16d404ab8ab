"""Scenarios side by side, on the same luck."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiloom.errors import InputError, warn
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, load
from epiloom.studies import results
from epiloom.studies.execution import Runner, require_runs
from epiloom.studies.measures import counting_cases, unused
from epiloom.studies.pairing import measures_for, paired

if TYPE_CHECKING:
    import xarray as xr

UNCHECKED = "no intervention"


def compare(
    scenarios: Any,
    overrides: Mapping[str, Any] | None = None,
    *,
    measures: str | Iterable[str] | Mapping[str, str] | None = None,
    worlds: str | Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    population: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Paired differences from the first of several scenarios: a list, or a dict that gives each a label.

    One scenario alone is compared with itself under no intervention. The result has `mean`, `difference` and
    `relative` over `scenario` and `measure`, each with the ends of its 95% interval.

    With `worlds`, such as `["mixed", "lattice"]` or `{"hubs": {"kind": "network", "graph": "scale-free"}}`, the
    comparison is made in each, matched on `population` and on R0, and `verdict` says whether it survives.
    """
    if population is not None and worlds is None:
        raise InputError("--population is that of the worlds compared, so it needs --worlds.")
    loaded = {label: counting_cases(load(what, overrides)) for label, what in _labelled(scenarios).items()}
    if len(loaded) == 1:
        (only,) = loaded.values()
        if only.interventions:
            loaded = {unused(UNCHECKED, loaded): _unchecked(only)} | loaded
        elif worlds is None:
            raise InputError(
                f'"{next(iter(loaded))}" has no intervention to take away. Name a second scenario, or add --worlds.'
            )
    if len({scenario.run.days for scenario in loaded.values()}) > 1:
        warn("These scenarios end on different days, and that is part of their difference. Try --set run.days=...")
    with Runner(threads, scheduler) as runner:
        if worlds is not None:
            from epiloom.studies.across import across_worlds

            return across_worlds(runner, loaded, worlds, population, measures, replicates, checkpoint, progress)
        listed = list(loaded.values())
        chosen, count = measures_for(listed, measures), results.replicates_for(listed, replicates)
        require_runs(count * len(listed), f"A comparison on {count:,} replicates", "Ask for fewer.")
        question = {"compare": [(m.name, m.text) for m in chosen[0]], "replicates": count}
        seed = runner.begin(listed, question, checkpoint)
        result, runs, failed, failures = paired(runner, loaded, chosen, count, seed, progress)
    return result.assign_attrs(results.study_attrs("compare", listed[0], seed, runs, failed, failures))


def _labelled(scenarios: Any) -> dict[str, Any]:
    one = isinstance(scenarios, str | os.PathLike | Scenario) or hasattr(scenarios, "attrs")
    if isinstance(scenarios, Mapping) and scenarios and not {"model", "extends"} & scenarios.keys():
        return {str(label): what for label, what in scenarios.items()}
    found: dict[str, Any] = {}
    for what in (
        [scenarios] if one or isinstance(scenarios, Mapping) or not isinstance(scenarios, Iterable) else scenarios
    ):
        if isinstance(what, str | os.PathLike):
            label = Path(what).stem if Path(what).stem not in found else os.fspath(what)
        else:
            label = str(what.get("title", "") if isinstance(what, Mapping) else getattr(what, "title", ""))
        label = label or f"scenario {len(found) + 1}"
        found[label if label not in found else unused(f"{label} ({len(found) + 1})", found)] = what
    if not found:
        raise InputError("There is no scenario to compare.")
    return found


def _unchecked(scenario: Scenario) -> Scenario:
    """Each intervention stays, for outputs may name it, but ends before it begins."""
    never = {"start": 0, "end": 0}
    rules = scenario.resolved["interventions"]
    return load(scenario, {"interventions": [{**rule, **never} for rule in ([rules] if "name" in rules else rules)]})
