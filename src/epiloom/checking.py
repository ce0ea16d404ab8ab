"""`epiloom check`: a scenario validated, and what theory says of it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epiloom.analysis import outcomes, thresholds
from epiloom.analysis.standin import StandIn, Undefined
from epiloom.errors import InputError
from epiloom.scenario.nodes import thaw
from epiloom.scenario.types import Scenario
from epiloom.simulation import load

FIGURES = ("R0", "growth_rate", "herd_immunity", "final_size", "equilibrium")


def check(
    scenario: Any, overrides: Mapping[str, Any] | None = None, *, measure: bool = True, threads: int | None = None
) -> dict[str, Any]:
    """Validate a scenario, and work out its R0, growth rate, herd-immunity threshold, final size and equilibrium.

    They hold on day 0, with no intervention. One that has no meaning is None, and `undefined` has the reason.
    Where people are individuals these are mean-field figures, and R0 is also simulated, unless `measure` is false.
    """
    from epiloom.views.checks import reason

    resolved = load(scenario, overrides)
    if "fit" in resolved.resolved:
        from epiloom.inference import check_fit

        check_fit(resolved)
    figures = _Figures(resolved)
    try:
        figures.work_out(StandIn(resolved), measure, threads)
    except Undefined as why:
        figures.undefined = dict.fromkeys(FIGURES, why.args[0])
    return figures.found | {
        "undefined": {key: reason(why) for key, why in figures.undefined.items()},
        "notes": [reason(note) for note in figures.notes],
        "scenario": thaw(resolved.resolved),
    }


class _Figures:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.found: dict[str, Any] = dict.fromkeys(FIGURES)
        self.undefined: dict[str, str] = {}
        self.notes: list[str] = []

    @contextlib.contextmanager
    def trying(self, key: str) -> Iterator[None]:
        try:
            yield
        except Undefined as why:
            self.undefined[key] = why.args[0]

    def by_state(self, stand_in: StandIn, counts: np.ndarray) -> dict[str, float | None]:
        totals = (counts.sum(axis=(1, 2)) * stand_in.scale).tolist()
        return {state: None if np.isnan(n) else n for state, n in zip(self.scenario.model.states, totals, strict=False)}

    def work_out(self, stand_in: StandIn, measure: bool, threads: int | None) -> None:
        scenario, found = self.scenario, self.found
        if not stand_in.infection.transitions:
            raise Undefined("no infection")
        healthy, relaxed = outcomes.disease_free(stand_in)
        clocked = any("t" in flow.hazard.names for flow in stand_in.equations.flows)
        self.notes = stand_in.approximations + ["relaxed"] * relaxed + ["day 0"] * clocked
        with self.trying("R0"):
            found["R0"] = thresholds.reproduction_number(stand_in, healthy)
            found["R_under"] = self.under_interventions(stand_in, healthy)
        with self.trying("growth_rate"):
            found["growth_rate"] = thresholds.growth_rate(stand_in, healthy)
        with self.trying("herd_immunity"):
            found["herd_immunity"] = thresholds.herd_immunity(stand_in, healthy)
        with self.trying("final_size"):
            found["final_size"], counts = outcomes.final_size(stand_in)
            found["final"] = self.by_state(stand_in, counts)
        with self.trying("equilibrium"):
            if (
                found["final_size"] is not None
                and found["R0"] is not None
                and not self.lingers(stand_in, found["final"])
            ):
                raise Undefined("burns out")
            found["equilibrium"] = self.by_state(stand_in, outcomes.equilibrium(stand_in))
        found["population"] = float(stand_in.population.people.sum() * stand_in.scale)
        if stand_in.equations.rings and found["R0"] is not None:
            if found["equilibrium"] and found["R0"] > 1:
                found["linear_estimate"] = 1 - 1 / found["R0"]
            if measure:
                from epiloom.analysis.measured_r0 import measured_r0

                with contextlib.suppress(InputError):  # the stay is too long to follow, and the mean field has to do
                    measured = measured_r0(scenario, seed=scenario.run.seed or 0, threads=threads)
                    found["R0_measured"], found["R0_measured_error"] = measured.value, measured.error

    def lingers(self, stand_in: StandIn, final: dict[str, float]) -> bool:
        infected = sum(final[self.scenario.model.states[state]] for state in stand_in.infection.infected)
        return infected > 1e-6 * sum(final.values())

    def under_interventions(self, stand_in: StandIn, healthy: np.ndarray) -> dict[str, float]:
        """R0 with each intervention that changes it in force, alone and everywhere."""
        rules, found = self.scenario.interventions, {}
        for index, rule in enumerate(rules):
            values = self.scenario.values().under(np.eye(len(rules))[index].tolist())
            with contextlib.suppress(Undefined):
                number = thresholds.reproduction_number(stand_in, healthy, stand_in.under(values))
                if not np.isclose(number, self.found["R0"], rtol=1e-9):
                    found[rule.name] = number
        return found
