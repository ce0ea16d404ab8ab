"""Parameters as they stood on the rows of finished runs, for the measures of a study and the series of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from epiloom.scenario.expressions import NOW, Expr, untagged
from epiloom.scenario.types import Scenario
from epiloom.simulation.batches import Record


def changing_by_day(scenario: Scenario) -> frozenset[str]:
    """The parameters that follow a series, a random walk or `[run] changes`, directly or through others."""
    parameters = scenario.parameters
    return parameters.drifting | parameters.dependents(key for one in scenario.run.changes for key in one.parameters)


class RowValues:
    """Works out bound expressions with each run's given values, draws and walks, and each day's series.

    Arrays broadcast against (run, row, place, age group). `fixed` has the values that hold for a whole run. No
    intervention is in force, unless `switches` says where each is, on all the rows.
    """

    def __init__(
        self, scenario: Scenario, given: Mapping[str, np.ndarray], record: Record, switches: tuple[Any, ...] = ()
    ) -> None:
        self.scenario, self.days, parameters = scenario, record.days, scenario.parameters
        chance = record.chance_parameters()
        self.walks = {key: chance[key] for key in parameters.walks}
        columns = {key: chance[key] for key in parameters.draws} | dict(given)
        self.fixed = scenario.values().replacing(
            {key: 1.0 * np.reshape(x, (-1, 1, 1, 1)) for key, x in columns.items()}
        )
        self.fixed = self.fixed.under(switches)

    def __call__(self, expr: Expr, counts: Mapping[str, Any], rows: Any = slice(None), t: Any = None) -> Any:
        """The value on some rows, or at the moments `t` that follow them. `counts` has the other names."""
        parameters, revisions = self.scenario.parameters, self.scenario.run.changes
        days = (self.days[rows] if t is None else t)[:, None, None]
        given = {key: path[:, rows, None, None] for key, path in self.walks.items()}
        values, names = self.fixed.replacing(given | {NOW: days}), {**counts, "t": days}
        found = values(expr, names)
        read = {untagged(key)[1] for key in parameters.names_behind([expr])} if revisions else set()
        for revision in revisions:
            if not read.isdisjoint(revision.parameters):
                values = values.replacing(revision.parameters)
                found = np.where(days >= revision.day, values(expr, names), found)
        return found
