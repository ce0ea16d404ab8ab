"""Keys that name a part of a parameter, checked against the scenario in which that value is written."""

import numpy as np
import pytest
from studies.strains import TOWNS, strains

import epiloom
from epiloom.scenario.expressions import name
from epiloom.simulation import load

RISK = {"levels": ["low", "high"], "shares": [0.5, 0.5]}
BY_STRAIN = {"wild": 1, "alpha": 2}


@pytest.mark.parametrize(
    ("written", "key", "expected"),
    [
        (1, "k.alpha", {"k.wild": 1, "k.alpha": 9}),
        ("beta * 10", "k.strain.alpha", {"k.wild": 4, "k.alpha": 9}),
        ({"strain.wild": 1, "strain.alpha": 2}, "k.alpha", {"k.wild": 1, "k.alpha": 9}),
        ({"strain": BY_STRAIN}, "parameters.k.alpha", {"k.wild": 1, "k.alpha": 9}),
        ({"low": BY_STRAIN, "high": 3}, "k.alpha", {"k.low.alpha": 9, "k.high.alpha": 9, "k.high.wild": 3}),
        ({"low": 1, "high": 3}, "k.high.alpha", {"k.low.alpha": 1, "k.high.alpha": 9, "k.high.wild": 3}),
        ({"Paris": 1, "St. Malo": 2}, "k.St. Malo", {"k.Paris": 1, "k.St. Malo": 9}),
        ({"days": [0, 5], "values": [1, 2]}, "k.values.1", {"k": 9}),
    ],
)
def test_an_override_changes_the_part_that_it_names_and_no_other(written, key, expected):
    model = strains(TOWNS, parameters={"k": written})
    model["model"]["strata"]["risk"] = RISK
    values = load(model, {key: 9}).values()
    assert {member: float(values(name(member))) for member in expected} == expected


def test_a_seeding_is_found_whatever_the_order_of_its_levels():
    model = strains() | {"initial": {"I[low,alpha]": 5}}
    model["model"]["strata"]["risk"] = RISK
    assert load(model, {"initial.I[alpha, low]": 7}).resolved["initial"] == {"I[low,alpha]": 7}


def test_changes_in_a_run_take_a_level_a_family_or_a_table_by_place():
    changes = [{"day": 3, "set": {"beta": {"alpha": 0.1}}}, {"day": 5, "set": {"beta": 0.2, "k": 3}}]
    model = strains(TOWNS, parameters={"k": {"Paris": 1, "St. Malo": 2}}, run={"changes": changes})
    assert [revision.parameters for revision in load(model).run.changes] == [
        {"beta.alpha": 0.1},
        {"beta.wild": 0.2, "beta.alpha": 0.2, "k.Paris": 3, "k.St. Malo": 3},
    ]
    with pytest.raises(epiloom.InputError, match='"beta.delta", which is not a parameter'):
        load(model, {"run.changes": [{"day": 3, "set": {"beta.delta": 1}}]})


def test_a_transition_from_states_with_a_stratum_and_without_counts_them_all():
    model = strains()
    model["model"]["transitions"].append({"from": "*", "rate": 0.01, "name": "death"})
    run = epiloom.run(model)
    np.testing.assert_allclose(run["death"].sum(), 20_000 * (1 - np.exp(-0.4)), rtol=1e-6)
