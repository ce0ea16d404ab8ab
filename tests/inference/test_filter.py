"""The filter's likelihood and posteriors, against sums over every state, a matrix exponential and quadrature."""

import itertools
import json

import numpy as np
import pytest
from inference.outbreaks import write
from scenarios import sir
from scipy import linalg, stats

import epiloom
from epiloom.errors import InputError, InputWarning
from epiloom.simulation import load
from epiloom.views.fits import figures, pictures
from epiloom.views.fits.walks import path_table

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.errors.InputWarning")

PEOPLE, GAMMA = 14, 0.3
CASES = [1, 3, np.nan, 2, 0, 1, 0, 0]
DAYS = np.arange(1, len(CASES) + 1)
SMALL = {"world.population": PEOPLE, "initial.I": 2, "parameters.beta": 0.9, "parameters.gamma": GAMMA, "run.days": 8}


def fit(folder, counts, observe, overrides, days=DAYS, threads=1, **table):
    table = {"data": str(write(folder, days, cases=counts)), "observe": {"cases": observe}, "method": "filter"} | table
    return epiloom.fit(sir() | {"fit": table}, {"run.seed": 1} | overrides, threads=threads)


def chain_binomial(folder, overrides=None, counts=CASES, observe="infection + 0.1", **table):
    return fit(folder, counts, observe, SMALL | {"run.method": "binomial", "run.step": 1} | (overrides or {}), **table)


def enumerated(beta, closes_above=PEOPLE):
    """The likelihood of `CASES`, summed over every state. Transmission is cut by 90% while I is above a number."""
    s, i, new, gone = np.ix_(*[np.arange(PEOPLE + 1)] * 4)
    hazard = beta * np.where(i > closes_above, 0.1, 1) * i / PEOPLE
    moves = stats.binom.pmf(new, s, -np.expm1(-hazard)) * stats.binom.pmf(gone, i, -np.expm1(-GAMMA))
    after = np.broadcast_to((s - new) * 2 * PEOPLE + i + new - gone, moves.shape).clip(0).ravel()
    mass = np.zeros((PEOPLE + 1, PEOPLE + 1))
    mass[PEOPLE - 2, 2] = 1
    for count in CASES:
        flows = mass[:, :, None, None] * moves * (1 if np.isnan(count) else stats.poisson.pmf(count, new + 0.1))
        mass = np.bincount(after, flows.ravel(), 500)[: (PEOPLE + 1) * 2 * PEOPLE].reshape(PEOPLE + 1, -1)[
            :, : PEOPLE + 1
        ]
    return mass.sum()


def assert_likelihood(result, exact):
    error = result["log_likelihood_error"].item()
    assert 0.003 < error < 0.08
    assert result["log_likelihood"].item() == pytest.approx(np.log(exact), abs=3.5 * error)


def test_the_likelihood_is_the_sum_over_every_state(tmp_path):
    assert_likelihood(chain_binomial(tmp_path, particles=10_000), enumerated(0.9))


def test_each_particle_has_its_own_trigger(tmp_path):
    rule = {"when": "I > 2", "repeat": True, "scale": {"beta": 0.1}}
    overrides = {"interventions": [rule], "parameters.beta": 2}
    assert abs(np.log(enumerated(2, 2) / enumerated(2))) > 0.3
    assert_likelihood(chain_binomial(tmp_path, overrides, particles=10_000), enumerated(2, 2))


def test_a_draw_is_integrated_out(tmp_path):
    result = chain_binomial(tmp_path, {"parameters.beta": {"dist": "uniform", "low": 0, "high": 4}}, particles=10_000)
    assert_likelihood(result, np.mean([enumerated(beta) for beta in np.arange(0.1, 4, 0.2)]))


def test_the_error_is_that_of_repeated_filters(tmp_path):
    results = [chain_binomial(tmp_path, {"run.seed": seed}, particles=200) for seed in range(20)]
    logs, errors = (
        np.array([one[key].item() for one in results]) for key in ("log_likelihood", "log_likelihood_error")
    )
    assert 0.65 < logs.std(ddof=1) / errors.mean() < 1.5


@pytest.mark.parametrize("phases", [1, 2])
def test_exact_runs_have_the_likelihood_of_a_matrix_exponential(tmp_path, phases):
    """A stay of the gamma distribution with shape 2 is two exponential phases."""
    people, ill, days = 8, [3, 4, 2, 1], np.array([1, 2, 5, 7])
    states = [one for one in itertools.product(range(people + 1), repeat=1 + phases) if sum(one) <= people]
    rates = np.zeros((len(states), len(states)))
    for at, state in enumerate(states):
        for step, count in enumerate(state):
            if count:
                after = np.array([*state, 0]) + np.diff(np.eye(phases + 2, dtype=int)[step : step + 2], axis=0)[0]
                rate = phases * GAMMA if step else 0.9 * sum(state[1:]) / people
                rates[at, states.index(tuple(after[:-1]))] = count * rate
    mass = np.eye(len(states))[states.index((people - 2, 2, 0)[: 1 + phases])]
    for count, span in zip(ill, np.diff(days, prepend=0), strict=True):
        mass = mass @ linalg.expm(span * (rates - np.diag(rates.sum(axis=1))))
        mass *= stats.poisson.pmf(count, np.array(states)[:, 1:].sum(axis=1) + 0.1)
    stay = {"duration": {"mean": "1 / gamma", "sd": f"{0.5**0.5} / gamma"}} if phases == 2 else {"rate": "gamma"}
    transitions = [
        {"from": "S", "to": "I", "rate": "beta * I / N", "name": "infection"},
        {"from": "I", "to": "R"} | stay,
    ]
    overrides = SMALL | {"world.population": people, "run.method": "exact", "model.transitions": transitions}
    assert_likelihood(fit(tmp_path, ill, "I + 0.1", overrides, days, particles=4000), mass.sum())


@pytest.mark.parametrize(
    "observe",
    [
        "I",
        "0.5 * cumulative(infection)",
        "(0.3 + t / 50) * infection",
        "(0.3 + t / 50) * cumulative(infection)",
        {"value": "R", "increments": True},
        {"value": "infection", "delay": [0.2, 0.5, 0.3]},
        {"value": "I", "delay": {"mean": 2, "sd": 0.4}},
    ],
)
def test_the_last_few_rows_give_the_counts_of_the_whole_run(tmp_path, observe):
    overrides = {"world.population": 500, "initial.I": 5, "parameters.beta": 0.4, "run.days": 28, "run.method": "ode"}
    counts, days = [20, 60, 110, 150, 170], [3, 10, 11, 21, 28]
    filtered, whole = (fit(tmp_path, counts, observe, overrides, days, method=method) for method in ("filter", "best"))
    assert filtered["log_likelihood"].item() == pytest.approx(whole["log_likelihood"].item(), rel=1e-6)


def test_the_posterior_is_that_of_enumeration(tmp_path):
    grid = np.geomspace(0.05, 8, 41)
    density = np.array([enumerated(beta) for beta in grid])
    below = (np.cumsum(density) - density / 2) / density.sum()
    one = chain_binomial(tmp_path, free={"beta": [0.05, 8]}, particles=30)
    levels = np.interp(np.log([one[key].item() for key in ("low", "estimate", "high")]), np.log(grid), below)
    assert (np.abs(levels - [0.025, 0.5, 0.975]) < [0.017, 0.06, 0.017]).all()
    assert one["effective_size"].item() >= 400 and "converged" not in one["warnings"].item()


def test_chains_that_are_cut_short_say_so_and_are_the_same_on_any_number_of_threads(tmp_path):
    table = {"free": {"beta": [0.05, 8]}, "steps": 100, "particles": 10}
    one, two = (chain_binomial(tmp_path, threads=threads, **table) for threads in (1, 2))
    assert "have not converged" in one["warnings"].item()
    assert one.equals(two)


LEVELS = np.array([9, 12, 7, 15, 22, 19, 30, 24, 11, 14, 8, 3])
WALK = {"run.method": "ode", "run.days": 16, "parameters.level": {"start": 10, "walk": 0.25}}
WALK |= {"parameters.beta": "level / 100"}


def on_a_grid(sd=0.25):
    """For counts about a walk: the likelihood, and on each day the distribution function of the walk's logarithm."""
    grid = np.linspace(-3, 3, 601)
    step = stats.norm.pdf(grid[:, None] - grid, scale=sd) * 0.01
    seen = stats.poisson.pmf(LEVELS[:, None], 10 * np.exp(grid))
    forward, backward = [step[300] * seen[0]], [np.ones(len(grid))]
    for later, earlier in zip(seen[1:], seen[:0:-1], strict=True):
        forward.append(forward[-1] @ step * later)
        backward.insert(0, step @ (earlier * backward[0]))
    smoothed = np.array(forward) * backward / forward[-1].sum()
    return forward[-1].sum(), grid, np.cumsum(smoothed, axis=1) - smoothed / 2


def test_the_likelihood_of_a_walk_is_that_of_quadrature(tmp_path):
    assert_likelihood(fit(tmp_path, LEVELS, "level", WALK, np.arange(1, 13), particles=10_000), on_a_grid()[0])


@pytest.mark.parametrize("method", ["Gauss-Newton", "particle MCMC"])
def test_the_band_of_a_walk_is_that_of_quadrature(tmp_path, method):
    # A draw is a further kind of chance, which takes the chains.
    overrides = WALK | (
        {} if method == "Gauss-Newton" else {"parameters.gamma": {"dist": "uniform", "low": 0.1, "high": 0.2}}
    )
    result = fit(tmp_path, LEVELS, "level", overrides, np.arange(1, 13), free={"level": True}, particles=5000)
    likelihood, grid, below = on_a_grid()
    logs = np.log(result["walk_path"].sel(walk="level").values / 10)
    levels = np.mean([np.interp(logs[:, day], grid, below[day - 1]) for day in range(1, 13)], axis=0)
    assert result["path_method"].item() == method
    assert (np.abs(levels - [0.5, 0.025, 0.975]) < [0.04, 0.012, 0.012]).all()
    assert_likelihood(result, likelihood)
    # The forecast goes on from each draw's own last value.
    ahead = np.diff(np.log(result["walk_draws"].values[:, 0, 12:]))
    assert ahead.std() == pytest.approx(0.25, rel=0.08)
    assert json.loads(json.dumps(figures(result)["walks"]))["level"]["high"][5] == pytest.approx(
        10 * np.exp(logs[2, 5])
    )
    assert path_table(result)["low"][5] == pytest.approx(10 * np.exp(logs[1, 5]))
    assert "walks" in [picture.name for picture in pictures(result)]


def test_the_size_of_the_steps_is_that_of_quadrature(tmp_path):
    result = fit(tmp_path, LEVELS, "level", WALK, np.arange(1, 13), free={"level": True, "level.walk": [0.03, 1.5]})
    sds = np.geomspace(0.03, 1.5, 30)
    density = np.array([on_a_grid(sd)[0] for sd in sds])
    below = (np.cumsum(density) - density / 2) / density.sum()
    levels = np.interp(np.log([result[key].item() for key in ("low", "estimate", "high")]), np.log(sds), below)
    assert (np.abs(levels - [0.025, 0.5, 0.975]) < [0.015, 0.06, 0.015]).all()


def test_r_follows_a_fall_in_transmission(tmp_path):
    run = {"run.method": "ode", "run.days": 56, "world.population": 1e6, "initial.I": 100, "parameters.gamma": 0.2}
    truth = epiloom.run(sir(), run | {"parameters.beta": {"days": [0, 28], "values": [0.35, 0.15]}}).squeeze()
    counts = np.random.default_rng(1).poisson(truth["infection"].values[1:])
    walk = {"parameters.beta": {"start": 0.3, "walk": 0.3, "every": 7}, "parameters.gamma": 0.5}
    free = {"beta": [0.1, 1], "gamma": [0.199, 0.201]}
    result = fit(tmp_path, counts, "infection", run | walk, np.arange(1, 57), free=free, particles=200)
    np.testing.assert_allclose(
        result["R_effective"].sel(statistic="estimate")[:56], truth["R_effective"][:56], rtol=0.05
    )


def test_fits_with_and_without_a_walk_stand_side_by_side(tmp_path):
    plain = chain_binomial(tmp_path, particles=50)
    walking = {"parameters.beta": {"start": 0.9, "walk": 0.1}, "run.method": "ode", "fit.free": {"beta": True}}
    found = figures(epiloom.fit([plain, load(plain, walking | {"run.step": None})]))["models"].values()
    assert ["walks" in one for one in found] == [False, True]


def test_a_collapse_is_told(tmp_path):
    with pytest.warns(InputWarning, match="particles collapse: on day 8"):
        chain_binomial(tmp_path, counts=[*CASES[:-1], 30])
    with pytest.warns(InputWarning, match="No particle can make the counts of day 8"):
        result = chain_binomial(tmp_path, {"parameters.beta": 0}, counts=[0] * 7 + [1], observe="infection")
    assert result["log_likelihood"].item() == -np.inf


def test_what_the_filter_cannot_do_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be honoured in a lattice world"):
        fit(tmp_path, CASES, "infection", {"world": {"kind": "lattice", "size": [20, 20]}})
    drawn = {"parameters.when": {"dist": "uniform", "low": 1, "high": 5}}
    with pytest.raises(InputError, match="a draw that sets the dates"):
        chain_binomial(tmp_path, drawn | {"interventions": [{"start": "when", "scale": {"beta": 0.5}}]})
