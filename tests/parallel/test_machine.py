"""What launchers and limits say, and what a rank makes of it."""

import json
import os

import pytest
from support import answer, python, refusal

from cooper_sparse.parallel import limits, machine
from cooper_sparse.parallel.environment import Launch, launch

SRUN = {"SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}
SHELL = SRUN | {"SLURM_PTY_PORT": "4000", "PMI_SIZE": "11", "PMIX_RANK": "0"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, Launch()),
        ({"SLURM_NTASKS": "8"}, Launch()),
        ({"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"} | SRUN, Launch(8, 2, True)),
        ({"OMPI_COMM_WORLD_SIZE": "1", "PMIX_RANK": "0"}, Launch()),
        ({"MV2_COMM_WORLD_SIZE": "8", "MV2_COMM_WORLD_LOCAL_SIZE": "4"}, Launch(8, 4, True)),
        ({"PALS_RANKID": "5", "PALS_LOCAL_SIZE": "2"}, Launch(6, 2, True)),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "1"}, Launch(1, 1, True)),
        ({"PMIX_RANK": "0"}, Launch(1, 1, True)),
        (SRUN | {"SLURM_NODEID": "1"}, Launch(11, 4, True)),
        (SRUN | {"SLURM_NODEID": "2"}, Launch(11, 3, True)),
        (SHELL, Launch()),
        (SHELL | {"SLURM_TASK_PID": "this process"}, Launch(11, 4, True)),
        (SHELL | {"PMI_SIZE": "6", "MPI_LOCALNRANKS": "3"}, Launch(6, 3, True)),
        (SRUN | {"COOPER_SPARSE_MPI": "0"}, Launch()),
        ({"COOPER_SPARSE_MPI": "1"}, Launch(1, 1, True)),
    ],
)
def test_launchers(monkeypatch, variables, expected):
    variables = {name: text.replace("this process", str(os.getpid())) for name, text in variables.items()}
    monkeypatch.setattr(os, "environ", variables)
    assert launch() == expected


def test_a_foreign_launcher_is_refused_unless_overridden():
    variables = {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}
    assert "each is rank 0 of 1" in refusal("info", env=variables)
    assert answer("info", env=variables | {"COOPER_SPARSE_MPI": "0"})["ranks"] == 1


def test_mpi_knows_the_neighbours_better_than_the_launcher():
    """The launcher is made to claim one rank on each machine, and only the second rank has a limit."""
    script = """
import json, os, resource
from mpi4py import MPI
from cooper_sparse.parallel import machine, world
os.environ["OMPI_COMM_WORLD_LOCAL_SIZE"] = os.environ["MPI_LOCALNRANKS"] = "1"
os.environ.pop("OMP_NUM_THREADS", None)
os.sched_getaffinity = lambda _: set(range(6)) if MPI.COMM_WORLD.rank else set(range(4, 8))
machine.processor_quota = lambda: 100
if MPI.COMM_WORLD.rank:
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.RLIM_INFINITY))
ranks = world()
found = ranks.gather([machine.ranks_on_machine(), machine.threads(), machine.available_memory()])
if ranks.rank == 0:
    print(json.dumps(found))
"""
    first, second = json.loads(python("-c", script, ranks=2).stdout)
    # Cores 4 and 5 are shared, so the ranks have 2 + 1 and 4 + 1 of them.
    assert (first[:2], second[:2]) == ([2, 3], [2, 5])
    assert first[2] == second[2] < 2e9


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "3000000", "job/step/memory.max": "max", "job/cpu.max": "250000 100000"}),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "3000000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "125000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "50000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(8)))
    for name in ("shared_memory", "processor_quota"):
        monkeypatch.setattr(machine, name, getattr(limits, name).__wrapped__)
    assert (machine.available_memory(), machine.threads()) == (3e6, 2)


def test_the_memory_can_be_overridden(monkeypatch):
    for text, size in (("8GB", 8e9), ("1.5 GiB", 1.5 * 2**30), ("500m", 5e8), ("2e9", 2e9)):
        monkeypatch.setenv("COOPER_SPARSE_MEMORY", text)
        assert machine.available_memory() == size
    for text in ("much", "0", "-1GB"):
        monkeypatch.setenv("COOPER_SPARSE_MEMORY", text)
        with pytest.raises(ValueError, match="such as 8GB"):
            machine.available_memory()
