"""What a user hands to the tabulated model is sorted into fields that fit together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from ...callbacks import finite_array
from ...errors import InputError
from ...lattice.bands import Bands, mesh_momenta
from ...memory import available_memory
from ...parameters import known_name
from ..base import Mesh
from .box import Box
from .box_arrays import FORMS
from .checks import shape_before_orbitals
from .dispersion import Dispersion
from .fields import Field, Function, MatrixFunction
from .fourier import Shape
from .self_energy import Green, SelfEnergy
from .tables import StaticTable, Table

_SPINS = ("singlet", "triplet")
_BYTES_PER_ELEMENT = 400
"""Each rank holds about this much for each element of H on the whole mesh."""
_OTHER_FORMS = "; a vertex of two frequencies needs vertex_form = 'two-frequency' or 'full'"


@dataclass(frozen=True, eq=False)
class Electrons:
    """These are the bands on one mesh, and the vertices that were checked on that mesh."""

    bands: Bands
    hamiltonian: Array
    """Its shape is (*mesh, orbitals, orbitals)."""
    spread: float
    """This is the distance from the lowest level to the highest."""
    bandwidth: float
    """This bounds the distance of any level from the Fermi energy."""
    square: bool
    warnings: list[str]
    vertices: dict[int, Field] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        return self.hamiltonian.shape[:-2]


class UserInput:
    """These are the arrays and functions of one temperature. Each array has a mesh of its own."""

    def __init__(self, given: Mapping[str, Any], origin: str) -> None:
        """``origin`` begins each name in a message."""
        self.origin, self.temperature, self.orbitals = origin, given.get("temperature"), given.get("orbitals")
        self.mu: float | None = given.get("mu")
        self.form = known_name(given.get("vertex_form") or "transfer", ["transfer", *FORMS], f"{origin}vertex_form")
        self._check_keys(given)
        self.one_body: Shape = (self.orbitals,) * 2 if self.orbitals else ()
        """These axes follow the momenta in G and H. A vertex has them twice."""
        self.meshes: dict[str, Shape] = {}
        self._electrons: dict[Any, Electrons] = {}
        self.tabulated_planes = 0
        # All shapes are compared before any values are judged, since a wrong vertex_form explains other faults too.
        arrays = {
            key: self._on_mesh(given[key], key, int(key != "dispersion"), self.one_body)
            for key in ("dispersion", "self_energy", "green")
            if key in given and not (key == "dispersion" and callable(given[key]))
        }
        self._vertices: dict[str, tuple[str, Any]] = {}
        if isinstance(vertex := given["vertex"], Mapping):
            for key, value in vertex.items():
                spin = known_name(key, _SPINS, f"entry of {origin}vertex")
                self._vertices[spin] = self._vertex(value, f"vertex/{spin}", given.get("transfers"))
        else:
            self._vertices = dict.fromkeys(_SPINS, self._vertex(vertex, "vertex", given.get("transfers")))
        self.spins = tuple(self._vertices)
        if not self.spins:
            raise InputError(f"{origin}vertex has no entry; give 'singlet', 'triplet' or both")
        self.self_energy = table = self._self_energy(arrays, given.get("frequencies"))
        if isinstance(table, Green):
            self.dispersion = Dispersion(table.bands, table.name, self.one_body)
        else:
            value = arrays.get("dispersion", given["dispersion"])
            self.dispersion = Dispersion(value, f"{origin}dispersion", self.one_body, self.meshes.get("dispersion"))
            if table:
                table.bandwidth = self.dispersion.width(len(table.mesh)) or float(table.frequencies[0])

    def _check_keys(self, given: Mapping[str, Any]) -> None:
        origin = self.origin
        if "vertex" not in given or ("dispersion" in given) == ("green" in given):
            raise InputError(
                f"{origin}a tabulated model needs vertex and either dispersion or green, or a file of them"
            )
        if "green" in given and "self_energy" in given:
            raise InputError(f"{origin}self_energy goes with a dispersion, and green already holds both")
        if "green" in given and self.mu is not None:
            raise InputError(f"{origin}green holds its own chemical potential; mu and filling belong to a dispersion")
        if self.orbitals is not None and not (isinstance(self.orbitals, int) and self.orbitals > 0):
            raise InputError(f"{origin}orbitals must be a positive whole number, not {self.orbitals!r}")
        if self.mu is not None and not (isinstance(self.mu, int | float) and math.isfinite(self.mu)):
            raise InputError(f"{origin}mu must be a finite number, not {self.mu!r}")
        if self.form != "transfer" and "transfers" in given:
            raise InputError(f"{origin}transfers belongs to vertex_form = 'transfer'; a box holds every frequency")

    @property
    def is_bound(self) -> bool:
        """Tell whether the input holds only at its own temperature. A vertex of the transfer alone can be frozen."""
        return self.self_energy is not None or self.form != "transfer"

    def _on_mesh(self, value: Any, key: str, frequency_axes: int, orbitals: Shape) -> Any:
        array = _array(value, name := self.origin + key)
        mesh = (shape_before_orbitals(tuple(array.shape), orbitals) or ())[frequency_axes:]
        if not 1 <= len(mesh) <= 3 or 0 in array.shape:
            first = "the frequency and then " if frequency_axes else ""
            last = f", and last {orbitals} for the orbitals" if orbitals else "; axes of orbitals need the key orbitals"
            last += _OTHER_FORMS if key.startswith("vertex") else ""
            raise InputError(f"{name} has shape {array.shape}, but its axes must be {first}1 to 3 of momentum{last}")
        self._add_mesh(key, mesh)
        return array

    def _add_mesh(self, key: str, mesh: Shape) -> None:
        for other, known in self.meshes.items():
            self._require_dimension(key, mesh, len(known), f"{other} is on the mesh {known}")
        self.meshes[key] = mesh

    def _require_dimension(self, key: str, mesh: Shape, dimension: int, reason: str) -> None:
        if len(mesh) != dimension:
            may_be_box = self.form == "transfer" and key.startswith("vertex") and len(mesh) > dimension
            hint = _OTHER_FORMS if may_be_box else "; frequencies come first, and a local array has axes of one point"
            raise InputError(f"{self.origin}{key} has the {len(mesh)} axes of momentum {mesh}, but {reason}{hint}")

    def require_temperature(self, reason: str) -> float:
        if not isinstance(self.temperature, int | float) or not 0 < self.temperature < math.inf:
            raise InputError(f"{reason}, so temperature must say at which positive T it was computed")
        return self.temperature

    def _self_energy(self, arrays: Mapping[str, Any], frequencies: Any) -> SelfEnergy | None:
        if (key := "green" if "green" in arrays else "self_energy") not in arrays:
            return None
        array, name = arrays[key], self.origin + key
        axis = _axis(frequencies, name)
        self.tabulated_planes += 2 * array.shape[0]
        return (Green if key == "green" else SelfEnergy)(
            array,
            name,
            self.meshes[key],
            self.one_body,
            axis,
            self.require_temperature(f"{name} is a table"),
            self.form != "transfer",
        )

    def _vertex(self, value: Any, key: str, transfers: Any) -> tuple[str, Any]:
        """Return its name, and a `Table`, a `Box` or a function."""
        name, orbitals = self.origin + key, self.one_body + self.one_body
        if self.form != "transfer":
            box = FORMS[self.form](_array(value, name), name, orbitals)
            self.require_temperature(f"{name} is a table")
            self._add_mesh(key, box.mesh)
            return name, box
        if callable(value):
            return name, value
        if shape_before_orbitals(tuple((array := _array(value, name)).shape), orbitals) == ():
            constant = finite_array(array[()], name)
            return name, lambda *arguments: constant
        self.tabulated_planes += self._on_mesh(array, key, 1, orbitals).shape[0]
        if array.shape[0] == 1:
            return name, StaticTable(array, name, self.meshes[key], orbitals)
        temperature = self.require_temperature(f"{name} is a table")
        return name, Table(array, name, self.meshes[key], orbitals, _axis(transfers, name), temperature)

    def finest(self, with_dispersion: bool) -> Shape | None:
        """Return the most momenta that any array has along each axis, or None if all are local."""
        meshes = [mesh for key, mesh in self.meshes.items() if with_dispersion or key != "dispersion"]
        return tuple(np.max(meshes, axis=0).tolist()) if meshes and np.max(meshes) > 1 else None

    def shape(self, mesh: Mesh) -> Shape:
        """Return the mesh to solve on: the user's, or else the finest of the arrays'."""
        if not 1 <= len(shape := mesh.k or self.finest(with_dispersion=True) or self.meshes.get("green", ())) <= 3:
            raise InputError("functions need mesh.k, with one to three numbers")
        for key, own in self.meshes.items():
            self._require_dimension(key, own, len(shape), f"mesh.k = {list(shape)}")
        return shape

    @property
    def dimension(self) -> int | None:
        """This is the number of axes of momentum, if an array shows it."""
        return next(map(len, self.meshes.values()), None)

    def electrons(self, mesh: Mesh, square: bool) -> Electrons:
        """Return the bands on the ``mesh``, checked for the symmetry of the ``square`` if that is asked for."""
        if (key := (shape := self.shape(mesh), square, mesh.infinite)) not in self._electrons:
            if square and (len(shape) != 2 or shape[0] != shape[1]):
                raise InputError(
                    f"irreps need a square mesh in two dimensions, not {shape}; choose the channel by spin"
                )
            if _BYTES_PER_ELEMENT * math.prod(shape) * (self.orbitals or 1) ** 2 > available_memory():
                raise InputError(f"the mesh {shape} is too large for the memory of a rank")
            self._electrons = {key: self._on(shape, square, mesh.infinite)}
        if self.self_energy:
            self.self_energy.square = square
        return self._electrons[key]

    def _on(self, shape: Shape, square: bool, infinite: bool) -> Electrons:
        bands = self.dispersion.anywhere(len(shape)) if infinite else self.dispersion.on(shape)
        hamiltonian = bands.hamiltonian(mesh_momenta(shape)).reshape(*shape, bands.orbitals, bands.orbitals)
        warnings = self.dispersion.check(hamiltonian, square)
        levels = hamiltonian if bands.orbitals == 1 else np.linalg.eigvalsh(hamiltonian)
        bandwidth = float(np.ptp(np.append(levels, [] if self.mu is None else self.mu)))
        if table := self.self_energy:
            bandwidth = max(table.bandwidth, bandwidth + float(np.abs(table.lowest).sum(axis=-1).max()))
            warnings += table.warnings
        return Electrons(bands, hamiltonian, float(np.ptp(levels)) or bandwidth, bandwidth, square, warnings)

    def vertex(self, spin: str, electrons: Electrons) -> Field | Box:
        """Return the vertex of a spin. A function is checked on the mesh of the ``electrons``."""
        name, vertex = self._vertices[spin]
        if isinstance(vertex, Table):
            vertex.square = electrons.square
        if isinstance(vertex, Table | Box):
            return vertex
        if id(vertex) not in electrons.vertices:
            shape, energy = electrons.shape, electrons.bandwidth
            electrons.vertices[id(vertex)] = (
                MatrixFunction(vertex, name, shape, self.orbitals, energy)
                if self.orbitals
                else Function(vertex, name, shape, electrons.square, energy)
            )
        return electrons.vertices[id(vertex)]


def _axis(value: Any, name: str) -> Any:
    return None if value is None else _array(value, f"the frequencies of {name}")


def _array(value: Any, name: str) -> Any:
    """Return an array of numbers. What can be sliced, such as a dataset or a memory map, stays unread."""
    try:
        array = value if hasattr(value, "shape") and hasattr(value, "dtype") else np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if np.dtype(array.dtype).kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not of {np.dtype(array.dtype)}")
    return array
