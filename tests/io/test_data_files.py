"""A result names its data files from its own folder, and says when one has changed."""

import hashlib
import json
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import epiloom
from epiloom.simulation.loading import from_toml, load, to_toml

SCENARIO = """
title = "towns.csv"
model = "sir"
initial = { I = 10 }
world = { kind = "regions", population = "data/towns.csv" }
run = { days = 3, seed = 1 }
"""
TOWNS = "name,population\nNord,1000\nSud,500\n"


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project" / "data").mkdir(parents=True)
    (tmp_path / "project" / "data" / "towns.csv").write_text(TOWNS)
    (tmp_path / "project" / "s.toml").write_text(SCENARIO)
    return tmp_path / "project"


def test_a_project_is_moved_and_its_results_run_again(cli, project, tmp_path):
    assert cli("run", "project/s.toml", "--out", "project/out")[0] == 0
    moved = project.rename(tmp_path / "moved")
    assert [file.name for file in (moved / "out").iterdir() if tmp_path.name.encode() in file.read_bytes()] == []
    checksum = hashlib.sha256((moved / "data" / "towns.csv").read_bytes()).hexdigest()
    written = tomllib.loads((moved / "out" / "scenario.toml").read_text("utf-8"))
    assert written["checksums"] == {"../data/towns.csv": f"sha256:{checksum}"}
    for source in ("scenario.toml", "result.nc"):
        assert cli("run", moved / "out" / source, "--csv") == (0, (moved / "out" / "table.csv").read_text("utf-8"), "")
    (moved / "data" / "towns.csv").write_text(TOWNS.replace("500", "7000"))
    status, out, err = cli("run", "moved/out/result.nc", "--json")
    assert (status, json.loads(out)["population"]) == (0, 8000)
    assert '"../data/towns.csv" has changed' in err
    (moved / "other.csv").write_text(TOWNS)
    assert cli("run", "moved/out/result.nc", "--json", "--set", "world.population=moved/other.csv")[2] == ""


def test_a_result_in_memory_runs_from_any_folder_and_is_saved_anywhere(project, tmp_path, monkeypatch):
    monkeypatch.chdir(project)
    result = epiloom.run("s.toml")
    path = epiloom.save(result, "data/a.nc")
    assert epiloom.load(path).identical(result)
    monkeypatch.chdir(tmp_path)
    assert epiloom.run(result).identical(result)
    again = epiloom.load(project.rename(tmp_path / "moved") / path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", epiloom.InputWarning)
        assert epiloom.run(again).equals(result)
    assert tomllib.loads(again.attrs["scenario"])["title"] == "towns.csv"


def test_a_true_copy_beside_a_result_stands_for_its_data(project, tmp_path):
    result = epiloom.run(project / "s.toml")
    sent = tmp_path / "far" / "away" / "a.nc"
    sent.parent.mkdir(parents=True)
    shutil.move(epiloom.save(result, project / "out" / "a.nc"), sent)
    sent.with_name("towns.csv").write_text(TOWNS + "Est,1\n")
    with pytest.raises(epiloom.InputError, match="there is no file"):
        epiloom.run(sent)
    sent.with_name("towns.csv").write_text(TOWNS)
    assert epiloom.run(sent).equals(result)
    assert epiloom.run(epiloom.load(sent)).equals(result)


def test_the_scenarios_inside_a_comparison_are_named_from_it_too(project, tmp_path):
    result = epiloom.compare([project / "s.toml", {"extends": project / "s.toml", "parameters": {"beta": 0.1}}])
    path = epiloom.save(result, project / "c.nc")
    assert tmp_path.name.encode() not in path.read_bytes()
    assert np.array_equal(epiloom.load(path)["source"], result["source"])


def test_the_data_of_an_example_is_found_on_any_machine(tmp_path):
    text = to_toml(scenario := load("boarding-school"), folder=tmp_path)
    assert tomllib.loads(text)["fit"]["data"] == "epiloom:boarding-school.csv"
    assert from_toml(text, Path("else/where.toml")).resolved == scenario.resolved


def test_a_name_holds_when_the_result_is_reached_through_a_link(project, tmp_path):
    (tmp_path / "scratch" / "deep").mkdir(parents=True)
    try:
        (project / "out").symlink_to(tmp_path / "scratch" / "deep")
    except OSError:
        pytest.skip("this system makes no links")
    result = epiloom.run(project / "s.toml")
    path = epiloom.save(result, project / "out" / "a.nc")
    assert epiloom.run(path).equals(result)
    assert epiloom.run(epiloom.load(path)).equals(result)


@pytest.mark.parametrize("checksums", [3, {"a.csv": 1}])
def test_a_damaged_table_of_checksums_is_refused(checksums):
    with pytest.raises(epiloom.InputError, match="checksum in quotes"):
        epiloom.run({"extends": "sir", "checksums": checksums})


def test_a_result_records_the_versions_of_its_libraries():
    assert json.loads(epiloom.run("sir", {"run.days": 1}).attrs["libraries"])["numpy"] == np.__version__
