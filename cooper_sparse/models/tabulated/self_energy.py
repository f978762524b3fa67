"""A table of G is read as one of Σ(k, iω), which is smooth in k and simple in ω, as G is not."""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...lattice.bands import TightBinding, invert_matrices
from ...lattice.zone import Zone, hermitian
from .checks import TOLERANCE, adjoint
from .fields import Reading
from .fourier import Shape, hoppings_of
from .tables import Table

_NOISE = 0.05
"""Beside a vertex of two frequencies, G and Σ may come from Monte Carlo, and miss their symmetries by this share."""
_SHIFT_SCALE = 1 / 30
"""A shift of the levels by this share of the bandwidth changes the pair weight by about its own size."""
_WEAK = 0.01
"""Noise may take Z this far below one."""
_NEAR_CELLS = 2
"""The bands that stand in for the ε of a table of G reach this far, which even the coarsest mesh holds."""


class SelfEnergy(Table):
    """This is an array (ω, *mesh, *orbitals) of Σ, in G = 1 / (iω + μ − H − Σ)."""

    fermionic = True
    bandwidth: float
    """The weights of the fit need it, so it must be set before the table is continued."""

    def __init__(
        self, array: Any, name: str, mesh: Shape, orbitals: Shape, axis: Any, temperature: float, in_box: bool
    ) -> None:
        """``in_box`` says that the vertex has two frequencies, which rise through both signs."""
        self._in_box = in_box
        super().__init__(array, name, mesh, orbitals, axis, temperature)
        if in_box:
            self.tolerance = _NOISE
        self._check_causality()

    def _infer_steps(self) -> Array:
        """The imaginary part of G and of Σ has the opposite sign to ω, which shows a table of both signs."""
        count = self._array.shape[0]
        lines = self._lines_like(np.ones(self.mesh)).reshape(-1, count, self._size, self._size)
        damping = np.einsum("kwaa->w", lines).imag
        first, second = damping[: count // 2].sum(), damping[count // 2 :].sum()
        is_real = np.abs(damping).max() <= TOLERANCE * np.abs(lines).max()
        mirrors = np.allclose(lines, lines[:, ::-1])
        halves_cancel = not is_real and abs(first + second) < _NOISE * abs(first - second)
        if self._in_box and count % 2 == 0 and ((halves_cancel and first > 0) or (is_real and mirrors)):
            return np.arange(count) - (count - 1) / 2
        if (steps := super()._infer_steps()).min() > 0 and halves_cancel:
            raise InputError(f"{self.name} seems to hold both signs of the frequency; give frequencies")
        return steps

    @cached_property
    def lowest(self) -> Array:
        """This is Σ(k, πT), of shape (*mesh, orbitals, orbitals)."""
        return self._convert(self._lowest, self.frequencies[0]).reshape(*self.mesh, self._size, self._size)

    def _check_causality(self) -> None:
        masses = 1 - np.linalg.eigvalsh((self.lowest - adjoint(self.lowest)) / 2j) / self.frequencies[0]
        hint = "it must belong to G = 1 / (iω + μ − H − Σ), and to the ω that frequencies states"
        if masses.min() <= 0:
            raise InputError(f"{self.name} has an imaginary part above πT at ω = πT; {hint}")
        if masses.mean() < 1 - _WEAK:
            self.warnings.append(f"{self.name} has a positive imaginary part at ω = πT, which is not causal; {hint}")

    def _weights(self, frequencies: Array) -> tuple[Array, Array]:
        """An error counts by its share of 1/G, and less above the band, where there is little weight."""
        damping = 1 / (1 + frequencies / self.bandwidth)
        return damping / (frequencies + _SHIFT_SCALE * self.bandwidth), damping

    def matrices(self, zone: Zone, omega: Array, reading: Reading) -> Array:
        """Return Σ_ab on the zone's wedge, of shape (momenta, a, b, frequencies). It is collective."""
        return hermitian(self.rows(zone, omega, reading).reshape(-1, self._size, self._size, len(omega)))


class Green(SelfEnergy):
    """This is an array of G. Of iω − 1/G, the short hoppings at ω = πT serve as H − μ, and the rest as Σ."""

    def _convert(self, values: Array, frequency: float) -> Array:
        green = values.reshape(-1, self._size, self._size)
        if not self._orbitals:
            # One band needs only |G|², so either sign convention will do.
            green = green.real - 1j * np.abs(green.imag)
        if not (np.linalg.det(green) if self._size > 1 else green).all():
            raise InputError(f"{self.name} has no inverse at ω = {frequency:g}; leave out frequencies that it lacks")
        return (1j * frequency * np.eye(self._size) - invert_matrices(green)).reshape(values.shape)

    def _check_causality(self) -> None:
        lowest = self._lowest.reshape(-1, self._size, self._size)
        damping = np.linalg.eigvalsh((adjoint(lowest) - lowest) / 2j)
        if not (damping > 0 if self._orbitals else damping != 0).all():
            raise InputError(
                f"{self.name} must be complex, with a negative imaginary part at ω = πT and every momentum"
            )

    @cached_property
    def bands(self) -> TightBinding:
        """These bands stand in for H − μ."""
        levels = (self.lowest + adjoint(self.lowest)) / 2
        if not self._orbitals:
            levels = levels.real
        bands = hoppings_of(levels, _NEAR_CELLS)
        # Noise must not make one band's hoppings complex.
        return bands if self._orbitals else TightBinding(bands.cells, bands.matrices.real)

    @cached_property
    def bandwidth(self) -> float:  # type: ignore[override]
        return 2 * float(np.abs(self.lowest).sum(axis=-1).max() + self.frequencies[0])

    def matrices(self, zone: Zone, omega: Array, reading: Reading) -> Array:
        return super().matrices(zone, omega, reading) - self.bands.hamiltonian(zone.k)[..., None]
