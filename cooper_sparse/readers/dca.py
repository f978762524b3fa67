"""The HDF5 output of DCA++ is read in the layouts of its versions from 2017 to today.

Until 2020 each function is a group whose ``data`` ends in an axis of real and imaginary parts. Later ones are complex
datasets, and today each iteration has a group ``step_n``. G4 was first (ω′, ω, K′, K, bands), and since 2018 is
(transfer ν, transfer q, ω′, K′, ω, K, bands).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..callbacks import finite_array
from ..errors import InputError
from .tabulated import open_hdf5

CHANNEL = "PARTICLE_PARTICLE_UP_DOWN"
_UNNAMED = ("G4", "G4_k_k_w_w")
"""Versions with one channel in a file have these names for G4, and state the channel among the parameters."""
_HUBBARD = "parameters/single-band-Hubbard-model"


@dataclass(frozen=True, eq=False)
class DcaRun:
    """This is what one run of one band says, apart from its G4. Σ and G_c have the shape (ω > 0, K)."""

    path: str
    beta: float
    mu: float
    density: float | None
    """The chemical potential was adjusted to this, if it was adjusted."""
    hubbard: dict[str, float]
    """These are t, t-prime, U and the rest, if the model is the single-band Hubbard model."""
    vectors: Array
    """The lattice vectors are its rows."""
    cluster: Array
    """Its rows span the cluster, in units of the lattice vectors."""
    momenta: Array
    """These are the K, of shape (N_c, dimension), in units of the reciprocal lattice vectors."""
    self_energy: Array
    green: Array
    count: int
    """G4 has this many positive frequencies."""
    vertex_name: str

    def read_two_particle(self) -> Array:
        """Read G4 at zero transfer, in the shape (ω, K, ω′, K′) with both signs of the frequencies."""
        with open_hdf5(self.path) as file:
            dataset = file[self.vertex_name]
            has_transfers = len(_complex_shape(dataset)) == 10
            values = _complex(dataset, self.path, (0, 0) if has_transfers else ())[..., 0, 0, 0, 0]
        return values.transpose(2, 3, 0, 1) if has_transfers else values.transpose(1, 3, 0, 2)


def is_dca(file: Any) -> bool:
    """Return whether an open HDF5 ``file`` was written by DCA++."""
    return "parameters/physics" in _last_step(file)


def read_run(path: str) -> DcaRun:
    """Read a run, and refuse one whose G4 is not that of pairs at rest."""
    with open_hdf5(path) as file:
        if not is_dca(file):
            raise InputError(f"{path} is no output of DCA++: it has no group parameters/physics")
        return _Reader(_last_step(file), path).run()


def _last_step(file: Any) -> Any:
    steps = [name for name in file if name.startswith("step_") and name[5:].isdecimal()]
    return file[max(steps, key=lambda name: int(name[5:]))] if steps else file


class _Reader:
    def __init__(self, root: Any, path: str) -> None:
        self._root, self._path = root, path

    def _dataset(self, name: str) -> Any:
        if name not in self._root:
            raise InputError(f"{self._path} lacks {name}")
        item = self._root[name]
        return item if hasattr(item, "dtype") else self._dataset(f"{name}/data")

    def _numbers(self, name: str) -> Array:
        values = np.asarray(self._dataset(name)[()])
        # Today's lists of vectors have rows of variable length.
        if values.dtype == object and len(set(map(np.shape, values.ravel()))) == 1:
            values = np.stack(list(values.ravel()))
        return finite_array(values.astype(int) if values.dtype == bool else values, f"{self._path}: {name}").real

    def _number(self, name: str, default: float | None = None) -> float:
        if default is not None and name not in self._root:
            return default
        if (values := self._numbers(name)).size != 1:
            raise InputError(f"{self._path}: {name} must be one number, but has shape {values.shape}")
        return float(values.item())

    def _texts(self, name: str) -> list[str]:
        values = np.atleast_1d(self._dataset(name)[()]) if name in self._root else np.zeros(0, object)
        words = [values.tobytes()] if values.dtype.kind in "iu" else values.ravel().tolist()
        return [
            (word.decode(errors="replace") if isinstance(word, bytes) else str(word)).strip(" \0") for word in words
        ]

    def _vertex(self) -> Any:
        functions, stated = self._root.get("functions", ()), self._texts("parameters/four-point/type")
        stated += self._texts("parameters/four-point/channels")
        if f"G4_{CHANNEL}" in functions:
            return self._dataset(f"functions/G4_{CHANNEL}")
        unnamed = [name for name in _UNNAMED if name in functions]
        if unnamed and stated[:1] == [CHANNEL]:
            return self._dataset(f"functions/{unnamed[0]}")
        named = [name[3:] for name in functions if name.startswith("G4_PARTICLE") and not name.endswith("_err")]
        if others := named or (unnamed and (stated or ["of no stated name"])):
            raise InputError(f"{self._path} holds G4 in the channel {', '.join(others)}, and pairing needs {CHANNEL}")
        raise InputError(f"{self._path} holds no G4; run DCA++ with the four-point channel {CHANNEL}")

    def _require_zero_transfer(self, momenta: Array, vectors: Array) -> None:
        group = "parameters/four-point"
        if self._number(f"{group}/compute-all-transfers", 0):
            # The first of all transfers is then ν = 0 and the first K.
            frequency, momentum = 0.0, momenta[0]
        else:
            frequency, momentum = (
                self._number(f"{group}/frequency-transfer"),
                self._numbers(f"{group}/momentum-transfer"),
            )
            momentum = vectors @ momentum / (2 * np.pi) if momentum.shape == momenta[0].shape else np.full(1, 0.5)
        if frequency or np.abs(momentum - momentum.round()).max() > 1e-3:
            which = "frequency" if frequency else "momentum"
            raise InputError(f"{self._path} has a {which}-transfer that is not zero, and Tc needs pairs at rest")

    def _one_particle(self, name: str, sites: int, least: int) -> Array:
        """Return the mean over the two spins and the two signs of ω."""
        values = _complex(self._dataset(f"functions/{name}"), self._path)
        if values.shape[1:] != (sites, 2, 1, 2, 1) or len(values) % 2 or len(values) < 2 * least:
            raise InputError(f"{self._path}: {name} has shape {values.shape}, which does not fit the cluster and G4")
        values, half = (values[:, :, 0, 0, 0, 0] + values[:, :, 1, 0, 1, 0]) / 2, len(values) // 2
        return (values[half:] + values[half - 1 :: -1].conj()) / 2

    def _geometry(self) -> tuple[Array, Array, Array]:
        """Return the lattice vectors, the cluster's vectors in their units, and the momenta."""
        vectors, spans, momenta = (
            self._numbers(f"domains/CLUSTER/{name}")
            for name in ("REAL_SPACE/basis", "REAL_SPACE/super-basis", "MOMENTUM_SPACE/elements")
        )
        square = (momenta.shape[-1:] or (0,)) * 2
        if vectors.shape == spans.shape == square and momenta.ndim == 2 and np.linalg.det(vectors):
            cluster, momenta = spans @ np.linalg.inv(vectors), momenta @ vectors.T / (2 * np.pi)
            whole = np.vstack([cluster, momenta @ cluster.T])
            if np.abs(whole - whole.round()).max() < 1e-3 and round(abs(np.linalg.det(cluster))) == len(momenta):
                return vectors, cluster.round().astype(int), momenta
        raise InputError(f"{self._path}: the momenta in domains/CLUSTER are not those of its cluster")

    def run(self) -> DcaRun:
        path, physics = self._path, "parameters/physics"
        if self._number("parameters/DCA/DCA+/do-DCA+", 0):
            raise InputError(f"{path} is from DCA+, whose deconvolution is not implemented; run plain DCA")
        vertex, (vectors, cluster, momenta) = self._vertex(), self._geometry()
        self._require_zero_transfer(momenta, vectors)
        shape, sites = _complex_shape(vertex), len(momenta)
        if len(shape) in (8, 10) and shape[-1] > 1:
            raise InputError(f"{path} has {shape[-1]} bands, and only runs of one band are read")
        size = shape[2] if len(shape) == 10 else shape[0] if shape else 0
        expected = (size, sites, size, sites) if len(shape) == 10 else (size, size, sites, sites)
        if len(shape) not in (8, 10) or shape[-8:] != (*expected, 1, 1, 1, 1) or size % 2 or 0 in shape:
            raise InputError(f"{path}: G4 has shape {shape}, which is no layout of DCA++ for {sites} sites")
        if not 0 < (beta := self._number(f"{physics}/beta")) < math.inf:
            raise InputError(f"{path}: beta must be positive, not {beta:g}")
        adjusted = self._number(f"{physics}/adjust-chemical-potential", 0)
        return DcaRun(
            path=path,
            beta=beta,
            mu=self._number(f"{physics}/chemical-potential"),
            density=self._number(f"{physics}/density") if adjusted else None,
            hubbard={name: self._number(f"{_HUBBARD}/{name}") for name in self._root.get(_HUBBARD, ())},
            vectors=vectors,
            cluster=cluster,
            momenta=momenta,
            self_energy=self._one_particle("Self_Energy", sites, size // 2),
            green=self._one_particle("cluster_greens_function_G_k_w", sites, size // 2),
            count=size // 2,
            vertex_name=vertex.name,
        )


def _complex_shape(dataset: Any) -> tuple[int, ...]:
    shape = dataset.shape or ()
    return shape[:-1] if dataset.dtype.kind == "f" and shape[-1:] == (2,) else shape


def _complex(dataset: Any, path: str, index: tuple[int, ...] = ()) -> Array:
    values = finite_array(dataset[index], f"{path}: {dataset.name}")
    return values if _complex_shape(dataset) == dataset.shape else values[..., 0] + 1j * values[..., 1]
