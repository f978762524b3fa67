"""Wannier90's tight-binding Hamiltonians: ``seed_hr.dat``, and the ``seed_wsvec.dat`` beside it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .table import Table, read_table

_LARGEST_FILE = 10**9
_LARGEST_INTEGER = 10**6
_HERMITIAN_WITHIN = 1e-3
"""In eV. Rounding and symmetrising programs stay far below this; a lost sign or a missing cell does not."""


@dataclass(frozen=True, eq=False)
class Hoppings:
    """H_mn(k) = Σ_R exp(2πi k·R) H_mn(R), in eV, with the degeneracies divided out."""

    cells: Array
    """R, of shape (count, 3)."""
    matrices: Array
    """H(R), of shape (count, orbitals, orbitals). H(−R) is exactly its adjoint."""
    wsvec: str | None
    """The file of shifts that was applied."""


def read_hoppings(path: str | os.PathLike[str]) -> Hoppings:
    table = read_table(path, _LARGEST_FILE)
    orbitals, degeneracies, start = _header(table)
    rows, size = table.matrix(start, width=7), orbitals**2
    if len(rows) != (expected := size * len(degeneracies)):
        cause = "the file seems to be cut short" if len(rows) < expected else "there are too many rows"
        raise table.error(-1, f"{cause}: the header promises {expected} matrix elements, not {len(rows)}")
    keys, sources = _integers(table, rows[:, :5], start + np.arange(expected)), start + np.arange(expected)
    for row in sources[((keys[:, 3:] < 1) | (keys[:, 3:] > orbitals)).any(axis=1)][:1]:
        raise table.error(row, f"orbitals are numbered from 1 to {orbitals}")
    for row in np.setdiff1d(sources, start + np.unique(keys, axis=0, return_index=True)[1])[:1]:
        raise table.error(row, "this matrix element is given twice")
    if np.ptp(degeneracies):
        for row in sources[(keys[:, :3] != keys[::size, :3].repeat(size, axis=0)).any(axis=1)][:1]:
            raise table.error(row, "the rows of one lattice vector must stand together, to match its degeneracy")
    values = (rows[:, 5] + 1j * rows[:, 6]) / degeneracies.repeat(size)
    if wsvec := wsvec_beside(Path(path)):
        element, shifts = _shifts(read_table(wsvec, _LARGEST_FILE), keys, path)
        keys, sources, values = keys[element], sources[element], (values / np.bincount(element))[element]
        keys[:, :3] += shifts

    # The list is sorted and holds −R with each R, so reversing it negates it.
    cells, cell = np.unique(np.concatenate([keys[:, :3], -keys[:, :3]]), axis=0, return_inverse=True)
    places = (cell.ravel()[: len(keys)], *(keys[:, 3:].T - 1))
    matrices = np.zeros((len(cells), orbitals, orbitals), complex)
    np.add.at(matrices, places, values)
    adjoint = matrices[::-1].conj().swapaxes(1, 2)
    if (mismatch := np.abs(matrices - adjoint)[places]).max() > _HERMITIAN_WITHIN:
        cause = f"H is not Hermitian: H_mn(R) and the conjugate of H_nm(−R) differ by {mismatch.max():.3g} eV"
        raise table.error(sources[mismatch.argmax()], cause + (f" after the shifts in {wsvec}" if wsvec else ""))
    return Hoppings(cells, (matrices + adjoint) / 2, wsvec)


def _header(table: Table) -> tuple[int, Array, int]:
    """The number of orbitals, each lattice vector's degeneracy, and the row of the first matrix element."""
    if len(table.counts) < 2 or table.counts[:2].max() > 1:
        raise InputError(
            f"{table.path} is no Wannier90 _hr.dat, which begins with a title, the number of orbitals and the number "
            "of lattice vectors, each on a line"
        )
    ends = np.cumsum(table.counts)
    start = int(np.searchsorted(ends, 2 + max(table.numbers[1], 1))) + 1
    if start >= len(ends):
        raise table.error(-1, "the file seems to be cut short: it holds no matrix elements")
    if ends[start - 1] != 2 + table.numbers[1]:
        raise table.error(start - 1, f"expected {table.numbers[1]:g} degeneracies, one for each lattice vector")
    rows = np.arange(start).repeat(table.counts[:start])
    numbers = _integers(table, table.numbers[: len(rows), None], rows).ravel()
    for row in rows[numbers < 1][:1]:
        raise table.error(row, "counts and degeneracies must be positive")
    return int(numbers[0]), numbers[2:], start


def _integers(table: Table, numbers: Array, rows: Array) -> Array:
    for row, column in np.argwhere((numbers != np.round(numbers)) | (np.abs(numbers) > _LARGEST_INTEGER))[:1]:
        raise table.error(rows[row], f"expected a whole number up to {_LARGEST_INTEGER}, not {numbers[row, column]:g}")
    return numbers.astype(int)


def wsvec_beside(path: Path) -> str | None:
    name = path.name.lower()
    if not name.endswith("hr.dat"):
        return None
    exact = path.with_name(path.name[:-6] + "wsvec.dat")
    others = sorted(other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower())
    return os.fspath(exact if exact in others else others[0]) if others else None


def _shifts(table: Table, keys: Array, hamiltonian: str | os.PathLike[str]) -> tuple[Array, Array]:
    """Each shift T, and which of ``keys`` it belongs to. An entry is a row "R m n", a count, and that many shifts."""
    counts, heads = table.counts, np.flatnonzero(table.counts == 5)
    if not len(heads) or heads[0]:
        raise InputError(f"{table.path} is no Wannier90 _wsvec.dat, whose entries begin with five whole numbers")
    numbers = _integers(table, table.numbers[:, None], np.arange(len(counts)).repeat(counts)).ravel()
    first, lengths = np.cumsum(counts) - counts, np.diff(heads, append=len(counts)) - 2
    for head in heads[lengths < 1][:1]:
        raise table.error(head, "this entry is cut short: a count and at least one shift must follow")
    widths = np.full(len(counts), 3)
    widths[heads], widths[heads + 1] = 5, 1
    for row in np.flatnonzero(counts != widths)[:1]:
        raise table.error(row, f"expected {widths[row]} numbers, found {counts[row]}")
    for entry in np.flatnonzero(numbers[first[heads + 1]] != lengths)[:1]:
        raise table.error(heads[entry] + 1, f"{lengths[entry]} shifts follow, which is not this count")
    own = numbers[first[heads, None] + np.arange(5)]
    order, own_order = np.lexsort(keys.T), np.lexsort(own.T)
    if not np.array_equal(keys[order], own[own_order]):
        cause = "is cut short, or belongs" if len(own) < len(keys) else "belongs"
        raise table.error(-1, f"the file {cause} to another run than {hamiltonian}: their matrix elements differ")
    return order[np.argsort(own_order)].repeat(lengths), numbers[first[widths == 3, None] + np.arange(3)]
