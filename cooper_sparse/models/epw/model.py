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
from ...kernel import Drive, Kernel, Points, Report
from ...nonlinear import GapSystem
from ...parallel import ALONE, Ranks
from ...parameters import Energy, File, NonNegative
from ...readers.epw_elements import piece_bytes
from ...readers.epw_folder import Folder, read_folder
from ...units import KELVIN, kelvin, positive_kelvin
from ..base import Conditions, Footprint, Mesh, Model, Scales
from ..eliashberg.kernels import doubts_about_count
from .matrices import coupled_pairs, own_points, pole_matrices, states_of
from .poles import PoleBasis
from .surface import Surface

_RYDBERG, _MEV = KELVIN["Ry"], KELVIN["meV"]


@dataclass(frozen=True, kw_only=True)
class EPW(Model):
    """λ Z_in Δ_in = Σ_j Σ_{m<N} [λ_ij(n − m) + λ_ij(n + m + 1) − 2 μ_ij] Δ_jm / (2m + 1), over the states i and j.

    The small files are read, and the sizes of the others checked, when the model is made. The matrix elements are read
    for the first kernel.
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

    def check(self) -> None:
        if not self.folder:
            raise InputError("folder must name the directory prefix.ephmat that EPW's ephwrite makes")
        self.describe()

    def input_files(self) -> list[Path]:
        return self._folder.files

    @cached_property
    def _folder(self) -> Folder:
        return read_folder(self.folder)

    @cached_property
    def _cutoff(self) -> float:
        return positive_kelvin(self.cutoff, "cutoff")

    @cached_property
    def _lowest(self) -> float:
        """In Ry, as the files."""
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
        return PoleBasis.spanning(self._phonons, self.pole_accuracy)

    @cached_property
    def _smearing(self) -> float:
        return self._folder.smearing if self.smearing is None else positive_kelvin(self.smearing, "smearing") / _RYDBERG

    @cached_property
    def _occupation(self) -> tuple[Array, float]:
        """p = w δ / 2N_F of each state, and N_F. EPW finds its N_F with another smearing, so Σ p need not be 1."""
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
        if abs(total - 1) > 0.05:
            warnings.append(f"the weights p add up to {total:.3g}, not 1: the k mesh is too coarse for the smearing")
        if folder.has_spinors and self.mu_star:
            warnings.append(
                "the states are spinors, so the Coulomb term is halved, as in EPW from 5.7 on; "
                "give the whole mu_star, and do not halve it yourself"
            )
        if sublattices > 1:
            warnings.append(
                f"the q mesh is coarser than the k mesh, and splits the states into {sublattices} sublattices that do "
                "not couple; Tc is the highest of theirs, and each has its own gap; use equal meshes"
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
            "warnings": warnings,
        }

    def _sharing(self, ranks: Ranks) -> Ranks:
        """With more ranks than k points, each solves the whole."""
        return ranks if ranks.size <= np.count_nonzero(self._folder.counts) else ALONE

    def _surface(self, ranks: Ranks) -> Surface:
        folder, ranks, (shares, density) = self._folder, self._sharing(ranks), self._occupation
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
        """Below Tc, Δ/E varies on the scale of Δ, which may be any, so the grid has no plateau."""
        softest = float(self._phonons.min()) * _RYDBERG
        smallest = conditions.temperature if below_tc else softest
        # Each frequency costs a pass over the pole matrices, so the compact grid pays early.
        return self.matsubara_grid(conditions, self._cutoff, smallest, edge_width=softest, uniform_up_to=64)

    def _system(self, surface: Surface, grid: MatsubaraGrid) -> GapSystem:
        """Without the labels of the states."""
        coupling, warnings = float(surface.mean_strengths.sum()), []
        if not 0 < coupling < 10:
            warnings.append(f"λ = {coupling:.3g} is unlike any metal: the files may be damaged, or a phonon too soft")
        return GapSystem(
            parts=surface.equations(grid, self.mu_star, self.z_sum == "all"),
            points=Points(omega=grid.frequencies[None]),
            shares=surface.shares[surface.rows],
            ranks=surface.ranks,
            bands=False,
            accuracy=grid.accuracy + self._basis.error,
            details={"coupling": coupling},
            warnings=(*warnings, *doubts_about_count(grid)),
        )

    def equations(self, conditions: Conditions, below_tc: bool) -> GapSystem:
        folder, surface = self._folder, self._surface(conditions.ranks)
        system = self._system(surface, self._grid(conditions, below_tc))
        point, band = (index[surface.rows] for index in folder.states)
        labels = {
            "k": folder.momenta[point],
            "band": band,
            "xi_meV": folder.energies[point, band] * _RYDBERG / _MEV,
            "share": surface.shares[surface.rows],
            "coupling": surface.strengths.sum(axis=1),
        }
        if len(surface.blocks) > 1:
            labels["sublattice"] = folder.sublattices[surface.rows]
        return replace(system, points=replace(system.points, labels=labels))

    def kernel(self, conditions: Conditions) -> Kernel:
        return _linearised(self.equations(conditions, below_tc=False))

    def footprint(self, conditions: Conditions, below_tc: bool = False) -> Footprint:
        folder, ranks, grid = self._folder, self._sharing(conditions.ranks), self._grid(conditions, below_tc)
        states, channels = len(folder.sublattices), len(self._basis.poles) + 1
        pairs = max(coupled_pairs(folder, own_points(folder, ranks, rank)) for rank in range(ranks.size))
        product = 8.0 * (channels + 4) * np.bincount(folder.sublattices).max() * grid.size
        transforms = (
            8.0 * (2 * channels + 8) * grid.size**2 if is_small(grid) else (channels + states / 2) * grid.memory()
        )
        small_files = 100.0 * folder.standing_for.size + 60.0 * folder.frequencies.size
        memory = 8.0 * channels * pairs + product + transforms + small_files + 7 * piece_bytes(folder)
        text = f"{states} states, {channels - 1} poles; {grid}"
        return Footprint(unknowns=states * grid.size, memory=memory, grid=text, spread=ranks.size > 1)

    def scales(self, mesh: Mesh) -> Scales:
        retardation = float(np.mean(self._phonons**-2.0)) ** -0.5 * _RYDBERG
        scales = Scales.continuum(retardation, (1 - 1e-9) * self._cutoff / math.pi, (self._cutoff,))
        start = min(0.03 * float(self._phonons.max()) * _RYDBERG, scales.hottest)
        # Some millikelvin. Colder grids would only take time and memory, and a flow reaches a lower Tc.
        return replace(scales, start=start, coldest=1e-4 * start)

    def below_tc(self) -> "_BelowTc":
        return _BelowTc(self)

    def averaged(self, ranks: Ranks) -> Model:
        return _Averaged(whole=self, surface=self._surface(ranks).averaged())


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
    """The isotropic equations for the mean λ(n) of the ``whole`` model, with its μ*, cutoff and sum for Z."""

    kind = "epw, averaged"
    result_unit = "K"
    default_accuracy = EPW.default_accuracy

    whole: Any
    surface: Any

    def kernel(self, conditions: Conditions) -> Kernel:
        system = self.whole._system(self.surface, self.whole._grid(conditions))
        return replace(_linearised(system), cooper_modes=1)

    def footprint(self, conditions: Conditions) -> Footprint:
        grid = self.whole._grid(conditions)
        return Footprint(unknowns=grid.size, memory=len(self.surface.poles) * grid.memory(), grid=str(grid))

    def scales(self, mesh: Mesh) -> Scales:
        return self.whole.scales(mesh)


def _linearised(system: GapSystem) -> Kernel:
    """All the sublattices side by side, so that the leading eigenvalue is the highest of theirs."""
    assert system.shares is not None
    shares, ranks = system.shares, system.ranks

    def joined(values: list[Array]) -> Array:
        whole = np.empty((len(shares), system.points.omega.size))
        for part, value in zip(system.parts, values, strict=True):
            whole[part.rows] = value
        return whole

    mass, total = joined([part.normal_mass for part in system.parts]), ranks.sum(float(shares.sum()))
    return Kernel(
        temperature=system.parts[0].temperature,
        points=replace(system.points, labels=system.points.labels | {"z": mass}),
        vertex=lambda amplitude: joined([part.vertex(amplitude[part.rows]) for part in system.parts]),
        weight=joined([part.measure for part in system.parts]) / mass,
        symmetric=False,
        cooper_modes=None,
        ranks=ranks,
        drive=Drive(probe=lambda response: ranks.dot(shares, response[:, 0]) / total),
        report=Report(gap_factor=1 / mass, accuracy=system.accuracy, details=system.details, warnings=system.warnings),
    )
