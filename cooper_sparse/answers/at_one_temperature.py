"""Answers at one temperature, in the channel that leads there."""

from ..models.base import Mesh
from ..results.records import EigenResult, ResponseResult
from ..run.run import Run
from ..run.sample import Sample
from ..split import Split

Comparison = dict[str, dict[str, float | None]]


def leading_sample(
    run: Run, temperature: float, split: Split | None = None, *, mesh: Mesh | None = None, find_cooper: bool = True
) -> tuple[Sample, Comparison]:
    """The channel with the largest eigenvalue, and the eigenvalues of all."""
    best, comparison = None, Comparison()
    for channel in run.channels:
        sample = run.eigenvalues(temperature, channel, split, mesh=mesh, find_cooper=find_cooper)
        comparison[str(channel)] = {"eigenvalue": sample.leading}
        if find_cooper:
            comparison[str(channel)]["cooper_eigenvalue"] = sample.value
        if best is None or sample.leading > best.leading:
            best = sample
    assert best
    return best, comparison if len(comparison) > 1 else {}


def eigen_result(run: Run) -> EigenResult:
    split = run.split()
    sample, comparison = leading_sample(run, run.temperature(), split)
    return EigenResult(
        temperature=sample.temperature,
        omega_c=split.omega_c if split else None,
        eigenvalue=sample.leading,
        cooper_eigenvalue=sample.value,
        eigenvalues=tuple(value.real for value in sample.eigenvalues),
        imaginary_parts=tuple(value.imag for value in sample.eigenvalues),
        eigenvalue_error=sample.error,
        gaps=sample.gaps,
        channels=comparison,
        **run.record(sample),
    )


def response_result(run: Run) -> ResponseResult:
    samples = [run.response(run.temperature(), channel) for channel in run.channels]
    sample = min(samples, key=lambda sample: sample.value)
    return ResponseResult(
        temperature=sample.temperature,
        inverse_r0=sample.value,
        inverse_r0_error=sample.error,
        gap=sample.gap,
        channels={str(other.channel): {"inverse_r0": other.value} for other in samples if len(samples) > 1},
        **run.record(sample),
    )
