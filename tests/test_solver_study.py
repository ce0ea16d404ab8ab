"""The solver study: the order and the error that it reports for each solver."""

import json

import numpy as np
import pytest
from scenarios import scenario, sir

import epiloom


@pytest.fixture(scope="module")
def study():
    return epiloom.solvers("sitr", {"run.days": 12, "initial.I": 300}, steps=[0.25, 0.125])


def test_each_solver_has_its_own_order(study):
    orders = study["order"].isel(step=-1)
    assert orders.sel(solver="rk4") == pytest.approx(4, abs=0.15)
    assert orders.drop_sel(solver="rk4").values == pytest.approx(1, abs=0.05)


def test_every_iteration_reaches_the_same_recurrence(study):
    errors = study["error"].drop_sel(solver=["euler", "rk4"]).values
    assert errors == pytest.approx(np.broadcast_to(errors[0], errors.shape), rel=1e-8)


def test_newton_converges_quadratically_and_the_fixed_point_linearly(study):
    newton, fixed = (study["iterate_error"].sel(scheme=name).values for name in ("newton", "fixed-point"))
    assert newton[1] < 5 * newton[0] ** 2
    assert fixed[1] > 50 * fixed[0] ** 2


def test_sor_with_omega_1_is_gauss_seidel(study):
    seidel = study["iterate_error"].sel(scheme="gauss-seidel").count() + 1
    assert study["sor_iterations"].sel(omega=1) == seidel
    assert study["sor_iterations"].sel(omega=1.5) > 2 * seidel


def test_a_solver_that_fails_is_reported_and_loses_no_other():
    stiff = scenario("AB", [{"from": "A", "to": "B", "rate": 30}], {"population": 1}, 2)
    found = epiloom.solvers(stiff, steps=[0.5])
    assert "negative" in found["failure"].sel(solver="euler").item()
    assert "does not converge on day 0.5" in found["failure"].sel(solver="implicit-euler fixed-point").item()
    assert found["error"].sel(solver="implicit-euler").item() == pytest.approx(1 / 16**2, rel=1e-6)


def test_individuals_have_no_solver():
    with pytest.raises(epiloom.InputError, match="lattice world has no equations"):
        epiloom.solvers(sir(seeds=1, world={"kind": "lattice", "size": [5, 5]}))


def test_the_command_prints_or_writes(cli, tmp_path):
    short = ("solvers", "sitr", "--set", "run.days=3", "--step", 0.5, "--step", 0.25)
    status, out, _ = cli(*short, "--json")
    assert status == 0
    assert json.loads(out)["rows"][1]["order"] == pytest.approx(1, abs=0.15)
    assert cli(*short, "--lang", "fr", "--out", "study")[0] == 0
    assert {"convergence.png", "omega.png", "solvers.csv"} <= {path.name for path in (tmp_path / "study").iterdir()}
    assert epiloom.load(tmp_path / "study" / "result.nc")["error"].shape == (7, 2)
