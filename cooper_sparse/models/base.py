"""A model turns its parameters into a kernel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

import msgspec

from ..errors import EmptyGridError, InputError
from ..grids.frequency.compact import CompactGrid
from ..grids.frequency.matsubara import MatsubaraGrid, count_below
from ..grids.frequency.uniform import UniformGrid
from ..kernel import Kernel
from ..parallel import ALONE, Ranks
from ..parameters import Count, Energy, Parameters
from ..split import Split, SplitKind
from ..units import KELVIN, number_and_unit, unit_name

IrrepName = Literal[
    "A1g", "A2g", "B1g", "B2g", "Eg", "E1g", "E2g", "T1g", "T2g",
    "A1u", "A2u", "B1u", "B2u", "Eu", "E1u", "E2u", "T1u", "T2u",
    "A", "A1", "A2", "B", "B1", "B2", "B3", "E", "E1", "E2", "T", "T1", "T2",
    "Ag", "Au", "Bg", "Bu", "B3g", "B3u", "Tg", "Tu", "A'", "A''", "A1'", "A1''", "A2'", "A2''", "E'", "E''",
]  # fmt: skip
"""These are Mulliken's names in all the crystallographic point groups."""

_compact_grid = lru_cache(maxsize=2)(CompactGrid)
"""A footprint and then a kernel ask for the same grid."""


@dataclass(frozen=True, kw_only=True)
class Mesh(Parameters):
    """This is the discretisation, the table ``[mesh]``."""

    k: tuple[Count, ...] | None = None
    """So many momenta lie along each reciprocal lattice vector, on a Γ-centred mesh."""
    frequency: Literal["auto", "uniform", "compact"] = "auto"
    frequency_count: Count | None = None
    """The uniform grid of a model without a cutoff has this many positive frequencies."""
    accuracy: Annotated[float, msgspec.Meta(ge=1e-14, le=1e-2)] | None = None
    """Compact and radial grids aim for this error. Each model has its own default."""
    lattice: Literal["finite", "infinite"] = "finite"
    """It picks the sum over the mesh or the thermodynamic limit. There ``k`` is optional, and holds Γ and Δ."""
    k_accuracy: Annotated[float, msgspec.Meta(gt=0, le=0.5)] | None = None
    """The infinite lattice is refined to this relative error in λ, by default 3e-3."""
    basis: tuple[tuple[int, int, int], tuple[int, int, int], tuple[int, int, int]] | None = None
    """These are other lattice vectors, as rows in units of the file's. ``k`` then counts along their reciprocals."""

    @property
    def infinite(self) -> bool:
        return self.lattice == "infinite"


@dataclass(frozen=True, kw_only=True)
class Channel(Parameters):
    """This is the symmetry of the gap, the table ``[channel]``."""

    irrep: IrrepName | None = None
    l: Annotated[int, msgspec.Meta(ge=0)] | None = None  # noqa: E741
    spin: Literal["singlet", "triplet"] | None = None
    frequency_parity: Literal["even", "odd", "any"] | None = None

    def __str__(self) -> str:
        words = [self.irrep, self.l is not None and f"l={self.l}", self.spin, self.frequency_parity == "odd" and "odd"]
        return " ".join(word for word in words if word)


@dataclass(frozen=True)
class Conditions:
    """A kernel depends on these, besides the model's parameters."""

    temperature: float
    mesh: Mesh = Mesh()
    channel: Channel = Channel()
    split: Split | None = None
    """Grids put their edges on it."""
    ranks: Ranks = ALONE
    """A large model spreads over these; a small one ignores them, and every rank solves the whole problem."""


@dataclass(frozen=True, kw_only=True)
class Scales:
    """These energies guide a search for Tc."""

    retardation: float
    """This is the lowest energy on which the vertex varies. The flow is linear where T ≪ Ω_c ≪ retardation."""
    hottest: float
    coldest: float
    """Tc is sought directly between these two temperatures."""
    start: float
    """That search begins here."""
    window: tuple[float, float]
    """A flow lies between these temperatures by default."""
    cuts: tuple[float, ...] = ()
    """These are sharp cuts in frequency. λ(T) jumps whenever a Matsubara frequency crosses one."""
    stride: float = math.inf
    """No step in ln T up to this length can pass over a maximum of λ(T)."""
    split: SplitKind = "disc"
    """A flow takes this split if the user has chosen neither a split nor Ω_c."""
    most_low_frequencies: float = math.inf
    """At most so many lie below the default Ω_c of a sharp split, where the grid must hold each of them."""
    temperatures: tuple[float, ...] = ()
    """A model that exists only at certain temperatures, as tables do, lists them here in rising order."""

    @classmethod
    def continuum(cls, retardation: float, hottest: float, cuts: tuple[float, ...] = ()) -> "Scales":
        """Return the scales of a model whose grids follow T down without limit."""
        retardation = min(retardation, math.pi * hottest)
        return cls(
            retardation=retardation,
            hottest=hottest,
            coldest=1e-140 * retardation,
            start=0.03 * retardation,
            window=(1e-4 * retardation, 1e-3 * retardation),
            cuts=cuts,
        )


@dataclass(frozen=True, kw_only=True)
class Footprint:
    """The size of a kernel is known before it is built."""

    unknowns: int
    """They are counted over all ranks."""
    memory: float
    """These are the bytes per rank at the kernel's peak, set-up included, without the solvers' vectors."""
    grid: str
    spread: bool = False
    """This says whether the unknowns are divided among the ranks."""
    largest_sector: int | None = None
    """The largest sector, if any, has so many unknowns. The solvers' vectors are then only that long."""


class Lattice(Protocol):
    """A model on a lattice can do this besides building kernels. Most of it serves the infinite lattice."""

    def meshes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        """Return the values of mesh.k through which the infinite lattice is approached."""

    def rung(self, mesh: Mesh, shape: tuple[int, ...]) -> Mesh:
        """Return the mesh of one of those shapes, in the basis that fits the crystal."""

    def on_fermi_surface(self, gap: Any, conditions: Conditions, arrays: dict[str, Any]) -> dict[str, Any]:
        """Return more arrays for a result, from its `Gap` and the ``arrays`` that it has."""

    def stoner_factor(self, conditions: Conditions) -> float:
        """Return the Stoner factor without building the kernel. If order has set in, raise `NormalStateError`."""

    def nesting_scale(self, conditions: Conditions) -> float:
        """Return the energy down to which the peak of χ₀ can go on growing as a logarithm."""


class CoulombPart(NamedTuple):
    model: "Model"
    """This is the model without its phonons."""
    reference: float
    """μ* is reported at this frequency."""
    flat_band: bool = False
    """If this is set, μ* is that of a flat band without self-energy, as is usual for the gas."""


@dataclass(frozen=True, kw_only=True)
class Model(Parameters, ABC):
    """This is the base of all models. Its fields are the keys of ``[model]``."""

    kind: ClassVar[str]
    result_unit: ClassVar[str] = "model"
    """Results give temperatures and energies in this unit: "K", or a name for the model's own."""
    mesh_keys: ClassVar[tuple[str, ...]] = ("frequency", "accuracy")
    channel_keys: ClassVar[tuple[str, ...]] = ()
    """These keys of [mesh] and [channel] mean something here. Others are refused, not ignored."""
    default_accuracy: ClassVar[float] = 1e-9

    @abstractmethod
    def kernel(self, conditions: Conditions) -> Kernel:
        """Build Γ and W."""

    @abstractmethod
    def footprint(self, conditions: Conditions) -> Footprint:
        """Return the size of `kernel`, quickly and without its memory."""

    @abstractmethod
    def scales(self, mesh: Mesh) -> Scales:
        """Say where to look for Tc."""

    def channels(self, channel: Channel) -> list[Channel]:
        """Return the channels to compare, given what the user has fixed."""
        return [channel]

    def channels_on(self, mesh: Mesh, channel: Channel) -> list[Channel]:
        """Return the `channels`, where a mesh can rule some out."""
        return self.channels(channel)

    def lattice(self) -> Lattice | None:
        """Return what the model can do on a lattice, or None if it has none."""
        return None

    @property
    def noisy(self) -> bool:
        """Tell whether the kernels are known only through random samples."""
        return False

    def describe(self) -> dict[str, Any]:
        """Return what was understood of the input, as plain data. The key "warnings" may hold a list."""
        return {}

    def coulomb_part(self) -> CoulombPart | None:
        """Return the Coulomb part, if the model reports its pseudopotential μ*."""
        return None

    def energy(self, value: Energy, name: str) -> float:
        """Return a positive temperature or frequency in the model's `result_unit`."""
        number, unit = number_and_unit(value, name)
        if number <= 0:
            raise InputError(f"{name} must be positive, not {value}")
        if unit and self.result_unit != "K":
            raise InputError(f"{name} = '{value}' takes no unit: the {self.kind} model is in units of its own")
        return number * KELVIN[unit_name(unit or "K", name)]

    def accuracy(self, mesh: Mesh) -> float:
        return mesh.accuracy or self.default_accuracy

    def matsubara_grid(
        self,
        conditions: Conditions,
        cutoff: float,
        smallest: float,
        *,
        cuts: Iterable[float] = (),
        edge_width: float | None = None,
        open_ended: bool = False,
        uniform_up_to: int = 600,
    ) -> MatsubaraGrid:
        """Return the grid that the mesh asks for, over ω < ``cutoff``. `CompactGrid` explains the other arguments."""
        temperature, mesh, split = conditions.temperature, conditions.mesh, conditions.split
        count = count_below(cutoff, temperature)
        if temperature < 1e-150 * min(smallest, cutoff):
            raise InputError(f"temperature {temperature:g} is more than 150 decades below the model's energies")
        if open_ended:
            # The last point must lie wholly in the high-energy part, and far enough out for its sum to be an integral.
            count = max(count, 128, count_below(4 * split.omega_c, temperature) if split else 0)
            count = mesh.frequency_count or count
        elif count == 0:
            raise EmptyGridError(
                f"temperature {temperature:g} leaves no Matsubara frequency below the cutoff {cutoff:g}"
            )
        if mesh.frequency == "uniform" or mesh.frequency_count or (mesh.frequency == "auto" and count <= uniform_up_to):
            return UniformGrid(temperature, count, open_ended)
        return _compact_grid(
            temperature,
            count,
            smallest=min(smallest, split.omega_c) if split else smallest,
            accuracy=self.accuracy(mesh),
            cuts=(*cuts, split.omega_c) if split and split.sharp else tuple(cuts),
            edge_width=edge_width or smallest,
            open_ended=open_ended,
        )
