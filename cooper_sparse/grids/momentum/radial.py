"""This grid holds the momenta of an isotropic band ξ = k² − 1 and their pair weight. It does not depend on T."""

import numpy as np

from ...arrays import Array
from .graded import GradedPanels, geometric, orders_for


class RadialGrid(GradedPanels):
    """Its panels in k − 1 shrink by decades toward the Fermi surface, where one cell covers |k − 1| < ``depth``.

    A gap varies by about |ξ|^``power`` across the panel at ξ. So if the pair weight of each panel is made exact,
    the panels need fewer nodes the deeper they lie, and the innermost needs one, however narrow the weight's peak is.
    With ``order``, every panel has that many nodes instead.
    """

    def __init__(self, k_max: float, depth: float, accuracy: float, power: float, order: int | None = None) -> None:
        near = geometric(depth, 0.1, 10)
        # Scattering from the Fermi surface leaves a Kohn anomaly at k = 3.
        kohn = 2 if k_max > 3.1 else k_max - 1
        far = np.append(geometric(0.1, kohn, 3)[1:], geometric(kohn, k_max - 1, 3)[1:])
        edges = np.concatenate([[-1, -0.4], -near[::-1], near, far])
        sizes = np.minimum(10 * np.maximum(-edges[:-1], edges[1:]), 1) ** power
        orders = np.where(edges[:-1] * edges[1:] < 0, 1, orders_for(sizes, accuracy))
        centres = np.zeros(len(orders))
        super().__init__(edges, centres, centres + depth, np.full_like(orders, order) if order else orders)
        self.depth, self.k, self.xi = depth, 1 + self.nodes, self.nodes * (2 + self.nodes)
        self.fermi = int(np.abs(self.nodes).argmin())
        """This row lies on the Fermi surface."""

    def measure(self, dimension: int) -> Array:
        """These are the weights of ∫ k^(d − 1) dk / 4π²."""
        return self.weights * self.k ** (dimension - 1) / (4 * np.pi**2)

    def densities(self, order: int, breaks: Array) -> tuple[Array, Array]:
        """Return the `rule` for the shapes that spread the nodes' amplitudes. Each sums to 1, and is 0 at k = 0."""
        offsets, weights = self.rule(order, breaks)
        weights *= 1 + offsets
        return offsets, weights / weights.sum(axis=1, keepdims=True)

    def panel_sums(self, values: Array) -> Array:
        """Return for each row the sum of ``values`` over the rows of its panel."""
        return np.add.reduceat(values, self.starts)[self.panel]

    def limits(self) -> tuple[Array, Array]:
        """Return ξ at the two ends of each row's panel, as columns."""
        ends = self.edges * (2 + self.edges)
        return ends[self.panel, None], ends[self.panel + 1, None]
