"""A run's outputs for each level of each stratum, such as `beds_by_strain`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from epiloom.scenario.expressions import Expr, call, name, substitute, tagged, untagged
from epiloom.scenario.strata import Selection, split_index
from epiloom.scenario.types import Scenario


def _counts(scenario: Scenario, expr: Expr) -> dict[str, tuple[str, str, list[str]]]:
    """Each count that an expression reads, but totals, with its tag, its name and the words in its brackets."""
    counted = {"N", *(column.name for column in scenario.model.columns)}
    parts = {key: (untagged(key)[0], *split_index(untagged(key)[1])) for key in expr.names}
    return {key: found for key, found in parts.items() if found[1] in counted and found[0] != "total"}


def _carriers(scenario: Scenario, stratum: str) -> set[str]:
    """The names all of whose people have a level in a stratum."""
    model = scenario.model
    lacking = {column.name for column in model.columns if stratum not in column.levels}
    carriers = {column.name for column in model.columns} - lacking
    return carriers | {"N"} if lacking.isdisjoint(model.stratification.living) else carriers


def outputs_by_level(scenario: Scenario) -> dict[str, Expr]:
    """Each output among the people of each level, under a name such as `beds[alpha]`.

    It has a meaning only if all the counts that the output reads carry the stratum.
    """
    layout, found = scenario.model.stratification, {}
    for stratum in layout.strata.values():
        carriers = _carriers(scenario, stratum.name)
        for output, expr in scenario.outputs.items():
            counts = _counts(scenario, expr)
            if not counts or any(n not in carriers or set(w) & set(layout.species) for _, n, w in counts.values()):
                continue
            for level in stratum.levels:
                within = {}
                for key, (tag, plain, words) in counts.items():
                    levels = {stratum.name: level} | dict(map(layout.level, words))
                    narrow = layout.key(Selection(plain, levels))
                    within[key] = name(tagged(tag, narrow) if tag else narrow)
                    if levels[stratum.name] != level:
                        within[key] = call("*", within[key], 0)
                found[layout.key(Selection(output, {stratum.name: level}))] = substitute(expr, within)
    return found


def output_variables(scenario: Scenario, columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """`NAME_by_STRATUM` for the `outputs_by_level` among a run's columns.

    An output that itself names levels, such as `I[alpha] / I`, is left out unless its levels add up to it.
    """
    layout, found = scenario.model.stratification, {}
    for stratum in layout.strata.values():
        for output, expr in scenario.outputs.items():
            keys = [layout.key(Selection(output, {stratum.name: level})) for level in stratum.levels]
            if keys[0] not in columns:
                continue
            data = np.stack([columns[key] for key in keys], axis=-1)
            named = {layout.level(word)[0] for *_, words in _counts(scenario, expr).values() for word in words}
            if stratum.name not in named or np.allclose(data.sum(axis=-1), columns[output], rtol=1e-9, atol=0):
                found[f"{output}_by_{stratum.name}"] = (("replicate", "day", stratum.name), data)
    return found
