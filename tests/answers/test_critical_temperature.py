"""Each method finds the Tc of the paper's models, with the critical gap, or says why it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.dense_paper import PAPER, PAPER_TC, SHELL, STEP, dense_modes

import cooper_sparse as cs


def random_model(generator):
    shared = {"g": 10 ** generator.uniform(-0.8, 0.1), "omega": 10 ** generator.uniform(-3, -0.3), "cutoff": 1}
    depth = generator.uniform(0.3, 1)
    boson = cs.GappedBoson(omega_1=shared["omega"] * np.sqrt(1 - depth) * generator.integers(2), **shared)
    return [boson, boson, cs.RietschelSham(f=depth, **shared), cs.StaticShell(f=depth, **shared)][generator.integers(4)]


@pytest.mark.parametrize("seed", range(60))
def test_the_stated_error_covers_the_true_tc(seed):
    generator = np.random.default_rng(seed)
    model = random_model(generator)
    true = cs.tc(model)
    low = max(model.omega * 10 ** generator.uniform(-5, -2.5), 2 * (true.tc or 0))
    chosen = {"window": (low, 4 * low), "split": generator.choice(["disc", "frequency", "smooth"])}
    for options in ({"method": "implicit"}, {"method": "precursory"}, chosen)[: 2 + (low < model.omega / 50)]:
        result = cs.tc(model, **options)
        if None in (true.tc, result.tc):
            assert true.tc is result.tc or result.warnings
        else:
            assert abs(result.log10_tc - true.log10_tc) <= result.log10_tc_error + true.log10_tc_error
            assert abs(result.tc - true.tc) <= result.tc_error + true.tc_error
            decades = np.log10(result.flows[0].temperatures[-1]) - true.log10_tc
            is_poor = any("poor (see tc_error)" in warning for warning in result.warnings)
            assert is_poor or result.log10_tc_error < 0.05 * max(decades, 1)
            assert true.log10_tc_error < 1e-4


@pytest.mark.parametrize(
    ("options", "precision"),
    [
        ({"method": "direct"}, 1e-6),
        ({"method": "implicit"}, 1e-2),
        ({"method": "precursory"}, 1e-3),
        ({"method": "precursory", "window": (1e-9, 1e-8)}, 1e-5),
        ({"window": (1e-5, 1e-4), "omega_c": 0.01, "split": "smooth"}, 1e-2),
    ],
)
def test_the_papers_tc(backend, options, precision):
    result = cs.tc(PAPER, backend=backend, **options)
    # The reference is itself one of several roots on neighbouring steps of λ(T).
    assert abs(result.tc - PAPER_TC) - 5e-7 * PAPER_TC < result.tc_error < precision * PAPER_TC


@pytest.mark.parametrize(("ratio", "figure"), [(10, 1.333), (3, 1.041), (1, 0.998), (0.3, 0.9994), (0.1, 0.9997)])
def test_the_scan_of_omega_c(ratio, figure):
    """The figures are extrapolated over true Tc, from an independent calculation on all frequencies."""
    result = cs.tc(PAPER, window=(1e-5, 1e-4), omega_c=ratio * PAPER.omega)
    assert result.tc / PAPER_TC == approx(figure, abs=1e-3)
    assert abs(result.tc - PAPER_TC) < result.tc_error < (0.01 + 10 * abs(figure - 1)) * PAPER_TC


@pytest.mark.parametrize("grid", ["uniform", "compact"])
@pytest.mark.parametrize("g", np.linspace(0.9, 2, 6))
def test_direct_finds_the_highest_crossing_of_a_staircase(g, grid):
    model = cs.GappedBoson(g=g, omega=0.1, omega_1=0.03, cutoff=1)
    result = cs.tc(model, mesh={"frequency": grid})
    assert result.tc_error < 1e-6 * result.tc
    assert dense_modes(model, result.tc - 2 * result.tc_error)[0][0] > 1
    cold_ends = model.cutoff / (np.pi * np.arange(3, 301, 2)) * (1 + 1e-9)
    for temperature in (result.tc + 2 * result.tc_error, *cold_ends[cold_ends > result.tc * (1 + 1e-6)]):
        assert dense_modes(model, temperature)[0][0] < 1


def test_a_hundred_decades():
    model = replace(PAPER, g=0.04125)
    direct, precursory = cs.tc(model, method="direct"), cs.tc(model, method="precursory", window=(1e-9, 1e-7))
    assert direct.log10_tc < -99
    assert direct.tc / precursory.tc == approx(1, abs=1e-4)


def test_beyond_the_reach_of_the_direct_method():
    model = replace(PAPER, g=0.03)
    result = cs.tc(model)
    assert result.method == "precursory"
    assert result.log10_tc == approx(cs.tc(model, method="implicit", window=(1e-12, 1e-10)).log10_tc, abs=1e-3)
    with pytest.raises(cs.InputError, match="use the method precursory"):
        cs.tc(model, method="direct")


@pytest.mark.parametrize("method", ["auto", "direct", "implicit", "precursory"])
@pytest.mark.parametrize("model", [replace(STEP, f=0.2), replace(PAPER, omega_1=0.09), replace(PAPER, g=0)], ids=str)
def test_a_stable_channel(model, method):
    result = cs.tc(model, method=method)
    assert (result.tc, result.gap, result.warnings) == (None, None, ())
    assert "stable" in result.remark
    assert method != "implicit" or result.g_eff <= 0


@pytest.mark.parametrize("method", ["implicit", "precursory"])
@pytest.mark.parametrize("model", [PAPER, replace(STEP, f=0.45), replace(SHELL, f=0.45)], ids=lambda model: model.kind)
def test_the_extrapolated_gap_is_the_eigenvector_at_tc(model, method):
    true, gap = cs.tc(model).gap, cs.tc(model, method=method).gap
    # Next to a step the test's own interpolation fails.
    smooth = abs(gap.omega[0] / model.omega - 1) > 0.02
    for row in range(len(gap.values)):
        expected = np.interp(np.log(gap.omega[row]), np.log(true.omega[row]), true.values[row])
        assert gap.values[row, smooth] == approx(expected[smooth], abs=2e-3)


def test_the_plain_eigenvector_is_not_the_critical_gap_but_the_reweighted_one_nearly_is():
    true = cs.tc(PAPER).gap.values[0, -1]
    assert cs.eig(PAPER, 1e-4, omega_c=0.01).gap.values[0, -1] == approx(true, rel=0.01)
    assert cs.eig(PAPER, 1e-4).gap.values[0, -1] != approx(true, rel=0.3)


@pytest.mark.parametrize("scale", [1e-10, 1e10])
@pytest.mark.parametrize("method", ["direct", "implicit", "precursory"])
@pytest.mark.parametrize("model", [PAPER, SHELL], ids=lambda model: model.kind)
def test_energies_scale(model, method, scale):
    scaled = replace(model, omega=scale * model.omega, cutoff=scale * model.cutoff)
    assert cs.tc(scaled, method=method).tc / cs.tc(model, method=method).tc / scale == approx(1, abs=2e-6)


def test_flow():
    """The ratios are from an independent calculation on all frequencies."""
    result = cs.flow(PAPER, window=(1e-5, 1e-4), omega_c=0.01)
    ratios = {flow.quantity: 10**flow.log10_tc / PAPER_TC for flow in result.flows}
    assert ratios == approx({"lambda_bar": 0.9997, "lambda": 1.68, "inverse_r0": 1.0002}, rel=3e-3)
    counts = 0.01 / (2 * np.pi * np.array(result.flows[0].temperatures))
    assert counts == approx(counts.round())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": (1e-9, 1e-8), "omega_c": 1e-7}, "high-energy part is itself unstable"),
        ({"window": (1e-5, 1e-4), "omega_c": 1e-4}, "low-energy region is empty"),
        ({"window": (1e-5, 1e-5)}, "two different temperatures"),
    ],
)
def test_a_bad_window_is_refused(options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.tc(PAPER, **options)


def test_a_window_far_below_several_instabilities_is_refused():
    with pytest.raises(cs.InputError, match="below Tc"):
        cs.tc(cs.GappedBoson(g=4.8, omega=0.007, cutoff=1), method="precursory", window=(2e-7, 2e-6))


def test_a_coupling_too_large_for_the_cutoff():
    with pytest.raises(cs.InputError, match="raise the cutoff"):
        cs.tc(replace(STEP, g=-50))


def test_the_precursory_response_cannot_overlook_a_sign_changing_gap():
    bands = cs.Eliashberg(coupling=[[0.13, 0], [0, 0.13]], omega="20 meV", mu_star=[[0.1, 0.06], [0.05, 0.1]])
    assert cs.tc(bands, method="implicit").log10_tc == approx(cs.tc(bands).log10_tc, abs=1e-3)
    result = cs.tc(bands, method="precursory")
    assert result.method == "precursory"
    assert abs(result.log10_tc - cs.tc(bands).log10_tc) < result.log10_tc_error < 0.03


def test_an_extrapolation_past_the_stoner_instability_says_so():
    with pytest.warns(cs.AccuracyWarning, match="another instability may come before.*Stoner"):
        cs.tc(cs.Hubbard(U=2, filling=1), mesh={"k": (16, 16)}, channel={"irrep": "B1g"}, window=(0.3, 0.5))


@pytest.mark.parametrize(
    ("repulsion", "attraction", "doubt"),
    [
        (lambda t: -0.1 * np.log(t), lambda t: 0.2, None),
        (lambda t: -0.1 * np.log(t), lambda t: 0.2 - 10 * t, "another has λ̄ = 0.19 and grows"),
        (lambda t: 0.1 + (t < 0.002), lambda t: 0.2, "no straight line"),
    ],
)
def test_a_stable_channel_is_doubted_unless_its_flow_shows_it(repulsion, attraction, doubt):
    """The lowest frequency alone is the Cooper mode, and the highest another mode."""
    model = cs.Operator(
        vertex=lambda t: np.diag([repulsion(t), 0, 0, 0, 0, 0, 0, -attraction(t)]),
        weight=np.ones(8),
        omega=lambda t: np.pi * t * np.arange(1, 16, 2),
        cooper_modes=None,
    )
    result = cs.tc(model, window=(1e-3, 1e-2), omega_c=2 * np.pi)
    assert result.tc is None
    assert [doubt in warning for warning in result.warnings] == [True] * bool(doubt)
