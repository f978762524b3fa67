"""The Coulomb pseudopotential μ*, as an outcome."""

import math
from dataclasses import replace

import numpy as np

from ..models.base import Channel
from ..solvers.blocks import Blocks
from ..split import Split
from .run import Run


def pseudopotential(run: Run, channel: Channel) -> dict[str, float]:
    """μ* of the model's Coulomb part at its reference frequency, or nothing if the model names none.

    Far below that frequency the response of the Coulomb part is that of a constant repulsion μ* that ends there:
    1/R₀ ∝ 1 + μ* L, where L is the pair weight of the lower frequencies, in units that make it grow as ln(1/T).
    """
    if (part := run.model.coulomb_part()) is None:
        return {}
    model, reference = part
    problem = replace(run.problem, model=model).updated({"mesh.frequency": "auto", "solver.inner": "gmres"})
    coulomb, split = Run(problem, run.ranks), Split("frequency", reference)
    responses, weights, ratio = [], [], 100
    for frequencies in (1e6, 1e6 * ratio):
        temperature = reference / (2 * math.pi * frequencies)
        responses.append(coulomb.response(temperature, channel).value)
        kernel = model.kernel(coulomb.conditions(temperature, channel, split))
        weights.append(kernel.ranks.norm(Blocks(kernel, split).low_root) ** 2)
    run.products += coulomb.products
    slope, intercept = np.polyfit(np.multiply(weights, math.log(ratio) / (weights[1] - weights[0])), responses, 1)
    return {"effective_mu_star": float(slope / intercept), "effective_mu_star_at": reference}
