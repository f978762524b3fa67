"""The memory of the infinite lattice on the fullest of eight ranks, against that on one. They may share cores."""

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import cooper_sparse as cs
from cooper_sparse.parallel import world

from .harness import Row, require_agreement
from .lattice_job import measured, peak_memory
from .wannier import t2g_hamiltonian

MESHES = {"one band": (640, 640), "three orbitals": (32, 32, 32)}
"""On one rank each of these needs about 1 GB."""


def run() -> Iterator[Row]:
    # Open MPI 4 and 5 name this setting differently.
    os.environ.update(OMPI_MCA_rmaps_base_oversubscribe="1", PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t2g_hr.dat")).write_text(t2g_hamiltonian())
        for name, k in MESHES.items():
            options = {"k": k, "hamiltonian": str(path) if len(k) == 3 else None}
            alone, spread = (measured(__name__, ranks=ranks, threads=1, **options) for ranks in (1, 8))
            require_agreement(spread["eigenvalue"], alone["eigenvalue"], 1e-3)
            work = f"Memory on each of 8 ranks, infinite lattice, {name}, {' × '.join(map(str, k))}"
            yield Row(work, "one rank", spread["memory"], alone["memory"], "MiB", at_most=0.333)


def main(k: list[int], hamiltonian: str | None) -> None:
    """Print λ and the memory above that of an interpreter that has solved a tiny problem."""
    ranks, mesh = world(), {"lattice": "infinite", "k": k}
    warnings.simplefilter("ignore", cs.AccuracyWarning)
    model, d_wave = cs.Hubbard(t_prime=-0.3, mu=-1, U=1.3), {"irrep": "B1g"}
    cs.eig(model, 1, mesh={"k": (8, 8)}, channel=d_wave, backend="petsc")
    interpreter = peak_memory()
    if hamiltonian:
        orbitals = cs.Wannier(hamiltonian=hamiltonian, filling=1, U="1 eV", J="0.12 eV")
        result = cs.eig(orbitals, "1e-3 eV", mesh=mesh, channel={"spin": "singlet"}, backend="petsc")
    else:
        result = cs.eig(model, 1e-6, mesh=mesh, channel=d_wave, backend="petsc")
    memory = ranks.max(peak_memory() - interpreter)
    if ranks.rank == 0:
        print(json.dumps({"eigenvalue": result.eigenvalue, "seconds": result.seconds, "memory": memory}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
