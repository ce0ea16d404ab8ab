"""Age groups, their files and their contacts."""

import numpy as np
import pytest
from scenarios import refusal, sir
from scipy.integrate import solve_ivp

import epiloom
from epiloom.simulation import load

PEOPLE = np.array([2e4, 5e4, 1e4])
CONTACTS = np.array([[200, 100, 10], [100, 400, 30], [10, 30, 20]]) * 1e3 / PEOPLE[:, None]


def aged(**keys):
    return {"kind": "mixed", "ages": [0, 20, 65], "population": PEOPLE.tolist(), **keys}


def population(**keys):
    return load(sir(world=aged(**keys))).world.population


def written(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def lines(rows, gap=","):
    return "\n".join(gap.join(map(str, row)) for row in rows)


def test_the_force_of_infection_is_the_usual_one():
    gamma = 1 / (5 + np.array([10, 42.5, 82.5]) / 20)

    def slope(_, y):
        new = y[:3] * 0.04 * (CONTACTS @ (y[3:] / PEOPLE))
        return np.concatenate([-new, new - gamma * y[3:]])

    exact = solve_ivp(slope, (0, 60), [*(PEOPLE - [0, 0, 10]), 0, 0, 10], t_eval=range(61), rtol=1e-10, atol=1e-10).y
    world = aged(contacts=CONTACTS.tolist(), normalise=False)
    result = epiloom.run(sir(0.04, "1 / (5 + age / 20)", {"people": 10, "ages": [65]}, world, 60))
    assert pytest.approx(exact[3:], rel=1e-6) == result.I_by_age.values[0].T


@pytest.mark.parametrize(
    "world", [aged(), aged(ages=[0], population=[8e4], contacts=[[7]]), aged(contacts={"gaussian": 1e7})]
)
def test_one_group_or_even_mixing_is_mixed(world):
    plain = epiloom.run(sir(world={"kind": "mixed", "population": 8e4}))
    assert epiloom.run(sir(world=world)).I.values == pytest.approx(plain.I.values, rel=1e-6)


@pytest.mark.parametrize("contacts", [CONTACTS.tolist(), {"gaussian": 15}])
def test_beta_keeps_its_meaning(contacts):
    assert epiloom.check(sir(world=aged(contacts=contacts)))["R0"] == pytest.approx(3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("contacts", [np.ones((3, 3)).tolist(), {"gaussian": 15}])
def test_an_empty_group_gives_no_nan(contacts):
    what = sir(world=aged(population=[1e4, 0, 1e4], contacts=contacts), outputs={"share": "I / N"})
    result = epiloom.run(what)
    assert all(np.isfinite(result[name]).all() for name in ("I_by_age", "share_by_age", "R_effective"))
    assert not result.I_by_age[..., 1].any() and epiloom.check(what)["R0"] == pytest.approx(3)


def test_an_intervention_scales_a_layer():
    layers = {"home": CONTACTS.tolist(), "school": np.diag([9, 0, 0]).tolist()}
    closing = [{"name": "closed", "scale": {"school": 0}}]
    closed = sir(0.04, world=aged(contacts=layers, normalise=False), parameters={"school": 1}, interventions=closing)
    at_home = sir(0.04, world=aged(contacts=layers["home"], normalise=False))
    assert epiloom.run(closed).I.values == pytest.approx(epiloom.run(at_home).I.values, rel=1e-6)


def test_a_transposed_matrix_is_warned_of(recwarn):
    population(contacts=CONTACTS.tolist())
    assert not recwarn.list
    with pytest.warns(epiloom.InputWarning, match="transposed"):
        population(contacts=CONTACTS.T.tolist())


@pytest.mark.parametrize(
    "text",
    [
        lines(CONTACTS),
        lines(CONTACTS, " "),
        lines(CONTACTS, ";").replace(".", ","),
        "0-19,20-64,65+\n" + lines(CONTACTS),
        "0,20,65\n" + lines(CONTACTS),
        ",0-19,20-64,65+\n"
        + lines([label, *row] for label, row in zip(("0-19", "20-64", "65+"), CONTACTS, strict=True)),
        "age,0,20,65\n" + lines([label, *row] for label, row in zip((0, 20, 65), CONTACTS, strict=True)),
    ],
)
def test_matrices_as_published(text, tmp_path):
    assert population(contacts=written(tmp_path, text), normalise=False).layers[0] == pytest.approx(CONTACTS)


@pytest.mark.parametrize(
    "text",
    [
        "20000\n50000\n10000",
        "0,20000\n1,50000\n2,10000",
        "Âge;Ensemble\n65 ans ou plus;10 000\nMoins de 20 ans;20 000\n20 à 64 ans;50 000\nTotal;80 000",
        "age,population\n0-9,5000\n10-19,15000\n20-64,50000\n65-99,9000\n100+,1000",
        "0-19,20-64,65+\n20000,50000,10000",
    ],
)
def test_pyramids_as_published(text, tmp_path):
    assert population(population=written(tmp_path, text)).people[0] == pytest.approx(PEOPLE)


def test_rebinning_keeps_every_contact(tmp_path):
    rng = np.random.default_rng(1)
    people, pairs = rng.integers(1000, 9000, 10), rng.random((10, 10)) * 1e4
    pairs += pairs.T
    files = {
        "population": {"file": written(tmp_path, lines(people[:, None]), "people.csv"), "ages": 10},
        "contacts": {"file": written(tmp_path, lines(pairs / people[:, None])), "ages": 10},
    }
    coarse = population(ages=[0, 20, 60], normalise=False, **files)
    merged = np.add.reduceat(np.add.reduceat(pairs, [0, 2, 6]), [0, 2, 6], axis=1)
    assert coarse.people[0][:, None] * coarse.layers[0] == pytest.approx(merged)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5,6", "2 rows and 3 columns"),
        ("1,2\n3,4", "has 2 age groups, but the world has 3"),
        ("1,2,3\n4,-5,6\n7,8,9", "table.csv:2"),
        ("1,2,3\n4,5,6\n7,x,9", "table.csv:3"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_file_and_cell(text, words, tmp_path):
    message = refusal(sir(world=aged(contacts=written(tmp_path, text))))
    assert "table.csv" in message and words in message


def test_an_aim_must_follow_the_groups():
    assert "0, 20 and 65" in refusal(sir(world=aged(), seeds={"people": 1, "ages": "30-50"}))
