"""Binomial, Poisson and hypergeometric draws, against their distributions."""

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy import stats
from stochastic.laws import fits

from epiloom.jit.kernels import kernel
from epiloom.model.step_size import Crowd, StepSchedule
from epiloom.sampling.distributions import binomial, poisson, rounded
from epiloom.sampling.streams import branch
from epiloom.simulation import load

KEY = np.uint64(2024)


@kernel(bare=True)
def fill(out, key, people, chance):
    for index in range(len(out)):
        own = branch(key, index)
        out[index] = poisson(own, chance) if people < 0 else binomial(own, people, chance)


def sample(people, chance, size=200_000):
    fill(out := np.empty(size, np.int64), KEY, float(people), float(chance))
    return out


LAWS = [(1, 0.3), (7, 0.5), (19, 0.5), (20, 0.5), (21, 0.52), (100, 0.0999), (100, 0.11), (500, 0.97), (10**4, 0.3)]
LAWS += [(8 * 10**9, 0.2), (8 * 10**9, 1e-9), (10**15, 2e-14), (10**15, 0.5), (10**12, 1 - 2.0**-37), (1000, 1e-5)]


@pytest.mark.parametrize(("people", "chance"), LAWS)
def test_binomial_draws_follow_their_law(people, chance):
    assert fits(sample(people, chance), stats.binom(people, chance))


@pytest.mark.parametrize("mean", [1e-3, 0.7, 9.99, 10, 14.5, 300, 5e9, 1e14])
def test_poisson_draws_follow_their_law(mean):
    assert fits(sample(-1, mean), stats.poisson(mean))


def test_a_law_that_is_slightly_off_is_seen():
    assert not fits(sample(100, 0.111), stats.binom(100, 0.11))
    assert not fits(sample(-1, 30), stats.binom(1000, 0.03))


@pytest.mark.parametrize(("people", "chance", "drawn"), [(0, 0.5, 0), (9, 0, 0), (9, 1, 9), (9, np.nan, 0), (-1, 0, 0)])
def test_sure_draws(people, chance, drawn):
    assert (sample(people, chance, 50) == drawn).all()


def test_rounding_at_random_keeps_the_mean():
    drawn = np.array([rounded(np.uint64(key), 2.25) for key in range(4000)])
    assert fits(drawn - 2, stats.binom(1, 0.25))


def default_steps(what, given=None):
    loaded = load(what)
    runs = len(next(iter(given.values()))) if given else 1
    return StepSchedule(loaded, loaded.values(given), runs, lambda values: [Crowd(1e6)]).steps


def test_the_default_step_keeps_r0_within_one_percent():
    gamma = np.geomspace(0.01, 15, 60)
    step = 1 / default_steps(sir(beta=0.01), {"gamma": gamma})
    error = gamma * step / -np.expm1(-gamma * step) - 1
    assert (error < 0.01).all()
    assert (error[gamma > 0.02] > 0.004).all()


@pytest.mark.parametrize(
    ("contagion", "recovery", "steps"),
    [
        ({"chance": "0.3 * I / N"}, {"chance": 0.5}, 1),
        ({"rate": "0.4 * I / N"}, {"after": 5}, 4),
        ({"rate": "0.1 * I / N"}, {"after": 2.5}, 50),
        ({"rate": "0.1 * I / N"}, {"duration": {"dist": "gamma", "mean": 4, "sd": 2}}, 16),
        ({"rate": "0.1 * I / N"}, {"after": 7, "chance": 1}, 8),
    ],
)
def test_the_default_step_of_stays_and_chances(contagion, recovery, steps):
    transitions = [{"from": "S", "to": "I", **contagion}, {"from": "I", "to": "R", **recovery}]
    assert default_steps(scenario("SIR", transitions, {"kind": "mixed", "population": 10}, 5)) == [steps]
