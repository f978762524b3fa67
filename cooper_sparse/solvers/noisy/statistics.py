"""The sums of independent chains give a value, its standard error, and what is left of its bias."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ..eigen.modes import fermi_surface_weight
from ..response import fermi_surface_value
from .chain import Iteration

_LEAST_SCATTER = 0.1
"""Below this scatter, the gain of single chains over their pool is mostly noise, which must not be magnified."""
_MIXTURE = 2
"""Chains that each hold one of two modes have values that differ by twice their standard deviation."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    value: float
    noise: float
    bias: float
    """This bounds what the chains have in common: the part of the pooled residual that their scatter cannot explain."""
    discord: float
    """Chains that still hold different mixtures of close modes may hide this much. Pooling cancels such mixtures."""
    residual: float
    resolution: float
    """The power steps have so far told apart eigenvalues that differ by this much."""
    overlap: float
    """This is the overlap of the vector with a Cooper mode."""
    vector: Array
    orders: Array
    """This holds each order's part of an eigenvalue."""
    order_errors: Array

    @property
    def error(self) -> float:
        return math.hypot(self.noise, self.bias, self.discord)


def jackknife(function: Callable[..., Array], *samples: Array) -> tuple[Array, Array]:
    """Return ``function`` of the means over the first axis, without its bias of order 1/samples, and its error.

    The error is widened by Student's factor, so that it covers 68% also where the chains are few.
    """
    count, totals = len(samples[0]), [sample.sum(axis=0) for sample in samples]
    whole = function(*(total / count for total in totals))
    pairs = list(zip(totals, samples, strict=True))
    without = np.array(
        [function(*((total - sample[i]) / (count - 1) for total, sample in pairs)) for i in range(count)]
    )
    student = scipy.special.stdtrit(count - 1, scipy.special.ndtr(1))
    return whole + (count - 1) * (whole - without.mean(axis=0)), student * math.sqrt(count - 1) * without.std(axis=0)


def measure_chains(iteration: Iteration, vectors: Array, fields: Array, time: float) -> Measurement:
    """Pool the chains' mean vectors and fields, so that the least noise enters a ratio, and measure the result."""
    blocks, low, high = iteration.blocks, iteration.low, iteration.high
    shape = blocks.kernel.weight.shape

    def eigenvalue(vector: Array, fields: Array) -> Array:
        image, square = iteration.image(fields.sum(axis=0)), vector[low] @ vector[low]
        residual = image - vector
        # With the term in Δ⁽²⁾, the value is stationary in both vectors wherever Γ is symmetric.
        value = (vector[low] @ image[low] + vector[high] @ residual[high]) / square
        residual[low] = image[low] - value * vector[low]
        relative = residual @ residual / square
        orders = -fields[:, blocks.low] @ (blocks.low_root * vector[low]) / square
        return np.array([value, relative, relative * (vector @ vector) / square, *orders])

    def inverse_response(vector: Array, fields: Array) -> Array:
        field, right = fields.sum(axis=0), iteration.root * iteration.source
        value = 1 / fermi_surface_value(blocks.kernel, (iteration.source - field).reshape(shape))
        residual = iteration.image(field) - vector
        relative = residual @ residual / min(vector @ vector, right @ right)
        return np.array([value, relative, relative * value**2])

    if iteration.sign:
        # Each chain has settled on a sign of its own.
        signs = np.where(np.linalg.eigh(vectors[:, low] @ vectors[:, low].T)[1][:, -1] < 0, -1.0, 1.0)
        vectors, fields = vectors * signs[:, None], fields * signs[:, None, None]
    values, errors = jackknife(eigenvalue if iteration.sign else inverse_response, vectors, fields)
    residual, bias = np.sqrt(np.maximum(values - errors, 0)[1:3])
    if iteration.sign and blocks.kernel.symmetric and time < math.inf:
        # The value is off by residual² / g, and modes with g ≫ 1 / time have died out.
        bias *= min(1, bias * time)
    discord = overlap = 0.0
    if iteration.sign:
        own = np.array([eigenvalue(*chain)[0] for chain in zip(vectors, fields, strict=True)])
        scatter = vectors[:, low].var(axis=0).sum() / np.mean(vectors[:, low] ** 2, axis=0).sum()
        # If single chains do better than their pool, a mode that they hold with the weight ``scatter`` lies beyond it.
        gain = max(iteration.sign * (own.mean() - values[0]), 0)
        discord = gain / (scatter + _LEAST_SCATTER) + _MIXTURE * scatter * own.std()
        if abs(values[0]) > math.hypot(errors[0], bias):
            overlap = fermi_surface_weight(blocks, vectors[:, low].mean(axis=0))
    return Measurement(
        value=float(values[0]),
        noise=float(errors[0]),
        bias=float(bias),
        discord=float(discord),
        residual=float(residual),
        resolution=1 / time,
        overlap=overlap,
        vector=(iteration.source - fields.mean(axis=0).sum(axis=0)).reshape(shape),
        orders=values[3:],
        order_errors=errors[3:],
    )
