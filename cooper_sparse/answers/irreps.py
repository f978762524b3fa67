"""A result says how the other irreps fare, and which ordinary gap stands behind a state that is odd in frequency."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..models.base import Channel
from ..run.run import Run
from ..run.sample import Sample
from ..solvers.dispatch import NoWantedStateError
from ..solvers.eigen.standings import Standing
from .findings import Eigenvalues, Finding, Transition

_BESIDE = 1e-6
"""The even state is solved to this tolerance by default. All odd states above it must converge too, which is costly."""


def standings_of(sample: Sample) -> dict[Channel, Standing]:
    """Return the standing of each irrep of a sample, by the channel that would select it."""
    return {sample.channel.changed({"irrep": each.irrep}): each for each in sample.standings}


def describe_standing(standing: Standing) -> dict[str, float]:
    if standing.dropped_below is None:
        return {"eigenvalue_below" if standing.is_bound else "eigenvalue": standing.value}
    coarse = {} if standing.is_bound else {"eigenvalue_on_coarser_mesh": standing.value}
    return {"eigenvalue_below": standing.dropped_below} | coarse


def report_irreps(finding: Finding[Any]) -> dict[str, Any]:
    """Return each irrep's leading eigenvalue or its bound, at the temperature of the result or at Tc."""
    standings, limits = {}, {}
    if isinstance(finding, Eigenvalues):
        standings, limits = finding.irreps, finding.irrep_limits
    elif isinstance(finding, Transition) and finding.method == "direct":
        standings = standings_of(finding.sample)
    order = sorted(standings, key=lambda channel: -standings[channel].value)
    table = {str(channel): limits.get(channel) or describe_standing(standings[channel]) for channel in order}
    return {"irreps": table} if len(table) > 1 else {}


def report_even_state(run: Run, finding: Finding[Any], find: Callable[[Run], Finding[Any]]) -> dict[str, Any]:
    """Return the best state that is even in frequency, where one that is odd leads without having been asked for."""
    if not isinstance(finding, Eigenvalues) or not finding.sample.hides_even_state:
        return {}
    channels = [replace(channel, frequency_parity="even") for channel in run.channels]
    tolerance = run.solver.tol or (None if run.mesh.infinite else _BESIDE)
    try:
        even = find(run.in_channels(channels).with_solver(eigenpairs=1, tol=tolerance))
    except NoWantedStateError:
        return {}
    sample = even.sample
    found = {"eigenvalue": sample.leading, "eigenvalue_error": sample.error, "channel": str(sample.channel)}
    return {"even_in_frequency": found | {"symmetry": sample.details["symmetry"]} | report_irreps(even)}
