"""The states on a mesh, in groups of bands that are degenerate everywhere."""

import math
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import in_chunks
from ..bands import Bands, TightBinding, mesh_momenta
from ..chemical_potential import find_chemical_potential
from .smoothing import REACH, WIDEST, Stencil, weight_below

DEGENERATE = 2e-6
"""In bandwidths. Energies this close are parted only by the rounding of a file."""
_NUDGE = 1e-3 * np.array([0.79, 0.53, 0.31])
_CHUNK = 2**16


class States:
    """``energies`` has the shape (momenta, bands), and ``vectors`` (momenta, orbitals, bands), in C order."""

    def __init__(self, bands: Bands, shape: tuple[int, ...], rotations: Array) -> None:
        """``rotations`` act on the points of the mesh of momenta."""
        self.shape, self.stencil = shape, Stencil(rotations, shape)
        matrices = hamiltonians(bands, shape)
        self.energies, self.vectors = matrices[..., 0].real, np.broadcast_to(1.0, matrices.shape)
        if bands.orbitals > 1:
            self.energies, self.vectors = np.empty(matrices.shape[:2]), matrices

            def diagonalise(part: slice) -> None:
                self.energies[part], self.vectors[part] = np.linalg.eigh(matrices[part])

            in_chunks(diagonalise, len(matrices), bands.orbitals**2)
        self._bandwidth = float(np.ptp(self.energies)) or 1.0
        self.tolerance = DEGENERATE * self._bandwidth
        gaps = np.diff(self.energies, axis=1)
        parted = gaps.max(axis=0) > self.tolerance
        self.group = np.append(0, np.cumsum(parted))
        """For each band."""
        # Where bands cross, any mixture is an eigenvector. Those of a point nearby are the limit that is needed.
        if (crossings := np.flatnonzero((gaps[:, parted] < self.tolerance).any(axis=1))).size:
            k = np.transpose(np.unravel_index(crossings, shape)) / shape
            # −k is nudged the other way, so that it stays the partner of k.
            side = np.where(crossings <= self.opposite[crossings], 1, -1)[:, None]
            nearby = bands.hamiltonian(k + side * _NUDGE[: len(shape)])
            self.vectors[crossings] = np.linalg.eigh(nearby if np.iscomplexobj(matrices) else nearby.real)[1]

    @cached_property
    def opposite(self) -> Array:
        """The index of −k."""
        index = np.arange(math.prod(self.shape)).reshape(self.shape)
        return np.roll(np.flip(index), 1, range(len(self.shape))).ravel()

    def mixing(self, index: Array) -> Array:
        """At some momenta, the matrices that average over the bands of equal energy."""
        equal = np.abs(self.energies[index, :, None] - self.energies[index, None]) < self.tolerance
        return equal / equal.sum(axis=2, keepdims=True)

    def widths(self, values: Array) -> Array:
        """The filter's σ for any energies of shape (momenta, count)."""
        mesh, axes = values.reshape(*self.shape, values.shape[1]), range(len(self.shape))
        widths = self.stencil.widths(mesh, (np.roll(mesh, step, axes) for step in self.stencil.steps))
        return widths.reshape(values.shape).clip(1e-15 * self._bandwidth, WIDEST * self._bandwidth)

    @cached_property
    def _band_widths(self) -> Array:
        return self.widths(self.energies)

    def clear_of(self, mu: float) -> Array:
        """For each band, whether it ends short of ``mu``."""
        xi, margin = self.energies - mu, self._band_widths / 4
        return (xi > margin).all(axis=0) | (xi < -margin).all(axis=0)

    def widths_at(self, mu: float, clear: Array) -> Array:
        """The σ of the bands. One that is ``clear`` of ``mu`` gets no states there through the filter's tails."""
        limit = np.where(clear, np.abs(self.energies - mu) / (2 * REACH), np.inf)
        return np.minimum(self._band_widths, limit).clip(1e-15 * self._bandwidth)

    def van_hove_width(self, mu: float) -> float:
        """The σ of a stationary point that the filter cannot tell from ``mu``; 0 if there is none."""
        widths = self._band_widths
        # There σ is of second order in the step, and the band bends more than it rises.
        is_flat = widths < self._bandwidth * (2 * math.pi / max(self.shape)) ** 2
        index, band = np.nonzero(is_flat & ~self.clear_of(mu) & (np.abs(self.energies - mu) < 2 * widths))
        points = np.array(np.unravel_index(index, self.shape))
        rise, bend = np.zeros(len(index)), np.zeros(len(index))
        for step in self.stencil.steps[..., None]:
            ahead, behind = (
                self.energies[np.ravel_multi_index(tuple(points + sign * step), self.shape, mode="wrap"), band]
                for sign in (1, -1)
            )
            rise += (ahead - behind) ** 2
            bend += (ahead + behind - 2 * self.energies[index, band]) ** 2
        return float(widths[index, band].max(initial=0, where=rise <= 1.5 * bend))

    def fermi_energy(self, count: float) -> float:
        """Where ``count`` states per cell lie below, at T = 0."""
        energies, wanted = self.energies.ravel(), count * len(self.energies)
        widths = self._band_widths.ravel()

        def excess(mu: float) -> float:
            distance = (mu - energies) / widths
            near = np.abs(distance) < REACH
            return np.count_nonzero(distance >= REACH) + weight_below(distance[near]).sum() - wanted

        # The filter's count need not rise everywhere, so the root is sought from the plain count's.
        place = min(int(wanted), len(energies) - 1)
        guess, step = np.partition(energies, place)[place], widths.max() / 100
        mu = find_chemical_potential(excess, guess, step, 1e-10 * self.tolerance)
        assert mu is not None
        return mu


def hamiltonians(bands: Bands, shape: tuple[int, ...]) -> Array:
    """On a whole mesh in C order; real, if they can be."""
    if isinstance(bands, TightBinding):
        matrices = np.zeros((*shape, bands.orbitals, bands.orbitals), complex)
        np.add.at(matrices, tuple((bands.cells % shape).T), bands.matrices)
        matrices = scipy.fft.ifftn(matrices, axes=range(len(shape)), norm="forward", overwrite_x=True)
        matrices = matrices.reshape(-1, bands.orbitals, bands.orbitals)
    else:
        k = mesh_momenta(shape)
        matrices = np.concatenate([bands.hamiltonian(k[start : start + _CHUNK]) for start in range(0, len(k), _CHUNK)])
    if np.abs(matrices.imag).max() <= 1e-13 * np.abs(matrices.real).max():
        return matrices.real.copy()
    return matrices
