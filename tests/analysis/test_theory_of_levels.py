"""`check` and the effective R with strata, species and parameters that vary, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.stats import gamma

import epiloom

INFECT = {"from": "S", "to": "I", "rate": "beta * I / N"}
RECOVER = {"from": "I", "to": "R", "rate": 0.1}
DOSES = {"dose": {"levels": ["none", "one", "two"], "shares": [0.7, 0.3, 0]}}
STRAINS = {"strain": {"levels": ["wild", "alpha"], "states": ["I", "R"]}}
BY_STRAIN = INFECT | {"rate": "beta * I[strain] / N", "name": "infection"}
BETAS = {"beta": {"wild": 0.2, "alpha": 0.3}}
MIXING = np.array([[0.5, 0.1], [0.02, 0.08]])
BY_RISK = INFECT | {"rate": "sum(b in risk, mixing[risk, b] * I[b] / N[b])"}
NETWORK = {"kind": "network", "population": 5000, "degree": 12}


def written(transitions, parameters=None, initial=None, world=None, states=("S", "I", "R"), model=None, **tables):
    return {
        "model": {"states": list(states), "transitions": transitions, **(model or {})},
        "parameters": {"beta": 0.3} if parameters is None else parameters,
        "initial": initial or {"I": 10},
        "world": world or {"population": 1e6},
        "run": {"days": 100},
    } | tables


def check(*args, **keys):
    return epiloom.check(written(*args, **keys), measure=False)


def risk_groups():
    """The third level holds nobody."""
    levels = ["high", "low", "none"]
    mixing = {
        a: dict(zip(levels, row, strict=True))
        for a, row in zip(levels, np.pad(MIXING, (0, 1), "edge").tolist(), strict=True)
    }
    strata = {"risk": {"levels": levels, "shares": [0.2, 0.8, 0]}}
    return written([BY_RISK, RECOVER | {"to": "S"}], {"mixing": mixing}, states="SI", model={"strata": strata})


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("protected", [0.5, 1])
def test_r0_is_that_of_the_first_shares_while_a_campaign_runs(protected):
    leaky = INFECT | {"rate": "0.3 * (1 - protection) * I / N"}
    campaign = {"from": "*[none]", "to": "*[two]", "flow": 5000}
    protection = {"protection": {"none": 0, "one": protected, "two": 1}}
    found = check([leaky, RECOVER, campaign], protection, model={"strata": DOSES})
    r0 = 3 * (0.7 + 0.3 * (1 - protected))
    assert (found["R0"], found["herd_immunity"]) == pytest.approx((r0, 1 - 1 / r0))
    assert "R0_by_level" not in found and "among the levels" in " ".join(found["notes"])
    assert list(found["final"]) == ["S", "I", "R"] and sum(found["final_by_level"].values()) == pytest.approx(1e6)


def test_the_final_size_has_the_cases_of_a_level_that_infects_nobody():
    infection = INFECT | {"rate": "0.4 * I[none] / N"}
    found = check([infection, RECOVER], {}, {"I": 0.01}, model={"strata": DOSES})
    assert found["final_size"] == pytest.approx(brentq(lambda z: 1 - z - np.exp(-2.8 * z), 0.1, 1), rel=1e-5)


def test_each_strain_has_its_r0_unless_they_mix():
    again = {"from": "R[wild]", "to": "I[alpha]", "rate": "0.4 * beta[alpha] * I[alpha] / N"}
    found = check([BY_STRAIN, RECOVER, again], BETAS, {"I[wild]": 9, "R[wild]": 1e5}, model={"strata": STRAINS | DOSES})
    assert found["R0_by_level"] == {"strain": pytest.approx({"wild": 2, "alpha": 3})}
    assert found["herd_immunity"] == pytest.approx(2 / 3) and "more than once" in found["undefined"]["final_size"]
    mutation = {"from": "I[alpha]", "to": "I[wild]", "rate": 0.02}
    found = check([BY_STRAIN, RECOVER, mutation], BETAS, model={"strata": STRAINS})
    assert found["R0"] == pytest.approx(2.5) and "R0_by_level" not in found


def test_risk_groups_with_an_empty_level():
    found, result = epiloom.check(risk_groups()), epiloom.run(risk_groups()).isel(replicate=0)
    assert (found["R0"], found["herd_immunity"]) == pytest.approx((r0 := radius(MIXING) / 0.1, 1 - 1 / r0))
    ill = np.array([found["equilibrium_by_level"][f"I[{level}]"] for level in ("high", "low")]) / [2e5, 8e5]
    assert (1 - ill) * (MIXING @ ill) == pytest.approx(0.1 * ill) and ill.min() > 0.1
    free = result.S_by_risk.values[:, :2] / [2e5, 8e5]
    assert result.R_effective.values == pytest.approx([radius(row[:, None] * MIXING) / 0.1 for row in free])


@pytest.mark.parametrize("stay", [{"after": 5}, {"duration": {"mean": 5, "sd": 2}}])
def test_a_dose_keeps_the_stay(stay):
    """People go up a level at the rate 0.2, and each level infects less."""
    doses = [{"from": f"I[{one}]", "to": f"I[{two}]", "rate": 0.2} for one, two in (("none", "one"), ("one", "two"))]
    infection = INFECT | {"rate": "(0.8 * I[none] + 0.4 * I[one] + 0.1 * I[two]) / N"}
    found = check([infection, {"from": "I", "to": "R"} | stay, *doses], {}, {"I": 0.01}, model={"strata": DOSES})
    onward = 0.2 * np.array([[-1, 1, 0], [0, -1, 1], [0, 0, 0]])

    def cases(growth):
        def pace(day):
            still_ill = day < 5 if "after" in stay else gamma.sf(day, 6.25, scale=0.8)
            return [0.7, 0.3, 0] @ expm(onward * day) @ [0.8, 0.4, 0.1] * still_ill * np.exp(-growth * day)

        return quad(pace, 0, 5 if "after" in stay else 40)[0]

    size = brentq(lambda z: 1 - z - np.exp(-cases(0) * z), 0.1, 1)
    expected = cases(0), brentq(lambda growth: cases(growth) - 1, 0, 1), size
    assert (found["R0"], found["growth_rate"], found["final_size"]) == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("world", [None, {"kind": "lattice", "size": [20, 20], "wrap": True}])
def test_someone_past_the_stay_of_their_new_level_leaves_at_once(world):
    transitions = [INFECT, {"from": "I", "to": "R", "after": "stay"}, {"from": "I[none]", "to": "I[one]", "rate": 0.5}]
    parameters = {"beta": 0.3, "stay": {"none": 6, "one": 2, "two": 2}}
    found = check(transitions, parameters, world=world, model={"strata": {"dose": {"levels": DOSES["dose"]["levels"]}}})
    assert found["R0"] == pytest.approx(0.3 * (2 + (np.exp(-1) - np.exp(-3)) / 0.5), rel=5e-3 if world else 1e-4)


@pytest.mark.parametrize("states", ["S I Sm Im", "Sm Im S I"])
@pytest.mark.parametrize("world", [{}, {"ages": [0, 20], "pyramid": [1, 3]}, {"kind": "map", "size": [3, 3]}])
def test_a_declared_species_is_outside_the_population(states, world):
    bites = [INFECT | {"rate": "0.06 * Im / N"}, {"from": "Sm", "to": "Im", "rate": "0.15 * I / N"}]
    life = [{"from": ["Sm", "Im"], "rate": 0.1}, {"to": "Sm", "rate": "0.1 * N[mosquitoes]"}]
    species, world = {"species": {"mosquitoes": ["Sm", "Im"]}}, world | {"population": 1e4}
    what = written(
        [*bites, RECOVER | {"to": "S"}, *life], {}, {"Im": 100, "Sm": 39_900}, world, states.split(), species
    )
    found = epiloom.check(what)
    assert (found["R0"] ** 2, found["herd_immunity"], found["population"]) == pytest.approx((3.6, 1 - 1 / 3.6, 1e4))
    assert found["not_people"] == ["Sm", "Im"] and found["warnings"] == []
    assert found["equilibrium"]["S"] + found["equilibrium"]["I"] == pytest.approx(1e4)


def test_a_species_that_is_not_at_rest_is_taken_as_it_starts():
    transitions = [INFECT | {"rate": "0.1 * Im / N"}, {"from": "Sm", "to": "Im", "rate": "0.1 * I / N"}, RECOVER]
    transitions += [{"from": ["Sm", "Im"], "rate": 0.1}, {"to": "Sm", "rate": 9e5}]
    species = {"species": {"mosquitoes": ["Sm", "Im"]}}
    found = check(transitions, {}, {"I": 1, "Sm": 4e6}, states=["S", "I", "R", "Sm", "Im"], model=species)
    assert found["R0"] == pytest.approx(2) and "first numbers" in " ".join(found["notes"])


def test_a_flow_of_so_many_cases_a_day_has_no_r0():
    assert "no finite slope" in check([INFECT, RECOVER, {"from": "I", "to": "R", "flow": 50}])["undefined"]["R0"]
    treated = {"from": "I", "to": "R", "flow": "min(0.2 * I, 50)"}
    assert check([INFECT, RECOVER, treated])["R0"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("beta", "words"),
    [
        ({"days": [0, 20], "values": [0.3, 0.1]}, "day 0"),
        ({"days": [0, 20], "values": [0.3, 0.1], "between": "linear"}, "day 0"),
        ({"start": 0.3, "walk": 0.1}, "day 0"),
        ({"dist": "uniform", "low": 0.1, "high": 0.5}, "at their mean: beta"),
    ],
)
def test_a_parameter_that_varies_says_how_it_is_taken(beta, words):
    rules = [{"name": "masks", "start": 30, "every": 30, "lasts": 5, "scale": {"beta": 0.5}}]
    found = check([INFECT, RECOVER], {"beta": beta}, interventions=rules)
    assert found["R0"] == pytest.approx(3) and words in found["notes"][0]
    assert found["R_under"] == pytest.approx({"masks": 0.5 if "days" in beta else 1.5})


@pytest.mark.parametrize("count", [3, 250])
def test_rates_by_place_are_not_averaged(count):
    beta = {f"r{k}": 0.2 for k in range(count)} | {"r1": 0.5}
    rules = [{"name": "masks", "at": "r1", "scale": {"beta": 0.5}}, {"name": "far", "at": "r2", "scale": {"beta": 0.5}}]
    world = {"kind": "regions", "names": list(beta), "population": 1000}
    found = check([INFECT, RECOVER], {"beta": beta}, world=world, interventions=rules)
    assert (found["R0"], found["R_under"]) == (pytest.approx(5), pytest.approx({"masks": 2.5}))
    assert (found["final_size"] is None) == ("r1 taken alone" in " ".join(found["notes"])) == (count > 3)


def test_here_is_the_count_of_one_city():
    world = {"kind": "cities", "names": ["a", "b"], "sides": [10, 10]}
    found = check([INFECT | {"rate": "0.3 * here(I) / 100"}, RECOVER], {}, world=world)
    assert found["R0"] == pytest.approx(3, rel=2e-3)


@pytest.mark.parametrize("world", [NETWORK, {"kind": "map", "size": [3, 3], "population": 5000}])
def test_the_mean_field_has_the_ages_of_its_world(world):
    ages = {"ages": [0, 20], "pyramid": [1, 3]}
    found = check([INFECT, RECOVER | {"rate": "gamma"}], {"beta": 0.3, "gamma": [0.3, 0.1]}, world=world | ages)
    assert found["R0"] == pytest.approx(0.25 * 1 + 0.75 * 3, rel=3e-3)


def test_a_map_has_its_contacts():
    contacts = np.array([[8, 3], [1, 5]])
    ages = {"ages": [0, 20], "pyramid": [1, 3], "contacts": contacts.tolist(), "normalise": False}
    found = check([INFECT, RECOVER], world={"kind": "map", "size": [3, 3], "population": 5000} | ages)
    assert found["R0"] == pytest.approx(3 * radius(contacts))


def test_r0_by_simulation_follows_the_strain_that_spreads_best():
    infection = {"from": "S", "to": "I", "chance": "1 - (1 - p) ** I[strain]"}
    transitions = [infection, {"from": "I", "to": "R", "after": 5}, {"from": "*", "to": "R[wild]", "chance": 0}]
    world = {"kind": "lattice", "size": [100, 100], "neighbours": 4, "wrap": True}
    parameters = {"p": {"wild": 0.02, "alpha": {"days": [0, 1], "values": [0.1, 0]}}}
    found = epiloom.check(written(transitions, parameters, world=world, model={"strata": STRAINS}))
    assert found["R0_by_level"]["strain"] == pytest.approx({"wild": 0.4, "alpha": 2})
    assert found["R0_measured"] == pytest.approx(4 * (1 - 0.9**5), abs=3 * found["R0_measured_error"])


@pytest.mark.parametrize("world", [{}, {"kind": "regions", "names": [f"r{k}" for k in range(50)]}])
def test_the_effective_r_is_that_of_the_strains_that_are_there(world):
    rules = [{"name": "arrival", "start": 40, "lasts": 1, "move": {"from": "S", "to": "I[alpha]", "people": 10}}]
    world = world | {"population": 2e4 if world else 1e6}
    what = written([BY_STRAIN, RECOVER], BETAS, {"I[wild]": 100}, world, model={"strata": STRAINS}, interventions=rules)
    result = epiloom.run(what).isel(replicate=0)
    ratio = (result.R_effective / result.S).values * 1e6
    assert ratio[:40] == pytest.approx(2, rel=1e-3)
    assert "matrix" not in result.R_effective.method or ratio[41:] == pytest.approx(3)


@pytest.mark.parametrize(
    "world", [{"population": 1e6}, {"kind": "regions", "population": {f"r{k}": 2e4 for k in range(50)}}]
)
@pytest.mark.parametrize(
    "parameters",
    [
        {"beta": {"start": 0.3, "walk": 0.05}, "gamma": 0.1},
        {"beta": 0.3, "gamma": {"dist": "uniform", "low": 0.05, "high": 0.2}},
        {"beta": {"days": [0, 7], "values": [0.3, 0.1]}, "gamma": {"days": [0, 12], "values": [0.1, 0.2]}},
    ],
)
def test_the_effective_r_follows_series_walks_and_draws(parameters, world):
    outputs, run = {"b": "beta", "g": "gamma"}, {"days": 20, "replicates": 3, "seed": 1}
    result = epiloom.run(
        written([INFECT, RECOVER | {"rate": "gamma"}], parameters, world=world, outputs=outputs, run=run)
    )
    each = result.b / result.g * result.S / 1e6
    if "matrix" in result.R_effective.method:
        assert result.R_effective.values == pytest.approx(each.mean("replicate").values)
    else:  # new infections over recoveries, in all the replicates together
        expected = (each.weighted(result.g * result.I).mean("replicate")).values
        away_from_changes = [0, 3, 9, 15, 19]
        assert result.R_effective.values[away_from_changes] == pytest.approx(expected[away_from_changes], rel=0.02)


def test_the_effective_r_over_ages_and_doses_is_that_of_the_whole_matrix():
    contacts, exposure = np.array([[8, 3], [1, 5]]), {"none": 1, "one": 0.5, "two": 0.1}
    world = {"ages": [0, 20], "population": [1e5, 3e5], "contacts": contacts.tolist(), "normalise": False}
    transitions = [INFECT | {"rate": "0.04 * exposure * I / N"}, RECOVER | {"rate": "gamma"}]
    transitions.append({"from": "*[one]", "to": "*[two]", "rate": 0.02})
    rules = [{"name": "care", "start": 30, "scale": {"gamma": 2}}]
    what = written(transitions, {"exposure": exposure, "gamma": [0.2, 0.1]}, None, world, model={"strata": DOSES})
    result = epiloom.run(what | {"interventions": rules, "outputs": {"exposed": "exposure * S"}}).isel(replicate=0)
    free = result.exposed_by_age.values / [1e5, 3e5] / (1 + result.care.values[:, None])
    assert result.R_effective.values == pytest.approx(
        [radius(0.04 * row[:, None] * contacts / [0.2, 0.1]) for row in free]
    )


def test_the_effective_r_follows_an_intervention_in_one_place():
    rules = [{"name": "care", "start": 5, "at": "b", "scale": {"gamma": 4}}]
    parameters, world = (
        {"beta": {"a": 0.2, "b": 0.4}, "gamma": 0.1},
        {"kind": "regions", "population": {"a": 1e12, "b": 1e12}},
    )
    result = epiloom.run(written([INFECT, RECOVER | {"rate": "gamma"}], parameters, None, world, interventions=rules))
    assert result.R_effective.values[[4, 5, 20]] == pytest.approx([4, 2, 2])


def test_a_campaign_of_so_many_doses_leaves_a_fixed_stay_as_it_was():
    transitions = [INFECT, {"from": "I", "to": "R", "after": 5}, {"from": "*[none]", "to": "*[two]", "flow": 1e5}]
    found = check(transitions, model={"strata": DOSES})
    growth = brentq(lambda r: 0.3 * -np.expm1(-5 * r) / r - 1, 0.01, 1)
    assert (found["R0"], found["growth_rate"]) == pytest.approx((1.5, growth))


def test_beds_that_fill_are_no_infection():
    admission = {"from": "S", "to": "I", "rate": "0.02 * max(0, 1 - here(I) / 1500)"}
    assert "No transition" in check([admission, RECOVER], {})["undefined"]["R0"]


def test_the_transitions_found_in_equations_are_shown(cli, tmp_path):
    model = '[model]\nequations = """\ndS/dt = -0.3 * S * I / N\ndI/dt = 0.3 * S * I / N - 0.1 * I\n"""\n'
    (tmp_path / "paper.toml").write_text(model + "[initial]\nI = 1\n[world]\npopulation = 100\n[run]\ndays = 9\n")
    assert "S → I: rate = 0.3 * I / N\n#   I → outside: rate = 0.1" in cli("check", "paper.toml")[1]
    assert [t["from"] for t in epiloom.check(tmp_path / "paper.toml")["transitions"]] == ["S", "I"]
    assert "transitions" not in check([INFECT, RECOVER])
