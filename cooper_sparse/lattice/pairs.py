"""Pairs hold the weight on some momenta, and say how the solver's real unknowns stand for Δ_ab(k, iω) there.

Only ω > 0 is kept: Pauli's Δ_ab(k) = ±Δ_ba(−k) defines the rest, so no forbidden state can be written down.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Array

Propagation = Callable[[Array, slice], Array]
"""This takes Δ_αβ and its momenta to G Δ G / W in the band basis. It may overwrite Δ."""


class Pairs:
    """For one real band the unknown is Δ itself, and W = |G|².

    Values have the shape (momenta, rows per momentum, frequencies), and matrices (momenta, a, b, frequencies), over the
    interacting orbitals. Each map acts on a ``part`` of the momenta.
    """

    share: Array | None = None
    """This is the split's p, where it is not that of the points."""
    symmetric = True
    """This says whether `amplitude` keeps a symmetric vertex symmetric."""
    surface_signs: Array | None = None
    """Where `amplitude` can turn a row's sign, this is the `Drive`'s field of this name, as (momenta, rows)."""
    gap_factor: Array = np.ones(1)
    """This turns each row of a momentum into an element of the gap."""

    def __init__(self, weight: Array, xi: Array) -> None:
        self.weight, self.xi = weight, xi

    def labels(self) -> dict[str, Array]:
        """Return what tells the rows of one momentum apart, with one entry for each row of each momentum."""
        return {}

    def prepare(self) -> None:
        """Fetch what only the product needs, before its first call. It is collective."""

    def amplitude(self, values: Array, part: slice) -> Array:
        """Return F = G Δ G, from W times the unknown. It leaves ``values`` as they are."""
        return values[:, None]

    def gap(self, values: Array, part: slice) -> Array:
        """Return Δ_ab from the unknown, at any number of frequencies."""
        return values[:, None]

    def unknown(self, gap: Array, part: slice) -> Array:
        """Return the unknown from Δ_ab, which undoes `gap`."""
        return gap[:, 0].real

    def packed_amplitude(self, values: Array, part: slice) -> Array:
        """Return F + i F′ of each two neighbouring frequencies, for real hoppings, where F is Hermitian."""
        amplitude = self.amplitude(values, part)
        amplitude[..., :-1:2] += 1j * amplitude[..., 1::2]
        return amplitude[..., ::2]

    def unpacked_unknown(self, packed: Array, part: slice) -> Array:
        """Return the `unknown` from Δ + i Δ′, at twice as many frequencies."""
        adjoint = packed.conj().swapaxes(1, 2)
        both = np.stack([(packed + adjoint) / 2, (packed - adjoint) / 2j], axis=-1)
        return self.unknown(both.reshape(*packed.shape[:-1], -1), part)


class BandPairs(Pairs):
    """With several bands the unknown is Δ_αβ = (U† Δ V)_αβ, where U diagonalises H(k), and V diagonalises H(−k)ᵀ.

    With real hoppings V = U, and Δ may be taken Hermitian: a row is Re Δ_αβ for α ≤ β and Im Δ_αβ for α > β, times √2
    off the diagonal. Otherwise all real parts are followed by all imaginary parts.
    """

    def __init__(self, states: Array, partners: Array | None, orbitals: Array) -> None:
        self.real, self.bands = partners is None, states.shape[-1]
        if partners is not None:
            # With this phase Δ_αα is smooth in k wherever the band is not degenerate.
            partners = partners * np.exp(1j * np.angle(np.einsum("kab,kab->kb", partners.conj(), states)))[:, None]
        self.states, self.partners, self._orbitals = states, states if partners is None else partners, orbitals
        first, second = np.indices((self.bands, self.bands))[..., None]
        self._own = np.select([first < second, first > second], [0.5**0.5, 1j * 0.5**0.5], 1)
        self._mirror = np.select([first < second, first > second], [-1j * 0.5**0.5, 0.5**0.5], 0)
        self._copies = 1 if self.real else 2
        self.gap_factor = np.abs(self._own).ravel() if self.real else np.ones(2 * self.bands**2)

    def weigh(self, sizes: tuple[Array, Array], xi: tuple[Array, Array], propagation: Propagation) -> "BandPairs":
        """Set the weight from |G_αα(k)| and |G_ββ(−k)|, and the ξ of both. The split takes the larger |ξ|."""
        rows = (len(self.states), self._copies * self.bands**2)
        self.weight = (sizes[0][:, None, :, None] * sizes[1][:, None, None].repeat(self._copies, axis=1)).reshape(
            *rows, sizes[0].shape[-1]
        )
        first, second = xi[0][:, None, :, None], xi[1][:, None, None]
        self.xi = np.where(np.abs(first) >= np.abs(second), first, second).repeat(self._copies, axis=1).reshape(rows)
        self._propagation = propagation
        return self

    def labels(self) -> dict[str, Array]:
        part, first, second = np.indices((self._copies, self.bands, self.bands)).reshape(3, -1)
        names = {"band": first, "partner_band": second, "imaginary": first > second if self.real else part > 0}
        states = np.stack([self.states[:, first, second], self.partners[:, first, second]], axis=-1)
        tiled = {name: np.tile(label, len(states)) for name, label in names.items()}
        return tiled | {"band_states": states.reshape(-1, 2)}

    def amplitude(self, values: Array, part: slice) -> Array:
        return self.in_orbitals(self._propagation(self.matrices(values), part), part)

    def gap(self, values: Array, part: slice) -> Array:
        return self.in_orbitals(self.matrices(values), part)

    def in_orbitals(self, matrices: Array, part: slice) -> Array:
        return self._rotate(matrices, *(u[part] for u in self.to_orbitals))

    def unknown(self, gap: Array, part: slice) -> Array:
        matrices = self._rotate(gap, *(u[part].conj().swapaxes(1, 2) for u in self.to_orbitals))
        values = (matrices * (1 / self._own)).real if self.real else np.stack([matrices.real, matrices.imag], axis=1)
        return values.reshape(len(gap), self._copies * self.bands**2, gap.shape[-1])

    @cached_property
    def to_orbitals(self) -> tuple[Array, Array]:
        return self.states[:, self._orbitals].astype(complex), self.partners[:, self._orbitals].conj().astype(complex)

    def matrices(self, values: Array) -> Array:
        """Return Δ_αβ from the unknown."""
        values = values.reshape(len(values), self._copies, self.bands, self.bands, values.shape[-1])
        if self.real:
            return self._own * values[:, 0] + self._mirror * values[:, 0].swapaxes(1, 2)
        return values[:, 0] + 1j * values[:, 1]

    @staticmethod
    def _rotate(matrices: Array, left: Array, right: Array) -> Array:
        """Return left M rightᵀ, at each frequency."""
        (count, new, old), columns = left.shape, matrices.shape[-1]
        half = (right @ matrices.swapaxes(1, 2).reshape(count, old, old * columns)).reshape(count, new, old, columns)
        return (left @ half.swapaxes(1, 2).reshape(count, old, new * columns)).reshape(count, new, new, columns)


class FewBands(BandPairs):
    """With real hoppings and a bare G, one small matrix for each momentum takes packed rows to orbitals faster."""

    MOST = 4
    """Beyond this many bands those matrices would outgrow the vectors."""

    def __init__(self, states: Array, orbitals: Array, phases: Callable[[], tuple[Array, Array]]) -> None:
        """The function ``phases`` gives those of g_α(k) and g_β(−k)."""
        super().__init__(states, None, orbitals)
        self._phases = phases

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        """These matrices lead from the rows to Δ_ab, and back."""
        count, size = len(self.states), self.bands**2
        forward = self.gap(np.broadcast_to(np.eye(size), (count, size, size)), slice(None))
        forward = forward.reshape(count, len(self._orbitals) ** 2, size)
        return forward, np.ascontiguousarray(forward.conj().swapaxes(1, 2))

    @cached_property
    def _turn(self) -> tuple[Array, Array]:
        """The phase of G G mixes the rows αβ and βα, which are the two parts of one number."""
        own, partner = self._phases()
        phase = own[:, :, None] * partner[:, None]
        return phase.real.copy(), phase.imag.copy()

    def packed_amplitude(self, values: Array, part: slice) -> Array:
        (cosine, sine), count, size = self._turn, len(values), values.shape[-1]
        values = values.reshape(count, self.bands, self.bands, size)
        turned = np.zeros((*values.shape[:-1], size + size % 2))
        np.multiply(cosine[part], values, out=turned[..., :size])
        turned[..., :size] += sine[part] * values.swapaxes(1, 2)
        packed = self._maps[0][part] @ turned.reshape(count, self.bands**2, -1).view(complex)
        return packed.reshape(count, len(self._orbitals), len(self._orbitals), -1)

    def unpacked_unknown(self, packed: Array, part: slice) -> Array:
        return (self._maps[1][part] @ packed.reshape(len(packed), -1, packed.shape[-1])).view(float)
