from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from support import EXAMPLES, ROOT, answer
from support.dense_hubbard import FORMS, DenseHubbard

import cooper_sparse as cs
from cooper_sparse.errors import NormalStateError

MODEL = cs.Hubbard(t_prime=-0.15, U=2.0, mu=-0.8)
D_WAVE = {"irrep": "B1g"}
SMALL = {"k": [16, 16]}


@pytest.mark.parametrize("parity", ["even", "odd"])
@pytest.mark.parametrize("irrep", FORMS)
@pytest.mark.parametrize(("side", "frequency"), [(8, "compact"), (7, "uniform")])
def test_eigenvalue_and_unfolded_gap_match_a_dense_solve(side, frequency, irrep, parity):
    value, gap = DenseHubbard(MODEL, side, 0.3, irrep, parity == "odd", count=50).leading()
    mesh, channel = {"k": [side, side], "frequency": frequency}, {"irrep": irrep, "frequency_parity": parity}
    result = cs.eig(MODEL, 0.3, mesh=mesh, channel=channel)
    assert result.eigenvalue == pytest.approx(value, abs=2e-8)
    points, ours = result.gap.points, np.zeros((side, side))
    for image, character in zip(points.images, points.characters, strict=True):
        ours[tuple(np.rint(side * image @ points.labels["k"].T).astype(int))] = character * result.gap.values[:, 0]
    assert abs(ours.ravel() @ gap) == pytest.approx(np.linalg.norm(ours) * np.linalg.norm(gap), rel=1e-8)


@pytest.mark.parametrize("frequency", ["compact", "uniform"])
@pytest.mark.parametrize("split", ["disc", "frequency", "smooth"])
def test_splits_match_a_dense_solve(split, frequency, backend):
    mesh = {"k": [6, 6], "frequency": frequency}
    result = cs.eig(MODEL, 0.3, mesh=mesh, channel=D_WAVE, omega_c=3.1, split=split, backend=backend)
    expected = DenseHubbard(MODEL, 6, 0.3, "B1g", count=50).leading(split, 3.1)[0]
    assert result.eigenvalue == pytest.approx(expected, abs=2e-8)


@settings(max_examples=12)
@given(
    t_prime=st.floats(-0.5, 0.5),
    mu=st.floats(-5, 5).map(lambda mu: round(mu, 2) + 0.003),
    u=st.floats(-1.4, 1.4),
    irrep=st.sampled_from(list(FORMS)),
    scale=st.sampled_from([1e-10, 1, 1e10]),
)
def test_random_models_match_a_dense_solve_in_any_unit(t_prime, mu, u, irrep, scale):
    expected = DenseHubbard(cs.Hubbard(t_prime=t_prime, U=u, mu=mu), 5, 0.4, irrep).leading()[0]
    model = cs.Hubbard(t=scale, t_prime=t_prime * scale, U=u * scale, mu=mu * scale)
    result = cs.eig(model, 0.4 * scale, mesh={"k": [5, 5]}, channel={"irrep": irrep})
    assert result.eigenvalue == pytest.approx(expected, abs=3e-7)


@pytest.mark.parametrize("irrep", ["A1g", "B1g", "Eu"])
def test_response_matches_a_dense_solve(irrep):
    result = cs.response(MODEL, 0.3, mesh={"k": [6, 6]}, channel={"irrep": irrep})
    assert result.inverse_r0 == pytest.approx(DenseHubbard(MODEL, 6, 0.3, irrep).inverse_r0(), rel=2e-6)


@pytest.mark.parametrize("temperature", [0.13, 0.27, 0.7])
def test_frozen_vertex_is_the_lindhard_function_with_frozen_occupations(temperature):
    model = replace(MODEL, vertex_temperature=0.3)
    result = cs.eig(model, temperature, mesh={"k": [6, 6]}, channel=D_WAVE)
    expected = DenseHubbard(model, 6, temperature, "B1g").leading()[0]
    assert abs(result.eigenvalue - expected) < result.eigenvalue_error < 0.01 * expected


def test_a_vertex_frozen_far_above_the_temperature_draws_a_warning():
    result = cs.eig(replace(MODEL, vertex_temperature=0.3), 0.005, mesh=SMALL, channel=D_WAVE)
    assert any("vertex_temperature" in text for text in result.warnings)


def test_channels_are_compared_on_one_vertex(caplog):
    """The known values are those of an independent calculation on the same mesh."""
    with caplog.at_level("INFO", "cooper_sparse"):
        result = cs.eig(replace(MODEL), 0.1, mesh=SMALL)
    known = {"A1g": 0.0672406, "B1g": 0.349316612, "B2g": 0.064507724, "Eu": 0.045006549}
    assert {irrep: result.channels[irrep]["eigenvalue"] for irrep in known} == pytest.approx(known, abs=1e-7)
    assert (result.channel, result.details["spin"]) == ("B1g", "singlet")
    assert caplog.text.count("building the RPA vertex") == 1


def test_spin_selects_irreps_and_odd_frequency_is_named():
    assert cs.eig(MODEL, 0.1, mesh=SMALL, channel={"spin": "triplet"}).channel == "Eu"
    odd = cs.eig(MODEL, 0.1, mesh=SMALL, channel={"spin": "singlet", "frequency_parity": "odd"})
    assert odd.channel == "Eu singlet odd"


def test_filling_sets_the_chemical_potential():
    """The eigenvalue is that of an independent calculation on the same mesh."""
    result = cs.eig(cs.Hubbard(U=2, filling=0.85), 0.1, mesh={"k": [128, 128]}, channel=D_WAVE)
    band = -2 * np.cos(2 * np.pi * np.arange(128) / 128)
    assert np.mean(1 - np.tanh((band[:, None] + band - result.details["mu"]) / 0.2)) == pytest.approx(0.85, abs=1e-12)
    assert result.eigenvalue == pytest.approx(0.363757998, abs=1e-8)
    assert not result.warnings


def test_a_coarse_mesh_and_a_short_frequency_grid_draw_warnings():
    coarse, short = cs.eig(MODEL, 0.1, mesh=SMALL | {"frequency_count": 8}, channel=D_WAVE).warnings
    assert "too coarse" in coarse
    assert "frequency_count" in short


@pytest.mark.parametrize(("u", "order"), [(2.5, "magnetic"), (-2.5, "charge")])
def test_the_stoner_instability_is_refused(u, order):
    with pytest.raises(NormalStateError, match=f"Stoner factor is 1.058 .* {order} order"):
        cs.eig(replace(MODEL, U=u), 0.1, mesh=SMALL, channel=D_WAVE)


def test_tc_is_where_a_dense_eigenvalue_reaches_one():
    model = replace(MODEL, U=3.0)
    result = cs.tc(model, mesh={"k": [8, 8]})
    dense = DenseHubbard(model, 8, result.tc, result.channel, count=60)
    assert dense.leading()[0] == pytest.approx(1, abs=1e-6)
    assert dense.stoner == pytest.approx(result.details["stoner_factor"], abs=1e-6)


@pytest.mark.parametrize("method", ["implicit", "precursory"])
def test_flows_find_the_direct_tc_within_their_error(method):
    model, mesh = cs.Hubbard(U=-1.5, filling=0.6, vertex_temperature=0.02), {"k": [64, 64], "accuracy": 1e-5}
    direct = cs.tc(model, mesh=mesh, channel={"irrep": "A1g"})
    result = cs.tc(model, mesh=mesh, channel={"irrep": "A1g"}, method=method, window=(0.05, 0.1), tol=1e-5)
    assert abs(result.log10_tc - direct.log10_tc) < result.log10_tc_error < 0.2


@pytest.mark.parametrize("irrep", ["A2g", "B2g", "Eu"])
def test_tc_says_when_magnetism_comes_first(irrep):
    """The one point at the peak of χ_s drives λ through 1 in every channel, just before it diverges."""
    result = cs.tc(cs.Hubbard(U=3, mu=0), mesh={"k": [64, 64]}, channel={"irrep": irrep})
    assert result.tc is None
    assert "magnetic order" in result.remark


def test_a_tc_close_to_magnetism_draws_a_warning():
    with pytest.warns(cs.AccuracyWarning, match="magnetic order is about to set in"):
        cs.tc(cs.Hubbard(U=3, mu=0), mesh={"k": [64, 64]}, channel=D_WAVE)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"filling": 1}, {}, "not both"),
        ({"mu": None}, {}, "either mu or filling"),
        ({"mu": None, "filling": 2}, {}, "filling"),
        ({"t": 0, "t_prime": 0}, {}, "no band"),
        ({"order": 2}, {}, "order belongs"),
        ({"vertex": "diagrams"}, {}, "needs order"),
        ({"U": 3, "vertex_temperature": 0.01}, {}, "vertex_temperature is too low"),
        ({}, {"mesh": {"k": [8, 8, 8]}}, "must be 2 numbers"),
        ({}, {"mesh": {"k": [4, 4]}, "channel": {"irrep": "A2g"}}, "vanishes"),
        ({}, {"mesh": {"k": [10**6, 10**6]}}, "memory"),
        ({}, {"mesh": {"frequency_count": 4}, "omega_c": 9}, "beyond the 4 frequencies"),
        ({}, {"channel": {"irrep": "B1g", "spin": "triplet"}}, "frequency_parity = 'odd'"),
    ],
)
def test_bad_input_is_named(keys, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.eig(replace(MODEL, **keys), 0.1, **options)


def test_example_on_its_mesh():
    """examples/hubbard-finite.toml names meshes/square-256.toml. The infinite lattice's exact G(r) gives 0.682304."""
    assert cs.eig(cs.load_problem(EXAMPLES / "hubbard-finite.toml"), 0.02).eigenvalue == pytest.approx(
        0.6823036, abs=1e-7
    )


def test_example_that_compares_channels():
    """examples/hubbard-channels.toml names meshes/square-64.toml."""
    problem = cs.load_problem(EXAMPLES / "hubbard-channels.toml")
    result = cs.tc(problem)
    assert (result.channel, len(result.channels)) == ("B1g", 5)
    check = cs.eig(problem, result.tc, mesh={"frequency": "uniform"}, channel=D_WAVE)
    assert check.eigenvalue == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "frequencies", "side"), [("square-1024.toml", 26, 1024), ("square-256-uniform.toml", 2049, 256)]
)
def test_large_meshes_fit_in_eight_gigabytes(name, frequencies, side, tmp_path):
    problem = tmp_path / "large.toml"
    text = (
        (EXAMPLES / "hubbard-finite.toml").read_text().replace("../meshes/square-256.toml", str(ROOT / "meshes" / name))
    )
    problem.write_text(text)
    estimate = answer("eig", problem, "-T", 0.02, "--omega-c", 0.5, "--dry-run")
    assert estimate["unknowns"] == pytest.approx(side**2 / 8 * frequencies, rel=0.15)
    assert estimate["memory_per_rank"] < 8e9


def test_the_flex_example_is_the_converged_tutorial_of_sparse_ir():
    """The value is that of the model in sparse-ir's FLEX tutorial, converged by two independent routes."""
    result = cs.eig(cs.load_problem(EXAMPLES / "hubbard-flex.toml"), 0.1)
    assert result.eigenvalue == pytest.approx(0.45652691, abs=result.eigenvalue_error)
    assert result.eigenvalue_error < 1e-4


@pytest.mark.parametrize(("u", "filling", "temperature"), [(6, 1, 0.01), (12, 0.8, 0.02), (-6, 1, 0.01)])
def test_flex_obeys_the_sum_rule_far_beyond_the_bare_stoner_limit(u, filling, temperature):
    """The returned Σ, summed anew over plain frequencies, must hold the filling that was asked for."""
    model = cs.Hubbard(t_prime=-0.2, U=u, filling=filling, self_energy="flex")
    result = cs.eig(model, temperature, mesh={"k": [8, 8]}, channel=D_WAVE)
    arrays, omega = result.arrays, np.pi * temperature * np.arange(1, 200_000, 2)
    assert 0.9 < result.details["stoner_factor"] < 1
    known, density = np.log(arrays["self_energy_frequencies"]), 0
    for k, sigma in zip(arrays["wedge_k"], arrays["self_energy"][:, 0, 0], strict=True):
        images = {tuple(np.rint(8 * image @ k) % 8) for image in arrays["symmetry_images"]}
        x, y = np.cos(2 * np.pi * k)
        sigma = CubicSpline(known, sigma)(np.log(omega).clip(max=known[-1]))
        green = 1 / (1j * omega + result.details["mu"] + 2 * (x + y) - 0.8 * x * y - sigma)
        density += len(images) / 64 * (1 + 4 * temperature * green.real.sum())
    assert density == pytest.approx(filling, abs=2e-3)
