"""A user's G and Γ with orbitals or complex values, and tables and functions that are easily misread."""

import h5py
import numpy as np
import pytest
from pytest import approx
from support import answer, materials
from support.wannier_cases import CASES

import cooper_sparse as cs

T, STEPS = 0.15, np.arange(150)


def from_another_code(case, spin):
    """Return the reference's G_ab and Γ_ab,cd on the frequencies of `STEPS`, summed over the second electron's spin."""
    reference, grid, n = case.reference, case.reference.grid, case.reference.size
    whole = reference.A + reference.V
    green = np.tensordot(grid.to_fermions(np.pi * T * (2 * STEPS + 1)) @ grid.from_omega, reference.G, 1)
    vertex = np.tensordot(grid.to_bosons(2 * np.pi * T * STEPS) @ grid.from_nu, -whole @ reference.chi @ whole, 1)
    green = green.reshape(len(STEPS), *case.shape, n, n)
    vertex = (vertex + reference.A / 2 + reference.V).reshape(len(STEPS), *case.shape, n, n, n, n)
    if spin is None:
        return green, vertex
    direct, exchanged = vertex[..., ::2, ::2, 1::2, 1::2], vertex[..., ::2, 1::2, ::2, 1::2]
    return green[..., ::2, ::2], direct - exchanged if spin == "singlet" else direct + exchanged


@pytest.mark.parametrize("grid", ["compact", "uniform"])
@pytest.mark.parametrize("name", ["bonds", "bonds to a ligand, triplet", "FLEX, full and complex", "FLEX, spinors"])
def test_g_and_the_vertex_of_another_code(name, grid):
    case = CASES[name]
    green, vertex = from_another_code(case, case.spin)
    model = cs.Tabulated(vertex={case.spin or "triplet": vertex}, green=green, temperature=T, orbitals=green.shape[-1])
    result = cs.eig(model, T, mesh={"frequency": grid})
    assert result.eigenvalue == approx(case.leading.value.real, abs=1e-6)
    assert abs(result.eigenvalue - case.leading.value.real) < result.eigenvalue_error < 1e-3


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_file_with_a_hamiltonian_and_both_signs_of_the_transfer(tmp_path, ranks):
    case = CASES["bonds to a ligand, triplet"]
    vertex = from_another_code(case, "triplet")[1]
    negative = np.einsum("...abcd->...cdab", vertex[:0:-1]).conj()
    with h5py.File(tmp_path / "kernel.h5", "w") as file:
        file.attrs.update(format="cooper-sparse tabulated", format_version=1, temperature=T, orbitals=2)
        file["vertex/triplet"] = np.concatenate([negative, vertex])
        file["transfers"] = 2 * np.pi * T * np.append(-STEPS[:0:-1], STEPS)
        file["dispersion"] = case.reference.H[:, ::2, ::2].reshape(*case.shape, 2, 2)
    (path := tmp_path / "problem.toml").write_text('[model]\nkind = "tabulated"\nfile = "kernel.h5"\nfilling = 1.3')
    assert answer("eig", path, "-T", T, ranks=ranks)["eigenvalue"] == approx(case.leading.value.real, abs=1e-6)


def tilted(k):
    return -np.cos(k) + 0.2 * np.sin(2 * k)


def moving_boson(q, nu):
    return 0.2 - 1 / (1 + (nu + 0.4j * np.sin(q)) ** 2)


def test_a_complex_vertex_of_one_band_against_a_dense_matrix():
    side, count = 5, 60
    k, omega = 2 * np.pi * np.arange(side)[:, None] / side, np.pi * T * (2 * np.arange(-count, count) + 1)
    weight = T / side / ((1j * omega - tilted(k)) * (-1j * omega - tilted(-k)))
    total = (np.tanh(tilted(k) / (2 * T)) + np.tanh(tilted(-k) / (2 * T))) / (2 * side * (tilted(k) + tilted(-k)))
    # One last unknown is the gap beyond these frequencies, which only the constant reaches.
    matrix = np.full((weight.size + 1,) * 2, 0.2 + 0j)
    k, omega = (np.broadcast_to(axis, weight.shape).ravel() for axis in (k, omega))
    matrix[:-1, :-1] = (
        moving_boson(k[:, None] - k, omega[:, None] - omega) + moving_boson(k[:, None] + k, omega[:, None] + omega)
    ) / 2
    expected = np.linalg.eigvals(-matrix * np.append(weight, total.sum() - weight.sum())).real.max()
    q, nu = 2 * np.pi * np.arange(side) / side, 2 * np.pi * T * STEPS[:, None]
    for keys in ({"vertex": moving_boson}, {"vertex": moving_boson(q, nu), "temperature": T}):
        model = cs.Tabulated(dispersion=tilted, orbitals=1, **keys)
        assert cs.eig(model, T, mesh={"k": [side]}, channel={"spin": "singlet"}).eigenvalue == approx(
            expected, abs=2e-6
        )
    with pytest.raises(cs.InputError, match="orbitals"):
        cs.eig(cs.Tabulated(dispersion=np.cos, vertex=moving_boson), T, mesh={"k": [side]})


def two_bands(k):
    return np.multiply.outer(-np.cos(k), np.diag([1.0, 0.5])) + np.diag([0.1, -0.2])


def pair_hopping(value):
    vertex = np.zeros((2, 2, 2, 2))
    vertex[0, 1, 1, 0] = vertex[1, 0, 0, 1] = value
    return vertex


@pytest.mark.parametrize("method", ["direct", "implicit"])
def test_pair_hopping_between_two_bands_gives_the_tc_of_suhl_and_kondo(method):
    result = cs.tc(
        cs.Tabulated(vertex=pair_hopping(0.6), dispersion=two_bands, orbitals=2),
        mesh={"k": [200]},
        channel={"spin": "singlet"},
        method=method,
    )
    xi = np.diagonal(two_bands(2 * np.pi * np.arange(200) / 200), axis1=1, axis2=2)

    def eigenvalue(temperature):
        return 0.6 * np.sqrt(np.prod(np.mean(np.tanh(xi / (2 * temperature)) / (2 * xi), axis=0)))

    margin = result.tc_error + 1e-6 * result.tc
    assert eigenvalue(result.tc + margin) < 1 < eigenvalue(result.tc - margin)
    assert margin < 0.1 * result.tc


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"vertex": np.arange(16.0).reshape(2, 2, 2, 2)}, "vertex must obey"),
        ({"vertex": np.ones((1, 4, 4, 4))}, r"last \(2, 2, 2, 2\) for the orbitals"),
        ({"vertex": lambda q, nu: q * nu}, r"orbitals, \(2, 2, 2, 2\), must follow"),
        ({"dispersion": lambda k: two_bands(k) + np.eye(2, k=1)}, "dispersion must be Hermitian"),
        ({"dispersion": None, "green": np.full((9, 4, 1, 1), 1j) * np.eye(2), "temperature": T}, "negative imaginary"),
        ({"filling": 4}, "below the 4 electrons"),
        ({"symmetry": "square"}, "does not go with orbitals"),
    ],
)
def test_the_culprit_is_named(keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        model = cs.Tabulated(**{"vertex": pair_hopping(1), "dispersion": two_bands, "orbitals": 2} | keys)
        cs.eig(model, T, mesh={"k": [4]})


@pytest.mark.parametrize(
    "steps",
    [
        np.arange(-40, 41),
        np.arange(-40, 40),
        np.arange(-12, 60),
        np.fft.fftfreq(80, 1 / 80),
        np.fft.fftfreq(81, 1 / 81),
    ],
    ids=["odd", "even", "lopsided", "fft even", "fft odd"],
)
def test_tables_over_both_signs_are_recognised(steps):
    k, nu = 2 * np.pi * np.arange(8) / 8, 2 * np.pi * T * steps[:, None]
    tables = {"vertex": 0.3 - 2 / (1.5 + np.cos(k) + nu**2), "green": 1 / (1j * (nu + np.pi * T) + np.cos(k) - 0.2)}
    stated = cs.eig(cs.Tabulated(temperature=T, transfers=nu[:, 0], frequencies=nu[:, 0] + np.pi * T, **tables), T)
    guessed = cs.eig(cs.Tabulated(temperature=T, **tables), T)
    function = cs.Tabulated(vertex=lambda q, nu: 0.3 - 2 / (1.5 + np.cos(q) + nu**2), dispersion=-np.cos(k), mu=-0.2)
    assert [stated.eigenvalue, guessed.eigenvalue] == approx([cs.eig(function, T).eigenvalue] * 2, abs=1e-5)
    assert [sum("both signs" in text for text in result.warnings) for result in (stated, guessed)] == [0, 2]


def test_cartesian_momenta_on_a_triangular_lattice_draw_a_warning():
    def reduced(first, second):
        return -2 * (np.cos(first) + np.cos(second) + np.cos(first + second))

    def cartesian(x, y):
        return reduced(*np.tensordot(materials.HEXAGONAL[:2, :2], [x, y], 1))

    def warned(band, shape):
        model = cs.Tabulated(vertex=lambda x, y, nu: 1 / (4 - shape(x, y) + nu**2), dispersion=band, filling=1)
        return [text.split()[0] for text in cs.eig(model, 1, mesh={"k": [5, 5]}).warnings if "periodic" in text]

    assert warned(reduced, reduced) == []
    assert warned(cartesian, reduced) == ["dispersion"]
    assert warned(reduced, cartesian) == ["vertex"]


@pytest.mark.parametrize("irrep", ["A1g", "B1g"])
def test_an_irrep_with_orbitals_has_the_eigenvalue_of_its_harmonic(irrep):
    """Γ = −(cos qx + cos qy) within the first band gives λ = ⟨φ² tanh(ξ/2T) / 4ξ⟩, with φ = cos kx ± cos ky."""
    x, y = np.meshgrid(*[2 * np.pi * np.arange(8) / 8] * 2, indexing="ij")
    xi, first = 0.3 - np.cos(x) - np.cos(y), np.diag([1.0, 0])
    model = cs.Tabulated(
        vertex={"singlet": np.multiply.outer(xi[None] - 0.3, np.multiply.outer(first, first))},
        dispersion=np.multiply.outer(xi, np.eye(2)) + np.array([[0, 0], [0, 1.0]]),
        orbitals=2,
    )
    result = cs.eig(model, T, channel={"irrep": irrep})
    harmonic = np.cos(x) + (1 if irrep == "A1g" else -1) * np.cos(y)
    assert result.eigenvalue == approx(np.mean(harmonic**2 * np.tanh(xi / (2 * T)) / (4 * xi)), rel=1e-6)
    assert result.details["symmetry"]["irrep"] == irrep
    with pytest.raises(cs.InputError, match="not T2g"):
        cs.eig(model, T, channel={"irrep": "T2g"})


@pytest.mark.parametrize("noise", [1e-6, 1e-4])
def test_the_error_covers_the_noise_in_g(noise):
    case = CASES["FLEX, full and complex"]
    green, vertex = from_another_code(case, "triplet")
    green = green + noise * np.random.default_rng(0).standard_normal(green.shape)
    result = cs.eig(cs.Tabulated(vertex={"triplet": vertex}, green=green, temperature=T, orbitals=2), T)
    assert abs(result.eigenvalue - case.leading.value.real) < min(noise, result.eigenvalue_error)
    assert result.eigenvalue_error < 100 * noise
