"""The normal state is a propagator with its bubble, from which every channel's vertex follows."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .propagators import Propagator
from .rpa import Bubble


class NormalState:
    def __init__(self, propagator: Propagator, bubble: Bubble) -> None:
        self.propagator, self.bubble, zone = propagator, bubble, bubble.zone
        factors = bubble.stoner_factors
        peaks: list[tuple[float, list[float]]] = [
            (float(row.max()), zone.k[row.argmax()].tolist()) if row.size else (-np.inf, []) for row in factors
        ]
        self._peaks = [zone.ranks.max(peak) for peak in peaks]
        self.stoner_factor, self.stoner_q = max(self._peaks)

    @property
    def order(self) -> str:
        """This names the order that sets in where the Stoner factor reaches 1."""
        sites = self.bubble.zone.sites
        if sites.spinors:
            return "magnetic or charge order"
        if self._peaks[0][0] == self.stoner_factor:
            return "magnetic order"
        return "charge order" if len(sites.first) == 1 else "charge or orbital order"

    @property
    def accuracy(self) -> float:
        return max(self.bubble.bosons.accuracy, self.propagator.accuracy) / (1 - self.stoner_factor)

    @property
    def details(self) -> dict[str, Any]:
        factors = zip(("stoner_factor", "charge_stoner_factor"), self._peaks, strict=False)
        return {name: factor for name, (factor, _) in factors} | {"stoner_q": self.stoner_q}

    @cached_property
    def arrays(self) -> dict[str, Array]:
        whole = self.bubble.zone.whole
        return {
            "spin_susceptibility": whole(self.bubble.spin_susceptibility()),
            "stoner_factors": whole(self.bubble.stoner_factors.max(axis=0)),
        }
