"""A study ranges over the arguments of a user's function or over many files, in one process or in several."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import ENVIRONMENT, python

import cooper_sparse as cs
from cooper_sparse.cli import main

EXACT = sum(2 / (2 * n + 1) for n in range(4))
"""This is λ / coupling of `constant`: 2πT Σ 1/ω over its four frequencies."""


def constant(coupling, count=4, power=1):
    """Return a separable attraction on ``count`` frequencies, with λ = coupling Σ 2/(2n + 1)^power."""
    if coupling < 0:
        raise ValueError("no repulsion, please")
    odd = 2 * np.arange(count) + 1.0
    vertex = np.full((count, count), -coupling)
    return cs.Operator(vertex=lambda t: vertex, weight=2 / odd**power, omega=lambda t: np.pi * t * odd, symmetric=True)


def test_a_key_without_a_dot_is_an_argument_of_the_function():
    """A result has a field "coupling" too, which must not take the place of the argument."""
    sweep = {"coupling": [-1, 0.2, 0.3], "solver.temperature": [0.1, 0.2]}
    with pytest.warns(cs.AccuracyWarning, match="2 of 6 points failed.*no repulsion"):
        result = cs.study(constant, sweep=sweep)
    assert result.column("coupling").tolist() == [-1, -1, 0.2, 0.2, 0.3, 0.3]
    assert result.column("eigenvalue")[2:] == approx(EXACT * result.column("coupling")[2:], rel=1e-9)
    assert cs.plot(result).axes[0].has_data()


def test_an_argument_has_a_ladder_and_a_critical_value():
    """Σ 1/(2n + 1)² tends to π²/8."""
    ladder = {"count": [8, 16, 32, 64, 128, 256]}
    limit = cs.study(lambda count: constant(0.5, count, 2), ladder=ladder, temperature=0.1).conclusion
    assert limit.converged and abs(limit.value - math.pi**2 / 8) <= limit.error < 2e-4

    def problem(coupling):
        return cs.Problem(constant(coupling)).updated({"solver.temperature": 0.1})

    root = cs.study(problem, critical={"coupling": [0.1, 1]}).conclusion
    assert root.converged and abs(root.value - 1 / EXACT) <= root.error + 1e-15 < 1e-4


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (constant, {"sweep": {"couplin": [1]}}, "unexpected keyword argument 'couplin'"),
        (constant, {"sweep": {"count": [4]}}, "missing 1 required positional argument: 'coupling'"),
        (constant, {"sweep": {"coupling": [-1]}}, r"function \(constant\) raised ValueError"),
        (lambda g: g, {"sweep": {"g": [1]}}, "must return a model or a Problem, not int"),
        (lambda seconds: constant(seconds), {"sweep": {"seconds": [1]}}, "rename it"),
        (lambda g: constant(g), {"sweep": {"g": [1, 2]}, "workers": 2}, "cannot be sent to the workers.*top level"),
        (constant, {"sweep": {"coupling": [1]}, "workers": 0}, "workers = 0 is not valid"),
    ],
)
def test_a_bad_function_is_refused(function, options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.study(function, temperature=0.1, **options)


def test_a_function_is_resumed_only_while_it_returns_the_same_models(tmp_path):
    def boson(omega):
        return lambda g: cs.GappedBoson(g=g, omega=omega, cutoff=1)

    options = {"temperature": 0.01, "output": tmp_path / "study.h5"}
    first = cs.study(boson(0.1), sweep={"g": [0.3]}, **options)
    assert cs.study(boson(0.1), sweep={"g": [0.2, 0.3]}, **options).rows[1] == first.rows[0]
    with pytest.raises(cs.InputError, match=r"model\.omega at g = 0\.2 has changed"):
        cs.study(boson(0.2), sweep={"g": [0.2, 0.3]}, **options)
    with pytest.raises(cs.InputError, match=r"solver\.temperature at g = 0\.2 has changed"):
        cs.study(boson(0.1), sweep={"g": [0.2, 0.3]}, **options | {"temperature": 0.02})


SCRIPT = """
import json, os, pathlib, time, numpy as np, cooper_sparse as cs

def constant(coupling):
    if coupling == 0.3 and not os.path.exists("mended"):
        pathlib.Path("number").write_text(str(os.getpid()))
        {mishap}
    odd = 2 * np.arange(4) + 1.0
    return cs.Operator(vertex=lambda t: np.full((4, 4), -coupling), weight=2 / odd, omega=lambda t: np.pi * t * odd)

def study(function=constant, **options):
    result = cs.study(function, sweep=dict(coupling=[0.1, 0.2, 0.3, 0.4, 0.5]), temperature=0.1, **options)
    print(json.dumps(result.rows))

"""


def write_script(folder, body, mishap="os.kill(os.getpid(), 9)"):
    (folder / "script.py").write_text(SCRIPT.format(mishap=mishap) + body)
    return "script.py"


def test_a_worker_that_dies_fails_its_point_alone_and_one_process_resumes(tmp_path):
    body = """
if __name__ == "__main__":
    study(workers=2, output="study.h5")
    open("mended", "w").close()
    study(output="study.h5")
"""
    run = python(write_script(tmp_path, body), cwd=tmp_path, timeout=120)
    shared, resumed = map(json.loads, run.stdout.splitlines())
    assert ["worker died" in row["failure"] for row in shared] == [False, False, True, False, False]
    assert [row["eigenvalue"] for row in resumed] == approx([EXACT * g for g in (0.1, 0.2, 0.3, 0.4, 0.5)], rel=1e-9)
    assert resumed[:2] + resumed[3:] == shared[:2] + shared[3:] and list(resumed[2]) == list(shared[0])


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("study(workers=2)", "a worker could not start"),
        (
            "if __name__ == '__main__':\n def f(coupling): return constant(1)\n study(f, workers=2)",
            "cannot reach",
        ),
    ],
    ids=["no guard", "as in a notebook"],
)
def test_a_script_that_the_workers_cannot_import_is_told_so(tmp_path, body, cause):
    last = python(write_script(tmp_path, body), cwd=tmp_path, timeout=120).stderr.splitlines()[-1]
    assert "InputError" in last and cause in last


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_busy_worker_ends_with_its_parent(tmp_path, number):
    script = write_script(tmp_path, "if __name__ == '__main__': study(workers=2, output='study.h5')", "time.sleep(300)")
    options = {"cwd": tmp_path, "env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, script], **options) as process:
        while process.poll() is None and not (tmp_path / "number").exists():
            time.sleep(0.02)
        process.send_signal(number)
        # The pipes close only when every process that has inherited them has ended.
        process.communicate(timeout=60)
    assert process.returncode == -number and len(cs.load_result(tmp_path / "study.h5").rows) >= 1


def write_spectra(folder, count):
    """Write one peak at energies that grow by a percent from file to file. Tc grows alike."""
    energies = np.arange(1, 40.0)
    for index in range(count):
        table = np.c_[energies * (1 + index / 100), np.exp(-((energies - 20) ** 2) / 20)]
        np.savetxt(folder / f"{index:02}.dat", table, header="omega (meV)  a2F")
    return [os.fspath(folder / f"{index:02}.dat") for index in range(count)]


def test_several_spectra_on_one_command_line_get_a_row_each(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = ["missing.dat", *write_spectra(Path(), 3)]
    assert main(["tc", files[0], "0?.dat", "--set", "model.mu_star=0.1", "--workers", "2", "--json"]) == 0
    missing, *rows = json.loads(capsys.readouterr().out)["rows"]
    assert "missing.dat" in missing["failure"] and [row["model.spectrum"] for row in rows] == files[1:]
    alone = cs.tc(cs.Eliashberg(spectrum=files[1], mu_star=0.1)).tc
    assert [row["tc"] for row in rows] == approx([alone, 1.01 * alone, 1.02 * alone], rel=1e-6)
    assert rows[0]["tc"] == alone
    assert sorted(path.name for path in Path().iterdir()) == files[1:]
    for words, cause in ((["a.toml", files[1]], "stands alone"), ([files[1], "--workers", "2"], "points of a study")):
        assert main(["tc", *words]) == 2 and cause in capsys.readouterr().err


def test_the_plot_of_many_files_shows_every_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = write_spectra(Path(), 61)
    result = cs.study(cs.Eliashberg(spectrum=files[0]), sweep={"model.spectrum": files}, temperature=20)
    axes = cs.plot(result).axes[0]
    assert len(axes.lines[0].get_ydata()) == 61 and axes.lines[0].get_marker() not in ("", "None")
    assert [label.get_text() for label in axes.get_xticklabels()][:2] == ["00.dat", "06.dat"]
