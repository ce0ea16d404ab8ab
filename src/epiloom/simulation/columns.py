"""The columns of a result: states, named transitions, interventions and outputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiloom.engines.driver import History
from epiloom.scenario.expressions import tagged, untagged
from epiloom.scenario.types import Scenario

Columns = dict[str, np.ndarray]


def roles(scenario: Scenario) -> dict[str, str]:
    """Each column's name and role, in the order of the table."""
    model = scenario.model
    return (
        dict.fromkeys(model.states, "state")
        | dict.fromkeys(model.named, "transition")
        | {rule.name: "intervention" for rule in scenario.interventions}
        | dict.fromkeys(scenario.outputs, "output")
    )


def _summed(counts: np.ndarray, axis: int) -> np.ndarray:
    return counts.squeeze(axis) if counts.shape[axis] == 1 else counts.sum(axis=axis)


def columns_of(scenario: Scenario, history: History, details: bool) -> tuple[Columns, Columns, Columns]:
    """The totals, the columns by place and those by age group."""
    names = (*scenario.model.states, *scenario.model.named)
    places = _summed(history.counts, 4)
    totals = dict(zip(names, _summed(places, 3), strict=True))
    switches: Columns = {}
    for rule, on in zip(scenario.interventions, history.scheduler.switches_on(history.days), strict=True):
        switches[rule.name] = switches.get(rule.name, False) | on
    totals |= {name: _summed(on, 2).astype(np.int64, copy=False) for name, on in switches.items()}
    totals |= {key: value[:, :, 0] for key, value in _outputs(scenario, history, _lifted(totals), totals).items()}
    by_place: Columns = {}
    by_age: Columns = {}
    if details and scenario.world.places:
        by_place = dict(zip(names, places, strict=True))
        by_place |= {name: np.broadcast_to(on, places.shape[1:]).astype(np.int8) for name, on in switches.items()}
        by_place |= _outputs(scenario, history, by_place, totals, local=True)
    if details and scenario.world.age_bounds:
        by_age = dict(zip(names, _summed(history.counts, 3), strict=True))
        by_age |= _outputs(scenario, history, _lifted(totals) | by_age, totals)
    return totals, by_place, by_age


def _lifted(totals: Columns) -> Columns:
    return {name: column[:, :, None] for name, column in totals.items()}


def _outputs(scenario: Scenario, history: History, columns: Columns, totals: Columns, local: bool = False) -> Columns:
    """Outputs over (run, row, place or group), each under the parameters in force on its row."""
    if not scenario.outputs:
        return {}
    model, scheduler, days = scenario.model, history.scheduler, history.days
    living, interventions = [model.states[state] for state in model.living], {r.name for r in scenario.interventions}
    names: dict[str, Any] = {"t": days[:, None]}
    for key in frozenset[str]().union(*(expr.names for expr in scenario.outputs.values())):
        tag, plain = untagged(key)
        among = _lifted(totals) if key == tagged("total", plain) else columns
        if tag == "cumulative" and plain in interventions:
            # The days in force before the row, however far apart rows are, and then the day that begins on it.
            before = scheduler.days_in_force(plain, days)
            names[key] = (before if local else before.sum(axis=2, keepdims=True)) + among[plain]
        elif plain == "N" or (plain in among and tag in ("", "total", "cumulative")):
            column = 1.0 * (sum(among[state] for state in living) if plain == "N" else among[plain])
            names[key] = np.cumsum(column, axis=1) if tag == "cumulative" else column
    switches, unchanged = scheduler.switches_on(days), history.first_values
    outputs = {key: np.empty(columns[model.states[0]].shape) for key in scenario.outputs}
    for day, parameters in [(0, {}), *((revision.day, revision.parameters) for revision in scenario.run.changes)]:
        unchanged = unchanged.replacing(parameters)
        values = unchanged.under(switches) if local else scheduler.everywhere(unchanged, switches)
        for key, expr in scenario.outputs.items():
            np.copyto(outputs[key], values(expr, names), where=days[:, None] >= day)
    return outputs
