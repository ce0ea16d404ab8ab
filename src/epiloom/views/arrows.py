"""The transitions of a model in the form that diagrams and equations need, read from a resolved scenario."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epiloom.scenario.expressions import Expr
from epiloom.views.notation import read


@dataclass(frozen=True)
class Arrow:
    """One arrow of the flow diagram: a transition, or one branch of it. An end that is None is outside the world."""

    source: str | None
    target: str | None
    share: Expr | None  # the probability of this branch, if there are several
    rate: Expr | None
    chance: Expr | None
    after: Expr | None
    law: tuple[str, Expr, Expr] | None  # the distribution's name, mean and standard deviation


def as_list(value: Any) -> list[Any]:
    """Return a value of a scenario as a list: None is an empty one, and a single item is a list of one."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def states_of(resolved: Mapping[str, Any]) -> list[str]:
    return as_list(resolved["model"]["states"])


def arrows_of(resolved: Mapping[str, Any]) -> list[Arrow]:
    """Return an arrow for each transition, or for each branch of one that has several destinations."""
    flows = []
    for written in as_list(resolved["model"].get("transitions")):
        rate, chance, after = (read(written[key]) if key in written else None for key in ("rate", "chance", "after"))
        duration, to = written.get("duration"), written.get("to")
        law = (duration["dist"], read(duration["mean"]), read(duration["sd"])) if duration else None
        shares = {state: read(share) for state, share in to.items()} if isinstance(to, Mapping) else {to: None}
        flows += [Arrow(written.get("from"), end, share, rate, chance, after, law) for end, share in shares.items()]
    return flows
