"""Eliashberg's equations as dense matrices over rows and frequencies, and EPW folders written number by number."""

import itertools
import struct
from dataclasses import dataclass

import numpy as np
import scipy

MEV = 1e-3 * 1.602176634e-19 / 1.380649e-23
RYDBERG = 13605.693122994 * MEV


class Dense:
    """``coupling(ν)`` is the matrix λ_ij(ν), and ``repulsion`` is μ_ij. Energies are in kelvin."""

    def __init__(self, coupling, repulsion, temperature, cutoff, whole_z):
        count = int(cutoff / (2 * np.pi * temperature) + 0.5)
        n, self.temperature = np.arange(count), temperature
        table = np.array([coupling(2 * np.pi * temperature * j) for j in range(2 * count)])
        near, far = (table[index].transpose(2, 0, 3, 1) for index in (abs(n[:, None] - n), n[:, None] + n + 1))
        self.shape, size = near.shape[:2], len(repulsion) * count
        self.even = (near + far - 2 * repulsion[:, None, :, None]).reshape(size, size)
        self.odd = (near - far).reshape(size, size)
        self.omega = np.tile(np.pi * temperature * (2 * n + 1), len(repulsion))
        sums = table.sum(axis=2)
        whole = (2 * np.cumsum(sums[:count], axis=0) - sums[0]).T.ravel()
        self.normal_z = 1 + np.pi * temperature / self.omega * (whole if whole_z else self.odd.sum(axis=1))
        self.linear = np.pi * temperature * self.even / self.omega / self.normal_z[:, None]

    def eigenvalue(self):
        return np.linalg.eigvals(self.linear).real.max()

    def step(self, delta):
        """The change that one plain iteration makes, and Z."""
        energy, factor = np.hypot(self.omega, delta), np.pi * self.temperature
        z = self.normal_z + factor / self.omega * (self.odd @ (self.omega / energy - 1))
        return factor * (self.even @ (delta / energy)) / z - delta, z

    def iterated(self, start=1.0):
        """Δ in meV and Z, by damped plain iteration from a gap that is constant in frequency."""
        delta = (MEV * np.ones(self.shape) * np.reshape(start, (-1, 1))).ravel()
        for _ in range(20_000):
            change, z = self.step(delta)
            delta += 0.7 * change
            if np.abs(change).max() < 1e-12 * np.abs(delta).max():
                return delta.reshape(self.shape) / MEV, z.reshape(self.shape)
        raise AssertionError("the reference did not converge")


def dense_tc(equations, low, high):
    return scipy.optimize.brentq(lambda temperature: equations(temperature).eigenvalue() - 1, low, high, xtol=1e-9)


@dataclass
class RandomFolder:
    """What was written. ``terms`` has a row (i, j, ω, g²) for each matrix element, in Ry."""

    path: object
    xi: np.ndarray
    weights: np.ndarray
    momenta: np.ndarray
    terms: np.ndarray
    q_count: int
    bands: np.ndarray
    """These are ξ of all three bands at every stored point."""
    points: np.ndarray
    stars: np.ndarray
    """The stored points have these crystal coordinates and weights."""
    k_mesh: tuple
    modes = 3
    density = 20.0
    smearing = 0.012

    def parts(self, smearing=None, lowest=5 * 0.1239841984332 * MEV):
        """p, the function λ_ij(ν), and μ_ij / μ*."""
        sigma = smearing / RYDBERG if smearing else self.smearing
        delta = np.exp(-((self.xi / sigma) ** 2)) / (sigma * np.sqrt(np.pi))
        density = self.weights @ delta / 2 if smearing else self.density
        i, j = self.terms[:, :2].T.astype(int)
        kept, size = self.terms[:, 2] > lowest / RYDBERG, len(delta)
        omega, squares = self.terms[kept, 2:].T

        def summed(values, chosen):
            return np.bincount((i * size + j)[chosen], values, size**2).reshape(size, size) * delta / self.q_count

        def coupling(nu):
            return summed(2 * squares * omega / (omega**2 + (nu / RYDBERG) ** 2), kept)

        return self.weights * delta / (2 * density), coupling, summed(None, slice(None)) / self.modes / density

    def dense(self, temperature, mu_star, cutoff, whole_z=False, **keys):
        _, coupling, repulsion = self.parts(**keys)
        return Dense(coupling, mu_star * repulsion, temperature, cutoff, whole_z)


def random_folder(
    path,
    records=True,
    k_mesh=(4, 3, 2),
    q_mesh=None,
    pools=(3, 0, 4),
    strength=1.0,
    seed=5,
    window=0.02,
    spins=1,
    every_q=True,
):
    """Three bands with random energies, k and −k stored once, and a random g², which makes no symmetric kernel.

    ``pools`` are the sizes of all pools but the last. With two ``spins``, the same metal is written as spinors.
    """
    random, q_mesh, fermi = np.random.default_rng(seed), q_mesh or k_mesh, 0.5
    path.mkdir()

    def pack(form, *values):
        data = struct.pack("<" + form, *values)
        length = struct.pack("<i", len(data)) if records else b""
        return length + data + length

    nodes = list(itertools.product(*map(range, k_mesh)))
    image = {node: min(node, tuple(-a % n for a, n in zip(node, k_mesh, strict=True))) for node in nodes}
    stored = sorted(set(image.values()))
    xi = dict(zip(stored, random.uniform(-0.05, 0.05, (len(stored), 3)), strict=True))
    weight = {point: 2 * list(image.values()).count(point) / len(nodes) for point in stored}
    states = [(point, band) for point in stored for band in range(3) if abs(xi[point][band]) < window]
    inside = sorted({point for point, _ in states})
    number = {point: index + 1 for index, point in enumerate(inside)}

    egnv = pack("5i", len(stored), *k_mesh, len(inside))
    egnv += pack("i5d", 3 * spins, fermi + 0.001, fermi, RandomFolder.density, RandomFolder.smearing, window)
    for point in inside if records else stored:
        places = () if records else (stored.index(point) + 1, number.get(point, 0))
        egnv += pack(f"4d{len(places)}i", weight[point] / spins, *np.divide(point, k_mesh), *places)
        egnv += b"".join(pack("d", fermi + energy) for energy in np.repeat(xi[point], spins))
    (path / "egnv").write_bytes(egnv)
    ikmap = pack(f"{len(nodes)}i", *(number.get(image[node], 0) for node in nodes))
    (path / "ikmap").write_bytes(ikmap if records else ikmap + pack(f"{len(nodes)}i", *[1] * len(nodes)))

    shares = np.split(np.arange(len(inside)), np.cumsum(pools, dtype=int))
    files = [pack("2i", pool + 1, len(share)) for pool, share in enumerate(shares)]
    freq, terms = pack("5i", np.prod(q_mesh), *q_mesh, 3), []
    for steps in itertools.product(*map(range, q_mesh)):
        q = np.divide(steps, q_mesh) - (np.array(steps) % 2)
        omega = random.uniform([2e-4, 1e-3, 3e-3], [1e-3, 3e-3, 5e-3]) * [any(steps), 1, 1]
        before = len(terms)
        for pool, share in enumerate(shares):
            for point in (inside[index] for index in share):
                target = image[tuple(np.rint((np.divide(point, k_mesh) + q) * k_mesh).astype(int) % k_mesh)]
                at_k, at_target = ([i for i, state in enumerate(states) if state[0] == k] for k in (point, target))
                for frequency, i in itertools.product(omega, at_k):
                    # EPW divides by ω, also where that is zero.
                    squares = [
                        strength * random.uniform(0, 0.02) * frequency if frequency else np.inf for _ in at_target
                    ]
                    terms += [(i, j, frequency, square) for j, square in zip(at_target, squares, strict=True)]
                    # Each spinor scatters equally into both partners.
                    files[pool] += spins * b"".join(pack("d", square / spins) for square in np.repeat(squares, spins))
        if len(terms) > before or (every_q and not records):
            freq += pack("3d", *q) + b"".join(pack("d", frequency) for frequency in omega)
    (path / "freq").write_bytes(freq)
    for pool, data in enumerate(files):
        (path / f"ephmat{pool + 1}").write_bytes(data)
    return RandomFolder(
        path,
        np.array([xi[point][band] for point, band in states]),
        np.array([weight[point] for point, _ in states]),
        np.array([point for point, _ in states]) / k_mesh,
        np.array(terms),
        np.prod(q_mesh),
        np.array([xi[point] for point in stored]),
        np.array(stored) / k_mesh,
        np.array([weight[point] for point in stored]),
        k_mesh,
    )
