"""The Eliashberg equations for a flat density of states, against dense matrices and published figures."""

import math
import re

import numpy as np
import pytest
import scipy
from support import EXAMPLES, answer

import cooper_sparse as cs
from cooper_sparse.models.eliashberg.phonons import Phonons

MEV = 11.604518121550082
TWO_BANDS = {"coupling": [[1.0, 0.2], [0.15, 0.45]], "omega": "60 meV", "mu_star": [[0.1, 0.05], [0.04, 0.12]]}


def dense(temperature, coupling, frequencies, shares, mu_star, cutoff, reference):
    """The leading eigenvalue and its Δ, with every sum written out."""
    coupling, mu_star = np.atleast_2d(coupling), np.atleast_2d(mu_star)
    n = np.arange(math.ceil(cutoff / (2 * np.pi * temperature) - 0.5))
    transfer = 2 * np.pi * temperature * np.arange(2 * len(n))[:, None]
    vertex = np.square(frequencies) / (np.square(frequencies) + transfer**2) @ shares
    if reference:
        mu_star = np.linalg.inv(
            np.linalg.inv(mu_star) + np.eye(len(mu_star)) * np.log(reference / ((2 * len(n) + 1) * np.pi * temperature))
        )
    mass = 1 + np.outer(coupling.sum(axis=1), (2 * np.cumsum(vertex[n]) - vertex[0]) / (2 * n + 1))
    matrix = np.kron(coupling, vertex[abs(n - n[:, None])] + vertex[n + n[:, None] + 1])
    matrix -= 2 * np.kron(mu_star, np.ones((len(n), len(n))))
    values, vectors = np.linalg.eig(matrix / ((2 * n + 1) * mass).ravel())
    gap = vectors[:, values.real.argmax()].real.reshape(mass.shape) / mass
    return values.real.max(), gap / gap[np.abs(gap[:, 0]).argmax(), 0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"coupling": 1.0, "omega": "20 meV", "mu_star": 0.1}, 16.74634939),
        (TWO_BANDS | {"mu_star_scaling": "elements"}, 45.3209163),
    ],
)
def test_tc_is_that_of_ebmb(keys, expected, backend):
    result = cs.tc(cs.Eliashberg(**keys), backend=backend)
    assert (result.tc, result.unit) == (pytest.approx(expected, rel=1e-8), "K")


@pytest.mark.parametrize("share", [0.5, 0.2])
@pytest.mark.parametrize("with_dos", [False, True])
def test_a_band_that_is_split_in_two_keeps_its_tc(tmp_path, share, with_dos):
    shares, energies, density = np.array([share, 1 - share]), [-0.3, 0.1, 0.5], np.array([1.0, 2.0, 0.5])

    def critical(shares):
        np.savetxt(tmp_path / "dos", np.c_[energies, np.outer(density, shares)], header="E (eV), EFermi = 0")
        rows = np.tile(shares, (len(shares), 1))
        dos = tmp_path / "dos" if with_dos else None
        return cs.tc(cs.Eliashberg(coupling=0.5 * rows, mu_star=0.12 * rows, omega="300 K", dos=dos)).tc

    assert critical(shares) == pytest.approx(critical([1.0]), rel=1e-6)


def test_a_repulsion_between_the_bands_drives_s_plus_minus():
    """Tc is that of an independent dense calculation."""
    result = cs.tc(
        cs.Eliashberg(coupling=[[0.3, 0.02], [0.02, 0.3]], mu_star=[[0.1, 0.15], [0.15, 0.1]], omega="300 K")
    )
    assert result.tc == pytest.approx(4.92856927741, rel=1e-7)
    assert result.gap.values[0] == pytest.approx(-result.gap.values[1], abs=1e-6)


def test_a_matrix_mu_star_has_its_pole_where_an_eigenvalue_has():
    keys = {"coupling": [[0.5, 0.5], [0.5, 0.5]], "mu_star": [[0.2, 0.2], [0.2, 0.2]], "omega": "20 meV"}
    with pytest.raises(cs.InputError, match="mu_star is too large"):
        cs.Eliashberg(**keys)


def test_strong_coupling_limit_of_allen_and_dynes():
    """Phys. Rev. B 12, 905 gives Tc → 0.1827 Ω √λ."""
    result = cs.tc(cs.Eliashberg(coupling=1e5, omega="1 K", mu_star=0, cutoff="20000 K"))
    assert result.tc == pytest.approx(0.1827 * math.sqrt(1e5), rel=3e-4)


@pytest.mark.parametrize(("at", "reference"), [("omega_2", 60 * MEV), ("Cutoff", None), ("0.2 eV", 200 * MEV)])
def test_bands_and_conventions_against_a_dense_matrix(at, reference):
    result = cs.eig(cs.Eliashberg(**TWO_BANDS, mu_star_at=at, cutoff="0.5 eV"), "1 meV")
    value, gap = dense(MEV, TWO_BANDS["coupling"], [60 * MEV], [1], TWO_BANDS["mu_star"], 500 * MEV, reference)
    assert result.eigenvalue == pytest.approx(value, rel=1e-9)
    assert result.gap.values == pytest.approx(gap, abs=1e-7)


@pytest.mark.parametrize("grid", ["uniform", "compact"])
def test_a_spectrum_with_negative_parts_against_a_dense_matrix(tmp_path, grid):
    omega = np.append([-1, 0], np.linspace(0.3, 6, 300) ** 2)
    values = np.exp(-((omega - 20) ** 2) / 20) - 0.01 * np.exp(-((omega - 4) ** 2))
    np.savetxt(tmp_path / "a2f", np.c_[omega, values])
    model = cs.Eliashberg(spectrum=tmp_path / "a2f", unit="meV", mu_star=0.13)
    result = cs.eig(model, 2.0, mesh={"frequency": grid})

    omega, values = omega[2:], values[2:]
    strengths = scipy.integrate.trapezoid(np.diag(2 * values / omega), omega)
    shares = strengths / strengths.sum()
    omega_2 = MEV * np.sqrt(shares @ omega**2)
    value, _ = dense(2.0, strengths.sum(), MEV * omega, shares, 0.13, 15 * omega_2, omega_2)
    assert result.eigenvalue == pytest.approx(value, rel=1e-8)
    assert result.details["omega_log_meV"] == pytest.approx(np.prod(omega**shares))
    assert any("negative" in text for text in result.warnings)


@pytest.mark.parametrize("width", [0.01, 3.0, 99.0, 101.0, 1e5, 1e100])
def test_closed_form_of_z(width):
    n = np.arange(5000)
    summed = 1 + 0.7 * (2 * np.cumsum(1 / (1 + (n / width) ** 2)) - 1) / (2 * n + 1)
    phonons = Phonons(np.array([[0.7]]), np.array([width]), np.ones(1))
    assert phonons.mass_renormalization(n + 0.5, 1 / (2 * np.pi))[0] == pytest.approx(summed, rel=1e-12)


def test_compact_and_uniform_grids_agree_in_the_cold():
    """Tc is that of an independent calculation by FFT on all frequencies."""
    model = cs.Eliashberg(coupling=0.26181, omega="20 meV", mu_star=0.1)
    result = cs.tc(model)
    assert result.tc == pytest.approx(0.0232091459, rel=1e-7)
    assert cs.eig(model, result.tc, mesh={"frequency": "uniform"}).eigenvalue == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("method", ["implicit", "precursory"])
def test_flows_find_a_tc_below_a_microkelvin(method):
    model = cs.Eliashberg(coupling=0.17, omega="20 meV", mu_star=0.1)
    direct, flow = cs.tc(model), cs.tc(model, method=method)
    assert direct.tc < 1e-6
    assert direct.unknowns < 300
    assert abs(flow.tc - direct.tc) <= flow.tc_error < 0.1 * direct.tc


def test_weak_coupling_loses_to_the_repulsion():
    assert cs.tc(cs.Eliashberg(coupling=0.05, omega="20 meV", mu_star=0.1)).tc is None


def test_allen_dynes_estimate():
    """Their Eqs. 34 to 37 by hand: the strong-coupling factor is [1 + (2.46 × 1.38)^(−3/2)]^(1/3) = 1.050680."""
    details = cs.Eliashberg(coupling=1.0, omega="120 K", mu_star=0.1).describe()
    assert details["allen_dynes_tc_K"] == pytest.approx(100 * math.exp(-2.08 / 0.838) * 1.050680, rel=1e-6)
    assert details["allen_dynes_plain_tc_K"] == pytest.approx(100 * math.exp(-2.08 / 0.838))


def test_a_missing_mu_star_and_a_low_cutoff_are_pointed_out():
    warnings = " ".join(cs.tc(cs.Eliashberg(coupling=1.0, omega="20 meV", cutoff="50 meV")).warnings)
    assert all(words in warnings for words in ("no repulsion", "less than 3 ω₂", "raise the cutoff"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"omega": 20}, "needs a unit"),
        ({"omega": "-2 meV"}, "positive"),
        ({"omega": None}, "coupling needs the key omega"),
        ({"spectrum": "file"}, "either spectrum"),
        ({"coupling": -1}, "coupling"),
        ({"coupling": [[1, 2], [3]]}, "2 × 2"),
        ({"coupling": [[1, 2], [3, 4]]}, "mu_star must be a 2 × 2"),
        ({"mu_star": 0.4}, "mu_star is too large"),
        ({"mu_star_at": "omega_log"}, "mu_star_at must be"),
        ({"column": 3}, "needs the key spectrum"),
        ({"coulomb": 0.3}, "either mu_star or coulomb"),
        ({"coulomb": 0.3, "mu_star": None}, "needs the key dos"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.Eliashberg(**{"coupling": 1.0, "omega": "20 meV", "mu_star": 0.1} | keys)


def test_the_pole_of_mu_c_is_not_passed_at_a_high_temperature():
    with pytest.raises(cs.InputError, match="mu_star is too large"):
        cs.eig(cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.35), 1000)


def test_example_of_two_bands():
    critical = answer("tc", EXAMPLES / "two-bands.toml", ranks=2)["tc"]
    value, _ = dense(critical, TWO_BANDS["coupling"], [60 * MEV], [1], TWO_BANDS["mu_star"], 900 * MEV, 60 * MEV)
    assert (value, critical) == (pytest.approx(1, abs=1e-8), pytest.approx(42.0, abs=0.05))


def test_example_of_aluminium():
    folder = EXAMPLES / "aluminium"
    result = answer("tc", folder / "aluminium.toml")
    omega, values = np.loadtxt(folder / "a2F.dos5", comments=["#", "lambda"], usecols=(0, 1), unpack=True)
    strengths = scipy.integrate.trapezoid(np.diag(2 * values / omega), omega)
    omega, shares = omega * 13605.693122994 * MEV, strengths / strengths.sum()
    omega_2 = np.sqrt(shares @ omega**2)
    assert dense(result["tc"], strengths.sum(), omega, shares, 0.1, 15 * omega_2, omega_2)[0] == pytest.approx(
        1, abs=1e-8
    )
    assert result["details"]["lambda"] == pytest.approx(result["details"]["lambda_in_file"], rel=1e-4)
    assert f"Tc = {result['tc']:.2f} K" in (folder / "README.md").read_text()


def test_the_inputs_for_aluminium_belong_to_its_spectrum():
    def number(name, label):
        return int(re.search(rf"{label}\W+(\d+)", (EXAMPLES / "aluminium" / name).read_text())[1])

    assert (number("ph.in", "nq1"), number("scf.in", "automatic"), number("dense.in", "automatic")) == (8, 8, 24)
    assert number("matdyn.in", "ndos") == len(np.loadtxt(EXAMPLES / "aluminium/a2F.dos5", comments=["#", "lambda"]))
    assert "la2F = .true." in (EXAMPLES / "aluminium/q2r.in").read_text()
