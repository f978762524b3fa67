"""Which eigenstates count: those that the kernel selects, and each state of a complex kernel once.

A complex Γ acts on real vectors: the rows of the real parts, then those of the imaginary parts, which the label
"complex_part" tells apart. So posed, it has every eigenvalue of the complex problem, and the conjugate of each as well.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..renormalization.blocks import Blocks
from ..renormalization.ritz import real_phase
from .spectrum import Eigenpair, Sieve


def wanted_states(blocks: Blocks) -> Sieve:
    kernel = blocks.kernel

    def sieve(pairs: Iterator[Eigenpair]) -> Iterator[Eigenpair]:
        if "complex_part" in kernel.points.labels:
            pairs = _distinct_complex_states(pairs, blocks)
        return (pair for pair in pairs if kernel.selection is None or kernel.selection.holds(_unknown(pair, blocks)))

    return sieve


def _unknown(pair: Eigenpair, blocks: Blocks) -> Array:
    """The re-weighted vector without a product, from W Δ = λ̄ √W_low Δ⁽¹⁾ + √W_high Δ⁽²⁾. It is 0 where W is."""
    low, high, weight = pair.low, pair.high, blocks.kernel.weight
    if high is not None:
        low = pair.value * low
    if pair.value.imag:
        turn = real_phase(np.ones(1), blocks.kernel.ranks.sum(low @ low))
        low, high = (turn * low).real, None if high is None else (turn * high).real
    return np.divide(blocks.amplitude(low, high), weight, out=np.zeros(weight.shape), where=weight > 0)


def _distinct_complex_states(pairs: Iterator[Eigenpair], blocks: Blocks) -> Iterator[Eigenpair]:
    """Drops the conjugates, and i Δ where Δ has been seen. Each state gets the phase that makes it most nearly real."""
    ranks, seen = blocks.kernel.ranks, list[tuple[complex, Array]]()
    for pair in pairs:
        state = _joined(pair.low)
        if ranks.norm(state) < 0.1 * ranks.norm(pair.low):
            # The conjugate of a state tells as much as the state itself.
            high = None if pair.high is None else pair.high.conj()
            pair = replace(pair, value=pair.value.conjugate(), low=pair.low.conj(), high=high)
            state = _joined(pair.low)
        new = state / ranks.norm(state)
        for value, known in seen:
            if abs(value - pair.value) <= 1e-3 * abs(value) + 1e-8:
                new -= ranks.sum(np.vdot(known, new)) * known
        if (length := ranks.norm(new)) < 1e-2:
            continue
        seen.append((pair.value, new / length))
        turn = real_phase(np.ones(1), ranks.sum(state @ state))
        high = None if pair.high is None else _parted(turn * _joined(pair.high), pair.value)
        yield replace(pair, low=_parted(turn * state, pair.value), high=high)


def _joined(vector: Array) -> Array:
    real, imaginary = np.split(vector, 2)
    return real + 1j * imaginary


def _parted(state: Array, value: complex) -> Array:
    """An eigenvector of the real problem whose real part holds ``state``."""
    if value.imag:
        return np.concatenate([state, -1j * state])
    return np.concatenate([state.real, state.imag])
