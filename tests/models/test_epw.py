"""The anisotropic equations against dense sums over the very numbers that were written."""

import os
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from support import EXAMPLES, answer, python, refusal
from support.dense_gap import MEV, RYDBERG, Dense, dense_tc, random_folder

import cooper_sparse as cs
from cooper_sparse.models.base import Conditions
from cooper_sparse.models.epw import matrices
from cooper_sparse.models.epw.poles import PoleBasis
from cooper_sparse.readers import epw_elements

MU, CUTOFF = 0.1, 250 * MEV
KEYS = ["--set", f"model.mu_star={MU}", "--set", "model.cutoff=250meV"]
SYNTHETIC = EXAMPLES / "synthetic-epw"


def model(folder, **keys):
    return cs.EPW(folder=folder.path, mu_star=MU, cutoff="250 meV", **keys)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return random_folder(tmp_path_factory.mktemp("epw") / "metal.ephmat")


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    path = tmp_path_factory.mktemp("epw") / "split.ephmat"
    return random_folder(path, k_mesh=(4, 4, 2), q_mesh=(2, 2, 2), seed=1)


@pytest.fixture(scope="module")
def tc(folder):
    return dense_tc(lambda temperature: folder.dense(temperature, MU, CUTOFF), 20, 100)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-7, 1e-12])
def test_the_poles_keep_their_bound(accuracy):
    omega, nu = np.geomspace(0.6, 200, 700), np.append(0, np.geomspace(1e-3, 1e7, 333))[:, None]
    basis = PoleBasis.fit(omega, accuracy)
    fitted = (basis.poles**2 / (basis.poles**2 + nu**2)) @ basis.coefficients(omega).T
    errors = np.abs(fitted * (1 + (nu / omega) ** 2) - 1)
    assert errors.max() <= 1.05 * basis.error + 1e-13 <= 1.2 * accuracy
    assert errors[0].max() < 1e-13


@pytest.mark.parametrize("records", [True, False])
@pytest.mark.parametrize("pools", [(), (3, 0, 4), (1,) * 10])
def test_both_layouts_in_any_pools_and_pieces(tmp_path, monkeypatch, records, pools):
    monkeypatch.setattr(epw_elements, "_PIECE", 1)
    monkeypatch.setattr(epw_elements, "_SHORTEST_READ", 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "2" if pools else "1")
    written = random_folder(tmp_path / "a.ephmat", records, pools=pools)
    if not pools:
        (written.path / "ephmat1").rename(written.path / "ephmat")
    result, (shares, coupling, _) = cs.eig(model(written), 40), written.parts()
    assert abs(result.eigenvalue - written.dense(40, MU, CUTOFF).eigenvalue()) < result.eigenvalue_error < 3e-6
    assert result.coupling == approx(shares @ coupling(0).sum(axis=1), rel=1e-12)
    labels = result.gap.points.labels
    assert labels["coupling"] == approx(coupling(0).sum(axis=1), rel=1e-12)
    assert labels["share"] == approx(shares)
    assert labels["k"] == approx(written.momenta)
    assert labels["xi_meV"] == approx(written.xi * RYDBERG / MEV)


@pytest.mark.parametrize(
    ("keys", "dense"),
    [
        ({"z_sum": "all"}, {"whole_z": True}),
        ({"smearing": "0.1 eV"}, {"smearing": 100 * MEV}),
        ({"smearing": "4 meV"}, {"smearing": 4 * MEV}),
        ({"lowest_frequency": "20 meV"}, {"lowest": 20 * MEV}),
    ],
)
def test_each_key(folder, keys, dense):
    found = cs.eig(model(folder, pole_accuracy=1e-11, **keys), 40).eigenvalue
    assert found == approx(folder.dense(40, MU, CUTOFF, **dense).eigenvalue(), rel=1e-9)


def test_tc_by_every_method(folder, tc, backend):
    direct = cs.tc(model(folder), backend=backend)
    assert abs(direct.tc - tc) < direct.tc_error < 1e-5 * tc
    window = {"window": (1.1 * tc, 2 * tc), "points": 4, "backend": backend}
    for options in ({"method": "precursory"}, {"split": "disc"}, {"split": "frequency"}, {"split": "smooth"}):
        result = cs.tc(model(folder), **window, **options)
        assert abs(result.tc - tc) < min(result.tc_error, 0.1 * tc), options


def test_the_response_is_the_mean_over_the_surface(folder):
    dense, shares = folder.dense(80, MU, CUTOFF), folder.parts()[0]
    # The unknown is φ = ZΔ.
    response = np.linalg.solve(np.eye(len(dense.omega)) - dense.linear, 1 / dense.normal_z) * dense.normal_z
    mean = np.average(response.reshape(dense.shape)[:, 0], weights=shares)
    assert cs.response(model(folder), 80).inverse_r0 == approx(1 / mean, rel=1e-5)


def test_the_isotropic_tc(folder):
    shares, coupling, _ = folder.parts()

    def averaged(temperature):
        mean = lambda nu: (shares @ coupling(nu)).sum().reshape(1, 1)  # noqa: E731
        return Dense(mean, np.array([[MU]]), temperature, CUTOFF, whole_z=False)

    assert cs.tc(model(folder)).details["isotropic_tc"] == approx(dense_tc(averaged, 20, 300), rel=1e-5)


@pytest.mark.parametrize("whole_z", [False, True])
def test_the_gap_of_every_state_and_frequency(folder, backend, whole_z):
    result = cs.gap(model(folder, z_sum="all" if whole_z else "cutoff"), 15, backend=backend)
    delta, z = folder.dense(15, MU, CUTOFF, whole_z).iterated()
    assert np.abs(result.gap.values - delta).max() < result.delta_error < 1e-4
    assert result.gap.points.labels["z"] == approx(z, rel=1e-6)
    mean = np.average(delta[:, 0], weights=folder.parts()[0])
    assert (result.delta_min, result.delta_mean, result.delta_max) == approx((delta[:, 0].min(), mean, delta.max()))
    assert (result.delta, result.z, result.gap_edge, result.free_energy_difference) == (None,) * 4


def test_a_repulsion_that_makes_plain_steps_diverge(folder):
    result = cs.gap(replace(model(folder), mu_star=2), 3, mesh={"frequency": "uniform"})
    change = folder.dense(3, 2, CUTOFF).step(MEV * result.gap.values.ravel())[0]
    assert result.delta_max > 0.1
    assert np.abs(change).max() < 1e-6 * MEV * result.delta_max


def test_the_compact_grid_and_the_long_uniform_one(tmp_path):
    small = random_folder(tmp_path / "a.ephmat", k_mesh=(2, 2, 1), pools=())
    dense = small.dense(1.5, MU, CUTOFF)
    delta = dense.iterated()[0][:, 0]
    for grid in ("uniform", "compact"):
        result = cs.gap(model(small), 1.5, mesh={"frequency": grid})
        assert np.abs(result.gap.values[:, 0] - delta).max() < result.delta_error < 1e-4
        mass = cs.eig(model(small), 1.5, mesh={"frequency": grid}).gap.points.labels["z"][:, 0]
        assert mass == approx(dense.normal_z.reshape(dense.shape)[:, 0], rel=1e-6)


def test_each_sublattice_has_its_own_gap(split):
    result = cs.gap(model(split), 15)
    assert any("4 sublattices" in warning for warning in result.warnings)
    delta = split.dense(15, MU, CUTOFF).iterated()[0]
    assert result.gap.values == approx(delta, abs=1e-5)
    assert np.unique(result.gap.points.labels["sublattice"][delta[:, 0] > 0.1]).size > 1
    assert cs.eig(model(split), 40).eigenvalue == approx(split.dense(40, MU, CUTOFF).eigenvalue(), rel=1e-6)


def test_ranks_share_the_states(split, tmp_path):
    """Three ranks cut through the pools, and a checkpoint of theirs serves one rank."""
    words = ["gap", split.path, *KEYS, "-T", 15, "--checkpoint", "kept"]
    spread = answer(*words, "--output", "a.h5", "--plot", "a.png", ranks=3, cwd=tmp_path)
    saved, delta = cs.load_result(tmp_path / "a.h5"), split.dense(15, MU, CUTOFF).iterated()[0]
    assert saved.gap.values == approx(delta, abs=1e-5)
    assert saved.gap.points.labels["k"] == approx(split.momenta)
    assert answer(*words, cwd=tmp_path)["delta_mean"] == spread["delta_mean"]
    tc = answer("tc", split.path, *KEYS, ranks=2)["tc"]
    assert split.dense(tc, MU, CUTOFF).eigenvalue() == approx(1, abs=1e-6)


def test_a_study_reads_the_folder_once(folder, monkeypatch):
    readings, read = [], matrices._read
    monkeypatch.setattr(matrices, "_read", lambda *arguments: readings.append(1) or read(*arguments))
    matrices._latest.clear()
    study = cs.study(model(folder), sweep={"model.mu_star": [0, 0.05]}, temperature=40)
    assert study.column("eigenvalue") == approx([folder.dense(40, mu, CUTOFF).eigenvalue() for mu in (0, 0.05)])
    assert len(readings) == 1


def test_a_folder_that_is_written_again_is_read_again(tmp_path):
    for strength in (1, 20):
        shutil.rmtree(tmp_path / "a.ephmat", ignore_errors=True)
        written = random_folder(tmp_path / "a.ephmat", strength=strength)
        result = cs.eig(model(written), 40)
        assert result.eigenvalue == approx(written.dense(40, MU, CUTOFF).eigenvalue())
        assert any("unlike any metal" in warning for warning in result.warnings) == (strength == 20)


def test_spinors_have_the_tc_of_the_same_metal_without_them(tmp_path):
    plain, spinors = (random_folder(tmp_path / f"{spins}", spins=spins) for spins in (1, 2))
    result = cs.eig(model(spinors), 40)
    assert result.eigenvalue == approx(plain.dense(40, MU, CUTOFF).eigenvalue(), rel=2e-6)
    assert result.details["spinors"] and any("spinors" in warning for warning in result.warnings)
    assert not model(plain).describe()["spinors"]
    assert cs.tc(model(spinors)).details["isotropic_tc"] == approx(cs.tc(model(plain)).details["isotropic_tc"])


@pytest.mark.parametrize("every_q", [True, False])
def test_a_second_run_of_epw_leaves_the_ends_of_the_first(tmp_path, every_q):
    """EPW 5.8 does not list every q, so there the header of freq does not count its rows."""
    first = random_folder(tmp_path / "first", records=False, k_mesh=(8, 4, 2))
    second = random_folder(tmp_path / "second", False, (8, 1, 1), pools=(), seed=8, window=0.006, every_q=every_q)
    assert ((second.path / "freq").stat().st_size == 20 + 8 * 48) == every_q
    for name in ("egnv", "freq", "ikmap"):
        fresh = (second.path / name).read_bytes()
        (second.path / name).write_bytes(fresh + (first.path / name).read_bytes()[len(fresh) :])
    assert cs.eig(model(second), 40).eigenvalue == approx(second.dense(40, MU, CUTOFF).eigenvalue(), rel=2e-6)


def overwritten(offset, data):
    def damage(path):
        with path.open("r+b") as file:
            file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
            file.write(data)

    return damage


def shortened(count):
    return lambda path: os.truncate(path, path.stat().st_size - count)


@pytest.mark.parametrize("records", [True, False])
def test_damage_is_refused_with_the_name_of_the_file(tmp_path, records):
    whole, number = random_folder(tmp_path / "whole", records), 16 if records else 8
    names = ("egnv", "freq", "ikmap", "ephmat1", "ephmat4")
    common = (os.remove, shortened(3), shortened(number), lambda path: path.write_bytes(b""))
    faults = [(name, fault) for name in names for fault in (*common, overwritten(0, b"\xff" * 16))]
    faults += [
        ("ephmat2", os.remove),
        ("ephmat3", lambda path: path.write_bytes(path.read_bytes() + bytes(number))),
        ("ephmat3", lambda path: shutil.copy(path.with_name("ephmat1"), path)),
        ("ephmat3", overwritten(-12 if records else -8, np.array(np.nan).tobytes())),
        ("freq", shortened((32 if records else 24) + 3 * number)),
        ("ikmap", overwritten(4, bytes(40))),
    ]
    if records:
        faults.append(("ephmat4", overwritten(-32, bytes(32))))
    for index, (name, fault) in enumerate(faults):
        fault(shutil.copytree(whole.path, tmp_path / f"{index}") / name)
        with pytest.raises(cs.InputError, match=f"/{name}"):
            cs.eig(model(replace(whole, path=tmp_path / f"{index}")), 40)


def test_a_fault_in_the_part_of_one_rank_stops_all(folder, tmp_path):
    overwritten(-16, bytes(16))(shutil.copytree(folder.path, tmp_path / "a.ephmat") / "ephmat4")
    assert refusal("tc", tmp_path / "a.ephmat", *KEYS, ranks=2).startswith(
        f"error: on rank 1, {tmp_path}/a.ephmat/ephmat4"
    )


def test_what_is_no_folder_of_epw(folder, tmp_path):
    (tmp_path / "old.egnv").touch()
    for path, message in [("old.ephmat", "EPW 5.2"), ("", "EPW 5.2"), ("new.ephmat", "does not exist")]:
        with pytest.raises(cs.InputError, match=message):
            model(replace(folder, path=tmp_path / path))
    with pytest.raises(cs.InputError, match="no phonon"):
        model(folder, lowest_frequency="1 eV")
    assert "lacks the key 'mu_star'" in refusal("tc", folder.path)


def test_the_example_is_what_its_generator_writes(tmp_path):
    assert python(SYNTHETIC / "write_folder.py", tmp_path / "fresh").returncode == 0
    problem = cs.load_problem(SYNTHETIC / "synthetic-epw.toml")
    kept, fresh = cs.tc(problem), cs.tc(problem.updated({"model.folder": tmp_path / "fresh"}))
    assert (kept.tc, kept.warnings) == (approx(fresh.tc), ())
    assert kept.details["isotropic_tc"] < 0.6 * kept.tc


def test_the_footprint_bounds_the_memory(tmp_path):
    script = f"from write_folder import *; write_folder({str(tmp_path)!r}, (14, 14, 8), mirrors=2)"
    assert python("-c", script, cwd=SYNTHETIC, env={"PYTHONDONTWRITEBYTECODE": "1"}).returncode == 0
    matrices._latest.clear()
    tracemalloc.start()
    large = cs.EPW(folder=tmp_path, mu_star=0.1, cutoff="0.5 eV")
    kernel = large.kernel(Conditions(20.0))
    kernel.vertex(kernel.weight)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.footprint(Conditions(20.0)).memory < 1.5 * peak


def test_the_curve_and_its_plots(folder, tc, tmp_path):
    cs.gap(model(folder), curve=True, output=tmp_path / "curve.h5")
    curve = cs.load_result(tmp_path / "curve.h5")
    assert (curve.tc, curve.deltas, curve.specific_heat_jump) == (approx(tc), None, None)
    delta = folder.dense(curve.temperatures[4], MU, CUTOFF).iterated()[0][:, 0]
    assert curve.gap.points.labels["delta_curve"][:, 4] == approx(delta, rel=1e-5)
    assert (curve.delta_min[4], curve.delta_max[4], curve.delta_max[-1]) == approx((delta.min(), delta.max(), 0))
    assert len(cs.plot(curve).axes) == 4

    shares, coupling, _ = folder.parts()
    cs.plot(curve, "coupling", axes := Figure().subplots())
    heights, edges, _ = axes.patches[0].get_data()
    mean = (heights * np.diff(edges)) @ (edges[1:] + edges[:-1]) / 2
    assert mean == approx(np.average(coupling(0).sum(axis=1), weights=shares), abs=np.diff(edges)[0] / 2)
