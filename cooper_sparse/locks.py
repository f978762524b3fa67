"""One run at a time may write a checkpoint or a journal, also on a file system that has no locks."""

import os
import platform
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from .errors import InputError
from .parallel.ending import if_stopped

_HEARTBEAT = 5
"""A run touches its lock file after this many seconds."""
_EXPIRY = 120
"""A lock file that is this many seconds old is that of a dead run. That allows for caches and skewed clocks."""


@contextmanager
def claim(path: Path, name: Path | None = None) -> Iterator[Callable[[], None]]:
    """Keep other runs from a file, which is made if need be. Messages call the file ``name``.

    The function that is yielded raises `OSError` if the claim has been lost, and is to be called before each write.
    """
    with path.open("ab") as file:
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            has_lock = True
        except BlockingIOError:
            raise InputError(f"another run is using {name or path}; wait for it, or name another file") from None
        except (ImportError, OSError):
            has_lock = False
        with nullcontext(lambda: None) if has_lock else _lock_file(path.resolve(), name or path) as require_claim:
            yield require_claim


@contextmanager
def _lock_file(path: Path, name: Path) -> Iterator[Callable[[], None]]:
    """Claim ``path`` by a file beside it, which names this process and is touched for as long as that lives."""
    lock, done = path.with_name(f"{path.name}.lock"), threading.Event()
    mark = f"{os.getpid()} {uuid.uuid4().hex} {platform.node()}"
    with suppress(FileNotFoundError):
        if _is_abandoned(lock):
            lock.unlink()
    try:
        with lock.open("x") as file:
            file.write(mark)
    except FileExistsError:
        raise InputError(
            f"another run is using {name}; wait for it, or name another file. If it was killed, remove {lock}"
        ) from None

    def require_claim() -> None:
        if not lock.exists() or lock.read_text() != mark:
            raise OSError(f"cannot write {name}: another run has taken it over")

    def keep_alive() -> None:
        while not done.wait(_HEARTBEAT):
            with suppress(OSError):
                require_claim()
                os.utime(lock)

    def release() -> None:
        done.set()
        with suppress(OSError):
            require_claim()
            lock.unlink()

    threading.Thread(target=keep_alive, daemon=True).start()
    try:
        with if_stopped(release):
            yield require_claim
    finally:
        release()


def _is_abandoned(lock: Path) -> bool:
    """Return whether the run that made ``lock`` is dead. Only on its own machine can that be seen at once."""
    words = lock.read_text(errors="replace").split(" ", 2)
    if os.name == "posix" and words[2:] == [platform.node()] and words[0].isdecimal():
        try:
            os.kill(int(words[0]), 0)
        except ProcessLookupError:
            return True
        except PermissionError:
            pass  # It lives, and is another user's.
    return time.time() - lock.stat().st_mtime > _EXPIRY
