"""A user's matrix becomes a product on this rank's rows, and shows which ranks share it."""

import sys
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, Product
from ..callbacks import call_users_function, finite_array
from ..errors import InputError
from ..parallel import ALONE, Ranks, on_every_rank


def is_petsc_matrix(value: Any) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(value, petsc.Mat)


def declared_ranks(vertex: Any, comm: Any) -> Ranks:
    """Return the ranks that share the vertex, by a PETSc matrix's own communicator or else by ``comm``."""
    if is_petsc_matrix(vertex):
        return Ranks(vertex.getComm().tompi4py()) if vertex.getComm().getSize() > 1 else ALONE
    return Ranks(comm) if comm is not None and comm.size > 1 else ALONE


def local_product(vertex: Any, size: int) -> Product:
    """Return the product with ``vertex`` on flat vectors of this rank's ``size`` points."""
    if is_petsc_matrix(vertex):
        if not vertex.isAssembled():
            raise InputError("vertex is a PETSc matrix that is not assembled; call its assemble()")
        if (found := vertex.getLocalSize()) != (size, size):
            raise InputError(f"vertex has {found[0]} local rows and {found[1]} local columns, but weight has {size}")
        return partial(_petsc_product, vertex)
    if (found := getattr(vertex, "shape", None)) != (size, size):
        raise InputError(f"vertex must be a LinearOperator or matrix of shape {(size, size)}, not {found}")
    return lambda amplitude: call_users_function(vertex.dot, "vertex", amplitude)


def _petsc_product(matrix: Any, amplitude: Array) -> Array:
    # PETSc 3.18 never frees a vector that is merely dropped, so these do not outlive the product.
    source, result = matrix.createVecs()
    source.array_w[:] = amplitude
    call_users_function(matrix.mult, "vertex", source, result)
    image = np.array(result.array_r)
    source.destroy()
    result.destroy()
    return image


def check_each_product(product: Product, ranks: Ranks) -> Product:
    """Wrap ``product`` so that all ranks refuse a result that is not finite on one of them."""

    def checked_product(amplitude: Array) -> Array:
        image = product(amplitude)
        return on_every_rank(lambda: finite_array(image, "the vertex's product").ravel(), ranks)

    return checked_product


def couples_ranks(vertex: Any, ranks: Ranks) -> bool:
    """Tell whether a LinearOperator acts on local rows and fetches the others itself. A whole one maps zero to zero.

    Ranks with problems of their own must not wait for each other, so they talk only once the operator has done so.
    """
    if ranks.size == 1 or not hasattr(vertex, "matvec"):
        return False
    noise = np.random.default_rng(ranks.rank).standard_normal(vertex.shape[1])

    def hears(speaks: bool) -> bool:
        image = call_users_function(vertex.dot, "vertex", noise.copy() if speaks else np.zeros(noise.size))
        return not speaks and bool(np.nan_to_num(image).any())

    # Any two ranks differ in one bit, so in one of these rounds the first speaks while the second listens.
    bits = [bool(ranks.rank >> place & 1) for place in range((ranks.size - 1).bit_length())]
    heard = [hears(bit == turn) for bit in bits for turn in (False, True)]
    if not any(heard):
        return False
    reached, count = ranks.rank == 0, 1
    while count < ranks.size:
        reached |= hears(reached)
        before, count = count, ranks.sum(int(reached))
        if count == before:
            raise InputError(f"vertex couples only some of the {ranks.size} ranks; give Operator its own comm")
    return True
