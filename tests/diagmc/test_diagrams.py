"""The enumerated diagrams, sampled, against the expansion in U of an exactly diagonalised ring of three sites."""

from functools import cache, reduce

import numpy as np
import pytest
from pytest import approx

from cooper_sparse.diagmc.enumeration import diagrams
from cooper_sparse.diagmc.sampling import DiagramSampler

SITES, BETA, MU, CELLS = 3, 2.0, -0.4, 400
OMEGA = np.pi / BETA * np.array([1, 3])
XI = -2 * np.cos(2 * np.pi * np.arange(SITES) / SITES) - MU
_MODES = [
    reduce(np.kron, [np.diag([1, -1])] * mode + [np.eye(2, k=1)] + [np.eye(2)] * (2 * SITES - mode - 1))
    for mode in range(2 * SITES)
]
UP, DOWN = _MODES[:SITES], _MODES[SITES:]


def source(parity):
    """η(r). The singlet's leaves no pair on one site at U = 0, so that F has no term of first order in U."""
    if parity < 0:
        return np.array([0.0, 1, -1])
    pair = np.fft.ifft(np.tanh(BETA * XI / 2) / XI).real
    return np.array([-2 * pair[1] / pair[0], 1, 1])


def propagators(u, parity, times):
    """G(r, τ), and F(r, τ) per unit of a weak source. The Hartree shift is taken out, so G has no first order."""
    strength, density = 1e-5, np.mean(1 / (1 + np.exp(BETA * XI))) * np.eye(4**SITES)
    hamiltonian = sum(u * (up.T @ up - density) @ (down.T @ down - density) for up, down in zip(UP, DOWN, strict=True))
    for i, j in np.ndindex(SITES, SITES):
        hamiltonian += (-MU if i == j else -1) * (UP[i].T @ UP[j] + DOWN[i].T @ DOWN[j])
        pair = strength * source(parity)[(i - j) % SITES] * UP[i] @ DOWN[j]
        hamiltonian += pair + pair.T
    energies, states = np.linalg.eigh(hamiltonian)
    left, right = (np.exp(-np.outer(span, energies)) for span in (BETA - times, times))

    def correlator(other):
        elements = [(states.T @ up @ states) * (states.T @ other @ states).T for up in UP]
        return ((left @ np.array(elements)) * right).sum(axis=-1) / np.exp(-BETA * energies).sum()

    return -correlator(UP[0].T), -correlator(DOWN[0]) / strength


@cache
def exact_orders(parity):
    """The Taylor coefficients of Γ F, less its second order in the dressed G and F. F = G G (η − Γ F) defines it."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    times = BETA * (1 + nodes) / 2
    transform = BETA / 2 * weights[:, None] * np.exp(1j * np.outer(times, OMEGA))

    def remainder(u):
        green, pair = propagators(u, parity, times)
        bare = np.fft.fft(pair @ transform.real, axis=0) / abs(np.fft.fft(green @ transform, axis=0)) ** 2
        field = source(parity)[:, None] - np.fft.ifft(bare, axis=0).real
        local = u * (np.arange(SITES) == 0)[:, None] * propagators(u, parity, np.zeros(1))[1]
        return (field - local - u**2 * parity * (green * green[:, ::-1] * pair) @ transform.real).ravel()

    couplings = 0.6 * np.cos(np.pi * (np.arange(10) + 0.5) / 10)
    return np.polynomial.polynomial.polyfit(couplings, [remainder(u) for u in couplings], 9).reshape(10, SITES, -1)


@pytest.mark.parametrize("parity", [1, -1])
def test_nothing_is_left_of_the_first_two_orders(parity):
    assert exact_orders(parity)[:3] == approx(0, abs=1e-7)


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("parity", [1, -1], ids=["singlet", "triplet"])
def test_higher_orders(order, parity):
    times = BETA * (np.arange(CELLS) + 0.5) / CELLS
    green, pair = propagators(0, parity, times)
    sampler, generator, estimates = DiagramSampler(green, 1 / BETA), np.random.default_rng(order), []
    for _ in range(30):
        site, cell, weight = sampler.sample(order, lambda site, cell: pair[site, cell], parity, 10_000, generator)
        field = np.array([np.bincount(site, weight * np.cos(omega * times)[cell]) for omega in OMEGA]).T
        estimates.append((field + parity * field[[0, 2, 1]]) / 2)
    exact, error = exact_orders(parity)[order], np.std(estimates, axis=0) / np.sqrt(len(estimates))
    assert error.max() < 0.02 * abs(exact).max()
    assert (abs(np.mean(estimates, axis=0) - exact) < 4 * error + 1e-8).all()


def test_the_lowest_orders_are_the_textbook_ones():
    """U; the crossed diagram; then the bubble chain, the particle-hole ladder and four vertex corrections."""
    assert [len(diagrams(order)) for order in (1, 2, 3)] == [1, 1 * 2, 6 * 6]
    assert diagrams(1)[0].factor == 1
