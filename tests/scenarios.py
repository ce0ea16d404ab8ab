"""Small scenarios for tests, as dicts."""

import pytest

import epiloom


def scenario(states, transitions, world, days, initial=None, parameters=None, dead=None, run=None, **tables):
    model = {"states": list(states), "transitions": transitions, "dead": dead}
    settings = {"days": days, **(run or {})}
    return {"model": model, "parameters": parameters, "initial": initial, "world": world, "run": settings, **tables}


def sir(beta=0.3, gamma=0.1, seeds=100, world=None, days=160, parameters=None, **more):
    transitions = [
        {"from": "S", "to": "I", "rate": "beta * I / N", "name": "infection"},
        {"from": "I", "to": "R", "rate": "gamma"},
    ]
    world = world or {"kind": "mixed", "population": 1e6}
    values = {"beta": beta, "gamma": gamma, **(parameters or {})}
    return scenario("SIR", transitions, world, days, {"I": seeds}, values, **more)


def refusal(what, overrides=None):
    """The message with which a run is refused."""
    with pytest.raises(epiloom.InputError) as caught:
        epiloom.run(what, overrides)
    return str(caught.value)
