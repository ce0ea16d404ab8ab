"""Many runs of one well-mixed group, as in a sweep, on the generated steps of `stages`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiloom.engines.counted.population import Population
from epiloom.engines.ode import stages
from epiloom.engines.ode.control import GOING
from epiloom.engines.ode.engine import OdeEngine
from epiloom.engines.ode.explicit import make_good
from epiloom.engines.ode.stages import DAY, FIRST_VARIABLE, FLOOR, LEAST, STATUS, WISH, Stages
from epiloom.engines.ode.systems import Layout
from epiloom.jit.calls import inlined, inner
from epiloom.jit.intrinsics import call_rules, select
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.jit.source import LANES
from epiloom.scenario.types import Scenario

# With fewer runs, or with more variables and flows, compiling would cost more than it saves.
FEWEST_RUNS, _LARGEST_MODEL = 256, 80


def suits(scenario: Scenario, population: Population, runs: int) -> bool:
    model = scenario.model
    alone = population.people.size == 1 and population.layers is None and population.travel is None
    small = len(model.states) + len(model.named) + len(model.derived(Layout).flows) <= _LARGEST_MODEL
    return runs >= FEWEST_RUNS and scenario.run.solver == "auto" and alone and small


class _Blocks(NamedTuple):
    """Each array is over (block, ..., lane)."""

    y: np.ndarray
    days: np.ndarray
    wishes: np.ndarray
    floors: np.ndarray
    status: np.ndarray
    tables: np.ndarray  # of the rules, for their constants
    first_constant: int
    constants: int
    states: int


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for lane in range(LANES):
        target[lane] = source[lane]


@inner
def _cross(address: int, table: np.ndarray, y: np.ndarray, states: int) -> None:
    """Take the runs in a table to its stop."""
    stop = table[0, stages.STOP]
    call_rules(address, table, stages.OPEN)
    while True:
        busy = 0
        for lane in range(LANES):
            busy += (table[STATUS, lane] == GOING) & (table[DAY, lane] < stop)
        if not busy:
            return
        call_rules(address, table, stages.TRY)
        below = 0
        for lane in range(LANES):
            below += table[LEAST, lane] < 0.0
        for lane in range(LANES if below else 0):
            if table[LEAST, lane] < 0.0:
                make_good(y, states, lane, LANES)


@kernel(bare=True)
def _advance(
    address: int,
    blocks: _Blocks,
    first: int,
    last: int,
    table: np.ndarray,
    y: np.ndarray,
    stops: np.ndarray,
    out: np.ndarray,
) -> None:
    """`y` is the table's rows of variables. `out` is over (variable, run, stop)."""
    for block in range(first, last):
        for variable in range(len(y)):
            _copy(blocks.y[block, variable], y[variable])
        for index in range(blocks.constants):
            _copy(blocks.tables[block, 0, blocks.first_constant + index], table[FIRST_VARIABLE + len(y) + index])
        for lane in range(LANES):
            table[DAY, lane], table[WISH, lane] = blocks.days[block, lane], blocks.wishes[block, lane]
            table[FLOOR, lane], table[STATUS, lane] = blocks.floors[block, lane], blocks.status[block, lane]
        start = block * LANES
        for index in range(len(stops)):
            table[0, stages.STOP] = stops[index]
            _cross(address, table, y, blocks.states)
            for variable in range(len(y)):
                counts, rows = y[variable], out[variable, start:, index]
                for lane in range(min(LANES, len(rows))):
                    rows[lane] = max(counts[lane], 0.0)
                for lane in range(LANES if variable >= blocks.states else 0):
                    counts[lane] = select(table[STATUS, lane] == GOING, 0.0, counts[lane])
        for variable in range(len(y)):
            _copy(y[variable], blocks.y[block, variable])
        for lane in range(LANES):
            blocks.days[block, lane], blocks.wishes[block, lane] = table[DAY, lane], table[WISH, lane]
            blocks.status[block, lane] = int(table[STATUS, lane])


class AbreastEngine(OdeEngine):
    def take_steps(self, first: int, last: int, stops: np.ndarray, out: np.ndarray) -> None:
        code, rules = self.scenario.model.derived(Stages), self.systems.layout.rules
        table = aligned((code.rows, LANES))
        table[0, [stages.TOLERANCE, stages.LONGEST, stages.PATIENCE]] = self.tolerance, self.longest, self.patience
        blocks = _Blocks(
            self.y, self.days, self.steps, self.floors, self.status, self.systems.tables, rules.first_constant,
            len(rules.constants), self.states,
        )  # fmt: skip
        y = table[FIRST_VARIABLE : code.first_constant]
        _advance(code.address, blocks, first, last, table, y, stops, out[..., 0, 0])
