"""The arrows of a model, read from a resolved scenario as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epiloom.scenario.expressions import Expr
from epiloom.views.notation import read


@dataclass(frozen=True)
class Flow:
    """One way out of a transition. None stands for outside the world."""

    source: str | None
    target: str | None
    share: Expr | None  # of a split
    rate: Expr | None
    chance: Expr | None
    after: Expr | None
    law: tuple[str, Expr, Expr] | None  # its name, mean and standard deviation


def as_list(value: Any) -> list[Any]:
    """One item alone counts as a list, as it does in a scenario."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def states_of(resolved: Mapping[str, Any]) -> list[str]:
    return as_list(resolved["model"]["states"])


def flows_of(resolved: Mapping[str, Any]) -> list[Flow]:
    flows = []
    for written in as_list(resolved["model"].get("transitions")):
        rate, chance, after = (read(written[key]) if key in written else None for key in ("rate", "chance", "after"))
        stay, to = written.get("duration"), written.get("to")
        law = (stay["dist"], read(stay["mean"]), read(stay["sd"])) if stay else None
        shares = {state: read(share) for state, share in to.items()} if isinstance(to, Mapping) else {to: None}
        flows += [Flow(written.get("from"), end, share, rate, chance, after, law) for end, share in shares.items()]
    return flows
