"""What a row of the conformance table is made of."""

from dataclasses import dataclass, field

from conformance.pairs import WORLDS
from scenarios import scenario


@dataclass
class Feature:
    """`expected` maps (column, day) to a number of people, or a function of the result to its exact value.

    `options` has further keys of [world], by kind or under "*". `refused` has, for each world that lacks the feature, a
    word that its refusal must hold.
    """

    title: str
    scenario: dict
    expected: dict
    options: dict = field(default_factory=dict)
    refused: dict = field(default_factory=dict)

    def world(self, kind):
        return self.options.get("*", {}) | self.options.get(kind, {})


def model(transitions, days, initial=None, rules=None, *, states="ABC", dead=None, every=1, outputs=None, **parameters):
    run = {"every": every}
    return scenario(
        states, transitions, None, days, initial, parameters, dead, run, interventions=rules, outputs=outputs
    )


def go(source, target, **keys):
    return {"from": source, "to": target, **keys}


def only(*kinds, word):
    return {kind: word for kind in WORLDS if kind not in kinds}


def law(dist, mean, sd):
    return {"dist": dist, "mean": mean, "sd": sd}


def days_in_force(name):
    return lambda result: result["world_days_in_force"].sel(world_intervention=name).item()


def having(whole, **keys):
    """A scenario with more keys in its [model], such as `strata`."""
    return whole | {"model": whole["model"] | keys}
