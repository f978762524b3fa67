"""Gaps are named in the crystal's own group, an irrep can be chosen, and each irrep's eigenvalue is reported."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from support import materials
from support.dense_wannier import written
from support.materials import HOME, by_distance, in_basis, random_basis
from support.spin_orbitals import Reference

import cooper_sparse as cs
from cooper_sparse.lattice.bands import mesh_momenta
from cooper_sparse.lattice.table_symmetry import symmetry_of_table

SINGLET = {"spin": "singlet"}
D_WAVE = {"group": "D4h", "irrep": "B1g", "degeneracy": 1, "label": "d_x²−y²"}
"""Near half filling the square lattice pairs in this way (Scalapino, Loh and Hirsch, 1986)."""
BODY_CENTRED = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 1.6]])
ONE_SITE = {"filling": 1.0, "sites": [{"orbitals": [1], "U": "2.8 eV"}]}


def solve(folder, hoppings, k, channel=SINGLET, eigenpairs=1, **keys):
    model = cs.Wannier(hamiltonian=written(folder, hoppings), **{"filling": 0.85, "U": "2 eV"} | keys)
    return cs.eig(model, "0.2 eV", mesh={"k": k}, channel=channel, eigenpairs=eigenpairs)


@pytest.mark.parametrize("k", [[12, 12, 1], [12, 12, 2], [12, 10, 3]])
@pytest.mark.parametrize("with_lattice", [False, True])
def test_a_body_centred_d_wave_keeps_its_name_on_a_mesh_that_breaks_the_group(tmp_path, k, with_lattice):
    if with_lattice:
        rows = "\n".join(" ".join(map(str, 3.8 * row)) for row in BODY_CENTRED)
        (tmp_path / "seed.win").write_text(f"begin unit_cell_cart\n{rows}\nend unit_cell_cart\n")
    hoppings = by_distance(BODY_CENTRED, [HOME], {1: -1, np.sqrt(2): 0.3, np.sqrt(3.06): -0.04})
    details = solve(tmp_path, hoppings, k).details
    assert details["symmetry"] == D_WAVE
    assert details["symmetry_axes"]["z"] == [1, 1, -2]


@pytest.mark.parametrize("noise", [1e-6, 3e-4])
def test_noise_in_the_last_digits_changes_no_name(tmp_path, noise):
    generator = np.random.default_rng(0)
    elements = [(tuple(cell.tolist()), 0, 0, noise * generator.normal()) for cell in generator.integers(-2, 3, (30, 3))]
    hoppings = materials.with_adjoints(1, elements)
    for cell, matrix in materials.square(1, -0.3).items():
        hoppings[cell] = hoppings.get(cell, 0) + matrix
    assert solve(tmp_path, hoppings, [12, 12, 1]).details["symmetry"] == D_WAVE


@pytest.mark.parametrize("basis", [np.eye(3, dtype=int), random_basis(0)])
def test_orbitals_that_mix_have_the_degeneracy_that_the_spectrum_shows(tmp_path, basis):
    result = solve(tmp_path, in_basis(materials.triangular_sp(), basis), [6, 6, 6], eigenpairs=3, **ONE_SITE)
    names, values = result.details["symmetries"], result.eigenvalues
    assert names[0] == names[1] == {"group": "D6h", "irrep": "E2g", "degeneracy": 2, "label": "d_x²−y², d_xy"}
    assert values[0] == approx(values[1], abs=1e-8)
    assert values[2] < 0.99 * values[1]
    assert names[2]["irrep"]


def test_each_irrep_of_mixing_orbitals_is_a_level_of_an_independent_solve(tmp_path):
    hoppings, sites = materials.triangular_sp(), [{"orbitals": [1], "U": 1.0}]
    states = Reference(materials.with_spin(hoppings), (4, 4, 1), 1.0, 0.2, sites).states("singlet", count=12)
    levels = np.array([state.value.real for state in states])
    for irrep in ("E2g", "E1u"):
        keys = {"filling": 1, "sites": [{"orbitals": [1], "U": "1 eV"}]}
        result = solve(tmp_path, hoppings, [4, 4, 1], SINGLET | {"irrep": irrep}, **keys)
        assert result.details["symmetry"]["irrep"] == irrep
        assert np.count_nonzero(np.abs(levels - result.eigenvalue) < 1e-6) == 2


def test_the_turn_of_a_spin_about_a_diagonal_counts(tmp_path):
    shell = {"orbitals": [1, 2, 3], "shapes": ["yz", "xz", "xy"], "strength": "0.1 eV"}
    result = solve(
        tmp_path,
        materials.t2g_cubic(),
        [2, 2, 2],
        {"frequency_parity": "any"},
        filling=1,
        U="0.3 eV",
        spin_orbit=[shell],
    )
    assert result.details["symmetry"]["group"] == "Oh"


def test_spinors_in_a_skew_basis_are_named_by_their_lattice_or_draw_a_warning(tmp_path):
    """Rashba's coupling leaves a square plane its vertical mirrors, and so the group C4v."""
    basis, keys = random_basis(2), {"U": "1 eV", "spin_order": "interleaved"}
    hoppings, channel = in_basis(materials.rashba(), basis), {"frequency_parity": "any"}
    assert any("spins' axes" in text for text in solve(tmp_path, hoppings, [3] * 3, channel, **keys).warnings)
    rows = "\n".join(" ".join(map(str, row)) for row in basis @ np.diag([4, 4, 9]))
    (tmp_path / "seed.win").write_text(f"begin unit_cell_cart\n{rows}\nend unit_cell_cart\n")
    result = solve(tmp_path, hoppings, [3] * 3, channel, **keys)
    assert result.details["symmetry"]["group"] == "C4v"
    assert not any("spins' axes" in text for text in result.warnings)


def test_the_irreps_of_one_orbital_are_the_channels_of_the_hubbard_model(tmp_path):
    """The Hubbard model solves each irrep on its own wedge, and is checked against dense matrices."""
    hoppings, even = materials.square(1, -0.3), {"frequency_parity": "even"}
    channels = cs.eig(cs.Hubbard(t_prime=-0.3, U=2, filling=0.85), 0.2, mesh={"k": [12, 12]}).channels
    table = solve(tmp_path, hoppings, [12, 12, 1], even).details["irreps"]
    for irrep, values in channels.items():
        spin = "triplet" if irrep == "Eu" else "singlet"
        chosen = solve(tmp_path, hoppings, [12, 12, 1], {"irrep": irrep})
        assert (chosen.channel, chosen.eigenvalue) == (f"{irrep} {spin}", approx(values["eigenvalue"], abs=1e-7))
        assert table[f"{irrep} {spin}"] == {"eigenvalue": approx(values["eigenvalue"], abs=1e-5)}


def test_an_irrep_that_the_crystal_lacks_is_refused_with_the_list(tmp_path):
    with pytest.raises(cs.InputError, match="in D6h, are A1g, A2g, B1u, B2u, E1u, E2g; not B1g"):
        solve(tmp_path, materials.triangular_sp(), [6, 6, 1], {"irrep": "B1g"}, **ONE_SITE)


def test_the_best_even_state_stands_beside_an_odd_one(tmp_path):
    hoppings, sites = materials.square(1, -0.3), [{"orbitals": [1], "U": 2}]
    states = Reference(materials.with_spin(hoppings), (4, 4, 1), 0.85, 0.2, sites).states("triplet")
    result = solve(tmp_path, hoppings, [4, 4, 1], {"spin": "triplet"})
    assert (result.eigenvalue, states[0].even_weight < 0.5) == (approx(states[0].value.real, abs=1e-6), True)
    # The Hubbard model keeps only even frequencies, and its one triplet irrep is Eu.
    hubbard = cs.Hubbard(t_prime=-0.3, U=2, filling=0.85)
    expected = cs.eig(hubbard, 0.2, mesh={"k": [4, 4]}, channel={"irrep": "Eu"}).eigenvalue
    assert result.details["even_in_frequency"]["eigenvalue"] == approx(expected, abs=1e-6)


def test_weak_sectors_that_lie_close_are_told_apart_on_the_infinite_lattice(tmp_path):
    """B2g leads B1g by 5e-5, which is less than ten times the solver's tolerance there."""
    model = cs.Wannier(hamiltonian=written(tmp_path, materials.square()), filling=0.5, U="0.2 eV")
    result = cs.eig(model, "0.05 eV", mesh={"lattice": "infinite"}, channel=SINGLET | {"frequency_parity": "even"})
    # The Hubbard model on a finite mesh that resolves this temperature.
    expected = cs.eig(cs.Hubbard(filling=0.5, U=0.2), 0.05, mesh={"k": [128, 128]}, channel={"irrep": "B2g"}).eigenvalue
    assert (result.details["symmetry"]["irrep"], result.eigenvalue) == ("B2g", approx(expected, rel=0.01))


def test_the_band_path_passes_through_k_without_a_lattice(tmp_path):
    cs.plot(solve(tmp_path, materials.triangular_sp(), [6, 6, 1], **ONE_SITE), "bands", axes := Figure().subplots())
    assert any("/3" in label.get_text() for label in axes.get_xticklabels())


@pytest.mark.parametrize(("levels", "group"), [([1, 2, 2], "D6h"), ([1, 2, 3], "D2h")])
def test_tables_have_the_group_that_all_of_them_keep(levels, group):
    k = mesh_momenta((6, 6, 1))
    bands = sum(np.exp(2j * np.pi * k @ cell)[:, None, None] * h for cell, h in materials.triangular_sp().items())
    sigma, vertex = np.tile(np.diag(levels), (6, 6, 1, 1)), np.tile(np.eye(9), (6, 6, 1, 1))
    assert symmetry_of_table(bands.reshape(6, 6, 3, 3), [vertex], [sigma], 1e-3).point_group.name == group
