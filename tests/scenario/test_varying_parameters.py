"""Series, tables by place, draws, walks, and interventions that come again or are aimed, against closed forms."""

import datetime as dt

import numpy as np
import pytest
from scenarios import refusal, scenario

import epiloom

pytestmark = pytest.mark.filterwarnings("ignore:.*Nothing reads")

MIXED = {"kind": "mixed", "population": 1e6}
TOWNS = {"kind": "regions", "population": {"A": 1e6, "B": 2e6, "C": 1e6}}
BY_TOWN = {"B": 0.2, "A": 0.1, "C": 0}
both_methods = pytest.mark.parametrize("method", ["ode", "binomial"])


def decay(k=0, world=MIXED, days=10, method="ode", parameters=None, run=None, **tables):
    exits = [{"from": "S", "to": "R", "rate": "k", "name": "exit"}]
    run = {"method": method, "seed": 1, "start": dt.date(2024, 1, 1), **(run or {})}
    return scenario("SR", exits, world, days, parameters={"k": k, **(parameters or {})}, run=run, **tables)


def near(expected, method):
    return pytest.approx(expected, rel=1e-6 if method == "ode" else 6e-3)


def moving(people, **keys):
    return {"name": "dose", "move": {"from": "S", "to": "R", "people": people}, **keys}


@both_methods
@pytest.mark.parametrize(
    ("k", "integral"),
    [
        ({"days": [2, 4.25, 30], "values": [0.1, "2 * b", 9]}, 0.425 + 5.75 * 0.04),
        ({"dates": ["2023-12-25", dt.date(2024, 1, 4)], "values": [0.1, "b"]}, 0.3 + 0.14),
        ({"days": [1, 1.7], "values": [0.3, 0], "period": 2.1}, 0.3 * 0.7 * 4 + 0.3 * 0.6),
        ({"days": [2, 6], "values": ["b", 0.1], "between": "linear"}, 0.04 + 0.24 + 0.4),
        ({"days": [1, 2], "values": [0, 0.2], "between": "linear", "period": 5}, 1.0),
    ],
)
def test_a_series_is_integrated(k, integral, method):
    result = epiloom.run(decay(k, method=method, parameters={"b": 0.02}, run={"every": 5}))
    assert result.S.values[0, -1] == near(1e6 * np.exp(-integral), method)


def test_interventions_conditions_moves_and_outputs_follow_a_series():
    rules = [
        {"start": 2, "end": 6, "scale": {"k": 2}},
        {"start": 8, "set": {"k": "other / 1000"}},
        {"name": "alert", "when": "other > 15"},
    ]
    series = {"other": {"days": [0, 3, 9], "values": [10, 20, 0]}}
    k = {"days": [0, 4], "values": [0.01, 0.03]}
    result = epiloom.run(decay(k, parameters=series, interventions=rules, outputs={"shown": "k"}))
    daily = np.array([1, 1, 2, 2, 6, 6, 3, 3, 2, 0, 0]) / 100
    assert result.shown.values[0] == pytest.approx(daily)
    assert result.S.values[0, -1] == near(1e6 * np.exp(-daily.sum()), "ode")
    assert result.alert.values[0].nonzero()[0].tolist() == [3, 4, 5, 6, 7, 8]
    assert epiloom.run(decay(parameters=series, interventions=[moving("other")])).R.values[0, -1] == 150


@both_methods
def test_each_place_has_its_own_value(method):
    k = BY_TOWN | {"C": {"days": [0, 5], "values": [0, 0.1]}}
    rules, outputs = [{"start": 5, "set": {"k.B": 0}}], {"leaving": "k * S"}
    result = epiloom.run(decay(k, TOWNS, method=method, interventions=rules, outputs=outputs))
    assert result.S_by_place.values[0, -1] == near(np.array([1e6, 2e6, 1e6]) * np.exp([-1, -1, -0.5]), method)
    assert result.leaving.values[0, [0, 5]] == pytest.approx([5e5, 0.1 * result.S_by_place.values[0, 5, ::2].sum()])


@both_methods
def test_moves_and_local_conditions_read_each_places_own_number(method):
    rules = [moving("doses", scope="local", when="R < 3 * doses", end=9)]
    what = decay(0, TOWNS, method=method, parameters={"doses": {"A": 10, "B": 7, "C": 0}}, interventions=rules)
    assert epiloom.run(what).R_by_place.values[0, -1].tolist() == [30, 21, 0]


@both_methods
@pytest.mark.parametrize(
    ("rule", "moved"),
    [
        (moving(3e5, at=["A", "B"]), [1e5, 2e5, 0]),
        (moving(3e5, at=["A", "B"], scope="local"), [3e5, 3e5, 0]),
        (moving("10%", at="B"), [0, 2e5, 0]),
        (moving("doses", at="B", set={"doses": 50}), [0, 50, 0]),
        (moving("doses%", at=["A", "C"], set={"doses": 50}), [5e5, 0, 5e5]),
    ],
)
def test_an_aimed_intervention_moves_people_in_its_places_alone(rule, moved, method):
    what = decay(0, TOWNS, 2, method, {"doses": 0}, interventions=[rule | {"lasts": 1}])
    result = epiloom.run(what)
    assert result.R_by_place.values[0, -1] == near(moved, method)
    assert result.dose_by_place.values[0, 0].tolist() == [int(some > 0) for some in moved]


def test_an_aimed_intervention_costs_in_its_places_alone():
    rules = [{"name": "shut", "at": "B", "start": 2, "lasts": 3, "scale": {"k": 0}}]
    outputs = {"today": "price * shut", "in_all": "price * cumulative(shut)"}
    result = epiloom.run(decay(0.1, TOWNS, parameters={"price": BY_TOWN}, interventions=rules, outputs=outputs))
    assert result.S_by_place.values[0, -1] == near(np.array([1e6, 2e6, 1e6]) * np.exp([-1, -0.7, -1]), "ode")
    assert result.today.values[0, 2] == pytest.approx(0.2) and result.in_all.values[0, -1] == pytest.approx(0.6)


@both_methods
@pytest.mark.parametrize(
    ("timing", "in_force", "mornings"),
    [
        ({"start": 1, "every": 4, "lasts": 2}, 5, [1, 2, 5, 6, 9, 10]),
        ({"start": -5, "every": 4, "lasts": 2, "end": 8}, 4, [0, 3, 4, 7]),
        ({"start": 0.5, "every": 2.6, "lasts": 1}, 4, [1, 4, 6, 9]),
        ({"when": "t == 2", "every": 3, "lasts": 1}, 3, [2, 5, 8]),
        ({"start": 1, "every": 5, "until": "t % 4 == 0"}, 5, [1, 2, 3, 6, 7]),
    ],
)
def test_an_intervention_comes_again(timing, in_force, mornings, method):
    result = epiloom.run(decay(method=method, interventions=[{"name": "on", "set": {"k": 0.1}, **timing}]))
    assert result.on.values[0].nonzero()[0].tolist() == mornings
    assert result.S.values[0, -1] == near(1e6 * np.exp(-0.1 * in_force), method)


@both_methods
def test_a_move_between_levels_keeps_the_state(method):
    move = {"from": "*[none]", "to": "*[one]", "people": "25%"}
    what = decay(method=method, days=4, initial={"R": 2e5}, interventions=[{"every": 2, "lasts": 1, "move": move}])
    what["model"]["strata"] = {"dose": {"levels": ["none", "one"]}}
    result = epiloom.run(what)
    by_dose = np.array([result.S_by_dose.values[0, -1], result.R_by_dose.values[0, -1]])
    assert by_dose == near(np.outer([8e5, 2e5], [9 / 16, 7 / 16]), method)
    assert by_dose.sum(axis=0) == pytest.approx([562_500, 437_500]) and result.R.values[0, -1] == pytest.approx(2e5)


def test_an_output_is_worked_out_by_age_and_place_and_may_be_a_condition():
    world = TOWNS | {"ages": [0, 40], "pyramid": [1, 3]}
    outputs = {"burden": "risk * near * R", "years": "age * S"}
    rules, parameters = [{"name": "full", "when": "burden > 1e6"}], {"risk": [1, 5], "near": BY_TOWN}
    result = epiloom.run(decay(0.1, world, parameters=parameters, outputs=outputs, interventions=rules))
    burden = 4 * 5e5 * (1 - np.exp(-0.1 * np.arange(11)))
    assert result.burden.values[0] == near(burden, "ode") and result.full.values[0].tolist() == (burden > 1e6).tolist()
    assert result.burden_by_age.values[0, -1] == near(burden[-1] * np.array([1, 15]) / 16, "ode")
    assert result.years.values[0, 0] == pytest.approx(1e6 * 20 + 3e6 * 70)


def test_draws_have_their_mean_and_deviation():
    laws = {law: {"dist": law, "mean": 0.3, "sd": 0.15} for law in ("normal", "lognormal", "gamma", "beta")}
    laws["above"] = {"dist": "uniform", "low": "gamma", "high": "gamma + 0.01"}
    k = {"dist": "uniform", "low": 0.3 - 0.15 * 3**0.5, "high": 0.3 + 0.15 * 3**0.5}
    result = epiloom.run(decay(k, days=2, parameters=laws, run={"replicates": 4000}))
    drawn = np.array([result[key] for key in ("k", "normal", "lognormal", "gamma", "beta")])
    assert drawn.mean(axis=1) == pytest.approx(0.3, abs=0.01) and drawn.std(axis=1) == pytest.approx(0.15, abs=0.01)
    assert np.abs(np.corrcoef(drawn) - np.eye(5)).max() < 0.06
    assert (np.abs(result.above - result.gamma - 0.005) <= 0.005).all()
    assert result.S.values[:, -1] == near(1e6 * np.exp(-2 * drawn[0]), "ode")


@both_methods
def test_a_draw_may_be_a_start_or_a_first_number(method):
    draws = {"begin": {"dist": "uniform", "low": 1, "high": 9}, "first": {"dist": "gamma", "mean": 1e5, "sd": 3e4}}
    tables = {"initial": {"R": "first"}, "interventions": [{"start": "begin", "set": {"k": 0.1}}]}
    result = epiloom.run(decay(method=method, parameters=draws, run={"replicates": 5}, **tables))
    assert result.S.values[:, -1] == near(((1e6 - result.first) * np.exp(-0.1 * (10 - result.begin))).values, method)


@both_methods
def test_a_walk_steps_on_its_mornings_and_is_what_the_run_follows(method):
    what = decay({"start": 0.05, "walk": 0.2, "every": 3}, method=method, run={"replicates": 400})
    result = epiloom.run(what)
    steps = np.diff(np.log(result.k.values))
    assert steps.any(axis=0).nonzero()[0].tolist() == [2, 5, 8] and (result.k.values[:, 0] == 0.05).all()
    assert steps[:, 2::3].std() == pytest.approx(0.2, abs=0.015) and abs(steps[:, 2::3].mean()) < 0.02
    assert result.S.values[:, -1] == near(1e6 * np.exp(-result.k.values[:, :-1].sum(axis=1)), method)
    assert epiloom.start(what).advance(3).copy().advance(1).advance().result().k.equals(result.k)


def test_changes_reach_the_values_of_a_series():
    k, changes = {"days": [0, 6], "values": ["b", "2 * b"]}, [{"day": 4, "set": {"b": 0.1}}]
    result = epiloom.run(decay(k, parameters={"b": 0.01}, run={"changes": changes}, outputs={"shown": "k"}))
    assert result.shown.values[0] == pytest.approx([0.01] * 4 + [0.1] * 2 + [0.2] * 5)
    assert result.S.values[0, -1] == near(1e6 * np.exp(-1.04), "ode")


@pytest.mark.parametrize(
    ("k", "message"),
    [
        ({"days": [0, 5, 5], "values": [1, 2, 3]}, "out of order: 5 follows 5"),
        ({"days": [0, 5], "values": [1]}, "must be a list of 2"),
        ({"days": [0, "b"], "values": [1, 2]}, "must be plain numbers"),
        ({"days": [0], "values": [1], "period": 1e-300}, "from 0.001 up"),
        ({"days": np.arange(200) / 1e6, "values": [1] * 200, "period": 0.001}, "above the limit of 1,000,000"),
        ({"days": [0, 3], "values": [1, -1]}, "negative (-1) on day 3"),
        ({"A": 1, "B": 2}, 'has no value for "C"'),
        ({"A": 1, "B": 2, "c": 3, "C": 3}, "are the same place"),
        ({"day": [0], "value": [1]}, 'no level and no place. Did you mean "days"?'),
        ({"dist": "beta", "mean": 0.5, "sd": 0.5}, "for a beta distribution"),
        ({"start": 1, "walk": 0.1, "every": 0.5}, "whole number of days"),
    ],
)
def test_bad_values_are_refused(k, message):
    assert message in refusal(decay(k, TOWNS))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("2 * first", [20, 60, 0]),
        ("first / 10 %", [1e4, 6e4, 0]),
        ([{"people": "first", "at": ["B", "C"]}, {"people": 7, "at": "A"}], [7, 30, 0]),
    ],
)
def test_each_place_is_seeded_with_its_own_number(written, expected):
    values = {"first": "10 * cases", "cases": {"B": 3, "A": 1, "C": 0}}
    whole = decay(world=TOWNS, days=1, parameters=values, initial={"R": written})
    np.testing.assert_allclose(epiloom.run(whole)["R_by_place"][0, 0], expected)
    assert "cannot differ by place" in refusal(whole | {"initial": {"S": "first"}})
