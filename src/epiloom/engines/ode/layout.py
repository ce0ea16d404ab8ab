"""Laying out a model, a population and a batch's values as the arrays that `derivative` takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from epiloom.engines.force_of_infection import in_blocks, meeting_arguments, rate_inputs
from epiloom.engines.ode.cohorts import CohortGrid
from epiloom.engines.ode.derivative import CohortArrays, System
from epiloom.errors import InputError
from epiloom.jit.large_rules import rules_of
from epiloom.jit.rules import aligned
from epiloom.jit.source import LANES
from epiloom.model.dwell_times import exits_by_source
from epiloom.model.population import Population
from epiloom.model.step_size import FIXED_STEP
from epiloom.model.transitions import SOURCE, TransitionTable, all_hold
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import LAST_FEW, Expr, call, name, substitute
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


def _within_the_stay(model: Model, state: int, expr: Expr) -> Expr:
    """Cohorts are shared by all states, so their clock runs past the end of a fixed stay. Nobody's own does."""
    for timed in model.derived(exits_by_source).get(state, []):
        if timed.after is not None and "days" in expr.names:
            expr = substitute(expr, {"days": call("min", name("days"), call("max", call("-", timed.after, 1e-6), 0))})
    return expr


def within_the_step(scenario: Scenario, values: Values) -> Values:
    """Values under which a `flow` takes the last few no faster than a fixed step can follow. Newton's follows any."""
    run = scenario.run
    if run.solver == "auto" or (run.solver == "implicit-euler" and run.iteration == "newton"):
        return values
    return values.replacing({LAST_FEW: min(values(name(LAST_FEW)), 0.8 / (run.step or FIXED_STEP))})


class CompiledRates:
    """A model's hazards and their validity as machine code, and the variables that each flow joins."""

    def __init__(self, model: Model) -> None:
        self.table = table = model.derived(TransitionTable)
        ends = table.ends[: len(table.flows)]
        hazards = [
            _within_the_stay(model, *row) for row in zip(ends[:, SOURCE], table.continuous_weights(), strict=False)
        ]
        conditions = [
            replace(condition, value=_within_the_stay(model, state, condition.value))
            for state, some in enumerate(table.conditions)
            for condition in some
        ]
        # Each cohort has one age, so that is a constant.
        varying = table.varying - {"age"}
        self.rules = rules_of([*hazards, all_hold(conditions, varying)], varying)
        # The counter of a named transition is a variable after the states.
        outside, first = (table.states, table.states, -1), (0, 0, table.states)
        self.flows = np.where(ends == outside, -1, ends + first)


class SystemLayout:
    """The arguments of `derivative` for each block of `width` runs."""

    def __init__(
        self, scenario: Scenario, population: Population, runs: int, width: int, grid: CohortGrid | None
    ) -> None:
        self.scenario, self.population, self.runs, self.width = scenario, population, runs, width
        self.compiled = compiled = scenario.model.derived(CompiledRates)
        places, groups = len(population.people), len(grid.groups) if grid else population.people.shape[1]
        self.grid, self.shape = grid, (places, groups)
        self.size = groups * places * width
        rules, self.blocks = compiled.rules, -(-runs // width)
        self.tables = aligned((self.blocks, -(-self.size // LANES), rules.first_result + rules.results, LANES))
        cohorts, table = grid.groups if grid else np.arange(groups), compiled.table
        inputs = rate_inputs(table, rules, population, cohorts, width, self.blocks)
        self._systems = [
            System(rules.address, tables, compiled.flows, rules.first_result, own)
            for tables, own in zip(self.tables, inputs, strict=True)
        ]
        variables = table.states + len(scenario.model.named)
        self._cohorts = [
            grid and CohortArrays(grid.entries, np.zeros((variables, self.size)), table.keeps) for _ in inputs
        ]
        self.values: Values | None = None
        self.arguments: list[tuple[Any, ...]] = []

    def lanes(self, array: np.ndarray) -> np.ndarray:
        """From (row, run, place, group) to (block, row, group and lane)."""
        return in_blocks(array.transpose(1, 0, 3, 2), self.width).reshape(self.blocks, len(array), self.size)

    def unlaned(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `lanes`."""
        places, groups = self.shape
        split = array.reshape(self.blocks, -1, groups, places, self.width).transpose(1, 0, 4, 3, 2)
        return split.reshape(len(split), -1, places, groups)[:, : self.runs]

    def follow(self, values: Values, day: float) -> None:
        """Take up new values: write the constants of the rates, and make each block's `arguments` again."""
        if values is self.values:
            return
        self.values, population, rules = values, self.population, self.compiled.rules
        names = population.arrival_shares() if self.compiled.table.arrivals else {}
        if self.grid:
            names = {key: self.grid.newcomers(shares) for key, shares in names.items()}
        by_lane = self.grid.by_cohort(values) if self.grid else values
        constants = within_the_step(self.scenario, by_lane).table(rules.constants, (self.runs, *self.shape), names)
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
        people = self.population.route_people("flows", values, self.runs, day)
        leaving = np.array([np.bincount(routes.origins, row, len(self.population.people)) for row in people])
        blocks = zip(in_blocks(people, self.width), in_blocks(leaving, self.width), strict=True)
        return [(routes.origins, routes.destinations, on_routes, out.ravel()) for on_routes, out in blocks]

    def invalid_rates(self, run: int, day: float) -> InputError:
        """The error for a run whose rules, as last worked out, broke a condition."""
        assert self.values is not None
        rules = self.compiled.rules
        inputs = self.tables.transpose(0, 2, 1, 3).reshape(self.blocks, self.tables.shape[2], -1)[:, :, : self.size]
        met = self.unlaned(inputs)[: len(rules.inputs), run : run + 1]
        values = self.grid.by_cohort(self.values.of_run(run)) if self.grid else self.values.of_run(run)
        return self.compiled.table.explain(self.scenario, values, dict(zip(rules.inputs, met, strict=True)), day)
