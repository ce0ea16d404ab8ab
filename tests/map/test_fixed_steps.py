"""`euler`, `rk4` and `implicit-euler` on a map."""

import re

import numpy as np
import pytest
from map.maps import RECOVERY, Twin, box, gap
from scenarios import refusal

import epiloom


@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
def test_euler_is_exactly_its_recurrence(movement):
    twin = Twin(exchange=movement == "exchange", moving=(0, 1), spill=0.3)
    people = twin.start()
    for step in range(100):
        people = people + 0.1 * twin.slope(step / 10, people)
    result = epiloom.run(box(movement=movement, still=["R"], spill=0.3, run={"solver": "euler", "step": 0.1}))
    assert [float(result[state][0, -1]) for state in "SIR"] == pytest.approx(1.2 * people.sum(axis=1), rel=1e-12)


@pytest.mark.parametrize(
    ("solver", "order", "step"), [("euler", 1, 0.05), ("rk4", 4, 0.25), ("implicit-euler", 1, 0.05)]
)
def test_each_solver_has_its_order(solver, order, step):
    runs = (epiloom.run(box(days=3, run={"solver": solver, "step": step / n})) for n in (1, 2, 4))
    coarse, middle, fine = (float(result.R[0, -1]) for result in runs)
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(order, abs=0.3)
    assert gap(box(days=3, run={"solver": solver, "step": step / 4}), Twin().solve(3)) < 0.03**order * 3


@pytest.mark.parametrize("solver", ["euler", "rk4"])
def test_an_unstable_step_is_refused_with_the_safe_one(solver):
    quiet = {"parameters": {"beta": 0, "gamma": 0}, "diffusion": 5}
    message = refusal(box(run={"solver": solver, "step": 0.1}, **quiet))
    safe = float(re.search(r"largest safe step is ([\d.]+\d)", message)[1])
    assert safe == pytest.approx(1 / (2 * 5 * (1 + 1 / 1.2**2)), rel=0.01)
    assert epiloom.run(box(run={"solver": solver, "step": safe}, **quiet)).world_frames.min() >= 0


def test_a_step_that_an_intervention_makes_unstable_is_refused_first():
    rush = [{"name": "rush", "start": 5, "scale": {"D": 10}}]
    run = {"solver": "euler", "step": 0.1}
    assert 'under "rush"' in refusal(box(diffusion="D", parameters={"D": 1}, interventions=rush, run=run))


def test_with_no_step_given_a_safe_one_is_taken():
    assert gap(box(diffusion=20, days=2, run={"solver": "rk4"}), Twin(diffusion=20).solve(2)) < 1e-5


def test_a_step_that_empties_a_state_is_refused():
    message = refusal(box(parameters={"gamma": 30}, run={"solver": "euler", "step": 0.1}))
    assert "would make I negative" in message
    assert "under 0.03" in message


@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
def test_implicit_steps_go_far_above_the_limit(movement):
    result = epiloom.run(box(diffusion=1e5, movement=movement, run={"solver": "implicit-euler", "step": 0.5}))
    people = (result.S + result.I + result.R).values[0]
    assert people == pytest.approx(people[0], rel=1e-12)
    assert result.world_frames.min() >= 0
    assert -np.diff(result.S.values[0]) == pytest.approx(result.infection.values[0, 1:], rel=1e-8)


def test_both_iterations_solve_backward_euler():
    for iteration in ("newton", "fixed-point"):
        run = {"solver": "implicit-euler", "step": 0.5, "iteration": iteration}
        result = epiloom.run(box([RECOVERY], run=run))
        assert result.I[0, -1] / result.I[0, 0] == pytest.approx(1.1**-20, rel=1e-9)


def test_what_implicit_steps_cannot_do_is_refused():
    run = {"solver": "implicit-euler", "step": 1}
    assert "negative" in refusal(box(parameters={"beta": 3}, run=run))
    assert "does not converge on day 0" in refusal(box(parameters={"gamma": 5}, run=run | {"iteration": "fixed-point"}))
    assert 'linear = "sor" cannot be honoured' in refusal(box(run=run | {"linear": "sor"}))
    assert '"exact"' in refusal(box(run={"method": "exact"}))
