"""A Hamiltonian suggests what its file does not say of the orbitals: their atoms, their phases and their spins.

``cells`` holds each R, of shape (count, 3), and ``matrices`` each H(R), of shape (count, orbitals, orbitals).
"""

import itertools

import numpy as np
import scipy

from ...arrays import Array
from ...lattice.interaction import PAULI

_ATOMIC_DISTANCE = 1.0
"""The orbitals of one atom have their centres closer than this many Å."""
_PAIRED_WITHIN = 0.01
"""Real files miss Kramers' degeneracy by up to half this share of the bandwidth."""
_ROUNDING = 1e-5
"""A file has about six decimals, so a change below this share of H is rounding."""
_MIXING_IN_ATOM = 0.3
"""The crystal field mixes the orbitals of one atom by less than this share of the strongest hopping."""
_STRONG = 0.1
"""Only a hopping above this share of the strongest tells where its orbitals lie. Weaker ones are mostly tails."""
_OFFSET_WITHIN = 0.1
"""The hoppings place one orbital against another to about this share of a lattice vector."""
_LEFT_IMAGINARY = 0.1
"""Phases count as making H real if they leave less than this share of its imaginary part."""
_SMALLEST_PHASE = 0.01
"""A smaller phase between two orbitals changes their pair hopping by less than 2%, and λ in second order only."""


def without_spin(matrices: Array) -> Array:
    """Return the mean over the spin of matrices between interleaved spinors."""
    return (matrices[:, ::2, ::2] + matrices[:, 1::2, 1::2]) / 2


def several_atoms(cells: Array, matrices: Array, centres: Array | None) -> bool:
    """Tell whether spatial orbitals seem to lie on more than one atom. ``centres`` are in Å.

    Without centres the hoppings tell: orbitals of one atom hardly mix within their cell, and have no `_offsets`.
    """
    if centres is not None:
        return widest_pair(centres) is not None
    sizes, at_home = np.abs(matrices), ~cells.any(axis=1)
    between = sizes[:, ~np.eye(sizes.shape[1], dtype=bool)]
    if between[at_home].max(initial=0) > _MIXING_IN_ATOM * sizes[~at_home].max(initial=0):
        return True
    return bool(np.abs(_offsets(cells, matrices)).max() > _OFFSET_WITHIN)


def widest_pair(centres: Array) -> tuple[int, int] | None:
    """Return the two orbitals whose centres lie farthest apart, or None if all lie on one atom."""
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
    first, second = np.unravel_index(distances.argmax(), distances.shape)
    return (int(first), int(second)) if distances.max() > _ATOMIC_DISTANCE else None


def pair_in_two_cells(cells: Array, matrices: Array) -> tuple[int, int] | None:
    """Return two orbitals that the hoppings put a whole lattice vector apart, if there are any."""
    offsets = _offsets(cells, matrices)
    whole = np.rint(offsets)
    pairs = np.argwhere(whole.any(axis=2) & (np.abs(offsets - whole).max(axis=2) < _OFFSET_WITHIN))
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None


def _offsets(cells: Array, matrices: Array) -> Array:
    """Return Σ_R R |H_ab(R)|² / Σ_R |H_ab(R)|², with the axes (a, b, direction), and zero for weak hoppings.

    Orbitals of one atom hop to R as much as to −R, so this vanishes. For two atoms it is about their distance.
    """
    sizes = np.abs(matrices)
    strong = sizes.max(axis=0) > _STRONG * sizes[cells.any(axis=1)].max(initial=0)
    weights = sizes**2 * strong
    return np.tensordot(weights, cells, (0, 0)) / np.where(strong, weights.sum(axis=0), 1)[..., None]


def turned_pairs(matrices: Array) -> Array:
    """Tell for each two orbitals whether they differ in phase, where a phase on each orbital would make H real.

    If H_ab(R) is real but for e^(i φ_a − i φ_b), then Σ_R H_ab(R)² has twice that phase.
    """
    squares, size = (matrices**2).sum(axis=0), matrices.shape[1]
    links = np.abs(matrices).max(axis=0) > _ROUNDING * np.abs(matrices).max()
    # The strongest links give the most accurate phases.
    tree = scipy.sparse.csgraph.minimum_spanning_tree(-np.abs(squares) * links)
    parts = scipy.sparse.csgraph.connected_components(tree, directed=False)[1]
    phases = np.zeros(size)
    for root in np.unique(parts, return_index=True)[1]:
        order, parents = scipy.sparse.csgraph.breadth_first_order(tree, root, directed=False)
        for orbital in order[1:]:
            phases[orbital] = phases[parents[orbital]] + np.angle(squares[orbital, parents[orbital]]) / 2
    turns = np.exp(1j * (phases[:, None] - phases))
    is_real = np.linalg.norm((matrices / turns).imag) < _LEFT_IMAGINARY * np.linalg.norm(matrices.imag)
    return is_real & (parts[:, None] == parts) & (np.abs(turns.imag) > _SMALLEST_PHASE)


def looks_like_spinors(cells: Array, matrices: Array) -> bool:
    """Tell whether the levels pair up at all eight momenta with k = −k, as time reversal makes those of spinors do."""
    if matrices.shape[1] % 2:
        return False
    levels = _levels(cells, matrices, points_per_axis=2)
    splitting = (levels[:, 1::2] - levels[:, ::2]).max()
    bandwidth = np.ptp(_levels(cells, matrices, points_per_axis=6))
    return bool(splitting < _PAIRED_WITHIN * bandwidth)


def _levels(cells: Array, matrices: Array, points_per_axis: int) -> Array:
    momenta = np.array(list(itertools.product(range(points_per_axis), repeat=3))) / points_per_axis
    return np.linalg.eigvalsh(np.tensordot(np.exp(2j * np.pi * momenta @ cells.T), matrices, 1))


def other_order_fits_better(cells: Array, matrices: Array, spin_order: str) -> bool:
    """Tell whether time reversal holds ten times better in the order of spinors that was not declared.

    ``matrices`` are as in the file. The measure is ‖σ_y H(R)* σ_y − H(R)‖ over all R.
    """
    other_order = "blocked" if spin_order == "interleaved" else "interleaved"
    declared, other = (_broken_time_reversal(interleave(matrices, order)) for order in (spin_order, other_order))
    return bool(declared > 10 * other and declared > _ROUNDING * np.linalg.norm(matrices))


def interleave(matrices: Array, spin_order: str) -> Array:
    """Return matrices of spinors in the order 1↑ 1↓ 2↑ 2↓ …, from that or from the blocked one, 1↑ 2↑ … 1↓ 2↓ …."""
    if spin_order == "interleaved":
        return matrices
    order = np.arange(matrices.shape[-1]).reshape(2, -1).T.ravel()
    return matrices[..., order[:, None], order]


def _broken_time_reversal(matrices: Array) -> float:
    sigma_y = np.kron(np.eye(matrices.shape[-1] // 2), PAULI[1])
    return float(np.linalg.norm(sigma_y @ matrices.conj() @ sigma_y - matrices))
