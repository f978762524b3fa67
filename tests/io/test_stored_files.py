"""Files that earlier commits wrote open whole. data/README.md says which commit wrote each."""

import csv
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx
from support import ROOT

import cooper_sparse as cs
from cooper_sparse import closed_forms
from cooper_sparse.diagmc.vertex import SampledVertex

DATA = ROOT / "tests/data"
RESULTS = DATA / "results-1"
STEP = cs.RietschelSham(g=0.5, f=0.9, omega=0.1, cutoff=1)
each_result = pytest.mark.parametrize(
    "path", [DATA / "result-1.h5", *sorted(RESULTS.glob("*.h5"))], ids=lambda path: path.stem
)


def stored_table(group):
    """Read by h5py alone, after the layout in docs/result-files.md."""
    table = {name: np.asarray(value).item() for name, value in group.attrs.items()}
    for name, data in group.items():
        if name == "flows":
            table[name] = [stored_table(data[str(index)]) for index in range(len(data))]
        elif name != "gaps":
            table[name] = json.loads(data[0]) if data.dtype.kind == "S" else data[()].tolist()
    return table


def assert_holds(today, stored):
    """``today`` may have more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(today[key], value)
    elif isinstance(stored, list):
        for one, other in zip(today, stored, strict=True):
            assert_holds(one, other)
    else:
        assert today == stored


def solved_again(result):
    problem = cs.Problem.from_tables(result.problem, RESULTS)
    return cs.eig(replace(problem, solver=replace(problem.solver, output=None)))


@each_result
def test_a_result_keeps_every_number(path, tmp_path):
    cs.save_result(cs.load_result(path), tmp_path / "again.h5")
    with h5py.File(path) as file:
        table = stored_table(file)
        assert (table.pop("format"), table.pop("format_version")) == ("cooper-sparse result", 1)
        del table["verb"]
        for result in (cs.load_result(path), cs.load_result(tmp_path / "again.h5")):
            assert_holds(result.to_dict(), table)
            for index, stored in file.get("gaps", {}).items():
                gap = result.gaps[int(index)] if isinstance(result, cs.EigenResult) else result.gap
                np.testing.assert_array_equal(gap.values, stored["values"])
                for name in set(stored) - {"values", "labels"}:
                    np.testing.assert_array_equal(getattr(gap.points, name), stored[name])
                for name, label in stored.get("labels", {}).items():
                    np.testing.assert_array_equal(gap.points.labels[name], label)


@each_result
def test_a_result_is_drawn(path):
    result = cs.load_result(path)
    assert cs.plot(result).axes[0].has_data()
    if "k" in result.problem["mesh"]:
        assert cs.plot(result, "zone").axes[0].has_data()


def on_the_zone(gap, side):
    """Δ(k, iω) on the whole mesh, by Δ(g k) = character(g) Δ(k)."""
    whole = np.zeros((side, side, gap.values.shape[1]))
    for image, character in zip(gap.points.images, gap.points.characters, strict=True):
        x, y = np.rint(side * image @ gap.points.labels["k"].T).astype(int) % side
        whole[x, y] = character * gap.values
    return whole


@pytest.mark.parametrize("irrep", ["B1g", "Eu"])
def test_a_hubbard_gap_means_what_it_meant(irrep):
    stored = cs.load_result(RESULTS / f"hubbard-{irrep}.h5")
    fresh = solved_again(stored)
    assert (fresh.eigenvalue, fresh.channel) == (approx(stored.eigenvalue, rel=1e-6), stored.channel)
    assert fresh.gap.values.shape == stored.gap.values.shape
    assert on_the_zone(fresh.gap, 6) == approx(on_the_zone(stored.gap, 6), abs=1e-6)


@pytest.mark.parametrize("hoppings", ["real", "complex"])
def test_a_wannier_gap_goes_back_to_the_orbitals(hoppings):
    """Its file holds the gap between bands, and not the phases of their states. A gap's own phase is free."""
    stored = cs.load_result(RESULTS / f"wannier-{hoppings}.h5")
    model = cs.Problem.from_tables(stored.problem, RESULTS).model
    then, now = model.orbital_gap(stored.gap), model.orbital_gap(solved_again(stored).gap)
    assert then.shape[:3] == (16, 2, 2)
    assert then == approx(now * np.vdot(now, then) / np.vdot(now, now), abs=1e-6)
    assert np.abs(then).max() > 0.3


def table_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["flow", "study"])
def test_an_export_keeps_its_columns_and_keys(name, tmp_path):
    for suffix, read in ((".csv", table_in), (".json", lambda path: json.loads(path.read_bytes()))):
        cs.save_result(cs.load_result(RESULTS / f"{name}.h5"), tmp_path / f"{name}{suffix}")
        assert_holds(read(tmp_path / f"{name}{suffix}"), read(DATA / f"exports-1/{name}{suffix}"))


def test_an_unfinished_study_opens_and_resumes(tmp_path):
    journal = shutil.copytree(RESULTS / "unfinished.h5.journal", tmp_path / "unfinished.h5.journal")
    points = [json.loads(file.read_bytes()) for file in sorted(journal.glob("point-*"))]
    assert len(points) == 2 and list(cs.load_result(tmp_path / "unfinished.h5").rows) == points
    couplings = [0.3, 0.4, 0.5]
    result = cs.study(STEP, sweep={"model.g": couplings}, temperature=0.01, output=tmp_path / "unfinished.h5")
    exact = [closed_forms.rietschel_sham_eigenvalue(replace(STEP, g=g), 0.01) for g in couplings]
    assert result.column("eigenvalue") == approx(exact, rel=1e-8)
    assert_holds(result.rows[:2], [point | {"warnings": "solved by release 1.0.0"} for point in points])


def test_the_chains_of_the_diagrams_resume(tmp_path, monkeypatch):
    """The numbers are those that release 1.0 gave when it wrote the file."""
    model = cs.Hubbard(U=2, mu=-0.8, vertex="diagrams", order=3)
    options = {"mesh": {"k": [4, 4], "accuracy": 1e-3}, "channel": {"irrep": "B1g"}, "tol": 0.2, "chains": 4}
    checkpoint = shutil.copy(DATA / "checkpoint-1-diagrams.npz", tmp_path)
    sample, calls = SampledVertex.__call__, []
    monkeypatch.setattr(SampledVertex, "__call__", lambda *arguments: calls.append(1) or sample(*arguments))
    result = cs.eig(model, 0.5, checkpoint=checkpoint, **options)
    assert (result.eigenvalue, result.eigenvalue_error) == approx((0.009110517096731533, 1.473765491465112e-05))
    assert len(calls) == 1  # Which only checks that the sampler is the same.


def test_a_tabulated_kernel_gives_what_it_gave():
    """The numbers are those of the commit that data/README.md names."""
    result = cs.eig(cs.Tabulated(file=DATA / "tabulated-1.h5", filling=0.85), 0.3)
    eigenvalues = {name: channel["eigenvalue"] for name, channel in result.channels.items()}
    assert eigenvalues == approx({"singlet": 0.5885153066, "triplet": 0.4657341330}, rel=1e-7)
