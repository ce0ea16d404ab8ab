"""What `rate`, `chance` and splits mean, as hazards. Every engine starts from these."""

from __future__ import annotations

from dataclasses import dataclass

from epiloom.scenario.expressions import Expr, call, fold
from epiloom.scenario.reading import CLOCKS_AND_PLACES, counts_of
from epiloom.scenario.types import Model, Transition
from epiloom.scenario.validity import Condition, all_conditions, opened, total_chance

# The hazard a day of a chance of 1. It stands for infinity: exp(-1000) is 0 in floating point.
CERTAIN = 1000.0


@dataclass(frozen=True)
class Flow:
    """One way from a state to another. None is the outside, and an arrival's `hazard` is in people a day."""

    source: int | None
    target: int | None
    column: int | None  # the named transition that counts it
    hazard: Expr  # 0 while `after` keeps it shut
    transition: int  # its place in Model.transitions


def varying_names(model: Model, ageing: bool = False) -> frozenset[str]:
    """The names that change inside a kernel. Age is a constant of each group, unless people grow older."""
    return counts_of(model.states) | (CLOCKS_AND_PLACES if ageing else CLOCKS_AND_PLACES - {"age"})


def shares(transition: Transition) -> list[tuple[int | None, Expr | None]]:
    """Each target with its share of the leavers, scaled to add up to exactly 1. None is all of them."""
    if len(transition.targets) == 1:
        return [(transition.targets[0][0], None)]
    whole = fold("+", [share for _, share in transition.targets])
    return [(target, call("max", call("/", share, whole), 0)) for target, share in transition.targets]


def flows(model: Model) -> list[Flow]:
    """The transitions that have a rate or a chance, one flow for each target. `stays` has the others."""
    found = []
    # One tree for each state, so that its logarithm is worked out once.
    pooled = {state: _pooled(model, state) for state in {t.source for t in model.transitions if t.chance}}
    for index, transition in enumerate(model.transitions):
        if transition.rate:
            hazard = opened(transition, transition.rate)
        elif transition.chance:
            total, hazard = pooled[transition.source]
            if sum(1 for other in model.transitions if other.source == transition.source and other.chance) > 1:
                hazard = call("*", hazard, call("share", opened(transition, transition.chance), total))
        else:
            continue
        for target, share in shares(transition):
            part = call("*", hazard, share) if share else hazard
            found.append(Flow(transition.source, target, transition.column, part, index))
    return found


def _pooled(model: Model, state: int | None) -> tuple[Expr, Expr]:
    assert state is not None
    total = total_chance(model, state)
    return total, call("where", call(">=", total, 1), CERTAIN, call("negative", call("log1p", call("negative", total))))


def soundness(model: Model, conditions: list[Condition] | None = None) -> Expr:
    """1 where all that a kernel must watch is in bounds, else 0: then raise `validity.explain`.

    What parameters alone decide is checked by the driver, each time that they change.
    """
    varying = varying_names(model, ageing=False)
    watched = all_conditions(model) if conditions is None else conditions
    return fold("and", [c.holds() for c in watched if not c.value.names.isdisjoint(varying)], empty=1)
