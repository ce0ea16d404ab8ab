"""What `epiloom check` found, in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiloom.views.equations import equations_text
from epiloom.views.tables import printable, text_table
from epiloom.views.words import amount, say


def reason(key: str) -> str:
    """Why a figure is not defined, or how it was approximated."""
    return {
        "no infection": say("No transition is made likelier by meeting the infected."),
        "for ever": say("Some of the infected stay so for ever, so their infections never end."),
        "not smooth": say("A rate has no finite slope when the infected are few."),
        "no epidemic": say("R0 is not above 1, so there is no epidemic to stop."),
        "no threshold": say("No share of immune people brings R down to 1."),
        "renews": say("Births or lost immunity keep bringing susceptible people, so infections have no final count."),
        "burns out": say("Nobody becomes susceptible again, so the epidemic ends."),
        "dies out": say("The disease dies out."),
        "no rest": say("The population grows or shrinks without end."),
        "size": say("There are too many age groups and states to analyse."),
        "world": say("This world has no equations to stand in for it."),
        "pooled": say("The regions are many, so they are analysed as one population."),
        "ageing": say("Ageing is left out of the threshold figures, and is a constant rate in the equilibrium."),
        "mean field": say("These are mean-field figures: they hold when people are well shuffled."),
        "density": say("These figures hold at the density in which the average person lives, without movement."),
        "relaxed": say("R0 is taken at the equilibrium that the population reaches without the disease."),
        "day 0": say("Rates change with time, and are taken on day 0."),
    }[key]


def _percent(share: float) -> str:
    return say("{share}%", share=amount(100 * share))


def _pace(rate: float) -> str:
    if abs(rate) < 1e-12:
        return ""
    days = amount(math.log(2) / abs(rate))
    return say("cases double in {days} days", days=days) if rate > 0 else say("cases halve in {days} days", days=days)


def figures(found: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """A label, a value and a remark for each figure."""
    rows = []

    def row(key: str, label: str, value: Any, remark: Any = lambda _: "") -> None:
        if found[key] is None:
            rows.append((label, "–", found["undefined"][key]))
        else:
            rows.append((label, value(found[key]), remark(found[key])))

    row("R0", "R0", lambda number: amount(number, 4))
    if "R0_measured" in found:
        value = f"{amount(found['R0_measured'])} ± {amount(1.96 * found['R0_measured_error'], 1)}"
        rows.append((say("R0 by simulation"), value, say("the people infected by a first case placed at random")))
    rows += [(say("R0 under {name}", name=name), amount(n, 4), "") for name, n in found.get("R_under", {}).items()]
    row("growth_rate", say("Growth rate"), lambda rate: say("{rate} a day", rate=amount(rate)), _pace)
    row("herd_immunity", say("Herd-immunity threshold"), _percent)
    row("final_size", say("Final size"), _percent, lambda _: say("of the population is ever infected"))
    if found["equilibrium"] is None:
        row("equilibrium", say("Endemic equilibrium"), str)
        return rows
    living = {state: count for state, count in found["equilibrium"].items() if count is not None}
    for state, count in living.items():
        rows.append((say("{state} at equilibrium", state=state), amount(count), _percent(count / sum(living.values()))))
    if "linear_estimate" in found:
        remark = say("1 - 1 / R0, as if the risks from several neighbours simply added up")
        rows.append((say("Linear estimate of the infected"), _percent(found["linear_estimate"]), remark))
    return rows


def check_text(found: Mapping[str, Any], resolved: str) -> str:
    """For a terminal. What is not the scenario is a comment, so the whole is a file that runs."""
    columns = dict(zip("abc", zip(*figures(found), strict=True), strict=True))
    parts = [text_table(columns, most=250, headings=False), *found["notes"], equations_text(found["scenario"])]
    comments = (f"# {printable(line)}".rstrip() for line in "\n\n".join(parts).split("\n"))
    return resolved + "\n" + "\n".join(comments)


def write_check(found: Mapping[str, Any], resolved: str, folder: Path) -> dict[str, Path]:
    from epiloom.views.diagram import flow_diagram
    from epiloom.views.equations import equations_mathml, meaning
    from epiloom.views.folder import write_folder
    from epiloom.views.report import Code, KeyFigures, Maths, Section

    scenario = found["scenario"]
    text = Code(resolved, say("The scenario, with every default filled in"))
    sections = [
        Section("", [KeyFigures(figures(found)), *found["notes"]]),
        Section(say("The model"), [flow_diagram(scenario), Maths(equations_mathml(scenario)), meaning(scenario), text]),
    ]
    return write_folder(folder, scenario.get("title", ""), sections, {}, texts={"scenario.toml": resolved})
