"""`after`, `duration`, `days` and ageing in the equations, against closed forms."""

import numpy as np
import pytest
from scenarios import refusal, scenario
from scipy import optimize, special, stats

import epiloom
from epiloom.simulation import load, simulate

ALONE = {"kind": "mixed", "population": 1000}
YEAR = 365.25


def chain(transitions, days, states="ABC", world=ALONE, **more):
    return epiloom.run(scenario(states, transitions, world, days, **more)).sel(replicate=0)


def test_with_after_7_a_person_shows_in_7_rows():
    result = chain([{"from": "A", "to": "B", "after": 7, "name": "left"}], 10)
    assert result.A.values.tolist() == [1000] * 7 + [0] * 4
    assert result.left.values.tolist() == [0] * 7 + [1000, 0, 0, 0]


def test_fixed_stays_follow_one_another():
    result = chain([{"from": "A", "to": "B", "after": 2}, {"from": "B", "to": "C", "after": 3}], 6)
    assert result.B.values.tolist() == [0, 0, 1000, 1000, 1000, 0, 0]


@pytest.mark.parametrize("stay", [0.3, 2.6, 5])
def test_a_steady_stream_through_a_fixed_stay(stay):
    result = chain([{"to": "B", "rate": 100}, {"from": "B", "to": "C", "after": stay}], 10)
    assert result.B.values == pytest.approx(100 * np.minimum(np.arange(11), stay), rel=0.01)


def law(dist, mean, sd):
    if dist == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if dist == "lognormal":
        return stats.lognorm(np.sqrt(np.log1p((sd / mean) ** 2)), scale=mean**2 / np.hypot(mean, sd))
    shape = optimize.brentq(lambda k: stats.weibull_min(k).std() / stats.weibull_min(k).mean() - sd / mean, 0.3, 20)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


@pytest.mark.parametrize("dist", ["gamma", "lognormal", "weibull"])
def test_a_duration_follows_its_law(dist):
    result = chain([{"from": "A", "to": "B", "duration": {"dist": dist, "mean": 5.2, "sd": 2.8}}], 20)
    assert result.A.values == pytest.approx(1000 * law(dist, 5.2, 2.8).sf(np.arange(21)), abs=1e-6)


def test_two_gamma_stays_make_a_third():
    stay = {"dist": "gamma", "mean": 4, "sd": 2}
    result = chain([{"from": "A", "to": "B", "duration": stay}, {"from": "B", "to": "C", "duration": stay}], 20)
    assert result.C.values == pytest.approx(1000 * stats.gamma(8).cdf(np.arange(21)), abs=0.3)


def test_an_erlang_stay_is_a_chain_of_rates():
    infect, seeds = {"from": "S", "to": "I", "rate": "0.5 * (I + J) / N"}, {"I": 1}
    stay = {"from": "I", "to": "R", "duration": {"dist": "gamma", "mean": 6, "sd": 6 / 2**0.5}}
    stages = [{"from": "I", "to": "J", "rate": 1 / 3}, {"from": "J", "to": "R", "rate": 1 / 3}]
    timed, staged = (chain([infect, *rest], 50, "SIJR", initial=seeds) for rest in ([stay], stages))
    assert timed.I.values == pytest.approx((staged.I + staged.J).values, rel=3e-3)


def test_a_hazard_that_grows_with_the_stay():
    result = chain([{"from": "A", "to": "B", "rate": "0.05 * days"}], 10)
    assert result.A.values == pytest.approx(1000 * np.exp(-0.025 * np.arange(11) ** 2), rel=1e-6)


def test_a_rate_that_opens_late():
    result = chain([{"from": "A", "to": "B", "rate": 0.5, "after": 3}], 10)
    assert result.A.values == pytest.approx(1000 * np.exp(-0.5 * np.maximum(np.arange(11) - 3, 0)), rel=1e-6)


def test_a_hazard_that_ends_with_a_fixed_stay_acts_to_its_end():
    course = [{"from": "B", "to": "D", "rate": "where(days < 5, 0.02 * days, 0)"}, {"from": "B", "to": "C", "after": 5}]
    result = chain([{"from": "A", "to": "B", "rate": 2}, *course], 20, "ABCD")
    assert result.D[-1] == pytest.approx(1000 * (1 - np.exp(-0.25)), rel=5e-4)


def test_a_chance_is_not_judged_at_stays_that_nobody_reaches():
    course = [{"from": "A", "to": "B", "chance": "0.1 * days"}, {"from": "A", "to": "C", "after": 5}]
    assert chain([*course, {"from": "C", "to": "B", "after": 30}], 40).B[-1] == pytest.approx(1000)


def test_a_timed_exit_splits_those_whom_a_hazard_left():
    exits = [{"from": "A", "to": "D", "rate": 0.1}, {"from": "A", "to": {"B": 0.25, "C": 0.75}, "after": 4}]
    last = chain(exits, 5, "ABCD").sel(day=5)
    assert pytest.approx(np.array([250, 750]) * np.exp(-0.4)) == [last.B, last.C]


def test_the_shares_of_a_timed_exit_read_counts_and_are_checked():
    def split(other):
        exits = [{"from": "A", "to": {"B": "D / N", "C": other}, "after": 2}]
        return scenario("ABCD", exits, ALONE, 3, {"D": 200})

    assert epiloom.run(split("1 - D / N")).B[0, -1] == pytest.approx(160)
    assert "add up to 0.7" in refusal(split(0.5))


def test_a_vaccine_lasts_its_days():
    jabs = [{"name": "jabs", "start": 2, "end": 5, "move": {"from": "A", "to": "B", "people": 10}}]
    result = chain([{"from": "B", "to": "A", "after": 5}], 10, interventions=jabs)
    assert result.B.values == pytest.approx([0, 0, 0, 10, 20, 30, 30, 20, 10, 0, 0])


def test_an_intervention_shortens_a_stay():
    rule = [{"name": "tests", "start": 4, "set": {"stay": 2}}]
    flow = [{"to": "B", "rate": 100}, {"from": "B", "to": "C", "after": "stay"}]
    result = chain(flow, 8, parameters={"stay": 6}, interventions=rule)
    assert result.B.values == pytest.approx([0, 100, 200, 300, 400, 200, 200, 200, 200], rel=1e-6)


def test_a_swept_stay_may_be_longer_than_the_written_one():
    resolved = load(scenario("AB", [{"from": "A", "to": "B", "after": "stay"}], ALONE, 12, None, {"stay": 2}))
    assert (simulate(resolved, {"stay": [1, 4, 9]}).columns["A"] > 0).sum(axis=1).tolist() == [1, 4, 9]


def test_travellers_keep_their_clock():
    world = {"kind": "regions", "names": ["a", "b"], "population": [1000, 1000], "travel": 0.2}
    result = chain([{"from": "B", "to": "C", "after": 4}], 5, world=world, initial={"B": {"people": 100, "at": "a"}})
    assert result.B.values == pytest.approx([100] * 4 + [0] * 2)
    assert result.B_by_place[3, 1] == pytest.approx(50 * (1 - np.exp(-0.2 * 3)))


AGEING = {"kind": "mixed", "ages": [0, 2, 5], "oldest": 10, "population": [200, 300, 500], "ageing": True}
YEARLY = {"every": YEAR}


def test_people_grow_older_without_smearing_and_leave_at_the_oldest_age():
    result = chain([{"from": "C", "to": "B", "rate": 0}], 6 * YEAR, world=AGEING, run=YEARLY)
    expected = [[200, 300, 500], [100, 300, 500], [0, 300, 500], [0, 200, 500], [0, 100, 500], [0, 0, 500], [0, 0, 400]]
    assert result.A_by_age.values == pytest.approx(np.array(expected), abs=1e-6)


def test_births_and_deaths_settle_at_the_stable_pyramid():
    life = [{"to": "A", "rate": 1}, {"from": "A", "rate": f"0.02 * age / {YEAR}"}]
    result = chain(life, 11 * YEAR, world=AGEING, run=YEARLY)
    alive = YEAR * np.sqrt(np.pi) * 5 * np.diff(special.erf(np.array([0, 2, 5, 10]) / 10))
    assert result.A_by_age.values[-1] == pytest.approx(alive, rel=2e-3)


def test_ageing_with_stays_and_regions():
    world = AGEING | {"kind": "regions", "names": ["a", "b"], "population": [[200, 300, 500]] * 2, "travel": 0.01}
    life = [{"to": "B", "rate": 2}, {"from": "B", "to": "A", "after": 5}]
    last = chain(life, 30, world=world, run={"every": 30}).sel(day=30)
    assert last.B_by_age.values == pytest.approx([10, 0, 0], rel=1e-3)
    assert pytest.approx(2000 + 60 - 200 * 30 / YEAR, rel=1e-6) == last.A + last.B


def test_babies_are_born_in_their_mothers_state():
    births = [{"to": state, "rate": f"0.01 * {state}"} for state in "AB"]
    result = chain(births, 50, initial={"B": 100})
    assert result.B.values == pytest.approx(100 * np.exp(0.01 * np.arange(51)))
