"""One comparison, made in several worlds: does its conclusion survive a change of model?"""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.analysis.measured_r0 import measured_r0
from epiloom.errors import InputError, Origin, Problem, warn
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, load
from epiloom.studies import results
from epiloom.studies.execution import Runner, require_runs, stage
from epiloom.studies.matching import Match, match
from epiloom.studies.pairing import measures_for, paired
from epiloom.studies.worlds import Moved, census, common_population, move, read_worlds

if TYPE_CHECKING:
    import xarray as xr

# A change under this share is no effect. Effects within this ratio have the same size, and so have levels.
NEGLIGIBLE, SAME_EFFECT, SAME_LEVEL = 0.01, 1.5, 1.1


@contextlib.contextmanager
def _in(world: str) -> Iterator[None]:
    """Lines of a scenario that was rewritten would mislead, so faults are laid on the world."""
    try:
        yield
    except InputError as error:
        raise InputError([Problem(p.message, Origin(f"--worlds {world}")) for p in error.problems]) from None


def across_worlds(
    runner: Runner,
    scenarios: Mapping[str, Scenario],
    worlds: str | Sequence[str] | Mapping[str, Mapping[str, Any]],
    population: int | None,
    measures: str | Iterable[str] | Mapping[str, str] | None,
    replicates: int | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: Progress | None,
) -> xr.Dataset:
    import xarray as xr

    tables, listed = read_worlds(worlds), list(scenarios.values())
    first = listed[0]
    if any(scenario.resolved["world"] != first.resolved["world"] for scenario in listed):
        raise InputError("These scenarios differ in [world], which --worlds replaces. Compare them without it.")
    people = common_population(first) if population is None else results.whole_number(population, "--population", 20)
    chosen = measures_for(listed, measures, finals=False)
    question = {"worlds": json.dumps(tables, default=str), "files": list(tables.values()), "people": people}
    question |= {"replicates": replicates, "measures": [(m.name, m.text) for m in chosen[0]]}
    seed = runner.begin(listed, json.loads(json.dumps(question, default=str)), checkpoint)
    target = measured_r0(first, seed=seed, threads=runner.threads)
    if not target.value > 0:
        raise InputError("R0 is 0 in the first scenario, so there is nothing to match the worlds on.")
    moved: dict[str, list[Moved]] = {}
    for label, table in tables.items():
        with _in(label):
            options = {key: value for key, value in table.items() if key != "kind"}
            moved[label] = [move(scenario, table["kind"], people, options, target.value) for scenario in listed]
            if abs((there := census(moved[label][0].scenario)[0]) - people) > max(0.01 * people, 2):
                raise InputError(
                    f"it has {there:,.0f} people, and the others {people:,}. Give --population {there:.0f}."
                )
    count = results.replicates_for([one.scenario for each in moved.values() for one in each], replicates)
    require_runs(count * len(listed) * len(tables), f"A comparison on {count:,} replicates", "Ask for fewer.")

    parts, runs, failed, failures = [], 0, 0, []
    for index, (label, each) in enumerate(moved.items()):
        with _in(label):
            own = each[0].scenario.resolved["world"] == first.resolved["world"]
            found = Match(1.0, target, True) if own else match(each[0], target, seed, runner.threads)
            matched = {
                name: load(one.scenario, {one.factor: found.factor}) for name, one in zip(scenarios, each, strict=True)
            }
            share = stage(progress, (index + 0.5) / len(tables), (index + 1) / len(tables))
            part, done, lost, reasons = paired(runner, matched, chosen, count, seed, share)
        runs, failed = runs + done, failed + lost
        failures += [f"world = {label}, {line}" for line in reasons]
        if not found.matched:
            warn(
                f"R0 reaches {found.r0.value:.3g} there, not {target.value:.3g}, so it has no part in the verdict. "
                "Give it more contacts or more movement, with --option.",
                Origin(f"--worlds {label}"),
            )
        population_there, crowd = census(each[0].scenario)
        facts = {"population": round(population_there), "meets": crowd, "transmission": found.factor}
        facts |= {"R0": found.r0.value, "R0_error": found.r0.error, "matched": found.matched}
        parts.append(part.assign(facts))
    result = xr.concat(parts, "world", data_vars="all", coords="minimal", compat="override", join="exact")
    result = result.assign_coords(world=list(tables), kind=("world", [table["kind"] for table in tables.values()]))
    result["effect"] = effects(result)
    result["verdict"] = ("scenario", "measure"), verdicts(result)
    notes: dict[tuple[str, str], list[str]] = {}
    for label, each in moved.items():
        for note in dict.fromkeys(note for one in each for note in one.notes):
            notes.setdefault(note, []).append(label)
    attrs = results.study_attrs("worlds", first, seed, runs, failed, failures)
    attrs |= {"target_R0": target.value, "target_R0_error": target.error, "own_population": census(first)[0]}
    return result.assign_attrs(attrs, notes=json.dumps([[*note, labels] for note, labels in notes.items()]))


def effects(result: xr.Dataset) -> xr.DataArray:
    """-1 or 1 where a scenario clearly lowers or raises a measure, and 0 elsewhere."""
    sign = (result["low"] > 0).astype(np.int64) - (result["high"] < 0)
    return sign.where(~(abs(result["relative"]) < NEGLIGIBLE), 0)


def verdicts(result: xr.Dataset) -> np.ndarray:
    """For the first scenario, whether the worlds agree on each measure. For the others, whether its change survives."""
    kept = result.isel(world=result["matched"].values)
    found = np.full((result.sizes["scenario"], result.sizes["measure"]), "undecided", object)
    for scenario, measure in np.ndindex(found.shape) if kept.sizes["world"] > 1 else ():
        mean, change, relative, effect, low = (
            kept[key].values[:, scenario, measure] for key in ("mean", "difference", "relative", "effect", "low")
        )
        sizes = np.abs(change if np.isnan(relative).any() else relative)
        if np.isnan(low).any():
            continue
        if scenario == 0:
            verdict = "agree" if np.ptp(mean) <= (SAME_LEVEL - 1) * np.abs(mean).min() else "differ"
        elif effect.min() < 0 < effect.max():
            verdict = "reverses"
        elif not effect.all():
            verdict = "in some worlds" if effect.any() else "no effect"
        else:
            verdict = "holds" if sizes.max() <= SAME_EFFECT * sizes.min() else "holds in direction"
        found[scenario, measure] = verdict
    return found
