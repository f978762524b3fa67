"""With a self-energy, G and the pair weight are filtered momentum by momentum.

Write iω + μ − H − Σ = Σ_m z_m P_m, whose projectors are not Hermitian. The filter is a mean over μ at fixed Σ, and so
acts on the eigenvalues alone. With f the filtered 1 / z, and primes for the transposed matrix at −k,

    G = Σ_m f(z_m) P_m        W_{bc,ef} = Σ_mn (P_m)_be (P′_n)_cf* (f(z_m) − f(z′_n)*) / (z′_n* − z_m)

The widths do not depend on ω, so that both keep a Lehmann representation. Each band has its own, or else a steep one
would smear the van Hove point of a flat one. A pair takes the larger of its two.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...split import Split
from ..bands import invert_matrices
from .eigensystems import eigensystems
from .smoothing import resolvent, resolvent_between

LEAST_DAMPING = 0.1
"""Im z is at least ω for a causal Σ. It is kept above this share of ω, where a Fourier series of Σ overshoots."""
_UNFILTERED = 25.0
"""At frequencies above this many widths the filter changes G by less than 1e-10."""


def filtered_green(inverse: Array, omega: Array, widths: Array) -> Array:
    """Return the filtered G from 1/G, both of shape (momenta, frequencies, a, b).

    The ``widths`` have the shape (momenta, bands), from the lowest band up.
    """
    if inverse.shape[-1] == 1:
        return resolvent(decompose(inverse, omega)[0], widths[:, None])[..., None]
    is_near, green = omega < _UNFILTERED * widths.max(axis=1, keepdims=True), np.empty_like(inverse)
    momenta, columns = near = np.nonzero(is_near)
    z, right, left = decompose(inverse[near], omega[columns])
    bands = (z.real[:, :, None] < z.real[:, None]).sum(axis=2)
    values = resolvent(z, widths[momenta[:, None], bands])
    green[near] = np.einsum("kam,kmb->kab", right * values[:, None], left)
    green[~is_near] = invert_matrices(inverse[~is_near])
    return green


def decompose(inverse: Array, omega: Array) -> tuple[Array, Array, Array]:
    """Return z, R and L = R⁻¹ in 1/G = R diag(z) L. The frequencies ``omega`` broadcast against the stack."""
    size, omega = inverse.shape[-1], omega[..., None]
    if size == 1:
        z, right = inverse[..., 0].copy(), np.broadcast_to(1.0, inverse.shape)
        left = right
    else:
        # Without iω, which is far the largest part at high frequencies, the rest keeps its digits.
        z, right, left = eigensystems((inverse - 1j * omega[..., None] * np.eye(size)).reshape(-1, size, size))
        z = z.reshape(inverse.shape[:-1]) + 1j * omega
    np.maximum(z.imag, LEAST_DAMPING * omega, out=z.imag)
    return z, right.reshape(inverse.shape), left.reshape(inverse.shape)


@dataclass(frozen=True, eq=False)
class PairFactors:
    """This gives the mean of 1 / (z_m z′_n*) over the filter, of shape (momenta, frequencies, m, n).

    Eigenvalues within ``tolerance`` of each other are one level, which the rounding of a file must not split.
    """

    own: Array
    partner: Array
    widths: Array
    """These have the shape (momenta, 1, m, n), as have the dampings."""
    dampings: Array
    """Where one of these is not zero, it keeps the denominator z′_n* − z_m from vanishing."""
    tolerance: float

    def of(self, split: Split | None) -> Array:
        """Return the low-energy part under a ``split``, and else the whole."""
        if split is None:
            return self._whole
        if split.kind == "smooth":
            own = _damp(self.own, split.omega_c)
            partner = own if self.partner is self.own else _damp(self.partner, split.omega_c)
            return self._whole - replace(self, own=own, partner=partner)._whole
        own, partner, widths = self.own[..., None], self.partner[..., None, :], self.widths
        # The shifts of μ for which both |z| are within Ω_c.
        first, second = (np.sqrt((split.omega_c**2 - z.imag**2).clip(0)) for z in (own, partner))
        start = np.maximum(own.real - first, partner.real - second)
        stop = np.minimum(own.real + first, partner.real + second)
        return self._quotient(*(resolvent_between(z, widths, start, stop) for z in (own, partner)))

    @cached_property
    def _whole(self) -> Array:
        own = resolvent(self.own[..., None], self.widths)
        if self.partner is self.own:
            return self._quotient(own, own.swapaxes(2, 3))
        return self._quotient(own, resolvent(self.partner[..., None, :], self.widths))

    def _quotient(self, own_values: Array, partner_values: Array) -> Array:
        own, partner = self.own[..., None], self.partner[..., None, :]
        within_level = -(own_values.imag + partner_values.imag) / (own.imag + partner.imag)
        if self.own.shape[-1] == 1 and self.partner is self.own:
            return within_level
        distance = partner.real - own.real - 1j * np.hypot(own.imag + partner.imag, self.dampings)
        one_level = (np.abs(own - partner) < self.tolerance) & (self.dampings == 0)
        return np.where(one_level, within_level, (own_values - partner_values.conj()) / distance)


def _damp(z: Array, omega_c: float) -> Array:
    """Return the z whose |z|² is larger by Ω_c², which gives the high part of the smooth split."""
    return z.real + 1j * np.hypot(z.imag, omega_c)
