"""Forecasts from a fit, and their scores on counts that were held out."""

import csv
import io
import json

import numpy as np
import pytest
from inference.outbreaks import fitting, noisy, solved_sir, write
from scipy import stats

import epiloom
from epiloom.inference.scoring import LEVELS, baseline, weighted_interval_score
from epiloom.views import fits
from epiloom.views.style import styled

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
RATES = {"beta": [0.1, 3], "gamma": [0.02, 1]}


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, observed = stats.norm.ppf(LEVELS, 10, 3), np.array([1.0, 9.5, 13, 30])
    total = np.abs(observed - 10) / 2
    for alpha, low, high in zip(2 * LEVELS[:11], quantiles, quantiles[::-1], strict=False):
        missed = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * missed)
    assert weighted_interval_score(quantiles[:, None], observed) == pytest.approx(total / 11.5)


def test_the_naive_forecast_stays_put_and_widens_as_a_random_walk():
    rng = np.random.default_rng(1)
    past = 1000 + np.cumsum(rng.normal(0, 2, 2000))
    quantiles = baseline(past, np.array([1, 9]), rng) - past[-1]
    assert quantiles[11] == pytest.approx([0, 0], abs=1e-9)
    assert quantiles[-2] == pytest.approx([1.96 * 2, 1.96 * 6], rel=0.08)


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial", "normal"])
def test_bands_hold_the_counts_held_out(tmp_path, noise):
    days, rng = np.arange(1.0, 51), np.random.default_rng(2)
    ill, results = solved_sir(days)[1], []
    for _ in range(15):
        data = write(tmp_path, days, ill=noisy(ill, noise, rng))
        results.append(epiloom.fit(fitting(data, {"ill": "I"}, RATES, until=30, noise=noise, starts=4), threads=1))
    assert results[0]["held_out"].item() == 20
    assert 0.88 < np.mean([result["coverage_95"] for result in results]) < 0.995
    assert 0.38 < np.mean([result["coverage_50"] for result in results]) < 0.62
    assert np.mean([result["relative_wis"] for result in results]) < 0.5


def test_counts_held_out_have_no_part_in_the_fit():
    early, cut = (epiloom.fit("boarding-school", {f"fit.{key}": "1978-01-29"}) for key in ("until", "last"))
    assert early["estimate"].equals(cut["estimate"])
    assert early["band"].equals(cut["band"])


def test_weekly_counts_give_weekly_forecasts(tmp_path):
    days = np.arange(7.0, 36, 7)
    cases = -np.diff(solved_sir(np.arange(0.0, 57, 7))[0])
    result = epiloom.fit(fitting(write(tmp_path, days, cases=cases[:5]), {"cases": "infection"}, RATES, until=28))
    table = fits.hub_table(result)
    medians = table["output_type_id"] == 0.5
    assert table["target_end_date"][medians].tolist() == [35, 42, 49, 56]
    assert table["horizon"][medians].tolist() == [1, 2, 3, 4]
    assert table["value"][medians] == pytest.approx(cases[4:], rel=0.1)


def test_the_command_leaves_a_forecast_and_a_scenario_that_runs(cli, tmp_path):
    status, out, _ = cli("fit", "boarding-school", "--until", "1978-01-30", "--out", "out", "--lang", "fr")
    assert (status, "WIS naïf" in out) == (0, True)
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out" / "forecast.csv").read_text())))
    assert len(rows) == 5 * 23
    assert rows[23] | {"value": ""} == {
        "reference_date": "1978-01-30",
        "location": "all",
        "target": "in_bed",
        "horizon": "2",
        "target_end_date": "1978-02-01",
        "output_type": "quantile",
        "output_type_id": "0.01",
        "value": "",
    }
    result = epiloom.load(tmp_path / "out" / "result.nc")
    assert epiloom.run(tmp_path / "out" / "fitted.toml")["I"].values == pytest.approx(result["fitted"].values)


def test_the_school_has_its_published_fit(cli):
    found = json.loads(cli("fit", "boarding-school", "--json")[1])
    assert [one["estimate"] for one in found["parameters"].values()] == pytest.approx([1.6692, 0.44345], rel=1e-4)
    derived = found["derived"]["basic_reproduction"]
    assert derived["low"] < derived["estimate"] == pytest.approx(3.764, rel=1e-3)
    assert cli("fit", "boarding-school", "--csv")[1].startswith("parameter,estimate,low,high\nbeta,1.669")
    assert cli("fit", "sir")[0] == 2


def test_the_ship_is_fitted_three_ways_in_one_table_and_one_picture(tmp_path):
    result = epiloom.fit("diamond-princess", {"fit.simulations": 200})
    result = epiloom.load(epiloom.save(result, tmp_path / "ship.nc"))
    sir, walkers, cut = fits.figures(result)["models"].values()
    assert (list(sir["parameters"]), list(walkers["parameters"])) == (["beta", "seeds"], ["seeds", "p"])
    assert sir["parameters"]["beta"]["estimate"] == pytest.approx(0.3208, rel=1e-3)
    assert 0.8 < cut["parameters"]["cut"]["estimate"] < 1
    curves = result["fitted"].squeeze("series")
    assert curves.sel(day=16).values == pytest.approx([634] * 3, rel=0.25)
    assert (curves.sel(day=45).values > 2000).tolist() == [True, True, False]
    with styled():
        figures = [picture.draw() for picture in fits.pictures(result)]
    legend = {text.get_text().strip() for text in figures[0].legends[0].texts}
    assert legend > set(result["model"].values)
    assert "Held out" not in legend
    dots = {
        line.get_label(): line.get_ydata().tolist() for line in figures[0].axes[0].lines if line.get_marker() == "D"
    }
    assert dots == {"Fitted only by diamond-princess-cut": [712]}


def test_progress_rises_to_one_and_can_cancel():
    shares = []
    epiloom.fit("boarding-school", progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        epiloom.fit("boarding-school", progress=lambda share: 1 / (share < 0.3))


def test_a_cluster_gives_the_same_fit():
    from distributed import Client

    asked = ("boarding-school", {"fit.starts": 3, "fit.noise": "poisson"})
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert epiloom.fit(*asked, scheduler=client).identical(epiloom.fit(*asked))
