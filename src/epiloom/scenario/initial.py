"""Reading `[initial]`: who does not start in the first state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from epiloom.errors import Origin
from epiloom.scenario.disease import Model
from epiloom.scenario.expressions import Expr, call
from epiloom.scenario.reading import Table
from epiloom.scenario.strata import Levels, Selection
from epiloom.scenario.transfers import SAME_STATE, read_target, transfers_to
from epiloom.scenario.types import Seeding, World


def read_initial(table: Table, model: Model, world: World | None) -> tuple[Seeding, ...]:
    """The seedings that have no fault."""
    seedings: list[Seeding | None] = []
    for key in table:
        target = read_target(table, None, key)
        if target and target.name == SAME_STATE and key not in model.states:
            table.refuse(None, f'names "{key}". Name a state, or give the stratum its `shares`.', at=key)
            target = None
        if isinstance(table.peek(key), dict | list):
            seedings += [_read_seeding(inner, model, target, world) for inner in table.tables(key)]
        else:
            unit, amount = read_amount(table, key, target.levels if target else {}, unchanged=True)
            valid = target and key not in table.failed
            seedings.append(
                _seeding(model, target, unit, amount, None, table.origin(key)) if target and valid else None
            )
    # The first state is checked against all the others, so not if one is missing.
    whole = all(seedings)
    return tuple(seeding for seeding in seedings if seeding and (whole or not seeding.is_rest))


def _read_seeding(table: Table, model: Model, target: Selection | None, world: World | None) -> Seeding | None:
    before = len(table.context.problems)
    if table.one_of("people", "density") == "density":
        unit, amount = "density", table.expression("density", names={"x", "y"}, low=0, unchanged=True)
        if world and "x" not in world.coordinates:
            table.refuse("density", f'needs a map. In this {world.kind} world, give "people".')
    else:
        unit, amount = read_amount(table, "people", target.levels if target else {}, unchanged=True)
    if target and model.stratification.species_of(target.name) and "ages" in table:
        table.refuse("ages", "cannot be honoured: only people have ages.")
    aim = world.read_aim(table) if world else [table.raw(other, None) for other in ("at", "ages")]
    table.finish()
    if target is None or table.failed or len(table.context.problems) > before:
        return None
    return _seeding(model, target, unit, amount, aim, table.origin())


def read_amount(table: Table, key: str, levels: Levels, names: Any = (), **options: bool) -> tuple[str, Expr]:
    """A number of "people", or a "share" written as `"10%"`. `options` are those of `Table.checked`."""
    written = table.raw(key)
    is_share = isinstance(written, str) and written.rstrip().endswith("%")
    parsed = table.parsed(key, written.rstrip()[:-1] if is_share else written)
    expr = table.checked(key, table.expanded(key, parsed, levels), names, **options)
    return ("share", call("/", expr, 100)) if is_share else ("people", table.within(key, expr, 0))


def _seeding(model: Model, target: Selection, unit: str, amount: Expr, aim: Any, origin: Origin) -> Seeding:
    """People come from the matching levels of the first state, or from any if `shares` gives a level nobody."""
    layout = model.stratification
    seeding = Seeding(layout.key(target), tuple(layout.newcomers(target)), (), unit, amount, aim, origin)
    if layout.species_of(target.name):
        return seeding
    first = layout.within(layout.living[0], target.levels)
    strata = [layout.strata[name] for name in first.levels]
    peopled = {s.name: first.levels[s.name] for s in strata if s.shares[s.levels.index(first.levels[s.name])]}
    if target.name == first.name and peopled == first.levels:
        return replace(
            seeding,
            targets=tuple((number, dict(seeding.targets).get(number, 0.0)) for number in layout.members(first)),
            is_rest=True,
        )
    sources = layout.members(Selection(first.name, peopled))
    if peopled != first.levels:
        sources = [source for source in sources if source in dict(model.start)]
    return replace(seeding, transfers=transfers_to(model, sources, target, aim, joined=False))
