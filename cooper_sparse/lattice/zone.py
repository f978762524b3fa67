"""A zone is a Γ-centred mesh with the symmetry that it leaves, and the normal state's fields on its wedge."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..grids.momentum.action import Action
from ..grids.momentum.gather import Gather
from ..grids.momentum.transform import Transform
from ..grids.momentum.wedge import Lowest, Wedge
from ..parallel import Ranks
from .cells import invert, reduce_basis
from .interaction import Sites
from .superlattices import Superlattices
from .symmetry import Symmetry, with_reciprocity

NUMBERS_AT_ONCE = 2**21
"""Large fields are transformed a few columns at a time, which bounds the work space."""


def hermitian(flat: Array) -> Array:
    """Return the Hermitian matrices with this Re + Im along the axes 1 and 2. It is linear, so sums may come first."""
    return flat if flat.shape[1] == 1 else (0.5 + 0.5j) * flat + (0.5 - 0.5j) * flat.swapaxes(1, 2)


def flatten_hermitian(matrices: Array) -> Array:
    """Undo `hermitian`. For Hermitian matrices the result has no imaginary part."""
    return matrices if matrices.shape[1] == 1 else (0.5 - 0.5j) * matrices + (0.5 + 0.5j) * matrices.swapaxes(1, 2)


class Fields:
    """A field holds matrices that are Hermitian at each momentum, as G, Σ, χ and Γ are in imaginary time.

    Over momenta they are real arrays Re + Im of shape (momenta, i, j, columns). Over positions they are the rows of a
    wedge, and ``real`` if the hoppings are. Two real columns then share one complex transform.
    """

    def __init__(self, transform: Transform, real: bool) -> None:
        self.transform, self.real, self.size = transform, real, math.isqrt(transform.action.components)

    def to_positions(self, flat: Array) -> Array:
        rows = self.transform.positions
        result = np.empty((rows.sizes.sum(), flat.shape[-1]), float if self.real else complex)
        for part in self._column_groups(flat.shape[-1]):
            matrices = hermitian(self._pair_columns(flat[..., part]))
            values = self.transform.to_positions(matrices.reshape(-1, matrices.shape[-1]))
            result[:, part] = values.view(result.dtype)[:, : part.stop - part.start]
        return result

    def to_momenta(self, rows: Array, out: Array | None = None) -> Array:
        shape = (len(self.transform.momenta.sizes), self.size, self.size)
        result = np.empty((*shape, rows.shape[-1])) if out is None else out
        for part in self._column_groups(rows.shape[-1]):
            values = self.transform.to_momenta(self._pair_columns(rows[:, part]))
            flat = np.ascontiguousarray(flatten_hermitian(values.reshape(*shape, values.shape[-1])))
            result[..., part] = flat.view(float)[..., : part.stop - part.start] if self.real else flat.real
        return result

    def _column_groups(self, count: int) -> list[slice]:
        return column_groups(count, self.transform.momenta.count / self.transform.ranks.size)

    def _pair_columns(self, values: Array) -> Array:
        if not self.real:
            return values.astype(complex, order="C")
        paired = np.zeros((*values.shape[:-1], (values.shape[-1] + 1) // 2), complex)
        paired.view(float)[..., : values.shape[-1]] = values
        return paired


def column_groups(count: int, rows: float) -> list[slice]:
    step = 2 * max(2, int(NUMBERS_AT_ONCE / rows / 2))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


class Zone:
    """Nothing is allocated until it is used, so the size can be checked first."""

    def __init__(
        self,
        shape: tuple[int, ...],
        symmetry: Symmetry,
        sites: Sites,
        real: bool,
        scalar: bool,
        ranks: Ranks,
        superlattices: Superlattices | None,
    ) -> None:
        self.shape, self.sites, self.real, self.ranks, self.superlattices = shape, sites, real, ranks, superlattices
        self.symmetry, self.count = symmetry.on_mesh(shape), math.prod(shape)
        self.scalar = scalar
        """A scalar zone has one real band, a vertex that is real and even, and a gap of one parity in frequency."""
        self.uses = 0
        self._transforms: dict[object, Transform] = {}

    @cached_property
    def periods(self) -> Array:
        """The shortest translations of the torus are the rows of this matrix times ``shape``.

        It is the identity unless the mesh's axes are skew, as those of a centred superlattice are.
        """
        if self.superlattices is None:
            return np.eye(len(self.shape), dtype=int)
        return reduce_basis(np.array(self.shape)[:, None] * self.superlattices.reach.vectors)

    @cached_property
    def steps(self) -> Array:
        """These rows are the shortest steps between the mesh's points, which are dual to its `periods`."""
        return invert(self.periods).T

    def transform(self, action: Action, listed: Lowest | None = None) -> Transform:
        if (key := (action.key, listed)) not in self._transforms:
            self._transforms[key] = Transform(action.distinct(), self.ranks, listed)
        return self._transforms[key]

    @cached_property
    def one_body(self) -> Fields:
        """These fields hold G and Σ between the interacting orbitals."""
        return self._fields(self.symmetry.on_propagators(self.shape, self.sites))

    @cached_property
    def two_body(self) -> Fields:
        """These fields hold χ and Γ. Their places are those of `one_body`."""
        return self._fields(self.symmetry.on_vertices(self.shape, self.sites))

    def _fields(self, action: Action) -> Fields:
        return Fields(self.transform(with_reciprocity(action) if self.real else action), self.real)

    @property
    def wedge(self) -> Wedge:
        return self.one_body.transform.momenta

    @property
    def k(self) -> Array:
        """These are this rank's momenta, of shape (momenta, dimension), in units of the reciprocal lattice vectors."""
        return self.wedge.k

    @property
    def multiplicity(self) -> Array:
        return self.wedge.multiplicity

    @cached_property
    def legs(self) -> tuple[Array, Array]:
        """For each row (r, ab, cd) of `two_body`, these are the rows (r, ac) and (r, bd) of `one_body`."""
        single, sites = self.one_body.transform.positions, self.sites
        places, components = self.two_body.transform.positions.rows()
        row, column = np.divmod(components, len(sites.first))
        first, second = (
            single.starts[places] + single.position[orbital[row] * len(sites.orbitals) + orbital[column]]
            for orbital in (sites.first, sites.second)
        )
        return first, second

    def points_of(self, k: Array) -> Array:
        """Return momenta of the mesh as its points."""
        return np.rint(k * self.shape).astype(int).T

    @cached_property
    def _neighbours(self) -> list[Gather]:
        steps = [sign * step for step in self.steps for sign in (1, -1)]
        return [self.wedge.gather_invariant(self.wedge.points + step[:, None]) for step in steps]

    def largest_step(self, xi: Array, window: float) -> float:
        """Return v_F Δk, the largest change of a band between neighbours that touch |ξ| ≤ ``window``."""
        largest = 0.0
        for neighbours in self._neighbours:
            other = neighbours(xi)
            low, high = np.minimum(xi, other), np.maximum(xi, other)
            largest = max(largest, float((high - low).max(initial=0, where=(low <= window) & (high >= -window))))
        return self.ranks.max(largest)

    def whole(self, values: Array) -> Array:
        """Return all ranks' parts of an array over the wedge, on every rank."""
        return np.concatenate(self.ranks.gather(values))
