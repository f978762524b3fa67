"""The integrated pair weight is held once, on the zone's wedge, and each symmetry sector takes its rows from there."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...parallel import in_chunks
from ...split import Split
from ..pairs import BandPairs, Pairs
from ..propagators import Propagator
from ..zone import Zone, column_groups
from .fine_zone import pair_action, permuted_indices
from .pairs import DiagonalBands, MatrixBands, OneIntegratedBand, Parts, RealMatrixBands
from .states import Neighbours

_FLOOR = 0.03
"""No row's weight is below this share of its momentum's whole matrix, so that scaling by it is harmless."""


class Integrated(Propagator):
    """A propagator of the infinite lattice keeps its last pair weight, which serves all sectors and channels."""

    resolved = True
    _latest: "tuple[object, WedgeWeight] | None" = None

    @abstractmethod
    def _weight(self, omega: Array, parts: Parts) -> "WedgeWeight":
        """Integrate W at these frequencies."""

    @abstractmethod
    def _band_basis(self, k: Array) -> BandPairs:
        """Return the bands at these momenta, in which the solvers hold a gap with orbitals."""

    def pairs(self, k: Array, omega: Array, split: Split | None) -> Pairs:
        key = omega.tobytes(), split
        if not self._latest or self._latest[0] != key:
            # The old weight goes first, since two need not fit in memory.
            self._latest = None
            self._latest = key, self._weight(omega, Parts(split, omega))
        return self._latest[1].on_sector(k, lambda: self._band_basis(k))


class WedgeWeight:
    """This holds W on the zone's wedge, from which each symmetry sector takes its rows. Every method is collective.

    ``weights`` has one array for each of the ``parts``: (momenta, frequencies) for one band, and (momenta, α, β,
    frequencies) where W is diagonal in the bands. ``xi`` has the same axes without the last.
    """

    def __init__(self, zone: Zone, parts: Parts, weights: list[Array], xi: Array) -> None:
        self.zone, self.parts, self._weights, self._xi = zone, parts, weights, xi

    def on_sector(self, k: Array, basis: Callable[[], BandPairs]) -> Pairs:
        """Return the rows at the momenta ``k``. With orbitals, the unknown is that of the ``basis``."""
        gather = self.zone.wedge.gather_invariant(self.zone.points_of(k))
        weights, xi = [gather(weight) for weight in self._weights], gather(self._xi)
        if self.zone.scalar:
            return OneIntegratedBand(weights, xi[:, None], self.parts)
        return DiagonalBands(basis(), weights, xi, self.parts)


class OrbitalWeight(WedgeWeight):
    """This holds W as matrices over pairs of orbitals, (momenta, (bc)(ef), ω) for each part, in single precision.

    Their sizes in the bands of ``basis`` are what the solvers scale by.
    """

    def __init__(self, zone: Zone, parts: Parts, matrices: list[Array], xi: Array, basis: BandPairs) -> None:
        self._wedge, self._orbitals = zone.transform(pair_action(zone)).momenta, len(zone.sites.orbitals)
        super().__init__(zone, parts, matrices, xi)
        for each in matrices:
            self._symmetrise(each)
        outer = pair_states(basis)
        self._sizes, self._lowest = zip(*(_sizes_in_bands(each, outer) for each in matrices), strict=True)

    def _columns(self, count: int) -> list[slice]:
        return column_groups(count, 8 * self._wedge.count / self.zone.ranks.size)

    def _symmetrise(self, matrices: Array) -> None:
        """Give W, in place, exactly the symmetry that the engine takes it to have.

        The choice of states where bands cross breaks that a little. The gap at −ω is read from that at −k, so it would
        no longer be analytic in ω, and the compact grid would make a false eigenvalue of the flaw.
        """
        # Exchanging the two electrons gives W_{bc,ef}(k) = W_{fe,cb}(−k)*.
        exchanged = permuted_indices(self._orbitals, 3, 2, 1, 0)
        points = -self._wedge.points.repeat(len(exchanged), axis=1)
        opposite = self._wedge.gather(points, np.tile(exchanged, len(matrices)))
        for part in self._columns(matrices.shape[-1]):
            block = matrices[..., part]
            rows = self._wedge.project(block.reshape(-1, block.shape[-1]).astype(complex))
            block[...] = ((rows + opposite(rows).conj()) / 2).reshape(block.shape)

    def on_sector(self, k: Array, basis: Callable[[], BandPairs]) -> Pairs:
        gather = self.zone.wedge.gather_invariant(self.zone.points_of(k))
        lowest, sizes = ([gather(each) for each in arrays] for arrays in (self._lowest, self._sizes))

        def prepared() -> tuple[list[Array], list[Array]]:
            return self._matrices_at(k), [gather(size) for size in self._sizes]

        kind = RealMatrixBands if self.zone.real else MatrixBands
        return kind(basis(), lowest, sizes, gather(self._xi), self.parts, prepared)

    def _matrices_at(self, k: Array) -> list[Array]:
        """Return W as (momenta, (bc), (ef), frequencies); for real hoppings, as a real map of `flattened` matrices."""
        gather, size = self._wedge.gather_at(self.zone.points_of(k)), self._orbitals**2
        transposed, found = permuted_indices(self._orbitals, 1, 0), []
        for matrices in self._weights:
            count = matrices.shape[-1]
            found.append(np.empty((len(k), size, size, count), np.float32 if self.zone.real else np.complex64))
            for part in self._columns(count):
                block = matrices[..., part]
                block = gather(block.reshape(-1, block.shape[-1])).reshape(len(k), size, size, block.shape[-1])
                found[-1][..., part] = block.real + block.imag[:, :, transposed] if self.zone.real else block
        return found


def nearest_in_patch(xi: Array, widths: Array, neighbours: Neighbours) -> Array:
    """Return the ξ of the rows, from that of the bands. A row stands for all states within the filter's width.

    A pair of bands, (momenta, α, β), takes the ξ that is farther from zero.
    """
    xi = np.sign(xi) * (np.abs(xi) - widths).clip(0)
    if neighbours.zone.scalar:
        return xi[:, 0]
    first, second = xi[:, :, None], neighbours.at_opposite(xi)[:, None]
    return np.where(np.abs(first) >= np.abs(second), first, second)


def pair_states(basis: BandPairs) -> Array:
    """Return the matrices that take Δ_αβ to Δ_ab, of shape (momenta, (ab), (αβ))."""
    left, right = basis.to_orbitals
    return np.einsum("kac,kbd->kabcd", left, right).reshape(len(left), left.shape[1] ** 2, basis.bands**2)


def _sizes_in_bands(matrices: Array, outer: Array) -> tuple[Array, Array]:
    """Return a positive size of W for each pair of bands, and its true diagonal at the lowest frequency."""
    (count, size, pairs), columns = outer.shape, matrices.shape[-1]
    diagonal, norms = np.empty((count, pairs, columns), complex), np.empty((count, 1, columns))

    def fill(part: slice) -> None:
        projectors = (outer[part, :, None].conj() * outer[part, None]).reshape(-1, size**2, pairs)
        diagonal[part] = projectors.swapaxes(1, 2) @ matrices[part]
        norms[part, 0] = np.linalg.norm(matrices[part].astype(complex), axis=1)

    in_chunks(fill, count, size**2 * columns)
    shape = count, math.isqrt(pairs), math.isqrt(pairs), columns
    sizes = (np.abs(diagonal) + _FLOOR * norms).reshape(shape)
    # The rows αβ and βα can be the two parts of one number.
    return (sizes + sizes.swapaxes(1, 2)) / 2, diagonal.real.reshape(shape)[..., :1].copy()
