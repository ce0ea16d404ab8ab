"""Seeded random models: nobody is made or lost, no count is negative, and the engines agree."""

import numpy as np
import pytest
from scenarios import scenario

import epiloom

STATES, PEOPLE = "ABCD", 4000
WORLDS = [
    {"kind": "mixed", "population": PEOPLE},
    {"kind": "mixed", "ages": [0, 40], "population": [1000, 3000], "contacts": [[4, 3], [1, 2]]},
    {"kind": "regions", "names": ["a", "b"], "population": [1000, 3000], "travel": 0.1},
]


def random_model(number, **run):
    rng = np.random.default_rng(number)
    transitions = [{"from": "A", "to": "B", "rate": f"{rng.uniform(0.3, 0.9):.2f} * B / N", "name": "caught"}]
    for source in "BCD":
        first, second = rng.choice([state for state in STATES if state != source], 2, replace=False).tolist()
        pace = round(rng.uniform(0.05, 0.3), 2)
        timings = [
            {"rate": pace},
            {"chance": pace},
            {"rate": f"{pace} * (1 + sin(t))"},
            {"after": int(rng.integers(2, 6))},
            {"rate": pace, "after": 2},
            {"duration": {"dist": str(rng.choice(["gamma", "lognormal", "weibull"])), "mean": 1 / pace, "sd": 2}},
        ]
        target = first if rng.random() < 0.5 else {first: 0.3, second: 0.7}
        transitions.append({"from": source, "to": target, **timings[rng.integers(len(timings))]})
    rules = [
        {"name": "slow", "start": 3, "end": 8, "move": {"from": ["A", "C"], "to": "D", "people": 40}},
    ]
    return scenario(STATES, transitions, WORLDS[number % 3], 12, {"B": "10%"}, run=run, interventions=rules)


def counts(what):
    result = epiloom.run(what)
    table = np.array([result[state].values for state in STATES])
    assert table.min() >= 0 and table.sum(axis=0) == pytest.approx(PEOPLE, rel=1e-12)
    return table.mean(axis=1) / PEOPLE


@pytest.mark.parametrize("seed", range(9))
def test_engines_agree(seed):
    equations = counts(random_model(seed))
    assert counts(random_model(seed, solver="rk4", step=0.05)) == pytest.approx(equations, abs=3e-4)
    for run in ({"method": "exact"}, {"method": "binomial", "step": 0.05}):
        assert counts(random_model(seed, replicates=20, seed=seed, **run)) == pytest.approx(equations, abs=0.012)
