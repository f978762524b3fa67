"""These lattices pair by spin and charge fluctuations: the RPA vertex, on a bare or a self-consistent G."""

import logging
import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np

from ..arrays import Array
from ..errors import InputError, NormalStateError
from ..grids.frequency.basis import FrequencyBasis
from ..grids.frequency.lehmann import BosonicLehmann
from ..lattice.cells import Basis, to_file_momenta
from ..lattice.flex import Flex, FlexState, HartreeFock
from ..lattice.footprint import fluctuation_numbers
from ..lattice.frequencies import bubble_basis
from ..lattice.infinite.surface import nesting_mismatch
from ..lattice.interaction import Interaction
from ..lattice.normal_state import NormalState
from ..lattice.propagators import Bare, Propagator
from ..lattice.rpa import Bubble
from ..lattice.zone import Zone
from .base import Conditions, Mesh
from .lattice_channels import spin_of
from .lattice_model import LatticeModel, Vertex

progress = logging.getLogger("cooper_sparse")

_SETTLED = 5e-6
"""Below this share of the energy range, FLEX on the infinite lattice keeps its Σ and Γ. They have stopped changing on
every mesh within reach, while Im Σ(πT) / πT would lose a digit with each decade."""
_NEARLY_ORDERED = 0.98
"""Above this Stoner factor the RPA vertex, which goes as 1 / (1 − factor), magnifies the mesh's error fifty times."""
_DOUBTFUL = 1e-3
"""A frozen vertex that is less certain than this draws a warning, besides entering the error."""
_FROZEN_ACCURACY = 1e-13
"""Continuing a frozen vertex to other frequencies costs about half of its digits, so it gets all that there are."""


@dataclass(frozen=True, kw_only=True, eq=False)
class FluctuationModel(LatticeModel):
    self_energy: Literal["none", "flex"] = "none"
    hartree_fock: HartreeFock = "none"

    @property
    @abstractmethod
    def _interaction(self) -> Interaction: ...

    @property
    @abstractmethod
    def _bandwidth(self) -> float: ...

    @property
    @abstractmethod
    def _occupation(self) -> tuple[float | None, float | None]:
        """This is μ or the filling, and None for the other."""

    @property
    @abstractmethod
    def _frozen_at(self) -> float | None:
        """This is the temperature of the vertex, if that is not the gap's."""

    def _check_flex(self, **others: object) -> None:
        """Refuse ``hartree_fock`` without FLEX, and any of the keys ``others`` with it."""
        if self.self_energy == "none" and self.hartree_fock != "none":
            raise InputError("hartree_fock belongs to self_energy = 'flex'")
        for key, value in others.items():
            if self.self_energy == "flex" and value is not None:
                raise InputError(f"self_energy = 'flex' does not go with {key}")

    def meshes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        if self.noisy:
            raise InputError("vertex = 'diagrams' needs a finite mesh, not mesh.lattice = 'infinite'")
        return self._ladder(mesh)

    @property
    def _is_dressed(self) -> bool:
        return self.self_energy == "flex"

    def stoner_factor(self, conditions: Conditions) -> float:
        """Return the Stoner factor from the normal state alone, which costs far less than a kernel."""
        conditions = replace(conditions, mesh=self._with_largest_mesh(conditions.mesh))
        self._crystal(conditions).claim(self._zone(conditions))
        return self._normal_state(conditions, self._zone(conditions)).stoner_factor

    def nesting_scale(self, conditions: Conditions) -> float:
        state = self._normal_state(conditions, self._zone(conditions))
        if state.propagator.van_hove_error:
            return 0.0
        return nesting_mismatch(self._crystal(conditions).bands, state.propagator.mu, np.array(state.stoner_q))

    def _energy_range(self, conditions: Conditions) -> float:
        bare = max(self._bandwidth, self._interaction.strength)
        if self.self_energy == "none":
            return bare
        # Σ adds the fluctuations' energies to those of G, and the mean field can move whole bands.
        mean_field = abs(self._interaction.on_site[-1]).sum(axis=1).max() if self.hartree_fock != "none" else 0
        return 2 * bare + float(mean_field)

    def _bare(self, conditions: Conditions, zone: Zone, temperature: float) -> Bare:
        return self._propagator(conditions, zone, temperature, *self._occupation)

    def _normal_temperature(self, conditions: Conditions) -> float:
        """Return the temperature at which the normal state is computed."""
        if self.self_energy == "flex" and conditions.mesh.infinite:
            return max(conditions.temperature, _SETTLED * self._energy_range(conditions))
        return self._frozen_at or conditions.temperature

    def _bosons(self, conditions: Conditions) -> BosonicLehmann:
        accuracy = _FROZEN_ACCURACY if self._frozen_at else self.accuracy(conditions.mesh)
        temperature, even = self._normal_temperature(conditions), self._crystal(conditions).scalar
        return bubble_basis(temperature, self._energy_range(conditions), accuracy, even=even)

    @cached_property
    def _latest(self) -> dict[Any, NormalState]:
        """This holds the last normal state, by what it was built for. All channels and splits share it."""
        return {}

    def _normal_state(self, conditions: Conditions, zone: Zone) -> NormalState:
        temperature, accuracy = self._normal_temperature(conditions), self.accuracy(conditions.mesh)
        key = (zone, temperature, accuracy, conditions.mesh.lattice)
        if zone.ranks.max(key not in self._latest):
            bare, momenta = self._bare(conditions, zone, temperature), " × ".join(map(str, zone.shape))
            if self.self_energy == "flex":
                progress.info("solving FLEX on %s momenta at T = %.9g", momenta, temperature)
                flex = Flex(bare, self._interaction, self.hartree_fock, self._energy_range(conditions), accuracy)
                state: NormalState = flex.solve(self._neighbour(bare), conditions.mesh.basis)
            else:
                self._latest.clear()
                interaction = self._interaction.in_basis(conditions.mesh.basis)
                progress.info("building the RPA vertex on %s momenta at T = %.9g", momenta, temperature)
                state = NormalState(bare, Bubble(bare.green, zone, interaction, self._bosons(conditions)))
            self._make_room(conditions.mesh.infinite)
            self._latest[key] = state
        self._require_normal(state := self._latest[key], conditions.mesh.basis)
        return state

    def _neighbour(self, bare: Bare) -> FlexState | None:
        """Return the nearest solution of FLEX whose Σ can be carried to ``bare``, if all ranks have the same."""

        def distance(state: FlexState) -> float:
            # Σ changes far more with the temperature than with the mesh.
            ratios = state.bare.temperature / bare.temperature, state.bare.zone.count / bare.zone.count
            return 10 * abs(math.log(ratios[0])) + abs(math.log(ratios[1]))

        states = [state for state in self._latest.values() if isinstance(state, FlexState) and state.leads_to(bare)]
        nearest = min(states, key=distance, default=None)
        marks = bare.zone.ranks.gather(nearest and (nearest.bare.zone.shape, nearest.bare.temperature))
        return nearest if len(set(marks)) == 1 else None

    def _make_room(self, is_infinite: bool) -> None:
        """Forget the old states, except the one that a refinement comes back to: the finest of the coldest."""
        states = {key: state for key, state in self._latest.items() if is_infinite and isinstance(state, FlexState)}
        self._latest.clear()
        if states:
            best = min(states, key=lambda key: (states[key].bare.temperature, -states[key].bare.zone.count))
            self._latest[best] = states[best]

    def _require_normal(self, state: NormalState, basis: Basis) -> None:
        if state.stoner_factor < 1:
            return
        unit = " K" if self.result_unit == "K" else ""
        q = ", ".join(f"{part:.3g}" for part in to_file_momenta(np.array(state.stoner_q), basis))
        cause = (
            f"the Stoner factor is {state.stoner_factor:.4g} at T = {state.propagator.temperature:g}{unit}, "
            f"q = 2π ({q}): {state.order} has set in"
        )
        if self._frozen_at:
            raise InputError(f"vertex_temperature is too low: {cause}; raise it or lower the interaction")
        raise NormalStateError(f"{cause}; raise the temperature or lower the interaction")

    def _parts(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[Propagator, Vertex]:
        state = self._normal_state(conditions, zone)
        propagator, warnings = state.propagator, list(state.propagator.warnings)
        spin = None if zone.sites.spinors else spin_of(conditions.channel)

        @cache
        def built() -> tuple[Array, float]:
            return state.bubble.pairing_vertex(spin, basis, settled=isinstance(state, FlexState))

        doubt = 0.0
        if not math.isclose(propagator.temperature, conditions.temperature, rel_tol=1e-15):
            doubt = built()[1]
            if isinstance(state, FlexState):
                propagator, doubt = state.propagator_at(conditions.temperature), doubt + state.doubt_when_colder
            else:
                propagator = self._bare(conditions, zone, conditions.temperature)
        # FLEX keeps the factor just below 1 over a wide range of temperatures, without any order.
        if state.stoner_factor > _NEARLY_ORDERED and self.self_energy == "none":
            warnings.append(
                f"the Stoner factor is above {_NEARLY_ORDERED}: {state.order} is about to set in, and λ depends "
                "sharply on T and the mesh"
            )
        if doubt > _DOUBTFUL and self._frozen_at:
            warnings.append("the frozen vertex is uncertain this far from vertex_temperature; bring that nearer")
        return propagator, Vertex(
            slices=lambda: built()[0],
            accuracy=max(self._in_eigenvalue(conditions.mesh, state.accuracy), doubt),
            stoner_factor=state.stoner_factor,
            bare_bubble=self.self_energy == "none" and not self._frozen_at,
            details=state.details,
            arrays=state.arrays,
            warnings=tuple(warnings),
        )

    def _set_up_numbers(self, conditions: Conditions, zone: Zone, basis: FrequencyBasis) -> tuple[float, float]:
        return fluctuation_numbers(zone, len(self._bosons(conditions).times), basis, self.self_energy == "flex")
