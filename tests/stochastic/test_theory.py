"""Both methods against laws that are known in closed form."""

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy import stats
from stochastic.laws import fits

import epiloom

BOTH = pytest.mark.parametrize("method", ["exact", "binomial"])


def run(states, transitions, people, days, method, replicates=1, step=None, every=1, **more):
    world = people if isinstance(people, dict) else {"kind": "mixed", "population": people}
    settings = {"method": method, "replicates": replicates, "seed": 1, "every": every}
    settings |= {"step": step} if step and method == "binomial" else {}
    return epiloom.run(scenario(states, transitions, world, days, run=settings, **more))


def final_size_law(people, r0):
    """From the jump chain of SIR with one first case."""
    law, chances = np.zeros(people + 1), {(people - 1, 1): 1.0}
    while chances:
        following = {}
        for (s, i), chance in chances.items():
            infects = r0 * s / (r0 * s + people)
            for state, share in (((s - 1, i + 1), infects), ((s, i - 1), 1 - infects)):
                if state[1] == 0:
                    law[people - s] += chance * share
                elif share:
                    following[state] = following.get(state, 0) + chance * share
        chances = following
    return stats.rv_discrete(values=(np.arange(people + 1), law / law.sum()))


@pytest.mark.parametrize(
    "world",
    [
        {"kind": "mixed", "population": 40},
        {"kind": "mixed", "ages": [0, 20, 60], "population": [25, 0, 15]},
    ],
)
def test_exact_final_sizes_follow_the_jump_chain(world):
    settings = {"method": "exact", "replicates": 6000, "seed": 1, "every": 80}
    sizes = epiloom.run(sir(2, 1, 1, world, 80, run=settings)).R[:, -1].values
    assert fits(sizes, final_size_law(40, 2))
    assert not fits(sizes, final_size_law(40, 2.25))


@BOTH
def test_competing_exits_and_splits_share_the_leavers(method):
    transitions = [
        {"from": "A", "to": {"B": 0.25, "C": 0.75, "D": 0}, "rate": 2, "name": "split"},
        {"from": "A", "to": "D", "chance": 0.5},
        {"from": "A", "rate": 0.3, "name": "gone"},
    ]
    result = run("ABCD", transitions, 300, 1, method, 4000, step=1).isel(day=-1)
    total = 2.3 + np.log(2)
    for column, hazard in (("B", 0.5), ("C", 1.5), ("D", np.log(2)), ("gone", 0.3)):
        assert fits(result[column], stats.binom(300, -np.expm1(-total) * hazard / total))
    assert (result.split == result.B + result.C).all()
    assert (result.A + result.split + result.D + result.gone == 300).all()


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("where(t < 2, 0, 5)", 10),
        ("where(t > 1.5 and t < 1.5001, 1e5, 0)", 10),
        ("t ** 2", 64 / 3),
        ("3 * (1 + sin(9 * t))", 12 + (1 - np.cos(36)) / 3),
        ("1 / (1.01 - 2 * t + t * t)", 10 * (np.arctan(30) + np.arctan(10))),
        ("floor(t) + max(0, t - 3)", 6.5),
    ],
)
def test_exact_arrivals_follow_a_rate_that_changes_between_events(rate, integral):
    come = run("X", [{"to": "X", "rate": rate}], 1, 4, "exact", 2000, every=4).X[:, -1] - 1
    assert fits(come, stats.poisson(integral))


@BOTH
def test_an_intervention_starts_and_ends_within_a_day(method):
    rule = {"name": "open", "start": 1.25, "end": 2.6, "set": {"leak": 0.5}}
    transitions = [{"from": "A", "to": "B", "rate": "leak"}]
    result = run("AB", transitions, 200, 4, method, 2000, step=1, parameters={"leak": 0}, interventions=[rule])
    assert not result.B[:, :2].any()
    assert fits(result.A[:, 2], stats.binom(200, np.exp(-0.5 * 0.75)))
    assert fits(result.A[:, 4], stats.binom(200, np.exp(-0.5 * 1.35)))


@BOTH
def test_a_fixed_stay_shows_in_as_many_rows(method):
    transitions = [{"from": "A", "to": "B", "after": 7}, {"from": "B", "to": {"C": 0.3, "D": 0.7}, "after": 2}]
    result = run("ABCD", transitions, 50, 12, method, 1000)
    assert (result.A == [50] * 7 + [0] * 6).all()
    assert (result.B == [0] * 7 + [50] * 2 + [0] * 4).all()
    assert fits(result.C[:, -1], stats.binom(50, 0.3))


@BOTH
@pytest.mark.parametrize(
    ("exit_", "survival"),
    [
        ({"duration": {"dist": "gamma", "mean": 4, "sd": 2}}, stats.gamma(4).sf),
        ({"duration": {"dist": "lognormal", "mean": 4, "sd": 3}}, stats.lognorm(np.log(25 / 16) ** 0.5, scale=3.2).sf),
        ({"duration": {"dist": "weibull", "mean": 4, "sd": 4}}, stats.expon(scale=4).sf),
    ],
)
def test_stays_follow_their_law_beside_a_hazard(method, exit_, survival):
    transitions = [{"from": "A", "to": "B", **exit_}, {"from": "A", "to": "C", "rate": 0.1}]
    result = run("ABC", transitions, 100, 9, method, 600, step=0.5)
    for day in (1, 4, 9):
        assert fits(result.A[:, day], stats.binom(100, survival(day) * np.exp(-0.1 * day)))


@pytest.mark.parametrize(
    ("method", "exit_", "left"),
    [
        ("exact", {"rate": "0.1 * days"}, np.exp(-0.1 * 5**2 / 2)),
        ("binomial", {"rate": "0.1 * days"}, np.exp(-0.1 * 15)),
        ("exact", {"chance": 0.4, "after": 3}, 0.6**2),
        ("binomial", {"chance": 0.4, "after": 3}, 0.6**3),
    ],
)
def test_hazards_read_the_days_since_a_move(method, exit_, left):
    rule = {"name": "enter", "start": 2, "end": 3, "move": {"from": "S", "to": "A", "people": 80}}
    result = run("SAB", [{"from": "A", "to": "B", **exit_}], 100, 7, method, 800, step=1, interventions=[rule])
    assert fits(result.A[:, -1], stats.binom(80, left))


@BOTH
def test_an_intervention_changes_the_stays_under_way(method):
    rules = [{"name": "longer", "start": 2, "set": {"stay": 9}}, {"name": "cut", "start": 6, "scale": {"stay": 0.5}}]
    transitions = [{"from": "A", "to": "B", "after": "stay"}]
    result = run("AB", transitions, 30, 8, method, parameters={"stay": 3}, interventions=rules)
    assert result.A[0].values.tolist() == [30] * 7 + [0] * 2


@BOTH
def test_ageing_keeps_a_cohort_together(method):
    world = {"kind": "mixed", "ages": [0, 2, 4], "oldest": 6, "population": [4000, 0, 0], "ageing": True}
    transitions = [{"to": "B", "rate": 2}, {"from": "A", "to": "D", "rate": "where(age < 4, 0, 0.001)"}]
    result = run("ABD", transitions, world, 2200, method, step=1, every=50, dead=["D"]).isel(replicate=0)
    cohort, years = (result.A_by_age + result.D_by_age).values, result.day.values / 365.25
    assert np.abs(cohort[:, 0] - 4000 * np.clip(1 - years / 2, 0, 1)).max() < 100
    assert not cohort[years < 2, 2].any()
    assert not result.B_by_age[years < 1.9, 1].any()
    assert result.A[-1] == 0
    assert result.D[-1] == pytest.approx(4000 * -np.expm1(-0.7305), abs=100)
    assert result.B[-1] == pytest.approx(2 * 6 * 365.25, abs=220)


@BOTH
def test_the_day_of_extinction(method):
    settings = {"method": method, "replicates": 3000, "seed": 1}
    result = epiloom.run(sir(1.0, 0.5, 1, {"kind": "mixed", "population": 2000}, 8, run=settings))
    ends = result.extinction_day.values
    assert ((ends[:, None] <= result.day.values) == (result.I.values == 0)).all()
    for day in (1, 3, 8):  # a birth-and-death process
        grown = np.exp(0.5 * day)
        assert (ends <= day).mean() == pytest.approx((grown - 1) / (2 * grown - 1), abs=0.03)


def test_counts_stay_whole_far_above_two_billion():
    result = epiloom.run(sir(0.5, 0.25, 1e5, {"kind": "mixed", "population": 8e14}, 200, run={"method": "binomial"}))
    assert (result.S + result.I + result.R == 8 * 10**14).all()
    assert result.R[0, -1] / 8e14 == pytest.approx(0.7968, abs=0.006)


@pytest.mark.parametrize("fast", ["where(t < 5, 0.01, 2)", "gamma"])
def test_the_default_step_shortens_when_rates_rise(fast):
    """Those who arrive steadily are as many as their rate times their mean stay, which a long step would lengthen."""
    transitions = [{"to": "X", "rate": 1e6}, {"from": "X", "rate": fast}]
    rules = [{"name": "faster", "start": 5, "set": {"gamma": 2}}]
    result = run("X", transitions, 1, 12, "binomial", parameters={"gamma": 0.01}, interventions=rules)
    assert result.X[0, -1] == pytest.approx(5e5, rel=0.012)


@BOTH
@pytest.mark.parametrize("season", ["1", "1 + 0.2 * cos(t)"])
def test_the_rows_go_on_after_the_epidemic_has_ended(method, season):
    transitions = [
        {"from": "S", "to": "I", "rate": f"0.5 * ({season}) * I / N", "name": "infection"},
        {"from": "I", "to": "R", "rate": 0.5},
    ]
    result = run("SIR", transitions, 50, 3000, method, 5, every=100, initial={"I": 5})
    assert (result.S + result.R == 50)[:, 1:].all()
    assert (result.infection.sum("day") == result.R[:, -1] - 5).all()
    assert (result.extinction_day < 100).all()
