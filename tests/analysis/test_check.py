"""`check` on textbook models, whose figures are known in closed form."""

import json

import numpy as np
import pytest
from scenarios import scenario, sir
from scipy.integrate import solve_ivp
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


def run_to_the_end(states, transitions, initial, world=MILLION, days=1500, **more):
    return epiloom.run(scenario(states, transitions, world, days, initial, **more)).isel(replicate=0, day=-1)


@pytest.mark.parametrize(
    ("recovery", "r0"),
    [
        ("0.1 + min(0.4, 500 / I)", 0.6),
        ("0.1 + min(0.4, 500 / total(I))", 0.6),
        ("0.1 + min(0.4 * I, 500) / I", 0.6),
        ("0.1 + 0.4 * min(1, 1250 / I)", 0.6),
        ("0.1 + where(I < 1000, 0.4, 400 / I)", 0.6),
        ("0.1 + 0.4 / (1 + 0.01 * I)", 0.6),
        ("0.1 + 0.4 * (I > 0)", 0.6),
        ("0.1 + 0.4 * (I > 1000)", 3),
    ],
)
def test_the_first_cases_do_not_fill_a_capacity(recovery, r0):
    found = check("SIR", [INFECT, way("I", "R", recovery)], {"I": 10})
    assert (found["R0"], found["growth_rate"]) == pytest.approx((r0, 0.3 - 0.3 / r0))


def test_nor_the_beds_that_they_go_to():
    found = check("SIHR", [INFECT, RECOVER, way("I", "H", "0.1 * min(1, 500 / H)"), way("H", "R", 0.1)])
    assert found["R0"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "transitions", [[INFECT, way("I", "R", "0.1 + 50 / I")], [way("S", "I", "0.3 * (I > 0)"), RECOVER]]
)
def test_a_flow_that_jumps_with_the_first_case_has_no_r0(transitions):
    found = check("SIR", transitions, {"I": 1000})
    assert found["R0"] is None and "no finite slope" in found["undefined"]["R0"]


@pytest.mark.parametrize("free", ["where(H < 1500, 1, 0)", "(H <= 1500)", "(not H > 1500 and N > 0)"])
def test_a_bed_cap_leaves_the_final_size_as_it_was(free):
    ending = way("I", {"R": 0.97, "H": f"0.03 * {free}", "O": f"0.03 * (1 - {free})"}, 0.1)
    found = check("SIHOR", [INFECT, ending, way("H", "R", 0.1)])
    assert (found["R0"], found["final_size"]) == pytest.approx((3, attack_rate(3)), rel=1e-5)


@pytest.mark.parametrize("rate", ["9000 / S", "where(S > 0, 9000 / S, 0)", "9000 / max(S, 1)"])
def test_a_number_of_doses_a_day(rate):
    def change(day, y):
        infections = 0.3 * y[0] * y[1] / 1e6
        return [-infections - 9000, infections - 0.1 * y[1], infections]

    def nobody_left(day, y):
        return y[0]

    nobody_left.terminal = True
    cases = solve_ivp(change, (0, 200), [1e6 - 100, 100, 100], events=nobody_left, rtol=1e-9).y[2, -1]
    found = check("SIRV", [INFECT, RECOVER, way("S", "V", rate)], {"I": 100})
    assert found["final_size"] == pytest.approx(cases / 1e6, rel=1e-4)


def test_a_figure_that_takes_too_long_is_given_up(monkeypatch):
    monkeypatch.setattr("epiloom.analysis.undefined.SECONDS_A_FIGURE", -1)
    found = check("SIR", [INFECT, RECOVER])
    assert found["R0"] is None and "within a few seconds" in found["undefined"]["final_size"]


WATER = [way("S", "I", "0.4 * W / (1e8 + W)"), way("I", "R", 0.25), way(None, "W", "50 * I"), way("W", None, 0.4)]


@pytest.mark.parametrize("dead", [["W"], None])
@pytest.mark.parametrize("initial", [{"I": 1}, {"W": 1000}])
def test_germs_in_water_are_no_cases(dead, initial):
    people = 1e6 - initial.get("W", 0)
    found, end = check("SIRW", WATER, initial, dead=dead), run_to_the_end("SIRW", WATER, initial, dead=dead)
    assert found["final_size"] == pytest.approx(float(end["R"]) / people, rel=1e-5) and found["not_people"] == ["W"]
    assert (found["R0"] ** 2, found["herd_immunity"]) == pytest.approx((2e-6 * people, 1 - 5e5 / people))


MOSQUITOES = [way("Sm", "Im", "0.1 * I / 1000"), way(None, "Sm", 400), *life(["Sm", "Im"], 0.1)]


@pytest.mark.parametrize("order", ["S I R Sm Im", "Sm Im S I R", "S Im Sm R I", "R Im I Sm S", "I S R Sm Im"])
@pytest.mark.parametrize("recovered", ["R", "S"])
def test_mosquitoes_are_not_made_immune_in_any_order_of_the_states(order, recovered):
    initial = {state: n for state, n in {"S": 999, "I": 1, "Sm": 4000}.items() if state != order.split()[0]}
    transitions = [way("S", "I", "0.1 * Im / 1000"), way("I", recovered, 0.1), *MOSQUITOES]
    found = check(order.split(), transitions, initial, {"population": 5000})
    assert (found["R0"], found["herd_immunity"]) == pytest.approx((2, 0.75))


@pytest.mark.parametrize("recovered", [("R1", "R2"), ("S1", "S2"), ("R1", "R1"), ("R1", "S2")])
@pytest.mark.parametrize("summed", [False, True])
def test_two_towns(recovered, summed):
    sizes = ["(S1 + I1 + R1)", "(S2 + I2 + R2)"] if summed and recovered != ("R1", "R1") else [6e5, 4e5]
    one, two = f"I1 / {sizes[0]}", f"I2 / {sizes[1]}"
    transitions = [way("S1", "I1", f"0.2 * {one} + 0.05 * {two}"), way("S2", "I2", f"0.02 * {one} + 0.4 * {two}")]
    transitions += [way("I1", recovered[0], 0.1), way("I2", recovered[1], 0.1)]
    found = check(["S1", "I1", "R1", "S2", "I2", "R2"], transitions, {"S2": 399_990, "I2": 10})
    r0 = np.linalg.eigvals([[2, 0.5], [0.2, 4]]).max()
    assert (found["R0"], found["herd_immunity"]) == pytest.approx((r0, 1 - 1 / r0))


@pytest.mark.parametrize(("states", "end", "living"), [("SI", "S", "S + I"), ("SID", "D", "S + I"), ("SID", "D", "N")])
def test_herd_immunity_with_no_state_for_the_immune(states, end, living):
    transitions = [way("S", "I", f"0.4 * I / ({living})"), way("I", end, 0.1)]
    assert check(states, transitions, dead=list(states[2:]))["herd_immunity"] == pytest.approx(0.75)


def test_herd_immunity_with_unequal_susceptibility():
    assert check("SIR", [way("S", "I", "0.4 * I / N * S / N"), RECOVER])["herd_immunity"] == pytest.approx(0.5)


def test_those_who_start_partly_immune_are_not_in_r0():
    found = check("SIRV", [INFECT, RECOVER, way("V", "I", "0.06 * I / N")], {"I": 1, "V": 3e5})
    assert found["R0"] == pytest.approx(3) and "all are in S." in found["notes"][0]


def test_cases_that_infect_nobody_are_in_the_final_size():
    found = check("SIAR", [way("S", {"I": 0.5, "A": 0.5}, "0.6 * I / N"), RECOVER, way("A", "R", 0.1)])
    assert found["final_size"] == pytest.approx(attack_rate(3), rel=1e-5)


def test_pooled_regions_keep_their_size():
    world = {"kind": "regions", "names": [f"r{k}" for k in range(500)], "population": 1000, "travel": 0.01}
    found = check("SIR", [way("S", "I", "0.0003 * I"), RECOVER], world=world)
    assert (found["R0"], found["population"]) == pytest.approx((3, 5e5))


@pytest.mark.parametrize(
    ("world", "share"),
    [
        ({"kind": "network", "population": 5000, "degree": 8, "active": "open"}, 0.5),
        ({"kind": "agents", "population": 5000, "size": [100, 100], "radius": "2 * open"}, 0.25),
        ({"kind": "lattice", "size": [50, 50], "wrap": True, "corner": "open"}, 0.75),
    ],
)
def test_r_under_a_cut_of_contacts(world, share):
    rules = [{"name": "cut", "start": 5, "scale": {"open": 0.5}}]
    found = check("SIR", [way("S", "I", "0.04 * I"), RECOVER], world=world, parameters={"open": 1}, interventions=rules)
    assert found["R_under"]["cut"] == pytest.approx(share * found["R0"], rel=0.02)


def test_r_under_an_intervention_is_that_of_its_start_and_of_each_stage():
    rules = [{"name": "masks", "start": day, "scale": {"beta": "10 / (t + 10)"}} for day in (10, 20, 10)]
    assert epiloom.check(sir(interventions=rules))["R_under"] == pytest.approx({"masks": 1.5, "masks (2)": 1})


@pytest.mark.filterwarnings("ignore::epiloom.errors.InputWarning")
def test_the_reasons_are_true_of_a_closed_population():
    undefined = check("SIR", [INFECT, way("I", "R", "0.2 * I")])["undefined"]
    assert "falls to 0" in undefined["R0"] and "population" not in " ".join(undefined.values())
    assert "more than once" in check("SI", [INFECT, way("I", "S", 0.1)])["undefined"]["final_size"]


def test_a_world_too_large_to_simulate_says_so():
    found = epiloom.check(sir(world={"kind": "lattice", "size": [3000, 3000]}))
    assert "R0_measured" not in found and "not simulated" in found["notes"][-1]
