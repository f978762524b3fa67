"""Stored work is used only while its own kernel is the same, and only if no later release has corrected it."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx
from support import ROOT, python

import cooper_sparse as cs
from cooper_sparse.caveats import Caveat, kind_of
from cooper_sparse.store.trees import flatten, rebuild

DATA = ROOT / "tests/data"
pytestmark = pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")


def omega(temperature):
    return np.pi * temperature * (2 * np.arange(8) + 1)


def constant(strength=lambda temperature: 0.3, xi=0.0):
    """A constant attraction on eight frequencies, whose λ is `exact`."""
    return cs.Operator(
        vertex=lambda temperature: np.full((8, 8), -strength(temperature)),
        weight=lambda temperature: 2 * np.pi * temperature / omega(temperature),
        omega=omega,
        xi=lambda temperature: np.full(8, xi),
    )


def exact(strength):
    return strength * sum(2 / (2 * n + 1) for n in range(8))


CHANGES = {
    "when cold": constant(strength=lambda temperature: 0.3 if temperature > 0.015 else 0.4),
    "slightly": constant(strength=lambda temperature: 0.3 + 1e-7),
    "in sign": constant(strength=lambda temperature: -0.3),
    "in xi": constant(xi=0.05),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_function_is_refused_by_checkpoints_and_studies(tmp_path, change):
    options = {"sweep": {"solver.temperature": [0.02, 0.01]}, "output": tmp_path / "study.h5"}
    first = cs.study(constant(), **options)
    for temperature in (0.02, 0.01):
        cs.eig(constant(), temperature, checkpoint=tmp_path / "run")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(cs.InputError, match=r"another problem: its kernel at T = 0\.01"):
        cs.eig(CHANGES[change], 0.01, checkpoint=tmp_path / "run")
    with pytest.raises(cs.InputError, match="different study: a kernel at"):
        cs.study(CHANGES[change], **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
    # A row that was solved again would have another time.
    assert cs.study(constant(), **options).rows == first.rows


def test_a_step_is_judged_by_its_own_kernel_alone(tmp_path, monkeypatch):
    cs.eig(constant(), 0.02, checkpoint=tmp_path / "run")
    assert cs.eig(CHANGES["when cold"], 0.01, checkpoint=tmp_path / "run").eigenvalue == approx(exact(0.4))
    monkeypatch.setattr("cooper_sparse.store.Store.keep", lambda *_, **__: pytest.fail("a kept step was done again"))
    assert cs.eig(CHANGES["when cold"], 0.02, checkpoint=tmp_path / "run").eigenvalue == approx(exact(0.3))


def two_channels(triplet):
    vertex = {
        "singlet": lambda q, nu: -1 / (1 + nu**2) + 0 * q,
        "triplet": lambda q, nu: -triplet * np.cos(q) / (1 + nu**2),
    }
    return cs.Problem(cs.Tabulated(vertex=vertex, dispersion=lambda k: -2 * np.cos(k)), cs.Mesh(k=(16,)))


def test_a_change_in_a_channel_that_does_not_lead_is_noticed(tmp_path):
    options = {"sweep": {"solver.temperature": [0.3]}, "output": tmp_path / "study.h5"}
    assert cs.eig(two_channels(0.1), 0.3, checkpoint=tmp_path / "run").channel == "singlet"
    cs.study(two_channels(0.1), **options)
    with pytest.raises(cs.InputError, match="another problem"):
        cs.eig(two_channels(0.2), 0.3, checkpoint=tmp_path / "run")
    with pytest.raises(cs.InputError, match="different study"):
        cs.study(two_channels(0.2), **options)


def test_the_same_function_is_recognised_on_other_ranks_but_ranks_must_agree(tmp_path):
    script = """
import numpy as np, cooper_sparse as cs
from cooper_sparse.parallel import world
def solve(g, **keys):
    vertex, band = lambda x, y, nu: -g / (1 + nu**2) + 0 * x * y, lambda x, y: -2 * np.cos(x) - 2 * np.cos(y)
    model = cs.Tabulated(vertex=vertex, dispersion=band, mu=-1)
    return cs.eig(model, 0.4, mesh={"k": [12, 12]}, channel={"spin": "singlet"}, **keys)
print(repr(solve(1, checkpoint="run").eigenvalue))
try:
    solve(1 + world().rank)
except cs.InputError as error:
    print(error)
"""
    alone, shared = (python("-c", script, cwd=tmp_path, ranks=ranks, timeout=60) for ranks in (1, 2))
    assert shared.stdout.count(alone.stdout.strip()) == 2, shared.stderr
    assert shared.stdout.count("different problems (model.vertex differs)") == 2


def test_a_class_of_the_users_is_probed_too(tmp_path):
    def model(factor):
        @dataclass(frozen=True, kw_only=True)
        class Scaled(cs.RietschelSham):
            def vertex(self, grid):
                return lambda amplitude, plain=super().vertex(grid): factor * plain(amplitude)  # noqa: B008

        return Scaled(g=0.5, f=0.5, omega=0.1, cutoff=1)

    options = {"sweep": {"model.g": [0.5]}, "temperature": 0.01, "output": tmp_path / "study.h5"}
    assert cs.study(model(1), **options).rows == cs.study(model(1), **options).rows
    with pytest.raises(cs.InputError, match="different study"):
        cs.study(model(2), **options)


@pytest.mark.parametrize("keeper", ["checkpoint", "study"])
def test_what_a_model_read_earlier_is_not_stored_under_the_digest_of_a_new_file(tmp_path, keeper):
    def write(height):
        energies = np.arange(1, 40.0)
        np.savetxt(tmp_path / "a2f.dat", np.c_[energies, height * np.exp(-((energies - 20) ** 2) / 20)])

    def solve(model):
        if keeper == "checkpoint":
            return cs.eig(model, 10, checkpoint=tmp_path / "run").eigenvalue
        return cs.study(model, sweep={"solver.temperature": [10]}, output=tmp_path / "study.h5").rows[0]["eigenvalue"]

    write(1.0)
    before = cs.eig(used := cs.Eliashberg(spectrum=tmp_path / "a2f.dat", unit="meV", mu_star=0.1), 10).eigenvalue
    write(1.5)
    assert solve(used) == solve(replace(used)) == cs.eig(replace(used), 10).eigenvalue > 1.05 * before


def test_an_array_that_is_changed_in_place_is_read_again(tmp_path):
    """λ is proportional to the vertex."""
    vertex = -np.ones((200, 16)) / (1 + (2 * np.pi * 0.3 * np.arange(200)[:, None]) ** 2)
    model = cs.Tabulated(vertex=vertex, dispersion=-2 * np.cos(2 * np.pi * np.arange(16) / 16), temperature=0.3)
    before = cs.eig(model, 0.3).eigenvalue
    vertex *= 2
    assert cs.eig(model, 0.3, checkpoint=tmp_path / "run").eigenvalue == approx(2 * before, rel=1e-6)


HUBBARD = cs.Problem(cs.Hubbard(U=2, mu=-0.8), cs.Mesh(k=(4, 4), accuracy=1e-3), cs.Channel(irrep="B1g"))
EINSTEIN = cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.1)


def is_from_1_1(result):
    return any("release 1.1.0" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "problem", "temperature", "is_used"),
    [
        ("hubbard", HUBBARD, 0.5, False),
        ("operator", CHANGES["when cold"], 0.01, False),
        ("einstein", EINSTEIN, 30, True),
    ],
)
def test_release_1_1_is_trusted_only_where_nothing_was_corrected(tmp_path, name, problem, temperature, is_used):
    """The operator's files were made with another function, which that release could not always tell."""
    folder, fresh = shutil.copytree(DATA / "work-1.1", tmp_path / "work"), cs.eig(problem, temperature).eigenvalue
    resumed = cs.eig(problem, temperature, checkpoint=folder / f"{name}.sqlite")
    study = cs.study(problem, sweep={"solver.temperature": [temperature]}, output=folder / f"{name}.h5")
    assert [resumed.eigenvalue, study.rows[0]["eigenvalue"]] == approx([fresh, fresh], rel=1e-9)
    assert is_from_1_1(resumed) == is_from_1_1(study) == is_used


def test_a_gap_of_release_1_1_is_solved_again(tmp_path):
    path = shutil.copy(DATA / "work-1.1/einstein.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("""SELECT id FROM records WHERE key LIKE '%"gap"%'""").fetchall()
    assert not is_from_1_1(cs.gap(EINSTEIN, 10, checkpoint=path))


def test_version_3_is_still_read(tmp_path, monkeypatch):
    """The checkpoint holds one step with its probe, and the journal one of two points with its evidence."""
    path, journal = shutil.copy(DATA / "checkpoint-3.sqlite", tmp_path), tmp_path / "study.h5.journal"
    (earlier,) = cs.load_result(shutil.copytree(DATA / "journal-3", journal)).rows
    options = {"sweep": {"solver.temperature": [0.02, 0.01]}, "output": tmp_path / "study.h5"}
    with pytest.raises(cs.InputError, match="different study"):
        cs.study(CHANGES["in xi"], **options)
    study = cs.study(constant(), **options)
    assert study.rows[0]["seconds"] == earlier["seconds"] and study.column("eigenvalue") == approx(exact(0.3))
    monkeypatch.setattr("cooper_sparse.store.Store.keep", lambda *_, **__: pytest.fail("a kept step was done again"))
    assert cs.eig(constant(), 0.02, checkpoint=path).eigenvalue == approx(exact(0.3))


def test_a_stored_warning_keeps_its_kind():
    (warning,) = rebuild(json.loads(json.dumps(flatten([Caveat("kind", "text")], []))), [], None)
    assert (warning, kind_of(warning)) == ("text", "kind")
