"""A running study keeps its points in a folder, with one small file for each, so that ranks need not take turns."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from ..errors import InputError
from ..files import PathLike, reason, replacing
from ..locks import claim
from ..results.records import StudyResult

FORMAT_VERSION = 3
"""In version 1 a point's file is the bare row. Version 2 adds its study and the seconds so far, and 3 its evidence."""
_BRIEF = 1.0
"""A point of fewer seconds does not wait for the disk. Its name is a checksum, so a crash can only lose it."""
EVIDENCE = "evidence"
"""Under this key a study's fingerprint holds, by the digest of each point, what shows that its row is still valid."""


def digest(value: Any) -> str:
    """Return a short name for plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def with_evidence(study: StudyResult, evidence: dict[str, Any]) -> StudyResult:
    """Return ``study`` with more `EVIDENCE` in its fingerprint."""
    evidence = study.fingerprint.get(EVIDENCE, {}) | evidence
    return replace(study, fingerprint=study.fingerprint | {EVIDENCE: evidence}) if evidence else study


@dataclass(frozen=True)
class Journal:
    folder: Path
    study: str = ""
    """Points that are added carry this mark, the digest of the study's fingerprint."""
    began: float = 0.0
    """The study would have begun at this `time.perf_counter`, had it never stopped."""

    @classmethod
    def beside(cls, output: PathLike) -> "Journal":
        return cls(Path(f"{output}.journal").expanduser())

    @property
    def header(self) -> Path:
        return self.folder / "study.json"

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other runs out. A folder that holds no study afterwards is removed."""
        with ExitStack() as stack:
            try:
                self.folder.mkdir(exist_ok=True)
                stack.enter_context(claim(self.folder / "lock", self.folder))
            except OSError as error:
                raise InputError(f"cannot write {self.folder}: {reason(error)}; choose another output") from None
            try:
                yield
            finally:
                # Closed first, since NFS keeps a hidden copy of an open file that is removed.
                stack.close()
                if not self.header.exists():
                    with suppress(OSError):
                        (self.folder / "lock").unlink()
                        self.folder.rmdir()

    def begin(self, study: StudyResult) -> None:
        """Write the header. ``study`` holds the rows that are known already, and the seconds that they took."""
        self._write(self.header.name, {"format_version": FORMAT_VERSION} | study.to_dict())

    def add(self, row: dict[str, Any], evidence: dict[str, Any] | None = None) -> None:
        point = {"study": self.study, "seconds": time.perf_counter() - self.began, "row": row, EVIDENCE: evidence or {}}
        self._write(f"point-{time.time_ns()}-{digest(point)}.json", point, (row.get("seconds") or 0) > _BRIEF)

    def read(self) -> StudyResult | None:
        """Return the study so far, if any. A point that is damaged, or is another study's, counts as not done."""
        if not self.header.is_file():
            return None
        try:
            table = json.loads(self.header.read_bytes())
            version = table["format_version"]
            study = msgspec.convert(table, StudyResult) if version <= FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.header} is damaged; remove {self.folder} to start again") from None
        if study is None:
            raise InputError(f"{self.header} has format version {version}; upgrade cooper-sparse to read it")
        points, mark = [point for _, point in self._points()], digest(study.fingerprint)
        if version == 1:
            points = [{"study": mark, "row": row} for row in points]
        points = [point for point in points if point.get("study") == mark]
        rows = [*study.rows, *(point["row"] for point in points)]
        rows = list({digest([row[key] for key in study.varied()]): row for row in rows}.values())
        if version == 1:
            seconds = sum(row.get("seconds") or 0.0 for row in rows)
        else:
            seconds = max([study.seconds, *(point["seconds"] for point in points)])
        study = with_evidence(study, {key: proof for point in points for key, proof in point.get(EVIDENCE, {}).items()})
        return replace(study, rows=tuple(rows), seconds=seconds, warnings=("the study is not finished",))

    def remove(self) -> None:
        """Remove our own files. The header goes first, so that a kill leaves no study with half its points."""
        with suppress(OSError, ValueError, KeyError):
            # Another study may have taken the folder over, if this one seemed to be dead.
            ours = digest(json.loads(self.header.read_bytes())["fingerprint"]) == self.study
            if ours:
                files = [self.header, *self.folder.glob("point-*.json"), *self.folder.glob(".partial-*.json")]
            else:
                files = [file for file, point in self._points() if point.get("study") == self.study]
            for file in files:
                file.unlink()

    def _points(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        for file in sorted(self.folder.glob("point-*.json")):
            try:
                point = json.loads(file.read_bytes())
            except (OSError, ValueError):
                continue
            if file.stem.endswith(digest(point)):
                yield file, point

    def _write(self, name: str, data: dict[str, Any], flush: bool = True) -> None:
        with replacing(self.folder / name, flush) as temporary:
            temporary.write_text(json.dumps(data), encoding="ascii")
