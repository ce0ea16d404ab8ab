"""Each part of the scenario language, person by person."""

import numpy as np
import pytest
from lattices.grid_cases import CONTAGION, at, cities, lattice, model, outbreak
from scenarios import refusal
from scipy import ndimage

import epiloom
from epiloom.engines.individual import grids, stepping
from epiloom.simulation import load, simulate


@pytest.mark.parametrize(("stay", "step"), [(7, 1), (7, 0.1), (254, 1), (255, 1), (300, 1), (3, 1 / 256)])
def test_a_fixed_stay_shows_in_that_many_rows(stay, step):
    transitions = [{"from": "A", "to": "B", "after": stay}, {"from": "B", "to": "C", "after": stay, "name": "done"}]
    result = epiloom.run(model("ABC", transitions, lattice(3, 3), 2 * stay + 2, step=step))
    assert result.B[0].values.tolist() == [0] * stay + [9] * stay + [0] * 3
    assert result.done[0].values.tolist() == [0] * 2 * stay + [9, 0, 0]


def test_a_long_stay_is_not_forgotten():
    transitions = [{"from": "A", "to": "B", "after": 5, "chance": "t == 600"}]
    assert epiloom.run(model("AB", transitions, lattice(9), 602)).B[0, -3:].values.tolist() == [0, 9, 9]


def test_an_intervention_may_lengthen_or_shorten_a_stay():
    transitions = [{"from": "A", "to": "B", "after": "stay"}]
    for changed, leaves in ((400, 400), (2, 6)):
        policy = [{"start": 5, "set": {"stay": changed}}]
        result = epiloom.run(model("AB", transitions, lattice(9), 500, None, {"stay": 10}, interventions=policy))
        assert result.B[0].values.argmax() == leaves


def test_rows_and_interventions_may_fall_within_a_day():
    transitions = [{"from": "A", "to": "B", "rate": "k"}]
    policy = [{"start": 1.3, "set": {"k": 0}}]
    result = epiloom.run(
        model("AB", transitions, lattice(500, 500), 2.1, None, {"k": 1}, interventions=policy, step=1, every=0.25)
    )
    np.testing.assert_allclose(result.A[0] / 250_000, np.exp(-np.minimum(result.day, 1.3)), atol=0.004)


def test_a_vaccine_wears_off_where_nobody_is_ill():
    transitions = [CONTAGION, {"from": "V", "to": "S", "after": 5}]
    doses = [{"start": 3, "end": 8, "move": {"from": ["S", "I"], "to": "V", "people": "(t - 3) ** 2"}}]
    result = epiloom.run(model("SIV", transitions, cities(9, 9), 14, None, {"p": 0.1}, interventions=doses))
    assert result.V[0].values.tolist() == [0, 0, 0, 0, 0, 1, 5, 14, 30, 29, 25, 16, 0, 0, 0]


def moved(move, world=None, scope="global", **more):
    policy = [{"end": 1, "scope": scope, "move": {"from": "S", "to": "V", **move}}]
    return epiloom.run(model("SV", [], world or cities(10, 20), 1, interventions=policy, **more))


def test_moves_take_their_number_from_where_they_are_aimed():
    for move, scope, expected in (
        ({"people": 1e9}, "global", [100, 400]),
        ({"people": 150, "at": "A"}, "global", [100, 0]),
        ({"people": "S / 10"}, "local", [10, 40]),
        ({"people": "S / 10", "at": "B"}, "local", [0, 40]),
    ):
        assert moved(move, scope=scope).V_by_place[0, 1].values.tolist() == expected


@pytest.mark.parametrize("people", [0.3, 20, 300])
def test_a_move_takes_everyone_with_the_same_chance(people):
    taken = moved({"people": people}, replicates=2000).V_by_place[:, 1].mean("replicate")
    np.testing.assert_allclose(taken, [people / 5, 4 * people / 5], atol=0.04 * people**0.5)


def test_a_move_aimed_at_a_cell_takes_the_nearest():
    cells = moved({"people": 5, "at": [0, 0]}, lattice(9, 9, wrap=True), frames=1).world_cells[0]
    assert np.argwhere(cells.values).tolist() == [[0, 0], [0, 1], [0, 8], [1, 0], [8, 0]]


def test_seeding_by_place_and_empty_cells():
    seeds = {"I": [at("A", "50%"), at({"city": "B", "cell": "centre"}, 3)], "R": 10}
    result = epiloom.run(model("SIR", [], cities(10, 15, empty=0.07), 1, seeds, frames=1))
    assert result.I_by_place[0, 0].values.tolist() == [47, 3]
    assert result.world_sides.values.tolist() == [10, 15]
    assert (result.world_cells[0] == 254).sum(["world_row", "world_column"]).values.tolist() == [7, 16]
    assert (result.world_cells[0, 0] == 255).sum() == 125
    assert (result.world_cells[0, 1, 6:9, 6:9] == 1).sum() == 3
    assert result.R[0, 0] == 10


def test_a_large_world_is_drawn_at_screen_size():
    cells = epiloom.run(outbreak(lattice(700, 1500), 2, frames=2)).world_cells
    assert (cells.shape, cells.attrs["stride"], cells.dtype) == ((2, 234, 500), 3, np.uint8)


def test_people_leave_and_arrive():
    transitions = [{"to": "A", "rate": 300, "name": "born"}, {"from": "A", "rate": 0.1, "name": "gone"}]
    result = epiloom.run(model("A", transitions, cities(50, 100, empty=0.5), 80, step=0.25, frames=1))
    np.testing.assert_array_equal(result.A.diff("day"), (result.born - result.gone)[:, 1:])
    np.testing.assert_allclose(result.A_by_place[0, 50:].mean("day"), [600, 2400], rtol=0.06)
    assert (result.world_cells == 0).sum() == result.A[0, -1]


def test_births_in_proportion_read_their_own_city():
    result = epiloom.run(model("AB", [{"to": "B", "rate": "0.1 * A"}], cities(100, 200, empty=0.5), 2))
    np.testing.assert_allclose(result.B_by_place[0, -1], [1000, 4000], rtol=0.1)


def test_arrivals_wait_for_a_vacancy_and_are_refused_if_none_can_come():
    transitions = [{"to": "A", "rate": 5, "name": "come"}]
    assert "outside → A cannot be honoured" in refusal(model("A", transitions, lattice(10, 10), 50))
    with pytest.warns(epiloom.InputWarning, match="still waiting"):
        assert epiloom.run(model("A", transitions, lattice(10, 10, empty=0.2), 50))["come"].sum() == 20
    # Two kinds of people queue for ten days. When everyone leaves at once, they share the room fairly.
    transitions = [
        {"to": "B", "rate": "90 * (t < 10)"},
        {"to": "C", "rate": "30 * (t < 10)"},
        {"from": "A", "after": 12},
    ]
    with pytest.warns(epiloom.InputWarning, match="still waiting"):
        result = epiloom.run(model("ABC", transitions, lattice(20, 20), 13))
    assert (result.B + result.C).values[0, [11, 12]].tolist() == [0, 400]
    assert result.C[0, -1] == pytest.approx(100, abs=30)


def test_a_chance_above_one_is_refused_on_the_day_that_somebody_meets_it():
    transitions = [{"from": "S", "to": "I", "chance": "0.6 * I"}]
    assert epiloom.run(model("SI", transitions, lattice(50), 200, {"I": at([0])})).I[0, -1] == 50
    message = refusal(model("SI", transitions, lattice(3), 9, {"I": [at([0]), at([2])]}))
    assert 'out of "S" add up to 1.2' in message
    assert "on day 0, with I = 2" in message
    transitions = [{"from": "Ill", "to": "R", "chance": "where(days > 4, 1.5, 0)"}]
    assert '"Ill" add up to 1.5, which is above 1 on day 4' in refusal(model(["Ill", "R"], transitions, lattice(9), 9))


def test_the_day_of_extinction():
    what = outbreak(lattice(30, 30), 60, 0.06, 4, 3, replicates=30)
    result = epiloom.run(what)
    expected = np.where(result.I[:, -1] == 0, (result.I > 0).sum("day"), np.nan)
    assert 0 < np.isnan(expected).sum() < 30
    np.testing.assert_array_equal(result.extinction_day, expected)
    np.testing.assert_array_equal(epiloom.run(what, {"run.every": 20}).extinction_day, expected)


def test_an_import_wakes_a_world_in_which_the_disease_had_died_out():
    policy = [{"start": 50, "lasts": 1, "move": {"from": "S", "to": "I", "people": 2}}]
    result = epiloom.run(outbreak(lattice(9, 9), 99, 0, 4, 1, interventions=policy))
    assert (result.R[0, -1], result.extinction_day[0]) == (3, 54)


def test_nothing_is_worked_out_once_nothing_can_change(monkeypatch):
    calls = []
    for module, name in ((stepping, "update"), (grids, "swap")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, real=real: (calls.append(1), real(*args))[1])
    lockdown = [{"when": "I > 20", "scale": {"p": 0.5}}]
    result = epiloom.run(outbreak(lattice(20, 20, swap=0.5), 2000, 0.3, interventions=lockdown))
    assert len(calls) == 2 * result.extinction_day[0] < 200
    assert result.R[0, -1] > 300


def test_an_infection_that_is_walled_in_costs_nothing_either(monkeypatch):
    calls, real = [], stepping.update
    monkeypatch.setattr(stepping, "update", lambda *args: (calls.append(1), real(*args))[1])
    what = model("SI", [CONTAGION], lattice(30, 30, empty=0.5, neighbours=4), 2000, {"I": 5}, {"p": 0.2}, frames=1)
    result = epiloom.run(what)
    assert len(calls) == np.flatnonzero(result.infection[0])[-1] + 1
    cells = result.world_cells[0].values
    clusters = ndimage.label(cells < 2)[0]
    np.testing.assert_array_equal(cells == 1, np.isin(clusters, clusters[cells == 1]))
    assert result.S[0, -1] > 0


BUSY = {"swap": 0.5, "swap_rounds": 3, "shuffle": 0.05, "empty": 0.1, "corner": 0.5}


@pytest.mark.parametrize(
    ("world", "replicates"),
    [
        (lattice(900, 700, **BUSY), 1),
        (cities(500, 90, 400, travel=0.05, wrap=True, **BUSY), 2),
        (lattice(40, 40, **BUSY), 200),
    ],
)
def test_threads_change_nothing(world, replicates):
    what = outbreak(world, 8, replicates=replicates, frames=2)
    one = epiloom.run(what, threads=1)
    assert one.identical(epiloom.run(what, threads=2))
    assert one.identical(epiloom.run(what, threads=5))


def test_two_scenarios_that_differ_from_day_50_are_identical_before_it():
    transitions = [{"from": "S", "to": "I", "rate": "beta * I / N"}, {"from": "I", "to": "S", "after": "stay"}]
    world, values = cities(30, 40, travel=0.02, **BUSY), {"beta": 0.5, "stay": 4}
    policy = [{"start": 50, "scale": {"beta": 0.1, "stay": 100}, "move": {"from": "S", "to": "V", "people": 9}}]
    plain, other = (
        epiloom.run(model("SIV", transitions, world, 60, {"I": 40}, values, interventions=p)) for p in (None, policy)
    )
    assert plain.I_by_place[:, :51].equals(other.I_by_place[:, :51])
    assert plain.I[0, -1] != other.I[0, -1]


def test_a_run_does_not_depend_on_the_others_in_its_batch():
    transitions = [
        {"from": "S", "to": "I", "rate": "beta * (I / N + total(I) / total(N))"},
        {"from": "I", "to": "R", "rate": "gamma"},
    ]
    policy = [{"when": "I / N > 0.1", "scope": "local", "scale": {"beta": 0.5, "bus": 0.1}}]
    values = {"beta": 0.4, "gamma": 0.1, "bus": 0.5}
    what = load(
        model(
            "SIR", transitions, cities(12, 20, travel=0.05, shuffle="bus"), 15, {"I": 9}, values, interventions=policy
        )
    )
    given = {"gamma": np.array([0.02, 0.1, 0.1, 0.9]), "bus": np.array([0, 1, 0.5, 0.2])}
    together = simulate(what, given, np.arange(4)).by_place["I"]
    for run in range(4):
        alone = simulate(what, {key: value[run] for key, value in given.items()}, run)
        np.testing.assert_array_equal(alone.by_place["I"][0], together[run])


@pytest.mark.parametrize(
    ("world", "changes", "words"),
    [
        (lattice(5, 5, 5), {}, "size must be [n]"),
        (lattice(), {}, "size must be [n]"),
        (lattice(0), {}, "size is 0"),
        (lattice(10**6, 10**6), {}, "above the limit"),
        (lattice(9, 9, neighbours=6), {}, "neighbours is 6"),
        (lattice(2, 9, wrap=True), {}, "wrap needs at least 3"),
        (lattice(9, 9, swap=1.5), {}, "swap is 1.5"),
        (lattice(9, 9, swap="I / 8"), {}, 'swap cannot depend on "I"'),
        (lattice(9, 9, travel=0.1), {}, 'no key "travel"'),
        (lattice(9, 9), {"initial.I": 82}, "only 81"),
        (lattice(9, 9), {"initial.I": at([9, 0])}, "the last is [8, 8]"),
        (lattice(9, 9), {"initial.I": at("Paris")}, 'must be "centre" or a cell'),
        (lattice(9, 9), {"initial.I": {"people": 1, "ages": [0]}}, "no age groups"),
        (lattice(9, 9), {"run.step": 2}, "step is 2 days"),
        (lattice(9, 9), {"run.method": "exact"}, "method cannot be honoured"),
        (lattice(9, 9), {"parameters.p": "age / 100"}, '"age"'),
        (cities(), {}, "sides has 0 numbers"),
        (cities(5, 5, names=["A"]), {}, "has 1 names"),
        (cities(5, 5, names=["A", "A"]), {}, '"A" twice'),
        (cities(5, 5, names=["Lyon", "Nice"]), {"initial.I": at("Lion")}, 'Did you mean "Lyon"'),
        (cities(5, 5), {"initial.I": at("centre")}, "must name a city"),
        (cities(5, 9), {"initial.I": at("A", 26)}, "only 25"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(world, changes, words):
    assert words in refusal(outbreak(world, 5), changes)
