"""The search for a lattice's symmetry. Every operation that it returns has been verified on H(k).

Orbitals may map onto each other, with signs and into other cells, and spins may turn. An operation that mixes orbitals,
as a threefold axis mixes p_x and p_y, is not found; the subgroup that is left serves in its place.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .bands import TightBinding
from .interaction import PAULI, Interaction
from .point_group import order_of
from .symmetry import Symmetry

_MOST_TRIALS = 2000
"""Of orbital maps for one rotation. Many orbitals that do not mix could otherwise keep the search busy for ever."""


class _Operation(NamedTuple):
    rotation: Array
    targets: Array
    phases: Array
    shifts: Array

    def after(self, other: "_Operation") -> "_Operation":
        shifts = other.shifts @ self.rotation.T + self.shifts[other.targets]
        phases = self.phases[other.targets] * other.phases
        return _Operation(self.rotation @ other.rotation, self.targets[other.targets], phases, shifts - shifts[0])

    def acts_as(self, other: "_Operation") -> bool:
        """A common sign does nothing to a pair of electrons."""
        ratios = self.phases / other.phases
        same_sign = np.abs(ratios - np.sign(ratios[0].real)).max() < 1e-6
        return bool(same_sign and (self.targets == other.targets).all() and (self.shifts == other.shifts).all())


def symmetry_of_band(cells: Array, weights: Array, holds: Callable[[Array], bool]) -> Symmetry:
    """Of one band whose hoppings have these squares. ``holds`` verifies a rotation."""
    return _of_one_band(_spread(_padded(cells), weights), holds)


def symmetry_of(bands: TightBinding, interaction: Interaction, tolerance: float, vectors: Array | None) -> Symmetry:
    """The operations that change no element of H(k) by more than ``tolerance``, and keep the interaction."""
    return _Search(bands, interaction, tolerance, vectors).symmetry()


def symmetry_of_energies(bands: TightBinding, interaction: Interaction, tolerance: float) -> Symmetry:
    """The rotations that keep the bands' energies. Where they are more than `symmetry_of` finds, orbitals may mix."""
    search = _Search(bands, interaction, tolerance, None)
    energies = bands.diagonalised(search.probes)[0]

    def holds(rotation: Array) -> bool:
        return bool(
            np.abs(bands.diagonalised(search.probes @ np.linalg.inv(rotation))[0] - energies).max() <= tolerance
        )

    return _of_one_band(search.spread, holds)


def _of_one_band(spread: Array, holds: Callable[[Array], bool]) -> Symmetry:
    same = np.zeros(1, int), np.ones(1), np.zeros((1, 3), int)
    return _generated(_candidates(spread), lambda g: iter([_Operation(g, *same)] if holds(g) else []), _vectors(spread))


class _Search:
    """It works on spatial orbitals. With spinors each has a 2 × 2 block, which one spin rotation turns for all."""

    def __init__(self, bands: TightBinding, interaction: Interaction, tolerance: float, vectors: Array | None) -> None:
        sites = interaction.sites
        self.bands, self.bonds, self.tolerance = bands, interaction.bonds, tolerance
        self.spins = 2 if sites.spinors else 1
        numbers = sites.numbers[:: self.spins]
        self.size = len(numbers)
        self.site = np.unique(np.where(numbers < 0, -1 - np.arange(self.size), numbers), return_inverse=True)[1]
        self.interacts, self.couplings = numbers >= 0, interaction.couplings
        squares = (np.abs(self._blocks(bands.matrices)) ** 2).sum(axis=(3, 4))
        self.centres = _centres(_padded(bands.cells), squares, self.site)
        distances = _padded(bands.cells)[:, None, None] + self.centres - self.centres[:, None]
        self.spread = _spread(distances.reshape(-1, 3), squares.ravel())
        self.vectors = _vectors(self.spread) if vectors is None else vectors
        self.probes = np.random.default_rng(0).random((4, 3))
        self.original = self._sampled(self.probes)

    def symmetry(self) -> Symmetry:
        return _generated(_candidates(self.spread), self._operations, self.vectors)

    def _blocks(self, matrices: Array) -> Array:
        return matrices.reshape(-1, self.size, self.spins, self.size, self.spins).swapaxes(2, 3)

    def _sampled(self, k: Array) -> tuple[Array, Array]:
        """H and V, of shape (probes, a, b, spin, spin)."""
        k = k[:, : self.bands.dimension]
        hamiltonian = self._blocks(self.bands.hamiltonian(k))
        return hamiltonian, self._blocks(self.bonds.hamiltonian(k)) if self.bonds else np.zeros_like(hamiltonian)

    def _operations(self, rotation: Array) -> Iterator[_Operation]:
        k = self.probes @ np.linalg.inv(rotation)
        rotated = self._sampled(k)
        for turn in self._spin_rotations(rotation):
            turned = turn @ self.original[0] @ turn.conj().T
            flipped = np.abs(turn).argmax(axis=0)
            for targets, signs, shifts in self._orbital_maps(rotation, k, turned, rotated):
                yield _Operation(
                    rotation,
                    (self.spins * targets[:, None] + flipped).ravel(),
                    np.outer(signs, turn.sum(axis=0)).ravel(),
                    shifts.repeat(self.spins, axis=0),
                )

    def _spin_rotations(self, rotation: Array) -> list[Array]:
        """Those that keep or flip the spins' axis. The one that belongs to the rotation comes first."""
        if self.spins == 1:
            return [np.ones((1, 1))]
        if self.bands.real:
            # A complex rotation would make the fields complex, which real hoppings otherwise spare.
            return [np.eye(2)]
        about_z = [np.diag(np.exp([-0.5j * angle, 0.5j * angle])) for angle in np.arange(12) * np.pi / 6]
        turns = np.array([*about_z, *(1j * PAULI[0] @ turn for turn in about_z)])
        axial = np.linalg.det(rotation) * self.vectors.T @ rotation @ np.linalg.inv(self.vectors.T)
        effects = np.einsum("ist,gtu,juv,gsv->gij", PAULI, turns, PAULI, turns.conj()).real / 2
        ordered = list(turns[np.argsort(np.abs(effects - axial).sum(axis=(1, 2)), kind="stable")])
        # In a plane the spins alone tell a rotation from its mirror image, so no other choice may stand in.
        return ordered if self.spread.diagonal().all() else ordered[:1]

    def _orbital_maps(
        self, rotation: Array, k: Array, turned: Array, rotated: tuple[Array, Array]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """By backtracking: H_{target a, target b}(rotated k) = sign_a sign_b e^(2πi k·(shift_b − shift_a)) H_ab(k)."""
        targets, signs, shifts = np.zeros(self.size, int), np.ones(self.size), np.zeros((self.size, 3), int)
        moved, trials = self.centres @ rotation.T, itertools.count()

        def fits(a: int) -> bool:
            done = slice(a + 1)
            waves = np.exp(2j * np.pi * k @ (shifts[done] - shifts[a]).T)[..., None, None]
            expected = waves * turned[:, a, done] * (signs[a] * signs[done])[:, None, None]
            expected_bonds = waves * self.original[1][:, a, done]
            found, found_bonds = (values[:, targets[a], targets[done]] for values in rotated)
            on_site = self.couplings[:, targets[a], targets[done]] - self.couplings[:, a, done]
            changes = found - expected, found_bonds - expected_bonds, on_site
            return max(np.abs(change).max() for change in changes) <= self.tolerance

        def extend(a: int) -> Iterator[tuple[Array, Array, Array]]:
            if a == self.size:
                yield targets.copy(), signs.copy(), shifts.copy()
                return
            for target in np.roll(np.arange(self.size), -a):
                targets[a] = target
                shift = moved[a] - moved[0] - self.centres[target] + self.centres[targets[0]]
                shifts[a] = np.rint(shift)
                same_sites = (self.site[:a] == self.site[a]) == (self.site[targets[:a]] == self.site[target])
                free = target not in targets[:a] and self.interacts[target] == self.interacts[a] and same_sites.all()
                if free and np.abs(shift - shifts[a]).max() < 0.05:
                    for sign in (1, -1) if a else (1,):
                        signs[a] = sign
                        if next(trials) < _MOST_TRIALS and fits(a):
                            yield from extend(a + 1)

        return extend(0)


def _generated(candidates: Array, operations: Callable[[Array], Iterator[_Operation]], vectors: Array) -> Symmetry:
    """Add generators while the group keeps one operation for each rotation."""
    identity = next(operations(np.eye(3, dtype=int)))
    group, generators = {identity.rotation.tobytes(): identity}, list[_Operation]()
    for rotation in candidates:
        if rotation.tobytes() not in group:
            for operation in itertools.islice(operations(rotation), 64):
                if larger := _closure(identity, [*generators, operation]):
                    group, generators = larger, [*generators, operation]
                    break
    rotations, targets, phases, shifts = (np.array(column) for column in zip(*group.values(), strict=True))
    return Symmetry(rotations, targets, np.real_if_close(phases), shifts, vectors)


def _closure(identity: _Operation, generators: list[_Operation]) -> dict[bytes, _Operation] | None:
    group, members = {identity.rotation.tobytes(): identity}, [identity]
    for member in members:
        for generator in generators:
            product = generator.after(member)
            known = group.setdefault(product.rotation.tobytes(), product)
            if known is product:
                members.append(product)
            if len(members) > 48 or not (known is product or known.acts_as(product)):
                return None
    return group


def _padded(cells: Array) -> Array:
    return np.pad(cells, ((0, 0), (0, 3 - cells.shape[1])))


def _centres(cells: Array, squares: Array, site: Array) -> Array:
    """Positions that make the hoppings shortest. They need not be the true ones, but they have the true symmetry."""
    members = 1.0 * (site[:, None] == np.arange(site.max() + 1))
    squares = members.T @ squares @ members
    links = squares.sum(axis=0)
    pull = squares.sum(axis=2).T @ cells
    return members @ np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, pull, rcond=1e-9)[0]


def _spread(distances: Array, weights: Array) -> Array:
    """The hoppings' second moments, which every symmetry keeps. They are exactly zero along an axis with no hopping."""
    spread = (distances.T * weights) @ distances
    flat = spread.diagonal() <= 1e-20 * spread.trace()
    return spread * np.outer(~flat, ~flat) / (spread.trace() or 1)


def _vectors(spread: Array) -> Array:
    """A lattice in which the hoppings are isotropic, with a₁ along x and a₂ in the plane of x and y."""
    return np.linalg.cholesky(np.linalg.inv(spread + np.diag(np.where(spread.diagonal(), 1e-12, 1))))


def _candidates(spread: Array) -> Array:
    """The rotations of the lattice that about keep the ``spread``: those of high order first, then the inversion."""
    flat = spread.diagonal() == 0
    steps = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    lengths = np.einsum("si,ij,sj->s", steps, spread, steps)
    rows = [
        np.outer([1, -1], unit) if is_flat else steps[~steps[:, flat].any(axis=1) & (abs(lengths / length - 1) < 0.05)]
        for unit, is_flat, length in zip(np.eye(3, dtype=int), flat, spread.diagonal() + flat, strict=True)
    ]
    choices = np.indices([len(row) for row in rows]).reshape(3, -1)
    matrices = np.stack([row[choice] for row, choice in zip(rows, choices, strict=True)], axis=1)
    vectors = _vectors(spread)
    cartesian = vectors.T @ matrices @ np.linalg.inv(vectors.T)
    matrices = matrices[np.abs(cartesian @ cartesian.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) < 0.05]
    matrices = matrices[(np.linalg.matrix_power(matrices, 12) == np.eye(3)).all(axis=(1, 2))]
    proper, orders = np.linalg.det(matrices) > 0, order_of(matrices)
    is_inversion = (matrices == -np.eye(3)).all(axis=(1, 2))
    # Fourfold axes before threefold ones: if the orbitals allow only one kind, that leaves the larger group.
    urgency = np.select([proper & (orders % 2 == 0) & (orders > 2), is_inversion, proper], [0, 1, 2], 3)
    return matrices[np.argsort(urgency, kind="stable")]
