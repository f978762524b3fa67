"""The irreducible wedge of a mesh has one point of each orbit, and is spread over the ranks."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from ...arrays import Array
from ...parallel import Ranks, in_chunks
from .action import Space
from .gather import Gather, even_offsets

Lowest = Literal["C", "F"]

_WORK_PER_POINT = 6


class Wedge:
    """It holds a symmetric field as rows. A *place* is a point and a bundle, with a row for each of its components.

    Of an orbit, the ``lowest`` place in C or in Fortran order is kept; on a square mesh the second gives
    0 ≤ y ≤ x ≤ side / 2. A field of one component has no rows where it must vanish. Places are listed in C order within
    equal values of ``order(points, components)``, however many ranks there are.
    """

    def __init__(
        self, space: Space, ranks: Ranks, order: Callable[[Array, Array], Array] | None = None, lowest: Lowest = "F"
    ) -> None:
        self.space, self.ranks, self._lowest = space, ranks, lowest
        self._bundle_sizes = np.bincount(space.bundles)
        self._members = np.argsort(space.bundles, kind="stable")
        self._bundle_starts = np.cumsum(self._bundle_sizes) - self._bundle_sizes
        self._leaders = self._members[self._bundle_starts]
        self.position = np.argsort(self._members) - self._bundle_starts[space.bundles]
        """Each component has this position within its bundle."""
        found = ranks.gather(self._survey(ranks.part(space.count * len(self._leaders))))
        self._keys, orbit_sizes = (np.concatenate(column) for column in zip(*found, strict=True))
        points, leaders = self._decode(self._keys)
        sequence = np.argsort(np.ravel_multi_index(tuple(points), space.shape), kind="stable")
        if order:
            sequence = sequence[np.argsort(order(points, leaders)[sequence], kind="stable")]
        self._place_of_key = np.argsort(sequence)
        self._starts = np.append(0, np.cumsum(self._bundle_sizes[space.bundles[leaders[sequence]]]))
        self._place_offsets = even_offsets(len(sequence), ranks)
        self.count = int(self._starts[-1])
        """There are so many rows, over all ranks."""
        own = sequence[ranks.part(len(sequence))]
        self.points, self.bundles = points[:, own], space.bundles[leaders[own]]
        self.multiplicity = orbit_sizes[own].astype(float)
        """Each of this rank's places stands for so many of the mesh."""
        self.sizes = self._bundle_sizes[self.bundles]
        self.starts = np.cumsum(self.sizes) - self.sizes
        """Each of this rank's places has so many rows, and this is the first of them."""

    @cached_property
    def k(self) -> Array:
        """Return this rank's momenta (places, dimension), in units of the reciprocal lattice vectors."""
        return np.ascontiguousarray((self.points / self.space.sides).T)

    def rows(self) -> tuple[Array, Array]:
        """Return the place and the component of each of this rank's rows."""
        places = np.arange(len(self.sizes)).repeat(self.sizes)
        positions = np.arange(len(places)) - self.starts[places]
        return places, self._members[self._bundle_starts[self.bundles[places]] + positions]

    def locate(self, points: Array, components: Array) -> tuple[Array, Array]:
        """Return the rows, counted over all ranks, and the factors in f_component(point) = factor × f[row]."""
        places, elements = self._places(points, components)
        images = self.space.move(elements, points, components)
        rows = self._starts[places.clip(0)] + self.position[self.space.action.targets[elements, components]]
        return rows, self.space.phases(elements, images, components).conj() * (places >= 0)

    def gather(self, points: Array, components: Array, scale: complex = 1.0) -> Gather:
        """Return the gather from the rows to any points of the mesh."""
        rows, factors = self.locate(points, components)
        offsets = self._starts[self._place_offsets]
        # Where the field vanishes any row serves, and one of this rank's costs no message.
        nearest = min(offsets[self.ranks.rank], self.count - 1)
        return Gather(np.where(factors != 0, rows, nearest), scale * factors, offsets, self.ranks)

    def gather_at(self, points: Array) -> Gather:
        """Return the gather to all components of each of ``points``."""
        count = self.space.action.components
        return self.gather(points.repeat(count, axis=1), np.tile(np.arange(count), points.shape[1]))

    def gather_invariant(self, points: Array) -> Gather:
        """Return the gather of what has one row per momentum and is the same over an orbit, as band energies are."""
        return Gather(self._places(points, np.zeros(points.shape[1], int))[0], 1.0, self._place_offsets, self.ranks)

    def project(self, values: Array) -> Array:
        """Average rows of momenta, in place, over the elements that fix their point."""
        special, average = self._averaging
        values[special] = average @ values
        return values

    @cached_property
    def _averaging(self) -> tuple[Array, Any]:
        space, (places, components) = self.space, self.rows()
        special, entries = np.flatnonzero(self.multiplicity[places] < space.action.size), []
        for element in range(space.action.size):
            fixed = (space.move(element, self.points, self.bundles) % space.sides == self.points).all(axis=0)
            rows = special[fixed[places[special]]]
            images = self.starts[places[rows]] + space.action.targets[element, components[rows]]
            phases = space.phases(element, self.points[:, places[rows]], components[rows])
            entries.append((phases * self.multiplicity[places[rows]] / space.action.size, images, rows))
        values, images, rows = (np.concatenate(column) for column in zip(*entries, strict=True))
        index = np.searchsorted(special, images), rows
        return special, scipy.sparse.csr_array((values.astype(complex), index), shape=(len(special), len(places)))

    def _encode(self, points: Array, components: Array) -> Array:
        keys = np.ravel_multi_index(tuple(points), self.space.shape, mode="wrap", order=self._lowest)
        return keys if len(self._leaders) == 1 else keys * len(self._leaders) + self.space.bundles[components]

    def _decode(self, keys: Array) -> tuple[Array, Array]:
        """Return the points, and the first component of each bundle."""
        index, bundles = np.divmod(keys, len(self._leaders))
        return np.array(np.unravel_index(index, self.space.shape, order=self._lowest)), self._leaders[bundles]

    def _image_keys(self, element: int, points: Array, components: Array) -> Array:
        """Return the keys of the images of ``points``, which must lie in the first zone."""
        space, count = self.space, len(self._leaders)
        if (tables := self._key_tables[element]) is None:
            return self._encode(space.move(element, points, components), space.action.targets[element].take(components))
        keys = tables[0].take(points[0])
        for axis in np.flatnonzero(space.sides[1:, 0] > 1) + 1:
            keys += tables[axis].take(points[axis])
        return keys if count == 1 else keys * count + space.bundles[space.action.targets[element]].take(components)

    @cached_property
    def _key_tables(self) -> list[list[Array] | None]:
        """If an element only permutes and mirrors the axes, an image's key is a sum of one entry for each axis."""
        space, found = self.space, list[list[Array] | None]()
        for rotation, shifts in zip(space.rotations % space.sides, space.action.shifts, strict=True):
            if (np.count_nonzero(rotation, axis=1) > 1).any() or (shifts.any() and not space.momentum):
                found.append(None)
                continue
            images = (np.outer(column, np.arange(side)) for column, side in zip(rotation.T, space.shape, strict=True))
            found.append([np.ravel_multi_index(tuple(each), space.shape, "wrap", self._lowest) for each in images])
        return found

    @cached_property
    def _moving(self) -> Array:
        """Return the first of each set of elements that move the places alike, without the identity's."""
        space, action = self.space, self.space.action
        parts = [space.rotations % space.sides]
        if not space.momentum:
            parts += [space.bundles[action.targets], action.shifts % space.sides.T]
        if action.components == 1:
            parts += [np.rint(1e6 * part).astype(int) for part in (action.phases.real, action.phases.imag)]
        rows = np.hstack([part.reshape(action.size, -1) for part in parts])
        return np.sort(np.unique(rows, axis=0, return_index=True)[1])[1:]

    def _survey(self, part: slice) -> tuple[Array, Array]:
        """Return the keys within ``part`` that are kept, and the sizes of their orbits."""
        action, found = self.space.action, {-1: (np.zeros(0, int), np.zeros(0, np.int16))}

        def survey(chunk: slice) -> None:
            keys = np.arange(part.start + chunk.start, min(part.start + chunk.stop, part.stop))
            (points, components), fixing = self._decode(keys), np.ones(len(keys), np.int16)
            for element in self._moving.tolist():
                images = self._image_keys(element, points, components)
                fixed = images == keys
                fixing += fixed
                vanishes_where_fixed = action.components == 1 and action.phases[element, 0] != 1
                kept = np.flatnonzero(images > keys if vanishes_where_fixed else images >= keys)
                if len(kept) < len(keys):
                    keys, points, components, fixing = (a.take(kept, -1) for a in (keys, points, components, fixing))
                if not len(kept):
                    break
            found[chunk.start] = keys, (len(self._moving) + 1) // fixing

        in_chunks(survey, part.stop - part.start, _WORK_PER_POINT)
        keys, sizes = zip(*(found[start] for start in sorted(found)), strict=True)
        return np.concatenate(keys), np.concatenate(sizes)

    def _places(self, points: Array, components: Array) -> tuple[Array, Array]:
        """Return the place of each point, or −1 if the field vanishes there, and the element that leads to it."""
        lowest = self._encode(points, components)
        repeats: Array | slice = slice(None)
        if self.space.action.components > 1:
            lowest, repeats = np.unique(lowest, return_inverse=True)
        places, elements = np.zeros((2, len(lowest)), int)

        def search(chunk: slice) -> None:
            keys, (points, leaders) = lowest[chunk], self._decode(lowest[chunk])
            for element in self._moving.tolist():
                images = self._image_keys(element, points, leaders)
                np.copyto(elements[chunk], element, where=images < keys)
                np.minimum(keys, images, out=keys)
            found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
            places[chunk] = np.where(self._keys[found] == keys, self._place_of_key[found], -1)

        in_chunks(search, len(lowest), _WORK_PER_POINT)
        return places[repeats], elements[repeats]
