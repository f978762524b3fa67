"""All lattice models pick bands, a zone, a propagator and a vertex, and the engine does the rest."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..grids.frequency.basis import FrequencyBasis, Parity
from ..kernel import Kernel
from ..lattice.cells import Basis, arrays_in_basis, invert, to_file_momenta
from ..lattice.crystal import Crystal
from ..lattice.equation import GapEquation, OwnProduct, momentum_images
from ..lattice.footprint import pairing_numbers
from ..lattice.frequencies import gap_basis, is_uniform, truncation_warnings
from ..lattice.infinite.footprint import integration_numbers
from ..lattice.infinite.meshes import DEFAULT_K_ACCURACY, ladder
from ..lattice.infinite.propagator import Infinite
from ..lattice.infinite.surface import fermi_surface_arrays
from ..lattice.naming import irrep_name, irreps_of_sector
from ..lattice.propagators import Bare, Propagator
from ..lattice.sectors import GapSector
from ..lattice.zone import Zone
from ..parallel import ALONE, Ranks
from .base import Conditions, Footprint, Lattice, Mesh, Model, Scales
from .lattice_channels import describe_gap, pauli_sign, select_states
from .lattice_scales import infinite_scales, mesh_scales

_MOST_MOMENTA = 2**31 - 1
_USUAL_ACCURACY, _FINEST_ACCURACY = 1e-7, 1e-10
"""Beyond these digits the infinite lattice gains nothing, and at low T the grid would fit its rounding."""
_ROUNDING_IN_EIGENVALUE = 1 / 30
"""A compact grid's bound on rounding, which rules below T = 1e-9, holds for the worst single value. On the infinite
lattice λ was found to change by less than 1/300 of it, and this leaves a factor of ten.
"""
_TRUNCATION = 100
"""Up to this many times the accuracy that was asked for, a grid's error is that of its truncation, and counts fully."""


@dataclass(frozen=True, kw_only=True)
class Vertex:
    """This is Γ for one channel and one frequency grid, with what the result should say of it."""

    slices: Callable[[], Array | OwnProduct]
    """It gives Γ(r, τ) as rows of the zone's `two_body`."""
    accuracy: float = 0.0
    stoner_factor: float | None = None
    bare_bubble: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class LatticeModel(Model):
    mesh_keys: ClassVar[tuple[str, ...]] = ("k", "frequency", "frequency_count", "accuracy", "lattice", "k_accuracy")

    def lattice(self) -> Lattice:
        return self

    def meshes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        raise InputError(f"the {self.kind} model has no infinite lattice")

    def rung(self, mesh: Mesh, shape: tuple[int, ...]) -> Mesh:
        fit = None if mesh.k or "basis" not in self.mesh_keys else self._crystal(self._on_mesh(mesh)).superlattices
        if fit is None or fit.is_current:
            return replace(mesh, k=shape)
        return replace(mesh, k=shape, basis=fit.basis.tolist())

    @property
    def _is_dressed(self) -> bool:
        """This tells whether the propagator has a self-energy."""
        return False

    def _ladder(self, mesh: Mesh) -> list[tuple[int, ...]]:
        """Return the `meshes` of a vertex that reaches as far as the crystal's hoppings and bonds suggest."""
        crystal, given = self._crystal(self._on_mesh(mesh)), self._shape(mesh) if mesh.k else None
        elements, accuracy = len(crystal.sites.first) ** 2, mesh.k_accuracy or DEFAULT_K_ACCURACY
        return ladder(crystal.bands, elements, given, fit=crystal.superlattices, accuracy=accuracy)

    @abstractmethod
    def _shape(self, mesh: Mesh) -> tuple[int, ...]:
        """Return the number of momenta along each axis."""

    @abstractmethod
    def _crystal(self, conditions: Conditions) -> Crystal: ...

    @abstractmethod
    def _energy_range(self, conditions: Conditions) -> float:
        """Return a bound on |ξ| and on the energies on which the vertex varies."""

    @abstractmethod
    def _parts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[Propagator, Vertex]: ...

    @abstractmethod
    def _set_up_numbers(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[float, float]:
        """Return how many numbers `_parts` keeps, and how many more it needs for a while, over all ranks."""

    def accuracy(self, mesh: Mesh) -> float:
        if not mesh.infinite:
            return super().accuracy(mesh)
        return max(mesh.accuracy or _USUAL_ACCURACY, _FINEST_ACCURACY)

    def _in_eigenvalue(self, mesh: Mesh, error: float) -> float:
        """Return the relative error in λ that a compact grid's own ``error`` stands for."""
        if not mesh.infinite:
            return error
        return max(error * _ROUNDING_IN_EIGENVALUE, min(error, _TRUNCATION * self.accuracy(mesh)))

    def _with_largest_mesh(self, mesh: Mesh) -> Mesh:
        """Asked about no mesh in particular, the infinite lattice answers for the largest that it allows itself."""
        return self.rung(mesh, self.meshes(mesh)[-1]) if mesh.infinite and mesh.k is None else mesh

    def _propagator(
        self, conditions: Conditions, zone: Zone, temperature: float, mu: float | None, filling: float | None
    ) -> Bare:
        kind = Infinite if conditions.mesh.infinite else Bare
        return kind(self._crystal(conditions).bands, zone, temperature, mu, filling)

    def _scales(self, mesh: Mesh, hopping: float, hottest: float) -> Scales:
        if mesh.infinite:
            return infinite_scales(hopping, hottest)
        fit = self._crystal(self._on_mesh(mesh)).superlattices if mesh.basis else None
        cells = np.array(self._shape(mesh)) // (fit.repeats if fit and fit.is_current else 1)
        return mesh_scales(hopping, int(cells.max()), hottest)

    def _zone(self, conditions: Conditions) -> Zone:
        conditions = replace(conditions, mesh=self._with_largest_mesh(conditions.mesh))
        if math.prod(shape := self._shape(conditions.mesh)) > _MOST_MOMENTA:
            raise InputError(
                f"mesh.k = {list(shape)} is beyond the limit of {_MOST_MOMENTA} momenta, and of any memory"
            )
        return self._crystal(conditions).zone(shape, conditions.ranks)

    def _sector(self, conditions: Conditions) -> GapSector:
        zone, channel = self._zone(conditions), conditions.channel
        sign = pauli_sign(channel) * (-1 if channel.frequency_parity == "odd" else 1)
        sector = self._crystal(conditions).sector(zone, channel.irrep, sign)
        if not sector.momentum_count:
            gap = channel.irrep or "a gap that is odd in momentum"
            raise InputError(f"{gap} vanishes on every point of the mesh {list(zone.shape)}; use a finer mesh")
        return sector

    def _in_parts(self, conditions: Conditions) -> bool:
        """Tell whether the channel holds several irreps."""
        crystal = self._crystal(conditions)
        return not (conditions.channel.irrep and crystal.scalar and crystal.keeps_symmetry(self._zone(conditions)))

    def _solved_sectors(self, conditions: Conditions) -> list[GapSector]:
        """Return the sectors that the solver takes in place of the one that is reported, if any."""
        sector, irrep = self._sector(conditions), conditions.channel.irrep
        if not self._in_parts(conditions) or len(sector.parts) < 2:
            return [sector.reordered] if sector.zone.scalar and conditions.ranks.size > 1 else []
        if not irrep or sector.zone.scalar:
            return sector.parts
        crystal = self._crystal(conditions)
        if not (parts := [part for part in sector.parts if irrep in irreps_of_sector(part, crystal)]):
            raise InputError(f"{irrep} vanishes on every point of the mesh {list(sector.zone.shape)}; use a finer mesh")
        return parts

    def _basis(self, conditions: Conditions) -> FrequencyBasis:
        mesh, parity = conditions.mesh, self._parity(conditions)
        energy_range, accuracy = self._energy_range(conditions), self.accuracy(mesh)
        temperature, split, count = conditions.temperature, conditions.split, mesh.frequency_count
        return gap_basis(temperature, split, energy_range, accuracy, parity, mesh.frequency, count, mesh.infinite)

    def _parity(self, conditions: Conditions) -> Parity:
        if not self._crystal(conditions).scalar:
            return None
        return "odd" if conditions.channel.frequency_parity == "odd" else "even"

    def kernel(self, conditions: Conditions) -> Kernel:
        conditions = replace(conditions, mesh=self._with_largest_mesh(conditions.mesh))
        (crystal := self._crystal(conditions)).claim(self._zone(conditions))
        sector, basis = self._sector(conditions), self._basis(conditions)
        zone, channel = sector.zone, conditions.channel
        propagator, vertex = self._parts(conditions, zone, basis)
        wanted, selection = (None, "") if zone.scalar else select_states(channel, crystal)
        equation = GapEquation(
            propagator=propagator,
            vertex=vertex.slices,
            basis=basis,
            split=conditions.split,
            sign=-1 if zone.sites.spinors else pauli_sign(channel),
            energy_range=self._energy_range(conditions),
            wanted=wanted,
            selection=selection,
            name=partial(irrep_name, crystal=crystal),
        )
        kernel, lowest = equation.kernel(sector, parts := self._solved_sectors(conditions))
        if self._in_parts(conditions):
            names = [(channel.irrep,) if channel.irrep else tuple(irreps_of_sector(part, crystal)) for part in parts]
            sectors = (replace(each, irreps=own) for each, own in zip(kernel.sectors, names, strict=True))
            kernel = replace(kernel, sectors=tuple(sectors))
        arrays = propagator.arrays | vertex.arrays
        arrays["symmetry_images"] = np.unique(momentum_images(zone.wedge.space.action.rotations), axis=0)
        if crystal.vectors is not None:
            arrays["lattice_vectors"] = crystal.vectors[: len(zone.shape), : len(zone.shape)]
        elif crystal.energy_symmetry:
            arrays["symmetric_vectors"] = crystal.energy_symmetry.point_group.vectors
        warnings = (*propagator.warnings, *vertex.warnings, *truncation_warnings(basis))
        if channel.irrep and zone.scalar and self._in_parts(conditions):
            warnings += (
                f"the mesh {list(zone.shape)} has only the symmetry {zone.symmetry.point_group.name}, in which "
                f"{channel.irrep} mixes with other irreps; give mesh.k equal numbers",
            )
        grid_error = basis.accuracy if is_uniform(basis) else self._in_eigenvalue(conditions.mesh, basis.accuracy)
        report = replace(
            kernel.report,
            accuracy=max(grid_error, vertex.accuracy, propagator.accuracy, crystal.asymmetry),
            mass=propagator.mass,
            stoner_factor=vertex.stoner_factor,
            bare_bubble=vertex.bare_bubble,
            unseen_error=propagator.van_hove_error + _layer_error(zone, conditions.mesh),
            details=propagator.details | vertex.details | {"arrays": arrays},
            describe_gap=lambda values: _with_headline(describe_gap(lowest(values), crystal, conditions), propagator),
            warnings=warnings,
        )
        return _in_file_basis(replace(kernel, report=report), conditions.mesh.basis, zone)

    def footprint(self, conditions: Conditions) -> Footprint:
        asked, conditions = conditions.mesh, replace(conditions, mesh=self._with_largest_mesh(conditions.mesh))
        sector, basis = self._sector(conditions), self._basis(conditions)
        zone, bands = sector.zone, self._crystal(conditions).bands
        per_momentum = bands.orbitals**2 * (1 if zone.real else 2) * basis.size
        parts = self._solved_sectors(conditions)
        largest = max(part.momentum_count for part in parts) * per_momentum if parts else None
        kept, passing = self._set_up_numbers(conditions, zone, basis)
        solving = pairing_numbers(sector, parts, basis, per_momentum)
        # The estimate adds the solvers' vectors, which do not yet exist during the set-up.
        vectors = 20 * (largest or sector.momentum_count * per_momentum)
        momenta = f"{' × '.join(map(str, zone.shape))} momenta"
        if zone.scalar:
            momenta += f", {sector.momentum_count} of them independent"
        else:
            orbitals = "1 orbital" if bands.orbitals == 1 else f"{bands.orbitals} orbitals"
            momenta += f", {orbitals}, symmetry {zone.symmetry.point_group.name}"
        own = 0.0
        if conditions.mesh.infinite:
            sets = 2 if conditions.split and conditions.split.kind != "frequency" else 1
            integrals, integrating = integration_numbers(bands, zone, basis.size, sets, self._is_dressed)
            own = integrals + max(integrating - (max(passing, vectors + solving) + kept) / zone.ranks.size, 0)
            per_momentum, largest = sets * per_momentum, largest and sets * largest
            momenta = f"infinite lattice on {'' if asked.k else 'at most '}{momenta}"
        return Footprint(
            unknowns=sector.momentum_count * per_momentum,
            largest_sector=largest,
            memory=8.0 * (own + (kept + max(passing - vectors, solving)) / zone.ranks.size),
            grid=f"{momenta}; {basis}",
            spread=True,
        )

    def on_fermi_surface(self, gap: Any, conditions: Conditions, arrays: dict[str, Array]) -> dict[str, Array]:
        basis = conditions.mesh.basis
        gap = replace(gap, points=replace(gap.points, labels=arrays_in_basis(gap.points.labels, basis)))
        found = fermi_surface_arrays(gap, self._crystal(conditions).bands, self._zone(conditions), arrays)
        return arrays_in_basis(found, None if basis is None else invert(basis))

    def stoner_factor(self, conditions: Conditions) -> float:
        return 0.0

    def nesting_scale(self, conditions: Conditions) -> float:
        return math.inf

    def _on_mesh(self, mesh: Mesh, ranks: Ranks = ALONE) -> Conditions:
        """Return the conditions for questions that do not depend on the temperature or the channel."""
        return Conditions(math.nan, mesh, ranks=ranks)


def _layer_error(zone: Zone, mesh: Mesh) -> float:
    """Return what the infinite lattice loses of λ on a thin mesh, which no mesh that is just as thin would show."""
    return zone.superlattices.layer_error(zone.shape) if mesh.infinite and zone.superlattices else 0.0


def _with_headline(details: dict[str, Any], propagator: Propagator) -> dict[str, Any]:
    if propagator.resolved:
        return details
    notes = [details["headline"]] if "headline" in details else []
    return details | {"headline": "; ".join([*notes, "below the resolution of the mesh"])}


def _in_file_basis(kernel: Kernel, basis: Basis, zone: Zone) -> Kernel:
    """Return the kernel with all momenta and cells that a result shows in the basis of the model's own lattice."""
    if basis is None:
        return kernel
    details = dict(kernel.report.details, mesh_basis=np.array(basis).tolist())
    details["arrays"] = arrays_in_basis(details["arrays"], invert(basis))
    details["arrays"] |= {"mesh_basis": np.array(basis), "mesh_periods": zone.periods}
    if "stoner_q" in details:
        details["stoner_q"] = to_file_momenta(details["stoner_q"], basis).tolist()
    points = replace(kernel.points, labels=arrays_in_basis(kernel.points.labels, invert(basis)))
    return replace(kernel, points=points, report=replace(kernel.report, details=details))
