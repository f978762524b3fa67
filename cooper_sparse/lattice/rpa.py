"""The random-phase approximation sums the bubble χ₀ into Stoner factors and vertices."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..grids.frequency.basis import FrequencyBasis
from ..grids.frequency.lehmann import BosonicLehmann
from ..parallel import in_chunks
from .bands import diagonalise, invert_matrices
from .frequencies import matsubara_neighbours
from .interaction import Interaction
from .zone import Zone, column_groups, flatten_hermitian, hermitian

Green = Callable[[Array], Array]
"""This takes times to G_ab(k, τ) on the wedge."""
_LAST_DIGITS = 1e3
"""A fit that is this many times less accurate shows how much a continued vertex hangs on rounding."""


def green_over_positions(green: Green, zone: Zone, times: Array) -> Array:
    """Return G_ab(r, τ) between the interacting orbitals, as rows."""
    orbitals, values = zone.sites.orbitals, green(times)
    if len(orbitals) < values.shape[1]:
        values = values[:, orbitals[:, None], orbitals]
    return zone.one_body.to_positions(flatten_hermitian(values).real)


class Bubble:
    """χ₀_{ab,cd}(r, τ) = −G_ac(r, τ) G_db(−r, −τ) is held over the wedge's momenta and the times of ``bosons``.

    With real hoppings χ₀_{ab,cd}(q, −τ) = χ₀_{ba,dc}(q, τ), and τ ≥ 0 is enough.
    """

    def __init__(self, green: Green, zone: Zone, interaction: Interaction, bosons: BosonicLehmann) -> None:
        self.zone, self.interaction, self.bosons = zone, interaction, bosons
        self._mirrored = zone.real and not zone.scalar
        times = bosons.times[len(bosons.times) // 2 :] if self._mirrored else bosons.times
        size = len(zone.sites.first)
        self._values = np.empty((len(zone.k), size, size, len(times)))
        for part in column_groups(len(times), zone.two_body.transform.momenta.count / zone.ranks.size):
            forward, backward = (green_over_positions(green, zone, sign * times[part]) for sign in (1, -1))
            if not zone.scalar:
                forward, backward = forward[zone.legs[0]], backward.conj()[zone.legs[1]]
            forward *= backward
            zone.two_body.to_momenta(np.negative(forward, out=forward), self._values[..., part])

    def _at(self, part: slice, from_times: Array) -> Array:
        """Return χ₀ as matrices (ν, q, ab, cd), at the transfers that ``from_times`` leads to."""
        values, sites = self._values[part], self.zone.sites
        if self.zone.scalar:
            return (from_times.T @ values[:, 0, 0].T)[..., None, None]
        if self._mirrored:
            swapped = sites.pair_index[sites.second, sites.first]
            values = np.concatenate([values[:, swapped[:, None], swapped, ::-1], values], axis=-1)
        flat = np.tensordot(values, np.ascontiguousarray(from_times).view(float), 1).view(complex)
        return np.ascontiguousarray(np.moveaxis(hermitian(flat), -1, 0))

    def _each_part(self, work: Callable[[slice], None]) -> None:
        in_chunks(work, len(self._values), 2 * math.prod(self._values.shape[1:]))

    @cached_property
    def _static(self) -> Array:
        return self.bosons.from_times @ self.bosons.interpolation(np.zeros(1))

    @cached_property
    def stoner_factors(self) -> Array:
        """These are the largest eigenvalues of χ₀ V at ν = 0 for each bare V, of shape (matrices, momenta)."""
        factors = np.empty((len(self.interaction.on_site), len(self._values)))

        def examine(part: slice) -> None:
            # χ₀ = R R† is positive, so the problem is Hermitian.
            strengths, directions = diagonalise(self._at(part, self._static)[0])
            root = directions * np.sqrt(strengths.clip(0))[:, None]
            for factor, bare in zip(factors, self.interaction.bare(self.zone.k[part]), strict=True):
                factor[part] = _largest(_product(root.conj().swapaxes(1, 2), bare, root))

        self._each_part(examine)
        return factors

    @property
    def stoner_factor(self) -> float:
        return self.zone.ranks.max(float(self.stoner_factors.max(initial=-np.inf)))

    def spin_susceptibility(self) -> Array:
        """Return the static Σ_ab χ_s,aa,bb on the wedge, or its largest eigenvalue over sites and spins."""
        result, spins = np.empty(len(self._values)), self.zone.sites.spin_operators

        def examine(part: slice) -> None:
            bubble, bare = self._at(part, self._static)[0], self.interaction.bare(self.zone.k[part])[0]
            susceptibility = _product(invert_matrices(np.eye(len(spins)) - _product(bubble, bare)), bubble)
            result[part] = _largest(_product(spins.conj().T, susceptibility, spins))

        self._each_part(examine)
        return result

    def pairing_vertex(self, spin: str | None, basis: FrequencyBasis, settled: bool = False) -> tuple[Array, float]:
        """Return Γ(r, τ) on the basis's slices, and the relative doubt in it where the bubble is of another T.

        Γ = (3/2 or −1/2) S χ_s S − C χ_c C / 2 + (S + C) / 2; for spinors, A / 2 − A χ A. A vertex that has ``settled``
        is so cold that it is linear between its own transfers.
        """
        interaction, bosons, zone = self.interaction, self.bosons, self.zone
        frozen, spacing = basis.temperature != bosons.temperature, 2 * math.pi * bosons.temperature
        if frozen and settled:
            nodes, shares = matsubara_neighbours(basis.transfers, bosons.temperature, fermionic=False)
            to_slices = basis.vertex_in_time(bosons.interpolation(nodes) @ shares)
        else:
            to_slices = basis.vertex_in_time(bosons.interpolation(basis.transfers))
        # The doubt is the size of some changes of Γ, which are carried along as further columns.
        if frozen and settled:
            # Its curvature over the lowest transfers bounds the interpolation's error, and what T² still changes.
            changes = bosons.interpolation(spacing * np.arange(-2, 3)) @ np.array([[0.5], [-1], [1], [-1], [0.5]])
        elif frozen:
            # It is needed between and below its own transfers, where it hangs on the last digits of the Lehmann fit.
            steps = np.geomspace(1, 8 * max(bosons.temperature / basis.temperature, 1), 12).round()
            transfers = 2 * math.pi * basis.temperature * steps
            changes = bosons.interpolation(transfers) - bosons.interpolation(transfers, _LAST_DIGITS * bosons.accuracy)
        if frozen:
            to_slices = np.hstack([to_slices, changes, bosons.interpolation(np.zeros(1))])
        flat = self.screen(interaction.pairing_weights[spin], to_slices)
        doubt = 0.0
        if frozen:
            sizes = np.sqrt(zone.ranks.sum(np.sum(flat[..., basis.slices :] ** 2, axis=(0, 1, 2))))
            doubt = float(sizes[:-1].max() / (sizes[-1] or 1))
        constant = interaction.constant[None] + interaction.along_bonds(zone.k)
        flat[..., basis.slices - 1] = flatten_hermitian(constant).real
        return zone.two_body.to_positions(flat[..., : basis.slices]), doubt

    def screen(
        self, weights: Sequence[float], to_columns: Array, scale: float = 1.0, second_order: float = 1.0
    ) -> Array:
        """Return Σ weight × V χ V over the bare matrices V, where χ = (1 − χ₀V)⁻¹ χ₀, as a field over momenta.

        ``to_columns`` acts on the transfers. In the denominator V is multiplied by ``scale``,
        and the term V χ₀ V by ``second_order``.
        """
        zone, size = self.zone, self._values.shape[1]
        # Where there are two signs, the value at −ν is the adjoint.
        positive = slice(0 if zone.scalar else len(to_columns) // 2, None)
        flat = np.empty((len(self._values), size, size, to_columns.shape[1]))

        def fill(part: slice) -> None:
            bubble = self._at(part, self.bosons.from_times[:, positive])
            total = np.zeros_like(bubble)
            for weight, bare in zip(weights, self.interaction.bare(zone.k[part]), strict=True):
                ladder = _product(bare, bubble)
                lowest = _product(ladder, weight * bare)
                ladder *= scale
                total += lowest / (1 - ladder) if size == 1 else np.linalg.solve(np.eye(size) - ladder, lowest)
                if second_order != 1:
                    total += (second_order - 1) * lowest
            summed = np.tensordot(total, to_columns[positive], (0, 0))
            if zone.scalar:
                flat[part] = summed
            else:
                flat[part] = summed.real + summed.imag + (summed.real - summed.imag).swapaxes(1, 2)

        self._each_part(fill)
        return flat


def _product(first: Array, *others: Array) -> Array:
    """Multiply stacks of matrices. NumPy's own product is slow on many of one element."""
    for other in others:
        first = first * other if first.shape[-1] == 1 else first @ other
    return first


def _largest(matrices: Array) -> Array:
    return matrices[:, 0, 0].real if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)[:, -1]
