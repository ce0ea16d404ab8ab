"""Both methods among places and ages: against the equations, conservation, and draws that depend on nothing else."""

import functools

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy import stats
from stochastic.laws import fits

import epiloom
from epiloom.simulation import load, simulate

BOTH = pytest.mark.parametrize("method", ["exact", "binomial"])
ROUTES = [[0, 400, 100], [150, 0, 0], [0, 300, 0]]
LINKS = {"travel": "0.05 * trips", "flows": {"routes": ROUTES, "scale": "trips"}}
LINKS["commuting"] = {"routes": (8 * np.array(ROUTES)).tolist(), "scale": "trips"}


def regions(link, scale=1, **more):
    people = scale * np.array([[6000, 3000], [2000, 2000], [4000, 0]])
    contacts = {"home": [[3, 1], [2, 1]], "school": [[4, 0], [0, 0]]}
    world = {"kind": "regions", "names": list("ABC"), "ages": [0, 50], "population": people.tolist()}
    return world | {"contacts": contacts, link: LINKS[link]} | more


def busy(link, method, days=40, local=None, **run):
    """A model with a little of everything."""
    transitions = [
        {"from": "S", "to": "E", "rate": "beta * I / N + 0.02 * total(I) / total(N)", "name": "infection"},
        {"from": "E", "to": "I", "after": "wait"},
        {"from": "I", "to": {"R": "1 - fatal", "D": "fatal"}, "duration": {"dist": "gamma", "mean": 5, "sd": 2}},
        {"from": "R", "to": "S", "rate": "0.02 * (1 + sin(t))"},
        {"to": "S", "rate": "0.002 * N", "name": "born"},
        {"from": "S", "rate": 0.002, "name": "gone"},
    ]
    rules = [
        {"name": "closed", "scope": "local", "set": {"school": 0}, "scale": {"trips": 0.5}, **(local or {"start": 15})},
        {"name": "doses", "start": 5, "move": {"from": ["S", "E"], "to": "R", "people": 20, "ages": [50], "at": "A"}},
    ]
    parameters = {"beta": 0.6, "school": 1, "trips": 1, "fatal": [0.01, 0.2], "wait": 2}
    initial, settings = {"I": {"people": 400, "at": "A"}}, {"method": method, **run}
    return scenario(
        "SEIRD", transitions, regions(link), days, initial, parameters, ["D"], settings, interventions=rules
    )


@functools.cache
def solved(link):
    return epiloom.run(busy(link, "ode")).isel(replicate=0)


@BOTH
@pytest.mark.parametrize("link", LINKS)
def test_the_mean_nears_the_equations_and_nobody_is_lost(method, link):
    result = epiloom.run(busy(link, method, replicates=48, seed=1))
    equations = solved(link)
    for column in ("S_by_place", "I_by_place", "R_by_age", "D_by_age"):
        gap = np.abs(result[column].mean("replicate") - equations[column]).max("day")
        assert (gap < 0.08 * equations[column].max("day")).all(), column
    counts = result[list("SEIRD")].to_array()
    assert (counts.sum("variable") == 17000 + (result.born - result.gone).cumsum("day")).all()
    assert all((result[f"{state}_by_place"] >= 0).all() for state in "SEIRD")
    assert (result.D_by_place.diff("day") >= 0).all()


@BOTH
@pytest.mark.parametrize("link", LINKS)
def test_a_run_depends_on_its_seed_and_replicate_alone(method, link):
    what = busy(link, method, 16, {"when": "I / N > 0.05", "lasts": 3}, seed=4)
    given = {"beta": np.array([0.6, 0.3, 1.1, 0.6]), "wait": np.array([2, 3, 2, 2])}
    together = simulate(load(what), given, np.array([0, 1, 2, 3]), threads=2).by_place
    assert (together["I"][0] != together["I"][3]).any()
    for run in (1, 3):
        alone = simulate(load(what, {"run.every": 4}), {k: v[run] for k, v in given.items()}, run, threads=1).by_place
        assert (alone["I"][0] == together["I"][run, ::4]).all()
        assert alone["infection"].sum() == together["infection"][run].sum()


@BOTH
def test_runs_side_by_side_do_not_feel_each_other(method):
    rules = [
        {"name": "lockdown", "when": "I / N > 0.05", "lasts": 7, "scale": {"beta": 0.2, "gamma": 3}},
        {"name": "doses", "when": "I > 20", "move": {"from": "S", "to": "R", "people": 2.5}},
    ]
    settings = {"method": method, "seed": 2, "replicates": 150}
    what = load(sir(0.5, 0.1, 3, {"kind": "mixed", "population": 1000}, 50, run=settings, interventions=rules))
    together = simulate(what, threads=2)
    some = simulate(what, replicates=np.array([149, 7, 70]), threads=1)
    assert (some.columns["I"] == together.columns["I"][[149, 7, 70]]).all()


@BOTH
@pytest.mark.parametrize("recovery", [{"rate": "gamma"}, {"duration": {"mean": "1 / gamma", "sd": 3}}])
def test_scenarios_share_their_past(method, recovery):
    what = sir(0.4, 0.1, 10, {"kind": "mixed", "population": 5000}, 40, run={"method": method, "seed": 3})
    what["model"]["transitions"][1] = {"from": "I", "to": "R", **recovery}
    plain = epiloom.run(what).I[0].values
    rules = [{"name": "isolation", "start": 20, "scale": {"gamma": 3}}]
    other = epiloom.run(what | {"interventions": rules}, {"run.days": 30}).I[0].values
    assert (other[:21] == plain[:21]).all()
    assert other[30] < plain[30] / 2


@BOTH
@pytest.mark.parametrize(
    "world",
    [
        {"kind": "regions", "names": ["A"], "population": [3000], "travel": 0.1},
        {"kind": "mixed", "ages": [0], "population": [3000], "contacts": [[7]]},
    ],
)
def test_one_region_or_one_age_group_is_mixed(method, world):
    settings = {"method": method, "seed": 5, "replicates": 3}
    mixed = epiloom.run(sir(0.4, 0.1, 10, {"kind": "mixed", "population": 3000}, 60, run=settings))
    assert (epiloom.run(sir(0.4, 0.1, 10, world, 60, run=settings)).I == mixed.I).all()


def marked(method, people, replicates=1000, days=1, **link):
    """Those of the first region are marked, to see where they go."""
    world = {"kind": "regions", "names": list("ABC"), "population": people, **link}
    settings = {"method": method, "seed": 1, "replicates": replicates}
    return scenario("SM", [], world, days, {"M": {"people": people[0], "at": "A"}}, {"trips": 1}, run=settings)


@BOTH
@pytest.mark.parametrize("travel", [0.0005, 0.2])
def test_as_many_come_back_as_go(method, travel):
    result = epiloom.run(marked(method, [1000, 600, 400], travel=travel))
    assert (result.S_by_place + result.M_by_place == [1000, 600, 400]).all()
    gone = result.M_by_place[:, 1, 1:]
    expected = travel * 1000 * np.array([600, 400]) / 2000
    assert (np.abs(gone.mean("replicate") - expected) < 4 * np.sqrt(expected / 1000)).all()


@BOTH
def test_the_lower_travel_holds(method):
    rule = {"name": "shut", "scope": "local", "when": "N < 500", "set": {"trips": 0.1}}
    result = epiloom.run(marked(method, [1000, 600, 400], travel="0.1 * trips") | {"interventions": [rule]})
    assert result.M_by_place[:, 1, 1:].mean("replicate").values == pytest.approx([30, 2], rel=0.08)


@BOTH
def test_flows_are_rounded_at_random_and_stop_when_nobody_is_left(method):
    result = epiloom.run(marked(method, [10, 50, 50], days=5, flows=[[0, 4, 0.25], [0, 0, 1.5], [0, 1.5, 0]]))
    sizes = result.S_by_place + result.M_by_place
    assert fits(sizes[:, 1, 2] - 50, stats.binom(1, 0.25))
    assert (sizes[:, 1, 1] == 54).all()
    assert (sizes[:, -1, 0] == 0).all()
    assert (sizes.sum("place") == 110).all()


@BOTH
def test_a_move_takes_people_at_random_among_those_aimed_at(method):
    move = {"from": "S", "to": "V", "people": 3000, "ages": [0], "at": ["A", "B"]}
    settings, parameters = {"method": method, "seed": 1, "replicates": 1500}, {"trips": 0}
    what = scenario("SV", [], regions("travel"), 3, {}, parameters, run=settings)
    result = epiloom.run(what | {"interventions": [{"name": "doses", "move": move}]})
    assert (result.V == [0, 3000, 6000, 8000]).all()
    assert not result.V_by_age[:, :, 1].any()
    assert fits(result.V_by_place[:, 1, 1], stats.hypergeom(8000, 2000, 3000))
    assert not fits(result.V_by_place[:, 1, 1], stats.binom(3000, 0.25))
