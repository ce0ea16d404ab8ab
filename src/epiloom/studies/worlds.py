"""The same disease and policy in another kind of world."""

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
from epiloom.studies.rewriting import as_list, multiply_infection, rescale_meeting, rescale_population, world_levers
from epiloom.worlds import KINDS
from epiloom.worlds.compartmental import Compartmental

# A population outside these bounds is replaced by the usual one.
_FEWEST, _MOST, USUAL_POPULATION = 100, 50_000, 10_000
# With fewer first cases than were written, an epidemic would often die out by luck alone.
_FIRST_CASES = 10
_NEIGHBOURS, _PLACES = 8, 4
_COUNTED = ("mixed", "regions", "map")
_CENTRED = ("lattice", "agents", "map")


def read_worlds(worlds: str | Sequence[str] | Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The `kind` and the options of each world, by label. In text, a world is KIND or LABEL=KIND."""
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
    """The population, and the N that the average person meets at the start."""
    if isinstance(scenario.world, Compartmental):
        places = scenario.world.population.people.sum(axis=1)
        return float(places.sum()), float(places @ places / places.sum())
    around = scenario.world.surroundings(scenario)
    assert around is not None
    return around.people, sum(ring.mean * ring.weight for ring in around.rings) or around.density


def common_population(scenario: Scenario) -> int:
    """The scenario's own population, if people can be followed one by one in it without a long wait."""
    people = census(scenario)[0]
    return round(people) if _FEWEST <= people <= _MOST and abs(people - round(people)) < 1e-6 else USUAL_POPULATION


def _lattice(people: int) -> dict[str, Any]:
    side = math.isqrt(people)
    rows = min(range(side, math.ceil(0.8 * side) - 1, -1), key=lambda rows: -people % rows)
    cells = rows * (columns := -(-people // rows))
    return {"size": [rows, columns], "empty": (cells - people) / cells}


def _usual_world(kind: str, people: int, contacts: float, r0: float) -> dict[str, Any]:
    # Nobody can infect more neighbours than they have, so a very catching disease gets more, or a change of them.
    contacts = min(max(contacts, math.ceil(2 * r0)), people / 4)
    stirred = {"swap": 0.5, "swap_rounds": math.ceil(r0 / 8)} if r0 > 5 else {}
    side = math.isqrt((people - 1) // _PLACES) + 1
    shares = np.diff(np.round(np.linspace(0, people, _PLACES + 1))).astype(int).tolist()
    names = [chr(ord("A") + place) for place in range(_PLACES)]
    tables: dict[str, dict[str, Any]] = {
        "mixed": {"population": people},
        "regions": {"names": names, "population": shares, "travel": 0.01},
        "map": {"size": [25, 25], "population": people, "diffusion": 0.001},
        "lattice": _lattice(people) | stirred,
        "cities": {"names": names, "sides": [side] * _PLACES, "empty": 1 - people / (_PLACES * side**2)}
        | {"travel": 0.01}
        | stirred,
        "agents": {"population": people, "size": round(math.sqrt(people * math.pi / contacts), 2), "radius": 1},
        "network": {"population": people, "degree": round(contacts, 2)},
    }
    return tables[kind]


def _resized(scenario: Scenario, people: int) -> dict[str, Any] | None:
    """The scenario's own world with that many people, where that has a plain meaning."""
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
class Moved:
    """`factor` names the parameter that multiplies infection. Each note is a key of `views.studies`, and a detail."""

    scenario: Scenario
    factor: str
    notes: tuple[tuple[str, str], ...]


def move(
    scenario: Scenario, kind: str, people: int | None = None, options: Mapping[str, Any] | None = None, r0: float = 0.0
) -> Moved:
    """The scenario in a world of that kind, with `transmission` at 1. `r0` helps to choose the contacts."""
    before, crowd = census(scenario)
    people = people or common_population(scenario)
    own = _resized(scenario, people) if kind == scenario.world.kind else None
    contacts = _NEIGHBOURS if scenario.world.kind in _COUNTED else crowd
    world = {**(own or _usual_world(kind, people, contacts, r0)), **(options or {}), "kind": kind}
    if "file" in (options or ()):
        world = {"kind": kind, **(options or {})}
    document = {key: thaw(value) for key, value in scenario.resolved.items() if key != "fit"}
    document |= {"world": world, "run": _settings(scenario, kind), "parameters": document.get("parameters", {})}
    document["model"]["transitions"] = as_list(document["model"].get("transitions"))
    document["interventions"] = as_list(document.get("interventions"))
    notes: list[tuple[str, str]] = [("replaced", kind)] * (kind == scenario.world.kind != "mixed" and not own)
    scale = people / before if abs(people - before) > 1e-6 else 1.0
    if not own or scale != 1:
        document["initial"] = _seeds(scenario, kind, people, notes)
        _unaim(document, notes)
    rescale_population(scenario, document, scale)
    factor = unused("transmission", {*roles(scenario), *scenario.parameters.written})
    multiply_infection(scenario, document, factor)
    moved = load(document, like=scenario)
    if (there := census(moved))[1] <= 0:
        raise InputError("nobody meets anybody there.")
    if rescale_meeting(scenario, document, crowd / there[1]):
        moved = load(document, like=scenario)
    if not own:
        notes += [("idle", key) for key in world_levers(scenario, document)]
    return Moved(moved, factor, tuple(notes))


def _settings(scenario: Scenario, kind: str) -> dict[str, Any]:
    run = thaw(scenario.resolved["run"])
    if kind == scenario.world.kind or {kind, scenario.world.kind} == {"mixed", "regions"}:
        return run
    stepped = scenario.run.method in ("individual", "binomial") and kind not in _COUNTED
    kept = ("days", "start", "every", "replicates", "seed", "frames", *["step"] * stepped)
    return {key: value for key, value in run.items() if key in kept} | ({"replicates": 1} if kind in _COUNTED else {})


def _first_row(scenario: Scenario) -> np.ndarray:
    """How many people start in each state."""
    if any(s.unit == "density" or (s.unit == "share" and s.aim is not None) for s in scenario.initial):
        record = simulate(load(scenario, {"run.days": 0}), replicates=0, seed=0, details=False)
        return np.array([record.columns[state][0, 0] for state in scenario.model.states], float)
    counts, values, people = np.zeros(len(scenario.model.states)), scenario.values(), census(scenario)[0]
    for seeding in scenario.initial:
        counts[seeding.state] += np.mean(values(seeding.amount)) * (people if seeding.unit == "share" else 1)
    return counts


def _seeds(scenario: Scenario, kind: str, people: int, notes: list[tuple[str, str]]) -> dict[str, Any]:
    before, written = census(scenario)[0], _first_row(scenario)
    counts, infected = written * people / before, [state for state in infection_of(scenario).infected if state]
    least = min(_FIRST_CASES, people // 10, max(written[infected].sum(), 1) if before >= _FEWEST else math.inf)
    if 0 < counts[infected].sum() < least - 1e-9:
        counts[infected] *= least / counts[infected].sum()
        notes.append(("seeds", f"{least:.0f}"))
    # Rounding the running sum keeps the total.
    counts[1:] = np.diff(np.round(np.cumsum(counts[1:])), prepend=0)
    aims = [seed.get("at") for seeds in scenario.resolved.get("initial", {}).values() for seed in _tables_in(seeds)]
    at = "centre" if kind == "map" or (kind in _CENTRED and aims == ["centre"]) else None
    at = "A" if kind in ("regions", "cities") else at
    return {
        scenario.model.states[state]: {"people": int(count), "at": at} if at and state in infected else int(count)
        for state, count in enumerate(counts)
        if state and count
    }


def _tables_in(value: Any) -> Sequence[Mapping[str, Any]]:
    return [value] if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else []


def _unaim(document: dict[str, Any], notes: list[tuple[str, str]]) -> None:
    for rule in document["interventions"]:
        for order in as_list(rule.get("move")):
            if [order.pop(key) for key in ("at", "ages") if key in order]:
                notes.append(("unaimed", rule["name"]))
        if rule.get("scope") == "local" and document["world"]["kind"] not in ("regions", "cities"):
            rule["scope"] = "global"
            notes.append(("global", rule["name"]))
