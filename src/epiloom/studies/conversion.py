"""Converting a scenario to another kind of world, with the same disease and the same interventions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiloom.errors import InputError, Origin, hint
from epiloom.scenario.infection import infection_of
from epiloom.scenario.nodes import thaw
from epiloom.scenario.types import Scenario
from epiloom.simulation import load, simulate
from epiloom.simulation.columns import roles
from epiloom.studies.measures import unused
from epiloom.studies.rescaling import idle_parameters, multiply_infection, rescale_contacts, rescale_population
from epiloom.views.arrows import as_list
from epiloom.worlds import KINDS
from epiloom.worlds.compartmental import Compartmental

# A population outside these bounds is replaced by the default one.
_MIN_POPULATION, _MAX_POPULATION, DEFAULT_POPULATION = 100, 50_000, 10_000
# With fewer first cases than were written, an epidemic would often die out by chance.
_FIRST_CASES = 10
_NEIGHBOURS, _PLACES = 8, 4
_COMPARTMENTAL = ("mixed", "regions", "map")
_CENTRED = ("lattice", "agents", "map")


def read_worlds(worlds: str | Sequence[str] | Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Parse `--worlds` into the `kind` and the options of each world, by label. An item is KIND or LABEL=KIND."""
    origin, pairs = Origin("--worlds"), []
    if isinstance(worlds, Mapping):
        pairs = [(str(label), {"kind": label, **options}) for label, options in worlds.items()]
    else:
        for item in list(KINDS) if worlds == "all" else worlds.split(",") if isinstance(worlds, str) else worlds:
            label, _, kind = (part.strip() for part in str(item).partition("="))
            pairs.append((label, {"kind": kind or label}))
    for index, (label, table) in enumerate(pairs):
        if str(table["kind"]) not in KINDS:
            raise InputError(f'"{table["kind"]}" is not a kind of world.{hint(str(table["kind"]), KINDS)}', origin)
        if label in dict(pairs[:index]):
            raise InputError(f'"{label}" comes twice. Give one a label, as in other={table["kind"]}.', origin)
    if len(pairs) < 2:
        raise InputError("name two worlds or more, such as mixed,lattice,agents,network.", origin)
    return dict(pairs)


def census(scenario: Scenario) -> tuple[float, float]:
    """Return the population, and the mean number of contacts: the N in a person's rates at the start."""
    if isinstance(scenario.world, Compartmental):
        places = scenario.world.population.people.sum(axis=1)
        return float(places.sum()), float(places @ places / places.sum())
    around = scenario.world.surroundings(scenario)
    assert around is not None
    return around.people, sum(ring.mean * ring.weight for ring in around.rings) or around.density


def common_population(scenario: Scenario) -> int:
    """Return the scenario's own population if an individual-based run of it is quick, and else a default one."""
    people = census(scenario)[0]
    is_whole = abs(people - round(people)) < 1e-6
    return round(people) if is_whole and _MIN_POPULATION <= people <= _MAX_POPULATION else DEFAULT_POPULATION


def _lattice(people: int) -> dict[str, Any]:
    """Return the `size` and the `empty` share of a nearly square lattice that holds exactly this many people."""
    side = math.isqrt(people)
    rows = min(range(side, math.ceil(0.8 * side) - 1, -1), key=lambda rows: -people % rows)
    cells = rows * (columns := -(-people // rows))
    return {"size": [rows, columns], "empty": (cells - people) / cells}


def _default_world(kind: str, people: int, contacts: float, r0: float) -> dict[str, Any]:
    """Return the default [world] options for a kind of world, with this population and about this many contacts."""
    # Nobody can infect more neighbours than they have, so a high R0 gets more neighbours, or people who swap.
    contacts = min(max(contacts, math.ceil(2 * r0)), people / 4)
    swapping = {"swap": 0.5, "swap_rounds": math.ceil(r0 / 8)} if r0 > 5 else {}
    side = math.isqrt((people - 1) // _PLACES) + 1
    shares = np.diff(np.round(np.linspace(0, people, _PLACES + 1))).astype(int).tolist()
    names = [chr(ord("A") + place) for place in range(_PLACES)]
    tables: dict[str, dict[str, Any]] = {
        "mixed": {"population": people},
        "regions": {"names": names, "population": shares, "travel": 0.01},
        "map": {"size": [25, 25], "population": people, "diffusion": 0.001},
        "lattice": _lattice(people) | swapping,
        "cities": {"names": names, "sides": [side] * _PLACES, "empty": 1 - people / (_PLACES * side**2)}
        | {"travel": 0.01}
        | swapping,
        "agents": {"population": people, "size": round(math.sqrt(people * math.pi / contacts), 2), "radius": 1},
        "network": {"population": people, "degree": round(contacts, 2)},
    }
    return tables[kind]


def _resized(scenario: Scenario, people: int) -> dict[str, Any] | None:
    """Return the scenario's own [world] table resized to this population, or None if there is no clear way to do it."""
    table, kind, before = thaw(scenario.resolved["world"]), scenario.world.kind, census(scenario)[0]
    if abs(before - people) < 1e-6:
        return table
    size = table.get("size")
    plain = isinstance(size, list) and len(size) == 2 and not any(isinstance(side, str) for side in size)
    if kind == "lattice" and plain:
        filled = before / (size[0] * size[1])
        grid = _lattice(math.ceil(people / filled - 1e-9))
        return table | grid | {"empty": 1 - people / math.prod(grid["size"])}
    if kind == "agents" and plain:
        return table | {"population": people, "size": [side * math.sqrt(people / before) for side in size]}
    return table | {"population": people} if kind == "network" and "degree" in table else None


@dataclass(frozen=True)
class ConvertedScenario:
    """A scenario converted to another world.

    `factor` names the parameter that multiplies the force of infection. Each note tells of something that was changed
    or lost, as a key that `views.studies.worlds` turns into a sentence, and a detail for that sentence.
    """

    scenario: Scenario
    factor: str
    notes: tuple[tuple[str, str], ...]


def move(
    scenario: Scenario, kind: str, people: int | None = None, options: Mapping[str, Any] | None = None, r0: float = 0.0
) -> ConvertedScenario:
    """Convert a scenario to a world of this kind and population, with `options` added to its [world] table.

    R0 is not matched yet: the factor on the force of infection is 1. `r0` serves only to give people enough contacts.
    """
    before, old_contacts = census(scenario)
    people = people or common_population(scenario)
    own = _resized(scenario, people) if kind == scenario.world.kind else None
    contacts = _NEIGHBOURS if scenario.world.kind in _COMPARTMENTAL else old_contacts
    world = {**(own or _default_world(kind, people, contacts, r0)), **(options or {}), "kind": kind}
    if "file" in (options or ()):
        world = {"kind": kind, **(options or {})}
    document = {key: thaw(value) for key, value in scenario.resolved.items() if key != "fit"}
    document |= {"world": world, "run": _run_table(scenario, kind), "parameters": document.get("parameters", {})}
    document["model"]["transitions"] = as_list(document["model"].get("transitions"))
    document["interventions"] = as_list(document.get("interventions"))
    notes: list[tuple[str, str]] = [("replaced", kind)] * (kind == scenario.world.kind != "mixed" and not own)
    scale = people / before if abs(people - before) > 1e-6 else 1.0
    if not own or scale != 1:
        document["initial"] = _initial_table(scenario, kind, people, notes)
        _drop_targets(document, notes)
    rescale_population(scenario, document, scale)
    factor = unused("transmission", {*roles(scenario), *scenario.parameters.written})
    multiply_infection(scenario, document, factor)
    moved = load(document, like=scenario)
    if (new_census := census(moved))[1] <= 0:
        raise InputError("nobody meets anybody there.")
    if rescale_contacts(scenario, document, old_contacts / new_census[1]):
        moved = load(document, like=scenario)
    if not own:
        notes += [("idle", key) for key in idle_parameters(scenario, document)]
    return ConvertedScenario(moved, factor, tuple(notes))


def _run_table(scenario: Scenario, kind: str) -> dict[str, Any]:
    """Return the [run] table for the new world, without the keys that belong to the old world's method."""
    run = thaw(scenario.resolved["run"])
    if kind == scenario.world.kind or {kind, scenario.world.kind} == {"mixed", "regions"}:
        return run
    stepped = scenario.run.method in ("individual", "binomial") and kind not in _COMPARTMENTAL
    kept = ("days", "start", "every", "replicates", "seed", "frames", *["step"] * stepped)
    run = {key: value for key, value in run.items() if key in kept}
    return run | {"replicates": 1} if kind in _COMPARTMENTAL else run


def _initial_counts(scenario: Scenario) -> np.ndarray:
    """Return the number of people in each state on day 0."""
    if any(s.unit == "density" or (s.unit == "share" and s.aim is not None) for s in scenario.initial):
        record = simulate(load(scenario, {"run.days": 0}), replicates=0, seed=0, details=False)
        return np.array([record.columns[state][0, 0] for state in scenario.model.states], float)
    counts, values, people = np.zeros(len(scenario.model.states)), scenario.values(), census(scenario)[0]
    for seeding in scenario.initial:
        counts[seeding.states[0]] += np.mean(values(seeding.amount)) * (people if seeding.unit == "share" else 1)
    return counts


def _initial_table(scenario: Scenario, kind: str, people: int, notes: list[tuple[str, str]]) -> dict[str, Any]:
    """Return the [initial] table for the new world: the same shares of the population, but enough first cases."""
    before, written = census(scenario)[0], _initial_counts(scenario)
    counts, infected = written * people / before, [state for state in infection_of(scenario).infected if state]
    least = min(_FIRST_CASES, people // 10, max(written[infected].sum(), 1) if before >= _MIN_POPULATION else math.inf)
    if 0 < counts[infected].sum() < least - 1e-9:
        counts[infected] *= least / counts[infected].sum()
        notes.append(("seeds", f"{least:.0f}"))
    # Rounding the running sum keeps the total.
    counts[1:] = np.diff(np.round(np.cumsum(counts[1:])), prepend=0)
    targets = [seed.get("at") for seeds in scenario.resolved.get("initial", {}).values() for seed in _tables_in(seeds)]
    at = "centre" if kind == "map" or (kind in _CENTRED and targets == ["centre"]) else None
    at = "A" if kind in ("regions", "cities") else at
    return {
        scenario.model.states[state]: {"people": int(count), "at": at} if at and state in infected else int(count)
        for state, count in enumerate(counts)
        if state and count
    }


def _tables_in(value: Any) -> Sequence[Mapping[str, Any]]:
    return [value] if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else []


def _drop_targets(document: dict[str, Any], notes: list[tuple[str, str]]) -> None:
    """Drop the places, ages and local scope that interventions target in the old world, and note each loss."""
    for rule in document["interventions"]:
        for transfer in as_list(rule.get("move")):
            if [transfer.pop(key) for key in ("at", "ages") if key in transfer]:
                notes.append(("unaimed", rule["name"]))
        if rule.get("scope") == "local" and document["world"]["kind"] not in ("regions", "cities"):
            rule["scope"] = "global"
            notes.append(("global", rule["name"]))
