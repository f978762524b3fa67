"""The electron gas against published figures, independent calculations and plain quadrature."""

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from support import EXAMPLES, answer, python, refusal

import cooper_sparse as cs
from cooper_sparse.models.base import Conditions
from cooper_sparse.models.electron_gas.interaction import local_fields, polarization
from cooper_sparse.split import Split

GAS = cs.ElectronGas(dimension=3, rs=3)
TC = 1.83663183e-05
"""This and the other figures of ten digits are from an independent calculation, on other grids and with other code."""
ROUGH = {"channel": {"l": 0}, "mesh": {"accuracy": 1e-3}}
FAIR = {"channel": {"l": 0}, "mesh": {"accuracy": 1e-4}}


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("q", "nu"), [(1e-14, 1e-7), (1e-4, 1e-5), (0.5, 3.9), (0.5, 4.1), (2.001, 1e-3), (15, 300)])
def test_lindhard_function_keeps_its_digits(dimension, q, nu):
    with mpmath.workdps(90):
        z = mpmath.mpf(q) / 2 + 0.5j * mpmath.mpf(nu) / q
        if dimension == 3:
            exact = (z + (1 - z**2) * (mpmath.log(z + 1) - mpmath.log(z - 1)) / 2).real / (2 * mpmath.pi**2 * q)
        else:
            exact = (1 / (z + mpmath.sqrt(z - 1) * mpmath.sqrt(z + 1))).real / (mpmath.pi * q)
    assert polarization(dimension, np.array(q), nu) == approx(float(exact), rel=1e-10, abs=0)


def test_kukkonen_overhauser():
    """G₊ and G₋ are Takada's formulas, evaluated independently."""
    assert local_fields(2, np.array(1.0)) == approx((0.151645, 0.066349), abs=1e-6)
    result = cs.response(cs.ElectronGas(dimension=3, rs=2, interaction="ko"), 0.01, channel={"l": 0})
    assert result.inverse_r0 == approx(2.796257741, rel=2e-5)


@pytest.mark.parametrize(
    ("dimension", "rs", "harmonic", "eigenvalue", "inverse_r0"),
    [
        (3, 2, 0, 0.4034435905, 2.345648202),
        (3, 2, 1, 0.3962199563, 1.238639119),
        (2, 1.5, 0, 0.685800626, 1.608581298),
        (2, 1.5, 1, 0.5622395187, 1.061527984),
    ],
)
def test_independent_calculation(dimension, rs, harmonic, eigenvalue, inverse_r0):
    gas = cs.ElectronGas(dimension=dimension, rs=rs)
    for accuracy in (1e-3, 1e-5):
        options = {"channel": {"l": harmonic}, "mesh": {"accuracy": accuracy}}
        mode, response = cs.eig(gas, 0.01, **options), cs.response(gas, 0.01, **options)
        assert abs(mode.eigenvalue - eigenvalue) < accuracy < mode.eigenvalue_error < 10 * accuracy
        assert abs(response.inverse_r0 - inverse_r0) < 3 * accuracy < response.inverse_r0_error < 30 * accuracy


@pytest.mark.parametrize(
    ("dimension", "weights"),
    [(3, {1: 0.8601, 2: 0.7642, 3: 0.6927, 4: 0.6367, 5: 0.5913, 6: 0.5535}), (2, {1: 0.662, 2: 0.519, 4: 0.383})],
)
def test_published_quasiparticle_weights(dimension, weights):
    """The weights are those in the manual of ElectronGas.jl."""
    for rs, weight in weights.items():
        result = cs.response(cs.ElectronGas(dimension=dimension, rs=rs, self_energy="g0w0"), 1e-4, **FAIR)
        assert result.details["quasiparticle_weight"] == approx(weight, abs=5e-4)


def test_eigenvalue_with_the_self_energy():
    result = cs.eig(cs.ElectronGas(dimension=3, rs=3, self_energy="g0w0"), 0.01, **FAIR)
    assert result.eigenvalue == approx(0.4115477921, abs=5e-5)


@pytest.mark.parametrize("kind", ["disc", "frequency", "smooth"])
@pytest.mark.parametrize("temperature", [1e-4, 1e-40])
def test_low_energy_weight(kind, temperature):
    """In 2D the density of states is flat, so the weight is a sum of arctangents."""
    omega_c = 2 * np.pi * temperature * 20
    conditions = Conditions(temperature, cs.Mesh(accuracy=1e-4), cs.Channel(l=0), Split(kind, omega_c))
    kernel = cs.ElectronGas(dimension=2, rs=1).kernel(conditions)

    def band(width):
        return (np.arctan(1 / width) + np.arctan(99 / width)) / width

    def low(index):
        omega = 2 * np.pi * temperature * index
        if kind == "smooth":
            return band(omega) - band(np.hypot(omega, omega_c))
        return 2 * np.arccos(omega / omega_c) / omega if kind == "disc" else band(omega)

    total = low(np.arange(4000 if kind == "smooth" else 20) + 0.5).sum()
    if kind == "smooth":
        total += quad(lambda u: temperature * np.exp(u) * low(np.exp(u)), np.log(4000), 20)[0] / temperature
    assert (kernel.weight * kernel.share).sum() == approx(temperature * total / (4 * np.pi**2), rel=1e-4)


@pytest.mark.parametrize("split", ["disc", "frequency", "smooth"])
def test_every_split_is_critical_at_tc(backend, split):
    result = cs.eig(GAS, TC, omega_c=0.01, split=split, backend=backend, **FAIR)
    assert result.cooper_eigenvalue == approx(1, abs=5e-4)


def test_conjugate_gradients_on_the_uniform_grid():
    gas = cs.ElectronGas(dimension=3, rs=2, k_max=2)
    uniform, compact = cs.response(gas, 0.05, inner="cg", **ROUGH), cs.response(gas, 0.05, **FAIR)
    assert "uniform" in uniform.grid
    assert uniform.inverse_r0 == approx(compact.inverse_r0, rel=1e-3)


@pytest.mark.parametrize("method", ["direct", "implicit", "precursory"])
def test_stated_errors_cover_tc(method):
    result = cs.tc(GAS, method=method, **ROUGH)
    assert abs(result.tc - TC) < result.tc_error < 0.3 * TC
    assert result.gap.values[np.abs(result.gap.xi[:, 0]).argmin(), -1] < 0


def test_far_below_the_fermi_energy():
    gas = cs.ElectronGas(dimension=3, rs=2)
    direct, flow = cs.tc(gas, **FAIR), cs.tc(gas, method="precursory", **FAIR)
    assert direct.log10_tc < -30
    assert abs(direct.log10_tc - flow.log10_tc) < min(0.1, flow.log10_tc_error)
    assert flow.log10_tc_error < 0.05 * abs(flow.log10_tc)


def test_a_weak_mode_does_not_hide_a_repulsive_channel():
    gas, options = cs.ElectronGas(dimension=2, rs=0.6), {"channel": {"l": 0}, "mesh": {"accuracy": 1e-4}}
    result = cs.eig(gas, 6e-9, omega_c=4.9e-6, **options)
    # 1/R₀ is proportional to 1 − λ̄.
    colder, warmer = (cs.response(gas, temperature, **options).inverse_r0 for temperature in (6e-9, 6e-8))
    assert result.eigenvalue > 0
    hotter = cs.eig(gas, 6e-8, omega_c=4.9e-6, **options)
    assert (1 - result.cooper_eigenvalue) / (1 - hotter.cooper_eigenvalue) == approx(colder / warmer, rel=1e-3)


def test_a_smooth_split_far_below_the_highest_frequency():
    gas, options = cs.ElectronGas(dimension=2, rs=0.7), {"channel": {"l": 0}, "mesh": {"accuracy": 1e-4}}
    result = cs.tc(gas, split="smooth", points=4, **options)
    assert result.log10_tc == approx(cs.tc(gas, **options).log10_tc, abs=result.log10_tc_error)
    assert result.log10_tc_error < 0.1 * abs(result.log10_tc)


def test_four_channels_are_compared():
    result = cs.eig(GAS, 1e-3, mesh={"accuracy": 1e-3})
    assert list(result.channels) == ["l=0", "l=1", "l=2", "l=3"]
    assert result.eigenvalue == max(channel["eigenvalue"] for channel in result.channels.values())


@pytest.mark.parametrize("frequency", [1e-3, 1.0])
def test_the_pseudopotential_gives_the_coulomb_tc(frequency):
    """A constant −|μ*| below ω_c has Tc = (2e^γ/π) ω_c exp(1/μ*). The phonon is no part of μ*."""
    gas = cs.ElectronGas(dimension=3, rs=3, g=0.4, omega_d=0.005, mu_star_at=frequency)
    mu_star = cs.response(gas, 0.01, **FAIR).details["effective_mu_star"]
    assert 2 * np.exp(np.euler_gamma) / np.pi * frequency * np.exp(1 / mu_star) == approx(TC, rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["model.dimension=2", "model.interaction=ko"], "3D only"),
        (["model.rs=0"], "rs"),
        (["model.dimension=1"], "dimension"),
        (["model.rs=100", "model.interaction=ko"], "spin instability"),
        (["model.g=0.3"], "omega_d"),
        (["channel.l=99"], "the limit"),
    ],
)
def test_refusals(changes, cause):
    flags = [word for change in changes for word in ("--set", change)]
    assert cause in refusal("tc", EXAMPLES / "electron-gas.toml", *flags)


def test_example():
    assert answer("tc", EXAMPLES / "electron-gas.toml")["tc"] == approx(TC, rel=2e-4)


def test_phonon_example_gives_the_published_tc():
    """The figure is that of Cai et al., arXiv:2512.19382."""
    result = answer("tc", EXAMPLES / "electron-gas-phonon.toml", "--set", "mesh.accuracy=1e-4")
    assert result["log10_tc"] == approx(-5.668, abs=0.01)


def test_figure(tmp_path):
    """With the self-energy, the independent calculation gives log₁₀ Tc = −14.3 at rs = 3."""
    run = python(EXAMPLES / "electron_gas_tc.py", "--dimension", 3, "--l", 0, "--rs", 2.6, 3, cwd=tmp_path)
    assert np.loadtxt(run.stdout.splitlines())[-1, 3] == approx(-14.3, abs=0.05)
    assert (tmp_path / "electron-gas-tc.pdf").stat().st_size > 5000
