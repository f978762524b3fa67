"""A field goes between a fine mesh of momenta and a coarse one by cutting off the transform in real space.

f(r) is kept within the Wigner–Seitz cell of the coarse mesh's torus, with shared weights on its faces. The mean of
f(k) g(k) over the coarse mesh is then the integral over the zone, for any g whose harmonics lie in that cell. The other
way, a field of the coarse mesh is continued by its Fourier series. Both are held on wedges, spread over the ranks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...grids.momentum.action import Action
from ...grids.momentum.gather import Gather
from ...grids.momentum.transform import Transform
from ..zone import NUMBERS_AT_ONCE, Zone, column_groups
from .torus import nearest_images

Field = Callable[[Array], Array]
"""This takes some components to their values on the wedge, of shape (momenta, components, columns)."""

_POSITIONS_AT_ONCE = 2**15


class Cut:
    """This is the cut of complex fields whose components transform by ``action``. Building and calling are collective.

    The group mixes only the components of one orbit. Orbits that transform alike go through one transform as columns,
    so that its index maps do not grow with the number of orbitals.
    """

    def __init__(self, fine: Zone, coarse: Zone, action: Action, twins: Array | None = None) -> None:
        """The array ``twins`` gives for each component the first one that equals it at every momentum."""
        self._fine, self._coarse, self._components = fine, coarse, action.components
        self._twins = np.arange(action.components) if twins is None else twins
        kinds = _orbits_by_kind(replace(action, targets=self._twins[action.targets]))
        self._kinds = [(_OrbitCut(fine, coarse, own), orbits) for own, orbits in kinds]

    def to_coarse(self, field: Field, columns: int, present: Array | None = None, dtype: type = complex) -> Array:
        """Return the ``field`` of the fine mesh on the coarse one. Components that are not ``present`` vanish."""
        result: Array = np.zeros((len(self._coarse.k), self._components, columns), dtype)
        for cut, orbits in self._kinds:
            wanted = orbits if present is None else orbits[present[orbits].any(axis=1)]
            self._carry(cut.to_coarse, field, wanted, result)
        copies = np.flatnonzero(self._twins != np.arange(self._components))
        result[:, copies] = result[:, self._twins[copies]]
        return result

    def to_fine(self, values: Array) -> Array:
        """Return the Fourier series of ``values``, which have the shape (coarse momenta, components, columns)."""
        result = np.empty((len(self._fine.k), *values.shape[1:]), complex)
        for cut, orbits in self._kinds:
            self._carry(cut.to_fine, lambda components: values[:, components], orbits, result)
        return result

    def _carry(self, carried: Callable[[Array], Array], field: Field, orbits: Array, result: Array) -> None:
        """Fill the components ``orbits``, of shape (orbits, members), of ``result``, a few at a time."""
        members, columns = orbits.shape[1], result.shape[-1]
        rows = members * self._fine.count / len(self._fine.symmetry) / self._fine.ranks.size
        step = max(1, int(NUMBERS_AT_ONCE / 4 / rows / columns))
        for start in range(0, len(orbits), step):
            components = orbits[start : start + step].T.ravel()
            values, width = field(components), len(components) // members * columns
            values = values.reshape(len(values) * members, width)
            moved = np.hstack([carried(values[:, part]) for part in column_groups(width, 4 * rows)])
            result[:, components] = moved.reshape(len(result), len(components), columns)


class _OrbitCut:
    """This is the cut of fields with the components of one orbit, as rows (momenta × components, columns)."""

    def __init__(self, fine: Zone, coarse: Zone, action: Action) -> None:
        self._fine_zone, self._coarse_zone = fine, coarse
        self._fine, self._coarse = (zone.transform(replace(action, shape=zone.shape)) for zone in (fine, coarse))
        # Measured from here, a component's positions are turned by the group and not shifted, so the cut keeps the
        # symmetry. For G_ab it is the bond between the two orbitals, as far as the group fixes that.
        self._offsets = np.einsum("gij,gcj->ci", np.linalg.inv(action.rotations), action.shifts) / action.size

    def to_coarse(self, values: Array) -> Array:
        return _transform(values, self._fine, *self._folding, self._coarse)

    def to_fine(self, values: Array) -> Array:
        return _transform(values, self._coarse, *self._padding, self._fine)

    @cached_property
    def _folding(self) -> tuple[Gather, Any]:
        """Each position of the coarse torus takes the mean of its nearest images."""
        points, components = self._coarse.position_lines.entries()
        entries, images, shares = _images(self._coarse_zone, points, self._offsets[components])
        return self._fine.position_lines.gather(images, components[entries]), _sum_into(
            entries, shares, len(components)
        )

    @cached_property
    def _padding(self) -> tuple[Gather, Any]:
        """Each position of the fine torus takes its share if it is such an image, and else is zero."""
        points, components = self._fine.position_lines.entries()
        sides = np.array(self._fine.action.shape)[:, None]
        # The fine torus holds the whole cell, so only a position's shortest image there can lie within it.
        entries, shortest, _ = _images(self._fine_zone, points, self._offsets[components])
        first = np.unique(entries, return_index=True)[1]
        entries, images, shares = _images(self._coarse_zone, shortest[:, first], self._offsets[components])
        own = ((images - points[:, entries]) % sides == 0).all(axis=0)
        gather = self._coarse.position_lines.gather(images[:, own], components[entries[own]])
        return gather, _sum_into(entries[own], shares[own], len(components))


def _images(zone: Zone, points: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """Return the shortest images of ``points`` on the zone's torus: whose each is, where it lies, and its share."""
    owners, translations = [np.zeros(0, int)], [np.zeros((0, len(points)), int)]
    for start in range(0, len(offsets), _POSITIONS_AT_ONCE):
        part = slice(start, start + _POSITIONS_AT_ONCE)
        index, steps = nearest_images(zone, points[:, part].T + offsets[part])
        owners.append(start + index)
        translations.append(steps)
    entries = np.concatenate(owners)
    return entries, points[:, entries] + np.concatenate(translations).T, 1 / np.bincount(entries)[entries]


def _sum_into(targets: Array, shares: Array, count: int) -> Any:
    """Return the sparse matrix that adds row i, times ``shares[i]``, to row ``targets[i]`` of ``count``."""
    return scipy.sparse.csr_array((shares, (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def _transform(values: Array, source: Transform, gather: Gather, summed: Any, target: Transform) -> Array:
    """Go to the positions of ``source``, pick and add them up for ``target``, and go to its momenta."""
    columns = values.shape[1]
    picked = gather(source.to_position_lines(np.ascontiguousarray(values, complex), _buffers(source, columns)))
    entries = (summed @ picked.view(float)).view(complex)

    def read(items: slice, out: Array) -> Array:
        out[...] = entries[items]
        return out

    return target.from_position_lines(read, _buffers(target, columns))


def _buffers(transform: Transform, columns: int) -> Array:
    """Return `Transform.buffers` without room for the wedge of positions, which would have to be listed for that."""
    sizes = [lines.count * lines.length for lines in (transform.momentum_lines, transform.position_lines)]
    return np.empty((2, max(*sizes, transform.momenta.sizes.sum()), columns), complex)


def _orbits_by_kind(action: Action) -> list[tuple[Action, Array]]:
    """Return each action that occurs on an orbit of components, with all such orbits as (orbits, members)."""
    kinds: dict[bytes, tuple[Action, list[Array]]] = {}
    for first in np.unique(action.targets.min(axis=0)):
        images = action.targets[:, first]
        members = images[np.sort(np.unique(images, return_index=True)[1])]
        places = np.zeros(action.components, int)
        places[members] = np.arange(len(members))
        targets, phases, shifts = (
            places[action.targets[:, members]],
            action.phases[:, members],
            action.shifts[:, members],
        )
        key = np.hstack([targets, phases.real, phases.imag, shifts.reshape(action.size, -1)]).round(6) + 0.0
        own = Action(action.shape, action.rotations, targets, phases, shifts, np.zeros(len(members), int))
        kinds.setdefault(key.tobytes(), (own, []))[1].append(members)
    return [_without_lone_sign(own, np.array(orbits)) for own, orbits in kinds.values()]


def _without_lone_sign(action: Action, orbits: Array) -> tuple[Action, Array]:
    """Take single components that change sign two at a time, since a wedge of one leaves out its nodes."""
    if action.components > 1 or (np.allclose(action.phases, 1) and not action.shifts.any()):
        return action, orbits
    phases, shifts = action.phases.repeat(2, axis=1), action.shifts.repeat(2, axis=1)
    both = Action(action.shape, action.rotations, np.tile([0, 1], (action.size, 1)), phases, shifts, np.zeros(2, int))
    return both, np.resize(orbits, ((len(orbits) + 1) // 2, 2))


def pack(values: Array) -> Array:
    """Return f + i f′ of each two neighbouring columns. For Hermitian matrices that halves the work of a cut."""
    result = values[..., ::2].astype(complex)
    result[..., : values.shape[-1] // 2] += 1j * values[..., 1::2]
    return result


def unpack(values: Array, conjugates: Array, columns: int) -> Array:
    """Undo `pack`, for fields (momenta, components, columns) whose components ``conjugates`` are their conjugates."""
    adjoint = values[:, conjugates].conj()
    result = np.empty((*values.shape[:2], 2 * values.shape[2]), values.dtype)
    result[..., ::2], result[..., 1::2] = (values + adjoint) / 2, (values - adjoint) / 2j
    return result[..., :columns]
