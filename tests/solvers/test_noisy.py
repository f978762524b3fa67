"""The solver for noisy kernels, against the same kernels without noise."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.noisy_models import twins, weight

import cooper_sparse as cs

T = 0.01
NOISY, EXACT = twins()


def agrees(value, error, exact):
    return abs(value - exact) < 4 * error < 0.1 * abs(exact)


@pytest.mark.parametrize("split", [None, "disc", "frequency", "smooth"])
@pytest.mark.parametrize("skew", [0, 0.8])
def test_eigenvalue_and_gap(split, skew):
    noisy, exact = twins(repulsion=0.1, noise=0.05, skew=skew)
    options = {"split": split, "omega_c": split and 0.2}
    result, reference = cs.eig(noisy, T, tol=0.01, **options), cs.eig(exact, T, **options)
    assert agrees(result.eigenvalue, result.eigenvalue_error, reference.eigenvalue)
    assert result.eigenvalue_error <= 0.01 * result.eigenvalue
    assert result.gap.values == approx(reference.gap.values, abs=0.03)
    assert not result.warnings


def test_stable_with_an_eigenvalue_50_in_the_high_block():
    noisy, exact = twins(repulsion=10.5, noise=0.3)
    with cs.operators(exact, T, omega_c=0.2) as matrices:
        assert np.linalg.eigvals(matrices.A22 @ np.eye(len(matrices.high))).real.max() > 50
    result = cs.eig(noisy, T, omega_c=0.2, tol=0.02, chains=8)
    assert agrees(result.eigenvalue, result.eigenvalue_error, cs.eig(exact, T, omega_c=0.2).eigenvalue)


def test_a_large_negative_eigenvalue_does_not_hide_the_leading_one():
    noisy, exact = twins(repulsion=3, noise=0.05)
    result = cs.eig(noisy, T, tol=0.02, chains=8)
    assert agrees(result.eigenvalue, result.eigenvalue_error, cs.eig(exact, T).eigenvalue)


@pytest.mark.parametrize("seed", range(3))
def test_a_close_second_mode_that_the_start_favours(seed):
    """Pooling would cancel the chains' parts of the leading mode, and give 0.97 with a tiny error."""
    size = 10
    modes = np.linalg.qr(np.column_stack([np.ones(size), np.random.default_rng(0).normal(size=(size, 2))]))[0]
    vertex = -(modes * [0.97, 1, -0.5]) @ modes.T

    def sampler(temperature, amplitude, generator):
        return (vertex + generator.normal(0, 0.01, vertex.shape)) @ amplitude

    model = cs.Operator(sampler=sampler, weight=np.ones(size), omega=np.full(size, np.pi * T), symmetric=True)
    result = cs.eig(model, T, seed=seed)
    assert agrees(result.eigenvalue, result.eigenvalue_error, 1)


def test_a_repulsive_cooper_mode_keeps_its_sign():
    noisy, exact = twins(repulsion=0.5, attraction=0, noise=0.02)
    result, reference = cs.eig(noisy, T, omega_c=0.2, tol=0.02), cs.eig(exact, T, omega_c=0.2)
    assert reference.cooper_eigenvalue < -0.3
    assert agrees(result.cooper_eigenvalue, result.eigenvalue_error, reference.cooper_eigenvalue)
    assert result.eigenvalue == approx(0, abs=4 * result.eigenvalue_error)


def test_a_vertex_that_vanishes():
    assert cs.eig(twins(attraction=0, noise=0)[0], T, omega_c=0.2).eigenvalue == 0


@pytest.mark.parametrize("repulsion", [0, 2])
def test_response(repulsion):
    noisy, exact = twins(repulsion, attraction=0.2, noise=0.03)
    result = cs.response(noisy, T, tol=0.02)
    assert agrees(result.inverse_r0, result.inverse_r0_error, cs.response(exact, T).inverse_r0)


def test_the_error_falls_as_the_root_of_the_samples():
    results = [cs.eig(NOISY, T, tol=tol) for tol in (6e-3, 1.2e-3, 5e-4)]
    work, errors = np.log([[result.products, result.eigenvalue_error] for result in results]).T
    assert np.ptp(work) > np.log(15)
    assert np.polyfit(work, errors, 1)[0] == approx(-0.5, abs=0.1)


def test_two_thirds_of_all_seeds_lie_within_one_error():
    exact = cs.eig(EXACT, T, omega_c=0.2).eigenvalue
    results = [cs.eig(NOISY, T, omega_c=0.2, tol=0.05, chains=6, seed=seed) for seed in range(100)]
    scores = np.array([(result.eigenvalue - exact) / result.eigenvalue_error for result in results])
    assert np.mean(abs(scores) < 1) == approx(0.68, abs=0.12)
    assert abs(scores.mean()) < 0.35


def test_no_bias_where_each_product_is_mostly_noise():
    """The norm of a noisy image, which the plain power method takes for λ, is here more than twice λ."""
    noisy, exact = twins(noise=2.0)
    gap, reference = np.ones(len(weight(T))), cs.eig(exact, T).eigenvalue
    image = noisy.sampler(T, weight(T) * gap, np.random.default_rng(0))
    assert np.linalg.norm(image) > 2 * reference * np.linalg.norm(gap)
    result = cs.eig(noisy, T, tol=0.02)
    assert agrees(result.eigenvalue, result.eigenvalue_error, reference)


@pytest.mark.parametrize("method", ["implicit", "precursory"])
def test_tc(method):
    noisy, exact = twins(attraction=0.15, noise=0.01)
    options = {"method": method, "window": (0.003, 0.02), "points": 4}
    result, reference = cs.tc(noisy, tol=0.02, chains=8, **options), cs.tc(exact, **options)
    error = result.details["log10_tc_standard_error"]
    assert agrees(result.log10_tc, error, reference.log10_tc)
    assert result.log10_tc_error >= error


def test_a_slope_that_is_lost_in_the_noise_is_reported():
    result = cs.tc(NOISY, window=(0.01, 0.0102), points=4, omega_c=0.5, tol=0.1, chains=4)
    assert any("noise hides" in warning for warning in result.warnings)


def test_a_time_budget_ends_a_whole_flow():
    result = cs.flow(twins(attraction=0.1)[0], window=(0.01, 0.02), points=4, tol=1e-9, time_budget=0.5)
    assert any("time budget" in warning for warning in result.warnings)
    assert all(error > 0 for flow in result.flows for error in flow.errors)


def test_the_seed_decides():
    first, again, other = (cs.eig(NOISY, T, tol=0.05, seed=seed).eigenvalue for seed in (1, 1, 2))
    assert first == again != other


def test_unstable_parts_give_no_number():
    with pytest.raises(cs.InputError, match="high-energy part is itself unstable"):
        cs.eig(twins(attraction=1)[0], T, omega_c=0.05)
    with pytest.raises(cs.SolverError, match="below Tc"):
        cs.response(NOISY, T)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inner": "gmres"}, "Krylov.*inner = gmres"),
        ({"inner": "cg"}, "Krylov.*inner = cg"),
        ({"outer": "krylov"}, "Krylov.*outer = krylov"),
        ({"outer": "davidson"}, "Krylov.*outer = davidson"),
        ({"petsc_options": "-eps_type gd -inner_ksp_type cg"}, "Krylov.*-eps_type, -inner_ksp_type"),
        ({"eigenpairs": 2}, "one eigenpair"),
        ({"chains": 1}, "too few"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(NOISY, T, **options)


def test_operators_are_refused():
    with pytest.raises(cs.InputError, match="noisy"), cs.operators(NOISY, T):
        pass


def test_a_faulty_sampler_is_named():
    with pytest.raises(cs.InputError, match="sampler's result has shape"):
        cs.eig(replace(NOISY, sampler=lambda temperature, amplitude, generator: amplitude[1:]), T)


def test_options_for_noise_are_not_ignored_silently():
    assert "time_budget" in cs.eig(EXACT, T, time_budget=1).warnings[0]


def test_a_sampler_never_sees_the_amplitude_zero():
    noisy, exact = twins(attraction=0.2, noise=0.03)

    def sampler(temperature, amplitude, generator):
        assert amplitude.any()
        return noisy.sampler(temperature, amplitude, generator)

    result = cs.response(replace(noisy, sampler=sampler), T, tol=0.02)
    assert agrees(result.inverse_r0, result.inverse_r0_error, cs.response(exact, T).inverse_r0)


@pytest.mark.parametrize("method", ["implicit", "precursory"])
def test_the_default_window_is_raised_above_tc(method):
    noisy, exact = twins(attraction=0.2, noise=0.005)
    result, true = cs.tc(noisy, method=method, tol=0.02, chains=6, points=4), cs.tc(exact)
    assert 2e-3 < true.tc < result.flows[0].temperatures[0]
    assert abs(result.log10_tc - true.log10_tc) < 3 * result.log10_tc_error < 0.5
