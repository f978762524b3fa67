"""The gap equation of one set of a user's arrays and functions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...caveats import Caveat
from ...errors import InputError
from ...grids.frequency.basis import FrequencyBasis
from ...kernel import Report
from ...lattice.crystal import Crystal
from ...lattice.frequencies import gap_basis, is_uniform
from ...lattice.infinite.dressed import DressedInfinite
from ...lattice.infinite.meshes import ladder
from ...lattice.naming import irreps_of_crystal
from ...lattice.propagators import DressedFinite, Propagator
from ...lattice.zone import Zone
from ..base import Channel, Conditions, Mesh, Scales
from ..lattice_channels import one_band_channels
from ..lattice_model import Vertex
from .box import Box, BoxBasis
from .fields import Field, Reading
from .given import Electrons, UserInput
from .self_energy import Green
from .supplied import CONTINUATION, MESH, SuppliedModel, require_temperature, variant_of
from .symmetry import crystal_of
from .tables import Table

_SQUARE_IRREPS = ["A1g", "A2g", "B1g", "B2g", "Eu"]
_SPINS: tuple[Any, ...] = ("singlet", "triplet")
_NOISY = 1e-3
"""A table with more relative noise than this draws a warning."""
_NOT_WORTH_A_SOLVE = {"finite": 1e-6, "infinite": 1e-4}
"""Where the rival fit differs by less than this anywhere, that bound is the error. It is small beside the others."""
_CONTINUATION_FACTOR = 3
"""With this multiple of the rival fit's change, the error covered the truth for 95% of random spectra and tables."""
_MESH_FACTOR = 3
"""If the error falls as 1/side, it is this many times the change from a mesh of three quarters the side."""
_LEAST_LADDER = 16
"""Tables on a coarser mesh than this leave too few rungs, so the infinite lattice goes beyond their mesh."""
_HOPPINGS_PER_BANDWIDTH = 8
_COLDEST = 1.1e-13
"""The frequency grid reaches down to this share of the highest pole in a table's fit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class OneTable(SuppliedModel):
    """This solves for the ``given`` input of a `Tabulated`, at one temperature or with a frozen vertex."""

    kind = "tabulated"
    given: Any
    filling: float | None
    square: bool

    @property
    def _input(self) -> UserInput:
        return self.given

    def check(self) -> None:
        given = self._input
        if self.filling and given.self_energy:
            if isinstance(given.self_energy, Green):
                raise InputError("green holds its own chemical potential; mu and filling belong to a dispersion")
            raise InputError("a self_energy holds only for the mu at which it was computed; give that, not filling")
        if self.filling and self.filling >= (capacity := 2 * (given.orbitals or 1)):
            raise InputError(f"filling must be below the {capacity} electrons that fit in a cell, not {self.filling:g}")
        if given.orbitals and self.square:
            raise InputError("symmetry = 'square' is for one real band, and does not go with orbitals")

    @property
    def _is_dressed(self) -> bool:
        return self._input.self_energy is not None

    def meshes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        given, own = self._input, self._input.finest(with_dispersion=False)
        stated = len(given.shape(mesh)) if mesh.k else given.dimension
        bands = given.dispersion.anywhere(stated or (2 if self.square else given.dispersion.count_arguments()))
        last = own if own and max(own) >= _LEAST_LADDER else None
        return ladder(bands, bands.orbitals**4, mesh.k or last, every_axis=True)

    def channels(self, channel: Channel) -> list[Channel]:
        if self._input.orbitals:
            return self._spin_channels(channel)
        if channel.irrep and channel.irrep not in _SQUARE_IRREPS:
            raise InputError(
                f"the irreps of a tabulated model, in D4h, are {', '.join(_SQUARE_IRREPS)}; not {channel.irrep}"
            )
        allowed = one_band_channels(channel, [channel.irrep] if channel.irrep else _SQUARE_IRREPS * self.square)
        if not (found := [other for other in allowed if other.spin in self._input.spins]):
            raise InputError(f"vertex has no entry '{allowed[0].spin}', which the channel {allowed[0]} needs")
        return found

    def channels_on(self, mesh: Mesh, channel: Channel) -> list[Channel]:
        if not (self._input.orbitals and channel.irrep):
            return super().channels_on(mesh, channel)
        channels = self.channels(channel)
        for each in channels:
            crystal = self._crystal(Conditions(math.nan, mesh, each))
            crystal.require_irrep(channel.irrep, irreps_of_crystal(crystal))
        if self._input.orbitals > 1 or channel.irrep[-1] not in "gu" or channel.frequency_parity == "any":
            return channels
        # One orbital has no parity of its own, so the Pauli principle ties the spin to the irrep.
        spins = [each.spin for each in one_band_channels(channel, [channel.irrep])]
        return [each for each in channels if each.spin in spins] or channels

    def _spin_channels(self, channel: Channel) -> list[Channel]:
        if channel.spin and channel.spin not in self._input.spins:
            raise InputError(f"vertex has no entry '{channel.spin}', which the channel {channel} needs")
        return [
            replace(channel, spin=spin) for spin in _SPINS if spin in self._input.spins and channel.spin in (None, spin)
        ]

    def _electrons(self, conditions: Conditions) -> tuple[Electrons, Field | Box]:
        """Return the bands on the mesh, and the channel's vertex."""
        given, channel = self._input, conditions.channel
        if given.is_bound:
            name = given.self_energy.name if given.self_energy else f"{given.origin}vertex"
            require_temperature(conditions.temperature, given.temperature or 0, name)
        electrons = given.electrons(
            self._with_largest_mesh(conditions.mesh), bool(channel.irrep) and not given.orbitals
        )
        return electrons, given.vertex(channel.spin or given.spins[0], electrons)

    def _box(self, conditions: Conditions) -> Box | None:
        return vertex if isinstance(vertex := self._electrons(conditions)[1], Box) else None

    def _shape(self, mesh: Mesh) -> tuple[int, ...]:
        return self._input.shape(mesh)

    @cached_property
    def _crystals(self) -> dict[tuple[Electrons, Field | Box], Crystal]:
        return {}

    def _crystal(self, conditions: Conditions) -> Crystal:
        if (key := self._electrons(conditions)) not in self._crystals:
            for stale in [other for other in self._crystals if other[0] is not key[0]]:
                del self._crystals[stale]
            self._crystals[key] = crystal_of(self._input, *key)
        return self._crystals[key]

    def _energy_range(self, conditions: Conditions) -> float:
        return self._electrons(conditions)[0].bandwidth

    def _basis(self, conditions: Conditions) -> FrequencyBasis:
        (electrons, vertex), mesh, temperature = self._electrons(conditions), conditions.mesh, conditions.temperature
        if isinstance(vertex, Box):
            return self._box_basis(conditions, vertex)
        energy = max(electrons.bandwidth, vertex.energies(electrons.bandwidth)[1])
        accuracy, kind = self.accuracy(mesh), mesh.frequency
        if kind != "uniform" and not mesh.frequency_count:
            needed: float | None = energy
            for field in filter(None, (self._input.self_energy, vertex)):
                needed = field.energy_range(needed or 0, temperature, accuracy)
            if needed is None and kind == "compact":
                raise InputError("vertex is no sum of poles in ν, as the compact grid needs; use the uniform grid")
            energy, kind = (energy, "uniform") if needed is None else (needed, kind)
        parity = self._parity(conditions)
        return gap_basis(temperature, conditions.split, energy, accuracy, parity, kind, mesh.frequency_count)

    def _reading(self, conditions: Conditions, basis: FrequencyBasis) -> Reading:
        verbatim = is_uniform(basis) or isinstance(basis, BoxBasis)
        return Reading(self._target(conditions), verbatim, rival=variant_of(conditions) == CONTINUATION)

    def _parts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[Propagator, Vertex]:
        (electrons, vertex), reading = self._electrons(conditions), self._reading(conditions, basis)
        if isinstance(vertex, Box):
            return self._green(conditions, zone, reading), self._box_vertex(conditions, vertex, basis)
        constant, size = vertex.rows(zone, np.array([1e9 * electrons.bandwidth]), reading).real, len(zone.sites.first)
        slices = basis.vertex_in_time(vertex.rows(zone, basis.transfers, reading) - constant, constant[:, 0]).real
        slices = zone.two_body.to_positions(slices.reshape(-1, size, size, basis.slices))
        details = {}
        if zone.scalar:
            details["constant_vertex"] = zone.ranks.dot(zone.multiplicity, constant[:, 0]) / zone.count
        result = Vertex(slices=lambda: slices, details=details, warnings=tuple(vertex.warnings))
        return self._green(conditions, zone, reading), result

    def _green(self, conditions: Conditions, zone: Zone, reading: Reading) -> Propagator:
        table, mu, temperature = self._input.self_energy, self._input.mu or 0.0, conditions.temperature
        if table is None:
            return self._propagator(conditions, zone, temperature, None if self.filling else mu, self.filling)
        kind, bands = DressedInfinite if conditions.mesh.infinite else DressedFinite, self._crystal(conditions).bands
        return kind(bands, zone, temperature, mu, partial(table.matrices, zone, reading=reading))

    def _doubts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> Report:
        (electrons, vertex), given = self._electrons(conditions), self._input
        reading, warnings, variants = self._reading(conditions, basis), list(electrons.warnings), []
        noise = change = 0.0
        for table in (each for each in (vertex, given.self_energy) if isinstance(each, Table)):
            frequencies = basis.frequencies if table.fermionic else basis.transfers
            misfit, bound = table.doubts(zone, frequencies, reading, electrons.bandwidth)
            noise, change = max(noise, misfit), max(change, bound)
            if misfit > _NOISY:
                warnings.append(Caveat("noisy table", f"{table.name} is noisy, and uncertain by about {misfit:.0e}"))
        if change > _NOT_WORTH_A_SOLVE[conditions.mesh.lattice]:
            advice = "they are noisy, end too soon, or are from too high a temperature"
            variants.append(self._variant(conditions, CONTINUATION, _CONTINUATION_FACTOR, advice))
            change = 0.0
        if any(each and each.mesh and reading.target.refines(each.mesh) for each in (vertex, given.self_energy)):
            variants.append(self._variant(conditions, MESH, _MESH_FACTOR, "give them on more momenta"))
        if conditions.mesh.infinite and given.is_bound and given.finest(with_dispersion=False):
            warnings.append(
                "the error covers the tables' own mesh as far as their Fourier series shows it, and not what "
                "that mesh did to the calculation that made them"
            )
        return Report(
            accuracy=max(noise, change),
            variants=tuple(variants),
            details={"table_meshes": {key: list(mesh) for key, mesh in given.meshes.items()}},
            warnings=tuple(warnings),
        )

    def _set_up_numbers(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[float, float]:
        """Count the tables with their fits, Γ(r), and each rank's whole planes; then Γ(q) on its way to the times."""
        copies = 1 if zone.scalar else 3
        rows, planes = zone.two_body.transform.action.wedge_size() * copies, self._input.tabulated_planes
        whole = zone.count * zone.ranks.size * len(zone.sites.first)
        if box := self._box(conditions):
            return box.numbers + 3 * rows * planes + 12 * copies * whole * basis.size, box.row_numbers * zone.ranks.size
        return rows * (3 * planes + basis.slices) + 20 * whole * len(zone.sites.first), 4 * rows * basis.slices

    def scales(self, mesh: Mesh) -> Scales:
        given, temperature = self._input, self._input.temperature or 0.0
        electrons = given.electrons(mesh := self._with_largest_mesh(mesh), square=False)
        hopping = electrons.spread / _HOPPINGS_PER_BANDWIDTH
        if given.is_bound:
            scales = self._scales(mesh, hopping, 2 * electrons.bandwidth)
            return replace(scales, temperatures=(temperature,), split="smooth")
        vertices = [each for spin in given.spins if isinstance(each := given.vertex(spin, electrons), Field)]
        lows, highs = zip(*(vertex.energies(electrons.bandwidth) for vertex in vertices), strict=True)
        scales = self._scales(mesh, hopping, 2 * max(electrons.bandwidth, *highs))
        reach = max((each.energy_range(0, temperature, 0) for each in vertices if isinstance(each, Table)), default=0)
        return replace(
            scales, retardation=min(scales.retardation, *lows), coldest=max(scales.coldest, _COLDEST * reach)
        )
