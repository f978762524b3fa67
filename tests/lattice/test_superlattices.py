"""Meshes fit the crystal, and neither they nor the answer depend on the basis in which its file is written."""

import ast
import math
import re

import numpy as np
import pytest
from pytest import approx
from support import answer, materials
from support.dense_wannier import dense_solution, written
from support.materials import HEXAGONAL, HOME, by_distance, in_basis, random_basis

import cooper_sparse as cs
from cooper_sparse.lattice.infinite.meshes import fine_mesh
from cooper_sparse.models.base import Conditions

SINGLET = {"spin": "singlet"}
INFINITE = {"lattice": "infinite", "k_accuracy": 0.02}
BODY_CENTRED = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 1.6]])


def lattice(vectors, *amplitudes):
    """Give the shells of one orbital these hoppings, from the nearest on."""
    cells = np.indices((5, 5, 5)).reshape(3, -1).T - 2
    shells = np.unique(np.linalg.norm(cells @ np.array(vectors), axis=1).round(9))[1:]
    return by_distance(np.array(vectors), [HOME], dict(zip(shells, amplitudes, strict=False)))


STACK = lattice(BODY_CENTRED, -1, 0.3, -0.04)
RHOMBOHEDRAL = np.vstack([HEXAGONAL[:2], [0.5, 0.5 / np.sqrt(3), 1.4]])
CRYSTALS = {
    # Each has the holohedry of its Bravais lattice, and so many axes along which it hops strongly.
    "body-centred layers": (STACK, "D4h", 2),
    "rhombohedral layers": (lattice(RHOMBOHEDRAL, -1, -0.05), "D3d", 2),
    "face-centred layers": (lattice([[0.6, 0.8, 0], [0.6, -0.8, 0], [0.6, 0, 1.1]], -1, -0.3, -0.03), "D2h", 2),
    "layers bound by 1e-4": (lattice(BODY_CENTRED, -1, 0.3, -2e-4), "D4h", 2),
    "body-centred chains": (lattice([[2, 0, 0], [0, 2, 0], [1, 1, 0.4]], -1, -0.05), "D4h", 1),
    "rhombohedral chains": (lattice([[2, 0, 0], [1, 1 / np.sqrt(3), 0.2], [0, 0, 0.6]], -1, -0.05), "D3d", 1),
    "face-centred cubic": (lattice(1 - np.eye(3), -1), "Oh", 3),
    "body-centred cubic": (lattice(1 - 2 * np.eye(3), -1), "Oh", 3),
}


def model_of(folder, hoppings, name="seed", **keys):
    return cs.Wannier(hamiltonian=written(folder, hoppings, name), **{"filling": 0.85, "U": "2 eV"} | keys)


@pytest.mark.parametrize("name", CRYSTALS)
def test_the_meshes_keep_the_group_and_their_size_in_any_basis(tmp_path, name):
    hoppings, group, strong_axes = CRYSTALS[name]
    mesh, sizes = cs.Mesh(lattice="infinite"), []
    for basis in (np.eye(3, dtype=int), random_basis(1), random_basis(2)):
        model = model_of(tmp_path, in_basis(hoppings, basis))
        shapes = model.meshes(mesh)[:5]
        for shape in shapes:
            conditions = Conditions(1.0, model.rung(mesh, shape))
            zone = model._zone(conditions)
            assert zone.symmetry.point_group.name == group
            assert zone.symmetry.on_mesh(fine_mesh(model._crystal(conditions).bands, zone)) is zone.symmetry
        sizes.append([math.prod(shape) for shape in shapes])
    assert sizes[0] == sizes[1] == sizes[2]
    # The third mesh has twice the side of the first, and no more layers.
    assert sizes[0][2] == 2**strong_axes * sizes[0][0]


@pytest.mark.parametrize(
    ("hoppings", "keys", "seed"),
    [
        (STACK, {}, 3),
        (CRYSTALS["rhombohedral layers"][0], {"filling": 1.3}, 4),
        (materials.emery(), {"filling": 4.85, "sites": [{"orbitals": [1], "U": "1 eV"}]}, 5),
    ],
)
def test_a_random_change_of_basis_keeps_the_eigenvalue_and_the_name(tmp_path, hoppings, keys, seed):
    channel = SINGLET | {"frequency_parity": "even"}
    own, other = (
        cs.eig(model_of(tmp_path, each, name, **keys), "0.2 eV", mesh=INFINITE, channel=channel)
        for name, each in (("own", hoppings), ("other", in_basis(hoppings, random_basis(seed))))
    )
    assert abs(own.eigenvalue - other.eigenvalue) < other.eigenvalue_error < 0.02 * own.eigenvalue
    assert own.details["symmetry"] == other.details["symmetry"]
    assert own.details["symmetry"]["irrep"]


def test_the_infinite_lattice_is_the_limit_of_meshes_in_the_files_own_basis(tmp_path):
    """At this temperature 32³ momenta resolve the Fermi surface. All arrays must be in the basis of the file."""
    hoppings = in_basis(STACK, random_basis(6))
    model = model_of(tmp_path, hoppings)
    result, finite = (cs.eig(model, "0.3 eV", mesh=mesh, channel=SINGLET) for mesh in (INFINITE, {"k": [32] * 3}))
    assert abs(result.eigenvalue - finite.eigenvalue) < result.eigenvalue_error < 0.01 * finite.eigenvalue

    def band(k):
        waves = sum(np.cos(2 * np.pi * k @ cell) * matrix.item() for cell, matrix in hoppings.items())
        return waves - result.details["mu_eV"]

    arrays, kelvin = result.arrays, 11604.518
    for image in arrays["symmetry_images"]:
        assert arrays["band_energies"][:, 0] / kelvin == approx(band(arrays["wedge_k"] @ image.T), abs=1e-5)
    assert band(arrays["fermi_surface_k"]) == approx(0, abs=1e-3)
    assert result.details["stoner_q"] == approx(arrays["wedge_k"][arrays["stoner_factors"].argmax()])
    assert set(map(tuple, arrays["hopping_cells"])) == set(hoppings)
    # A d wave in the planes, whose lattice vectors the result names.
    k, (x, y) = result.gap.points.labels["k"], (result.details["symmetry_axes"][axis] for axis in "xy")
    wave = np.cos(2 * np.pi * k @ x) - np.cos(2 * np.pi * k @ y)
    assert abs(np.corrcoef(wave, result.gap.values[:, 0])[0, 1]) > 0.97


def test_a_mesh_in_another_basis_against_a_dense_solve(tmp_path):
    basis = [[0, -1, 1], [0, 1, 0], [1, 1, -2]]
    expected = dense_solution(in_basis(STACK, basis), (4, 2, 2), 0.85, 1, 0, 0.3, "singlet", count=50)[0].real
    mesh = {"k": [4, 2, 2], "basis": basis}
    result = cs.eig(model_of(tmp_path, STACK, U="1 eV"), "0.3 eV", mesh=mesh, channel=SINGLET)
    assert result.eigenvalue == approx(expected, abs=2e-6)
    assert "D4h" in result.grid


@pytest.mark.parametrize(
    ("k", "fault"), [([8, 8, 2], "keeps only C2h of the crystal's D4h"), ([12] * 3, "nearly flat")]
)
def test_the_warning_of_a_finite_mesh_names_one_that_fits(tmp_path, k, fault):
    model = model_of(tmp_path, STACK)
    (warning,) = (text for text in cs.eig(model, "1 eV", mesh={"k": k}, channel=SINGLET).warnings if fault in text)
    better = {key: ast.literal_eval(value) for key, value in re.findall(r"mesh\.(\w+) = (\[[-\d, \[\]]+\])", warning)}
    result, cube = (cs.eig(model, "1 eV", mesh=mesh, channel=SINGLET) for mesh in (better, {"k": [k[0]] * 3}))
    assert not any("mesh.basis" in text for text in result.warnings)
    assert result.eigenvalue == approx(cube.eigenvalue, rel=1e-4)


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ({"k": [4, 4, 1], "basis": [[1, 1, 0], [1, -1, 0], [0, 0, 1]]}, "determinant must be 1"),
        ({"lattice": "infinite", "basis": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]}, "needs mesh.k"),
    ],
)
def test_a_bad_basis_is_refused(tmp_path, mesh, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(model_of(tmp_path, STACK), "1 eV", mesh=mesh)


def test_a_bond_between_planes_without_hopping_is_sampled_at_all_momenta(tmp_path):
    """The reference is a finite mesh that resolves this temperature. At q_z = 0 alone λ would be a fifth lower."""

    def solve(basis, mesh):
        bonds = [{"R": np.rint(np.linalg.inv(basis)[2]).astype(int).tolist(), "orbitals": [1, 1], "V": "0.5 eV"}]
        model = model_of(tmp_path, in_basis(materials.square(1, -0.3), basis), U="1.5 eV", bonds=bonds)
        return cs.eig(model, "0.3 eV", mesh=mesh, channel=SINGLET)

    result, finite = solve(random_basis(7), INFINITE), solve(np.eye(3, dtype=int), {"k": [24, 24, 8]})
    assert abs(result.eigenvalue - finite.eigenvalue) < result.eigenvalue_error < 0.02 * finite.eigenvalue


def test_a_mesh_that_lacks_the_next_layer_states_that_error(tmp_path):
    """Next to the van Hove point two layers are 2% off on every mesh alike. Eight are the reference."""
    hoppings = materials.square(1, -0.3) | {(0, 0, side): np.array([[-0.1]]) for side in (1, -1)}
    model, channel = model_of(tmp_path, hoppings, filling=0.6, U="1.6 eV"), {"irrep": "B1g"}
    thin, thick = (
        cs.eig(model, "1e-4 eV", mesh={"lattice": "infinite", "k": [24, 24, layers]}, channel=channel)
        for layers in (2, 8)
    )
    assert 0.01 < 1 - thin.eigenvalue / thick.eigenvalue < thin.details["k_error"] - thick.details["k_error"] < 0.2
    assert min(shape[2] for shape in model.meshes(cs.Mesh(**INFINITE))) == 4


def test_a_centred_crystal_on_two_ranks_and_from_a_checkpoint(tmp_path):
    (problem := tmp_path / "stack.toml").write_text(
        f'[model]\nkind = "wannier"\nhamiltonian = "{written(tmp_path, STACK)}"\nfilling = 0.85\nU = "2 eV"\n'
        '[mesh]\nlattice = "infinite"\nk_accuracy = 0.1\n[channel]\nspin = "singlet"\n'
    )
    flags = ("-T", "0.3eV", "--checkpoint", tmp_path / "steps")
    spread, resumed = (answer("eig", problem, *flags, ranks=ranks) for ranks in (2, 1))
    finite = cs.eig(model_of(tmp_path, STACK), "0.3 eV", mesh={"k": [32] * 3}, channel=SINGLET)
    assert abs(spread["eigenvalue"] - finite.eigenvalue) < spread["eigenvalue_error"] < 0.01 * finite.eigenvalue
    assert resumed["details"]["irreps"] == spread["details"]["irreps"]
    assert any("eigenvalue_on_coarser_mesh" in entry for entry in spread["details"]["irreps"].values())
