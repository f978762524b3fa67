"""The Wannier model's keys stand for its bands and its interaction."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...kernel import Kernel
from ...lattice.bands import TightBinding
from ...lattice.crystal import Crystal
from ...lattice.infinite.meshes import DEFAULT_K_ACCURACY
from ...lattice.interaction import Interaction
from ...lattice.mesh_advice import about_fit, about_single_layers
from ...lattice.naming import irreps_of_crystal
from ...parameters import Energy, File, Positive
from ...readers.wannier90 import Hoppings, geometry_beside, read_hoppings
from ...units import KELVIN, kelvin
from ..base import Channel, Conditions, Mesh, Scales
from ..fluctuation_model import FluctuationModel
from ..lattice_channels import one_band_channels
from . import diagnosis, doubts, survey
from .entries import Bond, Coupling, Site, SpinOrbit, interaction_of, spin_orbit_matrix
from .orbital_gap import orbital_gap

_EV = KELVIN["eV"]
_LAST_DIGIT = 1.5e-6
"""Wannier90 prints six decimals, so an imaginary part below this many eV is rounding."""
_SMALLEST_GAP = 1e-3 * _EV
"""Bands that touch, as graphene's do, are parted by about this much through the rounding of a file."""


@dataclass(frozen=True, kw_only=True)
class Wannier(FluctuationModel):
    """λ Δ_ad(k) = −(T/N) Σ_k′ Γ_{ab,cd}(k − k′) G_be(k′) Δ_ef(k′) G_cf(−k′), with Δ_ab(k) = ±Δ_ba(−k).

    ``hamiltonian`` is a ``_hr.dat`` or a ``_tb.dat``, and ``filling`` counts the electrons of both spins per cell.
    ``U`` and ``J`` act within each of the ``sites``, and need a unit. ``vertex_temperature`` freezes the vertex.
    """

    kind = "wannier"
    result_unit = "K"
    mesh_keys = (*FluctuationModel.mesh_keys, "basis")
    channel_keys = ("irrep", "spin", "frequency_parity")
    default_accuracy = 1e-8
    hamiltonian: File
    filling: Positive
    U: Coupling | None = None
    J: Coupling = 0.0
    sites: tuple[Site, ...] | None = None
    """By default all orbitals form one site."""
    bonds: tuple[Bond, ...] | None = None
    spin_order: Literal["interleaved", "blocked"] | None = None
    """This declares that the file holds spinors."""
    spin_orbit: tuple[SpinOrbit, ...] | None = None
    vertex_temperature: Energy | None = None

    def check(self) -> None:
        if not self.hamiltonian:
            raise InputError("hamiltonian must name a Wannier90 _hr.dat or _tb.dat")
        if self.sites is None and self.U is None:
            raise InputError("[model] lacks the key 'U'")
        if self.sites == ():
            raise InputError("sites is empty, so no orbital interacts")
        self._check_flex(bonds=self.bonds or None, vertex_temperature=self._frozen_at)
        per_band, bands = 1 if self._interaction.sites.spinors else 2, self._bands
        if self.filling > (capacity := per_band * bands.orbitals):
            raise InputError(f"filling = {self.filling:g} exceeds the {capacity} electrons that the orbitals can hold")
        if self.filling == capacity:
            raise InputError(f"there is no Fermi surface: filling = {self.filling:g} fills every band, an insulator")
        if (
            self.filling % per_band == 0
            and (gap := survey.gap_above(bands, round(self.filling / per_band))) > _SMALLEST_GAP
        ):
            raise InputError(
                f"there is no Fermi surface: filling = {self.filling:g} is an insulator, with gap {gap / _EV:.3g} eV"
            )
        if not bands.width:
            raise InputError(f"there is no Fermi surface: {self.hamiltonian} holds no hopping")

    @cached_property
    def _file(self) -> Hoppings:
        return read_hoppings(self.hamiltonian)

    @property
    def _spinors(self) -> bool:
        return bool(self.spin_order or self.spin_orbit)

    @cached_property
    def _bands(self) -> TightBinding:
        """These are the bands in kelvin, with spinors interleaved."""
        cells, matrices = self._file.cells, self._file.matrices
        matrices = _EV * (matrices.real if np.abs(matrices.imag).max() < _LAST_DIGIT else matrices)
        if self.spin_order:
            if matrices.shape[-1] % 2:
                raise InputError(f"spin_order is for spinors, but {self.hamiltonian} has an odd number of orbitals")
            matrices = diagnosis.interleave(matrices, self.spin_order)
        elif self.spin_orbit:
            matrices = np.kron(matrices, np.eye(2))
        if self.spin_orbit:
            coupling = spin_orbit_matrix(self.spin_orbit, matrices.shape[-1] // 2)
            cells, matrices = np.vstack([cells, (0, 0, 0)]), np.vstack([matrices, [coupling]])
        return TightBinding(cells, matrices)

    @cached_property
    def _interaction(self) -> Interaction:
        for name, value in (("U", self.U), ("J", self.J)):
            if not isinstance(value, tuple):
                kelvin(value or 0, name)
        terms = [site.kanamori(self.U, self.J) for site in self._sites]
        return interaction_of(self._sites, terms, self.bonds or (), self._orbitals, self._spinors)

    @property
    def _orbitals(self) -> int:
        """This is the number of spatial orbitals."""
        return self._bands.orbitals // (2 if self._spinors else 1)

    @property
    def _sites(self) -> tuple[Site, ...]:
        return self.sites or (Site(orbitals=tuple(range(1, self._orbitals + 1))),)

    @cached_property
    def _lattice(self) -> Crystal:
        return Crystal.of(self._bands, self._interaction, self._file.lattice)

    def _crystal(self, conditions: Conditions) -> Crystal:
        if (basis := conditions.mesh.basis) is not None:
            if conditions.mesh.k is None:
                raise InputError("mesh.basis needs mesh.k; without both, the infinite lattice chooses them itself")
            if abs(round(np.linalg.det(basis))) != 1:
                raise InputError("mesh.basis must span the file's lattice, so its determinant must be 1 or −1")
        return self._lattice.in_basis(basis)

    @property
    def _bandwidth(self) -> float:
        return self._bands.width

    @property
    def _occupation(self) -> tuple[float | None, float | None]:
        return None, self.filling

    @property
    def _frozen_at(self) -> float | None:
        return None if self.vertex_temperature is None else self.energy(self.vertex_temperature, "vertex_temperature")

    def _shape(self, mesh: Mesh) -> tuple[int, ...]:
        if mesh.k is None or len(mesh.k) not in (2, 3):
            raise InputError("the wannier model needs mesh.k with three numbers, as in [32, 32, 32] or [64, 64, 1]")
        return (*mesh.k, 1)[:3]

    def input_files(self) -> list[Path]:
        return geometry_beside(Path(self.hamiltonian))

    def describe(self) -> dict[str, Any]:
        return {
            "orbitals": self._orbitals,
            "hoppings": "real" if self._bands.real else "complex",
            "wsvec": self._file.wsvec,
            "bandwidth_eV": self._bands.width / _EV,
            "warnings": self._doubts,
        }

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        """These warnings say what the file suggests, and the keys do not."""
        return (
            *doubts.about_sites(self._file, self.spin_order, self.sites, self._interaction),
            *doubts.about_phases(self._file, self.spin_order, self._sites, self._interaction, self.spin_orbit or ()),
            *doubts.about_spinors(self._file, self.spin_order),
        )

    def channels(self, channel: Channel) -> list[Channel]:
        if channel.irrep:
            self._lattice.require_irrep(channel.irrep, irreps_of_crystal(self._lattice))
            # One orbital has no parity of its own, so the Pauli principle ties the spin to the irrep.
            is_tied = len(self._lattice.sites.orbitals) == 1 and channel.irrep[-1] in "gu"
            if is_tied and (not channel.spin or channel.frequency_parity in ("even", "odd")):
                return [replace(channel, spin=each.spin) for each in one_band_channels(channel, [channel.irrep])]
        if channel.spin or self._spinors:
            return [channel]
        return [replace(channel, spin="singlet"), replace(channel, spin="triplet")]

    def kernel(self, conditions: Conditions) -> Kernel:
        kernel, mesh = super().kernel(conditions), conditions.mesh
        crystal, zone, bonds = (
            self._crystal(conditions),
            self._zone(conditions),
            self._interaction.in_basis(mesh.basis).bonds,
        )
        accuracy = mesh.k_accuracy or DEFAULT_K_ACCURACY
        window = None if mesh.infinite else math.pi * conditions.temperature
        warnings = (*kernel.report.warnings, *about_single_layers(crystal, zone, bonds, window, accuracy))
        warnings += tuple(doubts.about_spin_axes(self._lattice))
        if not mesh.infinite:
            warnings += tuple(about_fit(crystal, zone, mesh.basis, accuracy))
        details = {name: value for name, value in kernel.report.details.items() if name not in ("mu", "filling")}
        details = {"mu_eV": kernel.report.details["mu"] / _EV} | details
        return replace(kernel, report=replace(kernel.report, details=details, warnings=warnings))

    def orbital_gap(self, gap: Any) -> Array:
        """Return a result's `Gap` as Δ_ab(k, iω), of shape (momenta, a, b, positive frequencies), on this rank's
        momenta.

        Spinors are interleaved.
        """
        return orbital_gap(gap.values, gap.points.labels, self._bands)

    def scales(self, mesh: Mesh) -> Scales:
        hopping = survey.width_at(self._bands, self.filling / (self._bands.orbitals * (1 if self._spinors else 2))) / 8
        return self._scales(mesh, hopping, 2 * self._energy_range(self._on_mesh(mesh)))
