"""SBML events as interventions: new values of parameters become `set`, and new values of species become moves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from epiloom.errors import InputError
from epiloom.scenario.equations.algebra import Algebra
from epiloom.scenario.equations.matching import flows_of
from epiloom.scenario.expressions import Expr, call, name, number, substitute
from epiloom.scenario.sbml.contents import Contents, Event
from epiloom.scenario.sbml.formulas import of_modest_size
from epiloom.scenario.sbml.quantities import Quantities, closure
from epiloom.scenario.sbml.triggers import firings, switch_of, verdict

NEVER = 1e9  # the day on which an event starts while it is switched off


@dataclass
class Firing:
    """One time that an event acts. `triggered` is the day on which it was set off, and `switch` turns it on."""

    event: Event
    triggered: Expr
    day: Expr
    switch: Expr | None
    sets: dict[str, Expr] = field(default_factory=dict)
    # The source, the target and the people of each move. None is the outside.
    moves: list[tuple[str | None, str | None, Expr]] = field(default_factory=list)

    @property
    def start(self) -> Expr:
        return call("where", self.switch, self.day, NEVER) if self.switch else self.day


class Calendar:
    """The `firings` of a model's events, in their order.

    `lost` are the symbols whose values cannot be followed, such as the height of a peak that an event stores. They are
    left out if no species depends on them, and `notes` says so.
    """

    def __init__(self, contents: Contents, quantities: Quantities, algebra: Algebra) -> None:
        self.quantities, self.algebra = quantities, algebra
        self.notes: list[str] = []
        self.firings: list[Firing] = []
        self._faults: dict[str, InputError] = {}
        self._is_off: set[str] = set()
        self._setters = Counter(word for event in contents.events for word in event.targets)
        for event in contents.events:
            self._schedule(event)
        value = quantities.value
        self.firings.sort(key=lambda f: (value(f.day), -value(f.event.priority) if f.event.priority else 0))
        # For each parameter, the days on which it has been set so far, with its new values.
        self._history: dict[str, list[tuple[float, Expr]]] = {}
        self._last_move = -1.0
        for firing in self.firings:
            self._carry_out(firing)
        self.lost = self._lost(contents)

    def _give_up(self, event: Event, targets: Collection[str], cause: object) -> None:
        if event.word in self._is_off or not targets:
            self.notes.append(f"The event {event.word} is switched off, and cannot be switched on here.")
        else:
            self._faults = dict.fromkeys(targets, event.element.fault(cause)) | self._faults

    def _changes_nothing(self, event: Event, word: str) -> bool:
        """Whether an assignment gives a symbol the value that it has, as `beta * (1 - cut)` does with no cut."""
        quantities, new = self.quantities, event.assignments.get(word)
        if new is None or new.names - quantities.steady - {word}:
            return False
        try:
            is_alone = word not in quantities.states and self._setters[word] == 1
            tried = [quantities.value(quantities.definition(word))] if is_alone else [0.0, 1e-7, 0.37, 1.0, 53.0, 1e12]
            return all(quantities.value(substitute(new, {word: number(old)})) == old for old in tried)
        except InputError:
            return False

    def _schedule(self, event: Event) -> None:
        quantities = self.quantities
        targets = [word for word in event.targets if not self._changes_nothing(event, word)]
        try:
            if event.trigger is None:
                raise InputError(event.fault)
            trigger = quantities.without_rules(event.trigger)
            if verdict(quantities, trigger) is False:
                self._is_off.add(event.word)
            if event.fault and not event.assignments:
                raise InputError(event.fault)
            switch = switch_of(quantities, trigger)
            found = [Firing(event, *days, switch) for days in firings(quantities, event, trigger)]
        except InputError as error:
            self._give_up(event, targets, error)
            return
        self.firings += found
        if not found:
            self.notes.append(f"The event {event.word} never fires, and is left out.")

    def _new_value(self, firing: Firing, word: str, in_a_move: bool) -> Expr:
        """An assignment, with the time and the parameters that it reads fixed as they are when it is worked out."""
        quantities, event = self.quantities, firing.event
        if word not in event.assignments:
            raise InputError(event.fault)
        expr = quantities.without_rules(event.assignments[word])
        day = firing.triggered if event.reads_at_trigger else firing.day
        now, fixed = quantities.value(day), {"t": day}
        for other in expr.names - quantities.steady - {"t", *quantities.states}:
            past = [new for then, new in self._history.get(other, ()) if then < now or not event.reads_at_trigger]
            # In a `set`, a parameter's name is its value before any change. In a move, it is that in force.
            fixed[other] = past[-1] if past else quantities.definition(other) if in_a_move else name(other)
            if in_a_move:
                fixed[other] = quantities.at_start(fixed[other])
        return of_modest_size(substitute(expr, fixed))

    def _carry_out(self, firing: Firing) -> None:
        states, event = self.quantities.states, firing.event
        for word in (word for word in event.targets if word not in states):
            try:
                new = self._new_value(firing, word, in_a_move=False)
                if counts := sorted(new.names.intersection(states)):
                    raise InputError(f'it keeps in "{word}" a value that it works out from the count of "{counts[0]}".')
                firing.sets[word] = new
            except InputError as error:
                self._give_up(event, [word], error)
        if changed := [word for word in event.targets if word in states]:
            try:
                firing.moves = self._moves(firing, changed)
            except InputError as error:
                self._give_up(event, changed, error)
        for word, new in firing.sets.items():
            past = self._history.setdefault(word, [])
            kept = call("where", firing.switch, new, past[-1][1] if past else name(word)) if firing.switch else new
            past.append((self.quantities.value(firing.day), kept))

    def _moves(self, firing: Firing, changed: list[str]) -> list[tuple[str | None, str | None, Expr]]:
        algebra, day = self.algebra, self.quantities.value(firing.day)
        system = {word: algebra.terms(call("-", self._new_value(firing, word, True), name(word))) for word in changed}
        flows = {ends: terms for ends, terms in flows_of(algebra, system, {}).items() if terms}
        counting = [ends for ends, terms in flows.items() if any(map(algebra.counts_in, terms))]
        is_late = firing.event.reads_at_trigger and self.quantities.value(firing.triggered) != day
        if flows and day != round(day):
            raise InputError(f'it changes "{changed[0]}" on day {day:g}, and people are moved only on whole days.')
        if counting and (is_late or day == self._last_move):
            raise InputError("it reads counts before its delay, or on the day on which another event changes some.")
        for (source, target), terms in flows.items():
            if algebra.may_be_negative(terms) or (source is None and (source, target) in counting):
                raise InputError(f'what it does to "{target or source}" is neither a move nor a set number who arrive.')
        if flows and firing.event.word not in self._is_off:
            self._last_move = day
        # A state is emptied before it is filled, and filled before a set number is taken from it.
        order = sorted(flows, key=lambda ends: (ends not in counting, ends[0] is not None))
        return [(*ends, algebra.expression(flows[ends])) for ends in order]

    def _lost(self, contents: Contents) -> set[str]:
        """All that rests on an assignment that could not be read. If a state does, the file is refused."""
        readers: dict[str, set[str]] = {}
        formulas = [(word, symbol.rule) for word, symbol in contents.symbols.items() if symbol.rule]
        formulas += [item for process in contents.processes for item in process.changes.items()]
        formulas += [item for firing in self.firings for item in firing.event.assignments.items()]
        for word, expr in formulas:
            for other in expr.names:
                readers.setdefault(other, set()).add(word)
        lost: set[str] = set()
        for word, fault in self._faults.items():
            if not (reached := closure([word], readers)).isdisjoint(self.quantities.states):
                raise fault
            lost |= reached
        if lost:
            self.notes.append(f"These only record what events store, and are left out: {', '.join(sorted(lost))}.")
        return lost
