"""A vertex of 64² momenta and 128² frequencies: one product against its bare arithmetic, and the peak of memory."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
import scipy

import cooper_sparse as cs
from cooper_sparse.models.base import Conditions

from .harness import Row, best_time, require_agreement

TEMPERATURE = 0.05


def tables(side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a complex Γ(ω, ω′, q) and G(ω, k), on ``count`` frequencies of both signs."""
    omega = np.pi * TEMPERATURE * (2 * np.arange(count) + 1 - count)
    waves = np.cos(2 * np.pi * np.arange(side) / side)
    shape = waves[:, None] + waves
    vertex = np.empty((count, count, side, side), complex)
    for row, own in zip(vertex, omega, strict=True):
        row[:] = 2 + 12 / (2.3 + shape + (own - omega[:, None, None]) ** 2)
    return vertex, 1 / (1j * omega[:, None, None] + 2 * shape - 0.8)


def run(side: int = 64, count: int = 128) -> Iterator[Row]:
    work, half = f"two-frequency vertex, {side}² momenta and {count}² frequencies", count // 2
    tracemalloc.start()
    vertex, green = tables(side, count)
    model = cs.Tabulated(vertex=vertex, vertex_form="two-frequency", green=green, temperature=TEMPERATURE)
    cs.eig(model, channel={"spin": "singlet"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row(f"{work}: peak of eig, with the vertex", "the vertex", peak / 1e6, vertex.nbytes / 1e6, "MB", at_most=2)

    kernel = model.kernel(Conditions(TEMPERATURE, channel=cs.Channel(spin="singlet")))
    ours, gap = best_time(lambda: kernel.vertex(kernel.weight.copy()), repeats=10)
    # The bare product is given all that Pauli saves: real matrices over ω > 0, on half of the cells.
    folded = vertex[half:, half:].real + vertex[half:, half - 1 :: -1].real
    blocks = np.ascontiguousarray(scipy.fft.rfft2(folded, norm="forward").real.transpose(2, 3, 0, 1))
    amplitude = np.ascontiguousarray(np.moveaxis(TEMPERATURE * np.abs(green[half:]) ** 2, 0, -1))

    def bare_product() -> np.ndarray:
        field = np.ascontiguousarray(scipy.fft.rfft2(amplitude, axes=(0, 1)).real)
        return scipy.fft.irfft2((blocks @ field[..., None])[..., 0], (side, side), axes=(0, 1))

    bare, expected = best_time(bare_product, repeats=10)
    require_agreement(gap[0, 0], expected[0, 0, 0], 1e-9)
    yield Row(f"{work}: one product", "its bare transforms and matrix products", ours, bare, at_most=1.5)
