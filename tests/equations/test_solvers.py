"""The solvers of the equations, against closed forms and SciPy."""

import numpy as np
import pytest
from scenarios import refusal, scenario, sir
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import epiloom

ALONE = {"kind": "mixed", "population": 1000}


def table(result, states="SIR"):
    return np.array([result[state].values[0] for state in states])


def reference(days, beta=0.3, gamma=0.1, seeds=100.0, people=1e6):
    def slope(_, y):
        new = beta * y[0] * y[1] / people
        return [-new, new - gamma * y[1], gamma * y[1]]

    return solve_ivp(
        slope, (0, days), [people - seeds, seeds, 0], "DOP853", np.arange(days + 1), rtol=1e-13, atol=1e-9
    ).y


def decay(rate, days=10, **run):
    return scenario("AB", [{"from": "A", "to": "B", "rate": rate}], ALONE, days, run=run)


@pytest.mark.parametrize(("solver", "step", "order"), [("euler", 0.1, 1), ("rk4", 0.5, 4), ("implicit-euler", 0.25, 1)])
def test_measured_order(solver, step, order):
    exact = reference(20, seeds=5e4)
    runs = (epiloom.run(sir(days=20, seeds=5e4, run={"solver": solver, "step": h})) for h in (step, step / 2))
    long, short = (np.abs(table(result) - exact).max() for result in runs)
    assert np.log2(long / short) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("solver", "factor"), [("euler", 1 - 0.15), ("implicit-euler", 1 / (1 + 0.15))])
def test_euler_steps_are_the_textbook_ones(solver, factor):
    result = epiloom.run(decay(0.3, solver=solver, step=0.5))
    assert result.A.values[0] == pytest.approx(1000 * factor ** (2 * np.arange(11)), rel=1e-11)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_auto_keeps_near_its_tolerance(tolerance):
    result = epiloom.run(sir(beta=1.5, gamma=0.5, days=40, run={"tolerance": tolerance}))
    assert np.abs(table(result)[1] / reference(40, 1.5, 0.5)[1] - 1).max() < 20 * tolerance


def test_one_case_among_billions_peaks_on_time():
    result = epiloom.run(sir(seeds=1, world={"kind": "mixed", "population": 8e9}, days=200))
    assert table(result)[1] == pytest.approx(reference(200, seeds=1, people=8e9)[1], rel=1e-6)


@pytest.mark.parametrize("fast", [1e4, 1e6, 1e9])
def test_stiff_rates(fast):
    transitions = [
        {"from": "A", "to": "B", "rate": fast},
        {"from": "B", "to": "A", "rate": fast / 2},
        {"from": "B", "to": "C", "rate": 0.3, "name": "done"},
    ]
    result = epiloom.run(scenario("ABC", transitions, ALONE, 8))
    matrix = np.array([[-fast, fast / 2, 0], [fast, -fast / 2 - 0.3, 0], [0, 0.3, 0]])
    exact = np.array([expm(matrix * day) @ [1000, 0, 0] for day in range(9)]).T
    assert table(result, "ABC") == pytest.approx(exact, rel=1e-5)
    assert table(result, "ABC").sum(axis=0) == pytest.approx(1000, rel=1e-12)
    assert result.done.values[0].cumsum() == pytest.approx(result.C.values[0], rel=1e-6)


@pytest.mark.parametrize("fast", [1e6, 1e9])
def test_an_instant_incubation_is_no_incubation(fast):
    transitions = [
        {"from": "S", "to": "E", "rate": "0.9 * I / N"},
        {"from": "E", "to": "I", "rate": fast},
        {"from": "I", "to": "R", "rate": 0.3},
    ]
    result = epiloom.run(scenario("SEIR", transitions, {"kind": "mixed", "population": 1e6}, 30, {"I": 100}))
    assert table(result) == pytest.approx(reference(30, 0.9, 0.3), rel=1e-4)
    assert result.E.min() >= 0


@pytest.mark.parametrize(
    ("rate", "exposure"),
    [
        ("where(t < 3.3, 0, 0.5)", lambda t: 0.5 * np.maximum(t - 3.3, 0)),
        ("where(t < 3, 0.5, 0)", lambda t: 0.5 * np.minimum(t, 3)),
        ("where(t > 4.3 and t < 4.6, 2, 0)", lambda t: 0.6 * (t > 4.5)),
        ("0.1 * floor(t)", lambda t: 0.05 * t * (t - 1)),
        ("0.2 * (1 + sin(t))", lambda t: 0.2 * (t + 1 - np.cos(t))),
    ],
)
def test_rates_that_follow_time(rate, exposure):
    assert epiloom.run(decay(rate)).A.values[0] == pytest.approx(1000 * np.exp(-exposure(np.arange(11.0))), rel=3e-6)


@pytest.mark.parametrize("rate", ["A ** 2 / 1000", "50 * A"])
def test_counts_without_bound_are_refused(rate):
    assert "without bound" in refusal(scenario("A", [{"to": "A", "rate": rate}], ALONE, 30))


def test_a_rate_that_turns_negative_is_named_with_its_day():
    message = refusal(decay("0.5 - 0.1 * t"))
    assert "A → B" in message and "negative" in message and "day 5" in message


@pytest.mark.parametrize("solver", ["euler", "rk4"])
def test_a_step_that_would_go_negative_is_refused(solver):
    message = refusal(decay(4, solver=solver, step=1))
    assert "too long" in message and "under 0.25" in message and "A negative" in message


def test_a_long_implicit_step_is_refused_where_it_would_turn_the_infected_negative():
    assert "too long" in refusal(sir(beta=2, days=5, run={"solver": "implicit-euler", "step": 1}))


@pytest.mark.parametrize(
    "keys",
    [{"iteration": "fixed-point"}, {"linear": "jacobi"}, {"linear": "gauss-seidel"}, {"linear": "sor", "omega": 1.2}],
)
def test_every_iteration_finds_the_same_step(keys):
    run = {"solver": "implicit-euler", "step": 0.5}
    plain, other = (table(epiloom.run(sir(days=10, seeds=1e5, run=run | more))) for more in ({}, keys))
    assert other == pytest.approx(plain, rel=1e-9)
    assert other.sum(axis=0) == pytest.approx(1e6, rel=1e-14)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"iteration": "fixed-point"}, ("fixed-point", 'iteration = "newton"')),
        ({"linear": "jacobi"}, ("Jacobi", 'linear = "direct"')),
        ({"linear": "sor", "omega": 1.99}, ("SOR", "omega")),
    ],
)
def test_an_iteration_that_fails_gives_the_day_and_a_remedy(keys, words):
    cycle = [{"from": a, "to": b, "rate": 2000} for a, b in ("AB", "BC", "CA")]
    message = refusal(scenario("ABC", cycle, ALONE, 3, run={"solver": "implicit-euler", "step": 1, **keys}))
    assert "does not converge on day 1" in message and all(word in message for word in words)


def test_chances_add_up_and_share_the_leavers():
    exits = [{"from": "A", "to": "B", "chance": 0.2}, {"from": "A", "to": "C", "chance": 0.1}]
    result = epiloom.run(scenario("ABC", exits, ALONE, 10))
    assert result.A.values[0] == pytest.approx(1000 * 0.7 ** np.arange(11), rel=1e-7)
    assert result.B.values == pytest.approx(2 * result.C.values)


def test_a_certain_chance_empties_its_state_in_a_day():
    result = epiloom.run(scenario("AB", [{"from": "A", "to": "B", "chance": 1}], ALONE, 3))
    assert result.B.values[0] == pytest.approx([0, 1000, 1000, 1000])
