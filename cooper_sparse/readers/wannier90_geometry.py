"""The lattice and the Wannier centres are read from the files that Wannier90 keeps beside a Hamiltonian.

The Hamiltonian is whole without them, so a file that is not plain, or belongs to another run, counts as absent.
"""

import re

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import read_text

_LARGEST_FILE = 50_000_000
_BOHR = 0.529177210903
"""This is Bohr's radius in Å."""
_CELL = re.compile(r"(?s)begin[\s:=]*+unit_cell_cart\s*+(bohr|ang[a-z]*+)?(.{0,2000}?)end[\s:=]*+unit_cell_cart")


def read_lattice(path: str) -> Array | None:
    """Read the block ``unit_cell_cart`` of a ``seed.win``, with one lattice vector in each row, in Å."""
    block = _CELL.search(re.sub(r"[!#].*", "", _text(path)))
    lattice = _vectors(block[2].replace(",", " ").split(), 3) if block else None
    if block is None or lattice is None or np.linalg.matrix_rank(lattice) < 3:
        return None
    return lattice * _BOHR if block[1] == "bohr" else lattice


def read_centres(path: str, orbitals: int) -> Array | None:
    """Read the rows "X x y z" of a ``seed_centres.xyz``, in Å. Its other rows are atoms."""
    rows = re.findall(r"(?m)^[ \t]*+x[ \t]++(\S++)[ \t]++(\S++)[ \t]++(\S++)", _text(path))
    return _vectors([word for row in rows for word in row], orbitals)


def _text(path: str) -> str:
    try:
        return read_text(path, _LARGEST_FILE).lower()
    except InputError:
        return ""


def _vectors(words: list[str], count: int) -> Array | None:
    try:
        vectors = np.array([float(word.replace("d", "e")) for word in words]).reshape(count, 3)
    except ValueError:
        return None
    return vectors if np.isfinite(vectors).all() else None
