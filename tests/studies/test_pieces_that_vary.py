"""Runs in pieces whose parameters are by level, follow series, are drawn or walk at random."""

import numpy as np
import pytest
from studies.strains import strains

import epiloom

VARYING = {
    "beta": {"wild": {"start": 0.4, "walk": 0.1, "every": 3}, "alpha": {"days": [0, 9, 25], "values": [0.2, 0.7, 0.3]}},
    "gamma": {"dist": "uniform", "low": 0.1, "high": 0.3},
}
PULSES = [{"name": "pulse", "start": 2, "every": 7, "lasts": 1, "move": {"from": "S", "to": "R", "people": "5%"}}]


def varying(method="ode"):
    return strains(parameters=VARYING, interventions=PULSES, run={"seed": 4, "replicates": 3, "method": method})


@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_a_run_that_is_saved_and_lengthened_equals_the_whole_run(method, tmp_path):
    whole = epiloom.run(varying(method))
    epiloom.start(varying(method), {"run.days": 9}).advance(4).copy().advance().save(tmp_path / "9.state")
    pieces = epiloom.start(tmp_path / "9.state", {"run.days": 40}).advance(7).advance().result()
    for key in ("I_by_strain", "R", "pulse", "gamma", "beta.wild"):
        np.testing.assert_allclose(pieces[key], whole[key], rtol=1e-5 * (method == "ode"))


def test_a_new_seed_keeps_the_draws_and_the_past_of_a_walk():
    sim = epiloom.start(varying()).advance(12)
    other, same = sim.copy().set({"run.seed": 5}).advance().result(), sim.advance().result()
    assert other["gamma"].equals(same["gamma"])
    assert other["beta.wild"][:, :12].equals(same["beta.wild"][:, :12])
    assert (other["beta.wild"][:, 12:] != same["beta.wild"][:, 12:]).all()


def test_counts_are_by_written_state_and_levels_can_be_picked():
    sim = epiloom.start(strains()).advance(10)
    last = sim.result().isel(day=-1)
    assert list(sim.counts) == ["S", "I", "R"]
    np.testing.assert_allclose(sim.counts["I"], last["I"])
    np.testing.assert_allclose(sim.counts["I[strain.alpha]"], last["I_by_strain"].sel(strain="alpha"))


@pytest.mark.parametrize(
    ("change", "same"),
    [
        ({"beta.alpha": 0.1}, {"beta.alpha": 0.1}),
        ({"beta": {"alpha": 0.1}}, {"beta.alpha": 0.1}),
        ({"beta": "gamma"}, {"beta": 0.2}),
    ],
)
def test_setting_a_level_or_a_family_is_an_intervention_from_that_morning(change, same):
    found = epiloom.start(strains()).advance(10).set(change).advance().result()
    expected = epiloom.run(strains(interventions=[{"start": 10, "set": same}]))
    for result in (found, epiloom.run(found)):
        np.testing.assert_allclose(result["I_by_strain"], expected["I_by_strain"], rtol=1e-5)


def test_a_value_that_is_drawn_is_not_set_to_its_mean():
    with pytest.raises(epiloom.InputError, match="from one number to another"):
        epiloom.start(varying()).advance(1).set({"beta.alpha": "2 * gamma"})
