"""The irreducible vertex of a cluster, Γ = β N_c [G4⁻¹ − diag(1 / |G_c|²)], applied by solving with G4."""

import math
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import InputError
from ...readers.dca import DcaRun
from ..tabulated.box import Box, Projection, judge_asymmetry
from .cluster import Cluster

_PARTNERS = 2
"""An element of G4 and its transpose come from the same samples, so their noise adds up coherently."""
_SINGULAR = 1e-14
"""G4 counts as singular if a pivot is this small against the largest."""


class ClusterVertex(Box):
    """``images`` has a row for each symmetry of the cluster, which lists where it takes each momentum of the mesh.

    A smaller box is cut out of G4 and not of Γ, as it would be in a run with fewer frequencies.
    """

    def __init__(self, run: DcaRun, cluster: Cluster, images: Array) -> None:
        self._run, self._order, self._images = run, cluster.order, images
        self.count, self.mesh, self._sites = run.count, cluster.shape, cluster.count
        self.numbers, self.row_numbers = 0, 24 * (self.count * self._sites) ** 2
        self.green = run.green[: run.count, cluster.order].T[images].mean(axis=0)
        """This is G_c, symmetrised, of shape (K, ω > 0)."""
        self._factors: dict[tuple[int, int], tuple[Array, Array]] = {}

    @cached_property
    def _folded(self) -> tuple[dict[int, tuple[Array, Array]], float]:
        """For each parity in ω, these are G4 as (K, ω, K′, ω′) and what symmetrising took from it; then that share."""
        count, raw = self.count, self._run.read_two_particle()[:, self._order][..., self._order].transpose(1, 0, 3, 2)
        mean = np.zeros(raw.shape)
        for image in self._images:
            mean += raw.real[image][:, :, image] / len(self._images)
        mean = mean + mean[:, ::-1, :, ::-1]
        mean = (mean + mean.transpose(2, 3, 0, 1)) / 4

        def fold(matrix: Array, sign: int) -> Array:
            matrix = matrix[:, count:] + sign * matrix[:, count - 1 :: -1]
            return (matrix[..., count:] + sign * matrix[..., count - 1 :: -1]) / 2

        parts = {sign: (fold(mean, sign), fold(raw.real - mean, sign)) for sign in (1, -1)}
        return parts, float(np.linalg.norm(raw - mean) / (np.linalg.norm(raw) or 1))

    def _solve(self, sign: int, amplitude: Array) -> Array:
        """Return G4⁻¹ F for an ``amplitude`` (K, ω > 0, …) of the parity ``sign`` in ω."""
        count, size = amplitude.shape[1], self._sites * amplitude.shape[1]
        if (sign, count) not in self._factors:
            matrix = self._folded[0][sign][0][:, :count, :, :count].reshape(size, size)
            factors, pivots, _ = scipy.linalg.lapack.dgetrf(matrix)
            if np.abs(factors.diagonal()).min() <= _SINGULAR * np.abs(factors.diagonal()).max():
                raise InputError(f"{self._run.path}: G4 is singular, as it is if nothing was measured")
            self._factors[sign, count] = factors, pivots
        return scipy.linalg.lu_solve(self._factors[sign, count], amplitude.reshape(size, -1)).reshape(amplitude.shape)

    def asymmetry(self, projection: Projection, square: bool) -> tuple[float, list[str]]:
        share = self._folded[1]
        return share, judge_asymmetry(share, f"{self._run.path}: G4", "the symmetries of the cluster and of pairs")

    def scatter(self, projection: Projection, amplitude: Array) -> float:
        """The noise is that of G4, and changes Γ by −β N_c G4⁻¹ δG4 G4⁻¹."""
        sign, count = projection.frequency_sign, projection.count
        squares = self._solve(sign, amplitude.reshape(self._sites, count)) ** 2
        removed = self._folded[0][sign][1][:, :count, :, :count] ** 2
        # Symmetrising hides the noise of an element that is its own image, so the mean over momenta is a floor.
        variance = np.maximum(removed, removed.mean(axis=(0, 2), keepdims=True))
        total = np.tensordot(np.tensordot(squares, variance), squares)
        return self._run.beta * self._sites / 2 * math.sqrt(_PARTNERS * total)

    def operator(self, projection: Projection) -> Product:
        bubble = np.abs(self.green[:, : projection.count]) ** 2

        def apply(amplitude: Array) -> Array:
            values = amplitude.reshape(bubble.shape)
            gap = self._solve(projection.frequency_sign, values) - values / bubble
            return self._run.beta / 2 * gap.reshape(amplitude.shape)

        return apply
