"""Fits give one result however they are interrupted or divided, and the filter observes counts as `best` does."""

import numpy as np
import pytest
import xarray as xr
from inference.outbreaks import PEOPLE, fitting, solved_sir, write
from studies.strains import TOWNS

import epiloom
from epiloom.cli.studying import CHECKPOINT, drop_checkpoint, resuming
from epiloom.inference import prediction
from epiloom.inference.filtering import model as filter_model
from epiloom.simulation import load
from epiloom.studies import journal
from epiloom.studies.checkpoint import Checkpoint
from epiloom.studies.execution import Runner

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
DAYS = np.arange(1, 15)
NEW = np.round(-np.diff(solved_sir(np.arange(15))[0]))
DELAY = {"mean": 2, "sd": 1}
METHODS = ("best", "mcmc", "simulation", "chains", "smoother")


def observed(folder):
    """Two series: one is delayed, and the other is weekly, in a file of its own."""
    (folder / "weekly.csv").write_text(f"day,z\n7,{NEW[:7].sum()}\n14,{NEW[7:].sum()}")
    return {
        "y": {"value": "infection + 0.1", "delay": DELAY},
        "z": {"value": "infection + 0.1", "data": str(folder / "weekly.csv")},
    }


def scenario(folder, method, **run):
    if method == "mcmc":
        pytest.importorskip("emcee")
    keys = {
        "best": {"starts": 4},
        "mcmc": {"method": "mcmc", "starts": 4, "steps": 100},
        "simulation": {"simulations": 200},
        "chains": {"method": "filter", "particles": 10, "steps": 100},
        "smoother": {"particles": 50},
    }[method]
    run |= {"method": "binomial"} if method in ("simulation", "chains") else {}
    model = fitting(write(folder, DAYS, y=np.round(0.6 * NEW)), observed(folder), {}, 16, run=run, **keys)
    if method == "smoother":
        model["parameters"]["beta"] = {"start": 0.5, "walk": 0.1, "every": 4}
        model["fit"]["free"] = {"beta": True}
    else:
        model["fit"]["free"] = {"beta": {"dist": "lognormal", "mean": 0.5, "sd": 0.1}}
    return model


def assert_same(one, other):
    xr.testing.assert_equal(one, other)
    assert one.attrs["seed"] == other.attrs["seed"]


class Batches:
    """Counts the batches of runs that fits make, and presses Ctrl-C at the one numbered `last`."""

    def __init__(self, monkeypatch):
        self.made, self.last = 0, None
        monkeypatch.setattr(Runner, "run", self.counting(Runner.run))
        monkeypatch.setattr(filter_model, "in_parts", self.counting(filter_model.in_parts))

    def counting(self, function):
        def counted(*arguments, **keywords):
            self.made += 1
            if self.made == self.last:
                raise KeyboardInterrupt
            return function(*arguments, **keywords)

        return counted

    def interrupt(self, model, path, last):
        self.made, self.last = 0, last
        with pytest.raises(KeyboardInterrupt):
            epiloom.fit(model, checkpoint=path)
        self.made, self.last = 0, None


@pytest.fixture
def batches(monkeypatch):
    return Batches(monkeypatch)


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupted_fit_ends_as_one_that_was_not(tmp_path, batches, monkeypatch, capsys, method):
    model, path = scenario(tmp_path, method), tmp_path / "kept"
    seeds = iter(range(1, 9))
    monkeypatch.setattr("secrets.randbelow", lambda _: next(seeds))
    whole, needed = epiloom.fit(model, threads=1), batches.made
    seeds = iter(range(1, 9))
    batches.interrupt(model, path, needed - 1)
    assert_same(epiloom.fit(model, checkpoint=path, threads=3), whole)
    assert batches.made <= 3
    assert not capsys.readouterr().out


def test_slow_runs_are_saved_before_their_generation_ends(tmp_path, batches, monkeypatch):
    model, path = scenario(tmp_path, "simulation", seed=1), tmp_path / "kept"
    whole = epiloom.fit(model)
    monkeypatch.setattr(prediction, "is_light", lambda _: False)
    monkeypatch.setattr(prediction, "_SLOW_RUNS_IN_A_STEP", 20)
    batches.interrupt(model, path, 2)
    assert_same(epiloom.fit(model, checkpoint=path, threads=2), whole)
    assert batches.made == 1 + 8 + 1


def test_a_killed_fit_loses_only_the_entry_that_was_cut(tmp_path, batches, monkeypatch):
    monkeypatch.setattr(journal, "SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(journal.Journal, "close", lambda *_, **__: None)
    model, path = scenario(tmp_path, "best"), tmp_path / "kept"
    whole, needed = epiloom.fit(model), batches.made
    batches.interrupt(model, path, 6)
    path.write_bytes(path.read_bytes()[:-9])
    assert_same(epiloom.fit(model, checkpoint=path), whole)
    assert batches.made == needed - 4


@pytest.mark.parametrize("change", ["scenario", "counts", "version", "damage"])
def test_a_checkpoint_of_something_else_is_not_used(tmp_path, batches, monkeypatch, change):
    model, path = scenario(tmp_path, "best"), tmp_path / "kept"
    batches.interrupt(model, path, 6)
    if change == "scenario":
        model["parameters"]["gamma"] = 0.25
    elif change == "counts":
        (tmp_path / "weekly.csv").write_text("day,z\n7,100\n14,900")
    elif change == "version":
        monkeypatch.setattr("epiloom.studies.checkpoint.__version__", "0")
    else:
        path.write_bytes(path.read_bytes()[:40])
    with pytest.warns(epiloom.InputWarning, match="begins again"):
        result = epiloom.fit(model, checkpoint=path)
    assert_same(result, epiloom.fit(model))


def test_a_short_fit_writes_nothing_and_a_checkpoint_has_a_largest_size(tmp_path, monkeypatch):
    model, path = scenario(tmp_path, "best"), tmp_path / "kept"
    monkeypatch.setattr(journal, "SECONDS_BETWEEN_WRITES", np.inf)
    epiloom.fit(model, checkpoint=path)
    assert not path.exists()
    monkeypatch.setattr(journal, "SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(journal, "MOST_BYTES", 1500)
    with pytest.warns(epiloom.InputWarning, match="largest size"):
        epiloom.fit(model, checkpoint=path)
    assert path.stat().st_size < 1600


def test_the_command_says_how_to_go_on_and_can_begin_again(tmp_path, batches, capsys):
    model, batches.last = scenario(tmp_path, "best"), 6
    with pytest.raises(KeyboardInterrupt), resuming(tmp_path, True, "Found") as checkpoint:
        epiloom.fit(model, checkpoint=checkpoint)
    assert capsys.readouterr().err.startswith("Stopped")
    with resuming(tmp_path, True, "Found") as checkpoint:
        assert capsys.readouterr().err == "Found\n"
    with resuming(tmp_path, False, "Found") as checkpoint:
        assert not checkpoint.exists()


def test_other_files_are_left_as_they_are(tmp_path):
    model, path = scenario(tmp_path, "best"), tmp_path / CHECKPOINT
    path.write_text("mine")
    with pytest.raises(epiloom.InputError, match="is no checkpoint"), resuming(tmp_path, False, "") as checkpoint:
        epiloom.fit(model, checkpoint=checkpoint)
    drop_checkpoint(tmp_path)
    assert path.read_text() == "mine"
    Checkpoint(tmp_path / "study", [load(model)], {}, 1).append(1, b"runs")
    with pytest.raises(epiloom.InputError, match="unfinished study"):
        epiloom.fit(model, checkpoint=tmp_path / "study")


def test_every_method_gives_the_same_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **settings) as cluster:
        for method in METHODS:
            model = scenario(tmp_path, method, seed=4)
            assert_same(epiloom.fit(model, scheduler=cluster.scheduler_address), epiloom.fit(model, threads=1))


def by_town(folder):
    rows = (f"{day},{town},{NEW[day - 1] // share}" for day in DAYS for town, share in (("Paris", 2), ("St. Malo", 5)))
    (folder / "long.csv").write_text("\n".join(["day,town,y", *rows]))
    return fitting(str(folder / "long.csv"), {"y": {"value": "infection", "by": "town", "delay": DELAY}}, {}, 14, TOWNS)


@pytest.mark.parametrize("kind", ["delay", "total", "of", "data", "by"])
def test_the_filter_has_the_likelihood_of_equations(tmp_path, kind):
    observe = {
        "delay": {"y": {"value": "infection", "delay": DELAY}},
        "total": {"n": {"value": "cumulative(infection)", "delay": [0.5, 0, 0.5]}},
        "of": {"y": {"value": "40 * I / N", "of": "n"}},
    }.get(kind) or observed(tmp_path)
    data = write(tmp_path, DAYS, y=NEW, n=NEW.cumsum() + 100)
    model = by_town(tmp_path) if kind == "by" else fitting(data, observe, {}, 14, parameters={"seeds": PEOPLE / 4000})
    filtered, best = epiloom.fit(model, {"fit.method": "filter"}), epiloom.fit(model)
    assert filtered["log_likelihood"].item() == pytest.approx(best["log_likelihood"].item(), rel=1e-5)
    assert filtered["fitted"].values == pytest.approx(best["fitted"].values, rel=1e-5, nan_ok=True)


def test_the_filter_finds_the_weekday_factors_of_best(tmp_path):
    counts = np.round(NEW * np.tile([1.4, 1.2, 1.1, 1.1, 1, 0.8, 0.4], 2))
    observe = {"y": {"value": "infection", "weekday": True}}
    model = fitting(write(tmp_path, DAYS, y=counts), observe, {}, 14, run={"start": "2023-12-31"}, starts=2, steps=500)
    filtered, best = epiloom.fit(model, {"fit.method": "filter"}), epiloom.fit(model)
    assert filtered["fitted"].values == pytest.approx(best["fitted"].values, rel=0.1, nan_ok=True)
    assert filtered["log_likelihood"].item() == pytest.approx(best["log_likelihood"].item(), abs=1)


def test_the_filter_pools_places_as_best_does(tmp_path):
    model = by_town(tmp_path)
    model["fit"] |= {"free": {"beta": {"low": 0.1, "high": 1, "by": "place", "pooled": True}}, "steps": 500}
    filtered, best = epiloom.fit(model, {"fit.method": "filter"}), epiloom.fit(model)
    assert np.all(abs(filtered["estimate"] - best["estimate"]) < (best["high"] - best["low"]) / 4)
    assert "spread(beta)" in filtered["quantity"]
