"""`optimise`, checked against the closed form of the SIR peak, a fine grid search, and reruns of its best point."""

import json
import warnings

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy.optimize import brentq

import epiloom


def sir_with_cut(**more):
    return sir(beta="0.4 * (1 - cut)", parameters={"cut": 0}, **{"days": 500} | more)


def test_the_least_cut_in_transmission_matches_the_closed_form():
    def peak(cut):
        r0 = 4 * (1 - cut)
        return 1e6 * (1 - (1 + np.log(r0 * 0.9999)) / r0)

    result = epiloom.optimise(sir_with_cut(), {"cut": (0, 1)}, minimise="cut", keep="peak(I) <= 80000")
    assert result["best"].item() == pytest.approx(brentq(lambda cut: peak(cut) - 80000, 0, 0.7), abs=1e-4)
    assert result["level"].item() <= 80000
    assert epiloom.run(result)["I"].max() == result["level"].item()


def test_the_best_lockdown_is_as_good_as_that_of_a_grid_search():
    rule = {"name": "lockdown", "when": "I / N > trigger", "lasts": "length", "scale": {"beta": 0.2}}
    policy = sir(parameters={"trigger": 0.02, "length": 30}, interventions=[rule], days=200)
    grid = epiloom.sweep(
        policy, {"trigger": "0.005:0.1:40", "length": "5:60:56"}, measures=["peak(I)", "sum(lockdown)"]
    )
    vary = {"trigger": (0.005, 0.1), "length": (5, 60, "whole")}
    result = epiloom.optimise(policy, vary, minimise="sum(lockdown)", keep=["peak(I) <= 90000"])
    assert result["objective"] <= grid["sum_lockdown"].where(grid["peak_I"] <= 90000).min()
    assert result["holds"].all()
    assert result["best"].sel(parameter="length").item().is_integer()


def test_optima_are_found_on_a_bound_and_in_the_interior():
    vary = {"cut": (0, 0.5), "gamma": (0.05, 0.3)}
    result = epiloom.optimise(sir_with_cut(days=5), vary, maximise="cut - 100 * (gamma - 0.2) ** 2")
    assert result["best"][0] == 0.5
    assert result["best"][1] == pytest.approx(0.2, abs=1e-3)


def test_points_whose_runs_fail_are_skipped():
    with pytest.warns(epiloom.InputWarning, match="runs failed"):
        result = epiloom.optimise(sir_with_cut(days=20), {"cut": (0, 1.5)}, minimise="final(R)", budget=200)
    assert 0.97 < result["best"].item() <= 1


def test_an_infeasible_problem_warns_and_gives_the_closest_point(cli):
    flags = ["--vary", "beta=0.25:0.5", "--maximise", "beta", "--keep", "peak(I) < 1000", "--budget", 100]
    status, out, err = cli("optimise", "sir", *flags, "--json")
    found = json.loads(out)
    assert (status, found["best"], found["feasible"], found["closest"]) == (0, None, False, {"beta": 0.25})
    assert "Nothing is feasible" in err


def test_a_stochastic_optimum_is_validated_on_new_replicates():
    town = sir_with_cut(world={"kind": "mixed", "population": 3000}, seeds=20, days=100)
    town["run"] |= {"method": "binomial", "seed": 2, "step": 1}
    asked = {"minimise": "cut", "keep": "peak(I) <= 400", "budget": 60}
    result = epiloom.optimise(town, {"cut": (0, 1)}, **asked)
    peaks = epiloom.run(result, {"run.replicates": 100})["I"].max("day").values
    assert result["level"].item() == pytest.approx(peaks[20:].mean())
    assert result["share_held"].item() == (peaks[20:] <= 400).mean()
    assert result.attrs["confirmed"] == (peaks[20:].mean() <= 400)
    assert peaks[:20].mean() <= 400
    stricter = epiloom.optimise(town, {"cut": (0, 1)}, share=0.9, **asked)
    assert stricter["best"].item() > result["best"].item()
    assert stricter["share_held"].item() >= 0.85


def test_a_point_that_fails_validation_is_replaced_by_a_safer_one():
    world, run = {"kind": "mixed", "population": 1}, {"method": "binomial", "seed": 0}
    model = scenario("X", [{"to": "X", "rate": "a"}], world, 1, parameters={"a": 1}, run=run)
    asked = {"maximise": "a", "keep": "final(X) <= 101", "replicates": 1, "budget": 100}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epiloom.InputWarning)
        found = [epiloom.optimise(model, {"a": (50, 150)}, {"run.seed": seed}, **asked) for seed in range(8)]
    again = [result for result in found if result.attrs["checks"] > 1 and result.attrs["confirmed"]]
    assert again
    assert all(result["level"] <= 101 for result in again)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "one of --minimise and --maximise"),
        (["--minimise", "beta", "--keep", "peak(I)"], "must be a condition"),
        (["--minimise", "beta", "--share", "0.9"], "stochastic"),
        (["--minimise", "log(-beta)"], "not a number"),
    ],
)
def test_bad_objectives_and_constraints_are_refused(cli, flags, words):
    status, _, err = cli("optimise", "sir", "--vary", "beta=0.2:0.4", "--budget", 40, *flags)
    assert (status, words in err) == (2, True)
