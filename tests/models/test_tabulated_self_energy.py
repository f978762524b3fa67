"""Tables of Σ and of G, on meshes of their own and continued in frequency, against dense solves and closed forms."""

import numpy as np
import pytest
from pytest import approx
from support import ROOT, dense_box
from support.dense_box import frequencies, momenta, opposites

import cooper_sparse as cs

T, MU = 0.2, -0.4
SINGLET = {"spin": "singlet"}


def dispersion(x, y):
    return -np.cos(x) - np.cos(y)


def self_energy(omega, x, y):
    return 0.3 + (0.6 + 0.1 * np.cos(x) + 0.1 * np.cos(y)) / (1j * omega - 0.5) + 0.2 / (1j * omega + 1.5)


def vertex(nu, x, y):
    return (-1 + np.cos(x) + np.cos(y)) / (1 + nu**2)


def table(function, shape, steps):
    return function(2 * np.pi * T * np.reshape(steps, (-1, 1, 1)), *momenta(shape))


def dense(shape, count=20):
    """Γ falls as 1/ν², so the box misses a share of λ that falls as count⁻³, and is here below 2e-5."""
    omega = frequencies(T, count)[:, None, None]
    green = 1 / (1j * omega + MU - dispersion(*momenta(shape)) - self_energy(omega, *momenta(shape)))
    whole = dense_box.full_form(vertex(omega[:, None] - omega, *momenta(shape)), shape)
    return dense_box.one_band(whole, np.abs(green.reshape(2 * count, -1)) ** 2, opposites(shape), T, 1, 1)


def tables(steps):
    return {
        "vertex": table(vertex, (4, 3), np.arange(60)),
        "dispersion": dispersion(*momenta((8, 8))),
        "self_energy": table(self_energy, (3, 4), steps),
        "frequencies": 2 * np.pi * T * steps,
        "temperature": T,
        "mu": MU,
    }


@pytest.mark.parametrize(
    "steps",
    [np.arange(60) + 0.5, np.arange(-30, 30) + 0.5, np.unique(np.geomspace(1, 900, 32).round()) - 0.5],
    ids=["positive", "both signs", "sparse"],
)
def test_each_array_on_a_mesh_of_its_own(steps):
    result = cs.eig(cs.Tabulated(**tables(steps)), mesh={"k": (5, 4)}, channel=SINGLET)
    assert result.eigenvalue == approx(dense((5, 4)), rel=2e-5)


def test_the_mesh_of_a_table_is_in_the_error():
    """Γ = 1 / (1.5 + cos q) has the Fourier coefficients (−0.38)^|R| / √1.25, so twelve points nearly hold it."""

    def solve(side):
        array = 1 / (1.5 + np.cos(momenta((side,))[0]))[None]
        return cs.eig(cs.Tabulated(vertex=-array, dispersion=np.cos), T, mesh={"k": [48]}, channel=SINGLET)

    coarse, whole = solve(12), solve(48)
    assert abs(coarse.eigenvalue - whole.eigenvalue) < coarse.eigenvalue_error < 0.03 * whole.eigenvalue
    assert "mesh_change" not in whole.details


def test_a_self_energy_with_orbitals_is_the_same_in_any_basis():
    """Two copies of the band, of which one is shifted and does not pair, are mixed by a complex rotation."""
    keys, turn = tables(np.arange(60) + 0.5), np.array([[0.8, 0.6j], [0.6j, 0.8]])
    first, second = (np.outer(column, column.conj()) for column in turn.T)
    keys["dispersion"] = np.multiply.outer(keys["dispersion"], first + second) + second
    keys["self_energy"] = np.multiply.outer(keys["self_energy"], first + 0.5 * second)
    keys["vertex"] = np.multiply.outer(keys["vertex"], np.einsum("ab,dc->abcd", first, first))
    result = cs.eig(cs.Tabulated(orbitals=2, **keys), mesh={"k": (5, 4)}, channel=SINGLET)
    assert result.eigenvalue == approx(dense((5, 4)), rel=2e-5)


def chain_eigenvalue(temperature, count=4000):
    """On a chain with Z = 1 + 9 / (ω² + 9), the mean of |G|² is 1 / (Zω √(Z²ω² + 4)); Γ = −1 needs only its sum."""
    omega = np.pi * temperature * (2 * np.arange(count) + 1)
    width = omega * (1 + 9 / (omega**2 + 9))
    return 2 * temperature * np.sum(1 / (width * np.hypot(width, 2))) + 1 / (2 * np.pi**2 * temperature * count)


@pytest.mark.parametrize("mesh", [{"k": [512]}, {"lattice": "infinite"}], ids=["finite", "infinite"])
@pytest.mark.parametrize("key", ["green", "self_energy", "orbitals"])
def test_a_table_that_ends_inside_the_band(key, mesh):
    temperature, energies = 0.01, -2 * np.cos(momenta((8,))[0])
    omega = np.pi * temperature * (2 * np.arange(32) + 1)[:, None]
    sigma = -9j * omega / (omega**2 + 9)
    keys = {"self_energy": sigma, "dispersion": energies, "orbitals": 1 if key == "orbitals" else None}
    model = cs.Tabulated(
        vertex=-1, temperature=temperature, **{"green": 1 / (1j * omega - energies - sigma)} if key == "green" else keys
    )
    result = cs.eig(model, mesh=mesh, channel=SINGLET)
    assert abs(result.eigenvalue - chain_eigenvalue(temperature)) < result.eigenvalue_error < 3e-3
    assert result.details["quasiparticle_weight"] == approx(0.5, rel=1e-3)


@pytest.mark.parametrize("count", [32, 512])
def test_the_error_of_a_frozen_vertex_does_not_grow_with_its_table(count):
    """The same Γ as a function needs no continuation."""

    def phonon(q, nu):
        return 1.5 - 1.6 * 0.15**2 / (nu**2 + 0.15**2) + 0 * q

    keys = {"dispersion": lambda k: -2 * np.cos(k), "temperature": 0.01}
    array = phonon(0, 2 * np.pi * 0.01 * np.arange(count)[:, None])
    exact, found = (
        cs.eig(cs.Tabulated(vertex=each, **keys), 1e-3, mesh={"k": [4096]}, channel=SINGLET) for each in (phonon, array)
    )
    assert abs(found.eigenvalue - exact.eigenvalue) < found.eigenvalue_error < 1e-3


def test_a_file_of_version_2_gives_the_dense_eigenvalue():
    """The file holds `tables` on 40 positive frequencies."""
    result = cs.eig(cs.Tabulated(file=ROOT / "tests/data/tabulated-2.h5"), mesh={"k": (5, 4)}, channel=SINGLET)
    assert result.eigenvalue == approx(dense((5, 4)), rel=2e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mu": None, "filling": 1}, "give that, not filling"),
        ({"dispersion": None, "mu": None, "green": np.ones((9, 4, 4))}, "green already holds both"),
        ({"self_energy": np.ones((60, 4))}, "a local array has axes of one point"),
        ({"self_energy": np.full((60, 1, 1), 1j)}, "imaginary part above πT"),
        ({"self_energy": table(self_energy, (3, 4), np.arange(60) + 0.5) + np.arange(4)}, "must be even in momentum"),
        ({"dispersion": np.eye(6)}, "dispersion is not smooth"),
    ],
)
def test_the_culprit_is_named(keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(cs.Tabulated(**tables(np.arange(60) + 0.5) | keys), mesh={"k": (4, 4)})
