"""How fast a model can go, told from its rates alone, for the choice of a step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiloom.model.births import is_per_place
from epiloom.model.dwell_times import TimedExit, exits_by_source, largest_by_run
from epiloom.model.rationing import sharers
from epiloom.model.transitions import Flow, TransitionTable
from epiloom.scenario.counts import MET
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import LAST_FEW, NOW, name
from epiloom.scenario.parameters import Values

# Rates are tried at these dwell times and hours. The last three axes are always (run, place, age group).
_DWELL_TIMES = np.concatenate([[0.0], np.geomspace(1e-3, 1e3, 100)]).reshape(-1, 1, 1, 1, 1)
_HOURS = np.linspace(0, 1 - 1e-9, 5).reshape(-1, 1, 1, 1)
# Another species that lives longer than this, or for ever, is taken to build up for so many days.
_BUILDING_UP = 60.0


@dataclass(frozen=True)
class Crowd:
    """What a typical person has around them. Each value is a number, or broadcasts against (run, place, age group)."""

    size: Any  # the value of N
    contacts: Any = 1.0  # the value of a state over N, if everyone were in it
    names: Mapping[str, Any] = field(default_factory=dict)  # `x` and `y`, or counts that take the place of these
    species: Mapping[str, Any] = field(default_factory=dict)  # how many of each there are for a person; by default 1
    of_world: float = 0.0  # the part of the world's people that `size` is, or 0 if that is not known


def species_members(model: Model) -> dict[str, list[int]]:
    """The compartments of each other species."""
    species = model.stratification.species
    return {
        key: sorted(member for state in states for member in model.members(state)) for key, states in species.items()
    }


class Timescales:
    """How fast a model goes on one day under some values. Each attribute is a rate a day, over runs.

    `turnover` is 1 / the shortest mean stay among the healthy, and `contagion` the largest force of infection, reached
    when everyone met is in one state. `growth` is the births for each person. `changing` marks the runs in which a rate
    changes quickly with t. With `moments`, the series and t are read on each of those days in place of `day`.

    Rates are tried on scenes. A scene has, for the people (None) and for some other species, the one state they are in.
    """

    def __init__(
        self, model: Model, values: Values, crowd: Crowd, day: float, moments: np.ndarray | None = None
    ) -> None:
        self.model, self.crowd, self.table = model, crowd, (table := model.derived(TransitionTable))
        self.given: dict[str, Any] = {"t": day + _HOURS if "t" in table.read else day}
        if moments is not None:
            self.given["t"] = moments.reshape(-1, 1, 1, 1)
            values = values.replacing({NOW: self.given["t"]})
        self.values, self.given = values, self.given | ({"age": 40.0} if values.age is None else {}) | dict(crowd.names)
        # The names that are read, with the states that each adds up. N has the dead too, since it is the crowd's size.
        self.members = {key: set(table.members(key)) for key in table.read & table.counts.keys()}
        self.everyone = {key for key in self.members if table.counts[key][1] == table.states}
        self.species = {state: key for key, states in model.derived(species_members).items() for state in states}
        self.sizes: dict[str | None, Any] = {None: crowd.size}
        self.sizes |= {key: crowd.size * crowd.species.get(key, 1.0) for key in model.stratification.species}
        self._scenes: dict[tuple[tuple[str | None, int], ...], dict[str, Any]] = {}
        self._rivals: dict[frozenset[str], list[int]] = {}
        self.turnover, self.contagion, self.growth, self.changing = np.zeros((4, 1))
        arrivals = table.flows[table.first[table.states] :]
        for key, states in model.derived(species_members).items():
            self._fill_up(key, states, [flow for flow in arrivals if flow.target in states])
        # Levels whose rates are the same trees go equally fast, so one of them is tried.
        for state in {self._form(state): state for state in range(table.states)}.values():
            self._try(state)
        for flow in arrivals:
            assert flow.target is not None
            kind = self.species.get(flow.target)
            around = self._scene(model.first[0]) if kind else self._scene()
            births = self._noted(values(flow.hazard, self._scene(model.first[0], flow.target)))
            births = births - values(flow.hazard, around)
            self.growth = np.maximum(self.growth, _most(births / np.maximum(self.sizes[kind], 1e-300)))

    def _form(self, state: int) -> tuple[Any, ...]:
        """All that decides how fast people leave a state."""
        own = state if state in self.model.first or state in self.species else None
        return (own, *((t.rate, t.chance, t.after, t.duration) for t in self.model.leaving(state)))

    def _scene(self, *states: int) -> dict[str, Any]:
        """The counts if all of each species were in the last of its states that is given, and there were no others."""
        scene = tuple({self.species.get(state): state for state in states}.items())
        if scene not in self._scenes:
            names = dict.fromkeys(self.members, 0.0)
            for kind, state in scene:
                for key, some in self.members.items():
                    if kind is None and key in self.everyone:
                        names[key] = self.sizes[kind]
                    elif state in some:
                        is_met = kind is None and self.table.counts[key][0] == MET
                        names[key] = self.sizes[kind] * (self.crowd.contacts if is_met else 1.0)
            self._scenes[scene] = names | self.given
        return self._scenes[scene]

    def _others(self, flows: Sequence[Flow]) -> list[int]:
        """The states, but for the first, that some flows count. Of those that the same names count, one will do."""
        read = frozenset(key for flow in flows for key in flow.hazard.names if key in self.members) - self.everyone
        if read not in self._rivals:
            counted = [self.members[key] for key in read]
            others = sorted(set[int]().union(*counted).difference(self.model.first))
            self._rivals[read] = [*{tuple(other in some for some in counted): other for other in others}.values()]
        return self._rivals[read]

    def _fill_up(self, key: str, states: list[int], arrivals: list[Flow]) -> None:
        """Raise the size of a species to that at which its deaths would match the most arrivals that others bring."""
        table, healthy, dwell = self.table, self.model.first[0], {"days": 0.0}
        deaths: Any = np.inf
        for state in states:
            flows, names = table.flows[table.first[state] : table.first[state + 1]], self._scene(healthy, state) | dwell
            deaths = np.minimum(deaths, sum(self.values(flow.hazard, names) for flow in flows if flow.target is None))
        parts = [1.0 if is_per_place(self.model, flow.hazard) else self.crowd.of_world for flow in arrivals]
        for other in [healthy, *(other for other in self._others(arrivals) if other not in states)]:
            scene = self._scene(healthy, other)
            coming = sum(part * self.values(flow.hazard, scene) for part, flow in zip(parts, arrivals, strict=True))
            most = _most(coming / np.maximum(deaths, 1 / _BUILDING_UP))
            self.sizes[key] = np.maximum(self.sizes[key], most.reshape(-1, 1, 1))
        # One that starts with nobody and breeds from itself still has a rate of growth.
        self.sizes[key] = np.where(self.sizes[key] > 0, self.sizes[key], 1e-9)
        self._scenes.clear()

    def _hazard(self, flows: Sequence[Flow], names: dict[str, Any]) -> Any:
        """The sum of some hazards. A rationed flow is read as shared by a whole crowd, so that it has a bound."""
        total: Any = 0.0
        for flow in flows:
            if flow.rationed is None:
                total = total + self.values(flow.hazard, names)
            else:
                rate = self.model.transitions[flow.transition].rate
                assert flow.source is not None and rate
                full = dict.fromkeys(sharers(rate), self.sizes[self.species.get(flow.source)])
                total = total + self.values(flow.rationed, names | full)
        return total

    def _try(self, state: int) -> None:
        """Raise `turnover` and `contagion` to those of one state."""
        model, table, values = self.model, self.table, self.values
        flows = table.flows[table.first[state] : table.first[state + 1]]
        healthy = [state if state in model.first else model.first[0]]
        healthy += model.derived(species_members)[self.species[state]][:1] if state in self.species else []
        dwell = {"days": _DWELL_TIMES} if any(t.reads_stay for t in model.leaving(state)) else {}
        names = self._scene(*healthy) | dwell
        usual = self._noted(self._hazard(flows, names))
        leaving = self._hazard([flow for flow in flows if flow.rationed is None], names)
        # A step meets a rationed flow whatever its size. Only one that follows the last few in its source is a stay.
        for flow in flows:
            if flow.rationed:
                rate = values(flow.rationed, self._scene() | dict.fromkeys(self.everyone, self.crowd.size) | dwell)
                leaving = leaving + np.where(rate < values(name(LAST_FEW)), rate, 0.0)
        if dwell:
            leaving = _turnover(model.derived(exits_by_source).get(state, []), values, leaving, self.given)
        self.turnover = np.maximum(self.turnover, _most(leaving))
        # A chance that nears 1 is no fast process: it is a day's worth of contagion.
        cap = 2.0 if any(t.chance for t in model.leaving(state)) else np.inf
        for other in self._others(flows):
            worst = self._noted(self._hazard(flows, self._scene(*healthy, other) | dwell))
            self.contagion = np.maximum(self.contagion, _most(np.minimum(worst - usual, cap)))

    def _noted(self, rate: Any) -> Any:
        if np.ndim(rate) > 3 and rate.shape[-4] > 1:
            self.changing = np.maximum(self.changing, _most(np.ptp(rate, axis=-4) > 0.2 * rate.max(axis=-4)))
        return rate


def _most(rate: Any) -> np.ndarray:
    return largest_by_run(np.where(np.isfinite(rate), rate, 0.0))


def _turnover(exits: Sequence[TimedExit], values: Values, hazard: Any, names: Mapping[str, Any]) -> Any:
    """For a state in which the dwell time matters: by how many half steps a stay is lengthened, over its mean."""
    with np.errstate(all="ignore"):
        widths = np.diff(_DWELL_TIMES, axis=0, prepend=0.0)
        left = np.exp(-np.cumsum(np.maximum(hazard, 0) * widths, axis=0))
        fixed: Any = np.inf
        for timed in exits:
            if timed.after is not None:
                fixed = np.minimum(fixed, values(timed.after, names))
            else:
                left = left * timed.survival(values, _DWELL_TIMES, names)
        within = fixed >= _DWELL_TIMES
        mean = (left * within * widths).sum(axis=0)
        # Those who last out a fixed stay of whole days leave on time. Any other may be a whole step late.
        lasting = np.where(within, left, 1.0).min(axis=0)
        return (1 - lasting + 2 * lasting * fractional(fixed)) / mean


def fractional(days: Any) -> Any:
    return np.abs(np.nan_to_num(days, posinf=0.0) - np.round(np.nan_to_num(days, posinf=0.0))) > 1e-9
