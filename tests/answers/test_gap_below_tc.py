"""The nonlinear equations against plain dense iteration, the BCS limit, and figures of an independent calculation."""

import csv
import json

import numpy as np
import pytest
import scipy
from matplotlib.figure import Figure
from pytest import approx
from support import EXAMPLES, command, refusal
from support.dense_gap import MEV, Dense

import cooper_sparse as cs
from cooper_sparse.grids.frequency.pade import gap_edge
from cooper_sparse.solvers.nonlinear.condensate import CondensateSolver

EINSTEIN = cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.1)
TC, JUMP = 16.746349, 2.07402
"""These, and the other figures for this model, come from an independent dense Newton solution at a fixed cutoff."""


def bands(coupling, mu_star=0.0, cutoff=150):
    """A model with μ* at its cutoff, and its dense equations as a function of T."""
    keys = {"omega": "20 meV", "mu_star_at": "cutoff", "cutoff": f"{cutoff} meV"}
    matrix = np.atleast_2d(coupling)

    def dense(temperature, factor=1):
        def retarded(nu):
            return factor * matrix / (1 + (nu / (20 * MEV)) ** 2)

        return Dense(retarded, np.broadcast_to(mu_star, matrix.shape), temperature, cutoff * MEV, whole_z=True)

    return cs.Eliashberg(coupling=coupling, mu_star=mu_star, **keys), dense


@pytest.fixture(scope="module")
def curve():
    return cs.gap(EINSTEIN, curve=True)


@pytest.mark.parametrize(
    ("fraction", "delta", "edge", "doubt"),
    [
        (0.1, 2.802082, 2.833506, 1e-6),
        (0.5, 2.690801, 2.736621, 5e-5),
        (0.9, 1.516265, 1.551084, 4e-3),
        (0.99, 0.502271, 0.514012, 4e-3),
        (0.999, 0.159523, 0.163256, 4e-3),
    ],
)
def test_an_einstein_mode(backend, curve, fraction, delta, edge, doubt):
    """The edges are from that calculation's iterative continuation to real frequencies, not from Padé."""
    result = cs.gap(EINSTEIN, fraction * curve.tc, backend=backend)
    assert result.delta == approx([delta], abs=1e-6)
    assert result.gap_edge == approx([edge], rel=doubt)
    assert result.residual < 1e-9


def test_the_curve(curve):
    assert (curve.tc, curve.specific_heat_jump, *curve.gap_ratio) == approx((TC, JUMP, 3.92700), rel=3e-6)
    assert (curve.temperatures[0], curve.temperatures[-1]) == approx((TC / 10, TC))
    assert (curve.deltas[-1], curve.free_energy_differences[-1]) == ((0,), 0)
    assert np.all(np.diff(curve.free_energy_differences) > 0) and not curve.warnings


def test_the_gap_closes_at_tc_at_no_greater_cost(curve):
    half, near, nearer, above = (cs.gap(EINSTEIN, x * curve.tc) for x in (0.5, 0.999, 1 - 1e-7, 1 + 1e-7))
    assert max(near.products, nearer.products) < 2 * half.products
    assert nearer.delta[0] == approx(near.delta[0] / 100, rel=0.01)
    assert (above.delta, above.gap_edge, above.free_energy_difference, above.z) == ((0,), (0,), 0, approx([2]))


def test_weak_coupling_is_bcs():
    """Tc is below a microkelvin, so only the compact grid gets there."""
    model = cs.Eliashberg(coupling=0.055, omega="20 meV", mu_star=0, cutoff="2 eV")
    result = cs.gap(model, curve=True, mesh={"accuracy": 1e-7})
    assert result.gap_ratio == approx([2 * np.pi / np.exp(np.euler_gamma)], rel=1e-6)
    assert result.specific_heat_jump == approx(12 / (7 * scipy.special.zeta(3)), rel=1e-6)
    # At Tc/10 the normal state has its thermal part, and the superconductor none.
    expected = 1.055 * ((np.pi * result.tc / 10 / MEV) ** 2 / 3 - result.deltas[0][0] ** 2 / 2)
    assert result.free_energy_differences[0] == approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(("coupling", "convention"), [(0.35, "cutoff"), (0.25, "cutoff"), (0.25, "omega_2")])
def test_weak_coupling_with_mu_star_has_the_heat_jump_of_bcs(coupling, convention):
    """BCS have 12 / 7ζ(3). The first model's Tc is still 1e-3 of its phonon, which adds about 1e-4."""
    model = cs.Eliashberg(coupling=coupling, omega="20 meV", mu_star=0.15, mu_star_at=convention, cutoff="100 meV")
    result = cs.gap(model, curve=True, mesh={"accuracy": 1e-7})
    assert result.specific_heat_jump == approx(12 / (7 * scipy.special.zeta(3)), rel=2e-4)
    assert result.specific_heat_jump_error < 1e-3


def test_far_below_tc_nothing_changes():
    cold, colder = cs.gap(EINSTEIN, 1e-4), cs.gap(EINSTEIN, 1e-14)
    assert (*colder.delta, *colder.z, *colder.gap_edge) == approx((*cold.delta, *cold.z, *cold.gap_edge), rel=1e-7)


@pytest.mark.parametrize("grid", ["uniform", "compact"])
def test_both_grids_on_many_frequencies(grid):
    model, dense = bands(0.6, 0.15)
    result, (delta, z) = cs.gap(model, 0.3, mesh={"frequency": grid}), dense(0.3).iterated()
    assert abs(result.delta[0] - delta[0, 0]) < result.delta_error + 2e-11 < 1e-7
    places = np.rint(result.gap.omega[0] / (2 * np.pi * 0.3) - 0.5).astype(int)
    assert result.gap.values == approx(delta[:, places], abs=1e-8)
    assert result.gap.points.labels["z"] == approx(z[:, places], abs=1e-8)


@pytest.mark.parametrize(
    ("coupling", "mu_star", "start"),
    [
        ([[1.0, 0.2], [0.15, 0.45]], [[0.1, 0.04], [0.03, 0.12]], [1, 1]),
        ([[0.6, 0.02], [0.02, 0.5]], [[0.1, 0.15], [0.15, 0.1]], [1, -1]),
        # The linear eigenvector leaves the second band empty, or nearly so.
        ([[1.0, 1e-5], [1e-5, 0.8]], 0.0, [1, 1]),
        ([[1.0, 0], [0, 0.8]], [[0, 1e-4], [1e-4, 0]], [1, -1]),
        ([[1.0, 0], [0, 0.8]], 0.0, [1, 1]),
        ([[0.9, 1e-4, 0], [1e-4, 0.8, 1e-4], [0, 1e-4, 0.7]], 0.0, [1, 1, 1]),
        # The gaps have equal signs near Tc, and opposite ones here.
        ([[4.08, 5e-4], [1.6e-3, 1.88]], [[0.014, 3.25e-4], [1.04e-3, 0.118]], [1, -1]),
        # Newton's method fails from the first start.
        ([[4.07, 8e-6], [1e-5, 0.6]], [[0.135, 0], [0, 0.195]], [1, 1]),
        ([[8.0, 1.0], [1.0, 0.1]], [[0.3, 0], [0, 0.3]], [1, 1]),
    ],
)
def test_bands(backend, coupling, mu_star, start):
    model, dense = bands(coupling, mu_star)
    result, (delta, z) = cs.gap(model, 4, backend=backend), dense(4).iterated(start)
    assert result.gap.values == approx(delta, abs=1e-7)
    assert result.z == approx(z[:, 0], rel=1e-8)
    assert not any("unstable" in warning for warning in result.warnings)


def test_frustrated_bands_are_reported():
    model, _ = bands(0.01 + 0.8 * np.eye(3), 0.05 + 0.05 * np.eye(3))
    assert any("s + is" in warning for warning in cs.gap(model, 4).warnings)


def test_frustrated_bands_in_a_flat_valley_take_bounded_work(backend):
    """The gap is that of an independent dense Newton solution."""
    mu_star = 0.06 + np.diag([0.04, 0.045, 0.05])
    model = cs.Eliashberg(coupling=0.01 + 0.6 * np.eye(3), mu_star=mu_star, omega="20 meV")
    result = cs.gap(model, 7.1, backend=backend)
    assert result.delta[0] == approx(1.14339858, rel=1e-7) and result.products < 2000


def test_the_free_energy_is_the_integral_over_the_repulsion():
    """dF/dμ is the square of the pair amplitude, 2πT Σ Δ/E, from the μ at which the gap opens."""
    temperature = 12
    critical = scipy.optimize.brentq(lambda mu: bands(1.0, mu)[1](temperature).eigenvalue() - 1, 0.1, 2)

    def slope(mu):
        dense = bands(1.0, mu)[1](temperature)
        delta = dense.iterated()[0][0] * MEV
        return (2 * np.pi * temperature / MEV * np.sum(delta / np.hypot(dense.omega, delta))) ** 2

    integral = scipy.integrate.fixed_quad(np.vectorize(slope), critical, 0.1, n=7)[0]
    assert cs.gap(bands(1.0, 0.1)[0], temperature).free_energy_difference == approx(integral, rel=1e-6)


def test_a_band_cut_in_two_is_the_same_band():
    shares = np.tile([0.3, 0.7], (2, 1))
    whole, parts = (cs.gap(bands(*keys)[0], curve=True) for keys in ((1.0, 0.1), (shares, 0.1 * shares)))
    assert parts.free_energy_differences == approx(whole.free_energy_differences, rel=1e-5)
    assert parts.specific_heat_jump == approx(whole.specific_heat_jump, rel=1e-6)


def test_the_specific_heat_with_mu_star_at_the_cutoff_is_the_trend_of_many_steps():
    model, _ = bands(1.0, 0.15, cutoff=1500)
    result = cs.gap(model, curve=True)
    # At these temperatures the cutoff lies midway between two frequencies.
    counts = round(1500 * MEV / (2 * np.pi * result.tc)) + np.arange(2, 26, 4)
    temperatures = 1500 * MEV / (2 * np.pi * counts)
    roots = [np.sqrt(-cs.gap(model, temperature).free_energy_difference) * MEV for temperature in temperatures]
    slope = np.polynomial.Polynomial.fit(temperatures, roots, 4).deriv()(result.tc)
    assert result.specific_heat_jump == approx(2 * slope**2 / (2 * np.pi**2 / 3 * 2), rel=2e-4)


@pytest.mark.parametrize(
    ("coupling", "cause"),
    [
        ([[1, 0], [0, 0.5]], "no λ between"),
        ([[1, 0.1], [0, 0.5]], "zero where"),
        ([[1, 0.1, 0.1], [0.1, 1, 0.1], [0.2, 0.1, 1]], "to 1%"),
    ],
)
def test_no_free_energy_without_the_shares(coupling, cause):
    result = cs.gap(bands(coupling)[0], 10)
    assert (result.free_energy_difference, result.delta_mean) == (None, None)
    assert any(cause in warning for warning in result.warnings)


def test_mu_star_out_of_balance_is_reported():
    result = cs.gap(bands([[1, 0.2], [0.1, 0.5]], [[0.1, 0.1], [0.1, 0.1]])[0], 10)
    assert any("balance" in warning for warning in result.warnings)


def test_the_edge_of_a_known_function():
    omega = 0.2 * (2 * np.arange(40) + 1)
    exact = scipy.optimize.brentq(lambda x: x - 1 / (1 - x**2 / 25), 0.5, 1.5)
    assert gap_edge(omega, 1 / (1 + omega**2 / 25), 32) == approx(exact, rel=1e-9)
    assert gap_edge(omega, np.full(40, -0.7), 32) == approx(0.7)
    assert gap_edge(omega, 1 / (1 + omega**2 / 2.9), 32) is None


def test_no_curve_without_a_tc():
    result = cs.gap(cs.Eliashberg(coupling=0.05, omega="20 meV", mu_star=0.2), curve=True, mesh={"accuracy": 1e-4})
    assert (result.tc, result.temperatures, result.gap_ratio, result.specific_heat_jump) == (None,) * 4


def test_snes_takes_its_options_and_does_not_fail_silently():
    result = cs.gap(EINSTEIN, 8, petsc_options="-snes_linesearch_type l2 -ksp_type bcgs")
    assert not result.warnings and result.delta == approx(cs.gap(EINSTEIN, 8).delta, rel=1e-8)
    with pytest.raises(cs.SolverError, match="MAX_IT"):
        cs.gap(EINSTEIN, 8, petsc_options="-snes_max_it 0", tol=1e-12)
    assert any("residual" in text for text in cs.gap(EINSTEIN, 8, petsc_options="-snes_rtol 0.5").warnings)


def test_refusals():
    with pytest.raises(cs.InputError, match="not gapped-boson"):
        cs.gap(cs.GappedBoson(g=0.3, omega=0.1, cutoff=3), 0.01)
    with pytest.raises(cs.InputError, match="--curve"):
        cs.gap(EINSTEIN)
    with pytest.raises(cs.InputError, match="either"):
        cs.gap(EINSTEIN, 3, curve=True)
    assert "either -T or --curve" in refusal("gap", EXAMPLES / "two-bands.toml", "-T", 3, "--curve")


def test_results_are_saved_exported_and_drawn(curve, tmp_path):
    single = cs.gap(bands([[1, 0.2], [0.1, 0.5]])[0], 5)
    for result in (single, curve):
        cs.save_result(result, tmp_path / "a.h5")
        loaded = cs.load_result(tmp_path / "a.h5")
        assert type(loaded) is type(result)
        assert json.dumps(loaded.to_dict(), sort_keys=True) == json.dumps(result.to_dict(), sort_keys=True)
        np.testing.assert_equal(loaded.gap.points.labels, result.gap.points.labels)
    cs.save_result(curve, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(float(row["delta"]),) for row in rows] == list(curve.deltas)
    cs.plot(curve, "temperature", axes := Figure().subplots())
    assert axes.lines[0].get_xydata()[4] == approx([TC / 2, 2.690801])
    assert cs.plot(single).axes[0].lines[1].get_ydata()[0] == single.delta[1]


def test_the_command_prints_the_gap():
    run = command("gap", EXAMPLES / "two-bands.toml", "-T", 10)
    delta = cs.gap(cs.load_problem(EXAMPLES / "two-bands.toml"), 10).delta
    assert run.stdout.startswith(f"Delta(i pi T) = {delta[0]:.6g}, {delta[1]:.6g} meV")


def test_studies():
    sweep = cs.study(EINSTEIN, sweep={"solver.temperature": [TC / 10, TC / 2, 20]}, quantity="delta")
    assert sweep.column("delta") == approx([2.802082, 2.690801, 0], abs=1e-6)
    search = cs.study(EINSTEIN, critical={"solver.temperature": [5, 16]}, quantity="delta", level=1.516265)
    assert search.conclusion.value == approx(0.9 * TC, rel=1e-4)
    curves = cs.study(EINSTEIN, sweep={"model.mu_star": [0.1]}, quantity="specific_heat_jump")
    assert curves.column("specific_heat_jump") == approx([JUMP], rel=3e-6)


def test_a_curve_resumes_from_its_checkpoint(curve, tmp_path, monkeypatch):
    solves, stable = [], CondensateSolver.find_stable

    def interrupted(solver, accuracy):
        solves.append(solver.equations.temperature)
        if len(solves) == 10:
            raise KeyboardInterrupt
        return stable(solver, accuracy)

    monkeypatch.setattr(CondensateSolver, "find_stable", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cs.gap(EINSTEIN, curve=True, checkpoint=tmp_path / "kept")
    resumed = cs.gap(EINSTEIN, curve=True, checkpoint=tmp_path / "kept")
    assert len(solves) == len(set(solves)) + 1
    assert np.array(resumed.deltas) == approx(np.array(curve.deltas), rel=1e-9)
