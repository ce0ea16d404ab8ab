"""A model's transitions in a chunk of cells, as generated code: one explicit step, and one for stiff rates.

Each is a function of a table with a lane for each cell, and is called through a pointer like any rules. A whole step is
generated, and not only its hazards, since a map spends most of its time here and each pass over the table counts.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epiloom.engines.spatial.reaction_table import (
    BROKEN,
    FIRST_SCALAR,
    NEGATIVE,
    OF_CROWD,
    OF_TURNOVER,
    PER_AREA,
    RAMP,
    RAMP_RATE,
    SLIDING_STEP,
    SMALLEST_SIZE,
    STEADY_GROWTH,
    STEP,
    THREE_EIGHTHS,
    TIME,
    TOLERANCE,
    ReactionTable,
)
from epiloom.jit.lowering import IMPORTS
from epiloom.jit.rules import compile_source
from epiloom.jit.source import adding, at, indented, over_lanes


class ReactionSteps(ReactionTable):
    """For a model with no ages, in which no hazard carries a stay to another level."""

    def address(self, stiff: bool, table: np.ndarray) -> int:
        return self.stiff if stiff else self.explicit

    @cached_property
    def explicit(self) -> int:
        """Kutta's 3/8 rule, and a fifth stage for its error. With 1 stage it gives the slopes.

        Unlike the classical rule, its error sees a rate that changes with t. Two running sums, of the gain and of the
        error, are enough to place every stage.
        """
        every = range(self.variables)
        stage = [f"{key} = {row}[stage]" for key, row in THREE_EIGHTHS.items()]
        stage += ["weight, by_error, by_slope = weight * step, by_error * step, by_slope * step"]
        stage += ["error_weight = select(stages == 1, 1.0, error_weight)"]
        body = self._hazards()
        changes: list[list[str]] = [[] for _ in every]
        for index, (flow, hazard) in enumerate(zip(self.flows, self.program.results, strict=False)):
            body.append(f"f{index} = {hazard if flow.source is None else _times(flow.source, hazard)}")
            for variable, sign in ((flow.source, "-"), (flow.target, "+"), (self.counter(flow), "+")):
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
                f"steady = (b{v} >= a{v}) & (b{v} < {STEADY_GROWTH} * a{v})",
                f"size = max(a{v}, b{v}) + select(steady, 0.0, slack{v}) + least",
                f"error = abs({at(self.slope + v)}) * step / (tolerance * size)",
                f"error = select((b{v} < -1e-15 * crowd{v}) & (error < {NEGATIVE}), {NEGATIVE}, error)",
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
                f"steady = (b{v} >= a{v}) & (b{v} < {STEADY_GROWTH} * a{v}) & (step * {at(self.slope + v)} < 1.0)",
                f"size = max(a{v}, b{v}) + select(steady, 0.0, slack{v}) + least",
                # The gap is of first order, and what is kept is of second.
                f"error = abs(gap{v}) / size",
                "error = error * math.sqrt(error) * 4.0 / tolerance",
                "worst = select((error > worst) | (error != error), error, worst)",
                f"trust = select(b{v} + trust * gap{v} < -1e-16 * crowd{v}, b{v} / -gap{v}, trust)",
            ]
        closing += [f"{at(self.end + v)} += trust * gap{v}" for v in every]
        body += [f"{at(self.slope + state)} = h{state}" for state in range(self.states)]
        return self._compiled([], stage, body, closing)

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
                lines.append(f"n{self.counter(flow)} += f{index}" + f" * n{flow.source}" * (flow.source is not None))
        return lines + [f"n{v} /= 1.0 + span * h{state}" for v, state in enumerate(self.timed, self.states)]

    def _sizes(self) -> list[str]:
        """Lines that set the scales against which a step's error is judged."""
        lines = [f"a{v}, b{v} = {at(self.start + v)}, {at(self.end + v)}" for v in range(self.states)]
        for states in self.species:
            lines += adding("crowd", [f"+ a{v}" for v in states])
            lines += adding("turnover", [f"+ abs(b{v} - a{v})" for v in states])
            lines.append(f"slack = {OF_TURNOVER} * turnover + {OF_CROWD} * crowd")
            lines += [f"{name}{v} = {name}" for v in states for name in ("crowd", "slack")]
        lines.append(f"least = {1e300 if self.held else 0.0}")
        for members in self.held:
            lines += [*adding("held", [f"+ a{v}" for v in members]), "least = select(held < least, held, least)"]
        return [*lines, f"least = select(step < {SLIDING_STEP}, least, 0.0) + {SMALLEST_SIZE}"]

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
