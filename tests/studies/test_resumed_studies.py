"""A study survives a kill and a full disk, and never mixes two problems."""

import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from support import ENVIRONMENT, ROOT, answer, python, refusal
from support.noisy_models import twins

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.cli import main
from cooper_sparse.io.journal import Journal, digest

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

def add_and_fill(journal, row, evidence):
    add(journal, row, evidence)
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
    with pytest.warns(cs.AccuracyWarning, match="now in .*study.earlier-1.h5"):
        cs.eig(STEP, **options)
    assert cs.load_result(tmp_path / "study.earlier-1.h5") == grown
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


def test_each_noisy_point_has_its_own_checkpoint(tmp_path):
    noisy, quiet = twins()
    sweep = {"solver.temperature": [0.01, 0.02]}
    result = cs.study(noisy, sweep=sweep, omega_c=0.2, tol=0.02, checkpoint=tmp_path / "chains.npz")
    deviation = result.column("eigenvalue") - cs.study(quiet, sweep=sweep, omega_c=0.2).column("eigenvalue")
    assert (np.abs(deviation) < 4 * result.column("eigenvalue_error")).all()
    assert len(list(tmp_path.glob("chains-*.npz"))) == 2


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_the_table_of_a_study_is_moved_aside(tmp_path, suffix):
    options = {"temperature": 1e-3, "output": tmp_path / f"table{suffix}"}
    cs.study(STEP, sweep={"model.g": [0.2]}, **options)
    table = options["output"].read_bytes()
    with pytest.warns(cs.AccuracyWarning, match="held a study"):
        cs.study(STEP, sweep={"model.f": [0.2]}, **options)
    with pytest.warns(cs.AccuracyWarning, match="earlier-2"):
        cs.eig(STEP, **options)
    assert cs.eig(STEP, **options).warnings == ()
    assert (tmp_path / f"table.earlier-1{suffix}").read_bytes() == table


SMALL = PROBLEM.replace(f"count = {COUNT}", "count = 4")


@pytest.mark.filterwarnings("ignore:.*solved by release")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["study.h5.journal", "problem-0123abcd.journal"])
def test_journals_of_every_version_resume(tmp_path, monkeypatch, capsys, version, name):
    """Each holds two of four points. Its seconds count, also where the second run would be quicker."""
    (tmp_path / "problem.toml").write_text(SMALL)
    earlier = cs.load_result(shutil.copytree(ROOT / f"tests/data/journal-{version}", tmp_path / name))
    monkeypatch.chdir(tmp_path)
    assert main(["study", "problem.toml", "--json", *(["--output", "study.h5"] if "h5" in name else [])]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [row["eigenvalue"] for row in result["rows"]][::3] == pytest.approx([EXACT[0], EXACT[-1]], rel=1e-7)
    assert [row["seconds"] for row in result["rows"][:2]] == [row["seconds"] for row in earlier.rows]
    assert result["seconds"] >= earlier.seconds + sum(row["seconds"] for row in result["rows"][2:])
    assert earlier.seconds >= sum(row["seconds"] for row in earlier.rows) > 0
    assert not list(tmp_path.glob("*.journal"))


def test_an_unfinished_study_keeps_its_output_to_itself(tmp_path):
    (tmp_path / "problem.toml").write_text(SMALL)
    problem, output = cs.load_problem(tmp_path / "problem.toml"), tmp_path / "study.h5"
    journal = Journal(shutil.copytree(ROOT / "tests/data/journal-2", tmp_path / "study.h5.journal"))
    earlier = journal.read()
    with pytest.raises(cs.InputError, match="belongs to the unfinished study"):
        cs.eig(STEP, 1e-3, output=output)
    with journal.claim(), pytest.raises(cs.InputError, match="another run is using"):
        cs.study(problem, output=output)
    # As if this study had seemed to be dead.
    intruder = Journal(journal.folder, digest("another study"))
    intruder.add(earlier.rows[0] | {"eigenvalue": 7.0})
    assert journal.read() == earlier
    intruder.remove()
    assert journal.read() == earlier and len(list(journal.folder.glob("point-*"))) == 2


def test_a_point_of_a_study_resumes_from_its_own_checkpoint(tmp_path, monkeypatch):
    """The Tc is the paper's closed form for the Rietschel-Sham model."""
    options = {"sweep": {"model.g": [0.5, 0.6]}, "output": tmp_path / "study.h5", "checkpoint": tmp_path / "run"}
    kernel, temperatures = cs.RietschelSham.kernel, []

    def interrupted_once(model, conditions):
        if model.g == 0.6:
            temperatures.append((conditions.temperature, conditions.mesh))
            if len(temperatures) == 3:
                raise KeyboardInterrupt
        return kernel(model, conditions)

    monkeypatch.setattr(cs.RietschelSham, "kernel", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        cs.study(STEP, **options)
    assert cs.study(STEP, **options).rows[0]["tc"] == pytest.approx(4.468052747e-07, rel=1e-2)
    assert temperatures[3] == temperatures[2]
    assert [file.name for file in tmp_path.iterdir()] == ["study.h5"]
