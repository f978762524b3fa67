"""A model supplies this much to be followed below Tc."""

from typing import Protocol, runtime_checkable

from ..nonlinear import GapSystem
from .base import Conditions, Footprint


class BelowTc(Protocol):
    def equations(self, conditions: Conditions, anchor: float | None = None, added: int = 0) -> GapSystem:
        """Build the nonlinear equations.

        With an ``anchor``, they keep the count of frequencies of that temperature, raised by ``added``.
        Each change of the count is a step in the free energy, which a derivative must not see.
        """

    def footprint(self, conditions: Conditions) -> Footprint:
        """Find the size of `equations` quickly, and without their memory."""


@runtime_checkable
class HasNonlinearEquations(Protocol):
    def below_tc(self) -> BelowTc:
        """Return what builds the equations, or raise `InputError` for keys that they do not cover."""
