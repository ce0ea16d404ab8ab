"""Rates that mix up what happens to one person with what happens to a whole population."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from epiloom.analysis.warnings.subject import Subject, origin_of, quoted
from epiloom.errors import InputError, Problem
from epiloom.scenario.disease import Transition
from epiloom.scenario.expressions import Expr, untagged, walk
from epiloom.scenario.infection import infection_of, targets_of
from epiloom.scenario.nodes import Node
from epiloom.scenario.parser import parse

# A number that divides a count is taken for a capacity from this size up, and under it for a duration in days.
_LEAST_CAPACITY = 50
# No disease has one case infect more people a day than this.
_MOST_INFECTIONS = 50


def mistakes(subject: Subject) -> Iterator[Problem]:
    yield from _flows_as_rates(subject)
    yield from _undivided_infections(subject)
    yield from _births_for_one_person(subject)


def _terms(expr: Expr) -> list[Expr]:
    """The terms of a sum."""
    found, pending = list[Expr](), [expr]
    while pending and len(found) < 100:
        node = pending.pop()
        pending += node.args if node.op == "+" else ()
        found += [node] * (node.op != "+")
    return found


def _has_source_as_factor(subject: Subject, expr: Expr, source: int) -> bool:
    """Whether an expression is in proportion to the people in `source` when they are few, as S and N - I are."""
    states = subject.scenario.model.states
    read = {untagged(key)[1] for key in expr.names}
    if states[source] not in read and len(read & {*states, "N"}) < 2:
        return False
    counts = subject.mixture(1.0)
    few, twice = (subject.probe(expr, counts | {states[source]: number}) for number in (1e-7, 2e-7))
    return bool((few > 0).any() and np.allclose(twice, 2 * few, rtol=1e-3, atol=0))


def _flows_as_rates(subject: Subject) -> Iterator[Problem]:
    """A term of the textbook equations, such as gamma * I, given as a rate and so multiplied by its source twice.

    Some right rates have that form too, as mortality from crowding does. They are named only beside a plain mistake.
    """
    infecting = infection_of(subject.scenario).transitions
    suspects = {}
    for index, (t, _) in enumerate(subject.transitions):
        if t.source is not None and (hazard := t.rate or t.chance):
            parts = [hazard, *_terms(hazard)[: None if index in infecting and hazard.op == "+" else 0]]
            if term := next((part for part in parts if _has_source_as_factor(subject, part, t.source)), None):
                suspects[index] = term
    if all(_may_be_meant(subject, index, suspects) for index in suspects):
        return
    for t, written in (subject.transitions[index] for index in suspects):
        key, source = "rate" if t.rate else "chance", subject.scenario.model.states[t.source or 0]
        shorter = _without_factor(subject, t, written.value[key].value, source)
        cure = f'Write {key} = "{shorter}".' if shorter else f"Leave out the factor that stands for {source}."
        yield Problem(
            f"[model] transition {t.label}: {quoted(written, key)} looks like a term of the equations, in people a "
            f"day. A {key} is for one person, and epiloom multiplies it by {source}, so {source} counts twice. {cure}",
            origin_of(written, key),
        )


def _may_be_meant(subject: Subject, index: int, suspects: dict[int, Expr]) -> bool:
    """Whether a rate that grows with its own source has a usual meaning: crowding, or a full hospital."""
    model, infection, term = subject.scenario.model, infection_of(subject.scenario), suspects[index]
    t, degree = model.transitions[index], subject.degree(term)
    assert t.source is not None
    if index in infection.transitions:
        return degree == 0  # beta * (I / N) * (S / N) ** k stands for unequal susceptibility
    exits = [at for at, other in enumerate(model.transitions) if other.source == t.source]
    other_exits = set(exits).difference(suspects, infection.transitions)
    if t.source in infection.infected and not other_exits:
        return False
    if degree == 0 or _divides_by_capacity(subject, term):
        return True
    source = model.states[t.source]
    births = [other.rate for other in model.transitions if other.source is None and t.source in targets_of(other)]
    logistic = targets_of(t) <= model.dead and any(rate and source in rate.names for rate in births)
    around = subject.surroundings
    met = subject.population if around is None else sum(ring.mean for ring in around.rings) or around.density
    crowded = subject.probe(term, subject.mixture(met) | {source: met})
    return (
        logistic
        or (bool(other_exits) and crowded.max() <= 1)
        or bool(around and around.rings and not infection.transitions)
    )


def _divides_by_capacity(subject: Subject, term: Expr) -> bool:
    """Whether a term has the form r * M / K. In R / 180 the divisor is a duration, as there is no other rate."""
    divisions = [node for node in walk(term) if node.op == "/"]
    divisors = [subject.number(node.args[1], math.nan) for node in divisions]
    large = [value for value in divisors if not value < _LEAST_CAPACITY and value % 365 and value % 365.25]
    return bool(large) and not (term in divisions and term.args[0].op == "name")


def _without_factor(subject: Subject, t: Transition, text: object, source: str) -> str | None:
    """The text of a rate with its source taken out, if a plain cut gives exactly the rate over the source."""
    word, hazard = rf"(?<![\w.]){re.escape(source)}(?![\w(])", t.rate or t.chance
    populations = [subject.mixture(people) for people in (7.0, 1e12)]
    assert hazard is not None
    for pattern, instead in ((rf"\s*\*\s*{word}", ""), (rf"{word}\s*\*\s*", ""), (word, "1")):
        shorter = " ".join(re.sub(pattern, instead, str(text)).split())
        try:
            cut = subject.scenario.parameters.bind(parse(shorter))
            flows = [subject.probe(cut, counts) * counts[source] for counts in populations]
        except (InputError, KeyError):
            continue
        if len(shorter) <= 100 and np.allclose(flows, [subject.probe(hazard, one) for one in populations], 1e-9, 0):
            return shorter
    return None


def _undivided_infections(subject: Subject) -> Iterator[Problem]:
    """`beta * I` with a beta that was meant for `beta * I / N`, so that one case infects thousands of people a day."""
    scenario, model, infection = subject.scenario, subject.scenario.model, infection_of(subject.scenario)
    if scenario.run.method == "individual" or subject.varies("world"):
        return
    for t, written in (subject.transitions[index] for index in infection.transitions):
        if t.source is None or not (rate := t.rate) or "N" in {untagged(key)[1] for key in rate.names}:
            continue
        if subject.open_parameters.intersection(scenario.parameters.used_by(rate)) or subject.degree(rate) != 1:
            continue
        cases = [model.states[state] for state in infection.infectious if state not in model.dead]
        one_case = dict.fromkeys(model.states, 0.0) | dict.fromkeys(cases, 1 / max(len(cases), 1))
        beta = float(subject.probe(rate, one_case).min()) * (subject.arithmetic().bounds(rate).high > 0)
        met = subject.surroundings.density if subject.surroundings else subject.population / scenario.shape[0]
        if beta >= 0.01 and beta * met > _MOST_INFECTIONS:
            yield Problem(
                f"[model] transition {t.label}: with {quoted(written, 'rate')}, one case infects about "
                f"{beta * met:,.0f} people a day, since a state's name is a number of people and not a share. "
                "Divide the rate by N, as in beta * I / N.",
                origin_of(written, "rate"),
            )


def _births_for_one_person(subject: Subject) -> Iterator[Problem]:
    """Births at the rate `mu` beside deaths at the rate `mu`: the first is in people a day, and lacks its N."""
    deaths = {_text(written) for t, written in subject.transitions if t.source is not None and not targets_of(t)}
    for t, written in subject.transitions:
        if t.source is not None or not t.rate or _text(written) not in deaths:
            continue
        if 0 < (people := subject.number(t.rate, 0)) < 0.01 and subject.population >= 100:
            yield Problem(
                f"[model] transition {t.label}: {quoted(written, 'rate')} brings {people:.3g} people a day in all, as "
                'a rate with no "from" is not for one person. To balance the deaths, multiply it by N.',
                origin_of(written, "rate"),
            )


def _text(transition: Node) -> str | None:
    return str(transition.value["rate"].value).replace(" ", "") if "rate" in transition.value else None
