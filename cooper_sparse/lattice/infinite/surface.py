"""These functions find the Fermi surface, and the gap and the quasiparticle weight of a finished run on it."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernel import Points
from ...parallel import Ranks
from ..bands import Bands, diagonalise, mesh_momenta
from ..pairs import BandPairs
from ..zone import Zone, hermitian
from .meshes import Shape, proportions
from .states import DEGENERATE, hamiltonians
from .torus import interpolate

_SIDES = {1: 1024, 2: 256, 3: 40}
"""The Fermi surface is sought on the edges of a mesh of this side, by the number of dimensions."""
_ROOT_STEPS = 4
"""From an edge of that mesh, so many steps of false position bring ξ below 1e-8 of the bandwidth."""


class _DressedBands(Bands):
    """These are the bands of H + Re Σ at the lowest frequency, from the ``arrays`` of a result on the zone's wedge."""

    def __init__(self, bare: Bands, zone: Zone, arrays: dict[str, Array]) -> None:
        self._bare, self._zone, self._omega = bare, zone, arrays["self_energy_frequencies"][0]
        self.orbitals, self.dimension, self.real = bare.orbitals, bare.dimension, bare.real
        size, points = len(zone.sites.orbitals), np.indices(zone.shape).reshape(len(zone.shape), -1)
        rows, factors = zone.wedge.locate(np.tile(points, size**2), np.arange(size**2).repeat(zone.count))
        self._sigma = (factors * arrays["self_energy"][..., 0].ravel()[rows]).reshape(size, size, *zone.shape)

    def _at(self, sigma: Array, k: Array) -> Array:
        """Return the Hermitian part of ``sigma`` at any momenta, among all orbitals."""
        orbitals, matrices = self._zone.sites.orbitals, np.zeros((len(k), self.orbitals, self.orbitals), complex)
        part = (sigma + sigma.conj().swapaxes(0, 1)) / 2
        matrices[:, orbitals[:, None], orbitals] = hermitian(interpolate(part.real + part.imag, self._zone.periods, k))
        return matrices

    def hamiltonian(self, k: Array) -> Array:
        return self._bare.hamiltonian(k) + self._at(self._sigma, k)

    def quasiparticle_weights(self, k: Array, states: Array) -> Array:
        """Return Z = 1 / (1 − Im Σ / ω) in one state (momenta, orbitals) at each momentum."""
        slopes = self._at(self._sigma / (1j * self._omega), k)
        return 1 / (1 - np.einsum("ka,kab,kb->k", states.conj(), slopes, states).real)


def fermi_surface_arrays(gap: Any, bare: Bands, zone: Zone, arrays: dict[str, Array]) -> dict[str, Array]:
    """Return the momenta with ξ = 0, their bands, and the result's ``gap`` at πT within that band.

    Of spinors it is the gap's size. Where the result's ``arrays`` hold a self-energy, the Fermi surface is the dressed
    one, and comes with its quasiparticle weight. It is collective.
    """
    bands, xi = bare, arrays["band_energies"][0, 0]
    if "self_energy" in arrays:
        bands = _DressedBands(bare, zone, arrays)
        xi = arrays["quasiparticle_energies"][0, 0] / arrays["quasiparticle_weights"][0, 0]
    # The wedge begins at Γ.
    mu = bands.diagonalise(np.zeros((1, bands.dimension)))[0][0, 0] - xi
    k, band = _fermi_surface(bands, mu, proportions(bare) > 0)
    if not len(k):
        return {}
    mesh = _in_orbitals(gap.values[:, :1], gap.points, gap.ranks, bands, zone.shape)
    own = np.arange(len(k)), band
    state = bands.diagonalise(k)[1].swapaxes(1, 2)[own]
    if bands.real:
        # Δ is Hermitian, and its real form Re + Im takes half the time.
        matrices = hermitian(interpolate(mesh.real + mesh.imag, zone.periods, k))
        values = np.einsum("ka,kab,kb->k", state.conj(), matrices, state).real
    else:
        row = np.einsum("ka,kab->kb", state.conj(), interpolate(mesh, zone.periods, k))
        energies, partners = diagonalise(bands.hamiltonian(-k).swapaxes(1, 2))
        elements = np.einsum("kb,kbc->kc", row, partners)
        if zone.sites.spinors:
            degenerate = np.abs(energies - energies[own][:, None]) <= DEGENERATE * np.ptp(energies) + 1e-12 * abs(mu)
            values = np.linalg.norm(elements * degenerate, axis=1)
        else:
            overlaps = np.einsum("kb,kb->k", partners.swapaxes(1, 2)[own].conj(), state)
            values = elements[own] * np.exp(1j * np.angle(overlaps))
    found = {"fermi_surface_k": k, "fermi_surface_band": band, "fermi_surface_gap": values}
    if isinstance(bands, _DressedBands):
        found["fermi_surface_quasiparticle_weight"] = bands.quasiparticle_weights(k, state)
    return found


def nesting_mismatch(bands: Bands, mu: float, q: Array) -> float:
    """Return the energy within which ``q`` takes a fifth of the Fermi surface onto the Fermi surface."""
    k = _fermi_surface(bands, mu, proportions(bands) > 0)[0]
    if not len(k):
        return math.inf
    distances = [np.abs(bands.diagonalise(k + sign * q)[0] - mu).min(axis=1) for sign in (1, -1)]
    return float(np.quantile(np.minimum(*distances), 0.2))


def _fermi_surface(bands: Bands, mu: float, active: Array) -> tuple[Array, Array]:
    """Return where a band crosses ``mu`` on the edges of a mesh along the ``active`` axes, and which band does."""
    shape = tuple(np.where(active, _SIDES[np.count_nonzero(active)], 1).tolist())
    xi = (diagonalise(hamiltonians(bands, mesh_momenta(shape)))[0] - mu).reshape(*shape, -1)
    momenta, indices = [], []
    for axis in np.flatnonzero(active):
        beyond = np.roll(xi, -1, axis)
        *point, band = crossed = np.nonzero((xi < 0) != (beyond < 0))
        k = np.transpose(point) / shape
        ends = np.array([[k[:, axis], xi[crossed]], [k[:, axis] + 1 / shape[axis], beyond[crossed]]])
        for step in range(_ROOT_STEPS if len(k) else 0):
            if step:
                values = bands.diagonalise(k)[0][np.arange(len(k)), band] - mu
                replaced = 1 * ((values < 0) != (ends[0, 1] < 0))
                ends[replaced, :, np.arange(len(k))] = np.column_stack([k[:, axis], values])
            (left, left_xi), (right, right_xi) = ends
            k[:, axis] = left + (right - left) * left_xi / (left_xi - right_xi)
        momenta.append(k)
        indices.append(band)
    return np.concatenate(momenta), np.concatenate(indices)


def _in_orbitals(values: Array, points: Points, ranks: Ranks, bands: Bands, shape: Shape) -> Array:
    """Return Δ_ab on the whole mesh, of shape (a, b, *mesh)."""
    size, k = bands.orbitals, points.labels["k"]
    matrices = values[..., None]
    if "band_states" in points.labels:
        rows = size**2 * (1 if bands.real else 2)
        states, partners = np.moveaxis(points.labels["band_states"].reshape(-1, rows, 2)[:, : size**2], -1, 0).reshape(
            2, -1, size, size
        )
        pairs = BandPairs(states, None if bands.real else partners, np.arange(size))
        matrices = pairs.gap(values.reshape(-1, rows, 1) / pairs.gap_factor[:, None], slice(None))[..., 0]
        k = k[::rows]
    k, matrices = (np.concatenate(ranks.gather(array)) for array in (k, matrices))
    mesh = np.zeros((*shape, size, size), matrices.dtype)
    images = np.eye(len(shape))[None] if points.images is None else points.images
    for place, image in enumerate(images):
        character = 1 if points.characters is None else points.characters[place]
        mesh[tuple((np.rint(k @ image.T * shape).astype(int) % shape).T)] = character * matrices
    return np.moveaxis(mesh, (-2, -1), (0, 1))
