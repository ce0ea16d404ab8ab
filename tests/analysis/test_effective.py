"""The effective reproduction number of a run."""

import numpy as np
import pytest
from scenarios import scenario, sir

import epiloom

REGIONS = {"kind": "regions", "names": [f"r{k}" for k in range(50)], "population": 20_000, "travel": 0.01}


def test_it_follows_the_susceptibles_and_the_interventions():
    result = epiloom.run(sir(interventions=[{"name": "masks", "start": 30, "end": 60, "scale": {"beta": 0.5}}]))
    expected = 3 * result.S / 1e6 * (1 - result.masks / 2)
    assert result.R_effective.values == pytest.approx(expected.values[0])
    assert result.R_effective.attrs["R0"] == pytest.approx(3)


@pytest.mark.parametrize(
    "world",
    [
        {"kind": "mixed", "ages": [0, 20, 60], "population": [4e5, 0, 6e5]},
        {"kind": "mixed", "ages": list(range(250)), "population": 1e6},
        REGIONS,
        REGIONS | {"names": ["a", "b"], "population": 5e5},
        REGIONS | {"ages": [0, 50], "pyramid": [1, 1]},
        {"kind": "map", "size": [8], "diffusion": 0.01},
    ],
)
def test_every_counted_world_agrees_when_all_is_even(world):
    what = sir(world=world, seeds="1%", days=40)
    if world["kind"] == "map":
        what["initial"] = {"S": {"density": 990_000}, "I": {"density": 10_000}}
    result = epiloom.run(what)
    # A figure drawn from new infections is that of the span to the next row.
    days = np.arange(40) + 0.5 * ("matrix" not in result.R_effective.attrs["method"])
    expected = 3e-6 * np.interp(days, result.day, result.S[0])
    assert result.R_effective.values[:-1] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("living", "end"), [("S + I + R", "R"), ("S + I", "S")])
def test_the_living_may_be_written_as_a_sum(living, end):
    infection = {"from": "S", "to": "I", "rate": f"0.3 * I / ({living})", "name": "infection"}
    world, states = {"kind": "mixed", "population": 1000}, living.split(" + ")
    result = epiloom.run(scenario(states, [infection, {"from": "I", "to": end, "rate": 0.1}], world, 60, {"I": 9}))
    assert result.R_effective.values[:-1] == pytest.approx(3e-3 * result.S.values[0, :-1], rel=0.05)


def test_among_individuals_it_crosses_1_at_the_peak():
    world = {"kind": "network", "population": 20_000, "degree": 20}
    result = epiloom.run(sir(0.6, 0.2, world=world, days=40, run={"seed": 1}))
    assert abs(int(np.argmax(result.R_effective.values < 1)) - int(result.I[0].argmax("day"))) <= 2


@pytest.mark.parametrize(
    "rate", ["0.3 * sqrt(I / N)", "0.3 * (I > 5)", "0.3 * (I / N) ** 2", "I / (I + 1)", "0.1 * exp(-1 / I)", "0 * I"]
)
def test_an_odd_rate_never_spoils_a_run(rate, recwarn):
    transitions = [{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": "0.1 * (t > 3)"}]
    result = epiloom.run(scenario("SIR", transitions, {"kind": "mixed", "population": 100}, 10, {"I": 10}))
    assert (result.S + result.I + result.R).values == pytest.approx(100)
    assert not recwarn.list and not np.isinf(result.get("R_effective", 0)).any()


def test_it_rises_once_treatment_is_short():
    recovery = {"from": "I", "to": "R", "rate": "0.1 + min(0.4, 500 / I)"}
    transitions = [{"from": "S", "to": "I", "rate": "0.3 * I / N"}, recovery]
    result = epiloom.run(scenario("SIR", transitions, {"population": 1e5}, 200, {"I": 10_000})).isel(replicate=0)
    expected = 3e-6 * result.S / (0.1 + np.minimum(0.4, 500 / result.I.clip(1e-9)))
    assert result.R_effective.values == pytest.approx(expected.values)
    assert result.R_effective.attrs["R0"] == pytest.approx(0.6)
