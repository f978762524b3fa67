"""Made-up runs of DCA++ with a known vertex, written in the layouts of its versions."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import h5py
import numpy as np

from . import dense_box

SQUARE, TRIANGULAR = ((1, 0), (0, 1)), ((0.5, 0.75**0.5), (-0.5, 0.75**0.5))
CHANNEL = "PARTICLE_PARTICLE_UP_DOWN"


@dataclass(frozen=True)
class Run:
    cluster: tuple
    vectors: tuple = SQUARE
    temperature: float = 0.25
    count: int = 4
    t_prime: float = -0.2
    mu = -0.7

    def band(self, x, y):
        """These are the dispersions of DCA++'s source, for Cartesian momenta."""
        if self.vectors == TRIANGULAR:
            return -2 * np.cos(x) - 4 * np.cos(3**0.5 * y / 2) * np.cos(x / 2)
        return -2 * (np.cos(x) + np.cos(y)) - 4 * self.t_prime * np.cos(x) * np.cos(y)

    @cached_property
    def steps(self):
        """The rows span the lattice of the cluster's momenta."""
        return 2 * np.pi * np.linalg.inv(np.array(self.cluster) @ self.vectors).T

    @cached_property
    def momenta(self):
        sites = round(abs(np.linalg.det(self.cluster)))
        candidates = np.array(list(itertools.product(range(sites), repeat=2))) @ self.steps
        labels = np.rint(candidates @ np.transpose(self.vectors) * sites / (2 * np.pi)) % sites
        return candidates[np.unique(labels, axis=0, return_index=True)[1]]

    def self_energy(self, omega):
        return (1 + 0.05 * self.band(*self.momenta.T)) * 2 / (1j * omega[:, None] - 1)

    @cached_property
    def means(self):
        """These are the means of G and of |G|² over the patches, by the midpoint rule, as (ω, K)."""
        cell = (np.indices((120, 120)).reshape(2, -1).T + 0.5) / 120 @ self.steps
        corners = np.array(list(itertools.product(range(-1, 3), repeat=2))) @ self.steps
        offsets = cell[:, None] - corners
        distances = np.linalg.norm(offsets, axis=2)
        nearest = distances < distances.min(axis=1, keepdims=True) + 1e-9
        shares = (nearest / nearest.sum(axis=1, keepdims=True))[nearest] / len(cell)
        energies = self.band(*np.moveaxis(self.momenta[:, None] + offsets[nearest], -1, 0))
        omega = dense_box.frequencies(self.temperature, self.count)
        green = 1 / ((1j * omega[:, None] + self.mu - self.self_energy(omega))[..., None] - energies)
        return green @ shares, np.abs(green) ** 2 @ shares

    @cached_property
    def vertex(self):
        """This is Γ(ω, K, ω′, K′): a repulsion that peaks at the zone's corner."""
        omega = dense_box.frequencies(self.temperature, self.count)
        transfers = np.moveaxis(self.momenta[:, None] - self.momenta, -1, 0)
        return 2 + (4 + self.band(*transfers))[:, None] / (1 + (omega[:, None] - omega) ** 2)[:, None, :, None]

    def eigenvalue(self, sign=1, parity=1):
        sums = (self.momenta[:, None] + self.momenta) @ np.transpose(self.vectors)
        opposite = np.cos(sums).sum(axis=2).argmax(axis=1)
        return dense_box.one_band(self.vertex, self.means[1], opposite, self.temperature, sign, parity)

    def write(self, path, layout="2020", noise=0.0, seed=0, changes=None):
        """The ``layout`` is "2017", "2019", "2020" or "today". A change to None leaves a dataset out."""
        green, size = self.means[0], self.means[0].size
        inverse = self.vertex.reshape(size, size) * self.temperature / len(self.momenta)
        g4 = np.linalg.inv(inverse + np.diag(np.abs(green.ravel()) ** -2)).reshape(self.vertex.shape) + 0j
        g4 += noise * np.random.default_rng(seed).standard_normal(g4.shape)
        g4 = (g4.transpose(2, 0, 3, 1) if layout == "2017" else g4[None, None])[..., None, None, None, None]
        name, spins = {"2017": "G4_k_k_w_w", "2019": "G4"}.get(layout, f"G4_{CHANNEL}"), np.eye(2)[:, None, :, None]
        self_energy = self.self_energy(dense_box.frequencies(self.temperature, self.count))
        items = {
            f"functions/{name}": g4,
            "functions/Self_Energy": np.multiply.outer(self_energy, spins),
            "functions/cluster_greens_function_G_k_w": np.multiply.outer(green, spins),
            "domains/CLUSTER/REAL_SPACE/basis": np.array(self.vectors, float),
            "domains/CLUSTER/REAL_SPACE/super-basis": np.array(self.cluster, float) @ self.vectors,
            "domains/CLUSTER/MOMENTUM_SPACE/elements": self.momenta,
            "parameters/physics/beta": [1 / self.temperature],
            "parameters/physics/chemical-potential": [self.mu],
            "parameters/single-band-Hubbard-model/t": [1.0],
            "parameters/single-band-Hubbard-model/t-prime": [self.t_prime],
            "parameters/DCA/DCA+/do-DCA+": [False],
            "parameters/four-point/frequency-transfer": [0],
            "parameters/four-point/momentum-transfer": [0.0, 0.0],
        }
        if is_old := layout in ("2017", "2019"):
            items["parameters/four-point/type"] = np.frombuffer(CHANNEL.encode(), np.int8)
        else:
            items["parameters/four-point/channels"] = [CHANNEL]
        with h5py.File(path, "w") as file:
            root = file
            if layout == "today":
                file["step_2/parameters/physics/chemical-potential"], file["steps"] = [0.0], [11]
                root = file.create_group("step_10")
            for key, value in (items | (changes or {})).items():
                if value is None:
                    continue
                if is_old and key.startswith(("functions", "domains")):
                    root[f"{key}/data"] = np.stack([value.real, value.imag], -1) if key[0] == "f" else value
                elif key.startswith("domains"):
                    rows = root.create_dataset(key, len(value), h5py.vlen_dtype(float))
                    for index, row in enumerate(value):
                        rows[index] = row
                else:
                    root[key] = value
        return path
