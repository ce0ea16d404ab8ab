"""People who come from outside, into empty cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.draws import poisson
from epiloom.engines.people.exits import totals_of
from epiloom.engines.people.picking import pick
from epiloom.engines.people.space import EMPTY, People
from epiloom.errors import InputError
from epiloom.jit.flows import flows
from epiloom.jit.kernels import kernel
from epiloom.jit.streams import branch
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.scenario.validity import conditions, explain


class Arrivals:
    """A rate that reads counts, as `nu * N` does, reads those of each place and is that place's own.

    Any other is for the whole world, and is shared as the first population is.
    """

    def __init__(self, scenario: Scenario, people: People) -> None:
        self.scenario, self.people, model = scenario, people, scenario.model
        self.flows = [flow for flow in model.derived(flows) if flow.source is None]
        self.conditions = conditions(model, None)
        self.origin = next(t.origin for t in model.transitions if t.source is None)
        first = people.counts[0, :, : people.states].sum(axis=1)
        shares = first / first.sum() if first.any() else np.full(len(first), 1 / len(first))
        rates = [t.rate for t in model.transitions if t.source is None and t.rate for _ in t.targets]
        self.shares = [1.0 if rate.names & {*model.states, "N"} else shares for rate in rates]

    def draw(self, runs: np.ndarray, number: int, day: float, length: float, values: Values) -> list[np.ndarray]:
        """How many come by each flow in a step, over (run, place), from the counts at its start."""
        people, model = self.people, self.scenario.model
        counts = people.counts.astype(np.float64)
        names: dict[str, Any] = {key: counts[:, :, state, None] for state, key in enumerate(model.states)}
        names |= {"N": counts[:, :, model.living].sum(axis=2, keepdims=True), "t": day}
        names |= {key: total[:, None, None] for key, total in totals_of(model, people.counts).items()}
        for condition in self.conditions:
            value = values(condition.value, names)
            if not np.all((value >= condition.low) & (value <= condition.high)):
                raise explain(self.scenario, values, names, day, [None])
        drawn = []
        for index, flow in enumerate(self.flows):
            means = np.zeros((people.runs, people.places))
            rate = np.broadcast_to(values(flow.hazard, names), (*means.shape, 1))[runs, :, 0]
            means[runs] = rate * length * self.shares[index]
            _draw(means, people.keys(f"arrivals {index}"), number)
            drawn.append(means)
        return drawn

    def settle(self, drawn: list[np.ndarray], number: int, day: float) -> None:
        people = self.people
        for index, (flow, coming) in enumerate(zip(self.flows, drawn, strict=True)):
            if flow.target is None or not coming.any():
                continue
            if (short := coming > people.counts[:, :, people.states]).any():
                places = self.scenario.world.places
                where = f' in "{places[np.argwhere(short)[0, 1]]}"' if places else ""
                on_grid = self.scenario.world.kind in ("lattice", "cities")
                remedy = (
                    "Raise [world] empty" if on_grid else "Here they take the place of those who left: use a lattice"
                )
                raise InputError(
                    f'[model] people arrive in "{self.scenario.model.states[flow.target]}" on day {day:g}, but '
                    f"no empty cell is left{where}. {remedy}, or lower the rate.",
                    self.origin,
                )
            pick(people, [EMPTY], flow.target, coming, f"homes {index}", number)
            if flow.column is not None:
                people.counts[:, :, people.states + 1 + flow.column] += coming.astype(np.int64)


@kernel(bare=True)
def _draw(means: np.ndarray, keys: np.ndarray, number: int) -> None:
    for run in range(len(means)):
        for place in range(means.shape[1]):
            means[run, place] = poisson(branch(branch(keys[run], number), place), means[run, place])
