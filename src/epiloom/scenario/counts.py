"""The ways in which an expression can count people, and the internal names that stand for them."""

from __future__ import annotations

from collections.abc import Iterable

from epiloom.scenario.expressions import tagged

# The people met; the residents of one's place; the whole world; and one's own age group, in the place or in the world.
MET, RESIDENT, TOTAL, PEERS, ALL_PEERS = range(5)
SCOPE_TAGS = ("", "here", "total", "own", "own in the world")
CLOCKS_AND_PLACES = frozenset({"t", "days", "age", "x", "y"})


def scoped(scope: int, key: str) -> str:
    """The name that counts a state or N in one of those ways."""
    return tagged(SCOPE_TAGS[scope], key) if scope else key


def counts_of(states: Iterable[str], scopes: Iterable[int] = range(5)) -> frozenset[str]:
    """The names that count each state and N, in some of those ways or in all."""
    keys = (*states, "N")
    return frozenset(scoped(scope, key) for scope in scopes for key in keys)


def plain_counts_of(states: Iterable[str]) -> frozenset[str]:
    """Those that have a meaning with no person at hand, as in an output or a condition."""
    return counts_of(states, (MET, RESIDENT, TOTAL))
