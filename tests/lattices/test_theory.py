"""Lattices against what is known of them."""

import numpy as np
import pytest
from lattices.grid_cases import CONTAGION, at, cells_of, cities, engine_of, lattice, model, outbreak
from scipy import stats

import epiloom
from epiloom.simulation import load


def test_a_fully_shuffled_lattice_follows_its_mean_field():
    transitions = [CONTAGION, {"from": "I", "to": "R", "chance": 0.2}]
    world = lattice(1000, 1000, shuffle=1, wrap=True, empty=0.1, corner=0.5)
    result = epiloom.run(model("SIR", transitions, world, 40, {"I": "2%"}, {"p": 0.1}))
    s, i = 0.98, 0.02
    for day in range(1, 41):
        caught = s * (1 - (1 - 0.9 * i * 0.1) ** 4 * (1 - 0.9 * i * (1 - 0.9**0.5)) ** 4)
        s, i = s - caught, 0.8 * i + caught
        assert result.I[0, day] / 900_000 == pytest.approx(i, abs=0.003)


def test_the_threshold_with_four_neighbours_and_one_infectious_day_is_a_half():
    # By duality, a grid of n rows and n + 1 columns is crossed half the time at p = 1/2, whatever n is.
    def crossed(p, rows):
        engine = engine_of(outbreak(lattice(rows, rows + 1, neighbours=4), 1000, p, 1, 0), 1000)
        cells_of(engine)[0, :, :, 0] = 1
        engine.people.counts[:, 0, :2] += [-rows, rows]
        engine._review()
        engine.advance(np.array([1000.0]), engine.batch.values, np.zeros((4, 1000, 1, 1, 1), int))
        return (cells_of(engine)[0, :, :, -1] > 0).any(axis=1).mean()

    assert crossed(0.5, 10) == pytest.approx(0.5, abs=0.05)
    assert crossed(0.5, 50) == pytest.approx(0.5, abs=0.05)
    assert crossed(0.45, 50) < 0.1 < 0.9 < crossed(0.55, 50)


@pytest.mark.parametrize("world", [lattice(50), lattice(9, 30, empty=0.3), cities(5, 30, neighbours=4, empty=0.1)])
def test_the_surroundings_of_the_mean_field_are_those_of_the_grid(world):
    what = model("SI", [{"from": "S", "to": "I", "rate": "N"}], world, 1)
    engine, resolved = engine_of(what, 200), load(what)
    engine.space.meet(engine.people, np.arange(200), 0, engine.batch.values)
    (ring,) = resolved.world.surroundings(resolved).rings
    assert engine.people.met[0][engine.people.state == 0].mean() == pytest.approx(ring.mean, rel=0.003)


def test_the_mean_outbreak_on_a_line():
    sizes = epiloom.run(outbreak(lattice(201), 250, 0.3, 5, at("centre"), replicates=2000, every=250)).R[:, -1]
    passes = 1 - 0.7**5
    assert sizes.mean() == pytest.approx(1 + 2 * passes / (1 - passes), abs=3 * stats.sem(sizes))


@pytest.mark.parametrize(("neighbours", "sizes"), [(4, [1, 5, 13, 25]), (8, [1, 9, 25, 49])])
def test_a_certain_infection_goes_one_cell_a_day_in_every_direction(neighbours, sizes):
    result = epiloom.run(outbreak(lattice(131, 131, neighbours=neighbours), 3, 1, 9, at([63, 62]), frames=4))
    assert result.I[0].values.tolist() == sizes
    patch = result.world_cells[-1, 60:67, 59:66].values
    assert patch.sum() == sizes[-1]
    np.testing.assert_array_equal(patch, np.rot90(patch))


@pytest.mark.parametrize(("wrap", "reached"), [(False, 4), (True, 9)])
def test_infection_crosses_an_edge_only_if_it_wraps(wrap, reached):
    assert epiloom.run(outbreak(lattice(6, 62, wrap=wrap), 1, 1, 9, at([5, 61]))).I[0, 1] == reached


def test_cities_with_no_trains_do_not_touch():
    result = epiloom.run(outbreak(cities(9, 9, 9, swap=1, shuffle=0.5), 30, 1, 3, at("B")))
    assert result.R_by_place[0, -1].values.tolist() == [0, 81, 0]


def test_a_rate_empties_a_state_exponentially():
    transitions = [{"from": "A", "to": "B", "rate": 0.5}]
    left = epiloom.run(model("AB", transitions, lattice(500, 500), 4)).A[0] / 250_000
    np.testing.assert_allclose(left, np.exp(-0.5 * np.arange(5)), atol=0.004)


def test_totals_make_a_lattice_well_mixed():
    transitions = [
        {"from": "S", "to": "I", "rate": "0.6 * total(I) / total(N)"},
        {"from": "I", "to": "R", "rate": 0.25},
    ]
    mixed = epiloom.run(model("SIR", transitions, {"kind": "mixed", "population": 160_000}, 30, {"I": "2%"}))
    result = epiloom.run(model("SIR", transitions, lattice(400, 400), 30, {"I": "2%"}))
    np.testing.assert_allclose(result.R[0] / 160_000, mixed.R[0] / 160_000, atol=0.015)


@pytest.mark.parametrize("step", [1, 0.25, 0.01])
def test_a_stay_follows_its_law(step):
    transitions = [{"from": "E", "to": "I", "duration": {"dist": "gamma", "mean": 5.2, "sd": 2.8}}]
    left = epiloom.run(model("EI", transitions, lattice(400, 400), 10, step=step)).E[0] / 160_000
    np.testing.assert_allclose(left, stats.gamma.sf(np.arange(11), (5.2 / 2.8) ** 2, scale=2.8**2 / 5.2), atol=0.005)
