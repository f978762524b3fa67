"""What is read from a Hamiltonian about its atoms and spins, and the atomic spin-orbit coupling."""

import numpy as np
import pytest
from pytest import approx
from support import materials

import cooper_sparse as cs
from cooper_sparse.models.wannier.diagnosis import (
    looks_like_spinors,
    other_order_fits_better,
    several_atoms,
    without_spin,
)
from cooper_sparse.models.wannier.spin_orbit import coupling_matrix

T2G = ["yz", "xz", "xy"]
POLYNOMIALS = {
    "x": lambda x, y, z: x,
    "y": lambda x, y, z: y,
    "z": lambda x, y, z: z,
    "yz": lambda x, y, z: y * z,
    "xz": lambda x, y, z: x * z,
    "xy": lambda x, y, z: x * y,
    "x2-y2": lambda x, y, z: x * x - y * y,
    "z2": lambda x, y, z: 2 * z * z - x * x - y * y,
}


def arrays(hoppings):
    return np.array(list(hoppings)), np.array(list(hoppings.values()), complex)


def coupled_t2g():
    hoppings = materials.with_spin(materials.t2g_layer())
    return hoppings | {materials.HOME: hoppings[materials.HOME] + 0.5 * coupling_matrix(T2G)}


@pytest.mark.parametrize("name", ["square", "t2g_layer", "t2g_cubic", "honeycomb", "kagome", "emery"])
def test_several_atoms_show_in_the_hoppings(name):
    hoppings, expected = getattr(materials, name)(), name in ("honeycomb", "kagome", "emery")
    assert several_atoms(*arrays(hoppings), None) == expected


def test_atoms_that_are_joined_only_across_cells():
    hoppings = materials.with_adjoints(2, [((1, 0, 0), 0, 1, -1.0), ((0, 1, 0), 0, 0, -1.0)])
    assert several_atoms(*arrays(hoppings), None)


def test_spin_orbit_coupling_is_no_second_atom():
    cells, matrices = arrays(coupled_t2g())
    assert not several_atoms(cells, without_spin(matrices), None)


def test_centres_overrule_the_hoppings():
    assert not several_atoms(*arrays(materials.honeycomb()), np.array([[0, 0, 0], [0.5, 0.5, 0.5]]))
    assert several_atoms(*arrays(materials.t2g_layer()), np.diag([0.8, 0.8, 0]))


def test_spinors_show_in_kramers_pairs():
    assert looks_like_spinors(*arrays(materials.rashba()))
    assert looks_like_spinors(*arrays(materials.blocked(coupled_t2g())))
    for hoppings in (materials.honeycomb(), materials.kagome(), materials.doubled_along_x(materials.square())):
        assert not looks_like_spinors(*arrays(hoppings))


def test_the_wrong_order_of_spinors_breaks_time_reversal():
    for order, hoppings in {"interleaved": coupled_t2g(), "blocked": materials.blocked(coupled_t2g())}.items():
        for declared in ("interleaved", "blocked"):
            assert other_order_fits_better(*arrays(hoppings), declared) == (declared != order)
    # With one orbital the two orders are the same.
    assert not other_order_fits_better(*arrays(materials.rashba()), "blocked")


@pytest.mark.parametrize("shapes", [["z", "x", "y"], ["xy", "z2", "yz", "x2-y2", "xz"], T2G, ["x", "y"]])
def test_the_coupling_is_that_of_the_polynomials_on_a_sphere(shapes):
    z, weights = np.polynomial.legendre.leggauss(4)
    z, angle = np.meshgrid(z, np.pi * np.arange(8) / 4)
    r = np.array([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    functions = [POLYNOMIALS[shape] for shape in shapes]
    values = np.array([f(*r) for f in functions])
    # Central differences are exact for these degrees.
    gradients = np.array(
        [[f(*(r + step)) - f(*(r - step)) for step in np.eye(3)[..., None, None] / 2] for f in functions]
    )
    turned = -1j * np.cross(r[None], gradients, axis=1)
    norms = np.sqrt((values**2 * weights).sum(axis=(1, 2)))
    momentum = np.einsum("apz,bipz,z->iab", values, turned, weights) / np.outer(norms, norms)
    assert coupling_matrix(shapes) == approx(sum(map(np.kron, momentum, materials.PAULI)) / 2, abs=1e-13)


def test_the_levels_of_the_shells():
    """L·S = [j(j + 1) − l(l + 1) − 3/4] / 2, where t₂g acts as l = 1 with the opposite sign."""
    assert coupling_matrix(T2G)[0, 2] == approx(0.5j)
    assert np.linalg.eigvalsh(coupling_matrix(T2G)) == approx([-0.5] * 4 + [1] * 2)
    assert np.linalg.eigvalsh(coupling_matrix([*T2G, "x2-y2", "z2"])) == approx([-1.5] * 4 + [1] * 6)


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [(["xz", "zy"], "unknown shape"), (["zx", "dXZ"], "twice"), (["x", "xy"], "mix"), ([], "needs")],
)
def test_bad_shapes_are_refused(shapes, cause):
    with pytest.raises(cs.InputError, match=cause):
        coupling_matrix(shapes)
