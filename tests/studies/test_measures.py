"""Measures, checked against the same statistics computed with xarray from the time series of a single run."""

import numpy as np
import pytest

import epiloom


@pytest.fixture(scope="module")
def run():
    return epiloom.run("lockdown", {"cut": 0.8}).isel(replicate=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("final(R)", lambda r: r.R[-1]),
        ("peak(I + R / 2)", lambda r: (r.I + r.R / 2).max()),
        ("peak_day(I)", lambda r: r.I.idxmax()),
        ("peak(I / N)", lambda r: r.I.max() / 1e6),
        ("sum(infection) * cut + gamma", lambda r: r.infection.sum() * 0.8 + 0.125),
        ("final(cumulative(infection))", lambda r: r.infection.sum()),
        ("sum(I * (t > 100))", lambda r: r.I[101:].sum()),
        ("days_with(lockdown)", lambda r: r.lockdown[:-1].sum()),
        ("days_with(I > trigger * N)", lambda r: (r.I[:-1] > 5e4).sum()),
        ("peak(I) > 1000 and final(S) > 0", lambda r: 1),
    ],
)
def test_a_measure_equals_the_statistic_of_the_time_series(run, text, expected):
    result = epiloom.sweep("lockdown", {"cut": [0.5, 0.8]}, measures={"m": text})
    assert result["m"].sel(cut=0.8).item() == pytest.approx(float(expected(run)), rel=1e-12)


def test_days_are_counted_in_days_whatever_the_rows():
    dated = {"interventions.lockdown.when": None, "interventions.lockdown.until": None}
    dated |= {"interventions.lockdown.start": 10, "interventions.lockdown.end": 30}
    result = epiloom.sweep("lockdown", {"run.every": [0.5, 5]}, dated, measures="days_with(lockdown)")
    np.testing.assert_array_equal(result["days_with_lockdown"].values.ravel(), [20, 20])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I", "Write peak\\(I\\)"),
        ("peak(Infected)", "neither a column nor a parameter"),
        ("peek(I)", 'Did you mean "peak"'),
        ("peak(final(I))", "inside another"),
        ("peak(beta * I)", "an intervention changes"),
        ("__import__('os')", "not a function"),
    ],
)
def test_an_invalid_measure_is_refused_with_its_cause(text, words):
    with pytest.raises(epiloom.InputError, match=words):
        epiloom.sweep("lockdown", {"cut": [0.5]}, measures=text)
