"""Studies on several threads, on a local Dask cluster, and after interruptions, checked against a single thread."""

import contextlib
import json
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from scenarios import sir

import epiloom
from epiloom.cli.studying import CHECKPOINT
from epiloom.studies import cluster, execution, tasks

TOWN = sir(world={"kind": "mixed", "population": 2000}, seeds=5, days=60)
TOWN["run"] |= {"method": "binomial", "replicates": 4, "seed": 11, "step": 1}
GRID = {"beta": np.linspace(0.15, 0.6, 60), "initial.I": [2, 10]}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Interrupted(Exception):
    """Raised from a progress callback, to stop a study midway."""

    pass


def stop_at(share):
    def progress(done):
        if done >= share:
            raise Interrupted

    return progress


@pytest.fixture
def short_tasks(monkeypatch):
    monkeypatch.setattr(execution, "_TASK_BYTES", 2**15)


@pytest.fixture(scope="module")
def expected():
    return epiloom.sweep(TOWN, GRID, threads=1)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The address of a scheduler with two workers, and their processes."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".") for _ in range(2)]
        for _ in range(1200):
            with contextlib.suppress(OSError, ValueError):
                address = json.loads((folder / "scheduler.json").read_text("utf-8"))["address"]
                break
            time.sleep(0.1)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_threads_and_task_sizes_do_not_change_the_result(expected, short_tasks):
    xr.testing.assert_identical(epiloom.sweep(TOWN, GRID, threads=2), expected)


@pytest.mark.filterwarnings("ignore:On fresh seeds")
def test_every_study_gives_the_same_result_on_a_cluster(dask, expected):
    xr.testing.assert_identical(epiloom.sweep(TOWN, GRID, scheduler=dask[0]), expected)
    studies = [
        lambda **where: epiloom.compare([TOWN, TOWN | {"parameters": {"beta": 0.2, "gamma": 0.1}}], **where),
        lambda **where: epiloom.sensitivity(sir(), {"beta": (0.2, 0.8), "gamma": (0.1, 0.2)}, samples=64, **where),
        lambda **where: epiloom.optimise(
            TOWN, {"beta": (0, 1)}, maximise="beta", keep="peak(I) < 99", budget=20, **where
        ),
    ]
    for study in studies:
        xr.testing.assert_identical(study(scheduler=dask[0]), study(threads=1))


def test_a_fit_gives_the_same_estimates_on_a_cluster(dask):
    remote, local = epiloom.fit("boarding-school", scheduler=dask[0]), epiloom.fit("boarding-school", threads=1)
    xr.testing.assert_equal(remote["estimate"], local["estimate"])


def test_workers_never_open_the_user_s_files(dask, tmp_path, monkeypatch):
    # The workers run in another folder, where this name means nothing.
    monkeypatch.chdir(tmp_path)
    (tmp_path / "people.csv").write_text("name,population\nNorth,5000\nSouth,3000\n", "utf-8")
    regions = sir(world={"kind": "regions", "names": "people.csv", "population": "people.csv", "travel": 0.01}, days=20)
    vary = {"world.travel": [0, 0.1], "beta": [0.3, -1]}
    with pytest.warns(epiloom.InputWarning, match="2 of 4 runs failed"):
        remote, local = epiloom.sweep(regions, vary, scheduler=dask[0]), epiloom.sweep(regions, vary)
    xr.testing.assert_identical(remote, local)


def test_a_worker_killed_midway_changes_nothing(dask, expected, short_tasks):
    address, (victim, _) = dask
    shares = []

    def progress(share):
        if share > 0.2 and not shares:
            shares.append(share)
            victim.kill()

    xr.testing.assert_identical(epiloom.sweep(TOWN, GRID, scheduler=address, progress=progress), expected)
    assert shares[0] < 0.6


def test_an_unreachable_scheduler_is_an_input_error(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as ours:  # bound, so that nothing else can be there, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, _, err = cli("sweep", "sir", "--vary", "beta=0.2,0.3", "--scheduler", address)
    assert (status, "no Dask scheduler answers" in err) == (2, True)


def test_a_resumed_study_redoes_only_what_was_lost(expected, short_tasks, tmp_path, monkeypatch):
    file = tmp_path / "study.checkpoint"
    with pytest.raises(Interrupted):
        epiloom.sweep(TOWN, GRID, checkpoint=file, progress=stop_at(0.6), threads=2)
    file.write_bytes(file.read_bytes()[:-100])  # as if cut while it was being written
    counts, simulate = [], tasks.simulate
    monkeypatch.setattr(tasks, "simulate", lambda *args, **more: counts.append(len(args[2])) or simulate(*args, **more))
    xr.testing.assert_identical(epiloom.sweep(TOWN, GRID, checkpoint=file, threads=1), expected)
    assert 0 < sum(counts) < 0.55 * 480


@pytest.mark.filterwarnings("ignore:On fresh seeds")
def test_an_optimisation_with_no_stated_seed_resumes_to_the_same_result(tmp_path):
    file, asked = tmp_path / "study.checkpoint", {"maximise": "beta", "keep": "peak(I) < 99", "budget": 40}
    with pytest.raises(Interrupted):
        epiloom.optimise(TOWN, {"beta": (0, 1)}, {"run.seed": None}, checkpoint=file, progress=stop_at(0.3), **asked)
    resumed = epiloom.optimise(TOWN, {"beta": (0, 1)}, {"run.seed": None}, checkpoint=file, **asked)
    whole = epiloom.optimise(TOWN, {"beta": (0, 1)}, {"run.seed": resumed.attrs["seed"]}, **asked)
    xr.testing.assert_equal(resumed, whole)


def test_a_checkpoint_of_another_study_is_refused_and_left_intact(tmp_path, short_tasks):
    file, table = tmp_path / "study.checkpoint", tmp_path / "people.csv"
    table.write_text("name,population\nNorth,5000\nSouth,3000\n", "utf-8")
    regions = sir(world={"kind": "regions", "names": str(table), "population": str(table)}, days=20)
    epiloom.sweep(regions, {"beta": [0.2, 0.3]}, checkpoint=file)
    before = file.read_bytes()
    with pytest.raises(epiloom.InputError, match="the scenario has changed"):
        epiloom.sweep(regions, {"beta": [0.2, 0.3]}, {"gamma": 0.2}, checkpoint=file)
    with pytest.raises(epiloom.InputError, match="what is asked has changed"):
        epiloom.sweep(regions, {"beta": [0.2, 0.4]}, checkpoint=file)
    table.write_text("name,population\nNorth,5000\nSouth,4000\n", "utf-8")
    with pytest.raises(epiloom.InputError, match="has changed"):
        epiloom.sweep(regions, {"beta": [0.2, 0.3]}, checkpoint=file)
    with pytest.raises(epiloom.InputError, match="no checkpoint"):
        epiloom.sweep(regions, {"beta": [0.2, 0.3]}, checkpoint=table)
    assert file.read_bytes() == before


def test_a_killed_command_resumes_from_its_checkpoint(cli, tmp_path):
    command = ["sweep", "sir", "--vary", "initial.I=1:400:400", "--vary", "beta=0.2,0.3", "--measure", "peak(I)"]
    file = tmp_path / "sir-sweep-results" / CHECKPOINT
    with subprocess.Popen([sys.executable, "-m", "epiloom", *command, "--threads", "1"], cwd=tmp_path) as process:
        while process.poll() is None and not (file.exists() and file.stat().st_size > 1500):
            time.sleep(0.005)
        process.kill()
    assert file.exists()
    status, _, err = cli(*command, "--set", "gamma=0.2")
    assert (status, "--restart" in err) == (2, True)
    status, _, err = cli(*command)
    assert (status, "unfinished study" in err, file.exists()) == (0, True, False)
    assert (file.parent / "sweep.csv").read_text("utf-8") == cli(*command, "--csv")[1]


def test_a_study_that_would_take_too_long_is_refused(monkeypatch, short_tasks):
    monkeypatch.setattr(execution, "MAX_DAYS_OF_WORK", 1e-12)
    with pytest.raises(epiloom.InputError, match="These 480 runs would take"):
        epiloom.sweep(TOWN, GRID, threads=1)
