"""The paper argues that even a static repulsion can pair, if it is weaker near the Fermi surface."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..grids.frequency.matsubara import MatsubaraGrid
from ..kernel import Kernel, Points, Report
from ..parameters import Positive
from ..split import cell_weight
from .base import Conditions, Footprint, Mesh, Model, Scales


@dataclass(frozen=True, kw_only=True)
class StaticShell(Model):
    """λ Δ(ξ) = −T Σ_m ∫ dξ′ V(ξ, ξ′) Δ(ξ′) / (ω_m² + ξ′²), over |ξ′| < ``cutoff`` and all frequencies.

    V = g, less g f where both |ξ| and |ξ′| are below ``omega``. The gap is even in ξ, so the grid holds ξ > 0. Its
    cells have an edge at ``omega`` and their weights are integrated exactly, so their number does not affect λ.
    """

    kind = "static-shell"
    mesh_keys = ("frequency", "frequency_count", "accuracy")
    g: float
    f: float
    omega: Positive
    cutoff: Positive

    @cached_property
    def _edges(self) -> Array:
        shell = min(self.omega, self.cutoff)
        edges = [0, *np.geomspace(1e-4 * shell, shell, 13)]
        if shell < self.cutoff:
            edges.extend(np.geomspace(shell, self.cutoff, 9)[1:])
        return np.array(edges)

    def _grid(self, conditions: Conditions) -> MatsubaraGrid:
        # The gap does not depend on frequency, so the cuts need no grading.
        return self.matsubara_grid(conditions, 4 * self.cutoff, self.omega, edge_width=np.inf, open_ended=True)

    def kernel(self, conditions: Conditions) -> Kernel:
        grid, split = self._grid(conditions), conditions.split
        left, right = self._edges[:-1, None], self._edges[1:, None]
        weight = 2 * grid.weigh(partial(cell_weight, left, right))
        xi = np.where(left > 0, (left + right) / 2, 0)
        inside = (xi < self.omega).astype(float)

        def vertex(amplitude: Array) -> Array:
            equal_time = amplitude.sum(axis=1)
            amplitude[:] = self.g * (equal_time.sum() - self.f * (equal_time @ inside) * inside)
            return amplitude

        return Kernel(
            temperature=conditions.temperature,
            points=Points(omega=grid.frequencies[None], xi=xi),
            vertex=vertex,
            weight=weight,
            share=2 * grid.weigh(partial(split.low_weight, left, right)) / weight if split else None,
            symmetric=True,
            report=Report(accuracy=grid.accuracy),
        )

    def footprint(self, conditions: Conditions) -> Footprint:
        grid, cells = self._grid(conditions), len(self._edges) - 1
        return Footprint(
            unknowns=cells * grid.size, memory=48.0 * cells * grid.size, grid=f"{cells} cells in ξ; {grid}"
        )

    def scales(self, mesh: Mesh) -> Scales:
        return Scales.continuum(
            min(self.omega, self.cutoff), hottest=(1 + abs(self.g) * (1 + abs(self.f))) * self.cutoff
        )
