"""The one pairing product is Δ_ad(r, τ) = Σ_bc Γ_{ab,cd}(r, τ) F_bc(r, τ), from momenta and frequencies and back.

The transform over momenta acts on the frequencies' columns, two at a time: f + i f′ for two Hermitian matrices. Only at
each position of the wedge do frequencies become times.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, Product
from ..grids.frequency.basis import FrequencyBasis
from ..grids.momentum.gather import Gather, Reader
from ..grids.momentum.transform import Transform
from ..parallel import in_chunks
from .frequencies import is_uniform
from .pairs import Pairs
from .zone import Zone

COPIED_VERTEX = 5e6
"""Up to this many numbers, a sector has its own copy of Γ(r, τ). A larger one is picked out anew in each product."""


class OneBand:
    """This is the fast path. Δ is real, and even or odd in k and in ω, so it is real in r and τ but for a factor i."""

    def __init__(self, zone: Zone, transform: Transform, threefold: Array | None) -> None:
        action, wedge = transform.action, transform.momenta
        odd = (action.phases[(action.rotations == -np.eye(len(zone.shape))).all(axis=(1, 2))] < 0).any()
        self._transform, self._unit = transform, 1j if odd else 1
        points, zeros = transform.positions.points, transform.positions.bundles
        self._pick = transform.position_lines.gather(points, zeros, 1 / self._unit)
        self._load = transform.positions.gather(*transform.position_lines.entries(), self._unit)
        self._vertex = zone.two_body.transform.positions.gather(points, zeros)
        self._per_momentum = (zone.count / wedge.multiplicity)[:, None, None]
        turns = () if threefold is None else (threefold, threefold @ threefold)
        self._turns = [wedge.gather_at(turn @ wedge.points) for turn in turns]

    def product(self, pairs: Pairs, vertex: Array, basis: FrequencyBasis, sign: int) -> Product:
        """Return F ↦ Γ F, for an F that includes each momentum's share of the zone and the basis's measure.

        The parities already hold Pauli's ``sign``.
        """
        transform, size, columns = self._transform, basis.size, (basis.size + 1) // 2
        read_vertex = _vertex_reader(self._vertex, vertex)
        buffers = transform.buffers(columns)
        positions, momenta = transform.spare(buffers), buffers[1, : len(pairs.weight)]

        def convolve(amplitude: Array) -> Array:
            values = amplitude.reshape(pairs.weight.shape)

            def pack(part: slice) -> None:
                # Where the frequencies are odd in number, the last has no partner.
                momenta[part, -1] = 0
                packed = momenta[part].view(float)[:, None, :size]
                np.multiply(pairs.amplitude(values[part], part)[:, 0], self._per_momentum[part], out=packed)

            def multiply(read: Reader, part: slice) -> None:
                field = read(part, positions[part]).view(float)[:, :size]
                slices = basis.to_times(field)
                slices *= read_vertex(part)
                basis.to_frequencies(slices, field)

            def unpack(part: slice) -> None:
                values[part] = pairs.unknown(gap[part].view(float)[:, None, None, :size], part)

            in_chunks(pack, len(values), size)
            read = self._pick.reader(transform.to_position_lines(momenta, buffers))
            in_chunks(partial(multiply, read), len(positions), basis.slices)
            gap = transform.from_position_lines(self._load.reader(positions), buffers)
            if self._turns:
                gap = (2 * gap - self._turns[0](gap) - self._turns[1](gap)) / 3
            in_chunks(unpack, len(values), size)
            return values.reshape(amplitude.shape)

        return convolve


@dataclass(frozen=True, eq=False)
class _Blocks:
    """At these places the two sites have the same number of orbital pairs, so that their matrices stack."""

    rows: Array
    """They have the shape (places, pairs)."""
    fields: Gather
    """It gathers F_ab(r) and F_ba(−r) in turn."""
    vertex: Gather


class Orbitals:
    """This serves any number of orbitals. Γ acts at τ ≥ 0, and Pauli's Δ_ab(r, −τ) = ±Δ_ba(−r, τ) supplies the rest."""

    def __init__(self, zone: Zone, transform: Transform) -> None:
        self._zone, self._transform = zone, transform
        points, components = self._transform.position_lines.entries()
        self._load = self._transform.positions.gather(points, components)
        self._load_mirror = self._transform.positions.gather(-points, zone.sites.transposed(components))
        self._blocks = [self._stack(size) for size in np.unique(np.bincount(transform.action.bundles))]

    def _stack(self, size: int) -> _Blocks:
        zone, wedge = self._zone, self._transform.positions
        places = np.flatnonzero(wedge.sizes == size)
        rows = wedge.starts[places, None] + np.arange(size)
        components, points = wedge.rows()[1][rows], wedge.points[:, places]
        both = np.stack([components, zone.sites.transposed(components)], axis=-1).ravel()
        ends = (points.repeat(size, axis=1)[..., None] * [1, -1]).reshape(len(points), -1)
        first, second = np.divmod(components, len(zone.sites.orbitals))
        a, b, c, d = first[..., None], first[:, None], second[:, None], second[..., None]
        elements = (zone.sites.pair_index[a, b] * len(zone.sites.first) + zone.sites.pair_index[c, d]).ravel()
        vertex = zone.two_body.transform.positions.gather(points.repeat(size**2, axis=1), elements)
        return _Blocks(rows, self._transform.position_lines.gather(ends, both), vertex)

    def product(self, pairs: Pairs, vertex: Array, basis: FrequencyBasis, sign: int) -> Product:
        """Return F ↦ Γ F as `OneBand.product` does, for Δ_ab(k) = ``sign`` Δ_ba(−k)."""
        zone, wedge = self._zone, self._transform.momenta
        times, orbitals = _Times(basis, zone.real, sign), len(zone.sites.orbitals)
        per_momentum = (zone.count / wedge.multiplicity)[:, None, None, None]
        shape, work = (len(pairs.weight), orbitals, orbitals, times.columns), math.prod(pairs.weight.shape[1:])
        buffers = self._transform.buffers(times.columns)
        momenta = buffers[1, : wedge.sizes.sum()].reshape(shape)
        halves = np.empty((2, self._transform.positions.sizes.sum(), times.columns), complex)
        to_matrices = pairs.packed_amplitude if zone.real else pairs.amplitude
        to_values = pairs.unpacked_unknown if zone.real else pairs.unknown
        vertices = [_vertex_reader(blocks.vertex, vertex) for blocks in self._blocks]

        def convolve(amplitude: Array) -> Array:
            values = amplitude.reshape(pairs.weight.shape)

            def pack(part: slice) -> None:
                np.multiply(to_matrices(values[part], part), per_momentum[part], out=momenta[part])

            def load(items: slice, out: Array) -> Array:
                return np.add(own(items, out), mirror(items), out=out)

            def unpack(part: slice) -> None:
                values[part] = to_values(momenta[part], part)[..., : basis.size]

            in_chunks(pack, len(values), work)
            lines = self._transform.to_position_lines(momenta.reshape(-1, times.columns), buffers)
            for blocks, read_vertex in zip(self._blocks, vertices, strict=True):
                _multiply(blocks.rows, blocks.fields.reader(lines), read_vertex, times, halves)
            own, mirror = self._load.reader(halves[0]), self._load_mirror.reader(halves[1])
            # At momenta of high symmetry the rows hold more numbers than the sector has, and the rest must stay zero.
            wedge.project(self._transform.from_position_lines(load, buffers))
            in_chunks(unpack, len(values), work)
            return values.reshape(amplitude.shape)

        return convolve


def _vertex_reader(gather: Gather, vertex: Array) -> Reader:
    if gather.size * vertex.shape[1] > COPIED_VERTEX:
        return gather.reader(vertex)
    return gather(vertex).__getitem__


def _multiply(rows: Array, read: Reader, read_vertex: Reader, times: "_Times", halves: Array) -> None:
    count, size = rows.shape

    def multiply(part: slice) -> None:
        fields = read(slice(2 * size * part.start, 2 * size * part.stop)).reshape(-1, 2 * times.columns)
        slices = times.to_slices(fields)
        vertex = read_vertex(slice(size**2 * part.start, size**2 * part.stop)).reshape(-1, size, size, slices.shape[1])
        slices = np.einsum("pijt,pjt->pit", vertex, slices.reshape(len(vertex), size, -1)).reshape(slices.shape)
        halves[:, rows[part].ravel()] = times.from_slices(slices).reshape(-1, 2, times.columns).swapaxes(0, 1)

    in_chunks(multiply, count, size**2 * times.basis.slices // 2)


class _Times:
    """This converts between packed columns X = f + i f′ and time slices.

    With real hoppings f and f′ are neighbouring frequencies of a Hermitian F, which is real in r and τ but
    for a factor i. Otherwise they are the Hermitian and the anti-Hermitian part of F, which give its real and imaginary
    parts there. In both cases f(r) = [X_ab(r) + X_ba(−r)*] / 2.
    """

    def __init__(self, basis: FrequencyBasis, real: bool, sign: int) -> None:
        self.basis, self._real, self._unit = basis, real, 1 if sign > 0 else -1j
        self.columns = (basis.size + 1) // 2 if real else basis.size
        self.to_slices: Product = self._to_slices
        self.from_slices: Product = self._from_slices
        if not is_uniform(basis):
            self.to_slices = _tabulate(self._to_slices, 2 * self.columns, complex)
            self.from_slices = _tabulate(self._from_slices, basis.slices, float if real else complex)

    def _to_slices(self, fields: Array) -> Array:
        """Return the slices of X_ab(r) and X_ba(−r), which stand side by side."""
        own, mirror = fields[:, : self.columns], fields[:, self.columns :].conj()
        first, second = self._unit * (own + mirror) / 2, self._unit * (own - mirror) / 2j
        if self._real:
            return self.basis.to_times(
                np.stack([first, second], axis=-1).reshape(len(fields), -1)[:, : self.basis.size]
            )
        return self.basis.to_times(first) + 1j * self.basis.to_times(second)

    def _from_slices(self, slices: Array) -> Array:
        """Return what these slices add to X_ab(r) and to X_ba(−r), side by side."""
        first = self.basis.to_frequencies(slices.real) / self._unit
        if self._real:
            padded = np.pad(first, ((0, 0), (0, self.basis.size % 2)))
            first, second = padded[:, ::2], padded[:, 1::2]
        else:
            second = self.basis.to_frequencies(slices.imag) / self._unit
        return np.hstack([first + 1j * second, first.conj() + 1j * second.conj()])


def _tabulate(function: Product, columns: int, dtype: type) -> Product:
    """Return the same map of rows, which must be linear over the real numbers, as one real matrix."""
    images = np.ascontiguousarray(function(np.eye(columns * np.dtype(dtype).itemsize // 8).view(dtype)))
    matrix = images.view(float)
    return lambda rows: (rows.view(float) @ matrix).view(images.dtype)
