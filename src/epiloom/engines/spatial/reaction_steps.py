"""A model's transitions in a chunk of cells, as generated code: one explicit step, and one for stiff rates.

Each is a function of a table with a lane for each cell, and is called through a pointer like any rules. A whole step is
generated, and not only its hazards, since a map spends most of its time here and each pass over the table counts.
"""

from __future__ import annotations

import math
from functools import cached_property

from epiloom.engines.spatial.terrain import CHUNK, NOBODY
from epiloom.jit.lowering import IMPORTS, lower
from epiloom.jit.rules import compile_source
from epiloom.jit.source import adding, at, indented, over_lanes
from epiloom.model.births import SHARES
from epiloom.model.transitions import Flow, TransitionTable, all_hold
from epiloom.scenario.counts import MET, TOTAL
from epiloom.scenario.disease import Model

# The table starts with plain numbers. RAMP is how far the step starts along the span, and RAMP_RATE that per day.
STEP, TIME, RAMP, RAMP_RATE, TOLERANCE, PER_AREA, FIRST_SCALAR = range(7)
# The names that differ from cell to cell and never change.
PLACED = frozenset({"x", "y", *SHARES})
# A step shorter than this, in days, may be sliding along a threshold: see `ode.sliding`. Its error is then judged on
# the scale of the count that is held there.
SLIDING_STEP = 0.02
# The error of a step that went below 0, which halves the next try.
_NEGATIVE = 8.0
# The error of a step that starts from broken rules.
BROKEN = 1e200
# For each stage: how far along it is, its weights in the gain and in the error, and what places the next one.
_THREE_EIGHTHS = {
    "part": (0.0, 1 / 3, 2 / 3, 1.0, 1.0),
    "weight": (1 / 8, 3 / 8, 3 / 8, 1 / 8, 0.0),
    "error_weight": (1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6),
    "by_gain": (8 / 3, 0.0, 8 / 3, 1.0, 1.0),
    "by_error": (0.0, -8.0, 16.0, 0.0, 0.0),
    "by_slope": (0.0, 0.0, -2.0, 0.0, 0.0),
}


class ReactionSteps:
    """The variables are the states, the share left in each timed state, and a counter for each named transition.

    After the plain numbers come the rows: fields; each variable at the start; at the end; their slopes; then the
    error over the tolerance, the fastest hazard, and 1 where the rules are broken. Hazards that read `days` are left
    to `cohorts`.
    """

    def __init__(self, model: Model, spills: bool) -> None:
        self.table = table = model.derived(TransitionTable)
        self.states, self.timed = table.states, table.timed
        self.first_counter = self.states + len(self.timed)
        self.variables = self.first_counter + len(model.named)
        rows = [row for row, flow in enumerate(table.flows) if "days" not in flow.hazard.names]
        self.flows = [table.flows[row] for row in rows]
        valid = all_hold((c for some in table.conditions for c in some if "days" not in c.value.names), table.varying)
        self.program = program = lower([*(table.weights[row] for row in rows), valid], table.varying - PLACED)
        scopes = {key: scope for key, (scope, _) in table.counts.items() if key in program.inputs}
        self.totals = [key for key, scope in scopes.items() if scope == TOTAL]
        self.spilt = [key for key, scope in scopes.items() if scope == MET and spills]
        self.plain = [k for k, constant in enumerate(program.constants) if constant.names.isdisjoint(PLACED)]
        self.placed = [k for k in range(len(program.constants)) if k not in self.plain]
        # Totals, and those met in side cells, are each given at the start and at the end of the span.
        self.first_total = FIRST_SCALAR + len(self.plain)
        self.first_field = math.ceil((self.first_total + 2 * len(self.totals)) / CHUNK)
        self.fields = len(self.placed) + (1 + 2 * len(self.spilt) if self.spilt else 0)
        self.start, self.end, self.slope, self.spare, self.error = (
            self.first_field + self.fields + block * self.variables for block in range(5)
        )
        self.rows = self.error + 3

    @cached_property
    def explicit(self) -> int:
        """Kutta's 3/8 rule, and a fifth stage for its error. With 1 stage it gives the slopes.

        Unlike the classical rule, its error sees a rate that changes with t. Two running sums, of the gain and of the
        error, are enough to place every stage.
        """
        every = range(self.variables)
        stage = [f"{key} = {row}[stage]" for key, row in _THREE_EIGHTHS.items()]
        stage += ["weight, by_error, by_slope = weight * step, by_error * step, by_slope * step"]
        stage += ["error_weight = select(stages == 1, 1.0, error_weight)"]
        body = self._hazards()
        changes: list[list[str]] = [[] for _ in every]
        for index, (flow, hazard) in enumerate(zip(self.flows, self.program.results, strict=False)):
            body.append(f"f{index} = {hazard if flow.source is None else _times(flow.source, hazard)}")
            for variable, sign in ((flow.source, "-"), (flow.target, "+"), (self._counter(flow), "+")):
                if variable is not None:
                    changes[variable].append(f"{sign} f{index}")
        for variable, state in enumerate(self.timed, self.states):
            changes[variable].append(f"- z{variable} * h{state}")
        for v in every:
            body += adding(f"k{v}", changes[v])
            body += [
                f"gain = multiply_add(weight, k{v}, {at(self.spare + v)})",
                f"{at(self.spare + v)} = gain",
                f"error = multiply_add(error_weight, k{v}, {at(self.slope + v)})",
                f"{at(self.slope + v)} = error",
                f"point = multiply_add(by_slope, k{v}, multiply_add(by_error, error, {at(self.start + v)}))",
                f"{at(self.end + v)} = multiply_add(by_gain, gain, point)",
            ]
        closing = [*self._sizes(), "worst = 0.0"]
        for v in range(self.states):
            closing += [
                # A state that grows is held to a relative error, however small: an epidemic's edge is made of such.
                f"steady = (b{v} >= a{v}) & (b{v} <= 100.0 * a{v})",
                f"size = max(a{v}, b{v}) + select(steady, 0.0, 0.1 * turnover + 1e-9 * crowd) + least",
                f"error = abs({at(self.slope + v)}) * step / (tolerance * size)",
                f"error = select((b{v} < -1e-15 * crowd) & (error < {_NEGATIVE}), {_NEGATIVE}, error)",
                "worst = select((error > worst) | (error != error), error, worst)",
            ]
        opening = [f"{at(row + v)} = 0.0" for row in (self.slope, self.spare) for v in every]
        return self._compiled(opening, stage, body, closing)

    @cached_property
    def stiff(self) -> int:
        """Patankar-Euler steps, which never go below 0: one whole, two halves, and their extrapolation. 3 stages."""
        every = range(self.variables)
        stage = ["part = select(stage == 2, 0.5, 0.0)", "span = step * select(stage == 0, 1.0, 0.5)"]
        body = self._hazards() + self._implicit_solve()
        for v in every:
            body += [
                f"{at(self.spare + v)} = select(stage == 0, n{v}, {at(self.spare + v)})",
                f"{at(self.end + v)} = select(stage == 0, z{v}, n{v})",
            ]
        closing = [*self._sizes(), "worst = 0.0", "trust = 1.0"]
        closing += [f"gap{v} = {at(self.end + v)} - {at(self.spare + v)}" for v in every]
        for v in range(self.states):
            closing += [
                f"steady = (b{v} >= a{v}) & (b{v} <= 100.0 * a{v}) & (step * {at(self.slope + v)} < 1.0)",
                f"size = max(a{v}, b{v}) + select(steady, 0.0, 0.1 * turnover + 1e-9 * crowd) + least",
                # The gap is of first order, and what is kept is of second.
                f"error = abs(gap{v}) / size",
                "error = error * math.sqrt(error) * 4.0 / tolerance",
                "worst = select((error > worst) | (error != error), error, worst)",
                f"trust = select(b{v} + trust * gap{v} < -1e-16 * crowd, b{v} / -gap{v}, trust)",
            ]
        closing += [f"{at(self.end + v)} += trust * gap{v}" for v in every]
        body += [f"{at(self.slope + state)} = h{state}" for state in range(self.states)]
        return self._compiled([], stage, body, closing)

    def _counter(self, flow: Flow) -> int | None:
        return None if flow.column is None else self.first_counter + flow.column

    def _hazards(self) -> list[str]:
        """Lines that set z to the variables, the program's results, and h to each state's sum of hazards."""
        program, field = self.program, self.first_field + len(self.placed)
        lines = [f"z{v} = {at(self.end + v)}" for v in range(self.variables)]
        lines += [f"c{k} = {at(row)}" for row, k in enumerate(self.placed, self.first_field)]
        for index, key in enumerate(program.inputs):
            if key == "t":
                lines.append(f"i{index} = time")
            elif key not in self.totals:
                lines += adding("met", [f"+ z{state}" for state in self.table.members(key)])
                if key in self.spilt:
                    before = field + 1 + self.spilt.index(key)
                    sides = f"(1.0 - ramp) * {at(before)} + ramp * {at(before + len(self.spilt))}"
                    lines.append(f"met = met * {at(field)} + {sides}")
                lines.append(f"i{index} = select(met > 0.0, met, 0.0) * per_area")
            else:
                total = self.totals.index(key)
                lines.append(f"i{index} = (1.0 - ramp) * total{total} + ramp * total{total + len(self.totals)}")
        lines += program.lines
        lines += adding("crowd", [f"+ z{state}" for state in range(self.states)])
        lines.append("fastest = 0.0")
        for state in range(self.states):
            out = [f"+ {h}" for flow, h in zip(self.flows, program.results, strict=False) if flow.source == state]
            lines += adding(f"h{state}", out)
            if out:
                lines.append(f"h{state} = select(crowd != 0.0, h{state}, 0.0)")
                lines.append(f"fastest = select(h{state} > fastest, h{state}, fastest)")
        return [
            *lines,
            # The first stage sets these. Adding 0 keeps LLVM from masked stores, which AMD processors do slowly.
            f"broken = np.float64((crowd != 0.0) & ({program.results[-1]} == 0.0))",
            f"{at(self.error + 1)} = select(stage == 0, fastest, {at(self.error + 1)}) + 0.0",
            f"{at(self.error + 2)} = select(stage == 0, broken, {at(self.error + 2)}) + 0.0",
        ]

    def _implicit_solve(self) -> list[str]:
        """n solves (1 + span × leaving - span × coming) n = z + span × arrivals, under the hazards at z.

        Each pivot is worked out as a sum of what its column still loses, so nothing is ever subtracted.
        """
        states, lines = range(self.states), []
        lines += [f"n{v} = z{v}" for v in range(self.variables)] + [f"kept{s} = 1.0" for s in states]
        entries: set[tuple[int, int]] = set()

        def add(row: int, column: int, value: str) -> None:
            lines.append(f"m{row}_{column} {'+=' if (row, column) in entries else '='} {value}")
            entries.add((row, column))

        for index, (flow, hazard) in enumerate(zip(self.flows, self.program.results, strict=False)):
            if flow.source is None:
                lines += [f"f{index} = span * {hazard}", f"n{flow.target} += f{index}"]
                continue
            lines.append(f"f{index} = select(crowd != 0.0, span * {hazard}, 0.0)")
            if flow.target is None:
                lines.append(f"kept{flow.source} += f{index}")
            elif flow.target != flow.source:
                add(flow.target, flow.source, f"f{index}")
        for pivot in states:
            below = [row for row in states[pivot + 1 :] if (row, pivot) in entries]
            lines += adding(f"p{pivot}", [f"+ kept{pivot}", *(f"+ m{row}_{pivot}" for row in below)])
            lines += [f"p{pivot} = 1.0 / p{pivot}", f"n{pivot} *= p{pivot}"]
            lines += [f"n{row} += m{row}_{pivot} * n{pivot}" for row in below]
            for column in [column for column in states[pivot + 1 :] if (pivot, column) in entries]:
                lines += [f"m{pivot}_{column} *= p{pivot}", f"kept{column} += kept{pivot} * m{pivot}_{column}"]
                for row in below:
                    if row != column:
                        add(row, column, f"m{row}_{pivot} * m{pivot}_{column}")
        for row in reversed(states):
            lines += [f"n{row} += m{row}_{k} * n{k}" for k in states[row + 1 :] if (row, k) in entries]
        for index, flow in enumerate(self.flows):
            if flow.column is not None:
                lines.append(f"n{self._counter(flow)} += f{index}" + f" * n{flow.source}" * (flow.source is not None))
        return lines + [f"n{v} /= 1.0 + span * h{state}" for v, state in enumerate(self.timed, self.states)]

    def _sizes(self) -> list[str]:
        """Lines that set the scales against which a step's error is judged."""
        states = range(self.states)
        lines = [f"a{v}, b{v} = {at(self.start + v)}, {at(self.end + v)}" for v in states]
        lines += adding("crowd", [f"+ a{v}" for v in states])
        held = [
            self.table.members(key)
            for test in self.table.thresholds
            for key in sorted(test.names & self.table.counts.keys())
        ]
        lines.append(f"least = {1e300 if held else 0.0}")
        for members in held:
            lines += [*adding("held", [f"+ a{v}" for v in members]), "least = select(held < least, held, least)"]
        lines.append(f"least = select(step < {SLIDING_STEP}, least, 0.0) + {NOBODY * 1e20}")
        return lines + adding("turnover", [f"+ abs(b{v} - a{v})" for v in states])

    def _compiled(self, opening: list[str], stage: list[str], body: list[str], closing: list[str]) -> int:
        """The address of a step whose lines come before the stages, at each stage, for each lane of it, and after."""
        lines = [f"step, tolerance, per_area = table[{STEP}], table[{TOLERANCE}], table[{PER_AREA}]"]
        lines += [f"c{k} = table[{index}]" for index, k in enumerate(self.plain, FIRST_SCALAR)]
        lines += [f"total{k} = table[{self.first_total + k}]" for k in range(2 * len(self.totals))]
        lines += over_lanes([f"{at(self.end + v)} = {at(self.start + v)}" for v in range(self.variables)] + opening)
        clock = [
            # A step's last stage stays short of its end, where a rate may jump.
            f"time = table[{TIME}] + step * min(max(part, 1e-10), 1.0 - 1e-10)",
            f"ramp = table[{RAMP}] + part * step * table[{RAMP_RATE}]",
        ]
        bounded = "select(worst < 1e100, worst, 1e100)"  # which is also what an error that is no number becomes
        lines += ["for stage in range(stages):", *indented(stage + clock + over_lanes(body))]
        lines += over_lanes([*closing, f"{at(self.error)} = select({at(self.error + 2)} != 0.0, {BROKEN}, {bounded})"])
        return compile_source("\n".join([IMPORTS, "def rules(table, stages):", *indented(lines), ""]))


def _times(state: int, hazard: str) -> str:
    """Where nobody is in a state, its hazard need not be a number."""
    return f"select(z{state} != 0.0, z{state} * {hazard}, 0.0)"
