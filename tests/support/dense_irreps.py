"""The one-band gap equation on any lattice as a dense matrix, in the sector that a polynomial spans."""

import itertools

import numpy as np
import scipy.linalg
import scipy.special

from support import materials

LATTICES = {"triangular": materials.HEXAGONAL[:2, :2], "cubic": np.eye(3)}
POLYNOMIALS = {
    "triangular": {
        "A1g": lambda x, y: 1 + 0 * x,
        "A2g": lambda x, y: x * (x**2 - 3 * y**2) * y * (3 * x**2 - y**2),
        "B1u": lambda x, y: x * (x**2 - 3 * y**2),
        "B2u": lambda x, y: y * (3 * x**2 - y**2),
        "E1u": lambda x, y: x,
        "E2g": lambda x, y: x * y,
    },
    "cubic": {
        "A1g": lambda x, y, z: 1 + 0 * x,
        "A2g": lambda x, y, z: (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
        "Eg": lambda x, y, z: x**2 - y**2,
        "T1g": lambda x, y, z: x * y * (x**2 - y**2),
        "T2g": lambda x, y, z: x * y,
        "A1u": lambda x, y, z: x * y * z * (x**2 - y**2) * (y**2 - z**2) * (z**2 - x**2),
        "A2u": lambda x, y, z: x * y * z,
        "Eu": lambda x, y, z: x * y * z * (x**2 - y**2),
        "T1u": lambda x, y, z: x,
        "T2u": lambda x, y, z: z * (x**2 - y**2),
    },
}


class DenseLattice:
    """``count`` positive frequencies, and one more column for the rest of the sum that the constant U sees."""

    def __init__(self, geometry, side, t_prime, U, mu, T, count=40):
        self.geometry, self.side, self.U, self.T, self.count = geometry, side, U, T, count
        dimension = len(LATTICES[geometry])
        self.points = points = np.array(list(np.ndindex((side,) * dimension)))
        hoppings = getattr(materials, geometry)(1.0, t_prime)
        self.xi = sum(h.item() * np.cos(2 * np.pi * points @ R[:dimension] / side) for R, h in hoppings.items()) - mu
        self.difference = self.index(points[:, None] - points)

        filled, energy = scipy.special.expit(-self.xi / T), self.xi[self.difference] - self.xi[:, None]
        level = np.abs(energy) < 1e-9
        energy[level] = 1
        static = np.where(
            level, (filled * (1 - filled))[:, None] / T, (filled[:, None] - filled[self.difference]) / energy
        )
        transfers = 2 * np.pi * T * np.arange(2 * count)
        self.bubble = np.array(
            [(static * np.where(level, nu == 0, 1 / (1 + (nu / energy) ** 2))).mean(axis=0) for nu in transfers]
        )

    def index(self, points):
        return np.ravel_multi_index(np.moveaxis(points, -1, 0), (self.side,) * points.shape[-1], mode="wrap")

    def group(self):
        """The integer matrices that act on k and keep its length, and the same in Cartesian axes."""
        reciprocal = np.linalg.inv(LATTICES[self.geometry])
        matrices = np.reshape(list(itertools.product((-1, 0, 1), repeat=reciprocal.size)), (-1, *reciprocal.shape))
        turns = reciprocal @ matrices @ LATTICES[self.geometry]
        kept = np.isclose(turns @ turns.swapaxes(1, 2), np.eye(len(reciprocal))).all(axis=(1, 2))
        return matrices[kept], turns[kept]

    def projector(self, irrep):
        """Σ_g ⟨f|g f⟩ g up to a factor, with the overlap taken on the orbit of one general point."""
        (matrices, turns), f = self.group(), POLYNOMIALS[self.geometry][irrep]
        orbit = turns @ np.array([0.3, 0.7, 1.2])[: len(turns[0])]
        projector = np.zeros((len(self.points),) * 2)
        for matrix, turn in zip(matrices, turns, strict=True):
            projector[np.arange(len(self.points)), self.index(self.points @ matrix.T)] += f(*orbit.T) @ f(
                *turn @ orbit.T
            )
        return projector / np.linalg.norm(projector, 2)

    def leading(self, irrep, odd=False, omega_c=None):
        """λ; or with ``omega_c``, λ̄ for the disc."""
        projector, U, count = self.projector(irrep), self.U, self.count
        levels, basis = np.linalg.eigh(projector * (self.xi + 100))
        levels, basis = levels[levels > 50] - 100, basis[:, levels > 50]
        spin, charge = self.bubble / (1 - U * self.bubble), self.bubble / (1 + U * self.bubble)
        singlet = irrep.endswith("u") == odd
        dynamic = U**2 * (1.5 * spin - 0.5 * charge if singlet else -0.5 * (spin + charge))
        blocks, n = np.array([basis.T @ plane[self.difference] @ basis for plane in dynamic]), np.arange(count)
        vertex = np.zeros((count + 1, count + 1, len(levels), len(levels)))
        vertex[:-1, :-1] = blocks[np.abs(n[:, None] - n)] + (-1 if odd else 1) * blocks[n[:, None] + n + 1]
        if singlet and not odd:
            vertex += 2 * U * np.outer(basis.sum(axis=0), basis.sum(axis=0))
        vertex = vertex.swapaxes(1, 2).reshape((count + 1) * len(levels), -1)

        square = levels**2 + (np.pi * self.T * (2 * np.arange(count + 1)[:, None] + 1)) ** 2
        weight = self.T / square
        weight[-1] = np.tanh(levels / (2 * self.T)) / (4 * levels) - weight[:-1].sum(axis=0)
        weight = weight.ravel() / len(self.points)
        if omega_c:
            low = square.ravel() <= omega_c**2
            vertex, weight = np.linalg.solve(np.eye(low.size) + vertex * weight * ~low, vertex), weight * low
        root = np.sqrt(weight)
        return scipy.linalg.eigvalsh(-root[:, None] * vertex * root)[-1]
