"""The run-time estimate: telling the user, soon after its start, that a run event by event will be long."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiloom.engines.base import Batch
from epiloom.engines.driver import drive
from epiloom.errors import InputError, warn
from epiloom.scenario.expressions import tagged
from epiloom.scenario.strata import Selection
from epiloom.scenario.types import Scenario

# In seconds of one core: the work after which a forecast is worth its cost, and the forecasts to warn of and to refuse.
LOOK, WARN, REFUSE = 2.0, 120.0, 24 * 3600.0
_EVENTS = tagged("count", "events")


def expected_events(scenario: Scenario, batch: Batch) -> float:
    """The mean number of events of the batch's first run, from a few runs in binomial steps."""
    model = scenario.model
    counted = tuple(
        t if t.is_named else replace(t, columns=(len(model.named),) * len(t.targets)) for t in model.transitions
    )
    pilot = replace(
        scenario,
        model=replace(model, transitions=counted, counters=(*model.counters, Selection(_EVENTS))),
        run=replace(scenario.run, method="binomial", every=scenario.run.days, step=None),
    )
    # Several, since the epidemic may die out at once in some.
    runs = int(np.clip(scenario.world.batch_size(pilot), 2, 32))
    history = drive(pilot, Batch(np.arange(runs), batch.values.of_run(0), batch.seed, batch.threads))
    return float(history.counts[len(model.states) :].sum(dtype=np.float64)) / runs


class RunTimeEstimate:
    """Warns or refuses once. `speed` is a round figure for a core's events a second: no clock is read."""

    def __init__(self, scenario: Scenario, batch: Batch, speed: float) -> None:
        self.scenario, self.batch, self.speed = scenario, batch, speed
        self.runs = max(batch.runs, 1 if batch.values.given else scenario.run.replicates)
        # Later batches of the same runs would say the same.
        self.done, self.made = 0.0, batch.replicates[0] != 0

    def note(self, events: float) -> None:
        """Count the events just made. After a few seconds' worth, estimate how many the whole job has."""
        self.done += events
        if self.made or self.done * self.runs / self.batch.runs < LOOK * self.speed:
            return
        self.made = True
        try:
            events = expected_events(self.scenario, self.batch) * self.runs
        except InputError:  # the run will meet the fault itself, and tell it in its own terms
            return
        seconds = events / self.speed
        long = next(
            (
                f"{seconds / unit:,.0f} {word}"
                for unit, word in ((86400, "days"), (3600, "hours"))
                if seconds > 2 * unit
            ),
            f"{seconds / 60:.0f} minutes",
        )
        message = (
            f'[run] method = "exact" has about {events:.1e} events to make, which is some {long} of one core. '
            'Take method = "binomial", whose cost does not grow with the number of people.'
        )
        if seconds > REFUSE:
            raise InputError(message, self.scenario.run.origins["method"])
        if seconds > WARN:
            warn(message, self.scenario.run.origins["method"])
