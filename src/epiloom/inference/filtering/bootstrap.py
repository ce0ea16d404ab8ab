"""The bootstrap particle filter, for several filters side by side in one batch of runs.

On each row of counts, the particles are weighed by the density of those counts, and resampled. The product of the mean
weights is an unbiased estimate of the likelihood. Particle k of filter n has the random numbers of the replicate
n × `SLOTS` + k, so a line of descent is a list of replicates, from which `replay` makes the same run again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiloom.engines.particles import ParticleDriver
from epiloom.inference.delays import delay_shares
from epiloom.inference.filtering.parts import Arrays, batch_of
from epiloom.inference.noise import Likelihood
from epiloom.inference.prediction import Observer
from epiloom.sampling.streams import stream_keys, uniforms
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario
from epiloom.simulation.batches import record_of

SLOTS = 2**20
# For the Monte Carlo error, particles count as kin for between one and two times this many rows of counts.
_KIN = 15


def offspring(weights: np.ndarray, count: int, offsets: np.ndarray) -> np.ndarray:
    """Systematic resampling of each row of weights: `count` flat indices from each, in order."""
    running = np.cumsum(weights, axis=1)
    edges = np.minimum((running / running[:, -1:] * count + offsets[:, None]).astype(np.intp), count)
    return np.repeat(np.arange(weights.size), np.diff(edges, axis=1, prepend=0).ravel())


def monte_carlo_error(shares: list[np.ndarray], ancestors: list[np.ndarray]) -> float:
    """The standard error of one filter's log-likelihood, from each row's shares of the weight and its resampling.

    The error is a sum of what each particle adds to the mean weight. Those terms are alike among kin, so they are added
    up by family before they are squared. Over a long series one family takes over, so families are formed afresh in
    stretches that overlap by half, and the overlaps are taken off.
    """
    rows, count = len(shares), len(shares[0])

    def variance(first: int, last: int) -> float:
        by_family = shares[last - 1] - 1 / count
        for row in range(last - 2, first - 1, -1):
            by_family = shares[row] - 1 / count + np.bincount(ancestors[row], by_family, count)
        return float(by_family @ by_family)

    starts = range(0, max(rows - _KIN, 1), _KIN)
    stretches = [variance(first, min(first + 2 * _KIN, rows)) for first in starts]
    return float(np.sqrt(max(sum(stretches) - sum(variance(first, first + _KIN) for first in starts[1:]), *stretches)))


@dataclass(frozen=True)
class Filters:
    """The work of running a filter for each entry of the inputs "number" and "spreads".

    It gives each filter's "log_likelihood", its "effective" sample on each row of counts, and the "lineage" of `lines`
    particles drawn at the end, over (line, leg). A leg ends on each row of counts.
    """

    observer: Observer
    likelihood: Likelihood
    window: int  # how many rows of a run the observer reads at once, apart from delays
    keeps_step: bool  # whether a row of counts reads the step that a walk takes on its own morning
    details: bool
    seed: int
    particles: int = 1
    lines: int = 1
    with_error: bool = False
    reached: Callable[[float], None] | None = None

    @property
    def counted(self) -> np.ndarray:
        """The rows of the data that have a count to fit."""
        return np.unique(self.likelihood.row_of)

    def rows_needed(self, scenario: Scenario, values: Values) -> int:
        """How many rows the particles must remember, with the longest delay under these values."""
        delays = {series.delay for series in self.observer.series if series.delay}
        shares = (delay_shares(delay, values, int(scenario.run.days)) for delay in delays)
        days = max((int(np.flatnonzero(one.any(axis=0)).max(initial=0)) for one in shares), default=0)
        return self.window + days * max(round(1 / scenario.run.every), 1)

    def __call__(self, scenario: Scenario, given: Arrays, inputs: Arrays, threads: int) -> Arrays:
        numbers, particles, counted = inputs["number"], self.particles, self.counted
        replicates = (numbers[:, None] * SLOTS + np.arange(particles)).ravel()
        given = {key: np.repeat(values, particles) for key, values in given.items()}
        batch = batch_of(scenario, given, replicates, self.seed, threads)
        driver = ParticleDriver(scenario, batch, self.rows_needed(scenario, batch.values))
        offsets = uniforms(stream_keys(self.seed, numbers, "resampling"), len(counted))
        total, effective = np.zeros(len(numbers)), np.zeros((len(numbers), len(counted)))
        ancestors: list[np.ndarray] = []
        shares: list[np.ndarray] = []
        for leg, row in enumerate(counted.tolist()):
            driver.advance(float(scenario.row_days[self.observer.rows[row]]))
            logs = self._log_weights(driver, given, row, inputs["spreads"])
            highest = logs.max(axis=1, keepdims=True)
            alive = np.isfinite(highest)
            weights = np.exp(np.subtract(logs, highest, out=np.zeros_like(logs), where=alive))
            sums = weights.sum(axis=1)
            total += highest[:, 0] + np.log(sums / particles)
            effective[:, leg] = alive[:, 0] * sums**2 / np.einsum("ij,ij->i", weights, weights)
            is_last = row == counted[-1]
            chosen = offspring(weights, self.lines if is_last else particles, offsets[:, leg])
            ancestors.append(chosen.astype(np.int32))
            shares += [weights[0] / sums[0]] if self.with_error else []
            if not is_last:
                driver.resample(chosen, replicates, self.keeps_step)
            if self.reached:
                self.reached((leg + 1) / len(counted))
        lines = [ancestors[-1]]
        for chosen in ancestors[-2::-1]:
            lines.append(chosen[lines[-1]])
        lineage = replicates[np.column_stack(lines[::-1])].reshape(len(numbers), self.lines, -1)
        found = {"log_likelihood": total, "effective": effective, "lineage": lineage}
        return found | ({"error": np.array([monte_carlo_error(shares, ancestors)])} if self.with_error else {})

    def _log_weights(self, driver: ParticleDriver, given: Arrays, row: int, spreads: np.ndarray) -> np.ndarray:
        """The log density of one row of counts, over (filter, particle)."""
        scenario, likelihood, history = driver.scenario, self.likelihood, driver.history()
        rows, previous = self.observer.rows[[row]], self.observer.previous[:, [row]]
        first = rows[0] + 1 - len(history.days)
        observer = replace(self.observer, rows=rows - first, previous=np.maximum(previous - first, 0))
        expected = observer(scenario, given, record_of(scenario, driver.batch, history, self.details))["expected"]
        expected, logs = expected.reshape(len(spreads), self.particles, -1), np.zeros((len(spreads), self.particles))
        with np.errstate(all="ignore"):
            for series in likelihood.series_of[likelihood.row_of == row].tolist():
                spread = spreads[:, [likelihood.noise_of(series)]]
                logs += likelihood.log_density(series, row, expected[:, :, series], spread)
        return np.where(np.isfinite(logs), logs, -np.inf)
