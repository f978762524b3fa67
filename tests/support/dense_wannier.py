"""Small Hamiltonians, written as Wannier90 does, and a dense solve that shares no code with the package."""

import itertools

import numpy as np
import scipy


def hr_text(hoppings, degeneracy=lambda cell: 1):
    """``hoppings`` maps R to H(R)."""
    cells, size = sorted(hoppings), len(next(iter(hoppings.values())))
    lines = [" written on  3Feb2021 at 09:05:00 ", f"{size:12d}", f"{len(cells):12d}"]
    lines += ["".join(f"{degeneracy(c):5d}" for c in cells[i : i + 15]) for i in range(0, len(cells), 15)]
    for cell, n, m in itertools.product(cells, range(size), range(size)):
        value = complex(hoppings[cell][m][n]) * degeneracy(cell)
        lines.append("".join(f"{i:5d}" for i in (*cell, m + 1, n + 1)) + f"{value.real:18.12f}{value.imag:18.12f}")
    return "\n".join(lines) + "\n"


def written(folder, hoppings, name="seed"):
    (path := folder / f"{name}_hr.dat").write_text(hr_text(hoppings))
    return path


def random_hoppings(orbitals, seed, complex_=False):
    """Hermitian, and with no other symmetry."""
    generator, hoppings = np.random.default_rng(seed), {}
    for cell in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0)]:
        real, imaginary = 0.12 * generator.standard_normal((2, orbitals, orbitals))
        matrix = real + 1j * imaginary * complex_
        hoppings[tuple(-i for i in cell)] = matrix.conj().T
        hoppings[cell] = matrix if any(cell) else (matrix + matrix.conj().T) / 2
    return hoppings


def square_hoppings(t, t_prime):
    cells = itertools.product((-1, 0, 1), (-1, 0, 1), (0,))
    return {cell: [[(0, -t, -t_prime)[np.abs(cell).sum()]]] for cell in cells}


def interaction(size, U, J):
    spin, charge = np.zeros((2, *[size] * 4))
    for a, b in itertools.product(range(size), repeat=2):
        spin[a, b, a, b], charge[a, b, a, b] = U - 2 * J, 2 * J - (U - 2 * J)
        spin[a, a, b, b], charge[a, a, b, b] = J, 2 * (U - 2 * J) - J
        spin[a, b, b, a] = charge[a, b, b, a] = U if a == b else J
    return spin.reshape(size**2, -1), charge.reshape(size**2, -1)


def dense_solution(hoppings, shape, filling, U, J, T, spin, count):
    """λ, Δ_ab(k, ω) and the Stoner factor, on 2 × ``count`` frequencies. Beyond them only the constant vertex acts."""
    points = np.array(list(np.ndindex(shape)))
    N, n, M = len(points), len(hoppings[0, 0, 0]), 2 * count

    def index(k):
        return np.ravel_multi_index(np.moveaxis(k % shape, -1, 0), shape)

    H = sum(np.exp(2j * np.pi * (points / shape) @ R)[:, None, None] * np.array(h) for R, h in hoppings.items())
    energy, u = np.linalg.eigh(H)
    mu = scipy.optimize.brentq(lambda m: 2 * scipy.special.expit((m - energy) / T).sum() / N - filling, -20, 20)
    f, plus, minus = scipy.special.expit((mu - energy) / T), index(points[:, None] + points), index(-points)

    # Lindhard's formula: q, k, band at k + q, band at k, ν.
    nu = 2j * np.pi * T * np.arange(1 - M, M)
    step = (energy[plus][..., None] - energy[:, None])[..., None] - nu
    limit = np.abs(step) < 1e-9
    occupation = (f[:, None] - f[plus][..., None])[..., None]
    lindhard = np.where(limit, (f * (1 - f) / T)[:, None, :, None], occupation / np.where(limit, 1, step))
    chi = np.einsum("qkam,qkcm,kdn,kbn,qkmnv->qvabcd", u[plus], u[plus].conj(), u, u.conj(), lindhard, optimize=True)
    chi, (S, C), one = chi.reshape(N, -1, n * n, n * n) / N, interaction(n, U, J), np.eye(n * n)
    dynamic = (1.5 if spin == "singlet" else -0.5) * S @ np.linalg.solve(one - chi @ S, chi) @ S
    dynamic -= 0.5 * C @ np.linalg.solve(one + chi @ C, chi) @ C
    vertex = np.zeros((N, N, M + 1, M + 1, n * n, n * n), complex) + (S + C) / 2
    vertex[:, :, :M, :M] += dynamic[index(points[:, None] - points)][
        :, :, np.subtract.outer(range(M), range(M)) + M - 1
    ]

    def pair_weight(omega):
        G = np.linalg.inv((1j * omega[:, None, None] + mu) * np.eye(n) - H[:, None])
        return np.einsum("kwbe,kwcf->kwbcef", G, G[minus, ::-1]) * T / N

    far = count + 300
    weights = pair_weight(2 * np.pi * T * (np.arange(-far, far) + 0.5))
    inside = slice(far - count, far + count)
    rest = 2 * T / N * scipy.special.zeta(2, far + 0.5) / (2 * np.pi * T) ** 2 * one.reshape([n] * 4)
    tail = weights.sum(axis=1) - weights[:, inside].sum(axis=1) + rest
    weights = np.concatenate([weights[:, inside], tail[:, None]], axis=1)
    vertex = vertex.reshape(N, N, M + 1, M + 1, n, n, n, n)
    matrix = -np.einsum("kpvwabcd,pwbcef->kvadpwef", vertex, weights, optimize=True).reshape([N * (M + 1) * n * n] * 2)
    partner = np.arange(len(matrix)).reshape(N, M + 1, n, n)[minus][:, [*range(M)[::-1], M]].swapaxes(2, 3).ravel()
    matrix = (matrix + (1 if spin == "singlet" else -1) * matrix[partner]) / 2
    values, vectors = scipy.sparse.linalg.eigs(matrix, 1, which="LR", v0=np.cos(np.arange(len(matrix)) ** 2))
    stoner = np.linalg.eigvals(chi[:, M - 1] @ S).real.max()
    return values[0], vectors.reshape(N, M + 1, n, n)[:, :M], stoner
