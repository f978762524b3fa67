"""The infinite lattice, against integrals over exact densities of states, large finite meshes and known limits.

The limits of the Hubbard model come from its exact G(r), with one integral over momentum done in closed form.
"""

import math

import numpy as np
import pytest
import scipy
from support import EXAMPLES, answer, command, materials, python
from support.dense_wannier import written

import cooper_sparse as cs
from cooper_sparse.answers.refinement.limit import find_limit
from cooper_sparse.lattice.infinite import integrals, meshes, smoothing

pytestmark = pytest.mark.filterwarnings("ignore::cooper_sparse.AccuracyWarning")

INFINITE = {"lattice": "infinite"}
D_WAVE, SINGLET = {"irrep": "B1g"}, {"spin": "singlet"}
TWO_SITES = [{"orbitals": [1]}, {"orbitals": [2]}]


def on(*k):
    return INFINITE | {"k": k}


def hubbard(U=1.3, **keys):
    return cs.Hubbard(**{"t_prime": -0.3, "mu": -1.0, "U": U} | keys)


def chain(x):
    return -2 * np.cos(x)


def square(x, y):
    return -2 * (np.cos(x) + np.cos(y))


def over_square_band(function, mu):
    """∫ dε ρ(ε) function(ε − μ), on panels that shrink towards μ and towards the van Hove point."""
    steps = np.geomspace(1e-14, 8, 60)
    edges = np.unique(np.concatenate([mu + steps, mu - steps, steps, -steps]).clip(-4, 4))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    energies = edges[:-1, None] + half * (1 + nodes)
    return np.sum(half * weights * scipy.special.ellipkm1(energies**2 / 16) / (2 * np.pi**2) * function(energies - mu))


def cooper_sum(mu, temperature):
    return over_square_band(lambda xi: np.tanh(xi / (2 * temperature)) / (2 * xi), mu)


def test_the_filter_keeps_the_low_moments_and_has_its_closed_forms():
    x, step = np.linspace(-9, 9, 36001, retstep=True)
    weights = smoothing.profile(x) * step
    assert [weights @ x**power for power in range(8)] == pytest.approx([1] + [0] * 7, abs=1e-12)
    assert smoothing.weight_below(np.array(0.7)) == pytest.approx(scipy.integrate.quad(smoothing.profile, -9, 0.7)[0])
    z = np.array([0.3 + 0.2j, 6.9 + 0.1j, 7.1 + 0.1j, 2 + 3j, -45 + 1j])
    assert smoothing.resolvent(2 * z, np.array(2.0)) == pytest.approx(1 / (z[:, None] - x) @ weights / 2, rel=1e-9)


@pytest.mark.parametrize(("mu", "temperature"), [(-1.0, 1e-11), (-3.7, 1e-4), (-0.2, 0.01), (-4.2, 1e-6)])
def test_a_constant_attraction_gives_the_integral_of_bcs(mu, temperature):
    result = cs.eig(cs.Tabulated(vertex=-1, dispersion=square, mu=mu), temperature, mesh=INFINITE, channel=SINGLET)
    assert abs(result.eigenvalue - cooper_sum(mu, temperature)) <= result.eigenvalue_error < 3.2e-3 * result.eigenvalue


@pytest.mark.parametrize(("filling", "temperature"), [(0.6, 1e-9), (0.02, 0.3)])
def test_a_filling_is_that_of_the_infinite_lattice(filling, temperature):
    def excess(mu):
        return 2 * over_square_band(lambda xi: scipy.special.expit(-xi / temperature), mu) - filling

    mu = scipy.optimize.brentq(excess, -6, -0.1)
    model = cs.Tabulated(vertex=-1, dispersion=square, filling=filling)
    result = cs.eig(model, temperature, mesh=INFINITE, channel=SINGLET)
    assert result.details["mu"] == pytest.approx(mu, abs=1e-4)
    assert abs(result.eigenvalue - cooper_sum(mu, temperature)) <= result.eigenvalue_error < 3.2e-3 * result.eigenvalue


def test_a_van_hove_point_draws_a_warning_and_an_error_that_covers_it():
    result = cs.eig(cs.Tabulated(vertex=-1, dispersion=square, mu=0.0), 1e-6, mesh=on(64, 64), channel=SINGLET)
    assert 0.01 < abs(result.eigenvalue - cooper_sum(0, 1e-6)) <= result.eigenvalue_error < result.eigenvalue
    assert any("converges slowly" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("model", "irrep", "temperature", "coarse", "fine", "options"),
    [
        (hubbard(1.8), "B1g", 0.05, (32, 32), (192, 192), {"omega_c": 0.7, "split": "disc"}),
        (hubbard(1.8), "B1g", 0.05, (32, 32), (192, 192), {"omega_c": 0.7, "split": "smooth"}),
        (hubbard(1.8), "B1g", 0.05, (32, 32), (192, 192), {"omega_c": 0.7, "split": "frequency"}),
        (cs.Hubbard(geometry="triangular", U=2, filling=1.2), "E2g", 0.05, (32, 32), (144, 144), {}),
        (cs.Hubbard(geometry="cubic", U=3, filling=0.8), "Eg", 0.15, (16, 16, 16), (48, 48, 48), {}),
    ],
)
def test_one_band_against_a_large_finite_mesh(model, irrep, temperature, coarse, fine, options):
    infinite, finite = (
        cs.eig(model, temperature, mesh=mesh, channel={"irrep": irrep}, **options)
        for mesh in (on(*coarse), {"k": fine})
    )
    assert infinite.eigenvalue == pytest.approx(finite.eigenvalue, rel=5e-4)
    assert infinite.details["meshes"][-1] == list(coarse)
    # A split must not show in the layout of the gap.
    assert len(np.unique(infinite.gap.points.labels["k"], axis=0)) == len(infinite.gap.values)


@pytest.mark.parametrize(
    ("hoppings", "keys", "temperature", "options", "tolerance"),
    [
        (materials.t2g_layer(), {"filling": 4, "U": "0.8 eV", "J": "0.08 eV"}, "0.06 eV", {}, 1e-3),
        (materials.emery(), {"filling": 4.85, "sites": [{"orbitals": [1], "U": "0.9 eV"}]}, "0.1 eV", {}, 1e-3),
        (
            materials.honeycomb(),
            {"filling": 2.7, "U": "2 eV", "sites": TWO_SITES},
            "0.15 eV",
            {"omega_c": "1 eV"},
            1e-2,
        ),
        (
            materials.honeycomb(),
            {"filling": 2.7, "U": "2 eV", "sites": TWO_SITES},
            "0.15 eV",
            {"omega_c": "1 eV", "split": "smooth"},
            3e-3,
        ),
        (
            materials.emery(),
            {
                "filling": 4.85,
                "sites": [{"orbitals": [1], "U": "0.9 eV"}],
                "bonds": [{"R": cell, "orbitals": [1, 1], "V": "0.05 eV"} for cell in ([1, 0, 0], [0, 1, 0])],
            },
            "0.1 eV",
            {},
            1e-3,
        ),
    ],
)
def test_orbitals_against_a_large_finite_mesh(tmp_path, hoppings, keys, temperature, options, tolerance):
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), **keys)
    infinite, finite = (
        cs.eig(model, temperature, mesh=mesh, channel=SINGLET, tol=1e-5, **options)
        for mesh in (on(16, 16, 1), {"k": (36, 36, 1)})
    )
    assert infinite.eigenvalue == pytest.approx(finite.eigenvalue, rel=tolerance)
    assert abs(infinite.eigenvalue - finite.eigenvalue) <= infinite.eigenvalue_error < 0.3 * finite.eigenvalue
    assert infinite.details["symmetry"] == finite.details["symmetry"]


def test_many_orbitals_keep_the_pairs_on_the_coarse_mesh(tmp_path, monkeypatch):
    monkeypatch.setattr(integrals, "MOST_ORBITALS", 1)
    model = cs.Wannier(hamiltonian=written(tmp_path, materials.honeycomb()), filling=2.7, U="2 eV", sites=TWO_SITES)
    infinite, finite = (
        cs.eig(model, "0.15 eV", mesh=mesh, channel=SINGLET, tol=1e-5) for mesh in (on(24, 24, 1), {"k": (36, 36, 1)})
    )
    assert infinite.eigenvalue == pytest.approx(finite.eigenvalue, rel=1e-2)


def test_two_sites_to_a_cell_whose_bands_touch_are_the_same_lattice(tmp_path):
    """The cut in real space breaks this cell's symmetry, which once gave a false λ of twice the true one."""
    hoppings = materials.by_distance(np.diag([2, 1, 10]), [(0, 0, 0), (0.5, 0, 0)], {1: -1, np.sqrt(2): 0.3})
    model = cs.Wannier(hamiltonian=written(tmp_path, hoppings), filling=1.70989328, U="1.3 eV", sites=TWO_SITES)
    double = cs.eig(model, "1e-6 eV", mesh=on(8, 16, 1), channel=SINGLET)
    single = cs.eig(hubbard(), 1e-6, mesh=on(16, 16), channel=D_WAVE)
    assert double.eigenvalue == pytest.approx(single.eigenvalue, rel=2e-3)


def test_the_error_falls_as_one_over_n_at_low_temperature():
    result = cs.eig(hubbard(), 1e-6, mesh=INFINITE, channel=D_WAVE)
    sides, values = np.array(result.details["meshes"])[2:, 0], np.array(result.details["eigenvalue_on_meshes"])[2:]
    assert values[[0, 2, 4]] == pytest.approx([0.8449, 0.8378, 0.8346], abs=3e-4)
    assert np.polyfit(np.log(sides), np.log(values - 0.8322), 1)[0] == pytest.approx(-1, abs=0.25)
    assert abs(result.eigenvalue - 0.8322) <= result.eigenvalue_error <= 3.1e-3 * 0.8322
    assert not result.warnings


def test_a_smooth_vertex_converges_faster_than_any_low_power():
    def vertex(x, y, nu):
        return 0.5 / (2.3 + np.cos(x) + np.cos(y) + nu**2)

    model = cs.Tabulated(vertex=vertex, dispersion=lambda x, y: square(x, y) + 1.2 * np.cos(x) * np.cos(y), mu=-1.0)
    result = cs.eig(model, 1e-8, mesh=on(24, 24), channel=D_WAVE)
    errors = np.abs(np.array(result.details["eigenvalue_on_meshes"]) - 1.01435021)
    assert errors[-1] < min(2e-4, errors[1] / 8)


@pytest.mark.parametrize(
    ("values", "truth", "slow"),
    [
        (lambda n: 1 + 0.4 / n, 1, False),
        (lambda n: 1 - np.exp(-n / 15), 1, False),
        (lambda n: 1 + 0.4 / n + 0.05 * np.cos(n) / n, 1, None),
        (lambda n: 1 + 1 / np.sqrt(n), 1, True),
    ],
)
def test_the_limit_covers_known_sequences(values, truth, slow):
    sides = np.array([16, 24, 32, 48, 64, 96, 128, 192, 256])
    for count in range(4, len(sides) + 1):
        found = find_limit(sides[:count].tolist(), values(sides[:count]).tolist(), 1.0)
        assert abs(found.value - truth) <= found.error
    assert slow in (None, found.slow)


def test_the_example(tmp_path):
    """examples/hubbard.toml, with its gap on the Fermi surface in the file and in the plots."""
    found = answer("tc", EXAMPLES / "hubbard.toml", "--output", tmp_path / "tc.h5")
    assert abs(found["tc"] - 0.0061463) <= min(found["tc_error"], 0.005 * 0.0061463)
    assert found["tc_error"] < 0.015 * found["tc"] and not found["warnings"]
    result = cs.load_result(tmp_path / "tc.h5")
    for kind in ("surface_gap", "angle"):
        assert cs.plot(result, kind).axes[0].has_data()


@pytest.mark.parametrize("options", [{}, {"method": "implicit"}, {"method": "precursory"}])
def test_every_method_finds_a_deep_tc_on_a_given_mesh(options):
    result = cs.tc(hubbard(), mesh=on(32, 32), channel=D_WAVE, points=4, **options)
    assert result.log10_tc == pytest.approx(-6.994, abs=0.05 if options else 0.002)
    assert abs(result.log10_tc + 7.105) <= result.log10_tc_error < 0.4
    assert result.flows[0].log10_tc == pytest.approx(result.log10_tc)


def test_a_flow_is_corrected_to_the_limit():
    result = cs.tc(hubbard(), mesh=INFINITE | {"k_accuracy": 0.012}, channel=D_WAVE, split="smooth", points=4)
    assert abs(result.log10_tc + 7.105) <= min(result.log10_tc_error, 0.04)
    assert result.details["log10_tc_on_meshes"][2] == pytest.approx(-6.994, abs=0.02)


def test_the_response_and_the_flows_against_a_large_finite_mesh():
    options = {"channel": D_WAVE, "window": (0.05, 0.1), "points": 4, "omega_c": 1.0, "split": "smooth"}
    infinite, finite = (cs.flow(hubbard(1.8), mesh=mesh, **options) for mesh in (INFINITE, {"k": (128, 128)}))
    for ours, theirs in zip(infinite.flows, finite.flows, strict=True):
        assert (np.abs(np.subtract(ours.values, theirs.values)) <= np.minimum(ours.errors, 2e-4)).all()
    response = cs.response(hubbard(1.8), 0.05, mesh=INFINITE, channel=D_WAVE)
    assert abs(response.inverse_r0 - finite.flows[2].values[0]) <= response.inverse_r0_error < 2e-3


def test_the_gap_on_the_fermi_surface_is_the_harmonic_of_a_bond():
    model = cs.Tabulated(vertex=lambda x, y, nu: -np.cos(x) - np.cos(y) + 0 * nu, dispersion=square, mu=-1.0)
    result = cs.eig(model, 1e-5, mesh=on(16, 16), channel=D_WAVE, omega_c=0.01)
    (x, y), gap = 2 * np.pi * result.arrays["fermi_surface_k"].T, result.arrays["fermi_surface_gap"]
    harmonic = np.cos(x) - np.cos(y)
    assert square(x, y) == pytest.approx(-1, abs=1e-6)
    assert gap / gap[harmonic.argmax()] == pytest.approx(harmonic / harmonic.max(), abs=1e-4)


def test_tables_give_what_their_functions_do():
    def vertex(x, y, nu):
        return -1 - 0.5 * (np.cos(x) + np.cos(y)) + 0 * nu

    x, y = np.meshgrid(*[2 * np.pi * np.arange(16) / 16] * 2, indexing="ij")
    tables = cs.Tabulated(vertex=vertex(x, y, 0)[None], dispersion=square(x, y), mu=-1.0)
    functions = cs.Tabulated(vertex=vertex, dispersion=square, mu=-1.0)
    found = [cs.eig(model, 1e-5, mesh=on(16, 16), channel=SINGLET).eigenvalue for model in (tables, functions)]
    assert found[0] == pytest.approx(found[1], rel=1e-5)


def test_nesting_orders_the_spins_though_no_mesh_shows_it(monkeypatch):
    """At half filling χ₀(π, π) is the Cooper sum."""
    monkeypatch.setattr(meshes, "_MOST_MOMENTA", 64**2)
    assert 0.2 * cooper_sum(0, 1e-7) > 1.5
    with pytest.raises(cs.InputError, match=r"Stoner factor.*grows as ln n"):
        cs.eig(cs.Hubbard(U=0.2, mu=0.0), 1e-7, mesh=INFINITE | {"k_accuracy": 0.5}, channel={"irrep": "A2g"})
    result = cs.eig(cs.Hubbard(U=0.2, mu=0.0), 1e-7, mesh=on(48, 48), channel=D_WAVE)
    assert any("order cannot be excluded" in warning for warning in result.warnings)


def test_nesting_that_is_only_nearly_perfect_is_not_taken_for_order(monkeypatch):
    """No mesh here tells μ = −0.002 from half filling, but there χ₀ stops growing near T = 0.001."""
    monkeypatch.setattr(meshes, "_MOST_MOMENTA", 64**2)
    assert 0.2 * cooper_sum(0, 0.001) < 0.6
    result = cs.eig(cs.Hubbard(U=0.2, mu=-0.002), 1e-7, mesh=INFINITE, channel=D_WAVE)
    assert any("order cannot be excluded" in warning for warning in result.warnings)


def test_magnetism_ends_the_search_for_tc():
    result = cs.tc(cs.Hubbard(U=1.0, mu=0.0), mesh=INFINITE, channel=D_WAVE)
    assert result.tc is None and "magnetic order" in result.remark


def test_an_empty_band_pairs_only_under_strong_attraction():
    weak, strong = (
        cs.tc(cs.Tabulated(vertex=-g, dispersion=chain, mu=-2.5), mesh=INFINITE, channel=SINGLET) for g in (1, 5)
    )
    assert weak.tc is None and "no states" in weak.remark
    xi = chain(2 * np.pi * np.arange(200) / 200) + 2.5
    tc = scipy.optimize.brentq(lambda T: 5 * np.mean(np.tanh(xi / (2 * T)) / (2 * xi)) - 1, 0.01, 10)
    assert abs(strong.tc - tc) <= strong.tc_error < 1e-3 * tc


def test_a_finite_mesh_says_where_it_ends():
    run = command("tc", EXAMPLES / "hubbard-finite.toml", "--set", "mesh.k=[32,32]", "--set", "model.U=2.1")
    assert "below the resolution of the mesh" in run.stdout.splitlines()[0]
    assert "mesh.lattice = 'infinite'" in run.stderr


@pytest.mark.parametrize(
    ("model", "mesh", "options", "cause"),
    [
        (cs.Hubbard(U=2, filling=0.8, vertex="diagrams", order=2), INFINITE, {}, "diagrams"),
        (hubbard(), {"k_accuracy": 0.01}, {}, "k_accuracy belongs"),
        (hubbard(), on(4, 4), {}, "too coarse"),
        (hubbard(), INFINITE, {"inner": "cg"}, "cg"),
        (cs.GappedBoson(g=0.2, omega=1, cutoff=10), INFINITE, {}, "no use for mesh.lattice"),
        (cs.Tabulated(vertex=-1, dispersion=lambda *k: chain(k[0])), INFINITE, {}, "dimension"),
        (cs.Tabulated(vertex=-1, dispersion=np.abs(np.arange(-8, 8))), INFINITE, {}, "not smooth"),
    ],
)
def test_what_cannot_work_is_refused_by_name(model, mesh, options, cause):
    with pytest.raises(cs.InputError, match=cause):
        cs.eig(model, 0.1, mesh=mesh, **options)


def test_ranks_and_a_checkpoint_change_nothing(tmp_path):
    (problem := tmp_path / "problem.toml").write_text(
        f'[model]\nkind = "wannier"\nhamiltonian = "{written(tmp_path, materials.honeycomb())}"\nfilling = 2.7\n'
        'U = "2 eV"\nsites = [{orbitals = [1]}, {orbitals = [2]}]\n'
        '[mesh]\nlattice = "infinite"\nk = [8, 8, 1]\n[channel]\nspin = "singlet"\n'
    )
    words = ["eig", problem, "-T", "1e-3eV", "--omega-c", "0.02eV", "--tol", "1e-7"]
    alone, spread = answer(*words), answer(*words, "--checkpoint", tmp_path / "kept", ranks=2)
    resumed = answer(*words, "--checkpoint", tmp_path / "kept", "--backend", "petsc")
    assert spread["eigenvalue"] == pytest.approx(alone["eigenvalue"], rel=1e-5)
    assert resumed["eigenvalue"] == spread["eigenvalue"]


def test_a_sweep():
    problem = cs.load_problem(EXAMPLES / "hubbard.toml").updated({"solver.temperature": 0.02})
    result = cs.study(problem, sweep={"model.U": [1.0, 1.8]}, verb="eig")
    assert result.column("eigenvalue")[1] == pytest.approx(0.682304, abs=result.column("eigenvalue_error")[1])
    assert result.column("eigenvalue_error")[1] < 3e-3


def test_the_phase_diagram(tmp_path):
    run = python(EXAMPLES / "weak_coupling.py", 0.9, cwd=tmp_path)
    rows = [line.split() for line in run.stdout.splitlines()[1:]]
    assert [row[2] for row in rows] == ["B1g", "B1g"], run.stderr
    assert all(math.isfinite(float(row[3])) for row in rows) and (tmp_path / "weak_coupling.png").exists()
