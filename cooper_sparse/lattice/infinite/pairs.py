"""The integrated pair weight becomes rows for the solvers.

The cut in real space makes W change sign, and with orbitals it is a matrix. The solvers scale by the root of its size,
and the rest goes with Γ. The low and the high part of a split may differ in sign, so each gets rows of its own.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...split import Split
from ..pairs import BandPairs, Pairs
from ..zone import flatten_hermitian, hermitian

HIGH_ROWS = "high_energy_copy"
"""This labels the rows that hold the gap a second time."""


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
        self._to_orbitals = flatten_hermitian(units).real.reshape(count, self._orbitals**2, rows).copy()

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
        flat = np.ascontiguousarray(flatten_hermitian(packed)).view(float).reshape(len(packed), self._orbitals**2, -1)
        return np.tile(self._to_orbitals[part].swapaxes(1, 2) @ flat, (1, self._parts.count, 1))
