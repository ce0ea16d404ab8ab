"""The method behind `forecast`: a renewal model with a drifting R, averaged with a regression on the same history."""

from __future__ import annotations

import numpy as np

from epiloom.forecasting.method.ahead import Forecaster
from epiloom.forecasting.method.assumptions import Assumptions, assumptions_of
from epiloom.forecasting.method.cleaning import Series, cleaned
from epiloom.forecasting.method.renewal import Law, Track, filtered, moved, smoothed
from epiloom.forecasting.types import History, Prediction
from epiloom.scenario.types import Scenario

__all__ = ["predict"]

_BAND = np.array([0, -2.1, 2.1])  # a little wider than a normal law's, as the settings are not known either


def predict(history: History, model: Scenario, horizon: int, seed: int, threads: int | None) -> Prediction:
    """Forecast the next periods of each place. Nothing is drawn, so neither `seed` nor `threads` changes the result."""
    assumed, series = assumptions_of(model), cleaned(history, horizon)
    track = filtered(series, assumed)
    forecaster = Forecaster(series, track, history.populations, assumed.regression)
    quantiles = np.stack([forecaster.quantiles(ahead) for ahead in range(1, horizon + 1)], axis=1) * series.unit
    if series.unit == 1:
        quantiles = np.round(quantiles)
    states = smoothed(series, assumed, track)
    factors = series.factors[:, : states.shape[2], None]
    expected = np.exp(states[0, ..., None] + np.sqrt(states[2, ..., None].clip(0)) * _BAND) * factors * series.unit
    notes = [*assumed.notes, *series.notes]
    return Prediction(quantiles, _reproduction(series, assumed, track, states), expected, notes, _described(assumed))


def _reproduction(series: Series, assumed: Assumptions, track: Track, states: np.ndarray) -> np.ndarray:
    """R on the last day of each period, from the growth that the counts show when its cases reach them."""
    length, law = states.shape[2], track.law
    times = np.arange(length) + (assumed.lag + (series.days - 1) / 2) / series.days
    low = np.clip(np.floor(times), 0, length - 1).astype(int)
    high, share = np.minimum(low + 1, length - 1), np.clip(times - low, 0, 1)
    growth, variance = ((1 - share) * part[:, low] + share * part[:, high] for part in states[[1, 4]])
    last = Law(law.drift[:, -1:], law.pull[:, -1:], law.noise[:, -1:], law.goal)
    for period in np.flatnonzero(times > length - 1):
        _, mean, _, _, spread = moved(tuple(states[..., -1:]), last.over(times[period] - length + 1))
        growth[:, period], variance[:, period] = mean[:, 0], spread[:, 0]
    found = assumed.reproduction((growth[..., None] + np.sqrt(variance[..., None].clip(0)) * _BAND) / series.days)
    found[np.cumsum(series.counts > 0, axis=1) == 0] = np.nan
    return found


def _described(assumed: Assumptions) -> str:
    return f"A renewal model with a drifting R and a generation time of {assumed.generation:.3g} days."
