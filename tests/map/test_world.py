"""Seeds, moves, links, watched places, and what a map's result holds."""

import numpy as np
import pytest
from map.maps import box, fields
from scenarios import refusal, sir

import epiloom
from epiloom.engines.spatial import frames
from epiloom.worlds.land import Land

SEA = np.nan
METHODS = [{"method": "ode"}, {"method": "binomial", "seed": 2}]
# Ten people in each cell.
EVEN = {"size": [7, 7], "extent": [7, 7], "population": 490}


@pytest.mark.parametrize("run", METHODS)
def test_a_seed_larger_than_its_cell_spreads_to_the_nearest_people(run):
    result = epiloom.run(box(initial={"I": {"people": 70, "at": "centre"}}, days=0, run=run, **EVEN))
    seeds = fields(result)[1]
    assert seeds.sum() == seeds[2:5, 2:5].sum() == 70
    assert (seeds[3, 2:5] == 10).all()
    assert (seeds[2:5, 3] == 10).all()
    assert "seed" in run or (seeds[2:5:2, 2:5:2] == 5).all()
    assert result.world_seeds.values.tolist() == [[3.5, 3.5]]


def test_seeds_by_share_number_and_density_come_out_of_the_first_state():
    initial = {"I": [{"people": "50%", "at": [0, 0]}, {"density": "where(x > 6, 1, 0)"}], "R": "10%"}
    result = epiloom.run(box(initial=initial, days=0, **EVEN))
    assert [float(result[state][0, 0]) for state in "SIR"] == pytest.approx([429, 12, 49])
    assert fields(result).sum(axis=0) == pytest.approx(10)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": {"I": {"people": 491, "at": "centre"}}}, "only 490"),
        ({"initial": {"I": {"density": "2 * x"}}}, "above that of the people at x = 5.5"),
        ({"initial": {"I": {"density": "3 - y"}}}, "negative or not finite at x = 0.5, y = 3.5"),
        ({"initial": {"S": {"density": 1}}}, "its own population"),
        ({"initial": {"I": {"density": 1, "at": "centre"}}}, 'cannot go with "density"'),
        ({"initial": {"I": {"people": 1, "ages": [0]}}}, "no age groups"),
        ({"population": None}, "has nobody in it"),
        ({"diffusion": -1}, "diffusion is negative"),
        ({"diffusion": "3 - x"}, "diffusion is negative"),
        ({"diffusion": "3 - t"}, "diffusion is negative"),
        ({"diffusion": "I"}, 'cannot depend on "I"'),
        ({"spill": 1.5}, "at most 1"),
        ({"still": ["Q"]}, "not a state"),
        ({"movement": "difuse"}, 'Did you mean "diffuse"'),
        ({"links": [{"between": [[0, 0]], "people": 1}]}, "two places"),
        ({"links": [{"between": [[0, 0], [0, 0]], "people": 1}]}, "same cells"),
        ({"links": [{"between": [[0, 0], [1, 0]], "people": -1}]}, "negative"),
        ({"watch": [[9, 9]]}, "watch"),
        ({"size": [10**6, 10**6]}, "memory"),
    ],
)
def test_bad_input_is_refused(changes, words):
    assert words in refusal(box(**{"initial": {"I": 1}, **EVEN, **changes}))


@pytest.mark.parametrize("run", METHODS)
def test_a_move_takes_those_at_its_place_or_all_that_are_left(run):
    doses = [{"name": "doses", "move": {"from": "S", "to": "R", "people": 4, "at": [1, 2]}}]
    result = epiloom.run(box([], initial={"I": 0}, days=4, diffusion=0, interventions=doses, run=run, **EVEN))
    assert result.R.values[0] == pytest.approx([0, 4, 8, 10, 10])
    assert fields(result)[2, 2, 1] == pytest.approx(10)


@pytest.mark.parametrize("run", [{}, {"solver": "rk4"}])
def test_a_link_mixes_its_two_ends_as_the_equations_say(run):
    initial = {"S": {"density": "where(x < 1, 0, 30)"}, "I": {"density": "where(x < 1, 10, 0)"}}
    links = [{"between": [[0], [4]], "people": 2}]
    result = epiloom.run(box([], initial=initial, days=5, size=[5], extent=[5], diffusion=0, links=links, run=run))
    gone = 7.5 * -np.expm1(-5 * 2 * (1 / 10 + 1 / 30))
    assert fields(result)[1, 0] == pytest.approx([10 - gone, 0, 0, 0, gone], rel=1e-6)
    assert fields(result).sum(axis=0)[0] == pytest.approx([10, 30, 30, 30, 30], rel=1e-6)
    assert result.world_links.values.tolist() == [[0.5, 0.5, 4.5, 0.5]]


def test_arrival_is_when_one_in_a_thousand_has_left_the_first_state():
    drift = [{"from": "S", "to": "R", "rate": "where(x < 4, 1e-4 * x, 0)"}]
    more = {"watch": [[1, 0], [6, 6]], "diffusion": 0, **EVEN}
    for run in ({"frames": 0, "every": 10}, {}):
        result = epiloom.run(box(drift, initial={"I": 0}, run=run, **more))
        assert result.world_watch_arrival.values[0] == pytest.approx([1e-3 / 1.5e-4, np.nan], abs=0.03, nan_ok=True)
        assert ("world_frames" in result) == (not run)
    assert result.world_arrival.values[0, 1] == pytest.approx(result.world_watch_arrival.values[0, 0])


@pytest.mark.parametrize("run", [*METHODS, {"solver": "euler"}, {"solver": "implicit-euler", "step": 0.5}])
@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
def test_the_wave_passes_a_neck_and_never_the_sea(monkeypatch, movement, run):
    land = [
        [900, 500, SEA, 300, 800, SEA, 700],
        [400, 100, 200, 600, 0, SEA, SEA],
        [300, 0, SEA, 100, 500, SEA, 50],
    ]
    islands = Land(people=np.nan_to_num(land), mask=~np.isnan(land), dx=1.0, dy=1.0)
    monkeypatch.setattr("epiloom.worlds.map.read_land", lambda table: islands)
    world = {"kind": "map", "diffusion": 1, "movement": movement, "spill": 0.2}
    result = epiloom.run(sir(0.9, seeds={"people": 20, "at": [0, 0]}, world=world, days=25, run=run))
    last = fields(result)
    assert (np.isnan(last[0]) == np.isnan(land)).all()
    assert last[2, 0, 4] > last[0, 0, 4]
    assert last[:, ::2, 6] == pytest.approx(np.array([[700, 50], [0, 0], [0, 0]]), rel=1e-5)
    assert (result.S + result.I + result.R).values == pytest.approx(float(result.S[0, 0]) + 20, rel=1e-12)
    assert movement == "diffuse" or last.sum(axis=0) == pytest.approx(np.array(land), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("run", [*METHODS, {"solver": "rk4"}, {"solver": "implicit-euler"}])
@pytest.mark.parametrize("size", [[1], [1, 1], [1, 9], [8, 1]])
def test_the_smallest_maps_run(size, run):
    more = {"size": size, "extent": size, "population": 1e8, "spill": 0.5, "movement": "exchange"}
    result = epiloom.run(box(initial={"I": 1e5}, days=2, run=run, **more))
    assert result.I[0, -1] == pytest.approx(1e5 * np.exp(1.4), rel=0.07)


def test_frames_are_shrunk_to_a_budget_and_keep_their_people(monkeypatch):
    monkeypatch.setattr(frames, "MOST_VALUES", 5000)
    result = epiloom.run(box(days=3, size=[60, 48], run={"tolerance": 0.01, "frames": 4}))
    assert result.world_frames.shape == (4, 3, 16, 20)
    assert result.x.values == pytest.approx((np.arange(20) + 0.5) * 11 / 20)
    assert result.world_frames.mean(["x", "y"]).values[:, 1] * 66 == pytest.approx(result.I.values[0], rel=1e-5)


def test_a_sweep_gives_each_run_its_own_values():
    moving = box(diffusion="D * (1 + x)", parameters={"D": 0.1}, days=3)
    swept = epiloom.sweep(moving, {"D": [0.0, 0.5]})
    assert swept.I.values[1].ravel() == pytest.approx(epiloom.run(moving, {"D": 0.5}).I.values[0], rel=1e-12)
