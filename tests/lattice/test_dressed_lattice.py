"""A self-energy on the infinite lattice, against closed forms, large finite meshes and an independent FLEX.

"Independent FLEX" is a plain NumPy program for the square lattice with t′ = −0.3 and the filling 0.85, which shares no
code with the package. It takes the same coarse mesh, and its limit is extrapolated from 128 × 128.
"""

import math

import numpy as np
import pytest
import scipy
from support import answer, materials
from support.dense_wannier import written

import cooper_sparse as cs
from cooper_sparse.lattice.infinite import eigensystems, fine_zone, resolvents, smoothing
from cooper_sparse.lattice.infinite.dressed import DressedInfinite
from cooper_sparse.lattice.infinite.dressed_zone import DressedZone
from cooper_sparse.lattice.infinite.pairs import Parts
from cooper_sparse.models.base import Conditions
from cooper_sparse.solvers.dispatch import solve_eigenvalues
from cooper_sparse.solvers.options import Solver
from cooper_sparse.split import Split
from cooper_sparse.units import KELVIN

pytestmark = pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")

EV = KELVIN["eV"]
D_WAVE, SINGLET = {"irrep": "B1g"}, {"spin": "singlet"}
TWO_SITES = [{"orbitals": [1]}, {"orbitals": [2]}]


def on(*k):
    return {"lattice": "infinite", "k": k}


def flex(U, **keys):
    return cs.Hubbard(**{"t_prime": -0.3, "filling": 0.85, "U": U, "self_energy": "flex"} | keys)


def solve(model, temperature, mesh, channel, split=None):
    """Return λ and the kernel's report on one mesh, without the coarser ones that give a result its error."""
    kernel = model.kernel(Conditions(temperature, cs.Mesh(**mesh), cs.Channel(**channel), split))
    return solve_eigenvalues(kernel, split, Solver(tol=1e-6, backend="scipy")).cooper.value, kernel.report


@pytest.fixture
def refine(monkeypatch):
    """Make the fine mesh a small multiple of the coarse one, which is enough where T is high or both sides share it."""

    def by(factor):
        monkeypatch.setattr(
            fine_zone, "fine_mesh", lambda _, zone: tuple(n * factor if n > 1 else 1 for n in zone.shape)
        )

    return by


@pytest.mark.parametrize("split", [None, Split("disc", 0.9)])
def test_the_filtered_matrices_are_the_explicit_mean_over_mu(split):
    generator, omega, width = np.random.default_rng(3), np.array([0.05]), 0.4
    parts = generator.standard_normal((2, 2, 3, 3, 2)).view(complex)[..., 0]
    adjoints = parts.conj().swapaxes(2, 3)
    own, partner = (parts[0] + adjoints[0]) / 4 + 0.05j * (np.eye(3) + parts[1] @ adjoints[1] / 4)
    x, step = np.linspace(-6, 6, 24001, retstep=True)
    weights, shifts = smoothing.profile(x) * step, width * x[:, None, None] * np.eye(3)
    green = resolvents.filtered_green(own[None, None], omega, np.full((1, 3), width))[0, 0]
    assert green == pytest.approx(np.tensordot(weights, np.linalg.inv(own - shifts), 1), abs=1e-9)

    (z, *first), (other, *second) = (resolvents.decompose(each[None, None], omega) for each in (own, partner))
    factors = resolvents.PairFactors(z, other, np.full((1, 1, 3, 3), width), np.zeros((1, 1, 3, 3)), 1e-9).of(split)[
        0, 0
    ]
    if split:
        values = [1 / (each[0, 0] - width * x[:, None]) for each in (z, other)]
        inside = [np.where(np.abs(each) >= 1 / split.omega_c, each, 0) for each in values]
        assert factors == pytest.approx(np.einsum("x,xm,xn->mn", weights, inside[0], inside[1].conj()), abs=2e-3)
    else:
        matrices = [each[0, 0] for each in first] + [each[0, 0].conj() for each in second]
        found = np.einsum("bm,me,cn,nf,mn->bcef", *matrices, factors)
        greens = np.linalg.inv(own - shifts), np.linalg.inv(partner - shifts).conj()
        assert found == pytest.approx(np.einsum("x,xbe,xcf->bcef", weights, *greens), abs=1e-8)


@pytest.mark.parametrize("size", [2, 3, 4, 6])
def test_stacks_of_matrices_are_decomposed_however_far_from_normal(size):
    generator = np.random.default_rng(size)
    general = generator.standard_normal((60, size, size, 2)).view(complex)[..., 0]
    hermitian, turns = general + general.conj().swapaxes(1, 2), np.linalg.qr(general)[0]
    degenerate = turns * (np.arange(size) // 2 + 1e-9j) @ turns.conj().swapaxes(1, 2)
    matrices = np.concatenate(
        [general, np.triu(general), hermitian + 0.1 * general, degenerate, 0 * general + np.eye(size)]
    )
    z, right, left = eigensystems.eigensystems(matrices)
    assert np.abs(right * z[:, None] @ left - matrices).max() < 1e-10
    assert np.abs(right @ left - np.eye(size)).max() < 1e-10


def test_a_local_self_energy_gives_the_integral_over_the_density_of_states():
    """The square lattice has ρ(ε) = K(1 − ε²/16) / 2π², and W = 1 / |iω + μ − ε − Σ|²."""
    model, omega, mu = cs.Hubbard(U=1, mu=0), np.array([3e-9, 1e-3, 0.7]), -1.2

    def sigma(omega):
        return 0.3 + 0.8 / (1j * omega - 1.1)

    zone = model._zone(Conditions(1e-9, cs.Mesh(**on(16, 16))))
    dressed = DressedInfinite(model._bands, zone, 1e-9, mu, lambda w: np.ones((len(zone.k), 1, 1, 1)) * sigma(w))
    pairs = dressed.pairs(zone.k, omega, None)
    found = zone.multiplicity @ pairs.amplitude(pairs.weight, slice(None))[:, 0, 0] / zone.count

    def integral(z):
        ends = np.arctan((np.array([-4, 0, 4]) - z.real) / z.imag)

        def density(angle):
            return scipy.special.ellipkm1((z.real + z.imag * math.tan(angle)) ** 2 / 16) / (2 * math.pi**2)

        return sum(scipy.integrate.quad(density, *ends[i : i + 2], epsabs=1e-7)[0] for i in (0, 1)) / z.imag

    assert found == pytest.approx([integral(z) for z in 1j * omega + mu - sigma(omega)], rel=3e-4)
    assert dressed.mass == pytest.approx(1 + 0.8 / 1.1**2)


@pytest.mark.parametrize(
    ("name", "split", "tolerance"),
    [
        ("one band", None, 2e-5),
        ("one band", Split("smooth", 0.1), 2e-5),
        ("one band", Split("disc", 2e-3), 1e-3),
        ("one band", Split("frequency", 2e-3), 2e-5),
        # The bare lattice keeps the pairs of two bands on the coarse mesh.
        ("Emery", None, 1e-2),
    ],
)
def test_no_self_energy_gives_the_bare_lattice(tmp_path, refine, name, split, tolerance):
    refine(24 if name == "one band" else 10)
    model, temperature, mesh, channel = cs.Hubbard(t_prime=-0.3, mu=-1, U=1.3), 1e-4, on(16, 16), D_WAVE
    if name == "Emery":
        sites = [{"orbitals": [1], "U": "0.6 eV"}]
        model = cs.Wannier(hamiltonian=written(tmp_path, materials.emery()), filling=4.85, sites=sites)
        temperature, mesh, channel = 1e-3 * EV, on(12, 12, 1), SINGLET
    bare = solve(model, temperature, mesh, channel, split)[0]
    (state,) = model._latest.values()
    bands, zone, mu = state.propagator.bands, state.propagator.zone, state.propagator.mu
    state.propagator = DressedInfinite(bands, zone, temperature, mu, lambda w: np.zeros((len(zone.k), 1, 1, len(w))))
    dressed, report = solve(model, temperature, mesh, channel, split)
    assert report.mass == pytest.approx(1) and dressed == pytest.approx(bare, rel=tolerance)


@pytest.mark.parametrize(("U", "temperature", "expected"), [(4, 0.01, 1.181504), (1.5, 1e-6, 0.959489)])
def test_flex_on_one_mesh_is_the_independent_one(U, temperature, expected):
    found, report = solve(flex(U), temperature, on(32, 32), D_WAVE)
    assert abs(found - expected) <= report.accuracy + 1e-5 < 1e-4


@pytest.mark.parametrize(
    ("model", "irrep", "temperature", "coarse", "fine"),
    [
        (flex(2.5), "B1g", 0.1, (24, 24), (64, 64)),
        (flex(3, geometry="triangular", t_prime=0, filling=1.2), "E2g", 0.15, (18, 18), (48, 48)),
        (flex(4, geometry="cubic", t_prime=0, filling=0.8), "Eg", 0.3, (12, 12, 12), (24, 24, 24)),
    ],
)
def test_one_band_against_a_large_finite_mesh(model, irrep, temperature, coarse, fine):
    (infinite, report), (finite, other) = (
        solve(model, temperature, mesh, {"irrep": irrep}) for mesh in (on(*coarse), {"k": fine})
    )
    assert infinite == pytest.approx(finite, rel=2e-4)
    assert report.details["mu"] == pytest.approx(other.details["mu"], abs=1e-4)
    assert report.mass == pytest.approx(other.mass, rel=1e-4)


@pytest.mark.parametrize(
    ("hoppings", "keys", "temperature", "channel"),
    [
        (materials.t2g_layer(), {"filling": 4, "U": "1 eV", "J": "0.1 eV"}, 0.1, SINGLET),
        (
            materials.emery(),
            {"filling": 4.85, "sites": [{"orbitals": [1], "U": "2 eV"}], "hartree_fock": "change"},
            0.15,
            SINGLET,
        ),
        (materials.rashba(), {"filling": 0.8, "U": "2 eV", "spin_order": "interleaved"}, 0.3, {}),
    ],
    ids=["three orbitals", "one of three interacts", "spinors"],
)
def test_orbitals_against_a_large_finite_mesh(tmp_path, refine, hoppings, keys, temperature, channel):
    refine(4)
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), self_energy="flex", **keys)
    infinite, finite = (
        solve(model, temperature * EV, mesh | {"accuracy": 1e-6}, channel)[0]
        for mesh in (on(12, 12, 1), {"k": (20, 20, 1)})
    )
    assert infinite == pytest.approx(finite, rel=2e-3)


def test_a_supercell_gives_the_same_eigenvalue(tmp_path, refine):
    """Its two bands cross along the edge of its zone, which the Fermi surface passes."""
    refine(8)
    hoppings = written(tmp_path, materials.doubled_along_x(materials.square(1, -0.3)))
    double = cs.Wannier(hamiltonian=hoppings, filling=1.7, U="1.5 eV", sites=TWO_SITES, self_energy="flex")
    single = flex(1.5)
    for omega_c in (None, 0.1):
        expected = solve(single, 1e-7, on(12, 12), D_WAVE, omega_c and Split("smooth", omega_c))[0]
        found = solve(double, 1e-7 * EV, on(6, 12, 1), SINGLET, omega_c and Split("smooth", omega_c * EV))[0]
        assert found == pytest.approx(expected, rel=1e-4)


def test_keeping_a_warmer_self_energy_is_within_its_stated_error(monkeypatch):
    """The reference solves FLEX at the temperature itself, with a basis good to 1e-10."""
    kept, report = solve(flex(2.5), 8e-6, on(8, 8), D_WAVE)
    monkeypatch.setattr("cooper_sparse.models.fluctuation_model._SETTLED", 0)
    exact, other = solve(flex(2.5), 8e-6, on(8, 8) | {"accuracy": 1e-10}, D_WAVE)
    assert abs(kept / exact - 1) < report.accuracy < 4e-4
    assert report.mass == pytest.approx(other.mass, rel=1e-4)


@pytest.fixture(scope="module")
def weak():
    """One model, so that its solves share their self-energies."""
    return flex(1.5)


@pytest.mark.parametrize("method", ["direct", "implicit"])
def test_a_deep_tc_covers_the_independent_limit(weak, method):
    result = cs.tc(weak, mesh=on(32, 32), channel=D_WAVE, method=method)
    assert result.log10_tc == pytest.approx(-6.2260, abs=0.003)
    assert abs(result.log10_tc + 6.309) < result.log10_tc_error < 0.6


def test_the_dressed_fermi_surface_keeps_luttingers_area_and_has_its_weights(weak):
    result = cs.eig(weak, 1e-9, mesh=on(16, 16), channel=D_WAVE)
    x, y = (result.arrays["fermi_surface_k"] - 0.5).T
    order = np.argsort(np.arctan2(y, x))
    holes = abs(x[order] @ np.roll(y[order], 1) - y[order] @ np.roll(x[order], 1)) / 2
    assert 2 * (1 - holes) == pytest.approx(0.85, abs=3e-4)
    weights, gap = (result.arrays[f"fermi_surface_{name}"] for name in ("quasiparticle_weight", "gap"))
    assert weights.min() < result.details["quasiparticle_weight"] < weights.max() < 1
    # Spin fluctuations scatter most near (π, 0), where the d-wave gap is largest.
    assert np.corrcoef(weights, np.abs(gap))[0, 1] < -0.8


def test_a_van_hove_point_on_the_dressed_fermi_surface_widens_the_error_and_warns():
    """With t′ = 0 and a local Σ that is odd in ω, the saddle point stays at μ = 0."""
    model, temperature, mass = cs.Hubbard(U=1, mu=0), 1e-6, 2.0
    zone = model._zone(Conditions(temperature, cs.Mesh(**on(32, 32))))

    def sigma(omega):
        return np.ones((len(zone.k), 1, 1, 1)) * 1j * omega * (1 - mass)

    pinned, beside = (DressedInfinite(model._bands, zone, temperature, mu, sigma) for mu in (0.0, -0.2))
    assert 0.1 < pinned.van_hove_error < 5 and beside.van_hove_error == 0
    assert "van Hove" in pinned.warnings[0] and not beside.warnings


def test_a_steep_band_does_not_smear_the_van_hove_point_of_another(tmp_path):
    """Rashba's bands are ε ± 2α √(sin² kx + sin² ky), and tr W = |tr G|² is summed here over 1500 × 1500 momenta."""
    model = cs.Wannier(
        hamiltonian=written(tmp_path, materials.rashba()), filling=0.8, U="1 eV", spin_order="interleaved"
    )
    omega, mu = np.array([0.02 * EV]), -0.72
    zone = model._zone(Conditions(omega[0], cs.Mesh(**on(24, 24, 1))))
    integrator, sigma = DressedZone(model._bands, zone), np.zeros((len(zone.k), 2, 2, 1))
    levels = integrator.levels(integrator.refine(sigma))
    (weight,) = integrator.pair_weights(sigma, omega, mu * EV, levels, Parts(None, omega))
    found = zone.multiplicity @ np.einsum("kaa->k", weight.reshape(-1, 4, 4)).real / zone.count * EV**2
    x = np.pi * (np.arange(750)[:, None] + 0.5) / 750
    z = 0.02j + mu + 2 * (np.cos(x) + np.cos(x.T)) - 0.6 * np.cos(x) * np.cos(x.T)
    splitting = 0.6 * np.hypot(np.sin(x), np.sin(x.T))
    assert found == pytest.approx(np.mean(np.abs(1 / (z - splitting) + 1 / (z + splitting)) ** 2), rel=2e-3)


def test_a_self_energy_that_is_not_causal_warns():
    model = cs.Hubbard(U=1, mu=0)
    zone = model._zone(Conditions(0.1, cs.Mesh(**on(8, 8))))
    dressed = DressedInfinite(model._bands, zone, 0.1, -1, lambda w: np.ones((len(zone.k), 1, 1, 1)) * 2j * w)
    assert "causal" in dressed.warnings[0]


def test_ranks_a_checkpoint_and_the_back_end_change_nothing(tmp_path):
    (problem := tmp_path / "problem.toml").write_text(
        '[model]\nkind = "hubbard"\nU = 2.0\nt_prime = -0.3\nfilling = 0.85\nself_energy = "flex"\n'
        '[mesh]\nlattice = "infinite"\nk = [8, 8]\n[channel]\nirrep = "B1g"\n'
    )
    words = ["response", problem, "-T", "1e-2"]
    alone, spread = answer(*words), answer(*words, "--checkpoint", tmp_path / "kept", ranks=2)
    resumed = answer(*words, "--checkpoint", tmp_path / "kept", "--backend", "petsc")
    assert spread["inverse_r0"] == pytest.approx(alone["inverse_r0"], rel=1e-4)
    assert resumed["inverse_r0"] == spread["inverse_r0"]


def test_a_stoner_factor_that_still_rises_draws_a_warning():
    """An independent FLEX has the factors 0.79 on 32² and 0.90 on 128². The error must reach our 1.190 on 256²."""
    model = cs.Hubbard(t_prime=-0.1, filling=0.8, U=1.8, self_energy="flex")
    result = cs.eig(model, 1e-5, mesh={"lattice": "infinite", "k": (32, 32)}, channel={"irrep": "B1g"})
    assert result.details["stoner_factor"] == pytest.approx(0.79, abs=0.005)
    assert abs(result.eigenvalue - 1.190) < result.eigenvalue_error < 0.5
    assert any("still rises with the mesh" in warning for warning in result.warnings)
