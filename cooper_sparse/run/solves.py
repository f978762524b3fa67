"""A run's kernels are solved either exactly or by sampling. `begin_run` chooses, and the two are used alike."""

from dataclasses import dataclass, field

from ..kernel import Kernel
from ..models.base import Channel, Conditions
from ..results.gap import Gap, resample
from ..solvers.dispatch import solve_eigenvalues, solve_response
from ..solvers.eigen.standings import Standing
from ..solvers.noisy.campaign import Campaign
from ..solvers.noisy.solve import noisy_eigenvalues, noisy_response
from ..solvers.options import Solver
from ..solvers.solutions import Solution
from .sample import Sample


@dataclass(frozen=True)
class ExactSolves:
    """Each solve starts from the last gap of its channel."""

    guesses: dict[Channel, Gap] = field(default_factory=dict)
    standings: dict[Channel, tuple[Standing, ...]] = field(default_factory=dict)
    chains = 0

    def expect(self, count: int) -> None:
        """Do nothing, since exact solves have no time budget."""

    def remember(self, channel: Channel, sample: Sample) -> None:
        self.guesses[channel], self.standings[channel] = sample.gaps[0], sample.standings

    def eigenvalues(self, kernel: Kernel, at: Conditions, solver: Solver, cooper: bool, harmonics: int) -> Solution:
        gap = self.guesses.pop(at.channel, None)
        values = resample(gap, kernel.points, kernel.weight.shape) if gap else None
        guess = None if values is None else values / kernel.report.gap_factor
        del gap, values  # They are as large as the kernel's vectors.
        earlier = self.standings.get(at.channel, ()) if at.mesh.infinite else None
        return solve_eigenvalues(kernel, at.split, solver, guess, cooper, harmonics, earlier)

    def response(self, kernel: Kernel, at: Conditions, solver: Solver) -> Solution:
        return solve_response(kernel, solver)


@dataclass(frozen=True)
class SampledSolves:
    """The Monte Carlo solves of a run are independent, and share its time budget."""

    campaign: Campaign

    @property
    def chains(self) -> int:
        return self.campaign.chains

    def expect(self, count: int) -> None:
        """Share the time that is left among ``count`` solves."""
        self.campaign.solves = count

    def remember(self, channel: Channel, sample: Sample) -> None:
        """Do nothing, since a start from another solve would correlate their errors."""

    def eigenvalues(self, kernel: Kernel, at: Conditions, solver: Solver, cooper: bool, harmonics: int) -> Solution:
        return noisy_eigenvalues(kernel, at.split, self.campaign, str(at.channel), cooper)

    def response(self, kernel: Kernel, at: Conditions, solver: Solver) -> Solution:
        return noisy_response(kernel, self.campaign, str(at.channel))
