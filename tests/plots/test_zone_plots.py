"""What is drawn over the Brillouin zone is what was computed, in the right place."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx
from support import EXAMPLES
from support.wannier_cases import CASES

import cooper_sparse as cs


def drawn(result, kind):
    axes = Figure().subplots()
    cs.plot(result, kind, axes)
    return axes


def picture(axes):
    """The two coordinates and the value of each pixel."""
    (image,) = axes.images
    (left, right, bottom, top), values = image.get_extent(), np.array(image.get_array())
    centres = np.linspace([left, bottom], [right, top], 2 * len(values) + 1)[1::2]
    return *np.meshgrid(*centres.T), values


def surfaces(axes):
    return [contour.get_paths()[0].vertices for contour in axes.collections]


@pytest.mark.parametrize("old_file", [False, True])
@pytest.mark.parametrize(
    ("irrep", "shape"),
    [("B1g", lambda x, y: np.cos(x) - np.cos(y)), ("B2g", lambda x, y: np.sin(x) * np.sin(y))],
)
def test_the_zone_is_unfolded_with_its_fermi_surface(irrep, shape, old_file):
    result = cs.eig(cs.Hubbard(U=2, mu=-1), 0.3, mesh={"k": [24, 24]}, channel={"irrep": irrep})
    axes = drawn(replace(result, arrays={}) if old_file else result, "zone")
    x, y, values = picture(axes)
    assert abs(np.corrcoef(values.ravel(), shape(x, y).ravel())[0, 1]) > 0.9
    (surface,) = surfaces(axes)
    assert 2 * np.cos(surface).sum(axis=1) == approx(1, abs=0.06)


@pytest.mark.parametrize("old_file", [False, True])
def test_each_fermi_surface_of_a_bilayer_shows_its_own_sign(old_file):
    result = cs.eig(cs.load_problem(EXAMPLES / "bilayer.toml"), "0.08 eV")
    axes = drawn(replace(result, arrays={}) if old_file else result, "zone")
    values = picture(axes)[2]
    assert values[0, 0] * values[len(values) // 2, len(values) // 2] < -0.5
    energies = [-0.5 * np.cos(surface).sum(axis=1) for surface in surfaces(axes)]
    for in_layer, between_layers in zip(sorted(energies, key=np.mean), (0.5, -0.5), strict=True):
        assert in_layer + between_layers == approx(result.details["mu_eV"], abs=0.01)


def test_the_zone_of_the_triangular_lattice_is_a_hexagon(tmp_path):
    model = cs.Hubbard(geometry="triangular", U=2, mu=-2)
    cs.eig(model, 0.4, mesh={"k": [18, 18]}, channel={"irrep": "B1u"}, output=tmp_path / "result.h5")
    axes = drawn(result := cs.load_result(tmp_path / "result.h5"), "zone")
    assert np.hypot(*axes.patches[0].get_xy().T) == approx([4 * np.pi / 3] * 7)
    neighbours = np.array([[1, 0], [-0.5, 0.75**0.5], [-0.5, -(0.75**0.5)]])
    assert -2 * np.cos(surfaces(axes)[0] @ neighbours.T).sum(axis=1) == approx(-2, abs=0.01)
    x, y, values = picture(axes)
    momenta = 2 * np.pi * ((result.gap.points.labels["k"] + 0.5) % 1 - 0.5) @ np.linalg.inv(neighbours[:2]).T
    inside = np.hypot(*momenta.T) < 3.5
    nearest = [np.hypot(x - kx, y - ky).argmin() for kx, ky in momenta[inside]]
    assert values.ravel()[nearest] == approx(result.gap.values[inside, 0])
    assert values == approx(-values[:, ::-1], abs=1e-6)


def test_a_cubic_zone_is_cut_where_there_is_something_to_see():
    result = cs.eig(cs.Hubbard(geometry="cubic", U=2, mu=0), 0.4, mesh={"k": [6, 6, 6]}, channel={"irrep": "A2u"})
    values = picture(drawn(result, "zone"))[2]
    assert np.abs(values).max() > 0.9
    assert values == approx(-values[::-1], abs=1e-6)
    axes = drawn(result, "susceptibility")
    assert axes.get_title() == r"peak at (1/2, 1/2, 1/2); $k_z = 1.00\pi$"
    values = picture(axes)[2]
    xi = -2 * np.cos(2 * np.pi * np.indices((6, 6, 6)) / 6).sum(axis=0) + 1e-12
    bubble = np.mean(np.tanh(xi / 0.8) / (2 * xi))
    assert values[0, 0] == values.max() == approx(bubble / (1 - 2 * bubble), rel=1e-5)


@pytest.mark.parametrize("with_hoppings", [True, False])
def test_the_bands_of_a_honeycomb_pass_through_its_dirac_point(tmp_path, with_hoppings):
    result = replace(CASES["honeycomb"], shape=(12, 12, 1), T=0.5).solved(tmp_path)
    if not with_hoppings:
        result = replace(result, arrays={name: array for name, array in result.arrays.items() if "hop" not in name})
    axes = drawn(result, "bands")
    at_ticks = [np.interp(axes.get_xticks(), *line.get_data()) + result.details["mu_eV"] for line in axes.lines[:2]]
    assert np.array(at_ticks) == approx(np.outer([-1, 1], [3, 1, 0, 3]), abs=1e-4)
    assert [text.get_text() for text in drawn(result, "fermi_surface").get_legend().get_texts()] == ["band 1"]


def test_the_gap_of_spinors_is_drawn_without_their_arbitrary_phases(tmp_path):
    values = picture(drawn(CASES["t2g, coupled"].solved(tmp_path, {"frequency_parity": "even"}), "zone"))[2]
    assert values.min() >= 0
    assert values.max() > 0.5
    assert values == approx(values.T, abs=1e-5)
