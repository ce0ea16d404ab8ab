"""Resampling in each engine: a line of descent, run again alone, is the particle that it led to."""

import numpy as np
import pytest
from scenarios import sir

from epiloom.engines.particles import ParticleDriver
from epiloom.inference.filtering.bootstrap import offspring
from epiloom.inference.filtering.parts import batch_of
from epiloom.inference.filtering.replay import replayed
from epiloom.simulation import load

RULE = {"name": "closure", "when": "I > 9", "lasts": 2, "repeat": True, "scale": {"beta": 0.3}}
CHANCE = {
    "parameters.beta": {"start": 0.8, "walk": 0.3, "every": 2},
    "parameters.gamma": {"dist": "uniform", "low": 0.1, "high": 0.5},
    "interventions": [RULE],
}
REGIONS = {"world": {"kind": "regions", "population": {"A": 40, "B": 30}, "travel": 0.1}}
STAYS = {
    "model.transitions": [
        {"from": "S", "to": "I", "rate": "beta * I / N", "name": "infection"},
        {"from": "I", "to": "R", "duration": {"mean": "1 / gamma", "sd": 1}},
    ]
}
CASES = {
    "binomial, with triggers": {"run.method": "binomial", "run.step": 0.5, "interventions": [RULE]},
    "binomial, with steps of its own": {"run.method": "binomial"} | CHANCE | REGIONS,
    "binomial, with stays": {"run.method": "binomial", "run.step": 0.5} | STAYS,
    "direct": {"run.method": "exact"} | CHANCE,
    "thinning": {"run.method": "exact"} | CHANCE | REGIONS | STAYS,
    "equations": {"run.method": "ode"} | CHANCE | REGIONS,
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("keeps_step", [False, True])
def test_a_line_of_descent_is_made_again_alone(case, keeps_step):
    scenario = load(sir(), {"world.population": 70, "initial.I": 6, "parameters.beta": 0.8, "run.days": 9})
    scenario, rng, count = load(scenario, CASES[case]), np.random.default_rng(1), 60
    replicates, days = np.arange(count) + 500, np.array([2.0, 3, 4, 7, 8])
    driver, lineage = ParticleDriver(scenario, batch_of(scenario, {}, replicates, 3, 2), 2), replicates[:, None]
    for day in days:
        driver.advance(day)
        ancestors = np.sort(rng.integers(count, size=count))
        driver.resample(ancestors, replicates, keeps_step)
        lineage = np.column_stack([lineage[ancestors], replicates])
    driver.advance(9)
    again = replayed(scenario, batch_of(scenario, {}, lineage[::7, 0], 3, 1), days, lineage[::7], keeps_step)
    again.advance(9)
    rows, whole = driver.history().counts[:, ::7], again.history().counts
    np.testing.assert_allclose(rows[:, :, -1], whole[:, :, -1], rtol=1e-9)
    np.testing.assert_allclose(rows[3].sum(axis=1), whole[3].sum(axis=1), rtol=1e-9)
    # The copies of one particle have parted.
    twins = np.flatnonzero(np.diff(ancestors) == 0)
    parted = (driver.now[:, twins] != driver.now[:, twins + 1]).any(axis=(0, 2, 3)).mean()
    assert parted == 0 if case == "equations" and keeps_step else parted > 0.4


def test_each_particle_has_its_due_of_offspring_to_within_one():
    rng = np.random.default_rng(2)
    weights = rng.exponential(size=(50, 20)) * (rng.random((50, 20)) < 0.7)
    counts = np.bincount(offspring(weights, 30, rng.random(50)), minlength=1000).reshape(50, 20)
    assert (counts.sum(axis=1) == 30).all()
    assert np.abs(counts - 30 * weights / weights.sum(axis=1, keepdims=True)).max() < 1
