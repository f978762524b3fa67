"""Arrays in place of files, and the plot of the spectrum as it was read."""

import pickle

import numpy as np
import pytest
import scipy
from matplotlib.figure import Figure
from pytest import approx
from support.dense_gap import MEV, Dense

import cooper_sparse as cs

OMEGA = np.arange(1.0, 41)
VALUES = 0.8 * np.exp(-((OMEGA - 20) ** 2) / 30)
KEYS = {"unit": "meV", "mu_star": 0.1, "mu_star_at": "cutoff", "cutoff": "200 meV"}


def dense_eigenvalue(values, temperature):
    def coupling(nu):
        return np.full((1, 1), scipy.integrate.trapezoid(2 * values * OMEGA / (OMEGA**2 + (nu / MEV) ** 2), OMEGA))

    return Dense(coupling, np.array([[0.1]]), temperature, 200 * MEV, whole_z=True).eigenvalue()


@pytest.mark.parametrize(
    "spectrum",
    [
        (OMEGA, VALUES),
        [range(40, 0, -1), VALUES[::-1].tolist()],
        np.column_stack([OMEGA, VALUES]),
        np.array([OMEGA, VALUES]),
    ],
)
def test_each_form_of_arrays(spectrum):
    result = cs.eig(cs.Eliashberg(spectrum=spectrum, **KEYS), 10)
    assert (result.eigenvalue, result.warnings) == (approx(dense_eigenvalue(VALUES, 10), rel=1e-9), ())


def test_several_spectra_are_columns():
    result = cs.eig(cs.Eliashberg(spectrum=(OMEGA, [VALUES, 1.5 * VALUES]), column="all", **KEYS), 10)
    expected = {"2": dense_eigenvalue(VALUES, 10), "3": dense_eigenvalue(1.5 * VALUES, 10)}
    assert result.details["eigenvalue_by_column"] == approx(expected)


def test_a_density_and_an_interaction_as_arrays():
    """A constant W on a box gives μ* = μ / (1 + μ R), with R = (2/π) ∫ arctan(ε/ω) dε / ε over half of the box."""
    band = {"dos": ([-1, 1], [0.5, 0.5]), "dos_unit": "eV", "fermi_energy": 0}
    model = cs.Eliashberg(
        coupling=0.8, omega="20 meV", coulomb=([-1, 1], np.full((2, 2), 1.6)), coulomb_unit="eV", **band
    )
    logarithm = 2 / np.pi * scipy.integrate.quad(lambda energy: np.arctan(energy / 0.02) / energy, 0, 1)[0]
    assert cs.eig(model, 10).details["effective_mu_star"] == approx(0.4 / (1 + 0.4 * logarithm))


def test_such_a_model_is_saved_pickled_and_checkpointed(tmp_path):
    values = VALUES.copy()
    model = cs.Eliashberg(spectrum=(OMEGA, values), **KEYS)
    first = cs.eig(model, 10, checkpoint=tmp_path / "kept", output=tmp_path / "result.h5")
    values *= 2
    table = cs.load_result(tmp_path / "result.h5").problem["model"]
    restored = cs.Eliashberg(**{key: value for key, value in table.items() if key != "kind"})
    assert restored == pickle.loads(pickle.dumps(model)) == model
    assert cs.eig(restored, 10, checkpoint=tmp_path / "kept").eigenvalue == first.eigenvalue
    with pytest.raises(cs.InputError, match="spectrum"):
        cs.eig(cs.Eliashberg(spectrum=(OMEGA, values), **KEYS), 10, checkpoint=tmp_path / "kept")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"unit": None}, "need the unit"),
        ({"spectrum": OMEGA}, "arrays of real numbers"),
        ({"spectrum": (OMEGA, 1j * VALUES)}, "arrays of real numbers"),
        ({"spectrum": (OMEGA, VALUES[1:])}, "40 energies, but"),
        ({"spectrum": (OMEGA, np.where(OMEGA == 5, np.nan, VALUES))}, r"nan at the index \[4\]"),
        ({"spectrum": (VALUES, OMEGA)}, "must rise or fall"),
        ({"dos": np.array([[-1, 0.5], [1, 0.5]])}, "square table"),
        ({"dos": ([-1, 1], [1, 1])}, "give dos_unit"),
    ],
)
def test_bad_arrays(keys, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.Eliashberg(**{"spectrum": (OMEGA, VALUES)} | KEYS | keys)


def test_the_plot_shows_the_spectrum_and_its_coupling(tmp_path):
    """For α²F = ω² / 1600 meV², λ(ω) = (ω² − ω₀²) / 1600 meV², where ω₀ is the first row that is kept."""
    model = cs.Eliashberg(spectrum=(OMEGA / 1000, OMEGA**2 / 1600), lowest_frequency="5 meV", **KEYS | {"unit": "eV"})
    cs.eig(model, 10, output=tmp_path / "result.h5")
    cs.plot(cs.load_result(tmp_path / "result.h5"), "spectrum", axes := Figure().subplots())
    spectrum, coupling, dropped = (line.get_xydata() for line in axes.lines[:3])
    assert spectrum == approx(np.column_stack([OMEGA, OMEGA**2 / 1600])[4:])
    assert (coupling[:, 1], dropped[:, 0]) == (approx((OMEGA[4:] ** 2 - 25) / 1600), approx(OMEGA[:5]))
    assert "coupling" in axes.lines[1].get_label()
