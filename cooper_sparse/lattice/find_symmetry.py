"""This is the search for a crystal's symmetry. Every operation that it returns has been verified on H(k).

An operation obeys H(g k) = U H(k) U†, with U_ba = D_ba e^(−2πi g k·shift_a). Where D only permutes the orbitals, with
signs and a turn of the spins, the operation can reduce the zone. One that mixes orbitals, as a threefold axis mixes p_x
with p_y, serves for names.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy

from ..arrays import Array
from .bands import TightBinding
from .cells import invert, rotations_in
from .interaction import PAULI, Interaction
from .operations import NEAR, Operation, candidate_rotations, generate_group
from .reach import Reach, isotropic_vectors, moments, tame
from .symmetry import Symmetry

_MOST_TRIALS = 2000
"""So many orbital maps are tried for one rotation. Orbitals that do not mix could keep the search busy for ever."""
_MOST_DRAWS = 16
"""Where H falls into blocks, each may take either sign. So many choices are drawn, until one fits into the group."""
_ONE_ATOM = (0.3, 0.05, 0.45, 0.7)
"""The hoppings place the orbitals of one atom up to this far apart, in shortest lattice vectors. The most symmetric of
these guesses is taken, and of equal ones the first.
"""
_PROBES = 4
"""H is compared at so many random momenta."""


def symmetry_of_band(cells: Array, weights: Array, holds: Callable[[Array], bool]) -> Symmetry:
    """Return the group of one band whose hoppings have these squares. ``holds`` verifies a rotation."""
    spread = moments(np.pad(cells, ((0, 0), (0, 3 - cells.shape[1]))), weights)
    return _group_of_rotations(spread, holds, isotropic_vectors(spread))


def symmetry_of(bands: TightBinding, interaction: Interaction, tolerance: float, vectors: Array | None) -> Symmetry:
    """Return the operations that change no element of H(k) by more than ``tolerance``, and keep the interaction."""
    return SymmetrySearch(bands, interaction, vectors).find_exact(tolerance)


def _group_of_rotations(spread: Array, holds: Callable[[Array], bool], vectors: Array) -> Symmetry:
    def operations(rotation: Array) -> Iterator[Operation]:
        if holds(rotation):
            yield Operation(rotation, np.ones((1, 1)), np.zeros((1, 3), int))

    return generate_group(candidate_rotations(spread), operations, vectors)


class SymmetrySearch:
    """It works in the basis of the shortest lattice vectors, and returns groups in that of the ``bands``.

    Its orbitals are spatial ones. With spinors each has a 2 × 2 block, which one spin rotation turns for all.
    Bands that are known only on a ``mesh`` are compared there. Each operation must also pass the test ``keeps``.
    """

    def __init__(
        self,
        bands: TightBinding,
        interaction: Interaction,
        vectors: Array | None,
        mesh: tuple[int, ...] = (),
        keeps: Callable[[Operation], bool] = lambda operation: True,
    ) -> None:
        guesses = [Reach.of(bands, interaction, distance) for distance in _ONE_ATOM]
        self.reach = max(guesses, key=lambda reach: len(candidate_rotations(tame(reach.spread))))
        self._bands, self._interaction, self._centres = bands, interaction, self.reach.centres
        self._known_vectors = None if vectors is None else self.reach.cell @ vectors
        self._spins = 2 if interaction.sites.spinors else 1
        numbers = interaction.sites.numbers[:: self._spins]
        self._size, self._interacts = len(numbers), numbers >= 0
        self._site = np.where(self._interacts, numbers, -1 - np.arange(self._size))
        self._probes = np.random.default_rng(0).random((_PROBES, 3))
        if mesh:
            sides = np.array([*mesh, 1, 1][:3])
            self._probes = np.floor(self._probes * sides) / sides @ self.reach.cell.T
        self._keeps = keeps
        self._original = self._sample(self._probes)

    def find_exact(self, tolerance: float) -> Symmetry:
        """Return the operations that permute the orbitals, and hold within ``tolerance``."""
        return self._generate(tame(self.reach.spread), tolerance, None, mixing=False)

    def find_apparent(self, tolerance: float, exact: Symmetry | None, energies: Symmetry) -> Symmetry:
        """Return the largest group round the ``exact`` one that holds within ``tolerance``. Orbitals may mix."""
        known, groups = exact and exact.in_basis(self.reach.cell), [exact] if exact else []
        for spread in self._spreads(tolerance):
            # The energies have every symmetry, and cost far less to test.
            if len(energies) > max(map(len, groups), default=0):
                groups.append(self._generate(spread, tolerance, known, mixing=True))
        return max(groups, key=len)

    def find_for_energies(self, tolerance: float) -> Symmetry:
        """Return the rotations that keep the bands' energies."""

        def energies(k: Array) -> Array:
            return self._bands.diagonalise(self._in_own_basis(k))[0]

        def holds(rotation: Array) -> bool:
            return bool(np.abs(energies(self._probes @ invert(rotation)) - original).max() <= tolerance)

        original = energies(self._probes)
        groups = [_group_of_rotations(spread, holds, self._vectors(spread)) for spread in self._spreads(tolerance)]
        return max(groups, key=len).in_basis(invert(self.reach.cell))

    def _spreads(self, tolerance: float) -> list[Array]:
        """Return the moments, and those without the axes whose hoppings may be mere noise below ``tolerance``."""
        spread = self.reach.spread
        spanned = 2 * np.sqrt(spread.diagonal()) > tolerance
        planar = spread * np.outer(spanned, spanned)
        return [tame(spread)] if (planar == spread).all() else [tame(spread), tame(planar)]

    def _vectors(self, spread: Array) -> Array:
        """Return the lattice vectors whose axes the names refer to."""
        flat = spread.diagonal() == 0
        if self._known_vectors is not None:
            # An axis without hopping is kept by every rotation, as it is only if it stands upright on the others.
            vectors = self._known_vectors.copy()
            vectors[flat] -= vectors[flat] @ np.linalg.pinv(vectors[~flat]) @ vectors[~flat]
            return vectors
        vectors = isotropic_vectors(spread)
        if (self.reach.cell == np.eye(3)).all():
            return vectors
        # The file's own vectors are not the shortest, and so suggest no axes. The strongest hopping then lies along x.
        order = np.lexsort((np.linalg.norm(vectors, axis=1), flat))
        return isotropic_vectors(spread[np.ix_(order, order)])[np.argsort(order)]

    def _generate(self, spread: Array, tolerance: float, known: Symmetry | None, mixing: bool) -> Symmetry:
        operations = partial(self._operations, spread=spread, tolerance=tolerance, mixing=mixing)
        group = generate_group(candidate_rotations(spread), operations, self._vectors(spread), known)
        return group.in_basis(invert(self.reach.cell))

    def _in_own_basis(self, k: Array) -> Array:
        return (k @ invert(self.reach.cell).T)[:, : self._bands.dimension]

    def _sample(self, k: Array) -> tuple[Array, Array]:
        """Return H of shape (probes, a, b, spin, spin), and V of shape (probes, a, b)."""
        k, bonds, size, spins = self._in_own_basis(k), self._interaction.bonds, self._size, self._spins
        hamiltonian = self._bands.hamiltonian(k).reshape(-1, size, spins, size, spins).swapaxes(2, 3)
        return hamiltonian, bonds.hamiltonian(k)[:, ::spins, ::spins] if bonds else np.zeros(hamiltonian.shape[:3])

    def _operations(self, rotation: Array, spread: Array, tolerance: float, mixing: bool) -> Iterator[Operation]:
        k = self._probes @ invert(rotation)
        rotated = self._sample(k)
        for turn in self._spin_rotations(rotation, spread, mixing):
            turned = turn @ self._original[0] @ turn.conj().T
            for search in (self._permutations, self._mixtures) if mixing else (self._permutations,):
                for matrix, shifts in search(rotation, k, turned, rotated, tolerance):
                    operation = Operation(rotation, np.kron(matrix, turn), shifts.repeat(self._spins, axis=0))
                    if self._keeps(operation._replace(rotation=rotations_in(rotation, invert(self.reach.cell)))):
                        yield operation

    def _spin_rotations(self, rotation: Array, spread: Array, mixing: bool) -> list[Array]:
        """Return the turns that keep or flip the spins' axis, with the one that belongs to the rotation first."""
        if self._spins == 1 or self._bands.real:
            # A complex rotation would make the fields complex, which real hoppings otherwise spare.
            return [np.eye(self._spins)]
        about_z = [np.diag(np.exp([-0.5j * angle, 0.5j * angle])) for angle in np.arange(12) * np.pi / 6]
        turns, axes = np.array([*about_z, *(1j * PAULI[0] @ turn for turn in about_z)]), self._vectors(spread).T
        axial = np.linalg.det(rotation) * axes @ rotation @ np.linalg.inv(axes)
        effects = np.einsum("ist,gtu,juv,gsv->gij", PAULI, turns, PAULI, turns.conj()).real / 2
        ordered = list(turns[np.argsort(np.abs(effects - axial).sum(axis=(1, 2)), kind="stable")])
        if mixing and abs(axial[2, 2]) < 1 - NEAR:
            *vector, cosine = scipy.spatial.transform.Rotation.from_matrix(axial).as_quat()
            ordered.insert(0, cosine * np.eye(2) - 1j * np.tensordot(vector, PAULI, 1))
        # In a plane the spins alone tell a rotation from its mirror image, so no other choice may stand in.
        return ordered if spread.diagonal().all() else ordered[:1]

    def _permutations(
        self, rotation: Array, k: Array, turned: Array, rotated: tuple[Array, Array], tolerance: float
    ) -> Iterator[tuple[Array, Array]]:
        """Yield by backtracking the D and shifts with H_{target a, target b}(g k) = ± e^(2πi g k·Δshift) H_ab(k)."""
        size, site, couplings = self._size, self._site, self._interaction.couplings
        targets, signs, shifts = np.zeros(size, int), np.ones(size), np.zeros((size, 3), int)
        moved, trials = self._centres @ rotation.T, itertools.count()

        def fits(a: int) -> bool:
            done, images = slice(a + 1), (slice(None), targets[a], targets[: a + 1])
            waves = np.exp(2j * np.pi * k @ (shifts[done] - shifts[a]).T)
            changes = (
                rotated[0][images] - (waves * signs[a] * signs[done])[..., None, None] * turned[:, a, done],
                rotated[1][images] - waves * self._original[1][:, a, done],
                couplings[images] - couplings[:, a, done],
            )
            return max(np.abs(change).max() for change in changes) <= tolerance

        def extend(a: int) -> Iterator[tuple[Array, Array]]:
            if a == size:
                yield np.eye(size)[targets].T * signs, shifts.copy()
                return
            for target in np.roll(np.arange(size), -a):
                targets[a] = target
                shift = moved[a] - moved[0] - self._centres[target] + self._centres[targets[0]]
                shifts[a] = np.rint(shift)
                same_sites = ((site[:a] == site[a]) == (site[targets[:a]] == site[target])).all()
                free = target not in targets[:a] and self._interacts[target] == self._interacts[a] and same_sites
                if free and np.abs(shift - shifts[a]).max() < NEAR:
                    for sign in (1, -1) if a else (1,):
                        signs[a] = sign
                        if next(trials) < _MOST_TRIALS and fits(a):
                            yield from extend(a + 1)

        return extend(0)

    def _mixtures(
        self, rotation: Array, k: Array, turned: Array, rotated: tuple[Array, Array], tolerance: float
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the orthogonal D and the shifts that solve H(g k) U = U H(k), for each image of the first atom."""
        moved, generator = self._centres @ rotation.T, np.random.default_rng(0)
        for origin in np.unique(self._centres.round(6), axis=0):
            offsets = moved - moved[0] + origin - self._centres[:, None]
            cells = np.rint(offsets).astype(int)
            allowed = (np.abs(offsets - cells).max(axis=2) < NEAR) & (self._interacts[:, None] == self._interacts)
            if not (allowed.any(axis=0).all() and allowed.any(axis=1).all()):
                continue
            waves = np.exp(-2j * np.pi * np.tensordot(k, cells, (1, 2)))
            solutions = _intertwiners(rotated[0], turned, waves, allowed, tolerance)
            for _ in range(len(solutions) if len(solutions) < 2 else _MOST_DRAWS):
                matrix = scipy.linalg.polar(np.tensordot(generator.standard_normal(len(solutions)), solutions, 1))[0]
                shifts = cells[np.abs(matrix).argmax(axis=0), np.arange(self._size)]
                unitary = matrix * np.exp(-2j * np.pi * k @ shifts.T)[:, None]
                if self._largest_change(matrix, unitary, turned, rotated) <= tolerance:
                    yield matrix, shifts - shifts[0]

    def _largest_change(self, matrix: Array, unitary: Array, turned: Array, rotated: tuple[Array, Array]) -> float:
        """Return the most that an operation changes an element of H, of V or of the interaction within the sites."""
        hamiltonian = np.einsum("kac,kcdst,kbd->kabst", unitary, turned, unitary.conj(), optimize=True)
        densities = unitary * matrix
        bonds = densities @ self._original[1] @ densities.conj().swapaxes(1, 2)
        on_site = tensor = self._interaction.tensor
        for _ in range(4):
            on_site = np.tensordot(on_site, matrix[np.ix_(self._interacts, self._interacts)], (0, 1))
        return max(np.abs(change).max() for change in (hamiltonian - rotated[0], bonds - rotated[1], on_site - tensor))


def _intertwiners(left: Array, right: Array, waves: Array, allowed: Array, tolerance: float) -> Array:
    """Return a basis of the real D, zero unless ``allowed``, for which left (D × waves) = (D × waves) right.

    ``left`` and ``right`` have the shape (probes, a, b, spin, spin). The solutions are the lowest eigenvectors of the
    quadratic form ‖left U − U right‖².
    """
    b, a = np.nonzero(allowed)
    rows, columns = (slice(None), b[:, None], b), (slice(None), a, a[:, None])
    squares = [np.einsum("kacst,kcbts->kab", side, side) for side in (left, right)]
    crossed = np.einsum("kijst,kijts->kij", left[rows], right[columns])
    form = squares[0][rows] * (a[:, None] == a) + squares[1][columns] * (b[:, None] == b) - 2 * crossed
    misfits, vectors = np.linalg.eigh((waves[:, b, a, None].conj() * form * waves[:, None, b, a]).real.mean(axis=0))
    solutions = np.zeros((np.count_nonzero(misfits < left.shape[-1] * tolerance**2), *allowed.shape))
    solutions[:, b, a] = vectors.T[: len(solutions)]
    return solutions
