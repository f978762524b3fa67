"""The one protocol between physics and solvers is the gap equation λ Δ = −Γ W Δ at one temperature."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .arrays import Array, Product
from .parallel import ALONE, Ranks


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """This says where the values of a gap sit. Values form an array (rows, frequencies).

    A row is whatever is not frequency: an energy, a momentum, a band, the real or imaginary part of an orbital pair.
    Under MPI each rank holds some of the rows.
    """

    omega: Array
    """The frequencies have the shape (1, frequencies), or (rows, 1) for scattered points."""
    xi: Array = field(default_factory=lambda: np.zeros((1, 1)))
    """This is each row's distance from the Fermi energy, as (rows, 1). It is zero where ξ is integrated out."""
    labels: dict[str, Array] = field(default_factory=dict)
    """Each has one entry per row. "k" holds momenta (rows, dimension), in units of the reciprocal vectors."""
    images: Array | None = None
    """Where only a wedge of the zone is kept, these matrices g, of shape (count, dimension, dimension), fill it."""
    characters: Array | None = None
    """They are the signs in Δ(g k) = character(g) Δ(k)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Drive:
    """This says how the precursory response (1 + A) R = source is driven and read."""

    source: Array | float = 1.0
    probe: Callable[[Array], float] | None = None
    """It takes R to R₀, summed over the ranks. By default that is R / source at the point nearest to ξ = ω = 0."""
    form_factor: Product | None = None
    """Where the channel fixes no source, this makes one that equals the Cooper mode at ω = πT and varies slowly."""
    surface_signs: Array | float = 1.0
    """This is each row's true weight at ω = πT over the kernel's, which an average over the Fermi surface needs."""


@dataclass(frozen=True, eq=False)
class Variant:
    """This is the same equation from less of the input, such as a smaller box. The change is a part of the error."""

    name: str
    build: Callable[[], "Kernel"]
    """It is collective, and gives the same rows, perhaps on fewer frequencies."""
    factor: float
    """The error is this many times the change."""
    advice: str
    """It ends the warning of a large error."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """The answers need to know this much more of a kernel. No solve depends on it."""

    accuracy: float = 0.0
    """The grid measured this error in itself. It is 0 if it holds every point that defines the model."""
    gap_factor: Array | float = 1.0
    """It turns the unknown into the physical gap, as 1/Z does for Eliashberg's φ."""
    mass: float | None = None
    """This is Z at ω = πT on the Fermi surface, where the model knows it."""
    stoner_factor: float | None = None
    """A model whose normal state can give way to another order says here how near that is; it sets in at 1."""
    bare_bubble: bool = False
    """The Stoner factor is that of a bare G at this temperature, and so may go on growing with the mesh."""
    unseen_error: float = 0.0
    """The mesh knows of this relative error in λ, from a van Hove point or too few layers. No ladder need show it."""
    error_of: Callable[[Array], float] | None = None
    """From the unknown that was found, this gives the error that noise in the input leaves. It is collective."""
    variants: tuple[Variant, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """This plain data goes into the result. No code reads it."""
    describe_gap: Callable[[Array], dict[str, Any]] | None = None
    """It gives more plain data, from the unknown's values."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Selection:
    """This picks the states that are wanted, where no projector onto them commutes with the kernel."""

    name: str
    """It reads like "even in frequency"."""
    holds: Callable[[Array], bool]
    """It tells from a mode's unknown whether the state is wanted. It is collective."""


class Portable(Protocol):
    """It carries a state between the kernels of one channel, on any meshes and temperatures. It is collective."""

    def sketch(self, values: Array, rough: bool) -> tuple[Array, ...]:
        """Return a few arrays that hold most of an unknown, the same on every rank."""

    def restore(self, sketch: tuple[Array, ...]) -> Array:
        """Return the unknown of this kernel that a sketch stands for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Kernel:
    """A kernel is the vertex Γ, known only by its action, and the pair weight W.

    W is a non-negative number per point. A model with orbitals works in the band basis, where its block G(k) G(−k)
    is diagonal, and leaves the phase of that diagonal to Γ. Vectors are real; complex numbers take two rows.
    """

    temperature: float
    points: Points
    vertex: Product
    """It gives Γ F for an array (rows, frequencies). It may overwrite F, and may reuse the buffer that it returns."""
    weight: Array
    """This is G(k) G(−k) times the measure, of shape (rows, frequencies)."""
    symmetric: bool
    """This says whether Γ equals its transpose to rounding. Compact grids and orbital phases break that."""
    nearly_symmetric: bool = True
    """Only the grid or the phases of G break the symmetry of Γ. Nothing of the kind is known of a user's matrix."""
    is_complex: bool = False
    """The first half of the rows holds the real parts of a complex unknown, and the second half its imaginary parts."""
    share: Array | None = None
    """This is the split's p, where the model integrates it over cells. By default it is taken at the points."""
    cooper_modes: int | None = 1
    """So many eigenvalues grow as ln(1/T): one per band. None stands for the harmonics of a Fermi surface."""
    sectors: "tuple[Sector, ...]" = ()
    """Symmetry splits the equation into these smaller ones. A solver may take them in place of the whole."""
    selection: Selection | None = None
    ranks: Ranks = ALONE
    """The rows are spread over these ranks."""
    sampler: Callable[[Array, np.random.Generator], Array] | None = None
    """For a noisy kernel, it takes F and a generator to an unbiased estimate of Γ F, or to one for each order."""
    portable: Portable | None = None
    name_state: Callable[[Array], str | None] | None = None
    """It gives the irrep of an unknown, or None for a mixture. It is collective."""
    drive: Drive = Drive()
    report: Report = Report()

    def nearness(self) -> Array:
        """Return πT / √(ξ² + ω²), which is 1 at the lowest frequency on the Fermi surface and falls away from there."""
        radius = np.maximum(np.hypot(self.points.xi, self.points.omega), np.pi * self.temperature)
        return np.broadcast_to(np.pi * self.temperature / radius, self.weight.shape)

    def with_source(self, source: Array) -> "Kernel":
        """Drive the response by ``source``, and take as R₀ its share of that source on the Fermi surface at ω = πT."""
        column = np.abs(self.points.omega[0]).argmin()
        at_lowest = np.broadcast_to(source, self.weight.shape)[:, column]
        reference = self.weight[:, column] * self.drive.surface_signs * at_lowest
        reference /= self.ranks.dot(reference, at_lowest) or 1

        def probe(response: Array) -> float:
            return self.ranks.dot(reference, response[:, column])

        return replace(self, drive=Drive(source=source, probe=probe))


@dataclass(frozen=True, kw_only=True, eq=False)
class Sector:
    """A sector holds the states of one symmetry, which the equation does not mix with others."""

    built: Callable[[], tuple[Kernel, Product, Callable[[Array], Array | None]]]
    """It gives the kernel, the map from its unknown to the whole one's, and the map back, or None for another's."""
    irreps: tuple[str, ...] = ()
    """Its states belong to these irreps."""
    repeats: bool = False
    """This says whether an earlier sector has the same eigenvalues."""
