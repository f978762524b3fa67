"""A user's own vertex, with a dispersion and a self-energy or with G, comes from Python or from HDF5 files."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec

from ...errors import InputError
from ...parameters import Positive
from ...readers.tabulated import TABLES, read_tables
from ..lattice_model import LatticeModel
from ..series import FileSeries, Member
from .given import UserInput
from .one_table import OneTable
from .self_energy import Green


@dataclass(frozen=True, kw_only=True, eq=False)
class Tabulated(FileSeries):
    """λ Δ(k) = −(T/N) Σ_k′ Γ(k, k′) |G(k′)|² Δ(k′) for one band in one to three dimensions. Γ > 0 repels.

    Functions take momenta in radians, one argument for each axis. Arrays have the frequency as their first axis, and
    each is on a Γ-centred mesh of its own. Γ and G are even in momentum, and Γ(q, ν) is real and even in ν.

    With ``orbitals``, all may be complex, and the last axes are a, b of G, Σ and H, and a, b, c, d of Γ:
    λ Δ_ad(k) = −(T/N) Σ_k′ Γ_{ab,cd}(k, k′) G_be(k′) Δ_ef(k′) G_cf(−k′).
    """

    kind = "tabulated"
    mesh_keys = LatticeModel.mesh_keys
    channel_keys = ("irrep", "spin", "frequency_parity")
    vertex: Any = None
    """This is Γ with its constant part: a function (qx, …, ν), an array or a number, or a dictionary by spin."""
    vertex_form: Literal["transfer", "two-frequency", "full"] = "transfer"
    """The array's axes are (ν, q…), (ω, ω′, q…) or (ω, k…, ω′, k′…)."""
    transfers: Any = None
    """These are the ν of an array's first axis; by default 0, 2πT, 4πT, …"""
    dispersion: Any = None
    """This is ε, as a function (kx, …) or an array."""
    self_energy: Any = None
    """This is Σ as an array, in G = 1 / (iω + μ − ε − Σ)."""
    green: Any = None
    """G as an array can take the place of ``dispersion`` and ``self_energy``."""
    frequencies: Any = None
    """These are the ω of the first axis of Σ or G; by default πT, 3πT, …"""
    temperature: Positive | None = None
    """The arrays were computed at this T."""
    orbitals: Annotated[int, msgspec.Meta(ge=1)] | None = None
    file: Any = None
    """An HDF5 file can hold all of the above. A list or a pattern of files is a series."""
    mu: float | None = None
    filling: Positive | None = None
    symmetry: Literal["inversion", "square"] = "inversion"
    """With "square", the five irreps are compared."""

    def check(self) -> None:
        if self.mu is not None and self.filling:
            raise InputError("give either mu or filling, not both")
        super().check()

    def _read(self, path: str) -> UserInput:
        keys = (*TABLES, "temperature", "orbitals")
        given = {name: value for name in keys if (value := getattr(self, name)) is not None}
        if path and given:
            raise InputError(f"give either file or {next(iter(given))}, not both")
        given = read_tables(path) if path else given
        if self.vertex_form != "transfer" and given.setdefault("vertex_form", self.vertex_form) != self.vertex_form:
            raise InputError(f"{path} has vertex_form = '{given['vertex_form']}', not '{self.vertex_form}'")
        if self.mu is not None or self.filling:
            given["mu"] = self.mu
        return UserInput(given, f"{path}: " if path else "")

    @cached_property
    def _members(self) -> list[Member]:
        members, square = [], self.symmetry == "square"
        for path in self._paths or [""]:
            given = self._read(path)
            if self._is_series:
                given.require_temperature(f"{path} is part of a series")
            model = OneTable(given=given, filling=self.filling, square=square)
            members.append(Member(given.temperature or 0.0, model, path or "the tables"))
        return members

    def _contradiction(self, first: Any, second: Any) -> str | None:
        one, other = first.given, second.given
        if (one.orbitals or 1) != (other.orbitals or 1):
            return f"they have {one.orbitals or 1} and {other.orbitals or 1} orbitals"
        if one.dimension and other.dimension and one.dimension != other.dimension:
            return f"they have {one.dimension} and {other.dimension} axes of momentum"
        if not set(one.spins) & set(other.spins):
            return f"the vertex of one is a {one.spins[0]}'s, and that of the other a {other.spins[0]}'s"
        if isinstance(one.self_energy, Green) or isinstance(other.self_energy, Green):
            return None
        if (one.self_energy is None) != (other.self_energy is None):
            return "only one has a self_energy"
        if (dimension := one.dimension or other.dimension) and one.dispersion.differs_from(other.dispersion, dimension):
            return "their dispersions differ, though all that changes with T belongs in self_energy"
        return None
