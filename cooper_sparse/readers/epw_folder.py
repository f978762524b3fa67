"""EPW's folder prefix.ephmat holds its states, its phonons, and the pools of matrix elements.

EPW 5.3 to 5.7 write Fortran records, each between two copies of its length. Later versions write a plain stream.
They write over the small files of an earlier run without shortening them, so a stream may end in stale bytes.
Energies are in Ry.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError
from ..files import reason

_INTEGER, _REAL = "<i4", "<f8"


@dataclass(frozen=True)
class Layout:
    has_records: bool

    def record(self, *items: tuple[str, str, tuple[int, ...]]) -> np.dtype:
        """Return what one Fortran WRITE of these names, types and shapes leaves in the file."""
        return np.dtype([("length", _INTEGER), *items, ("length again", _INTEGER)] if self.has_records else [*items])

    @property
    def number(self) -> np.dtype:
        return self.record(("value", _REAL, ()))

    @property
    def pool_header(self) -> np.dtype:
        return self.record(("pool", _INTEGER, ()), ("points", _INTEGER, ()))


@dataclass(frozen=True)
class Pool:
    path: Path
    start: int
    stop: int
    """It holds the points from ``start`` up to this."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Folder:
    """A point is a stored k point with its bands inside the window, and a state is one of those bands."""

    path: Path
    layout: Layout
    fermi_energy: float
    density: float
    """This is N_F for one spin."""
    smearing: float
    window: float
    weights: Array
    """The points have these weights. Over the whole zone they add up to 2, or with spinors to 1."""
    momenta: Array
    energies: Array
    """These ξ have the shape (points, bands)."""
    standing_for: Array
    """Each node of the k mesh has the point that stands for it, or −1."""
    q_mesh: tuple[int, ...]
    shifts: Array
    """These are the stored q, in steps of the k mesh."""
    frequencies: Array
    """They have the shape (stored q, modes)."""
    pools: tuple[Pool, ...]

    @cached_property
    def states(self) -> tuple[Array, Array]:
        """Return the point and the band of each state."""
        point, band = np.nonzero(np.abs(self.energies) < self.window)
        return point, band

    @cached_property
    def counts(self) -> Array:
        """Count the states of each point. A last zero serves the point −1."""
        return np.bincount(self.states[0], minlength=len(self.weights) + 1)

    @cached_property
    def has_spinors(self) -> bool:
        """Tell whether the spins are noncollinear. Each node of the k mesh then weighs 1 / N_k, and not 2 / N_k."""
        return bool(self.weights.sum() * self.standing_for.size < 1.5 * np.count_nonzero(self.standing_for >= 0))

    @cached_property
    def nodes(self) -> Array:
        """Return each point's place on the k mesh."""
        return mesh_steps(self.momenta, self.standing_for.shape)

    @cached_property
    def sublattices(self) -> Array:
        """Number from 0 the sets of states that chains of scatterings join, and return the set of each state.

        The q mesh takes a point to all nodes that have its remainder modulo nk / nq, and to no others.
        """
        strides = np.array(self.standing_for.shape) // self.q_mesh
        nodes = np.argwhere(self.counts[self.standing_for] > 0)
        points = np.append(self.standing_for[tuple(nodes.T)], self.states[0])
        nodes = np.vstack([nodes, self.nodes[self.states[0]]])
        remainders = len(self.weights) + np.ravel_multi_index(tuple((nodes % strides).T), strides)
        size = len(self.weights) + strides.prod()
        links = scipy.sparse.coo_array((np.ones(len(points)), (points, remainders)), (size, size))
        owners = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        return np.unique(owners[self.states[0]], return_inverse=True)[1]

    @cached_property
    def pairs(self) -> Array:
        """Count the pairs of states that each point has with all k + q."""
        stored = np.zeros(self.standing_for.shape)
        np.add.at(stored, tuple(self.shifts.T), 1)
        return self.pairs_with(stored)

    def pairs_with(self, stored: Array) -> Array:
        """Count each point's pairs for the q that are marked on the k mesh, by a correlation."""
        spectrum = scipy.fft.rfftn(self.counts[self.standing_for]) * scipy.fft.rfftn(stored).conj()
        partners = np.rint(scipy.fft.irfftn(spectrum, stored.shape)).astype(np.int64)
        return self.counts[:-1] * partners[tuple(self.nodes.T)]

    @property
    def files(self) -> list[Path]:
        return [*(self.path / name for name in ("egnv", "freq", "ikmap")), *(pool.path for pool in self.pools)]


def read_folder(name: str) -> Folder:
    """Read everything but the matrix elements, whose files are checked by their sizes."""
    path = _locate(Path(name).expanduser())
    egnv, ikmap = _contents(path / "egnv"), _contents(path / "ikmap")
    first = np.frombuffer(egnv[:28], _INTEGER) if len(egnv) >= 28 else np.zeros(7, int)
    # A stream on a mesh of 20 points may begin with the same two numbers, so the length of ikmap decides there.
    is_stream = (
        len(ikmap) >= 8 * math.prod(first[1:4].tolist()) and len(ikmap) != 4 * math.prod(first[2:5].tolist()) + 8
    )
    layout = Layout(has_records=bool(first[0] == first[6] == 20) and not is_stream)

    k_mesh, electrons = _electrons(egnv, path / "egnv", layout)
    count = len(electrons["weights"])
    folder = Folder(
        path=path,
        layout=layout,
        standing_for=_map(ikmap, path / "ikmap", layout, k_mesh, count),
        **electrons,
        **_phonons(_contents(path / "freq"), path / "freq", layout, k_mesh),
        pools=_pools(path, layout, count),
    )
    if not len(folder.states[0]):
        raise InputError(f"{path / 'egnv'} has no state within fsthick of the Fermi energy")
    if np.any(folder.standing_for[tuple(folder.nodes.T)] != np.arange(count)):
        raise InputError(f"{path / 'ikmap'} does not fit the k points of egnv: it is damaged, or from another run")
    _check_sizes(folder)
    return folder


def _locate(path: Path) -> Path:
    old = (path.with_suffix(".egnv"), *path.glob("*.egnv")) if path.name else ()
    if not (path / "egnv").exists() and (found := next((file for file in old if file.exists()), None)):
        raise InputError(
            f"{found} is from EPW 5.2 or earlier, which wrote no folder; write it again with EPW 5.3 or later"
        )
    if not path.is_dir():
        state = "is a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {state}; folder must name the directory prefix.ephmat that EPW's ephwrite makes")
    return path


def _contents(path: Path, size: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


def damage_error(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged or incomplete: {cause}")


def has_right_lengths(records: Array) -> bool:
    names = records.dtype.names or ()
    if "length" in names:
        return all(np.all(records[name] == records.itemsize - 8) for name in ("length", "length again"))
    return all(has_right_lengths(records[name]) for name in names)


def _header(data: bytes, path: Path, kind: np.dtype) -> Any:
    if len(data) < kind.itemsize:
        raise damage_error(path, f"it has only {len(data)} bytes")
    if not has_right_lengths(header := np.frombuffer(data, kind, 1)):
        raise damage_error(path, "its header is not EPW's")
    return header[0]


def _rows(data: bytes, path: Path, head: np.dtype, layout: Layout, count: int, most: int) -> tuple[Array, Array]:
    """Read rows of a record ``head`` and ``count`` single numbers. A stream holds no more than ``most`` of them."""
    size = head.itemsize + count * layout.number.itemsize
    if len(data) < size or (layout.has_records and len(data) % size):
        raise damage_error(path, f"its {len(data)} bytes after the header are no whole rows of {size}")
    rows = np.frombuffer(data, np.dtype([("head", head), ("numbers", layout.number, (count,))]), len(data) // size)
    if not layout.has_records:
        rows = rows[: max(most, 0)]
    if not has_right_lengths(rows):
        raise damage_error(path, "a record has a wrong length")
    return rows["head"], rows["numbers"]["value"].astype(float)


def mesh_steps(momenta: Array, mesh: tuple[int, ...]) -> Array:
    """Return the node of the mesh on which each of the momenta lies."""
    return np.rint(momenta * mesh).astype(np.int64) % mesh


def is_on_mesh(mesh: tuple[int, ...], momenta: Array) -> Array:
    """Tell for each of the momenta whether it is a node of the mesh. Damaged bytes may be any number."""
    is_small = np.abs(momenta) < 1e3
    steps = np.where(is_small, momenta, 0) * mesh
    return np.all(is_small & (np.abs(steps - np.rint(steps)) < 1e-3), axis=1)


def _electrons(data: bytes, path: Path, layout: Layout) -> tuple[tuple[int, ...], dict[str, Any]]:
    sizes = layout.record(("all", _INTEGER, ()), ("mesh", _INTEGER, (3,)), ("inside", _INTEGER, ()))
    scales = layout.record(("bands", _INTEGER, ()), ("values", _REAL, (5,)))
    header = _header(data, path, np.dtype([("sizes", sizes), ("scales", scales)]))
    mesh, inside = tuple(header["sizes"]["mesh"].tolist()), int(header["sizes"]["inside"])
    bands, (_, fermi_energy, *positive) = int(header["scales"]["bands"]), header["scales"]["values"].tolist()
    if min(*mesh, inside, bands) < 1 or not math.isfinite(fermi_energy) or not all(0 < x < 1e10 for x in positive):
        raise damage_error(path, "its header is not that of EPW 5.3 to 6.0 on a little-endian machine")

    items = [("weight", _REAL, ()), ("k", _REAL, (3,))]
    head = layout.record(*items) if layout.has_records else layout.record(*items, ("numbers", _INTEGER, (2,)))
    listed = inside if layout.has_records else int(header["sizes"]["all"])
    points, energies = _rows(data[header.itemsize :], path, head, layout, bands, listed)
    if len(points) != listed:
        raise damage_error(path, f"it lists {len(points)} k points, not {listed}")
    if not layout.has_records:
        kept = points["numbers"][:, 1] > 0
        points, energies = points[kept], energies[kept]
        if len(points) != inside or np.any(points["numbers"][:, 1] != np.arange(1, inside + 1)):
            raise damage_error(path, f"its points inside the window are not numbered from 1 to {inside}")
    weights, momenta = points["weight"].astype(float), points["k"].astype(float)
    if not (np.isfinite(energies).all() and np.all((weights > 0) & (weights < 2.01) & is_on_mesh(mesh, momenta))):
        raise damage_error(path, "a weight, a k point or an energy is impossible")
    found = {"fermi_energy": fermi_energy, "weights": weights, "momenta": momenta, "energies": energies - fermi_energy}
    return mesh, found | dict(zip(("density", "smearing", "window"), positive, strict=True))


def _map(data: bytes, path: Path, layout: Layout, mesh: tuple[int, ...], points: int) -> Array:
    nodes = math.prod(mesh)
    size = 4 * nodes + 8 if layout.has_records else 8 * nodes
    if len(data) < size or (layout.has_records and len(data) > size):
        raise damage_error(path, f"it has {len(data)} bytes, where the k mesh of egnv needs {size}")
    numbers = _header(data, path, layout.record(("numbers", _INTEGER, mesh)))["numbers"]
    if numbers.min() < 0 or numbers.max() > points:
        raise damage_error(path, f"it names other points than the {points} of egnv")
    return numbers.astype(np.intp) - 1


def _phonons(data: bytes, path: Path, layout: Layout, k_mesh: tuple[int, ...]) -> dict[str, Any]:
    header = _header(
        data, path, layout.record(("all", _INTEGER, ()), ("mesh", _INTEGER, (3,)), ("modes", _INTEGER, ()))
    )
    mesh, modes = tuple(header["mesh"].tolist()), int(header["modes"])
    if min(*mesh, modes) < 1 or header["all"] != math.prod(mesh):
        raise damage_error(path, "its header describes no uniform q mesh")
    if np.any(np.remainder(k_mesh, mesh)):
        raise InputError(f"{path}: the k mesh {k_mesh} is no multiple of the q mesh {mesh}, so k + q leaves it")
    head = layout.record(("q", _REAL, (3,)))
    points, frequencies = _rows(data[header.itemsize :], path, head, layout, modes, int(header["all"]))
    if not layout.has_records and (fresh := _count_fresh_rows(points["q"], mesh)):
        points, frequencies = points[:fresh], frequencies[:fresh]
    if len(points) > header["all"] or not (is_on_mesh(mesh, points["q"]).all() and np.all(np.abs(frequencies) < 1)):
        raise damage_error(path, "a q point or a frequency is impossible")
    shifts = mesh_steps(points["q"], k_mesh)
    if len(np.unique(np.ravel_multi_index(tuple(shifts.T), k_mesh))) < len(shifts):
        raise damage_error(path, "it lists a q point twice")
    return {"q_mesh": mesh, "shifts": shifts, "frequencies": frequencies}


def _count_fresh_rows(momenta: Array, mesh: tuple[int, ...]) -> int:
    """Count the q before the first that leaves the mesh or comes again, which is where an earlier run's rows begin.

    EPW 5.8 leaves out the q without pairs, so its header does not count the rows. The pools' sizes confirm the count.
    """
    on_mesh = is_on_mesh(mesh, momenta)
    nodes = np.ravel_multi_index(tuple(mesh_steps(momenta[np.logical_and.accumulate(on_mesh)], mesh).T), mesh)
    firsts = np.sort(np.unique(nodes, return_index=True)[1])
    return int(np.count_nonzero(firsts == np.arange(len(firsts))))


def _pools(path: Path, layout: Layout, points: int) -> tuple[Pool, ...]:
    """Find the pools, which take the points in turn. A serial build of EPW gives its one file no number."""
    is_serial = (path / "ephmat").exists()
    if is_serial and (path / "ephmat1").exists():
        raise InputError(f"{path} holds both ephmat and ephmat1, which are from different runs; remove the older files")
    pools, start = list[Pool](), 0
    while start < points:
        file = path / ("ephmat" if is_serial and not pools else f"ephmat{len(pools) + 1}")
        if not file.exists():
            raise InputError(f"{file} is missing: the pools before it hold only {start} of the {points} k points")
        header = _header(_contents(file, layout.pool_header.itemsize), file, layout.pool_header)
        pool, count = int(header["pool"]), int(header["points"])
        if pool != len(pools) + 1 or not 0 <= count <= points - start:
            raise damage_error(
                file, f"it calls itself pool {pool} with {count} of the {points - start} remaining k points"
            )
        pools.append(Pool(file, start, start := start + count))
    return tuple(pools)


def _check_sizes(folder: Folder) -> None:
    layout = folder.layout

    def size(pool: Pool, pairs: Array) -> int:
        numbers = int(pairs[pool.start : pool.stop].sum()) * folder.frequencies.shape[1]
        return layout.pool_header.itemsize + numbers * layout.number.itemsize

    every_q = np.zeros(folder.standing_for.shape)
    every_q[tuple(slice(None, None, k // q) for k, q in zip(every_q.shape, folder.q_mesh, strict=True))] = 1
    for pool in folder.pools:
        if (found := pool.path.stat().st_size) == (expected := size(pool, folder.pairs)):
            continue
        if found == size(pool, folder.pairs_with(every_q)):
            raise damage_error(folder.path / "freq", f"it lacks q points whose matrix elements {pool.path.name} holds")
        cause = "EPW was interrupted, or the copy was" if found < expected else "it may be from another run"
        raise damage_error(pool.path, f"it has {found} bytes, where egnv, freq and ikmap call for {expected}; {cause}")
