"""No call may be much slower than in the last release. A few are compared with release 1.0 too."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .harness import Row, require_agreement
from .lattice_job import ROOT
from .releases import compare, unpacked
from .wannier import t2g_hamiltonian

DEFINITIONS = """
D_WAVE = {"irrep": "B1g"}

def hubbard(side, temperature=0.02, mesh={}, **options):
    model = cs.Hubbard(t_prime=-0.3, U=1.8, mu=-1.0)
    return cs.eig(model, temperature, mesh={"k": [side, side]} | mesh, channel=D_WAVE, **options)

def infinite(U):
    return cs.tc(cs.Hubbard(t_prime=-0.3, U=U, mu=-1.0), mesh={"lattice": "infinite"}, channel=D_WAVE)

def t2g():
    model = cs.Wannier(hamiltonian=T2G, filling=1.0, U="1.2 eV", J="0.15 eV")
    return cs.eig(model, "0.04 eV", mesh={"k": [32, 32, 32]}, channel={"spin": "singlet"})

def paper(**options):
    return cs.tc(cs.GappedBoson(g=0.22281692, omega=0.1, cutoff=3.14159265), **options)

def example(name):
    return cs.load_problem(f"{EXAMPLES}/{name}.toml")
"""


class Job(NamedTuple):
    work: str
    call: str
    repeats: int = 3
    ranks: int = 1
    since_first: bool = False
    """It is compared with release 1.0 too."""


JOBS = [
    Job("The paper's Tc", "paper()", 7),
    Job("The paper's Tc, implicit", "paper(method='implicit')", 5),
    Job("Einstein mode, Tc = 4.6 mK", "cs.tc(cs.Eliashberg(coupling=0.235, mu_star=0.1, omega='20 meV'))", 7, 1, True),
    Job("Two bands, Tc", "cs.tc(example('two-bands'))", 5),
    Job("Two bands, the gap from Tc/10 to Tc", "cs.gap(example('two-bands'), curve=True)"),
    Job("EPW, Tc", "cs.tc(example('synthetic-epw/synthetic-epw'))"),
    Job("Electron gas, λ̄", "cs.eig(cs.ElectronGas(dimension=3, rs=3), 1e-3, omega_c=0.05, channel={'l': 0})"),
    Job("Hubbard λ, 256²", "hubbard(256)", 7, 1, True),
    Job("Hubbard λ, 1024²", "hubbard(1024)"),
    Job("Hubbard λ, 1280², PETSc on two ranks", "hubbard(1280)", 3, 2, True),
    Job("Hubbard λ̄, 1024²", "hubbard(1024, omega_c=0.5, tol=1e-7)", 2),
    Job("Hubbard λ̄, 64² × 2048, `cg`", "hubbard(64, mesh={'frequency_count': 2048}, omega_c=0.5, inner='cg')", 2),
    Job("FLEX Tc, 64²", "cs.tc(example('hubbard-flex'))"),
    Job("Hubbard Tc = 6e-3, infinite lattice", "infinite(1.8)", 5),
    Job("Hubbard Tc = 8e-8, infinite lattice", "infinite(1.3)"),
    Job("Three t₂g orbitals, 32³", "t2g()", 2),
]


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, unpacked("1.1") as last, unpacked("1.0") as first:
        (t2g := Path(name, "t2g_hr.dat")).write_text(t2g_hamiltonian())
        definitions = f"T2G, EXAMPLES = {str(t2g)!r}, {str(ROOT / 'examples')!r}\n{DEFINITIONS}"
        for job in JOBS:
            packages = [ROOT, last, first] if job.since_first else [ROOT, last]
            ours, *others = compare(packages, definitions, job.call, job.repeats, job.ranks)
            for release, theirs in zip(("release 1.1", "release 1.0"), others, strict=False):
                require_agreement(ours.answer, theirs.answer, 1e-5 + theirs.error / theirs.answer)
                yield Row(job.work, release, ours.seconds, theirs.seconds, at_most=1.1)
            if others[0].memory > 300:
                yield Row(f"{job.work}: peak memory", "release 1.1", ours.memory, others[0].memory, "MiB", at_most=1.1)
