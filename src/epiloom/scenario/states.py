"""Reading the states of `[model]`: which are dead, which are of another species, and which strata they carry."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from epiloom.errors import InputError, hint, listed
from epiloom.scenario.names import Names
from epiloom.scenario.parser import is_name
from epiloom.scenario.reading import MAX_NAME, Table
from epiloom.scenario.strata import Stratification, Stratum

MAX_STATES = 200
MAX_STRATA = 10
MAX_COMPARTMENTS = 1000
_LEVEL = re.compile(r"[\w+-]+( [\w+-]+)*")


def read_states(table: Table, names: Names) -> tuple[Stratification, list[Table]]:
    """The states and their strata, with everyone in the first level until `with_shares` has read those tables."""
    states = table.texts("states")
    if not 0 < len(states) <= MAX_STATES:
        if "states" not in table.failed:
            table.refuse("states", f"has {len(states)} names, and must have 1 to {MAX_STATES}.")
        states = ()
    for state in states:
        names.claim(table, "states", state, "a state")
    states = tuple(dict.fromkeys(states))
    species = _read_species(table, states) if "species" in table else {}
    people = tuple(state for state in states if not any(state in some for some in species.values()))
    dead = frozenset(_listed_states(table, "dead", states, []))
    if states and not people:
        table.refuse("species", "holds every state. People need at least one.")
        species, people = {}, states
    if people and people[0] in dead:
        table.refuse("dead", "cannot hold the first state, in which everyone starts.")
        dead -= {people[0]}
    layout = Stratification(states, dead, {}, species)
    return _read_strata(table, layout, people, names) if "strata" in table else (layout, [])


def _listed_states(table: Table, key: str, states: tuple[str, ...], *default: object) -> tuple[str, ...]:
    given = dict.fromkeys(table.texts(key, *default))
    for unknown in (state for state in given if states and state not in states):
        table.refuse(key, f'names "{unknown}", which is not a state.{hint(unknown, states)}')
    return tuple(state for state in given if state in states)


def _read_species(model: Table, states: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    table, species = model.table("species"), dict[str, tuple[str, ...]]()
    for key in table:
        own = _listed_states(table, key, states)
        if not is_name(key):
            table.refuse(None, f'cannot have a species named "{key}": its name is one word, as in N[water].', at=key)
        elif twice := [state for state in own if any(state in some for some in species.values())]:
            table.refuse(key, f'has "{twice[0]}", which is of another species already.')
        elif own:
            species[key] = own
        elif key not in table.failed:
            table.refuse(key, "is an empty list.")
    return species


def _read_strata(
    model: Table, layout: Stratification, people: tuple[str, ...], names: Names
) -> tuple[Stratification, list[Table]]:
    """A fault here ends the reading, since every expression may depend on the levels."""
    table, before = model.table("strata", "[model.strata]"), len(model.context.problems)
    if len(keys := list(table)) > MAX_STRATA:
        raise InputError(f"[model.strata] has {len(keys):,} strata, above the limit of {MAX_STRATA}.", table.origin())
    tables, strata = [table.table(key) for key in keys], dict[str, Stratum]()
    for key, inner in zip(keys, tables, strict=True):
        levels = inner.texts("levels")
        carriers = _listed_states(inner, "states", layout.states) if "states" in inner else people
        strata[key] = Stratum(key, levels, (1.0, *[0.0] * (len(levels) - 1)), carriers)
    count = sum(math.prod(len(s.levels) for s in strata.values() if state in s.states) for state in layout.states)
    if count > MAX_COMPARTMENTS:
        raise InputError(
            f"[model.strata] the states and their levels make {count:,} compartments, above the limit of "
            f"{MAX_COMPARTMENTS:,}. Give a stratum fewer levels or fewer `states`. Ages belong in [world].",
            table.origin(),
        )
    for stratum, inner in zip(strata.values(), tables, strict=True):
        if not is_name(stratum.name) or stratum.name in (*layout.species, "level"):
            table.refuse(None, f'cannot have a stratum named "{stratum.name}". Choose another word.', at=stratum.name)
        names.claim_dimension(table, stratum.name)
        _check_stratum(inner, stratum, [*strata, *layout.species])
        inner.finish("shares")
    if strata and (odd := [state for state in layout.states if "[" in state]):
        model.refuse("states", f'has "{odd[0]}", but with strata, square brackets hold levels. Choose another name.')
    if len(model.context.problems) > before or not layout.states:
        raise InputError(())
    return replace(layout, strata=strata), tables


def _check_stratum(table: Table, stratum: Stratum, taken: list[str]) -> None:
    levels = stratum.levels
    if not levels and not table.failed:
        table.refuse("levels", "is an empty list.")
    elif twice := [level for level in levels if levels.count(level) > 1]:
        table.refuse("levels", f'has "{twice[0]}" twice.')
    elif odd := [level for level in levels if len(level) > MAX_NAME or not _LEVEL.fullmatch(level)]:
        table.refuse("levels", f'has "{odd[0][:80]}". Name a level with letters, digits, spaces, _, + and -.')
    elif same := [level for level in levels if level in taken]:
        table.refuse("levels", f'has "{same[0]}", which is the name of a stratum or a species. Choose another.')
    if not stratum.states and not table.failed and table.peek("states") == []:
        table.refuse("states", "is an empty list. Leave it out for every state to carry the stratum.")


def with_shares(layout: Stratification, tables: list[Table]) -> Stratification:
    """The strata with their `shares`, which may use parameters."""
    strata = dict(layout.strata)
    for stratum, table in zip(layout.strata.values(), tables, strict=True):
        if "shares" not in table:
            continue
        shares = table.numbers("shares", low=0)
        if table.failed:
            continue
        if len(shares) != len(stratum.levels):
            table.refuse("shares", f"has {len(shares)} numbers. Give one for each of {listed(stratum.levels)}.")
        elif abs(sum(shares) - 1) > 1e-6:
            table.refuse("shares", f"add up to {sum(shares):.9g}, not 1. Give each level's share of the people.")
        else:
            strata[stratum.name] = replace(stratum, shares=tuple(share / sum(shares) for share in shares))
    return replace(layout, strata=strata)
