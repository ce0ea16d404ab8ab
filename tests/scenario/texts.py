"""A small SIR scenario as text, and helpers to edit it, load it and collect its errors."""

from pathlib import Path

import pytest

from epiloom import InputError
from epiloom.scenario.expressions import name
from epiloom.scenario.layers import parse_override
from epiloom.simulation import load

SIR = """[model]
states = ["S", "I", "R"]
transitions = [
  { from = "S", to = "I", rate = "beta * I / N", name = "infection" },
  { from = "I", to = "R", rate = "gamma" },
]
[parameters]
beta = 0.3
gamma = 0.1
[initial]
I = 10
[world]
population = 1000
[run]
days = 10
"""


def edited(*pairs):
    """Return SIR with replacements, given as old, new, old, new and so on. Each old text must occur once."""
    text = SIR
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert text.count(old) == 1
        text = text.replace(old, new)
    return text


def written(text, path="a.toml"):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text, "utf-8")
    return path


def loaded(text, *sets):
    return load(written(text), dict(map(parse_override, sets)))


def faults(text, *sets):
    """Return the messages with which a scenario is refused, under these `--set` overrides."""
    with pytest.raises(InputError) as caught:
        loaded(text, *sets)
    return [str(problem) for problem in caught.value.problems]


def value(scenario, parameter, switches=()):
    """Return a parameter's value, with each intervention switched on (1) or off (0)."""
    return float(scenario.values().under(switches)(scenario.parameters.bind(name(parameter))))
