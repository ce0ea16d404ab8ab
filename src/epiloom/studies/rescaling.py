"""Rescaling the expressions of a scenario, so that they keep their meaning in another world or population.

In a rate, a state's name counts a person's contacts in that state: up to eight neighbours on a lattice, but up to the
whole population in a well-mixed world. So density-dependent rates are rescaled to the number of contacts that they were
written for, and every force of infection is multiplied by one parameter, with which R0 can be matched.

Each function takes the original scenario and a `document`: its resolved form as plain data, which is edited in place.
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
from epiloom.views.arrows import as_list

_LOGICAL_OPS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")


def _scaled(text: Any, names: Collection[str], by: float, totals: float = 1.0) -> Any:
    """Return the text of an expression with each of `names` multiplied by `by`, and each `total(name)` by `totals`."""

    def one(match: re.Match[str]) -> str:
        times = totals if match[1] else by
        return f"({times:.9g} * {match[0]})" if (match[1] or match[2]) in names and times != 1 else match[0]

    return re.sub(r"\btotal\s*\(\s*(\w+)\s*\)|(?<![\w.])([^\W\d]\w*)", one, text) if isinstance(text, str) else text


def _parameters_used(scenario: Scenario, document: dict[str, Any], texts: Any) -> set[str]:
    """Return the parameters that some texts use, directly or through other parameters and interventions."""
    found: set[str] = set()
    words = set(re.findall(r"\w+", str(texts)))
    while new := words & scenario.parameters.written.keys() - found:
        found |= new
        changes = [rule.get(how, {}) for rule in document["interventions"] for how in ("set", "scale")]
        more = [table.get(key, "") for table in (document["parameters"], *changes) for key in new]
        words = set(re.findall(r"\w+", str(more)))
    return found


def _hazard_locations(document: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return the (table, key) at which each rate, chance and branching share of the transitions is written."""
    transitions = document["model"]["transitions"]
    locations = [(t, key) for t in transitions for key in ("rate", "chance") if key in t]
    return locations + [(t["to"], key) for t in transitions if isinstance(t.get("to"), dict) for key in t["to"]]


def rescale_population(scenario: Scenario, document: dict[str, Any], scale: float) -> None:
    """Rewrite thresholds, doses and inflows that count people, for a population `scale` times as large."""
    if scale == 1:
        return
    counts = {*scenario.model.states, *scenario.model.named, "N"}
    counts |= {key for key, expr in scenario.outputs.items() if _degree(scenario, expr) == 1}
    for rule, written in zip(scenario.interventions, document["interventions"], strict=True):
        for key, test in (("when", rule.when), ("until", rule.until)):
            if test and not _is_scale_free(scenario, test):
                written[key] = _scaled(written[key], counts, 1 / scale, 1 / scale)
        for move, transfer in zip(rule.moves, as_list(written.get("move")), strict=True):
            if _degree(scenario, move.people) != 1:
                transfer["people"] = f"{scale:.9g} * ({_scaled(transfer['people'], counts, 1 / scale, 1 / scale)})"
    for table, key in _hazard_inputs(scenario, document):
        table[key] = _scaled(table[key], counts, 1, 1 / scale)
    for transition, written in zip(scenario.model.transitions, document["model"]["transitions"], strict=True):
        if transition.source is None and transition.rate:
            own = _scaled(written["rate"], counts, 1 / scale)
            plain = not any(untagged(key)[0] == "total" for key in transition.rate.names)
            if not (plain and _degree(scenario, transition.rate) == 1):
                written["rate"] = f"{scale:.9g} * ({own})"


def _is_scale_free(scenario: Scenario, test: Expr) -> bool:
    """Return whether a condition compares only proportions, and so does not depend on the size of the population."""
    if test.op in _LOGICAL_OPS:
        return all(_is_scale_free(scenario, arg) for arg in test.args)
    return _degree(scenario, test) == 0


def _degree(scenario: Scenario, expr: Expr) -> float | None:
    """Return an expression's degree of homogeneity in the counts of people, found by doubling them at a test point.

    It is 0 for a proportion such as I / N, 1 for a count such as I + R, and None for anything else.
    """
    counts = [key for key in sorted(expr.names) if untagged(key)[1] in {*roles(scenario), "N"}]
    if not counts:
        return 0
    names = {"t": 0.37 * scenario.run.days, "days": 1e3, "x": 0.5, "y": 0.5}
    names |= {} if scenario.shape[1] > 1 else {"age": 40}
    values = scenario.values()
    probes = [{key: size * (3.0 if key[-1] == "N" else 1 / (2 + k)) for k, key in enumerate(counts)} for size in (1, 2)]
    one, two = (np.asarray(values(expr, names | probe)) for probe in probes)
    return next((degree for degree in (0, 1) if np.any(one) and np.allclose(two, 2**degree * one, 1e-9, 0)), None)


def _hazard_inputs(scenario: Scenario, document: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return the locations of `_hazard_locations`, and those at which the parameters that they use are set."""
    locations = _hazard_locations(document)
    used = _parameters_used(scenario, document, [table[key] for table, key in locations])
    tables = [
        document["parameters"],
        *(rule.get(how, {}) for rule in document["interventions"] for how in ("set", "scale")),
    ]
    return locations + [(table, key) for table in tables for key in table if key in used]


def rescale_contacts(scenario: Scenario, document: dict[str, Any], by: float) -> bool:
    """Multiply by `by` the counts of contacts that rates read, and return whether anything was rewritten.

    A model whose rates are all frequency-dependent, such as beta * I / N, is left as it is.
    """
    leaving = [t for t in scenario.model.transitions if t.source is not None]
    read = [expr for t in leaving for expr in (t.rate, t.chance, *(share for _, share in t.targets)) if expr]
    if abs(by - 1) < 1e-9 or all(_degree(scenario, expr) == 0 for expr in read):
        return False
    for table, key in _hazard_inputs(scenario, document):
        if key != "rate" or "from" in table or "to" not in table:
            table[key] = _scaled(table[key], {*scenario.model.states, "N"}, by)
    return True


def multiply_infection(scenario: Scenario, document: dict[str, Any], factor: str) -> None:
    """Multiply every force of infection by a new parameter named `factor`, whose value is 1."""
    document["parameters"][factor] = 1
    for index in infection_of(scenario).transitions:
        written = document["model"]["transitions"][index]
        if "rate" in written:
            written["rate"] = f"{factor} * ({written['rate']})"
        else:
            written["chance"] = f"1 - (1 - min({written['chance']}, 1)) ** {factor}"


def idle_parameters(scenario: Scenario, document: dict[str, Any]) -> list[str]:
    """Return the parameters that interventions change but that now have no effect, as only the old world used them."""
    rules = document["interventions"]
    changed = {key for rule in rules for how in ("set", "scale") for key in rule.get(how, ())}
    remaining = [document["model"]["transitions"], document["world"], [rule.get("move") for rule in rules]]
    return sorted(
        changed
        & _parameters_used(scenario, document, scenario.resolved["world"])
        - _parameters_used(scenario, document, remaining)
    )
