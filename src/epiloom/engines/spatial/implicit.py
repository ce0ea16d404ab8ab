"""`implicit-euler`: a backward Euler step of the transitions in each cell, and then one of movement."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from epiloom.engines.spatial.explicit import is_non_negative, negative_count
from epiloom.engines.spatial.movement import Movement
from epiloom.engines.spatial.reaction import Reaction
from epiloom.engines.spatial.terrain import NOBODY
from epiloom.errors import InputError
from epiloom.jit.rules import aligned
from epiloom.model.step_size import FIXED_STEP, steps_in
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario

_MOST_ITERATIONS = {"newton": 100, "fixed-point": 500}


class ImplicitSolver:
    """Backward Euler with Lie splitting: transitions in each cell, and then diffusion by sparse LU."""

    def __init__(self, scenario: Scenario, reaction: Reaction, movement: Movement, poll: Callable[[], None]) -> None:
        self.scenario, self.reaction, self.movement, self.poll = scenario, reaction, movement, poll
        self.states, self.cells = len(scenario.model.states), np.flatnonzero(movement.grid.land)
        self.slope, self.other = np.empty((2, 0))
        self.factors: Any = None
        self.factored = np.empty(0)

    def advance(self, people: np.ndarray, values: Values, day: float, until: float) -> tuple[np.ndarray, np.ndarray]:
        if not self.slope.size:
            self.slope, self.other = aligned((2, *people.shape))
        count = steps_in(until - day, self.scenario.run.step or FIXED_STEP)
        step, taken = (until - day) / count, np.zeros(len(self.scenario.model.named))
        for index in range(count):
            start, end = day + index * step, day + (index + 1 - 1e-10) * step
            taken += step * self._react(people, start, end, step)
            self.movement.follow(values, end, people)
            self.movement.follow_links(people, step, 1)
            if self.movement.crossings.fastest:
                self._diffuse(people, step)
            np.copyto(people, 0.0, where=people < NOBODY)
            self.poll()
        return people, taken

    def _react(self, people: np.ndarray, start: float, day: float, step: float) -> np.ndarray:
        """One backward Euler step of the transitions, in place. Returns the named transitions a day."""
        run, states, slope = self.scenario.run, self.states, self.slope
        guess, inverse, last = people.copy(), None, np.inf
        # Cohorts stand at 1, so that their slope is minus their hazard.
        guess[states:] = 1
        for _ in range(_MOST_ITERATIONS[run.iteration]):
            taken = self.reaction.slope(guess, slope, day)
            change = people[:states] + step * slope[:states] - guess[:states]
            if run.iteration == "newton":
                inverse = self._inverse(guess, day, step) if inverse is None else inverse
                change[:, self.cells] = np.einsum("cij,jc->ic", inverse, change[:, self.cells])
            guess[:states] += change
            sizes = np.abs(guess[:states]) + 1e-4 * people[:states].sum(axis=0) + NOBODY
            if not (error := float((np.abs(change) / sizes).max())) > 1e-11:
                break
            # The Jacobian is kept for as long as it converges fast.
            inverse, last = inverse if error < last / 10 else None, error
            if np.abs(guess).max() > 1e100:
                break
        if not is_non_negative(guess[:states]) and run.iteration == "newton":
            raise negative_count(self.scenario, guess[:states], step, start, "shorter")
        if not error <= 1e-11 or not is_non_negative(guess[:states]):
            remedy = ', iteration = "newton"' * (run.iteration != "newton")
            raise InputError(
                f'[run] the "{run.iteration}" iteration does not converge on day {start:g} with step = {step:g}. '
                f'Take a shorter step{remedy}, or solver = "auto".',
                run.origins["step"],
            )
        people[:states] = np.maximum(guess[:states], 0)
        people[states:] /= 1 - step * slope[states:]
        return taken

    def _inverse(self, guess: np.ndarray, day: float, step: float) -> np.ndarray:
        """Of 1 - step × the Jacobian within each cell, which is found by differences."""
        states, cells = self.states, self.cells
        matrix = np.empty((len(cells), states, states))
        crowd = np.abs(guess[:states]).sum(axis=0)
        for state in range(states):
            kept = guess[state].copy()
            nudge = 1e-7 * (np.abs(kept) + 1e-2 * crowd)
            guess[state] += nudge
            self.reaction.slope(guess, self.other, day, look=False)
            guess[state] = kept
            gap = self.other[:states, cells] - self.slope[:states, cells]
            matrix[:, :, state] = (-step * gap / np.maximum(nudge[cells], NOBODY)).T
        try:
            return np.linalg.inv(matrix + np.eye(states))
        except np.linalg.LinAlgError:
            return np.broadcast_to(np.eye(states), matrix.shape)

    def _diffuse(self, people: np.ndarray, step: float) -> None:
        """One backward Euler step of movement, in place. The factors are kept for as long as they hold."""
        movement, cells = self.movement, self.cells
        faces = movement.faces
        terms = np.array([step * faces.east, step * faces.north, faces.scale])
        if terms.shape != self.factored.shape or not np.allclose(terms, self.factored, rtol=1e-9, atol=0):
            self.factors, self.factored = self._factor(*terms), terms
        index = np.ix_(np.array(movement.rows), cells)
        before = people[index]
        after = np.maximum(self.factors.solve(before.T).T, 0)
        # An ill-conditioned solve gains or loses some 1e-16 × step × D / dx² of the people, which is put right.
        people[index] = after * (before.sum(axis=1) / np.maximum(after.sum(axis=1), 1e-300))[:, None]

    def _factor(self, east: np.ndarray, north: np.ndarray, scale: np.ndarray) -> Any:
        """The sparse LU factors of 1 - step × the diffusion operator, over the cells of land."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        stride, cells = self.movement.grid.stride, self.cells
        one_way = sparse.diags_array([east[:-1], north[:-stride]], offsets=[1, stride], format="csr")
        coming = (one_way + one_way.T)[cells][:, cells] @ sparse.diags_array(scale[cells])
        matrix = (sparse.diags_array(1 + coming.sum(axis=0)) - coming).tocsc()
        # Without pivoting, every factor of this matrix keeps counts from going negative.
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
