"""`sweep`, checked against single runs, bit for bit, and against the final-size equation."""

import csv
import io
import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scenarios import sir

import epiloom
from epiloom.studies import tasks


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_each_point_equals_a_single_run_with_its_values():
    vary = {"beta": [0.2, 0.3, 0.5], "world.population": [1e4, 1e6], "initial.I": [1, 50]}
    result = epiloom.sweep(sir(), vary)
    assert result["I"].dims == (*vary, "replicate", "day")
    for point in ({"beta": 0.2, "world.population": 1e6, "initial.I": 1}, dict(zip(vary, (0.5, 1e4, 50), strict=True))):
        alone = epiloom.run(sir(), point)
        for column in ("S", "I", "R", "infection"):
            np.testing.assert_array_equal(result[column].sel(point), alone[column])


def test_replicates_use_the_same_random_numbers_as_a_single_run():
    scenario = sir(world={"kind": "mixed", "population": 2000}, seeds=5, days=40)
    scenario["run"] |= {"method": "binomial", "replicates": 3, "seed": 4}
    result = epiloom.sweep(scenario, {"beta": [0.3, 0.6]})
    np.testing.assert_array_equal(result["I"].sel(beta=0.6), epiloom.run(scenario, {"beta": 0.6})["I"])


def test_counts_by_place_are_kept_and_add_up_to_the_totals():
    result = epiloom.sweep("three-regions", {"beta": [0.3, 0.4]}, {"run.days": 20})
    np.testing.assert_allclose(result["I_by_place"].sum("place"), result["I"])


def test_the_rows_of_one_batch_are_not_copied(monkeypatch):
    records = []
    simulate = tasks.simulate
    monkeypatch.setattr(tasks, "simulate", lambda *args, **more: records.append(simulate(*args, **more)) or records[-1])
    result = epiloom.sweep(sir(), {"beta": np.linspace(0.2, 0.8, 20), "gamma": np.linspace(0.1, 0.2, 10)})
    assert len(records) == 1
    assert np.shares_memory(result["I"].values, records[0].columns["I"])


def test_a_sweep_of_measures_does_not_accumulate_time_series_in_memory(monkeypatch):
    monkeypatch.setattr("epiloom.studies.execution._TASK_BYTES", 2**20)

    def peak_memory(runs):
        tracemalloc.start()
        try:
            result = epiloom.sweep(sir(), {"beta": np.linspace(0.2, 0.8, runs)}, measures="peak(I)", threads=1)
            assert list(result.data_vars) == ["peak_I"]
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_memory(10)
    assert peak_memory(10_000) - peak_memory(1000) < 100 * 9000  # the rows of a run take 5,152 bytes


def test_the_csv_has_a_row_for_each_point_and_obeys_the_final_size_equation(cli, tmp_path):
    status, out, _ = cli(
        "sweep", "sir", "--vary", "beta=0.2:0.8:4", "--vary", "gamma=0.1,1/8", "--set", "run.days=600", "--csv"
    )
    table = rows(out)
    assert status == 0
    assert not list(tmp_path.iterdir())
    assert [(row["beta"], row["gamma"]) for row in table[3:6]] == [("0.4", "0.125"), ("0.6", "0.1"), ("0.6", "0.125")]
    assert {"replicate", "final_S", "peak_I", "peak_day_I", "final_R"} <= table[0].keys()
    for row in table:
        r0 = float(row["beta"]) / float(row["gamma"])
        assert np.log(999_900 / float(row["final_S"])) == pytest.approx(r0 * float(row["final_R"]) / 1e6, rel=1e-5)


def test_one_failing_point_is_reported_and_loses_no_other(cli):
    values = np.linspace(0.2, 0.8, 100)
    with pytest.warns(epiloom.InputWarning, match="(?s)1 of 101 runs failed.*beta = -1: .*negative"):
        result = epiloom.sweep(sir(), {"beta": np.insert(values, 37, -1)})
    assert result["I"].sel(beta=-1).isnull().all()
    assert "negative" in result["failure"].sel(beta=-1).item()
    xr.testing.assert_equal(result["I"].sel(beta=values), epiloom.sweep(sir(), {"beta": values})["I"])
    status, out, err = cli("sweep", "sir", "--vary", "world.population=10,1000", "--csv")
    assert (status, [bool(row["peak_I"]) for row in rows(out)]) == (0, [False, True])
    assert "only 10" in rows(out)[0]["failure"]
    assert "world.population = 10" in err


def test_an_invalid_value_is_harmless_if_every_point_overrides_it():
    scenario = sir(seeds="first", parameters={"first": 5000})
    result = epiloom.sweep(scenario, {"world.population": [100, 200], "first": [1, 2]})
    np.testing.assert_array_equal(result["I"].isel(day=0, replicate=0), [[1, 2], [1, 2]])


def test_runs_of_different_lengths_have_measures_but_no_rows(cli):
    with pytest.raises(epiloom.InputError, match="same rows"):
        epiloom.sweep(sir(), {"run.days": [10, 20]})
    table = json.loads(cli("sweep", "sir", "--vary", "run.days=10,20", "--json")[1])["rows"]
    assert [row["peak_day_I"] for row in table] == [10, 20]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--vary beta=0:1:100000 --vary gamma=0:1:100000", "10,000,000,000 runs"),
        ("--vary beta=0:1:1e12", "1,000,000,000,000 runs"),
        ("--vary beta=0:1:3000 --vary gamma=0:1:3000 --rows --set run.days=10000", "GB of memory"),
        ("--vary bta=0.1,0.2", 'Did you mean "beta"'),
        ("--vary world.populaton=1000,2000", 'Did you mean "population"'),
        ("--vary beta=0.2:0.8", "FIRST:LAST:COUNT"),
        ("--vary beta=0.2:0.8:0.1", "not a step"),
        ("--vary beta=0,2:0,8:5", "with a point"),
        ("--vary beta=0:1:5:log", "above 0"),
        ("--vary beta=0.1,0.1", "twice"),
        ("--vary beta=0.1 --vary beta=0.2", "twice"),
        ("--vary beta=0.1,1/0", "finite"),
        ("--vary beta", "should read"),
        ("--vary run.seed=1,2", "replicates"),
        ("--vary beta=-2,-1", "negative"),
        ("--vary beta=0.1,0.2 --measure beta", "in the result already"),
        ("", "what to vary"),
    ],
)
def test_what_cannot_be_swept_is_refused_and_nothing_is_written(cli, tmp_path, flags, words):
    status, _, err = cli("sweep", "sir", *flags.split())
    assert (status, words in err) == (2, True), err
    assert not list(tmp_path.iterdir())


def test_text_values_and_results_survive_saving(tmp_path):
    with pytest.warns(epiloom.InputWarning):
        result = epiloom.sweep(sir(), {"beta": "0.3, max(0.1, 0.5 - t / 100), -1"}, measures={"top": "peak(I / N)"})
    assert result["top"].sel(beta="0.3").item() == pytest.approx(epiloom.run(sir())["I"].max().item() / 1e6)
    xr.testing.assert_identical(epiloom.load(epiloom.save(result, tmp_path / "sweep.nc")), result)
