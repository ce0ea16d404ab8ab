"""Maximum-likelihood fits: the estimates, their intervals and their coverage."""

import datetime as dt

import numpy as np
import pytest
from inference.outbreaks import PEOPLE, covers, estimates, fitting, noisy, solved_sir, write
from numba.core import event
from scenarios import scenario
from scipy import optimize, stats

import epiloom
from epiloom import InputError, InputWarning
from epiloom.inference import check_fit, overlay
from epiloom.simulation import load, load_text

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
DAYS = np.arange(2.0, 61, 2)
RATES = {"beta": [0.1, 3], "gamma": [0.02, 1]}
S, I, R = solved_sir(DAYS)


def log_likelihood(noise, counts, mean, spread):
    if noise == "normal":
        return stats.norm.logpdf(counts, mean, spread).sum()
    if noise == "poisson":
        return stats.poisson.logpmf(counts, mean).sum()
    return stats.nbinom.logpmf(counts, spread, spread / (spread + mean)).sum()


@pytest.mark.parametrize("noise", ["normal", "poisson", "negative-binomial"])
def test_the_best_fit_and_its_interval_are_those_of_scipy(tmp_path, noise):
    counts = noisy(I, noise, np.random.default_rng(1))
    result = epiloom.fit(fitting(write(tmp_path, DAYS, ill=counts), {"ill": "I"}, RATES, noise=noise))

    def cost(beta, gamma, spread):
        return -log_likelihood(noise, counts, solved_sir(DAYS, beta, gamma)[1], spread)

    def lowest(function, start):
        return optimize.minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-4})

    best = lowest(lambda x: cost(x[0], x[1], 10 * np.exp(10 * x[2])), [0.5, 0.2, 0.01])
    assert result["estimate"].values == pytest.approx(best.x[:2], rel=1e-3)
    assert result["log_likelihood"].item() == pytest.approx(-best.fun, abs=1e-3)
    edge = lowest(lambda x: cost(result["high"].values[0], x[0], 10 * np.exp(10 * x[1])), best.x[1:])
    margin = stats.chi2.ppf(0.95, 1) / 2 if noise == "poisson" else 15 * np.log1p(stats.f.ppf(0.95, 1, 28) / 28)
    assert edge.fun - best.fun == pytest.approx(margin, rel=0.02)


def test_intervals_cover_the_truth_in_200_data_sets(tmp_path):
    rng, held = np.random.default_rng(2), []
    cases = -0.3 * np.diff(S, prepend=PEOPLE - 20)
    free = {"beta": [0.25, 1.5], "reported": [0.05, 1]}
    base = fitting(write(tmp_path, DAYS, cases=cases), {"cases": "reported * infection"}, free, starts=2)
    asked = {noise: load(base, {"fit.noise": noise}) for noise in ("poisson", "negative-binomial", "normal")}
    for noise in [*asked, "poisson"] * 50:
        write(tmp_path, DAYS, cases=noisy(cases, noise, rng))
        held.append(covers(epiloom.fit(asked[noise], threads=1), beta=0.5, reported=0.3))
    assert np.mean(held, axis=0) == pytest.approx([0.945, 0.945], abs=0.045)


def test_several_series_with_missing_days_and_a_reporting_share(tmp_path):
    days = np.array([7.0, 14, 16, 25, 26, 40, 60])
    s, i, _ = solved_sir(days)
    total = PEOPLE - 20 - s
    cases = 0.3 * np.diff(total, prepend=0)
    i[2] = cases[4] = np.nan
    data = write(tmp_path, days, cases=cases, total=0.3 * total, ill=i, rises=total)
    observe = {
        "cases": "seen",
        "total": "reported * cumulative(infection)",
        "ill": f"{PEOPLE} * total(I) / N",
        "rises": {"value": "I + R", "increments": True},
    }
    tables = {"outputs": {"seen": "reported * infection"}}
    free = RATES | {"reported": [0, 1], "I": [1, 500]}
    result = epiloom.fit(fitting(data, observe, free, days=30, tables=tables, noise="normal"))
    assert estimates(result) == pytest.approx({"beta": 0.5, "gamma": 0.2, "reported": 0.3, "I": 20}, rel=1e-4)
    assert (result["use"] == 1).sum("day").values.tolist() == [6, 7, 6, 6]
    assert epiloom.run(result)["I"].sel(day=60).item() == pytest.approx(i[-1], rel=1e-3)


def test_the_day_and_the_strength_of_an_intervention(tmp_path):
    rule = {"name": "lockdown", "start": 12.4, "scale": {"beta": "kept", "reported": 2}}
    asked = fitting("", {}, {}, parameters={"kept": 0.3, "reported": 0.2}, run={"start": dt.date(2020, 3, 1)})
    asked |= {"interventions": [rule], "outputs": {"seen": "reported * infection"}}
    truth = epiloom.run(asked).isel(replicate=0, day=slice(1, 40))
    free = {"kept": [0, 1], "interventions": {"lockdown": {"start": [dt.date(2020, 3, 5), dt.date(2020, 3, 25)]}}}
    data = write(tmp_path, truth["day"].values, ill=truth["I"].values)
    asked["fit"] = {"data": data, "observe": {"ill": "I"}, "free": free, "starts": 4}
    result = epiloom.fit(asked, {"kept": 0.9, "interventions.lockdown.start": 6})
    assert estimates(result) == pytest.approx({"kept": 0.3, "interventions.lockdown.start": 12.4}, rel=1e-3)

    write(tmp_path, truth["day"].values, seen=truth["seen"].values)
    asked["fit"] = {"data": data, "observe": {"seen": "seen"}, "free": {"reported": [0, 1]}}
    assert estimates(epiloom.fit(asked))["reported"] == pytest.approx(0.2, rel=1e-4)
    _, observed, modelled = overlay(load(asked), epiloom.run(asked))["seen"]
    assert modelled[0] == pytest.approx(observed)


def test_series_of_one_region_and_a_population_that_is_free(tmp_path):
    world = {"kind": "regions", "names": ["A", "B"], "population": [5000, "size"], "travel": 0.01}
    asked = fitting("", {}, {}, world=world, parameters={"size": 9000}) | {"initial": {"I": {"people": 9, "at": "A"}}}
    ill = epiloom.run(asked)["I_by_place"].values[0, 3::3]
    observe = {place: {"value": "I", "at": place} for place in "AB"}
    data = write(tmp_path, np.arange(3, 61, 3), A=ill[:, 0], B=ill[:, 1])
    asked["fit"] = {"data": data, "observe": observe, "free": {"size": [1000, 50000], "I": [0, 12000]}, "starts": 2}
    assert estimates(epiloom.fit(asked, {"size": 3000})) == pytest.approx({"size": 9000, "I": 9}, rel=1e-3)


def test_parts_of_days_and_values_that_the_model_refuses(tmp_path):
    days = np.arange(0.25, 3, 0.25)
    fit = {"data": write(tmp_path, days, left=500 * 0.4**days), "observe": {"left": "A"}, "free": {"k": [0, 1.5]}}
    decay = scenario("AB", [{"from": "A", "to": "B", "chance": "k"}], {"population": 500}, 3, None, {"k": 0.1}, fit=fit)
    with pytest.warns(InputWarning, match="refuses some values"):
        assert estimates(epiloom.fit(decay))["k"] == pytest.approx(0.6, rel=1e-4)


@pytest.mark.parametrize(
    ("observe", "free", "keys", "message"),
    [
        ("I", {"beta": [0.1, 0.45]}, {}, "beta sits on its bound, 0.45"),
        ("I", {"beta": [0.1, 3], "reported": [0, 1]}, {}, "cannot identify reported: anything from 0 to 1"),
        ("reported * a * I", {"a": [0.1, 10], "reported": [0.1, 10]}, {}, "identify a.*trades off against reported"),
        ("I", RATES, {"noise": "poisson"}, "scatters .* times as much as Poisson"),
        ("I", RATES, {"first": 20}, "The counts begin on day 20"),
        ("I", {"seeds": [1, 100]}, {"parameters": {"gamma": 0.3}, "noise": "normal"}, "stays above or below"),
    ],
)
def test_a_doubtful_fit_gives_a_warning(tmp_path, observe, free, keys, message):
    data = write(tmp_path, DAYS, ill=noisy(I, "negative-binomial", np.random.default_rng(3)))
    keys = {"noise": "negative-binomial", "parameters": {"a": 1}} | keys
    with pytest.warns(InputWarning, match=message):
        epiloom.fit(fitting(data, {"ill": observe}, free, **keys))


def test_a_second_fit_compiles_nothing():
    epiloom.fit("boarding-school")
    with event.install_recorder("numba:compile") as compiled:
        epiloom.fit("boarding-school", {"fit.noise": "poisson", "fit.until": "1978-01-30", "world.population": 900})
    assert compiled.buffer == []


def test_dated_counts_give_a_start_to_a_run_that_has_none():
    with pytest.warns(InputWarning, match="day 0 is taken to be 1978-01-21"):
        result = epiloom.fit("boarding-school", {"run.start": None})
    assert result["estimate"].equals(epiloom.fit("boarding-school")["estimate"])


def test_a_good_fit_gives_no_warning(tmp_path):
    data = write(tmp_path, DAYS, ill=noisy(I, "poisson", np.random.default_rng(4)))
    assert epiloom.fit(fitting(data, {"ill": "I"}, RATES))["warnings"].item() == ""


def test_a_fall_in_a_running_total_is_never_fitted_as_cases(tmp_path):
    total = PEOPLE - 20 - S
    total[20:] -= 3000
    observe = {"total": {"value": "cumulative(infection)", "increments": True}}
    with pytest.warns(InputWarning, match="falls on 1 date"):
        result = epiloom.fit(fitting(write(tmp_path, DAYS, total=total), observe, RATES, noise="normal"))
    assert result["use"].sel(day=DAYS[20]).item() == 0
    assert estimates(result) == pytest.approx({"beta": 0.5, "gamma": 0.2}, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fit.nois": "normal"}, 'no key "nois". Did you mean "noise"'),
        ({"fit.noise": "gauss"}, 'noise cannot be "gauss"'),
        ({"fit.free": {"bta": [0, 1]}}, 'bta is not a parameter. Did you mean "beta"'),
        ({"fit.free": {"beta": [2, 1]}}, "must be below the second"),
        ({"fit.free": {"beta": 1}}, "must be its two bounds"),
        ({"fit.observe": {}}, "observe is empty"),
        ({"fit.observe": None}, 'needs "observe"'),
        ({"fit.observe": {"in_bed": "infections"}}, 'Did you mean "infection"'),
        ({"fit.observe": {"in_beds": "I"}}, 'no column "in_beds". Did you mean "in_bed"'),
        ({"fit.observe": {"in_bed": {"value": "I", "at": "Paris"}}}, "has no places"),
        ({"fit.data": "absent.csv"}, "there is no file"),
        ({"fit.method": "simulation"}, "cannot be honoured"),
        ({"fit.until": "28/01/1978"}, "no date as YYYY-MM-DD"),
        ({"fit.until": "1978-01-23"}, "2 free parameters, and only 2 counts"),
        ({"run.start": "1979-01-01"}, "out of reach of a run that starts on 1979-01-01"),
    ],
)
def test_a_bad_table_is_refused_before_any_run(change, message):
    with pytest.raises(InputError, match=message):
        check_fit(load("boarding-school", change))


def test_an_uploaded_scenario_reads_no_other_file(tmp_path):
    data = write(tmp_path, DAYS, in_bed=I)
    with pytest.raises(InputError, match="not an uploaded file"):
        epiloom.fit(load_text(f"extends = 'boarding-school'\nfit.data = '{data}'", "page", {}))
