"""A study survives a kill and a full disk, and never mixes two problems."""

import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from noisy_models import twins
from support import ENVIRONMENT, answer, python, refusal

import cooper_sparse as cs
from cooper_sparse import closed_forms

STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)
COUNT = 120
PROBLEM = f"""
[model]
kind = "rietschel-sham"
g = 0.5
f = 0.5
omega = 0.01
cutoff = 1.0
[solver]
temperature = 1e-5
[study.sweep]
model.g = {{ start = 0.2, stop = 0.8, count = {COUNT} }}
"""
EXACT = [closed_forms.rietschel_sham_eigenvalue(replace(STEP, g=g), 1e-5) for g in np.linspace(0.2, 0.8, COUNT)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path


def assert_resumed(rows, earlier):
    """A row that was solved again would have another time."""
    assert [row["eigenvalue"] for row in rows] == pytest.approx(EXACT, rel=1e-7)
    assert {row["seconds"] for row in earlier} <= {row["seconds"] for row in rows}


@pytest.mark.parametrize(("output", "ranks"), [(["--output", "study.h5"], 1), ([], 2)])
def test_the_same_command_resumes_after_a_kill(folder, output, ranks):
    words = ["study", "problem.toml", *output]
    process = subprocess.Popen([sys.executable, "-m", "cooper_sparse", *words], cwd=folder, env=ENVIRONMENT)
    while len(list(folder.glob("*.journal/point-*"))) < 10:
        assert process.poll() is None
        time.sleep(0.002)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    (journal,) = folder.glob("*.journal")
    max(journal.glob("point-*")).write_text('{"model.g": 0.2, "eigenv')
    earlier = cs.load_result(journal)
    assert 9 <= len(earlier.rows) < COUNT and "not finished" in earlier.warnings[0]
    if output:
        assert "model.f has changed" in refusal(*words, "--set", "model.f=0.6", cwd=folder)
    assert_resumed(answer(*words, cwd=folder, ranks=ranks)["rows"], earlier.rows)
    assert {file.name for file in folder.iterdir()} == {"problem.toml", *output[1:]}


@pytest.mark.parametrize("room", [20, COUNT])
def test_a_full_disk_loses_no_finished_point(folder, room):
    """After ``room`` points no file can grow beyond 100 bytes, which also strikes HDF5 at the end."""
    script = f"""
import resource, signal, sys
from cooper_sparse.cli import main
from cooper_sparse.io.journal import Journal

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
add, rows = Journal.add, []

def add_and_fill(journal, row):
    add(journal, row)
    rows.append(row)
    if len(rows) == {room}:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

Journal.add = add_and_fill
sys.exit(main(["study", "problem.toml", "--output", "study.h5"]))
"""
    run = python("-c", script, cwd=folder)
    assert run.returncode == 1 and run.stderr.splitlines()[-1].startswith(f"error: cannot write {folder / 'study.h5'}")
    assert not list(folder.glob("**/.partial*")) and not (folder / "study.h5").exists()
    earlier = cs.load_result(folder / "study.h5").rows
    assert len(earlier) == room
    assert_resumed(cs.study(cs.load_problem(folder / "problem.toml"), output=folder / "study.h5").rows, earlier)


def test_a_sweep_may_grow_but_not_change(tmp_path):
    options = {"temperature": 1e-3, "output": tmp_path / "study.h5"}
    first = cs.study(STEP, sweep={"model.g": [0.2, 0.4]}, **options)
    grown = cs.study(STEP, sweep={"model.g": [0.2, 0.3, 0.4]}, **options)
    assert grown.rows[::2] == first.rows
    assert cs.load_result(options["output"]) == grown
    for sweep in ({"model.g": [0.2, 0.5]}, {"model.f": [0.2, 0.3, 0.4]}):
        with pytest.raises(cs.InputError, match="different study"):
            cs.study(STEP, sweep=sweep, **options)
    cs.eig(STEP, **options)
    with pytest.raises(cs.InputError, match="no study"):
        cs.study(STEP, sweep={"model.g": [0.2]}, **options)


def test_a_search_resumes_without_solving_again(tmp_path):
    options = {"critical": {"model.f": [0.1, 0.99]}, "level": 0.5, "temperature": 1e-3, "output": tmp_path / "study.h5"}
    first, second = cs.study(STEP, **options), cs.study(STEP, **options)
    assert first.conclusion.converged
    assert (second.rows, second.conclusions) == (first.rows, first.conclusions)


@pytest.mark.parametrize("sweep", ["model.mu_star = [0.1]", 'model.spectrum = ["mode.dat"]'])
def test_an_input_file_may_move_but_not_change(tmp_path, sweep):
    (before := tmp_path / "before").mkdir()
    (before / "mode.dat").write_text("".join(f"{energy} {0.5 * (10 < energy < 30)}\n" for energy in range(1, 40)))
    model = '[model]\nkind = "eliashberg"\nspectrum = "mode.dat"\nunit = "meV"\nmu_star = 0.1\n'
    (before / "problem.toml").write_text(f'{model}[solver]\noutput = "study.h5"\n[study.sweep]\n{sweep}\n')
    first = cs.study(cs.load_problem(before / "problem.toml"))
    after = before.rename(tmp_path / "after")
    assert cs.study(cs.load_problem(after / "problem.toml")).rows == first.rows
    (after / "mode.dat").write_text((after / "mode.dat").read_text().replace("0.5", "0.6"))
    with pytest.raises(cs.InputError, match="spectrum has changed"):
        cs.study(cs.load_problem(after / "problem.toml"))


def test_a_changed_function_is_noticed(tmp_path):
    options = {"sweep": {"solver.temperature": [0.01, 0.02]}, "output": tmp_path / "study.h5"}
    first = cs.study(twins(attraction=0.5)[1], **options)
    assert cs.study(twins(attraction=0.5)[1], **options).rows == first.rows
    with pytest.raises(cs.InputError, match="different study"):
        cs.study(twins(attraction=0.51)[1], **options)


def test_each_noisy_point_has_its_own_checkpoint(tmp_path):
    noisy, quiet = twins()
    sweep = {"solver.temperature": [0.01, 0.02]}
    result = cs.study(noisy, sweep=sweep, omega_c=0.2, tol=0.02, checkpoint=tmp_path / "chains.npz")
    deviation = result.column("eigenvalue") - cs.study(quiet, sweep=sweep, omega_c=0.2).column("eigenvalue")
    assert (np.abs(deviation) < 4 * result.column("eigenvalue_error")).all()
    assert len(list(tmp_path.glob("chains-*.npz"))) == 2
