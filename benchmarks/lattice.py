"""The Hubbard model: against sparse-ir, against its own bare transforms, and across back ends, ranks and sizes."""

import importlib.util
from collections.abc import Iterator

import numpy as np
import scipy.fft

import cooper_sparse
from cooper_sparse.models.base import Conditions
from cooper_sparse.parallel import threads
from cooper_sparse.solvers.renormalization.blocks import Blocks

from .harness import Row, best_time, require_agreement
from .lattice_job import PROBLEM, TEMPERATURE, measured


def run() -> Iterator[Row]:
    if importlib.util.find_spec("sparse_ir"):
        yield from _against_sparse_ir()
    yield _one_product()
    yield from _back_ends_and_ranks()
    yield from _ten_times_the_momenta()


def _against_sparse_ir() -> Iterator[Row]:
    ours, theirs = measured(repeats=3), measured("benchmarks.lattice_sparse_ir", repeats=3)
    require_agreement(ours["eigenvalue"], theirs["eigenvalue"], 1e-7)
    work, against = "Hubbard B1g λ, 256², set-up included", "sparse-ir + full-zone FFT + ARPACK"
    yield Row(work, against, ours["seconds"], theirs["seconds"], at_least=15)
    yield Row(f"{work}: peak memory", against, ours["memory"], theirs["memory"], "MiB", at_most=0.25)


def _one_product() -> Row:
    problem = cooper_sparse.load_problem(PROBLEM).updated({"mesh.k": [512, 512]})
    kernel = problem.model.kernel(Conditions(TEMPERATURE, problem.mesh, problem.channel))
    blocks, random = Blocks(kernel, None), np.random.default_rng(0)
    rows, size = kernel.weight.shape
    vector, values, matrix = random.random(rows * size), random.random((rows, size)), random.random((size, size))
    slices, quarters = np.empty((rows, size)), np.zeros((size, 257, 257))

    def bare() -> None:
        for _ in range(2):
            np.matmul(values, matrix, out=slices)
            scipy.fft.dctn(quarters, 1, axes=(1, 2), overwrite_x=True, workers=threads())

    ours, baseline = best_time(lambda: blocks.to_low(blocks.field(vector)), 30)[0], best_time(bare, 30)[0]
    return Row("One Hubbard product, 512²", "its bare transforms and matrix products", ours, baseline, at_most=1.3)


def _back_ends_and_ranks() -> Iterator[Row]:
    mesh, work = {"k": [1280, 1280]}, "Hubbard λ, 1280²"
    # In turns, so that a slow spell of the machine meets all three.
    jobs = (("scipy", 1), ("petsc", 1), ("petsc", 2))
    rounds = [[measured(mesh=mesh, backend=name, ranks=ranks, threads=1) for name, ranks in jobs] for _ in range(5)]
    arpack, one, two = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*rounds, strict=True))
    for other in (one, two):
        require_agreement(other["eigenvalue"], arpack["eigenvalue"], 1e-8)
    yield Row(f"{work}, PETSc", "the SciPy back end", one["seconds"], arpack["seconds"], at_most=1.1)
    work, against = f"{work}, two ranks", "one single-threaded rank"
    yield Row(work, against, two["seconds"], one["seconds"], at_least=1.7)
    yield Row(f"{work}: peak memory per rank", against, two["memory"], one["memory"], "MiB", at_most=0.6)


def _ten_times_the_momenta() -> Iterator[Row]:
    large, small = (measured(mesh={"k": [side, side]}, repeats=3) for side in (1024, 324))
    require_agreement(large["eigenvalue"], small["eigenvalue"], 1e-5)
    work, against = "Hubbard λ, 1024²", "324², a tenth of the momenta"
    yield Row(work, against, large["seconds"], small["seconds"], at_most=13)
    yield Row(f"{work}: peak memory", against, large["memory"], small["memory"], "MiB", at_most=10)
