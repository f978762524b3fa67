"""What λ̄ costs in products against the plain λ, and which options need the fewest."""

import warnings
from collections.abc import Iterator

import cooper_sparse as cs

from .harness import Row, require_agreement
from .lattice_job import PROBLEM, TEMPERATURE
from .paper import MODEL

OPTIONS = {
    "the defaults": {},
    "`--inner damped`": {"inner": "damped"},
    "`--outer power`": {"outer": "power"},
    "`--backend petsc`": {"backend": "petsc"},
    "`-inner_ksp_type bcgs`": {"petsc_options": "-inner_ksp_type bcgs"},
    "`-eps_ncv 16`": {"petsc_options": "-eps_ncv 16"},
    "`-eps_ncv 4`": {"petsc_options": "-eps_ncv 4"},
    "`-eps_type gd`": {"petsc_options": "-eps_type gd -eps_gd_initial_size 1"},
    "`--outer davidson`": {"outer": "davidson"},
}


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore", cs.AccuracyWarning)
    gas = cs.Problem(cs.ElectronGas(dimension=3, rs=3), channel=cs.Channel(l=0))
    problems = {
        "the paper's model": (MODEL, 1e-5, 0.01),
        "Hubbard, 256²": (cs.load_problem(PROBLEM), TEMPERATURE, 0.5),
        "electron gas": (gas, 1e-3, 0.05),
    }
    for name, (problem, temperature, omega_c) in problems.items():
        plain = cs.eig(problem, temperature).products
        results = {
            label: cs.eig(problem, temperature, omega_c=omega_c, **options) for label, options in OPTIONS.items()
        }
        for label, result in results.items():
            require_agreement(result.eigenvalue, results["the defaults"].eigenvalue, 1e-7)
            target = 3 if result.products == min(other.products for other in results.values()) else None
            yield Row(f"λ̄, {name}, {label}", "the plain λ", result.products, plain, "products", at_most=target)
