"""These are the nonlinear equations of bands with a density of states.

With x = ε + χ − δ and Θ = (ωZ)² + x² + φ², Z and χ are those of `DressedBands`, and φ = ZΔ = −Γ [T Σ ∫ n dε φ / Θ].
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array, Product
from ...errors import EmptyGridError, InputError
from ...grids.frequency.compact import CompactGrid
from ...grids.frequency.matsubara import count_below
from ...grids.frequency.parity import odd_convolution
from ...kernel import Points, Report
from ...nonlinear import LEAST_SQUARE, Dressing, GapEquations, GapSystem
from ..base import Conditions, Footprint, Model
from .electrons import Cells, Electrons
from .kernels import coulomb_vertex, doubts_about_count
from .normal_state import DressedBands, describe_self_energy, whole_axis
from .phonons import Phonons
from .self_energy import phonon_mask

_COLDEST = 1e-40
"""The grid has no plateau, and below this share of the phonons' frequency its matrices would grow too large."""


@dataclass(frozen=True, kw_only=True, eq=False)
class BandEquations(GapEquations):
    """With μ* each band is one row. With a bare repulsion φ depends on ε, and each of the ``cells`` is one."""

    dressed: DressedBands
    cells: Cells | None
    vertex: Product
    # The count of particles is a small difference of integrals over the whole band.
    rounding = 3e-12

    def dress(self, shape: Array, square: float, unknowns: Array) -> Dressing:
        bands, cells = self.dressed.bands, self.cells
        owners = cells.owners if cells else self.rows
        mass, shift, potential = self.dressed.unpack(unknowns)
        # A gap only moves G's argument up the imaginary axis, from ωZ to √((ωZ)² + φ²).
        ratio = np.sqrt(1 + np.maximum(square * (shape / self.omega) ** 2, LEAST_SQUARE))
        heights, offsets = self.omega * mass[owners] * ratio, potential - shift
        if cells:
            by_band = zip(bands, offsets, cells.edges, np.split(heights, cells.firsts[1:]), strict=True)
            parts = np.vstack([band.cell_green(offset, edges, height) for band, offset, edges, height in by_band])
        else:
            parts = np.array([band.green(z) for band, z in zip(bands, offsets + 1j * heights, strict=True)])
        green = parts.real + 1j * parts.imag / ratio
        weight = np.maximum(-parts.imag, 0) / (self.omega * ratio) * self.dressed.measure
        return Dressing(
            vertex=self.vertex,
            weight=self.dressed.shares[owners, None] * weight,
            mass=mass[owners],
            levels=self.omega**2 + (cells.centres / mass[owners]) ** 2 if cells else self.omega**2,
            power=1.0 if cells else 0.5,
            change=self.dressed.change(unknowns, np.add.reduceat(green, cells.firsts) if cells else green),
            shift=shift[owners],
            potential=potential,
        )


@dataclass(frozen=True, eq=False)
class WholeBands:
    """This builds the equations of a model with ``dos``. One grid serves Z and χ, which are not cut off, and φ."""

    model: Model
    phonons: Phonons
    electrons: Electrons
    cutoff: float
    repulsion: Callable[[float], Array]
    """Without a bare repulsion, this gives μ_c from the first frequency that the gap equation leaves out."""

    def _grid(self, conditions: Conditions) -> CompactGrid:
        temperature, cuts = conditions.temperature, [self.cutoff] if self.cutoff < math.inf else []
        if conditions.mesh.frequency_count:
            raise InputError("gap with dos sums over all frequencies, so it cannot use mesh.frequency_count")
        if math.pi * temperature >= self.cutoff:
            raise EmptyGridError(f"temperature {temperature:g} leaves no frequency below the cutoff {self.cutoff:g}")
        if temperature < _COLDEST * self.phonons.retardation:
            raise InputError(f"gap with dos goes down to {_COLDEST * self.phonons.retardation:.2g} K only")
        return whole_axis(self.electrons.bands, self.phonons, temperature, self.model.accuracy(conditions.mesh), cuts)

    def footprint(self, conditions: Conditions) -> Footprint:
        grid, rows = self._grid(conditions), len(self.electrons.bands)
        if self.electrons.repulsion is not None:
            edges = self.electrons.edges(self.phonons.omega_2, self.model.accuracy(conditions.mesh))
            rows = sum(map(len, edges)) - rows
        memory = 64.0 * grid.size**2 + 128.0 * rows * (grid.size + rows)
        return Footprint(unknowns=(rows + 2 * len(self.electrons.bands)) * grid.size, memory=memory, grid=str(grid))

    def equations(self, conditions: Conditions, anchor: float | None = None, added: int = 0) -> GapSystem:
        assert anchor is None, "there is no free energy to differentiate"
        temperature, accuracy, phonons = conditions.temperature, self.model.accuracy(conditions.mesh), self.phonons
        grid, bands = self._grid(conditions), self.electrons.bands
        even, within = grid.convolution(*phonons.poles), (grid.frequencies < self.cutoff) & phonon_mask(grid)
        dressed = DressedBands(bands, phonons, grid, even, odd_convolution(grid, *phonons.poles))
        unknowns = dressed.solve_normal_state(accuracy)
        warnings, details = list(dressed.doubts(dressed.unpack(unknowns)[0])), {}
        if conditions.mesh.frequency == "uniform":
            warnings.append("gap with dos sums over all frequencies, so it takes the compact grid, not the uniform one")

        if self.electrons.repulsion is None:
            cells, count = None, count_below(self.cutoff, temperature)
            owners = at_fermi_energy = np.arange(len(bands))
            repulsion = self.repulsion((2 * count + 1) * math.pi * temperature)
            details["mu_star_at_cutoff"] = repulsion.squeeze().tolist()
            warnings += doubts_about_count(count, temperature)

            def vertex(amplitude: Array) -> Array:
                amplitude = within * amplitude
                return within * (repulsion @ amplitude.sum(axis=1)[:, None] - phonons.coupling @ even(amplitude))
        else:
            cells = self.electrons.cells(phonons.omega_2, accuracy)
            owners, at_fermi_energy = cells.owners, np.flatnonzero(cells.centres[:, 0] == 0)
            vertex = coulomb_vertex(even, phonons, cells, within)  # type: ignore[assignment]

        links = (phonons.coupling != 0) | (
            (cells.repulsion[np.ix_(at_fermi_energy, at_fermi_energy)] if cells else repulsion) != 0
        )

        def describe(dressings: Sequence[Dressing]) -> Report:
            return Report(details=describe_self_energy(dressings[0].mass[at_fermi_energy], dressings[0].potential))

        equations = BandEquations(
            temperature=temperature,
            omega=grid.frequencies[None],
            rows=np.arange(len(owners)),
            normal_unknowns=unknowns,
            dressed=dressed,
            cells=cells,
            vertex=lambda amplitude: vertex(amplitude / dressed.shares[owners, None]),
        )
        labels = {"band": np.arange(len(bands))} if len(bands) > 1 else {}
        return GapSystem(
            parts=(equations,),
            points=Points(omega=grid.frequencies[None, within], labels=labels),
            shown=np.ix_(at_fermi_energy, np.flatnonzero(within)),
            sign_sets=scipy.sparse.csgraph.connected_components(links)[1],
            shares=dressed.shares,
            bands=True,
            accuracy=grid.accuracy + accuracy + (cells.accuracy if cells else 0),
            details=details,
            warnings=tuple(warnings),
            describe=describe,
        )
