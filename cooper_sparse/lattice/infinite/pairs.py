"""The integrated pair weight becomes rows for the solvers.

The cut in real space makes W change sign, and with orbitals it is a matrix. The solvers scale by the root of its size,
and the rest goes with Γ. The low and the high part of a split may differ in sign, so each gets rows of its own.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...parallel import in_chunks
from ...split import Split
from ..pairs import BandPairs, Pairs
from ..zone import Zone, column_groups, flattened, hermitian
from .fine_zone import pair_action, permuted_indices
from .states import Neighbours

HIGH_ROWS = "high_energy_copy"
"""This labels the rows that hold the gap a second time."""
_FLOOR = 0.03
"""No row's weight is below this share of its momentum's whole matrix, so that scaling by it is harmless."""


def _inverse(weight: Array) -> Array:
    """Return 1 / weight, or zero where a row has none, as in a sharp split's low part at high frequencies."""
    return np.divide(1, weight, out=np.zeros_like(weight), where=weight > 1e-300)


class Parts:
    """The sets of rows hold all of W, or its low and its high part where the split cuts through the integral."""

    def __init__(self, split: Split | None, omega: Array) -> None:
        self._split = split if split and split.kind != "frequency" else None
        self.count = 2 if self._split else 1
        self._low = omega < split.omega_c if split and split.sharp else np.ones(len(omega), bool)

    def of(self, weight: Callable[[Split | None], Array]) -> list[Array]:
        """Return each part of a ``weight``, which gives the low part under a split and else the whole."""
        if self._split is None:
            return [weight(None)]
        low = weight(self._split)
        return [low, weight(None) - low]

    def share(self, shape: tuple[int, ...]) -> Array | None:
        if self._split is None:
            return None
        share = np.zeros(shape)
        share[:, : shape[1] // 2] = self._low
        return share

    def labels(self, single: dict[str, Array], momenta: int, rows: int) -> dict[str, Array]:
        """Return the labels of all rows, from those of a ``single`` set with so many ``rows`` for each momentum."""
        if self._split is None:
            return single
        doubled = {
            name: label.reshape(momenta, 1, rows, *label.shape[1:]).repeat(2, axis=1).reshape(-1, *label.shape[1:])
            for name, label in single.items()
        }
        return doubled | {HIGH_ROWS: np.tile(np.arange(2 * rows) >= rows, momenta)}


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
            rows = self._wedge.projected(block.reshape(-1, block.shape[-1]).astype(complex))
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


class OneIntegratedBand(Pairs):
    symmetric = False

    def __init__(self, weights: list[Array], xi: Array, parts: Parts) -> None:
        """There is one array of ``weights`` (momenta, frequencies) for each of the ``parts``."""
        signed = np.stack(weights, axis=1)
        super().__init__(np.abs(signed), xi.repeat(parts.count, axis=1))
        self._signs, self._parts, self.share = np.sign(signed), parts, parts.share(signed.shape)
        self.surface_signs = self._signs[..., 0]

    def labels(self) -> dict[str, Array]:
        return self._parts.labels({}, len(self.weight), 1)

    def amplitude(self, values: Array, part: slice) -> Array:
        return np.einsum("ksw,ksw->kw", values, self._signs[part])[:, None, None]

    def gap(self, values: Array, part: slice) -> Array:
        return values[:, None, :1]

    def unknown(self, gap: Array, part: slice) -> Array:
        return gap[:, 0].real.repeat(self._parts.count, axis=1)


class _IntegratedBands(Pairs):
    """The unknown is that of ``basis``. ``diagonals`` is W in that basis, as (momenta, α, β, frequencies) for each of
    the ``parts``, and ``sizes`` are the weights by which the solvers are to scale.
    """

    symmetric = False

    def __init__(self, basis: BandPairs, diagonals: list[Array], sizes: list[Array], xi: Array, parts: Parts) -> None:
        self._basis, self._parts = basis, parts
        super().__init__(self._rows(sizes), self._rows([xi] * parts.count))
        self.share, self.gap_factor = parts.share(self.weight.shape), np.tile(basis.gap_factor, parts.count)
        self.surface_signs = self._rows([diagonal[..., 0].real for diagonal in diagonals]) * _inverse(
            self.weight[..., 0]
        )

    def _rows(self, matrices: list[Array]) -> Array:
        """Return the rows of all parts, from one array (momenta, α, β, …) for each."""
        stacked = np.stack(matrices, axis=1).repeat(1 if self._basis.real else 2, axis=1)
        return stacked.reshape(len(stacked), self._parts.count * len(self._basis.gap_factor), *stacked.shape[4:])

    def _matrices(self, values: Array) -> list[Array]:
        return [self._basis.matrices(rows) for rows in np.split(values, self._parts.count, axis=1)]

    def labels(self) -> dict[str, Array]:
        return self._parts.labels(self._basis.labels(), len(self.weight), len(self._basis.gap_factor))

    def gap(self, values: Array, part: slice) -> Array:
        return self._basis.gap(values[:, : len(self._basis.gap_factor)], part)

    def unknown(self, gap: Array, part: slice) -> Array:
        return np.tile(self._basis.unknown(gap, part), (1, self._parts.count, 1))


class DiagonalBands(_IntegratedBands):
    """W is diagonal in the bands of the coarse mesh."""

    def __init__(self, basis: BandPairs, diagonals: list[Array], xi: Array, parts: Parts) -> None:
        super().__init__(basis, diagonals, [np.abs(diagonal) for diagonal in diagonals], xi, parts)
        self._phases = [diagonal * _inverse(np.abs(diagonal)) for diagonal in diagonals]

    def amplitude(self, values: Array, part: slice) -> Array:
        terms = [gap * phase[part] for gap, phase in zip(self._matrices(values), self._phases, strict=True)]
        return self._basis.in_orbitals(np.sum(terms, axis=0), part)


class MatrixBands(_IntegratedBands):
    """W is a matrix over pairs of orbitals. ``prepared`` gives those matrices and the ``sizes``, for each part."""

    def __init__(
        self,
        basis: BandPairs,
        diagonals: list[Array],
        sizes: list[Array],
        xi: Array,
        parts: Parts,
        prepared: Callable[[], tuple[list[Array], list[Array]]],
    ) -> None:
        super().__init__(basis, diagonals, sizes, xi, parts)
        self._prepared = prepared

    def prepare(self) -> None:
        self._weights, sizes = self._prepared()
        self._inverse_sizes = _inverse(self._rows(sizes))

    def amplitude(self, values: Array, part: slice) -> Array:
        total = 0
        for in_bands, weight in zip(self._matrices(values * self._inverse_sizes[part]), self._weights, strict=True):
            gap = self._basis.in_orbitals(in_bands, part)
            total = total + np.einsum("kijw,kjw->kiw", weight[part], gap.reshape(len(gap), -1, gap.shape[-1]))
        return np.reshape(total, gap.shape)


class RealMatrixBands(MatrixBands):
    """With real hoppings Δ and F are Hermitian, and W acts on their real form Re + Im, at a quarter of the work."""

    def prepare(self) -> None:
        super().prepare()
        count, rows = len(self.weight), self._basis.bands**2
        units = self._basis.gap(np.broadcast_to(np.eye(rows), (count, rows, rows)), slice(None))
        self._orbitals = units.shape[1]
        self._to_orbitals = flattened(units).real.reshape(count, self._orbitals**2, rows).copy()

    def _flat_amplitude(self, values: Array, part: slice, columns: int) -> Array:
        """Return Re F + Im F, padded with zeros to so many ``columns``."""
        flat = np.zeros((len(values), self._orbitals**2, columns))
        sets = np.split(values * self._inverse_sizes[part], self._parts.count, axis=1)
        for rows, weight in zip(sets, self._weights, strict=True):
            flat[..., : values.shape[-1]] += np.einsum("kijw,kjw->kiw", weight[part], self._to_orbitals[part] @ rows)
        return flat.reshape(len(values), self._orbitals, self._orbitals, columns)

    def amplitude(self, values: Array, part: slice) -> Array:
        return hermitian(self._flat_amplitude(values, part, values.shape[-1])).astype(complex, copy=False)

    def packed_amplitude(self, values: Array, part: slice) -> Array:
        return hermitian(self._flat_amplitude(values, part, values.shape[-1] + values.shape[-1] % 2).view(complex))

    def unpacked_unknown(self, packed: Array, part: slice) -> Array:
        flat = np.ascontiguousarray(flattened(packed)).view(float).reshape(len(packed), self._orbitals**2, -1)
        return np.tile(self._to_orbitals[part].swapaxes(1, 2) @ flat, (1, self._parts.count, 1))
