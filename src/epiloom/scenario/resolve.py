"""From the tree as written to a frozen Scenario, or to one error that holds all of its faults."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path

from epiloom.errors import InputError, Problem
from epiloom.scenario import disease, policies
from epiloom.scenario.expressions import Expr, call, substitute, tagged, untagged
from epiloom.scenario.names import Names
from epiloom.scenario.nodes import Frozen, Node, freeze
from epiloom.scenario.reading import Context, Table, counts_of
from epiloom.scenario.settings import read_settings
from epiloom.scenario.types import Model, Scenario, Seeding, World
from epiloom.scenario.validity import refuse_invalid

_ORDER = ("title", "description", "model", "parameters", "initial", "world", "interventions", "outputs", "run", "fit")


def resolve(tree: Node, kinds: Mapping[str, Callable[[], type[World]]], problems: list[Problem]) -> Scenario:
    """`kinds` loads each kind of world by name. `problems` are those already found in the text."""
    context, names = Context(problems), Names()
    top = Table(tree, "", context)
    title = top.text("title", Path(tree.source.name).stem)
    description = top.text("description", None)

    model_table = top.table("model", "[model]")
    context.states = disease.read_states(model_table, names)
    transition_tables = model_table.tables("transitions", "[model] transition")
    parameter_table = top.table("parameters", "[parameters]")
    written = disease.read_written(parameter_table, names)
    named = disease.transition_names(transition_tables, names)
    intervention_tables = top.tables("interventions", "[[interventions]]")
    changes = policies.read_changes(intervention_tables, written, names)
    output_table = top.table("outputs", "[outputs]")
    columns = [*named, *output_table, *(tagged("cumulative", key) for key in named)]
    context.parameters = disease.define_parameters(parameter_table, written, changes, columns)
    before = len(problems)
    model = disease.read_model(model_table, transition_tables, named)
    model_is_sound = len(problems) == before and not any(table.failed for table in transition_tables)

    before = len(problems)
    world_table = top.table("world", "[world]")
    kind = world_table.choice("kind", list(kinds), "mixed")
    world_type = None if "kind" in world_table.failed else kinds[kind]()
    world = world_type.read(world_table) if world_type else None
    if world:
        world_table.finish()
    sound_world = world if len(problems) == before and not world_table.failed else None
    run = read_settings(top.table("run", "[run]"), world_type, world_table.rank("kind"))
    before = len(problems)
    initial = _read_initial(top.table("initial", "[initial]"), sound_world)
    seeds_are_sound = len(problems) == before
    switches = [key for key, role in names.roles.items() if role == "an intervention"]
    outputs, in_conditions = _read_outputs(output_table, names, model, switches)
    interventions = tuple(
        policies.read_intervention(table, sound_world, run.start, named, in_conditions) for table in intervention_tables
    )
    _keep_fit(top)
    top.finish()

    resolved = freeze({key: top.resolved[key] for key in _ORDER if top.resolved.get(key)})
    structural = frozenset(context.structural)
    if world is not None:
        scenario = Scenario(
            title, description, model, context.parameters, initial, world, interventions, outputs, run, structural,
            tree, resolved,
        )  # fmt: skip
        # Faults of meaning are looked for in every part that could be read, so that they come with the others.
        fits_world = not sound_world or _fits_world(scenario, parameter_table, problems)
        if model_is_sound and fits_world and not parameter_table.failed:
            refuse_invalid(scenario, problems)
        if sound_world and fits_world and context.states and not parameter_table.failed:
            sound_model = model if model_is_sound else replace(model, transitions=())
            world.check(replace(scenario, model=sound_model, initial=initial if seeds_are_sound else ()), problems)
    if problems:
        raise InputError(sorted(problems, key=lambda problem: (problem.origin.file, problem.origin.line or 0)))
    return scenario


def _read_initial(table: Table, world: World | None) -> tuple[Seeding, ...]:
    seedings = []
    for key in table:
        state = table.state(None, key)
        if state is None and table.context.states:  # point at the key's line, not at the table's
            table.context.problems[-1] = replace(table.context.problems[-1], origin=table.origin(key))
        if not isinstance(table.peek(key), dict | list):
            seedings.append(Seeding(state or 0, *_read_amount(table, key), None, table.origin(key)))
            continue
        for inner in table.tables(key):
            if inner.one_of("people", "density") == "density":
                unit, amount = "density", inner.expression("density", names={"x", "y"}, low=0, unchanged=True)
                if world and "x" not in world.coordinates:
                    inner.refuse("density", f'needs a map. In a {world.kind} world, give "people".')
            else:
                unit, amount = _read_amount(inner, "people")
            aim = world.read_aim(inner) if world else [inner.raw(other, None) for other in ("at", "ages")]
            inner.finish()
            seedings.append(Seeding(state or 0, unit, amount, aim, inner.origin()))
    return tuple(seedings)


def _read_amount(table: Table, key: str) -> tuple[str, Expr]:
    written = table.peek(key)
    if isinstance(written, str) and written.rstrip().endswith("%"):
        percent = table.bound(key, table.raw(key).rstrip()[:-1], unchanged=True)
        return "share", call("/", percent, 100)
    return "people", table.expression(key, low=0, unchanged=True)


def _read_outputs(
    table: Table, names: Names, model: Model, switches: Collection[str]
) -> tuple[Mapping[str, Expr], dict[str, Expr]]:
    """Each output in terms of the other kinds of column, and those that a morning's condition can use."""
    morning = {*counts_of(model.states), *model.named, "t"}
    known = {*morning, *switches, *(tagged("cumulative", key) for key in (*model.named, *switches))}
    outputs: dict[str, Expr] = {}
    in_conditions: dict[str, Expr] = {}
    for key in table:
        written = table.raw(key)
        if not names.claim(table, None, key, "an output"):
            continue
        expr = table.bound(key, written, {*known, *outputs})
        outputs[key] = substitute(expr, outputs)
        if key not in table.failed and expr.names.isdisjoint({*known, *outputs} - morning - in_conditions.keys()):
            in_conditions[key] = substitute(
                table.bound(key, written, {*known, *outputs}, unchanged=True), in_conditions
            )
    return Frozen(outputs), in_conditions


def _keep_fit(top: Table) -> None:
    """[fit] is read by the fit. Here it is only carried along, with its file named from anywhere."""
    if "fit" in top:
        fit = top.table("fit", "[fit]")
        for key in fit:
            fit.raw(key)
        data = fit.node.value.get("data") if isinstance(fit.node.value, dict) else None
        if data and isinstance(data.value, str) and data.source.only is None and "\0" not in data.value:
            fit.resolved["data"] = str(data.source.path(data.value).absolute())


def _fits_world(scenario: Scenario, parameter_table: Table, problems: list[Problem]) -> bool:
    """Refuse ages, coordinates and lists by group in a world that has none."""
    world, before = scenario.world, len(problems)
    groups = max(len(world.age_bounds) - 1, 0)
    for key, expr in scenario.parameters.written.items():
        if expr.op == "groups" and len(expr.args) != groups:
            parameter_table.refuse(key, f"has {len(expr.args)} values, but the world has {groups or 'no'} age groups.")
    for transition in scenario.model.transitions:
        law = transition.duration
        parts = [transition.rate, transition.chance, transition.after, *(share for _, share in transition.targets)]
        used = {untagged(key)[1] for part in (*parts, law and law.mean, law and law.sd) if part for key in part.names}
        for key in sorted(used & {"age", "x", "y"} - world.coordinates):
            message = (
                f'[model] transition {transition.label} uses "{key}", which this {world.kind} world does not have.'
            )
            problems.append(Problem(message, transition.origin))
    return len(problems) == before
