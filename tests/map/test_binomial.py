"""Whole people on a map."""

import numpy as np
import pytest
from map.maps import INFECTION, RECOVERY, box, fields
from scenarios import refusal
from scipy import stats

import epiloom
from epiloom.engines.spatial.random_walk import among_drawn

WHOLE = {"method": "binomial", "seed": 7}


def draws(marked, drawn, total, count=20_000):
    keys = np.random.default_rng(3).integers(2**64, size=count, dtype=np.uint64)
    return np.array([among_drawn(key, marked, drawn, total) for key in keys])


@pytest.mark.parametrize(
    ("marked", "drawn", "total"), [(1, 3, 10), (9, 8, 12), (30, 50, 100), (20, 400, 900), (999_990, 400_000, 10**6)]
)
def test_narrow_draws_are_hypergeometric(marked, drawn, total):
    found, law = draws(marked, drawn, total), stats.hypergeom(total, marked, drawn)
    counts = np.arange(found.min(), found.max() + 1)
    assert np.abs(np.searchsorted(np.sort(found), counts, "right") / len(found) - law.cdf(counts)).max() < 0.01


@pytest.mark.parametrize(("marked", "drawn", "total"), [(80, 80, 160), (900, 700, 1000), (10**7, 10**6, 10**12)])
def test_wide_draws_keep_the_mean_the_variance_and_the_bounds(marked, drawn, total):
    found, share = draws(marked, drawn, total), marked / total
    variance = drawn * share * (1 - share) * (total - drawn) / (total - 1)
    assert found.mean() == pytest.approx(drawn * share, abs=4 * (variance / len(found)) ** 0.5)
    assert found.var() == pytest.approx(variance, rel=0.04)
    assert max(0, marked + drawn - total) <= found.min() <= found.max() <= min(marked, drawn)


@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
@pytest.mark.parametrize("diffusion", [0.3, 2.5])
def test_whole_people_spread_at_their_diffusion_in_no_set_direction(movement, diffusion):
    world = {"size": [61, 61], "extent": [61, 73.2], "population": 1e10, "movement": movement, "diffusion": diffusion}
    result = epiloom.run(box([], initial={"I": {"people": 1e6, "at": "centre"}}, days=12, run=WHOLE, **world))
    for axis, position in ((0, result.x.values), (1, result.y.values)):
        early, late = (fields(result, frame)[1].sum(axis=axis) for frame in (6, 12))
        assert abs(np.average(position, weights=late) - position[30]) < 0.61
        spread = [np.cov(position, aweights=weights, ddof=0) for weights in (early, late)]
        assert spread[1] - spread[0] == pytest.approx(2 * diffusion * 6, rel=0.02)


def test_exchange_keeps_each_cell_s_population_exactly():
    links = [{"between": [[0, 0], [7, 1]], "people": 5}]
    result = epiloom.run(box(movement="exchange", links=links, days=20, run=WHOLE))
    people = np.round(result.world_frames.values * 1.2).sum(axis=1)
    assert (people == people[0]).all()
    assert result.R[0, -1] > people[0].sum() / 2
    assert result.S.dtype == np.int64
    assert (-np.diff(result.S.values[0]) == result.infection.values[0, 1:]).all()


@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
def test_many_people_follow_the_equations(movement):
    transitions = [
        {**INFECTION, "rate": "beta * I / N * (0.5 + x / 10) + 0.1 * total(I) / total(N)"},
        {"from": "I", "to": {"R": 0.7, "D": 0.3}, "rate": "gamma"},
        {"to": "S", "rate": "0.02 * N", "name": "born"},
        {"from": "R", "rate": "0.01 * t"},
    ]
    initial = {"S": {"density": "1e6 * (1 + x)"}, "I": {"density": "where(x < 2, 1e5, 0)"}}
    links = [{"between": [[0, 0], [9, 4]], "people": 2e4}]
    both = box(transitions, "SIRD", 8, initial, dead=["D"], still=["R"], spill=0.5, links=links, movement=movement)
    expected, found = epiloom.run(both), epiloom.run(both | {"run": {"days": 8, "step": 0.01, **WHOLE}})
    assert (np.abs(fields(found) - fields(expected)).sum(axis=(1, 2)) < 0.03 * fields(expected).sum(axis=(1, 2))).all()
    assert found.born.sum() == pytest.approx(float(expected.born.sum()), rel=0.005)


def test_a_wave_dies_out_as_often_as_theory_says():
    run = WHOLE | {"replicates": 150, "step": 0.1, "frames": 0}
    small = {"size": [3], "extent": [3], "population": 3e5, "diffusion": 0, "parameters": {"beta": 1.5, "gamma": 0.5}}
    result = epiloom.run(box([INFECTION, RECOVERY], initial={"I": 1}, days=5, run=run, **small))
    assert (result.I[:, -1] == 0).mean() == pytest.approx(1 / 3, abs=0.12)


def test_a_replicate_depends_on_its_seed_alone():
    world = {"size": [130, 130], "extent": [130, 130], "population": 1e6, "movement": "exchange", "spill": 0.1}
    wide = box(initial={"I": "1%"}, days=2, run=WHOLE | {"step": 0.5, "replicates": 2}, **world)
    one, three = epiloom.run(wide, threads=1), epiloom.run(wide, threads=3)
    assert one.identical(three)
    assert (one.I[0] != one.I[1]).any()
    assert (epiloom.run(wide, {"run.replicates": 1, "run.every": 2, "run.frames": 0}).I[0] == one.I[0, ::2]).all()


def test_a_map_with_less_than_one_person_is_refused():
    assert "counts whole people" in refusal(box(initial={"S": {"density": 0.001}}, run=WHOLE))


def test_a_broken_rule_is_named():
    assert "I → R is negative" in refusal(box([{**RECOVERY, "rate": "0.01 * (3.5 - t) * x"}], run=WHOLE))
