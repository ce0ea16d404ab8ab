"""A run in a few words: for the terminal, the report, a notebook and the explorer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epiloom.views.axes import date_of
from epiloom.views.columns import columns, scenario_of, title_of
from epiloom.views.flows import as_list, flows_of
from epiloom.views.headlines import headlines
from epiloom.views.series import cases, marked
from epiloom.views.tables import printable, text_table
from epiloom.views.words import amount, say

if TYPE_CHECKING:
    from collections.abc import Mapping

    import xarray as xr

_MOST = 4


def _when(result: xr.Dataset, day: float) -> str:
    text, date = say("day {day}", day=amount(round(day, 1))), date_of(result, day)
    return f"{text} ({date})" if date else text


def _final_size(result: xr.Dataset, resolved: Mapping[str, Any]) -> float | None:
    """Everyone who was ever infected, if infection is the only way out of the first state and there is no way in."""
    first, infected = columns(result, "state")[0], marked(result, "infected")
    ends = [(flow.source, flow.target) for flow in flows_of(resolved)]
    for rule in as_list(resolved.get("interventions")):
        ends += [(source, move["to"]) for move in as_list(rule.get("move")) for source in as_list(move["from"])]
    if not infected or any(target == first or (source == first and target not in infected) for source, target in ends):
        return None
    left = result.variables[first].values[:, 0] - result.variables[first].values[:, -1]
    return float(np.mean(left + sum(result.variables[state].values[:, 0] for state in infected)))


def key_figures(result: xr.Dataset, resolved: Mapping[str, Any] | None = None) -> list[tuple[str, str, str]]:
    """Each headline as a label, a value and a note. `resolved` spares reading the result's scenario again."""
    found = headlines(result)

    def share(people: float) -> str:
        everyone = found["population"]
        return say("{share}% of people", share=amount(100 * people / everyone)) if everyone else ""

    items = [(say("Population"), amount(found["population"]), "")]
    if np.isfinite(found.get("R0", np.nan)):
        items.append(("R0", amount(found["R0"]), say("cases from one case")))
    for state in cases(result)[:_MOST]:
        when = _when(result, found["peak_day"][state])
        items.append((say("Peak of {states}", states=state), amount(found["peak"][state]), when))
    if (size := _final_size(result, resolved or scenario_of(result))) is not None:
        items.append((say("Final size"), amount(size), share(size)))
    for name, total in list(found["total"].items())[:_MOST]:
        if size is None or abs(total - size) > _seeded(result) + 1e-6 * size:  # or it would say the same again
            items.append((say("Total of {name}", name=name), amount(total), ""))
    if dead := marked(result, "dead"):
        deaths = sum(found["final"][state] for state in dead)
        items.append((say("Dead"), amount(deaths), share(deaths)))
    for name, days in list(found["days_in_force"].items())[: 2 * _MOST]:
        items.append((say("Days of {name}", name=name), amount(days), ""))
    if found.get("extinction_day") is not None:
        note = say("in {share}% of replicates", share=amount(100 * found["extinct_share"])) * (found["replicates"] > 1)
        day = round(found["extinction_day"])
        items.append((say("Extinction"), say("day {day}", day=amount(day)), note or date_of(result, day) or ""))
    return items


def _seeded(result: xr.Dataset) -> float:
    return sum(float(result.variables[state].values[:, 0].mean()) for state in marked(result, "infected"))


def state_table(result: xr.Dataset) -> dict[str, list[Any]]:
    found, states = headlines(result), columns(result, "state")
    return {
        say("State"): states,
        say("At the start"): [result.variables[state].values[:, 0].mean() for state in states],
        say("Peak"): list(found["peak"].values()),
        say("Day of the peak"): list(found["peak_day"].values()),
        say("At the end"): list(found["final"].values()),
    }


def arrival_table(result: xr.Dataset) -> dict[str, list[Any]] | None:
    if "world_watch_arrival" not in result:
        return None
    arrivals = sorted(headlines(result)["arrival"].items(), key=lambda item: np.inf if item[1] is None else item[1])
    days = [say("never") if day is None else _when(result, day) for _, day in arrivals]
    return {say("Place"): [place for place, _ in arrivals], say("Arrival"): days}


def world_names() -> dict[str, str]:
    return {
        "mixed": say("One well-mixed population"),
        "regions": say("Regions"),
        "map": say("A map"),
        "lattice": say("People on a lattice"),
        "cities": say("Cities"),
        "agents": say("People walking about"),
        "network": say("A contact network"),
    }


def setting(result: xr.Dataset) -> str:
    """One line on how the run was made."""
    world = world_names().get(result.attrs["world"], result.attrs["world"])
    parts = [world, say("{days} days", days=amount(float(result.variables["day"].values[-1])))]
    if (count := result.sizes["replicate"]) > 1:
        parts.append(say("means of {count} replicates", count=amount(count)))
    if result.attrs["method"] != "ode":
        parts.append(say("seed {seed}", seed=result.attrs["seed"]))
    return ", ".join(parts) + "."


def summary_text(result: xr.Dataset) -> str:
    labels, values, notes = zip(*key_figures(result), strict=True)
    tables = [text_table({"label": labels, "value": values, "note": notes}, headings=False)]
    tables += [text_table(table) for table in (state_table(result), arrival_table(result)) if table]
    return "\n\n".join([f"{printable(title_of(result))}\n{setting(result)}", *tables])
