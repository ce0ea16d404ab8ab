"""Scenarios and bare engines for the tests of lattices and cities."""

import numpy as np
from scenarios import scenario

from epiloom.engines.base import Batch
from epiloom.simulation import load

CONTAGION = {"from": "S", "to": "I", "chance": "1 - (1 - p) ** I", "name": "infection"}


def lattice(*size, **options):
    return {"kind": "lattice", "size": list(size), **options}


def cities(*sides, **options):
    return {"kind": "cities", "sides": list(sides), "names": list("ABCDEFGH"[: len(sides)]), **options}


def model(states, transitions, world, days, initial=None, parameters=None, *, dead=None, interventions=None, **run):
    settings = {"seed": 1, "frames": 0} | run
    return scenario(states, transitions, world, days, initial, parameters, dead, settings, interventions=interventions)


def outbreak(world, days, p=0.1, stay=4, seeds="1%", parameters=None, **more):
    transitions = [CONTAGION, {"from": "I", "to": "R", "after": stay}]
    return model("SIR", transitions, world, days, {"I": seeds}, {"p": p, **(parameters or {})}, **more)


def at(where, people=1):
    return {"people": people, "at": where}


def engine_of(what, runs=1, threads=1):
    resolved = load(what)
    return resolved.world.engine(resolved, Batch(np.arange(runs), resolved.values(), 1, threads))


def cells_of(engine, place=0):
    """A grid's bytes, over (plane, run, row, column). They can be written."""
    return engine.space.view(engine.people.cells, place)


def move(engine, day=0):
    engine.space.move(engine.people, np.arange(engine.people.runs), day, engine.batch.values)
