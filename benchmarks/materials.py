"""Real crystals on the infinite lattice, against release 1.1.

The Hamiltonians are other people's, or large, and are not shipped. They are sought under the folder that the variable
HAMILTONIANS names: `sro_hr.dat` of TRIQS/tprf, `NbSe2_hr.dat` of elphmod, `LaSr2NiO3_hr.dat` of DGApy, `sr2vo4_hr.dat`
of DCore, a layer of t₂g orbitals `t2g_hr.dat`, and the square lattice with t′ = −0.3 in its own basis and in a
body-centred one, `square_hr.dat` and `square_skew_hr.dat`. ``python -m benchmarks.materials`` prints the table of
the validation page.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from .harness import Row, require_agreement
from .lattice_job import ROOT
from .releases import Measured, compare, measure, unpacked

DEFINITIONS = """
def solve(verb, name, *temperature, accuracy=None, channel={"spin": "singlet"}, **keys):
    model = cs.Wannier(hamiltonian=next(FOLDER.rglob(name + "_hr.dat")), **keys)
    return verb(model, *temperature, mesh={"lattice": "infinite", "k_accuracy": accuracy}, channel=channel)

RUTHENATE = {"filling": 4, "U": "0.6 eV", "J": "0.1 eV", "channel": {}}
PLANE = {"filling": 0.85494664, "U": "1.3 eV"}
"""
CRYSTALS = {
    "NbSe2": {"filling": 1, "sites": [{"orbitals": [1, 2, 3]}], "U": "0.4 eV", "J": "0.04 eV"},
    "LaSr2NiO3": {"filling": 0.85, "U": "0.3 eV"},
    "sr2vo4": {"filling": 1, "U": "0.4 eV", "J": "0.04 eV"},
}


def _definitions() -> str:
    return (
        f"from pathlib import Path\nFOLDER = Path({str(Path(os.environ['HAMILTONIANS']).resolve())!r})\n{DEFINITIONS}"
    )


def _agree(ours: Measured, theirs: Measured) -> None:
    require_agreement(ours.answer, theirs.answer, (ours.error + theirs.error) / theirs.answer)


def run() -> Iterator[Row]:
    if "HAMILTONIANS" not in os.environ:
        print("materials is left out: HAMILTONIANS names no folder", file=sys.stderr)
        return
    definitions = _definitions()
    with unpacked("1.1") as last:
        theirs = measure(last, definitions, "solve(cs.eig, 'sro', 1.5, **RUTHENATE)")
        ours = measure(ROOT, definitions, "solve(cs.eig, 'sro', 1.5, accuracy=0.025, **RUTHENATE)")
        _agree(ours, theirs)
        work = f"Sr₂RuO₄ at 1.5 K, λ = {ours.answer:.3f} ± {ours.error:.3f}"
        yield Row(work, f"release 1.1, ± {theirs.error:.2f}", ours.seconds, theirs.seconds, at_most=0.5)
        found = measure(ROOT, definitions, "solve(cs.tc, 'sro', accuracy=0.025, **RUTHENATE)")
        yield Row(
            f"Its Tc = {found.answer:.3g} ± {found.error:.2g} K", "that λ", found.seconds, ours.seconds, at_most=3
        )

        call = "solve(cs.eig, 't2g', '1e-4 eV', accuracy=0.03, filling=4.00476, U='0.8 eV', J='0.08 eV')"
        _agree(*(pair := compare([ROOT, last], definitions, call, repeats=2)))
        yield Row("A t₂g layer at 1e-4 eV", "release 1.1", pair[0].seconds, pair[1].seconds, at_least=4)
        yield Row("Its peak memory", "release 1.1", pair[0].memory, pair[1].memory, "MiB", at_most=0.5)

        _agree(*(pair := compare([ROOT, last], definitions, "solve(cs.eig, 'square', '1e-6 eV', **PLANE)", repeats=2)))
        yield Row("A square plane at 1e-6 eV", "release 1.1", pair[0].seconds, pair[1].seconds, at_least=3)
    (skew,) = compare([ROOT], definitions, "solve(cs.eig, 'square_skew', '1e-6 eV', **PLANE)", repeats=2)
    _agree(skew, pair[0])
    yield Row("The same in a body-centred basis", "its own basis", skew.seconds, pair[0].seconds, at_most=2)


if __name__ == "__main__":
    print("| Crystal | Keys | Group | Leading even state | λ at 10 meV | Time |\n|---|---|---|---|---|---|")
    for name, keys in CRYSTALS.items():
        call = f"solve(cs.eig, {name!r}, '10 meV', accuracy=0.03, channel={{'frequency_parity': 'even'}}, **{keys})"
        found = measure(ROOT, _definitions(), call)
        cells = [name, ", ".join(f"{key} = {value}" for key, value in keys.items() if key != "sites")]
        cells += [found.symmetry["group"], found.symmetry["irrep"], f"{found.answer:.5f} ± {found.error:.5f}"]
        print("| " + " | ".join([*cells, f"{found.seconds:.1f} s"]) + " |", *found.warnings, flush=True)
