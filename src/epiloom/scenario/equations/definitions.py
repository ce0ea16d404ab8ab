"""Pairing the terms that are the same people only by the definitions in `[parameters]`, such as `k = "gamma + mu"`.

No definition is written into a transition, so a parameter can still be set, varied or fitted.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from epiloom.errors import InputError
from epiloom.scenario.equations.algebra import ONE, Algebra, Monomial, Polynomial, add, divides, times
from epiloom.scenario.equations.entries import Entry, entry_of
from epiloom.scenario.equations.matching import Ends
from epiloom.scenario.expressions import Expr, substitute
from epiloom.scenario.printing import as_text

_DEEPEST = 10


def _written_out(algebra: Algebra, definitions: Mapping[str, Expr], monomial: Monomial) -> Polynomial:
    """A term with the definitions multiplied out, or as it is if they are too long or go round in a circle."""
    expr = algebra.expression({monomial: ONE})
    try:
        for _ in range(_DEEPEST):
            if not (used := expr.names & definitions.keys()):
                return algebra.without_brackets(algebra.terms(expr))
            as_text(expr := substitute(expr, {key: definitions[key] for key in used}))
    except InputError:
        pass
    return {monomial: ONE}


def through_definitions(
    algebra: Algebra,
    flows: dict[Ends, Polynomial],
    species: Mapping[str, str],
    definitions: Mapping[str, Expr],
    unpaired: Callable[[str, str], None],
) -> Iterator[Entry]:
    """Turn the arrivals in `flows` that are a part of one departure into transitions from its state.

    If they are all of it, they are a split, whose shares every run checks. `unpaired` gets the source and a target of
    one whose shares would read counts.
    """
    meaning = functools.cache(functools.partial(_written_out, algebra, definitions))
    for source, lost in [(source, terms) for (source, target), terms in flows.items() if source and target is None]:
        own = algebra.named(source)
        others = [(to, terms) for (start, to), terms in flows.items() if to and not start and to != source]
        others = [(to, terms) for to, terms in others if species.get(to) == species.get(source)]
        for loss, amount in list(lost.items()):
            gains = [(to, gain) for to, terms in others for gain in terms if divides(own, gain)]
            if not (gains and divides(own, loss)):
                continue
            rest = {monomial: amount * some for monomial, some in meaning(loss).items()}
            taken: dict[str, Polynomial] = {}
            for target, gain in gains * 2:  # `p * k` is a part of what is left once `(1 - p) * k` is taken
                if gain in taken.get(target, ()):
                    continue
                less = dict(rest)
                for monomial, some in meaning(gain).items():
                    add(less, monomial, -some * flows[None, target][gain])
                is_part = meaning(gain).keys() & rest.keys() and not algebra.may_be_negative(less)
                if is_part and meaning(gain).keys() | meaning(loss).keys() != {gain, loss} and gain != loss:
                    rest, taken.setdefault(target, {})[gain] = less, flows[None, target][gain]
            shares = {to: {times(m, loss, -1): c / amount for m, c in terms.items()} for to, terms in taken.items()}
            if not rest and any(algebra.counts_in(share) for terms in shares.values() for share in terms):
                unpaired(source, next(iter(taken)))
                continue
            if not taken:
                continue
            left = {loss: lost.pop(loss)}
            whole = None if rest else entry_of(algebra, source, None, left)
            for target, terms in taken.items():
                for gain, some in terms.items():
                    del flows[None, target][gain]
                    if not whole:
                        add(flows.setdefault((source, target), {}), gain, some)
                        add(left, gain, -some)
                if whole:
                    yield replace(whole, target=target, whole=whole, share=algebra.expression(shares[target]))
            if rest and not algebra.values(left).any():  # with `mu = 0`, rounding could take it below 0
                yield entry_of(algebra, source, None, left, 1)
            elif rest:
                for part in left.items():
                    add(lost, *part)
