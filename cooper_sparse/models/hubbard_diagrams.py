"""The Hubbard model's vertex can be a series of diagrams, which is sampled and never stored."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Array
from ..diagmc.sampling import DiagramSampler
from ..diagmc.vertex import SampledVertex
from ..errors import InputError
from ..grids.frequency.lehmann import propagator
from ..grids.frequency.matsubara import count_below
from ..grids.frequency.uniform import UniformGrid
from ..kernel import Kernel, Report
from ..lattice.bands import mesh_momenta
from ..lattice.crystal import Crystal
from ..lattice.equation import points_of
from ..lattice.propagators import Bare
from ..lattice.sectors import GapSector
from ..parallel import ALONE
from .base import Conditions, Footprint, Mesh, Scales

_ACCURACY = 5e-5


@dataclass(frozen=True, eq=False)
class Diagrams:
    """These are the square lattice's diagrams. Kernels are whole on every rank, since ranks divide the chains."""

    crystal: Crystal
    interaction: float
    order: int
    occupation: tuple[float | None, float | None]
    """This is μ or the filling, and None for the other."""
    bandwidth: float

    def shape(self, mesh: Mesh) -> tuple[int, ...]:
        shape = mesh.k or (16, 16)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"for vertex = 'diagrams', mesh.k must be two equal numbers, not {list(shape)}")
        return shape

    def _sector(self, conditions: Conditions) -> GapSector:
        zone, irrep = self.crystal.zone(self.shape(conditions.mesh), ALONE), conditions.channel.irrep
        if not (sector := self.crystal.sector(zone, irrep)).momentum_count:
            raise InputError(f"{irrep} vanishes on every point of the mesh {list(zone.shape)}; use a finer mesh")
        return sector

    def _grids(self, conditions: Conditions) -> tuple[UniformGrid, int, float]:
        """Return the frequencies, the number of cells in τ, and their relative error.

        With W the bandwidth, ending the frequencies at ω costs about (W/ω)³ / 250, and cells of width h, (W h)² / 50.
        """
        mesh, split, temperature = conditions.mesh, conditions.split, conditions.temperature
        if mesh.frequency == "compact":
            raise InputError("the diagrams are sampled on the uniform grid; drop mesh.frequency = 'compact'")
        width, accuracy = self.bandwidth, mesh.accuracy or _ACCURACY
        needed = count_below(4 * split.omega_c, temperature) if split else 0
        count = mesh.frequency_count or max(count_below(width / (250 * accuracy) ** (1 / 3), temperature), needed, 8)
        if 4 * count < needed:
            raise InputError(f"omega_c lies beyond the {count} frequencies; raise mesh.frequency_count")
        half = math.ceil(max(width / temperature / math.sqrt(50 * accuracy) / 2, 2 * count))
        truncation = (width / (2 * math.pi * temperature * count)) ** 3 / 250
        cells = 2 * (scipy.fft.next_fast_len(half, real=True) if half < 1e9 else half)
        return UniformGrid(temperature, count, open_ended=True), cells, max(accuracy, truncation)

    def _green_function(self, electrons: Bare, cells: int) -> Array:
        """Return G(r, τ) at the middles of the cells, of shape (side, side, cells)."""
        zone, times = electrons.zone, (np.arange(cells) + 0.5) / (cells * electrons.temperature)
        rows = zone.one_body.to_positions(propagator(electrons.xi[:, None, :, None], times, electrons.temperature))
        whole = zone.one_body.transform.positions.gather_at(zone.points_of(mesh_momenta(zone.shape)))
        return whole(rows).reshape(*zone.shape, cells)

    def kernel(self, conditions: Conditions) -> Kernel:
        temperature, channel, sector = conditions.temperature, conditions.channel, self._sector(conditions)
        zone, (grid, cells, accuracy) = sector.zone, self._grids(conditions)
        electrons = Bare(self.crystal.bands, zone, temperature, *self.occupation)
        green = self._green_function(electrons, cells)
        bubble = np.mean(green * green[..., ::-1], axis=-1) / temperature
        stoner = abs(self.interaction) * float(scipy.fft.fft2(bubble).real.max())
        warnings = electrons.warnings
        if stoner >= 1:
            warnings += (
                "the Stoner factor exceeds 1, so the series in U diverges: the result is that of these orders only",
            )
        wedge, odd = sector.wedge, channel.frequency_parity == "odd"
        sampler, generator = DiagramSampler(green, temperature), np.random.default_rng(0)
        vertex = SampledVertex(sampler, wedge, coupling=self.interaction, order=self.order, odd=odd)
        pairs = electrons.pairs(wedge.k, grid.frequencies[:1], None)
        weight = grid.weigh(lambda omega: 1 / (pairs.xi**2 + omega**2)) * (wedge.multiplicity[:, None] / zone.count)
        assert channel.irrep
        details = electrons.details | {
            "stoner_factor": stoner,
            "samples_per_product": vertex.count * (self.order - 1),
            "symmetry": self.crystal.named(
                zone.symmetry.point_group, self.crystal.irreps[channel.irrep][0], zone.shape
            ),
        }
        return Kernel(
            temperature=temperature,
            points=points_of(wedge, pairs, grid.frequencies, scalar=True),
            weight=weight,
            vertex=lambda amplitude: vertex(amplitude, generator).sum(axis=0),
            sampler=vertex,
            symmetric=True,
            cooper_modes=None,
            report=Report(
                accuracy=accuracy,
                stoner_factor=stoner,
                details=details | {"headline": "odd in frequency"} if odd else details,
                warnings=warnings,
            ),
        )

    def footprint(self, conditions: Conditions) -> Footprint:
        sector, (grid, cells, _) = self._sector(conditions), self._grids(conditions)
        side, rows = sector.zone.shape[0], sector.momentum_count
        text = f"{side} × {side} momenta, {rows} of them independent; {grid}; {cells} cells in τ"
        # G(r, τ), the table for drawing from it while that is built, and one product's configurations.
        return Footprint(unknowns=rows * grid.size, memory=40.0 * side**2 * cells, grid=text)

    @staticmethod
    def scales(hopping: float) -> Scales:
        """The noise grows quickly as T falls, so the window is as warm as a flow allows."""
        low = 0.08 * hopping
        return Scales(retardation=hopping, hottest=16 * hopping, coldest=low, start=low, window=(low, 2.5 * low))
