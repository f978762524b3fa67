"""The equations on a Fermi surface of states, with λ_ij(n) = Σ_p A^p_ij Ω_p² / (Ω_p² + ν_n²)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...grids.frequency.parity import even_convolution, odd_convolution
from ...nonlinear import GapEquations
from ...parallel import ALONE, Ranks
from ..eliashberg.phonons import Phonons
from .matrices import Block

_ONE = np.ones(1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface:
    """A^p_ij is the block's ``matrix`` times scale_j p_j. Arrays cover all states, and the blocks this rank's rows."""

    poles: Array
    """In kelvin."""
    blocks: tuple[Block, ...]
    shares: Array
    """p."""
    scales: Array
    density: float
    """This divides μ*, in the unit of the ``matrix``. It is N_F, or twice that where the states are spinors."""
    rows: slice
    ranks: Ranks = ALONE

    @cached_property
    def strengths(self) -> Array:
        """Σ_j A^p_ij, of shape (rows, poles)."""
        strengths = np.empty((self.rows.stop - self.rows.start, len(self.poles)))
        for block in self.blocks:
            strengths[self._rows(block)] = ((self.scales * self.shares)[block.states] @ block.matrix)[:, :-1]
        return strengths

    @cached_property
    def mean_strengths(self) -> Array:
        """Σ_ij p_i A^p_ij, which add up to the total λ."""
        return self.ranks.sum(self.shares[self.rows] @ self.strengths)

    def averaged(self) -> "Surface":
        """One state with the mean λ(n), which feels μ* itself: EPW's isotropic equations."""
        block = Block(states=np.zeros(1, int), own=slice(0, 1), matrix=np.append(self.mean_strengths, 1)[None, None])
        return Surface(poles=self.poles, blocks=(block,), shares=_ONE, scales=_ONE, density=1, rows=slice(0, 1))

    def equations(self, grid: MatsubaraGrid, mu_star: float, whole_z: bool) -> tuple[GapEquations, ...]:
        """One set for each sublattice. Unless ``whole_z``, the sum in Z ends at the cutoff too."""
        omega, measure, temperature = grid.frequencies, grid.cooper_weights(), grid.temperature
        even = [even_convolution(grid, np.array([pole]), -_ONE) for pole in self.poles]
        odd = [odd_convolution(grid, np.array([pole]), _ONE) for pole in self.poles]
        if whole_z:
            modes = (Phonons(np.ones((1, 1)), np.array([pole]), _ONE) for pole in self.poles)
            per_pole = [mode.mass_renormalization(grid.indices, temperature)[0] - 1 for mode in modes]
        else:
            per_pole = [convolve(measure * omega) / omega for convolve in odd]
        mass = 1 + self.strengths @ per_pole
        if not self.ranks.max(float(-mass.min())) < 0:
            raise InputError(f"Z is not positive at T = {temperature:g} K: some of the matrix elements g² are negative")

        def repulsion(amplitude: Array) -> Array:
            return mu_star / self.density * amplitude.sum(axis=1, keepdims=True)

        return tuple(
            GapEquations(
                temperature=temperature,
                omega=omega[None],
                rows=(rows := self._rows(block)),
                measure=self.shares[self.rows][rows, None] * measure,
                normal_mass=mass[rows],
                vertex=partial(self._product, block, [*even, repulsion]),
                odd_vertex=partial(self._product, block, [*odd, np.zeros_like]),
                ranks=self.ranks,
            )
            for block in self.blocks
        )

    def _rows(self, block: Block) -> Array:
        return block.states[block.own] - self.rows.start

    def _product(self, block: Block, convolutions: list[Product], amplitude: Array) -> Array:
        """One convolution for each pole, then one multiplication that sums over the poles and the states together."""
        rows, states, channels = block.matrix.shape
        whole = np.zeros((states, amplitude.shape[1]))
        whole[block.own] = amplitude * self.scales[block.states[block.own], None]
        whole = self.ranks.sum(whole)
        convolved = np.empty((states, channels, whole.shape[1]))
        for channel, convolve in enumerate(convolutions):
            convolved[:, channel] = convolve(whole)
        return block.matrix.reshape(rows, states * channels) @ convolved.reshape(states * channels, -1)
