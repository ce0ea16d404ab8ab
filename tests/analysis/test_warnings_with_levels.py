"""Warnings with strata, species, flows and parameters that vary: none if all is right, and else one for each slip."""

import pytest

from epiloom.analysis.warnings import likely_mistakes
from epiloom.simulation import load

STRATA = {
    "dose": {"levels": ["none", "one"], "shares": ["1 - covered", "covered"]},
    "strain": {"levels": ["wild", "alpha"], "states": ["I", "R"]},
}
PARAMETERS = {"beta": {"wild": 0.3, "alpha": 0.5}, "gamma": 0.2, "covered": 0.25}
AGES = {"ages": [0, 20], "population": [3000, 7000], "contacts": [[8, 4], [2, 5]]}
REGIONS = {"kind": "regions", "population": {"A": 6000, "B": 4000}}
LATTICE = {"kind": "lattice", "size": [100, 100]}
MAP = AGES | {"kind": "map", "size": [4, 4], "population": 10_000, "pyramid": [3, 7]}


def told(infection=None, recovery=None, more=(), parameters=None, rule=None, varied=(), model=None, **tables):
    transitions = [
        {"from": "S", "to": "I", "name": "infection"} | (infection or {"rate": "beta * I[strain] / N"}),
        {"from": "I", "to": "R"} | (recovery or {"rate": "gamma"}),
        *more,
    ]
    written = {
        "model": {"states": ["S", "I", "R"], "transitions": transitions, "strata": STRATA} | (model or {}),
        "parameters": PARAMETERS | (parameters or {}),
        "initial": {"I[wild]": 20},
        "world": {"population": 10_000},
        "run": {"days": 100},
        "interventions": [{"name": "rule"} | rule] if rule else [],
    }
    return [problem.message for problem in likely_mistakes(load(written | tables), varied)]


HALVE = {"scale": {"beta": 0.5}}
WATER = {"states": ["W", "S", "I", "R"], "species": {"water": ["W"]}}
SHEDDING = [{"to": "W", "rate": "10 * I"}, {"from": "W", "rate": 0.3}]
MOSQUITOES = {"states": ["S", "I", "R", "Sm", "Im"], "species": {"mosquitoes": ["Sm", "Im"]}}
BITES = [{"from": "Sm", "to": "Im", "rate": "0.1 * I / N"}, {"to": "Sm", "rate": "0.1 * N[mosquitoes]"}]
BIRTHS = [{"from": "*", "rate": 1e-4}, {"to": "S", "rate": "births"}]
RIGHT = [
    {"infection": {"flow": "beta * S * I[strain] / N"}, "recovery": {"flow": "gamma * I"}},
    {"infection": {"rate": "sum(d in dose, beta * I[d, strain] / N[d])"}, "world": AGES},
    {"infection": {"rate": "sum(d in dose, beta * I[d, strain] / N[d])"}, "world": LATTICE},
    {"more": [{"from": "*[none]", "to": "*[one]", "flow": 100}], "world": LATTICE},
    {"more": [{"from": "*[none]", "to": "*[one]", "rate": "0.001 * I"}]},
    {"more": [{"from": "I[wild]", "to": "I[alpha]", "rate": "0.1 * I[alpha] / N"}]},
    {"more": BIRTHS, "parameters": {"births": {"A": 1, "B": 2}}, "world": REGIONS},
    {"recovery": {"rate": "where(here(I) < 500, gamma, 0.1)"}, "world": MAP},
    {"rule": {"set": {"beta": {"alpha": 0.1}}, "when": "I[alpha] / N > 0.01 and infection[wild] > 5"}},
    {"rule": {"set": {"beta.alpha": 0.1}, "start": -30, "lasts": 7, "every": 20}, "varied": ["beta.wild"]},
    {"rule": {"start": 9, "lasts": 1, "move": {"from": "S", "to": "I[alpha]", "people": 5}}, "initial": {}},
    {"rule": HALVE | {"when": "level > 1"}, "parameters": {"level": {"days": [0, 9], "values": [0, 2]}}},
    {"rule": HALVE | {"start": "day"}, "parameters": {"day": {"dist": "uniform", "low": 50, "high": 200}}},
    {"more": [{"to": "I", "rate": "v"}], "parameters": {"v": {"days": [0, 9], "values": [0, 1]}}, "initial": {}},
    {"infection": {"rate": "beta * W"}, "more": SHEDDING, "model": WATER, "rule": HALVE | {"when": "W > 1e6"}},
    {"labels": {"gamma": "Recovery rate"}},
]  # fmt: skip
WRONG = [
    ({"infection": {"rate": "beta * S * I[strain] / N"}}, 'Write rate = "beta * I[strain] / N". Or keep the term'),
    ({"recovery": {"rate": "gamma * I[strain]"}}, 'I → R: rate = "gamma * I[strain]" looks like a term'),
    ({"recovery": {"rate": "gamma * I"}, "more": [{"from": "*[none]", "to": "*[one]", "rate": 1}]}, 'rate = "gamma".'),
    ({"infection": {"rate": "beta * I[strain]"}}, "one case infects about 3,000 people"),
    ({"infection": {"flow": "beta * S * I[strain]"}}, "Divide the flow by N"),
    ({"infection": {"rate": "beta * I[strain] / (S + I + R)"}, "world": AGES}, "divides by S + I + R"),
    ({"infection": {"rate": "beta * I[strain] / (S + I + R)"}, "world": MAP}, "divides by S + I + R"),
    ({"recovery": {"rate": "where(I < 500, gamma, 0.1)"}, "world": LATTICE}, "write total(I)"),
    ({"recovery": {"rate": "where(here(I) / here(N) < 5, gamma, 0.1)"}}, "For 5%, write 0.05"),
    ({"rule": HALVE | {"when": "I[alpha] / N > 5"}}, "For 5%, write 0.05"),
    ({"rule": HALVE | {"when": "infection > 20000"}}, "can never hold"),
    ({"rule": HALVE | {"until": "I == 0"}}, "as in I < 1"),
    ({"rule": {"move": {"from": "S[one]", "to": "R", "people": 5}}, "parameters": {"covered": 0}}, 'ever in "S[one]"'),
    ({"parameters": {"delta": {"none": 1, "one": 2}}}, 'Nothing reads the parameter "delta"'),
    ({"parameters": {"delta": {"days": [0, 5], "values": [1, 2]}}}, 'Nothing reads the parameter "delta"'),
    ({"initial": {}}, "put some people in I,"),
    ({"infection": {"rate": "beta * Im / N"}, "more": BITES, "model": MOSQUITOES}, "as in Sm = 1000"),
]  # fmt: skip


@pytest.mark.parametrize("what", RIGHT)
def test_a_right_scenario_gets_no_warning(what):
    assert told(**what) == []


@pytest.mark.parametrize(("what", "words"), WRONG)
def test_a_slip_is_named_once_whatever_its_levels(what, words):
    (message,) = told(**what)
    assert words in message
