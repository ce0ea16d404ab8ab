"""Scenarios for the agents and network worlds, and a way to look at what a space counts."""

import numpy as np
from scenarios import scenario

from epiloom.engines.base import Batch
from epiloom.engines.individual.space import INEXACT
from epiloom.simulation import load


def room(population=500, size=(20, 20), **options):
    return {"kind": "agents", "population": population, "size": list(size), **options}


def network(population=2000, degree=8, **options):
    return {"kind": "network", "population": population, "degree": degree, **options}


def outbreak(world, p=0.05, days=40, seeds=5, ill=6, parameters=None, run=None, **tables):
    transitions = [
        {"from": "S", "to": "I", "chance": "1 - (1 - p) ** I", "name": "infection"},
        {"from": "I", "to": "R", "after": ill},
    ]
    values, settings = {"p": p, **(parameters or {})}, {"seed": 1, **(run or {})}
    return scenario("SIR", transitions, world, days, {"I": seeds}, values, run=settings, **tables)


def certain(world, **more):
    """Everyone who meets a case is one the next day, and for good."""
    return outbreak(world, p=1, ill=1000, **more)


def restless(world, days, dead=None, initial=None, run=None, **more):
    """Nobody is infected but something may always happen, so people never stop walking. Every day has its frame."""
    transitions = [{"from": "S", "to": "D", "chance": 1e-12}]
    settings = {"seed": 1, "frames": days + 1, **(run or {})}
    return scenario("SD", transitions, world, days, initial, dead=dead, run=settings, **more)


class Probe:
    """The space of a model in which S counts I, A and N. Its people can be put in any state by hand."""

    def __init__(self, world, runs=1, threads=1, **more):
        transitions = [{"from": "S", "to": "I", "chance": "(I + A) / (N + 1)"}]
        loaded = load(scenario("SIAD", transitions, world, 10, dead=["D"], **more))
        self.values, self.count = loaded.values(), loaded.world.headcounts[0]
        engine = loaded.world.engine(loaded, Batch(np.arange(runs), self.values, 1, threads))
        self.people, self.space = engine.people, engine.space
        self.state = self.people.state[:, : self.count]

    def counts(self, day=0):
        """Over (I, A or N; run; person)."""
        self.space.meet(self.people, np.arange(self.people.runs), day, self.values)
        met = self.people.met
        exact = met if self.people.exact is None else np.where(met == INEXACT, self.people.exact, met)
        return exact[:, :, : self.count]

    def counted(self, run):
        """Who counts as I, as A and as N."""
        state = self.state[run]
        return np.array([state == 1, state == 2, state < 3], float)
