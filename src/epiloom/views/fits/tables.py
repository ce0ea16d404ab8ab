"""The figures of a fit, for programs: CSV columns, JSON, the forecast hubs' layout and ArviZ's."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.io.tables.periods import Step
from epiloom.views.fits.walks import filter_figures

if TYPE_CHECKING:
    import xarray as xr

FITTED, HELD_OUT = 1, 2
_SCORES = ("held_out", "wis", "baseline_wis", "relative_wis", "coverage_50", "coverage_95")
_CHECKS = ("r_hat", "effective_size")


def models(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each scenario's own fit, by name, without the blanks that standing beside the others gave it."""
    if "model" not in result.dims:
        return {result.attrs["title"]: result}
    parts = {}
    for name in result["model"].values.tolist():
        part = result.sel(model=name, drop=True)
        for dimension, witness in (_WITNESSES | ({"draw": "posterior_draws"} if "key" in part else {})).items():
            if witness in part:
                part = part.dropna(dimension, how="all", subset=[witness])
        optional = {*_WITNESSES.values(), *_CHECKS, "weekday", "draw_replicate"} - {"estimate"}
        part = part.drop_vars([key for key in optional if key in part and not part[key].count()])
        parts[name] = part.assign_attrs(scenario=part["fitted_scenario"].item())
    return parts


# For each dimension, a variable that is blank wherever a scenario lacks that entry.
_WITNESSES = {
    "parameter": "estimate",
    "series": "use",
    "day": "use",
    "quantity": "derived",
    "intervention": "in_force",
    "chain": "posterior",
    "draw": "posterior",
}


def _stacked(tables: dict[str, dict[str, Any]], label: str | None) -> dict[str, Any]:
    """Tables one below the other, with a first column that says which is which if `label` names it."""
    spread = [
        dict(zip(table, map(np.ravel, np.broadcast_arrays(*table.values())), strict=True)) for table in tables.values()
    ]
    sizes = [len(next(iter(table.values()))) for table in spread]
    stacked: dict[str, Any] = {label: np.repeat(list(tables), sizes)} if label else {}
    for key in dict.fromkeys(key for table in spread for key in table):
        parts = (table.get(key, np.full(size, np.nan)) for table, size in zip(spread, sizes, strict=True))
        stacked[key] = np.concatenate(list(parts))
    return stacked


def _by_model(result: xr.Dataset, make: Any, label: str = "model") -> dict[str, Any]:
    tables = {name: make(part) for name, part in models(result).items()}
    return _stacked(tables, label if "model" in result.dims else None)


def parameter_table(result: xr.Dataset) -> dict[str, Any]:
    """The columns of parameters.csv: each estimate with its 95% interval."""
    keys = ("parameter", "estimate", "low", "high", *_CHECKS)
    return _by_model(result, lambda part: {key: part[key].values for key in keys if key in part.variables})


def score_table(result: xr.Dataset) -> dict[str, Any]:
    """The columns of scores.csv: how well each series is fitted and forecast."""
    keys = ("series", "rmse", "log_likelihood", "aic", *_SCORES)
    return _by_model(result, lambda part: {key: part[key].values for key in keys})


def curve_table(result: xr.Dataset) -> dict[str, Any]:
    """The columns of fit.csv: the counts, the fitted curve and its 95% band, by series and day."""

    def one(part: xr.Dataset) -> dict[str, Any]:
        table = {"series": part["series"].values[:, None]}
        table |= {key: part[key].values for key in ("day", "date", "observed", "fitted") if key in part.variables}
        table |= {key: part["band"].sel(quantile=level).values for key, level in (("low", 0.025), ("high", 0.975))}
        return table | {"use": np.array(["", "fitted", "held out"])[part["use"].values.astype(int)]}

    return _by_model(result, one)


def _step(part: xr.Dataset) -> Step:
    return Step(part["span"].item(), int(part.get("span_in_months", 0)))


def forecast_rows(part: xr.Dataset) -> np.ndarray:
    """The rows that are forecast: those of the data after the fit, and from there on at the data's usual step."""
    days, until = part["day"].values, part["until"].item()
    seen = part["observed"].notnull().any("series").values
    counted, last = seen & (days > until), days[seen].max()
    step = _step(part)
    steps = (days - last) / step.days
    on_step = np.isclose(steps, steps.round())
    if step.months:
        dates = part["date"].values.astype("datetime64[D]")
        on_step = dates == step.shift(dates[days.searchsorted(last)], steps.round().astype(int))
    return np.flatnonzero(counted | ((days > max(last, until)) & on_step))


def _by_calendar(part: xr.Dataset) -> list[xr.Dataset]:
    """The series in groups that have the same step and fall on the same days, each with its own `span`."""
    if "forecast_span" not in part:
        return [part]
    groups: dict[tuple[float, int, float], list[int]] = {}
    steps = zip(part["forecast_span"].values.tolist(), part["forecast_months"].values.tolist(), strict=True)
    for at, ((span, months), observed) in enumerate(zip(steps, part["observed"].values, strict=True)):
        last = part["day"].values[~np.isnan(observed)][-1]
        groups.setdefault((span, int(months), 0 if months else round(last % span, 6)), []).append(at)
    return [part.isel(series=some).assign(span=key[0], span_in_months=key[1]) for key, some in groups.items()]


def hub_table(result: xr.Dataset) -> dict[str, Any]:
    """The forecast's quantiles as hubverse model output. A horizon is a number of the data's usual steps."""

    def alike(part: xr.Dataset) -> dict[str, Any]:
        rows, days, until = forecast_rows(part), part["day"].values, part["until"].item()
        times = part["date" if "date" in part.coords else "day"].values
        return {
            "reference_date": times[np.abs(days - until).argmin()],
            "location": part["location"].values[:, None, None] if "location" in part else np.array("all"),
            "target": part["target" if "target" in part else "series"].values[:, None, None],
            "horizon": np.ceil((days[rows, None] - until) / part["span"].item() - 0.25).astype(int).clip(min=1),
            "target_end_date": times[rows, None],
            "output_type": np.array("quantile"),
            "output_type_id": part["quantile"].values,
            "value": part["band"].values[:, :, rows].transpose(0, 2, 1),
        }

    def one(part: xr.Dataset) -> dict[str, Any]:
        return _stacked({str(at): alike(some) for at, some in enumerate(_by_calendar(part))}, None)

    return _by_model(result, one, "model_id")


def weekdays(part: xr.Dataset) -> dict[str, np.ndarray]:
    """For each series that has them, its factors over (weekday, estimate or low or high)."""
    pairs = zip(part["series"].values.tolist(), part["weekday"].values, strict=True) if "weekday" in part else ()
    return {name: factors for name, factors in pairs if not np.isnan(factors).all()}


def priors(part: xr.Dataset) -> dict[str, str]:
    """The kind of prior of each parameter that has more than two bounds."""
    pairs = (
        zip(part["parameter"].values.tolist(), part["prior"].values.tolist(), strict=True) if "prior" in part else ()
    )
    return {name: prior for name, prior in pairs if prior != "bounds"}


def _figures(part: xr.Dataset) -> dict[str, Any]:
    def rows(dimension: str, keys: tuple[str, ...]) -> dict[str, dict[str, Any]]:
        names = part[dimension].values.tolist()
        return {name: {key: part[key].values[at] for key in keys if key in part} for at, name in enumerate(names)}

    found = {"parameters": rows("parameter", ("estimate", "low", "high", *_CHECKS))}
    if "derived" in part:
        pairs = zip(part["quantity"].values.tolist(), part["derived"].values, strict=True)
        found["derived"] = {name: dict(zip(("estimate", "low", "high"), row, strict=True)) for name, row in pairs}
    series = rows("series", ("observe", "noise", "rmse", *(_SCORES if part["held_out"].any() else ())))
    for name, factors in weekdays(part).items():
        series[name] |= dict(zip(("weekday", "weekday_low", "weekday_high"), factors.T.tolist(), strict=True))
    for name, prior in priors(part).items():
        found["parameters"][name]["prior"] = prior
    return found | {
        "series": series,
        "method": part["fit_method"].item(),
        **{key: part[key].item() for key in ("log_likelihood", "aic", "runs")},
        **filter_figures(part),
        "warnings": part["warnings"].item().splitlines(),
    }


def figures(result: xr.Dataset) -> dict[str, Any]:
    """The first scenario's figures and, if there are several, those of each under `models`."""
    each = {name: _figures(part) for name, part in models(result).items()}
    return next(iter(each.values())) | {"seed": result.attrs["seed"]} | ({"models": each} if len(each) > 1 else {})


def posterior_file(part: xr.Dataset) -> bytes:
    """NetCDF that `arviz.from_netcdf` reads."""
    draws = part["posterior"].to_dataset("parameter")
    draws = draws.rename({name: f"{name}_" for name in draws.data_vars if name in draws.dims})
    content: Any = io.BytesIO()
    draws.to_netcdf(content, engine="h5netcdf", group="posterior")
    return bytes(content.getvalue())


def data_table(counts: xr.Dataset) -> dict[str, Any]:
    """What `epiloom.data` read, with whole counts written whole."""

    def plain(values: np.ndarray) -> np.ndarray:
        cells = [None if v != v else int(v) if v.is_integer() and abs(v) < 2**53 else v for v in values.tolist()]
        return np.array(cells, object)

    (axis,) = counts.dims
    return {str(axis): counts[axis].values} | {str(name): plain(column.values) for name, column in counts.items()}
