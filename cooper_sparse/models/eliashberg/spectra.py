"""The phonons of a spectrum α²F(ω), and what is doubtful about it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...caveats import Caveat, kind_of
from ...errors import InputError
from ...readers.spectrum import Spectrum
from ...units import KELVIN
from .phonons import Phonons

_STATED_MISMATCH = 0.01
"""Another quadrature of the same rows moves λ by less than this share."""
_SUMMED_MISMATCH = 0.02
"""EPW's sum over the modes knows no smearing, so it may be twice as far off."""


def spectrum_phonons(spectrum: Spectrum, path: str, lowest: float = 0.0) -> Phonons:
    """Make each row with ω > 0 and ω ≥ ``lowest`` a mode with the coupling 2 q α²F / ω; q is its trapezoid weight."""
    kept = (spectrum.omega > 0) & (spectrum.omega >= (1 - 1e-12) * lowest)
    if len(omega := spectrum.omega[kept]) < 2:
        where = "frequencies above lowest_frequency" if lowest else "positive frequencies"
        raise InputError(f"{path} has fewer than two {where}")
    values = spectrum.columns[spectrum.column][kept]
    strengths = _measure(omega) * values
    coupling = float(strengths.sum())
    if not (coupling > 0 and strengths @ omega**2 > 0 and np.abs(strengths).sum() < 20 * coupling):
        raise InputError(f"column {spectrum.column} of {path} is no α²F: it is zero, or as much negative as positive")

    facts: dict[str, Any] = {"format": spectrum.format, "spectrum_unit": spectrum.unit}
    facts |= {"frequency_column": spectrum.frequency_column, "column": spectrum.column}
    if len(spectrum.columns) > 1 and spectrum.column in spectrum.labels:
        facts["column_label"] = spectrum.labels[spectrum.column]
    if spectrum.column in spectrum.stated_couplings:
        facts["lambda_in_file"] = spectrum.stated_couplings[spectrum.column]
    if spectrum.summed_coupling is not None:
        facts["lambda_summed_in_file"] = spectrum.summed_coupling
    if lowest:
        facts |= {"lowest_frequency_meV": lowest / KELVIN["meV"], "lambda_uncut": _uncut_coupling(spectrum)}

    highest = float(omega[values > 1e-3 * values.max()][-1])
    doubts = [
        *_against_the_file(spectrum),
        *_of_the_shape(omega, values, strengths),
        *_soft_peak(omega, strengths, highest),
    ]
    if not lowest:
        doubts += _of_the_low_end(spectrum, strengths)
    warnings = (*spectrum.warnings, *(Caveat(kind_of(doubt), f"{path}: {doubt}") for doubt in doubts))
    return Phonons(np.array([[coupling]]), omega, strengths / coupling, facts, warnings, highest)


def couplings_by_column(spectrum: Spectrum, phonons: Phonons) -> dict[int, float]:
    """Return λ of each whole α²F, over the frequencies of ``phonons``."""
    measure = _measure(phonons.frequencies)
    return {number: float(measure @ values[-len(measure) :]) for number, values in spectrum.columns.items()}


def spectrum_arrays(spectrum: Spectrum, phonons: Phonons) -> dict[str, Array]:
    """Return α²F as it was read, and λ(ω) = 2 ∫ α²F dω / ω at its last rows, which are those of ``phonons``."""
    values, omega = spectrum.columns[spectrum.column], phonons.frequencies
    terms = values[-len(omega) :] / omega
    coupling = np.append(0, np.cumsum(np.diff(omega) * (terms[1:] + terms[:-1])))
    return {"a2f_omega_meV": spectrum.omega / KELVIN["meV"], "a2f": values.copy(), "a2f_coupling": coupling}


def _measure(omega: Array) -> Array:
    """Return 2 q / ω, with the trapezoid weights q."""
    return np.convolve(np.diff(omega), [1, 1]) / omega


def _uncut_coupling(spectrum: Spectrum) -> float:
    positive = spectrum.omega > 0
    return float(_measure(spectrum.omega[positive]) @ spectrum.columns[spectrum.column][positive])


def _against_the_file(spectrum: Spectrum) -> Iterator[str]:
    coupling = _uncut_coupling(spectrum)
    stated, summed = spectrum.stated_couplings.get(spectrum.column), spectrum.summed_coupling
    if stated is not None and abs(stated - coupling) > _STATED_MISMATCH * coupling:
        yield Caveat("stated λ", f"the file states λ = {stated:.4g}, but its spectrum gives {coupling:.4g}")
    if summed is not None and abs(summed - coupling) > _SUMMED_MISMATCH * coupling:
        yield Caveat(
            "summed λ",
            f'EPW\'s "Summed el-ph coupling" is {summed:.4g}, but the spectrum gives λ = {coupling:.4g}; '
            "the smearing may be too wide or narrower than the spacing, or some modes may be soft",
        )


def _of_the_shape(omega: Array, values: Array, strengths: Array) -> Iterator[str]:
    if (negative := -strengths[strengths < 0].sum()) > 1e-3 * strengths.sum():
        yield Caveat("negative α²F", f"α²F is negative in places; that is kept, and lowers λ by {negative:.2g}")
    if values[-1] > 0.1 * values.max():
        yield "α²F has not fallen off at the last frequency; the file may be cut short"
    if not 1 < (end := omega[-1] / KELVIN["meV"]) < 1000:
        yield f"the spectrum ends at {end:.3g} meV, which is unlike phonons; check the unit"


def _of_the_low_end(spectrum: Spectrum, strengths: Array) -> Iterator[str]:
    values = spectrum.columns[spectrum.column]
    if np.abs(values[spectrum.omega <= 0]).max(initial=0) > 0.01 * values.max():
        yield "α²F has weight at ω ≤ 0, which is dropped; the lattice may be unstable"
    if abs(strengths[0]) > 0.01 * strengths.sum():
        yield "α²F does not vanish at the lowest frequency, so λ depends on the file's spacing; see lowest_frequency"


def _soft_peak(omega: Array, strengths: Array, highest: float) -> Iterator[str]:
    """Warn of a peak near ω = 0. Acoustic phonons give α²F ∝ ω², so λ(ω) should grow about as (ω / ``highest``)²."""
    low = omega[omega < 0.1 * highest]
    shares = np.cumsum(strengths[: len(low)]) / strengths.sum()
    if np.any((shares > 0.05) & (shares > 2 * low / highest)):
        yield Caveat(
            "soft peak",
            f"{shares[-1]:.0%} of λ comes from below {low[-1] / KELVIN['meV']:.2g} meV; if that is a spurious peak, "
            "as from a broken acoustic sum rule, cut it with lowest_frequency",
        )
