"""Levels, species and rationed flows where people are counted, by all three methods, against theory and each other."""

import numpy as np
import pytest
from scenarios import refusal, scenario
from scipy import stats

import epiloom
from epiloom.engines.base import Batch
from epiloom.jit import large_rules
from epiloom.model.equations import Equations
from epiloom.model.step_size import ticks_needed
from epiloom.simulation import load

EACH = pytest.mark.parametrize("method", ["ode", "binomial", "exact"])
DOSE = {"dose": {"levels": ["none", "one"]}}
DOSING = {"from": "I[none]", "to": "I[one]", "rate": "dosing"}
CROWD = {"population": 40000}
TRAVELLING = {"kind": "regions", "population": {"A": 30000, "B": 10000}, "travel": 0.1}


def written(states, transitions, method, days, world=CROWD, model=None, run=None, **more):
    run = {key: value for key, value in (run or {}).items() if (method, key) != ("exact", "step")}
    what = scenario(states, transitions, world, days, run={"method": method, "seed": 1, **run}, **more)
    what["model"] |= model or {}
    return what


def dosed(transitions, method, days=12, **more):
    what = written("IR", transitions, method, days, model={"strata": DOSE}, outputs={"dosed": "R[one]"}, **more)
    return epiloom.run(what).isel(replicate=0)


@EACH
@pytest.mark.parametrize("world", [CROWD, TRAVELLING], ids=["mixed", "regions"])
def test_a_dose_neither_lengthens_nor_shortens_an_illness(method, world):
    campaign = [{"name": "doses", "start": 3, "end": 4, "move": {"from": "I[none]", "to": "I[one]", "people": "25%"}}]
    transitions = [{"from": "I", "to": "R", "after": 7}, DOSING]
    more = {"parameters": {"dosing": 0.1}, "interventions": campaign, "run": {"step": 1}}
    result = dosed(transitions, method, world=world, **more)
    assert result.R.values == pytest.approx([0] * 7 + [40000] * 6, abs=1e-6)
    assert result.dosed[-1] == pytest.approx(40000 * (1 - 0.75 * np.exp(-0.7)), rel=0.02)


@EACH
def test_those_whose_new_stay_is_already_over_leave_at_once(method):
    transitions = [{"from": "I", "to": "R", "after": "stay"}, DOSING]
    result = dosed(transitions, method, parameters={"dosing": 0.1, "stay": {"none": 10, "one": 4}})
    days = np.arange(13)
    expected = np.where(days < 4, 0, np.where(days < 10, 1 - np.exp(-0.1 * days), 1))
    assert result.R.values / 40000 == pytest.approx(expected, abs=0.01)


@EACH
def test_a_random_stay_goes_on_under_the_law_of_the_new_level(method):
    transitions = [{"from": "I", "to": "R", "duration": {"mean": "stay", "sd": 2}}, DOSING]
    result = dosed(transitions, method, parameters={"dosing": 0.2, "stay": {"none": 8, "one": 5}})
    slow, quick = (stats.gamma((mean / 2) ** 2, scale=4 / mean).sf for mean in (8, 5))
    for day in (3, 6, 9):
        when = (np.arange(1000) + 0.5) * day / 1000
        changed = day * np.mean(0.2 * np.exp(-0.2 * when) * slow(when) * quick(day) / quick(when))
        assert result.I[day] / 40000 == pytest.approx(np.exp(-0.2 * day) * slow(day) + changed, abs=0.01)


@EACH
@pytest.mark.parametrize(("stay", "end"), [(9, 9), (3, 5)])
def test_a_timed_exit_to_another_level_keeps_the_stay(method, stay, end):
    transitions = [
        {"from": "I[none]", "to": {"I[one]": 0.3, "R": 0.7}, "after": 5},
        {"from": "I[one]", "to": "R", "after": stay},
    ]
    result, days = dosed(transitions, method), np.arange(13)
    assert result.I.values / 40000 == pytest.approx(np.where(days < 5, 1, 0.3 * (days < end)), abs=0.01)


@EACH
def test_a_gate_opens_by_the_whole_stay(method):
    transitions = [{"from": "I", "to": "R", "after": 4, "rate": 0.3}, DOSING]
    result = dosed(transitions, method, parameters={"dosing": 0.2}, run={"step": 0.02})
    assert result.I.values / 40000 == pytest.approx(np.exp(-0.3 * np.maximum(np.arange(13) - 4, 0)), abs=0.01)


@EACH
def test_with_no_other_clock_after_counts_from_the_last_change_of_level(method):
    transitions = [{"from": "S[a]", "to": "S[b]", "after": 2}, {"from": "S[b]", "to": "S[c]", "after": 3}]
    what = written("S", transitions, method, 6, model={"strata": {"dose": {"levels": list("abc")}}})
    assert epiloom.run(what).S_by_dose.sel(dose="b").values.ravel().tolist() == [0, 0, 40000, 40000, 40000, 0, 0]


def scopes(method, **run):
    """Sums over levels and another species, read in every scope."""
    force = (
        "(0.3 * I + 0.1 * I[one] + 0.1 * here(I) + 0.02 * M) / N + 0.1 * own(I) / own(N) + 0.1 * total(I) / total(N)"
    )
    transitions = [
        {"from": "S", "to": "I", "rate": f"({force}) * 1.5 * N[none] / N"},
        {"from": "I", "to": "R", "rate": 0.2},
        {"from": ["S[none]", "R[none]"], "to": "*[one]", "flow": "doses", "name": "dosed"},
        {"to": "M", "rate": "0.2 * I"},
        {"from": "M", "rate": 0.1},
    ]
    world = {
        "kind": "regions",
        "names": ["A", "B"],
        "ages": [0, 50],
        "population": [[9000, 3000], [2000, 6000]],
        "contacts": [[3, 1], [2, 1]],
        "commuting": [[0, 3000], [500, 0]],
    }
    model = {"strata": {"dose": {"levels": ["none", "one"], "states": list("SIR")}}, "species": {"flies": ["M"]}}
    more = {"parameters": {"doses": [40, 150]}, "initial": {"I": {"people": 400, "at": "A"}, "M": 1000}}
    return written("MSIR", transitions, method, 30, world, model, run, **more)


def test_the_compiled_counts_are_those_of_the_plain_equations():
    loaded = load(scopes("ode"))
    engine = loaded.world.engine(loaded, Batch(np.arange(1), values := loaded.values(), 0))
    counts = np.random.default_rng(1).uniform(100, 2000, engine.counts().shape)
    engine.set_people(counts)
    engine.layout.follow(values, 0.0)
    compiled = engine.slope(0, 0.0, engine.variables(0)).reshape(-1, 2, 2)[: len(counts)].swapaxes(1, 2)
    assert compiled == pytest.approx(Equations(loaded, loaded.world.population, values).change(0.0, counts)[:, 0])


@pytest.mark.parametrize("method", ["binomial", "exact"])
def test_sums_in_every_scope_near_the_equations(method):
    mean, solved = epiloom.run(scopes(method, replicates=24)).mean("replicate"), epiloom.run(scopes("ode"))
    for column in ("I_by_place", "I_by_age", "I_by_dose", "M_by_place"):
        expected = solved[column].isel(replicate=0)
        assert (np.abs(mean[column] - expected).max("day") < 0.04 * expected.max("day")).all(), column
    assert mean.dosed_by_age[1:11].sum("day").values == pytest.approx([400, 1500], rel=0.03)


SHARED = [
    {"from": "S", "to": "V", "flow": "first"},
    {"from": "S", "to": "W", "flow": "second"},
    {"from": "S", "rate": "loss"},
    {"to": "S", "rate": "refill"},
]
SOLVERS = [("ode", {"solver": solver}) for solver in ("auto", "euler", "rk4", "implicit-euler")]
WAYS = pytest.mark.parametrize(("method", "run"), [*SOLVERS, ("binomial", {}), ("exact", {})])


def rationed(method, run, days, people, loss=0, refill=0):
    values = {"first": 15000, "second": 5000, "loss": loss, "refill": refill}
    what = written("SVW", SHARED, method, days, {"population": people}, run=run, parameters=values)
    return epiloom.run(what).isel(replicate=0)


@WAYS
def test_flows_are_met_until_their_source_is_empty(method, run):
    result = rationed(method, run, 20, 200_000)
    assert result.V.values[4:] == pytest.approx(15000 * np.minimum(np.arange(4, 21), 10), rel=0.012)
    assert result.S.min() >= 0 and (result.V + result.W)[-1] == pytest.approx(200_000, abs=1e-3)


@WAYS
def test_flows_share_a_trickle_in_proportion(method, run):
    result = rationed(method, run, 20, 0, refill=10000)
    assert [result.V[-1], result.W[-1]] == pytest.approx([150_000, 50_000], rel=0.015)


def test_a_long_step_meets_a_flow_beside_another_exit_even_when_it_is_cut():
    result = rationed("binomial", {"step": 1, "every": 0.7}, 7, 4e6, loss=0.3)
    assert result.V[-1] == pytest.approx(7 * 15000, rel=0.01)


@EACH
def test_other_species_neither_age_nor_travel_and_a_stay_outlasts_a_birthday(method):
    world = {"kind": "regions", "names": ["A", "B"], "population": [[3000, 1000]] * 2, "travel": 0.1}
    world |= {"ages": [0, 1], "oldest": 2, "ageing": True}
    model = {"species": {"water": ["W"]}, "strata": DOSE}
    more = {"parameters": {"dosing": 0.1}, "initial": {"W": {"people": 1e12, "at": "B"}}}
    what = written("IRW", [{"from": "I", "to": "R", "after": 7}, DOSING], method, 20, world, model, **more)
    result = epiloom.run(what).isel(replicate=0)
    assert result.R[6] == 0 and result.I[7] == 0 and result.R[-1] == pytest.approx(8000 - 2000 * 20 / 365.25, abs=35)
    assert result.W_by_place.values == pytest.approx(np.tile([0, 1e12], (21, 1)), rel=1e-12)


@EACH
def test_arrivals_that_read_their_own_age_group_join_it(method):
    world = {"population": [20000, 40000, 0], "ages": [0, 20, 40]}
    more = {"parameters": {"growth": [0.02, 0.01, 0.5]}, "run": {"step": 0.1}}
    result = epiloom.run(written("S", [{"to": "S", "rate": "growth * own(N)"}], method, 20, world, **more))
    assert result.S_by_age.values[0, -1] == pytest.approx([20000 * np.exp(0.4), 40000 * np.exp(0.2), 0], rel=0.012)


def steps_of(what):
    loaded = load(what)
    return loaded.world.engine(loaded, Batch(np.arange(1), loaded.values(), 0)).schedule.steps.item()


def test_the_default_step_does_not_depend_on_the_unit_of_another_species():
    def cholera(unit):
        transitions = [
            {"from": "S", "to": "I", "rate": f"4e-5 * W / {unit}"},
            {"from": "I", "to": "R", "rate": 0.1},
            {"to": "W", "rate": f"0.2 * {unit} * I"},
            {"from": "W", "rate": 0.1},
        ]
        return written("SIRW", transitions, "binomial", 9, model={"species": {"water": ["W"]}}, initial={"I": 9})

    # With everyone ill there would be 80,000 units of germs, and a force of infection of 3.2 a day.
    assert steps_of(cholera(1)) == steps_of(cholera(1e6)) == 32


def test_ticks_are_set_for_the_fastest_day_of_a_series():
    transitions = [{"from": "S", "to": "I", "rate": "beta * I / N"}, {"from": "I", "to": "R", "after": 5}]
    for between in ("step", "linear"):
        beta = {"days": [0, 20, 30], "values": [0.2, 7, 0.2], "between": between}
        loaded = load(written("SIR", transitions, "ode", 40, parameters={"beta": beta}))
        values = loaded.values()
        assert ticks_needed(loaded, values, loaded.world.population.crowd(values, 1, 0.0)) == 32


@EACH
def test_a_fault_in_a_rate_shows_the_sum_that_it_read(method):
    transitions = [{"from": "I", "to": "R", "rate": "0.2 - R / 20000 * (R > 4000)"}]
    message = refusal(written("IR", transitions, method, 9, model={"strata": DOSE}))
    assert "is negative" in message and "R = 4" in message


@EACH
def test_a_rate_by_place_may_follow_time_in_some_places(method):
    world, rates = TRAVELLING | {"travel": 0}, {"k": {"A": "0.02 * t", "B": 0.05}}
    result = epiloom.run(written("IR", [{"from": "I", "to": "R", "rate": "k"}], method, 10, world, parameters=rates))
    assert result.I_by_place.values[0, -1] == pytest.approx([30000 * np.exp(-1), 10000 * np.exp(-0.5)], rel=0.025)


def test_contacts_weight_a_sum_over_levels_in_the_direct_method():
    transitions = [{"from": "S", "to": "I", "rate": "0.1 * I / N"}]
    world = {"population": [40000], "ages": [0], "contacts": [[2]], "normalise": False}
    model = {"strata": {"strain": {"levels": ["a", "b"], "states": ["I"], "shares": [0.5, 0.5]}}}
    result = epiloom.run(written("SI", transitions, "exact", 10, world, model, initial={"I": 4000}))
    assert result.I[0, -1] == pytest.approx(40000 / (1 + 9 * np.exp(-2)), rel=0.03)


def test_more_of_a_species_than_can_be_counted_is_refused():
    model, decay = {"species": {"water": ["W"]}}, [{"from": "W", "rate": 0.1}]
    assert "too many to count" in refusal(written("SW", decay, "binomial", 2, model=model, initial={"W": 1e20}))


@EACH
def test_interpreted_rates_give_the_bits_of_compiled_ones(method, monkeypatch):
    what = scopes(method)
    compiled = epiloom.run(what, {"run.days": 5})
    monkeypatch.setattr(large_rules, "MOST_COMPILED", 0)
    monkeypatch.setattr(large_rules, "_IN_A_PART", 150)
    monkeypatch.delattr(large_rules, "compile_rules")
    interpreted = epiloom.run(what, {"run.days": 5})
    assert all((interpreted[key] == compiled[key]).all() for key in ("I_by_dose", "M_by_place", "dosed_by_age"))
