"""Convolutions over frequency against sums that partial fractions give exactly."""

import numpy as np
import pytest

from cooper_sparse.grids.frequency.fourier import FourierBasis
from cooper_sparse.grids.frequency.lehmann import BosonicLehmann, LehmannBasis, propagator


def convolved(basis, vertex, amplitude, static=0.0):
    slices = basis.vertex_in_time(vertex(basis.transfers), static) * basis.to_times(basis.measure * amplitude)
    return basis.to_frequencies(slices)


def exchange(omega, xi, boson, temperature):
    """T Σ_m 1 / [(iω − iω_m − boson) (iω_m − ξ)]."""
    occupations = 1 / np.tanh(boson / (2 * temperature)) + np.tanh(xi / (2 * temperature))
    return -occupations / 2 / (1j * omega - xi - boson)


def check_exchange(basis, tolerance, xi=0.3, boson=0.5):
    omega, temperature = basis.frequencies, basis.temperature
    green, total = 1 / (1j * omega - xi), -np.tanh(xi / (2 * temperature)) / 2
    if basis.parity:
        part = np.real if basis.parity == "even" else np.imag
        found = convolved(basis, lambda nu: -2 * boson / (nu**2 + boson**2), part(green), 0.7)
        exact = part(exchange(omega, xi, boson, temperature) - exchange(omega, xi, -boson, temperature) + 0.7 * total)
    else:
        found = convolved(basis, lambda nu: 1 / (1j * nu - boson), green, 0.7)
        exact = exchange(omega, xi, boson, temperature) + 0.7 * total
    assert np.abs(found - exact)[np.abs(omega) < 10].max() < tolerance


@pytest.mark.parametrize("parity", ["even", "odd", None])
@pytest.mark.parametrize("temperature", [3.0, 1e-2, 1e-6, 1e-12])
def test_lehmann_basis_sums_an_exchange_diagram(parity, temperature):
    basis = LehmannBasis(temperature, 1.0, 1e-11, parity)
    check_exchange(basis, max(1e-8, basis.accuracy))
    assert basis.accuracy < 1e-8 + 1e-15 / temperature
    assert basis.measure.min() > 0
    assert basis.size < (1 if parity else 2) * (12 + 6 * np.log(50 + 1 / temperature))


@pytest.mark.parametrize(("parity", "tolerance"), [("even", 1e-8), ("odd", 1e-8), (None, 2e-3)])
def test_fourier_basis_sums_an_exchange_diagram(parity, tolerance):
    check_exchange(FourierBasis(0.1, 1001, parity), tolerance)


@pytest.mark.parametrize("parity", ["even", "odd", None])
@pytest.mark.parametrize("explicit", [1, 7, 60])
def test_lehmann_basis_follows_a_sharp_cut_through_two_scatterings(parity, explicit):
    def vertex(nu):
        return 0.2 / (nu**2 + 0.04) + (0 if parity else 0.1 / (1j * nu - 0.3) ** 2)

    def twice(basis):
        omega = basis.frequencies
        gap = (np.abs(omega) < 2 * np.pi * 0.01 * explicit) * np.cos(40 * omega + (0 if parity else 1))
        for _ in range(2):
            gap = convolved(basis, vertex, gap / (omega**2 + 0.1))
        return gap[np.abs(omega) < 2 * np.pi * 0.01 * explicit]

    exact = twice(FourierBasis(0.01, 20_000, parity))
    assert np.abs(twice(LehmannBasis(0.01, 2.0, 1e-11, parity, explicit)) - exact).max() < 1e-8 * np.abs(exact).max()


@pytest.mark.parametrize("even", [True, False])
def test_bubble_gives_the_lindhard_function_at_any_transfer(even):
    basis, (first, second) = BosonicLehmann(0.01, 2.0, 1e-11, even), (0.4, -0.02)
    bubble = -propagator(first, basis.times, 0.01) * propagator(second, -basis.times, 0.01)
    if even:
        bubble = (bubble - propagator(first, -basis.times, 0.01) * propagator(second, basis.times, 0.01)) / 2
    nu = 2 * np.pi * 0.01 * np.arange(0 if even else -300, 300)
    exact = (np.tanh(first / 0.02) - np.tanh(second / 0.02)) / 2 / (first - second - 1j * nu)
    found = bubble @ basis.from_times @ basis.interpolation(nu)
    assert np.abs(found - (exact.real if even else exact)).max() < 1e-8
