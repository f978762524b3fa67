"""The sums over states, with λ_ij(n) = Σ_p A^p_ij Ω_p² / (Ω_p² + ν_n²), and the equations on the Fermi surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError
from ...grids.frequency.matsubara import MatsubaraGrid
from ...grids.frequency.parity import even_convolution, odd_convolution
from ...nonlinear import FermiSurfaceEquations
from ...parallel import ALONE, Ranks
from ..eliashberg.phonons import Phonons
from ..eliashberg.self_energy import phonon_mask
from .matrices import Block

_ONE = np.ones(1)


class Convolutions(NamedTuple):
    """For each pole, these convolve with −[D(n − m) + D(n + m + 1)] / 2 and with [D(n − m) − D(n + m + 1)] / 2."""

    attractive: list[Product]
    odd: list[Product]


@dataclass(frozen=True, kw_only=True, eq=False)
class Surface:
    """A^p_ij is the block's ``matrix`` times scale_j p_j. Arrays cover all states, and the blocks this rank's rows."""

    poles: Array
    """These are in kelvin."""
    blocks: tuple[Block, ...]
    shares: Array
    """Each state has this share p of the density of states."""
    scales: Array
    density: float
    """This divides μ*, in the unit of the ``matrix``. It is N_F, or twice that where the states are spinors."""
    rows: slice
    ranks: Ranks = ALONE

    @cached_property
    def strengths(self) -> Array:
        """Return Σ_j A^p_ij, in the shape (rows, poles)."""
        strengths = np.empty((self.rows.stop - self.rows.start, len(self.poles)))
        for block in self.blocks:
            strengths[self.rows_of([block])] = ((self.scales * self.shares)[block.states] @ block.matrix)[:, :-1]
        return strengths

    @cached_property
    def mean_strengths(self) -> Array:
        """Return Σ_ij p_i A^p_ij, which add up to the total λ."""
        return self.ranks.sum(self.shares[self.rows] @ self.strengths)

    def average(self) -> "Surface":
        """Return one state with the mean λ(n), which feels μ* itself, as in EPW's isotropic equations."""
        block = Block(states=np.zeros(1, int), own=slice(0, 1), matrix=np.append(self.mean_strengths, 1)[None, None])
        return Surface(poles=self.poles, blocks=(block,), shares=_ONE, scales=_ONE, density=1, rows=slice(0, 1))

    def convolutions(self, grid: MatsubaraGrid) -> Convolutions:
        """Build the convolutions with each pole's D(n) = Ω² / (Ω² + ν_n²). They leave out the tail of the grid."""
        attractive = [even_convolution(grid, np.array([pole]), -_ONE) for pole in self.poles]
        odd = [odd_convolution(grid, np.array([pole]), _ONE) for pole in self.poles]
        if not grid.open_ended:
            return Convolutions(attractive, odd)
        reached = phonon_mask(grid)

        def without_tail(convolve: Product, amplitude: Array) -> Array:
            return reached * convolve(reached * amplitude)

        return Convolutions(
            [partial(without_tail, each) for each in attractive], [partial(without_tail, each) for each in odd]
        )

    def repulsion(self, mu_star: float) -> Product:
        """Return what takes the place of a convolution for the last entry of a block's matrix."""
        return lambda amplitude: mu_star / self.density * amplitude.sum(axis=1, keepdims=True)

    def flat_mass(self, grid: MatsubaraGrid) -> Array:
        """Return each state's Z on the Fermi surface, with a sum that is not cut off."""
        modes = (Phonons(np.ones((1, 1)), np.array([pole]), _ONE) for pole in self.poles)
        return 1 + self.strengths @ [mode.mass_renormalization(grid.indices, grid.temperature)[0] - 1 for mode in modes]

    def equations(self, grid: MatsubaraGrid, mu_star: float, whole_z: bool) -> tuple[FermiSurfaceEquations, ...]:
        """Build one set for each sublattice. Unless ``whole_z``, the sum in Z ends at the cutoff too."""
        omega, measure, temperature = grid.frequencies, grid.cooper_weights(), grid.temperature
        attractive, odd = self.convolutions(grid)
        if whole_z:
            mass = self.flat_mass(grid)
        else:
            mass = 1 + self.strengths @ [convolve(measure * omega) / omega for convolve in odd]
        if not self.ranks.max(float(-mass.min())) < 0:
            raise InputError(f"Z is not positive at T = {temperature:g} K: some of the matrix elements g² are negative")
        return tuple(
            FermiSurfaceEquations(
                temperature=temperature,
                omega=omega[None],
                rows=(rows := self.rows_of([block])),
                measure=self.shares[self.rows][rows, None] * measure,
                normal_mass=mass[rows],
                vertex=partial(self._block_product, block, [*attractive, self.repulsion(mu_star)]),
                odd_vertex=partial(self._block_product, block, [*odd, np.zeros_like]),
                ranks=self.ranks,
            )
            for block in self.blocks
        )

    def rows_of(self, blocks: Sequence[Block]) -> Array:
        """Return the places among this rank's rows of the states of some sublattices, in rising order."""
        return np.sort(np.concatenate([block.states[block.own] for block in blocks])) - self.rows.start

    def product(self, blocks: Sequence[Block], convolutions: list[Product], amplitude: Array) -> Array:
        """Sum over the poles and over the states of ``blocks``. The ``amplitude`` holds the `rows_of` these."""
        rows, result = self.rows_of(blocks), np.empty_like(amplitude)
        for block in blocks:
            places = np.searchsorted(rows, self.rows_of([block]))
            result[places] = self._block_product(block, convolutions, amplitude[places])
        return result

    def _block_product(self, block: Block, convolutions: list[Product], amplitude: Array) -> Array:
        """Do one convolution for each pole, then one multiplication that sums over the poles and states together."""
        rows, states, channels = block.matrix.shape
        whole = np.zeros((states, amplitude.shape[1]))
        whole[block.own] = amplitude * self.scales[block.states[block.own], None]
        whole = self.ranks.sum(whole)
        convolved = np.empty((states, channels, whole.shape[1]))
        for channel, convolve in enumerate(convolutions):
            convolved[:, channel] = convolve(whole)
        return block.matrix.reshape(rows, states * channels) @ convolved.reshape(states * channels, -1)
