"""The symmetric, spread transforms against whole-array FFTs. Runs on any number of ranks."""

from dataclasses import replace

import numpy as np

from cooper_sparse.grids.momentum.transform import Transform
from cooper_sparse.lattice.bands import TightBinding
from cooper_sparse.lattice.find_symmetry import symmetry_of
from cooper_sparse.lattice.interaction import Interaction, Kanamori, Sites
from cooper_sparse.parallel import world

LINKS = {
    "square": [((1, 0, 0), 0, 0), ((0, 1, 0), 0, 0)],
    "cubic": [((1, 0, 0), 0, 0), ((0, 1, 0), 0, 0), ((0, 0, 1), 0, 0)],
    "honeycomb": [((0, 0, 0), 0, 1), ((-1, 0, 0), 0, 1), ((0, -1, 0), 0, 1)],
}


def action_of(lattice, shape, sign=lambda rotations: 1):
    orbitals = 1 + LINKS[lattice][0][2]
    cells, matrices = (
        np.array([link[0] for link in LINKS[lattice]]),
        np.zeros((len(LINKS[lattice]), orbitals, orbitals)),
    )
    matrices[:, 0, -1] = -1
    bands = TightBinding(np.vstack([cells, -cells]), np.vstack([matrices, matrices.swapaxes(1, 2)]))
    sites = Sites(np.arange(orbitals))
    symmetry = symmetry_of(bands, Interaction(sites, [Kanamori(1)] * orbitals), 1e-9, None).on_mesh(shape)
    action = symmetry.on_gaps(shape, sites)
    return replace(action, phases=action.phases * sign(action.rotations)).distinct()


def determinant(rotations):
    return np.rint(np.linalg.det(rotations))[:, None]


def check_transform(action, ranks):
    shape, sides, random = action.shape, np.array(action.shape)[:, None], np.random.default_rng(0)
    cells, axes = np.indices(shape).reshape(len(shape), -1), tuple(range(len(shape)))
    noise = random.normal(size=(*shape, action.components, 3, 2)) @ [1, 1j]
    positions = np.zeros_like(noise)
    for g, c in np.ndindex(action.targets.shape):
        images = (action.rotations[g] @ cells + action.shifts[g, c][:, None]) % sides
        positions[*images, action.targets[g, c]] += action.phases[g, c] * noise[*cells, c]
    momenta = np.fft.ifftn(positions, axes=axes, norm="forward")

    def rows(field, wedge):
        places, components = wedge.rows()
        return field[*wedge.points[:, places], components]

    transform = Transform(action, ranks)
    assert transform.momenta.count == action.wedge_size()
    on_momenta, on_positions = rows(momenta, transform.momenta), rows(positions, transform.positions)
    np.testing.assert_allclose(transform.to_positions(on_momenta), on_positions, atol=1e-11)
    np.testing.assert_allclose(transform.to_momenta(on_positions), on_momenta, atol=1e-10)
    np.testing.assert_allclose(transform.momenta.gather_at(cells)(on_momenta), momenta.reshape(-1, 3), atol=1e-10)
    np.testing.assert_allclose(transform.momenta.project(on_momenta.copy()), on_momenta, atol=1e-10)


def check_all(ranks):
    for shape in [(1, 1), (2, 2), (7, 7), (12, 12), (9, 9), (12, 8), (5, 1)]:
        check_transform(action_of("square", shape), ranks)
        check_transform(action_of("honeycomb", shape), ranks)
    for shape in [(7, 7), (12, 12), (6, 4)]:
        check_transform(action_of("square", shape, determinant), ranks)
        check_transform(action_of("honeycomb", shape, determinant), ranks)
    for shape in [(8, 8, 8), (6, 6, 5)]:
        check_transform(action_of("cubic", shape), ranks)
        check_transform(action_of("cubic", shape, determinant), ranks)


if __name__ == "__main__":
    check_all(world())
