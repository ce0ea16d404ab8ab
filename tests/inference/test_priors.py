"""Priors and pools, against conjugate laws and SciPy's densities."""

import tomllib

import numpy as np
import pytest
from inference.outbreaks import estimates, fitting, write
from scipy import stats

import epiloom
from epiloom.inference import check_fit
from epiloom.inference.free import FreeParameter
from epiloom.inference.priors import LOG_CHANCES, Prior
from epiloom.inference.settings import read_settings
from epiloom.model.distributions import log_density, quantile, share_below
from epiloom.simulation import load
from epiloom.views import fits

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning", "ignore::FutureWarning")
COUNTS = np.array([3, 5, 2])
GAMMA = {"dist": "gamma", "mean": 10, "sd": 2}
POSTERIOR = stats.gamma(25 + COUNTS.sum(), scale=1 / (2.5 + len(COUNTS)))


def constant(folder, prior, **keys):
    model = fitting(write(folder, [1, 2, 3], seen=COUNTS), {"seen": "level"}, {}, 3, parameters={"level": 4}, **keys)
    model["fit"]["free"] = {"level": prior} if prior else {}
    return model


@pytest.mark.parametrize("dist", ["uniform", "normal", "lognormal", "gamma", "beta"])
def test_a_density_is_the_slope_of_the_distribution_that_is_drawn(dist):
    law, shares = (dist, 0.3, 0.7 if dist == "uniform" else 0.1), np.array([0.02, 0.4, 0.9])
    slopes = 2e-6 / (quantile(*law, shares + 1e-6) - quantile(*law, shares - 1e-6))
    assert np.exp(log_density(*law, quantile(*law, shares))) == pytest.approx(slopes, rel=1e-5)
    assert share_below(*law, quantile(*law, shares)) == pytest.approx(shares)


def test_the_draws_of_a_prior_have_its_density():
    alone = FreeParameter("a", "a", 0.2, 3, 1, prior=("gamma", 1, 0.5))
    prior = Prior([alone, *(FreeParameter(k, k, 1e-3, 1e3, 1, prior=("lognormal", 1, 1), pool="b") for k in "bc")])
    points = prior.draw(40_000, np.random.default_rng(1))
    box = (np.abs(points - [0.6, 0.48, 0.48]) < [0.2, 0.02, 0.02]).all(axis=1)
    volume = np.mean(box * np.exp(-prior.log_density(points).clip(-30)))
    assert volume == pytest.approx(0.4 * 0.04**2, rel=0.04)


def test_the_best_fit_is_the_mode_and_keeps_the_likelihood(tmp_path):
    result = epiloom.fit(constant(tmp_path, GAMMA))
    mode = result["estimate"].item()
    assert mode == pytest.approx(34 / 5.5, rel=1e-4)
    assert result["log_likelihood"].item() == pytest.approx(stats.poisson.logpmf(COUNTS, mode).sum())
    assert result["posterior_draws"].mean() == pytest.approx(POSTERIOR.mean(), abs=0.1)
    assert "Mode of the posterior" in fits.summary(result)
    assert result["key"].item() == "level"


@pytest.mark.parametrize("keys", [{"method": "mcmc"}, {"simulations": 4000}])
def test_a_gamma_prior_on_a_poisson_mean_gives_a_gamma_posterior(tmp_path, keys):
    model = constant(tmp_path, GAMMA, run={"seed": 2}, **keys)
    if "simulations" in keys:
        model["parameters"]["gamma"] = {"dist": "uniform", "low": 0.1, "high": 0.2}
    result = epiloom.fit(model)
    assert [result["low"].item(), result["high"].item()] == pytest.approx(POSTERIOR.ppf([0.025, 0.975]), rel=0.025)
    assert result["posterior_draws"].std() == pytest.approx(POSTERIOR.std(), rel=0.12)
    assert ("draw_replicate" in result) == ("simulations" in keys)


def test_with_nothing_free_a_fit_gives_the_likelihood(tmp_path):
    alone = epiloom.fit(constant(tmp_path, None))
    assert alone["log_likelihood"].item() == pytest.approx(stats.poisson.logpmf(COUNTS, 4).sum())
    assert alone["aic"] == -2 * alone["log_likelihood"]
    both = epiloom.fit([constant(tmp_path, None), constant(tmp_path, GAMMA)])
    assert [list(one["parameters"]) for one in fits.figures(both)["models"].values()] == [[], ["level"]]
    assert "No parameter is free" in fits.summary(both)


def test_a_pool_shrinks_noisy_places_as_the_hierarchical_posterior_does(tmp_path):
    sizes, counts = np.array([1, 1, 1, 30, 30, 30]), np.array([4, 12, 19, 270, 300, 360])
    places = list("ABCDEF")
    rows = "".join(f"1,{place},{count}\n2,{place},\n" for place, count in zip(places, counts, strict=True))
    (tmp_path / "long.csv").write_text("day,region,seen\n" + rows)
    world = {"kind": "regions", "population": dict(zip(places, (1000 * sizes).tolist(), strict=True))}
    observe = {"seen": {"value": "level * N / 1000", "by": "region"}}
    model = fitting(str(tmp_path / "long.csv"), observe, {}, 2, world, {"level": 5}, starts=4)
    model["fit"]["free"] = {"level": {"low": 1, "high": 100, "by": "place", "pooled": True}}
    result = epiloom.fit(model)
    # The same model with normal noise on the logs, where the posterior has a closed form at each spread.
    spreads = Prior(read_settings(load(model)).free).spreads["level"][:, None] * np.log(100)
    logs, weights = np.log(counts / sizes), 1 / (spreads**2 + 1 / counts)
    centres = np.sum(weights * logs, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    evidence = np.sum(np.log(weights) - weights * (logs - centres) ** 2, axis=1) - np.log(weights.sum(axis=1))
    chances = np.cumsum(np.exp(LOG_CHANCES + evidence / 2))
    middle = chances.searchsorted(chances[-1] / 2)
    wanted = np.exp(centres + spreads**2 * weights * (logs - centres))[middle]
    assert result["estimate"].values == pytest.approx(wanted, rel=0.1)
    assert result["estimate"].values[0] > 7
    assert result["derived"].sel(quantity="spread(level)")[0] == pytest.approx(spreads[middle, 0], rel=0.25)
    written = tomllib.loads(result.attrs["scenario"])["parameters"]["level"]
    assert {f"level.{place}": value for place, value in written.items()} == estimates(result)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"dist": "gama", "mean": 1, "sd": 1}, 'Did you mean "gamma"'),
        ({"dist": "gamma", "mean": -1, "sd": 1}, '"mean" above 0'),
        ({"dist": "beta", "mean": 0.5, "sd": 0.6}, "for a beta distribution"),
        ({"mean": 1, "sd": 1}, 'needs "dist"'),
        ({"dist": "uniform", "low": 2, "high": 1}, "must be below the second"),
        (GAMMA | {"low": 200}, "next to no chance"),
        (GAMMA | {"pooled": True}, "needs `by`"),
        (GAMMA | {"by": "place"}, "neither the places"),
        ("walk", "is not a random walk"),
        ({"start": 1, "walk": -1}, "free level: .*has walk = -1"),
    ],
)
def test_a_bad_prior_is_refused(tmp_path, prior, words):
    with pytest.raises(epiloom.InputError, match=words):
        check_fit(load(constant(tmp_path, prior)))
