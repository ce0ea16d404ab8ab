"""From flows between states to the entries of `[model] transitions`, and which of these are infections."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from epiloom.scenario.equations.algebra import ONE, Algebra, Monomial, Polynomial, add, divides, times
from epiloom.scenario.equations.matching import Ends
from epiloom.scenario.expressions import Expr, call, name
from epiloom.scenario.infection import reachable

INFECTION = "infection"


@dataclass(frozen=True, eq=False)
class Entry:
    """One transition. `key` is "rate" or "flow", and `drivers` are the other states that make it faster."""

    source: str | None
    target: str | None
    key: str
    expr: Expr
    drivers: frozenset[str]
    # For one branch of a split by parameters: all who leave, and its share of them.
    whole: Entry | None = None
    share: Expr | None = None

    def as_table(self, value: Any) -> dict[str, Any]:
        """Its keys in `transitions`, with a value for its rate or its flow."""
        ends = {"from": self.source, "to": self.target}
        return {key: state for key, state in ends.items() if state} | {self.key: value}


def entries_of(algebra: Algebra, flows: Mapping[Ends, Polynomial], any_sign: bool = False) -> Iterator[Entry]:
    """The transitions of some flows. One that changes sign goes both ways, as with `any_sign` does a negative one."""
    for (source, target), terms in flows.items():
        # Terms of different kinds stay apart: those with their source as a factor, and those that others drive.
        kinds: dict[tuple[bool, ...], Polynomial] = {}
        for monomial, amount in terms.items():
            drivers = algebra.probes.drivers(abs(algebra.values({monomial: amount}))) - {source}
            factor = source and (divides(algebra.named(source), monomial), algebra.vanishes(monomial, source))
            kinds.setdefault((*factor, bool(drivers)) if factor else (), {})[monomial] = amount
        for some in [terms] if any(map(algebra.may_be_negative, kinds.values())) else kinds.values():
            values = algebra.values(some)
            turns = (values < 0).any() and (any_sign or (values > 0).any())
            if turns and (target is None or algebra.probes.vanishes(values.clip(max=0), target)):
                yield entry_of(algebra, source, target, some, 1)
                yield entry_of(algebra, target, source, some, -1)
            else:
                yield entry_of(algebra, source, target, some)


def split_off(algebra: Algebra, flows: Mapping[Ends, Polynomial], species: Mapping[str, str]) -> Iterator[Entry]:
    """Take out of `flows` each departure that arrives elsewhere in shares whose values add up to 1.

    That rests on the parameters and not on the equations, so it is written as a split, whose shares every run checks.
    """
    arrivals: dict[object, list[tuple[str, Monomial]]] = {}
    for (source, target), terms in flows.items():
        for monomial in terms if source is None else ():
            kind = (species.get(target or ""), *sorted(algebra.counts_in(monomial)))
            arrivals.setdefault(kind, []).append((target or "", monomial))
    for source, lost in [(source, terms) for (source, target), terms in flows.items() if source and target is None]:
        for loss in list(lost):
            shares: dict[str, Polynomial] = {}
            for target, gain in arrivals.get((species.get(source), *sorted(algebra.counts_in(loss))), ()):
                share = times(gain, loss, -1)
                if gain in flows[None, target] and divides(loss, gain) and not algebra.counts_in(share):
                    shares.setdefault(target, {})[share] = flows[None, target][gain] / lost[loss]
            total: Polynomial = {(): -ONE}
            for part in (part for parts in shares.values() for part in parts.items()):
                add(total, *part)
            if len(shares) < 2 or source in shares or algebra.values(total).any():
                continue
            whole = entry_of(algebra, source, None, {loss: lost.pop(loss)})
            for target, parts in shares.items():
                for share in parts:
                    del flows[None, target][times(share, loss)]
                yield replace(whole, target=target, whole=whole, share=algebra.expression(parts))


def entry_of(algebra: Algebra, source: str | None, target: str | None, terms: Polynomial, sign: int = 0) -> Entry:
    """With a `sign`, it is the part of the flow that has that sign."""
    key = "rate" if source is None or all(divides(algebra.named(source), monomial) for monomial in terms) else "flow"
    if source and key == "rate":
        terms = {times(monomial, algebra.named(source), -1): amount for monomial, amount in terms.items()}
    expr = algebra.expression(terms)
    if sign:
        expr = call("max", expr if sign > 0 else call("negative", expr), 0)
    flow = call("*", expr, name(source)) if source and key == "rate" else expr
    return Entry(source, target, key, expr, frozenset(algebra.probes.drivers(algebra.probes(flow)) - {source}))


def infections_among(entries: Sequence[Entry], people: Collection[str], healthy: Collection[str]) -> list[Entry]:
    """The transitions of people that lead on to a state which makes them faster. The `healthy` infect nobody.

    The way may go through another species, as from the sick to water or to mosquitoes.
    """
    driven = {entry: drivers for entry in entries if (drivers := entry.drivers.difference(healthy)) and entry.target}
    # Between the same two states, a term that nobody drives is an infection from outside, or a step of the illness.
    ill = {entry.target for entry in driven if entry.source}
    pairs = {(entry.source, entry.target) for entry in driven if entry.source not in ill}
    edges = {(driver, entry.target) for entry, drivers in driven.items() for driver in drivers}
    edges |= {
        (entry.source, entry.target)
        for entry in entries
        if entry.source and entry.target and entry not in driven and (entry.source, entry.target) not in pairs
    }
    edges = {(begin, end) for begin, end in edges if end not in healthy}
    after = {target: reachable([target], edges) for target in ill}
    found = [e for e, drivers in driven.items() if e.source in people and not drivers.isdisjoint(after[e.target])]
    pairs &= {(entry.source, entry.target) for entry in found}
    return [entry for entry in entries if entry in found or (entry.source, entry.target) in pairs]
