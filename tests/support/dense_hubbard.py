"""The Hubbard gap equation as a dense matrix: Lindhard's formula, projectors from the character table, no transform."""

import numpy as np
import scipy.linalg
import scipy.special

FORMS = {
    "A1g": lambda x, y: np.ones_like(x),
    "A2g": lambda x, y: np.sin(x) * np.sin(y) * (np.cos(y) - np.cos(x)),
    "B1g": lambda x, y: np.cos(y) - np.cos(x),
    "B2g": lambda x, y: np.sin(x) * np.sin(y),
    "Eu": lambda x, y: np.sin(x),
}


class DenseHubbard:
    """``count`` positive frequencies, and one more column for the rest of the sum that the constant U sees."""

    def __init__(self, model, side, temperature, irrep, odd=False, count=80):
        self.x, self.y = x, y = np.indices((side, side)).reshape(2, -1)
        cosines = np.cos(2 * np.pi * x / side), np.cos(2 * np.pi * y / side)
        self.xi = xi = -2 * model.t * sum(cosines) - 4 * model.t_prime * cosines[0] * cosines[1] - model.mu
        difference = (x[:, None] - x) % side * side + (y[:, None] - y) % side

        hot, u = model.vertex_temperature or temperature, model.U
        filled, energy = scipy.special.expit(-xi / hot), xi[difference] - xi[:, None]
        level = np.abs(energy) < 1e-9
        energy[level] = 1
        static = np.where(
            level, (filled * (1 - filled))[:, None] / hot, (filled[:, None] - filled[difference]) / energy
        )
        nu = 2 * np.pi * temperature * np.arange(2 * count)[:, None, None]
        bubble = (static * np.where(level, nu == 0, energy**2 / (energy**2 + nu**2))).mean(axis=1)
        self.stoner = u * bubble.max()
        spin, charge, singlet = bubble / (1 - u * bubble), bubble / (1 + u * bubble), (irrep == "Eu") == odd
        dynamic = u**2 * (1.5 * spin - 0.5 * charge if singlet else -0.5 * (spin + charge))

        basis, self.form = _sector(x, y, side, irrep), FORMS[irrep](2 * np.pi * x / side, 2 * np.pi * y / side)
        self.basis, size, n = basis, basis.shape[1], np.arange(count)
        blocks = basis.T @ dynamic[:, difference] @ basis
        vertex = np.zeros((count + 1, count + 1, size, size))
        vertex[:-1, :-1] = blocks[np.abs(n[:, None] - n)] + (-1 if odd else 1) * blocks[n[:, None] + n + 1]
        vertex += 2 * u * np.outer(basis.sum(axis=0), basis.sum(axis=0)) * (singlet and not odd)
        self.vertex = vertex.transpose(0, 2, 1, 3).reshape((count + 1) * size, -1)

        self.levels, self.omega = xi @ basis**2, np.pi * temperature * (2 * np.arange(count + 1)[:, None] + 1)
        weight = temperature / (self.levels**2 + self.omega**2)
        weight[-1] = np.tanh(self.levels / (2 * temperature)) / (4 * self.levels) - weight[:-1].sum(axis=0)
        self.weight = weight.ravel() / side**2

    def leading(self, split=None, omega_c=None):
        """λ or λ̄, and the gap at ω = πT on the whole mesh."""
        square = self.levels**2 + self.omega**2
        share = np.ones(square.size)
        if split:
            shares = {"disc": square <= omega_c**2, "frequency": self.omega + 0 * square < omega_c}
            share = shares.get(split, omega_c**2 / (omega_c**2 + square)).ravel()
        screened = np.linalg.solve(np.eye(share.size) + self.vertex * self.weight * (1 - share), self.vertex)
        root = np.sqrt(self.weight * share)
        values, vectors = scipy.linalg.eigh(-root[:, None] * screened * root, subset_by_index=[share.size - 1] * 2)
        return values[0], self.basis @ (screened @ (root * vectors[:, 0]))[: len(self.levels)]

    def inverse_r0(self):
        form = self.form @ self.basis
        response = np.linalg.solve(np.eye(self.weight.size) + self.vertex * self.weight, np.tile(form, len(self.omega)))
        surface = form * self.weight[: form.size]
        return (surface @ form) / (surface @ response[: form.size])


def _sector(x, y, side, irrep):
    """Orthonormal columns, one for each star of momenta. The characters are read off the form factor."""
    projector = np.zeros((side**2, side**2))
    for a, b in [(1, 1), (1, -1), (-1, 1), (-1, -1)]:
        for order in [1] if irrep == "Eu" else [1, -1]:
            character = FORMS[irrep](*np.array([0.3 * a, 0.7 * b])[::order]) / FORMS[irrep](*np.array([0.3, 0.7]))
            first, second = (a * x % side, b * y % side)[::order]
            projector[x * side + y, first * side + second] += round(float(character))
    stars = projector[:, projector.any(axis=0)]
    stars = stars[:, np.unique((stars != 0).argmax(axis=0), return_index=True)[1]]
    return stars / np.linalg.norm(stars, axis=0)
