"""The table on which a step of transitions is taken in a chunk of cells, and the rules that both kinds of step follow.

A table has a lane for each cell. `reaction_steps` generates a whole step for a small model, and `tabled_steps` takes
the same step for any model, with code that is compiled once.
"""

from __future__ import annotations

import math

from epiloom.engines.spatial.terrain import CHUNK, NOBODY, species_apart
from epiloom.jit.lowering import lower
from epiloom.model.births import SHARES
from epiloom.model.transitions import Flow, TransitionTable, all_hold
from epiloom.scenario.counts import ALL_PEERS, MET, TOTAL
from epiloom.scenario.disease import Model
from epiloom.scenario.infection import reachable

# The table starts with plain numbers. RAMP is how far the step starts along the span, and RAMP_RATE that per day.
STEP, TIME, RAMP, RAMP_RATE, TOLERANCE, PER_AREA, FIRST_SCALAR = range(7)
# The names that differ from cell to cell and never change.
PLACED = frozenset({"x", "y", *SHARES})
# A step shorter than this, in days, may be sliding along a threshold: see `ode.sliding`. Its error is then judged on
# the scale of the count that is held there.
SLIDING_STEP = 0.02
# A state's error is judged against its size. Unless it grows steadily, by less than STEADY_GROWTH in a step, these
# shares of all the change in its cell, and of all who are there, are added to that.
STEADY_GROWTH, OF_TURNOVER, OF_CROWD, SMALLEST_SIZE = 100.0, 0.1, 1e-9, NOBODY * 1e20
# The error of a step that went below 0, which halves the next try.
NEGATIVE = 8.0
# The error of a step that starts from broken rules.
BROKEN = 1e200
# For each stage: how far along it is, its weights in the gain and in the error, and what places the next one.
THREE_EIGHTHS = {
    "part": (0.0, 1 / 3, 2 / 3, 1.0, 1.0),
    "weight": (1 / 8, 3 / 8, 3 / 8, 1 / 8, 0.0),
    "error_weight": (1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6),
    "by_gain": (8 / 3, 0.0, 8 / 3, 1.0, 1.0),
    "by_error": (0.0, -8.0, 16.0, 0.0, 0.0),
    "by_slope": (0.0, 0.0, -2.0, 0.0, 0.0),
}


class ReactionTable:
    """The variables are the states, the `shares`, and a counter for each named transition.

    A share is that of the people of one timed state who are in another by the end of a span, with their stay unbroken:
    first those who are still in the same one, and then those who have changed level.

    After the plain numbers come the rows: fields; each variable at the start; at the end; their slopes; spare ones;
    then the error over the tolerance, the fastest hazard, and 1 where the rules are broken. Constants, totals, fields
    and variables each come once for every age group, side by side. Hazards that read `days` are left to `cohorts`.
    """

    def __init__(self, model: Model, groups: int, spills: bool, mixes: bool) -> None:
        self.table = table = model.derived(TransitionTable)
        self.states, self.timed, self.groups, self.mixes = table.states, table.timed, groups, mixes
        self.species = species_apart(model)
        rows = [row for row, flow in enumerate(table.flows) if "days" not in flow.hazard.names]
        self.flows = [table.flows[row] for row in rows]
        self.keeping = {(flow.source, flow.target) for flow in self.flows if model.keeps_stay(flow.source, flow.target)}
        self.shares = [(state, state) for state in self.timed]
        for state in self.timed if self.keeping else ():
            self.shares += [(state, other) for other in sorted(reachable([state], self.keeping) - {state})]
        self.first_counter = self.states + len(self.shares)
        self.variables = self.first_counter + len(model.named)

        valid = all_hold((c for some in table.conditions for c in some if "days" not in c.value.names), table.varying)
        weights = table.continuous_weights()
        self.results, self.varying = [*(weights[row] for row in rows), valid], table.varying - PLACED - {"age"}
        self.program = program = lower(self.results, self.varying)
        scopes = {
            key: scope for key, (scope, _) in table.counts.items() if key in program.inputs or (key == "N" and mixes)
        }
        self.totals = [key for key, scope in scopes.items() if scope in (TOTAL, ALL_PEERS)]
        self.spilt = [key for key, scope in scopes.items() if scope == MET and spills]
        self.plain = [k for k, constant in enumerate(program.constants) if constant.names.isdisjoint(PLACED)]
        self.placed = [k for k, constant in enumerate(program.constants) if not constant.names.isdisjoint(PLACED)]

        # Totals, and those met in side cells, are each given at the start and at the end of the span.
        self.first_total = FIRST_SCALAR + len(self.plain) * groups
        self.first_field = math.ceil((self.first_total + 2 * len(self.totals) * groups) / CHUNK)
        # The fields are the placed constants, the share of contacts made at home, and those met in side cells.
        self.at_home = len(self.placed) * groups
        self.fields = self.at_home + (1 + 2 * len(self.spilt) * groups if self.spilt else 0)
        self.start, self.end, self.slope, self.spare, self.error = (
            self.first_field + self.fields + block * self.variables * groups for block in range(5)
        )
        self.rows = self.error + 3

    def counter(self, flow: Flow) -> int | None:
        return None if flow.column is None else self.first_counter + flow.column

    @property
    def held(self) -> list[list[int]]:
        """The states of each count that a threshold tests."""
        table = self.table
        tested = [key for test in table.thresholds for key in sorted(test.names & table.counts.keys())]
        return [table.members(key) for key in dict.fromkeys(tested)]
