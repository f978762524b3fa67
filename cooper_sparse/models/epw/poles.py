"""A few fixed poles Ω stand for every phonon: ω² / (ω² + ν²) ≈ Σ_p c_p(ω) Ω_p² / (Ω_p² + ν²) at all real ν."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class PoleBasis:
    """With x = ω² and y = ν², 1 / (x + y) is interpolated at the ``poles`` in x and at as many ``transfers`` in y.

    The relative error is then r(x) / r(−y) exactly, where r(x) = Π (x − x_p) / (x + y_p).
    """

    poles: Array
    transfers: Array
    error: float
    """This is the largest relative error, over the phonons that the basis was made for and all ν."""

    @classmethod
    def fit(cls, frequencies: Array, accuracy: float) -> "PoleBasis":
        """Put each pair of nodes where the error is largest. The first transfer is 0, so λ(0) is exact."""
        omega = np.unique(frequencies)
        transfers = np.append(0, np.geomspace(omega[0] / 100, 100 * omega[-1], 1000))
        x, y = omega**2, transfers**2
        on_phonons, on_transfers = np.ones(len(x)), np.ones(len(y))
        chosen, pair = [], (len(x) - 1, 0)
        while True:
            chosen.append(pair)
            on_phonons *= np.abs(x - x[pair[0]]) / (x + y[pair[1]])
            on_transfers *= np.abs(y - y[pair[1]]) / (y + x[pair[0]])
            pair = (int(on_phonons.argmax()), int(on_transfers.argmax()))
            if (error := float(on_phonons.max() * on_transfers.max())) <= accuracy:
                rows, columns = np.transpose(chosen)
                return cls(omega[rows], transfers[columns], error)

    def coefficients(self, frequencies: Array) -> Array:
        """Return c_p(ω), along a new last axis."""
        unit = self.poles.max()
        x, poles, transfers = (
            (frequencies[..., None] / unit) ** 2,
            (self.poles / unit) ** 2,
            (self.transfers / unit) ** 2,
        )
        # At a pole itself the zero cancels.
        distances = np.where(x == poles, 1e-100, x - poles)
        between = poles[:, None] - poles + np.eye(len(poles))
        residues = np.prod((poles[:, None] + transfers) / between, axis=1)
        return np.prod(distances / (x + transfers), axis=-1, keepdims=True) * x / distances * (residues / poles)
