"""A fit as a Dataset: estimates, curves with their bands, scores, and the fitted scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.inference.estimates import Estimates
from epiloom.inference.noise import Likelihood
from epiloom.inference.observations import Observations
from epiloom.inference.plan import Plan
from epiloom.inference.prediction import Predictor
from epiloom.inference.scoring import LEVELS, SCORES, scores
from epiloom.scenario.expressions import name
from epiloom.scenario.types import Scenario
from epiloom.simulation import load
from epiloom.simulation.dataset import calendar, provenance

if TYPE_CHECKING:
    import xarray as xr

# Each band rests on this many noisy paths, if that makes no more than `_MOST_VALUES` values.
_PATHS, _MOST_VALUES = 2000, 2_000_000

Variables = dict[str, tuple[Any, ...]]


class Projection:
    """The best fit and the draws, run on to the last day of the run or of the data."""

    def __init__(
        self, predictor: Predictor, seen: Observations, last: float, found: Estimates, by_chance: bool
    ) -> None:
        every = seen.every
        self.days = np.round(np.arange(round(max(last, seen.days[-1]) / every) + 1) * every, 10)
        self.rows = np.round(seen.days / every).astype(np.intp)
        self.since = self.days - seen.span
        self.since[self.rows] = seen.since
        predictor.aim(self.days, self.since)
        points = found.draws if by_chance else np.vstack([found.best, found.draws])
        # A run that was drawn many times is made once.
        labels = np.column_stack([points, np.broadcast_to(found.replicates, len(points))])
        _, first, copies = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        outcome = predictor.outcome(points[first], labels[first, -1].astype(np.int64)).require_some()
        paths = outcome.values["expected"][copies.ravel()]
        self.sound = ~np.isnan(paths[:, :, self.rows]).all(axis=(1, 2))[not by_chance :]
        self.paths = paths[not by_chance :][self.sound]
        self.central = np.median(self.paths, axis=0) if by_chance else paths[0]
        self.in_force = {
            rule.name: np.nanmean(outcome.values[f"in force {at}"][copies.ravel()][: None if by_chance else 1], axis=0)
            for at, rule in enumerate(predictor.scenario.interventions)
        }

    def means(self, likelihood: Likelihood, paths: np.ndarray) -> np.ndarray:
        return likelihood.means(paths[:, :, self.rows])


def to_result(
    scenario: Scenario,
    plan: Plan,
    seen: Observations,
    predictor: Predictor,
    likelihood: Likelihood,
    found: Estimates,
    projection: Projection,
    notes: list[str],
    rng: np.random.Generator,
) -> xr.Dataset:
    import xarray as xr

    box = predictor.box
    best, ends = box.values(found.best), box.values(found.ends)
    fitted = _fitted_scenario(scenario, plan, seen, best, projection.days[-1])
    if found.spreads is None:
        spreads = likelihood.spreads(projection.means(likelihood, projection.paths), rng)
    else:
        spreads = found.spreads[projection.sound]
    curves = _curves(plan, seen, likelihood, projection, spreads, rng)
    derived = _derived(predictor, found) | _spreads(plan, likelihood, projection, spreads)
    unknowns = len(best) + sum(bool(law.spread_name) for law in likelihood.laws)
    variables: Variables = {
        "estimate": ("parameter", best),
        "low": ("parameter", ends[0]),
        "high": ("parameter", ends[1]),
        "bounds": (("side", "parameter"), box.bounds),
        **curves,
        **_scores(seen, projection, curves["band"][1], rng),
        "observe": ("series", [series.written for series in plan.series]),
        "noise": ("series", [series.noise for series in plan.series]),
        "counting": ("series", [_counting(series.incidence or series.increments, seen.span) for series in plan.series]),
        "log_likelihood": ((), -found.cost),
        "aic": ((), 2 * found.cost + 2 * unknowns),
        "until": ((), seen.until),
        "span": ((), seen.span),
        "runs": ((), predictor.runs),
        "fit_method": ((), plan.method),
        "warnings": ((), "\n".join(notes)),
        **found.more,
    }
    coords = {
        "parameter": [free.name for free in plan.free],
        "series": [series.name for series in plan.series],
        "quantile": LEVELS,
        **calendar(fitted, projection.days),
    }
    if derived:
        variables["derived"] = (("quantity", "statistic"), np.array(list(derived.values())))
        coords |= {"quantity": list(derived), "statistic": ["estimate", "low", "high"]}
    if projection.in_force:
        variables["in_force"] = (("intervention", "day"), np.array(list(projection.in_force.values())))
        coords["intervention"] = list(projection.in_force)
    if found.posterior is not None:
        variables["posterior"] = (("chain", "draw", "parameter"), box.values(found.posterior))
        coords |= {key: np.arange(size) for key, size in zip(("chain", "draw"), found.posterior.shape, strict=False)}
    attrs = provenance(fitted, predictor.seed) | {"study": "fit", "data": plan.data.name}
    return xr.Dataset(variables | {"fitted_scenario": ((), attrs["scenario"])}, coords, attrs)


def _counting(new_cases: bool, span: float) -> float:
    """The days over which a series counts new cases, or 0 if it is read on the day."""
    return span if new_cases else 0.0


def _fitted_scenario(scenario: Scenario, plan: Plan, seen: Observations, best: np.ndarray, last: float) -> Scenario:
    overrides: dict[str, Any] = {free.key: value for free, value in zip(plan.free, best.tolist(), strict=True)}
    if seen.start != scenario.run.start:
        overrides["run.start"] = seen.start
    if last > scenario.run.days:
        overrides["run.days"] = int(np.ceil(last))
    return load(scenario, overrides | {"fit.beside": None})


def _curves(
    plan: Plan,
    seen: Observations,
    likelihood: Likelihood,
    projection: Projection,
    spreads: np.ndarray,
    rng: np.random.Generator,
) -> Variables:
    central, (draws, count, days) = projection.central.copy(), projection.paths.shape
    band = np.empty((count, len(LEVELS), days))
    copies = int(np.clip(min(_PATHS, _MOST_VALUES // days) // draws, 1, None))
    # Too early for a whole span of new cases, unless the data have a row there.
    partial = (projection.since < 0) & ~np.isin(np.arange(days), projection.rows[seen.days > 0])
    for at, series in enumerate(plan.series):
        law, paths = likelihood.law_of(at), np.tile(projection.paths[:, at], (copies, 1))
        noisy = likelihood.laws[law].sample(np.nan_to_num(paths), np.tile(spreads[:, [law]], (copies, 1)), rng)
        ordered = np.sort(np.ascontiguousarray(noisy.T))
        band[at] = ordered[:, np.round(LEVELS * (len(noisy) - 1)).astype(int)].T
        blank = ~np.isfinite(central[at]) | (partial & (series.incidence or series.increments))
        central[at, blank] = band[at][:, blank] = np.nan
    observed, use = np.full((count, days), np.nan), np.zeros((count, days), np.int8)
    observed[:, projection.rows], use[:, projection.rows] = seen.values, seen.fitted + 2 * seen.held_out
    return {
        "observed": (("series", "day"), observed),
        "use": (("series", "day"), use, {"meaning": "0: not used, 1: fitted, 2: held out"}),
        "fitted": (("series", "day"), central),
        "band": (("series", "quantile", "day"), band),
    }


def _scores(seen: Observations, projection: Projection, band: np.ndarray, rng: np.random.Generator) -> Variables:
    errors, table = [], []
    for at, (values, fitted, held_out) in enumerate(zip(seen.values, seen.fitted, seen.held_out, strict=True)):
        errors.append(np.sqrt(np.mean((values - projection.central[at, projection.rows])[fitted] ** 2)))
        ahead = np.maximum(np.round((seen.days[held_out] - seen.days[fitted][-1]) / seen.span), 1).astype(int)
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
    points = predictor.box.values(np.vstack([found.best, found.draws]))
    values = scenario.values(dict(zip(predictor.names, points.T, strict=True)))
    following = parameters.dependents(predictor.names).difference(predictor.names)
    formulas = (key for key, expr in parameters.written.items() if key in following and expr.args)
    plain = (key for key in formulas if not parameters.varies(key))
    exprs = {key: parameters.bind(name(key), unchanged=True) for key in plain}
    columns = {key: np.ravel(values(expr)) for key, expr in exprs.items() if not parameters.by_group(expr)}
    return {key: _summary(column[0], column[1:]) for key, column in columns.items()}


def _spreads(plan: Plan, likelihood: Likelihood, projection: Projection, spreads: np.ndarray) -> dict[str, list[float]]:
    best = likelihood.spreads(projection.means(likelihood, projection.central[None]))[0]
    best = np.median(spreads, axis=0) if plan.method == "simulation" else best
    return {
        f"{law.spread_name}({', '.join(plan.series[one].name for one in members)})": _summary(best[at], spreads[:, at])
        for at, (law, members) in enumerate(zip(likelihood.laws, likelihood.members, strict=True))
        if law.spread_name
    }
