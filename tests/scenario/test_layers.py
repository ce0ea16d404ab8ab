"""`extends`, `model`, overrides and scenarios as dicts, checked against the resolved scenario that each should give."""

import datetime as dt
import pickle
from dataclasses import FrozenInstanceError
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scenario.texts import SIR, edited, faults, loaded, value, written
from scenarios import sir

import epiloom
from epiloom.simulation import load, to_toml


def test_keys_override_and_interventions_add_along_a_chain():
    written(SIR + '[[interventions]]\nname = "first"', "deep/base.toml")
    written('extends = "base.toml"\n[parameters]\nbeta = 0.5\n[[interventions]]\nname = "second"', "deep/middle.toml")
    scenario = loaded('extends = "deep/middle.toml"\n[run]\nevery = 2')
    assert (value(scenario, "beta"), value(scenario, "gamma")) == (0.5, 0.1)
    assert (scenario.run.days, scenario.run.every) == (10, 2)
    assert [rule.name for rule in scenario.interventions] == ["first", "second"]


def test_a_path_is_relative_to_the_file_that_names_it():
    written("1 2\n2 3\n", "deep/edges.txt")
    written(edited("population = 1000", 'kind = "network"\nfile = "edges.txt"', "I = 10", "I = 1"), "deep/base.toml")
    assert Path(loaded('extends = "deep/base.toml"').resolved["world"]["file"]) == Path("deep/edges.txt").resolve()


def test_a_world_of_another_kind_replaces_the_base():
    written(SIR, "base.toml")
    assert "population" not in loaded('extends = "base.toml"\n[world]\nkind = "lattice"\nsize = [99]').resolved["world"]
    assert loaded('extends = "base.toml"\n[world]\nkind = "mixed"').resolved["world"]["population"] == 1000


def test_an_error_in_a_base_file_names_that_file():
    written(edited("days", "dyas"), "base.toml")
    assert faults('extends = "base.toml"')[0].startswith("base.toml:15: ")


@pytest.mark.parametrize("key", ["extends", "model"])
def test_cycles_and_endless_chains_are_refused(key):
    written(f'{key} = "a.toml"', "b.toml")
    assert "cycle" in faults(f'{key} = "b.toml"')[0]
    for link in range(40):
        written(f'{key} = "{link + 1}.toml"', f"{link}.toml")
    assert "limit of 32" in faults(f'{key} = "0.toml"')[0]


@pytest.mark.parametrize("model", ["sir", "whole.toml", "bare.toml"])
def test_a_model_by_name_brings_its_parameters(model):
    written(SIR, "whole.toml")
    written(SIR[: SIR.index("[initial]")].replace("[model]", 'description = "Mine"'), "bare.toml")
    scenario = loaded(f'model = "{model}"\n[parameters]\nbeta = 9\n' + SIR[SIR.index("[initial]") :])
    assert scenario.model.states == ("S", "I", "R")
    assert value(scenario, "beta") == 9
    assert value(scenario, "gamma") > 0


def test_an_example_that_hides_the_users_copy_says_so():
    epiloom.new("sir")
    with pytest.warns(epiloom.InputWarning, match="write sir.toml"):
        load("sir")


@pytest.mark.parametrize(
    ("setting", "path", "expected"),
    [
        ("beta=0.5", ("parameters", "beta"), 0.5),
        ("beta = 1/3", ("parameters", "beta"), "1/3"),
        ("parameters.extra=2", ("parameters", "extra"), 2),
        ("title=A = B", ("title",), "A = B"),
        ("description=Mine", ("description",), "Mine"),
        ("run.start=2020-03-01", ("run", "start"), dt.date(2020, 3, 1)),
        ("run={ days = 3 }", ("run", "days"), 3),
        ("initial.I=1%", ("initial", "I"), "1%"),
        ("model.transitions.infection.rate=0.2", ("model", "transitions", 0, "rate"), 0.2),
        ("model.transitions.2.rate=0.2", ("model", "transitions", 1, "rate"), 0.2),
        ("interventions.intervention_1.start=4", ("interventions", 0, "start"), 4),
        ("outputs.well=S + R", ("outputs", "well"), "S + R"),
    ],
)
def test_an_override_sets_the_value_at_its_path(setting, path, expected):
    found = loaded(SIR + "[[interventions]]\nstart = 1", setting).resolved
    for step in path:
        found = found[step]
    assert found == expected


def test_overrides_change_the_kind_first_and_can_locate_a_plain_initial_count():
    resolved = loaded(SIR, "initial.I.at=centre", "world.size=[9, 9]", "world.kind=lattice").resolved
    assert resolved["initial"]["I"] == {"people": 10, "at": "centre"}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("bta=1", '"beta"'),
        ("step=1", '"run.step"'),
        ("population=5", '"world.population"'),
        ("run.dyas=3", '"days"'),
        ("beta=0,5", "decimal comma"),
        ("beta", "NAME=VALUE"),
        ("interventions.lockdown.start=1", "no interventions"),
        ("run" + ".a" * 5000 + "=1", "nested"),
    ],
    ids=range(8),
)
def test_a_bad_override_is_refused_with_a_hint(setting, words):
    (message,) = faults(SIR, setting)
    assert message.startswith("--set")
    assert words in message


def test_a_dict_takes_the_values_of_other_libraries():
    written("1 2\n2 3\n", "edges.txt")
    scenario = sir(
        beta=xr.DataArray(0.5),
        gamma=Fraction(1, 4),
        seeds=np.int32(1),
        world={"kind": "network", "file": Path("edges.txt")},
        run={"start": np.datetime64("2020-03-01", "ns"), "seed": np.uint8(3)},
    )
    again = loaded(to_toml(load(scenario)))
    assert (value(again, "beta"), value(again, "gamma")) == (0.5, 0.25)
    assert (again.run.start, again.run.seed) == (dt.date(2020, 3, 1), 3)


@pytest.mark.parametrize("example", list(epiloom.examples()))
def test_a_resolved_example_reads_back_the_same_from_another_folder(example):
    # Coarse cells, since regridding a whole country is slow and has tests of its own.
    coarse = {"world.cell": 25} if example.startswith(("france", "sweden")) else {}
    text = to_toml(load(example, coarse))
    assert to_toml(load(written(text, "elsewhere/copy.toml"))) == text


def test_a_resolved_scenario_cannot_change_and_pickles():
    scenario = loaded(edited('"gamma"', '"gamma' + " + 0" * 190 + '"'))
    with pytest.raises(FrozenInstanceError):
        scenario.run.days = 3
    for table in (scenario.resolved, scenario.resolved["run"], scenario.parameters.written, scenario.outputs):
        with pytest.raises(TypeError):
            table["days"] = 3
    assert epiloom.run(pickle.loads(pickle.dumps(scenario))).identical(epiloom.run(scenario))
