"""Reading `observe` in [fit]: what each column of the data counts in the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from epiloom.errors import hint
from epiloom.inference.reporting import ChangingShare, ShareFinder, Tallies
from epiloom.scenario.counts import plain_counts_of
from epiloom.scenario.expressions import Expr, spelled, substitute, tagged
from epiloom.scenario.outputs import bound_output
from epiloom.scenario.parser import parse
from epiloom.scenario.reading import Table
from epiloom.scenario.strata import without_index
from epiloom.scenario.types import Scenario
from epiloom.simulation.columns import roles

NOISES = ("poisson", "normal", "negative-binomial")


@dataclass(frozen=True)
class Series:
    """A column of the data, and what it counts in the model."""

    name: str
    written: str
    expr: Expr  # in parameters, `t`, the names of `shares`, and the columns but for outputs that can be written out
    shares: tuple[ChangingShare, ...]
    noise: str
    own_spread: bool  # whether its normal noise has a standard deviation apart from the other series'
    increments: bool  # whether the column is a running total, of which the rises are fitted
    incidence: bool  # whether it counts the transitions made within each row's period
    cumulative: bool
    along: str | None  # "place" or "age", if it is worked out for each
    part: int | None  # the one place or age group that it counts. With None, they are added up

    @property
    def new_cases(self) -> bool:
        """Whether what is fitted is counted over a period, as opposed to being read on a day."""
        return self.incidence or self.increments

    def rewritten(self, change: Callable[[Expr], Expr]) -> Series:
        """The series, with `change` applied to each of its expressions."""
        shares = tuple(replace(one, share=change(one.share), counts=change(one.counts)) for one in self.shares)
        return replace(self, expr=change(self.expr), shares=shares)


def read_series(observe: Table, name: str, noise: str, scenario: Scenario) -> Series:
    """One entry of `observe`."""
    table, key, own, increments, along, part = observe, name, False, False, None, None
    if isinstance(observe.peek(name), dict):
        table, key = observe.table(name), "value"
        own, increments = "noise" in table, table.flag("increments", False)
        noise = table.choice("noise", NOISES, noise)
        along, part = _read_part(table, scenario)
    written = table.raw(key)
    expr, axes = _read_expression(table, key, written, scenario)
    if len(axes := axes | {along} if along else axes) > 1:
        table.refuse(key, "is worked out by age and by place at once. Write it in [outputs], and observe that column.")
    tallies = Tallies(scenario)
    expr, shares = _expanded(expr, ShareFinder(scenario, increments), tallies, scenario)
    if table is not observe:
        table.finish()
    incidence = any(map(tallies.counts_events, expr.names))
    if incidence and increments:
        table.refuse("increments", f'is for a running total, and "{written}" already counts new cases.')
    cumulative = increments or (not incidence and any(map(tallies.is_running, expr.names)))
    along = min(axes, default=None)
    return Series(name, str(written), expr, shares, noise, own, increments, incidence, cumulative, along, part)


def _read_part(table: Table, scenario: Scenario) -> tuple[str | None, int | None]:
    """Whether a series counts in one "place" or in one "age" group, and the index of that one."""
    world, key = scenario.world, table.one_of("at", "age")
    choices: list[Any] = list(world.places if key == "at" else world.age_bounds[:-1])
    if key is None:
        return None, None
    if (value := table.raw(key)) in choices:
        return "place" if key == "at" else "age", choices.index(value)
    if choices:
        names = [choice if key == "at" else f"{choice:g}" for choice in choices]
        what = "a place" if key == "at" else "the lower bound of an age group"
        table.refuse(key, f'is "{value}", which is not {what}.{hint(str(value), names)}')
    else:
        table.refuse(key, f"cannot be honoured: this {world.kind} world has no {'places' if key == 'at' else 'ages'}.")
    return None, None


def _read_expression(table: Table, key: str, written: Any, scenario: Scenario) -> tuple[Expr, frozenset[str]]:
    """The expression with its levels written out, and whether its parameters differ by "age" and by "place"."""
    columns, parameters, expr = roles(scenario), scenario.parameters, None
    running = [tagged("cumulative", name) for name, role in columns.items() if role in ("transition", "intervention")]
    known = {*columns, *running, *plain_counts_of(scenario.model.stratification.states), "t"}
    with table.blaming(key):
        expr = (parsed := table.parsed(key, written)) and table.context.expander.added_up(parsed)
    if expr is None:
        return parse("0"), frozenset()
    if unknown := sorted(set(map(without_index, expr.names)) - known - parameters.written.keys()):
        choices = sorted(map(spelled, {*columns, *running, *scenario.expander.families}))
        advice = hint(spelled(unknown[0]), choices)
        if not scenario.model.named:
            advice += ' To count new cases, give their transition a `name`, such as "infection".'
        table.refuse(key, f'uses "{spelled(unknown[0])}", which is neither a column nor a parameter.{advice}')
        return parse("0"), frozenset()
    bound = bound_output(table, key, written, known)
    is_aimed = any(scenario.interventions[rule].places for rule in parameters.interventions_behind([bound]))
    return expr, (bound.value if bound.op == "summed" else frozenset()) | ({"place"} if is_aimed else set())


def _expanded(
    expr: Expr, finder: ShareFinder, tallies: Tallies, scenario: Scenario
) -> tuple[Expr, tuple[ChangingShare, ...]]:
    """An expression with its outputs written out and its changing shares named, and those shares."""
    outputs, expander = dict[str, Expr](), scenario.expander.fresh()

    def written_out(part: Expr) -> Expr:
        for name in sorted(part.names & scenario.outputs.keys() - tallies.by_group.keys() - outputs.keys()):
            inner = expander.added_up(parse(str(scenario.resolved["outputs"][name])))
            outputs[name] = finder.replaced(written_out(inner), in_output=True)
        return substitute(part, outputs)

    expr = finder.replaced(written_out(expr))
    return expr, finder.used_by(expr)
