"""Rationed flows: the hazards that meet a `flow` in full, for as long as anybody is left in its source.

The reader gives such a flow as a rate, which is the flow over the number of people who share it. That rate has no bound
as the source empties, and a step of time would turn it into too few leavers.
"""

from __future__ import annotations

from collections.abc import Sequence

from epiloom.scenario.expressions import LAST_FEW, STEP, Expr, call, fold, name, substitute

# The people who are taken to share a flow where there is nobody. Its rate then has its limit: `min(k * I, 50)` gives k.
_NOBODY = 1e-30


def sharers(rate: Expr) -> frozenset[str]:
    """The counts of those who share a flow, from its rate."""
    return rate.args[1].names


def continued(rate: Expr) -> Expr:
    """The rate of a flow, made continuous where its source is empty."""
    return call("max", substitute(rate, {key: call("max", name(key), _NOBODY) for key in sharers(rate)}), 0)


def rationed_hazards(rates: Sequence[Expr]) -> list[Expr]:
    """The hazards of all the flows that one state must meet. If it runs short, they share its people in proportion.

    Each is `where(STEP, in steps, in continuous time)`. A step of h days reads the source at its start, so the share
    rate × h must leave in it, and not 1 - exp(-rate × h). In continuous time, the last few leave at the rate LAST_FEW.
    """
    total, step = fold("+", list(rates)), name(STEP)
    leaving = call("min", call("*", total, step), 1 - 1e-12)
    both = (
        call("/", call("negative", call("log1p", call("negative", leaving))), step),
        call("min", total, name(LAST_FEW)),
    )
    if len(rates) == 1:
        return [call("where", step, *both)]
    # Written as a / (a + b), so that interval arithmetic sees that a part is at most 1.
    return [call("where", step, *(call("*", hazard, call("share", rate, total)) for hazard in both)) for rate in rates]


def in_continuous_time(hazard: Expr) -> Expr:
    """One of `rationed_hazards`, for a method that takes no steps."""
    return hazard.args[2]


def in_steps(hazard: Expr, rivals: Sequence[Expr]) -> Expr:
    """One of `rationed_hazards`, raised to make up for those whom the state's other hazards take first in a step."""
    if not rivals:
        return hazard.args[1]
    taken = call("max", call("*", fold("+", list(rivals)), name(STEP)), 1e-6)
    return call("*", hazard.args[1], call("/", taken, call("-", 1, call("exp", call("negative", taken)))))
