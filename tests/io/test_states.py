"""State files, the command that writes and reads them, and what a run in progress refuses."""

import copy
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scenarios import sir

import epiloom
from epiloom.io.states import packed_state, read_state

CHANCE = sir(world={"population": 5000}, days=40, run={"method": "binomial", "seed": 3})


@pytest.fixture
def state(tmp_path):
    return epiloom.start(CHANCE).advance(10).save(tmp_path / "day-10.state")


def refusal(path, overrides=None):
    with pytest.raises(epiloom.InputError) as caught:
        epiloom.start(path, overrides)
    return str(caught.value)


def rezipped(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | change(members)).items():
            archive.writestr(name, content)
    return path


def test_the_command_keeps_a_state_and_goes_on_from_it(cli):
    small = ["--set", "run.method=binomial", "--set", "run.seed=1"]
    assert cli("run", "lockdown", *small, "--set", "run.days=45", "--keep-state", "--out", "first")[0] == 0
    went_on = cli("run", "first/end.state", "--set", "run.days=90", "--csv")
    assert went_on[:2] == cli("run", "lockdown", *small, "--set", "run.days=90", "--csv")[:2]
    status, _, message = cli("check", "first/end.state")
    assert status == 2 and "is a run in progress" in message
    assert cli("run", "sir", "--keep-state", "--csv")[0] == 2


def test_every_cut_and_every_changed_byte_is_refused_or_harmless(state):
    whole, expected = state.read_bytes(), epiloom.start(state).advance().counts
    damaged = [whole[:length] for length in range(0, len(whole) - 20, 97)]
    damaged += [whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in range(0, len(whole), 13)]
    refused = 0
    for content in damaged:
        state.write_bytes(content)
        try:
            assert epiloom.start(state).advance().counts.equals(expected)
        except epiloom.InputError as error:
            refused += "day-10.state" in str(error)
    assert refused > len(damaged) / 2


def test_a_pickle_is_never_opened(state):
    class Trap:
        def __reduce__(self):
            return Path.touch, (state.with_name("sprung"),)

    np.save(content := io.BytesIO(), np.array([Trap()], object))
    assert "damaged" in refusal(rezipped(state, lambda members: {"0/day.npy": content.getvalue()}))
    assert not state.with_name("sprung").exists()


def test_an_edit_and_a_later_format_are_refused(state):
    def header(**changes):
        return lambda members: {"header.json": json.dumps(json.loads(members["header.json"]) | changes)}

    assert "checksum" in refusal(rezipped(state, header(day=11)))
    assert "format version 2" in refusal(rezipped(state, header(format_version=2)))


def test_arrays_that_do_not_fit_the_scenario_are_refused(state):
    header, saved = read_state(state)
    for name, array in (("0/engine/people/1", np.zeros((1, 2, 1, 1))), ("0/engine/people/1", -np.ones((1, 1, 1, 1)))):
        state.write_bytes(packed_state(header, {**saved.arrays, name: array}))
        assert "does not fit" in refusal(state)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"world.population": 10}, "none of them"),
        ({"run.every": 2}, "none of them"),
        ({"bta": 1}, 'Did you mean "beta"'),
        ({"run.days": 5}, "already reached day 10"),
        ({"beta": -1}, "negative"),
        ({"beta": "0.1 * t"}, "from one number to another"),
    ],
)
def test_what_cannot_change_during_a_run_is_named(state, overrides, words):
    assert words in refusal(state, overrides)


def test_a_parameter_that_built_the_world_cannot_change():
    sim = epiloom.start(sir(world={"population": "size"}, parameters={"size": 1000})).advance(1)
    with pytest.raises(epiloom.InputError, match="world or the settings are built from it"):
        sim.set({"size": 2000})


def test_a_state_replaces_only_a_state(state):
    epiloom.start(CHANCE).save(state)
    assert epiloom.start(state).day == 0
    state.write_text("my notes")
    with pytest.raises(epiloom.InputError, match="left as it is"):
        epiloom.start(CHANCE).save(state)
    assert state.read_text() == "my notes"


def test_a_run_stops_only_where_no_step_is_cut_and_never_past_its_end():
    sim = epiloom.start(CHANCE)
    for days in (0.3, -1, float("nan"), "3"):
        with pytest.raises(epiloom.InputError):
            sim.advance(days)
    with pytest.warns(epiloom.InputWarning, match="stops at its end"):
        assert sim.advance(1e9).day == 40
    assert epiloom.start(CHANCE, {"run.every": 0.1}).advance(0.1).advance(0.2).day == 0.3


def test_a_cancelled_call_and_a_deep_copy_leave_the_run_as_it_was():
    def cancel(share):
        if share > 0.5:
            raise KeyboardInterrupt

    sim = epiloom.start(CHANCE).advance(10)
    with pytest.raises(KeyboardInterrupt):
        sim.advance(progress=cancel)
    assert sim.day == 10
    assert copy.deepcopy(sim).advance().result().identical(epiloom.run(CHANCE))


def test_a_change_acts_as_an_intervention_does_and_shows_in_r():
    changed = epiloom.start(sir(days=60)).advance(20).set({"beta": "gamma / 2"}).advance().result()
    ruled = epiloom.run(sir(days=60, interventions=[{"start": 20, "set": {"beta": 0.05}}]))
    for name in ("I", "R_effective"):
        assert changed[name].values == pytest.approx(ruled[name].values, rel=1e-6)


def test_a_gate_that_moves_past_what_was_followed_is_told():
    waning = sir(days=30, parameters={"wait": 3})
    waning["model"]["transitions"].append({"from": "R", "to": "S", "rate": 0.1, "after": "wait"})
    with pytest.warns(epiloom.InputWarning, match='time spent in "R"'):
        epiloom.start(waning).advance(20).set({"wait": 15}).advance(1)
