"""People counted in the cells of a map: by equations, or as whole people in random steps."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from epiloom.engines.base import Batch, Engine
from epiloom.engines.map.seeding import first_people
from epiloom.engines.map.terrain import Terrain, regimes
from epiloom.engines.memory import require_memory
from epiloom.errors import InputError, Problem
from epiloom.scenario.parameters import Values
from epiloom.scenario.types import Scenario


def make_engine(scenario: Scenario, terrain: Terrain, batch: Batch) -> Engine:
    if scenario.run.method == "binomial":
        from epiloom.engines.map.binomial import Binomial

        return Binomial(scenario, terrain, batch)
    from epiloom.engines.map.equations import Equations

    return Equations(scenario, terrain, batch)


def require_room(scenario: Scenario, terrain: Terrain, cohorts: int = 0) -> None:
    run, grid, states = scenario.run, terrain.grid, len(scenario.model.states)
    fields = (states + cohorts) * (2 if run.method == "binomial" else 4) + states + 16
    if run.solver == "implicit-euler":  # the Jacobians, and the sparse factors of movement
        fields += 4 * (states + cohorts) + 3 * states**2 + (200 if grid.rows > 1 else 20)
    what = f"[world] a grid of {len(grid.x):,} × {grid.rows:,} cells" + f" with {cohorts:,} cohorts" * (cohorts > 0)
    remedy = "Use fewer, larger cells" + (", or a longer [run] step." if cohorts else ".")
    require_memory(8.0 * fields * grid.size, what, remedy, terrain.origins[""])


def check(scenario: Scenario, terrain: Terrain, problems: list[Problem]) -> None:
    @contextlib.contextmanager
    def noting() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problems.extend(error.problems)

    run, values, people = scenario.run, scenario.values(), None
    if run.linear != "direct":
        message = f'[run] linear = "{run.linear}" cannot be honoured on a map, whose systems are solved "direct".'
        problems.append(Problem(message, run.origins["linear"]))
    with noting():
        require_room(scenario, terrain)
        # Where [initial] could not be read, a box has nobody yet, and that is no second fault.
        if scenario.initial or terrain.people is not None or not scenario.resolved.get("initial"):
            rng = np.random.default_rng(0) if run.method == "binomial" else None
            people = first_people(scenario, terrain, values, rng)
    if people is not None:
        with noting():
            _check_options(scenario, terrain, values, people)


def _check_options(scenario: Scenario, terrain: Terrain, values: Values, people: np.ndarray) -> None:
    run, grid = scenario.run, terrain.grid
    crowd = {"N": grid.inside(people[scenario.model.living].sum(axis=0)) / grid.area}
    terrain.option("diffusion", terrain.diffusion, values, 0.0, crowd)
    if run.solver in ("euler", "rk4") and run.step:
        from epiloom.engines.map.fixed import require_stable
        from epiloom.engines.map.movement import Movement

        movement = Movement(terrain, scenario.model, terrain.moving(scenario.model), 1)
        # An option that follows time or people is only known as the run goes, and is checked then.
        tried = regimes(values, len(scenario.interventions)) if movement.crossings.steady else [values]
        labels = ["", *(f' under "{rule.name}"' for rule in scenario.interventions)]
        for regime, label in zip(tried, labels, strict=False):
            movement.follow(regime, 0.0, people)
            require_stable(scenario, movement, min(run.step, run.every, 1.0), label)
