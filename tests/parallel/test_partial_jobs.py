"""Calls that only some ranks make, processes that a rank starts, and threads that share PETSc."""

import json
import subprocess
import sys

from pytest import approx
from support import ENVIRONMENT, EXAMPLES, python
from support.dense_paper import PAPER_TC

PREAMBLE = """
import json, subprocess, sys, time
import cooper_sparse as cs
from mpi4py import MPI
world = MPI.COMM_WORLD
paper = cs.GappedBoson(g=0.7 / 3.14159265, omega=0.1, cutoff=3.14159265)
"""


def printed(script, *words, ranks=2):
    run = python("-c", PREAMBLE + script, *words, ranks=ranks, timeout=120)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout), run.stderr


def test_petsc_runs_on_one_rank_while_the_other_idles_and_then_on_both():
    script = """
found = [cs.tc(paper, comm=MPI.COMM_SELF, backend="petsc").tc] if world.rank == 0 else []
world.Barrier()
lattice = dict(mesh={"k": [8, 8]}, channel={"irrep": "B1g"}, petsc_options="-eps_ncv 8")
for comm in (None, MPI.COMM_SELF, None):
    found.append(cs.eig(cs.Hubbard(U=1, mu=-0.5), 0.2, comm=comm, **lattice).eigenvalue)
from petsc4py import PETSc
assert PETSc.Vec().create().getComm().size == 2
if world.rank == 0:
    print(json.dumps(found))
"""
    (tc, shared, alone, shared_again), _ = printed(script)
    assert tc == approx(PAPER_TC, rel=1e-5)
    assert [shared, shared_again] == approx([alone, alone], rel=1e-7)


def test_a_rank_that_waits_says_so_and_goes_on_once_the_other_comes():
    script = """
cs.parallel.waiting._PATIENCE = 0.3
world.Barrier()
time.sleep(1.5 * world.rank)
found = cs.tc(paper).tc
if world.rank == 0:
    print(found)
"""
    tc, notes = printed(script)
    assert tc == approx(PAPER_TC, rel=1e-5)
    assert "rank 0 has waited 0.3 s for all 2 ranks" in notes
    assert "comm=MPI.COMM_SELF" in notes


def test_the_command_runs_alone_as_the_child_of_a_rank():
    script = """
if world.rank == 0:
    command = f"{sys.executable} -m cooper_sparse tc {sys.argv[1]} --backend petsc --json; true"
    subprocess.run(command, shell=True)
"""
    result, notes = printed(script, EXAMPLES / "gapped-boson.toml")
    assert result["tc"] == approx(PAPER_TC, rel=1e-5)
    assert "runs alone; COOPER_SPARSE_MPI=0" in notes


def test_the_command_joins_the_job_through_a_wrapper_script():
    words = ["mpiexec", "-n", "2", "sh", "-c", f"{sys.executable} -m cooper_sparse info --json; true"]
    run = subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT, timeout=120)
    assert json.loads(run.stdout)["ranks"] == 2
