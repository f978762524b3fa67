"""The pole matrices are all that is kept of the matrix elements, for every temperature, smearing and μ*."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import reason
from ...parallel import Ranks, on_every_rank, threads
from ...readers.epw_elements import Piece, read_pieces
from ...readers.epw_folder import Folder
from .poles import PoleBasis

progress = logging.getLogger("cooper_sparse")


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """This is one sublattice. The q mesh couples all its states to each other, so it is stored densely."""

    states: Array
    own: slice
    """These of its ``states`` are this rank's rows."""
    matrix: Array
    """Its shape is (own states, states, poles + 1). Each pole has Σ_q Σ_modes 2 g² c_p(ω) / ω, and Σ_q 1 is last."""


def own_points(folder: Folder, ranks: Ranks, rank: int | None = None) -> slice:
    """Return a rank's points. Every rank gets as many of those that have states."""
    occupied = np.flatnonzero(folder.counts)[ranks.part(np.count_nonzero(folder.counts), rank)]
    return slice(int(occupied[0]), int(occupied[-1]) + 1)


def states_of(folder: Folder, points: slice) -> slice:
    return slice(*np.searchsorted(folder.states[0], [points.start, points.stop]).tolist())


def coupled_pairs(folder: Folder, points: slice) -> int:
    return int(np.bincount(folder.sublattices)[folder.sublattices[states_of(folder, points)]].sum())


_latest: dict[tuple, tuple[Block, ...]] = {}
"""A study makes a new model for each point, and must not read the folder each time. Only one reading is kept."""


def pole_matrices(folder: Folder, basis: PoleBasis, lowest: float, ranks: Ranks) -> tuple[Block, ...]:
    """Return this rank's rows, from the modes above ``lowest``. A fault in any rank's part is raised on all."""
    points = own_points(folder, ranks)

    def read_once() -> tuple[Block, ...]:
        try:
            stamps = [(file.resolve(), file.stat().st_size, file.stat().st_mtime_ns) for file in folder.files]
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {reason(error)}") from None
        if (key := (*stamps, points.start, points.stop, lowest, *basis.poles)) not in _latest:
            _latest.clear()
            _latest[key] = _read(folder, basis, lowest, points)
        return _latest[key]

    return on_every_rank(read_once, ranks)


def _read(folder: Folder, basis: PoleBasis, lowest: float, points: slice) -> tuple[Block, ...]:
    rows, owners, channels = states_of(folder, points), folder.sublattices, len(basis.poles) + 1
    # Filled at once: a page of np.zeros that is read before it is written costs two faults.
    table = np.full((coupled_pairs(folder, points), channels), 0.0)
    # The pair (i, j) is the line row_starts[i] + columns[j] of the table.
    row_starts, columns = np.zeros((2, len(owners)), np.intp)
    blocks, filled = [], 0
    for sublattice in range(owners.max() + 1):
        states = np.flatnonzero(owners == sublattice)
        own = slice(*np.searchsorted(states, [rows.start, rows.stop]).tolist())
        shape = (own.stop - own.start, len(states))
        row_starts[states[own]], columns[states] = filled + shape[1] * np.arange(shape[0]), np.arange(shape[1])
        matrix = table[filled : (filled := filled + shape[0] * shape[1])].reshape(*shape, channels)
        blocks.append(Block(states=states, own=own, matrix=matrix))

    kept = folder.frequencies > lowest
    scratch = np.empty((2, (rows.stop - rows.start) * folder.counts.max(), channels))
    line = np.dtype((np.void, 8 * channels))
    for piece in _read_ahead(read_pieces(folder, points, kept)):
        progress.info("reading %s: q point %d of %d", folder.path.name, piece.q.stop, len(kept))
        omega = np.where(kept[piece.q], folder.frequencies[piece.q], basis.poles[0])
        factors = np.zeros((*omega.shape, channels))
        factors[..., :-1] = basis.coefficients(omega) * (2 * kept[piece.q] / omega)[..., None]
        lines = row_starts[piece.initial] + columns[piece.final]
        for factor, (start, stop) in zip(factors, pairwise([0, *piece.ends.tolist()]), strict=True):
            terms, sums = scratch[:, : stop - start]
            np.matmul(piece.squares[:, start:stop].T, factor, out=terms)
            terms[:, -1] = 1
            _add_lines(table, lines[start:stop], terms, sums, line)
    return tuple(blocks)


def _read_ahead(source: Iterator[Piece]) -> Iterator[Piece]:
    """Yield the pieces. With a second thread, the next one is read while this one is summed."""
    if threads() == 1:
        yield from source
        return
    from threadpoolctl import threadpool_limits

    # The products of the sums are small, and threads of BLAS would only spin on the reader's core.
    with ThreadPoolExecutor(1) as reader, threadpool_limits(1):
        coming = reader.submit(next, source, None)
        while (piece := coming.result()) is not None:
            coming = reader.submit(next, source, None)
            yield piece


def _add_lines(table: Array, lines: Array, terms: Array, sums: Array, line: np.dtype) -> None:
    """Do ``table[lines] += terms`` without temporaries, and move each row as one ``line``, which is faster."""
    table.take(lines, axis=0, out=sums, mode="clip")
    sums += terms
    table.view(line).put(lines, sums.view(line))
