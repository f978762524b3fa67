"""The chains of a noisy kernel double their length until the error is small enough."""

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
"""In shorter chains, the steps that are averaged still remember their start."""
_PATIENCE, _STUCK = 2**16, 3
"""Chains whose bias is still this multiple of their noise after so many steps will not settle."""
_COOPER_OVERLAP, _HARMONIC_OVERLAP = 0.9, 0.5
"""A mode with less overlap is no Cooper mode. The harmonics of an anisotropic Fermi surface are told less sharply."""
_FLOOR, _FLOOR_OF_B = 0.01, 0.05
"""The error of a value near zero is relative to this size, or to this fraction of the size of B if that is less."""
_BIAS_IN_NOISE = 0.5
"""A bias of this fraction of the noise widens the error by an eighth only."""
_BIAS_IN_GOAL, _BIAS_IN_VALUE = 0.1, 1e-4
"""Without noise, a bias is negligible below these fractions of the error that is wanted, and of the value."""
_RESOLUTION = 1 / 12
"""The power steps must tell apart modes that differ by this fraction, so that distant ones have surely died out."""


class _Solve:
    """This holds the ensembles of one solve, by the sign of their `Iteration`, and their latest measurements."""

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
        """Return what has to converge, and the Cooper mode. In a repulsive channel that lies below the zero modes."""
        wanted = {sign: (leading := self._measurement(sign))}
        cooper = leading
        if sign and leading.overlap < (_COOPER_OVERLAP if self.blocks.kernel.cooper_modes else _HARMONIC_OVERLAP):
            cooper = max(leading, lowest := self._measurement(-sign), key=lambda found: found.overlap)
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
        """Return what is still to be reached. A zero mode has no size of its own, and takes the Cooper mode's."""
        ensemble, found = self.ensembles[sign], self.measurements[sign]
        # A value that passes through zero has no relative error.
        floor = min(_FLOOR_OF_B * ensemble.pace.outer or 1, _FLOOR)
        scale = max(abs(found.value), min(abs(cooper.value), 1), floor)
        goal = self.campaign.tolerance * scale
        if ensemble.steps > _PATIENCE and found.bias > max(_STUCK * found.noise, goal):
            raise SolverError(
                f"the chains have not settled after {ensemble.steps} steps (residual {found.residual:.1e}); "
                "the leading eigenvalue may be complex"
            )
        # The bias must vanish in the noise, or where there is next to no noise, be negligible by itself.
        negligible = min(_BIAS_IN_GOAL * goal, _BIAS_IN_VALUE * scale)
        biased = found is cooper and found.bias > max(_BIAS_IN_NOISE * found.noise, negligible)
        if biased or ensemble.steps < _FEWEST_STEPS or found.resolution > _RESOLUTION * scale:
            return "the chains had settled, so even the error is uncertain"
        return f"the error reached tol = {self.campaign.tolerance:g}" if found.error > goal else ""

    def _double(self, sign: int) -> None:
        """Double the chains' length. A closer watch would stop just when the errors happen to look small."""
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
    """Return the leading and the Cooper mode. ``label`` tells this solve from others at the same T and split."""
    solution = _Solve(kernel, split, campaign, label).solution(1)
    return solution if find_cooper else replace(solution, cooper=solution.modes[0])


def noisy_response(kernel: Kernel, campaign: Campaign, label: str) -> Solution:
    return _Solve(kernel, None, campaign, label).solution(0)
