"""A fit as a Dataset: estimates, curves with their bands, scores, and the fitted scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.inference.estimates import Estimates
from epiloom.inference.free import as_overrides
from epiloom.inference.noise import Binomial, Likelihood
from epiloom.inference.observations import Observations
from epiloom.inference.pooling import pool_summaries
from epiloom.inference.prediction import Predictor
from epiloom.inference.scoring import LEVELS, SCORES, scores
from epiloom.inference.series import Series
from epiloom.inference.settings import FitSettings
from epiloom.inference.weekdays import weekday_factors
from epiloom.scenario.expressions import name
from epiloom.scenario.types import Scenario
from epiloom.simulation import load
from epiloom.simulation.dataset import calendar, provenance

if TYPE_CHECKING:
    import xarray as xr

# Each band rests on this many noisy paths, if that makes no more than `_MOST_VALUES` values.
_PATHS, _MOST_VALUES = 2000, 2_000_000

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_PLACE_COLUMNS = ("location", "country", "region", "place", "state")

Variables = dict[str, tuple[Any, ...]]


class Projection:
    """The expected counts of the best fit and of the draws, up to the last day of the run or of the data.

    `paths` is over (draw, series, day), and `central` is the best fit or, for stochastic runs, the median path.
    """

    def __init__(
        self, predictor: Predictor, observations: Observations, last: float, found: Estimates, stochastic: bool
    ) -> None:
        every = observations.every
        self.days = np.round(np.arange(round(max(last, observations.days[-1]) / every) + 1) * every, 10)
        self.rows = np.round(observations.days / every).astype(np.intp)
        self.since = observations.period_starts(self.days)
        self.since[:, self.rows] = np.where(np.isnan(observations.values), self.since[:, self.rows], observations.since)
        predictor.observe(self.days, self.since)
        points = found.draws if stochastic else np.vstack([found.best, found.draws])
        # A run that was drawn many times is made once.
        labels = np.column_stack([points, np.broadcast_to(found.replicates, len(points))])
        _, first, copies = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        outcome = predictor.outcome(points[first], labels[first, -1].astype(np.int64)).require_some()
        paths = outcome.values["expected"][copies.ravel()]
        self.valid = ~np.isnan(paths[:, :, self.rows]).all(axis=(1, 2))[not stochastic :]
        self.paths = paths[not stochastic :][self.valid]
        self.central = np.median(self.paths, axis=0) if stochastic else paths[0]
        self.in_force = {
            rule.name: np.nanmean(outcome.values[f"in force {at}"][copies.ravel()][: None if stochastic else 1], axis=0)
            for at, rule in enumerate(predictor.scenario.interventions)
        }

    def means(self, likelihood: Likelihood, paths: np.ndarray) -> np.ndarray:
        return likelihood.means(paths[:, :, self.rows])


def to_result(
    scenario: Scenario,
    settings: FitSettings,
    observations: Observations,
    predictor: Predictor,
    likelihood: Likelihood,
    found: Estimates,
    projection: Projection,
    notes: list[str],
    rng: np.random.Generator,
) -> xr.Dataset:
    """The Dataset that `epiloom.fit` returns for one scenario. `notes` are its warnings."""
    import xarray as xr

    cube = predictor.cube
    best, ends = cube.values(found.best), cube.values(found.ends)
    fitted = _fitted_scenario(scenario, settings, observations, best, projection.days[-1])
    if found.spreads is None:
        spreads = likelihood.spreads(projection.means(likelihood, projection.paths), rng)
    else:
        spreads = found.spreads[projection.valid]
    curves = _curves(settings, observations, likelihood, projection, spreads, rng)
    derived = _derived(predictor, found) | _spreads(settings, likelihood, projection, spreads)
    derived |= pool_summaries(predictor.prior, cube, found.best, found.draws)
    unknowns = len(best) + sum(bool(noise.spread_name) for noise in likelihood.noises)
    # The days over which each series counts new cases, or 0 if it is read on the day.
    pairs = zip(settings.series, observations.steps, strict=True)
    counting = [float(step.days * (one.new_cases and not one.of)) for one, step in pairs]
    targets, locations = zip(*(_hub_names(one, settings.scenario) for one in settings.series), strict=True)
    variables: Variables = {
        "estimate": ("parameter", best),
        "low": ("parameter", ends[0]),
        "high": ("parameter", ends[1]),
        "bounds": (("side", "parameter"), cube.bounds),
        "key": ("parameter", np.array([free.key for free in settings.free], str)),
        **_priors(settings, predictor),
        **_posterior_draws(settings, predictor, found, rng),
        **_weekdays(settings, predictor, found),
        **curves,
        **_scores(observations, projection, curves["band"][1], rng),
        "observe": ("series", [series.written for series in settings.series]),
        "noise": ("series", [series.noise for series in settings.series]),
        "counting": ("series", counting),
        "target": ("series", list(targets)),
        "location": ("series", list(locations)),
        "forecast_span": ("series", [float(step.days) for step in observations.forecast_steps]),
        "forecast_months": ("series", [step.months for step in observations.forecast_steps]),
        "log_likelihood": ((), -found.cost),
        "aic": ((), 2 * found.cost + 2 * unknowns),
        "until": ((), observations.until),
        "span": ((), float(observations.step.days)),
        "span_in_months": ((), observations.step.months),
        "runs": ((), predictor.runs),
        "fit_method": ((), settings.method),
        "warnings": ((), "\n".join(notes)),
        **found.more,
    }
    coords = {
        "parameter": np.array([free.name for free in settings.free], str),
        "draw": np.arange(len(variables["posterior_draws"][1])),
        "series": [series.name for series in settings.series],
        "quantile": LEVELS,
        **calendar(fitted, projection.days),
    }
    if derived:
        variables["derived"] = (("quantity", "statistic"), np.array(list(derived.values())))
        coords |= {"quantity": list(derived), "statistic": ["estimate", "low", "high"]}
    if "weekday" in variables:
        coords |= {"day_of_week": list(_WEEKDAYS), "statistic": ["estimate", "low", "high"]}
    if projection.in_force:
        variables["in_force"] = (("intervention", "day"), np.array(list(projection.in_force.values())))
        coords["intervention"] = list(projection.in_force)
    if found.posterior is not None:
        variables["posterior"] = (("chain", "draw", "parameter"), cube.values(found.posterior))
        coords |= {key: np.arange(size) for key, size in zip(("chain", "draw"), found.posterior.shape, strict=False)}
    attrs = provenance(fitted, predictor.seed) | {"study": "fit", "data": settings.data.name}
    result = xr.Dataset(variables | {"fitted_scenario": ((), attrs["scenario"])}, coords, attrs)
    return result.isel(parameter=slice(sum(not free.weekday for free in settings.free)))


def _priors(settings: FitSettings, predictor: Predictor) -> Variables:
    """Each parameter's kind of prior, its scale, and the range that holds all but a thousandth of a distribution."""
    cube, kinds = predictor.cube, [one.prior[0] if one.prior else "bounds" for one in settings.free]
    has_tails = np.array([kind not in ("bounds", "uniform") for kind in kinds], bool)
    ends = np.where(has_tails, predictor.prior.marginal_quantiles(np.array([0.0005, 0.9995])), [[0.0], [1.0]])
    named = [f"{kind}, pooled" if one.pool else kind for kind, one in zip(kinds, settings.free, strict=True)]
    return {
        "prior": ("parameter", np.array(named, str)),
        "prior_range": (("side", "parameter"), cube.values(ends)),
        "logged": ("parameter", cube.logged.astype(np.int8)),
    }


def _posterior_draws(
    settings: FitSettings, predictor: Predictor, found: Estimates, rng: np.random.Generator
) -> Variables:
    """Draws of equal weight and, after simulation, the replicate of each. Chains set the length of `draw`."""
    points = found.draws
    if found.posterior is not None and found.posterior.shape[1] != len(points):
        points = rng.choice(np.concatenate(found.posterior), found.posterior.shape[1], replace=False)
    variables: Variables = {"posterior_draws": (("draw", "parameter"), predictor.cube.values(points))}
    if settings.method == "simulation":
        variables["draw_replicate"] = ("draw", found.replicates)
    return variables


def _weekdays(settings: FitSettings, predictor: Predictor, found: Estimates) -> Variables:
    """The factors of the series that have them, and their intervals."""
    if not any(one.weekday for one in settings.series):
        return {}
    table = np.full((len(settings.series), 7, 3), np.nan)
    values = predictor.cube.values(np.vstack([found.best, found.draws]))
    for at, series in enumerate(settings.series):
        if series.weekday:
            factors = weekday_factors(values[:, [free.weekday == series.column for free in settings.free]])
            table[at] = [_summary(day[0], day[1:]) for day in factors.T]
    return {"weekday": (("series", "day_of_week", "statistic"), table)}


def _hub_names(series: Series, scenario: Scenario) -> tuple[str, str]:
    """The `target` and the `location` of a series in a forecast. A place keeps the label that it has in the file."""
    where = series.source.selection.where
    if series.along == "place" and series.part is not None:
        if series.source.by and not series.level:
            return series.column, where[series.source.by][0]
        return series.name, scenario.world.places[series.part]
    places = (value for key, value in where.items() if any(word in key.casefold() for word in _PLACE_COLUMNS))
    return series.name, next((str(value) for value in places if not isinstance(value, list)), "all")


def _fitted_scenario(
    scenario: Scenario, settings: FitSettings, observations: Observations, best: np.ndarray, last: float
) -> Scenario:
    overrides = as_overrides(settings.free, best.tolist())
    if observations.start != scenario.run.start:
        overrides["run.start"] = observations.start
    if last > scenario.run.days:
        overrides["run.days"] = int(np.ceil(last))
    return load(scenario, overrides | {"fit.beside": None})


def _curves(
    settings: FitSettings,
    observations: Observations,
    likelihood: Likelihood,
    projection: Projection,
    spreads: np.ndarray,
    rng: np.random.Generator,
) -> Variables:
    """The counts, the fitted curves, and the quantiles of the predictive distribution, each over the run's days."""
    central, (draws, count, days) = projection.central.copy(), projection.paths.shape
    band = np.empty((count, len(LEVELS), days))
    copies = int(np.clip(min(_PATHS, _MOST_VALUES // days) // draws, 1, None))
    for at, series in enumerate(settings.series):
        noise, paths = likelihood.noise_of(at), np.nan_to_num(np.tile(projection.paths[:, at], (copies, 1)))
        model, own = likelihood.noises[noise], np.tile(spreads[:, [noise]], (copies, 1))
        if isinstance(model, Binomial):
            noisy = model.sample(paths, own, rng, _totals(observations, at, projection.days))
        else:
            noisy = model.sample(paths, own, rng)
        ordered = np.sort(np.ascontiguousarray(noisy.T))
        band[at] = ordered[:, np.round(LEVELS * (len(noisy) - 1)).astype(int)].T
        # Early on, the run does not yet cover a whole period of new cases.
        blank = ~np.isfinite(central[at]) | ((projection.since[at] < -1e-6) & series.new_cases)
        central[at, blank] = band[at][:, blank] = np.nan
    observed, use = np.full((count, days), np.nan), np.zeros((count, days), np.int8)
    observed[:, projection.rows], use[:, projection.rows] = (
        observations.values,
        observations.fitted + 2 * observations.held_out,
    )
    return {
        "observed": (("series", "day"), observed),
        "use": (("series", "day"), use, {"meaning": "0: not used, 1: fitted, 2: held out"}),
        "fitted": (("series", "day"), central),
        "band": (("series", "quantile", "day"), band),
    }


def _totals(observations: Observations, series: int, days: np.ndarray) -> np.ndarray:
    """What a share is of on each day: the known totals, lines between them, and then the median of the last five."""
    totals = observations.totals[series]
    known = totals > 0
    return np.ceil(np.interp(days, observations.days[known], totals[known], right=np.median(totals[known][-5:])))


def _scores(
    observations: Observations, projection: Projection, band: np.ndarray, rng: np.random.Generator
) -> Variables:
    """For each series, the error over the counts fitted, and the forecast's scores over those held out."""
    errors, table = [], []
    for at, (values, fitted, held_out) in enumerate(
        zip(observations.values, observations.fitted, observations.held_out, strict=True)
    ):
        errors.append(np.sqrt(np.mean((values - projection.central[at, projection.rows])[fitted] ** 2)))
        ahead = np.maximum(
            np.round((observations.days[held_out] - observations.days[fitted][-1]) / observations.steps[at].days), 1
        ).astype(int)
        table.append(scores(band[at][:, projection.rows[held_out]], values[held_out], values[fitted], ahead, rng))
    return {"rmse": ("series", errors)} | {
        key: ("series", column) for key, column in zip(SCORES, np.array(table).T, strict=True)
    }


def _summary(best: float, draws: np.ndarray) -> list[float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    return [best, min(low, best), max(high, best)]


def _derived(predictor: Predictor, found: Estimates) -> dict[str, list[float]]:
    """The parameters that are worked out from the free ones, such as R0 = "beta / gamma"."""
    scenario, parameters = predictor.scenario, predictor.scenario.parameters
    points = predictor.cube.values(np.vstack([found.best, found.draws]))
    values = scenario.values(dict(zip(predictor.names, points.T, strict=True)))
    following = parameters.dependents(predictor.names).difference(predictor.names)
    following -= parameters.drifting | parameters.dependents(parameters.draws) | parameters.by_place
    formulas = (key for key, expr in parameters.written.items() if key in following and expr.args)
    plain = (key for key in formulas if not parameters.varies(key))
    exprs = {key: parameters.bind(name(key), unchanged=True) for key in plain}
    columns = {key: np.ravel(values(expr)) for key, expr in exprs.items() if not parameters.by_group(expr)}
    return {key: _summary(column[0], column[1:]) for key, column in columns.items()}


def _spreads(
    settings: FitSettings, likelihood: Likelihood, projection: Projection, spreads: np.ndarray
) -> dict[str, list[float]]:
    """The estimate and the interval of each standard deviation or dispersion."""
    best = likelihood.spreads(projection.means(likelihood, projection.central[None]))[0]
    best = np.median(spreads, axis=0) if settings.method in ("simulation", "filter") else best

    def label(members: list[int]) -> str:
        own = [settings.series[at] for at in members]
        return ", ".join(dict.fromkeys(one.column if own[1:] else one.name for one in own))

    return {
        f"{noise.spread_name}({label(members)})": _summary(best[at], spreads[:, at])
        for at, (noise, members) in enumerate(zip(likelihood.noises, likelihood.members, strict=True))
        if noise.spread_name
    }
