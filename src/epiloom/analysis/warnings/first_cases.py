"""An epidemic that has no first case, and a move that has nobody to take."""

from __future__ import annotations

from collections.abc import Iterator

from epiloom.analysis.warnings.subject import Subject, items_of, origin_of
from epiloom.errors import Origin, Problem, listed
from epiloom.scenario.infection import infection_of


def has_no_first_case(subject: Subject) -> bool:
    """Whether the model has an infection, and yet nobody can ever be infected."""
    infected = infection_of(subject.scenario).infected
    return bool(infected) and subject.occupied.isdisjoint(infected)


def mistakes(subject: Subject) -> Iterator[Problem]:
    scenario, states = subject.scenario, subject.scenario.model.states
    if has_no_first_case(subject):
        infection = infection_of(scenario)
        seeds = [seeding for seeding in scenario.initial if not set(seeding.states).isdisjoint(infection.infected)]
        state = seeds[0].label if seeds else scenario.model.columns[infection.infectious[0]].name
        rounded = any(subject.number(seeding.amount, 0) > 0 for seeding in seeds)
        cause = "less than half a person is nobody in this world" if rounded else "there is no first case"
        yield Problem(
            f"Nobody is ever infected, as {cause}. Under [initial], put some people in {state}, as in {state} = 10.",
            seeds[0].origin if seeds else _where_to_seed(subject),
        )
        return
    for rule, written in zip(scenario.interventions, subject.rules, strict=True):
        for move, table in zip(rule.moves, items_of(written.value.get("move")), strict=True):
            if subject.occupied.isdisjoint(move.sources):
                yield Problem(
                    f'[[interventions]] "{rule.name}" moves nobody, as nobody is ever in '
                    f'{listed((states[source] for source in move.sources), "or")}. People are taken out of "from" and '
                    'put in "to": see that the two are the right way round.',
                    origin_of(table, "from"),
                )


def _where_to_seed(subject: Subject) -> Origin:
    """The line of [initial], or else that of the infection if the scenario's own file has it, or else that file."""
    if table := subject.written("initial"):
        return table.origin
    top, (_, infection) = subject.scenario.tree, subject.transitions[infection_of(subject.scenario).transitions[0]]
    return infection.origin if infection.source == top.source else top.origin
