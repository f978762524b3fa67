"""Arrays over Matsubara frequencies and a mesh: checked, read in parts, and continued to any frequency and mesh."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...callbacks import finite_array
from ...errors import InputError
from ...lattice.frequencies import REACH
from ...lattice.zone import Zone, flatten_hermitian
from ...parallel import on_every_rank
from .axis import given_steps, key_of_axis, steps_of_both_signs
from .checks import TOLERANCE, adjoint, mesh_indices, pick_points, require_equal, require_exchange, symmetrise
from .continuation import Continuation
from .fields import Field, Reading
from .fourier import Shape, Target

_FEWEST_FREQUENCIES = 8
_READ_AT_ONCE = 2**21


class Table(Field):
    """This is an array (frequencies, *mesh, *orbitals) of Γ. Each rank reads some of its frequencies.

    Its even part is fitted, and so is its odd part over the frequency, which is one more even function.
    """

    fermionic = False
    tolerance = TOLERANCE
    """Its symmetries must hold to this share of its largest value, and are then made exact."""

    def __init__(self, array: Any, name: str, mesh: Shape, orbitals: Shape, axis: Any, temperature: float) -> None:
        self._array, self.name, self.mesh, self._orbitals = array, name, mesh, orbitals
        self._size, self._temperature, self.warnings = math.prod(orbitals[: len(orbitals) // 2]), temperature, []
        count = array.shape[0]
        if axis is None:
            self._steps = self._infer_steps()
        else:
            self._steps = given_steps(axis, count, name, temperature, self.fermionic)
        magnitudes, self._planes = np.unique(np.abs(self._steps), return_index=True)
        if magnitudes[0] > 0.5:
            raise InputError(f"{name} lacks the lowest frequency")
        self.frequencies = 2 * np.pi * temperature * magnitudes
        self._opposites = count - 1 - np.unique(np.abs(self._steps[::-1]), return_index=True)[1]
        self._lowest = self._stored_plane(int(self._planes[0]))
        self._own: dict[tuple[Zone, Target], Array] = {}
        self.square = False
        """This says whether the planes must have the symmetry of the square."""

    @property
    def _is_complex(self) -> bool:
        return self.fermionic or bool(self._orbitals)

    def _as_rows(self, values: Array) -> Array:
        """Turn (momenta, *orbitals, frequencies) into (rows, frequencies), with an even real part."""
        rows = flatten_hermitian(values.reshape(-1, self._size, self._size, values.shape[-1])).reshape(
            -1, values.shape[-1]
        )
        return rows if self._is_complex else rows.real

    def _opposite(self, values: Array) -> Array:
        """Return the values at the opposite frequency."""
        return adjoint(values.reshape(-1, self._size, self._size)).reshape(values.shape)

    def _convert(self, values: Array, frequency: float) -> Array:
        """Turn what is stored for one ``frequency`` ≥ 0 into what is fitted."""
        return values

    def _infer_steps(self) -> Array:
        lines = self._as_rows(np.moveaxis(self._lines_like(finite_array(self._array[0], f"{self.name}[0]")), 1, -1))
        # At half filling the real part of Σ may be flat.
        even = np.vstack([lines.real, np.abs(lines.imag)]) if self.fermionic else lines.real
        if (steps := steps_of_both_signs(even, self.fermionic)) is None:
            return np.arange(self._array.shape[0]) + self.fermionic / 2
        self.warnings.append(
            f"{self.name} holds both signs of the frequency, which were taken to be {steps[0]:g}, {steps[1]:g}, …, "
            f"{steps[-1]:g} times 2πT; state them in {key_of_axis(self.fermionic)}"
        )
        return steps

    def _lines_like(self, plane: Array) -> Array:
        """Read the table at a few momenta that stand for ``plane``, as (momenta, frequencies, *orbitals)."""
        sizes = np.abs(plane).reshape(*self.mesh, -1).max(axis=-1)
        lines = [
            finite_array(self._array[:, *point], f"{self.name}[:, {str(point)[1:-1]}]")
            for point in np.unique(pick_points(sizes), axis=0).tolist()
        ]
        return np.reshape(lines, (len(lines), -1, *self._orbitals))

    def _stored_plane(self, index: int, stored: Any = None) -> Array:
        """Read one plane, and turn it to the positive one of its frequency and the opposite."""
        plane = finite_array(self._array[index] if stored is None else stored, f"{self.name}[{index}]")
        plane = plane.reshape(*self.mesh, *self._orbitals)
        return self._opposite(plane) if self._steps[index] < 0 else plane

    def planes(self, shape: Shape) -> Iterator[Array]:
        # One band's local table has every symmetry.
        if self._lowest.size > 1:
            for index, frequency in zip(self._planes.tolist(), self.frequencies, strict=True):
                yield Target(shape).carry(self._convert(self._stored_plane(index), frequency))

    @cached_property
    def _samples(self) -> Array:
        """These are the rows of a few momenta, which are the same on all ranks."""
        lines, columns = self._lines_like(self._lowest), []
        for index, frequency in zip(self._planes, self.frequencies, strict=True):
            values = self._opposite(lines[:, index]) if self._steps[index] < 0 else lines[:, index]
            columns.append(self._convert(values, frequency))
        return self._as_rows(np.stack(columns, axis=-1))

    def _parts(self, rows: Array) -> list[Array]:
        """Split ``rows`` into the real and even functions that are fitted."""
        positive = self.frequencies > 0
        return [rows.real, rows.imag[:, positive] / self.frequencies[positive]] if self._is_complex else [rows]

    def _weights(self, frequencies: Array) -> tuple[Array, Array]:
        """Return the factors that turn errors of the even and of the odd part into relative ones of the equation."""
        size = np.abs(self._samples).max() or 1
        return np.full(len(frequencies), 1 / size), frequencies / size

    @cached_property
    def _fits(self) -> list[Continuation]:
        if len(self.frequencies) < _FEWEST_FREQUENCIES:
            raise InputError(
                f"{self.name} needs at least {_FEWEST_FREQUENCIES} frequencies of one sign to be continued"
            )
        fits = []
        for odd, samples in enumerate(self._parts(self._samples)):
            frequencies = self.frequencies[-samples.shape[1] :]
            weight = self._weights(frequencies)[odd]
            fits.append(Continuation(frequencies, samples, weight, self._temperature, constant=not odd))
        return fits

    def lines(self, frequencies: Array) -> Array:
        even, *odd = (fit.at(fit.samples, frequencies) for fit in self._fits)
        return np.vstack([even, *(part * 2 * np.pi * self._temperature for part in odd)])

    def energy_range(self, least: float, temperature: float, accuracy: float) -> float:
        return max(least, self._fits[0].reach / REACH)

    def _columns(self, frequencies: Array) -> tuple[Array, Array]:
        """Return which of the ``frequencies`` ≥ 0 the table holds, and the column of each of those."""
        nearest = np.searchsorted(self.frequencies, frequencies * (1 - TOLERANCE)).clip(max=len(self.frequencies) - 1)
        held = np.isclose(self.frequencies[nearest], frequencies, rtol=TOLERANCE, atol=0)
        return held, nearest[held]

    def rows(self, zone: Zone, frequencies: Array, reading: Reading) -> Array:
        own, magnitudes = self._own_rows(zone, reading.target), np.abs(frequencies)
        held, columns = self._columns(magnitudes)
        rows = np.empty((len(own), len(frequencies)), own.dtype)
        if not (reading.verbatim and held.all()):
            parts = zip(self._fits, self._parts(own), strict=True)
            even, *odd = (fit.at(values, magnitudes, reading.rival) for fit, values in parts)
            rows[:] = even + 1j * magnitudes * odd[0] if odd else even
        if reading.verbatim:
            rows[:, held] = own[:, columns]
        return np.where(frequencies < 0, rows.conj(), rows)

    def _own_rows(self, zone: Zone, target: Target) -> Array:
        """Return the rows of this rank's momenta at the table's frequencies. It is collective."""
        ranks = zone.ranks
        if ranks.max((zone, target) not in self._own):
            self._own = {key: rows for key, rows in self._own.items() if key[0] is zone}
            kept = ranks.gather(mesh_indices(zone.k, zone.shape))
            part = ranks.part(len(self._planes))
            planes = on_every_rank(lambda: self._read(part, np.concatenate(kept), target), ranks)
            ends = np.cumsum([len(momenta) * self._size**2 for momenta in kept[:-1]], dtype=int)
            blocks = np.split(planes, ends, axis=1)
            self._own[zone, target] = np.vstack(ranks.comm.alltoall(blocks) if ranks.size > 1 else blocks).T
        return self._own[zone, target]

    def _read(self, part: slice, kept: Array, target: Target) -> Array:
        """Check some planes, and return their rows at the ``kept`` momenta of the ``target``."""
        pairs, scale = np.stack([self._planes, self._opposites], axis=-1)[part], np.abs(self._lowest).max()
        planes = np.empty((len(pairs), len(kept) * self._size**2), complex if self._is_complex else float)
        step, word = max(1, _READ_AT_ONCE // self._lowest.size), "adjoint" if self._orbitals else "conjugate"
        for start in range(0, len(pairs), step):
            wanted = np.unique(pairs[start : start + step]).tolist()
            block = dict(zip(wanted, map(self._stored_plane, wanted, self._array[wanted]), strict=True))
            for row, (own, opposite) in enumerate(pairs[start : start + step], start):
                plane, name = block[own], f"{self.name}[{own}]"
                scale = max(scale, np.abs(plane).max())
                allowed = self.tolerance * scale
                self._check(plane, name, allowed)
                image = block[opposite] if self._steps[own] else self._opposite(plane)
                claim = f"{name} must be the {word} of {self.name}[{opposite}], of the opposite frequency"
                require_equal(plane, image, allowed, claim)
                plane = (plane + image) / 2
                if not self._orbitals:
                    plane = symmetrise(plane, name, self.square, allowed)
                plane = target.carry(target.coarsen(self._convert(plane, self.frequencies[part][row])))
                planes[row] = self._as_rows(plane.reshape(-1, *self._orbitals, 1)[kept])[:, 0]
        return planes

    def _check(self, plane: Array, name: str, allowed: float) -> None:
        if not self._is_complex:
            require_equal(plane, plane.real, allowed, f"{name} must be real, unless orbitals is set")
        elif not self.fermionic:
            require_exchange(plane, name, allowed)

    def doubts(self, zone: Zone, frequencies: Array, reading: Reading, bandwidth: float) -> tuple[float, float]:
        """Return the relative noise in the `rows`, and a bound on what the rival fit would change in the equation."""
        magnitudes = np.abs(frequencies)
        if reading.verbatim and self._columns(magnitudes)[0].all():
            return 0.0, 0.0
        parts = zip(self._fits, self._parts(self._own_rows(zone, reading.target)), strict=True)
        noise = zone.ranks.max(max(fit.misfit(values) for fit, values in parts))
        changes = (
            (fit.at(fit.samples, magnitudes, rival=True) - fit.at(fit.samples, magnitudes)) * weight
            for fit, weight in zip(self._fits, self._weights(magnitudes), strict=False)
        )
        # Far above the band the pair weight damps an error.
        return noise, max(float(np.abs(change / (1 + magnitudes / bandwidth)).max()) for change in changes)


class StaticTable(Table):
    """This is a vertex of one plane, which holds at every ν."""

    def __init__(self, array: Any, name: str, mesh: Shape, orbitals: Shape) -> None:
        super().__init__(array, name, mesh, orbitals, np.zeros(1), temperature=1.0)

    def lines(self, frequencies: Array) -> Array:
        return self._samples.real.repeat(len(frequencies), axis=1)

    def energy_range(self, least: float, temperature: float, accuracy: float) -> float:
        return least

    def rows(self, zone: Zone, frequencies: Array, reading: Reading) -> Array:
        return self._own_rows(zone, reading.target).repeat(len(frequencies), axis=1)

    def doubts(self, zone: Zone, frequencies: Array, reading: Reading, bandwidth: float) -> tuple[float, float]:
        return 0.0, 0.0
