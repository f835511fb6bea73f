"""Limits on memory. Control groups are played by files, and Slurm by its variables."""

import math

from mpi4py import MPI

import pytest

import curved_darcy as cd
from groundwork import machine
from tests.support import annulus

JOB = "system.slice/slurmstepd.scope/job_7"
V1 = "11:cpu,cpuacct:/other\n4:memory:/slurm/job 7/step_0\n1:name=systemd:/\n0::/\n"
UNLIMITED = 9223372036854771712  # as version 1 writes it


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        (f"0::/{JOB}/step_0\n", {f"{JOB}/step_0/memory.max": "max", f"{JOB}/memory.max": 50}, 50),
        (f"0::/{JOB}\n", {f"{JOB}/memory.max": 70, "system.slice/memory.max": 60}, 60),
        ("0::/\n", {"memory.max": 40, "another/memory.max": 1}, 40),
        ("0::/\n", {"memory.max": "max"}, math.inf),
        (
            V1,
            {
                "memory/slurm/job 7/step_0/memory.limit_in_bytes": UNLIMITED,
                "memory/slurm/job 7/memory.limit_in_bytes": 30,
                "memory/other/memory.limit_in_bytes": 1,
            },
            30,
        ),
        ("4:memory:/docker/0a1b\n", {"memory/memory.limit_in_bytes": 20}, 20),
        ("nonsense\n", {}, math.inf),
    ],
    ids=["job", "parent", "container", "no limit", "version 1", "version 1 container", "garbled"],
)
def test_the_limit_of_a_control_group(tmp_path, groups, files, limit):
    assert machine.cgroup_memory(tmp_path) == math.inf
    files = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.cgroup_memory(tmp_path) == limit


@pytest.mark.parametrize(
    ("per_node", "per_cpu", "megabytes"),
    [("300", "", 300), ("", "50", 200), ("0", "", math.inf), ("", "much", math.inf)],
)
def test_slurms_variables(monkeypatch, per_node, per_cpu, megabytes):
    for name, value in {
        "MEM_PER_NODE": per_node,
        "MEM_PER_CPU": per_cpu,
        "CPUS_ON_NODE": "4",
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.slurm_memory() == megabytes * 2**20


@pytest.mark.parallel([1, 3])
def test_ranks_share_what_slurm_gave_their_node(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    world, given = MPI.COMM_WORLD, 300 * 2**20
    assert machine.total_memory(world) == pytest.approx(given)
    assert machine.total_memory(MPI.COMM_SELF) == pytest.approx(given / world.size)
    with machine.memory_of_ranks(world.size):
        assert machine.total_memory(MPI.COMM_SELF) == pytest.approx(given)
    with pytest.raises(cd.InputError, match=r"0\.29 GiB of memory hold"):
        cd.solve(annulus({"mesh.size": 0.005}))
