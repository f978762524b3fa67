"""A few functions of a state's energy serve for every temperature and frequency.

Whatever is integrated over the zone depends on a state through the filtered value K̃(ξ, σ) of some function K(ξ). For
the propagators of all frequencies, and so of all times, these span a space of a few tens of dimensions:
K̃(ξ, σ) = Σ_n u_n(ξ, σ) Σ_j v_nj K(ε_j), with fixed real poles ε_j. So only the u_n need integrating, and only once.
"""

import math
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import Ranks
from ..zone import Zone
from .smoothing import REACH, WIDEST, sharpened_profile

_RELATIVE_WIDTH = 0.1
"""No width is below this times |ξ|, which changes 1/ξ by 7e-8 and lets a logarithmic grid hold the filter."""
_LEVELS_PER_E = 7
_NODES_PER_WIDTH = 5
_NODES_PER_LEVEL = 256
_NODES_AT_ONCE = 48


class Poles:
    """On these energies ε from the expansion's centre, the trapezoidal rule integrates a filter times any K.

    Steps of 0.3 in ln |ε| resolve K at every temperature. From the ``narrowest`` filter outward they shrink to 0.04.
    """

    def __init__(self, bandwidth: float, narrowest: float) -> None:
        knee = 12 * narrowest

        def index(logarithm: Array) -> tuple[Array, Array]:
            """Return the position on the grid, and its derivative."""
            ratio = np.exp(logarithm) / knee
            return logarithm / 0.3 + np.arcsinh(ratio) / 0.04, 1 / 0.3 + ratio / np.hypot(1, ratio) / 0.04

        survey = np.log(bandwidth * np.geomspace(1e-19, 2.4, 400))
        known = index(survey)[0]
        wanted = known[0] + np.arange(2 * math.floor(known[-1] - known[0]) + 1) / 2
        logarithm = np.interp(wanted, known, survey)
        for _ in range(3):
            position, slope = index(logarithm)
            logarithm -= (position - wanted) / slope
        energies, edges = np.exp(logarithm[1::2]), np.exp(logarithm[2::2])
        self.energies = np.concatenate([-energies[::-1], energies])
        self.edges = np.concatenate([-edges[::-1], [0], edges])
        self.measure = np.abs(self.energies) / np.concatenate([slope[1::2][::-1], slope[1::2]])


class Table:
    """Through these splines over nodes in ξ / σ and ln σ, a million states cost no more than a thousand."""

    def __init__(self, xi: Array, widths: Array, bandwidth: float, zone: Zone) -> None:
        """The ``xi`` are measured from the expansion's centre. Both arrays are (momenta of the wedge, bands)."""
        self.bandwidth = bandwidth
        widths = (np.hypot(widths, _RELATIVE_WIDTH * xi) / bandwidth).clip(max=WIDEST)
        levels = _LEVELS_PER_E * np.log(widths.ravel())
        self.splines, node_xi, node_widths = _splines(xi.ravel() / bandwidth, levels, zone.ranks)
        """This sparse matrix takes values at the nodes to this rank's states."""
        self._narrowest = bandwidth * float(node_widths.min())
        self.poles = Poles(bandwidth, self._narrowest)
        self._filters = _filters(self.poles, bandwidth * node_xi, bandwidth * node_widths)
        self._population = zone.ranks.sum(self.splines.T @ zone.multiplicity.repeat(xi.shape[1])) / zone.count
        self.density = self._population @ self._filters
        """This is the number of states per cell and spin at each pole."""

    def propagators(self) -> Array:
        """Return 1 / (iω + δ − ε) as (poles, functions), for all ω that the states can tell apart and δ = ±ω."""
        omega = np.exp(np.arange(math.log(self._narrowest / 30), math.log(100 * self.bandwidth), 0.6))
        return 1 / (np.outer([1j - 1, 1j + 1], omega).ravel() - self.poles.energies[:, None])

    def expand(self, family: Array, tolerance: float) -> tuple[Array, Array]:
        """Return the u of shape (nodes, terms) and the v of shape (terms, poles) that hold the real ``family``."""
        values, population = self._filters @ family, self._population[:, None]
        values = values / (np.sqrt(self._population @ values**2) + 1e-300)
        squares, mixtures = np.linalg.eigh(values.T @ (population * values))
        kept = squares > tolerance**2
        functions = values @ (mixtures[:, kept] / np.sqrt(squares[kept]))
        # Once more, since the squares have left the weakest functions only roughly orthogonal.
        duals = np.linalg.solve(functions.T @ (population * functions), (population * functions).T)
        return functions, duals @ self._filters


def _splines(xi: Array, level: Array, ranks: Ranks) -> tuple[Any, Array, Array]:
    """Return the sparse matrix from nodes to states, cubic in ξ and quadratic in ln σ, and the nodes' ξ and σ."""
    x = level - np.rint(level)
    levels = np.rint(level).astype(np.int32)[:, None] + np.arange(-1, 2, dtype=np.int32)
    across = np.stack([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2], axis=1)
    position = _NODES_PER_WIDTH * xi[:, None] * np.exp(-levels / _LEVELS_PER_E)
    x, y = position - np.floor(position), np.floor(position) + 1 - position
    along = np.stack([y * y * y, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x * x * x], axis=2)
    along *= across[..., None] / 6
    lowest, highest = ranks.min(int(levels.min(initial=0))), ranks.max(int(levels.max(initial=0)))
    labels = (levels - lowest) * _NODES_PER_LEVEL + np.floor(position).astype(np.int32) + _NODES_PER_LEVEL // 2
    labels = (labels[..., None] + np.arange(-1, 3, dtype=np.int32)).ravel()
    used = ranks.sum(np.bincount(labels, minlength=(highest - lowest + 1) * _NODES_PER_LEVEL)) > 0
    columns = (np.cumsum(used, dtype=np.int32) - 1)[labels]
    starts = np.arange(0, len(labels) + 1, 12, dtype=np.int32)
    matrix = scipy.sparse.csr_array((along.ravel(), columns, starts), shape=(len(xi), np.count_nonzero(used)))
    node_levels, node_places = np.divmod(np.flatnonzero(used), _NODES_PER_LEVEL)
    widths = np.exp((node_levels + lowest) / _LEVELS_PER_E)
    return matrix, (node_places - _NODES_PER_LEVEL // 2) * widths / _NODES_PER_WIDTH, widths


def _filters(poles: Poles, xi: Array, widths: Array) -> Array:
    """Return the weight of each pole in the filter of each node, as (nodes, poles)."""
    filters = np.zeros((len(xi), len(poles.energies)))
    # Neighbouring nodes reach much the same poles, and a block of them stays in the cache.
    for start in range(0, len(xi), _NODES_AT_ONCE):
        rows = slice(start, start + _NODES_AT_ONCE)
        centres, scales = xi[rows, None], widths[rows, None]
        reach = [(centres - REACH * scales).min(), (centres + REACH * scales).max()]
        columns = slice(*np.searchsorted(poles.energies, reach))
        offsets = (poles.energies[columns] - centres) / scales
        weights = sharpened_profile(offsets.clip(-REACH, REACH), 1 / _NODES_PER_WIDTH)
        weights *= poles.measure[columns]
        weights[np.abs(offsets) > REACH] = 0
        filters[rows, columns] = weights / weights.sum(axis=1, keepdims=True)
    return filters
