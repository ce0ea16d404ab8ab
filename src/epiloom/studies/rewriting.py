"""Rewriting a resolved scenario, as plain data, so that it means the same in another world.

A state's name counts those whom a person meets: eight neighbours here, a million people there. So the counts that
rates read are scaled to the crowd they were written for, and every hazard of infection is multiplied by one number,
with which R0 can be matched.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from epiloom.scenario.expressions import Expr, untagged
from epiloom.scenario.infection import infection_of
from epiloom.scenario.types import Scenario
from epiloom.simulation.columns import roles

_TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")


def as_list(tables: Any) -> list[dict[str, Any]]:
    return [tables] if isinstance(tables, dict) else list(tables or [])


def _scaled(text: Any, names: Collection[str], by: float, totals: float = 1.0) -> Any:
    """An expression with these names multiplied by a number, and their totals by another."""

    def one(match: re.Match[str]) -> str:
        times = totals if match[1] else by
        return f"({times:.9g} * {match[0]})" if (match[1] or match[2]) in names and times != 1 else match[0]

    return re.sub(r"\btotal\s*\(\s*(\w+)\s*\)|(?<![\w.])([^\W\d]\w*)", one, text) if isinstance(text, str) else text


def _reached(scenario: Scenario, document: dict[str, Any], texts: Any) -> set[str]:
    """The parameters that some expressions use, directly or through others."""
    found: set[str] = set()
    words = set(re.findall(r"\w+", str(texts)))
    while new := words & scenario.parameters.written.keys() - found:
        found |= new
        changes = [rule.get(how, {}) for rule in document["interventions"] for how in ("set", "scale")]
        more = [table.get(key, "") for table in (document["parameters"], *changes) for key in new]
        words = set(re.findall(r"\w+", str(more)))
    return found


def _hazards(document: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Where each expression that a person's transitions read is written."""
    transitions = document["model"]["transitions"]
    places = [(t, key) for t in transitions for key in ("rate", "chance") if key in t]
    return places + [(t["to"], key) for t in transitions if isinstance(t.get("to"), dict) for key in t["to"]]


def rescale_population(scenario: Scenario, document: dict[str, Any], scale: float) -> None:
    """Thresholds, doses and arrivals that were written in people keep their share of the population."""
    if scale == 1:
        return
    counts = {*scenario.model.states, *scenario.model.named, "N"}
    counts |= {key for key, expr in scenario.outputs.items() if _degree(scenario, expr) == 1}
    for rule, written in zip(scenario.interventions, document["interventions"], strict=True):
        for key, test in (("when", rule.when), ("until", rule.until)):
            if test and not _on_shares(scenario, test):
                written[key] = _scaled(written[key], counts, 1 / scale, 1 / scale)
        for move, order in zip(rule.moves, as_list(written.get("move")), strict=True):
            if _degree(scenario, move.people) != 1:
                order["people"] = f"{scale:.9g} * ({_scaled(order['people'], counts, 1 / scale, 1 / scale)})"
    for table, key in _with_parameters(scenario, document):
        table[key] = _scaled(table[key], counts, 1, 1 / scale)
    for transition, written in zip(scenario.model.transitions, document["model"]["transitions"], strict=True):
        if transition.source is None and transition.rate:
            own = _scaled(written["rate"], counts, 1 / scale)
            plain = not any(untagged(key)[0] == "total" for key in transition.rate.names)
            if not (plain and _degree(scenario, transition.rate) == 1):
                written["rate"] = f"{scale:.9g} * ({own})"


def _on_shares(scenario: Scenario, test: Expr) -> bool:
    return all(_on_shares(scenario, arg) for arg in test.args) if test.op in _TESTS else _degree(scenario, test) == 0


def _degree(scenario: Scenario, expr: Expr) -> float | None:
    """0 if an expression is the same among twice as many people, 1 if it doubles, else None."""
    counts = [key for key in sorted(expr.names) if untagged(key)[1] in {*roles(scenario), "N"}]
    if not counts:
        return 0
    names = {"t": 0.37 * scenario.run.days, "days": 1e3, "x": 0.5, "y": 0.5} | (
        {} if scenario.shape[1] > 1 else {"age": 40}
    )
    values = scenario.values()
    probes = [{key: size * (3.0 if key[-1] == "N" else 1 / (2 + k)) for k, key in enumerate(counts)} for size in (1, 2)]
    one, two = (np.asarray(values(expr, names | probe)) for probe in probes)
    return next((degree for degree in (0, 1) if np.any(one) and np.allclose(two, 2**degree * one, 1e-9, 0)), None)


def _with_parameters(scenario: Scenario, document: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    places = _hazards(document)
    used = _reached(scenario, document, [table[key] for table, key in places])
    tables = [
        document["parameters"],
        *(rule.get(how, {}) for rule in document["interventions"] for how in ("set", "scale")),
    ]
    return places + [(table, key) for table in tables for key in table if key in used]


def rescale_meeting(scenario: Scenario, document: dict[str, Any], by: float) -> bool:
    """Scale the counts that people meet, and say whether that changed anything. Shares such as I / N need none."""
    leaving = [t for t in scenario.model.transitions if t.source is not None]
    read = [expr for t in leaving for expr in (t.rate, t.chance, *(share for _, share in t.targets)) if expr]
    if abs(by - 1) < 1e-9 or all(_degree(scenario, expr) == 0 for expr in read):
        return False
    for table, key in _with_parameters(scenario, document):
        if key != "rate" or "from" in table or "to" not in table:
            table[key] = _scaled(table[key], {*scenario.model.states, "N"}, by)
    return True


def multiply_infection(scenario: Scenario, document: dict[str, Any], factor: str) -> None:
    document["parameters"][factor] = 1
    for index in infection_of(scenario).transitions:
        written = document["model"]["transitions"][index]
        if "rate" in written:
            written["rate"] = f"{factor} * ({written['rate']})"
        else:
            written["chance"] = f"1 - (1 - min({written['chance']}, 1)) ** {factor}"


def world_levers(scenario: Scenario, document: dict[str, Any]) -> list[str]:
    """The parameters that interventions change, and that only the scenario's own world used."""
    rules = document["interventions"]
    changed = {key for rule in rules for how in ("set", "scale") for key in rule.get(how, ())}
    still = [document["model"]["transitions"], document["world"], [rule.get("move") for rule in rules]]
    return sorted(
        changed & _reached(scenario, document, scenario.resolved["world"]) - _reached(scenario, document, still)
    )
