"""Swaps, buses and trains: what they keep, and that they favour nobody."""

import numpy as np
import pytest
from lattices.grid_cases import at, cells_of, cities, engine_of, lattice, model, move
from scipy import stats

import epiloom
from epiloom.engines.individual.space import EMPTY, WALL


def positions(world, start, runs=4000, days=1):
    """Where one marked person is, in each run."""
    engine = engine_of(model("SI", [], world, 1, {"I": at(start)}), runs)
    for day in range(days):
        move(engine, day)
    found = np.argwhere(cells_of(engine)[0] == 1)
    assert len(found) == runs
    return found[:, 1:]


@pytest.mark.parametrize(("swap", "rounds"), [(0.75, 10), (1, 1), (0.3, 2.5), (0.003, 100)])
@pytest.mark.parametrize("start", [[20, 20], [21, 20], [21, 21]])
def test_swaps_drift_in_no_direction_and_move_people_as_far_as_promised(swap, rounds, start):
    steps = positions(lattice(42, 42, swap=swap, swap_rounds=rounds), start, 2000) - start
    for moment, expected in ((steps, 0), (steps**2, swap * rounds), (steps.prod(axis=1, keepdims=True), 0)):
        assert (abs(moment.mean(axis=0) - expected) < 4 * stats.sem(moment)).all()


def test_swaps_on_a_line_go_both_ways():
    steps = positions(lattice(200, swap=0.5, swap_rounds=4), [63])[:, 1] - 63
    assert abs(steps.mean()) < 4 * stats.sem(steps)
    assert steps.var() == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("corner", [[0, 0], [0, 61], [9, 0], [9, 61]])
def test_swaps_reach_the_border_and_never_cross_it(corner):
    steps = abs(positions(lattice(10, 62, swap=1), corner) - corner)
    assert steps.max() == 2
    assert steps.any(axis=1).mean() > 0.4


@pytest.mark.parametrize("side", [8, 9])
def test_swaps_cross_the_seam_of_a_wrapped_grid_as_anywhere(side):
    for start in (0, side - 2, side - 1):
        steps = (positions(lattice(side, side, swap=0.8, wrap=True), [start, start]) - start + 4) % side - 4
        assert (abs(steps.mean(axis=0)) < 4 * stats.sem(steps)).all()
        assert (steps**2).mean() == pytest.approx(0.8, rel=0.08)


def test_an_empty_cell_starts_no_swap():
    engine = engine_of(model("SI", [], lattice(21, 21, swap=0.8), 1), 4000)
    cells_of(engine)[0] = EMPTY
    cells_of(engine)[0, :, 10, 10] = 0
    move(engine)
    steps = np.argwhere(cells_of(engine)[0] == 0)[:, 1:] - 10
    assert (steps**2).sum(axis=1).mean() == pytest.approx(0.8, rel=0.08)


@pytest.mark.parametrize("stay", [200, 1000, 70_000])
@pytest.mark.parametrize(
    "options", [{"swap": 1, "swap_rounds": 15}, {"swap": 1, "wrap": True}, {"shuffle": 0.6}, {"travel": 1}]
)
def test_movement_keeps_people_their_stays_the_walls_and_the_dead(options, stay):
    transitions = [{"from": "I", "to": "S", "after": stay}]
    seeds = {"I": "30%", "D": "10%", "E": "10%"}
    engine = engine_of(
        model("SDIE", transitions, cities(20, 63, 7, empty=0.2, **options), 10**5, seeds, dead=["D", "E"]), 2
    )
    cells = engine.people.cells
    cells[1:] = np.random.default_rng(1).integers(0, 256, cells[1:].shape)
    before = cells.copy()
    move(engine)
    for code in (1, 3, WALL):
        np.testing.assert_array_equal(cells[0] == code, before[0] == code)
    for run in range(2):
        assert sorted(cells[:, run, cells[0, run] == 2].T.tolist()) == sorted(
            before[:, run, before[0, run] == 2].T.tolist()
        )
        for place in range(3):
            counted = np.bincount(np.minimum(cells_of(engine, place)[0, run], 4).ravel(), minlength=5)
            np.testing.assert_array_equal(counted, engine.people.counts[run, place])
    assert (cells[0] != before[0]).sum() > 300


def test_swaps_are_the_same_in_bands_and_in_one_piece():
    what = model(
        "SI", [{"from": "I", "to": "S", "after": 5}], lattice(700, 300, swap=0.7, swap_rounds=14), 9, {"I": "40%"}
    )
    engines = [engine_of(what, threads=threads) for threads in (1, 2, 3)]
    for engine in engines:
        move(engine)
        np.testing.assert_array_equal(engine.people.cells, engines[0].people.cells)


def test_a_full_shuffle_puts_a_person_anywhere_alike():
    found = positions(lattice(5, 6, shuffle=1, empty=0.3), "centre")
    assert stats.chisquare(np.bincount(found @ [6, 1], minlength=30)).pvalue > 1e-3


@pytest.mark.parametrize("share", [0.002, 0.3, 0.9])
def test_buses_take_their_share_and_use_the_empty_cells(share):
    engine = engine_of(model("S", [], lattice(1000, 1000, shuffle=share, empty=0.5), 1))
    before = cells_of(engine)[0] == 0
    move(engine)
    # Of those who ride, 1 in 1 + share land on a cell that was empty.
    landed = (cells_of(engine)[0] == 0)[~before].mean()
    assert landed == pytest.approx(share / (1 + share), abs=4 * (share / 500_000) ** 0.5)


def travelled(world, **more):
    seeds = {"B": at("B", "100%"), "C": at("C", "100%")}
    return epiloom.run(model("ABC", [], world, 1, seeds, replicates=400, **more)).isel(day=1)


@pytest.mark.parametrize("travel", [0.0005, 0.2])
def test_trains_carry_their_flows_both_ways_and_round_at_random(travel):
    result = travelled(cities(10, 20, 30, travel=travel))
    assert (result.A_by_place + result.B_by_place + result.C_by_place == [100, 400, 900]).all()
    assert (result.A_by_place.sel(place="C") == result.C_by_place.sel(place="A")).all()
    for state, place, people in (("A", "B", 100 * 400), ("B", "C", 400 * 900)):
        assert result[f"{state}_by_place"].sel(place=place).mean() == pytest.approx(travel * people / 1400, abs=0.06)


def test_a_local_lockdown_divides_travel_to_and_from_its_city_alone():
    lockdown = {"when": "B > 0", "scope": "local", "scale": {"train": "1 / 5"}}
    result = travelled(cities(30, 30, 30, travel="train"), parameters={"train": 0.5}, interventions=[lockdown])
    assert result.A_by_place.mean("replicate").values.tolist() == [720, 30, 150]
    assert result.B_by_place.mean("replicate").values.tolist() == [30, 840, 30]


def test_an_option_that_an_intervention_puts_out_of_bounds_is_named_with_the_day():
    transitions = [{"from": "S", "to": "I", "chance": 0.001}]
    what = model(
        "SI",
        transitions,
        lattice(9, 9, shuffle="bus"),
        9,
        None,
        {"bus": 0.5},
        interventions=[{"start": 4, "scale": {"bus": 3}}],
    )
    with pytest.raises(epiloom.InputError, match=r"shuffle is 1\.5 on day 4"):
        epiloom.run(what)
