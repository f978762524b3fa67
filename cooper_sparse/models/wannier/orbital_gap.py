"""A result's gap is in the band basis, and is taken back to the orbitals here."""

import numpy as np
import scipy

from ...arrays import Array
from ...lattice.bands import TightBinding
from ...lattice.pairs import BandPairs


def orbital_gap(values: Array, labels: dict[str, Array], bands: TightBinding) -> Array:
    """Return Δ_ab of shape (momenta, a, b, frequencies)."""
    size, copies = bands.orbitals, 1 if bands.real else 2
    if "band_states" in labels:
        states, partners = np.moveaxis(labels["band_states"].reshape(-1, copies, size, size, 2)[:, 0], -1, 0)
    else:
        states, partners = _states_of_release_1_0(labels["k"], bands)
    pairs = BandPairs(states, None if bands.real else partners, np.arange(size))
    values = values.reshape(len(states), copies * size**2, values.shape[1])
    return pairs.gap(values / pairs.gap_factor[:, None], slice(None))


def _states_of_release_1_0(k: Array, bands: TightBinding) -> tuple[Array, Array]:
    """Find the states, which the files of release 1.0 lack. Their phases follow the rounding of H, so H is computed as
    it was there: by an FFT.
    """
    shape, found = tuple(round(1 / (1 - last)) for last in k.max(axis=0)), []
    for matrices in (bands.matrices, bands.matrices.conj()):
        hoppings = np.zeros((*shape, *matrices.shape[1:]), complex)
        np.add.at(hoppings, tuple((-bands.cells % shape).T), matrices)
        found.append(np.linalg.eigh(scipy.fft.fftn(hoppings, axes=(0, 1, 2)).reshape(-1, *matrices.shape[1:]))[1])
    return found[0], found[1]
