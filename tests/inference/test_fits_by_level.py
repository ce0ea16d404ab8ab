"""Fits of models with strata, places, ages and parameters that vary, to counts that the model made with no noise."""

import tomllib

import numpy as np
import pytest
from inference.outbreaks import estimates, write
from scenarios import sir
from studies.strains import TOWN, TOWNS, by_hand, strains

import epiloom
from epiloom.inference import check_fit, overlay
from epiloom.simulation import load

DAYS = np.arange(5, 41, 5)
DRAWN = {"dist": "uniform", "low": 0.1, "high": 0.3}


def periods(daily):
    """The sums over five days of a column with a row for each day."""
    return np.asarray(daily)[1:].reshape(-1, 5).sum(axis=1)


def fit_of(folder, observe, free, counts, **keys):
    return {"data": write(folder, DAYS, y=counts), "observe": {"y": observe}, "free": free, "starts": 3, **keys}


def test_a_level_is_fitted_and_written_back(tmp_path):
    counts = periods(epiloom.run(by_hand(0.4, 0.55))["toA"][0])
    for beta, free in (({"wild": 0.4, "alpha": 0.6}, {"beta": {"alpha": [0.3, 1]}}), (0.4, {"beta.alpha": [0.3, 1]})):
        found = epiloom.fit(strains(parameters={"beta": beta}, fit=fit_of(tmp_path, "infection[alpha]", free, counts)))
        written = tomllib.loads(found.attrs["scenario"])["parameters"]["beta"]
        assert written == {"wild": 0.4, "alpha": estimates(found)["beta.alpha"]}
        assert written["alpha"] == pytest.approx(0.55, rel=1e-4)


def test_a_whole_family_is_one_number_and_a_free_draw_is_estimated(tmp_path):
    counts = periods(epiloom.run(by_hand(0.5, 0.5))["toA"][0] * 0.5)
    free = {"beta": [0.3, 1], "gamma": [0.1, 0.4]}
    model = strains(parameters={"gamma": DRAWN}, fit=fit_of(tmp_path, "beta[alpha] * infection[alpha]", free, counts))
    with pytest.warns(epiloom.InputWarning, match="beta is fitted as one number"):
        found = epiloom.fit(model)
    assert found["fit_method"] == "best"
    assert estimates(found) == pytest.approx({"beta": 0.5, "gamma": 0.2}, rel=1e-3)


@pytest.mark.parametrize(
    ("gamma", "free", "words"),
    [
        (DRAWN, "beta.alpha", '"gamma" is drawn for each replicate'),
        ({"start": 0.2, "walk": 0.1}, "beta.alpha", '"gamma" is a random walk'),
        ({"start": 0.2, "walk": 0.1}, "gamma", 'the path of "gamma" is free'),
        ({"days": [0, 9], "values": [0.1, 0.2]}, "gamma", "is not one number"),
        (0.2, "beta.alpah", 'Did you mean "alpha"'),
    ],
)
def test_no_likelihood_is_given_for_one_draw(tmp_path, gamma, free, words):
    model = strains(parameters={"gamma": gamma}, fit=fit_of(tmp_path, "I", {free: [0.1, 1]}, DAYS, method="best"))
    with pytest.raises(epiloom.InputError, match=words):
        check_fit(load(model))


@pytest.mark.parametrize("share", [DRAWN, {"start": 0.5, "walk": 0.2}, {"days": [0, 12], "values": [0.2, 0.6]}])
def test_each_day_s_cases_count_with_that_day_s_share(tmp_path, share):
    fit = fit_of(tmp_path, "k * infection[alpha]", None, DAYS)
    model = load(strains(parameters={"k": share}, outputs={"share": "k"}, run={"seed": 1, "replicates": 2}, fit=fit))
    run = epiloom.run(model)
    daily = run["infection_by_strain"].sel(strain="alpha") * run["share"].shift(day=1)
    np.testing.assert_allclose(overlay(model, run)["y"][2], [periods(row) for row in daily], rtol=1e-9)


@pytest.mark.parametrize("observe", ["k * infection", "reports", {"value": "k * infection", "at": "St. Malo"}])
def test_a_share_by_place_is_that_of_each_place(tmp_path, observe):
    def model(malo, **more):
        return sir(
            0.5,
            0.2,
            40,
            TOWNS,
            40,
            {"k": {"Paris": 0.2, "St. Malo": malo}},
            outputs={"reports": "k * infection"},
            **more,
        )

    cases = epiloom.run(model(0.7))["infection_by_place"].values[0]
    counts = periods(cases @ [0.2 * isinstance(observe, str), 0.7])
    found = epiloom.fit(model(0.3, fit=fit_of(tmp_path, observe, {"k": {"St. Malo": [0.1, 1]}}, counts)))
    assert found["estimate"].item() == pytest.approx(0.7, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*nothing reads it")  # in the run that makes the counts
def test_a_share_by_age_or_by_level_follows_its_interventions(tmp_path):
    world, rules = TOWN | {"ages": [0, 50], "pyramid": [3, 1]}, [{"start": 12, "scale": {"k.alpha": 2}}]

    def model(size, **more):
        k = {"wild": ["size * 0.1", "size * 0.4"], "alpha": "size * 0.3"}
        return strains(world, parameters={"k": k, "size": size}, interventions=rules, **more)

    wild, alpha = epiloom.run(model(1))["infection_by_strain"].values[0].T
    counts = periods(wild * (0.75 * 0.1 + 0.25 * 0.4) + alpha * np.where(np.arange(41) > 12, 0.6, 0.3))
    written = model(1, fit=fit_of(tmp_path, "k * infection", {"size": [0.1, 3]}, counts))
    assert epiloom.fit(written, {"size": 2})["estimate"].item() == pytest.approx(1, rel=1e-4)
