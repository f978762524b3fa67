"""A user's own Γ may be any linear operator or sampler, given with its weights and coordinates."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Product
from ..callbacks import call_users_function, real_array
from ..errors import EmptyGridError, InputError
from ..kernel import Drive, Kernel, Points
from ..parallel import Ranks, on_every_rank
from ..parameters import Count, Positive
from .base import Conditions, Footprint, Mesh, Model, Scales
from .operator_vertex import check_each_product, couples_ranks, declared_ranks, is_petsc_matrix, local_product

_MOST_BANDS = 12
"""More Fermi points than this are taken for an anisotropic Fermi surface."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Operator(Model):
    """This poses λ Δ = −Γ W Δ for a Γ of the user's.

    ``vertex``, ``weight``, ``omega`` and ``xi`` are each a value or, so that Tc can be found, a function of T.
    ``weight`` is flat or of shape (rows, frequencies), and the coordinates broadcast against it.
    Where the vertex is spread over ranks, they describe this rank's rows.
    """

    kind = "operator"
    mesh_keys = ()
    vertex: Any = None
    """Γ is a LinearOperator or a matrix on the flattened points, real or complex; or a petsc4py Mat."""
    sampler: Any = None
    """In place of a ``vertex``, this maps (T, F, generator) to an unbiased estimate of Γ F."""
    weight: Any
    omega: Any
    xi: Any = 0.0
    symmetric: bool = False
    """The vertex is symmetric, or Hermitian if it is complex."""
    cooper_modes: Count | None = 1
    """If this is left at 1, the bands are counted from ``omega`` and ``xi``."""
    energy_scale: Positive = 1.0
    """This is the lowest energy on which Γ varies."""
    lowest_temperature: Positive | None = None
    """A direct search gives up here, by default at 1e-4 of ``energy_scale``."""
    comm: Any = None
    """A LinearOperator that acts on each rank's own rows needs this mpi4py communicator."""

    def check(self) -> None:
        if (self.vertex is None) == (self.sampler is None):
            raise InputError("give either vertex or sampler")
        if self.comm is not None and not hasattr(self.comm, "allgather"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(self.comm).__name__}")
        if self.comm is not None and self.sampler is not None:
            raise InputError("a sampler cannot be spread over ranks; drop the Operator's comm")

    @property
    def noisy(self) -> bool:
        return self.sampler is not None

    def _at(self, name: str, temperature: float) -> Any:
        value = getattr(self, name)
        is_function = callable(value) and not hasattr(value, "shape") and not is_petsc_matrix(value)
        return call_users_function(value, name, temperature) if is_function else value

    def kernel(self, conditions: Conditions) -> Kernel:
        temperature = conditions.temperature
        vertex = self._at("vertex", temperature)
        ranks = declared_ranks(vertex, self.comm)
        if self.comm is None and couples_ranks(vertex, conditions.ranks):
            ranks = conditions.ranks
        weight, omega, xi = on_every_rank(lambda: self._arrays(temperature, may_be_empty=ranks.size > 1), ranks)
        lowest = ranks.min(np.abs(omega).min(initial=np.inf)) / np.pi
        if not callable(self.omega) and not math.isclose(lowest, temperature, rel_tol=1e-6):
            raise InputError(f"omega belongs to T = {lowest:g}, not {temperature:g}; make the arguments functions of T")
        points, shape = _layout(np.atleast_2d(omega), np.atleast_2d(xi), ranks)
        common: dict[str, Any] = {
            "temperature": temperature,
            "symmetric": self.symmetric,
            "nearly_symmetric": False,
            "cooper_modes": _count_fermi_points(omega, xi, ranks) if self.cooper_modes == 1 else self.cooper_modes,
            "ranks": ranks,
        }
        if self.noisy:
            return self._noisy_kernel(points, weight, shape, common)
        product = check_each_product(on_every_rank(lambda: local_product(vertex, weight.size), ranks), ranks)
        if _is_complex(product, weight.size, self.symmetric, ranks):
            return _complex_kernel(product, points, weight.reshape(shape), common)
        return Kernel(
            points=points,
            vertex=lambda amplitude: product(amplitude.ravel()).real.reshape(shape),
            weight=weight.reshape(shape),
            **common,
        )

    def _arrays(self, temperature: float, may_be_empty: bool) -> tuple[Array, Array, Array]:
        """Return W, ω and ξ, all in the shape of the first."""
        weight, omega, xi = (real_array(self._at(name, temperature), name) for name in ("weight", "omega", "xi"))
        if not (weight.size or may_be_empty):
            raise EmptyGridError(f"weight is empty at T = {temperature:g}")
        if weight.ndim not in (1, 2) or (weight < 0).any():
            raise InputError(f"weight must be non-negative, with one or two axes; its shape is {weight.shape}")
        coordinates = []
        for name, values in (("omega", omega), ("xi", xi)):
            try:
                coordinates.append(np.broadcast_to(values, weight.shape))
            except ValueError:
                raise InputError(
                    f"{name} has shape {values.shape}, which does not fit weight's {weight.shape}"
                ) from None
        if not omega.all():
            raise InputError("omega holds a zero, which is no fermionic frequency")
        return weight, coordinates[0], coordinates[1]

    def _noisy_kernel(self, points: Points, weight: Array, shape: tuple[int, int], common: dict[str, Any]) -> Kernel:
        def sampler(amplitude: Array, generator: np.random.Generator) -> Array:
            arguments = (common["temperature"], amplitude.reshape(weight.shape), generator)
            estimate = call_users_function(self.sampler, "sampler", *arguments)
            return real_array(estimate, "the sampler's result", weight.shape).reshape(shape)

        generator = np.random.default_rng(0)
        return Kernel(
            points=points,
            vertex=lambda amplitude: sampler(amplitude, generator),
            sampler=sampler,
            weight=weight.reshape(shape),
            **common,
        )

    def footprint(self, conditions: Conditions) -> Footprint:
        size = np.size(self._at("weight", conditions.temperature))
        if not size and conditions.ranks.size == 1:
            raise EmptyGridError(f"weight is empty at T = {conditions.temperature:g}")
        if getattr(self.vertex, "dtype", np.dtype(float)).kind == "c":
            size *= 2
        return Footprint(unknowns=size, memory=32.0 * size, grid="the operator's own")

    def scales(self, mesh: Mesh) -> Scales:
        scale = self.energy_scale
        coldest = self.lowest_temperature or 1e-4 * scale
        low = max(coldest, 1e-3 * scale)
        return Scales(
            retardation=scale, hottest=100 * scale, coldest=coldest, start=0.03 * scale, window=(low, 4 * low), stride=2
        )


def _layout(omega: Array, xi: Array, ranks: Ranks) -> tuple[Points, tuple[int, int]]:
    """Arrange the points in rows and frequencies if they have that form, so that gaps can be matched across T."""
    is_grid = (omega == omega[:1]).all() and (xi == xi[:, :1]).all() and (np.diff(omega[:1]) > 0).all()
    if all(is_grid and np.array_equal(omega[:1], other) for other in ranks.gather(omega[:1] if is_grid else None)):
        return Points(omega=omega[:1], xi=xi[:, :1]), (len(omega), omega.shape[1])
    return Points(omega=omega.reshape(-1, 1), xi=xi.reshape(-1, 1)), (omega.size, 1)


def _count_fermi_points(omega: Array, xi: Array, ranks: Ranks) -> int | None:
    """Count the minima of |ξ| along the points of the lowest frequency. Each of them has a Cooper mode.

    Where ξ is integrated out, that makes every row one. None stands for a Fermi surface with many.
    """
    if not ranks.max((omega > 0).any()):
        omega = -omega
    lowest = ranks.min(omega[omega > 0].min(initial=np.inf))
    energies = xi[np.isclose(omega, lowest, rtol=1e-9, atol=0)]
    if not ranks.max(energies.any()):
        count = ranks.sum(energies.size)
        return count if count <= _MOST_BANDS else None
    # A stretch of equal energies is as many bands. Only its first entry is compared with the neighbours.
    starts = np.flatnonzero(np.diff(energies, prepend=np.nan) != 0)
    lengths, distances = np.diff(starts, append=energies.size), np.abs(energies[starts])
    # The rank's neighbours continue the sequence.
    ends = ranks.gather([*distances[:1], *distances[-1:]])
    before = next((end[1] for end in reversed(ends[: ranks.rank]) if end), np.inf)
    after = next((end[0] for end in ends[ranks.rank + 1 :] if end), np.inf)
    padded = np.concatenate([[before], distances, [after]])
    minima = (distances < padded[:-2]) & (distances <= padded[2:])
    count = ranks.sum(int(lengths[minima].sum()))
    return max(count, 1) if count <= _MOST_BANDS else None


def _is_complex(product: Product, size: int, symmetric: bool, ranks: Ranks) -> bool:
    """Tell from a random product whether Γ is complex. A second one tests the claim of symmetry."""
    left, right = np.random.default_rng(ranks.rank).standard_normal((2, size))
    image = product(right.copy()).copy()
    if symmetric:
        mismatch = abs(ranks.sum(np.vdot(left, image) - np.vdot(product(left.copy()), right)))
        if mismatch > 1e-10 * ranks.norm(image):
            raise InputError(f"vertex is declared symmetric, but x†Γy and (Γx)†y differ by {mismatch:.1e}")
    return ranks.norm(image.imag) > 1e-10 * ranks.norm(image.real)


def _complex_kernel(product: Product, points: Points, weight: Array, common: dict[str, Any]) -> Kernel:
    """Pose a complex Γ on real vectors: the rows of the real parts, then those of the imaginary parts."""
    rows = len(weight)

    def vertex(amplitude: Array) -> Array:
        image = product((amplitude[:rows] + 1j * amplitude[rows:]).ravel()).reshape(weight.shape)
        return np.concatenate([image.real, image.imag])

    def double(array: Array) -> Array:
        return np.tile(array, (2, 1))

    omega = double(points.omega) if len(points.omega) == rows and weight.shape[1] == 1 else points.omega
    return Kernel(
        points=replace(
            points, omega=omega, xi=double(points.xi), labels={"complex_part": np.repeat(["Re", "Im"], rows)}
        ),
        vertex=vertex,
        weight=double(weight),
        is_complex=True,
        drive=Drive(source=np.repeat([[1.0], [0.0]], rows, axis=0)),
        **common,
    )
