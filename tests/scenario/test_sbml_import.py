"""SBML: what each construct becomes, that runs follow the file's equations, and what is refused."""

import math
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scenario.texts import loaded, value
from scipy.integrate import solve_ivp

import epiloom
from epiloom import InputError
from epiloom.scenario.nodes import thaw
from epiloom.simulation import load, load_text

pytest.importorskip("libsbml")
from scenario.sbml_documents import REACTIONS, sbml


def tables(**parts):
    return thaw(load(sbml(**parts)).resolved)


def rates(**parts):
    transitions = tables(**parts)["model"]["transitions"]
    return [f"{t.get('from', '')}>{t.get('to', '')} {t.get('rate', t.get('flow'))}" for t in transitions]


def refusal(file):
    with pytest.raises(InputError) as caught:
        load(file)
    return str(caught.value)


def solved(derivatives, start, stops):
    """SciPy's solution on each day up to the last stop. Each stop has a day and a function that changes the counts."""
    rows, day, counts = [start], 0, start
    for until, change in stops:
        piece = solve_ivp(derivatives, (day, until), counts, args=(day,), rtol=1e-11, atol=1e-11, dense_output=True)
        rows += [piece.sol(row) for row in range(math.floor(day) + 1, math.floor(until) + 1)]
        day, counts = until, change(*piece.y[:, -1]) if change else piece.y[:, -1]
    return np.transpose(rows)


@pytest.mark.parametrize("level", [2, 3])
def test_reactions_become_transitions(level):
    reactions = (*REACTIONS, "R -> S: town * (k * R - q * S); k = 0.1; q = 0.01", "I -> 0.3 R + 0.7 S: k * I; k = 2")
    assert rates(reactions=reactions, level=level) == [
        *("S>I beta * I / N", "I>R gamma", "R>S r3_k", "S>R q", "I>R 0.3 * r4_k", "I>S 0.7 * r4_k")
    ]
    scenario = load("model.xml", {"r4_k": 3})
    assert (scenario.derived_from, value(scenario, "r3_k"), scenario.title) == ("SBML", 0.1, 'A "small" outbreak')
    assert scenario.model.transitions[0].origin.line > 10


def test_a_run_follows_the_file_in_its_units():
    """The time is in weeks, and the town's size is 4. S is an amount, and the others are concentrations."""

    def edit(model):
        model.getSpecies("S").setHasOnlySubstanceUnits(True), model.getSpecies("I").setInitialAmount(40)
        model.getSpecies("source").setBoundaryCondition(True)

    file = sbml(
        {"source": 3, "cases": 0, "x": 0, "day": 2},
        {"season": None, "seeds": 5, "t": 0.5},
        ["S -> I: incidence(beta * season, S, I) / N", "I -> R + 2 x: town * gamma * I", "source -> S: source * t"],
        size=4,
        seconds=7 * 86400,
        edit=edit,
        functions={"incidence": "lambda(I, beta, S, 3 * I * beta * S)"},
        rules={"season": "piecewise(1, time < 3, 1 + 0.5 * sin(time))", "cases": "I + R + r2"},
        rates={"day": "x / 9 - day"},
        starts={"R": "seeds * I / 2"},
        events=[("time > 2.5", {"gamma": "gamma * time"}, 1)],
    )
    result = epiloom.run(file, {"run.days": 70})

    def derivatives(day, counts, began):
        s, i, _, x, z = counts
        season, gamma = 1 if began < 21 else 1 + 0.5 * np.sin(day / 7), 0.2 if began < 24.5 else 0.5
        infections = 3 * 0.5 * season * s * i / 1000
        return np.array([1.5 - infections, infections / 4 - gamma * i, gamma * i, 2 * gamma * i, x / 9 - z]) / 7

    exact = solved(derivatives, [3960, 10, 25, 0, 2], [(21, None), (24.5, None), (70, None)])
    np.testing.assert_allclose([result[key][0] for key in ("S", "I", "R", "x_", "day_")], exact, rtol=1e-4)
    np.testing.assert_allclose(result["cases"][0, -1], exact[1, -1] * 3 + exact[2, -1], rtol=1e-4)
    assert (result["source"] == 3).all()


def test_events_change_parameters_and_move_people():
    events = [
        ("time >= 30", {"beta": "2 * beta"}),
        ("time > opens && time - 3 < 20", {"beta": 0.1, "gamma": "beta"}),
        ("time >= 5", {"S": "0.8 * S", "R": "R + 0.2 * S"}),
        ("time >= 40", {"I": 30}),
        ("lockdown == 1 && time > 2", {"beta": 0}),
        ("time > 0", {"gamma": 0.25}),
    ]
    result = epiloom.run(sbml(parameters={"opens": 10.5, "lockdown": 0}, events=events), {"run.days": 60})

    def derivatives(day, counts, began):
        beta, gamma = (0.5, 0.25) if began < 10.5 else (0.1, 0.5) if began < 30 else (0.2, 0.5)
        infections = beta * counts[0] * counts[1] / 1000
        return [-infections, infections - gamma * counts[1], gamma * counts[1]]

    stops = [(5, lambda s, i, r: (0.8 * s, i, r + 0.2 * s)), (10.5, None), (30, None), (40, lambda s, i, r: (s, 30, r))]
    exact = solved(derivatives, [990, 10, 0], [*stops, (60, None)])
    np.testing.assert_allclose([result[key][0] for key in "SIR"], exact, rtol=1e-5, atol=1e-6)
    assert epiloom.run("model.xml", {"run.days": 60, "lockdown": 1})["e5"][0, 2] == 1


def test_events_that_only_store_a_value_or_never_fire_do_not_stop_the_import():
    events = [
        ("I > peak", {"peak": "I", "when": "time"}),
        ("time > 9", {"kept": "R"}),
        ("on > 0 && I > 100", {"beta": 0}),
        ("I > 100", {"beta": "beta * (1 - on)"}),
        ("time < 0", {"S": "2 * S"}),
        ("I < 0", {"I": 0}),
        ("time >= 0", {"beta": 0}),
        ("false", {"gamma": "delay(gamma, 1)"}),
    ]
    parameters = dict.fromkeys(("peak", "when", "kept", "on", "share"), 0)
    found = tables(parameters=parameters, events=events, rules={"share": "kept / N"})
    assert (set(found["parameters"]), "interventions" in found, "outputs" in found) == ({"beta", "gamma"}, False, False)
    assert "kept, peak, share, when" in found["description"]


@pytest.mark.parametrize(
    "events",
    [
        [("I > 5000", {"beta": 0})],
        [("I * on > 100", {"beta": 0})],
        [("I > 100 && time > 1e9", {"beta": 0})],
        [("I > 100", {"beta": "0.5 - on / 9"}), ("I < 5", {"beta": 0.5})],
        [("I > 100 && on == 1", {"closed": 1}), ("closed == 1", {"beta": 0})],
    ],
)
def test_events_that_the_files_values_switch_off_are_left_out_and_no_others(events):
    parameters = {"on": 0, "closed": 0}
    assert "interventions" not in tables(parameters=parameters, events=events)
    if "time" not in events[0][0]:
        growing = [*REACTIONS, "-> S: 99"]
        assert "cannot be imported" in refusal(sbml({}, parameters | {"on": 1}, growing, events=events))


def test_an_event_whose_value_is_multiplied_by_zero_is_left_out_with_a_warning():
    parts = {"rules": {"beta": "0.5 * (1 - on * cut)"}, "events": [("I > 100", {"cut": 0.5})]}
    with pytest.warns(epiloom.InputWarning, match='sets "cut" is left out'):
        load(sbml(parameters={"on": 0, "cut": 0}, **parts))
    assert 'reads "I"' in refusal(sbml(parameters={"on": 1, "cut": 0}, **parts))


@pytest.mark.parametrize(("level", "functions"), [(3, {}), (2, {}), (2, {"rateOf": "lambda(a, NaN)"})])
def test_rate_of_a_species_in_every_level(level, functions):
    parts = {"rules": {"new": "-rateOf(S)"}, "events": [("rateOf(I) < 0", {"peak": "time"})], "functions": functions}
    file = sbml({"new": 0}, {"peak": 0}, level=level, seconds=7 * 86400, **parts)
    assert epiloom.run(file, {"run.days": 1})["new"][0, 0] == pytest.approx(0.5 * 990 * 10 / 1000)


def test_the_files_own_n_is_epilooms_only_if_they_are_always_equal():
    assert rates(species={"N": 0}, rules={"N": "R + S + I"})[0] == "S>I beta * I / N"
    assert rates(parameters={"N": 2000})[0] == rates(rules={"N": "S + I"})[0] == "S>I beta * I / N_"
    assert rates(reactions=[REACTIONS[0], "I -> : gamma * I"])[0] == "S>I beta * I / N_"
    found = tables(species={"N": 1000}, reactions=[REACTIONS[0], "I + N -> : gamma * I * N / 900"])
    assert (found["model"]["species"], found["world"]["population"]) == ({"others": ["N_"]}, 1000)


def test_rate_rules_are_read_as_equations_are():
    rules = {"S": "-beta * S * I / N", "I": "I * (beta * S / N - gamma)", "R": "gamma * I"}
    assert rates(reactions=(), rates=rules) == ["S>I beta * I / N", "I>R gamma"]


def test_a_loss_that_could_go_below_zero_gets_a_warning():
    with pytest.warns(epiloom.InputWarning, match='reaction "r3", S loses people'):
        assert rates(reactions=[*REACTIONS, "S -> R: 5"])[2] == "S>R 5"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(2, 8) + ln(exponentiale) + log10(100) + root(3, 27) + sqrt(4)", 11),
        ("rem(-7, 4) + quotient(-7, 2) + ceil(0.2) + 10", 5),
        ("piecewise(1, 1 < 2 < 2, 2, xor(true, false), 3) + max(1, 2, 3) - -(2^-1)^2", 5.25),
        ("tan(pi / 4) + cosh(0) + 1.1e-30 * 1e30 + (2 - (3 - 4)) / (6 / 2)", 4.1),
    ],
)
def test_functions(text, expected):
    assert value(load(sbml(rules={"gamma": text})), "gamma") == pytest.approx(expected, rel=1e-13)


def test_new_writes_the_same_scenario_and_other_files_can_build_on_it(cli):
    file = sbml(
        parameters={"seeds": 4},
        starts={"I": "seeds", "S": "N - seeds"},
        events=[("time > 400", {"beta": 0.1})],
        edit=lambda model: model.getSpecies("I").setName('The "ill" \\ <b>'),
    )
    assert cli("new", file, "mine.toml")[0] == 0
    assert load("mine.toml").resolved == load(file).resolved
    mine = tomllib.loads(Path("mine.toml").read_text("utf-8"))
    assert (mine["labels"]["I"], mine["run"], mine["world"]["population"]) == ('The "ill" \\ <b>', {"days": 600}, "N_")
    assert epiloom.new(Path(file)) == Path("model.toml")
    assert cli("new", "mine.toml", "again.toml")[0] == 2
    assert loaded('extends = "model.xml"\n[model]\ndead = ["R"]').derived_from == "SBML"
    with pytest.warns(epiloom.InputWarning, match="leaves out the events"):
        assert loaded('model = "model.xml"\n[world]\npopulation = 9\n[run]\ndays = 1').model.states == ("S", "I", "R")
    with pytest.raises(InputError, match="neither a file nor"):
        load_text('extends = "model.xml"', "page.toml", {})


DOUBLING = {"f0": "lambda(v, v)"} | {f"f{k + 1}": f"lambda(v, f{k}(v + 1) + f{k}(v + 2))" for k in range(25)}


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"events": [("I > 100", {"beta": 0.1})]}, 'the event "e1" cannot be imported: its trigger reads "I"'),
        ({"events": [("time > 9", {"beta": "I / N"})]}, 'from the count of "I"'),
        ({"events": [("sin(time) > 0", {"beta": 0})]}, "no plain comparison"),
        ({"events": [("time > 2.5", {"I": "I + 1"})]}, "whole days"),
        ({"events": [("time > 2", {"I": "2 * I"})]}, "neither a move"),
        ({"rules": {"beta": "delay(I, 2)"}}, 'the assignment rule for "beta" cannot be imported: it uses "delay"'),
        ({"rules": {"beta": "factorial(3)"}}, '"factorial"'),
        ({"rules": {"beta": "gamma", "gamma": "beta"}}, "depends on itself"),
        ({"rules": {"beta": "f(1)"}, "functions": {"f": "lambda(v, f(v))"}}, "calls itself"),
        ({"rules": {"beta": "f25(1)"}, "functions": DOUBLING}, "limit"),
        ({"rules": {"beta": "unknown"}}, 'it uses "unknown"'),
        ({"rates": {"town": "1"}}, "whose size changes"),
        ({"parameters": {"beta": None}}, 'the parameter "beta" cannot be imported: it has no value'),
        ({"edit": lambda model: model.createAlgebraicRule()}, "algebraic"),
        ({"edit": lambda model: model.getReaction(0).setFast(True), "level": 2}, '"fast"'),
        ({"edit": lambda model: model.getReaction(0).unsetKineticLaw()}, "no kinetic law"),
    ],
)
def test_what_cannot_be_said_is_refused_by_name_and_line(parts, words):
    message = refusal(sbml(**parts))
    assert words in message
    assert message.split(":")[1].isdigit()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("<sbml ", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml ', "DOCTYPE"),
        ("</sbml>", "", "valid XML"),
        ("<sbml ", '<sbml xmlns:comp="comp" comp:required="true" ', 'package "comp"'),
        ("<ci> gamma </ci>", "<apply><minus/>" * 200 + "<cn>1</cn>" + "</apply>" * 200, "inside one another"),
        ("<ci> gamma </ci>", "<cn>1</cn>" * 6000, "formula of more than"),
        ("<listOfSpecies>", "<listOfSpecies><specie/>", "not valid SBML"),
    ],
    ids=range(6),
)
def test_files_that_are_not_read(old, new, words):
    file = Path(sbml())
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    assert words in refusal(file)


def test_a_missing_library_is_a_message(monkeypatch):
    file = sbml()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert ".[sbml]" in refusal(file)
