"""The electron gas: products for one response, against the damped fixed-point iteration that is usual in the field."""

from collections.abc import Iterator
from itertools import count

import numpy as np

import cooper_sparse as cs

from .harness import Row, require_agreement

TOLERANCE = 1e-9
KEPT = 0.8
"""The share of the old vector in each step, as in ElectronGas.jl."""


def damped_response(gas: cs.ElectronGas, temperature: float, tolerance: float) -> tuple[int, float]:
    """Products and 1/R₀ for R ← 0.8 R + 0.2 (1 − A R), on our own kernel and to the residual that we reach."""
    with cs.operators(gas, temperature, channel={"l": 0}) as operators:
        root, response = np.sqrt(operators.weight), np.ones(operators.weight.size)
        for products in count(1):
            residual = 1 - response - operators.A @ response
            error = np.linalg.norm(root * residual) / max(np.linalg.norm(root), np.linalg.norm(root * response))
            if not tolerance < error < 1e6:
                return products, 1 / (response + residual)[np.hypot(operators.xi, operators.omega).argmin()]
            response += (1 - KEPT) * residual
    raise AssertionError


def run() -> Iterator[Row]:
    for dimension, rs, temperature in ((3, 2.0, 1e-2), (3, 2.0, 1e-4), (2, 1.5, 1e-2)):
        gas = cs.ElectronGas(dimension=dimension, rs=rs)
        ours = cs.response(gas, temperature, channel={"l": 0}, tol=TOLERANCE)
        products, inverse_r0 = damped_response(gas, temperature, ours.residual)
        require_agreement(ours.inverse_r0, inverse_r0, 100 * TOLERANCE)
        work = f"Response of the {dimension}D gas, rs = {rs:g}, T = {temperature:g}"
        yield Row(work, "damped fixed-point iteration", ours.products, products, "products", at_least=10)
