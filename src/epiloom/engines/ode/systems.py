"""Laying out a model, a population and a batch's values as the arrays that `derivative` takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epiloom.engines.counted.meeting import in_blocks, meeting_arguments, route_people
from epiloom.engines.counted.population import Population
from epiloom.engines.ode.cohorts import Grid
from epiloom.engines.ode.derivative import Cohorts, System
from epiloom.errors import InputError
from epiloom.jit.flows import flows, soundness, varying_names
from epiloom.jit.rules import aligned, compile_rules
from epiloom.jit.source import LANES
from epiloom.jit.stays import timed_exits
from epiloom.scenario import validity
from epiloom.scenario.expressions import Expr, call, name, substitute, tagged
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Model, Scenario

_ARRIVING = {False: tagged("arriving", "anywhere"), True: tagged("arriving", "here")}


def _within_the_stay(model: Model, state: int | None, expr: Expr) -> Expr:
    """Cohorts are shared by all states, so their clock runs past the end of a fixed stay. Nobody's own does."""
    for timed in timed_exits(model):
        if timed.source == state and timed.after is not None:
            expr = substitute(expr, {"days": call("min", name("days"), call("max", call("-", timed.after, 1e-6), 0))})
    return expr


class Layout:
    """What depends on the model alone."""

    def __init__(self, model: Model) -> None:
        every, states = flows(model), len(model.states)
        hazards = [
            _within_the_stay(model, flow.source, flow.hazard)
            if flow.source is not None
            else call("*", flow.hazard, name(_ARRIVING[not flow.hazard.names.isdisjoint((*model.states, "N"))]))
            for flow in every
        ]
        conditions = [
            replace(condition, value=_within_the_stay(model, state, condition.value))
            for state in (None, *range(states))
            for condition in validity.conditions(model, state)
        ]
        self.rules = rules = compile_rules([*hazards, soundness(model, conditions)], varying_names(model))
        ends = [end for f in every for end in (f.source, f.target, None if f.column is None else states + f.column)]
        self.flows = np.array([-1 if end is None else end for end in ends], np.int64).reshape(-1, 3)
        self.has_arrivals = any(flow.source is None for flow in every)
        self.living = np.array([state not in model.dead for state in range(states)])
        self.met_rows = np.array([rules.row(key) for key in (*model.states, "N")], np.int64)
        self.total_rows = np.array([rules.row(tagged("total", key)) for key in (*model.states, "N")], np.int64)
        self.wanted = np.flatnonzero(self.met_rows[:-1] >= 0)


class Systems:
    """The arguments of `derivative` for each block of `width` runs."""

    def __init__(self, scenario: Scenario, population: Population, runs: int, width: int, grid: Grid | None) -> None:
        self.scenario, self.population, self.runs, self.width = scenario, population, runs, width
        self.layout = layout = scenario.model.derived(Layout)
        places, groups = len(population.people), len(grid.groups) if grid else population.people.shape[1]
        self.grid, self.shape = grid, (places, groups)
        self.size = groups * places * width
        rules, self.blocks = layout.rules, -(-runs // width)
        self.tables = aligned((self.blocks, -(-self.size // LANES), rules.first_result + rules.results, LANES))
        self._room = aligned((self.blocks, len(layout.met_rows) + 5, groups, places * width))
        self._systems = [
            System(
                rules.address, tables, layout.flows, rules.first_result, layout.living, layout.wanted, layout.met_rows,
                layout.total_rows, rules.row("t"), room[5:], room[:5], np.zeros(width),
            )
            for tables, room in zip(self.tables, self._room, strict=True)
        ]  # fmt: skip
        self._cohorts = [self._room_for_cohorts(grid) if grid else None for _ in range(self.blocks)]
        self.values: Values | None = None
        self.arguments: list[tuple[Any, ...]] = []

    def _room_for_cohorts(self, grid: Grid) -> Cohorts:
        model, (places, groups) = self.scenario.model, self.population.people.shape
        grouped, met, work = (
            np.zeros((rows, groups, places * self.width)) for rows in (len(model.states), len(model.states) + 1, 5)
        )
        gains = np.zeros((len(model.states) + len(model.named), self.size))
        return Cohorts(grid.groups, grid.entries, grouped, met, work, gains)

    def lanes(self, array: np.ndarray) -> np.ndarray:
        """From (row, run, place, group) to (block, row, group and lane)."""
        return in_blocks(array.transpose(1, 0, 3, 2), self.width).reshape(self.blocks, len(array), self.size)

    def unlaned(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `lanes`."""
        places, groups = self.shape
        split = array.reshape(self.blocks, -1, groups, places, self.width).transpose(1, 0, 4, 3, 2)
        return split.reshape(len(split), -1, places, groups)[:, : self.runs]

    def follow(self, values: Values, day: float) -> None:
        if values is self.values:
            return
        self.values, population, rules = values, self.population, self.layout.rules
        names = {key: population.arrivals(here) for here, key in _ARRIVING.items() if self.layout.has_arrivals}
        if self.grid:
            names = {key: self.grid.newcomers(shares) for key, shares in names.items()}
        by_lane = self.grid.by_cohort(values) if self.grid else values
        constants = by_lane.table(rules.constants, (self.runs, *self.shape), names)
        self.write(rules.first_constant, self.lanes(constants))
        meeting = meeting_arguments(population, values, self.runs, self.width, day)
        parts = zip(
            self._systems, meeting, self._travel(values, day), self._flows(values, day), self._cohorts, strict=True
        )
        self.arguments = [(system, *met, *others) for system, met, *others in parts]

    def write(self, row: int, lanes: np.ndarray) -> None:
        """Put an array from `lanes` in the rules' tables, from `row` on."""
        whole, rows = self.size // LANES, slice(row, row + lanes.shape[1])
        self.tables[:, :whole, rows] = (
            lanes[:, :, : whole * LANES].reshape(*lanes.shape[:2], whole, LANES).swapaxes(1, 2)
        )
        if rest := self.size % LANES:
            self.tables[:, whole, rows, :rest] = lanes[:, :, -rest:]

    def _travel(self, values: Values, day: float) -> list[Any]:
        if self.population.travel is None:
            return [None] * self.blocks
        rates = in_blocks(self.population.option(self.population.travel, "travel", values, self.runs, day), self.width)
        orders = np.argsort(rates, axis=1, kind="stable") * self.width + np.arange(self.width)
        return [(rate.ravel().copy(), order.T.copy()) for rate, order in zip(rates, orders, strict=True)]

    def _flows(self, values: Values, day: float) -> list[Any]:
        if not (routes := self.population.flows):
            return [None] * self.blocks
        people = route_people(self.population, routes, "flows", values, self.runs, day)
        leaving = np.array([np.bincount(routes.origins, row, len(self.population.people)) for row in people])
        blocks = zip(in_blocks(people, self.width), in_blocks(leaving, self.width), strict=True)
        return [(routes.origins, routes.destinations, on_routes, out.ravel()) for on_routes, out in blocks]

    def complaint(self, run: int, day: float) -> InputError:
        """The error for a run whose rules, as last worked out, broke a condition."""
        assert self.values is not None
        rules = self.layout.rules
        inputs = self.tables.transpose(0, 2, 1, 3).reshape(self.blocks, self.tables.shape[2], -1)[:, :, : self.size]
        met = self.unlaned(inputs)[: len(rules.inputs), run : run + 1]
        values = self.grid.by_cohort(self.values.of_run(run)) if self.grid else self.values.of_run(run)
        return validity.explain(self.scenario, values, dict(zip(rules.inputs, met, strict=True)), day)
