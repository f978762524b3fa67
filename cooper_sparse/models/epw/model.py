"""The keys of the model, and what results say about the folder."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...grids.frequency.parity import is_small
from ...kernel import Kernel, Points
from ...nonlinear import GapEquations, GapSystem
from ...parallel import ALONE, Ranks
from ...parameters import Energy, File, NonNegative
from ...readers.epw_bands import OuterBands, read_outer_bands
from ...readers.epw_elements import piece_bytes
from ...readers.epw_folder import Folder, read_folder
from ...units import KELVIN, kelvin, positive_kelvin
from ..base import Conditions, Footprint, Mesh, Model, Scales
from ..eliashberg.kernels import doubts_about_count
from ..eliashberg.self_energy import VECTORS_KEPT
from .bandwidth import linear_kernel, nonlinear_system, scales_of_levels
from .kernels import fermi_surface_kernel, probe_the_mean
from .matrices import coupled_pairs, own_points, pole_matrices, states_of
from .outer import OuterStates
from .poles import PoleBasis
from .states import StateEquations
from .surface import Surface

_RYDBERG, _MEV = KELVIN["Ry"], KELVIN["meV"]
_SHARE_MISMATCH = 0.05
"""EPW finds N_F with another smearing than δ. On a mesh that is fine enough, the two agree better than this."""
_NORMAL_STATE_MARGIN = 3
"""The last change of Z and χ must be this far below the accuracy, since λ follows each of them twice over."""


@dataclass(frozen=True, kw_only=True)
class EPW(Model):
    """The anisotropic equations are λ Z_in Δ_in = Σ_jm [λ_ij(n − m) + λ_ij(n + m + 1) − 2 μ_ij] Δ_jm / (2m + 1).

    The small files are read, and the sizes of the others checked, when the model is made. The matrix elements are read
    for the first kernel. With ``bandwidth = "full"``, ξ is not integrated out, and Z and χ are self-consistent.
    """

    kind = "epw"
    result_unit = "K"
    default_accuracy = 1e-7

    folder: File
    mu_star: NonNegative
    cutoff: Energy
    z_sum: Literal["cutoff", "all"] = "cutoff"
    smearing: Energy | None = None
    lowest_frequency: Energy = "5 cm-1"
    pole_accuracy: Annotated[float, msgspec.Meta(ge=1e-13, le=1e-2)] = 1e-6
    bandwidth: Literal["fermi-surface", "full"] = "fermi-surface"
    hold_electrons: bool = False
    outer_bands: File | None = None
    outer_window: tuple[Energy, Energy] | None = None

    def check(self) -> None:
        if not self.folder:
            raise InputError("folder must name the directory prefix.ephmat that EPW's ephwrite makes")
        full_only = {
            'cutoff = "none"': self._cutoff == math.inf,
            "hold_electrons": self.hold_electrons,
            "outer_bands": self.outer_bands is not None,
            "outer_window": self.outer_window is not None,
        }
        if not self._is_full and (key := next((key for key, is_set in full_only.items() if is_set), None)):
            raise InputError(f'{key} needs bandwidth = "full"')
        if self._is_full and self.z_sum == "all":
            raise InputError('z_sum = "all" is for the Fermi surface; over the full bandwidth, set cutoff = "none"')
        if self.outer_window is not None and self.outer_bands is None:
            raise InputError("outer_window needs the key outer_bands")
        if self.outer_bands is not None and self._cutoff < math.inf:
            raise InputError('outer_bands needs cutoff = "none", since a bare repulsion acts at all frequencies')
        self.describe()

    @property
    def _is_full(self) -> bool:
        return self.bandwidth == "full"

    def input_files(self) -> list[Path]:
        return self._folder.files

    @cached_property
    def _folder(self) -> Folder:
        return read_folder(self.folder)

    @cached_property
    def _cutoff(self) -> float:
        return math.inf if str(self.cutoff).strip().lower() == "none" else positive_kelvin(self.cutoff, "cutoff")

    @cached_property
    def _xi(self) -> Array:
        """Return each state's energy in kelvin."""
        return self._folder.energies[self._folder.states] * _RYDBERG

    @cached_property
    def _outer_bands(self) -> OuterBands | None:
        """Return the file's bands, with only those outer states that lie within the window."""
        if self.outer_bands is None:
            return None
        low, high = (
            (kelvin(end, "outer_window") / _RYDBERG for end in self.outer_window)
            if self.outer_window
            else (-math.inf, math.inf)
        )
        if not low < high:
            raise InputError(
                f'outer_window must rise, as ["-10 eV", "10 eV"] does; not {list(self.outer_window or ())}'
            )
        bands = read_outer_bands(self.outer_bands, self._folder)
        inside = (low <= bands.energies) & (bands.energies <= high)
        return replace(bands, weights=bands.weights[inside], energies=bands.energies[inside])

    @cached_property
    def _lowest(self) -> float:
        """Return ``lowest_frequency`` in Ry, the unit of the files."""
        if (lowest := kelvin(self.lowest_frequency, "lowest_frequency")) < 0:
            raise InputError(f"lowest_frequency must not be negative, as {self.lowest_frequency} is")
        return lowest / _RYDBERG

    @cached_property
    def _phonons(self) -> Array:
        frequencies = self._folder.frequencies
        if not (frequencies > self._lowest).any():
            raise InputError(f"no phonon of {self.folder} lies above lowest_frequency = {self.lowest_frequency}")
        return frequencies[frequencies > self._lowest]

    @cached_property
    def _basis(self) -> PoleBasis:
        return PoleBasis.fit(self._phonons, self.pole_accuracy)

    @cached_property
    def _smearing(self) -> float:
        return self._folder.smearing if self.smearing is None else positive_kelvin(self.smearing, "smearing") / _RYDBERG

    @cached_property
    def _occupation(self) -> tuple[Array, float]:
        """Return each state's p = w δ / 2N_F, and N_F.

        EPW finds its N_F with another smearing, so Σ p need not be 1.
        """
        folder = self._folder
        exponents = -((folder.energies[folder.states] / self._smearing) ** 2)
        if exponents.max() < -100:
            raise InputError(f"no state of {self.folder} lies within ten smearings of the Fermi energy; raise smearing")
        # The floor keeps the weight of a far state from vanishing altogether.
        delta = np.exp(np.maximum(exponents, -300)) / (self._smearing * math.sqrt(math.pi))
        halves = folder.weights[folder.states[0]] * delta / 2
        density = folder.density if self.smearing is None else float(halves.sum())
        return halves / density, density

    def describe(self) -> dict[str, Any]:
        folder, shares = self._folder, self._occupation[0]
        total, sublattices = float(shares.sum()), int(folder.sublattices.max()) + 1
        warnings = []
        if abs(total - 1) > _SHARE_MISMATCH:
            warnings.append(f"the weights p add up to {total:.3g}, not 1: the k mesh is too coarse for the smearing")
        if folder.has_spinors and self.mu_star:
            warnings.append(
                "the states are spinors, so the Coulomb term is halved, as in EPW from 5.7 on; "
                "give the whole mu_star, and do not halve it yourself"
            )
        if sublattices > 1:
            warnings.append(
                f"the q mesh is coarser than the k mesh, and splits the states into {sublattices} sublattices that no "
                "phonon couples; Tc is the highest of theirs, and each has its own gap; use equal meshes"
            )
        if (softest := folder.frequencies.min() * _RYDBERG) < -10 * KELVIN["cm-1"]:
            warnings.append(
                f"imaginary phonons down to {-softest / _MEV:.3g}i meV are dropped; the lattice is unstable"
            )
        if self._cutoff < 2 * _RYDBERG * self._phonons.max():
            warnings.append("the cutoff is less than twice the highest phonon, so Tc depends on it")
        if self.smearing is not None and self._smearing > folder.window / 2:
            warnings.append("the smearing is more than half of fsthick, beyond which the files hold no states")
        return {
            "layout": "records" if folder.layout.has_records else "stream",
            "k_mesh": list(folder.standing_for.shape),
            "q_mesh": list(folder.q_mesh),
            "states": len(shares),
            "spinors": folder.has_spinors,
            "sublattices": sublattices,
            "share_sum": total,
            "smearing_meV": self._smearing * _RYDBERG / _MEV,
            "phonons_meV": [float(end) * _RYDBERG / _MEV for end in (self._phonons.min(), self._phonons.max())],
            "poles": len(self._basis.poles),
            "mu_star": self.mu_star,
            "mu_star_at": "cutoff",
            "cutoff_meV": self._cutoff / _MEV,
            "z_sum": self.z_sum,
            "bandwidth": self.bandwidth,
            "warnings": warnings,
        } | self._describe_bandwidth(warnings)

    def _describe_bandwidth(self, warnings: list[str]) -> dict[str, Any]:
        """Return what differs over the full bandwidth, with the ``warnings`` extended."""
        if not self._is_full:
            return {}
        facts: dict[str, Any] = {"window_meV": self._folder.window * _RYDBERG / _MEV}
        if self._cutoff == math.inf:
            facts |= {"cutoff_meV": None, "z_sum": "all", "mu_star_at": "window"}
        if not (bands := self._outer_bands):
            return facts
        if not len(bands.energies):
            warnings = [*warnings, f"{self.outer_bands} adds no state to the folder's; is outer_window too narrow?"]
        return facts | {
            "mu_star_at": "bare",
            "outer_mesh": list(bands.mesh),
            "outer_states": len(bands.energies),
            "outer_band_offset": bands.band_offset,
            "outer_mismatch_meV": bands.mismatch * _RYDBERG / _MEV,
            "warnings": [*warnings, *bands.warnings],
        }

    def _sharing_ranks(self, ranks: Ranks) -> Ranks:
        """Return the ranks that share the states. With more ranks than k points, each solves the whole."""
        return ranks if ranks.size <= np.count_nonzero(self._folder.counts) else ALONE

    def _surface(self, ranks: Ranks) -> Surface:
        folder, ranks, (shares, density) = self._folder, self._sharing_ranks(ranks), self._occupation
        return Surface(
            poles=self._basis.poles * _RYDBERG,
            blocks=pole_matrices(folder, self._basis, self._lowest, ranks),
            shares=shares,
            scales=2 * density / (math.prod(folder.q_mesh) * folder.weights[folder.states[0]]),
            density=2 * density if folder.has_spinors else density,
            rows=states_of(folder, own_points(folder, ranks)),
            ranks=ranks,
        )

    def _grid(self, conditions: Conditions, below_tc: bool = False) -> MatsubaraGrid:
        """Build the grid. Below Tc, and for single levels, the pair weight varies on any scale: there is no plateau."""
        softest, end = float(self._phonons.min()) * _RYDBERG, self._cutoff
        smallest = conditions.temperature if below_tc or self._is_full else softest
        if is_open := end == math.inf:
            accuracy = math.inf if conditions.mesh.frequency == "uniform" else self.accuracy(conditions.mesh)
            end = max((self._tail_volume / accuracy) ** (1 / 3), 4 * self._reach)
        # Each frequency costs a pass over the pole matrices, so the compact grid pays early.
        return self.matsubara_grid(conditions, end, smallest, edge_width=softest, open_ended=is_open, uniform_up_to=64)

    @cached_property
    def _reach(self) -> float:
        return max(float(np.abs(self._xi).max()), float(self._phonons.max()) * _RYDBERG)

    @property
    def _tail_volume(self) -> float:
        """Return Ω W². Without the phonons beyond a frequency ω, λ and χ / Ω are off by about this over ω³."""
        return float(self._phonons.max()) * _RYDBERG * self._reach**2

    def _state_equations(self, surface: Surface, grid: MatsubaraGrid, accuracy: float) -> StateEquations:
        """Build the equations of all sublattices over the full bandwidth, and solve their normal state."""
        folder, rows, outer = self._folder, surface.rows, None
        widths = _RYDBERG * folder.weights[folder.states[0][rows]] / (2 * self._occupation[1])
        if bands := self._outer_bands:
            outer = OuterStates(
                mu=self.mu_star,
                xi=_RYDBERG * bands.energies,
                widths=_RYDBERG * bands.weights / surface.density,
                inner_factors=_RYDBERG * bands.inner_weights[rows] / (surface.density * widths),
                ranks=surface.ranks,
            )
        return StateEquations(
            temperature=grid.temperature,
            omega=grid.frequencies[None],
            rows=np.arange(len(widths)),
            ranks=surface.ranks,
            surface=surface,
            blocks=surface.blocks,
            grid=grid,
            convolutions=surface.convolutions(grid),
            xi=self._xi[rows, None],
            widths=widths[:, None],
            mu_star=self.mu_star,
            holds_electrons=self.hold_electrons,
            outer=outer,
        ).solve_normal_state(max(accuracy / _NORMAL_STATE_MARGIN, 1e-12))

    def _system(self, surface: Surface, conditions: Conditions, below_tc: bool = False) -> GapSystem:
        """Build the equations, without the labels of the states."""
        grid, coupling, warnings = self._grid(conditions, below_tc), float(surface.mean_strengths.sum()), []
        if not 0 < coupling < 10:
            warnings.append(f"λ = {coupling:.3g} is unlike any metal: the files may be damaged, or a phonon too soft")
        accuracy = grid.accuracy + self._basis.error
        if self._is_full:
            parts: tuple[GapEquations, ...] = (self._state_equations(surface, grid, self.accuracy(conditions.mesh)),)
            accuracy += self.accuracy(conditions.mesh) + grid.open_ended * self._tail_volume / grid.frequencies[-1] ** 3
        else:
            parts = surface.equations(grid, self.mu_star, self.z_sum == "all")
        return GapSystem(
            parts=parts,
            points=Points(omega=grid.frequencies[None]),
            shares=surface.shares[surface.rows],
            ranks=surface.ranks,
            bands=False,
            accuracy=accuracy,
            details={"coupling": coupling},
            warnings=(*warnings, *doubts_about_count(grid.count, grid.temperature)),
        )

    def equations(self, conditions: Conditions, below_tc: bool) -> GapSystem:
        folder, surface = self._folder, self._surface(conditions.ranks)
        system = self._system(surface, conditions, below_tc)
        point, band = (index[surface.rows] for index in folder.states)
        labels = {
            "k": folder.momenta[point],
            "band": band,
            "xi_meV": self._xi[surface.rows] / _MEV,
            "share": surface.shares[surface.rows],
            "coupling": surface.strengths.sum(axis=1),
        }
        if len(surface.blocks) > 1:
            labels["sublattice"] = folder.sublattices[surface.rows]
        system = replace(system, points=replace(system.points, labels=labels))
        return nonlinear_system(system, folder.has_spinors) if below_tc and self._is_full else system

    def kernel(self, conditions: Conditions) -> Kernel:
        system = self.equations(conditions, below_tc=False)
        if self._is_full:
            kernel = linear_kernel(system, conditions.split, self._folder.has_spinors)
        else:
            kernel = fermi_surface_kernel(system)
        return probe_the_mean(kernel, kernel.points.labels["share"])

    def footprint(self, conditions: Conditions, below_tc: bool = False) -> Footprint:
        folder, ranks, grid = self._folder, self._sharing_ranks(conditions.ranks), self._grid(conditions, below_tc)
        states, channels = len(folder.sublattices), len(self._basis.poles) + 1
        pairs = max(coupled_pairs(folder, own_points(folder, ranks, rank)) for rank in range(ranks.size))
        product = 8.0 * (channels + 4) * np.bincount(folder.sublattices).max() * grid.size
        transforms = (
            8.0 * (2 * channels + 8) * grid.size**2 if is_small(grid) else (channels + states / 2) * grid.memory()
        )
        small_files = 100.0 * folder.standing_for.size + 60.0 * folder.frequencies.size
        rows = states + bool(self._outer_bands and len(self._outer_bands.energies))
        if self._is_full:
            # Z and χ go through a product side by side, and their iteration keeps its history.
            product = 2 * product + 8.0 * VECTORS_KEPT * 2 * states * grid.size
            rows = 3 * states if below_tc else rows
        memory = 8.0 * channels * pairs + product + transforms + small_files + 7 * piece_bytes(folder)
        text = f"{states} states, {channels - 1} poles; {grid}"
        return Footprint(unknowns=rows * grid.size, memory=memory, grid=text, spread=ranks.size > 1)

    def scales(self, mesh: Mesh) -> Scales:
        retardation = float(np.mean(self._phonons**-2.0)) ** -0.5 * _RYDBERG
        if self._cutoff < math.inf:
            scales = Scales.continuum(retardation, (1 - 1e-9) * self._cutoff / math.pi, (self._cutoff,))
        else:
            scales = Scales.continuum(retardation, self._reach)
        start = min(0.03 * float(self._phonons.max()) * _RYDBERG, scales.hottest)
        if not self._is_full:
            # Some millikelvin. Colder grids would only take time and memory, and a flow reaches a lower Tc.
            return replace(scales, start=start, coldest=1e-4 * start)
        weights = self._folder.weights[self._folder.states[0]]
        return scales_of_levels(replace(scales, start=start), self._xi, weights)

    def below_tc(self) -> "_BelowTc":
        return _BelowTc(self)

    def averaged(self, ranks: Ranks) -> Model | None:
        """Return the isotropic model on the Fermi surface. Over the full bandwidth there is none to compare with."""
        return None if self._is_full else _Averaged(whole=self, surface=self._surface(ranks).average())


@dataclass(frozen=True)
class _BelowTc:
    model: EPW

    def equations(self, conditions: Conditions, anchor: float | None = None, added: int = 0) -> GapSystem:
        assert anchor is None, "there is no free energy to differentiate"
        return self.model.equations(conditions, below_tc=True)

    def footprint(self, conditions: Conditions) -> Footprint:
        return self.model.footprint(conditions, below_tc=True)


@dataclass(frozen=True, kw_only=True)
class _Averaged(Model):
    """These are the isotropic equations for the mean λ(n) of the ``whole`` model, with its μ*, cutoff and sum for Z."""

    kind = "epw, averaged"
    result_unit = "K"
    default_accuracy = EPW.default_accuracy

    whole: Any
    surface: Any

    def kernel(self, conditions: Conditions) -> Kernel:
        return replace(fermi_surface_kernel(self.whole._system(self.surface, conditions)), cooper_modes=1)

    def footprint(self, conditions: Conditions) -> Footprint:
        grid = self.whole._grid(conditions)
        return Footprint(unknowns=grid.size, memory=len(self.surface.poles) * grid.memory(), grid=str(grid))

    def scales(self, mesh: Mesh) -> Scales:
        return self.whole.scales(mesh)
