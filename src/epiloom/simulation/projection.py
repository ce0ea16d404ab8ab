"""Runs that go on from the states of a posterior.

No state is stored. A draw is run again from day 0 with the random numbers that it had in the fit, and on the last day
fitted it changes to those of its own replicate.
"""

from __future__ import annotations

from dataclasses import replace

from epiloom.engines.base import Batch
from epiloom.engines.driver import History, replayed
from epiloom.io.posteriors import Posterior
from epiloom.scenario.types import Scenario


def projected(scenario: Scenario, posterior: Posterior, batch: Batch) -> History:
    """Run a batch from day 0 to the end, each replicate through the past of its draw."""
    draws, end = posterior.draws_of(batch.replicates), scenario.run.days
    legs = [day for day in posterior.legs if day < end]
    lineage, shocks = posterior.lineage[draws, : len(legs) + 1], posterior.shocks.items()
    past = replace(batch, replicates=lineage[:, 0], seed=posterior.seed, shocks={key: x[draws] for key, x in shocks})
    driver = replayed(scenario, past, legs, lineage, posterior.keeps_step)
    if posterior.last_day < end:
        driver.advance(posterior.last_day)
        driver.branch(batch.seed, batch.replicates, posterior.keeps_step)
    driver.advance(end)
    return driver.history()
