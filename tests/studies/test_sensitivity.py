"""Sobol indices, checked against the analytic indices of Ishigami's function, a Poisson count and additive models."""

import json

import numpy as np
import pytest
import xarray as xr
from scenarios import scenario

import epiloom

BOX = {"kind": "mixed", "population": 1}


def arrivals(rate, run=None, **parameters):
    """Return a scenario of one day whose final X is 1 plus the arrivals at this rate, to stand for a test function."""
    return scenario("X", [{"to": "X", "rate": rate}], BOX, 1, parameters=parameters, run=run)


def test_indices_match_those_of_the_ishigami_function():
    model = arrivals("20 + sin(a) + 7 * sin(b) ** 2 + 0.1 * c ** 4 * sin(a)", a=0, b=0, c=0)
    result = epiloom.sensitivity(model, dict.fromkeys("abc", "-pi:pi"), "final(X)", samples=4096).isel(measure=0)
    for index, known in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(result[index], known, atol=0.02)
        assert (result[f"{index}_low"] < known).all()
        assert (result[f"{index}_high"] > known).all()


def test_the_index_of_chance_matches_the_poisson_variance():
    # A Poisson count whose mean is even on [0, 24]: the mean's variance is 48, and the Poisson variance is 12.
    model = arrivals("a", {"method": "binomial", "seed": 3}, a=1)
    result = epiloom.sensitivity(model, {"a": (0, 24)}, "final(X)", samples=4096)
    assert result["first"].item() == pytest.approx(0.8, abs=0.04)
    assert result["chance"].item() == pytest.approx(0.2, abs=0.03)
    averaged = epiloom.sensitivity(model, {"a": (0, 24)}, "final(X)", samples=1024, replicates=4)
    assert averaged["chance"].item() == pytest.approx(3 / 51, abs=0.015)


def test_log_and_whole_ranges_give_the_analytic_indices_on_any_threads():
    model, vary = arrivals("10 + log(a) + b", a=1, b=1), {"a": (1, np.exp(2), "log"), "b": (0, 1, "whole")}
    result = epiloom.sensitivity(model, vary, "final(X)", threads=1)
    np.testing.assert_allclose(result["first"][0], [4 / 7, 3 / 7], atol=0.01)
    xr.testing.assert_identical(result, epiloom.sensitivity(model, vary, "final(X)", threads=2))


def test_a_conserved_quantity_has_no_indices(cli):
    flags = ["--vary", "beta=0.2:0.8", "--measure", "final(S + I + R)", "--samples", 16, "--json"]
    status, out, err = cli("sensitivity", "sir", *flags)
    assert (status, json.loads(out)["first"]) == (0, {"beta": None})
    assert "does not vary" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("beta=0.2:0.8:50", "LOW:HIGH"),
        ("beta=0.8:0.2", "under the high end"),
        ("beta=0.2:0.8 --samples 100", "64 or 128"),
    ],
)
def test_bad_bounds_and_sample_sizes_are_refused(cli, flags, words):
    status, _, err = cli("sensitivity", "sir", "--vary", *flags.split())
    assert (status, words in err) == (2, True)
