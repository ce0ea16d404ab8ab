"""Posteriors by MCMC and by simulation, against cases in which they are known."""

import numpy as np
import pytest
from inference.outbreaks import covers, estimates, fitting, write
from scenarios import scenario
from scipy import stats

import epiloom
from epiloom import InputWarning
from epiloom.views import fits

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning", "ignore::FutureWarning")
COUNTS = np.array([3, 7, 4, 6, 2, 5])


def constant(tmp_path, **keys):
    """Poisson counts of a constant mean, whose posterior under an even prior on its log is a gamma distribution."""
    data = write(tmp_path, np.arange(1, 7), seen=COUNTS)
    return fitting(data, {"seen": "level"}, {"level": [0.5, 50]}, days=6, parameters={"level": 1}, **keys)


def gamma_quantiles():
    return stats.gamma.ppf([0.025, 0.975], COUNTS.sum(), scale=1 / len(COUNTS))


def test_mcmc_finds_a_known_posterior_and_saves_it_for_arviz(tmp_path):
    import arviz

    result = epiloom.fit(constant(tmp_path, method="mcmc"))
    assert [result["low"].item(), result["high"].item()] == pytest.approx(gamma_quantiles(), rel=0.025)
    assert result["r_hat"].item() <= 1.01
    assert result["warnings"].item() == ""
    (tmp_path / "posterior.nc").write_bytes(fits.tables.posterior_file(result))
    draws = arviz.from_netcdf(tmp_path / "posterior.nc").posterior["level"]
    assert draws.dims == ("chain", "draw")
    assert draws.mean().item() == pytest.approx(COUNTS.mean(), rel=0.015)


def test_chains_that_are_too_short_are_reported():
    with pytest.warns(InputWarning, match="have not converged"):
        epiloom.fit("boarding-school", {"fit.method": "mcmc", "fit.steps": 100})


def test_the_fit_by_simulation_is_exact_where_runs_are_not_random(tmp_path):
    result = epiloom.fit(constant(tmp_path, run={"method": "binomial", "seed": 1}))
    assert result["power"].item() == 1
    assert [result["low"].item(), result["high"].item()] == pytest.approx(gamma_quantiles(), rel=0.025)


def test_the_fit_by_simulation_recovers_p_on_a_lattice(tmp_path):
    transitions = [
        {"from": "S", "to": "I", "chance": "1 - (1 - p) ** I", "name": "infection"},
        {"from": "I", "to": "R", "after": 4},
    ]
    asked = scenario("SIR", transitions, {"kind": "lattice", "size": [40, 40]}, 16, {"I": 20}, {"p": 0.09})
    outbreaks = epiloom.run(asked, {"run.seed": 7, "run.replicates": 12})["infection"].values[:, 1:]
    data, results = write(tmp_path, [1], cases=[0]), []
    asked["fit"] = {"data": data, "observe": {"cases": "infection"}, "free": {"p": [0.01, 0.9]}, "simulations": 600}
    for cases in outbreaks:
        write(tmp_path, np.arange(1, 17), cases=cases)
        results.append(epiloom.fit(asked, {"p": 0.5, "run.seed": 8}, threads=1))
    assert sum(covers(result, p=0.09).item() for result in results) >= 10
    assert np.mean([estimates(result)["p"] for result in results]) == pytest.approx(0.09, rel=0.05)
    assert all(result["high"] < 1.6 * result["low"] for result in results)
    assert results[-1].identical(epiloom.fit(asked, {"p": 0.5, "run.seed": 8}, threads=2))
