"""Signals, progress, and failures that strike one rank."""

import os
import pty
import re
import signal
import subprocess
import sys

import pytest
from support import ENVIRONMENT, EXAMPLES, python

import cooper_sparse as cs

LATTICE = [EXAMPLES / "hubbard-finite.toml", "--set", "mesh.k=[12,12]"]
HASTY = "import sys; from cooper_sparse.cli import main, progress; progress._PATIENCE = {}; sys.exit(main())"


def hear_ctrl_c():
    """A shell starts background jobs with the signal ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_ends_the_job_and_says_what_is_kept(tmp_path, number, ranks):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = ["flow", *LATTICE, "--window", "0.2", "0.4", "--split", "smooth", "--omega-c", "2", "--points", "200"]
    words += ["--checkpoint", "run", "--output", "flow.h5"]
    options = {"env": ENVIRONMENT, "cwd": tmp_path, "text": True, "preexec_fn": hear_ctrl_c}
    arguments = [*launcher, sys.executable, "-c", HASTY.format(0), *words]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, **options) as process:
        next(line for line in process.stderr if re.search(r"(lambda|1/R0) = ", line))
        process.send_signal(number)
        (message,) = (line for line in process.stderr if line.startswith("error"))
    assert process.returncode == 128 + number or (ranks > 1 and process.returncode)
    assert re.search(r"\d+ finished steps? (is|are) kept in .*run, and the same command resumes", message)
    assert [file.name for file in tmp_path.iterdir()] == ["run"]


def test_a_signal_during_a_long_call_leaves_no_partial_file(tmp_path):
    script = """
import ctypes, os, signal, sys, threading
from cooper_sparse.cli import main
from cooper_sparse.io import hdf5

def stuck(*_):
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    ctypes.CDLL(None).sleep(100)

hdf5._write_table = stuck
sys.exit(main())
"""
    words = ["tc", EXAMPLES / "gapped-boson.toml", "--output", "tc.h5"]
    run = python("-c", script, *words, cwd=tmp_path, timeout=50)
    assert run.returncode == 143 and "nothing is kept without --checkpoint" in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_log_shows_the_steps_of_one_solve():
    run = python("-c", HASTY.format(0), "eig", *LATTICE, "-T", 0.2, "--omega-c", 2)
    assert re.search(r"(?m)^\[\d+ s\] .*step \d+, residual \d\.\de-\d+", run.stderr), run.stderr
    assert "\r" not in run.stderr and "\x1b" not in run.stderr


def test_a_terminal_shows_the_users_text_as_it_is(tmp_path):
    name = "a:smile:[red]b.h5"
    cs.study(cs.load_problem(EXAMPLES / "gapped-boson.toml"), sweep={"model.g": [0.3]}, output=tmp_path / name)
    words = ["study", EXAMPLES / "gapped-boson.toml", "--set", "study.sweep.model.g=[0.3]", "--output", name]
    screen, terminal = pty.openpty()
    wide = f"import termios; termios.tcsetwinsize(2, (24, 400)); {HASTY.format(0)}"
    options = {"env": ENVIRONMENT | {"TERM": "xterm"}, "cwd": tmp_path, "stdout": subprocess.DEVNULL}
    subprocess.run([sys.executable, "-c", wide, *words], stderr=terminal, check=True, **options)
    shown = os.read(screen, 2**16).decode()
    os.close(screen), os.close(terminal)
    assert name in shown and shown.endswith("\r\x1b[K")


ONE_RANK_FAILS = """
import sys
import cooper_sparse as cs
from cooper_sparse.cli import main
from cooper_sparse.parallel import world

rank, kernel = world().rank, cs.Hubbard.kernel

def failing(*arguments):
    if rank == {rank}:
        raise {error}
    return kernel(*arguments)

cs.Hubbard.kernel = failing
{call}
"""


@pytest.mark.parametrize(
    ("rank", "error", "call", "message"),
    [
        (1, "MemoryError", "sys.exit(main())", "out of memory"),
        (0, "cs.InputError('only here')", "sys.exit(main())", "only here"),
        (1, "KeyError(7)", "cs.eig(cs.load_problem(sys.argv[2]), 0.2, mesh={'k': [8, 8]})", "unexpected KeyError"),
    ],
    ids=["memory in a study", "refusal in a study", "a script"],
)
def test_a_failure_on_one_rank_ends_the_job(tmp_path, rank, error, call, message):
    # One point for two ranks, so that they solve it together.
    words = ["study", *LATTICE, "--set", "study.sweep.solver.temperature=[0.2]"]
    script = ONE_RANK_FAILS.format(rank=rank, error=error, call=call)
    run = python("-c", script, *words, ranks=2, cwd=tmp_path, timeout=100)
    assert run.returncode and f"error on rank {rank}: {message}" in run.stderr, run.stderr


def test_petsc_out_of_memory_on_one_rank_ends_a_study(tmp_path):
    """The last rank's address space ends a little above what it has when the solve begins."""
    script = """
import resource, sys
from cooper_sparse.cli import main
from cooper_sparse.parallel import limits, world
from cooper_sparse.solvers.backends.petsc_backend import PetscBackend

rank, begin = world().rank, PetscBackend.__init__

def limited(*arguments, **options):
    begin(*arguments, **options)
    if rank == 1:
        resource.setrlimit(resource.RLIMIT_AS, (limits.status_bytes("VmSize") + 10**8, resource.RLIM_INFINITY))

PetscBackend.__init__ = limited
sys.exit(main())
"""
    words = ["study", EXAMPLES / "hubbard-finite.toml", "--set", "mesh.k=[128,128]", "-eps_ncv", 2000]
    words += ["--set", "study.sweep.solver.temperature=[0.1]"]
    run = python("-c", script, *words, ranks=2, cwd=tmp_path, timeout=100)
    assert run.returncode and "error on rank 1: out of memory" in run.stderr, run.stderr
