"""From the tree as written to a frozen Scenario, or to one error that holds all of its faults."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from epiloom.errors import InputError, Problem
from epiloom.io.data_files import data_file
from epiloom.scenario import disease, interventions
from epiloom.scenario.expressions import UNREAD, Expr, call, tagged, untagged, walk
from epiloom.scenario.headings import TOP_KEYS, heading_meant
from epiloom.scenario.layers import as_written
from epiloom.scenario.names import Names
from epiloom.scenario.nodes import Node, freeze
from epiloom.scenario.outputs import read_outputs, running_totals
from epiloom.scenario.reading import Context, Table, TooManyProblems
from epiloom.scenario.settings import read_settings
from epiloom.scenario.types import Scenario, Seeding, World
from epiloom.scenario.validity import all_conditions, refuse_invalid

Kinds = Mapping[str, Callable[[], type[World]]]


def resolve(tree: Node, kinds: Kinds, problems: list[Problem]) -> Scenario:
    """Check a tree and fill in its defaults, or raise one InputError with all of its faults.

    `kinds` loads each kind of world by name. `problems` are those already found in the text.
    """
    scenario, ending = None, []
    try:
        scenario = _read(_respelt(tree, problems), kinds, problems)
    except InputError as error:
        problems += error.problems
    except TooManyProblems:
        ending = [Problem("There may be more faults. Mend these first.")]
    if problems or scenario is None:
        raise InputError(sorted(problems, key=lambda p: (p.origin.file, p.origin.line or 0)) + ending)
    return scenario


def _respelt(tree: Node, problems: list[Problem]) -> Node:
    """Refuse a misspelt or French heading, and read its table all the same, so that its keys are not missed too."""
    tables = dict(tree.value)
    for key, node in tree.value.items():
        meant = None if key in TOP_KEYS else heading_meant(key)
        if meant:
            problem = Problem(f'The scenario has no key "{key}". Did you mean "{meant}"?', node.origin)
            if meant in ("extends", "model") and isinstance(node.value, str):
                raise InputError([problem])
            problems.append(problem)
            tables.setdefault(meant, tables.pop(key))
    return tree.holding(tables)


def _world_as_written(tree: Node, kinds: Kinds) -> Mapping[str, Any]:
    """The resolved [world] of a tree whose parameters are set back to their values before any override."""
    with contextlib.suppress(InputError, TooManyProblems):
        if (written := as_written(tree)) and (scenario := _read(written, kinds, [], checked=False)):
            return scenario.resolved.get("world", {})
    return {}


def _read(tree: Node, kinds: Kinds, problems: list[Problem], checked: bool = True) -> Scenario | None:
    """Read each table in turn, noting its faults in `problems`. With `checked`, look for faults of meaning too."""
    context, names = Context(problems, world_as_written=lambda: _world_as_written(tree, kinds)), Names()
    top = Table(tree, "", context)
    title = top.text("title", Path(tree.source.name).stem.encode(errors="replace").decode())
    description = top.text("description", None)

    model_table = top.table("model", "[model]")
    context.states = disease.read_states(model_table, names)
    transition_tables = model_table.tables("transitions", "[model] transition")
    parameter_table = top.table("parameters", "[parameters]")
    written = disease.read_written(parameter_table, names)
    named = disease.transition_names(transition_tables, names)
    intervention_tables = top.tables("interventions", "[[interventions]]")
    if len(intervention_tables) > interventions.MAX_INTERVENTIONS:
        raise InputError(
            f"there are more interventions than the limit of {interventions.MAX_INTERVENTIONS:,}.",
            top.origin("interventions"),
        )
    changes = interventions.read_changes(intervention_tables, written, names)
    output_table = top.table("outputs", "[outputs]")
    columns = [*named, *output_table, *(tagged("cumulative", key) for key in named)]
    context.parameters = disease.define_parameters(parameter_table, written, changes, columns)
    before = len(problems)
    model = disease.read_model(model_table, transition_tables, named)
    unread = any(UNREAD in walk(condition.value) for condition in all_conditions(model))
    model_is_valid = len(problems) == before and not unread and not any(table.failed for table in transition_tables)

    world_table = top.table("world", "[world]")
    world, valid_world = _read_world(world_table, kinds)
    run_table = top.table("run", "[run]")
    run = read_settings(run_table, type(world) if world else None, world_table.rank("kind"))
    if "start" in run_table.failed:
        context.broken.add(interventions.RUN_START)
    initial = _read_initial(top.table("initial", "[initial]"), valid_world)
    switches = [key for key, role in names.roles.items() if role == "an intervention"]
    outputs, in_conditions = read_outputs(output_table, names, model, switches)
    columns = [*named, *running_totals(model, switches)]
    rules = tuple(
        interventions.read_intervention(table, valid_world, run.start, columns, in_conditions)
        for table in intervention_tables
    )
    _keep_fit(top)
    top.finish()
    if world is None or not context.states:
        return None

    resolved = freeze({key: top.resolved[key] for key in TOP_KEYS if top.resolved.get(key)})
    scenario = Scenario(
        title, description, model, context.parameters, initial, world, rules, outputs, run,
        frozenset(context.structural), tree, resolved,
    )  # fmt: skip
    # Faults of meaning are looked for in every part that could be read, so that they come with the others.
    if checked and _fits_world(scenario, parameter_table, problems if valid_world else None):
        refuse_invalid(scenario, problems)
        if valid_world:
            world.check(
                scenario if model_is_valid else replace(scenario, model=replace(model, transitions=())), problems
            )
    return scenario


def _read_world(table: Table, kinds: Kinds) -> tuple[World | None, World | None]:
    """The world, and the same again if it is valid enough to hold the rest of the scenario against."""
    before = len(table.context.problems)
    kind = table.choice("kind", list(kinds), "mixed")
    if "kind" not in table and (
        slip := next((key for key in table if sorted(key.lower()) == sorted("kind") or key == "type"), None)
    ):
        table.refuse(None, f'has no key "{slip}". Did you mean "kind"?', at=slip)
    if table.failed:
        return None, None
    world = kinds[kind]().read(table)
    valid = len(table.context.problems) == before and not table.failed and isinstance(table.node.value, dict)
    table.finish()
    return world, world if valid else None


def _read_initial(table: Table, world: World | None) -> tuple[Seeding, ...]:
    """The seedings that have no fault."""
    seedings: list[Seeding | None] = []
    for key in table:
        state = table.state(None, key)
        if isinstance(table.peek(key), dict | list):
            seedings += [_read_seeding(inner, state, world) for inner in table.tables(key)]
        else:
            unit, amount = _read_amount(table, key)
            valid = state is not None and key not in table.failed
            seedings.append(Seeding(state or 0, unit, amount, None, table.origin(key)) if valid else None)
    # The first state is checked against all the others, so not if one is missing.
    whole = all(seedings)
    return tuple(seeding for seeding in seedings if seeding and (whole or seeding.state))


def _read_seeding(table: Table, state: int | None, world: World | None) -> Seeding | None:
    before = len(table.context.problems)
    if table.one_of("people", "density") == "density":
        unit, amount = "density", table.expression("density", names={"x", "y"}, low=0, unchanged=True)
        if world and "x" not in world.coordinates:
            table.refuse("density", f'needs a map. In this {world.kind} world, give "people".')
    else:
        unit, amount = _read_amount(table, "people")
    aim = world.read_aim(table) if world else [table.raw(other, None) for other in ("at", "ages")]
    table.finish()
    if state is None or table.failed or len(table.context.problems) > before:
        return None
    return Seeding(state, unit, amount, aim, table.origin())


def _read_amount(table: Table, key: str) -> tuple[str, Expr]:
    written = table.peek(key)
    if isinstance(written, str) and written.rstrip().endswith("%"):
        percent = table.bound(key, table.raw(key).rstrip()[:-1], unchanged=True)
        return "share", call("/", percent, 100)
    return "people", table.expression(key, low=0, unchanged=True)


def _keep_fit(top: Table) -> None:
    """[fit] is read by the fit. Here it is only carried along, with its file named from anywhere."""
    if "fit" in top:
        fit = top.table("fit", "[fit]")
        for key in fit:
            fit.raw(key)
        data = fit.node.value.get("data") if isinstance(fit.node.value, dict) else None
        if data and isinstance(data.value, str) and data.source.only is None:
            fit.resolved["data"] = data_file(data.source.path(data.value))


def _fits_world(scenario: Scenario, parameter_table: Table, problems: list[Problem] | None) -> bool:
    """Whether the world has the ages, coordinates and groups that are used. If not, say so in `problems`, if given."""
    world, found = scenario.world, []
    groups = max(len(world.age_bounds) - 1, 0)
    for key, expr in scenario.parameters.written.items():
        if expr.op == "groups" and len(expr.args) != groups:
            message = f"[parameters] {key} has {len(expr.args)} values, but the world has {groups or 'no'} age groups."
            found.append(Problem(message, parameter_table.origin(key)))
    for transition in scenario.model.transitions:
        law = transition.duration
        parts = [transition.rate, transition.chance, transition.after, *(share for _, share in transition.targets)]
        used = {untagged(key)[1] for part in (*parts, law and law.mean, law and law.sd) if part for key in part.names}
        for key in sorted(used & {"age", "x", "y"} - world.coordinates):
            message = (
                f'[model] transition {transition.label} uses "{key}", which this {world.kind} world does not have.'
            )
            found.append(Problem(message, transition.origin))
    if problems is not None:
        problems += found
    return not found
