"""Delays, weekday factors, shares, several files and long files, against the same worked out by hand."""

import shutil

import numpy as np
import pytest
from inference.outbreaks import PEOPLE, estimates, fitting, solved_sir, write
from scipy import integrate, optimize, stats
from studies.strains import TOWNS, strains

import epiloom
from epiloom.inference import check_fit, overlay
from epiloom.inference.noise import Likelihood
from epiloom.inference.observations import read_observations
from epiloom.inference.settings import read_settings
from epiloom.simulation import load
from epiloom.views import fits
from epiloom.views.fits.tables import hub_table

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
DAYS = np.arange(1, 43)
NEW = -np.diff(solved_sir(np.arange(43))[0])
SUNDAY = {"start": "2023-12-31"}
LAWS = {
    "gamma": stats.gamma(0.5, scale=8),
    "lognormal": stats.lognorm(0.4, scale=5),
    "weibull": stats.weibull_min(1.7, scale=6),
}


def shares_of(law):
    return [integrate.quad(lambda u, k=k: law.cdf(k + 1 - u) - law.cdf(k - u), 0, 1)[0] for k in range(42)]


@pytest.mark.parametrize("dist", LAWS)
def test_a_delay_spreads_each_day_s_cases_with_that_day_s_share(tmp_path, dist):
    delay = {"dist": dist, "mean": LAWS[dist].mean(), "sd": LAWS[dist].std()}
    values = {"new": "k * infection", "total": "k * cumulative(infection)"}
    observe = {key: {"value": value, "delay": delay} for key, value in values.items()}
    data = write(tmp_path, DAYS[6::7], new=DAYS[6::7], total=DAYS[6::7])
    model = load(fitting(data, observe, {}, 42, parameters={"k": {"days": [0, 17], "values": [0.2, 0.6]}}))
    found = overlay(model, epiloom.run(model))
    daily = np.convolve(NEW * np.where(DAYS > 17, 0.6, 0.2), shares_of(LAWS[dist]))[:42]
    assert found["new"][2][0] == pytest.approx(daily.reshape(6, 7).sum(axis=1), rel=1e-5)
    assert found["total"][2][0] == pytest.approx(daily.cumsum()[6::7], rel=1e-5)


def test_the_mean_of_a_delay_can_be_free(tmp_path):
    data = write(tmp_path, DAYS, y=np.convolve(NEW, shares_of(stats.gamma(9, scale=6 / 9)))[:42])
    observe = {"y": {"value": "infection", "delay": {"mean": "lag", "sd": 2}}}
    result = epiloom.fit(fitting(data, observe, {"lag": [1, 15], "beta": [0.2, 1]}, 42, parameters={"lag": 1}))
    assert estimates(result) == pytest.approx({"lag": 6, "beta": 0.5}, rel=1e-4)


@pytest.mark.parametrize("factors", [[1.4, 1.2, 1.1, 1.1, 1, 0.8, 0.4], [3, 1, 1, 1, 1, 0, 0]])
def test_weekday_factors_are_estimated_and_carried_into_the_forecast(tmp_path, factors):
    counts = NEW * np.tile(factors, 6)
    observe = {"y": {"value": "infection", "weekday": True}}
    model = fitting(write(tmp_path, DAYS, y=counts), observe, {"beta": [0.2, 1]}, 42, run=SUNDAY, until=30, starts=8)
    result = epiloom.fit(model)
    assert fits.figures(result)["series"]["y"]["weekday"] == pytest.approx(factors, abs=1e-3)
    assert estimates(result) == pytest.approx({"beta": 0.5}, rel=1e-4)
    assert result["aic"] + 2 * result["log_likelihood"] == pytest.approx(2 * 7)
    assert result["band"].sel(quantile=0.5).values[0, 31:] == pytest.approx(counts[30:], rel=0.05, abs=1)
    assert "_weekday_0" not in result.attrs["scenario"]


@pytest.mark.parametrize("noise", ["binomial", "beta-binomial"])
def test_a_share_has_the_likelihood_of_its_successes(tmp_path, noise):
    rng, ill = np.random.default_rng(3), solved_sir(np.arange(43))[1, 1:] / PEOPLE
    totals = rng.integers(20, 200, 42) * (DAYS != 9)
    hits = rng.binomial(totals, rng.beta(20 * 2 * ill, 20 * (1 - 2 * ill)))
    observe = {"hits": {"value": "k * I / N", "of": "tests", "noise": noise}}
    data = write(tmp_path, DAYS, hits=hits, tests=totals)
    result = epiloom.fit(fitting(data, observe, {"k": [0.5, 3]}, 42, parameters={"k": 1}))

    def cost(x):
        if noise == "binomial":
            return -stats.binom.logpmf(hits, totals, x[0] * ill).sum()
        return -stats.betabinom.logpmf(hits, totals, x[1] * x[0] * ill, x[1] * (1 - x[0] * ill)).sum()

    best = optimize.minimize(cost, [2, 20], method="Nelder-Mead")
    assert result["estimate"].item() == pytest.approx(best.x[0], rel=1e-3)
    assert result["log_likelihood"].item() == pytest.approx(-best.fun, abs=1e-3)
    assert ("beta-binomial" in result["warnings"].item()) == (noise == "binomial")
    assert 0 <= result["band"].min() < result["band"].max() <= 1


@pytest.mark.parametrize(
    ("noise", "wanted"),
    [
        ("poisson", lambda mean: stats.poisson.logpmf(4, mean)),
        ("normal", lambda mean: stats.norm.logpdf(4, mean, 3)),
        ("negative-binomial", lambda mean: stats.nbinom.logpmf(4, 3, 3 / (3 + mean))),
    ],
)
def test_the_density_of_one_count_has_every_constant(tmp_path, noise, wanted):
    series = read_settings(load(fitting(write(tmp_path, [1], y=[1]), {"y": "I"}, {}, noise=noise))).series
    likelihood = Likelihood(series, np.array([[1.0, 2.0, 4.0]]), np.array([[True, False, True]]), False)
    means = np.array([0.0, 0.5, 7.0])
    assert likelihood.log_density(0, 2, means, 3.0) == pytest.approx(wanted(means))


def test_each_file_has_its_own_periods_and_moves_with_the_result(tmp_path):
    (home := tmp_path / "home").mkdir()
    dates = np.datetime64("2023-12-31") + DAYS
    weekly = NEW.reshape(6, 7).sum(axis=1)
    for name, times, values in (("daily", dates[:30], 0.1 * NEW), ("weekly", dates[6:28:7], weekly)):
        (home / f"{name}.csv").write_text("\n".join([f"date,{name}", *map("{},{}".format, times, values)]))
    observe = {
        "daily": {"value": "reported * infection", "data": str(home / "daily.csv")},
        "weekly": {"value": "infection", "data": str(home / "weekly.csv"), "covers": "week"},
    }
    model = fitting(None, observe, {"beta": [0.2, 1], "reported": [0.01, 1]}, 42)
    del model["fit"]["data"]
    result = epiloom.fit(model)
    assert estimates(result) == pytest.approx({"beta": 0.5, "reported": 0.1}, rel=1e-4)
    table = hub_table(result)
    rows = (table["target"] == "weekly") & (table["output_type_id"] == 0.5)
    assert table["horizon"][rows].tolist() == [1, 2]
    assert table["value"][rows] == pytest.approx(weekly[4:], rel=0.02)
    epiloom.save(result, home / "result.nc")
    shutil.move(home, tmp_path / "moved")
    again = epiloom.fit(epiloom.load(tmp_path / "moved" / "result.nc"))
    assert again["log_likelihood"] == pytest.approx(result["log_likelihood"].item())


def long_file(folder, labels, counts):
    rows = (f"{day},{label},{counts[day, at]}" for day in range(1, len(counts)) for at, label in enumerate(labels))
    (folder / "long.csv").write_text("\n".join(["day,part,y", *rows, "1,Atlantis,5"]))
    return str(folder / "long.csv")


def test_a_long_file_gives_a_series_for_each_place(tmp_path):
    truth = {"Paris": 0.5, "St. Malo": 0.35}
    model = fitting("", {"y": {"value": "infection", "by": "part"}}, {}, 30, TOWNS, starts=4, until=25)
    model["fit"]["data"] = str(tmp_path / "long.csv")
    cases = epiloom.run(model, {"beta": truth})["infection_by_place"].values[0]
    long_file(tmp_path, ["st. malo", "Paris"], cases[:, ::-1])
    model["fit"]["free"] = {"beta": {"low": 0.1, "high": 1, "by": "place"}}
    result = epiloom.fit(model)
    assert estimates(result) == pytest.approx({f"beta.{place}": value for place, value in truth.items()}, rel=1e-4)
    assert "Atlantis" in result["warnings"].item()
    table = hub_table(result)
    assert (set(table["location"]), set(table["target"])) == ({"Paris", "st. malo"}, {"y"})


@pytest.mark.parametrize("by", [{"by": "region"}, {}])
def test_a_pool_goes_by_place_unless_it_says_otherwise(tmp_path, by):
    model = fitting(write(tmp_path, DAYS, y=DAYS), {"y": "infection"}, {}, 42, TOWNS)
    model["fit"]["free"] = {"beta": {"low": 0.1, "high": 1, "pooled": True, **by}}
    found = read_settings(load(model)).free
    assert [(one.place, one.pool) for one in found] == [("Paris", "beta"), ("St. Malo", "beta")]


def test_successes_that_rise_are_not_taken_for_a_running_total(tmp_path):
    data = write(tmp_path, DAYS, y=DAYS * (DAYS != 9), n=50 * (DAYS != 9))
    model = load(fitting(data, {"y": {"value": "R / N", "of": "n"}}, {"beta": [0.1, 1]}, 42))
    assert read_observations(model, read_settings(model)).warnings == []


def test_a_long_file_gives_a_series_for_each_level(tmp_path):
    cases = epiloom.run(strains(parameters={"beta": {"wild": 0.4, "alpha": 0.55}}))["infection_by_strain"].values[0]
    fit = {
        "data": long_file(tmp_path, ["wild", "alpha"], cases),
        "observe": {"y": {"value": "infection", "by": "part"}},
    }
    fit |= {"free": {"beta": {"low": 0.2, "high": 1, "by": "strain"}}, "starts": 4}
    result = epiloom.fit(strains(parameters={"beta": 0.3}, fit=fit))
    assert estimates(result) == pytest.approx({"beta.wild": 0.4, "beta.alpha": 0.55}, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"delay": [0.5, 0.2]}, "add up to 0.7"),
        ({"delay": [1.5, -0.5]}, "is negative"),
        ({"delay": 3}, "must be the shares"),
        ({"delay": {"mean": 3}}, 'needs "sd"'),
        ({"delay": {"mean": "I", "sd": 1}}, 'cannot depend on "I"'),
        ({"weekday": True}, "needs daily dates"),
        ({"weekday": True, "value": "cumulative(infection)"}, "add increments = true"),
        ({"noise": "binomial"}, "needs totals"),
        ({"of": "z"}, "more than all"),
        ({"of": "z", "noise": "poisson"}, "makes the series a share"),
        ({"by": "z"}, "no place, age group or level"),
        ({"data": "absent.csv"}, "there is no file"),
    ],
)
def test_a_bad_series_is_refused(tmp_path, keys, words):
    data = write(tmp_path, DAYS, y=DAYS, z=0 * DAYS + 9)
    with pytest.raises(epiloom.InputError, match=words):
        check_fit(load(fitting(data, {"y": {"value": "infection"} | keys}, {"beta": [0.1, 1]})))
