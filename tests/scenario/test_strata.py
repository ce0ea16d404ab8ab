"""Strata, species and flows: each against the same model written out by hand or a closed form, and their refusals."""

from math import exp

import numpy as np
import pytest
from scenarios import refusal, scenario

import epiloom
from epiloom.simulation import load

DOSES = {"dose": {"levels": ["none", "one", "two"], "shares": [0.6, 0.3, 0.1]}}
STRAINS = {"strain": {"levels": ["wild", "alpha"], "shares": [0.8, 0.2], "states": ["I", "R"]}}
SIR = [
    {"from": "S", "to": "I", "rate": "beta * exposure * I[strain] / N", "name": "infection"},
    {"from": "I", "to": "R", "rate": 0.2},
]
VALUES = {"beta": {"wild": 0.4, "alpha": 0.6}, "exposure": {"none": 1, "one": 0.5, "two": 0.1}}


def model(transitions=SIR, parameters=VALUES, initial=None, strata=DOSES | STRAINS, days=40, world=None, **more):
    species = more.pop("species", None)
    whole = scenario("SIR", transitions, world or {"population": 1e4}, days, initial, parameters, **more)
    return whole | {"model": whole["model"] | {"strata": strata, "species": species}}


def final(result, name):
    return result[name].values[0, -1]


def test_doses_and_strains_equal_the_model_written_out():
    states, transitions, initial = [f"S_{dose}" for dose in VALUES["exposure"]], [], {"S_one": 3000, "S_two": 1000}
    for dose, exposure in VALUES["exposure"].items():
        for strain, beta in VALUES["beta"].items():
            infectious = " + ".join(f"I_{other}_{strain}" for other in VALUES["exposure"])
            sick, well = f"I_{dose}_{strain}", f"R_{dose}_{strain}"
            states += [sick, well]
            transitions += [{"from": f"S_{dose}", "to": sick, "rate": f"{beta * exposure} * ({infectious}) / N"}]
            transitions += [{"from": sick, "to": well, "rate": 0.2}]
    by_hand = epiloom.run(
        scenario(states, transitions, {"population": 1e4}, 40, initial | {"I_none_wild": 50, "I_none_alpha": 5})
    )
    result = epiloom.run(model(initial={"I[wild, none]": 50, "I[none, alpha]": 5}))
    for dose in VALUES["exposure"]:
        for strain in VALUES["beta"]:
            found = result["R_by_level"].sel(dose=dose, strain=strain)
            np.testing.assert_allclose(found, by_hand[f"R_{dose}_{strain}"], rtol=1e-6, atol=1e-9)
    cases = result["infection_by_strain"].sum("day") + np.array([50, 5])
    np.testing.assert_allclose(cases, (result["I_by_strain"] + result["R_by_strain"])[:, -1], rtol=1e-9)


@pytest.mark.parametrize(
    ("initial", "state", "expected"),
    [
        ({"I": 100}, "I", np.outer([60, 30, 10], [0.8, 0.2])),
        ({"I[one]": 100}, "I", np.outer([0, 100, 0], [0.8, 0.2])),
        ({"R[two, alpha]": "10%"}, "R", np.outer([0, 0, 100], [0, 1])),
    ],
)
def test_a_seeding_takes_from_the_matching_levels_and_divides_the_new_ones(initial, state, expected):
    result = epiloom.run(model(initial=initial, days=0))
    np.testing.assert_allclose(result[f"{state}_by_level"][0, 0], expected)
    np.testing.assert_allclose(result["S_by_dose"][0, 0] + expected.sum(axis=1), [6000, 3000, 1000])


def test_a_level_that_has_no_share_is_seeded_from_the_others():
    strata = STRAINS | {"dose": {"levels": ["none", "one", "two"]}}
    result = epiloom.run(model(initial={"S[two]": 1000, "I[one]": 10}, strata=strata, days=0))
    assert result["S_by_dose"].values[0, 0].tolist() == [8990, 0, 1000]
    assert result["I_by_dose"].values[0, 0].tolist() == [0, 10, 0]


def test_a_rate_that_does_not_read_the_new_level_divides_people_by_its_shares():
    result = epiloom.run(model([{"from": "S", "to": "I", "rate": 0.1, "name": "caught"}], {}, days=10))
    np.testing.assert_allclose(result["I_by_strain"][0, -1], 1e4 * (1 - exp(-1)) * np.array([0.8, 0.2]), rtol=1e-6)
    np.testing.assert_allclose(result["caught_by_strain"].sum("day")[0], result["I_by_strain"][0, -1])


def test_a_change_of_level_in_every_state_leaves_the_states_alone():
    change = [{"from": "*[none]", "to": "*[one]", "rate": 0.1}]
    result = epiloom.run(model(change, {}, {"I": 1000, "R": 2000}, days=10))
    assert [final(result, state) for state in "SIR"] == pytest.approx([7000, 1000, 2000])
    assert result["R_by_dose"].values[0, -1, 0] == pytest.approx(1200 * exp(-1))


def test_after_on_a_change_of_level_counts_from_the_last_change():
    steps = [{"from": "S[none]", "to": "S[one]", "after": 3}, {"from": "S[one]", "to": "S[two]", "after": 4}]
    result = epiloom.run(model(steps, {}, strata={"dose": {"levels": ["none", "one", "two"]}}, days=8))
    assert result["S_by_dose"].values[0].argmax(axis=1).tolist() == [0, 0, 0, 1, 1, 1, 1, 2, 2]


def test_parameters_worked_out_from_one_by_level_are_by_level_too():
    decay = [{"from": "S", "to": "R", "rate": "k"}]
    values = {"k": "base / 10", "base": {"none": 1, "one": "2 * base[none]", "two": 3}}
    rules = [{"start": 5, "scale": {"k": {"one": 2}}, "set": {"base.two": 0}}]
    result = epiloom.run(model(decay, values, days=10, interventions=rules), {"base.none": 0.5})
    expected = [6000 * exp(-0.5), 3000 * exp(-1.5), 1000 * exp(-1.5)]
    np.testing.assert_allclose(result["S_by_dose"][0, -1], expected, rtol=1e-6)


def test_two_levels_of_one_name_are_told_apart():
    strata = {key: {"levels": ["low", "high"], "shares": [0.5, 0.5]} for key in ("risk", "income")}
    decay, outputs = [{"from": "S", "to": "R", "rate": "k"}], {"rich": "R[income.high, risk.low]"}
    result = epiloom.run(
        model(decay, {"k": {"risk": {"low": 0.1, "high": 0}}}, strata=strata, days=10, outputs=outputs)
    )
    assert final(result, "rich") == pytest.approx(2500 * (1 - exp(-1)))
    assert 'Write "risk.low" or "income.low"' in refusal(model(decay, {"k": 1}, {"I[low]": 1}, strata))
    assert 'could be by "risk" or "income"' in refusal(model(decay, {"k": {"low": 1, "high": 0}}, strata=strata))


@pytest.mark.parametrize(
    ("flow", "values", "moved"),
    [
        (100, {}, [600, 300, 100]),
        ("doses", {"doses": {"none": 0, "one": 20, "two": 500}}, [0, 200, 1000]),
        ("0.1 * S", {}, np.array([6000, 3000, 1000]) * (1 - exp(-1))),
        ("hidden", {"hidden": "0.05 * S + S / 20"}, np.array([6000, 3000, 1000]) * (1 - exp(-1))),
    ],
)
def test_a_flow_is_shared_by_all_levels_unless_it_differs_by_level(flow, values, moved):
    whole = model([{"from": "S", "to": "R", "flow": flow}], values, days=10)
    np.testing.assert_allclose(epiloom.run(whole)["R_by_dose"][0, -1], moved, rtol=1e-5, atol=1e-6)
    assert load(whole).model.transitions[0].rationed == (flow in (100, "doses"))


@pytest.mark.parametrize(
    ("entry", "moved"),
    [
        ({"from": "S", "to": "S[two]", "flow": 100}, 1000),
        ({"from": "*", "to": "*[two]", "flow": 100}, 1000),
        ({"from": ["S[one]", "S[high]"], "to": "R", "flow": 100}, 1000),
        ({"from": "S", "to": "R", "flow": "0.01 * S[one]"}, 3000 * (1 - exp(-0.03)) / 0.3 * 0.5),
        ({"from": ["S", "I"], "to": "R", "flow": "0.01 * I"}, 1e4 * (1 - exp(-0.05))),
    ],
)
def test_a_flow_is_met_exactly_whoever_shares_it(entry, moved):
    strata = DOSES | {"risk": {"levels": ["low", "high"], "shares": [0.5, 0.5]}}
    result = epiloom.run(model([entry | {"name": "gone"}], {}, {"I": 5000}, strata, days=10))
    assert float(result["gone"].sum()) == pytest.approx(moved, rel=1e-5)


def test_an_output_by_level_reads_other_outputs_by_level():
    outputs = {"cases": "I + R", "again": "cases", "through": "exposure * again", "direct": "exposure * (I + R)"}
    result = epiloom.run(model(initial={"I": 100}, outputs=outputs))
    np.testing.assert_allclose(result["through"], result["direct"], rtol=1e-12)
    assert "cycle" in refusal(model(outputs={"one": "exposure * other", "other": "one"}))


def test_a_split_into_two_levels_has_neither_at_hand():
    split = [{"from": "S", "to": {"I[wild]": 0.5, "I[alpha]": 0.5}, "rate": "beta"}]
    assert '"beta" differs by strain' in refusal(model(split))


def test_a_level_of_the_first_state_starts_with_its_number_whatever_the_order():
    whole = model(SIR[1:], {}, {"S[two]": 1000, "I": "10%"}, {"dose": {"levels": ["none", "two"]}}, days=1)
    np.testing.assert_allclose(epiloom.run(whole)["S_by_dose"][0, 0], [8000, 1000])


def test_another_species_meets_the_residents_whatever_the_contacts():
    bitten = [{"from": "I", "to": "R", "rate": "0.1 * S / N"}]
    world = {"population": [3000, 7000], "ages": [0, 20], "contacts": [[9, 1], [0.5, 1]], "normalise": False}
    outputs = {"people": "N", "vectors": "N[flies]"}
    whole = model(bitten, {}, {"I": 500}, None, 10, world, species={"flies": ["I", "R"]}, outputs=outputs)
    result = epiloom.run(whole)
    assert [final(result, key) for key in ("I", "people", "vectors")] == pytest.approx([500 * exp(-1), 1e4, 500])


def stratum(**keys):
    return {"strata": STRAINS | {"dose": DOSES["dose"] | keys}}


TWO_CLOCKS = [
    {"from": "S", "to": "R", "after": 30},
    {"from": "S[none]", "to": "S[one]", "rate": 0.1},
    {"from": "S[one]", "to": "S[two]", "after": 21},
]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": {"I[alfa]": 1}}, '"alfa" is not a level. Did you mean "alpha"?'),
        ({"outputs": {"o": "I[tow]"}}, '"tow" is not a level. Did you mean "two"?'),
        ({"outputs": {"o": "S[alpha]"}}, '"S" does not carry the stratum "strain"'),
        ({"outputs": {"o": "I[one, two]"}}, "nobody has two levels of dose"),
        ({"outputs": {"o": "beta * S"}}, '"S" has no strain'),
        ({"outputs": {"o": "sum(b in doses, I[b])"}}, '"doses" is not a stratum. Did you mean "dose"?'),
        ({"parameters": VALUES | {"exposure": {"none": 1, "one": 0.5}}}, 'has no value for "two"'),
        ({"parameters": VALUES | {"beta": {"wild": 1, "alfa": 2}}}, '"alfa", which is not a level of strain'),
        ({"transitions": [{"from": "S", "rate": "beta"}]}, '"beta" differs by strain, but no level of it is at hand'),
        ({"transitions": TWO_CLOCKS}, "a person has one clock"),
        (stratum(shares=[0.5, 0.3, 0.1]), "shares add up to 0.9, not 1"),
        (stratum(shares=[0.5, 0.5]), "has 2 numbers. Give one for each"),
        (stratum(levels=["none", "none", "two"]), 'has "none" twice'),
        (stratum(levels=[f"d{k}" for k in range(50_000)]), "250,000 compartments, above the limit of 1,000"),
        (stratum(states=["Z"]), '"Z", which is not a state'),
        ({"species": {"flies": ["R"]}}, "would turn people into flies"),
    ],
)
def test_a_fault_is_named_once_with_its_cure(changes, words):
    message = refusal(model(**changes))
    assert words in message and len(message.splitlines()) == 1


def test_a_fault_has_its_line(tmp_path):
    text = '[model]\nstates = ["S"]\n[model.strata]\nrisk = { levels = ["a", "b"] }\n[parameters]\n\nk = { a = 1 }\n'
    (tmp_path / "mine.toml").write_text(text + "[world]\npopulation = 1\n[run]\ndays = 1\n")
    assert refusal("mine.toml").startswith("mine.toml:7: [parameters] k")


def test_a_second_by_is_not_dropped_in_silence(cli):
    status, out, errors = cli("run", "covid-ages", "--set", "run.days=1", "--csv", "--by", "age", "--by", "dose")
    assert status == 0 and out.startswith("replicate,day,dose,") and 'only "dose" is used' in errors
