"""The usual way to the Hubbard λ: sparse-ir's sampling points, FFTs of the whole zone, and ARPACK."""

import json
import time
import tomllib

import numpy as np
import scipy.fft
import scipy.sparse.linalg

from .lattice_job import PROBLEM, TEMPERATURE, peak_memory


def sampling_matrices(reach: float, accuracy: float) -> tuple[np.ndarray, ...]:
    """The frequencies, and the maps ω → τ, τ → ω, ν → τ and τ → ν, on times that are symmetric about β/2."""
    import sparse_ir

    bases = [sparse_ir.FiniteTempBasis(statistics, 1 / TEMPERATURE, reach, accuracy) for statistics in "FB"]
    times = np.sort(bases[0].default_tau_sampling_points() % (1 / TEMPERATURE))
    maps = []
    for basis in bases:
        in_time, in_frequency = sparse_ir.TauSampling(basis, times), sparse_ir.MatsubaraSampling(basis)
        maps.append(in_time.evaluate(in_frequency.fit(np.eye(len(in_frequency.wn), dtype=complex))))
        maps.append(in_frequency.evaluate(in_time.fit(np.eye(len(times)))))
    return np.pi * TEMPERATURE * sparse_ir.MatsubaraSampling(bases[0]).wn, *maps


def eigenvalue(side: int, t_prime: float, mu: float, u: float, matrices: tuple[np.ndarray, ...]) -> float:
    omega, fermion_to_time, time_to_fermion, boson_to_time, time_to_boson = matrices

    def to_real_space(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft2(np.tensordot(matrix, values, 1), overwrite_x=True, workers=-1)

    def to_momenta(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.tensordot(matrix, scipy.fft.fft2(values, overwrite_x=True, workers=-1), 1)

    cosine = np.cos(2 * np.pi * np.arange(side) / side)
    xi = -2 * (cosine[:, None] + cosine) - 4 * t_prime * cosine[:, None] * cosine - mu
    green = 1 / (1j * omega[:, None, None] - xi)
    weight, green = np.abs(green) ** 2, to_real_space(fermion_to_time, green)
    bubble = u * to_momenta(time_to_boson, green * green[::-1]).real
    # The constant U does not act on a d-wave gap.
    vertex = to_real_space(boson_to_time, u * bubble * (1.5 / (1 - bubble) - 0.5 / (1 + bubble))).real.copy()
    del green, bubble

    def product(gap: np.ndarray) -> np.ndarray:
        gap = to_momenta(time_to_fermion, vertex * to_real_space(fermion_to_time, weight * gap.reshape(weight.shape)))
        return (gap.real.swapaxes(1, 2) - gap.real).ravel() / 2

    operator = scipy.sparse.linalg.LinearOperator((weight.size,) * 2, product, dtype=float)
    start = np.broadcast_to(cosine[:, None] - cosine, weight.shape).ravel()
    return scipy.sparse.linalg.eigs(operator, 1, which="LR", v0=start, ncv=12, tol=1e-9)[0][0].real


if __name__ == "__main__":
    model, matrices = tomllib.loads(PROBLEM.read_text())["model"], sampling_matrices(12.0, 1e-8)
    began = time.perf_counter()
    value = eigenvalue(256, model["t_prime"], model["mu"], model["U"], matrices)
    print(json.dumps({"eigenvalue": value, "seconds": time.perf_counter() - began, "memory": peak_memory()}))
