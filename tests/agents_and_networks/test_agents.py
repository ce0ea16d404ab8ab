"""Walking agents: the cell list against all pairs, the walk, and epidemics in a room."""

import numpy as np
import pytest
from agents_and_networks.spaces import Probe, certain, outbreak, restless, room
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import refusal, scenario
from scipy import stats
from scipy.spatial import cKDTree

import epiloom
from epiloom.engines.individual.agents_search import cell_list, count_near
from epiloom.sampling.streams import branch, uniform
from epiloom.simulation import load


def all_pairs(x, y, radius):
    return (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2 <= radius * radius


def positions(result):
    return np.stack([result["world_x"].values, result["world_y"].values], axis=-1).astype(float)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.integers(1, 700),
    st.sampled_from([1e-6, 1.0, 7.0, 40.0, 1e9]),
    st.sampled_from([1.0, 0.01, 30.0]),
    st.sampled_from([0, 1e-9, 0.01, 0.1, 0.125, 0.3, 0.5, 1, 100]),
    st.booleans(),
    st.booleans(),
)
def test_the_cell_list_finds_what_all_pairs_do(seed, people, width, shape, reach, on_a_grid, one_band):
    rng, height, radius = np.random.default_rng(seed), width * shape, float(reach * width)
    # On a grid, people share spots, stand on the walls, and are exactly a radius apart.
    shares = rng.integers(0, 9, (2, people)) / 8 if on_a_grid else rng.random((2, people))
    x, y = shares[0] * width, np.sort(shares[1]) * height
    sought = np.flatnonzero(rng.random(people) < rng.choice([0.02, 0.5, 1]))
    seekers = np.arange(people // 2, people // 2 + people // 3 + 1) if one_band else np.arange(people)
    work = cell_list(people)
    work.sought[: len(sought)], work.seekers[: len(seekers)] = sought, seekers
    count_near(work, len(seekers), len(sought), x, y, width, height, radius)
    assert (work.found[: len(seekers)] == all_pairs(x, y, radius)[seekers][:, sought].sum(axis=1)).all()


@pytest.mark.parametrize("radius", [1.5, 8, 100, "1 + floor(2 * t)"])
def test_people_count_the_others_by_state_and_the_living_as_n_at_every_step_of_a_day(radius):
    probe, rng = Probe(room(700, radius=radius), runs=2, threads=2), np.random.default_rng(1)
    bodies = probe.space.bodies
    for step, share in enumerate([1, 0.005, 0, 0.02, 0.005, 0.9, 0.005, 0.01] * 2):
        changing = rng.random(probe.state.shape) < share
        probe.state[changing] = rng.choice([0, 1, 2, 3, 254], changing.sum(), p=[0.45, 0.3, 0.1, 0.1, 0.05])
        counts, reach = probe.counts(step / 8), 1 + step // 4 if isinstance(radius, str) else radius
        for run in range(2):
            near = all_pairs(bodies.x[run], bodies.y[run], reach) & ~np.eye(700, dtype=bool)
            healthy = probe.state[run] == 0
            assert (counts[:, run, healthy] == (probe.counted(run) @ near)[:, healthy]).all()
        if step == 7:
            probe.space.move(probe.people, np.arange(2), 0, probe.values)


def test_a_whole_run_infects_exactly_those_in_reach_of_the_morning_s_cases():
    result = epiloom.run(certain(room(800, radius=0.7, speed=2), days=8, seeds=2))
    states = result["world_states"].values
    for day, (x, y) in enumerate(positions(result).transpose(0, 2, 1)[:-1]):
        assert ((states[day + 1] == 1) == all_pairs(x, y, 0.7)[:, states[day] == 1].any(axis=1)).all()
    assert 100 < result["I"][0, -1] < 800


def test_two_people_on_one_spot_meet_even_with_no_radius():
    setup = certain(room(2, (1000, 1000), radius=0, speed=0), days=1)
    setup["initial"] = {state: {"people": 1, "at": [3, 4]} for state in "SI"}
    assert epiloom.run(setup)["I"].values.tolist() == [[1, 2]]


def test_walking_follows_a_plain_twin_with_many_bounces():
    probe = Probe(room(200, (3, 7), speed=20))
    bodies, key = probe.space.bodies, probe.space.keys[2, 0]
    places, velocities = (
        np.array([bodies.x[0], bodies.y[0]]),
        np.array([bodies.velocity_x[0], bodies.velocity_y[0]], float),
    )
    for day in range(5):
        probe.space.move(probe.people, np.arange(1), day, probe.values)
        for person in range(200):
            stride = 20 * uniform(np.uint64(branch(key, day + 1)), person)
            for axis, side in enumerate((3, 7)):
                place = places[axis, person] + stride * velocities[axis, person]
                while not 0 <= place <= side:
                    place, velocities[axis, person] = (
                        -place if place < 0 else 2 * side - place,
                        -velocities[axis, person],
                    )
                places[axis, person] = place
    np.testing.assert_allclose([bodies.x[0], bodies.y[0]], places, atol=1e-9)


def test_headings_and_top_speeds_are_even_and_kept_and_a_day_covers_an_even_share():
    probe = Probe(room(20_000, (1e9, 1e9), speed=3))
    bodies = probe.space.bodies
    pace = (bodies.velocity_x[0] + 1j * bodies.velocity_y[0]).astype(complex)
    shares = []
    for day in range(2):
        before = bodies.x[0] + 1j * bodies.y[0]
        probe.space.move(probe.people, np.arange(1), day, probe.values)
        step = bodies.x[0] + 1j * bodies.y[0] - before
        assert np.abs((step * pace.conj()).imag).max() < 1e-5
        shares.append((step / (3 * pace)).real)
    for even in (np.abs(pace), np.angle(pace) / (2 * np.pi) + 0.5, *shares):
        assert stats.kstest(even, "uniform").pvalue > 1e-3
    links = np.corrcoef([np.abs(pace), np.angle(pace), *shares, bodies.y[0]]) - np.eye(5)
    assert np.abs(links).max() < 0.025


def test_turning_gives_a_share_of_people_an_even_new_heading_at_the_same_top_speed():
    probe = Probe(room(20_000, speed=0, turn=0.3))
    bodies = probe.space.bodies
    before = bodies.velocity_x[0] + 1j * bodies.velocity_y[0]
    probe.space.move(probe.people, np.arange(1), 0, probe.values)
    after = bodies.velocity_x[0] + 1j * bodies.velocity_y[0]
    assert (after != before).mean() == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(np.abs(after), np.abs(before), rtol=1e-6)
    assert stats.kstest(np.angle(after[after != before]) / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3


def test_the_room_stays_evenly_filled_and_the_dead_lie_still():
    result = epiloom.run(restless(room(5000, (10, 4), speed=3, turn=0.1), 50, dead=["D"], initial={"D": 500}))
    places, dead = positions(result), result["world_states"].values[0] == 1
    assert (places[-1, dead] == places[0, dead]).all()
    assert (places[-1, ~dead] != places[0, ~dead]).any(axis=1).all()
    assert ((places >= 0) & (places <= [10, 4])).all()
    assert (stats.kstest(places[-1] / [10, 4], "uniform").pvalue > 1e-3).all()


def test_speed_and_turn_follow_interventions():
    rules = [
        {"name": "freeze", "start": 2, "end": 4, "set": {"v": 0}},
        {"name": "dither", "start": 6, "set": {"w": 1}},
    ]
    world = room(300, (1000, 1000), speed="v", turn="w")
    places = positions(epiloom.run(restless(world, 8, parameters={"v": 5, "w": 0}, interventions=rules)))
    steps = np.diff(places, axis=0) @ [1, 1j]
    assert (steps != 0).any(axis=1).tolist() == [True, True, False, False, True, True, True, True]
    assert np.median(np.abs(np.angle(steps[5] * steps[4].conj()))) < 0.01
    assert np.median(np.abs(np.angle(steps[7] * steps[6].conj()))) > 1


def test_the_radius_follows_interventions_and_the_past_is_shared():
    setup = outbreak(room(3000, (40, 40), radius="r"), p=0.1, parameters={"r": 1})
    apart = setup | {"interventions": [{"name": "distance", "start": 12, "end": 15, "set": {"r": 0}}]}
    free, cut = (epiloom.run(each)["infection"].values[0] for each in (setup, apart))
    assert (free[:13] == cut[:13]).all()
    assert free[13:16].all() and not cut[13:16].any() and cut[16]
    rule = {"start": 3, "set": {"r": -1}}
    assert "radius is -1 on day 3" in refusal(setup | {"interventions": [rule]})


def test_threads_and_batches_change_nothing():
    setup = outbreak(room(60_000, (160, 160), turn=0.1), p=0.1, days=12, seeds=300, run={"frames": 3})
    one, three = (epiloom.run(setup, threads=threads) for threads in (1, 3))
    assert one.identical(three) and one["R"][0, -1] > 1000
    among_others = epiloom.run(setup, {"run.replicates": 2}, threads=2)["infection"].values
    assert (among_others[0] == one["infection"].values[0]).all() and (among_others[0] != among_others[1]).any()


def test_a_huge_room_and_a_tiny_radius_need_no_more_cells_than_people():
    result = epiloom.run(certain(room(50_000, (1e12, 1e12), radius=1e-6), days=2, seeds=25_000))
    assert result["I"].values.tolist() == [[25_000] * 3]


@pytest.mark.parametrize(("at", "spot"), [("centre", [10, 5]), ([20, 0], [20, 0]), (["2 * 3", 1], [6, 1])])
def test_seeds_start_on_their_spot(at, spot):
    result = epiloom.run(outbreak(room(500, (20, 10)), days=1, seeds={"people": 7, "at": at}))
    assert positions(result)[0, result["world_states"].values[0] == 1].tolist() == [spot] * 7


def test_an_aimed_move_takes_the_nearest():
    rule = {"start": 2, "end": 3, "move": {"from": "S", "to": "D", "people": 30, "at": [5, 5]}}
    result = epiloom.run(restless(room(), 3, interventions=[rule]))
    nearest = np.hypot(*(positions(result)[2] - 5).T).argsort()[:30]
    assert set(np.flatnonzero(result["world_states"].values[3])) == set(nearest)


def test_a_radius_that_covers_the_room_is_a_mixed_world():
    transitions = [{"from": "S", "to": "I", "rate": "0.8 * I / N"}]
    setup = scenario("SI", transitions, room(40_000, radius=50), 1, {"I": "25%"}, run={"step": 1, "seed": 1})
    assert epiloom.run(setup)["S"][0, -1] == pytest.approx(30_000 * np.exp(-0.2), abs=220)


@pytest.mark.parametrize("radius", [1, 6, 15, 99])
def test_the_mean_company_allows_for_the_walls(radius):
    loaded = load(outbreak(room(2000, (30, 10), radius=radius)))
    tree = cKDTree(np.random.default_rng(1).random((2000, 2)) * [30, 10])
    measured = tree.count_neighbors(tree, radius) / 2000 - 1
    assert loaded.world.surroundings(loaded).rings[0].mean == pytest.approx(measured, rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"world.size": [1, 2, 3]}, "size must be [width, height]"),
        ({"world.size": [0, 2]}, "size is 0"),
        ({"world.radius": -1}, "radius is negative"),
        ({"world.turn": 2}, "turn is 2"),
        ({"world.population": 1e12}, "at most 1,000,000,000"),
        ({"world.wrap": True}, 'no key "wrap"'),
        ({"initial.I": {"people": 1, "at": [21, 0]}}, "outside the room"),
        ({"initial.I": {"people": 1, "at": "Paris"}}, '"centre" or a position'),
        ({"initial.I": {"people": 1, "ages": [0, 5]}}, "no age groups"),
        ({"initial.I": {"people": 501, "at": "centre"}}, "only 500"),
    ],
)
def test_what_a_room_cannot_honour_is_refused_by_name(change, words):
    assert words in refusal(outbreak(room()), change)
