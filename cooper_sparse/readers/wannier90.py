"""Wannier90's tight-binding Hamiltonians are read from ``seed_hr.dat`` or ``seed_tb.dat``, and the files beside it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .table import Table, read_table
from .wannier90_geometry import read_centres, read_lattice

_LARGEST_FILE = 10**9
_LARGEST_INTEGER = 10**6
_MOST_ELEMENTS = 10**8
"""All H(R) may have this many elements, with the zeros that a file leaves out."""
_HERMITIAN_WITHIN = 1e-3
"""Rounding and symmetrising programs stay far below this many eV; a lost sign or a missing cell does not."""


@dataclass(frozen=True, eq=False)
class Hoppings:
    """The file gives H_mn(k) = Σ_R exp(2πi k·R) H_mn(R), in eV, with the degeneracies divided out."""

    cells: Array
    """These are the R, of shape (count, 3)."""
    matrices: Array
    """These are the H(R), of shape (count, orbitals, orbitals). H(−R) is exactly its adjoint."""
    wsvec: str | None
    """This file of shifts was applied."""
    lattice: Array | None = None
    """It has one lattice vector in each row, in Å."""
    centres: Array | None = None
    """These are the orbitals' Cartesian centres in Å, of shape (orbitals, 3)."""


@dataclass(frozen=True, eq=False)
class _Elements:
    """These are the matrix elements as a file lists them."""

    keys: Array
    """These are R, m and n, of shape (count, 5)."""
    values: Array
    rows: Array
    """Each element stands in this row of the table."""


def read_hoppings(path: str | os.PathLike[str]) -> Hoppings:
    """Read a Hamiltonian. The contents tell a ``_tb.dat`` from an ``_hr.dat``, and the name leads to its neighbours."""
    table = read_table(path, _LARGEST_FILE)
    lattice = centres = None
    if table.counts[:3].tolist() == [3, 3, 3]:
        orbitals, degeneracies, start = _header(table, 3)
        lattice = table.matrix(0, 3)
        elements, centres = _tb_blocks(table, start, orbitals, degeneracies)
    else:
        orbitals, degeneracies, start = _header(table, 0)
        elements = _hr_rows(table, start, orbitals, degeneracies)
    if wsvec := wsvec_beside(Path(path)):
        elements = _apply_shifts(elements, read_table(wsvec, _LARGEST_FILE), orbitals**2 * len(degeneracies), path)
    cells, matrices = _hermitian_matrices(table, elements, orbitals, wsvec)

    if lattice is None and (win := _beside(Path(path), ".win")):
        lattice = read_lattice(win)
    # Programs that convert to a _tb.dat fill its positions with zeros.
    if (centres is None or not centres.any()) and (xyz := _beside(Path(path), "_centres.xyz")):
        listed = read_centres(xyz, orbitals)
        centres = centres if listed is None else listed
    return Hoppings(cells, matrices, wsvec, lattice, centres)


def geometry_beside(path: Path) -> list[Path]:
    """Return the files with the lattice and the centres that lie beside a Hamiltonian."""
    return [Path(found) for ending in (".win", "_centres.xyz") if (found := _beside(path, ending))]


def wsvec_beside(path: Path) -> str | None:
    return _beside(path, "_wsvec.dat")


def _beside(path: Path, ending: str) -> str | None:
    """Return the file of the same seed with this ``ending``, in any letter case."""
    if not path.name.lower().endswith(("hr.dat", "tb.dat")):
        return None
    stem = path.name[: -len("hr.dat")]
    exact = path.with_name(stem + ending[1:] if ending.startswith("_") else stem.removesuffix("_") + ending)
    others = sorted(other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower())
    return os.fspath(exact if exact in others else others[0]) if others else None


def _header(table: Table, first: int) -> tuple[int, Array, int]:
    """Return the number of orbitals, each lattice vector's degeneracy and the next row, from the row ``first`` on."""
    if table.counts[first : first + 2].tolist() != [1, 1]:
        raise InputError(
            f"{table.path} is no Wannier90 _hr.dat, which begins with a title, the number of orbitals and the number "
            "of lattice vectors, each on a line; nor a _tb.dat, which has three lattice vectors after the title"
        )
    counts, numbers = table.counts[first:], table.numbers[table.counts[:first].sum() :]
    ends = np.cumsum(counts)
    length = int(np.searchsorted(ends, 2 + max(numbers[1], 1))) + 1
    if length >= len(ends):
        raise table.error(-1, "the file seems to be cut short: it holds no matrix elements")
    if ends[length - 1] != 2 + numbers[1]:
        raise table.error(first + length - 1, f"expected {numbers[1]:g} degeneracies, one for each lattice vector")
    rows = first + np.arange(length).repeat(counts[:length])
    numbers = _integers(table, numbers[: len(rows), None], rows).ravel()
    for row in rows[numbers < 1][:1]:
        raise table.error(row, "counts and degeneracies must be positive")
    if (size := int(numbers[0]) ** 2 * int(numbers[1])) > _MOST_ELEMENTS:
        raise table.error(first, f"the header promises {size} matrix elements; the limit is {_MOST_ELEMENTS}")
    return int(numbers[0]), numbers[2:], first + length


def _hr_rows(table: Table, start: int, orbitals: int, degeneracies: Array) -> _Elements:
    """Read the rows "R m n Re Im"."""
    numbers = table.matrix(start, width=7)
    rows, promised = start + np.arange(len(numbers)), orbitals**2 * len(degeneracies)
    count = f"the header promises {promised} matrix elements, not {len(rows)}"
    if len(rows) > promised:
        raise table.error(-1, f"there are too many rows: {count}")
    keys = _keys(table, numbers[:, :5], rows, orbitals)
    block = np.append(0, np.cumsum(np.diff(keys[:, :3], axis=0).any(axis=1)))
    if len(rows) < promised and (doubt := _why_not_whole(keys, block, orbitals, degeneracies)):
        raise table.error(-1, f"the file seems to be cut short: {count}. Zeros may be left out, but {doubt}")
    values = numbers[:, 5] + 1j * numbers[:, 6]
    if 0 < promised - len(rows) < np.count_nonzero(values == 0):
        raise table.error(-1, f"rows seem to be lost, since the file does list its zeros: {count}")
    if not np.ptp(degeneracies):
        return _Elements(keys, values / degeneracies[0], rows)
    for row in rows[block >= len(degeneracies)][:1]:
        raise table.error(row, "the rows of one lattice vector must stand together, to match its degeneracy")
    return _Elements(keys, values / degeneracies[block], rows)


def _why_not_whole(keys: Array, block: Array, orbitals: int, degeneracies: Array) -> str | None:
    """Say why a file with too few rows has not just left out zeros. ``block`` counts the changes of R.

    A cut takes the last rows, and leaves their Hermitian partners behind. That fails to show only if those were last
    too: in a block R = 0 at the end, or where R and −R follow each other.
    """
    partners = np.column_stack([-keys[:, :3], keys[:, 4], keys[:, 3]])
    for x, y, z, m, n in partners[_places(partners, keys) < 0][:1]:
        return f"the element {m}, {n} of R = ({x}, {y}, {z}) is missing while its Hermitian partner is there"
    present = len(np.unique(keys[:, :3], axis=0))
    if present != block[-1] + 1:
        return "then the rows of one lattice vector must stand together"
    if present > len(degeneracies):
        return f"it holds {present} lattice vectors and announces {len(degeneracies)}"
    mirrored = keys[0, :3].any() and np.array_equal(keys[0, :3], -keys[-1, :3]) and present > 2
    if present < len(degeneracies) and (np.ptp(degeneracies) or not mirrored):
        return f"it holds only {present} of its {len(degeneracies)} lattice vectors"
    if not keys[-1, :3].any() and keys[-1, 3:].tolist() != [orbitals, orbitals]:
        return f"a file that ends with R = 0 must end with the element {orbitals}, {orbitals}"
    return None


def _tb_blocks(table: Table, start: int, orbitals: int, degeneracies: Array) -> tuple[_Elements, Array | None]:
    """Read H and the centres. Each R heads rows "m n Re Im", and later rows "m n" with Re and Im of x, y and z."""
    size, count = orbitals**2, len(degeneracies)
    half, found = count * (1 + size), table.counts[start:]
    widths = np.repeat(np.array([4, 8], np.int8), half)
    widths[:: 1 + size] = 3
    for row in np.flatnonzero(found[: 2 * half] != widths[: len(found)])[:1]:
        cut = "; the file seems to be cut short" if row == len(found) - 1 else ""
        raise table.error(start + row, f"expected {widths[row]} numbers, found {found[row]}{cut}")
    if len(found) not in (half, 2 * half):
        cause = "the file seems to be cut short" if len(found) < 2 * half else "there are too many rows"
        raise table.error(-1, f"{cause}: the header promises {2 * half} rows of H and r, not {len(found)}")

    numbers = table.numbers[table.counts[:start].sum() :]
    blocks = numbers[: count * (3 + 4 * size)].reshape(count, -1)
    cells, entries = blocks[:, :3], blocks[:, 3:].reshape(-1, 4)
    rows = start + np.flatnonzero(widths == 4)
    keys = _keys(table, np.column_stack([cells.repeat(size, axis=0), entries[:, :2]]), rows, orbitals)
    elements = _Elements(keys, (entries[:, 2] + 1j * entries[:, 3]) / degeneracies.repeat(size), rows)
    if len(found) == half:
        return elements, None

    positions = numbers[blocks.size :].reshape(count, -1)
    for place in np.flatnonzero((positions[:, :3] != cells).any(axis=1))[:1]:
        raise table.error(start + half + place * (1 + size), "r must have the lattice vectors of H, in their order")
    if cells.any(axis=1).all():
        return elements, None
    home = int(cells.any(axis=1).argmin())
    entries = positions[home, 3:].reshape(size, 8)
    diagonal = entries[entries[:, 0] == entries[:, 1]]
    if sorted(diagonal[:, 0]) != list(range(1, orbitals + 1)):
        raise table.error(start + half + home * (1 + size), "this block must hold each orbital's centre once")
    return elements, diagonal[np.argsort(diagonal[:, 0]), 2::2] / degeneracies[home]


def _keys(table: Table, numbers: Array, rows: Array, orbitals: int) -> Array:
    keys = _integers(table, numbers, rows)
    for row in rows[((keys[:, 3:] < 1) | (keys[:, 3:] > orbitals)).any(axis=1)][:1]:
        raise table.error(row, f"orbitals are numbered from 1 to {orbitals}")
    order = np.lexsort(keys.T)
    for row in np.sort(rows[order[1:][~np.diff(keys[order], axis=0).any(axis=1)]])[:1]:
        raise table.error(row, "this matrix element is given twice")
    return keys


def _integers(table: Table, numbers: Array, rows: Array) -> Array:
    for row, column in np.argwhere((numbers != np.round(numbers)) | (np.abs(numbers) > _LARGEST_INTEGER))[:1]:
        raise table.error(rows[row], f"expected a whole number up to {_LARGEST_INTEGER}, not {numbers[row, column]:g}")
    return numbers.astype(int)


def _places(keys: Array, among: Array) -> Array:
    """Return the row of ``among`` that equals each of ``keys``, or −1."""
    distinct, labels = np.unique(np.concatenate([keys, among]), axis=0, return_inverse=True)
    places = np.full(len(distinct), -1)
    places[labels.ravel()[len(keys) :]] = np.arange(len(among))
    return places[labels.ravel()[: len(keys)]]


def _hermitian_matrices(table: Table, elements: _Elements, orbitals: int, wsvec: str | None) -> tuple[Array, Array]:
    keys = elements.keys
    # The list is sorted and holds −R with each R, so reversing it negates it.
    cells, cell = np.unique(np.concatenate([keys[:, :3], -keys[:, :3]]), axis=0, return_inverse=True)
    places = (cell.ravel()[: len(keys)], *(keys[:, 3:].T - 1))
    matrices = np.zeros((len(cells), orbitals, orbitals), complex)
    np.add.at(matrices, places, elements.values)
    adjoint = matrices[::-1].conj().swapaxes(1, 2)
    if (mismatch := np.abs(matrices - adjoint)[places]).max() > _HERMITIAN_WITHIN:
        cause = f"H is not Hermitian: H_mn(R) and the conjugate of H_nm(−R) differ by {mismatch.max():.3g} eV"
        raise table.error(elements.rows[mismatch.argmax()], cause + (f" after the shifts in {wsvec}" if wsvec else ""))
    return cells, (matrices + adjoint) / 2


def _apply_shifts(elements: _Elements, table: Table, promised: int, hamiltonian: str | os.PathLike[str]) -> _Elements:
    """Share each element equally among R + T for its shifts T in the ``_wsvec.dat`` that ``table`` holds."""
    listed, lengths, shifts = _wsvec_entries(table)
    owners = _places(listed, elements.keys)
    once_each = np.array_equal(np.sort(owners[owners >= 0]), np.arange(len(elements.keys)))
    if not once_each or len(listed) > promised:
        cause = "is cut short, or belongs" if len(listed) < promised else "belongs"
        raise table.error(-1, f"the file {cause} to another run than {hamiltonian}: their matrix elements differ")
    owners, lengths = owners.repeat(lengths), lengths.repeat(lengths)
    kept = owners >= 0
    keys = elements.keys[owners[kept]]
    keys[:, :3] += shifts[kept]
    return _Elements(keys, elements.values[owners[kept]] / lengths[kept], elements.rows[owners[kept]])


def _wsvec_entries(table: Table) -> tuple[Array, Array, Array]:
    """Return the rows "R m n", the counts and the shifts of all entries, each of which has those three in turn."""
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
    return numbers[first[heads, None] + np.arange(5)], lengths, numbers[first[widths == 3, None] + np.arange(3)]
