"""An HDF5 file can hold a user's own vertex and propagator. Its layout is in docs/own-kernel.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..arrays import Array
from ..errors import InputError
from ..parameters import known_name

FORMAT, FORMAT_VERSION = "cooper-sparse tabulated", 2
TABLES = ("vertex", "transfers", "dispersion", "self_energy", "green", "frequencies")
_ATTRIBUTES = {1: ("temperature", "orbitals"), 2: ("temperature", "orbitals", "mu", "vertex_form")}
"""Each version reads these. A file may have other attributes of its own."""


class StoredArray:
    """This is a dataset that is read in parts. The file is open only meanwhile, so its owner can write it again."""

    def __init__(self, path: str, dataset: Any) -> None:
        self._path, self._name, self.shape, self.dtype = path, dataset.name, dataset.shape or (), dataset.dtype

    def __getitem__(self, index: Any) -> Array:
        with open_hdf5(self._path) as file:
            return file[self._name][index]


def read_tables(path: str) -> dict[str, Any]:
    """Return the attributes and the `TABLES` that the file has. A group, such as a vertex by spin, is a dict."""
    import h5py

    def stored_array(item: Any) -> Any:
        if isinstance(item, h5py.Dataset):
            return StoredArray(path, item)
        return {name: StoredArray(path, item[name]) for name in item if isinstance(item[name], h5py.Dataset)}

    with open_hdf5(path) as file:
        attributes = {name.lower(): _scalar(file.attrs[name]) for name in file.attrs}
        if attributes.get("format") != FORMAT:
            raise InputError(f"{path} lacks the attribute format = '{FORMAT}'; see docs/own-kernel.md")
        if (version := attributes.get("format_version")) not in _ATTRIBUTES:
            raise InputError(f"{path} has format_version = {version}; this cooper-sparse reads 1 to {FORMAT_VERSION}")
        tables = {known_name(name, TABLES, f"dataset in {path}"): stored_array(file[name]) for name in file}
    if version == 1 and ("self_energy" in tables or attributes.get("vertex_form", "transfer") != "transfer"):
        raise InputError(f"{path} has a self_energy or a vertex_form, and so needs format_version = 2")
    return tables | {name: attributes[name] for name in _ATTRIBUTES[version] if name in attributes}


def is_tabulated(file: Any) -> bool:
    """Return whether an open HDF5 ``file`` says that it is of this format."""
    return any(name.lower() == "format" and _scalar(file.attrs[name]) == FORMAT for name in file.attrs)


def _scalar(value: Any) -> Any:
    """C and Fortran write a number as an array of one, and a text as padded bytes."""
    value = np.asarray(value).item() if np.size(value) == 1 else str(value)
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return value.strip(" \0") if isinstance(value, str) else value


@contextmanager
def open_hdf5(path: str) -> Iterator[Any]:
    """Open a file for reading. A fault in it, also later, becomes an `InputError`."""
    try:
        with files.open_hdf5(path) as file:
            yield file
    except (OSError, KeyError) as error:
        cause = f"it is no HDF5 file, or is damaged or in use ({error})" if Path(path).exists() else "no such file"
        raise InputError(f"cannot read {path}: {' '.join(cause.split())}") from None
