"""`[model] equations`: which transitions are found, that they add up to the equations, and what is refused."""

import re
import warnings

import numpy as np
import pytest
from scenario.texts import SIR, faults, loaded, written
from scipy.integrate import solve_ivp

import epiloom
from epiloom.scenario.expressions import evaluate
from epiloom.scenario.parser import parse
from epiloom.simulation import load

PLAIN = "dS/dt = -beta * S * I / N\ndI/dt = beta * S * I / N - gamma * I\ndR/dt = gamma * I"
SIR_FOUND = ["S>I rate beta * I / N infection", "I>R rate gamma"]
VALUES = {"beta": 0.5, "gamma": 0.2, "sigma": 0.25, "mu": 0.02, "a": 0.3, "b": 0.4, "p": 0.15, "D": 7, "K": 500}
VALUES |= {"v": 2, "R0": 2.5, "β": 0.5, "γ": 0.2, "force": "beta * I / N", "cases": "beta * S * I / N"}


def document(equations, **model):
    words = re.findall(r"\w+", equations)
    words += ["beta"] * ("force" in words or "cases" in words)
    parameters = {key: value for key, value in VALUES.items() if key in words}
    return {
        "model": {"equations": equations, **model},
        "parameters": parameters,
        "world": {"population": 100},
        "run": {"days": 400},
    }


def text_of(equations, more=""):
    """The equations begin on line 3."""
    return f'[model]\nequations = """\n{equations}\n"""\n{more}\n' + SIR[SIR.index("[parameters]") :]


def found(scenario):
    return [
        " ".join([f"{t.get('from', '')}>{t.get('to', '')}", key, str(t[key]), t.get("name", "")]).strip()
        for t in scenario.resolved["model"]["transitions"]
        for key in t.keys() & {"rate", "flow"}
    ]


def assert_same_derivatives(scenario, equations):
    """The transitions add up to the equations, with no negative rate, among any people on any day."""
    rng, states = np.random.default_rng(1), scenario.model.states
    names = {state: rng.uniform(1, 900, 50) for state in states} | {"t": rng.uniform(0, 400, 50)}
    names["N"] = sum(names[states[index]] for index in scenario.model.living)

    def value(written):
        return evaluate(parse(str(written)), lambda key: names[key] if key in names else value(VALUES[key]))

    change = dict.fromkeys((*states, None), 0.0)
    for t in scenario.resolved["model"]["transitions"]:
        flow = value(t["flow"]) if "flow" in t else value(t["rate"]) * names.get(t.get("from"), 1)
        assert np.all(flow >= 0), t
        change[t.get("from")] -= flow
        change[t.get("to")] += flow
    for line in equations.split(";"):
        state, right = line.split("' =")
        np.testing.assert_allclose(change[state.strip()], value(right), rtol=1e-9, atol=1e-8, err_msg=equations)


READINGS = {
    "E' = -sigma*E; I' = (1-a)*sigma*E; A' = a*sigma*E": ["E>I rate sigma * (1 - a)", "E>A rate sigma * a"],
    "E' = -sigma*E; I' = sigma*E - E*a*sigma; A' = a*sigma*E": ["E>I rate sigma * (1 - a)", "E>A rate sigma * a"],
    "E' = -E/D; I' = (1/D)*E": ["E>I rate 1 / D"],
    "E' = -E/7.5; I' = 2*E/15": ["E>I rate 1 / 7.5"],
    "I' = -gamma*I; R' = 0.3*gamma*I; H' = I*.7*gamma": ["I>R rate 0.3 * gamma", "I>H rate 0.7 * gamma"],
    "E' = -E; A' = a*E; B' = b*E; C' = (1-(b+a))*E": ["E>C rate 1 - (b + a)", "E>A rate a", "E>B rate b"],
    "E' = -E; A' = a*b*E; B' = a*(1-b)*E; C' = (1-a)*E": ["E>A rate a * b", "E>B rate a * (1 - b)", "E>C rate 1 - a"],
    "E' = -E; A' = a*E/(a+b); B' = b/(b+a)*E": ["E>A rate a / (a + b)", "E>B rate b / (a + b)"],
    "E' = -E; A' = (1-a)*(1-b)*E; B' = (1-(1-a)*(1-b))*E": [
        "E>A rate (1 - a) * (1 - b)",
        "E>B rate 1 - (1 - a) * (1 - b)",
    ],
    "S' = -(1+a*cos(t))*S; V' = S + a*cos(t)*S": ["S>V rate 1 + a * cos(t)"],
    "E' = -p*E - (1-p)*E; I' = E": ["E>I rate 1"],
    "I' = -gamma*I; R' = (1-p)*gamma*I": ["I>R rate gamma * (1 - p)", "I> rate gamma * p"],
    "I' = -(gamma+mu)*I; R' = gamma*I": ["I>R rate gamma", "I> rate mu"],
    "V' = -(1-p)*beta*V*I; I' = beta*(1-p)*I*V": ["V>I rate (1 - p) * beta * I infection"],
    "S' = -b*S*Z; Z' = b*S*Z - a*S*Z; R' = a*S*Z": ["S>Z rate b * Z infection", "Z>R rate a * S"],
    "S' = b*S*(1 - S/K)": [">S rate b * S", "S> rate b * S / K"],
    "S' = (a - b)*S": [">S rate a * S", "S> rate b"],
    "I' = -(1 - R0)*gamma*I": [">I rate R0 * gamma * I", "I> rate gamma"],
    "S' = mu*(N - S); I' = -mu*I": [">S rate mu * N", "S> rate mu", "I> rate mu"],
    "S' = mu*(N - p*I); I' = p*mu*I": [">S rate mu * (N - p * I)", ">I rate mu * p * I"],
    "S' = -v; V' = v; W' = 0": ["S>V flow v"],
    "S' = -v - a*S; V' = v + a*S": ["S>V flow v", "S>V rate a"],
    "S' = -v": ["S> flow v"],
    "S' = -force*S; I' = S*force": ["S>I rate force infection"],
    "S' = -cases; I' = cases": ["S>I flow cases infection"],
    "S' = -b*S*I/(1+a*I); I' = I*S*b/(I*a+1)": ["S>I rate b * I / (1 + a * I) infection"],
    "S' = -b*S^2*I^0.5; I' = b*S*S*I**0.5": ["S>I rate b * S * I^0.5 infection"],
    "S' = -(b-a*cos(t))*S*I; I' = S*I*(b-cos(t)*a)": ["S>I rate (b - a * cos(t)) * I infection"],
    "S' = -b*S*(I+.5*A)/N; I' = b*S*I/N + b*S*A/2/N; A' = 0": ["S>I rate b * (I + 0.5 * A) / N infection"],
    "S' = -(1-I/N)*S*I; I' = (1-I/N)*S*I": ["S>I rate I * (1 - I / N) infection"],
    "S' = where(t > 9, -a*S, 0); V' = a*S*(t > 9)": ["S>V rate a * (t > 9)"],
    "S' = S*log(K/S)": [">S rate max(S * log(K / S), 0)", "S> rate max(-log(K / S), 0)"],
    "S' = -a*S*I/N; V' = a*S*I/N - b*V*I; I' = b*V*I": ["S>V rate a * I / N", "V>I rate b * I infection"],
    "I' = -0.1*I; W' = 5*I - W; R' = 0.1*I": ["I>R rate 0.1", ">W rate 5 * I", "W> rate 1"],
    "E' = -E; C' = E; I' = (1-a)*E - I; A' = a*E - A": [
        *("E>I rate 1 - a", "E>A rate a", ">C rate E", "I> rate 1", "A> rate 1")
    ],
}


@pytest.mark.parametrize("equations", READINGS)
def test_the_reading_of_a_system(equations):
    scenario = load(document(equations))
    assert sorted(found(scenario)) == sorted(READINGS[equations])
    assert_same_derivatives(scenario, equations)


def random_system(rng):
    """Equations made from random transitions, with the factors of each term in any order. Nobody comes or goes."""
    states = ["S", "E", "I", "R", "H"]
    rates = ["gamma", "1/D", "0.35", "(gamma+mu)", "beta*I/N", "b*(I+a*E)/(1+p*I)", "(1+a*sin(t))*sigma", "I^2/K"]
    splits = [["1"], ["a", "(1-a)"], ["0.3", "0.7"], ["a", "p", "(1-a-p)"], ["(1-b)", "b*p", "b*(1-p)"]]
    sides, pairs = {state: ["0"] for state in states}, set()
    for source in rng.choice(states, 3, replace=False):
        rate, split = rates[rng.integers(len(rates))], splits[rng.integers(len(splits))]
        targets = rng.choice([state for state in states if state != source], len(split), replace=False)
        for state, sign, share in ((source, "-", "1"), *zip(targets, "+++", split, strict=False)):
            sides[state].append(sign + "*".join(rng.permutation([rate, share, source])))
        pairs |= {(source, target) for target in targets}
    return ";".join(f"{state}' = {' '.join(terms)}" for state, terms in sides.items()), pairs


def test_random_systems_are_read_as_the_transitions_that_made_them():
    rng = np.random.default_rng(5)
    for _ in range(120):
        equations, pairs = random_system(rng)
        scenario = load(document(equations))
        assert_same_derivatives(scenario, equations)
        assert {(t.get("from"), t.get("to")) for t in scenario.resolved["model"]["transitions"]} == pairs, equations


def test_a_run_follows_the_equations_as_scipy_solves_them():
    equations = """
        S' = mu*(N - p*I) - b*S*W/(K + W) - mu*S - v/9
        I' = p*mu*I + b*S*W/(K + W) - (gamma + mu)*I
        R' = (1 - a)*gamma*I - mu*R + v/9
        W' = gamma*I - sigma*W
    """
    scenario = document(equations, species={"water": ["W"]}) | {"initial": {"I": 5, "W": 300}}
    assert {">W rate gamma * I", "S>I rate b * W / (K + W) infection"} < set(found(load(scenario)))
    result = epiloom.run(scenario, {"run.days": 60})

    def derivatives(t, counts):
        names = VALUES | dict(zip("SIRW", counts, strict=True)) | {"N": sum(counts[:3])}
        return [eval(line.split("=")[1], {}, names) for line in equations.strip().splitlines()]

    exact = solve_ivp(derivatives, (0, 60), [95, 5, 0, 300], t_eval=range(61), rtol=1e-10, atol=1e-10).y
    np.testing.assert_allclose([result[state][0] for state in "SIRW"], exact, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    "equations",
    [
        "S′ = −beta·S·I/N  # a comment\n\nI’ = beta×S×I/N\n  – gamma*I,\nR' = gamma * I.",
        "d S(t)/dt = -beta*S(t)*I(t)/N(t); d/dt I = beta*S*I/N -\ngamma*I; R'(t) = gamma*I",
        f"{PLAIN}\nN = R + S + I",
        "S' = -f*S\nI' = f*S - gamma*I\nR' = gamma*I\nf = beta*I/N",
    ],
)
def test_ways_of_writing(equations):
    assert found(loaded(text_of(equations))) == SIR_FOUND


def test_shares_that_add_up_to_one_by_their_values_are_a_split_for_as_long_as_they_do():
    scenario = load(document("E' = -sigma*E; I' = a*sigma*E; A' = b*sigma*E"), {"b": "1 - a"})
    assert found(scenario) == ["E>{'I': 'a', 'A': 'b'} rate sigma"]
    assert found(load(scenario, {"b": 0.5})) == ["E> rate sigma", ">I rate sigma * a * E", ">A rate sigma * b * E"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"K": "a + b + mu"}, ["I>R rate a", "I>H rate b", "I> rate K - a - b"]),
        ({"K": "a + b + mu", "b": 0.6, "mu": 0}, ["I>R rate a", "I>H rate b", "I> rate max(K - a - b, 0)"]),
        ({"K": "a + b"}, ["I>{'R': 'a / K', 'H': 'b / K'} rate K"]),
        ({"K": 0.5, "a": "p * K", "b": "(1 - p) * K", "p": 0.1}, ["I>{'H': 'b / K', 'R': 'a / K'} rate K"]),
        ({"K": "a"}, ["I> rate K", ">R rate a * I", ">H rate b * I"]),
    ],
)
def test_terms_are_paired_through_the_definitions_of_parameters(values, expected):
    tables = document("I' = -K*I; R' = a*I; H' = b*I")
    tables["parameters"] |= {"mu": 0.02} | values
    assert found(load(tables)) == expected


def test_a_pair_that_only_a_definition_with_counts_makes_gets_a_warning():
    with pytest.warns(epiloom.InputWarning, match="I gains what S loses"):
        load(document("S' = -force*S; I' = beta*S*I/N"))


def test_an_n_of_the_authors_own_and_a_state_that_was_left_out():
    assert found(loaded(text_of(f"{PLAIN}\nN = S + I")))[0] == "S>I rate beta * I / (S + I) infection"
    assert ">S rate a * (K - I)" in found(load(document("S' = a*(K - S - I); I' = -I")))
    assert found(load(document("S' = -β*S*I; I' = β*S*I - γ*I"))) == ["S>I rate β * I infection", "I> rate γ"]


@pytest.mark.parametrize(
    ("equations", "line", "words"),
    [
        ("S' = 0\nI' = 0\nR' = gamma*S - beta*I", 5, 'R loses "beta * I" even when nobody is in R'),
        ("S' = 0\n\nI' = beta S (I + 2R)", 5, "I' = beta * S * (I + 2 * R)"),
        ("S' = 0\nI' = beta(1 - I)", 4, "I' = beta * (1 - I)"),
        ("S' = -S \\\n  + I\n# nothing\nI' = -gama*I", 6, 'Did you mean "gamma"?'),
        (f"{PLAIN}\nN = 1000", 6, "`population`"),
        (f"{PLAIN}\ndN/dt = 0", 6, "counts for you"),
        (f"{PLAIN}\nI(0) = 1", 6, "[initial]"),
        (f"{PLAIN}\nS' = 0", 6, "given twice"),
        (f"{PLAIN}\nbeta = 2", 6, "here and in [parameters]"),
        (f"{PLAIN}\nq = q + 1", 6, "dq/dt"),
        ("S'' = -S", 3, "is no equation"),
        ("# nothing", 2, "there is none"),
        ("S' = 0\nI' = " + "*".join(f"(a{k} + b{k})" for k in range(30)), 4, "limit of 5,000 terms"),
        ("I' = q0\n" + "\n".join(f"q{k} = q{k + 1} + q{k + 1}" for k in range(60)), 3, "longer than the limit"),
        ("I' = 1e200^20", 3, "too large"),
    ],
)
def test_refusals_give_the_line_and_the_cure(equations, line, words):
    first = faults(text_of(equations))[0]
    assert first.startswith(f"a.toml:{line}: ")
    assert words in first


def test_n_as_a_parameter_and_equations_beside_states_are_refused():
    assert "`population`" in faults(text_of(PLAIN).replace("[parameters]", "[parameters]\nN = 1000"))[0]
    assert "exclude each other" in faults(text_of(PLAIN, 'states = ["S"]'))[0]


def test_warnings_of_a_tally_among_the_living_and_of_a_forgotten_n():
    with pytest.warns(epiloom.InputWarning, match=r'a.toml:6: .*dead = \["C"\]'):
        loaded(text_of(f"{PLAIN}\nC' = beta*S*I/N"))
    with pytest.warns(epiloom.InputWarning, match="but for a factor N"):
        loaded(text_of("S' = -beta*S*I/N\nI' = beta*S*I - gamma*I"))
    with warnings.catch_warnings(action="error"):
        assert found(loaded(text_of(f"C' = beta*S*I/N\n{PLAIN}", 'species = { counts = ["C"] }')))[1:] == SIR_FOUND


def test_names():
    assert found(loaded(text_of(PLAIN, 'names = { recovery = "I -> R" }')))[1] == "I>R rate gamma recovery"
    assert found(loaded(text_of(PLAIN) + '[outputs]\ninfection = "I"'))[0] == "S>I rate beta * I / N"
    assert 'Did you mean "I -> R"?' in faults(text_of(PLAIN, 'names = { recovery = "I -> RR" }'))[0]


def test_layers_follow_their_rank():
    written(text_of(PLAIN), "paper.toml")
    written(SIR.replace('"gamma" }', '"2 * gamma" }'), "listed.toml")
    assert found(loaded(f'extends = "listed.toml"\n[model]\nequations = """{PLAIN}"""')) == SIR_FOUND
    assert found(loaded('model = "paper.toml"\n[world]\npopulation = 9\n[run]\ndays = 1')) == SIR_FOUND
    over = loaded('extends = "paper.toml"\n[model]\ntransitions = [{ from = "I", to = "R", rate = 1 }]')
    assert (found(over), over.derived_from, load("listed.toml").derived_from) == (["I>R rate 1"], "", "")
    again = load(load("paper.toml"), {"beta": 1, "model.species.birds": ["R"]})
    assert (again.derived_from, found(again)[1:]) == ("equations", ["I> rate gamma", ">R rate gamma * I"])
    assert set(again.tree.value["model"].value) == {"states", "transitions", "species"}
    edited = load(load("paper.toml", {"model.transitions.2.rate": 3}), {"beta": 1})
    assert found(edited)[1] == "I>R rate 3"


@pytest.mark.parametrize("ill", ["I", "I[strain]"])
def test_strata(ill):
    equations = f"S' = -beta*S*I[strain]/N\nd{ill}/dt = beta*S*I[strain]/N - gamma*{ill}\nR' = gamma*{ill}"
    scenario = loaded(text_of(equations, 'strata.strain = { levels = ["wild", "new"], states = ["I"] }'))
    assert found(scenario) == ["S>I rate beta * I[strain] / N infection", "I>R rate gamma"]
    assert len(scenario.model.transitions) == 4
