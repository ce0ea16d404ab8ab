"""The best values under constraints."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.analysis.warnings import as_attributes, warn_of_mistakes
from epiloom.errors import InputError, Origin, warn
from epiloom.scenario.expressions import Expr, call, name
from epiloom.scenario.types import Scenario
from epiloom.simulation import Progress, load, reshaping
from epiloom.simulation.dataset import calendar
from epiloom.studies import results
from epiloom.studies.execution import Runner, is_light, require_runs, stage
from epiloom.studies.measures import Keeping, Measure, infectious, read_measure
from epiloom.studies.ranges import Bounds, bounds_checked
from epiloom.studies.search import search
from epiloom.studies.tasks import Outcome

if TYPE_CHECKING:
    import xarray as xr

# Points to try for each name: for equations that run side by side, and for all else.
_BUDGET, _BUDGET_IF_SLOW, _LEAST_BUDGET = 2000, 100, 20
_FRESH = 4  # the winner is checked on this many times the replicates of the search
_CHECKS = 3  # the most winners to check
_BARELY = 1e-300
_ORDERS = {"<": 1, "<=": 1, ">": -1, ">=": -1}


def _excess(test: Expr) -> Expr:
    """By how much a condition is broken: above 0 exactly where it is false."""
    if test.op in ("and", "or"):
        return call("max" if test.op == "and" else "min", *map(_excess, test.args))
    if test.op in _ORDERS:
        gap = call("*", call("-", *test.args), _ORDERS[test.op])
    else:
        gap = call("abs", call("-", *test.args)) if test.op == "==" else call("not", test)
    return call("where", test, call("min", gap, 0), call("max", gap, _BARELY))


@dataclass(frozen=True)
class _Condition:
    text: str
    test: Expr

    @classmethod
    def read(cls, text: str, scenario: Scenario) -> _Condition:
        measure = read_measure(text, [scenario], "--keep")
        if measure.expr.op not in (*_ORDERS, "==", "!=", "and", "or", "not"):
            raise InputError('it must be a condition, such as "peak(I) <= 5000".', Origin(f'--keep "{text}"'))
        return cls(measure.text, measure.expr)

    @property
    def sides(self) -> tuple[Expr, ...]:
        """What is measured and its limit. A condition that is no plain comparison shows its excess, and 0."""
        if self.test.op not in (*_ORDERS, "=="):
            return _excess(self.test), call("abs", 0)
        return self.test.args if self.test.args[0].names else self.test.args[::-1]

    def measures(self, index: int) -> Iterator[Measure]:
        for part, expr in zip(("excess", "level", "limit"), (_excess(self.test), *self.sides), strict=True):
            yield Measure(f"{part} {index}", self.text, expr)


@dataclass
class _Trials:
    """Every point that the search tried. All have the same luck, so they differ by their values alone."""

    runner: Runner
    scenario: Scenario
    bounds: Mapping[str, Bounds]
    objective: Measure
    sign: int
    conditions: Sequence[_Condition]
    replicates: int
    share: float | None
    seed: int
    budget: int
    progress: Progress | None
    found: dict[tuple[float, ...], np.ndarray] = field(default_factory=dict)  # the objective, then each excess
    failures: list[str] = field(default_factory=list)
    failed: int = 0
    scales: np.ndarray | None = None

    def run(self, points: Sequence[Any], replicates: np.ndarray, more: Sequence[Measure], progress: Any) -> Outcome:
        given = {key: np.array(axis)[:, None] for key, axis in zip(self.bounds, zip(*points, strict=True), strict=True)}
        measures = [Measure("objective", self.objective.text, self.objective.expr), *more]
        measures += [m for index, condition in enumerate(self.conditions) for m in condition.measures(index)]
        outcome = self.runner.run(
            self.scenario, given, replicates, seed=self.seed, keep=Keeping(measures), progress=progress
        )
        self.failed += len(outcome.failures)
        self.failures += results.failures_of(outcome, given, (len(points), len(replicates)))
        return outcome

    def excess(self, outcome: Outcome, index: int, careful: bool) -> np.ndarray:
        """Over the replicates. The search is `careful`: it leaves room for its own luck, or half its winners fail."""
        each = outcome.values[f"excess {index}"].astype(np.float64)
        count = each.shape[-1]
        if self.share is not None:
            room = careful * 1.645 * np.sqrt(self.share * (1 - self.share) / count)
            return np.quantile(each, min(self.share + room, 1), axis=-1, method="inverted_cdf")
        margin = results.mean_and_margin(each)[1] if careful and count > 1 else 0
        return each.mean(axis=-1) + margin

    def judge(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axes = (ends.at(column).tolist() for ends, column in zip(self.bounds.values(), shares.T, strict=True))
        points = list(zip(*axes, strict=True))
        if new := [point for point in dict.fromkeys(points) if point not in self.found]:
            span = (min(tried / self.budget, 1) for tried in (len(self.found), len(self.found) + len(new)))
            outcome = self.run(new, np.arange(self.replicates), [], stage(self.progress, *span))
            table = np.full((1 + len(self.conditions), len(new)), np.nan)
            if outcome.values or not self.found:
                table[0] = outcome.require_some().values["objective"].mean(axis=-1)
                for index in range(len(self.conditions)):
                    table[1 + index] = self.excess(outcome, index, careful=True)
            if self.scales is None:
                # Conditions in people and in days must weigh alike.
                self.scales = np.nan_to_num(np.abs(table[1:]), posinf=0).max(axis=1, initial=_BARELY)
            self.found |= dict(zip(new, table.T, strict=True))
        return self.ranked(np.array([self.found[point] for point in points]).reshape(-1, 1 + len(self.conditions)))[:2]

    def best(self, table: np.ndarray) -> tuple[int, np.ndarray]:
        """The best row, and how far each breaks the conditions. Among equals, that with most room to spare wins."""
        costs, broken, tightness = self.ranked(table)
        return int(np.lexsort((tightness, costs, broken, np.isnan(table).any(axis=1)))[0]), broken

    def ranked(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cost, how far the conditions are broken, and how near the tightest comes to it."""
        scaled = table[:, 1:] / self.scales
        broken = np.where(table[:, 1:] > 0, np.maximum(scaled, _BARELY), 0).sum(axis=1)
        broken[np.isnan(table).any(axis=1)] = np.inf
        return self.sign * table[:, 0], broken, scaled.max(axis=1, initial=-np.inf)


def optimise(
    scenario: Any,
    vary: Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    keep: str | Iterable[str] = (),
    share: float | None = None,
    budget: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The values within bounds, `{"cut": (0, 1)}`, that make a measure least (or greatest) while conditions hold.

    `best` has them, over `parameter`. If no point keeps the conditions, `best` is NaN and `closest` says what came
    nearest. In a stochastic world a condition holds on average, or in `share` of the runs, and the winner is run again
    on fresh seeds: the figures of the result are from those. `budget` is the most points to try.
    """
    base = load(scenario, overrides)
    bounds = bounds_checked(base, vary)
    if (minimise is None) == (maximise is None):
        raise InputError('Give one of --minimise and --maximise, such as --minimise "peak(I)".')
    sign, flag = (1, "--minimise") if maximise is None else (-1, "--maximise")
    objective = read_measure(minimise or maximise or "", [base], flag)
    conditions = [_Condition.read(text, base) for text in dict.fromkeys([keep] if isinstance(keep, str) else keep)]
    if share is not None and not (0 < share <= 1 and results.stochastic(base)):
        raise InputError("--share is a share of the runs of a stochastic world, above 0 and at most 1, such as 0.9.")
    count = results.replicates_for([base], replicates)
    if budget is None:
        quick = not results.stochastic(base) and is_light(base)
        resolves = reshaping(base, {key: np.zeros(1) for key in bounds})
        budget = len(bounds) * (_BUDGET // (4 if resolves else 1) if quick else _BUDGET_IF_SLOW)
    budget = results.whole_number(budget, "The budget", _LEAST_BUDGET)
    require_runs(budget * count, f"A budget of {budget:,} points", "Lower --budget or --replicates.")
    mistakes = as_attributes(warn_of_mistakes(base, bounds, [objective.text, *(c.text for c in conditions)]))

    with Runner(threads, scheduler) as runner:
        asked = [[(key, *astuple(ends)) for key, ends in bounds.items()], sign, objective.text, share, budget, count]
        seed = runner.begin([base], {"optimise": asked, "keep": [c.text for c in conditions]}, checkpoint)
        searching = stage(progress, 0, 0.95)
        trials = _Trials(runner, base, bounds, objective, sign, conditions, count, share, seed, budget, searching)
        settled = search(trials.judge, len(bounds), budget, seed)
        points, table = list(trials.found), np.array(list(trials.found.values()))
        winner, broken = trials.best(table)
        if np.isnan(table[winner]).any():
            raise InputError(f"{objective.text}, or a condition, is not a number at any of {len(points):,} points.")
        label, curve, ceiling = _watched(base, conditions)
        curves = [Measure.of_rows("curve", curve)]
        curves += [Measure.of_rows(f"on {rule.name}", name(rule.name)) for rule in base.interventions]
        feasible, fresh = bool(broken[winner] == 0), _FRESH * count if results.stochastic(base) else 1
        for checks in range(1, _CHECKS + 1):
            unseen = count + (checks - 1) * fresh + np.arange(fresh) if results.stochastic(base) else np.arange(1)
            check = trials.run([points[winner]], unseen, curves, None).require_some()
            holds = [bool(trials.excess(check, index, careful=False)[0] <= 0) for index in range(len(conditions))]
            if all(holds) or not feasible or checks == _CHECKS:
                break
            # The search was lucky. Judge every point as sternly as the check judged this one, and take the best left.
            seen = [trials.excess(check, index, careful=True)[0] for index in range(len(conditions))]
            other, sterner = trials.best(table + np.append(0, np.maximum(seen - table[winner, 1:], 0)))
            if sterner[other] > 0:
                break
            winner = other
    if progress:
        progress(1.0)
    best = dict(zip(bounds, points[winner], strict=True))
    if not feasible:
        warn(f"Nothing is feasible: none of the {len(points):,} points tried keeps {_all(conditions)}.")
    elif not all(holds):
        warn(f"On fresh seeds the best point does not keep {_all(conditions)}. Ask for more replicates.")
    chosen = load(base, best)
    runs = len(points) * count + checks * fresh
    attrs = results.study_attrs("optimise", chosen, seed, runs, trials.failed, trials.failures)
    attrs |= {"objective": objective.text, "goal": flag[2:], "feasible": int(feasible), "settled": int(settled)}
    attrs |= {"confirmed": int(feasible and all(holds)), "replicates": count, "curve": label, "ceiling": ceiling}
    attrs |= {"fresh_replicates": fresh * results.stochastic(base), "checks": checks} | (
        {"share": share} if share else {}
    )
    result = _dataset(chosen, trials, check, holds).assign_attrs(attrs | mistakes)
    result["closest"] = "parameter", np.array(points[winner], float)
    result["best"] = result["closest"].where(feasible)
    result["objective_in_search"] = table[winner, 0]
    result["trial_feasible"] = "trial", broken == 0
    return result


def _all(conditions: Sequence[_Condition]) -> str:
    return " and ".join(condition.text for condition in conditions)


def _watched(scenario: Scenario, conditions: Sequence[_Condition]) -> tuple[str, Expr, int]:
    """The curve to show: the first whose peak is limited, with the number of that condition, or the infectious."""
    for index, condition in enumerate(conditions):
        level, text = condition.sides[0], condition.text
        if level.op == "peak" and "peak" in text:
            inside, depth = text[text.index("(", text.index("peak")) :], 0
            end = next(k for k, letter in enumerate(inside) if not (depth := depth + (letter == "(") - (letter == ")")))
            return inside[1:end].strip(), level.args[0], index
    return *infectious(scenario), -1


def _dataset(scenario: Scenario, trials: _Trials, check: Outcome, holds: list[bool]) -> xr.Dataset:
    import xarray as xr

    exact, values = not results.stochastic(scenario), {key: 1.0 * data[0] for key, data in check.values.items()}
    runs = len(values["objective"])

    def each(part: str) -> np.ndarray:
        return np.array([values[f"{part} {index}"] for index in range(len(holds))]).reshape(-1, runs)

    variables: dict[str, Any] = {}
    for key, dims, data in (("objective", (), values["objective"]), ("level", ("condition",), each("level"))):
        mean, margin = results.mean_and_margin(data, exact)
        variables |= {key: (dims, mean), f"{key}_low": (dims, mean - margin), f"{key}_high": (dims, mean + margin)}
    rules = list(dict.fromkeys(rule.name for rule in scenario.interventions))
    in_force = np.array([(values[f"on {rule}"] > 0).mean(axis=0) for rule in rules])
    variables |= {
        "limit": ("condition", results.mean_and_margin(each("limit"), exact)[0]),
        "holds": ("condition", np.array(holds, bool)),
        "share_held": ("condition", (each("excess") <= 0).mean(axis=1)),
        "curve": (("quantile", "day"), results.band(values["curve"])),
        "in_force": (("intervention", "day"), in_force.reshape(-1, len(scenario.row_days))),
        "trial_point": (("trial", "parameter"), np.array(list(trials.found), float)),
        "trial_objective": ("trial", np.array([row[0] for row in trials.found.values()])),
    }
    coords = calendar(scenario, scenario.row_days) | {"parameter": list(trials.bounds)}
    coords |= {"condition": np.array([c.text for c in trials.conditions], str), "intervention": np.array(rules, str)}
    coords |= {
        key: ("parameter", [getattr(b, key) for b in trials.bounds.values()]) for key in ("low", "high", "scale")
    }
    return xr.Dataset(variables, coords | {"quantile": list(results.QUANTILES)})
