"""These are the nonlinear equations of bands with a flat density of states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...grids.frequency.parity import is_small, odd_convolution
from ...kernel import Points
from ...nonlinear import FermiSurfaceEquations, GapSystem
from ..base import Conditions, Footprint, Model
from .kernels import doubts_about_count
from .phonons import Phonons

_BALANCE = 0.01


@dataclass(frozen=True, eq=False)
class FlatBands:
    model: Model
    phonons: Phonons
    cutoff: float
    repulsion: Callable[[float], Array]
    """This gives μ_c from the first frequency that the sums leave out."""

    def _grid(self, conditions: Conditions, stretch: float = 1.0, added: int = 0) -> MatsubaraGrid:
        if conditions.mesh.frequency_count:
            raise InputError("mesh.frequency_count has no use without coulomb: the cutoff sets the count")
        # Δ/E varies on the scale of Δ, which may be any, so the grid has no plateau.
        # A stretched grid keeps its very points, so that its error is smooth in T.
        softest = stretch * float(self.phonons.poles[0].min())
        cutoff = stretch * self.cutoff + 2 * math.pi * conditions.temperature * added
        return self.model.matsubara_grid(conditions, cutoff, conditions.temperature, edge_width=softest)

    def footprint(self, conditions: Conditions) -> Footprint:
        grid, bands = self._grid(conditions), len(self.phonons.coupling)
        memory = 64.0 * grid.size**2 if is_small(grid) else (1 + 2 * bands) * grid.memory()
        return Footprint(unknowns=bands * grid.size, memory=memory, grid=str(grid))

    @cached_property
    def _shares(self) -> tuple[Array | None, str]:
        """Return each band's share p of N(0), from p_i λ_ij = p_j λ_ji and Σ p = 1; or else why there is none."""
        coupling = self.phonons.coupling
        if np.any((coupling > 0) != (coupling.T > 0)):
            return None, "λ_ij is zero where λ_ji is not"
        if scipy.sparse.csgraph.connected_components(coupling > 0)[0] > 1:
            return None, "some bands have no λ between them"
        first, second = np.nonzero(np.triu(coupling, 1))
        identity = np.eye(len(coupling))
        ratios = np.log(coupling[second, first] / coupling[first, second])
        shares = scipy.special.softmax(np.linalg.pinv(identity[first] - identity[second]) @ ratios)
        if not _is_balanced(shares, coupling):
            return None, "no p satisfies p_i λ_ij = p_j λ_ji to 1%"
        return shares, ""

    def equations(self, conditions: Conditions, anchor: float | None = None, added: int = 0) -> GapSystem:
        temperature, coupling = conditions.temperature, self.phonons.coupling
        grid = self._grid(conditions, temperature / (anchor or temperature), added)
        repulsion = self.repulsion((2 * grid.count + 1) * math.pi * temperature)
        mass = self.phonons.mass_renormalization(grid.indices, temperature)
        if mass.min() <= 0:
            raise InputError(f"Z is not positive at T = {temperature:g} K: α²F is too negative at low frequencies")
        even, odd = grid.convolution(*self.phonons.poles), odd_convolution(grid, *self.phonons.poles)
        shares, obstacle = self._shares

        def part(rows: Array) -> FermiSurfaceEquations:
            weights = np.ones(len(rows)) if shares is None else shares[rows]
            phonon, coulomb = (matrix[np.ix_(rows, rows)] / weights for matrix in (coupling, repulsion))
            return FermiSurfaceEquations(
                temperature=temperature,
                omega=grid.frequencies[None],
                rows=rows,
                measure=weights[:, None] * grid.cooper_weights(),
                normal_mass=mass[rows],
                vertex=lambda amplitude: coulomb @ amplitude.sum(axis=1)[:, None] - phonon @ even(amplitude),
                odd_vertex=lambda amplitude: phonon @ odd(amplitude),
            )

        warnings = []
        if shares is None:
            warnings.append(f"there is no free energy, since the bands' shares p of N(0) are not known: {obstacle}")
        elif not _is_balanced(shares, repulsion):
            warnings.append(
                "mu_star breaks the balance p_i μ_ij = p_j μ_ji that λ keeps, so the free energy is inexact"
            )
        parts, owners = scipy.sparse.csgraph.connected_components((coupling != 0) | (repulsion != 0))
        return GapSystem(
            parts=tuple(part(np.flatnonzero(owners == index)) for index in range(parts)),
            points=Points(omega=grid.frequencies[None], labels={"band": np.arange(len(mass))} if len(mass) > 1 else {}),
            shares=shares,
            bands=True,
            thermal_mass=None if shares is None else 1 + float(shares @ coupling.sum(axis=1)),
            count=grid.count,
            accuracy=grid.accuracy,
            details={"mu_star_at_cutoff": repulsion.squeeze().tolist()},
            warnings=(*warnings, *doubts_about_count(grid.count, temperature)),
        )


def _is_balanced(shares: Array, matrix: Array) -> bool:
    flux = shares[:, None] * matrix
    return bool(np.all(np.abs(flux - flux.T) <= _BALANCE * np.maximum(np.abs(flux), np.abs(flux.T))))
