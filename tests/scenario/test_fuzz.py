"""Fuzz tests: a damaged or huge scenario is either read or refused with InputError, never with another exception."""

import contextlib
import copy
import datetime as dt
import random
import tomllib

import pytest
from scenario.texts import SIR, edited, faults, loaded, value
from scenarios import sir

from epiloom import InputError
from epiloom.scenario.lines import key_lines
from epiloom.scenario.nodes import thaw
from epiloom.simulation import load, to_toml

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")

ODD = [-1, 0, 0.5, 1e300, 10**12, 10**5000, float("nan"), float("inf"), "", "zz", "1/0", "I", "t", "\0", True, None]
ODD += [[], [[]], [-1, "a"], [[1, 2], [3]], [{}], {}, {"a": 1}, dt.date(2020, 1, 1)]
WORLDS = {
    "mixed": ({"population": 1000}, None),
    "ages": ({"ages": [0, 20], "population": [100, 200], "contacts": [[1, 2], [1, 3]]}, None),
    "regions": ({"kind": "regions", "names": ["a", "b"], "population": [100, 200], "travel": 0.1}, "a"),
    "lattice": ({"kind": "lattice", "size": [8, 8], "empty": 0.1}, [2, 2]),
    "cities": ({"kind": "cities", "sides": [5, 6], "names": ["a", "b"], "travel": 0.1}, "a"),
    "agents": ({"kind": "agents", "population": 50, "size": 10, "radius": 1, "speed": 1}, "centre"),
    "network": ({"kind": "network", "population": 50, "degree": 4}, "centre"),
    "map": ({"kind": "map", "size": [8, 8], "population": 1000, "diffusion": 0.01, "watch": [[1, 1]]}, [2, 2]),
}


def slots(tree):
    """Yield the (container, key) of every value in nested dicts and lists."""
    for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield tree, key
        yield from slots(item)


@pytest.mark.parametrize("kind", WORLDS)
def test_an_odd_value_at_any_key_is_read_or_refused(kind):
    world, at = WORLDS[kind]
    rule = {
        "when": "I > 1",
        "lasts": 2,
        "scale": {"beta": 0.5},
        "move": {"from": "S", "to": "R", "people": 1, "at": at},
    }
    base = thaw(
        load(sir(seeds={"people": 3, "at": at}, world=world, interventions=[rule], outputs={"a": "S"})).resolved
    )
    rng, refused = random.Random(kind), 0
    for _ in range(150):
        scenario = copy.deepcopy(base)
        for table, key in rng.sample(list(slots(scenario)), rng.randint(1, 2)):
            table[key] = rng.choice(ODD)
        try:
            to_toml(load(scenario))
        except InputError as error:
            refused += bool(error.problems)
    assert 75 < refused < 150


def test_random_typos_are_refused_with_the_name_of_the_file():
    rng, refused = random.Random(1), 0
    for _ in range(300):
        place = rng.randrange(len(SIR))
        try:
            loaded(SIR[:place] + rng.choice(["", *"\"'[]{}=,.#\\\n é", '"""']) + SIR[place + rng.randrange(3) :])
        except InputError as error:
            refused += all(problem.origin.file for problem in error.problems)
    assert refused > 180


def test_lines_are_found_whatever_stands_in_quotes():
    rng, checked = random.Random(2), 0
    for _ in range(3000):
        quote = rng.choice(['"', "'", '"""', "'''"])
        text = "a = " + quote + "".join(rng.choices("\"'\\#[=.x\n", k=4)) + quote + "\n"
        with contextlib.suppress(tomllib.TOMLDecodeError):
            tomllib.loads(text)
            assert key_lines(text + "[b]\nc = 1")["b", "c"] == text.count("\n") + 2, text
            checked += 1
    assert checked > 500


def chain(links, link, end):
    """Return SIR with beta defined through `links` parameters, each given by the template `link` from the next."""
    rows = "".join(f'p{k} = "{link}"\n'.format(f"p{k + 1}") for k in range(links))
    return edited("beta = 0.3", f'beta = "p0"\n{rows}p{links} = {end}')


def test_long_and_doubling_chains_of_parameters_cost_little():
    assert value(loaded(chain(3000, "{} + 1", 0)), "beta") == 3000
    assert value(loaded(chain(90, "{0} + {0}", 1)), "beta") == 2**90
    assert loaded(chain(90, "{0} + {0}", '"t"')).parameters.varies("beta")


PAST_A_LIMIT = {
    "operations": chain(1500, "{} + 1", '"t"'),
    "with the outputs": SIR + '[outputs]\no0 = "S"\n' + "".join(f'o{k + 1} = "o{k} + 1"\n' for k in range(300)),
    "inside one another": edited('"gamma"', f'"{"(" * 4000}1{")" * 4000}"'),
    "10,000 characters": edited('"gamma"', f'"{"1+" * 6000}1"'),
    "nested more": "a = " + "[" * 5000 + "]" * 5000,
    "20 deep": "a" + ".a" * 100_000 + " = 1",
    "2,000,000 values": "a = [" + "1," * 2_000_001 + "]",
    "limit of 10,000": chain(10_000, "{}", 1),
    "limit of 2,000": SIR + "[[interventions]]\n" * 2001,
    "more faults": SIR + "".join(f"key{k} = 1\n" for k in range(5000)),
}


@pytest.mark.parametrize("words", PAST_A_LIMIT)
def test_a_scenario_past_a_limit_is_refused_with_that_limit(words):
    assert words in faults(PAST_A_LIMIT[words])[-1]
