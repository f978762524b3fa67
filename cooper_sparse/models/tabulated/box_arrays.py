"""Of a user's array Γ(k − k′; ω, ω′) or Γ(k, ω; k′, ω′), each rank reads and keeps the rows of some ω."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...arrays import Array, Product
from ...callbacks import finite_array
from ...errors import InputError
from ...parallel import in_chunks, on_every_rank
from .box import Box, Projection, judge_asymmetry
from .checks import reflect, shape_before_orbitals
from .fourier import Shape, Target, along_axis, cells_of

_HERMITIAN = "Γ_ab,cd(k, ω; k′, ω′) = Γ_ba,dc(k′, −ω′; k, −ω)*"


class _Folded(NamedTuple):
    blocks: Array
    squares: Array
    """These are the mean squares of the symmetrised vertex and of what was removed, as (2, ω > 0, ω′)."""


class ArrayBox(Box):
    """A *row* holds Γ at ω and −ω, and has the shape (2, ω′, *momenta, a, b, c, d)."""

    axes: str
    relations: str
    """One band must obey these."""

    def __init__(self, array: Any, name: str, orbitals: Shape) -> None:
        self._array, self.name, self._orbitals = array, name, orbitals or (1,) * 4
        shape = shape_before_orbitals(tuple(array.shape), orbitals) or ()
        self.mesh, second = self._layout(shape)
        if not 1 <= len(self.mesh) <= 3 or 0 in shape or second != (shape[0], *self.mesh) or shape[0] % 2:
            last = f", and last {orbitals} for the orbitals" if orbitals else ""
            raise InputError(
                f"{name} has shape {array.shape}, but with this vertex_form its axes must be {self.axes}{last}, with "
                "1 to 3 axes of momentum, and ω and ω′ rising through the same even number of frequencies"
            )
        self.count, self._momenta = shape[0] // 2, self.mesh * self._copies
        self.numbers = math.prod(array.shape) * (1 if orbitals else self._copies / 8)
        self.row_numbers = 10 * math.prod(array.shape) / self.count
        self._kept: dict[object, _Folded] = {}

    _copies: int
    """A row has the axes of the mesh this many times."""

    @abstractmethod
    def _layout(self, shape: Shape) -> tuple[Shape, Shape]:
        """Return the mesh, and the sizes of ω′ and of the momenta k′."""

    @abstractmethod
    def _read(self, pair: slice, transposed: bool) -> Array:
        """Read the row of a ``pair`` of frequencies; if ``transposed``, with k ↔ k′ and ω ↔ ω′."""

    @abstractmethod
    def _arrange(self, row: Array) -> Array:
        """Turn (*momenta, a, d, b, c, ω′) into the matrices that are kept, of shape (blocks, outputs, inputs)."""

    @abstractmethod
    def _multiplier(self, blocks: Array, projection: Projection) -> Product:
        """Return the map from F (*mesh, b, c, ω′) to Δ (*mesh, a d ω), on this rank's frequencies ω."""

    @abstractmethod
    def _sensitivity(self, amplitude: Array, target: Target) -> Array:
        """Return the squared derivatives of Σ F Γ F by the array's elements, summed over momenta, as (ω, ω′)."""

    def _row(self, index: int, transposed: bool = False) -> Array:
        pair = slice(self.count - 1 - index, self.count + index + 1, 2 * index + 1)
        return self._read(pair, transposed).reshape(2, 2 * self.count, *self._momenta, *self._orbitals)[::-1]

    def _reflect(self, row: Array) -> Array:
        """Return the row at the opposite momenta."""
        return np.moveaxis(reflect(np.moveaxis(row, (0, 1), (-2, -1)), len(self._momenta)), (-2, -1), (0, 1))

    def _symmetrise_row(self, index: int, projection: Projection) -> tuple[Array, Array]:
        """Return a symmetrised row, and what was taken from it."""
        row, transposed = self._row(index), self._row(index, transposed=True)
        if projection.parity:
            symmetric: Array = row + transposed.conj()
            symmetric += symmetric[::-1, ::-1].conj()
            symmetric /= 4
            return symmetric, row - symmetric
        # Pauli's projection imposes exchange. Only what it leaves must be Hermitian.
        adjoint = np.einsum("...abcd->...badc", transposed[::-1, ::-1]).conj()
        row, adjoint = (
            (each + np.einsum("...abcd->...dcba", self._reflect(each)[::-1, ::-1])) / 2 for each in (row, adjoint)
        )
        return (row + adjoint) / 2, (row - adjoint) / 2

    def _fold(self, projection: Projection) -> tuple[Array, Array]:
        """Return this rank's matrices (blocks, outputs, ω, inputs), and its part of `_Folded.squares`."""
        own, blocks = range(self.count)[projection.ranks.part(self.count)], None
        squares = np.zeros((2, self.count, 2 * self.count))
        # A rank without a frequency needs the shapes all the same.
        for place, index in enumerate(own or [0]):
            row, change = self._symmetrise_row(index, projection)
            for total, values in zip(squares, (row, change), strict=True):
                flat = np.ascontiguousarray(values).reshape(2, 2 * self.count, -1).view(float)
                total[index] = np.einsum("swx,swx->w", flat, flat) / values[:, 0].size
            row = np.einsum("w...abcd->...adbcw", self._project(row, projection))
            for copy in range(self._copies):
                row = projection.target.coarsen(row, copy * len(self.mesh))
            matrices = self._arrange(row)
            if blocks is None:
                blocks = np.empty((*matrices.shape[:2], len(own), matrices.shape[2]), matrices.dtype)
            blocks[:, :, place : place + 1] = matrices[:, :, None]
        assert blocks is not None
        return blocks, squares * bool(own)

    def _project(self, row: Array, projection: Projection) -> Array:
        """Return a row's half at ω > 0; for one band, the part that has the parity in both ω and ω′ > 0."""
        if not projection.parity:
            return row[0]
        half = (row[0].real + projection.frequency_sign * row[1].real) / 4
        return half[self.count :] + projection.frequency_sign * half[self.count - 1 :: -1]

    def _off_square(self, plane: Array) -> float:
        """Return the share of a plane's variation that lacks the symmetry of the square."""
        if len(self.mesh) != 2:
            return 0.0
        plane = Target((max(self.mesh),) * plane.ndim).carry(plane - plane.mean())
        along_x, swapped = tuple(range(0, plane.ndim, 2)), np.arange(plane.ndim) ^ 1
        symmetric = plane + np.roll(np.flip(plane, along_x), 1, along_x)
        symmetric = (symmetric + symmetric.transpose(swapped)) / 4
        return float(np.linalg.norm(plane - symmetric) / (np.linalg.norm(plane) or 1))

    def _folded(self, projection: Projection) -> _Folded:
        ranks, target = projection.ranks, projection.target
        coarsened = target.coarsened and tuple(np.less(self.mesh, target.shape))
        if ranks.max((key := (projection.parity, coarsened, ranks.rank, ranks.size)) not in self._kept):
            blocks, squares = on_every_rank(lambda: self._fold(projection), ranks)
            self._kept[key] = _Folded(blocks, ranks.sum(squares))
        return self._kept[key]

    def asymmetry(self, projection: Projection, square: bool) -> tuple[float, list[str]]:
        squares = self._folded(projection).squares
        share = math.sqrt(squares[1].sum() / (squares.sum() or 1))
        warnings = judge_asymmetry(share, self.name, self.relations if projection.parity else _HERMITIAN)
        if square and projection.parity:
            lowest = self._project(self._symmetrise_row(0, projection)[0], projection)[0, ..., 0, 0, 0, 0]
            warnings += judge_asymmetry(self._off_square(lowest), self.name, "the symmetry of the square, for irreps")
        return share, warnings

    def scatter(self, projection: Projection, amplitude: Array) -> float:
        count, removed = projection.count, self._folded(projection).squares[1]
        variance = (removed[:count, self.count :] + removed[:count, self.count - 1 :: -1])[:, :count] / 2
        # One band loses three quarters of the variance, and then averages over four elements. Orbitals lose a quarter,
        # and sum over four.
        variance *= 1 / 3 if projection.parity else 16
        return math.sqrt(np.sum(variance * self._sensitivity(amplitude, projection.target)))

    def operator(self, projection: Projection) -> Product:
        blocks, ranks, dimension = self._folded(projection).blocks, projection.ranks, len(self.mesh)
        multiply = self._multiplier(blocks.reshape(len(blocks), -1, blocks.shape[-1]), projection)

        def apply(amplitude: Array) -> Array:
            if projection.count < self.count:
                amplitude = np.pad(amplitude, [(0, 0)] * (dimension + 2) + [(0, self.count - projection.count)])
            gap, values = np.zeros_like(amplitude), amplitude
            if not projection.parity:
                negative = projection.sign * reflect(amplitude, dimension).swapaxes(-3, -2)[..., ::-1]
                values = np.concatenate([negative, amplitude], axis=-1)
            if (own := gap[..., ranks.part(self.count)]).size:
                own[:] = multiply(values).reshape(own.shape)
            return ranks.sum(gap)[..., : projection.count]

        return apply


class TwoFrequencyBox(ArrayBox):
    """Γ(k − k′; ω, ω′) is a convolution in momentum: one matrix over the frequencies at each cell R.

    For one band those matrices are real and even in R, so half of the cells suffice.
    """

    axes, _copies = "(ω, ω′, momenta…)", 1
    relations = "Γ(q; ω, ω′) = Γ(q; −ω, −ω′)* = Γ(−q; ω′, ω)*"

    def _layout(self, shape: Shape) -> tuple[Shape, Shape]:
        return shape[2:], shape[1:]

    def _read(self, pair: slice, transposed: bool) -> Array:
        if not transposed:
            return finite_array(self._array[pair], self.name)
        return self._reflect(finite_array(self._array[:, pair], self.name).swapaxes(0, 1))

    def _arrange(self, row: Array) -> Array:
        cells, dimension = cells_of(self.mesh), len(self.mesh)
        series = scipy.fft.fftn(row, axes=range(dimension), norm="forward")
        if one_band := row.shape[-1] == self.count:
            series, cells = series.real, cells[len(cells) // 2 :]
        return series[tuple(cells.T)].reshape(len(cells), 1 if one_band else self._orbitals[0] ** 2, -1)

    def _multiplier(self, blocks: Array, projection: Projection) -> Product:
        shape, cells, one_band = projection.target.shape, cells_of(self.mesh)[-len(blocks) :], projection.parity
        axes, shares = tuple(range(len(shape))), projection.target.shares(cells, self.mesh)

        def places(cells: Array) -> Array:
            return np.ravel_multi_index(tuple(cells.T), shape, mode="wrap")

        def placing(cells: Array, factors: Array) -> scipy.sparse.csr_array:
            index = places(cells), np.arange(len(cells))
            return scipy.sparse.csr_array((factors, index), (math.prod(shape), len(cells)))

        sources, scatter, even = places(cells), placing(cells, shares), projection.sign * projection.frequency_sign
        if one_band:
            scatter = scatter + placing(-cells, even * shares * cells.any(axis=1))

        def at_cells(field: Array) -> Array:
            result = np.empty((*blocks.shape[:2], 1), blocks.dtype)
            picked = field.reshape(math.prod(shape), -1)[sources, : blocks.shape[2], None]
            in_chunks(lambda part: np.matmul(blocks[part], picked[part], out=result[part]), len(blocks), blocks[0].size)
            return (scatter @ result[..., 0]).reshape(*shape, -1)

        def convolve(amplitude: Array) -> Array:
            field = scipy.fft.fftn(amplitude, axes=axes, norm="forward")
            return scipy.fft.ifftn(at_cells(field), axes=axes, norm="forward", overwrite_x=True)

        def convolve_real(amplitude: Array) -> Array:
            """An even F is real in R, and an odd one imaginary, so two frequencies share one complex transform."""
            field = scipy.fft.fftn(_pair_columns(amplitude), axes=axes, norm="forward", overwrite_x=True)
            product = _pair_columns(at_cells((field if even > 0 else -1j * field).view(float)))
            gap = scipy.fft.ifftn(product if even > 0 else 1j * product, axes=axes, norm="forward", overwrite_x=True)
            return gap.view(float)[..., : blocks.shape[1]]

        return convolve_real if one_band else convolve

    def _sensitivity(self, amplitude: Array, target: Target) -> Array:
        cells = cells_of(self.mesh)
        field = scipy.fft.fftn(amplitude, axes=range(len(self.mesh)))[tuple((cells % target.shape).T)]
        powers = np.abs(field) ** 2
        return (powers.T * target.shares(cells, self.mesh)) @ powers / math.prod(self.mesh)


class FullBox(ArrayBox):
    """Γ(k, ω; k′, ω′) is a dense matrix as it comes. On another mesh it is continued in both k and k′."""

    axes, _copies = "(ω, momenta…, ω′, momenta′…)", 2
    relations = "Γ(k, ω; k′, ω′) = Γ(k, −ω; k′, −ω′)* = Γ(k′, ω′; k, ω)*"

    def _layout(self, shape: Shape) -> tuple[Shape, Shape]:
        return shape[1 : len(shape) // 2], shape[len(shape) // 2 :]

    def _read(self, pair: slice, transposed: bool) -> Array:
        size = math.prod(self.mesh)
        if not transposed:
            return finite_array(self._array[pair], self.name).reshape(2, size, 2 * self.count, size, -1).swapaxes(1, 2)
        stored = finite_array(self._array[*[slice(None)] * (1 + len(self.mesh)), pair], self.name)
        return stored.reshape(2 * self.count, size, 2, size, -1).transpose(2, 0, 3, 1, 4)

    def _arrange(self, row: Array) -> Array:
        size, elements = math.prod(self.mesh), self._orbitals[0] ** 2
        return row.reshape(size, size, elements, -1).swapaxes(1, 2).reshape(1, size * elements, -1)

    def _on_own_mesh(self, amplitude: Array, target: Target) -> Array:
        """Apply the adjoint of the continuation to the ``target``."""
        for axis, side in enumerate(self.mesh):
            if side != target.shape[axis]:
                amplitude = along_axis(target.interpolation(side, axis).T, amplitude, axis)
        return amplitude

    def _multiplier(self, blocks: Array, projection: Projection) -> Product:
        target = projection.target

        def multiply(amplitude: Array) -> Array:
            gap = blocks[0] @ self._on_own_mesh(amplitude, target).ravel()
            return target.carry(gap.reshape(*self.mesh, -1)) / math.prod(target.shape)

        return multiply

    def _sensitivity(self, amplitude: Array, target: Target) -> Array:
        powers = np.sum(self._on_own_mesh(amplitude, target) ** 2, axis=tuple(range(len(self.mesh))))
        return np.outer(powers, powers)


FORMS: dict[str, type[ArrayBox]] = {"two-frequency": TwoFrequencyBox, "full": FullBox}


def _pair_columns(values: Array) -> Array:
    """View each two neighbours along the last axis as one complex number."""
    if values.shape[-1] % 2:
        values = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    return np.ascontiguousarray(values).view(complex)
