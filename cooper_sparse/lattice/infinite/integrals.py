"""The integrals over the zone that do not depend on temperature: spectral weights, as real poles on a coarse mesh."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...grids.momentum.action import scaled_to_mesh
from ...parallel import Ranks, in_chunks
from ..bands import Bands
from ..chemical_potential import find_chemical_potential
from ..zone import Zone
from .cut import Cut
from .expansion import Table
from .meshes import fine_mesh
from .orbits import Orbits
from .states import States

progress = logging.getLogger("cooper_sparse")

MOST_ORBITALS = 5
"""Up to here a pair within one band is integrated with all its four orbital indices."""
_TOLERANCE = 3e-3
"""Of the expansion, state by state. What it leaves out averages away, to 1e-5 in λ."""
_SAMPLE = 3000


@dataclass(frozen=True, eq=False)
class SpectralWeights:
    """Σ_bands (a matrix made of the state) K(ξ), integrated against the coarse mesh's interpolating functions."""

    matrices: Array
    """A basis for the states' matrices, of shape (components, rows, columns)."""
    fields: Array
    """Of shape (momenta, components, terms)."""
    residues: Array
    """Of shape (terms, poles)."""

    def integrated(self, index: Array, function: Array) -> Array:
        """Of shape (momenta at ``index``, rows, columns, functions), for K of shape (poles, functions)."""
        terms = self.residues @ function
        values = (self.fields[index].reshape(-1, len(terms)) @ terms).reshape(
            len(index), len(self.matrices), function.shape[1]
        )
        if self.matrices.size > 1:
            values = self.matrices.reshape(len(self.matrices), -1).T @ values
        return values.reshape(len(index), *self.matrices.shape[1:], function.shape[1])


class ZoneIntegrals:
    """For one coarse mesh. They are sharpest about `centre`, and serve for any μ within about πT of it."""

    def __init__(self, bands: Bands, zone: Zone, mu: float | None, count: float) -> None:
        """The centre is ``mu``, or else the Fermi energy of ``count`` states per cell."""
        shape, orbitals, ranks = zone.shape, zone.sites.orbitals, zone.ranks
        rotations = zone.symmetry.rotations[:, : len(shape), : len(shape)]
        self.fine = fine_mesh(bands, shape)
        progress.info("integrating over the zone on %s momenta", " × ".join(map(str, self.fine)))
        on_momenta = np.rint(scaled_to_mesh(rotations, shape)).astype(int)
        states, self.coarse = (States(bands, mesh, on_momenta) for mesh in (self.fine, shape))
        self.centre = states.fermi_energy(count) if mu is None else mu
        xi = states.energies - self.centre
        self._van_hove_width = states.van_hove_width(self.centre)
        self.clear = states.clear_of(self.centre)
        table = Table(xi, states.widths_at(self.centre, self.clear), max(np.ptp(xi), np.abs(xi).max()) or 1.0)
        self.poles, self._density = table.poles, table.density
        cut, vectors, family = Cut(self.fine, shape, rotations), states.vectors[:, orbitals], table.propagators()

        def weights(
            matrices: Array, component: Callable[[int], Array], family: Array, tolerance: float
        ) -> SpectralWeights:
            functions, residues = table.expanded(family, tolerance)
            fields = _fields(component, len(matrices), functions.T.astype(np.float32), table.distinct, cut, ranks)
            return SpectralWeights(matrices, fields, residues)

        self.green = weights(*_projectors(vectors), family.view(float), _TOLERANCE)
        """Of G_ab."""
        paired = (np.abs(xi - xi[states.opposite]).max(axis=0) <= states.tolerance) & (len(orbitals) <= MOST_ORBITALS)
        self.pairs = self.green if zone.scalar else None
        """Of G_be(k) G_cf(−k) within each band that has ξ(−k) = ξ(k), with the row (bc) and the column (ef)."""
        if zone.scalar:
            return
        if paired.any():
            self.pairs = weights(*_pair_projectors(vectors, states, paired), family.imag, 3 * _TOLERANCE)
            self.orbits = Orbits(zone)
        self.within_band = (states.group[:, None] == states.group) & paired
        """For the bands α and β, whether their pairs are in `pairs`."""
        first, second = np.nonzero(~self.within_band)
        energies = self.coarse.energies
        self.difference_widths = self.coarse.widths(energies[:, first] - energies[self.coarse.opposite][:, second])

    def count(self, mu: float, temperature: float) -> float:
        """The occupied states per cell."""
        return float(self._density @ scipy.special.expit((mu - self.centre - self.poles.energies) / temperature))

    def unresolved(self, temperature: float) -> float:
        """The share of ∫ ρ tanh(ξ / 2T) / 2ξ that may hide in a van Hove point, between its filter's width and T.

        There ρ is taken to go on changing with ln |ξ| as it does just outside.
        """
        if (width := self._van_hove_width) <= math.pi * temperature:
            return 0.0
        energies, density = self.poles.energies, self._density / self.poles.measure
        inner, outer = (
            np.interp([-distance, distance], energies, density).mean() for distance in (2 * width, 10 * width)
        )
        hidden = abs(inner - outer) / math.log(5) * math.log(2 * width / temperature) ** 2 / 2
        return float(hidden / abs(self._density @ (np.tanh(energies / (2 * temperature)) / (2 * energies))))

    def chemical_potential(self, temperature: float) -> float:
        """The μ that keeps the count which `centre` gives at T = 0."""
        energies = self.poles.energies
        side = np.sign(energies)

        def excess(shift: float) -> float:
            """Electrons above the centre less holes below it, so that no digit is lost however low T is."""
            return float(self._density @ (side * scipy.special.expit(side * (shift - energies) / temperature)))

        shift = find_chemical_potential(excess, 0.0, temperature, 1e-12 * temperature, 40 * temperature)
        return self.centre + (shift or 0.0)


def _fields(
    component: Callable[[int], Array], count: int, functions: Array, distinct: Array, cut: Cut, ranks: Ranks
) -> Array:
    """Σ_bands component × function on the coarse mesh, as (momenta, components, terms). The ranks share the terms."""
    own = functions[ranks.part(len(functions))]
    fields = np.empty((count, len(own), math.prod(cut.coarse)), np.float32)
    by_band = np.ascontiguousarray(distinct.T)
    components = [np.ascontiguousarray(component(index).T, np.float32) for index in range(count)]

    def fill(part: slice) -> None:
        for term in range(len(own))[part]:
            values = own[term].take(by_band)
            for index, factor in enumerate(components):
                fields[index, term] = cut(np.einsum("bk,bk->k", factor, values) if len(values) > 1 else values)

    in_chunks(fill, len(own), distinct.size)
    return np.concatenate([part.transpose(2, 0, 1) for part in ranks.gather(fields)], axis=2)


def _projectors(vectors: Array) -> tuple[Array, Callable[[int], Array]]:
    """Hermitian matrices, and the real weight of each in every state's projector."""
    size = vectors.shape[1]
    matrices, elements = [], []
    for a, b in zip(*np.triu_indices(size), strict=True):
        for phase in (1, 1j) if a != b and np.iscomplexobj(vectors) else (1,):
            if a == b or np.abs((vectors[:, a] * vectors[:, b].conj() / phase).real).max() > 1e-9:
                matrices.append(np.zeros((size, size), vectors.dtype))
                matrices[-1][a, b], matrices[-1][b, a] = phase, np.conj(phase)
                elements.append((a, b, phase))

    def component(index: int) -> Array:
        a, b, phase = elements[index]
        return (vectors[:, a] * vectors[:, b].conj() / phase).real

    return np.array(matrices), component


def _pair_projectors(vectors: Array, states: States, paired: Array) -> tuple[Array, Callable[[int], Array]]:
    """Likewise for P_be(k) P_cf(−k), where P projects on a group of degenerate bands.

    Of the orbitals⁴ numbers few are independent, and a sample of the states shows which.
    """
    size = vectors.shape[1]
    # The first band of a group stands for it.
    leaders = np.flatnonzero((np.diff(states.group, prepend=-1) > 0) & paired)
    members = (states.group[:, None] == states.group[leaders]).astype(float)

    def coordinates(momenta: Array | slice) -> Array:
        """Re + Im of both projectors, multiplied out, as (momenta, groups, (be), (cf)) with the last two merged."""
        factors = []
        for chosen in (vectors[momenta], vectors[states.opposite[momenta]]):
            projectors = (chosen[:, :, None] * chosen[:, None].conj()).reshape(-1, len(members)) @ members
            factors.append((projectors.real + projectors.imag).reshape(len(chosen), size**2, -1).swapaxes(1, 2))
        return (factors[0][..., None] * factors[1][..., None, :]).reshape(-1, size**4)

    sample = coordinates(np.random.default_rng(0).integers(len(vectors), size=_SAMPLE))
    squares, directions = np.linalg.eigh(sample.T @ sample / _SAMPLE)
    directions = directions[:, squares > 1e-11]
    weights = np.zeros((directions.shape[1], *states.energies.shape), np.float32)

    def fill(part: slice) -> None:
        weights[:, part, leaders] = (coordinates(part) @ directions).T.reshape(len(weights), -1, len(leaders))

    in_chunks(fill, len(vectors), size**4)
    matrices = directions.T.reshape(-1, size, size, size, size)
    for axis in (1, 3):
        matrices = (0.5 + 0.5j) * matrices + (0.5 - 0.5j) * matrices.swapaxes(axis, axis + 1)
    matrices = matrices.swapaxes(2, 3).reshape(-1, size**2, size**2)
    return matrices if np.iscomplexobj(vectors) else matrices.real, weights.__getitem__
