"""α²F is read from Abinit's ``_A2F.nc``, which is classic netCDF or HDF5, as the netCDF library of the run chose."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError
from ..files import open_hdf5
from ..memory import format_bytes

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02"), b"\x89HDF"
_MESHES = {"qintp": "interpolated q mesh", "qcoarse": "coarse q mesh"}
_MOST_FREQUENCIES = 2_000_000


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file is netCDF. A pipe can be read only once, so it is left to the reader of text."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(4) in (*_CLASSIC, _HDF5)
    except OSError:
        return False


def read_abinit_spectra(path: str, limit: int) -> dict[str, tuple[Array, Array, float | None]]:
    """Read, for each q mesh, the frequencies in Hartree, α²F, and the λ that the file states.

    The arrays have the axes (spin, total and then each mode, frequency), and hold twice α²F, as ``_A2FW`` does.
    """
    import h5py

    try:
        if h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                return _spectra(path, file)
        if Path(path).stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {format_bytes(limit)} for this kind of file")
        with Path(path).open("rb") as stream, scipy.io.netcdf_file(stream, mmap=False) as file:
            return _spectra(path, file.variables)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError) as error:
        raise InputError(f"cannot read {path}: it is damaged or cut short ({' '.join(str(error).split())})") from None


def _spectra(path: str, variables: Mapping[str, Any]) -> dict[str, tuple[Array, Array, float | None]]:
    spectra = {}
    for ending, title in _MESHES.items():
        if f"a2f_mesh_{ending}" not in variables or f"a2f_values_{ending}" not in variables:
            continue
        mesh, values = variables[f"a2f_mesh_{ending}"], variables[f"a2f_values_{ending}"]
        fits = len(values.shape) == 3 and values.shape[0] <= 2 and mesh.shape == values.shape[2:]
        if not fits or not 3 <= mesh.shape[0] <= _MOST_FREQUENCIES:
            raise InputError(
                f"{path}: a2f_values_{ending} has the shape {values.shape}, not (spins, modes, frequencies)"
            )
        omega, total = np.array(mesh[:], float), np.array(values[:, 0, :], float).sum(axis=0)
        # netCDF fills what was never written with 1e37.
        if not (np.all(np.abs(total) < 1e30) and np.all(np.abs(omega) < 1e30) and np.all(np.diff(omega) > 0)):
            raise InputError(f"{path}: a2f_values_{ending} or its mesh is damaged, or was never written")
        cumulative = variables.get(f"a2f_lambdaw_{ending}")
        stated = None if cumulative is None else float(np.sum(cumulative[:2, 0, -1]))
        spectra[title] = omega, total / 2, stated
    if not spectra:
        raise InputError(f"{path} is netCDF or HDF5, but no _A2F.nc of Abinit: it lacks a2f_values_qcoarse")
    return spectra
