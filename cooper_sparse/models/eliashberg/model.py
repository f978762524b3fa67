"""The keys of the model choose its equations."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from ...arrays import Array
from ...caveats import Caveat
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...kernel import Kernel
from ...parameters import Count, Energy, File, NonNegative, Unstated
from ...readers.arrays import Arrays, Given, as_arrays
from ...readers.density import read_density
from ...readers.interaction import read_interaction
from ...readers.spectrum import Spectrum, means_all, read_spectrum
from ...readers.spectrum_formats import Format
from ...units import KELVIN, kelvin, positive_kelvin
from ..base import Conditions, CoulombPart, Footprint, Mesh, Model, Scales
from .dos_system import WholeBands
from .electrons import Electrons
from .gap_system import FlatBands
from .kernels import coulomb_kernel, pseudopotential_kernel
from .normal_state import NormalState, coldest_normal_state
from .phonons import Phonons
from .spectra import couplings_by_column, spectrum_arrays, spectrum_phonons
from .tables import add_interaction, electrons_of, window_doubts

Matrix = NonNegative | tuple[tuple[NonNegative, ...], ...]

_NEEDS = {
    "spectrum": ("format", "unit", "column", "lowest_frequency"),
    "dos": ("dos_unit", "dos_column", "fermi_energy", "coulomb"),
    "coulomb": ("coulomb_unit",),
    "mu_star": ("mu_star_scaling",),
    "coupling": ("omega",),
    "omega": ("coupling",),
}


@dataclass(frozen=True, kw_only=True)
class Eliashberg(Model):
    """The isotropic equations are λ φ_n = Σ_{m<N} [λ(n − m) + λ(n + m + 1) − 2 μ_c] φ_m / [(2m + 1) Z_m], with Δ = φ/Z.

    With ``dos`` the energy is integrated over a real band, and with ``coulomb`` the gap depends on it. Files are read
    when the model is made. In place of a file, ``spectrum``, ``dos`` and ``coulomb`` each take (energies, values).
    """

    kind = "eliashberg"
    result_unit = "K"
    mesh_keys = ("frequency", "frequency_count", "accuracy")

    spectrum: File | Arrays | None = None
    format: Format | None = None
    unit: str | None = None
    column: Count | str | None = None
    lowest_frequency: Energy | None = None
    coupling: Matrix | None = None
    omega: Energy | None = None
    mu_star: Matrix | None = None
    mu_star_at: Energy = Unstated("omega_2")  # noqa: RUF009  It is a string.
    mu_star_scaling: Literal["matrix", "elements"] | None = None
    cutoff: Energy | None = None
    dos: File | Arrays | None = None
    dos_unit: str | None = None
    dos_column: Count | str | tuple[Count | str, ...] | None = None
    fermi_energy: Energy | None = None
    coulomb: File | NonNegative | Arrays | None = None
    coulomb_unit: str | tuple[str, str] | None = None

    def __post_init__(self) -> None:
        for key in ("spectrum", "dos", "coulomb"):
            value = getattr(self, key)
            is_arrays = _is_energies_and_matrix(value) if key == "coulomb" else value is not None
            if is_arrays and not isinstance(value, str | os.PathLike):
                object.__setattr__(self, key, as_arrays(key, value))
        super().__post_init__()

    def _source(self, key: str) -> str | Given:
        """Return the file or the arrays that the key holds. Messages name either by its `str`."""
        value = getattr(self, key)
        return value if isinstance(value, str) else Given(key, value)

    def check(self) -> None:
        if (self.spectrum is None) == (self.coupling is None and self.omega is None):
            raise InputError("give either spectrum, or the coupling and omega of an Einstein mode")
        if self.mu_star is not None and self.coulomb is not None:
            raise InputError("give either mu_star or coulomb, which yields μ*")
        for needed, keys in _NEEDS.items():
            for key in keys:
                if getattr(self, key) is not None and getattr(self, needed) is None:
                    raise InputError(f"{key} needs the key {needed}")
        self.describe()

    @cached_property
    def _spectrum(self) -> Spectrum:
        return read_spectrum(self._source("spectrum"), self.format, self.unit, self.column)

    @cached_property
    def _phonons(self) -> Phonons:
        if self.spectrum is None:
            assert self.omega is not None
            coupling = _matrix(self.coupling, "coupling")
            return Phonons(coupling, np.array([positive_kelvin(self.omega, "omega")]), np.ones(1))
        if (lowest := kelvin(self.lowest_frequency or 0, "lowest_frequency")) < 0:
            raise InputError(f"lowest_frequency must not be negative, not {self.lowest_frequency}")
        return spectrum_phonons(self._spectrum, str(self._source("spectrum")), lowest)

    @cached_property
    def _electrons(self) -> Electrons:
        if self.dos is None:
            return Electrons([])
        count, dos = len(self._phonons.coupling), self._source("dos")
        density = read_density(dos, self.dos_unit, count, self.dos_column)
        given = None if self.fermi_energy is None else kelvin(self.fermi_energy, "fermi_energy")
        electrons, fermi_energy = electrons_of(density, given, str(dos))
        if isinstance(self.coulomb, str) or _is_energies_and_matrix(self.coulomb):
            if count > 1:
                raise InputError("a table of W is for one band; with several, give coulomb as a matrix of numbers μ")
            table = read_interaction(coulomb := self._source("coulomb"), self.coulomb_unit)
            add_interaction(electrons, table, str(coulomb), density, fermi_energy, str(dos))
        elif self.coulomb is not None:
            electrons.repulsion = _matrix(self.coulomb, "coulomb", count)
        return electrons

    def column_models(self) -> dict[int, Callable[[], Model]]:
        """Return what makes the model of each column, if ``column`` is "all"."""
        if not means_all(self.column):
            return {}
        return {number: partial(self._of_column, number) for number in self._spectrum.columns}

    def _of_column(self, number: int) -> Model:
        """Make the model of one column, without reading the files again."""
        model, spectrum = object.__new__(type(self)), self._spectrum
        vars(model).update({entry.name: getattr(self, entry.name) for entry in fields(self)}, column=number)
        alone = replace(spectrum, column=number, columns={number: spectrum.columns[number]})
        vars(model).update(_spectrum=alone, _electrons=self._electrons)
        model.check()
        return model

    @cached_property
    def _cutoff(self) -> float:
        default = 15 * self._phonons.omega_2 if self.coulomb is None else math.inf
        return default if self.cutoff is None else positive_kelvin(self.cutoff, "cutoff")

    @property
    def _cuts(self) -> tuple[float, ...]:
        return (self._cutoff,) if self._cutoff < math.inf else ()

    @cached_property
    def _reference(self) -> tuple[str, float]:
        """Return the convention for μ*, and its frequency."""
        named = {"omega_2": self._phonons.omega_2, "omega_max": self._phonons.omega_max, "cutoff": self._cutoff}
        if (word := str(self.mu_star_at).strip().lower().replace("-", "_"))[:1].isalpha():
            if named.get(word, math.inf) == math.inf:
                choices = '"omega_2", "omega_max", an energy, or "cutoff" where there is one'
                raise InputError(f"mu_star_at must be {choices}; not {word}")
            return word, named[word]
        return "energy", positive_kelvin(self.mu_star_at, "mu_star_at")

    def _mu_star(self, frequency: float) -> Array:
        """Move μ* to ``frequency``: (1 − μ* L)⁻¹ μ*, where the diagonal L holds each band's ln(frequency / ω_ref).

        It is infinite from its first pole on.
        """
        given, reference = _matrix(self.mu_star or 0, "mu_star", len(self._phonons.coupling)), self._reference[1]
        logarithms = [band.logarithm(reference, frequency) for band in self._electrons.bands]
        step = given * (logarithms or math.log(frequency / reference))
        infinite = np.full(given.shape, np.inf)
        if self.mu_star_scaling == "elements":
            return np.divide(given, 1 - step, out=infinite, where=step < 1)
        if np.linalg.eigvals(step).real.max() >= 1:
            return infinite
        moved = np.linalg.solve(np.eye(len(given)) - step, given)
        # Rounding must not cost the kernel its symmetry.
        return (moved + moved.T) / 2 if np.array_equal(given, given.T) else moved

    def _repulsion(self, edge: float) -> Array:
        """Return μ_c for sums that leave out the frequencies from ``edge`` on."""
        repulsion = self._mu_star(self._cutoff if self._reference[0] == "cutoff" else edge)
        if not np.isfinite(repulsion).all():
            raise InputError(
                f"mu_star is too large: no repulsion at {edge / KELVIN['meV']:.4g} meV, where the sum ends, "
                'leaves that much; lower mu_star or cutoff, or set mu_star_at = "cutoff" if it is meant there'
            )
        return repulsion

    def _estimate(self) -> float | None:
        """Estimate Tc as Allen and Dynes do, with μ* at the phonons' frequency."""
        mu_star = float(self._mu_star(self._phonons.omega_2).sum(axis=1).max())
        return self._phonons.allen_dynes(max(mu_star, 0))

    def describe(self) -> dict[str, Any]:
        phonons, electrons, (convention, reference) = self._phonons, self._electrons, self._reference
        facts = self._by_column | phonons.facts | {"lambda": phonons.coupling.squeeze().tolist()}
        energies = {"omega_log": phonons.omega_log, "omega_2": phonons.omega_2, "cutoff": self._cutoff}
        facts |= {f"{name}_meV": value / KELVIN["meV"] for name, value in energies.items() if value < math.inf}
        if self.coulomb is None:
            self._repulsion(self._cutoff)
            facts["mu_star"] = self.to_table().get("mu_star", 0.0)
        if self.mu_star is not None and len(phonons.coupling) > 1:
            facts["mu_star_scaling"] = self.mu_star_scaling or "matrix"
        facts |= {"mu_star_at": convention, "mu_star_at_meV": reference / KELVIN["meV"]}
        if self.spectrum is not None:
            facts["arrays"] = self._spectrum_arrays
        if self.coulomb is None and len(phonons.coupling) == 1:
            facts["allen_dynes_tc_K"] = self._estimate()
            # Other programs print this one, and put μ* in as it is typed.
            typed = _matrix(self.mu_star or 0, "mu_star", 1).item()
            facts["allen_dynes_plain_tc_K"] = phonons.allen_dynes(typed, corrected=False)
        return facts | electrons.facts | {"warnings": [*phonons.warnings, *electrons.warnings, *self._doubts()]}

    @cached_property
    def _spectrum_arrays(self) -> dict[str, Array]:
        return spectrum_arrays(self._spectrum, self._phonons)

    @cached_property
    def _by_column(self) -> dict[str, dict[str, Any]]:
        if self.spectrum is None or len(self._spectrum.columns) == 1:
            return {}
        tables: dict[str, dict[int, Any]] = {"lambda_by_column": couplings_by_column(self._spectrum, self._phonons)}
        if means_all(self.column) and self._spectrum.labels:
            tables["label_by_column"] = self._spectrum.labels
        return {name: {f"{number}": value for number, value in table.items()} for name, table in tables.items()}

    def _doubts(self) -> Iterator[str]:
        """Yield the warnings about the choice of keys."""
        couplings = list(self._by_column.get("lambda_by_column", {}).values())
        if self.column is None and couplings and np.ptp(couplings) > 0.02 * couplings[0]:
            yield (
                f"{self._source('spectrum')}: λ runs from {min(couplings):.3g} to {max(couplings):.3g} across "
                'the columns, and the first is used; set column to choose, or to "all"'
            )
        if self._cutoff < 3 * self._phonons.omega_2:
            yield "the cutoff is less than 3 ω₂, so Tc depends on it"
        if self.dos is not None:
            # A bare repulsion feels all states. With μ*, only those near the frequencies of the sum matter.
            reach = 3 * self._cutoff if self.coulomb is None else 10 * KELVIN["eV"]
            yield from window_doubts(self._electrons, reach, str(self._source("dos")))
        if self.coulomb is None and self.mu_star is None:
            yield "neither mu_star nor coulomb is given, so there is no repulsion"
        if not np.any(self.mu_star or 0):
            return
        if isinstance(self.mu_star_at, Unstated) and self._phonons.facts.get("format") in ("epw", "epw-proj"):
            yield (
                "EPW means μ* at its cutoff, and here it is taken at ω₂, so Tc differs from EPW's; to compare, set "
                'mu_star_at = "cutoff" and cutoff to wscut, or keep this with mu_star_at = "omega_2"'
            )
        if self._reference[0] == "cutoff" and self.cutoff is None:
            yield Caveat(
                "default cutoff",
                f'mu_star_at = "cutoff" refers to the default, 15 ω₂ = {self._cutoff / KELVIN["meV"]:.4g} meV; '
                "set cutoff to the one for which this μ* is meant",
            )

    def coulomb_part(self) -> CoulombPart | None:
        if self.coulomb is None or len(self._phonons.coupling) > 1:
            return None
        cleared = dict.fromkeys(["spectrum", "cutoff", *_NEEDS["spectrum"]])
        bare = replace(self, coupling=0.0, omega=f"{self._phonons.omega_2} K", mu_star_at="omega_2", **cleared)
        return CoulombPart(bare, self._reference[1])

    def below_tc(self) -> FlatBands | WholeBands:
        """Return what builds the nonlinear equations, for the verb gap."""
        if means_all(self.column):
            raise InputError('gap takes one column, not "all"; choose it with tc')
        if self.dos is None:
            return FlatBands(self, self._phonons, self._cutoff, self._repulsion)
        return WholeBands(self, self._phonons, self._electrons, self._cutoff, self._repulsion)

    def _grid(self, conditions: Conditions) -> MatsubaraGrid:
        smallest, mesh = float(self._phonons.poles[0].min()), conditions.mesh
        if self.coulomb is None:
            if mesh.frequency_count:
                raise InputError("mesh.frequency_count has no use without coulomb: the cutoff sets the count")
            return self.matsubara_grid(conditions, self._cutoff, smallest)
        # The phonons' part of the gap beyond the grid's end adds about Ω reach² / end³ to λ.
        phonon = self._phonons.omega_2
        reach = max(self._electrons.reach, phonon, *self._cuts)
        end = 0 if mesh.frequency == "uniform" else (phonon * reach**2 / self.accuracy(mesh)) ** (1 / 3)
        return self.matsubara_grid(conditions, max(end, 4 * reach), smallest, cuts=self._cuts, open_ended=True)

    @cached_property
    def _cold_states(self) -> dict[float, NormalState]:
        return {}

    def _normal_state(self, temperature: float, accuracy: float) -> NormalState:
        bands, coldest = self._electrons.bands, coldest_normal_state(self._phonons, accuracy)
        if temperature > coldest:
            return NormalState(bands, self._phonons, temperature, accuracy)
        if accuracy not in self._cold_states:
            self._cold_states[accuracy] = NormalState(bands, self._phonons, coldest, accuracy)
        return self._cold_states[accuracy]

    def kernel(self, conditions: Conditions) -> Kernel:
        grid, accuracy, bands = self._grid(conditions), self.accuracy(conditions.mesh), self._electrons.bands
        state = self._normal_state(grid.temperature, accuracy) if bands else None
        if state and self.coulomb is not None:
            cells = self._electrons.cells(self._phonons.omega_2, accuracy)
            return coulomb_kernel(grid, self._phonons, cells, bands, state, conditions.split, self._cutoff)
        repulsion = self._repulsion((2 * grid.count + 1) * math.pi * grid.temperature)
        return pseudopotential_kernel(grid, self._phonons, repulsion, bands, state)

    def footprint(self, conditions: Conditions) -> Footprint:
        grid, bands = self._grid(conditions), len(self._phonons.coupling)
        if self.coulomb is None:
            return Footprint(unknowns=bands * grid.size, memory=1.5 * bands * grid.memory(), grid=str(grid))
        edges = self._electrons.edges(self._phonons.omega_2, self.accuracy(conditions.mesh))
        rows = sum(map(len, edges)) - bands
        memory = bands * grid.memory() + 64.0 * rows * (grid.size + rows)
        return Footprint(unknowns=rows * grid.size, memory=memory, grid=f"{rows} cells in ε; {grid}")

    def scales(self, mesh: Mesh) -> Scales:
        energies = [self._phonons.retardation, *(band.reach for band in self._electrons.bands)]
        hottest = (1 - 1e-9) * self._cutoff / math.pi if self._cuts else 10 * max(self._phonons.omega_2, *energies)
        scales = Scales.continuum(min(energies), hottest, self._cuts)
        return replace(scales, start=max(self._estimate() or scales.start, 1e-8 * scales.start))


def _is_energies_and_matrix(value: Any) -> bool:
    """Tell (energies, W) from a matrix of numbers μ between bands, whose second entry is a row."""
    if not isinstance(value, tuple | list) or len(value) != 2 or not isinstance(value[1], Iterable):
        return False
    return getattr(value[1], "ndim", 1) > 1 or any(isinstance(row, tuple | list | np.ndarray) for row in value[1])


def _matrix(value: Any, name: str, size: int | None = None) -> Array:
    """Return a matrix over the bands. A number could mean its diagonal or all of it, so only zero fits any size."""
    rows = value if isinstance(value, tuple) else [[value]]
    size = size or max(len(rows), 1)
    is_square = [len(row) for row in rows] == [size] * size
    if value != 0 and not (is_square and all(isinstance(x, int | float) and x >= 0 for row in rows for x in row)):
        expected = f"{size} × {size} matrix, row by row, of numbers that are" if size > 1 else "number that is"
        raise InputError(f"{name} must be a {expected} not negative")
    return np.broadcast_to(rows, (size, size)).astype(float)
