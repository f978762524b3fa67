"""Independent chains step together, divided among the ranks."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import SolverError, SplitError
from ...parallel import ALONE, Ranks
from ..renormalization.blocks import Blocks
from .chain import Chain, Iteration, Pace
from .statistics import Measurement, measure_chains

State = dict[str, Array]

_NEARLY_UNSTABLE = 0.7
"""The pilot's few steps can miss the size of A₂₂ by a third, so above this size its stability is tested."""
_CHAIN_FIELDS = [field.name for field in fields(Chain)]


class Ensemble:
    """Each step of each chain has a random stream of its own, so neither ranks nor restarts change the result."""

    def __init__(self, iteration: Iteration, entropy: list[int], count: int, ranks: Ranks, state: State | None) -> None:
        self.iteration, self.entropy, self.ranks = iteration, entropy, ranks
        self.numbers = range(count)[ranks.part(count)]
        # The same on every rank, and in every run of the same problem, whatever functions define that problem.
        fields = iteration.fields(iteration.root, self._generator(count, 0))
        norms = [np.linalg.norm(part) for part in (fields, iteration.root, fields + np.abs(fields).mean())]
        self.fingerprint = np.array([*fields.shape, *norms])
        if state:
            self.steps, self.pace = int(state["steps"]), Pace(*state["pace"])
            self.chains = [Chain(*(state[name][number].copy() for name in _CHAIN_FIELDS)) for number in self.numbers]
            return
        self.steps, self.pace = 0, iteration.pilot(self._generator(count, 1))
        self.chains = [iteration.start(len(fields), self._generator(number, 0)) for number in self.numbers]
        if self.pace.inner > _NEARLY_UNSTABLE:
            self._require_stable_high_part()

    def has_kernel_of(self, state: State) -> bool:
        """Compare one sample with the stored one. Version 1 lacks the last norm, which tells Γ from −Γ."""
        stored = state["fingerprint"][: len(self.fingerprint)]
        return np.allclose(stored, self.fingerprint[: len(stored)], rtol=1e-7, atol=0)

    def _generator(self, number: int, step: int) -> np.random.Generator:
        return np.random.default_rng([*self.entropy, number, step])

    def _require_stable_high_part(self) -> None:
        """Refuse an eigenvalue of −A₂₂ beyond 1, which leaves the running average nothing to converge to."""
        kernel, root = self.iteration.blocks.kernel, self.iteration.root[self.iteration.high]
        blocks = Blocks(replace(kernel, weight=root.reshape(kernel.weight.shape) ** 2), None)
        high_part = Ensemble(Iteration(blocks, 1), [*self.entropy, 1], 4, ALONE, None)
        for _ in range(math.ceil(16 * (1 + self.pace.inner))):
            high_part.advance()
        self.iteration.blocks.products += blocks.products
        largest = high_part.measure()
        if largest.value - 2 * largest.noise < 1:
            return
        where = f"at T = {kernel.temperature:g} (its eigenvalue is {largest.value:.2g})"
        if self.iteration.sign:
            raise SplitError(f"the high-energy part is itself unstable {where}; raise omega_c or the temperature")
        raise SolverError(f"the response of a noisy kernel cannot be averaged below Tc, as {where}")

    def advance(self) -> None:
        self.steps += 1
        for number, chain in zip(self.numbers, self.chains, strict=True):
            self.iteration.advance(chain, self.pace, self.steps, self._generator(number, self.steps))

    @property
    def doubled(self) -> bool:
        """Return whether the sums hold two whole doublings: the last three quarters of all steps."""
        return (self.steps + 1).bit_count() == 1

    def measure(self) -> Measurement:
        kept = self.steps + 1 - 2 ** max(self.steps.bit_length() - 2, 0)
        own = [(chain.vector_sums.sum(axis=0), chain.field_sums.sum(axis=0), chain.time) for chain in self.chains]
        vectors, fields, times = map(np.array, zip(*self._of_all_ranks(own), strict=True))
        return measure_chains(
            self.iteration, vectors / kept, fields / kept, times.mean() if self.pace.outer else math.inf
        )

    def _of_all_ranks(self, own: list[Any]) -> list[Any]:
        return [item for part in self.ranks.gather(own) for item in part]

    def state(self) -> State:
        chains = self._of_all_ranks(self.chains)
        state = {name: np.array([getattr(chain, name) for chain in chains]) for name in _CHAIN_FIELDS}
        return state | {"steps": np.array(self.steps), "pace": np.array(self.pace), "fingerprint": self.fingerprint}
