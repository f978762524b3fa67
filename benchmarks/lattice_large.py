"""λ̄ with the disc split on the two largest meshes, each against a cheaper grid that must give the same answer."""

import tomllib
from collections.abc import Iterator

from .harness import Row, require_agreement
from .lattice_job import ROOT, measured

_LIMIT = 8e9 / 2**20


def run() -> Iterator[Row]:
    for name, work, smaller, tolerance, inner in [
        ("square-1024", "1024² momenta, compact grid", [512, 512], 1e-7, "gmres"),
        ("square-256-uniform", "256² momenta × 2048 frequencies", [256, 256], 1e-6, "cg"),
    ]:
        mesh = tomllib.loads((ROOT / "meshes" / f"{name}.toml").read_text())["mesh"]
        large = measured(mesh=mesh, omega_c=0.5, tol=tolerance, inner=inner)
        small = measured(mesh={"k": smaller}, omega_c=0.5, tol=tolerance)
        # The sharp edge of the disc makes λ̄ converge slowly in the number of momenta.
        require_agreement(large["eigenvalue"], small["eigenvalue"], 1e-5)
        work = f"Hubbard λ̄ = {large['eigenvalue']:.7f}, disc, {work}"
        yield Row(work, f"{smaller[0]}² momenta, compact grid", large["seconds"], small["seconds"])
        yield Row(f"{work}: peak memory", "8 GB", large["memory"], _LIMIT, "MiB", at_most=1)
