"""The folder in which a running study keeps its points: one small file each, so that ranks need no lock."""

import hashlib
import json
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from ..answers.results import StudyResult
from ..errors import InputError
from ..files import PathLike, reason, replacing

FORMAT_VERSION = 1


def digest(value: Any) -> str:
    """A short name for plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Journal:
    folder: Path

    @classmethod
    def beside(cls, output: PathLike) -> "Journal":
        return cls(Path(f"{output}.journal").expanduser())

    def begin(self, study: StudyResult) -> None:
        """``study`` holds the rows that are known already."""
        if not (self.folder / "study.json").exists():
            self.remove()  # Points without a header belong to no known study.
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self.folder}: {reason(error)}; choose another output") from None
        self._write("study.json", {"format_version": FORMAT_VERSION} | study.to_dict())

    def add(self, row: dict[str, Any]) -> None:
        self._write(f"point-{time.time_ns()}-{digest(row)}.json", row)

    def read(self) -> StudyResult | None:
        """The study so far, if there is one. A point that cannot be read counts as not done."""
        if not (header := self.folder / "study.json").is_file():
            return None
        try:
            table = json.loads(header.read_bytes())
            version = table["format_version"]
            study = msgspec.convert(table, StudyResult) if version <= FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{header} is damaged; remove {self.folder} to start again") from None
        if study is None:
            raise InputError(f"{header} has format version {version}; upgrade cooper-sparse to read it")
        rows = list(study.rows)
        for file in sorted(self.folder.glob("point-*.json")):
            with suppress(OSError, ValueError):
                if file.stem.endswith(digest(row := json.loads(file.read_bytes()))):
                    rows.append(row)
        latest = {digest([row[key] for key in study.varied()]): row for row in rows}
        return replace(study, rows=tuple(latest.values()), warnings=("the study is not finished",))

    def remove(self) -> None:
        """Only our own files. The header goes first, so that a kill on the way leaves no study with half its points."""
        with suppress(OSError):
            for pattern in ("study.json", "point-*.json", ".partial-*.json"):
                for file in self.folder.glob(pattern):
                    file.unlink()
            self.folder.rmdir()

    def _write(self, name: str, data: dict[str, Any]) -> None:
        with replacing(self.folder / name) as temporary:
            temporary.write_text(json.dumps(data), encoding="ascii")
