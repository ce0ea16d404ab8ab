"""`after`, `duration` and `days` on a map."""

import numpy as np
import pytest
from map.maps import INFECTION, box, fields
from scipy import optimize, stats

import epiloom

METHODS = [{"method": "ode"}, {"method": "binomial", "seed": 1}]
CROWDED = {"population": 1e9}


@pytest.mark.parametrize("run", [*METHODS, {"solver": "rk4"}, {"solver": "implicit-euler"}])
def test_a_fixed_stay_shows_in_as_many_rows(run):
    chain = [{"from": "I", "to": "E", "after": 3, "name": "on"}, {"from": "E", "to": "R", "after": 2}]
    result = epiloom.run(box(chain, "SIER", 7, {"I": {"people": 1000, "at": "centre"}}, run=run, **CROWDED))
    assert result.I.values[0] == pytest.approx([1000] * 3 + [0] * 5, abs=0.01)
    assert result.E.values[0] == pytest.approx([0] * 3 + [1000] * 2 + [0] * 3, abs=0.01)
    assert result.on.values[0] == pytest.approx(1000 * (np.arange(8) == 3), abs=0.01)


@pytest.mark.parametrize("run", METHODS)
def test_a_law_is_followed_beside_a_competing_rate(run):
    exits = [
        {"from": "I", "to": "R", "duration": {"dist": "gamma", "mean": 5.2, "sd": 2.8}},
        {"from": "I", "to": "S", "rate": 0.05},
    ]
    result = epiloom.run(box(exits, initial={"I": 1e8}, days=15, run=run, **CROWDED))
    days = np.arange(16)
    left = stats.gamma.sf(days, (5.2 / 2.8) ** 2, scale=2.8**2 / 5.2) * np.exp(-0.05 * days)
    assert result.I.values[0] / 1e8 == pytest.approx(left, abs=3e-4)


@pytest.mark.parametrize(("run", "margin"), [(METHODS[0], 1e-3), (METHODS[1] | {"step": 0.02}, 4e-3)])
def test_a_hazard_may_read_the_stay(run, margin):
    exits = [{"from": "I", "to": "R", "rate": "0.05 * days"}, {"from": "I", "to": "S", "rate": 0.4, "after": 4}]
    result = epiloom.run(box(exits, initial={"I": 1e8}, days=8, run=run, **CROWDED))
    days = np.arange(9)
    left = np.exp(-0.025 * days**2 - 0.4 * np.maximum(days - 4, 0))
    assert result.I.values[0] / 1e8 == pytest.approx(left, abs=margin * 2)


def test_a_fixed_infectious_period_gives_the_final_size_and_the_mixed_peak():
    disease = box([INFECTION, {"from": "I", "to": "R", "after": 5}], days=70, initial={"I": 1e6}, **CROWDED)
    result = epiloom.run(disease, {"beta": 0.4})
    size = optimize.brentq(lambda z: 1 - z - 0.999 * np.exp(-2 * z), 0.1, 1)
    assert result.R[0, -1] / 1e9 == pytest.approx(size, abs=1e-3)
    mixed = epiloom.run(disease | {"world": {"kind": "mixed", **CROWDED}}, {"beta": 0.4})
    assert result.I.values == pytest.approx(mixed.I.values, abs=2e6)
    assert (result.S + result.I + result.R).values == pytest.approx(1e9, rel=1e-12)


@pytest.mark.parametrize("run", METHODS)
@pytest.mark.parametrize("movement", ["diffuse", "exchange"])
def test_people_carry_their_clock_as_they_move(run, movement):
    common = {"initial": {"I": {"people": 1e7, "at": [2, 2]}}, "days": 3, "movement": movement, **CROWDED}
    timed = epiloom.run(box([{"from": "I", "to": "R", "after": 3}], run=run, **common))
    plain = epiloom.run(box([], **common))
    assert timed.I[0, -1] == pytest.approx(0, abs=1e-3)
    assert np.abs(fields(timed)[2] - fields(plain)[1]).sum() * 1.2 / 1e7 < (0.3 if "seed" in run else 1e-3)


@pytest.mark.parametrize("run", METHODS)
def test_each_morning_s_vaccinated_keep_their_own_clock(run):
    doses = [{"name": "doses", "end": 6, "move": {"from": "S", "to": "R", "people": "100 * (t + 1)"}}]
    waning = [{"from": "R", "to": "S", "after": 4}]
    result = epiloom.run(box(waning, initial={"I": 0}, days=10, interventions=doses, run=run, **CROWDED))
    protected = [sum(100 * (day + 1) for day in range(6) if day < row < day + 4) for row in range(11)]
    assert result.R.values[0] == pytest.approx(protected, abs=0.01)


@pytest.mark.parametrize("run", METHODS)
def test_an_intervention_may_lengthen_a_stay(run):
    longer = [{"name": "longer", "start": 1, "set": {"stay": 6}}]
    more = {"parameters": {"stay": 2}, "interventions": longer, "run": run, **CROWDED}
    result = epiloom.run(box([{"from": "I", "to": "R", "after": "stay"}], initial={"I": 500}, days=7, **more))
    assert result.I.values[0] == pytest.approx([500] * 6 + [0] * 2, abs=0.01)
