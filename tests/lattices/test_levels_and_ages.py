"""Strata, ages, plain counts, flows and parameters that vary, in the four worlds of individuals."""

import math

import numpy as np
import pytest
from lattices.grid_cases import at, cells_of, cities, engine_of, lattice, model, move
from scenarios import refusal

import epiloom
from epiloom.engines.base import Batch
from epiloom.engines.driver import Driver, drive
from epiloom.engines.individual import rejection_bounds, stepping, tables
from epiloom.engines.individual.space import EMPTY
from epiloom.io.states import SavedState
from epiloom.simulation import load

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")

# Each has 2,500 people.
WORLDS = {
    "lattice": lattice(50, 50, swap=0.3),
    "cities": cities(30, 40, shuffle=0.2, travel=0.1),
    "agents": {"kind": "agents", "population": 2500, "size": 30},
    "network": {"kind": "network", "population": 2500, "degree": 6},
}
everywhere = pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)
AGES = {"ages": [0, 20, 65], "pyramid": [0.2, 0.5, 0.3]}
RISK = {"risk": {"levels": ["low", "high"], "shares": [0.8, 0.2]}}
DOSE = {"dose": {"levels": ["none", "one"]}}


def stratified(strata, *given, **more):
    what = model(*given, **more)
    what["model"]["strata"] = strata
    return what


def batch_of(scenario, runs):
    return Batch(np.arange(runs), scenario.values(), 1)


def counted(what, runs=1):
    """A function that gives a name's counts, over (run, day, place, age group)."""
    scenario = load(what)
    counts = drive(scenario, batch_of(scenario, runs)).counts
    return lambda key: counts[scenario.model.members(key)].sum(axis=0)


def two_strains(world, ages=AGES, days=12, **more):
    """Five states, three doses and two strains, with every way to count and to change level."""
    strata = {
        "dose": {"levels": ["none", "one", "two"], "shares": [0.6, 0.4, 0]},
        "strain": {"levels": ["wild", "alpha"], "states": ["E", "I", "R", "D"]},
    }
    transitions = [
        {"from": "S", "to": "E", "rate": "beta * shield * frail * I[strain] / N", "name": "infection"},
        {"from": "E", "to": "I", "after": 2},
        {"from": "I", "to": {"R": "1 - frail / 4", "D": "frail / 4"}, "duration": {"mean": 4, "sd": 1}, "name": "end"},
        {"from": "*[one]", "to": "*[two]", "rate": 0.1, "name": "booster"},
        {"from": "R", "to": "S", "rate": "0.1 * own(I) / own(N) + 0.1 * here(I) / total(N)"},
    ]
    parameters = {
        "beta": {"wild": 0.8, "alpha": {"days": [0, 3, 6], "values": [1, 0.2, 1]}},
        "shield": {"none": 1, "one": 0.5, "two": 0.1},
        "frail": np.linspace(0.5, 2, len(ages["ages"])).tolist(),
    }
    campaign = [{"move": {"from": "*[none]", "to": "*[one]", "people": 20, "ages": "20+"}}]
    given = ("SEIRD", transitions, world | ages, days, {"I[wild]": 100, "I[alpha]": 50}, parameters)
    return stratified(strata, *given, dead=["D"], interventions=campaign, step=0.5, **more)


@everywhere
def test_ages_and_levels_are_dealt_at_random_in_exact_proportions(world):
    engine = engine_of(stratified(RISK, "SI", [], world | AGES, 1), runs=2)
    people, sizes = engine.people, np.array(engine.scenario.world.headcounts)
    expected = np.multiply.outer([0.8, 0.2], np.outer(sizes, AGES["pyramid"]))
    np.testing.assert_allclose(engine.counts()[:2, 1], expected)
    before = people.by_age.copy()
    people.recount()
    np.testing.assert_array_equal(people.by_age, before)
    state, ages = (plane[people.state < EMPTY].reshape(2, -1) for plane in (people.state, people.ages))
    assert state[0, :1250].mean() == pytest.approx(0.2, abs=0.03) and ages[0, :1250].mean() == pytest.approx(1.1, 0.06)
    assert (ages[0] != ages[1]).mean() > 0.5
    np.testing.assert_array_equal(engine_of(model("SI", [], world | AGES, 1), runs=2).people.ages, people.ages)


@everywhere
@pytest.mark.parametrize("aimed", [False, True])
def test_seedings_take_from_their_levels_and_ages_and_divide_by_shares(world, aimed):
    strata = RISK | {"strain": {"levels": ["wild", "alpha"], "shares": [0.75, 0.25], "states": ["I"]}}
    where = {"at": {"city": "B", "cell": "centre"} if world["kind"] == "cities" else "centre"} if aimed else {}
    seeds = {"R[high]": {"people": 30, "ages": [65]} | where, "I": {"people": 200, "ages": "0-64"} | where}
    count = counted(stratified(strata, "SIR", [], world | AGES, 0, seeds), runs=20)
    assert (count("R[high]").sum(axis=(1, 2)) == [0, 0, 30]).all() and not count("R[low]").any()
    assert (count("I").sum(axis=(1, 2, 3)) == 200).all() and not count("I")[..., 2].any()
    assert (count("N[high]").sum(axis=(1, 2)) == [100, 250, 150]).all()
    assert count("I[high]").sum() / 4000 == pytest.approx(0.2, abs=0.03)
    assert count("I[alpha]").sum() / 4000 == pytest.approx(0.25, abs=0.03)


def test_a_share_is_of_the_levels_and_ages_aimed_at():
    seeds = {"I[high]": {"people": "50%", "ages": [20], "at": "B"}}
    count = counted(stratified(RISK, "SI", [], WORLDS["cities"] | AGES, 0, seeds))
    assert count("I")[0, 0].tolist() == [[0, 0, 0], [0, 80, 0]]
    seeds = {"I[high]": {"people": 161, "ages": [20], "at": "B"}}
    assert "only 160 to take" in refusal(stratified(RISK, "SI", [], WORLDS["cities"] | AGES, 0, seeds))


def test_the_nearest_are_taken_whatever_their_level_and_walkers_start_on_the_point():
    result = epiloom.run(stratified(RISK, "SI", [], lattice(9, 9), 1, {"I": at("centre", 9)}, frames=1))
    assert (result.world_cells[0, 3:6, 3:6] == 1).all() and result.world_cells.sum() == 9
    for scope in ("global", "local"):
        ring = [{"end": 1, "scope": scope, "move": {"from": "S", "to": "V"} | at({"city": "B", "cell": "centre"}, 21)}]
        cells = epiloom.run(stratified(RISK, "SV", [], cities(9, 9), 1, interventions=ring, frames=1)).world_cells[0]
        assert ((cells[1] == 1) == (np.hypot(*np.ogrid[-4:5, -4:5]) < 2.5)).all() and not cells[0].any()
    result = epiloom.run(stratified(RISK, "SI", [], WORLDS["agents"], 0, {"I[high]": at([3, 4], 9)}, frames=1))
    on_it = (result.world_x[0] == 3) & (result.world_y[0] == 4)
    assert on_it.sum() == 9 and (result.world_states[0] == on_it).all()


@everywhere
def test_levels_that_change_nothing_give_the_plain_epidemic_and_its_pictures(world):
    def run(strata, ages):
        transitions = [{"from": "S", "to": "I", "chance": "0.5 * I / N"}, {"from": "I", "to": "R", "after": 3}]
        still = {key: value for key, value in world.items() if key != "shuffle"}
        return stratified(strata, "SIR", transitions, still | ages, 10)

    engines = [engine_of(run({}, {})), engine_of(run(RISK, AGES))]
    for engine, infect in zip(engines, (1, 2), strict=True):
        engine.people.state[0, np.flatnonzero(engine.people.state[0] < EMPTY)[::50]] += infect
        engine.people.recount()
        engine._review()
        engine.advance(np.array([10.0]), engine.batch.values, np.zeros_like(engine.counts())[:, :, None])
    assert engines[1].people.channels == ("I", "N") and engines[0].counts()[2].sum() > 100
    for name, picture in engines[0].frame().items():
        np.testing.assert_array_equal(engines[1].frame()[name], picture)


@pytest.mark.parametrize("world", [*WORLDS.values(), cities(20, 25, corner=0.5, travel=0.2)], ids=[*WORLDS, "corner"])
def test_tables_by_age_give_what_each_person_would_alone(world, monkeypatch):
    scenario = load(two_strains(world, days=8))
    monkeypatch.setattr(tables, "_WORTH_BOUNDING", 0)
    driver = Driver(scenario, batch_of(scenario, 2))
    driver.advance(8)
    people, before = driver.engine.people, driver.engine.counts().copy()
    people.recount()
    np.testing.assert_array_equal(driver.engine.counts(), before)

    def rule_out_nobody(bound, *_):
        bound[:, 0, [rejection_bounds.FLOOR, rejection_bounds.CAP]] = rejection_bounds.CERTAIN

    monkeypatch.setattr(tables, "in_draws", lambda sums: np.full(sums.shape, tables.ASK))
    monkeypatch.setattr(tables, "MOST_ROWS", 1)
    monkeypatch.setattr(rejection_bounds, "fit", rule_out_nobody)
    np.testing.assert_array_equal(drive(scenario, batch_of(scenario, 2)).counts, driver.counts)


@everywhere
def test_sixteen_ages_three_doses_and_two_strains_are_answered_by_tables(world, monkeypatch):
    asked = []
    monkeypatch.setattr(stepping.Stepper, "_answer", lambda self, cells, *_: asked.append(len(cells)))
    what = two_strains(world, {"ages": list(range(0, 80, 5)), "pyramid": [1] * 16}, days=6)
    what["parameters"]["beta"]["alpha"] = 1
    what["run"]["days"] = 300
    scenario = load(what)
    driver = Driver(scenario, batch_of(scenario, 1))
    driver.advance(6)
    assert sum(asked) < 10 and driver.counts[scenario.model.members("infection")].sum() > 200


@everywhere
def test_a_run_with_ages_goes_on_from_a_snapshot(world):
    scenario = load(two_strains(world, days=6))
    driver = Driver(scenario, batch_of(scenario, 1))
    driver.advance(3)
    other = Driver(scenario, batch_of(scenario, 1), SavedState(driver.snapshot()))
    for each in (driver, other):
        each.advance(6)
    np.testing.assert_array_equal(other.counts, driver.counts)


@pytest.mark.parametrize("change", [{"chance": 0.2}, {"after": 7}, {"duration": {"mean": 6, "sd": 2}}, None], ids=str)
def test_a_dose_neither_lengthens_nor_shortens_an_illness(change):
    doses = [{"from": "I[none]", "to": "I[one]", "name": "dosing"} | change] if change else []
    transitions = [*doses, {"from": "I", "to": "R", "after": 7, "name": "healing"}]
    moves = [{"from": "I[none]", "to": "I[one]", "people": 100} | where for where in ({}, {"at": "centre"})]
    rules = [{"start": 3, "end": 4, "move": moves}]
    count = counted(stratified(DOSE, "IR", transitions, lattice(100, 100), 9, interventions=rules, step=1))
    assert count("healing").ravel().tolist() == [0] * 7 + [10_000, 0, 0]
    dosed = count("R[one]")[0, -1].item()
    assert dosed == 200 + (count("dosing").sum() if change else 0) == count("healing[one]").sum()
    if change == {"chance": 0.2}:
        assert dosed == pytest.approx(10_000 * (1 - 0.8**7) + 200 * 0.8**4, abs=130)


def test_a_change_of_level_leaves_a_distribution_of_stays_as_it_is():
    transitions = [
        {"from": "I", "to": "R", "duration": {"mean": 4, "sd": 2}},
        {"from": "I[none]", "to": "I[one]", "rate": 1},
        {"from": "I[one]", "to": "I[none]", "rate": 1},
    ]
    left = counted(stratified(DOSE, "IR", transitions, lattice(200, 200), 4, step=1))("I")[0, -1].item()
    assert left / 40_000 == pytest.approx(math.exp(-4) * (1 + 4 + 8 + 32 / 3), abs=0.008)


@pytest.mark.parametrize("stay", [5, 70_000])
@pytest.mark.parametrize("options", [{"swap": 1, "wrap": True}, {"shuffle": 0.6}, {"travel": 1}])
def test_people_take_their_age_with_them(options, stay):
    world = cities(20, 63, 7, empty=0.2, **options) | AGES
    engine = engine_of(model("SI", [{"from": "I", "to": "S", "after": stay}], world, 10**5, {"I": "30%"}))
    people = engine.people
    people.staying[1:] = np.random.default_rng(1).integers(0, 256, people.staying[1:].shape)
    before = people.cells.copy()
    move(engine)
    old, new = (sorted(cells[:, cells[0] < EMPTY].T.tolist()) for cells in (before, people.cells))
    assert old == new and (cells_of(engine, 1)[-1] != engine.space.view(before, 1)[-1]).sum() > 100
    counts = engine.counts().copy()
    people.recount()
    np.testing.assert_array_equal(engine.counts(), counts)


def test_here_own_and_total_count_the_city_the_age_group_and_the_world():
    seeds = {"I": [{"people": 90, "at": "A", "ages": [0]}, {"people": 400, "at": "B", "ages": [20]}]}
    expected = {
        "here(I) / here(N)": [[0.1] * 3, [0.25] * 3],
        "own(I) / own(N)": [[0.5, 0, 0], [0, 0.5, 0]],
        "total(I) / total(N)": [[0.196] * 3] * 2,
        "age / 100": [[0.1, 0.425, 0.825]] * 2,
    }
    for chance, shares in expected.items():
        transitions = [{"from": "S", "to": "R", "chance": chance, "name": "going"}]
        count = counted(model("SIR", transitions, cities(30, 40) | AGES, 1, seeds), runs=40)
        np.testing.assert_allclose(count("going")[:, 1].sum(axis=0) / count("S")[:, 0].sum(axis=0), shares, atol=0.025)


@pytest.mark.parametrize(
    ("flow", "by_city"), [(300, [[21.6, 54, 32.4], [38.4, 96, 57.6]]), ("doses", [[10, 20, 0]] * 2)]
)
@pytest.mark.parametrize("step", [1, None])
def test_a_flow_is_met_in_full_until_nobody_is_left(flow, by_city, step):
    parameters = {"doses": "each * by_age", "by_age": [10, 20, 0], "each": {"A": 1, "B": 1}}
    what = model("SV", [{"from": "S", "to": "V", "flow": flow}], cities(30, 40) | AGES, 10, {}, parameters, step=step)
    assert engine_of(what).schedule.steps.item() <= 10
    vaccinated = counted(what, runs=30)("V").mean(axis=0)
    np.testing.assert_allclose(vaccinated[5] / 5, by_city, rtol=0.07)
    assert flow != 300 or vaccinated[-1].sum() == 2500


def test_newcomers_follow_the_pyramid_or_their_own_group():
    def born(rate, initial=None):
        transitions = [{"to": "B", "rate": rate, "name": "birth"}]
        count = counted(model("SIB", transitions, lattice(100, 100, empty=0.5) | AGES, 2, initial, step=1), runs=10)
        np.testing.assert_array_equal(count("birth").sum(axis=1), count("B")[:, -1])
        return count("B")[:, -1, 0].mean(axis=0) / 2

    np.testing.assert_allclose(born(1000), [200, 500, 300], rtol=0.06)
    np.testing.assert_allclose(born("own(I)", {"I": {"people": 400, "ages": [65]}}), [0, 0, 400], rtol=0.06)


@everywhere
def test_a_move_takes_a_share_of_its_ages(world):
    rules = [{"end": 1, "move": {"from": "S", "to": "V", "people": "10%", "ages": "20+"}}]
    count = counted(stratified(RISK, "SV", [], world | AGES, 1, interventions=rules))
    assert count("V")[0, 1].sum() == 200 and not count("V")[..., 0].any() and count("V[high]").any()


def test_parameters_and_options_may_differ_by_city():
    parameters = {"k": {"A": 0, "B": 1, "C": 0}, "open": {"A": 1, "B": 1, "C": 0}}
    world = cities(10, 10, 10, travel="0.3 * open", corner="open")
    gone = counted(model("SR", [{"from": "S", "to": "R", "chance": "k"}], world, 1, {}, parameters))("R")
    assert gone[0, 1].ravel().tolist() == [10, 90, 0]


@everywhere
def test_an_epidemic_that_waits_for_a_series_is_not_given_up(world):
    transitions = [{"from": "S", "to": "I", "chance": "p * (I > 0)"}, {"from": "I", "to": "R", "after": "stay"}]
    parameters = {"p": {"days": [0, 5], "values": [0, 1]}, "stay": {"days": [0, 2, 280], "values": [3, 300, 270]}}
    still = {key: value for key, value in world.items() if key not in ("swap", "shuffle", "travel")}
    count = counted(model("SIR", transitions, still, 281, {"I": 20}, parameters))
    assert count("I")[0, 5].sum() == 20 < count("I")[0, 6].sum()
    assert count("R")[0, 280].sum() == 0 < count("R")[0, 281].sum()


@everywhere
def test_what_individuals_cannot_honour_is_refused_by_name(world):
    plain = model("SI", [], world | AGES, 1)
    assert "contacts cannot be honoured" in refusal(plain, {"world.contacts": np.eye(3).tolist()})
    assert "ageing cannot be honoured" in refusal(plain, {"world.ageing": True})
    assert "257 groups, above the limit of 256" in refusal(plain, {"world.ages": list(range(257)), "world.pyramid": 1})
    assert "species cannot be honoured" in refusal(plain, {"model.species": {"water": ["I"]}})
    many = {"model.strata": {"many": {"levels": [f"n{level}" for level in range(128)]}}}
    assert "256 states with their levels multiplied out, above the limit of 254" in refusal(plain, many)
