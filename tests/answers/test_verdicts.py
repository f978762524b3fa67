"""Tc is the highest crossing, and its error covers it: each way in which λ(T) can mislead, against dense solves."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy
from pytest import approx
from support.dense_paper import PAPER, dense_modes

import cooper_sparse as cs
from benchmarks import calibration
from benchmarks import dense_problems as dense

METHODS = ["auto", "implicit", "precursory"]


def assert_covers(result, log_tc, precision):
    error = result.log10_tc_error * math.log(10)
    assert abs(result.log10_tc * math.log(10) - log_tc) <= error + dense.DOUBT
    assert error < precision


def square_band(x, y):
    return -2 * (np.cos(x) + np.cos(y))


def test_the_reference_sums_agree_with_every_frequency():
    sparse, whole = (dense.boson(0.5, 0.06, 0, exact_up_to=count).matrix(2e-4) for count in (200, 1000))
    assert len(sparse) < len(whole) / 3
    assert np.linalg.eigvalsh(sparse)[0] == approx(np.linalg.eigvalsh(whole)[0], abs=1e-8)
    assert -np.linalg.eigvalsh(whole)[0] == approx(dense_modes(dense.boson(0.5, 0.06, 0).model, 2e-4)[0][0])


def test_calibration():
    for method, found in calibration.summaries(calibration.SEEDS[:18]).items():
        assert (found.refused, found.silently_wrong) == (0, 0)
        assert found.covered == found.with_tc > 5
        assert method == "direct" or found.width < 5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "problem",
    [
        dense.boson(2.75, 0.461, 0.0668),
        dense.operator(np.array([[-0.5, -0.002], [-0.002, -0.15]]), np.array([0.165, 0])),
        dense.operator(np.array([[-0.45, 0], [0, 0.1]]), np.array([0.12, 0])),
    ],
    ids=["warm step", "re-entrant", "stable when cold"],
)
def test_the_highest_of_several_crossings(problem, method):
    assert_covers(result := cs.tc(problem.model, method=method), problem.log_tc, 0.06)
    assert result.searched[0] <= result.tc < result.searched[1]


def test_a_flow_in_a_given_window_does_not_hide_a_warmer_instability():
    problem = dense.operator(np.array([[-0.5, -0.002], [-0.002, -0.1]]), np.array([0.165, 0]))
    with pytest.warns(cs.AccuracyWarning, match="highest crossing"):
        assert_covers(cs.tc(problem.model, window=(2e-4, 2e-3)), problem.log_tc, 1e-6)


@pytest.mark.parametrize("g", [0.25, 0.28, 0.323728813559, 0.4])
def test_fine_steps(g):
    problem = dense.boson(g, 0.1, 0, math.pi)
    assert_covers(cs.tc(problem.model), problem.log_tc, 1e-6)


@pytest.mark.parametrize("count", [lambda t: int(1 / (2 * np.pi * t)), lambda t: int(1 / (2 * np.pi * t)) + 1])
def test_steps_of_a_grid_that_is_counted_another_way(count):
    def omega(t):
        return np.pi * t * np.arange(1, 2 * max(count(t), 1), 2)

    def weight(t):
        return 2 * np.pi * t / omega(t)

    # λ = g Σ 1 / (n + ½) is a pure staircase, and 1 is first exceeded by seven frequencies.
    g = 1.001 / np.sum(1 / (np.arange(7) + 0.5))
    result = cs.tc(cs.Operator(vertex=lambda t: np.full((len(omega(t)),) * 2, -g), weight=weight, omega=omega))
    assert (count(result.tc), count(result.tc + result.tc_error)) == (7, 6)
    assert result.tc_error < 1e-9 * result.tc


def test_a_dome_at_odd_frequency():
    problem = dense.lattice(15.5, 0.5, -3.0, "odd")
    assert not problem.unstable(math.log(0.1))
    assert_covers(cs.tc(problem.model, **problem.options), problem.log_tc, 1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("coupling", [[[0.1, 0.2], [0.2, 0.1]], [[0.3, 0.01], [0.01, -0.05]]])
def test_undeclared_bands(coupling, method):
    problem = dense.operator(np.array(coupling), np.zeros(2))
    assert_covers(cs.tc(problem.model, method=method), problem.log_tc, 0.1)


def test_stable_needs_every_mode_to_run_away():
    result = cs.tc(dense.operator(np.array([[0.2, 0.1], [0.1, 0.1]]), np.zeros(2)).model)
    assert (result.tc, result.warnings) == (None, ())
    assert result.searched == approx((1e-4, 1 / np.pi))


@pytest.mark.parametrize("window", [(1e-3, 1e-2), (3e-6, 3e-5)], ids=["below the window", "within it"])
def test_modes_that_cross(window):
    """λ = 0.03 L + 0.4 leads at first, but λ = 0.06 L is the first to reach 1, at L = ln(1/T) = 1 / 0.06."""
    model = cs.Operator(
        vertex=lambda t: np.diag([0.03 * np.log(t) - 0.35, 0.06 * np.log(t)]),
        weight=np.ones((2, 1)),
        omega=lambda t: np.array([np.pi * t]),
        cooper_modes=2,
    )
    result = cs.tc(model, window=window, omega_c=1.0)
    assert_covers(result, -1 / 0.06, 1e-5)
    assert np.abs(result.gap.values[:, 0]) == approx([0, 1], abs=1e-6)


def test_a_root_on_a_jump():
    problem = dense.step(1.35, 1.464, 0.00256)
    result = cs.tc(problem.model)
    assert_covers(result, problem.log_tc, 1e-6)
    assert "jump" in result.remark
    vector = dense_modes(problem.model, result.tc)[1][:, 0]
    assert result.gap.values[0] == approx(vector / vector[0], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_an_empty_band_has_no_tc(method):
    """λ levels off at |U| ⟨1 / 2ξ⟩, which is below 1."""
    k = 2 * np.pi * np.arange(16) / 16
    assert 4 * np.mean(1 / (2 * (square_band(k[:, None], k) + 4.3))) < 0.9
    result = cs.tc(cs.Hubbard(U=-4, mu=-4.3), mesh={"k": (16, 16)}, channel={"irrep": "A1g"}, method=method)
    assert result.tc is None
    assert "no states" in result.remark


def test_a_vertex_that_only_repels_has_no_tc():
    model = cs.Tabulated(vertex=lambda x, y, nu: 1 / (3 - np.cos(x) - np.cos(y) + nu**2), dispersion=square_band)
    assert cs.tc(model, mesh={"k": (4, 4)}, channel={"spin": "singlet"}).tc is None


@pytest.mark.parametrize("method", ["implicit", "precursory"])
def test_a_flow_accepts_the_window_that_it_chose(method):
    problem = dense.einstein(np.array([[0.3, 0.01], [0.01, 0.6]]), 0.13 * np.eye(2), np.ones(2), 400, 15)
    result = cs.tc(problem.model, method=method)
    assert result.method == method
    assert_covers(result, problem.log_tc, 0.01)


@pytest.mark.parametrize(
    ("options", "is_poor"),
    [
        ({"method": "precursory"}, False),
        ({"method": "implicit"}, False),
        ({"window": (1e-4, 1e-3), "omega_c": 0.1}, False),
        ({"window": (1e-3, 4e-3), "omega_c": 0.1}, True),
    ],
)
def test_the_error_of_an_extrapolated_gap(options, is_poor):
    true, result = cs.tc(PAPER).gap, cs.tc(PAPER, **options)
    expected = np.interp(np.log(result.gap.omega[0]), np.log(true.omega[0]), true.values[0])
    error = np.abs(result.gap.values[0] - expected).max() / np.abs(expected).max()
    # The test's own interpolation is good to 1e-3.
    assert error - 1e-3 < result.gap_error < 10 * error
    assert any("gap_error" in warning for warning in result.warnings) == is_poor


def test_an_instability_at_the_highest_temperature_is_not_passed_over():
    problem = dense.operator(np.array([[-0.55, 0], [0, -0.15]]), np.array([0.25, 0]))
    assert problem.unstable(math.log(0.999 / np.pi))
    with pytest.warns(cs.AccuracyWarning, match="not the highest"):
        cs.tc(replace(problem.model, energy_scale=0.1))


def test_the_way_to_a_magnetic_instability_is_short(caplog):
    caplog.set_level("INFO", logger="cooper_sparse")
    model, options = cs.Hubbard(U=2.5, filling=1), {"mesh": {"k": (16, 16)}, "channel": {"irrep": "B2g"}}
    result = cs.tc(model, **options)
    assert result.tc is None
    coldest = result.searched[0]
    assert 0.98 < cs.eig(model, coldest, **options).details["stoner_factor"] < 1
    solved = {message.split("T = ")[1].split()[0] for message in caplog.messages if message.startswith("lambda =")}
    assert sum(float(temperature) < 2 * coldest for temperature in solved) <= 5


def test_a_flow_that_is_straight_by_chance():
    """The RPA vertex still sharpens below this window. The reference is the Tc of the infinite lattice."""
    model = cs.Hubbard(U=1.8, t_prime=-0.3, mu=-1)
    result = cs.tc(model, method="implicit", mesh={"k": (256, 256)}, channel={"irrep": "B1g"})
    assert_covers(result, math.log(0.0061463), 0.4)


def test_a_bend_is_not_mistaken_for_the_error_of_the_grid():
    """Landau damping bends the flow of the gas. Its Tc here is from an independent dense calculation."""
    options = {"window": (2.5e-4, 1e-3), "omega_c": 0.03, "split": "smooth", "channel": {"l": 0}}
    assert_covers(cs.tc(cs.ElectronGas(dimension=3, rs=3.0), **options), math.log(1.83663183e-05), 0.05)


def bump(temperature):
    """This λ crosses 1 near T = 4.5e-5, and twice more round its bump at T = 0.1."""
    return 0.1 * np.log(1 / temperature) + 1.5 * np.exp(-(np.log(temperature / 0.1) ** 2))


BUMP_LOG_TC = scipy.optimize.brentq(lambda u: bump(math.exp(u)) - 1, math.log(0.1), 0, xtol=1e-13)


def one_point(eigenvalue, **keys):
    return cs.Operator(
        vertex=lambda t: np.array([[-eigenvalue(t)]]),
        omega=lambda t: np.full(1, np.pi * t),
        **{"weight": np.ones((1, 1)), "energy_scale": 0.1, "lowest_temperature": 1e-9} | keys,
    )


def test_a_lower_crossing_does_not_widen_the_error():
    assert_covers(result := cs.tc(one_point(bump)), BUMP_LOG_TC, 1e-7)
    assert result.warnings == ()


@pytest.mark.parametrize("method", METHODS)
def test_the_survey_goes_past_a_fault_in_the_users_function_and_names_it(method):
    def faulty(temperature):
        if 0.004 < temperature < 0.05:
            raise NameError("a typo")
        return bump(temperature)

    result = cs.tc(one_point(faulty), method=method)
    assert_covers(result, BUMP_LOG_TC, 0.06)
    assert any("could not be examined" in warning and "a typo" in warning for warning in result.warnings)


def test_a_function_that_ends_above_tc_gives_its_tc_and_a_warning():
    interpolated = scipy.interpolate.interp1d([1e-9, 1e-3, 0.01], [3.0, 1.0, 0.5])
    result = cs.tc(one_point(interpolated))
    assert_covers(result, math.log(1e-3), 1e-7)
    (warning,) = result.warnings
    assert "interpolation range" in warning and result.searched[1] < 0.01


def test_a_fault_that_hides_the_steps_of_a_cutoff_is_named():
    def weight(temperature):
        if temperature < 1e-3:
            raise ZeroDivisionError
        return np.ones((1, 1))

    result = cs.tc(one_point(lambda t: 0.005 / t, weight=weight))
    assert_covers(result, math.log(0.005), 1e-7)
    assert any("jumps at a cutoff" in warning and "ZeroDivisionError" in warning for warning in result.warnings)


def test_the_infinite_lattice_keeps_the_warnings_of_its_search():
    model, mesh = cs.Hubbard(U=1.8, t_prime=-0.3, mu=-1), {"lattice": "infinite", "k": (24, 24)}
    result = cs.tc(model, method="direct", omega_c=0.3, mesh=mesh, channel={"irrep": "B1g"})
    assert "the direct method does not use omega_c" in result.warnings
