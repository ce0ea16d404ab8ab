"""Comparisons of scenarios, by paired differences on common random numbers."""

import json

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy import stats

import epiloom
from epiloom.studies.paired_differences import differences


def town(*rules):
    transitions = [
        {"from": "S", "to": "I", "rate": "beta * I / N"},
        {"from": "I", "to": {"R": 0.9, "D": 0.1}, "rate": 0.2},
    ]
    world, run = {"kind": "mixed", "population": 5000}, {"method": "binomial", "seed": 7, "step": 1}
    return scenario("SIRD", transitions, world, 80, {"I": 20}, {"beta": 0.5}, ["D"], run, interventions=list(rules))


LOCKDOWN = {"name": "lockdown", "start": 15, "end": 45, "scale": {"beta": 0.5}}


def test_differences_and_intervals_are_those_of_a_paired_t_test():
    result = epiloom.compare({"free": town(), "locked": town(LOCKDOWN)}, replicates=30)
    free, locked = (epiloom.run(s, {"run.replicates": 30}) for s in (town(), town(LOCKDOWN)))
    twins = {
        "deaths": lambda r: r["D"][:, -1],
        "cases": lambda r: 4980 - r["S"][:, -1],
        "peak": lambda r: r["I"].max("day"),
    }
    for measure, twin in twins.items():
        one = result.sel(scenario="locked", measure=measure)
        assert one["difference"] == pytest.approx((twin(locked) - twin(free)).mean().item())
        interval = stats.ttest_rel(twin(locked), twin(free)).confidence_interval()
        assert (one["low"], one["high"]) == pytest.approx(tuple(interval))
        assert one["high"] < 0
    assert result["mean"].sel(measure="days_with_lockdown").values.tolist() == [0, 30]


def test_scenarios_have_common_random_numbers_even_with_no_seed():
    idle = town(LOCKDOWN | {"scale": {"beta": 1}})
    result = epiloom.compare([town(), idle], {"run.seed": None}, measures=["peak(I)", "sum(lockdown)"])
    assert result["value"].sel(measure="peak_I").std() > 0
    assert result["low"][1].values.tolist() == result["high"][1].values.tolist() == [0, 30]


def test_one_scenario_faces_no_intervention(cli):
    found = json.loads(cli("compare", "lockdown", "--json")[1])
    peak = found["scenarios"]["lockdown"]["peak"]
    free = epiloom.run("lockdown", {"interventions": []})["I"].max().item()
    assert (found["baseline"], found["replicates"]) == ("no intervention", 1)
    assert peak["low"] == peak["difference"] == pytest.approx(epiloom.run("lockdown")["I"].max().item() - free)
    with pytest.raises(epiloom.InputError, match="no intervention to take away"):
        epiloom.compare(sir())


def test_the_interval_of_a_relative_change_covers_it_95_times_in_100():
    rng = np.random.default_rng(1)
    before = rng.normal(100, 15, (4000, 20))
    found = differences(np.array([before, 0.7 * before + rng.normal(0, 5, before.shape)]), np.zeros(2, bool))
    assert ((found["relative_low"][1] < -0.3) & (found["relative_high"][1] > -0.3)).mean() == pytest.approx(
        0.95, abs=0.012
    )


IMPORTED = {"from": "S", "to": "I", "people": 20}


def test_the_baseline_keeps_the_moves_that_seed_the_infection():
    seeding = {"name": "imports", "start": 2, "lasts": 1, "move": IMPORTED}
    alone = epiloom.compare(town(seeding, LOCKDOWN) | {"initial": {}})
    both = epiloom.compare([town(seeding) | {"initial": {}}, town(seeding, LOCKDOWN) | {"initial": {}}])
    assert alone["mean"].values.tolist() == both["mean"].values.tolist()
    assert (alone["mean"].sel(measure="cases") > 1000).all()


def test_it_keeps_nothing_else_of_an_intervention_that_seeds():
    rule = {"name": "festival", "start": 2, "lasts": 5, "move": IMPORTED}
    more = rule | {"scale": {"beta": 2}, "move": [IMPORTED, {"from": "S", "to": "R", "people": 1e4}]}
    baseline = epiloom.compare(sir(seeds=0, interventions=[more]))["mean"].isel(scenario=0)
    assert baseline.sel(measure="peak") == pytest.approx(epiloom.run(sir(seeds=0, interventions=[rule]))["I"].max())


def test_a_baseline_that_makes_no_sense_is_told():
    with pytest.warns(UserWarning, match="Every intervention here seeds"):
        epiloom.compare(sir(days=5, interventions=[{"start": 2, "move": IMPORTED}]))
    spillover = sir(seeds=0, days=5, parameters={"k": 0}, interventions=[{"start": 2, "set": {"k": 1e-4}}])
    with pytest.warns(UserWarning, match="there is no first case, as the interventions bring"):
        epiloom.compare(spillover, {"model.transitions.1.rate": "beta * I / N + k"})
