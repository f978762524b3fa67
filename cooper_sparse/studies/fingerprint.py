"""What makes two studies the same, so that one may use the other's points."""

import json
from typing import Any

from ..checkpoint.identity import OPAQUE, contents, settings, without_defaults
from ..problem import Problem
from ..results.records import STUDY_PARTS
from ..versions import __version__
from .plan import Plan, located


def fingerprint(plan: Plan, problem: Problem) -> dict[str, Any]:
    """Every value that is set. An input file counts by its contents, so that it may move, but not change."""
    found = {"version": __version__, "study.verb": plan.verb} | settings(
        problem, ("model", "mesh", "channel", "solver")
    )
    for part in STUDY_PARTS:
        for key, values in getattr(plan, part).items():
            found.pop(key, None)
            paths = [located(problem, {key: value})[key] for value in values]
            found[f"study.{part}.{key}"] = [contents(path) if key.startswith("model.") else path for path in paths]
    if plan.critical:
        found |= {"study.quantity": plan.quantity, "study.level": plan.level}
    return json.loads(json.dumps(found))


def difference(saved: dict[str, Any], wanted: dict[str, Any], problem: Problem) -> str | None:
    """The first key that forbids resuming. A sweep or a ladder may gain values, and the release may be another."""
    saved = without_defaults(saved, problem)
    for key in {**wanted, **saved}:
        old, new = saved.get(key), wanted.get(key)
        if key == "version" or old == new or (old == OPAQUE and isinstance(new, dict)):
            continue
        may_grow = key.startswith(("study.sweep", "study.ladder")) and old and new
        if not (may_grow and all(value in wanted[key] for value in saved[key])):
            return key
    return None
