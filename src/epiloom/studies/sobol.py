"""Which parameters matter: Sobol indices, through SALib."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.analysis.warnings import as_attributes, warn_of_mistakes
from epiloom.errors import InputError, require, warn
from epiloom.simulation import Progress, load
from epiloom.studies.execution import Runner, is_light, require_runs
from epiloom.studies.measures import Keeping, burdens, counting_cases, read_measures
from epiloom.studies.ranges import bounds_checked
from epiloom.studies.results import LEVEL, failures_of, measure_coords, stochastic, study_attrs, whole_number

if TYPE_CHECKING:
    import xarray as xr

# Maps and worlds of people are far slower, and get fewer.
_SAMPLES, _SAMPLES_IF_SLOW, _LEAST_SAMPLES = 2048, 256, 8
_POINTS_KEPT = 2048
_INDICES = ("first", "first_low", "first_high", "total", "total_low", "total_high")


def sensitivity(
    scenario: Any,
    vary: Mapping[str, Any],
    measures: str | Iterable[str] | Mapping[str, str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The share of a measure's variance that is due to each name, drawn evenly within bounds: `{"beta": (0.2, 0.8)}`.

    The result has `first` (the name alone) and `total` (with its interactions) over `measure` and `parameter`, each
    with a 95% interval. In a stochastic world luck is one more factor, whose total share is `chance`.
    """
    require("SALib", "sensitivity", "`sensitivity`")
    from SALib.sample.sobol import sample

    base = load(scenario, overrides)
    bounds = bounds_checked(base, vary)
    if measures:
        chosen = read_measures(measures, [base])
    elif not (chosen := burdens(base := counting_cases(base))):
        raise InputError(f'Say what to measure, such as --measure "final({base.model.states[-1]})".')
    if samples is None:
        samples = _SAMPLES if is_light(base) else _SAMPLES_IF_SLOW
    if (samples := whole_number(samples, "The number of samples", _LEAST_SAMPLES)) & (samples - 1):
        nearest = f"{2 ** (samples.bit_length() - 1)} or {2 ** samples.bit_length()}"
        raise InputError(f"The number of samples must be a power of 2, such as {nearest}, not {samples}.")
    lucky = stochastic(base)
    count = whole_number(replicates, "The number of replicates", 1) if replicates is not None and lucky else 1
    factors = len(bounds) + lucky
    runs = samples * (factors + 2) * count
    require_runs(runs, f"A design of {samples:,} samples for {len(bounds)} names", "Take fewer samples.")

    mistakes = as_attributes(warn_of_mistakes(base, bounds, [measure.text for measure in chosen]))
    problem = {"num_vars": factors, "names": list(map(str, range(factors))), "bounds": [[0, 1]] * factors}
    with Runner(threads, scheduler) as runner:
        asked = [[(name, *astuple(ends)) for name, ends in bounds.items()], [(m.name, m.text) for m in chosen]]
        seed = runner.begin([base], {"sensitivity": asked, "sizes": [samples, count]}, checkpoint)
        # Each sample is a point A, then A with one factor at a time taken from a point B, then B.
        design = sample(problem, samples, calc_second_order=False, seed=seed).reshape(samples, factors + 2, factors)
        given = {name: ends.at(design[:, :, [axis]]) for axis, (name, ends) in enumerate(bounds.items())}
        luck = 2 * np.arange(samples)[:, None] + (np.arange(factors + 2) >= factors) if lucky else np.zeros((1, 1), int)
        luck = luck[:, :, None] * count + np.arange(count)
        outcome = runner.run(base, given, luck, seed=seed, keep=Keeping(chosen), progress=progress).require_some()
    failures = failures_of(outcome, given, (samples, factors + 2, count))
    attrs = study_attrs("sensitivity", base, seed, runs, len(outcome.failures), failures) | {"samples": samples}
    values = np.array([outcome.values[measure.name].mean(axis=2) for measure in chosen])
    indices = np.array([_indices(problem, table, m.text, seed) for m, table in zip(chosen, values, strict=True)])

    import xarray as xr

    variables: dict[str, Any] = {
        name: (("measure", "parameter"), indices[:, row, : len(bounds)]) for row, name in enumerate(_INDICES)
    }
    if lucky:
        variables |= {
            name.replace("total", "chance"): ("measure", indices[:, 3 + row, -1])
            for row, name in enumerate(_INDICES[3:])
        }
    variables["point"] = (
        ("parameter", "sample"),
        np.array([axis[:_POINTS_KEPT, 0, 0] for axis in given.values()], float),
    )
    variables["value"] = ("measure", "sample"), values[:, :_POINTS_KEPT, 0]
    coords = measure_coords(chosen) | {"parameter": list(bounds)}
    coords |= {key: ("parameter", [getattr(b, key) for b in bounds.values()]) for key in ("low", "high", "scale")}
    return xr.Dataset(variables, coords, attrs | mistakes)


def _indices(problem: dict[str, Any], values: np.ndarray, text: str, seed: int) -> np.ndarray:
    """Each of `_INDICES` over the factors, from values over (sample, run of the sample)."""
    from SALib.analyze.sobol import analyze

    sound = values[np.isfinite(values).all(axis=1)]
    if len(sound) < len(values):
        warn(f"{text} has no value in {len(values) - len(sound):,} of {len(values):,} samples. They are left out, "
             "so the indices are rough: narrow the bounds.")  # fmt: skip
    # What is conserved still wavers in its last digits, and that is no variance to share out.
    if len(sound) < 2 or np.ptp(sound[:, [0, -1]]) <= 1e-11 * np.abs(sound).max():
        warn(f"{text} does not vary within these bounds, so it has no indices.")
        return np.full((len(_INDICES), problem["num_vars"]), np.nan)
    found = analyze(
        dict(problem), sound.ravel(), calc_second_order=False, num_resamples=200, conf_level=LEVEL, seed=seed + 1
    )
    return np.array([found[key] + side * found[f"{key}_conf"] for key in ("S1", "ST") for side in (0, -1, 1)])
