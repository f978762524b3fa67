"""Symmetry is found from the bands, verified, and named as the character tables name it."""

import itertools

import numpy as np
import pytest
from pytest import approx
from support.dense_wannier import dense_solution, square_hoppings, written

import cooper_sparse as cs
from cooper_sparse.lattice.point_group import PointGroup

HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1.6]])
INVERSION, C2_Z, C2_X = -np.eye(3, dtype=int), np.diag([-1, -1, 1]), np.diag([1, -1, -1])
C4, C3_DIAGONAL = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.roll(np.eye(3, dtype=int), 1, axis=0)
C6, C2_A1 = np.array([[1, -1, 0], [1, 0, 0], [0, 0, 1]]), np.array([[1, -1, 0], [0, -1, 0], [0, 0, -1]])


def generated(*generators):
    elements = [np.eye(3, dtype=int)]
    for element in elements:
        elements += [new for g in generators if not any(((new := g @ element) == old).all() for old in elements)]
    return np.array(elements)


@pytest.mark.parametrize(
    ("generators", "hexagonal", "name", "irreps"),
    [
        # The irreps of z, x, x² − y², xy and xz in the standard character tables.
        ([C4, C3_DIAGONAL, INVERSION], False, "Oh", "T1u T1u Eg T2g T2g"),
        ([-C4, C3_DIAGONAL], False, "Td", "T2 T2 E T2 T2"),
        ([C2_Z, C3_DIAGONAL, INVERSION], False, "Th", "Tu Tu Eg Tg Tg"),
        ([C4, C2_X, INVERSION], False, "D4h", "A2u Eu B1g B2g Eg"),
        ([C4, -C2_X], False, "C4v", "A1 E B1 B2 E"),
        ([-C4, C2_X], False, "D2d", "B2 E B1 B2 E"),
        ([C4, INVERSION], False, "C4h", "Au Eu Bg Bg Eg"),
        ([C2_Z, C2_X, INVERSION], False, "D2h", "B1u B3u Ag B1g B2g"),
        ([C2_Z, -C2_X], False, "C2v", "A1 B1 A1 A2 B1"),
        ([C2_Z, INVERSION], False, "C2h", "Au Bu Ag Ag Bg"),
        ([-C2_Z], False, "Cs", "A'' A' A' A' A''"),
        ([C6, C2_A1, INVERSION], True, "D6h", "A2u E1u E2g E2g E1g"),
        ([-C6, C2_A1], True, "D3h", "A2'' E' E' E' E''"),
        ([C6 @ C6, C2_A1, INVERSION], True, "D3d", "A2u Eu Eg Eg Eg"),
        ([C6, INVERSION], True, "C6h", "Au E1u E2g E2g E1g"),
        ([C6, -C2_A1], True, "C6v", "A1 E1 E2 E2 E1"),
    ],
)
def test_mulliken_names(generators, hexagonal, name, irreps):
    group = PointGroup(generated(*generators), HEXAGONAL if hexagonal else np.eye(3))
    found = [group.harmonics[label][0].name for label in ("p_z", "p_x", "d_x²−y²", "d_xy", "d_xz")]
    assert (group.name, " ".join(found)) == (name, irreps)
    # Burnside's Σ d² = |G|, where a pair of conjugate irreps counts as 1² + 1².
    assert sum(2 if irrep.is_pair else irrep.degeneracy**2 for irrep in group.irreps.values()) == group.size


def test_a_mixture_has_no_irrep():
    group = PointGroup(generated(C4, C2_X), np.eye(3))
    s_wave, d_wave = (group.harmonics[label][0].characters for label in ("s", "d_x²−y²"))
    assert group.irrep_of(d_wave * 1.0).name == "B1"
    assert group.irrep_of((s_wave + d_wave) / 2) is None


def symmetry(tmp_path, hoppings, mesh=(8, 8, 1), u="2 eV"):
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), filling=0.8, U=u)
    result = cs.eig(model, "0.2 eV", mesh={"k": mesh}, channel={"spin": "singlet"})
    return result, result.details["symmetry"]


def test_a_d_wave_is_named_in_any_choice_of_lattice_vectors(tmp_path):
    square = square_hoppings(1, -0.15)
    sheared = {(x + y, y, z): matrix for (x, y, z), matrix in square.items()}
    (first, name), (second, other) = symmetry(tmp_path, square), symmetry(tmp_path, sheared)
    assert name == other == {"group": "D4h", "irrep": "B1g", "degeneracy": 1, "label": "d_x²−y²"}
    assert first.eigenvalue == approx(second.eigenvalue, abs=1e-8)


def test_a_slight_distortion_is_kept_in_the_number_and_overlooked_in_the_name(tmp_path):
    hoppings = square_hoppings(1, -0.15) | {(1, 0, 0): [[-1.003]], (-1, 0, 0): [[-1.003]]}
    result, name = symmetry(tmp_path, hoppings, (4, 4, 1))
    assert "D2h" in result.grid
    assert name["group"] == "D4h"
    expected = dense_solution(hoppings, (4, 4, 1), 0.8, 2, 0, 0.2, "singlet", count=60)[0].real
    assert result.eigenvalue == approx(expected, abs=2e-6)


def test_a_mesh_that_breaks_the_symmetry_keeps_the_rest():
    model, mesh = cs.Hubbard(t_prime=-0.15, U=2, filling=0.8), {"k": [6, 4]}
    result = cs.eig(model, 0.2, mesh=mesh, channel={"spin": "singlet"})
    expected = dense_solution(square_hoppings(1, -0.15), (6, 4, 1), 0.8, 2, 0, 0.2, "singlet", count=60)[0].real
    assert result.eigenvalue == approx(expected, abs=2e-6)
    # So small a mesh mixes a fifth of s into d, and the gap has a name only in the subgroup.
    name = {"group": "D2h", "irrep": "Ag", "degeneracy": None, "label": None, "subgroup_of": "D4h"}
    assert (result.channel, result.details["symmetry"]) == ("singlet", name)
    named = cs.eig(model, 0.2, mesh=mesh, channel={"irrep": "B1g"})
    assert named.eigenvalue == approx(expected, abs=2e-6)
    assert any("mixes" in text for text in named.warnings)


@pytest.mark.parametrize(
    ("geometry", "irrep", "listed"),
    [("square", "E2g", "A1g, A2g, B1g, B2g, Eu"), ("triangular", "B1g", "E1u, E2g"), ("cubic", "B1g", "T2g, T2u")],
)
def test_an_irrep_of_another_group_is_refused_with_the_list(geometry, irrep, listed):
    with pytest.raises(cs.InputError, match=listed):
        cs.eig(cs.Hubbard(geometry=geometry, U=1, filling=0.8), 0.2, channel={"irrep": irrep})


@pytest.mark.parametrize(("stretch", "group"), [(1, "D4h"), (1.2, "D2h")])
def test_the_vertex_has_a_say_in_the_symmetry(stretch, group):
    def vertex(x, y, nu):
        return 6 / (2.6 + np.cos(x) + stretch * np.cos(y)) + 0 * nu

    model = cs.Tabulated(vertex=vertex, dispersion=lambda x, y: -2 * (np.cos(x) + np.cos(y)), mu=-0.5)
    result = cs.eig(model, 0.2, mesh={"k": [6, 6]}, channel={"spin": "singlet"})
    k = 2 * np.pi * np.array(list(itertools.product(range(6), repeat=2))) / 6
    xi = -2 * np.cos(k).sum(axis=1) + 0.5
    q = (k[:, None] - k).T, (k[:, None] + k).T
    matrix = -(vertex(*q[0], 0) + vertex(*q[1], 0)) / 2 * np.tanh(xi / 0.4) / (2 * xi) / 36
    assert result.eigenvalue == approx(np.linalg.eigvals(matrix).real.max(), abs=1e-7)
    assert result.details["symmetry"]["group"] == group


def test_degenerate_states_are_counted_once_for_each_partner(tmp_path):
    model = cs.Wannier(hamiltonian=written(tmp_path, square_hoppings(1, -0.3)), filling=0.4, U="3 eV")
    channel = {"spin": "triplet", "frequency_parity": "even"}
    result = cs.eig(model, "0.2 eV", mesh={"k": [8, 8, 1]}, channel=channel, eigenpairs=2)
    assert result.details["symmetry"] == {"group": "D4h", "irrep": "Eu", "degeneracy": 2, "label": "p_x, p_y"}
    assert result.eigenvalues[1] == approx(result.eigenvalues[0], abs=1e-8)


def test_real_spinors_give_the_spinless_eigenvalue(tmp_path):
    square = square_hoppings(1, -0.15)
    doubled = written(tmp_path, {cell: np.kron(matrix, np.eye(2)) for cell, matrix in square.items()})
    model = cs.Wannier(hamiltonian=doubled, filling=0.8, U="2 eV", spin_order="interleaved")
    expected = dense_solution(square, (4, 4, 1), 0.8, 2, 0, 0.2, "singlet", count=60)[0].real
    result = cs.eig(model, "0.2 eV", mesh={"k": [4, 4, 1]}, channel={"spin": "singlet"})
    assert result.eigenvalue == approx(expected, abs=2e-6)


def test_an_axis_that_mixes_orbitals_is_found(tmp_path):
    """p_x and p_y on the triangular lattice, with σ bonds alone."""
    hoppings = {}
    for cell in [(1, 0, 0), (0, 1, 0), (1, 1, 0)]:
        bond = (cell @ HEXAGONAL)[:2]
        hoppings[cell] = hoppings[tuple(np.negative(cell))] = np.outer(bond, bond)
    name = symmetry(tmp_path, hoppings | {(0, 0, 0): np.zeros((2, 2))}, (6, 6, 1), "0.5 eV")[1]
    assert (name["group"], name["degeneracy"]) == ("D6h", 2 if name["irrep"][0] == "E" else 1)


def test_a_gap_lists_its_momenta_in_c_order():
    k = cs.eig(cs.Hubbard(U=2, filling=0.8), 0.3, mesh={"k": [12, 12]}, channel={"irrep": "B1g"}).gap.points.labels["k"]
    assert np.rint(12 * k).tolist() == [[x, y] for x in range(7) for y in range(x)]
    model = cs.Tabulated(vertex=-1, dispersion=lambda x, y: np.cos(x) + np.cos(y))
    k = cs.eig(model, 0.3, mesh={"k": [5, 5]}, channel={"spin": "singlet"}).gap.points.labels["k"]
    assert np.rint(5 * k).tolist() == [[x, y] for x in range(3) for y in range(5 if x else 3)]
