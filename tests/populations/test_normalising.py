"""The contacts keep the divisor of the scenario as written, whatever changes a parameter."""

import tomllib

import numpy as np
import pytest
from scenarios import refusal, sir

import epiloom

HOME = np.array([[3.0, 4.2, 0.5], [1.8, 6.0, 1.0], [0.6, 2.8, 2.0]])
SCHOOL = np.array([[8.0, 0.7, 0.0], [0.3, 0.1, 0.0], [0.0, 0.0, 0.0]])


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def schools(tables=None, **keys):
    world = {"ages": [0, 20, 65], "population": [24e4, 56e4, 20e4], "contacts": {"home": HOME, "school": SCHOOL}}
    return sir(0.3, 0.2, 10, world | keys, days=600, parameters={"school": 1, "k": 1}, **(tables or {}))


def divisor(result):
    return tomllib.loads(result.attrs["scenario"])["world"]["normalise"]


def test_an_override_and_a_sweep_agree_with_an_intervention():
    closed = epiloom.run(schools({"interventions": [{"set": {"school": 0}}]}))["R"].values[0, -1]
    overridden = epiloom.run(schools(), {"school": 0})
    swept = epiloom.sweep(schools(), {"school": [1, 0]}, measures=["final(R)"])["final_R"].values.ravel()
    assert overridden["R"].values[0, -1] == pytest.approx(closed, rel=1e-6)
    assert swept == pytest.approx([394580, closed], rel=1e-4)
    assert divisor(overridden) == pytest.approx(radius(HOME + SCHOOL))
    assert epiloom.run(overridden)["R"].equals(overridden["R"])


def test_a_parameter_inside_a_matrix_keeps_the_divisor_too():
    world = {"ages": [0, 20], "population": [1e3, 1e3], "contacts": [["4 * k", 0], [0, 2]]}
    assert divisor(epiloom.run(sir(world=world, parameters={"k": 1}), {"k": 3})) == pytest.approx(4)


def test_a_change_to_the_world_works_a_recorded_divisor_out_again_but_not_a_written_one():
    change = {"world.contacts.home": 2 * HOME}
    for start in (schools(), epiloom.run(schools())):
        assert divisor(epiloom.run(start, change | {"school": 0})) == pytest.approx(radius(2 * HOME + SCHOOL))
    assert divisor(epiloom.run(schools(normalise=5), change)) == 5
    assert divisor(epiloom.run(epiloom.run(epiloom.run(schools()), {"world.normalise": 5}), change)) == 5


def test_a_number_divides_the_contacts():
    halved = epiloom.run(schools(normalise=False), {"beta": 0.03})["R"].values
    assert epiloom.run(schools(normalise=10))["R"].values == pytest.approx(halved, rel=1e-6)
    assert "must be above 0" in refusal(schools(normalise=0))
