"""The CSV and the JSON of a forecast and of a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_STATISTICS = ("estimate", "low", "high")


def is_backtest(result: xr.Dataset) -> bool:
    return bool(result.attrs["study"] == "backtest")


def time_name(result: xr.Dataset) -> str:
    return "date" if "date" in result.coords else "day"


def times(result: xr.Dataset, name: str) -> np.ndarray:
    """A coordinate as whole dates, or as day numbers."""
    values = result[name].values
    return values.astype("datetime64[D]") if values.dtype.kind == "M" else values


def _rows(result: xr.Dataset, over: str, columns: dict[str, Any]) -> dict[str, Any]:
    """A row for each value of the variable `over` that is not NaN. A column is a variable's name, or an array."""
    leading = result[over]
    kept = ~np.isnan(leading.values)
    arrays = {name: result[column] if isinstance(column, str) else column for name, column in columns.items()}
    # As objects, a long name is held once and not on every row.
    arrays |= {name: array.astype(object) for name, array in arrays.items() if array.dtype.kind == "U"}
    return {name: array.variable.set_dims(dict(leading.sizes)).values[kept] for name, array in arrays.items()}


def hub_table(result: xr.Dataset) -> dict[str, Any]:
    """The forecasts as hubverse model output."""
    names = ("reference_date", "location", "horizon", "target_end_date", "quantile", "forecast")
    rows = _rows(result, "forecast", dict(zip(names, names, strict=True)))
    return {
        "reference_date": rows["reference_date"],
        "location": rows["location"],
        "target": np.array(result.attrs["target"]),
        "horizon": rows["horizon"],
        "target_end_date": rows["target_end_date"],
        "output_type": np.array("quantile"),
        "output_type_id": rows["quantile"],
        "value": rows["forecast"],
    }


def history_table(result: xr.Dataset) -> dict[str, Any]:
    """The counts, their expected values and R, for each place and period."""
    time = time_name(result)
    table = {"location": result["location"].values[:, None], time: result[time].values}
    table["count"] = result["observed"].values
    for name in ("expected", "R"):
        table |= {name + end: result[name].values[..., at] for at, end in enumerate(("", "_low", "_high"))}
    return table


def score_table(result: xr.Dataset) -> dict[str, Any]:
    """The scores of each forecast whose count is known."""
    keys = ("reference_date", "location", "horizon", "target_end_date")
    columns: dict[str, Any] = {key: key for key in keys} | {"observed": "truth"}
    columns |= {"median": result["forecast"].sel(quantile=0.5), "wis": "wis", "baseline_wis": "baseline_wis"}
    table = _rows(result, "wis", columns | {key: key for key in ("covered_50", "covered_95")})
    return table | {key: table[key].astype(int) for key in ("covered_50", "covered_95")}


def _scores(result: xr.Dataset, values: np.ndarray) -> dict[str, Any]:
    found = dict(zip(result["score"].values.tolist(), values.tolist(), strict=True))
    return found | {"forecasts": int(found["forecasts"])}


def figures(result: xr.Dataset) -> dict[str, Any]:
    """What `--json` prints."""
    places, attrs = result["location"].values.tolist(), result.attrs
    if is_backtest(result):
        found = _scores(result, result["scores"].values)
        for key in ("horizon", "location"):
            pairs = zip(result[key].values.tolist(), result[f"scores_by_{key}"].values.T, strict=True)
            found[f"by_{key}"] = {label: _scores(result, values) for label, values in pairs}
        found["reference_dates"] = times(result, "reference_date")
    else:
        ends = list(zip(result["horizon"].values, times(result, "target_end_date"), strict=True))
        bands = result["forecast"].sel(quantile=[0.5, 0.025, 0.975]).values
        found = {
            "reference_date": times(result, "reference_date"),
            "last_date": times(result, time_name(result))[-1],
            "R": {
                place: dict(zip(_STATISTICS, values, strict=True))
                for place, values in zip(places, result["R"].values[:, -1], strict=True)
            },
            "forecast": {
                place: [
                    {"horizon": horizon, "target_end_date": end, **dict(zip(_STATISTICS, values, strict=True))}
                    for (horizon, end), values in zip(ends, band, strict=True)
                ]
                for place, band in zip(places, bands, strict=True)
            },
        }
    return found | {
        "target": attrs["target"],
        "step_days": attrs["step_days"],
        "cumulative": bool(attrs["cumulative"]),
        "method": attrs["forecast_method"],
        "seed": attrs["seed"],
        "warnings": attrs["warnings"].splitlines(),
    }
