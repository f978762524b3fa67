"""A whole problem has a model, a mesh, a channel and a solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .errors import InputError
from .models import KINDS, model_class
from .models.base import Channel, Mesh, Model
from .parameters import known_name
from .solvers.options import Solver

TABLES = ("model", "mesh", "channel", "solver", "study")


@dataclass(frozen=True)
class Problem:
    """These are the contents of a problem file."""

    model: Model
    mesh: Mesh = field(default_factory=Mesh)
    channel: Channel = field(default_factory=Channel)
    solver: Solver = field(default_factory=Solver)
    study: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = field(default=None, compare=False)
    """This is the problem file's folder. Paths in a study are relative to it."""

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(f"expected a model or a Problem, not {self.model!r}; read a file with load_problem")
        for title, allowed in (("mesh", self.model.mesh_keys), ("channel", self.model.channel_keys)):
            defaults = type(table := getattr(self, title))().to_table()
            for key, value in table.to_table().items():
                if key not in (*allowed, "frequency") and value != defaults.get(key):
                    raise InputError(f"the {self.model.kind} model has no use for {title}.{key}")
        if self.mesh.frequency_count and self.mesh.frequency == "compact":
            raise InputError("mesh.frequency_count sizes the uniform grid; the compact one takes mesh.accuracy")
        if self.mesh.k_accuracy and not self.mesh.infinite:
            raise InputError("mesh.k_accuracy belongs to mesh.lattice = 'infinite'")
        if self.mesh.infinite and self.solver.inner == "cg":
            raise InputError("inner = cg needs a symmetric kernel, and mesh.lattice = 'infinite' has none; use gmres")

    @classmethod
    def from_tables(cls, tables: Mapping[str, Mapping[str, Any]], folder: Path | None = None) -> "Problem":
        """Build from plain data, with paths relative to ``folder``."""
        keys = {key.lower(): key for key in tables.get("model", {})}
        if "kind" not in keys:
            raise InputError(f"[model] lacks the key 'kind' ({', '.join(KINDS)})")
        parameters = dict(tables["model"])
        model = model_class(known_name(parameters.pop(keys["kind"]), KINDS, "kind of model"))
        return cls(
            model.from_table(parameters, "model", folder),
            Mesh.from_table(tables.get("mesh", {}), "mesh"),
            Channel.from_table(tables.get("channel", {}), "channel"),
            Solver.from_table(tables.get("solver", {}), "solver", folder),
            dict(tables.get("study", {})),
            folder,
        )

    def to_tables(self) -> dict[str, dict[str, Any]]:
        tables = {title: getattr(self, title).to_table() for title in TABLES[:-1]}
        return tables | {"model": {"kind": self.model.kind} | tables["model"]}

    def updated(self, changes: Mapping[str, Any]) -> "Problem":
        """Return a copy with keys such as "model.g" set anew."""
        grouped: dict[str, dict[str, Any]] = {}
        for path, value in changes.items():
            title, key = split_key(path)
            if title != "study":
                key = getattr(self, title).known_key(key, title)
            grouped.setdefault(title, {})[key] = value
        study = self.study | grouped.pop("study", {})
        tables = {title: getattr(self, title).changed(values) for title, values in grouped.items()}
        return replace(self, study=study, **tables)


def split_key(path: str) -> tuple[str, str]:
    """Split "model.g" into ("model", "g")."""
    title, dot, key = path.partition(".")
    if not dot:
        raise InputError(f"'{path}' must name its table, as in model.{path}")
    return known_name(title, TABLES, "table"), key.strip()
