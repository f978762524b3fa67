"""The functions and arrays that a user hands in are checked here, so that an error names the culprit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError


def call_users_function(function: Callable[..., Any], name: str, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} ({getattr(function, '__name__', 'a callable')}) raised {error!r}") from error


def finite_array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return ``value`` as an array of real or complex numbers."""
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not {type(value).__name__}")
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, not {shape}")
    if not (finite := np.isfinite(array)).all():
        raise InputError(f"{name} holds NaN or infinity at index {np.argwhere(~finite)[0].tolist()}")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def real_array(value: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return ``value`` as an array of real numbers. An imaginary part beyond rounding is refused."""
    array = finite_array(value, name, shape)
    if np.iscomplexobj(array) and array.size and np.abs(array.imag).max() > 1e-10 * np.abs(array.real).max():
        raise InputError(f"{name} must be real, but has imaginary parts up to {np.abs(array.imag).max():.1e}")
    return array.real
