"""The tests' helpers and independent references. This module runs the command and scripts as a user does."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
# Starting MPI inside the test process adds variables that would make a child think that it is part of this job.
ENVIRONMENT = dict(os.environ, PYTHONPATH=os.pathsep.join(map(str, [ROOT, ROOT / "tests"])))


def python(*words, ranks=1, env=None, cwd=None, timeout=300):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, sys.executable, *map(str, words)],
        capture_output=True,
        text=True,
        env=ENVIRONMENT | (env or {}),
        cwd=cwd,
        timeout=timeout,
    )


def command(*words, **options):
    return python("-m", "cooper_sparse", *words, **options)


def answer(*words, **options):
    """The JSON object of a run that must succeed."""
    run = command(*words, "--json", **options)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def refusal(*words, status=2, **options):
    """The one line with which a run must fail."""
    run = command(*words, **options)
    assert (run.returncode, run.stdout) == (status, ""), run.stderr
    assert "Traceback" not in run.stderr
    (line,) = (line for line in run.stderr.splitlines() if line.startswith("error"))
    return line
