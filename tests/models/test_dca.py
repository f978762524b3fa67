"""The output of DCA++, against dense solves of the vertex from which each made-up G4 was computed."""

import numpy as np
import pytest
from pytest import approx
from support import answer
from support.dca_runs import CHANNEL, TRIANGULAR, Run

import cooper_sparse as cs

PLAQUETTE, TILTED = Run(((2, 0), (0, 2))), Run(((2, 2), (2, -2)))
MIDPOINT_RULE = 2e-4
"""The reference's patch integrals are good to this."""


@pytest.mark.parametrize("layout", ["2017", "2019", "2020", "today"])
def test_each_layout(tmp_path, layout):
    result = cs.eig(cs.DCA(file=TILTED.write(tmp_path / "run.hdf5", layout)), 0.25)
    assert result.eigenvalue == approx(TILTED.eigenvalue(), rel=MIDPOINT_RULE)
    assert result.details["symmetry"]["irrep"] == "B1g"


@pytest.mark.parametrize(
    ("run", "group"),
    [
        (Run(((3, 1), (-1, 3))), "C4h"),
        (Run(((4, 0), (0, 2))), "D2h"),
        (Run(((4, 4), (4, -4)), count=2), "D4h"),
        (Run(((3, 0), (0, 3)), TRIANGULAR), "D6h"),
        (Run(((2, 1), (-1, 3)), TRIANGULAR), "C6h"),
    ],
    ids=["10 sites", "oblong", "32 sites", "triangular", "7 sites"],
)
def test_all_four_parities_on_any_cluster(tmp_path, run, group):
    result = cs.eig(cs.DCA(file=run.write(tmp_path / "run.hdf5")), 0.25, channel={"frequency_parity": "any"})
    signs = {"singlet": (1, 1), "triplet": (-1, 1), "singlet odd": (1, -1), "triplet odd": (-1, -1)}
    for name, (sign, parity) in signs.items():
        assert result.channels[name]["eigenvalue"] == approx(run.eigenvalue(sign, parity), abs=MIDPOINT_RULE)
    assert result.details["symmetry"]["group"] == group


@pytest.mark.parametrize("run", [TILTED, Run(((3, 0), (0, 3)), TRIANGULAR)], ids=["square", "triangular"])
def test_the_irrep_that_is_named_can_be_asked_for(tmp_path, run):
    model = cs.DCA(file=run.write(tmp_path / "run.hdf5"))
    irrep = cs.eig(model, 0.25, channel={"spin": "singlet"}).details["symmetry"]["irrep"]
    assert cs.eig(model, 0.25, channel={"irrep": irrep}).eigenvalue == approx(run.eigenvalue(), rel=MIDPOINT_RULE)


def test_a_wide_split_leaves_the_eigenvalue(tmp_path):
    result = cs.eig(cs.DCA(file=TILTED.write(tmp_path / "run.hdf5")), 0.25, split="smooth", omega_c=1e4)
    assert result.eigenvalue == approx(TILTED.eigenvalue(), rel=MIDPOINT_RULE)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_takes_the_file_as_it_is(tmp_path, ranks):
    result = answer("eig", PLAQUETTE.write(tmp_path / "run.hdf5"), ranks=ranks)
    assert result["temperature"] == 0.25
    assert result["eigenvalue"] == approx(PLAQUETTE.eigenvalue(), rel=MIDPOINT_RULE)


def test_the_error_from_noise_is_a_few_standard_deviations(tmp_path):
    def solve(**noise):
        return cs.eig(cs.DCA(file=PLAQUETTE.write(tmp_path / "run.hdf5", **noise)), 0.25, channel={"irrep": "B1g"})

    clean, noisy = solve(), [solve(noise=1e-5, seed=seed) for seed in range(12)]
    scatter = np.std([result.eigenvalue for result in noisy])
    stated = np.median([result.eigenvalue_error - clean.eigenvalue_error for result in noisy])
    assert 2 * scatter < stated < 8 * scatter
    assert all(abs(result.eigenvalue - clean.eigenvalue) < result.eigenvalue_error for result in noisy)


def test_other_bands_must_be_given(tmp_path):
    hopping = "parameters/single-band-Hubbard-model/t"
    for value, cause in ((None, "give dispersion or hamiltonian"), ([2.0], "misses G_c by")):
        path = TILTED.write(tmp_path / "run.hdf5", changes={hopping: value})
        with pytest.raises(cs.InputError, match=cause):
            cs.eig(cs.DCA(file=path), 0.25)
    cells = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    lines = [f"{x} {y} 0 1 1 {(0, -1, 0.2)[x * x + y * y]} 0" for x, y in cells]
    (hr := tmp_path / "model_hr.dat").write_text("\n".join(["hoppings", "1", "9", "1 " * 9, *lines, ""]))
    k = 2 * np.pi * np.arange(8) / 8
    for keys in ({"dispersion": TILTED.band}, {"dispersion": TILTED.band(k[:, None], k)}, {"hamiltonian": hr}):
        assert cs.eig(cs.DCA(file=path, **keys), 0.25).eigenvalue == approx(TILTED.eigenvalue(), rel=MIDPOINT_RULE)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({f"functions/G4_{CHANNEL}": None, "functions/G4_PARTICLE_HOLE_MAGNETIC": 0}, "channel PARTICLE_HOLE_MAGNETIC"),
        ({f"functions/G4_{CHANNEL}": None}, "holds no G4"),
        ({f"functions/G4_{CHANNEL}": np.zeros((1, 1, 8, 4, 8, 4, 1, 1, 1, 1), complex)}, "G4 is singular"),
        ({f"functions/G4_{CHANNEL}": np.zeros((1, 1, 8, 4, 8, 4, 2, 2, 2, 2), complex)}, "has 2 bands"),
        ({f"functions/G4_{CHANNEL}": np.zeros((8, 3), complex)}, "no layout of DCA"),
        ({"parameters/four-point/frequency-transfer": [1]}, "frequency-transfer that is not zero"),
        ({"parameters/four-point/momentum-transfer": [np.pi, np.pi]}, "momentum-transfer that is not zero"),
        ({"parameters/DCA/DCA+/do-DCA+": [True]}, r"DCA\+,"),
        ({"functions/Self_Energy": None}, "lacks functions/Self_Energy"),
        ({"parameters/physics/beta": [0.0]}, "beta must be positive"),
        ({"domains/CLUSTER/MOMENTUM_SPACE/elements": np.ones((4, 2))}, "not those of its cluster"),
    ],
)
def test_the_culprit_is_named(tmp_path, changes, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(cs.DCA(file=PLAQUETTE.write(tmp_path / "run.hdf5", changes=changes)), 0.25)


def test_runs_of_different_models_make_no_series(tmp_path):
    PLAQUETTE.write(tmp_path / "run_1.hdf5")
    Run(PLAQUETTE.cluster, temperature=0.2, t_prime=0).write(tmp_path / "run_2.hdf5")
    with pytest.raises(cs.InputError, match=r"contradict each other: t-prime is -0\.2 in one and 0 in the other"):
        cs.DCA(file=tmp_path / "run_*.hdf5")
