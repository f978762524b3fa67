"""The Coulomb pseudopotential μ*, as an outcome."""

from dataclasses import replace

import numpy as np

from ..models.base import Channel
from ..run.run import Run
from ..solvers.renormalization.blocks import Blocks
from ..split import Split


def pseudopotential(run: Run, channel: Channel) -> dict[str, float]:
    """μ* of the model's Coulomb part at its reference frequency, or nothing if the model names none.

    Far below that frequency the response of the Coulomb part is that of a constant repulsion μ* that ends there:
    1/R₀ ∝ 1 + μ* L, where L is the pair weight of the lower frequencies, in units that make it grow as ln(1/T).
    In a flat band, L = ln(2e^γ ω_c / πT), and μ* scales with ω_c exactly as Morel and Anderson's does.
    """
    if (part := run.model.coulomb_part()) is None:
        return {}
    model, reference, flat_band = part
    compact = {"mesh.frequency": "auto", "mesh.frequency_count": None, "solver.inner": "gmres"}
    coulomb = Run(replace(run.problem, model=model).updated(compact), run.ranks)
    counts = np.array([1e10, 1e14])
    temperatures = reference / (2 * np.pi * counts)
    samples = [coulomb.response(temperature, channel) for temperature in temperatures]
    run.ledger.products += coulomb.ledger.products
    run.ledger.warnings += [text for sample in samples for text in sample.warnings]

    logarithms = np.log(4 * counts) + np.euler_gamma
    if not flat_band:
        weights = np.array([_weight_below(coulomb, reference, temperature, channel) for temperature in temperatures])
        logarithms = weights * np.diff(logarithms) / np.diff(weights)
    slope, intercept = np.polyfit(logarithms, [sample.value for sample in samples], 1)
    return {"effective_mu_star": float(slope / intercept), "effective_mu_star_at": reference}


def _weight_below(run: Run, frequency: float, temperature: float, channel: Channel) -> float:
    split = Split("frequency", frequency)
    kernel = run.model.kernel(run.conditions(temperature, channel, split))
    return kernel.ranks.norm(Blocks(kernel, split).low_root) ** 2
