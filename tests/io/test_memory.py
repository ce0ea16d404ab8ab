"""The memory that a job may use is the least of all the limits on it."""

import psutil
import pytest

from epiloom.engines import memory

MB = 2**20


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Stand in for Linux's files on control groups: `system(own_groups, {file: limit})`."""
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    for name in ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def describe(own, limits):
        for name, text in (limits | {"own": own}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return describe


def test_a_system_with_no_limits_is_asked_for_its_memory(system, monkeypatch):
    machine = psutil.virtual_memory()._replace(total=700 * MB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
    assert memory.available_memory() == 700 * MB


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/", {"memory.max": 300 * MB}),
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 300 * MB}),
        (
            "5:cpu:/other\n4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 300 * MB, "memory/other/memory.limit_in_bytes": MB},
        ),
    ],
    ids=["container", "batch job", "version 1"],
)
def test_the_limit_of_a_control_group_is_found(system, own, limits):
    system(own, limits)
    assert memory.available_memory() == 300 * MB


@pytest.mark.parametrize("asked", [{"MEM_PER_NODE": "400"}, {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4"}])
def test_what_a_job_asked_of_slurm_is_a_limit(system, monkeypatch, asked):
    for name, value in asked.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.available_memory() == 400 * MB
