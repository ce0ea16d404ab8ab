"""Strata, species and ages on a map: against a mixed world, against SciPy, and against the theory of stays."""

import numpy as np
import pytest
from map.maps import CROWD, SPARK, Twin, box, fields
from scenarios import refusal, scenario
from scipy import stats

import epiloom
from epiloom.engines.memory import memory_limit
from epiloom.engines.spatial import reaction

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")

HOME = [[8.0, 5.5, 0.4], [2.5, 7.0, 1.0], [0.5, 2.75, 2.0]]
SCHOOL = [[6.0, 1.1, 0], [0.5, 0, 0], [0, 0, 0]]
PYRAMID = np.array([0.25, 0.55, 0.2])
AGES = {"ages": [0, 20, 65], "contacts": {"home": HOME, "school": SCHOOL}}
EVEN = {"kind": "map", "size": [3, 2], "population": 6e6, "diffusion": 0.01}
STRATA = {
    "dose": {"levels": ["none", "one"], "shares": [0.8, 0.2]},
    "strain": {"levels": ["wild", "alpha"], "states": ["I", "R"]},
}


def variants(world, days=12, recovery=(0.3, 0.2, 0.1), **run):
    """Doses, strains and ages, with every way to count, a series, a closure of schools and a campaign."""
    transitions = [
        {"from": "S", "to": "I", "rate": "beta * (1 - protection) * I[strain] / N", "name": "infection"},
        {"from": "I", "to": "R", "rate": "gamma * (1 + here(I) / here(N)) + age / 1000"},
        {"from": "R", "to": "S", "rate": "waning * own(R) / own(N)"},
        {"from": "S[none]", "to": "S[one]", "flow": "doses"},
        {"to": "S", "rate": "0.002 * own(N)", "name": "birth"},
        {"to": "S", "rate": "0.001 * N"},
    ]
    parameters = {
        "beta": {"wild": 0.5, "alpha": 0.9},
        "protection": {"none": 0, "one": 0.6},
        "gamma": list(recovery),
        "waning": {"days": [0, 5], "values": [0.1, 2]},
        "doses": [0, 2000, 5000],
        "school": 1,
    }
    initial = {"I[wild]": "2%", "I[alpha, none]": {"people": 30000, "ages": "20+"}}
    campaign = {"from": "S[none]", "to": "S[one]", "people": 40000, "ages": [65]}
    rules = [{"name": "closure", "start": 3, "set": {"school": 0}, "move": campaign}]
    written = scenario("SIR", transitions, world, days, initial, parameters, run=run, interventions=rules)
    written["model"]["strata"] = STRATA
    return written


ON_A_MAP = EVEN | AGES | {"pyramid": PYRAMID.tolist()}
MIXED = {"kind": "mixed", "population": (6e6 * PYRAMID).tolist()} | AGES
DETAIL = ["S_by_age", "I_by_age", "R_by_age", "infection_by_age", "birth_by_age", "I_by_level", "S_by_dose"]


def assert_alike(found, expected, error, names=DETAIL):
    for name in names:
        ours, theirs = found[name].values[0, 1:], expected[name].values[0, 1:]
        assert (np.abs(ours - theirs).max(axis=0) <= error * theirs.max(axis=0)).all(), name


@pytest.mark.parametrize(
    ("run", "error"),
    [
        ({"tolerance": 1e-6}, 3e-5),
        ({"solver": "rk4", "step": 0.1}, 1e-5),
        ({"solver": "implicit-euler", "step": 0.05}, 0.05),
        ({"method": "binomial", "seed": 1}, 0.06),
    ],
)
def test_an_even_map_is_a_mixed_world(run, error):
    assert_alike(epiloom.run(variants(ON_A_MAP, **run)), epiloom.run(variants(MIXED)), error)


def test_implicit_steps_need_only_a_jacobian_for_each_age(monkeypatch):
    written = variants(ON_A_MAP, 3, solver="implicit-euler", step=0.2)
    whole = epiloom.run(written)
    monkeypatch.setattr("epiloom.engines.spatial.implicit.is_whole_jacobian", lambda *sizes: False)
    assert_alike(epiloom.run(written), whole, 1e-8)


def test_stiff_rates_by_age(monkeypatch):
    calls, allow = [], reaction.Reaction.allow_stiff_steps
    monkeypatch.setattr(reaction.Reaction, "allow_stiff_steps", lambda self: calls.append(allow(self)))
    found, expected = (epiloom.run(variants(world, 8, (0.3, 0.2, 1e7))) for world in (ON_A_MAP, MIXED))
    assert calls
    assert_alike(found, expected, 3e-3)


def test_a_run_with_ages_goes_on_from_a_copy():
    for method in ("ode", "binomial"):
        written = variants(ON_A_MAP, 6, method=method, seed=1)
        pieces = epiloom.start(written).advance(4).copy().advance().result()
        assert_alike(pieces, epiloom.run(written), 0.0)


def test_frames_add_up_levels_and_show_each_strain():
    result = epiloom.run(variants(ON_A_MAP, 4))
    assert result.world_state.values.tolist() == ["S", "I", "R"]
    assert "world_infected_by_dose" not in result
    assert result.world_infected_by_strain.dims == ("frame", "strain", "y", "x")
    area = 6e6 / result.world_density.values.sum()
    assert result.world_infected_by_strain.sum(["x", "y"]).values * area == pytest.approx(
        result.I_by_strain.values[0], rel=1e-5
    )
    assert fields(result).sum(axis=(1, 2)) * area == pytest.approx([result[s].values[0, -1] for s in "SIR"], rel=1e-5)


def test_contacts_act_within_each_cell_after_spill():
    infection = {"from": "S", "to": "I", "rate": "beta * (1 + x * old) * I / N"}
    initial = {"S": {"density": CROWD}, "I": {"density": SPARK, "ages": [20]}}
    world = {"ages": [0, 20, 65], "pyramid": PYRAMID.tolist(), "contacts": HOME, "normalise": 10, "spill": 0.4}
    written = box([infection], "SI", 4, initial, {"old": [0, 0, 0.2]}, {"tolerance": 1e-6}, **world)

    def react(t, y, met):
        alive = met[:3] + met[3:]
        infected = y[:3] * 0.9 * (1 + np.outer([0, 0, 0.2], twin.x)) * (np.array(HOME) / 10 @ (met[3:] / alive))
        return np.concatenate([-infected, infected])

    twin = Twin(react, moving=range(6), spill=0.4)
    healthy, ill = twin.start(2)
    twin.start = lambda states: np.concatenate([np.outer(PYRAMID, healthy), np.outer([0, 1, 0], ill)])
    expected, result = twin.solve(4, 6).reshape(2, 3, 5, 11), epiloom.run(written)
    assert fields(result) == pytest.approx(expected.sum(axis=1), rel=1e-3)
    assert result.I_by_age.values[0, -1] == pytest.approx(1.2 * expected[1].sum(axis=(1, 2)), rel=1e-4)
    many = {"initial.S.density": f"1e5 * ({CROWD})", "initial.I.density": f"1e5 * {SPARK}"}
    whole = epiloom.run(written, many | {"run.method": "binomial", "run.seed": 1, "run.step": 0.02})
    assert whole.I_by_age.values[0, -1] == pytest.approx(1e5 * result.I_by_age.values[0, -1], rel=0.04)


def illness(doses=0.0, **more):
    """Everyone is ill from day 0, for a stay by dose and age. Doses come at a rate, or in moves."""
    transitions = [{"from": "I", "to": "R", "after": "stay"}, {"from": "I[none]", "to": "I[one]", "rate": doses}]
    parameters = {"stay": {"none": [6, 4], "one": [3, 4]}}
    world = EVEN | {"ages": [0, 50], "pyramid": [1, 1]}
    written = scenario("SIR", transitions, world, 7, {"I": "100%"}, parameters, **more)
    written["model"]["strata"] = {"dose": {"levels": ["none", "one"]}}
    return written


RUNS = [{}, {"solver": "rk4"}, {"solver": "implicit-euler", "step": 0.125}, {"method": "binomial", "seed": 1}]


@pytest.mark.parametrize("run", RUNS)
def test_a_dose_does_not_restart_the_stay(run):
    ill, days = epiloom.run(illness(0.3, run=run)).I_by_age.values[0] / 3e6, np.arange(8)
    error = 1e-2 if "step" in run or "seed" in run else 1e-4
    assert ill[:, 0] == pytest.approx(np.where(days < 3, 1, np.exp(-0.3 * days)) * (days < 6), abs=error)
    assert ill[:, 1] == pytest.approx(1.0 * (days < 4), abs=1e-9)


@pytest.mark.parametrize("run", RUNS[::3])
def test_a_campaign_does_not_restart_the_stay(run):
    rule = {"name": "doses", "start": 2, "end": 3, "move": {"from": "I[none]", "to": "I[one]", "people": "40%"}}
    ill = epiloom.run(illness(run=run, interventions=[rule])).I_by_age.values[0] / 3e6
    assert pytest.approx(np.array([[1, 1, 1, 0.6, 0.6, 0.6, 0, 0], [1, 1, 1, 1, 0, 0, 0, 0]]), abs=2e-3) == ill.T


def test_a_stiff_change_of_level_keeps_the_stay():
    ill = epiloom.run(illness(1e6)).I_by_age.values[0].T / 3e6
    assert ill == pytest.approx(1.0 * (np.arange(8) < [[3], [4]]), abs=1e-6)


def test_a_map_with_ages_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(reaction, "_CHUNKS_FOR_A_THREAD", 1)
    written = variants(ON_A_MAP | {"size": [20, 12]}, 2)
    written["initial"]["I[wild]"] = {"people": 1000, "at": {"x": 0.2, "y": 0.2}}
    assert_alike(epiloom.run(written, threads=1), epiloom.run(written, threads=2), 0.0)


def test_a_change_of_level_may_read_the_stay():
    """With the same recovery in both levels, doses change nothing of the illness."""
    written = illness("0.8 * (days > 1)")
    written["model"]["transitions"][0] = {"from": "I", "to": "R", "rate": "0.2 * min(days, 3)"}
    result, days = epiloom.run(written, {"run.days": 3}), np.arange(4)
    ill = 6e6 * np.exp(-0.1 * days**2)
    assert result.I.values[0] == pytest.approx(ill, rel=1e-3)
    assert result.I_by_dose.values[0, :, 0] == pytest.approx(ill * np.exp(-0.8 * np.maximum(days - 1, 0)), rel=1e-3)


def test_a_flow_is_met_until_nobody_is_left():
    written = scenario("SV", [{"from": "S", "to": "V", "flow": 0.9e6}], EVEN, 8)
    assert epiloom.run(written).V.values[0] == pytest.approx(np.minimum(0.9e6 * np.arange(9), 6e6), abs=6000)


@pytest.mark.parametrize("ages", [{}, {"ages": [0, 50], "pyramid": [1, 1]}])
def test_a_state_may_be_further_from_anybody_than_one_step_reaches(ages):
    chain = [{"from": one, "to": other, "rate": 1} for one, other in zip("ABCDE", "BCDEF", strict=True)]
    result = epiloom.run(scenario("ABCDEF", chain, EVEN | ages, 3))
    assert result.F.values[0, -1] == pytest.approx(6e6 * stats.gamma(5).cdf(3), rel=1e-3)


def test_a_stay_is_followed_through_so_many_levels():
    written = illness(0.1)
    written["model"]["strata"]["other"] = {"levels": [f"k{k}" for k in range(51)]}
    assert "among 102 levels, above the limit of 100" in refusal(written)


def cholera(world, **run):
    """The bacteria come first, and outnumber people by far."""
    transitions = [
        {"from": "S", "to": "I", "rate": "0.5 * W / (W + 1e9 * N)"},
        {"to": "W", "rate": "3e9 * I"},
        {"from": "W", "rate": 0.4},
        {"from": "I", "to": "R", "rate": 0.3},
    ]
    written = scenario("WSIR", transitions, world, 10, {"W": 1e13}, run=run)
    written["model"]["species"] = {"water": ["W"]}
    return written


def test_a_species_is_no_part_of_the_people():
    found, expected = epiloom.run(cholera(EVEN)), epiloom.run(cholera({"kind": "mixed", "population": 6e6}))
    assert_alike(found, expected, 1e-3, "WSIR")
    assert (found.world_arrival.values > 0.5).all()


@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_a_species_starts_where_it_is_put_and_stays_there(method):
    written = cholera(EVEN | {"extent": [3, 2], "diffusion": 1}, method=method, seed=1)
    written["model"]["transitions"][1]["rate"] = "0 * I"
    result = epiloom.run(written, {"initial.W": {"people": 1e6, "at": {"x": 2.5, "y": 0.5}}, "run.days": 2})
    assert fields(result, 0)[0].tolist() == [[0, 0, 1e6], [0, 0, 0]]
    assert np.count_nonzero(fields(result)[0]) == 1
    assert result.S.values[0, 0] == 6e6


def test_a_huge_species_hides_no_negative_people():
    written = cholera(EVEN, solver="euler", step=1)
    written["model"]["transitions"][3]["rate"] = 3
    assert "make I negative" in refusal(written, {"initial.W": 1e25})


def test_thin_land_is_dealt_evenly_among_ages_and_levels():
    written = illness(run={"method": "binomial", "seed": 1, "days": 1})
    written["model"]["strata"]["dose"]["shares"] = [0.7, 0.3]
    result = epiloom.run(
        written | {"initial": {}}, {"world.size": [20, 10], "world.extent": [20, 10], "world.population": 200}
    )
    assert (fields(result, 0)[0] == 1).all()
    assert result.S_by_age.values[0, 0].tolist() == [100, 100]
    assert result.S_by_dose.values[0, 0].tolist() == [140, 60]


def test_a_seed_takes_the_matching_levels_and_ages_of_its_place():
    written = illness(run={"days": 1})
    written["model"]["strata"]["dose"]["shares"] = [0.7, 0.3]
    written["initial"] = {"I[one]": {"people": "10%", "at": {"x": 0.5, "y": 0.5}, "ages": [50]}, "R": {"density": 10}}
    result = epiloom.run(written, {"world.extent": [3, 2]})
    assert fields(result, 0)[1].ravel() == pytest.approx([15000, 0, 0, 0, 0, 0])
    assert result.I_by_age.values[0, 0] == pytest.approx([0, 15000])
    assert result.R_by_dose.values[0, 0] == pytest.approx([42, 18])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"world.ageing": True}, "ageing cannot be honoured on a map"),
        ({"world.diffusion": "gamma"}, "cannot differ by age group"),
        ({"world.size": [300, 300]}, "10 compartments and 3 age groups"),
        ({"parameters.beta.wild": "0.5 - t / 4"}, "negative"),
    ],
)
def test_what_a_map_with_ages_refuses(changes, words):
    with memory_limit(2**27):
        assert words in refusal(variants(ON_A_MAP), changes)
