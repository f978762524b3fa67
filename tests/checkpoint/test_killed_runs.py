"""A single run that is killed resumes, on other ranks, with the answer of an unbroken run."""

import json
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from support import ROOT, python
from support.dense_paper import PAPER, PAPER_TC
from support.noisy_models import twins

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.locks import claim
from cooper_sparse.store import database, records

HUBBARD = """
[model]
kind = "hubbard"
t_prime = -0.15
U = 2.5
mu = -0.8
[mesh]
k = [12, 12]
[channel]
irrep = "B1g"
"""
STEP = cs.RietschelSham(g=0.5, f=0.5, omega=0.01, cutoff=1.0)

DOOMED = """
import itertools, os, re, sys, time
from cooper_sparse.cli import main
from cooper_sparse.store import Store
from cooper_sparse.store.database import Database

number, last = int(sys.argv.pop(1)), int(sys.argv.pop(1))
write, count = Database.write, itertools.count(1)

def doomed(pieces):
    yield from pieces
    os.kill(os.getpid(), number)
    time.sleep(30)

def counted(database, key, text, pieces):
    write(database, key, text, doomed(pieces) if next(count) == last else pieces)
    print("kept", key, *re.findall(r'\\["step", (\\d+)', text), sep="; ", file=sys.stderr, flush=True)

Database.write = counted
Store.is_due = lambda store: bool(store)
sys.exit(main())
"""
"""The command, which signals itself in the middle of writing its ``last`` record, and names those that it keeps.

Every self-consistent step is kept, however short, and is named with its number.
"""


def doomed(folder, words, ranks, number=signal.SIGKILL, last=0):
    flags = ["--checkpoint", "run.checkpoint", "--output", "result.h5", "--json"]
    run = python("-c", DOOMED, int(number), last, *words, *flags, cwd=folder, ranks=ranks, timeout=120)
    return run, [line for line in run.stderr.splitlines() if line.startswith("kept")]


def resumed_thrice(folder, words, lasts):
    """Kill on one rank, stop on three, and finish on two. Also the keys of the records, in the order of writing."""
    killed, first = doomed(folder, words, 1, signal.SIGKILL, lasts[0])
    assert killed.returncode == -signal.SIGKILL
    stopped, second = doomed(folder, words, 3, signal.SIGTERM, lasts[1])
    assert stopped.returncode and stopped.stderr.count("stopped by SIGTERM") == 1
    count = len({line.split("; ")[1] for line in first + second})
    assert f"{count} finished step" in stopped.stderr
    assert {file.name for file in folder.iterdir()} == {"problem.toml", "run.checkpoint"}
    finished, third = doomed(folder, words, 2)
    assert finished.returncode == 0, finished.stderr
    return cs.load_result(folder / "result.h5"), first + second + third


@pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")
@pytest.mark.parametrize(
    ("verb", "solver"),
    [
        ("tc", ""),
        ("tc", 'method = "implicit"\nwindow = [0.15, 0.3]\npoints = 4\n'),
        ("flow", "window = [0.15, 0.3]\npoints = 4\n"),
    ],
    ids=["direct", "implicit", "flow"],
)
def test_a_lattice_resumes_on_other_ranks(tmp_path, verb, solver):
    (tmp_path / "problem.toml").write_text(f"{HUBBARD}[solver]\n{solver}")
    whole = getattr(cs, verb)(cs.load_problem(tmp_path / "problem.toml"))
    resumed, keys = resumed_thrice(tmp_path, [verb, "problem.toml"], (3, 3))
    assert len(keys) == len(set(keys)) > 4
    assert resumed.warnings == whole.warnings
    if verb == "tc":
        assert whole.tc and resumed.tc == approx(whole.tc, rel=1e-6)
        assert resumed.gap.values == approx(whole.gap.values, abs=1e-5)
        assert np.array_equal(resumed.gap.points.labels["k"], whole.gap.points.labels["k"])
    else:
        for ours, theirs in zip(resumed.flows, whole.flows, strict=True):
            assert ours.values == approx(theirs.values, rel=1e-7)


@pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")
def test_flex_resumes_within_its_loop(tmp_path):
    model = HUBBARD.replace("mu = -0.8", 'filling = 0.85\nself_energy = "flex"')
    (tmp_path / "problem.toml").write_text(f"{model}[solver]\ntemperature = 0.15\n")
    whole = cs.eig(cs.load_problem(tmp_path / "problem.toml"))
    resumed, keys = resumed_thrice(tmp_path, ["eig", "problem.toml"], (4, 5))
    steps = [int(key.split("; ")[2]) for key in keys[:-1]]
    assert steps[:8] == [1, 2, 3, 3, 4, 5, 6, 6] and steps == sorted(steps)
    assert resumed.eigenvalue == approx(whole.eigenvalue, rel=1e-6)
    assert resumed.arrays["self_energy"] == approx(whole.arrays["self_energy"], abs=1e-7)


@pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")
def test_brief_steps_of_flex_are_not_kept_but_its_solution_is(tmp_path, monkeypatch):
    model, keys = cs.Hubbard(U=2.5, filling=0.85, self_energy="flex"), []
    write = database.Database.write
    monkeypatch.setattr(database.Database, "write", lambda *given: keys.append(given[1]) or write(*given))
    monkeypatch.setattr(records, "time", SimpleNamespace(monotonic=lambda: 0.0))
    cs.eig(model, 0.4, mesh={"k": [8, 8]}, channel={"irrep": "B1g"}, checkpoint=tmp_path / "run")
    assert ['["flex"' in key for key in keys] == [True, False]


def test_a_model_that_every_rank_solves_whole(tmp_path):
    words = ["tc", ROOT / "examples/gapped-boson.toml"]
    (_, first), (finished, second) = doomed(tmp_path, words, 1, last=4), doomed(tmp_path, words, 2)
    assert len(first) == 3 and second and not set(first) & set(second)
    assert json.loads(finished.stdout)["tc"] == approx(PAPER_TC, rel=1e-6)


def unsolvable(monkeypatch, model):
    monkeypatch.setattr(type(model), "kernel", lambda *_: pytest.fail("a kept step was done again"))


@pytest.mark.parametrize("example", ["two-bands", "bare-coulomb", "electron-gas"])
def test_a_finished_run_comes_back_whole(tmp_path, monkeypatch, example):
    problem, options = cs.load_problem(ROOT / f"examples/{example}.toml"), {"checkpoint": tmp_path / "run"}
    first = cs.tc(problem, **options)
    if example != "bare-coulomb":  # Its μ* takes two pair weights besides.
        unsolvable(monkeypatch, problem.model)
    second = cs.tc(problem, **options)
    assert second.to_dict() == first.to_dict() | {"seconds": second.seconds}
    assert np.array_equal(second.gap.values, first.gap.values)


def test_the_seconds_of_a_kept_step_count(tmp_path, monkeypatch):
    kernel = cs.RietschelSham.kernel
    monkeypatch.setattr(cs.RietschelSham, "kernel", lambda *arguments: time.sleep(0.3) or kernel(*arguments))
    cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run")
    unsolvable(monkeypatch, STEP)
    assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").seconds >= 0.3


def test_a_curve_below_tc_resumes(tmp_path):
    shutil.copy(ROOT / "examples/two-bands.toml", tmp_path / "problem.toml")
    words = ["gap", "problem.toml", "--curve"]
    _, first = doomed(tmp_path, words, 1, last=20)
    finished, second = doomed(tmp_path, words, 1)
    assert len(first) == 19 and second and not set(first) & set(second)
    whole = cs.gap(cs.load_problem(tmp_path / "problem.toml"), curve=True)
    assert np.array(json.loads(finished.stdout)["deltas"]) == approx(np.array(whole.deltas), rel=1e-5)


def test_version_2_is_still_read(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests/data/checkpoint-2.sqlite", tmp_path)
    unsolvable(monkeypatch, STEP)
    result = cs.eig(STEP, 1e-3, checkpoint=path)
    assert result.eigenvalue == approx(closed_forms.rietschel_sham_eigenvalue(STEP, 1e-3), rel=1e-8)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (replace(STEP, g=0.6), {}, "model.g is 0.5 there, and 0.6 here"),
        (STEP, {"mesh": {"accuracy": 1e-5}}, "mesh.accuracy is not set there"),
        (PAPER, {}, "model.kind"),
        (twins()[0], {}, "model.kind"),
    ],
)
def test_another_problem_is_refused(tmp_path, model, options, cause):
    cs.eig(STEP, 1e-3, checkpoint=(path := tmp_path / "run"))
    before = path.read_bytes()
    with pytest.raises(cs.InputError, match=f"another problem.*{cause}"):
        cs.eig(model, 1e-3, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_changed_file_is_another_problem(tmp_path):
    (before := tmp_path / "before").mkdir()
    (before / "mode.dat").write_text("".join(f"{energy} {0.5 * (10 < energy < 30)}\n" for energy in range(1, 40)))

    def solve(folder):
        model = cs.Eliashberg(spectrum=folder / "mode.dat", unit="meV", mu_star=0.1)
        return cs.eig(model, 10, checkpoint=folder / "run").eigenvalue

    first, after = solve(before), before.rename(tmp_path / "after")
    assert solve(after) == first
    (after / "mode.dat").write_text((after / "mode.dat").read_text().replace("0.5", "0.6"))
    with pytest.raises(cs.InputError, match=r"another problem: model\.spectrum"):
        solve(after)


def test_a_rough_solve_never_stands_for_a_fine_one(tmp_path):
    options = {"checkpoint": tmp_path / "run", "outer": "power"}
    assert cs.eig(PAPER, 1e-3, tol=1e-3, **options).residual > 1e-8
    assert cs.eig(PAPER, 1e-3, **options).residual < 1e-8
    assert len(cs.eig(PAPER, 1e-3, eigenpairs=2, checkpoint=tmp_path / "run").eigenvalues) == 2


def test_a_run_that_failed_at_once_does_not_block_the_corrected_one(tmp_path):
    with pytest.raises(cs.InputError, match="no Matsubara frequency"):
        cs.eig(replace(STEP, omega=1e-5, cutoff=1e-3), 1e-3, checkpoint=tmp_path / "run")
    assert cs.eig(STEP, 1e-3, checkpoint=tmp_path / "run").eigenvalue == cs.eig(STEP, 1e-3).eigenvalue


def test_a_damaged_step_is_done_again(tmp_path):
    first = cs.eig(STEP, 1e-3, checkpoint=(path := tmp_path / "run"))
    for change in ("pieces SET bytes = zeroblob(length(bytes))", "records SET text = replace(text, '0.', '1.')"):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(f"UPDATE {change}")
        again = cs.eig(STEP, 1e-3, checkpoint=path)
        assert again.eigenvalue == first.eigenvalue and np.array_equal(again.gap.values, first.gap.values)


def test_other_files_are_refused_and_left_alone(tmp_path):
    path, data = tmp_path / "run.h5", ROOT / "tests/data"
    good = (data / "checkpoint-2.sqlite").read_bytes()
    contents = [b"\n", b"[model]\n", good[: len(good) // 2], (data / "result-1.h5").read_bytes()]
    for content in [*contents, (data / "checkpoint-1.npz").read_bytes()]:
        path.write_bytes(content)
        with pytest.raises(cs.InputError, match=r"not a checkpoint, or is damaged|belongs to another problem"):
            cs.eig(STEP, 1e-3, checkpoint=path)
        assert path.read_bytes() == content
    path.write_bytes(good)
    with pytest.raises(cs.InputError, match="holds a checkpoint"):
        cs.eig(STEP, 1e-3, output=path)
    with claim(path), pytest.raises(cs.InputError, match="another run is using"):
        cs.eig(STEP, 1e-3, checkpoint=path)
    with pytest.raises(cs.InputError, match="is also the checkpoint"):
        cs.eig(STEP, 1e-3, checkpoint=tmp_path / "new.h5", output=tmp_path / "new.h5")
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("""UPDATE header SET text = replace(text, '"format_version": 2', '"format_version": 4')""")
    with pytest.raises(cs.InputError, match="format version 4"):
        cs.eig(STEP, 1e-3, checkpoint=path)


def test_a_full_disk_costs_the_checkpoint_and_not_the_answer(tmp_path):
    script = """
import resource, signal, sys
from cooper_sparse.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))
sys.exit(main())
"""
    words = ["tc", ROOT / "examples/gapped-boson.toml", "--checkpoint", tmp_path / "run", "--json"]
    result = json.loads(python("-c", script, *words).stdout)
    assert result["tc"] == approx(PAPER_TC, rel=1e-6)
    assert "the checkpoint lacks some of the work" in result["warnings"][0]
    assert cs.tc(PAPER, checkpoint=tmp_path / "run").tc == result["tc"]


ROWS = """
import sys, numpy as np
from pathlib import Path
from cooper_sparse.parallel import world
from cooper_sparse.store import open_store, records

records._PIECE, ranks, edges = 100, world(), [int(word) for word in sys.argv[1:]]
own = (np.arange(66) * (1 + 2j)).reshape(11, 2, 3)[edges[ranks.rank] : edges[ranks.rank + 1]]
with open_store(Path("run"), {}, lambda *_: None, ranks) as store:
    if found := store.restore("rows", len(own)):
        assert np.array_equal(found[0], own) and found[1]["note"] == (1j, {2: None})
        assert np.array_equal(ranks.redivide(store.restore("rows")[0], len(own)), own)
        assert store.restore("rows", len(own) + 1) is None
        print("restored")
    store.keep("rows", own, note=(1j, {2: None}))
"""


def test_rows_come_back_in_the_blocks_that_are_asked_for(tmp_path):
    for edges, restored in (((0, 0, 4, 11), 0), ((0, 10, 11), 2), ((0, 11), 1)):
        run = python("-m", "mpi4py", "-c", ROWS, *edges, ranks=len(edges) - 1, cwd=tmp_path, timeout=60)
        assert (run.returncode, run.stdout.count("restored")) == (0, restored), run.stderr
