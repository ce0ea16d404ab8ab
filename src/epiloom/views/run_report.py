"""What the folder and the report of a run hold."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from epiloom.views import catalogue, curves, summary
from epiloom.views.columns import scenario_of, table, title_of
from epiloom.views.diagram import flow_diagram
from epiloom.views.equations import equations_mathml, meaning
from epiloom.views.folder import write_folder
from epiloom.views.report import Block, Code, KeyFigures, Maths, Note, Section, Table
from epiloom.views.words import language, say, translated

if TYPE_CHECKING:
    import xarray as xr


def warning_notes(result: xr.Dataset) -> list[Note]:
    """The likely mistakes that were found in the scenario, for the top of any report."""
    return list(map(Note, result.attrs.get("warnings", "").splitlines()))


def model_sections(result: xr.Dataset) -> list[Section]:
    """How any report ends: the diagram, the equations, the parameters, and the scenario in full."""
    resolved = scenario_of(result)
    blocks: list[Block] = [flow_diagram(resolved), Maths(equations_mathml(resolved)), meaning(resolved)]
    if parameters := resolved.get("parameters"):
        blocks.append(
            Table({say("Parameter"): list(parameters), say("Value"): list(map(_written, parameters.values()))})
        )
    text = Code(result.attrs["scenario"], say("The scenario, with every default filled in"))
    advice = say("Save this scenario in a file, and give that file to epiloom: the numbers will be the same.")
    return [Section(say("The model"), blocks), Section(say("To run it again"), [advice, text])]


def _written(value: object) -> str:
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return text.replace(".", ",") if isinstance(value, float) and language() == "fr" else text


def run_sections(result: xr.Dataset) -> list[Section]:
    """The report of a run: its warnings and headlines, its pictures, and the model."""
    description, arrivals = translated(scenario_of(result).get("description", "")), summary.arrival_table(result)
    first, *others = curves.pictures(result)
    opening: list[Block] = [
        *warning_notes(result),
        *filter(None, [description]),
        summary.setting(result),
        KeyFigures(summary.key_figures(result)),
    ]
    return [
        Section("", [*opening, first, Table(summary.state_table(result))]),
        Section(say("The world"), [*catalogue.world_pictures(result), *([Table(arrivals)] if arrivals else [])]),
        Section(say("In detail"), others),
        *model_sections(result),
    ]


def write_run(
    result: xr.Dataset,
    folder: Path,
    video: bool = False,
    progress: Callable[[float], None] | None = None,
    further: dict[str, bytes] | None = None,
) -> dict[str, Path]:
    """Write a run's tables, pictures, report, result and scenario in a folder. Gives the files, by name."""
    tables = {"table": table(result)}
    tables |= {f"table-by-{by}": table(result, by) for by in ("place", "age") if by in result.dims}
    texts = {"scenario.toml": result.attrs["scenario"], **(further or {})}
    sections = run_sections(result)
    return write_folder(folder, title_of(result), sections, tables, result, texts, video=video, progress=progress)
