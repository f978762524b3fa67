"""A file is written so that a kill or a full disk leaves either the old file or the new one, never a part."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import InputError
from .parallel.ending import if_stopped

PathLike = str | os.PathLike[str]

_STRETCH, _STRETCHES = 2**16, 64
_LARGEST_READ_WHOLE = 2**26


class UnsavedError(OSError):
    """The work is done, but its file could not be written. ``result`` holds the answer."""

    def __init__(self, cause: Exception, result: Any) -> None:
        super().__init__(str(cause))
        self.result = result


@contextmanager
def replacing(path: PathLike, flush: bool = True) -> Iterator[Path]:
    """Yield an empty file with the suffix of ``path``, which takes its place if the block ends without an error.

    Without ``flush`` it is safe from a kill, but a crash of the machine may leave it damaged.
    """
    target = _target(path)
    temporary = _temporary(target)

    def discard() -> None:
        with suppress(OSError):
            temporary.unlink()

    try:
        with if_stopped(discard):
            temporary.touch(exist_ok=False)
            yield temporary
            if flush:
                _flush(temporary)
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        if flush:
            with suppress(OSError):  # Some file systems cannot flush a folder.
                _flush(target.parent)
    except OSError as error:
        raise OSError(f"cannot write {path}: {reason(error)}") from error
    finally:
        discard()


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now if `replacing` would fail after the long work."""
    try:
        probe = _temporary(_target(path))
        with if_stopped(lambda: probe.unlink(missing_ok=True)):
            probe.touch(exist_ok=False)
            probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None


@contextmanager
def open_hdf5(path: PathLike) -> Iterator[Any]:
    """Open an HDF5 file for reading, also where the file system refuses the lock that the library asks for."""
    import h5py

    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r")
        except BlockingIOError:
            raise  # The lock works, and another program is still writing.
        except OSError:
            file = h5py.File(stack.enter_context(Path(path).open("rb")), "r")
        yield stack.enter_context(file)


def digest_file(path: PathLike, sampled: bool = False) -> str:
    """Return a short digest of a file's contents. If ``sampled``, that of a large file covers 64 stretches of it."""
    try:
        with Path(path).open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) <= _LARGEST_READ_WHOLE or not sampled:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
            digest = hashlib.sha256(str(size).encode())
            for stretch in range(_STRETCHES):
                file.seek((size - _STRETCH) * stretch // (_STRETCHES - 1))
                digest.update(file.read(_STRETCH))
            return digest.hexdigest()[:16]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


def begins_with(path: Path, *signatures: bytes) -> bool:
    """Return whether ``path`` is a file that can be read, and that begins with one of the ``signatures``."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(max(map(len, signatures))).startswith(signatures)
    return False


def is_among(value: Any, paths: set[Path]) -> bool:
    """Return whether ``value``, which may be anything, names one of the resolved ``paths``."""
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        return False
    return Path(os.path.realpath(os.path.expanduser(value))) in paths  # noqa: PTH111  Path's raises on "~word".


def reason(error: OSError) -> str:
    """Return the system's few words for ``error``, without a library's paragraph around them."""
    return os.strerror(error.errno) if error.errno else str(error)


def _target(path: PathLike) -> Path:
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    return target


def _temporary(target: Path) -> Path:
    return target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
