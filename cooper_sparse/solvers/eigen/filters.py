"""Only those eigenstates count that the kernel selects, and each state of a complex kernel counts once.

A complex Γ acts on real vectors: the rows of the real parts, then those of the imaginary parts. So posed, it has every
eigenvalue of the complex problem, and the conjugate of each as well.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..renormalization.blocks import Blocks
from ..renormalization.ritz import phase_towards_real
from .spectrum import Eigenpair, StateFilter

_CONJUGATE = 0.1
"""The conjugate of a state has Re + i Im = 0, so it shows in a length below this share of the vector's."""
_SAME_VALUE, _NEW_SHARE = 1e-3, 1e-2
"""Roughly converged eigenvalues this close may belong to one state. It is new if this much of it is not known yet."""


def wanted_states(blocks: Blocks) -> StateFilter:
    """Return the filter that passes the states which count for this kernel."""
    kernel = blocks.kernel

    def wanted(pairs: Iterator[Eigenpair]) -> Iterator[Eigenpair]:
        if kernel.is_complex:
            pairs = _distinct_complex_states(pairs, blocks)
        return (pair for pair in pairs if kernel.selection is None or kernel.selection.holds(unknown_of(pair, blocks)))

    return wanted


def unknown_of(pair: Eigenpair, blocks: Blocks) -> Array:
    """Return the re-weighted gap without a product, from W Δ = λ̄ √W_low Δ⁽¹⁾ + √W_high Δ⁽²⁾. It is 0 where W is."""
    low, high, weight = pair.low, pair.high, blocks.kernel.weight
    if high is not None:
        low = pair.value * low
    if pair.value.imag:
        turn = phase_towards_real(blocks.kernel.ranks.sum(low @ low))
        low, high = (turn * low).real, None if high is None else (turn * high).real
    return np.divide(blocks.amplitude(low, high), weight, out=np.zeros(weight.shape), where=weight > 0)


def _distinct_complex_states(pairs: Iterator[Eigenpair], blocks: Blocks) -> Iterator[Eigenpair]:
    """Drop the conjugates, and i Δ where Δ has been seen. Each state gets the phase that makes it most nearly real."""
    ranks, seen = blocks.kernel.ranks, list[tuple[complex, Array]]()
    for pair in pairs:
        state = _as_complex(pair.low)
        if ranks.norm(state) < _CONJUGATE * ranks.norm(pair.low):
            # The conjugate of a state tells as much as the state itself.
            high = None if pair.high is None else pair.high.conj()
            pair = replace(pair, value=pair.value.conjugate(), low=pair.low.conj(), high=high)
            state = _as_complex(pair.low)
        new = state / ranks.norm(state)
        for value, known in seen:
            if abs(value - pair.value) <= _SAME_VALUE * abs(value) + 1e-8:
                new -= ranks.sum(np.vdot(known, new)) * known
        if (length := ranks.norm(new)) < _NEW_SHARE:
            continue
        seen.append((pair.value, new / length))
        turn = phase_towards_real(ranks.sum(state @ state))
        high = None if pair.high is None else _as_parts(turn * _as_complex(pair.high), pair.value)
        yield replace(pair, low=_as_parts(turn * state, pair.value), high=high)


def _as_complex(vector: Array) -> Array:
    real, imaginary = np.split(vector, 2)
    return real + 1j * imaginary


def _as_parts(state: Array, value: complex) -> Array:
    """Return an eigenvector of the real problem whose real part holds ``state``."""
    if value.imag:
        return np.concatenate([state, -1j * state])
    return np.concatenate([state.real, state.imag])
