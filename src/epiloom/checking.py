"""`epiloom check`: a scenario validated, its warnings, and what theory says of it."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from epiloom.analysis import outcomes, thresholds
from epiloom.analysis.mean_field import MeanFieldModel
from epiloom.analysis.measured_r0 import quickly_measured_r0
from epiloom.analysis.undefined import Undefined
from epiloom.analysis.warnings import warn_of_mistakes
from epiloom.scenario.expressions import NOW
from epiloom.scenario.infection import written_states
from epiloom.scenario.nodes import thaw
from epiloom.simulation import load
from epiloom.views.arrows import as_list
from epiloom.views.checks import note, reason

FIGURES = ("R0", "growth_rate", "herd_immunity", "final_size", "equilibrium")


def check(
    scenario: Any, overrides: Mapping[str, Any] | None = None, *, measure: bool = True, threads: int | None = None
) -> dict[str, Any]:
    """Validate a scenario, and work out its R0, growth rate, herd-immunity threshold, final size and equilibrium.

    The figures hold on day 0, with no intervention. Where people are individuals they are mean-field figures.

    Parameters
    ----------
    scenario : str, path, dict or xarray.Dataset
        A scenario file, the name of an example, the same tables as a dict, or an earlier result.
    overrides : dict, optional
        Values to change, as with `--set`: `{"beta": 0.5, "run.days": 90}`.
    measure : bool
        Where people are individuals, whether to estimate R0 by simulation too.
    threads : int, optional
        The most cores that this simulation may use.

    Returns
    -------
    dict
        `R0`, `growth_rate`, `herd_immunity`, `final_size` and `equilibrium`. One that has no meaning, or that could not
        be found within seconds, is None, and `undefined` gives the reason. `R_under` has R0 under each intervention
        that changes it, `R0_by_level` that of each strain, `notes` the approximations that were made, `warnings` the
        likely mistakes in the scenario, and `scenario` the scenario with every default filled in. For a model written
        as equations or in SBML, `transitions` has those that were found in it.

    Examples
    --------
    >>> import epiloom
    >>> figures = epiloom.check("sir", {"beta": 0.4})
    >>> round(figures["R0"], 2), round(figures["herd_immunity"], 2)
    (4.0, 0.75)
    """
    resolved = load(scenario, overrides)
    if "fit" in resolved.resolved:
        from epiloom.inference import check_fit

        check_fit(resolved)
    if "forecast" in resolved.tree.value:
        from epiloom.forecasting.method.assumptions import check_forecast

        check_forecast(resolved)
    mistakes = warn_of_mistakes(resolved)
    try:
        found = _Figures(_analysed(MeanFieldModel(resolved))).work_out(measure, threads)
    except Undefined as why:
        found = dict.fromkeys(FIGURES) | {"undefined": dict.fromkeys(FIGURES, reason(why.args[0])), "notes": []}
    if resolved.derived_from:
        found["transitions"] = as_list(thaw(resolved.resolved["model"].get("transitions")))
    return found | {"warnings": mistakes, "scenario": thaw(resolved.resolved)}


def _analysed(model: MeanFieldModel) -> MeanFieldModel:
    return model if model.place is None else thresholds.where_r0_is_highest(model)


class _Figures:
    """Gathers the figures of one model. Each has its own time limit, and may be undefined while the others are not."""

    def __init__(self, model: MeanFieldModel) -> None:
        self.model, self.disease = model, model.scenario.model
        self.found: dict[str, Any] = dict.fromkeys(FIGURES)
        self.undefined: dict[str, str] = {}
        self.notes = [note(key) for key in model.approximations]

    def work_out(self, measure: bool, threads: int | None) -> dict[str, Any]:
        model, found = self.model, self.found
        model.start  # noqa: B018  (on a map it takes a while, which is no figure's time)
        model.time_limit.restart()
        healthy, relaxed = outcomes.disease_free(model)
        self._note_assumptions(healthy, relaxed)
        with self._trying("R0"):
            linear = thresholds.Linearisation(model, model.equations)
            found["R0"] = linear.radius(*(matrices := linear.at(healthy)))
            found |= {"R0_by_level": strains} if (strains := thresholds.by_level(model, *matrices)) else {}
            found["R_under"] = self._under_interventions(healthy)
        with self._trying("growth_rate"):
            found["growth_rate"] = thresholds.growth_rate(model, healthy)
        with self._trying("herd_immunity"):
            found["herd_immunity"] = thresholds.herd_immunity(model, healthy)
        if model.place is None:
            self._outcomes()
        else:
            self.undefined |= dict.fromkeys(("final_size", "equilibrium"), reason("by place"))
        self.notes += [note("mean neighbours")] * model.equations.at_mean_neighbours
        found["population"] = float(model.population.people.sum() * model.scale)
        if model.hosts.not_people:
            found["not_people"] = written_states(self.disease, model.hosts.not_people)
        if model.equations.rings and found["R0"] is not None:
            if found["equilibrium"] and found["R0"] > 1:
                found["linear_estimate"] = 1 - 1 / found["R0"]
            if measure:
                self._simulate_r0(threads)
        return found | {"undefined": self.undefined, "notes": self.notes}

    @contextlib.contextmanager
    def _trying(self, key: str) -> Iterator[None]:
        self.model.time_limit.restart()
        try:
            yield
        except Undefined as why:
            self.undefined[key] = reason(why.args[0])

    def _outcomes(self) -> None:
        model, lingers = self.model, True
        with self._trying("final_size"):
            self.found["final_size"], counts = outcomes.final_size(model)
            self._keep_counts("final", counts)
            self.notes += [note("dwell times")] * self._timing_matters()
            lingers = counts[list(model.infection.infected)].sum() > 1e-6 * counts.sum()
        with self._trying("equilibrium"):
            if not lingers:
                raise Undefined("burns out")
            self._keep_counts("equilibrium", outcomes.equilibrium(model))

    def _note_assumptions(self, healthy: np.ndarray, relaxed: bool) -> None:
        model, disease, behind = self.model, self.disease, self.model.names_behind()
        parameters, homes = model.scenario.parameters, model.classes.states
        if model.place is not None:
            self.notes.append(note("one place", [model.scenario.world.places[model.place]]))
        self.notes += [note("relaxed")] * relaxed
        self.notes += [note("day 0")] * (not behind.isdisjoint(("t", NOW, *parameters.walks)))
        if drawn := [key for key in parameters.draws if key in behind]:
            self.notes.append(note("drawn", drawn))
        if len(model.hosts.populations) > 1 or model.hosts.not_people:
            self.notes.append(note("people", written_states(disease, model.people)))
        self.notes += [note("species")] * outcomes.species_drift(model, healthy)
        started_in = written_states(disease, (state for state in model.hosts.susceptible if model.start[state].any()))
        if not relaxed and len(started_in) > len(model.hosts.populations):
            self.notes.append(note("susceptible", written_states(disease, homes)))
        self.notes += [note("levels")] * (not relaxed and len(homes) > len(written_states(disease, homes)))

    def _keep_counts(self, key: str, counts: np.ndarray) -> None:
        """The count of each state, and with strata that of each compartment."""
        disease, totals = self.disease, counts.sum(axis=(1, 2)) * self.model.scale

        def by_name(names: Collection[str]) -> dict[str, float | None]:
            sums = {name: float(totals[disease.members(name)].sum()) for name in names}
            return {name: None if np.isnan(number) else number for name, number in sums.items()}

        self.found[key] = by_name(disease.stratification.states)
        if disease.stratification.strata:
            self.found[f"{key}_by_level"] = by_name(disease.states)

    def _timing_matters(self) -> bool:
        """Whether the final size depends on more than mean dwell times, as when it races with vaccination."""
        model = self.model
        others = [
            transition for transition in model.equations.transitions if transition[3] not in model.infection.transitions
        ]
        return bool(model.equations.timed) and any(transition[0] in model.hosts.susceptible for transition in others)

    def _under_interventions(self, healthy: np.ndarray) -> dict[str, float]:
        """R0 with each intervention that changes it in force, alone and wherever it may be, from its start.

        Where several of one name give different figures, the later ones are "name (2)", "name (3)" and so on.
        """
        model, rules, values = self.model, self.model.scenario.interventions, self.model.scenario.values()
        tables = as_list(model.scenario.resolved.get("interventions"))
        by_name: dict[str, list[float]] = {}
        model.time_limit.restart()
        for index, (rule, written) in enumerate(zip(rules, tables, strict=True)):
            if not (written.get("set") or written.get("scale")):
                continue
            if model.place is not None and model.place not in (rule.places or [model.place]):
                continue
            day = max(float(values(rule.start)), 0.0) if rule.start else 0.0
            equations = model.under([float(other == index) for other in range(len(rules))], {NOW: day})
            try:
                number = thresholds.Linearisation(model, equations, day).reproduction_number(healthy)
            except Undefined as why:
                if why.args[0] == "too long":
                    self.notes.append(note("no more R under", [rule.name]))
                    break
                self.notes.append(note("no R under", [rule.name]))
                continue
            known = by_name.setdefault(rule.name, [])
            if not np.isclose(number, [self.found["R0"], *known], rtol=1e-9).any():
                known.append(number)
                self.notes += [note("R under, there", [rule.name])] * (model.pooled and rule.places is not None)
        return {f"{name} ({k})" if k > 1 else name: n for name, ns in by_name.items() for k, n in enumerate(ns, 1)}

    def _simulate_r0(self, threads: int | None) -> None:
        try:
            measured = quickly_measured_r0(self.model, threads)
        except Undefined as why:
            self.notes.append(note(why.args[0]))
        else:
            self.found["R0_measured"], self.found["R0_measured_error"] = measured.value, measured.error
