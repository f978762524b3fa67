"""Textbook Hamiltonians, as dictionaries from R to H(R) in eV."""

import itertools

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HOME = (0, 0, 0)
HEXAGONAL = np.array([[1, 0, 0], [-0.5, np.sqrt(3) / 2, 0], [0, 0, 10]])


def with_adjoints(size, elements):
    """Each (R, a, b, value) adds to H_ab(R), and its conjugate to H_ba(−R) unless that is the same element."""
    hoppings = {HOME: np.zeros((size, size), complex)}
    for cell, a, b, value in elements:
        hoppings.setdefault(cell, np.zeros((size, size), complex))[a, b] += value
        if (cell, a) != (HOME, b):
            hoppings.setdefault(tuple(-i for i in cell), np.zeros((size, size), complex))[b, a] += np.conj(value)
    return hoppings


def by_distance(lattice, positions, amplitudes):
    """One s orbital at each reduced position. ``amplitudes`` maps a distance to its hopping."""
    positions, hoppings = np.array(positions, float), {HOME: np.zeros((len(positions), len(positions)))}
    for cell in itertools.product(range(-2, 3), repeat=3):
        distances = np.linalg.norm((cell + positions - positions[:, None]) @ lattice, axis=-1)
        matrix = sum(value * np.isclose(distances, distance) for distance, value in amplitudes.items())
        if matrix.any():
            hoppings[cell] = 1.0 * matrix
    return hoppings


def square(t=1.0, t_prime=0.0):
    return by_distance(np.diag([1, 1, 10]), [HOME], {1: -t, np.sqrt(2): -t_prime})


def triangular(t=1.0, t_prime=0.0):
    return by_distance(HEXAGONAL, [HOME], {1: -t, np.sqrt(3): -t_prime})


def cubic(t=1.0, t_prime=0.0):
    return by_distance(np.eye(3), [HOME], {1: -t, np.sqrt(2): -t_prime})


def honeycomb(t=1.0, t_prime=0.0):
    return by_distance(HEXAGONAL, [(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0)], {1 / np.sqrt(3): -t, 1: -t_prime})


def kagome(t=1.0):
    return by_distance(HEXAGONAL, [(0.5, 0, 0), (0, 0.5, 0), (0.5, 0.5, 0)], {0.5: -t})


def emery(t_pd=1.3, t_pp=0.6, level=-3.0):
    """Cu d(x² − y²), O p(x) half a cell along x, and O p(y) half a cell along y."""
    copper = [(HOME, 0, 1, t_pd), ((-1, 0, 0), 0, 1, -t_pd), (HOME, 0, 2, -t_pd), ((0, -1, 0), 0, 2, t_pd)]
    oxygen = [(HOME, 1, 2, t_pp), ((1, 0, 0), 1, 2, -t_pp), ((0, -1, 0), 1, 2, -t_pp), ((1, -1, 0), 1, 2, t_pp)]
    return with_adjoints(3, [*copper, *oxygen, (HOME, 1, 1, level), (HOME, 2, 2, level)])


def t2g_layer(strong=0.4, weak=0.05, mixing=0.04):
    """The orbitals yz, xz and xy on a square lattice."""
    x, y, up, down = (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, -1, 0)
    chains = [(y, 0, 0, -strong), (x, 0, 0, -weak), (x, 1, 1, -strong), (y, 1, 1, -weak)]
    crossing = [(up, 0, 1, mixing), (up, 1, 0, mixing), (down, 0, 1, -mixing), (down, 1, 0, -mixing)]
    plane = [(x, 2, 2, -0.35), (y, 2, 2, -0.35), (up, 2, 2, -0.12), (down, 2, 2, -0.12), (HOME, 2, 2, -0.05)]
    return with_adjoints(3, [*chains, *crossing, *plane])


def t2g_cubic(strong=0.27, weak=0.03, diagonal=0.08, mixing=0.02):
    """The orbitals yz, xz and xy on a cubic lattice. Each is named by the axis that it avoids."""
    axes, elements = np.eye(3, dtype=int), []
    for orbital, axis in itertools.product(range(3), repeat=2):
        elements.append((tuple(axes[axis].tolist()), orbital, orbital, -weak if axis == orbital else -strong))
    for (a, b), sign in itertools.product(itertools.combinations(range(3), 2), (1, -1)):
        cell, third = tuple((axes[a] + sign * axes[b]).tolist()), 3 - a - b
        elements += [(cell, third, third, -diagonal), (cell, a, b, sign * mixing), (cell, b, a, sign * mixing)]
    return with_adjoints(3, elements)


def rashba(alpha=0.3, t_prime=-0.15):
    """Spinors on a square lattice, with 2α (σ_x sin k_y − σ_y sin k_x)."""
    hoppings = with_spin(square(1.0, t_prime))
    for sign in (1, -1):
        hoppings[0, sign, 0] = hoppings[0, sign, 0] - 1j * sign * alpha * PAULI[0]
        hoppings[sign, 0, 0] = hoppings[sign, 0, 0] + 1j * sign * alpha * PAULI[1]
    return hoppings


def with_spin(hoppings):
    """In the interleaved order."""
    return {cell: np.kron(matrix, np.eye(2)) for cell, matrix in hoppings.items()}


def blocked(hoppings):
    """From the interleaved order."""
    return {
        cell: np.block([[h[::2, ::2], h[::2, 1::2]], [h[1::2, ::2], h[1::2, 1::2]]]) for cell, h in hoppings.items()
    }


def doubled_along_x(hoppings):
    """The supercell of two cells. The orbitals of the second follow those of the first."""
    size, doubled = len(hoppings[HOME]), {}
    for ((x, y, z), matrix), start in itertools.product(hoppings.items(), (0, 1)):
        cell, end = divmod(start + x, 2)
        block = doubled.setdefault((cell, y, z), np.zeros((2, size, 2, size), complex))
        block[start, :, end] += matrix
    return {cell: block.reshape(2 * size, 2 * size) for cell, block in doubled.items()}


def triangular_sp(mixing=0.4):
    """Return s, p(x) and p(y) on a triangular lattice, in Slater and Koster's form. The p levels lie above s."""
    hoppings = {HOME: np.diag([0.0, 7, 7])}
    for cell in triangular():
        bond = (cell @ HEXAGONAL)[:2]
        block = 0.6 * np.outer(bond, bond) - 0.15 * (np.eye(2) - np.outer(bond, bond))
        hoppings[cell] = (
            hoppings[HOME] if cell == HOME else np.block([[-1, mixing * bond], [-mixing * bond[:, None], block]])
        )
    return hoppings


def random_basis(seed):
    """Return a matrix of whole numbers with the determinant ±1."""
    generator = np.random.default_rng(seed)
    basis = np.eye(3, dtype=int)[generator.permutation(3)]
    for _ in range(5):
        row, other = generator.permutation(3)[:2]
        basis[row] += generator.choice([-2, -1, 1]) * basis[other]
    return basis


def in_basis(hoppings, basis):
    """Return the same crystal with the rows of ``basis`` as its lattice vectors."""
    inverse = np.rint(np.linalg.inv(basis)).astype(int)
    return {tuple((cell @ inverse).tolist()): matrix for cell, matrix in hoppings.items()}
