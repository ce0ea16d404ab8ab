"""What the default steps promise, and the warnings that come when they cannot keep it. References are SciPy's."""

import numpy as np
import pytest
from conformance.pairs import PAIRS, PEOPLE, placed
from scenarios import scenario, sir
from scipy.integrate import solve_ivp

import epiloom
from epiloom.engines.base import Batch
from epiloom.engines.ode import cohorts
from epiloom.engines.spatial import cohorts as map_cohorts
from epiloom.simulation import load, simulate

GAMMA = {"dist": "gamma", "mean": "stay", "sd": "stay / 2"}
ERLANG = [{"from": "S", "to": "I", "rate": "I / N"}, {"from": "I", "to": "R", "duration": GAMMA}]
BOX = {"kind": "map", "size": [4, 4], "population": 1e6}


def erlang(world, days, **tables):
    return scenario("SIR", ERLANG, world, days, {"I": 10}, {"stay": 2}, **tables)


def recovered_by_day_15(stay=2):
    """A gamma stay whose sd is half its mean is four exponential stages in a row."""

    def slope(t, y):
        flows = [y[0] * y[1:5].sum() / 1e6, *(4 / stay * y[1:5])]
        return np.append(0, flows) - np.append(flows, 0)

    return solve_ivp(slope, (0, 15), [1e6 - 10, 10, 0, 0, 0, 0], rtol=1e-10).y[-1, -1]


@pytest.mark.filterwarnings("error::epiloom.InputWarning")
@pytest.mark.parametrize("world", [{"population": 1e6, "ages": list(range(0, 80, 5))}, BOX], ids=["ages", "map"])
def test_the_first_days_do_not_depend_on_the_length_of_the_run_or_on_later_measures(world):
    later = [{"start": 25, "scale": {"stay": 0.8}}]
    early = epiloom.start(erlang(world, 900, interventions=later)).advance(15).counts["R"].item()
    assert early == pytest.approx(recovered_by_day_15(), rel=0.005)


@pytest.mark.parametrize(
    ("world", "module", "budget"), [({"population": 1e6}, cohorts, "_WORK_ON_STAYS"), (BOX, map_cohorts, "_BUDGET")]
)
def test_coarser_cohorts_come_with_a_warning_whose_cure_works(world, module, budget, monkeypatch):
    monkeypatch.setattr(module, budget, 1000)
    with pytest.warns(epiloom.InputWarning, match="Set `step = 0.0625`"):
        simulate(load(erlang(world, 15)))
    cured = simulate(load(erlang(world, 15, run={"step": 0.0625})))
    assert cured.columns["R"][0, -1] == pytest.approx(recovered_by_day_15(), rel=0.005)


def test_each_point_of_a_sweep_has_the_cohorts_that_it_would_have_alone():
    resolved = load(erlang({"population": 1e6}, 15))
    swept = simulate(resolved, {"stay": [1.5, 2, 9]}).columns["R"]
    for row, stay in zip(swept, (1.5, 2, 9), strict=True):
        np.testing.assert_array_equal(row, simulate(load(resolved, {"stay": stay})).columns["R"][0])


@pytest.mark.parametrize(("kind", "method"), [pair for pair in PAIRS if pair[1] in ("binomial", "individual")])
def test_a_random_stay_keeps_its_mean_with_no_step_and_its_survival_with_one(kind, method):
    stays = [{"from": "A", "to": "B", "duration": GAMMA}, {"from": "B", "to": "C", "after": 1}]
    written = placed(scenario("ABC", stays, None, 20, parameters={"stay": 3}), kind, method)
    resolved = load(written)
    steps = resolved.world.engine(resolved, batch_of(resolved)).schedule.steps.item()
    fine = simulate(load(written, {"run.every": 1 / steps})).columns["A"][0]
    assert fine.sum() / steps / PEOPLE == pytest.approx(3, rel=0.01 + 4 * 0.5 / PEOPLE**0.5)
    daily = simulate(load(written, {"run.step": 1})).columns["A"][0]
    assert daily.sum() / PEOPLE == pytest.approx(3.5, rel=0.01)


def batch_of(resolved):
    return Batch(np.arange(1), resolved.values(), 1)


@pytest.mark.parametrize(
    "world",
    [
        {"population": 1000},
        {"kind": "regions", "population": {"a": 1000, "b": 1000}},
        {"kind": "map", "size": [3, 2], "extent": [1, 1], "population": 1000, "diffusion": 0.01},
    ],
    ids=["mixed", "regions", "map"],
)
@pytest.mark.parametrize("exit_", [{"rate": 0.1}, {"after": 10}], ids=["rate", "stay"])
def test_a_full_ward_takes_in_as_many_as_it_lets_out(world, exit_):
    ward = [
        {"to": "Ward", "rate": "where(Ward < 500, 100, 0)"},
        {"to": "Away", "rate": "where(Ward < 500, 0, 100)"},
        {"from": "Ward", "to": "Home", **exit_},
    ]
    columns = simulate(load(scenario(["Home", "Ward", "Away"], ward, world, 9 if "after" in exit_ else 20))).columns
    places, away = 1 + (world.get("kind") == "regions"), 400 if "after" in exit_ else 50 * (20 - 10 * np.log(2))
    assert columns["Ward"].max() / places == pytest.approx(500, rel=0.004)
    assert columns["Away"][0, -1] / places == pytest.approx(away, rel=0.004)


def test_a_population_that_grows_under_mass_action_gets_shorter_steps():
    growing = [{"to": "S", "rate": 1000}, {"from": "S", "to": "I", "rate": "1e-4 * I"}]
    resolved = load(scenario("SI", growing, {"population": 100}, 20, run={"method": "binomial"}))
    engine = resolved.world.engine(resolved, batch_of(resolved))
    first = engine.schedule.steps.item()
    engine.advance(np.array([20.0]), resolved.values(), np.zeros((2, 1, 1, 1, 1), np.int64))
    assert (first, engine.schedule.steps.item()) == (1, 20)


def test_contagion_that_outruns_the_shortest_default_step_is_told():
    with pytest.warns(epiloom.InputWarning, match="too fast for the default step"):
        simulate(load(sir(beta=500, days=1, run={"method": "binomial"})))


def test_measures_and_outputs_count_days_in_force_between_rows():
    rules = [{"name": "lockdown", "start": 2, "lasts": 27, "scale": {"beta": "cut"}}]
    written = sir(days=90, parameters={"cut": 0.5}, run={"every": 30}, interventions=rules)
    swept = epiloom.sweep(written, {"cut": [0.2, 0.5]}, measures=["days_with(lockdown)"])
    assert swept["days_with_lockdown"].values.ravel().tolist() == [27, 27]
    assert epiloom.run(written, {"outputs.shut": "cumulative(lockdown)"})["shut"].values[0].tolist() == [0, 27, 27, 27]
