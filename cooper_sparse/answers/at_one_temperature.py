"""An answer at one temperature is that of the channel which leads there."""

from ..run.run import Run
from ..run.sample import Sample
from ..split import Split
from .findings import Comparison, Eigenvalues, Response


def compare_channels(
    run: Run, temperature: float, split: Split | None = None, find_cooper: bool = True
) -> tuple[Sample, Comparison]:
    """Return the sample of the channel with the largest eigenvalue, and the eigenvalues of all."""
    best, comparison = None, Comparison()
    for channel in run.channels:
        sample = run.eigenvalues(temperature, channel, split, find_cooper=find_cooper)
        comparison[channel] = {"eigenvalue": sample.leading, "cooper_eigenvalue": sample.value}
        if best is None or sample.leading > best.leading:
            best = sample
    assert best
    return best, comparison


def find_eigenvalues(run: Run) -> Eigenvalues:
    split = run.split()
    sample, comparison = compare_channels(run, run.temperature(), split)
    return Eigenvalues(sample=sample, comparison=comparison, omega_c=split.omega_c if split else None)


def find_response(run: Run) -> Response:
    samples = [run.response(run.temperature(), channel) for channel in run.channels]
    comparison: Comparison = {sample.channel: {"inverse_r0": sample.value} for sample in samples}
    return Response(sample=min(samples, key=lambda sample: sample.value), comparison=comparison)
