"""The paper's formulas (arXiv:1905.03732) and the numerical solutions, against each other and its printed figures."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.dense_paper import PAPER, STEP

import cooper_sparse as cs
from cooper_sparse import closed_forms

# The reference figures take α = 0.882 for π / 2e^γ.
ROUNDED_ALPHA = np.pi / (2 * np.exp(np.euler_gamma)) / 0.882


@pytest.mark.parametrize(
    ("omega", "numerical", "self_consistent", "perturbative"),
    [(0.1, 2.41336e-7, 1.7975e-7, 3.3410e-7), (np.pi / np.e, 1.95312e-18, 2.7847e-18, 4.5025e-18)],
)
def test_the_papers_six_temperatures(omega, numerical, self_consistent, perturbative):
    """The paper prints 2.41e-7, 1.8e-7 and 3.3e-7, and 2e-18, 2.8e-18 and 4.4e-18.

    The further digits are from an independent calculation with g = 0.7/π, which also corrects the last figure.
    """
    model = replace(PAPER, omega=omega)
    assert cs.tc(model).tc / numerical == approx(1, abs=5e-6)
    assert closed_forms.self_consistent_tc(model) * ROUNDED_ALPHA / self_consistent == approx(1, abs=5e-5)
    assert closed_forms.perturbative_tc(model) * ROUNDED_ALPHA / perturbative == approx(1, abs=5e-5)


@pytest.mark.parametrize("temperature", [0.02, 1e-4, 1e-30])
@pytest.mark.parametrize("f", [0.2, 1.3])
def test_rietschel_sham_eigenvalue(f, temperature):
    model = replace(STEP, f=f)
    exact = closed_forms.rietschel_sham_eigenvalue(model, temperature)
    assert cs.eig(model, temperature).eigenvalue == approx(exact, rel=1e-9, abs=1e-12)


def test_rietschel_sham_tc_and_coupling():
    model = replace(STEP, f=0.35)
    assert cs.tc(model).tc / closed_forms.rietschel_sham_tc(model) == approx(1, abs=1e-6)
    result = cs.tc(model, omega_c=model.omega, window=(1e-9, 1e-8))
    assert result.g_eff == approx(closed_forms.rietschel_sham_g_eff(model), rel=1e-6)


def test_threshold():
    threshold = closed_forms.rietschel_sham_threshold(STEP)
    below, above = (replace(STEP, f=threshold + step) for step in (-1e-4, 1e-4))
    assert cs.tc(below).tc is closed_forms.rietschel_sham_tc(below) is None
    result = cs.tc(above)
    exact = np.log10(2 * np.exp(np.euler_gamma) / np.pi * STEP.omega) - 1 / closed_forms.rietschel_sham_g_eff(
        above
    ) / np.log(10)
    assert result.log10_tc == approx(exact, rel=1e-5)
    assert abs(result.log10_tc - exact) < result.log10_tc_error < 0.01 * abs(exact)
    assert any("log10_tc" in warning for warning in result.warnings)


def test_finite_omega_1_tends_to_the_formulas():
    weak = [cs.GappedBoson(g=g, omega=1e-2, omega_1=1e-2 * np.sqrt(g / 10), cutoff=1) for g in (0.1, 0.05, 0.025)]
    errors = [abs(cs.tc(model).log10_tc / np.log10(closed_forms.perturbative_tc(model)) - 1) for model in weak]
    # The formula leaves out terms of relative order g.
    assert all(error < 0.2 * model.g for error, model in zip(errors, weak, strict=True))
    # This one holds at fixed gℓ, up to terms of relative order 1/ℓ.
    for tolmachev in (7, 14, 28):
        wide = cs.GappedBoson(g=1.4 / tolmachev, omega=1, omega_1=0.3, cutoff=np.exp(tolmachev))
        assert cs.tc(wide).log10_tc == approx(np.log10(closed_forms.logarithmic_tc(wide)), rel=2 / tolmachev)


def test_self_consistent_eigenvalue():
    assert closed_forms.self_consistent_eigenvalue(PAPER, closed_forms.self_consistent_tc(PAPER)) == approx(1)
    assert closed_forms.self_consistent_eigenvalue(PAPER, 1e-6) == approx(cs.eig(PAPER, 1e-6).eigenvalue, rel=0.03)
    model, cooper, tolmachev = replace(PAPER, omega=1e-6), 20.0, np.log(np.pi / 1e-6)
    # The paper's Eq. (30), with its 37/6 corrected.
    root = np.sqrt(4 * cooper * (tolmachev - 1 / 2) + tolmachev**2 - 35 / 6 * tolmachev + 433 / 144)
    temperature = model.omega * np.exp(-cooper) / (0.882 * ROUNDED_ALPHA)
    assert closed_forms.self_consistent_eigenvalue(model, temperature) == approx(
        model.g / 2 * (root - tolmachev + 1 / 12)
    )


def test_gap_shape():
    gap = cs.tc(PAPER).gap
    assert gap.values == approx(closed_forms.gap_shape(PAPER, gap.omega), abs=0.15)
