"""Eigenvalues and the response of a noisy kernel: the chains double their length until the error is small enough."""

import logging
import math
from dataclasses import replace
from typing import Any

from ...errors import SolverError
from ...kernel import Kernel
from ...split import Split
from ..renormalization.blocks import Blocks
from ..solutions import Mode, Solution
from .campaign import Campaign
from .chain import Iteration
from .ensemble import Ensemble
from .statistics import Measurement

progress = logging.getLogger("cooper_sparse")

_FEWEST_STEPS = 31
_PATIENCE = 2**16


class _Solve:
    """The ensembles of one solve, by the sign of their `Iteration`, and their latest measurements."""

    def __init__(self, kernel: Kernel, split: Split | None, campaign: Campaign, label: str) -> None:
        self.blocks, self.campaign = Blocks(kernel, split), campaign
        cut = f"{split.kind}={split.omega_c:.12g}" if split else ""
        self.label = f"{label} T={kernel.temperature:.12g} {cut}".strip()
        self.ensembles: dict[int, Ensemble] = {}
        self.measurements: dict[int, Measurement] = {}

    def _measurement(self, sign: int) -> Measurement:
        if sign not in self.ensembles:
            ensemble = self.campaign.ensemble(Iteration(self.blocks, sign), f"{self.label} {sign:+d}")
            while ensemble.steps < 3:
                ensemble.advance()
            self.ensembles[sign] = ensemble
        if sign not in self.measurements:
            self.measurements[sign] = self.ensembles[sign].measure()
        return self.measurements[sign]

    def _wanted(self, sign: int) -> tuple[dict[int, Measurement], Measurement]:
        """What has to converge, and the Cooper mode. In a repulsive channel that lies below all the zero modes."""
        wanted = {sign: (leading := self._measurement(sign))}
        cooper = leading
        if sign and leading.likeness < (0.9 if self.blocks.kernel.cooper_modes else 0.5):
            cooper = max(leading, lowest := self._measurement(-sign), key=lambda found: found.likeness)
            if cooper is lowest or self.ensembles[-sign].steps < _FEWEST_STEPS:
                wanted[-sign] = lowest
        return wanted, cooper

    def solution(self, sign: int) -> Solution:
        with self.campaign.solving():
            while True:
                wanted, cooper = self._wanted(sign)
                lacks = {key: self._lack(key, cooper) for key in wanted}
                pending = [key for key in wanted if lacks[key] or not self.ensembles[key].doubled]
                if not pending or self.campaign.out_of_time():
                    return self._result(wanted[sign], cooper, [lack for lack in lacks.values() if lack])
                # Finishing an interrupted doubling first makes a resumed run take the decisions of an unbroken one.
                self._double(min(pending, key=lambda key: (self.ensembles[key].doubled, self.ensembles[key].steps)))

    def _lack(self, sign: int, cooper: Measurement) -> str:
        """What is still to be reached. A zero mode has no size of its own, and takes the Cooper mode's."""
        ensemble, found = self.ensembles[sign], self.measurements[sign]
        # A value that passes through zero has no relative error.
        floor = min(ensemble.pace.outer / 20 or 1, 0.01)
        scale = max(abs(found.value), min(abs(cooper.value), 1), floor)
        goal = self.campaign.tolerance * scale
        if ensemble.steps > _PATIENCE and found.bias > max(3 * found.noise, goal):
            raise SolverError(
                f"the chains have not settled after {ensemble.steps} steps (residual {found.residual:.1e}); "
                "the leading eigenvalue may be complex"
            )
        # The bias must vanish in the noise, or where there is next to no noise, be negligible by itself.
        biased = found is cooper and found.bias > max(found.noise / 2, min(goal / 10, 1e-4 * scale))
        if biased or ensemble.steps < _FEWEST_STEPS or found.resolution > scale / 12:
            return "the chains had settled, so even the error is uncertain"
        return f"the error reached tol = {self.campaign.tolerance:g}" if found.error > goal else ""

    def _double(self, sign: int) -> None:
        """Errors are judged only after doublings: a closer watch would stop just when they happen to look small."""
        ensemble, found = self.ensembles[sign], self.measurements.pop(sign)
        while True:
            progress.info("%s: %.5g ± %.2g, step %d", self.label, found.value, found.error, ensemble.steps)
            ensemble.advance()
            self.campaign.save_if_due()
            if ensemble.doubled or self.campaign.out_of_time():
                return

    def _result(self, leading: Measurement, cooper: Measurement, lacks: list[str]) -> Solution:
        ensembles, chains = self.ensembles.values(), self.campaign.chains
        warnings = [f"the time budget ended before {lack}" for lack in lacks]
        if cooper is not leading and self.blocks.kernel.cooper_modes != 1:
            warnings.append("cooper_eigenvalue is the lowest eigenvalue; Monte Carlo cannot see Cooper modes above it")
        if self.blocks.kernel.report.accuracy > self.campaign.tolerance / 2:
            warnings.append("the grid's error keeps the result from reaching tol; lower mesh.accuracy")
        steps = chains * sum(ensemble.steps for ensemble in ensembles)
        products = chains * sum(ensemble.steps * ensemble.pace.cycle for ensemble in ensembles)
        details: dict[str, Any] = {"chains": chains, "outer_steps": steps}
        if len(leading.orders) > 1:
            details |= {"orders": cooper.orders.tolist(), "order_errors": cooper.order_errors.tolist()}
        modes = [self._mode(leading)]
        return Solution(
            modes=modes,
            cooper=modes[0] if cooper is leading else self._mode(cooper),
            products=products,
            iterations=products if any(ensemble.pace.inner for ensemble in ensembles) else 0,
            details=details,
            warnings=tuple(warnings),
        )

    def _mode(self, found: Measurement) -> Mode:
        error = math.hypot(found.error, self.blocks.kernel.report.accuracy * found.value)
        return Mode(value=found.value, vector=found.vector, residual=found.residual, standard_error=error)


def noisy_eigenvalues(
    kernel: Kernel, split: Split | None, campaign: Campaign, label: str, find_cooper: bool
) -> Solution:
    """``label`` tells this solve from others at the same temperature and split."""
    solution = _Solve(kernel, split, campaign, label).solution(1)
    return solution if find_cooper else replace(solution, cooper=solution.modes[0])


def noisy_response(kernel: Kernel, campaign: Campaign, label: str) -> Solution:
    return _Solve(kernel, None, campaign, label).solution(0)
