"""The generated steps of large batches, against the general engine, bit for bit."""

import numpy as np
import pytest
from scenarios import scenario

import epiloom
from epiloom.engines.ode import batched
from epiloom.simulation import load, simulate

COURSE = [
    {"from": "S", "to": "I", "rate": "beta * (1 + 0.3 * sin(t)) * I / N * (1 - total(D) / 1000)", "name": "caught"},
    {"from": "I", "to": {"R": 0.9, "D": 0.1}, "rate": "gamma * where(t < last, 1, -1)"},
    {"from": "R", "chance": 0.01},
    {"to": "S", "rate": "0.002 * N"},
]
RULES = [
    {"name": "lockdown", "when": "I / N > 0.05", "lasts": 2.5, "scale": {"beta": 0.2}},
    {"name": "jabs", "start": 3.5, "end": 9, "move": {"from": "S", "to": "R", "people": "caught"}},
]
WORLD, VALUES = {"kind": "mixed", "population": 1000}, {"beta": 1, "gamma": 0.2, "last": 99}
MODEL = load(scenario("SIRD", COURSE, WORLD, 14, {"I": 3}, VALUES, ["D"], {"every": 1.5}, interventions=RULES))
RUNS = batched.FEWEST_RUNS + 5


def test_both_give_the_same_bits_even_for_stiff_runs(monkeypatch):
    given = {"beta": np.geomspace(0.05, 40, RUNS), "gamma": np.resize([0.1, 3.0, 300.0], RUNS)}
    given["gamma"][7] = 1e7
    assert batched.can_batch(MODEL, MODEL.world.population, RUNS)
    fast = simulate(MODEL, given, threads=2).columns
    monkeypatch.setattr(batched, "FEWEST_RUNS", 10**9)
    for name, column in simulate(MODEL, given, threads=1).columns.items():
        assert column.min() >= 0 and column.max() > 0
        np.testing.assert_array_equal(fast[name], column, name)


def test_a_rate_that_turns_negative_in_one_run_is_named():
    with pytest.raises(epiloom.InputError, match="negative.*day 6"):
        simulate(MODEL, {"last": np.where(np.arange(RUNS) == 200, 6.0, 99.0)})
