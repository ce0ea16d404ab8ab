"""Each example shows what its description says."""

import numpy as np
import pytest

import epiloom


def run(name, replicates=1, **changes):
    return epiloom.run(name, {"run.replicates": replicates, "run.frames": 0, **changes})


def test_the_queue_dies_out_at_once():
    result = run("queue", 100)
    assert result.infection.sum("day").max() < 60
    assert result.extinction_day.median() < 30


def test_the_grid_has_one_slow_wave():
    result = run("grid")
    infected = result.I[0, ::15].values
    assert result.I[0].values.argmax() > 70
    assert np.count_nonzero(np.diff(np.diff(infected[infected > 20]) > 0)) == 1


def test_a_lockdown_lowers_the_peak_of_the_crowd_and_little_else():
    locked, free = run("crowd", 40), run("crowd", 40, trigger=2)
    assert locked.I.max("day").mean() < 0.95 * free.I.max("day").mean()
    assert 0.97 < locked.infection.sum() / free.infection.sum() < 1.03
    assert 0.97 < locked.D[:, -1].sum() / free.D[:, -1].sum() < 1.03
    lifted = np.flatnonzero(np.diff(locked.lockdown[0]) < 0)[0] + 1
    assert locked.I[0, lifted:].max() > locked.I[0, lifted]


def test_the_crowd_runs_with_no_contagion_at_all():
    assert run("crowd", p=0).infection.sum() == 0


def test_percolation_makes_a_patch_or_dies_out_after_a_handful():
    assert 500 < run("percolation").R[0, -1] < 5000
    short = run("percolation", 50, recovery_day=14)
    assert short.R[:, -1].median() < 10
    assert short.extinction_day.notnull().all()


def test_nine_cities_lock_down_and_a_faster_vaccine_ends_it_sooner():
    results = [run("nine-cities", doses=doses) for doses in ("u", "u ** 2", "max(0, u ** 4 * cos(u))")]
    linear, square, bursts = (result.extinction_day.item() for result in results)
    assert linear > square > bursts > 100
    first = results[0]
    assert ((first.city_lockdown > 0) & (first.city_lockdown < 9)).any()
    assert first.national_lockdown.any()
    assert len(np.unique((first.S_by_place + first.I_by_place + first.V_by_place + first.D_by_place)[0], axis=0)) == 1


def test_equal_cities_settle_near_58_percent():
    assert run("cities-equilibrium").infected_share[0, 150:].mean() == pytest.approx(0.579, abs=0.004)
