"""Each usual mistake is named in its several forms, and the right scenarios that look like it are left alone."""

import json
import warnings

import numpy as np
import pytest
from scenarios import scenario, sir

import epiloom
from epiloom.analysis.warnings import likely_mistakes
from epiloom.analysis.warnings.subject import Subject
from epiloom.errors import InputWarning
from epiloom.scenario.layers import example_paths
from epiloom.scenario.parser import parse
from epiloom.simulation import load, load_text
from epiloom.studies.matching import in_world

MIXED = {"kind": "mixed", "population": 10_000}
AGES = {"kind": "mixed", "ages": [0, 20], "population": [3000, 7000], "contacts": [[8, 4], [2, 5]]}
COMMUTERS = {
    "kind": "regions",
    "population": {"A": 6000, "B": 4000},
    "commuting": [{"from": "A", "to": "B", "people": 900}],
}
LATTICE = {"kind": "lattice", "size": [100, 100]}
NETWORK = {"kind": "network", "population": 10_000, "degree": 8}
AGENTS = {"kind": "agents", "population": 10_000, "size": [60, 60]}
MAP = {"kind": "map", "size": [8, 8], "extent": [80, 80], "population": 10_000}
WORLDS = pytest.mark.parametrize(
    "world", [MIXED, AGES, COMMUTERS, LATTICE, NETWORK, AGENTS, MAP], ids=lambda w: w["kind"]
)


def told(what, overrides=None, **study):
    return [problem.message for problem in likely_mistakes(load(what, overrides), **study)]


def only(what, overrides=None, **study):
    (message,) = told(what, overrides, **study)
    return message


def way(source, target, rate):
    return {key: value for key, value in {"from": source, "to": target, "rate": rate}.items() if value}


def model(infection="0.5 * I / N", recovery=0.2, *more, states="SIR", world=MIXED, initial=None, **tables):
    transitions = [way("S", "I", infection), way("I", "R", recovery), *more]
    return scenario(states, transitions, world, 150, {"I": 20} if initial is None else initial, **tables)


def with_rule(world=MIXED, parameters=None, run=None, **rule):
    rule = {"name": "lockdown", **({} if {"set", "move"} & rule.keys() else {"scale": {"beta": 0.5}}), **rule}
    return sir(world=world, days=150, parameters=parameters, run=run, interventions=[rule])


@pytest.mark.parametrize("path", example_paths().values(), ids=lambda path: path.stem)
def test_no_example_gets_a_warning(path):
    assert likely_mistakes(load(str(path))) == []


@WORLDS
def test_a_flow_is_no_rate_in_any_world(world):
    infection, recovery = told(model("0.5 * S * I / N", "0.2 * I", world=world))
    assert 'Write rate = "0.5 * I / N"' in infection and 'Write rate = "0.2"' in recovery
    assert told(model(world=world)) == []


@pytest.mark.parametrize(
    ("what", "cure"),
    [
        (model("0.5*I*S/N"), '"0.5*I/N"'),
        (model("S * 0.00005 * I"), '"0.00005 * I"'),
        (model("0.5 * (S / N) * I"), '"0.5 * (1 / N) * I"'),
        (model("0.5 * S * I / (S + I + R)"), '"0.5 * I / (S + I + R)"'),
        (model("0.5 * S * I", world={"population": 1}, initial={"I": 0.01}), '"0.5 * I"'),
        (model("0.5 * S * I / N + 0.0001"), "Leave out"),
        (model("0.5 * (N - I - R) * I / N"), "Leave out"),
        (model("0.5 * I * (1 - (I + R) / N)"), "Leave out"),
        (model("force", parameters={"force": "0.5 * S * I / N"}), "Leave out"),
        (model("0.5 * total(S) * total(I) / total(N)"), "Leave out"),
        (model(recovery="I / 7"), '"1 / 7"'),
        (model(recovery="0.2 * I / N"), '"0.2 / N"'),
        (model(recovery="min(0.2 * I, 300)"), "Leave out"),
        (model(recovery="0.1 * I + 0.1 * I"), '"0.1 + 0.1"'),
        (model("0.5 * I / N", 0.2, way("R", "S", "R / 180")), '"1 / 180"'),
        (model("0.5 * I / N", 0.2, way("S", "R", "nu * S"), parameters={"nu": 0}), '"nu"'),
        (model("0.5 * I / N", 0.2, way("S", None, "0.00004 * S")), '"0.00004"'),
        (model("0.5 * I / N", 0.2, way("I", None, "0.01 * I")), '"0.01"'),
    ],
)
def test_other_forms_of_a_flow(what, cure):
    assert cure in only(what)


def test_a_flow_is_no_chance():
    transitions = [{"from": "S", "to": "I", "chance": "S * (1 - 0.999 ** I)"}, way("I", "R", 0.2)]
    assert "A chance is for one person" in only(scenario("SIR", transitions, MIXED, 9, {"I": 1}))


@pytest.mark.parametrize(
    "what",
    [
        model("0.5 * I / (S + I + R)"),
        model("0.00005 * I"),
        model("0.5 * I", world={"population": 1}, initial={"I": 0.01}),
        model("0.5 * I / N * (S / N) ** 2"),
        model("0.5 * I / N * S / N"),
        model("0.5 * I / (1 + 0.01 * I) / N"),
        model(recovery="0.2 * (I + R) / N"),
        model(recovery="0.1 + min(0.4, 500 / I)"),
        model(recovery="0.2 * S / N"),
        model("0.5 * I / N", 0.2, way("I", None, "0.01 * (1 + I / 500)")),
        model("0.5 * I / N", 0.2, way("I", None, "0.01 * I / 500")),
        model("0.5 * I / N", 0.2, way("I", None, "0.05 * max(I - 500, 0) / I")),
        model("0.5 * I / N", 0.2, way("I", "R", "0.5 * I / N")),
        model("0.5 * I / N", 0.2, way("S", "R", "200 / S")),
        model("0.5 * I / N", 0.2, way(None, "S", "0.1 * S"), way("S", None, "0.1 * S / 20000")),
        model("0.5 * I / N", 0.2, way(None, "S", "0.1 * S"), way("S", None, "0.000005 * S")),
        model("0.5 * I / N", 0.2, way(None, "S", "0.0001 * N"), way("S", None, 0.0001)),
    ],
)
def test_right_rates_that_read_their_source(what):
    assert told(what) == []


def test_an_infection_that_lacks_its_n_and_births_that_lack_theirs():
    assert "about 5,000 people a day" in only(model("0.5 * I"))
    assert told(model("0.05 * I", world=NETWORK)) == []
    deaths = [way(None, "S", "mu"), way("S", None, "mu")]
    assert "multiply it by N" in only(model("0.5 * I / N", 0.2, *deaths, parameters={"mu": 4e-5}))


@pytest.mark.parametrize(
    ("what", "overrides", "words"),
    [
        ({"extends": "sir", "parameters": {"Beta": 0.9}}, None, 'Did you mean "beta"?'),
        ({"extends": "sir", "parameters": {"gama": 0.9}}, None, 'Did you mean "gamma"?'),
        ({"extends": "sir", "parameters": {"BETA": "3 * gamma"}}, None, 'Did you mean "beta"?'),
        ({"extends": "sir", "parameters": {"R0": 2.5}}, None, 'Nothing reads the parameter "R0"'),
        ({"extends": "lockdown", "parameters": {"I0": 500}}, None, "[initial]"),
        ({"extends": "lockdown", "parameters": {"population": 5000}}, None, "[world]"),
        (sir(world=NETWORK, parameters={"open": 1}), None, "[world]"),
        (sir(parameters={"R0": "beta / gamma"}), {"R0": 2}, 'Nothing reads the parameter "R0"'),
        (with_rule(parameters={"R0": "beta / gamma"}, set={"R0": 0.5}), None, '"beta" or "gamma" instead'),
        (with_rule(LATTICE, {"open": 1}, scale={"open": 0.5}), None, 'scales "open", but nothing reads it'),
        (with_rule(parameters={"level": 0.1}, when="I / N > level", set={"level": 0.05}), None, "only rates"),
        (sir(parameters={"spare": 1}, fit={"free": {"spare": [0, 1]}}), None, "no fit can estimate it"),
    ],
)
def test_a_parameter_that_nothing_reads(what, overrides, words):
    assert words in only(what, overrides)


@pytest.mark.parametrize(
    ("what", "overrides"),
    [
        (sir(parameters={"R0": "beta / gamma"}), None),
        (sir(parameters={"price": 10, "cost": "price * gamma"}), None),
        (sir("R0 * gamma", parameters={"R0": 2}), {"beta": 0.4}),
        (sir(seeds="seeds", parameters={"seeds": 2}), {"initial.I": 5}),
        (sir(parameters={"seen": 0.5}, fit={"observe": {"name": "seen * infection"}}), None),
        (sir(parameters={"seen": 0.5}, outputs={"file": "seen * I"}), None),
        (sir(days="length", parameters={"length": 50}), None),
        (sir(world=AGES | {"contacts": {"school": [[8, 4], [2, 5]]}}, parameters={"school": 1}), None),
        (with_rule(parameters={"beds": 5000}, start=9), None),
        (with_rule(parameters={"doses": 9}, move={"from": "S", "to": "R", "people": "doses"}), None),
        ({"model": "lockdown", "initial": {"I": 1}, "world": MIXED, "run": {"days": 9}}, None),
        ("lockdown", {"interventions": []}),
    ],
)
def test_a_parameter_with_another_use(what, overrides):
    assert told(what, overrides) == []


def test_a_study_reads_parameters_and_may_vary_one_in_vain():
    what = sir(parameters={"R0": "beta / gamma", "price": 2}, days=5)
    assert told(what, varied=["beta"], measures=["price * peak(I)"]) == []
    seen = sir(parameters={"seen": 0.5}, fit={"observe": {"cases": "seen * infection"}})
    assert "every value gives the same result" in only(seen, varied=["seen"])
    for study, vary in ((epiloom.sweep, [1, 2]), (epiloom.optimise, (1, 2))):
        flags = {"measures": "price * peak(I)"} if study is epiloom.sweep else {"minimise": "price * peak(I)"}
        with pytest.warns(InputWarning, match="--vary R0: .*every value gives the same result") as caught:
            result = study(what, {"R0": vary}, **flags)
        assert result.attrs["warnings"] == str(caught[0].message)


def test_what_a_study_varies_is_not_judged_as_written():
    what = with_rule(parameters={"length": 0, "level": 1}, when="I / N > level", lasts="length")
    assert told(what) and told(what, varied=["length"]) and not told(what, varied=["length", "level"])
    assert told(sir(seeds=0)) and not told(sir(seeds=0), varied=["initial.I"]) and told(sir(seeds=0), varied=["beta"])


def test_another_world_leaves_no_parameter_behind():
    moved = in_world(load("small-world"), "mixed")
    assert "rewire" not in moved.parameters.written and told(load(moved.resolved)) == []


@WORLDS
@pytest.mark.parametrize("initial", [{}, {"I": 0}, {"R": 50}])
def test_no_first_case(world, initial):
    assert "Under [initial], put some people in I" in only(model(world=world, initial=initial))


def test_a_share_that_rounds_to_nobody():
    assert "half a person" in only(model(world=LATTICE, initial={"I": "0.001%"}))


@pytest.mark.parametrize(
    "what",
    [
        model("0.5 * I / N + 0.0001", initial={}),
        model("0.5 * (I + 1) / N", initial={}),
        model("0.5 * I / N", 0.2, way(None, "I", "where(t > 10, 1, 0)"), initial={}),
        model(initial={}, interventions=[{"start": 5, "lasts": 1, "move": {"from": "S", "to": "I", "people": 3}}]),
        model("0.5 * I / N + k", initial={}, parameters={"k": 0}, interventions=[{"start": 5, "set": {"k": 0.01}}]),
        model("0.5 * I / N", 0.2, way("E", "I", 0.2), states="SEIR", initial={"E": 1}),
        model("0.5 * (I + J) / N", 0.2, way("S", "J", "0.6 * J / N"), states="SIJR"),
    ],
)
def test_first_cases_that_come_another_way(what):
    assert told(what) == []


@WORLDS
def test_a_percentage_for_a_share(world):
    assert "For 5%, write 0.05" in only(with_rule(world, when="I / N > 5"))
    assert "between 0 and 10,000" in only(with_rule(world, when="I > 20000"))


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"when": "2 <= (I + R) / (S + I + R)"}, "For 2%"),
        ({"when": "I / N > 1"}, "For 1%"),
        ({"when": "I / total(N) > 5", "scope": "local"}, "For 5%"),
        ({"when": "I > 8000", "scope": "local", "world": COMMUTERS}, "between 0 and 6,000"),
        ({"when": "infection / N > 400"}, "400 in 100,000"),
        ({"when": "I > 5 * N"}, "never more than the whole"),
        ({"when": "100 * I / N > 500"}, "between 0 and 100"),
        ({"when": "I < 0"}, "never begins"),
        ({"when": "t > 200"}, "between 0 and 150"),
        ({"when": "t < 20", "start": 30}, "between 30 and 150"),
        ({"when": "t == 10.5"}, "whole number"),
        ({"when": "I == 1000"}, "not whole"),
        ({"when": "t > 5 and I / N > 5"}, "never begins"),
        ({"when": "t > 5 or I / N > 5"}, "never changes"),
        ({"when": "0.1 < I / N < 0.05"}, "exclude each other"),
        ({"when": "I > 500 and I < 100"}, "exclude each other"),
        ({"when": "beta < 0.2"}, "as no intervention had changed them"),
        ({"when": "I / N > 0.05", "until": "I / N < 1.5"}, "never changes"),
        ({"when": "I / N > 0.05", "until": "R / N > 60"}, "never ends"),
        ({"when": "I / N > 0.05", "until": "I == 0"}, "I < 1"),
        ({"start": 20, "end": 20}, "lasts = 1"),
        ({"start": 20, "lasts": 0}, "lasts 0 days"),
        ({"when": "I > 5", "lasts": 0}, "lasts 0 days"),
        ({"start": 150}, "the run ends on day 150"),
        ({"start": "2021-03-17", "run": {"start": "2020-03-01"}}, "(2021-03-17)"),
        ({"start": "2019-03-17", "lasts": 55, "run": {"start": "2020-03-01"}}, "the run begins"),
        ({"start": 20.2, "end": 20.8, "move": {"from": "S", "to": "R", "people": 5}}, "on no morning"),
        ({"start": 20, "end": 50, "move": {"from": "S", "to": "R", "people": "t - 100"}}, "moves nobody"),
    ],
)
def test_an_intervention_that_cannot_act(rule, words):
    message = only(with_rule(**rule))
    assert '"lockdown"' in message and words in message


@pytest.mark.parametrize(
    "rule",
    [
        {"when": "100 * I / N > 5"},
        {"when": "I / N * 100000 > 400"},
        {"when": "I / S > 5"},
        {"when": "R > 5 * I"},
        {"when": "total(I) / N > 1.5", "scope": "local", "world": COMMUTERS},
        {"when": "0.05 < I / N < 0.1"},
        {"when": "I / N > 0.1 and R / N < 0.05"},
        {"when": "t == 10"},
        {"when": "I == 500", "run": {"method": "exact"}},
        {"when": "policy == 2 and I > 5", "parameters": {"policy": 1}},
        {"when": "on", "parameters": {"on": 0}},
        {"when": "I > 5", "until": "t > 400"},
        {"when": "I / N >= 0"},
        {"start": 20.2, "end": 20.8},
        {"start": 20, "end": 500},
        {"start": -5, "end": 1},
        {"start": 20, "lasts": 1, "move": {"from": "S", "to": "R", "people": 5}},
    ],
)
def test_an_intervention_that_can(rule):
    assert told(with_rule(**rule)) == []


def test_a_run_that_is_cut_short_is_no_mistake_of_its_interventions():
    assert told(with_rule(start=100), {"run.days": 50}) == told(with_rule(when="t > 100"), {"run.days": 50}) == []


def test_an_override_may_switch_a_lockdown_off_but_not_with_a_percentage():
    assert told("lockdown", {"trigger": 2}) == [] and "For 5%" in only("lockdown", {"trigger": 5})


def test_a_growing_population_can_pass_any_threshold():
    rule = {"when": "I > 20000", "move": {"from": "S", "to": "R", "people": 1}}
    assert told(model("0.5 * I / N", 0.2, way(None, "S", 500), interventions=[rule])) == []


def test_a_move_the_wrong_way_round():
    rule = {"start": 5, "move": {"from": "V", "to": "S", "people": 9}}
    assert "right way round" in only(model(states="SIRV", interventions=[rule]))


def test_a_percentage_in_a_rate():
    assert "For 5%" in only(model("where(I / N > 5, 0.1, 0.5) * I / N"))


@pytest.mark.parametrize(
    "text",
    ["S / N - I / (S + I)", "where(I > R, 2 * S - N, -I) / 3", "(1 - 0.1) ** I * exp(-R / N)", "abs(S - 5) / (1 + I)"],
)
def test_bounds_hold_every_value(text):
    resolved = load(model())
    expr, counts = (
        resolved.parameters.bind(parse(text)),
        np.random.default_rng(1).multinomial(9, [0.3, 0.2, 0.5], 999).T,
    )
    values = resolved.values()(expr, dict(zip("SIR", counts * 1.0, strict=True)) | {"N": 9.0})
    low, high = Subject(resolved).arithmetic(dict.fromkeys("SIRN", (0, 9))).bounds(expr)
    assert low <= values.min() and values.max() <= high


def ward(admission, world):
    transitions = way("I", "H", admission), way("H", "R", 0.1)
    return model("0.5 * I / N", 0.2, *transitions, states="SIHR", world=world)


@pytest.mark.parametrize("world", [AGES, COMMUTERS, LATTICE, NETWORK, AGENTS, MAP], ids=lambda w: w["kind"])
@pytest.mark.parametrize(
    "admission",
    ["where(H < 150, 0.01, 0)", "0.01 * (150 >= H)", "0.01 * max(0, 1 - H / 150)", "0.01 * min(1, 150 / H)"],
)
def test_the_people_met_are_no_count_of_beds(admission, world):
    assert "total(H)" in only(ward(admission, world))
    assert told(ward(admission.replace("H", "total(H)"), world)) == told(ward(admission, MIXED)) == []


@pytest.mark.parametrize("world", [AGES, LATTICE])
def test_nor_are_they_those_who_share_the_doses(world):
    assert "total(S)" in only(model("0.5 * I / N", 0.2, way("S", "R", "200 / S"), world=world))


@pytest.mark.parametrize(
    "what",
    [
        model("0.3 * (I >= 2)", world=NETWORK),
        model("0.1 * min(I, 3)", world=LATTICE),
        model("0.5 * I / max(N, 1)", world=AGENTS),
        model("0.5 * I / (1 + 0.01 * I) / N", world=AGES),
        model("min(0.00005 * I, 1)", world=AGES),
        model("where(I > 0, 0.5 * I / N, 0)", world=AGES),
        model("0.5 * I / N * (1 - I / N)", world=AGES),
        model("0.5 * I / (S + I + R)", world=COMMUTERS),
        model("0.5 * I / (S + I + R)", world=LATTICE),
        model("0.5 * I / (S + I + R)", world=AGES | {"contacts": [[3, 7], [3, 7]]}),
        model("0.5 * I / (total(S) + total(I) + total(R))", world=AGES),
    ],
)
def test_right_uses_of_the_people_met(what):
    assert told(what) == []


@pytest.mark.parametrize("rate", ["0.5 * I / (S + I + R)", "0.5 * I / everyone", "0.5 * I / (N - R)"])
def test_a_sum_of_states_is_not_n_with_a_contact_matrix(rate):
    assert "With a contact matrix" in only(model(rate, world=AGES, parameters={"everyone": "R + I + S"}))


def cut(rate, world, **scale):
    rule = {"name": "lockdown", "start": 5, "scale": scale or {"open": 0.5}}
    return model(rate, world=world, parameters={"open": 1}, interventions=[rule])


@pytest.mark.parametrize("world", [NETWORK | {"active": "open"}, AGENTS | {"radius": "2 * open"}])
def test_a_cut_of_contacts_that_a_share_cancels(world):
    for rate in ("0.5 * I / N", "0.5 * I / (S + I + R)"):
        assert "hardly changes that share" in only(cut(rate, world))
    assert told(cut("0.05 * I", world)) == told(cut("0.5 * open * I / N", world)) == []
    assert told(cut("0.5 * I / N", world, open=0)) == []


def test_a_cut_of_edges_by_the_day_or_by_a_sweep():
    assert "takes contacts away" in only(model(world=NETWORK | {"active": "where(t < 9, 1, 0.3)"}))
    assert "takes contacts away" in only(model(world=NETWORK), varied=["world.active"])


MISTAKEN = """extends = "sir"

[parameters]
Beta = 0.9

[run]
days = 5
"""


def test_every_command_tells_the_line_once(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(MISTAKEN)
    for command in (["run", "--csv"], ["check", "--json"], ["sweep", "--vary", "gamma=0.1,0.2", "--csv"]):
        status, _, err = cli(command[0], "mine.toml", *command[1:])
        assert status == 0 and err.count("warning: mine.toml:4: Nothing reads") == err.count("warning") == 1
    assert json.loads(cli("check", "mine.toml", "--json")[1])["warnings"][0].startswith("mine.toml:4: ")


def test_a_result_and_its_report_keep_the_warning_but_not_the_folder(tmp_path):
    from epiloom.views.report import Note
    from epiloom.views.run_report import run_sections

    (tmp_path / "mine.toml").write_text(MISTAKEN)
    with pytest.warns(InputWarning, match="Beta"):
        result = epiloom.run(tmp_path / "mine.toml")
    note = run_sections(result)[0].blocks[0]
    assert isinstance(note, Note) and note.text.startswith("mine.toml:4: Nothing reads")
    with warnings.catch_warnings(action="error"):
        assert "warnings" not in epiloom.run("sir", {"run.days": 5}).attrs


def test_the_warnings_are_few_however_many_the_mistakes():
    text = 'extends = "sir"\n[parameters]\n' + "".join(f"unread_{k} = 1\n" for k in range(500))
    assert len(likely_mistakes(load_text(text, "many.toml", {}))) == 21


@pytest.mark.parametrize(
    ("heading", "advice"),
    [
        ("[paramètres]", "Write [parameters]."),
        ("[modèle]", "Write [model]."),
        ("[world.contacts.école]", 'Write [world.contacts."école"].'),
        ("[monde]", 'Did you mean "world"?'),
        ("[[mesures]]", 'Did you mean "interventions"?'),
        ("[Sorties]", 'Did you mean "outputs"?'),
        ("[simulation]", 'Did you mean "run"?'),
    ],
)
def test_a_french_heading_is_told_its_english_one(heading, advice):
    with pytest.raises(epiloom.InputError) as caught:
        load_text(f'extends = "sir"\n{heading}\n', "mine.toml", {})
    assert advice in str(caught.value)
