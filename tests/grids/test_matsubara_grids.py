"""The uniform and the compact grid, against dense sums, Σ 1/(ω² + ξ²) in closed form, and each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support.dense_paper import PAPER

import cooper_sparse as cs
from cooper_sparse.grids.frequency.compact import CompactGrid
from cooper_sparse.grids.frequency.uniform import UniformGrid


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@pytest.mark.parametrize("count", [1, 2, 7, 101, 256])
def test_uniform_convolution_is_the_dense_sum(count):
    grid, poles, strengths = UniformGrid(0.01, count), np.array([0.003, 0.4]), np.array([1.0, -2.0])
    omega, amplitude = grid.frequencies, np.random.default_rng(0).normal(size=(3, count))
    transfers = (omega[:, None] - omega, omega[:, None] + omega)
    matrix = sum(strengths[i] * poles[i] ** 2 / (nu**2 + poles[i] ** 2) for i in range(2) for nu in transfers) / 2
    assert grid.convolution(poles, strengths)(amplitude) == approx(amplitude @ matrix, abs=1e-13)


def test_threaded_convolution(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    grid = UniformGrid(1e-5, 50_001)
    omega, amplitude = grid.frequencies, np.random.default_rng(0).normal(size=grid.size)
    result = grid.convolution(np.array([0.1]), np.ones(1))(amplitude)
    for row in (0, 777, 50_000):
        line = sum(0.01 / ((omega[row] + sign * omega) ** 2 + 0.01) for sign in (1, -1)) / 2
        assert result[row] == approx(line @ amplitude, abs=1e-10)


@given(decades(2, 4.3), decades(-6, 0.5), decades(-2, 0), st.sampled_from(["frequency", "smooth"]))
def test_the_two_grids_agree(count, omega, omega_c, split):
    model, temperature = cs.GappedBoson(g=0.2, omega=omega, omega_1=omega / 9, cutoff=1), 1 / (2 * np.pi * count)
    for options in ({}, {"omega_c": omega_c, "split": split}):
        uniform, compact = (
            cs.eig(model, temperature, mesh={"frequency": grid}, **options) for grid in ("uniform", "compact")
        )
        assert compact.eigenvalue == approx(uniform.eigenvalue, abs=compact.eigenvalue_error + uniform.eigenvalue_error)
        assert compact.eigenvalue_error < 1e-7


def test_the_grids_agree_at_a_cutoff_of_a_million_omega():
    model = cs.GappedBoson(g=0.2, omega=1e-6, cutoff=1)
    uniform, compact = (cs.response(model, 4e-7, mesh={"frequency": grid}) for grid in ("uniform", "compact"))
    assert compact.inverse_r0 == approx(uniform.inverse_r0, rel=1e-9)
    assert compact.unknowns < 500 < 390_000 < uniform.unknowns


@given(decades(1, 140), decades(-7, 1), decades(-12, -3))
def test_compact_weights_give_the_complete_sum(count, width, accuracy):
    count = max(np.floor(count), 128)
    grid = CompactGrid(
        1e-3, count, smallest=width * count / 160, accuracy=accuracy, cuts=[count / 999], open_ended=True
    )
    xi = np.array([[1e-4], [0.02], [count / 1000]])
    total = grid.weigh(lambda omega: 1 / (omega**2 + xi**2)).sum(axis=1)
    exact = np.tanh(xi[:, 0] / 2e-3) / (2 * xi[:, 0])
    assert total / exact == approx(1, abs=10 * accuracy + 1e-10)


def test_the_compact_grid_stops_growing_and_converges():
    assert cs.eig(PAPER, 1e-100).unknowns == approx(cs.eig(PAPER, 1e-20).unknowns, abs=20)
    best = cs.eig(PAPER, 1e-100, mesh={"accuracy": 1e-13}, tol=1e-13).eigenvalue
    for accuracy in (1e-3, 1e-6, 1e-9):
        assert cs.eig(PAPER, 1e-100, mesh={"accuracy": accuracy}).eigenvalue == approx(best, rel=accuracy)
