"""An answer at one temperature is that of the channel which leads there."""

from ..models.base import Channel
from ..run.run import Run
from ..solvers.eigen.standings import Standing
from ..split import Split
from .findings import Comparison, Eigenvalues, Response
from .irreps import standings_of


def compare_channels(run: Run, temperature: float, split: Split | None = None, find_cooper: bool = True) -> Eigenvalues:
    """Return the sample of the channel with the largest eigenvalue, with the eigenvalues of all."""
    best, comparison, irreps = None, Comparison(), dict[Channel, Standing]()
    for channel in run.channels:
        sample = run.eigenvalues(temperature, channel, split, find_cooper=find_cooper)
        comparison[channel] = {"eigenvalue": sample.leading, "cooper_eigenvalue": sample.value}
        irreps |= standings_of(sample)
        if best is None or sample.leading > best.leading:
            best = sample
    assert best
    return Eigenvalues(sample=best, comparison=comparison, irreps=irreps, omega_c=split.omega_c if split else None)


def find_eigenvalues(run: Run) -> Eigenvalues:
    return compare_channels(run, run.temperature(), run.split())


def find_response(run: Run) -> Response:
    samples = [run.response(run.temperature(), channel) for channel in run.channels]
    comparison: Comparison = {sample.channel: {"inverse_r0": sample.value} for sample in samples}
    return Response(sample=min(samples, key=lambda sample: sample.value), comparison=comparison)
