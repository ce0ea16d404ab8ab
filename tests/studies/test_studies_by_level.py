"""Studies of models with strata, species and parameters that vary, against single runs and models written by hand."""

import numpy as np
import pytest
from scenarios import scenario, sir
from studies.strains import TOWN, TOWNS, by_hand, strains

import epiloom
from epiloom.simulation import load, reshaping
from epiloom.studies.live_values import as_data

DRAWN, WALK = {"dist": "uniform", "low": 0.3, "high": 0.5}, {"start": 0.4, "walk": 0.1}
STEPS = {"days": [0, 10], "values": [0.5, "later"]}


def plain(beta, **more):
    return sir(beta, 0.2, 40, TOWN, 30, **more)


def test_measures_by_level_equal_those_of_the_model_written_by_hand():
    pairs = {
        "peak(I[alpha] / N)": "peak(A / N)",
        "final(cumulative(infection[alpha])) * beta[alpha]": "sum(toA) * bA",
        "sum(sum(k in strain, beta[k] * I[k]))": "sum(bW * W + bA * A)",
        "sum(beta * I)": "sum(bW * W + bA * A) + 0",
        "sum(k in strain, peak(I[k]))": "peak(W) + peak(A)",
        "ceil(log10(peak(N[wild])))": "ceil(log10(peak(W)))",
    }
    ours = epiloom.sweep(strains(), {"beta.alpha": [0.3, 0.7]}, measures=list(pairs), rows=True)
    theirs = epiloom.sweep(by_hand(), {"bA": [0.3, 0.7]}, measures=list(pairs.values()), rows=True)
    for mine, other in pairs.items():
        np.testing.assert_allclose(ours[mine].values, theirs[other].values, rtol=1e-6)
    np.testing.assert_allclose(ours["I_by_strain"].sel(strain="alpha").values, theirs["A"].values, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "key"),
    [
        (strains(), "beta"),
        (strains(parameters={"beta": 0.4}), "beta.alpha"),
        (plain(DRAWN), "beta"),
        (plain(DRAWN), "beta.low"),
        (plain(WALK), "beta.walk"),
        (plain(STEPS, parameters={"later": 0.2}), "beta.values.1"),
    ],
)
def test_a_varied_key_is_data_and_gives_the_run_with_that_value_written(model, key):
    swept = epiloom.sweep(model, {key: [0.1, 0.35]}, {"run.seed": 3}, replicates=2)
    run = epiloom.run(model, {key: 0.35, "run.seed": 3, "run.replicates": 2})
    np.testing.assert_allclose(swept["I"].isel({key: 1}).values, run["I"].values, rtol=1e-6)
    assert not reshaping(*as_data(load(model), {key: np.array([0.1])}))


@pytest.mark.parametrize("beta", [DRAWN, WALK, STEPS, STEPS | {"between": "linear"}])
def test_a_parameter_in_a_measure_has_the_value_that_an_output_sees(beta):
    run = {"seed": 1, "replicates": 2, "changes": [{"day": 20, "set": {"k": 5}}]}
    model = plain(beta, parameters={"later": 0.2, "k": 1}, outputs={"seen": "k * beta * I", "x2": "later"}, run=run)
    found = epiloom.sweep(model, {"gamma": [0.1, 0.2]}, measures={"a": "sum(k * beta * I)", "b": "sum(seen)"})
    np.testing.assert_allclose(found["a"], found["b"], rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (strains(), "peak(I) * beta", "no level of it is at hand"),
        (strains(), "peak(I[delta])", '"delta" is not a level'),
        (plain(WALK), "beta", "has a value on each row"),
        (strains(TOWNS, parameters={"k": {"Paris": 1, "St. Malo": 2}}), "sum(k * I)", "by age or by place"),
    ],
)
def test_a_measure_with_no_one_value_is_refused(model, text, words):
    with pytest.raises(epiloom.InputError, match=words):
        epiloom.sweep(model, {"gamma": [0.2]}, measures=text)


def test_draws_make_equations_stochastic_and_are_paired():
    model = plain(DRAWN, interventions=[{"name": "masks", "scale": {"beta": 0.9}}])
    found = epiloom.compare(model, measures={"b": "beta", "cases": "sum(infection)"})
    drawn, cases = (found.sel(measure=key) for key in ("b", "cases"))
    assert found.sizes["replicate"] == 20
    assert np.ptp(drawn["value"].values[0]) > 0.05
    np.testing.assert_array_equal(*drawn["value"].values)
    assert cases["low"][1] < cases["difference"][1] < cases["high"][1] < 0
    best = epiloom.optimise(plain(DRAWN), {"beta": (0.1, 0.5)}, minimise="peak(I)", budget=20)
    assert best.attrs["replicates"] == 1


def test_every_solver_is_given_the_same_walk():
    order = epiloom.solvers(plain(WALK), {"run.days": 4}, steps=[0.5, 0.25])["order"]
    assert order.sel(solver="rk4")[1] == pytest.approx(4, abs=0.3)


def test_other_species_are_in_no_default_total():
    transitions = [
        {"from": "Sm", "to": "Im", "rate": "0.3 * I / N"},
        {"from": "Im", "to": "Dm", "rate": 0.1},
        {"from": "S", "to": "I", "rate": "b * Im / N"},
        {"from": "I", "to": "D", "rate": 0.1},
    ]
    masks = [{"name": "nets", "scale": {"b": 0.5}}]
    model = scenario(
        ["Sm", "Im", "Dm", "S", "I", "D"],
        transitions,
        TOWN,
        30,
        {"Sm": 5e4, "I": 20},
        {"b": 0.2},
        ["D", "Dm"],
        interventions=masks,
    )
    model["model"]["species"] = {"mosquitoes": ["Sm", "Im", "Dm"]}
    found, run = epiloom.compare(model).isel(scenario=1), epiloom.run(model).isel(replicate=0)
    assert found["expression"].values[:3].tolist() == ["sum(infection)", "final(D)", "peak(I)"]
    assert found["mean"].sel(measure="cases") == pytest.approx(float(run["S"][0] - run["S"][-1]))


def test_a_checkpoint_notices_that_a_series_file_has_changed(tmp_path):
    model, rates = plain({"file": str(tmp_path / "rates.csv"), "column": "b"}), tmp_path / "rates.csv"
    rates.write_text("day,b\n0,0.4\n40,0.2\n")
    epiloom.sweep(model, {"gamma": [0.1, 0.2]}, checkpoint=tmp_path / "kept")
    rates.write_text("day,b\n0,0.55\n40,0.2\n")
    with pytest.raises(epiloom.InputError, match="a data file has changed"):
        epiloom.sweep(model, {"gamma": [0.1, 0.2]}, checkpoint=tmp_path / "kept")
