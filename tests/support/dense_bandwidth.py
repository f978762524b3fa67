"""The full-bandwidth equations as plain sums over states and frequencies, and the files that they are tested on."""

import struct

import numpy as np
import scipy

from .dense_gap import MEV, RYDBERG

FERMI = 0.5
"""The folders of `random_folder` have this Fermi energy, in Ry."""
CELL = np.array([[1, 0, 0], [-0.5, 0.8, 0], [0, 0.1, 1.3]])


class PlainStates:
    """These are the equations of a `RandomFolder` on ``count`` frequencies, in Ry.

    With ``tail`` the Coulomb term has the higher frequencies too. ``outer`` is (v of the folder's states, v, ξ).
    """

    def __init__(self, folder, temperature, mu_star, count, hold=False, tail=False, outer=None):
        self.temperature, self.hold, self.tail, self.outer = temperature / RYDBERG, hold, tail, outer
        self.xi, self.weights, self.mu = folder.xi[:, None], folder.weights, mu_star / folder.density
        self.omega, size = np.pi * self.temperature * (2 * np.arange(count) + 1), len(folder.xi)
        i, j, omega, squares = folder.terms.T
        pairs, kept = (size * i + j).astype(int), omega > 1e-4
        self.visits = np.bincount(pairs, None, size**2).reshape(size, size) / (folder.modes * folder.q_count)
        nu = 2 * np.pi * self.temperature * np.arange(1 - 2 * count, 2 * count)
        table = np.zeros((size**2, len(nu)))
        np.add.at(table, pairs[kept], (2 * squares[kept] * omega[kept])[:, None] / (omega[kept, None] ** 2 + nu**2))
        self.harmonics = np.fft.rfft(table.reshape(size, size, -1) / folder.q_count, 6 * count)

    def phonons(self, values, parity):
        """Return T Σ K(n − m) f_m over both signs of the frequency."""
        count = len(self.omega)
        spectrum = np.fft.rfft(np.hstack([parity * values[:, ::-1], values]), 6 * count)
        whole = np.fft.irfft(np.einsum("ijk,jk->ik", self.harmonics, spectrum), 6 * count)
        return self.temperature * whole[:, 3 * count - 1 : 4 * count - 1]

    def static(self, y, gap=0.0):
        """Return 2T Σ 1 / (ω² + y² + gap²) over all frequencies."""
        energy = np.hypot(y, gap)
        return np.tanh(energy / (2 * self.temperature)) / (2 * energy)

    def pairing(self, theta, shift, phi, static, outer_gap=0.0):
        """Return the new φ and its static part. That has one more entry, the gap of the outer states."""
        y = self.xi[:, 0] - shift
        beyond = self.static(y) - 2 * self.temperature * np.sum(1 / (self.omega**2 + y[:, None] ** 2), axis=1)
        amplitude = 2 * self.temperature * np.sum(phi / theta, axis=1) + self.tail * beyond * static[:-1]
        if self.outer:
            inner, weights, xi = self.outer
            total = inner @ amplitude + static[-1] * weights @ self.static(xi - shift, outer_gap)
            static = np.full(len(static), -self.mu * total)
        else:
            static = np.append(-self.mu * self.visits @ amplitude, 0)
        return self.phonons(phi / theta, 1) + static[:-1, None], static

    def solve(self, gap=0.0):
        """Iterate from a constant φ = ``gap`` in meV, and return self with Z, χ, φ, s and Θ."""
        z, chi = np.ones((2, len(self.xi), len(self.omega))) * [[[1.5]], [[0]]]
        phi, static, shift = np.full(z.shape, gap * MEV / RYDBERG), np.zeros(len(z) + 1), 0.0

        def excess(shift):
            y = self.xi - shift
            change = (y + chi) / ((self.omega * z) ** 2 + (y + chi) ** 2 + phi**2) - y / (self.omega**2 + y**2)
            filling = scipy.special.expit(-y / self.temperature) - scipy.special.expit(-self.xi / self.temperature)
            return self.weights @ (filling[:, 0] - 2 * self.temperature * change.sum(axis=1))

        for _ in range(5000):
            shift = scipy.optimize.brentq(excess, -0.02, 0.02, xtol=1e-16) if self.hold else 0.0
            x = self.xi - shift + chi
            theta = (self.omega * z) ** 2 + x**2 + phi**2
            new = [1 + self.phonons(self.omega * z / theta, -1) / self.omega, -self.phonons(x / theta, 1)]
            new += self.pairing(theta, shift, phi, static, static[-1])
            changes = [after - before for after, before in zip(new, (z, chi, phi, static), strict=True)]
            z, chi, phi, static = (old + 0.7 * step for old, step in zip((z, chi, phi, static), changes, strict=True))
            if max(np.abs(changes[0]).max(), *(np.abs(step).max() / self.omega[0] for step in changes[1:])) < 1e-10:
                self.z, self.theta, self.shift = z, theta, shift
                self.delta_meV, self.chi_meV, self.shift_meV = (
                    value * RYDBERG / MEV for value in (phi / z, chi, shift)
                )
                self.effective_states = np.sum(lowest := self.weights / theta[:, 0]) ** 2 / np.sum(lowest**2)
                return self
        raise AssertionError("the reference did not converge")

    def eigenvalue(self):
        """Return the leading eigenvalue at φ = 0."""
        size = self.solve().z.size

        def product(vector):
            return np.append(*self.pairing(self.theta, self.shift, vector[:size].reshape(self.z.shape), vector[size:]))

        start = np.ones(size + len(self.z) + 1)
        operator = scipy.sparse.linalg.LinearOperator((len(start),) * 2, product)
        return scipy.sparse.linalg.eigs(operator, 1, which="LR", v0=start, tol=1e-11)[0][0].real


def write_outer_bands(path, folder, window=(-np.inf, np.inf), every=(1, 1, 1)):
    """Write the folder's three bands and four more as nscf2supercond.x does, on ``every`` so many nodes.

    Returns the ``outer`` of `PlainStates`, for the ``window`` in Ry.
    """
    mesh = np.array(folder.k_mesh) // every
    chosen = np.all(np.abs(folder.points * mesh - np.rint(folder.points * mesh)) < 1e-9, axis=1)
    random, count = np.random.default_rng(2), np.count_nonzero(chosen)
    xi = np.hstack([random.uniform(-0.9, -0.3, (count, 2)), folder.bands[chosen], random.uniform(0.2, 1, (count, 2))])
    weights = folder.stars[chosen] / folder.stars[chosen].sum()

    def numbers(values):
        return "".join(f"{value:24.15E}" for value in values)

    lines = [numbers([7.5]), *map(numbers, CELL), "    2     2", "T", *[" 0" * 16] * 3, *["   0" * 9] * 48]
    lines += ["F   1", "F", "F F", "".join(f"{size:7d}" for size in mesh), "      0" * 3, f"{7:6d} {count:10d}"]
    for number, (weight, k, energies) in enumerate(zip(weights, folder.points[chosen], FERMI + xi, strict=True), 1):
        cartesian = np.linalg.solve(CELL, k - np.rint(k))
        lines += [f"{number:10d}{numbers([2 * weight])}", *map(numbers, (cartesian, energies[:4], energies[4:]))]
    path.write_text("\n".join(lines) + "\n")

    weights = np.broadcast_to(weights[:, None], xi.shape)
    is_outer = ~np.isin(xi, folder.xi) & (window[0] < xi) & (xi < window[1])
    return np.array([weights[xi == level].sum() for level in folder.xi]), weights[is_outer], xi[is_outer]


def level_folder(path, levels, density, coupling, omega):
    """Write one band of ``levels`` with a constant g² and an Einstein mode, in eV. ``density`` is N_F."""
    path.mkdir()
    count, rydberg = len(levels), RYDBERG / MEV / 1000
    window = 1.01 * np.abs(levels).max() / rydberg
    rows = [struct.pack("<4d2id", 2 / count, n / count, 0, 0, n + 1, n + 1, x / rydberg) for n, x in enumerate(levels)]
    head = struct.pack("<6i5d", count, count, 1, 1, count, 1, 0, 0, density * rydberg, window / 20, window)
    (path / "egnv").write_bytes(head + b"".join(rows))
    (path / "ikmap").write_bytes(2 * np.arange(1, count + 1, dtype="<i4").tobytes())
    rows = [struct.pack("<4d", n / count, 0, 0, omega / rydberg) for n in range(count)]
    (path / "freq").write_bytes(struct.pack("<5i", count, count, 1, 1, 1) + b"".join(rows))
    square = coupling * omega / (2 * density) / rydberg**2
    (path / "ephmat1").write_bytes(struct.pack("<2i", 1, count) + count**2 * struct.pack("<d", square))
    return path
