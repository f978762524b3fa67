"""The checkpoint's file is an SQLite database, so that a record is there whole or not at all, whenever a kill comes.

``header`` holds the format version and the problem. ``records`` holds each key's JSON, and ``pieces`` the bytes of its
arrays. Both carry checksums. Only one rank opens the file.
"""

import json
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import check_writable
from ..locks import claim
from ..parallel.ending import if_stopped

FORMAT, FORMAT_VERSION = "cooper-sparse checkpoint", 3
"""Version 1 is an archive of Monte Carlo chains. Version 2 has these tables, but neither chains nor probes in them."""
_PAUSE = 50
"""A loop waits this many times as long as the last record took, and at least a second: that costs it 2% at most."""
_YOUNG = 30
"""For this many seconds a new file does not wait for the disk, since a crash of the machine would lose little."""

_TABLES = (
    "CREATE TABLE header (text TEXT)",
    "CREATE TABLE records (id INTEGER PRIMARY KEY, key TEXT, text TEXT, checksum INTEGER)",
    "CREATE TABLE pieces (record INTEGER, number INTEGER, bytes BLOB, checksum INTEGER, PRIMARY KEY (record, number))",
    "CREATE INDEX keys ON records (key)",
)


class Database:
    def __init__(
        self, path: Path, problem: dict[str, Any], require_ours: Callable[..., None], stack: ExitStack
    ) -> None:
        """Open the file until ``stack`` closes, or begin one for ``problem``.

        ``require_ours`` gets the problem of a file that holds work, and whether its format is an earlier one.
        """
        check_writable(path)
        self.path, self.due, self._turn = path, time.monotonic() + 1, threading.RLock()
        self._require_claim = stack.enter_context(claim(path))
        self._young_until = 0.0 if path.stat().st_size else time.monotonic() + _YOUNG
        try:
            # SQLite's own locks fail on many cluster file systems.
            address = f"{path.resolve().as_uri()}?nolock=1"
            self._connection = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
            stack.callback(self._connection.close)
            stack.enter_context(if_stopped(self._abandon))
            self._adopt({"format": FORMAT, "format_version": FORMAT_VERSION, "problem": problem}, require_ours)
        except InputError:
            raise
        except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
            if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise InputError(f"cannot use the checkpoint {path}: {error}") from None
            raise InputError(f"{path} is not a checkpoint, or is damaged; name another file") from None

    def _adopt(self, new: dict[str, Any], require_ours: Callable[..., None]) -> None:
        """Give the file the header ``new``, unless it holds the work of another problem."""
        # SQLite takes a file of one byte for an empty one.
        if not self._execute("SELECT name FROM sqlite_master") and self.path.stat().st_size == 0:
            for statement in ("PRAGMA page_size = 16384", "BEGIN", *_TABLES):
                self._execute(statement)
            self._execute("INSERT INTO header VALUES (?)", json.dumps(new))
            self._execute("COMMIT")
        ((text,),) = self._execute("SELECT * FROM header")
        if (header := json.loads(text))["format"] != FORMAT:
            raise ValueError(header["format"])
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise InputError(f"the checkpoint {self.path} has format version {version}; upgrade cooper-sparse")
        # A run that failed at once, perhaps over a mistake in its input, has left nothing to protect.
        if self._execute("SELECT id FROM records LIMIT 1"):
            require_ours(header["problem"], version < FORMAT_VERSION)
        if header != new:
            self._execute("UPDATE header SET text = ?", json.dumps(new))

    def _execute(self, statement: str, *values: Any) -> list[Any]:
        with self._turn:
            return self._connection.execute(statement, values).fetchall()

    def _abandon(self) -> str:
        """Take back an unfinished record. The turn is kept, so that no thread writes again before the process ends."""
        self._turn.acquire()
        self._connection.rollback()
        count = 0
        if self._execute("SELECT name FROM sqlite_master"):
            # Records outside any scope are not steps, but notes on the whole run.
            ((count,),) = self._execute("SELECT count(*) FROM records WHERE key NOT LIKE '[null,%'")
        if count == 0:
            return f"no step had finished, so {self.path} holds none"
        steps = "1 finished step is" if count == 1 else f"{count} finished steps are"
        return f"{steps} kept in {self.path}, and the same command resumes"

    def write(self, key: str, text: str, pieces: Iterator[bytes]) -> None:
        """Put a record in the place of any with the same key."""
        began = time.monotonic()
        self._require_claim()
        try:
            self._execute(f"PRAGMA synchronous = {'OFF' if began < self._young_until else 'FULL'}")
            self._execute("BEGIN")
            older = self._execute("SELECT id FROM records WHERE key = ?", key)
            self._execute("INSERT INTO records VALUES (NULL, ?, ?, ?)", key, text, zlib.crc32((key + text).encode()))
            ((record,),) = self._execute("SELECT last_insert_rowid()")
            for number, piece in enumerate(pieces):
                self._execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", record, number, piece, zlib.crc32(piece))
            # Last, since pages that are freed and used again in one transaction would be written twice.
            for (old,) in older:
                self._execute("DELETE FROM pieces WHERE record = ?", old)
                self._execute("DELETE FROM records WHERE id = ?", old)
            self._execute("COMMIT")
        except sqlite3.Error as error:
            raise OSError(f"cannot write {self.path}: {error}") from error
        finally:
            with self._turn:
                self._connection.rollback()
            self.due = time.monotonic() + max(1, _PAUSE * (time.monotonic() - began))

    def find(self, key: str) -> tuple[int, str] | None:
        """Return the number and the text of a record. One that is damaged counts as absent."""
        for record, text, checksum in self._select("id, text, checksum FROM records WHERE key = ?", key):
            if isinstance(text, str) and zlib.crc32((key + text).encode()) == checksum:
                return record, text
        return None

    def piece(self, record: int, number: int) -> bytes | None:
        """Return a piece of a record's arrays, or None if it is damaged."""
        found = self._select("bytes, checksum FROM pieces WHERE record = ? AND number = ?", record, number)
        return next((piece for piece, crc in found if isinstance(piece, bytes) and zlib.crc32(piece) == crc), None)

    def _select(self, query: str, *values: Any) -> list[Any]:
        try:
            return self._execute(f"SELECT {query}", *values)
        except sqlite3.Error:
            return []
