"""Small Wannier problems, each of which both the package and the reference can solve.

As a script, it prints the package's λ for the cases that are named after a folder.
"""

import json
import sys
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

import cooper_sparse as cs
from support import materials
from support.dense_wannier import random_hoppings, written
from support.spin_orbitals import Reference

ENERGIES = ("U", "J", "U_prime", "J_prime", "V", "strength")


def in_ev(entries):
    return [{key: f"{value} eV" if key in ENERGIES else value for key, value in entry.items()} for entry in entries]


@dataclass
class Case:
    """``hoppings`` are of interleaved spinors if ``spin`` is None."""

    hoppings: dict
    shape: tuple
    filling: float
    sites: list
    spin: str | None = "singlet"
    T: float = 0.15
    bonds: list = field(default_factory=list)
    flex: str | None = None

    @cached_property
    def reference(self):
        hoppings = materials.with_spin(self.hoppings) if self.spin else self.hoppings
        return Reference(hoppings, self.shape, self.filling, self.T, self.sites, self.bonds, self.flex)

    @cached_property
    def leading(self):
        return self.reference.states(self.spin)[0]

    def model(self, folder, **changes):
        keys = {"hamiltonian": written(folder, self.hoppings), "filling": self.filling, "sites": in_ev(self.sites)}
        if self.bonds:
            keys["bonds"] = in_ev(self.bonds)
        if self.flex:
            keys |= {"self_energy": "flex", "hartree_fock": self.flex}
        if not self.spin:
            keys["spin_order"] = "interleaved"
        return cs.Wannier(**keys | changes)

    def solved(self, folder, channel=None, model=None, **options):
        channel = {"spin": self.spin} | (channel or {})
        return cs.eig(model or self.model(folder), f"{self.T} eV", mesh={"k": self.shape}, channel=channel, **options)


def atoms(count, U):
    return [{"orbitals": [orbital + 1], "U": U} for orbital in range(count)]


def shell(U, J):
    return [{"orbitals": [1, 2, 3], "U": U, "J": J}]


def coupled(hoppings, strength):
    """t2g orbitals with spin-orbit coupling. Their L is minus that of p orbitals."""
    momentum = 1j * np.cross(np.eye(3)[:, None], np.eye(3))
    spinors = materials.with_spin(hoppings)
    spinors[materials.HOME] = spinors[materials.HOME] + strength / 2 * sum(map(np.kron, momentum, materials.PAULI))
    return spinors


FOUR = {"U": 0.6, "J": 0.1, "U_prime": 0.3, "J_prime": 0.04}
MIXED_SITES = [{"orbitals": [3, 1]} | FOUR, {"orbitals": [2], "U": 0.5}]
ONE_SITE = [{"orbitals": [1, 2]} | FOUR]
SKEW_BONDS = [{"R": [1, 0, 0], "orbitals": [1, 2], "V": 0.15}, {"R": [1, -1, 0], "orbitals": [2, 2], "V": -0.08}]
ALONG_X, ALONG_Y = ({"R": cell, "orbitals": [1, 1], "V": 0.25} for cell in ([1, 0, 0], [0, 1, 0]))
COPPER_OXYGEN = [
    {"R": cell, "orbitals": [1, oxygen], "V": 0.4}
    for cell, oxygen in [([0, 0, 0], 2), ([-1, 0, 0], 2), ([0, 0, 0], 3), ([0, -1, 0], 3)]
]
REAL, COMPLEX, SPINORS = random_hoppings(2, 1), random_hoppings(2, 1, True), random_hoppings(4, 6, True)
SQUARE, LAYER, TINY = materials.square(1, -0.15), materials.t2g_layer(), (3, 2, 1)

CASES = {
    "sites": Case(random_hoppings(3, 4), TINY, 2.3, MIXED_SITES),
    "sites, complex triplet": Case(random_hoppings(3, 4, True), TINY, 2.3, MIXED_SITES, "triplet"),
    "a ligand": Case(REAL, (3, 2, 2), 1.3, [{"orbitals": [2], "U": 0.7}], "triplet"),
    "bonds": Case(REAL, (3, 3, 1), 1.3, atoms(2, 0.6), bonds=SKEW_BONDS),
    "bonds to a ligand, triplet": Case(COMPLEX, (3, 3, 1), 1.3, atoms(1, 0.6), "triplet", bonds=SKEW_BONDS),
    "bonds, square": Case(SQUARE, (6, 6, 1), 0.85, atoms(1, 2), T=0.3, bonds=[ALONG_X, ALONG_Y]),
    "a bond that breaks the square": Case(SQUARE, (6, 6, 1), 0.85, atoms(1, 2), T=0.3, bonds=[ALONG_X]),
    "bonds, Emery": Case(materials.emery(), (4, 4, 1), 4.85, atoms(1, 1.2), T=0.25, bonds=COPPER_OXYGEN),
    "spinors": Case(SPINORS, TINY, 1.7, ONE_SITE, None),
    "spinors with bonds": Case(SPINORS, (3, 3, 1), 1.7, atoms(2, 0.6), None, bonds=SKEW_BONDS),
    "Rashba": Case(materials.rashba(), (6, 6, 1), 0.85, atoms(1, 2), None, T=0.25),
    "real spinors": Case(materials.with_spin(SQUARE), (6, 6, 1), 0.85, atoms(1, 2), None, T=0.3),
    "t2g, coupled": Case(coupled(LAYER, 0.2), (4, 4, 1), 4, shell(0.7, 0.1), None),
    "t2g": Case(LAYER, (4, 4, 1), 4, shell(0.7, 0.1)),
    "t2g, triplet": Case(LAYER, (4, 4, 1), 4, shell(0.7, 0.1), "triplet"),
    "t2g, oblong mesh": Case(LAYER, (4, 3, 1), 4, shell(0.7, 0.1)),
    "t2g, one orbital less correlated": Case(LAYER, (4, 4, 1), 4, [{"orbitals": [1, 3], "U": 0.7, "J": 0.1}]),
    "t2g, cubic": Case(materials.t2g_cubic(), (3, 3, 3), 1.5, shell(0.8, 0.1)),
    "t2g, tetragonal mesh": Case(materials.t2g_cubic(), (3, 2, 3), 1.5, shell(0.8, 0.1), "triplet"),
    "honeycomb": Case(materials.honeycomb(), (6, 6, 1), 2.4, atoms(2, 2.2), T=0.25),
    "honeycomb, triplet": Case(materials.honeycomb(1, 0.1), (5, 5, 1), 2.4, atoms(2, 2.2), "triplet", T=0.25),
    "honeycomb, oblong mesh": Case(materials.honeycomb(), (4, 3, 1), 2.4, atoms(2, 2), T=0.25),
    "honeycomb, unequal atoms": Case(
        materials.honeycomb(), (4, 4, 1), 2.4, [*atoms(1, 2), {"orbitals": [2], "U": 1}], T=0.25
    ),
    "kagome": Case(materials.kagome(), (4, 4, 1), 2.4, atoms(3, 2), T=0.25),
    "kagome, oblong mesh": Case(materials.kagome(), (3, 4, 1), 2.4, atoms(3, 2), "triplet", T=0.25),
    "FLEX, one band": Case(SQUARE, (4, 4, 1), 0.85, atoms(1, 2.5), T=0.3, flex="none"),
    "FLEX": Case(REAL, TINY, 1.3, ONE_SITE, flex="none"),
    "FLEX, change": Case(REAL, TINY, 1.3, atoms(1, 0.7), "triplet", flex="change"),
    "FLEX, full and complex": Case(COMPLEX, TINY, 1.3, ONE_SITE, "triplet", flex="full"),
    "FLEX, spinors": Case(SPINORS, TINY, 1.7, ONE_SITE, None, flex="full"),
    "FLEX, Rashba": Case(materials.rashba(), (4, 4, 1), 0.85, atoms(1, 2), None, T=0.3, flex="none"),
    "FLEX, honeycomb": Case(materials.honeycomb(), (3, 3, 1), 2.4, atoms(2, 2.2), T=0.3, flex="change"),
}

if __name__ == "__main__":
    from mpi4py import MPI

    world, values = MPI.COMM_WORLD, {}
    (folder := Path(sys.argv[1], str(world.rank))).mkdir()
    for name in sys.argv[2:]:
        shared = world.bcast(written(folder, CASES[name].hoppings, "shared"))
        values[name] = CASES[name].solved(folder, model=CASES[name].model(folder, hamiltonian=shared)).eigenvalue
    if world.rank == 0:
        print(json.dumps(values))
