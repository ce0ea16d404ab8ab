"""The best values, whether they keep their conditions, and how they were found."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.axes import amount_axis, readable, short, time_axis
from epiloom.views.columns import scenario_of
from epiloom.views.picture import Picture
from epiloom.views.report import KeyFigures, Note, Section, Table
from epiloom.views.studies import panels
from epiloom.views.studies.wording import counted_runs, measure_label, shown, with_interval
from epiloom.views.style import BLUE, GREY, INK, PALETTE, RED, figure
from epiloom.views.tables import printable, text_table
from epiloom.views.words import amount, say

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_CONDITION = ("level", "level_low", "level_high", "limit", "holds", "share_held")


def _point(result: xr.Dataset) -> dict[str, float]:
    each = zip(*(result[key].values.tolist() for key in ("parameter", "closest", "scale")), strict=True)
    return {name: int(value) if scale == "whole" else value for name, value, scale in each}


def table(result: xr.Dataset) -> dict[str, Any]:
    """Every point that was tried: the winner, then those that keep the conditions, from the best down."""
    points, kept, costs = (result[f"trial_{key}"].values for key in ("point", "feasible", "objective"))
    other = (points != result["closest"].values).any(axis=1)
    order = np.lexsort((costs if result.attrs["goal"] == "minimise" else -costs, ~kept, other))
    cells = dict(zip(result["parameter"].values.tolist(), points[order].T, strict=True))
    ours = {"objective": costs[order], "feasible": kept[order].astype(int)}
    return cells | {key + "_" * (key in cells): column for key, column in ours.items()}


def figures(result: xr.Dataset) -> dict[str, Any]:
    feasible, conditions = bool(result.attrs["feasible"]), enumerate(result["condition"].values.tolist())
    return {
        "best": _point(result) if feasible else None,
        "feasible": feasible,
        **({} if feasible else {"closest": _point(result)}),
        result.attrs["goal"]: result.attrs["objective"],
        **{key: float(result[key]) for key in ("objective", "objective_low", "objective_high", "objective_in_search")},
        "conditions": {text: {field: result[field].values[k] for field in _CONDITION} for k, text in conditions},
        "confirmed": bool(result.attrs["confirmed"]),
        "points": result.sizes["trial"],
        **{key: result.attrs[key] for key in ("replicates", "fresh_replicates", "checks", "runs", "failed", "seed")},
    }


def _objective(result: xr.Dataset) -> tuple[str, str]:
    text = result.attrs["objective"]
    return measure_label(text, text), with_interval(
        *(float(result[f"objective{end}"]) for end in ("", "_low", "_high"))
    )


def _conclusion(result: xr.Dataset) -> str:
    count, fresh = amount(result.sizes["trial"]), amount(result.attrs["fresh_replicates"])
    if not result.attrs["feasible"]:
        return say(
            "Nothing is feasible among the {count} points tried. This one came closest.",
            count=count,
        )
    found = say("The best of {count} points tried.", count=count)
    if not result.attrs["fresh_replicates"]:
        return found
    if result.attrs["confirmed"]:
        return (
            f"{found} {say('It was checked on {fresh} fresh replicates, from which these figures come.', fresh=fresh)}"
        )
    return f"{found} {say('It fails the check on {fresh} fresh replicates. Ask for more replicates.', fresh=fresh)}"


def _conditions(result: xr.Dataset) -> dict[str, Any]:
    levels = zip(*(result[field].values for field in _CONDITION[:3]), strict=True)
    columns = {
        say("Condition"): result["condition"].values.tolist(),
        say("Value"): [with_interval(*ends) for ends in levels],
        say("Kept"): [say("yes") if holds else say("no") for holds in result["holds"].values],
    }
    shares = [say("{number}%", number=amount(round(100 * share))) for share in result["share_held"].values]
    return columns | ({say("Replicates that keep it"): shares} if result.attrs["fresh_replicates"] else {})


def summary(result: xr.Dataset) -> str:
    lines = [f"{name} = {amount(value, 6)}" for name, value in _point(result).items()]
    label, value = _objective(result)
    lines += [f"{label} = {value}"] * (label not in _point(result))
    parts = [f"{_conclusion(result)} {counted_runs(result)}", "\n".join(map(printable, lines))]
    return "\n\n".join(parts + [text_table(_conditions(result))] * bool(result.sizes["condition"]))


def sections(result: xr.Dataset) -> list[Section]:
    cards = {name: shown(value) for name, value in _point(result).items()} | dict([_objective(result)])
    told = f"{_conclusion(result)} {counted_runs(result)}"
    blocks: list[Any] = [told if result.attrs["confirmed"] else Note(told), KeyFigures(list(cards.items()))]
    blocks += [Table(_conditions(result))] * bool(result.sizes["condition"])
    return [Section("", [*blocks, *pictures(result)])]


def pictures(result: xr.Dataset) -> list[Picture]:
    caption = say("{states} over time, at that point.", states=result.attrs["curve"])
    caption += f" {say('Lines are medians, and bands hold 90% of the replicates.')}" * bool(
        result.attrs["fresh_replicates"]
    )
    title = say("The best point") if result.attrs["feasible"] else say("The closest point")
    return [
        Picture("best", title, caption, partial(_best, result)),
        Picture("search", say("The search"), say("Every point that was tried."), partial(_search, result)),
    ]


def _best(result: xr.Dataset) -> Figure:
    made, days = figure(), result["day"].values
    axes = made.subplots()
    panels.draw_band(axes, days, result["curve"].values, RED, result.attrs["curve"])
    if (ceiling := result.attrs["ceiling"]) >= 0:
        axes.axhline(result["limit"].values[ceiling], color=INK, linestyle="--", linewidth=1, label=say("Limit"))
    tints = [tint for tint in PALETTE if tint != RED]
    for index, (name, shares) in enumerate(zip(result["intervention"].values, result["in_force"].values, strict=True)):
        tint, spans = tints[index % len(tints)], np.column_stack([days[:-1], np.diff(days)])
        faces = [(tint, 0.18 * share) for share in shares[:-1]]
        axes.broken_barh(
            spans.tolist(), (0, 1), facecolors=faces, transform=axes.get_xaxis_transform(), antialiased=False, zorder=0
        )
        axes.fill_between([], [], color=tint, alpha=0.18, linewidth=0, label=short(name))
    time_axis(axes, result)
    top = max(np.nanmax(result["curve"].values), result["limit"].values[ceiling] if ceiling >= 0 else 0)
    curve = result.attrs["curve"]
    people = set(curve.split(" + ")) <= set(scenario_of(result)["model"]["states"])
    amount_axis(axes, say("People in {states}", states=short(curve)) if people else short(curve, 40))
    axes.set_ylim(top=1.08 * top if 0 < top < np.inf else 1)
    panels.heading(axes, ", ".join(f"{name} = {shown(value)}" for name, value in _point(result).items()), 70)
    made.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return made


def _search(result: xr.Dataset) -> Figure:
    names, label = result["parameter"].values.tolist()[:6], short(_objective(result)[0], 32)
    points, kept, costs = (result[f"trial_{key}"].values for key in ("point", "feasible", "objective"))
    plane = len(result["parameter"]) == 2
    made, each = panels.grid(1 if plane else len(names), 3, sharey=True)
    for index, axes in enumerate(each):
        x, y = points[:, index], points[:, 1] if plane else costs
        best = (
            result["closest"].values[index],
            result["closest"].values[1] if plane else float(result["objective_in_search"]),
        )
        if not kept.all():
            axes.scatter(
                x[~kept],
                y[~kept],
                s=14,
                marker="x",
                color=GREY,
                linewidth=0.6,
                alpha=0.6,
                label=say("Breaks a condition"),
            )
        if kept.any():
            tint: dict[str, Any] = {"c": costs[kept]} if plane else {"color": BLUE}
            dots = axes.scatter(x[kept], y[kept], s=16, linewidth=0, label=say("Feasible"), **tint)
            if plane:
                readable(made.colorbar(dots, ax=axes, label=label).ax.yaxis)
        winner = say("The best point") if result.attrs["feasible"] else say("The closest point")
        axes.scatter(*best, s=220, marker="*", color=RED, edgecolor="white", zorder=3, label=winner)
        scales = ["log" if scale == "log" else "linear" for scale in result["scale"].values]
        axes.set(xlabel=short(names[index], 36), xscale=scales[index], yscale=scales[1] if plane else "linear")
        axes.set_ylabel(short(names[1], 36) if plane else label * (index % 3 == 0))
        panels.numbered(axes, "x", 5)
        panels.numbered(axes, "y", 5)
    panels.legend_above(made, each[0])
    return made
