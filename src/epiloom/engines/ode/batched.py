"""Batched ODEs: many runs of one well-mixed group, as in a sweep, on the generated steps of `batched_steps`.

It gives the same bits as the general engine, several times faster, and costs a few seconds to compile.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiloom.engines.ode import batched_steps
from epiloom.engines.ode.batched_steps import DAY, FIRST_VARIABLE, FLOOR, LEAST, PROPOSED, STATUS, BatchedSteps
from epiloom.engines.ode.engine import OdeEngine
from epiloom.engines.ode.explicit import clip_negatives
from epiloom.engines.ode.step_control import GOING
from epiloom.jit.calls import inlined, inner
from epiloom.jit.intrinsics import call_rules, select
from epiloom.jit.kernels import kernel
from epiloom.jit.rules import aligned
from epiloom.jit.source import LANES
from epiloom.model.population import Population
from epiloom.model.transitions import TransitionTable
from epiloom.scenario.types import Scenario

# With fewer runs, or with more variables and flows, compiling would cost more than it saves.
FEWEST_RUNS, _LARGEST_MODEL = 256, 80
# Strata make a short model large, and its compilation several times longer. Past this size it needs more runs.
_FEWEST_WITH_STRATA, _LARGE_WITH_STRATA = 4096, 20


def can_batch(scenario: Scenario, population: Population, runs: int) -> bool:
    """Whether the generated steps serve this scenario, and these runs are enough to pay for compiling them."""
    model = scenario.model
    alone = population.people.size == 1 and population.layers is None and population.travel is None
    size = len(model.states) + len(model.named) + len(model.derived(TransitionTable).flows)
    few = bool(model.stratification.strata) and runs < _FEWEST_WITH_STRATA
    small = size <= (_LARGE_WITH_STRATA if few else _LARGEST_MODEL)
    smooth = not model.derived(TransitionTable).thresholds
    return runs >= FEWEST_RUNS and smooth and scenario.run.solver == "auto" and alone and small


class _RunBlocks(NamedTuple):
    """Each array is over (block, ..., lane)."""

    y: np.ndarray
    days: np.ndarray
    proposals: np.ndarray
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
    stop = table[0, batched_steps.STOP]
    call_rules(address, table, batched_steps.OPEN)
    while True:
        busy = 0
        for lane in range(LANES):
            busy += (table[STATUS, lane] == GOING) & (table[DAY, lane] < stop)
        if not busy:
            return
        call_rules(address, table, batched_steps.TRY)
        below = 0
        for lane in range(LANES):
            below += table[LEAST, lane] < 0.0
        for lane in range(LANES if below else 0):
            if table[LEAST, lane] < 0.0:
                clip_negatives(y, states, lane, LANES)


@kernel(bare=True)
def _advance(
    address: int,
    blocks: _RunBlocks,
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
            table[DAY, lane], table[PROPOSED, lane] = blocks.days[block, lane], blocks.proposals[block, lane]
            table[FLOOR, lane], table[STATUS, lane] = blocks.floors[block, lane], blocks.status[block, lane]
        start = block * LANES
        for index in range(len(stops)):
            table[0, batched_steps.STOP] = stops[index]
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
            blocks.days[block, lane], blocks.proposals[block, lane] = table[DAY, lane], table[PROPOSED, lane]
            blocks.status[block, lane] = int(table[STATUS, lane])


class BatchedOdeEngine(OdeEngine):
    """The general engine, with its steps replaced by generated ones. Each run is one SIMD lane."""

    def take_steps(self, first: int, last: int, stops: np.ndarray, out: np.ndarray) -> None:
        """Take some of the blocks to each stop, by the generated steps."""
        code, rules = self.scenario.model.derived(BatchedSteps), self.layout.compiled.rules
        table = aligned((code.rows, LANES))
        table[0, [batched_steps.TOLERANCE, batched_steps.LONGEST, batched_steps.STIFF_STEPS]] = (
            self.tolerance,
            self.longest,
            self.stiff_steps,
        )
        blocks = _RunBlocks(
            self.y, self.days, self.steps, self.floors, self.status, self.layout.tables, rules.first_constant,
            len(rules.constants), self.states,
        )  # fmt: skip
        y = table[FIRST_VARIABLE : code.first_constant]
        _advance(code.address, blocks, first, last, table, y, stops, out[..., 0, 0])
