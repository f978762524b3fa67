"""A density of states and the bare Coulomb repulsion, against plain sums over fine grids and closed forms."""

import mpmath
import numpy as np
import pytest
import scipy
from support import EXAMPLES, answer

import cooper_sparse as cs
from cooper_sparse.models.eliashberg.band import Band
from cooper_sparse.models.eliashberg.normal_state import NormalState
from cooper_sparse.models.eliashberg.phonons import Phonons

EV = 11604.518121550082
OMEGA, TEMPERATURE = 0.02, 0.004
ENERGIES = np.array([-0.15, -0.05, 0.02, 0.1, 0.25])
SKEWED, OTHER = np.array([0, 6, 2, 3, 0.5]), np.array([1, 0.5, 2, 5, 0])


def saved(path, *columns, header="E (eV)"):
    np.savetxt(path, np.column_stack(columns), header=header)
    return path


@pytest.fixture
def box(tmp_path):
    path = saved(tmp_path / "box", [-1, 1], [0.5, 0.5])
    return {"omega": "20 meV", "dos": path, "fermi_energy": "0 eV"}


class PlainSums:
    """In eV: both signs of ``count`` frequencies, Gauss points in energy, and the self-energy by plain iteration."""

    def __init__(self, coupling, densities, knots=ENERGIES, count=1500, steps=40):
        knots = np.union1d(knots, np.linspace(-0.15, 0.25, 41).round(9))
        nodes, weights = np.polynomial.legendre.leggauss(5)
        self.energies = (knots[:-1, None] + np.diff(knots)[:, None] * (1 + nodes) / 2).ravel()
        states = np.array([np.interp(self.energies, ENERGIES, row) for row in densities])
        states *= (np.diff(knots)[:, None] * weights / 2).ravel()
        self.at_fermi = np.array([np.interp(0, ENERGIES, row) for row in densities])
        self.measure, self.coupling = states / self.at_fermi[:, None], np.atleast_2d(coupling)
        self.omega = np.pi * TEMPERATURE * (2 * np.arange(-count, count) + 1)
        self.vertex = 1 / (1 + (2 * np.pi * TEMPERATURE * np.arange(1 - 2 * count, 2 * count) / OMEGA) ** 2)
        self.tail = 1 / (np.pi**2 * TEMPERATURE * 2 * count)
        bare = (1 / (1j * self.omega - self.energies[:, None])).real.sum(axis=1)
        sigma, self.potential = np.zeros((len(states), 2 * count)), 0.0
        for _ in range(steps):
            green = 1 / (1j * self.omega + self.potential - sigma[:, None] - self.energies[:, None])
            excess = TEMPERATURE * (green.real.sum(axis=-1) - bare) + self.tail * self.potential
            self.potential -= 1.3 * np.sum(states * excess) / self.at_fermi.sum()
            sigma = self.phonons(np.einsum("be,ben->bn", self.measure, green))
        self.pair = self.measure[..., None] * np.abs(green) ** 2

    def phonons(self, values):
        return TEMPERATURE * self.coupling @ scipy.signal.fftconvolve(values, self.vertex[None], "valid", axes=1)

    def gap(self, repulsion, cutoff=np.inf):
        """Return Δ(iπT) in meV, and Z(iπT), at the Fermi energy, and δ, by plain iteration of the nonlinear equations.

        Here ``repulsion`` gives one number for each band, and the ``cutoff`` ends the whole gap equation.
        """
        inside, first = np.abs(self.omega) < cutoff, len(self.omega) // 2
        states, potential = self.measure * self.at_fermi[:, None], 0.0
        bare = (1 / (1j * self.omega - self.energies[:, None])).real.sum(axis=1)
        sigma, phi, static = np.zeros((len(states), len(self.omega)), complex), OMEGA * inside[None], 0
        for _ in range(200):
            width, x = self.omega - sigma.imag, self.energies[:, None] + sigma.real[:, None] - potential
            inverse = 1 / ((width**2 + phi**2)[:, None] + x**2)
            x *= inverse
            pair = np.einsum("be,ben->bn", self.measure, inverse)
            excess = TEMPERATURE * (-x.sum(axis=-1) - bare) + self.tail * potential
            potential -= np.sum(states * excess) / self.at_fermi.sum()
            sigma = -self.phonons(np.einsum("be,ben->bn", self.measure, x) + 1j * width * pair)
            tail = inside[0] * self.tail * self.measure.sum(axis=1) * static
            static = -repulsion(TEMPERATURE * np.sum(pair * phi, axis=1) + tail)
            change = inside * (self.phonons(pair * phi) + static[:, None]) - phi
            phi = phi + change
            if np.abs(change).max() < 1e-9 * OMEGA:
                mass = 1 - sigma.imag[:, first] / self.omega[first]
                return 1e3 * phi[:, first] / mass, mass, potential
        raise AssertionError("the reference did not converge")

    def eigenvalue(self, repulsion, cutoff=np.inf, repulsion_cutoff=np.inf):
        """``repulsion`` maps the equal-time amplitude (bands, energies) to its field."""
        inside, felt = np.abs(self.omega) < cutoff, np.abs(self.omega) < repulsion_cutoff

        def product(vector):
            retarded, static = np.split(vector.reshape(len(self.pair), -1), [len(self.omega)], axis=1)
            amplitude = self.pair * (retarded[:, None] + static[..., None]) * felt
            equal_time = TEMPERATURE * amplitude.sum(axis=-1) + felt[0] * self.tail * self.measure * static
            field = np.broadcast_to(-repulsion(equal_time), static.shape)
            return np.hstack([inside * self.phonons(inside * amplitude.sum(axis=1)), field]).ravel()

        size = len(self.pair) * (len(self.omega) + len(self.energies))
        operator = scipy.sparse.linalg.LinearOperator((size, size), product)
        return scipy.sparse.linalg.eigs(operator, 1, which="LR", v0=np.ones(size), tol=1e-10)[0][0].real


@pytest.fixture(scope="module")
def one_band():
    return PlainSums(1.2, [SKEWED])


def skewed(folder, *densities, **keys):
    path = saved(folder / "dos", ENERGIES + 3, *densities)
    return cs.Eliashberg(omega="20 meV", dos=path, fermi_energy="3 eV", **keys)


@pytest.mark.parametrize("grid", ["uniform", "compact"])
def test_mu_star_on_a_skewed_band(tmp_path, one_band, grid):
    result = cs.eig(skewed(tmp_path, SKEWED, coupling=1.2, mu_star=0.15), TEMPERATURE * EV, mesh={"frequency": grid})
    edge, energies = one_band.omega[one_band.omega > 15 * OMEGA][0], one_band.energies
    logarithm = one_band.measure[0] @ ((np.arctan(energies / OMEGA) - np.arctan(energies / edge)) / energies) / np.pi
    value = one_band.eigenvalue(lambda amplitude: amplitude.sum() / (1 / 0.15 - logarithm), edge, edge)
    assert result.eigenvalue == pytest.approx(value, rel=1e-7)
    assert result.details["chemical_potential_shift_meV"] == pytest.approx(1e3 * one_band.potential, rel=1e-5)


@pytest.mark.parametrize("cutoff", [None, 0.1])
def test_a_bare_mu_on_a_skewed_band(tmp_path, one_band, cutoff, backend):
    model = skewed(tmp_path, SKEWED, coupling=1.2, coulomb=0.4, cutoff=cutoff and f"{cutoff} eV")
    value = one_band.eigenvalue(lambda amplitude: 0.4 * amplitude.sum(), cutoff or np.inf)
    assert cs.eig(model, TEMPERATURE * EV, backend=backend).eigenvalue == pytest.approx(value, rel=1e-7)


def test_two_bands_with_their_own_densities(tmp_path):
    coupling, mu = np.array([[0.9, 0.2], [0.45, 0.4]]), np.array([[0.3, 0.1], [0.2, 0.4]])
    value = PlainSums(coupling, [SKEWED, OTHER]).eigenvalue(lambda amplitude: mu @ amplitude.sum(axis=1)[:, None])
    model = skewed(tmp_path, SKEWED, OTHER, coupling=coupling, coulomb=mu)
    assert cs.eig(model, TEMPERATURE * EV).eigenvalue == pytest.approx(value, rel=1e-7)


def test_the_gap_with_mu_star_on_a_skewed_band(tmp_path, backend):
    model = skewed(tmp_path, SKEWED, coupling=6.0, mu_star=0.15, mu_star_at="cutoff", cutoff="0.2 eV")
    delta, z, potential = PlainSums(6.0, [SKEWED], count=600, steps=1).gap(lambda amplitude: 0.15 * amplitude, 0.2)
    result = cs.gap(model, TEMPERATURE * EV, backend=backend)
    assert (*result.delta, *result.z) == pytest.approx((*delta, *z), rel=1e-6)
    assert result.details["chemical_potential_shift_meV"] == pytest.approx(1e3 * potential, rel=1e-5)
    assert result.delta_error < 1e-6 and result.free_energy_difference is None


def test_the_gap_of_two_bands_with_a_bare_repulsion(tmp_path):
    coupling, mu = np.array([[5.0, 1.0], [2.0, 1.5]]), np.array([[0.3, 0.1], [0.2, 0.4]])
    delta, z, _ = PlainSums(coupling, [SKEWED, OTHER], count=600, steps=1).gap(lambda amplitude: mu @ amplitude)
    result = cs.gap(skewed(tmp_path, SKEWED, OTHER, coupling=coupling, coulomb=mu), TEMPERATURE * EV)
    assert (*result.delta, *result.z) == pytest.approx((*delta, *z), rel=2e-6)


@pytest.mark.parametrize("as_table", [False, True])
def test_the_gap_on_a_band_closes_at_tc_as_a_square_root(tmp_path, as_table):
    nodes = np.linspace(-0.15, 0.25, 5)
    table = {"coulomb": (nodes + 3, 0.3 / (1 + ((nodes[:, None] - nodes) / 0.15) ** 2)), "coulomb_unit": "eV"}
    model = skewed(tmp_path, SKEWED, coupling=1.2, **(table if as_table else {"mu_star": 0.1}))
    tc = cs.tc(model).tc
    near, nearer, above = (cs.gap(model, tc * x).delta[0] for x in (1 - 4e-4, 1 - 1e-4, 1 + 1e-6))
    assert (nearer, above) == (pytest.approx(near / 2, rel=1e-3), 0) and near > 0.05


def test_the_gap_on_a_wide_band_is_that_of_a_flat_one(tmp_path):
    """The figures are those of an independent calculation for a flat band, at Tc/10."""
    path = saved(tmp_path / "dos", [-1e6, 1e6], [1, 1])
    result = cs.gap(cs.Eliashberg(coupling=1.0, omega="20 meV", mu_star=0.1, dos=path, fermi_energy=0), 1.6746349)
    assert (*result.delta, *result.gap_edge) == pytest.approx((2.802082, 2.833506), rel=2e-6)


@pytest.mark.parametrize(("accuracy", "largest_error"), [(None, 1e-4), (1e-12, 3e-6)])
def test_a_table_of_w_lies_within_the_stated_error(tmp_path, one_band, accuracy, largest_error):
    """W covers only a part of the band, and has its own unit and its own zero of energy."""
    nodes = np.linspace(-0.1, 0.2, 16)
    first, second = np.meshgrid(nodes, nodes, indexing="ij")
    table = 0.3 / (1 + ((first - second) / 0.15) ** 2) + 0.3 * (first + second)
    columns = 1e3 * first.ravel() + 500, 1e3 * second.ravel() + 500, 1e3 * table.ravel()
    path = saved(tmp_path / "w", *columns, header="W in meV, EFermi = 0.5e3")
    result = cs.eig(skewed(tmp_path, SKEWED, coupling=1.2, coulomb=path), TEMPERATURE * EV, mesh={"accuracy": accuracy})

    points = np.stack(np.meshgrid(one_band.energies, one_band.energies, indexing="ij"), axis=-1)
    mu = (
        one_band.at_fermi
        / 2
        * scipy.interpolate.interpn((nodes, nodes), table, points, bounds_error=False, fill_value=0)
    )
    error = abs(result.eigenvalue - one_band.eigenvalue(lambda amplitude: amplitude @ mu.T))
    assert error < largest_error
    assert error <= result.eigenvalue_error < 10 * error
    assert any("feel no W" in text for text in result.warnings)


def box_logarithm(omega):
    """R(ω) on the band ±1 eV: the inverse tangent integral."""
    return 2 / np.pi * float(mpmath.polylog(2, 1j / omega).imag)


@pytest.mark.parametrize(("at", "reference"), [("omega_2", 0.02), ("0.1 eV", 0.1)])
@pytest.mark.parametrize("as_table", [False, True])
def test_a_constant_w_on_a_box_yields_the_pseudopotential(tmp_path, box, as_table, at, reference):
    table = saved(tmp_path / "w", [-1, -1, 1, 1], [-1, 1, -1, 1], [1.6] * 4, header="eV")
    details = cs.eig(cs.Eliashberg(coupling=0.8, coulomb=table if as_table else 0.4, mu_star_at=at, **box), 10).details
    assert details["effective_mu_star"] == pytest.approx(0.4 / (1 + 0.4 * box_logarithm(reference)), rel=1e-6)


def test_the_pseudopotential_stands_in_for_the_bare_repulsion(box):
    bare = cs.tc(cs.Eliashberg(coupling=0.5, coulomb=0.4, **box))
    assumed = cs.tc(cs.Eliashberg(coupling=0.5, mu_star=bare.details["effective_mu_star"], cutoff="100 eV", **box))
    assert assumed.tc == pytest.approx(bare.tc, rel=1e-6)


def test_tc_on_a_box_is_that_of_an_independent_dense_code(box):
    assert cs.tc(cs.Eliashberg(coupling=1.0, mu_star=0.1, **box)).tc == pytest.approx(17.03823371, rel=1e-6)


@pytest.mark.parametrize("coupling", [1.0, 0.17])
def test_a_wide_band_is_a_flat_one_down_to_below_a_microkelvin(tmp_path, coupling):
    keys = {"coupling": coupling, "omega": "20 meV", "mu_star": 0.1}
    wide = cs.tc(cs.Eliashberg(dos=saved(tmp_path / "dos", [-1e6, 1e6], [1, 1]), fermi_energy=0, **keys))
    assert wide.tc == pytest.approx(cs.tc(cs.Eliashberg(**keys)).tc, rel=1e-5)
    assert wide.unknowns < 300


@pytest.mark.parametrize("split", ["disc", "frequency", "smooth"])
def test_every_split_has_the_same_tc(tmp_path, split):
    model = skewed(tmp_path, SKEWED, coupling=0.4, coulomb=0.3)
    critical = cs.tc(model).tc
    assert cs.eig(model, critical, omega_c="5 meV", split=split).eigenvalue == pytest.approx(1, abs=1e-7)


def test_the_uniform_grid_lies_within_its_stated_error(box):
    model = cs.Eliashberg(coupling=1.0, coulomb=0.4, **box)
    uniform = cs.eig(model, 20, mesh={"frequency": "uniform"}, omega_c="0.1 eV", inner="cg")
    assert abs(uniform.eigenvalue - cs.eig(model, 20, omega_c="0.1 eV").eigenvalue) <= uniform.eigenvalue_error < 1e-3


def test_the_header_of_dos_x_gives_unit_fermi_energy_and_spins(tmp_path):
    header = " E (eV)  dosup(E)   dosdw(E)   Int dos(E) EFermi =    3.000 eV"
    path = saved(tmp_path / "dos.x", ENERGIES[::-1] + 3, SKEWED[::-1], OTHER[::-1], ENERGIES, header=header)
    keys = {"coupling": 1.0, "mu_star": 0.1}
    expected = cs.eig(skewed(tmp_path, SKEWED + OTHER, **keys), 20).eigenvalue
    assert cs.eig(cs.Eliashberg(dos=path, omega="20 meV", **keys), 20).eigenvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dos", "coulomb", "cause"),
    [
        ("-1 1\n1 1\n", None, "give dos_unit"),
        ("# E (eV)\n-1 1\n1 1\n", None, "give fermi_energy"),
        ("# E (eV) Ef = 2\n-1 1\n1 1\n", None, "not within the range"),
        ("# E (eV) Ef = 0\n-2 1\n-1 0\n1 0\n2 1\n", None, "no Fermi surface"),
        ("# E (eV) Ef = 0\n-2 1\n1 1\n-1 1\n2 1\n", None, "line 4: the first column must rise"),
        (None, "-1 -1 1\n-1 1 1\n1 -1 1\n1 1 1\n", "give coulomb_unit"),
        (None, "# eV and Ry\n-1 -1 1\n-1 1 1\n1 -1 1\n1 1 1\n", "give coulomb_unit"),
        (None, "# eV\n-1 -1 1\n-1 1 1\n1 -1 1\n", "line 4: 2 energies need one row for each of their 4 pairs"),
        (None, "# eV\n1 1 1\n1 2 1\n2 1 1\n2 2 1\n", "numbers its energies"),
        (None, "# 7.5 eV\n-1 -1 1\n-1 1 1\n1 -1 1\n1 1 1\n", "7.5 eV, is not within the range"),
    ],
)
def test_bad_tables(tmp_path, dos, coulomb, cause):
    (tmp_path / "dos").write_text(dos or "# E (eV) Ef = 0\n-1 1\n1 1\n")
    (tmp_path / "w").write_text(coulomb or "")
    with pytest.raises(cs.InputError, match=cause):
        cs.Eliashberg(coupling=1, omega="20 meV", dos=tmp_path / "dos", coulomb=coulomb and tmp_path / "w")


def test_example_of_a_bare_repulsion():
    """It reads box.dos."""
    result = answer("tc", EXAMPLES / "bare-coulomb.toml", "--method", "implicit")
    found = result["details"]
    assert found["effective_mu_star"] == pytest.approx(0.4 / (1 + 0.4 * box_logarithm(0.02)), rel=1e-6)
    assert abs(result["tc"] - cs.tc(cs.load_problem(EXAMPLES / "bare-coulomb.toml")).tc) <= result["tc_error"]


@pytest.mark.parametrize("shift", [0.0, 30.0, -4000.0])
def test_green_function_of_a_rough_table(shift):
    energies = np.linspace(-3e4, 1e4, 801) + 7
    band = Band.from_table(energies, np.random.default_rng(0).uniform(0.1, 2, 801))
    points, states = band.quadrature(np.linspace(energies[0], energies[-1], 8001), 8)
    z = shift + 1j * np.geomspace(20, 1e8, 30)
    assert band.green(z) == pytest.approx(1 / (z[:, None] - points) @ states, rel=1e-11)


def test_a_long_rough_table_keeps_its_green_function_when_it_is_thinned():
    energies = np.linspace(-3e4, 1e4, 60001) + 7.1
    density = np.random.default_rng(0).uniform(0.5, 1.5, len(energies)) * np.where(energies < -9000, 3, 1)
    band, z = Band.from_table(energies, density), 30 + 1j * np.geomspace(20, 1e8, 10)
    points, states = Band(energies, density / np.interp(0, energies, density), 1).quadrature(energies[[0, -1]], 3)
    assert len(band.energies) < 6000
    assert band.green(z) == pytest.approx(1 / (z[:, None] - points) @ states, rel=1e-8)


def test_luttinger_theorem_near_a_band_edge():
    """At T → 0 the shifts χ and δ cancel on the Fermi surface, though each is hundreds of kelvin."""
    energies = np.linspace(0, 2e4, 401)
    band, phonons = (
        Band.from_table(energies - 100, np.sqrt(energies)),
        Phonons(np.eye(1), np.array([600.0]), np.ones(1)),
    )
    state = NormalState([band], phonons, 1e-5, 1e-9)
    assert abs(state.details["chemical_potential_shift_meV"]) > 20
    assert abs(state(np.array([1e-5])).real) < 1e-3


def test_a_band_as_narrow_as_the_phonons_is_pointed_out(box):
    assert (
        "vertex corrections"
        in cs.eig(cs.Eliashberg(coupling=1, coulomb=0.2, **box | {"omega": "1 eV"}), 99).warnings[0]
    )
