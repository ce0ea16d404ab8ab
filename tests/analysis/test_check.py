"""`check` on textbook models, whose figures are known in closed form."""

import json

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy.optimize import brentq

import epiloom

MILLION = {"kind": "mixed", "population": 1e6}


def way(source, target, rate=None, **keys):
    return {key: value for key, value in {"from": source, "to": target, "rate": rate, **keys}.items() if value}


def check(states, transitions, initial=None, world=MILLION, **more):
    return epiloom.check(scenario(states, transitions, world, 100, initial or {"I": 1}, **more), measure=False)


def attack_rate(r0):
    return brentq(lambda z: 1 - z - np.exp(-r0 * z), 1e-6, 1)


def life(states, mu):
    return [way(state, None, mu) for state in states]


INFECT, RECOVER = way("S", "I", "0.3 * I / N"), way("I", "R", 0.1)


@pytest.mark.parametrize("rate", ["0.3 * I / N", "0.3 * I / (S + I + R)", "0.0000003 * I", "0.3 * total(I) / total(N)"])
def test_sir(rate):
    found = check("SIR", [way("S", "I", rate), RECOVER])
    assert [found[key] for key in ("R0", "growth_rate", "herd_immunity")] == pytest.approx([3, 0.2, 2 / 3])
    assert found["final_size"] == pytest.approx(attack_rate(3), rel=1e-5)
    assert found["equilibrium"] is None and "epidemic ends" in found["undefined"]["equilibrium"]


def test_below_the_threshold():
    found = epiloom.check(sir(beta=0.05))
    assert (found["R0"], found["growth_rate"]) == pytest.approx((0.5, -0.05))
    assert found["final_size"] == pytest.approx(2e-4, rel=1e-3) and found["herd_immunity"] is None


def test_sis():
    found = check("SI", [INFECT, way("I", "S", 0.1)])
    assert found["equilibrium"] == pytest.approx({"S": 1e6 / 3, "I": 2e6 / 3}) and found["final_size"] is None


def test_sirs_with_births_and_deaths():
    found = check("SIR", [INFECT, RECOVER, way("R", "S", 0.01), way(None, "S", "0.001 * N"), *life("SIR", 0.001)])
    r0 = 0.3 / 0.101
    assert found["R0"] == pytest.approx(r0)
    assert found["equilibrium"]["I"] == pytest.approx(1e6 * (1 - 1 / r0) / (1 + 0.1 / 0.011))


def test_deaths_from_the_disease_with_steady_births():
    transitions = [INFECT, RECOVER, way("I", "D", 0.02), way(None, "S", 1000), *life("SIR", 0.001)]
    rest = check("SIRD", transitions, dead=["D"])["equilibrium"]
    assert rest["D"] is None and rest["S"] / (rest["S"] + rest["I"] + rest["R"]) == pytest.approx(0.121 / 0.3)
    assert 0.001 * (rest["S"] + rest["I"] + rest["R"]) + 0.02 * rest["I"] == pytest.approx(1000)


def test_vaccination_at_birth():
    births = way(None, {"S": 0.6, "V": 0.4}, "0.001 * N")
    found = check("SIRV", [INFECT, RECOVER, births, *life("SIRV", 0.001)])
    assert found["R0"] == pytest.approx(0.6 * 0.3 / 0.101) and "without the disease" in found["notes"][0]


def test_a_leaky_vaccine_that_wanes():
    found = check("SIRV", [INFECT, RECOVER, way("S", "V", 0.02), way("V", "S", 0.01), way("V", "I", "0.06 * I / N")])
    assert found["R0"] == pytest.approx(3 * (1 / 3 + 0.2 * 2 / 3))


def test_vertical_transmission():
    births = [way(None, "S", "0.01 * (N - 0.4 * I)"), way(None, "I", "0.004 * I")]
    found = check("SIR", [INFECT, RECOVER, *births, *life("SIR", 0.01)])
    assert (found["R0"], found["growth_rate"]) == pytest.approx((0.304 / 0.11, 0.194))


@pytest.mark.parametrize("births", [way(None, "M", 80_000), way(None, "M", "0.1 * (M + W)")])
def test_vector_borne(births):
    bites = [way("S", "I", "0.2 * W / (S + I + R)"), way("M", "W", "0.15 * I / (S + I + R)")]
    found = check("SIRMW", [*bites, RECOVER, births, *life("MW", 0.1)], {"I": 10, "M": 800_000})
    assert found["R0"] == pytest.approx(np.sqrt(0.2 * 0.15 * 4 / 0.01), rel=1e-4)
    # Only people can be immune, and they pass the disease on through two generations.
    assert found["herd_immunity"] == pytest.approx(1 - 1 / 12, rel=1e-4)
    assert 0.99 < found["final_size"] <= 1 and found["final"]["R"] == pytest.approx(2e5 * found["final_size"], rel=1e-4)


def test_two_strains():
    found = check("SIJR", [INFECT, RECOVER, way("S", "J", "0.8 * J / N"), way("J", "R", 0.2)], {"I": 1, "J": 1})
    assert (found["R0"], found["growth_rate"]) == pytest.approx((4, 0.6))


def test_a_fixed_stay():
    found = check("SEIR", [way("S", "E", "0.4 * I / N"), way("E", "I", after=3), way("I", "R", after=5)])
    lotka = brentq(lambda r: 0.4 * np.exp(-3 * r) * -np.expm1(-5 * r) / r - 1, 0.01, 1)
    assert (found["R0"], found["growth_rate"], found["final_size"]) == pytest.approx((2, lotka, attack_rate(2)), 1e-4)


def test_a_gamma_stay():
    found = check("SIR", [INFECT, way("I", "R", duration={"dist": "gamma", "mean": 8, "sd": 4})])
    lotka = brentq(lambda r: 0.3 * (1 - (1 + 2 * r) ** -4) / r - 1, 0.01, 1)
    assert (found["R0"], found["growth_rate"]) == pytest.approx((2.4, lotka), rel=1e-3)


def test_ages():
    contacts, gamma = np.array([[8, 4], [2, 5]]), np.array([0.2, 0.1])
    world = {"kind": "mixed", "ages": [0, 20], "population": [1e3, 2e3], "contacts": contacts.tolist()}
    found = epiloom.check(sir(0.05, gamma.tolist(), 1, world | {"normalise": False}))
    assert found["R0"] == pytest.approx(np.linalg.eigvals(0.05 * contacts / gamma).max())


def test_thousands_of_regions_are_pooled_and_say_so():
    world = {"kind": "regions", "names": [f"r{k}" for k in range(3000)], "population": 1000, "travel": 0.01}
    found = epiloom.check(sir(world=world))
    assert found["R0"] == pytest.approx(3) and "one population" in found["notes"][0]


def test_r0_under_each_intervention():
    rule = {"name": "masks", "start": 9, "scale": {"beta": 0.5}}
    assert epiloom.check(sir(interventions=[rule]))["R_under"] == pytest.approx({"masks": 1.5})


@pytest.mark.parametrize(
    ("transitions", "words"),
    [
        ([RECOVER], "No transition"),
        ([INFECT], "for ever"),
        ([way("S", "I", "0.3 * sqrt(I / N)"), RECOVER], "no finite slope"),
    ],
)
def test_no_r0_comes_with_its_reason(transitions, words):
    found = check("SIR", transitions)
    assert found["R0"] is None and words in found["undefined"]["R0"]


def test_imported_cases():
    found = check("SIR", [way("S", "I", "0.3 * I / N + 0.00001"), RECOVER])
    assert found["R0"] == pytest.approx(3) and found["final_size"] == pytest.approx(1, abs=1e-3)


def test_a_growing_population_has_no_equilibrium():
    found = check("SIR", [INFECT, RECOVER, way(None, "S", "0.002 * N"), *life("SIR", 0.001)])
    assert found["R0"] == pytest.approx(0.3 / 0.101) and "grows or shrinks" in found["undefined"]["equilibrium"]


def test_the_mean_field_of_the_cities():
    found = epiloom.check("cities-equilibrium", measure=False)
    assert found["linear_estimate"] == pytest.approx(0.61, abs=0.02)
    assert found["equilibrium"]["I"] / found["population"] == pytest.approx(0.58, abs=0.015)


def test_r0_by_simulation_counts_each_neighbour_once():
    transitions = [way("S", "I", chance="1 - 0.9 ** I"), way("I", "R", after=5)]
    world = {"kind": "lattice", "size": [100, 100], "neighbours": 4, "wrap": True}
    found = epiloom.check(scenario("SIR", transitions, world, 10, {"I": 1}))
    assert found["R0"] == pytest.approx(2)
    assert found["R0_measured"] == pytest.approx(4 * (1 - 0.9**5), abs=3 * found["R0_measured_error"])


@pytest.mark.parametrize("name", ["sitr", "zombies", "seir-ages", "three-regions", "line", "walkers", "small-world"])
def test_each_figure_of_an_example_is_a_number_or_has_a_reason(name):
    found = epiloom.check(name, measure=False)
    json.dumps(found, allow_nan=False, default=str)
    for key in ("R0", "growth_rate", "herd_immunity", "final_size", "equilibrium"):
        assert (found[key] is None) == (key in found["undefined"])


def test_what_the_command_prints_is_a_scenario_that_runs(cli, tmp_path):
    status, out, _ = cli("check", "seir", "--lang", "fr")
    assert status == 0 and "Taux de croissance" in out
    (tmp_path / "again.toml").write_text(out, encoding="utf-8")
    assert json.loads(cli("check", "again.toml", "--json")[1])["R0"] == epiloom.check("seir")["R0"]
