"""Vertices of two frequencies, against dense matrices on which Pauli's principle is an explicit projector."""

import h5py
import numpy as np
import pytest
from pytest import approx
from support import ROOT, answer, dense_box
from support.dense_box import frequencies, full_form, momenta, opposites

import cooper_sparse as cs

T = 0.2
CHANNELS = [(spin, parity) for spin in ("singlet", "triplet") for parity in ("even", "odd")]
SIGNS = {"singlet": 1, "triplet": -1, "even": 1, "odd": -1}


def band(*k):
    return 0.3 - sum(np.cos(component) for component in k)


def green(shape, count):
    omega = frequencies(T, count).reshape(-1, *[1] * len(shape))
    return 1 / (1j * omega - band(*momenta(shape)) - 0.5 / (1j * omega - 0.4))


def random_vertex(shape, count, seed=0):
    """Draw a complex Γ(ω, ω′, q) with the two symmetries that it must have, but without that of exchange."""
    vertex = np.random.default_rng(seed).standard_normal((2 * count, 2 * count, np.prod(shape), 2)) @ [1, 1j]
    vertex = vertex + vertex[::-1, ::-1].conj()
    return (vertex + vertex.swapaxes(0, 1)[..., opposites(shape)].conj()).reshape(*vertex.shape[:2], *shape)


def dense(vertex, propagator, spin="singlet", parity="even"):
    shape, weight = propagator.shape[1:], np.abs(propagator.reshape(len(propagator), -1)) ** 2
    return dense_box.one_band(full_form(vertex, shape), weight, opposites(shape), T, SIGNS[spin], SIGNS[parity])


def solve(vertex, form="two-frequency", spin="singlet", parity="even", mesh=None, **keys):
    model = cs.Tabulated(vertex=vertex, vertex_form=form, temperature=T, **keys)
    return cs.eig(model, T, channel={"spin": spin, "frequency_parity": parity}, mesh=mesh)


@pytest.mark.parametrize(("spin", "parity"), CHANNELS)
@pytest.mark.parametrize(("shape", "count"), [((5,), 3), ((4, 3), 4), ((2, 3, 2), 1)])
def test_both_forms_against_a_dense_solve(shape, count, spin, parity):
    vertex, propagator = random_vertex(shape, count), green(shape, count)
    expected, whole = dense(vertex, propagator, spin, parity), full_form(vertex, shape)
    for form, array in (("two-frequency", vertex), ("full", whole.reshape(2 * (2 * count, *shape)))):
        result = solve(array, form, spin, parity, green=propagator)
        assert result.eigenvalue == approx(expected, abs=1e-7)
        assert not any("both signs" in text for text in result.warnings)
        if count > 1:
            inner = dense(vertex[1:-1, 1:-1], propagator[1:-1], spin, parity)
            assert result.details["box_change"] >= abs(inner - expected) - 1e-7
            assert result.eigenvalue_error > result.details["box_change"]


@pytest.mark.parametrize("spin", ["singlet", "triplet"])
def test_orbitals_against_a_dense_solve(spin):
    shape, count, generator = (3,), 2, np.random.default_rng(1)
    vertex = generator.standard_normal((4, 4, 3, 2, 2, 2, 2, 2)) @ [0.2, 0.2j]
    vertex = vertex + np.einsum("wvqabcd->vwqbadc", vertex[::-1, ::-1, opposites(shape)]).conj()
    vertex -= np.multiply.outer(2 + 4 * np.cos(momenta(shape)[0]), np.multiply.outer(np.eye(2), np.eye(2)))
    hamiltonian = generator.standard_normal((3, 2, 2, 2)) @ [0.2, 0.2j]
    hamiltonian += hamiltonian.conj().swapaxes(1, 2)
    propagator = np.linalg.inv(np.multiply.outer(1j * frequencies(T, count), np.eye(2))[:, None] - hamiltonian)
    matrix = dense_box.pair_matrix(whole := full_form(vertex, shape), propagator, opposites(shape), T)
    expected = dense_box.leading(matrix, propagator.shape, opposites(shape), SIGNS[spin])
    for form, array in (("two-frequency", vertex), ("full", whole)):
        for keys in ({"green": propagator}, {"dispersion": hamiltonian}):
            assert solve(array, form, spin, None, orbitals=2, **keys).eigenvalue == approx(expected, abs=1e-7)


def boson(omega, other, x, y):
    """This Γ holds only the nearest cells, so that a mesh of 4 × 4 has all of it."""
    return (-1.5 + np.cos(x) + np.cos(y)) / (1 + (omega - other) ** 2) + 2 / (1 + 0.01 * (omega**2 + other**2))


def boson_table(shape, count):
    omega = frequencies(T, count)[:, None, None]
    return boson(omega[:, None], omega, *momenta(shape))


@pytest.mark.parametrize("form", ["two-frequency", "full"])
def test_a_coarse_vertex_is_continued_to_the_mesh_of_g(form):
    coarse, propagator = boson_table((4, 4), 3), green((6, 6), 3)
    array = coarse if form == "two-frequency" else full_form(coarse, (4, 4)).reshape(6, 4, 4, 6, 4, 4)
    result = solve(array, form, green=propagator)
    assert result.eigenvalue == approx(dense(boson_table((6, 6), 3), propagator), abs=1e-7)
    assert result.details["mesh_change"] < 1e-7


def test_the_irreps_make_up_the_singlets():
    keys = {"vertex": boson_table((6, 6), 3), "vertex_form": "two-frequency", "green": green((6, 6), 3)}
    result = cs.eig(cs.Tabulated(temperature=T, symmetry="square", **keys), T, channel={"spin": "singlet"})
    assert len(result.channels) == 4
    assert result.eigenvalue == approx(dense(keys["vertex"], keys["green"]), abs=1e-7)
    plain = cs.eig(cs.Tabulated(temperature=T, **keys), T, channel={"spin": "singlet"})
    assert plain.details["symmetry"]["irrep"] == result.channel.split()[0]


@pytest.mark.parametrize("count", [6, 24])
def test_the_error_covers_what_lies_beyond_the_box(count):
    """A constant attraction has BCS's λ = g ⟨tanh(ξ/2T) / 2ξ⟩, and the slowest tail that there is."""
    xi = band(*momenta((16,)))
    result = solve(np.full((2 * count, 2 * count, 1), -0.8), dispersion=xi)
    missing = 0.8 * np.mean(np.tanh(xi / (2 * T)) / (2 * xi)) - result.eigenvalue
    assert missing < result.eigenvalue_error < 1.5 * missing


def test_a_local_vertex_on_the_infinite_lattice():
    """A chain has ⟨|G|²⟩ = −Im(1 / √(z² − 1)) / Im z, with z = iω − 0.3."""
    omega = frequencies(T, 4)
    weight = np.abs((1 / np.sqrt(1j * omega - 1.3) / np.sqrt(1j * omega + 0.7)).imag / omega)
    vertex = -2 / (1 + (omega[:, None] - omega) ** 2)
    result = solve(vertex[..., None], dispersion=lambda k: band(k), mesh={"lattice": "infinite"})
    assert result.eigenvalue == approx(np.linalg.eigvals(-T * vertex * weight).real.max(), rel=1e-3)


def test_noise_is_reported_and_covered():
    vertex, propagator = boson_table((6, 6), 12), green((6, 6), 12)
    clean = solve(vertex, green=propagator)
    noise = np.random.default_rng(0).standard_normal(vertex.shape)
    noisy = solve(vertex + 0.01 * noise, green=propagator * (1 + 1e-4 * noise[0]))
    # The symmetric part of real noise holds a quarter of its variance.
    assert noisy.details["vertex_asymmetry"] == approx(0.01 * np.sqrt(0.75 / np.mean(vertex**2)), rel=0.1)
    assert abs(noisy.eigenvalue - clean.eigenvalue) < noisy.eigenvalue_error - clean.eigenvalue_error < 0.005
    with pytest.raises(cs.InputError, match="symmetrising changes it by"):
        solve(noise, green=propagator)


def test_empty_channels_of_a_small_cluster_are_skipped():
    keys = {"vertex": boson_table((2, 2), 3), "vertex_form": "two-frequency", "green": green((2, 2), 3)}
    model = cs.Tabulated(temperature=T, symmetry="square", **keys)
    result = cs.eig(model, T)
    assert set(result.channels) == {"A1g singlet", "B1g singlet"}
    assert result.eigenvalue == approx(dense(keys["vertex"], keys["green"]), abs=1e-7)
    with pytest.raises(cs.InputError, match="vanishes on every point"):
        cs.eig(model, T, channel={"irrep": "Eu"})


def test_a_file_of_version_2_gives_the_dense_eigenvalue():
    result = cs.eig(cs.Tabulated(file=ROOT / "tests/data/tabulated-2-box.h5"))
    assert result.eigenvalue == approx(dense(boson_table((4, 4), 3), green((4, 4), 3)), abs=1e-7)


def test_a_file_on_more_ranks_than_frequencies(tmp_path):
    vertex, propagator = random_vertex((4, 4), 2), green((4, 4), 2)
    with h5py.File(path := tmp_path / "box.h5", "w") as file:
        file.attrs.update(
            format="cooper-sparse tabulated", format_version=2, temperature=T, vertex_form="two-frequency"
        )
        file["vertex/triplet"], file["green"] = vertex, propagator
    result = answer("eig", path, "-T", T, ranks=3)
    assert result["eigenvalue"] == approx(dense(vertex, propagator, "triplet"), abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"vertex_form": "transfer"}, "vertex_form = 'two-frequency'"),
        ({"vertex_form": "transfer", "vertex": np.ones((6, 4, 4, 6, 4, 4))}, "vertex_form = 'two-frequency' or 'full'"),
        ({"vertex_form": "full"}, r"axes must be \(ω, momenta…, ω′, momenta′…\)"),
        ({"vertex": np.ones((5, 5, 4, 4))}, "even number of frequencies"),
        ({"vertex": np.full((6, 6, 4, 4), np.nan)}, "vertex holds NaN"),
        ({"vertex": boson}, "vertex must be an array"),
        ({"transfers": np.arange(6)}, "transfers belongs to"),
        ({"green": green((4, 4), 2)}, "green needs at least 8 frequencies"),
        ({"green": -green((4, 4), 3)}, "seems to hold both signs"),
        ({"temperature": 0.1}, "holds only at temperature = 0.1"),
    ],
)
def test_the_culprit_is_named(keys, cause):
    good = {"vertex": boson_table((4, 4), 3), "vertex_form": "two-frequency", "green": green((4, 4), 3)}
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(cs.Tabulated(**good | {"temperature": T} | keys), T)
