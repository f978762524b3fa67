"""What the sites of a Wannier model may hold, and the warnings where the file does not fit them."""

import numpy as np
import pytest
from pytest import approx
from support import materials
from support.dense_wannier import written
from support.spin_orbitals import Reference

import cooper_sparse as cs

U = np.array([[0.8, 0.55, 0.5], [0.55, 0.75, 0.45], [0.5, 0.45, 0.7]])
J = np.array([[9.0, 0.1, 0.13], [0.1, 9.0, 0.07], [0.13, 0.07, 9.0]])
"""The diagonal must not be used."""


def in_ev(coupling):
    return np.char.add(np.asarray(coupling).astype(str), " eV").tolist()


def doubts(path, **keys):
    return " ".join(cs.Wannier(hamiltonian=path, filling=1.3, **keys).describe()["warnings"])


@pytest.mark.parametrize("hubbard", [U, 0.8])
def test_matrices_of_u_and_j_against_kanamoris_hamiltonian(tmp_path, hubbard):
    """They break the fourfold axis, and their rows follow the orbitals as these are listed."""
    hoppings, site = materials.t2g_layer(), {"orbitals": [3, 1, 2], "U": hubbard, "J": J}
    (state,) = Reference(materials.with_spin(hoppings), (3, 3, 1), 4, 0.15, [site]).states("singlet")
    sites = [site | {"U": in_ev(hubbard), "J": in_ev(J)}]
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), filling=4, sites=sites)
    result = cs.eig(model, "0.15 eV", mesh={"k": [3, 3, 1]}, channel={"spin": "singlet"})
    assert result.eigenvalue == approx(state.value.real, abs=2e-7)
    assert result.details["symmetry"]["group"] == "D2h"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"U": in_ev(U[:2, :2])}, "3 × 3 matrix"),
        ({"U": in_ev(np.triu(U))}, "must be symmetric, but row 1 has 0.55 eV in column 2"),
        ({"U": U.tolist()}, "needs a unit"),
        ({"sites": [{"orbitals": [1, 2, 3], "U": in_ev(U), "U_prime": "0.5 eV"}]}, "leave U_prime out"),
    ],
)
def test_bad_matrices_are_refused(tmp_path, keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        doubts(written(tmp_path, materials.t2g_layer()), **keys)


@pytest.mark.parametrize(("distance", "doubt"), [(0.2, ""), (2, "spans two atoms"), (4, "lie in different cells")])
def test_the_centres_are_checked_against_the_sites(tmp_path, distance, doubt):
    path = written(tmp_path, materials.t2g_layer())
    (tmp_path / "seed.win").write_text("begin unit_cell_cart\n4 0 0\n0 4 0\n0 0 9\nend unit_cell_cart\n")
    (tmp_path / "seed_centres.xyz").write_text(f"3\ncentres\nX 1 1 0\nX {1 + distance} 1 0\nX 1 1 0\n")
    found = doubts(path, U="1 eV", sites=[{"orbitals": [1, 2, 3]}])
    assert doubt in found
    assert bool(found) == bool(doubt)
    assert not doubts(path, U="1 eV", sites=[{"orbitals": [1, 3]}, {"orbitals": [2]}])


def test_without_centres_the_hoppings_show_an_orbital_in_the_next_cell(tmp_path):
    elements = [((1, 0, 0), 0, 0, -1), ((0, 1, 0), 1, 1, -1), ((2, 1, 0), 0, 1, 0.3), ((0, -1, 0), 0, 1, 0.3)]
    path = written(tmp_path, materials.with_adjoints(2, elements))
    assert "lie in different cells" in doubts(path, U="1 eV", sites=[{"orbitals": [1, 2]}])


def test_phases_on_real_orbitals_are_seen_where_they_matter(tmp_path):
    phases = np.exp([0, 0.7j, 0])
    turned = {cell: phases[:, None] * matrix / phases for cell, matrix in materials.t2g_layer().items()}
    path = written(tmp_path, turned)
    assert "a phase on each orbital" in doubts(path, U="1 eV", J="0.1 eV")
    assert not doubts(path, U="1 eV")
    assert not doubts(path, U="1 eV", J="0.1 eV", sites=[{"orbitals": [1, 2, 3], "J_prime": "0 eV"}])
    turned[1, 0, 0][0, 0] *= 1j
    turned[-1, 0, 0][0, 0] /= 1j
    assert not doubts(written(tmp_path, turned, "flux"), U="1 eV", J="0.1 eV")


def test_a_bond_along_an_axis_with_one_momentum_draws_a_warning(tmp_path):
    bonds = [{"R": [0, 0, 1], "orbitals": [1, 1], "V": "0.3 eV"}]
    model = cs.Wannier(hamiltonian=written(tmp_path, materials.square()), filling=0.8, U="1 eV", bonds=bonds)
    for layers in (1, 2):
        warnings = cs.eig(model, "0.5 eV", mesh={"k": [4, 4, layers]}, channel={"spin": "singlet"}).warnings
        assert any("bonds reach along" in text for text in warnings) == (layers == 1)
