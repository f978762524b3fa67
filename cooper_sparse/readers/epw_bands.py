"""The bands that EPW's nscf2supercond.x writes for the Coulomb term are read, and matched to a folder's states.

After the cell, its symmetries and three lines of flags come the mesh, its offset, and the numbers of bands and points.
Each point has its number, its weight, its Cartesian k and its energies in Ry.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import KELVIN
from .epw_folder import Folder, is_on_mesh, mesh_steps
from .table import Table, read_table

_LARGEST = 500_000_000
_FLAGS = re.compile(r"(?i)[\W_]*([TF])[\W_]+([TF\d])[\W_]*")
_EV = KELVIN["eV"] / KELVIN["Ry"]
_DOUBTFUL, _FOREIGN = 0.3 * _EV, 2 * _EV
"""Wannier bands from a very coarse mesh miss the true ones by up to the first. Another metal misses by the second."""
_NEAR_FERMI = 2 * _EV
"""Wannier bands are meant to be true at least this far from the Fermi energy."""


@dataclass(frozen=True, kw_only=True, eq=False)
class OuterBands:
    """The weights v of the file's points add up to 1. Energies are in Ry, and count from the folder's Fermi energy."""

    mesh: tuple[int, ...]
    inner_weights: Array
    """Each state of the folder has this v, which is zero where its point is not in the file."""
    weights: Array
    energies: Array
    """These two describe the file's other states."""
    band_offset: int
    """The folder's first band is this one of the file, counted from 0."""
    mismatch: float
    """This is the median distance between the two sets of bands near the Fermi energy."""
    warnings: tuple[str, ...]


def read_outer_bands(path: str, folder: Folder) -> OuterBands:
    """Read the file, and find the folder's states in it."""
    mesh, weights, momenta, energies = _read_points(read_table(path, _LARGEST), folder)
    energies = energies - folder.fermi_energy
    points = folder.standing_for[tuple(mesh_steps(momenta, folder.standing_for.shape).T)]
    if not len(shared := np.flatnonzero(points >= 0)):
        raise InputError(f"no k point of {path} has a state of {folder.path}; write it on the folder's k mesh")
    own = folder.energies[points[shared]]
    offset, mismatch = _match_bands(path, own, energies[shared])

    numbers = np.full(folder.energies.shape, -1)
    numbers[folder.states] = np.arange(len(folder.states[0]))
    states = np.full(energies.shape, -1)
    states[shared, offset : offset + own.shape[1]] = numbers[points[shared]]
    weights, is_inner = np.broadcast_to(weights[:, None] / weights.sum(), states.shape), states >= 0

    warnings = []
    if mesh != folder.standing_for.shape:
        warnings.append(
            f"the mesh {mesh} of {path} is coarser than the folder's {folder.standing_for.shape}, and the Coulomb term "
            "samples the folder's states on it too, which can move Tc by tens of percent; use equal meshes"
        )
    if mismatch > _DOUBTFUL:
        warnings.append(
            f"the bands of {path} lie {mismatch / _EV:.2g} eV from the folder's near the Fermi energy; "
            "they may be from another run, or the Wannier functions may be poor"
        )
    return OuterBands(
        mesh=mesh,
        inner_weights=np.bincount(states[is_inner], weights[is_inner], len(folder.states[0])),
        weights=weights[~is_inner],
        energies=energies[~is_inner],
        band_offset=offset,
        mismatch=mismatch,
        warnings=tuple(warnings),
    )


def _read_points(table: Table, folder: Folder) -> tuple[tuple[int, ...], Array, Array, Array]:
    """Return the mesh, and each point's weight, crystal coordinates and energies."""
    path, first = table.path, _find_mesh_row(table, folder)
    starts = np.cumsum(table.counts) - table.counts
    head, body = np.split(table.numbers[starts[first] :], [8])
    if table.counts[first : first + 3].tolist() != [3, 3, 2] or np.any(head % 1) or min(*head[:3], *head[6:]) < 1:
        raise table.error(first, "expected three lines: the mesh, its offset, and the numbers of bands and points")
    mesh, (bands, count) = tuple(head[:3].astype(int).tolist()), head[6:].astype(int).tolist()
    if head[3:6].any():
        raise table.error(first + 1, "the mesh is shifted; it must have no offset, as the folder's has none")
    if np.remainder(folder.standing_for.shape, mesh).any():
        raise table.error(first, f"the mesh {mesh} does not divide the folder's {folder.standing_for.shape}")

    whole = min(len(body) // (5 + bands), count)
    rows = body[: whole * (5 + bands)].reshape(whole, 5 + bands)

    def fault(point: int, cause: str) -> InputError:
        return table.error(int(np.searchsorted(starts, starts[first] + 8 + point * (5 + bands), "right")) - 1, cause)

    for point in np.flatnonzero(rows[:, 0] != np.arange(1, whole + 1))[:1]:
        raise fault(point, f"point {point + 1} should begin here; the one before it may not have {bands} energies")
    if len(body) != count * (5 + bands):
        cause = "seems to be cut short" if whole < count else "has numbers to spare"
        raise table.error(-1, f"the file {cause}: it announces {count} points with {bands} bands")
    for point in np.flatnonzero(rows[:, 1] <= 0)[:1]:
        raise fault(point, f"the weight of point {point + 1} is not positive")
    momenta = rows[:, 2:5] @ table.numbers[1:10].reshape(3, 3).T
    for point in np.flatnonzero(~is_on_mesh(mesh, momenta))[:1]:
        raise fault(point, f"point {point + 1} is not on the mesh {mesh}; its k or the lattice vectors are damaged")
    # A weight counts the nodes that its point stands for.
    stars = rows[:, 1] / rows[:, 1].sum() * math.prod(mesh)
    if np.abs(stars - np.rint(stars)).max() > 0.01:
        raise InputError(f"{path}: the weights are not those of the mesh {mesh}; one is damaged, or a point is missing")
    return mesh, rows[:, 1], momenta, rows[:, 5:]


def _find_mesh_row(table: Table, folder: Folder) -> int:
    """Return the row that follows the flags for spin, once these are seen to fit the folder."""
    flags = [(line, match) for line, note in table.notes.items() if (match := _FLAGS.fullmatch(note))]
    if len(flags) != 2 or table.counts[:4].tolist() != [1, 3, 3, 3]:
        raise InputError(f"{table.path} is not what nscf2supercond.x writes, or its first 60 lines are damaged")
    (_, polarised), (line, noncollinear) = flags
    if polarised[1] in "Tt":
        raise InputError(f"{table.path} holds spin-polarised bands, for which these equations do not hold")
    if (noncollinear[1] in "Tt") != folder.has_spinors:
        with_them, without = (folder.path, table.path) if folder.has_spinors else (table.path, folder.path)
        raise InputError(f"{with_them} holds spinors, and {without} does not: they are from different runs")
    if (first := int(np.searchsorted(table.lines, line))) + 3 >= len(table.lines):
        raise table.error(-1, "the file seems to be cut short: it ends before its first k point")
    return first


def _match_bands(path: str, own: Array, energies: Array) -> tuple[int, float]:
    """Return the offset of the band index with the least Σ |difference|, and the mismatch that it leaves."""
    count = own.shape[1]
    if energies.shape[1] < count:
        raise InputError(f"{path} has {energies.shape[1]} bands, fewer than the {count} of the folder")
    windows = np.lib.stride_tricks.sliding_window_view(energies, count, axis=1)
    offset = int(np.argmin([np.abs(windows[:, each] - own).sum() for each in range(windows.shape[1])]))
    near = np.abs(own) <= max(_NEAR_FERMI, np.abs(own).min())
    if (mismatch := float(np.median(np.abs(windows[:, offset] - own)[near]))) > _FOREIGN:
        raise InputError(
            f"the bands of {path} lie {mismatch / _EV:.3g} eV from the folder's at best; "
            "it is from another material or another pseudopotential, or its energies are not in Ry"
        )
    return offset, mismatch
