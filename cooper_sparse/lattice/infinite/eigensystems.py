"""These functions find the eigenvalues and eigenvectors of very many small matrices that are not Hermitian.

LAPACK takes them one by one, at a cost that is mostly overhead. Jacobi's rotations act on all at once, and converge in
a few sweeps on a matrix that is nearly normal, as 1/G is. The few that they leave go to LAPACK.
"""

import itertools

import numpy as np

from ...arrays import Array

_LARGEST_ROTATED = 4
"""Beyond this size the rotations are no faster than LAPACK."""
_MOST_SWEEPS = 6
"""A nearly normal matrix of that size is diagonal after four."""
_DIAGONAL = 1e-14
"""An element below this share of the matrix's largest is rounding."""
_MOST_SKEW = 20.0
"""A rotation that would magnify rounding by more than this is left out."""


def eigensystems(matrices: Array) -> tuple[Array, Array, Array]:
    """Return z, R and L = R⁻¹ in M = R diag(z) L, for complex ``matrices`` of shape (count, size, size)."""
    count, size = matrices.shape[:2]
    if size > _LARGEST_ROTATED:
        return _by_lapack(matrices)
    # With the stack as the last axis, each element is one contiguous array.
    work = np.moveaxis(matrices, 0, -1).copy()
    right, left = np.eye(size, dtype=complex)[..., None].repeat(count, axis=2)[None].repeat(2, axis=0)
    small, pairs = _DIAGONAL * np.abs(work).max(axis=(0, 1)), list(itertools.combinations(range(size), 2))
    for _ in range(_MOST_SWEEPS):
        if sum(_rotate(work, right, left, p, q, small) for p, q in pairs) == 0:
            break
    failed = (np.abs(work[~np.eye(size, dtype=bool)]) > small).any(axis=0)
    z, right, left = np.einsum("aak->ka", work).copy(), np.moveaxis(right, -1, 0), np.moveaxis(left, -1, 0)
    z[failed], right[failed], left[failed] = _by_lapack(matrices[failed])
    return z, right, left


def _rotate(work: Array, right: Array, left: Array, p: int, q: int, small: Array) -> bool:
    """Make the elements pq and qp of ``work`` vanish by a similarity, in place. Return whether any had to."""
    above, below = work[p, q], work[q, p]
    if not (wanted := np.maximum(np.abs(above), np.abs(below)) > small).any():
        return False
    half = (work[p, p] - work[q, q]) / 2
    root = np.sqrt(half * half + above * below)
    # Of the two eigenvalues, p keeps the one that is nearer to its element.
    distance = half + np.where((half.conj() * root).real < 0, -root, root)
    wanted &= np.maximum(np.abs(above), np.abs(below)) ** 2 < _MOST_SKEW * np.abs(distance * root)
    inverse = np.divide(1, distance, out=np.zeros_like(distance), where=wanted)
    up, down = above * inverse, below * inverse
    cosine = 1 / np.sqrt(1 + up * down)
    up, down = up * cosine, down * cosine
    for matrix in (work, right):
        first, second = matrix[:, p], matrix[:, q]
        matrix[:, p], matrix[:, q] = cosine * first + down * second, cosine * second - up * first
    for matrix in (work, left):
        first, second = matrix[p], matrix[q]
        matrix[p], matrix[q] = cosine * first + up * second, cosine * second - down * first
    return True


def _by_lapack(matrices: Array) -> tuple[Array, Array, Array]:
    # Its vectors for a degenerate eigenvalue are well conditioned only if that is not small.
    shift = 2 * np.abs(matrices).sum(axis=2).max(axis=1, keepdims=True)
    z, right = np.linalg.eig(matrices + shift[..., None] * np.eye(matrices.shape[1]))
    return z - shift, right, np.linalg.inv(right)
