"""The Hubbard model on the triangular and the cubic lattice, against a dense matrix in each irrep."""

import functools

import numpy as np
import pytest
from pytest import approx
from support import answer
from support.dense_irreps import POLYNOMIALS, DenseLattice

import cooper_sparse as cs

KEYS, T = {"t_prime": -0.12, "U": 2.5, "mu": -0.4}, 0.4
MESHES = {"triangular": [9, 9], "cubic": [7, 7, 7]}


@functools.cache
def dense(geometry, side):
    return DenseLattice(geometry, side, T=T, count=30, **KEYS)


def solved(geometry, mesh, options=None, **channel):
    return cs.eig(cs.Hubbard(geometry=geometry, **KEYS), T, mesh={"k": mesh}, channel=channel, **options or {})


@pytest.mark.parametrize("parity", ["even", "odd"])
@pytest.mark.parametrize(("geometry", "irrep"), [(name, irrep) for name in MESHES for irrep in POLYNOMIALS[name]])
def test_each_irrep(geometry, irrep, parity):
    reference = dense(geometry, MESHES[geometry][0])
    result = solved(geometry, MESHES[geometry], irrep=irrep, frequency_parity=parity)
    assert result.eigenvalue == approx(reference.leading(irrep, parity == "odd"), abs=5e-7)
    assert result.details["stoner_factor"] == approx(KEYS["U"] * reference.bubble.max(), abs=1e-6)


@pytest.mark.parametrize(
    ("geometry", "mesh", "irrep"),
    [
        ("triangular", [6, 6], "A1g"),
        ("triangular", [8, 8], "E1u"),
        ("cubic", [4, 4, 4], "Eg"),
        ("cubic", [6, 6, 6], "T2u"),
    ],
)
def test_the_renormalized_eigenvalue_on_even_meshes(geometry, mesh, irrep, backend):
    result = solved(geometry, mesh, {"omega_c": 4.1, "backend": backend}, irrep=irrep)
    assert result.eigenvalue == approx(dense(geometry, mesh[0]).leading(irrep, omega_c=4.1), abs=2e-6)


@pytest.mark.parametrize("geometry", MESHES)
def test_all_irreps_are_compared_on_several_ranks(tmp_path, geometry):
    keys = "".join(f"{key} = {value}\n" for key, value in KEYS.items())
    (path := tmp_path / "problem.toml").write_text(
        f'[model]\nkind = "hubbard"\ngeometry = "{geometry}"\n{keys}[mesh]\nk = {MESHES[geometry]}'
    )
    found = {name: entry["eigenvalue"] for name, entry in answer("eig", path, "-T", T, ranks=3)["channels"].items()}
    reference = dense(geometry, MESHES[geometry][0])
    assert found == approx({irrep: reference.leading(irrep) for irrep in POLYNOMIALS[geometry]}, abs=5e-7)


@pytest.mark.parametrize(("geometry", "irrep"), [("triangular", "E2g"), ("triangular", "B1u"), ("cubic", "T1u")])
def test_the_unfolded_gap_lies_in_its_irrep(geometry, irrep):
    gap, reference = solved(geometry, MESHES[geometry], irrep=irrep).gap, dense(geometry, MESHES[geometry][0])
    whole = np.zeros(len(reference.points))
    for image, character in zip(gap.points.images, gap.points.characters, strict=True):
        places = np.rint(gap.points.labels["k"] @ image.T * reference.side).astype(int)
        whole[reference.index(places)] = character * gap.values[:, 0]
    assert np.abs(whole).max() >= 1
    for other in set(POLYNOMIALS[geometry]) - {irrep}:
        assert reference.projector(other) @ whole == approx(0, abs=1e-6)
