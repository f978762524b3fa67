"""RPA, FLEX and exact diagonalisation on spin-orbitals, sharing no code with the package.

Nothing is saved here: every array is complex, on the whole zone, on both signs of the frequency and on all pairs of
interleaved spin-orbitals. The interaction comes from Kanamori's Hamiltonian, not from tables of S and C.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.sparse.linalg
import scipy.special

from support.materials import PAULI


def kanamori(orbitals, sites):
    """The v of H = (1/2) Σ v_ijkl c†_i c†_j c_l c_k. Each site is a dictionary with the keys of a problem file."""
    v = np.zeros([orbitals] * 4)
    for site in sites:
        U, J, members = site["U"], site.get("J", 0), np.array(site["orbitals"]) - 1
        between = U if np.ndim(U) else site.get("U_prime", U - 2 * np.array(J))
        U, between, J, pair = (np.broadcast_to(x, [len(members)] * 2) for x in (U, between, J, site.get("J_prime", J)))
        v[members, members, members, members] = U.diagonal()
        for (i, a), (j, b) in itertools.permutations(enumerate(members), 2):
            v[a, b, a, b], v[a, b, b, a], v[a, a, b, b] = between[i, j], J[i, j], pair[i, j]
    return np.einsum("abcd,su,tv->asbtcudv", v, np.eye(2), np.eye(2)).reshape([2 * orbitals] * 4)


class Frequencies:
    """Between times in [0, β] and Matsubara frequencies, for functions with their spectrum within ±``reach``."""

    def __init__(self, T, reach):
        fraction = (1 - np.cos(np.linspace(0, np.pi, 72)))[:, None] / 2
        poles = np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(reach / T))
        left, sizes, right = np.linalg.svd(np.exp(-fraction * poles - np.logaddexp(0, -poles)), full_matrices=False)
        kept = sizes > 1e-12 * sizes[0]
        left, right = left[:, kept], right[kept].T / sizes[kept]
        n = np.unique(np.append(np.arange(12), np.geomspace(12, 2 * reach / T, 16).round()))
        self.omega, self.nu = (
            np.pi * T * np.append(-2 * n[::-1] - 1, 2 * n + 1),
            2 * np.pi * T * np.append(-n[:0:-1], n),
        )
        self._T, self._poles, self._right, self._left = T, poles + 1e-30, right, left
        self.to_omega, self.to_nu = self.to_fermions(self.omega), self.to_bosons(self.nu)
        self.from_omega, self.from_nu = (left @ np.linalg.pinv(to @ left) for to in (self.to_omega, self.to_nu))

    def to_fermions(self, omega):
        return 1 / (self._T * self._poles - 1j * omega[:, None]) @ self._right @ self._left.T

    def to_bosons(self, nu):
        return np.tanh(self._poles / 2) / (self._T * self._poles - 1j * nu[:, None]) @ self._right @ self._left.T


def along_time(matrix, values):
    return np.tensordot(matrix, values, 1)


@dataclass
class State:
    value: complex
    gap: np.ndarray
    """Δ_ab(k, πT), of shape (momenta, a, b)."""
    even_weight: float
    singlet_weight: float


class Reference:
    """Arrays have the axes (time or frequency, momentum, spin-orbitals). Energies and ``T`` are in eV.

    ``flex`` is None for a bare G, and else the choice of ``hartree_fock``.
    """

    def __init__(self, hoppings, shape, filling, T, sites, bonds=(), flex=None):
        self.shape, self.filling, self.T, self.sites = tuple(shape), filling, T, sites
        self.k = np.array(list(np.ndindex(self.shape))) / shape
        self.minus = np.ravel_multi_index(np.rint(-self.k * shape).astype(int).T, shape, mode="wrap")
        self.H = sum(np.exp(2j * np.pi * self.k @ cell)[:, None, None] * h for cell, h in hoppings.items())
        self.size = n = self.H.shape[-1]
        v = kanamori(n // 2, sites)
        self.A = (np.einsum("adbc->abcd", v) - np.einsum("adcb->abcd", v)).reshape(n * n, -1)
        self.V = self._bonds(bonds)
        self.grid = Frequencies(T, 4 * (np.ptp(np.linalg.eigvalsh(self.H)) + np.abs(v).max() + 4 * T))
        self.lowest = len(self.grid.omega) // 2
        self.sigma, self.mean_field = np.zeros((len(self.grid.omega), *self.H.shape), complex), np.zeros((n, n))
        self._dress()
        if flex:
            self._converge(flex)

    def _bonds(self, bonds):
        between = np.zeros((len(self.k), self.size // 2, self.size // 2), complex)
        for bond in bonds:
            (a, b), term = np.array(bond["orbitals"]) - 1, bond["V"] * np.exp(2j * np.pi * self.k @ bond["R"])
            between[:, a, b] += term
            between[:, b, a] += term.conj()
        densities = np.array([np.diag(row).ravel() for row in np.eye(self.size // 2).repeat(2, axis=1)])
        return densities.T @ between @ densities

    def in_space(self, values):
        meshes = values.reshape(len(values), *self.shape, -1)
        return np.fft.ifftn(meshes, axes=(1, 2, 3)).reshape(values.shape)

    def in_momenta(self, values):
        meshes = values.reshape(len(values), *self.shape, -1)
        return np.fft.fftn(meshes, axes=(1, 2, 3)).reshape(values.shape)

    def _dress(self):
        """μ, G, ρ, χ₀ and χ for the present self-energy."""
        grid, n, omega = self.grid, self.size, 1j * self.grid.omega[:, None, None]
        effective = self.H + self.mean_field + self.sigma
        levels = np.linalg.eigvals(effective)

        def surplus(mu):
            return -(grid.from_omega[-1] @ (1 / (omega + mu - levels)).sum(axis=2).mean(axis=1)).real - self.filling

        self.mu = scipy.optimize.brentq(surplus, levels.real.min() - 6 * self.T, levels.real.max() + 6 * self.T)
        self.G = np.linalg.inv((omega[..., None] + self.mu) * np.eye(n) - effective)
        self.G_rt = G = self.in_space(along_time(grid.from_omega, self.G))
        self.rho = -G[-1, 0]
        bubble = np.einsum("trac,trdb->trabcd", G, G[::-1, self.minus]).reshape(*G.shape[:2], n * n, -1)
        self.chi0 = self.in_momenta(along_time(grid.to_nu, bubble))
        self.chi = np.linalg.solve(np.eye(n * n) + self.chi0 @ (self.A + self.V), self.chi0)

    def _converge(self, hartree_fock):
        grid, n, bare_rho = self.grid, self.size, self.rho
        for _ in range(300):
            exchange = self.in_space(along_time(grid.from_nu, self.A @ (self.chi - self.chi0 / 2) @ self.A))
            sigma = np.einsum("tracbd,trcd->trab", exchange.reshape(*exchange.shape[:2], n, n, n, n), self.G_rt)
            sigma = self.in_momenta(along_time(grid.to_omega, sigma))
            charge = {"none": 0 * self.rho, "change": self.rho - bare_rho, "full": self.rho}[hartree_fock]
            steps = sigma - self.sigma, (self.A @ charge.ravel()).reshape(n, n) - self.mean_field
            if max(np.abs(step).max() for step in steps) < 1e-9:
                return
            self.sigma, self.mean_field = self.sigma + 0.8 * steps[0], self.mean_field + 0.8 * steps[1]
            self._dress()
        raise AssertionError("the reference did not converge")

    def stoner_factors(self):
        return np.linalg.eigvals(-self.chi0[len(self.grid.nu) // 2] @ (self.A + self.V)).real.max(axis=1)

    def spin_susceptibility(self):
        """Of the sites' spins, per spin: the largest eigenvalue over the sites and the three directions."""
        orbitals = np.arange(1, self.size // 2 + 1)
        members = [np.diag(np.isin(orbitals, site["orbitals"])) for site in self.sites]
        spins = np.array([np.kron(member, sigma).ravel() for member in members for sigma in PAULI])
        return np.linalg.eigvalsh(spins.conj() @ self.chi[len(self.grid.nu) // 2] @ spins.T)[:, -1] / 2

    @functools.cached_property
    def _vertex(self):
        """Γ(r, τ) and the constant Γ(r), as matrices from (bc) to (ad)."""
        n, whole = self.size, self.A + self.V
        parts = along_time(self.grid.from_nu, -whole @ self.chi @ whole), (self.A / 2 + self.V)[None]
        parts = (self.in_space(part).reshape(-1, len(self.k), n, n, n, n) for part in parts)
        return [np.einsum("trabcd->tradbc", part).reshape(-1, len(self.k), n * n, n * n) for part in parts]

    def amplitude(self, gap):
        """F(r, τ)."""
        return self.in_space(along_time(self.grid.from_omega, self.G @ gap @ self.G[::-1, self.minus].swapaxes(2, 3)))

    def product(self, gap):
        (dynamic, constant), F = self._vertex, self.amplitude(gap).reshape(-1, len(self.k), self.size**2, 1)
        image = along_time(self.grid.to_omega, dynamic @ F) + constant @ (F[0] - F[-1]) / 2
        image = -self.in_momenta(image).reshape(gap.shape)
        return (image - image[::-1, self.minus].swapaxes(2, 3)) / 2

    def _spins_exchanged(self, gap):
        split = gap.reshape(-1, self.size // 2, 2, self.size // 2, 2)
        return split.swapaxes(2, 4).reshape(gap.shape)

    def states(self, spin=None, count=1):
        """By falling Re λ. ``spin`` is for a Hamiltonian that conserves it; of a triplet, S_z = 0 is kept."""
        opposite = np.add.outer(range(self.size), range(self.size)) % 2

        def product(vector):
            gap = self.product(vector.reshape(self.G.shape))
            if spin:
                gap = opposite * (gap + (1 if spin == "triplet" else -1) * self._spins_exchanged(gap)) / 2
            return gap.ravel()

        operator = scipy.sparse.linalg.LinearOperator([self.G.size] * 2, product, dtype=complex)
        start = product(np.broadcast_to(np.random.default_rng(0).normal(size=self.G.shape), self.G.shape) + 0j)
        values, vectors = scipy.sparse.linalg.eigs(operator, count, which="LR", v0=start, tol=1e-10, ncv=2 * count + 24)
        return [self._state(values[i], vectors[:, i].reshape(self.G.shape)) for i in np.argsort(-values.real)]

    def _state(self, value, gap):
        gap = gap[self.lowest - 1 : self.lowest + 1]
        even, singlet = gap + gap[::-1], gap - self._spins_exchanged(gap)
        return State(
            value, gap[1], *(np.linalg.norm(part / 2) ** 2 / np.linalg.norm(gap) ** 2 for part in (even, singlet))
        )

    def pair_susceptibility(self, field):
        """The static response of P = (1/2) Σ field_ab c_b c_a to itself, for a real antisymmetric ``field``."""
        source = np.broadcast_to(field + 0j, self.G.shape)
        gap = source
        for _ in range(30):
            gap = source + self.product(gap)
        return np.vdot(field, self.amplitude(gap)[0, 0]).real / 2


class ExactCell:
    """One cell in the grand-canonical ensemble, from all its many-body states."""

    def __init__(self, levels, filling, T, sites):
        n, self.T = len(levels), T
        lower, sign = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
        c = np.array([functools.reduce(np.kron, [sign] * i + [lower] + [np.eye(2)] * (n - 1 - i)) for i in range(n)])
        pairs = np.einsum("lxy,kyz->klxz", c, c)
        H = np.einsum("ab,ayx,byz->xz", levels, c, c, optimize=True)
        H = H + np.einsum("ijkl,ijyx,klyz->xz", kanamori(n // 2, sites), pairs, pairs, optimize=True) / 2
        number = np.einsum("ayx,ayx->x", c, c)
        # An irrational shift keeps the states of different particle numbers apart.
        energies, states = np.linalg.eigh(H + np.pi * np.diag(number))
        number = number @ np.abs(states) ** 2
        energies -= np.pi * number
        self.mu = scipy.optimize.brentq(lambda mu: self._weights(energies - mu * number) @ number - filling, -9, 9)
        self.energies = energies - self.mu * number
        self.weights, self.c = self._weights(self.energies), states.conj().T @ c @ states

    def _weights(self, energies):
        return scipy.special.softmax(-energies / self.T)

    def green(self, omega):
        lines = (self.weights[:, None] + self.weights) / (1j * omega + self.energies[:, None] - self.energies)
        return np.einsum("axy,bxy,xy->ab", self.c, self.c.conj(), lines)

    def pair_susceptibility(self, field):
        pair = np.einsum("ab,bxy,ayz->xz", field, self.c, self.c, optimize=True) / 2
        steps = (self.energies[:, None] - self.energies) / self.T
        return (np.abs(pair) ** 2 * self.weights[:, None] * scipy.special.exprel(steps)).sum() / self.T
