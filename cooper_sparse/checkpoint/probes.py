"""A user's function cannot be compared with an earlier one, but its kernels can.

So stored work holds a probe of every kernel that it rests on, and is used only if each, built again, gives the same.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from typing import Any

import numpy as np

from ..kernel import Kernel
from ..models.base import Channel, Conditions, Mesh, Model
from ..parallel import Ranks
from ..split import Split
from .identity import are_same, holds_user_code, mark_by_moments

Probe = dict[str, Any]

_recorders: ContextVar[tuple[tuple[Model, list[Probe]], ...]] = ContextVar("recorders", default=())


@contextmanager
def recording_probes(model: Model) -> Iterator[list[Probe]]:
    """Collect a probe of each kernel that `build_kernel` makes of ``model``, if that holds code of the user's."""
    probes: list[Probe] = []
    token = _recorders.set((*_recorders.get(), (model, probes)) if holds_user_code(model) else _recorders.get())
    try:
        yield probes
    finally:
        _recorders.reset(token)


def build_kernel(model: Model, conditions: Conditions) -> Kernel:
    """Return the model's kernel. Every kernel on which an answer rests is built here, so that it can be probed."""
    kernel = model.kernel(conditions)
    if records := [probes for watched, probes in _recorders.get() if watched is model]:
        probe = describe_conditions(conditions) | {"ranks": kernel.ranks.size, "kernel": _mark_kernel(kernel)}
        for probes in records:
            probes.append(probe)
    return kernel


def probe_again(model: Model, probes: list[Probe], ranks: Ranks) -> list[Probe] | None:
    """Return the probes of today's kernels under the same conditions, or None as soon as one of them differs."""
    with recording_probes(model) as fresh:
        for probe in probes:
            mesh, channel, split = Mesh(**probe["mesh"]), Channel(**probe["channel"]), probe["split"]
            build_kernel(model, Conditions(probe["temperature"], mesh, channel, split and Split(**split), ranks))
            if not (fresh and are_same(probe["kernel"], fresh[-1]["kernel"])):
                return None
    return fresh


def describe_conditions(conditions: Conditions) -> dict[str, Any]:
    """Return the conditions as plain data. Defaults are left out, so that a key which a release adds does no harm."""
    found: dict[str, Any] = {"temperature": float(conditions.temperature)}
    for title, table in (("mesh", conditions.mesh), ("channel", conditions.channel)):
        defaults = type(table)().to_table()
        found[title] = {key: value for key, value in table.to_table().items() if value != defaults.get(key)}
    return found | {"split": conditions.split and asdict(conditions.split)}


def _mark_kernel(kernel: Kernel) -> list[Any]:
    """Mark W, the coordinates and Γ W f, for a fixed f that does not depend on the number of ranks."""
    ranks, weight, points = kernel.ranks, kernel.weight, kernel.points
    start = sum(ranks.gather(weight.size)[: ranks.rank])
    amplitude = weight * (0.3 + np.cos(np.arange(start, start + weight.size)).reshape(weight.shape))
    image = kernel.sampler(amplitude, np.random.default_rng(0)) if kernel.sampler else kernel.vertex(amplitude)
    # On a logarithmic scale, the highest energies do not drown those near the Fermi surface.
    axes = [np.broadcast_to(np.arcsinh(axis / kernel.temperature), weight.shape) for axis in (points.omega, points.xi)]
    return [mark_by_moments(part, ranks) for part in (weight, image, *axes)]
