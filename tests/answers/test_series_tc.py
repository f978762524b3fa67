"""A series gives Tc from its own temperatures alone, and says whether that can be believed."""

import math

import numpy as np
import pytest
import scipy
from pytest import approx
from support.dense_paper import PAPER, PAPER_TC, dense

import cooper_sparse as cs
from benchmarks import series_calibration

WARM = (8e-4, 5e-4, 3e-4, 2e-4)


def paper_operator(temperature):
    omega, matrix = dense(PAPER, temperature)
    weight = np.pi * temperature / omega
    return cs.Operator(vertex=matrix / weight, weight=weight, omega=omega, symmetric=True, energy_scale=0.1)


@pytest.fixture(scope="module")
def paper_series():
    return cs.Series({temperature: paper_operator(temperature) for temperature in WARM})


def pair_weight(temperature):
    """This is 2πT ω / ω² with a soft cutoff at 1, on enough frequencies for the rest not to matter."""
    omega = np.pi * temperature * np.arange(1, 12 / (np.pi * temperature), 2)
    return omega, 2 * np.pi * temperature / omega * np.exp(-(omega**2) / 4)


def bcs(coupling, temperatures):
    """For a constant attraction, λ is the coupling times the sum of the weights."""

    def operator(temperature):
        omega, weight = pair_weight(temperature)
        size, g = len(omega), coupling(temperature)
        vertex = scipy.sparse.linalg.LinearOperator((size, size), lambda f: np.full(size, -g * f.sum()), dtype=float)
        return cs.Operator(vertex=vertex, weight=weight, omega=omega, symmetric=True)

    return cs.Series({temperature: operator(temperature) for temperature in temperatures})


def bcs_log_tc(coupling):
    """The sum is ln(1/T) + c up to exponentially small terms and T², and c is taken at T = 1e-4."""
    return pair_weight(1e-4)[1].sum() + math.log(1e-4) - 1 / coupling


def assert_covers(result, log_tc, widest):
    assert abs(result.log10_tc * math.log(10) - log_tc) <= result.log10_tc_error * math.log(10) < widest


@pytest.mark.parametrize("method", ["auto", "precursory"])
def test_the_papers_tc_from_a_thousand_times_warmer(paper_series, method):
    result = cs.tc(paper_series, method=method)
    assert_covers(result, math.log(PAPER_TC), 0.15)
    assert result.details["premise"]["holds"] and result.method == method.replace("auto", "implicit")
    lines = {flow.quantity: flow for flow in reversed(result.flows)}
    assert {flow.temperatures for flow in lines.values()} == {WARM[::-1]}
    # The paper's point: the plain λ is no line, and its chord overrates Tc.
    assert set(lines) == {"lambda_bar", "lambda", "inverse_r0"} and 10 ** lines["lambda"].log10_tc > 2 * PAPER_TC


def test_a_flow_has_the_series_temperatures_and_the_cooper_coupling(backend):
    result = cs.flow(bcs(lambda _: 0.1, WARM), backend=backend)
    assert [flow.temperatures for flow in result.flows] == [WARM[::-1]] * 3
    assert result.flows[1].values == approx([0.1 * pair_weight(each)[1].sum() for each in WARM[::-1]])
    # Above Ω_c the attraction is renormalised to g / (1 − g Σ W_high).
    omega, weight = pair_weight(WARM[-1])
    high = weight @ (omega**2 / (omega**2 + result.flows[0].omega_c ** 2))
    assert result.details["premise"]["cooper_coupling"] == approx([0.1 / (1 - 0.1 * high)] * 4, rel=0.01)


def test_a_window_selects_among_the_temperatures():
    result = cs.tc(bcs(lambda _: 0.05, WARM), window=(2e-4, 5e-4))
    assert result.flows[0].temperatures == (2e-4, 3e-4, 5e-4)
    assert_covers(result, bcs_log_tc(0.05), 0.05)


@pytest.mark.parametrize("temperatures", [(0.02, 0.01, 0.003, 0.002), (0.02, 0.002), (0.008, 0.002, 0.001)])
def test_a_crossing_among_the_temperatures_is_interpolated(temperatures):
    def coupling(temperature):
        return 0.14 * (0.01 / temperature) ** 0.1

    true = scipy.optimize.brentq(lambda t: coupling(t) * pair_weight(t)[1].sum() - 1, 0.002, 0.02)
    result = cs.tc(bcs(coupling, temperatures))
    assert "interpolated" in result.remark
    assert_covers(result, math.log(true), 0.4 if len(temperatures) == 2 else 0.04)
    assert any("curvature" in warning for warning in result.warnings) == (len(temperatures) == 2)


def test_a_vertex_that_still_grows_fails_the_premise():
    result = cs.tc(bcs(lambda t: 0.02 * (0.01 / t) ** 0.3, WARM))
    assert not result.details["premise"]["holds"]
    assert any("Cooper coupling still drifts" in warning for warning in result.warnings)


def one_level(temperature, mass, vertex):
    """Its Σ = −iω (Z − 1) / (1 + ω²) has the given Z at low frequencies."""
    omega = np.pi * temperature * (2 * np.arange(400) + 1)
    sigma = (-1j * omega * (mass - 1) / (1 + omega**2))[:, None]
    return cs.Tabulated(vertex=vertex, dispersion=lambda k: -2 * np.cos(k), self_energy=sigma, temperature=temperature)


def test_a_mass_that_still_grows_fails_the_premise():
    vertex = {"singlet": lambda q, nu: -1 / (1 + nu**2) + 0 * q}
    masses = {0.04: 1.2, 0.03: 1.3, 0.02: 1.4}
    series = cs.Series({temperature: one_level(temperature, mass, vertex) for temperature, mass in masses.items()})
    result = cs.tc(series, mesh={"k": [512]}, channel={"frequency_parity": "even"})
    assert result.details["premise"]["z"] == approx([1.4, 1.3, 1.2], abs=0.01)
    assert any("not yet a Fermi liquid" in warning for warning in result.warnings)


def test_a_change_of_the_leading_channel_is_named():
    def table(temperature, triplet):
        vertex = {
            "singlet": lambda q, nu: -1 / (1 + nu**2) + 0 * q,
            "triplet": lambda q, nu: -triplet * np.cos(q) / (1 + nu**2),
        }
        return one_level(temperature, 1.0, vertex)

    series = cs.Series({0.04: table(0.04, 0.5), 0.03: table(0.03, 1.0), 0.02: table(0.02, 1.3)})
    result = cs.tc(series, mesh={"k": [512]}, channel={"frequency_parity": "even"})
    assert any("leading channel changes from singlet to triplet" in warning for warning in result.warnings)


def test_a_repulsion_is_stable():
    result = cs.tc(bcs(lambda _: -0.1, WARM))
    assert (result.tc, result.warnings) == (None, ())


@pytest.mark.parametrize(
    ("coupling", "temperatures", "options", "cause"),
    [
        (0.1, WARM[:1], {}, "at least two temperatures"),
        (0.1, WARM, {"window": (1e-5, 2.5e-4)}, "the window holds only one"),
        (0.1, WARM, {"split": "disc"}, "use the split smooth"),
        (0.1, WARM, {"method": "direct"}, "use the method implicit"),
        (0.3, WARM, {}, "above all temperatures"),
    ],
)
def test_what_a_series_cannot_tell_is_refused(coupling, temperatures, options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.tc(bcs(lambda _: coupling, temperatures), **options)


def test_calibration():
    warned, trusted, covered, width = series_calibration.summarise(series_calibration.SEEDS[:4])
    assert warned <= 1 and covered == trusted and width < 10
