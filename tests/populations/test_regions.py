"""Regions, their routes and their files."""

import json

import numpy as np
import pytest
from scenarios import refusal, sir
from scipy.integrate import solve_ivp

import epiloom
from epiloom.engines.base import Batch
from epiloom.model.equations import Equations, jacobian
from epiloom.simulation import load

NAMES, PEOPLE = ["Nord", "Île", "Sud"], np.array([1e4, 3e4, 6e3])
ROUTES = np.array([[0, 300, 0], [100, 0, 50], [200, 20, 0.0]])


def regions(**keys):
    return {"kind": "regions", "names": NAMES, "population": PEOPLE.tolist(), **keys}


def outbreak(**keys):
    return sir(world=regions(**keys), seeds={"people": 10, "at": "Sud"}, days=60)


def written(folder, text, name="routes.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def twin(link):
    visits = ROUTES / PEOPLE[:, None] + np.diag(1 - ROUTES.sum(axis=1) / PEOPLE)

    def slope(_, flat):
        y = flat.reshape(3, 3)
        here = y.sum(axis=0)
        met = visits @ ((y[1] @ visits) / (here @ visits)) if link == "commuting" else y[1] / here
        moving = {"travel": 0.01 * np.outer(here, here) / here.sum(), "flows": ROUTES, "commuting": 0 * ROUTES}[link]
        new = 0.3 * met * y[0]
        each = y / np.maximum(here, moving.sum(1))  # with flows, Sud runs short in its sixth week
        return (np.array([-new, new - 0.1 * y[1], 0.1 * y[1]]) + each @ moving - each * moving.sum(1)).ravel()

    start = [*(PEOPLE - [0, 0, 10]), 0, 0, 10, 0, 0, 0]
    return solve_ivp(slope, (0, 60), start, t_eval=range(61), rtol=1e-10, atol=1e-10).y[3:6].T


@pytest.mark.parametrize(("link", "value"), [("travel", 0.01), ("flows", ROUTES), ("commuting", ROUTES)])
def test_each_link_follows_its_equations(link, value):
    result = epiloom.run(outbreak(**{link: np.array(value).tolist()}))
    assert result.I_by_place.values[0] == pytest.approx(twin(link), rel=1e-6)
    assert (result.S + result.I + result.R).values == pytest.approx(PEOPLE.sum(), rel=1e-13)


def test_one_region_is_mixed():
    alone = epiloom.run(sir(world=regions(names=["Nord"], population=[1e6], travel=0.1)))
    assert alone.I.values == pytest.approx(epiloom.run(sir()).I.values, rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("link", ["travel", "flows", "commuting"])
def test_an_empty_region_gives_no_nan(link):
    value = 0.1 if link == "travel" else [{"from": "Sud", "to": "Nord", "people": 10}]
    what = outbreak(population=[0, 1e3, 1e3], **{link: value})
    assert np.isfinite(epiloom.run(what).I_by_place).all() and np.isfinite(epiloom.check(what)["R0"])


def test_a_flow_cannot_take_more_people_than_are_left():
    result = epiloom.run(outbreak(flows=[{"from": "Sud", "to": "Nord", "people": 1000}]))
    everyone = (result.S_by_place + result.I_by_place + result.R_by_place).values[0]
    assert everyone[3] == pytest.approx([13e3, 3e4, 3e3]) and everyone[-1] == pytest.approx([16e3, 3e4, 0], abs=1e-6)


@pytest.mark.parametrize("link", ["travel", "flows", "commuting"])
def test_the_exact_jacobian_is_that_of_the_compiled_equations(link):
    ages = {"ages": [0, 30], "pyramid": [1, 2], "contacts": [[5, 2], [1, 3]]}
    resolved = load(outbreak(**ages, **{link: 0.05 if link == "travel" else ROUTES.tolist()}))
    values = resolved.values()
    engine = resolved.world.engine(resolved, Batch(np.zeros(1, int), values, 0))
    engine.layout.follow(values, 0.0)
    equations = Equations(resolved, resolved.world.population, values)
    counts = np.random.default_rng(1).uniform(500, 3000, (3, 1, 3, 2))

    def compiled(y):
        flat = np.append(y.swapaxes(2, 3).ravel(), np.zeros(6))
        return engine.slope(0, 0.0, flat)[:18].reshape(3, 1, 2, 3).swapaxes(2, 3).ravel()

    nudges = 0.01 * np.eye(18).reshape(18, *counts.shape)
    differences = np.array([(compiled(counts + nudge) - compiled(counts - nudge)) / 0.02 for nudge in nudges]).T
    assert equations.change(0.0, counts).ravel() == pytest.approx(compiled(counts), rel=1e-12)
    assert jacobian(lambda y: equations.change(0.0, y), counts, range(3))[0] == pytest.approx(differences, abs=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "flow,origin,destination\n20,Sud,Île\n200,Sud,Nord\n300,Nord,Île\n100,Île,Nord\n50,Île,Sud\n999,Sud,Sud",
        "sud;ile;20\nSud;Nord;200\nNord;Ile;300\nÎle;Nord;100\nÎle;Sud;50",
        ",Sud,Nord,Île\nÎle,50,100,\nSud,0,200,20\nNord,0,0,300",
    ],
)
def test_routes_are_matched_by_name(text, tmp_path):
    routes = load(outbreak(flows=written(tmp_path, text))).world.population.flows
    found = np.zeros((3, 3))
    found[routes.origins, routes.destinations] = routes.people
    assert found.tolist() == ROUTES.tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,people\nNord,Sud,5\nNord,Sudd,5", ("routes.csv:3", 'Did you mean "Sud"')),
        ("from,to,people\nNord,Sud,-5", ("routes.csv:2", "negative")),
        ("from,to,people\nNord,Sud,5\nNord,Sud,6", ("routes.csv:3", "earlier row")),
        (",Nord,Sud,Est\nNord,0,1,2\nSud,1,0,2\nÎle,1,2,0", ("routes.csv", '"Est"')),
        ("from,to,people\nSud,Nord,7000", ('"Sud"', "6,000")),
    ],
)
def test_bad_routes_are_refused_with_their_file_and_cell(text, words, tmp_path):
    message = refusal(outbreak(flows=written(tmp_path, text)))
    assert all(word in message for word in words), message


def test_shapes_people_and_routes_meet_through_codes(tmp_path):
    def feature(code, name):
        ring = [[int(code), 40], [int(code) + 1, 40], [int(code), 41], [int(code), 40]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"code": code, "nom": name}, "geometry": shape}

    features = [feature(f"0{index + 1}", name) for index, name in enumerate(NAMES)]
    files = {
        "names": written(tmp_path, json.dumps({"type": "FeatureCollection", "features": features}), "map.geojson"),
        "population": written(tmp_path, "code;population\n3;6000\n1;10000\n2;30000", "people.csv"),
        "commuting": written(tmp_path, "from,to,people\n1,2,300\n2,1,100\n2,3,50\n3,1,200\n3,2,20"),
    }
    result = epiloom.run(outbreak(**files))
    assert result.place.values.tolist() == NAMES and set(result.world_outline_place.values) == {0, 1, 2}
    assert result.I_by_place.values[0] == pytest.approx(twin("commuting"), rel=1e-6)


def test_an_intervention_closes_the_routes():
    what = outbreak(flows={"routes": ROUTES.tolist(), "scale": "open"})
    what["parameters"]["open"], what["interventions"] = 1, [{"name": "closed", "end": 10, "set": {"open": 0}}]
    north = epiloom.run(what).I_by_place.values[0, :, 0]
    assert not north[:11].any() and north[11] > 0


def test_thousands_of_regions_in_a_ring(tmp_path):
    rows = "".join(f"r{k},r{(k + side) % 3000},50\n" for k in range(3000) for side in (-1, 1))
    world = regions(names=[f"r{k}" for k in range(3000)], population=1000, flows=written(tmp_path, rows))
    result = epiloom.run(sir(world=world, seeds={"people": 10, "at": "r0"}, days=10))
    last = result.I_by_place.values[0, -1]
    assert last[1:6] == pytest.approx(last[:-6:-1]) and (np.diff(last[:6]) < 0).all()
    assert (result.S + result.I + result.R).values == pytest.approx(3e6, rel=1e-13)
