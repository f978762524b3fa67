"""From a table of an even function on some Matsubara frequencies to any frequency, by a fit with real poles."""

import math

import numpy as np

from ...arrays import Array

_POLES_PER_E_FOLD = 8
_MARGIN = 10
"""The poles reach this factor below πT, and beyond the last frequency."""
_ROUNDING = 1e-13
_LEAST_SPARE = 3
"""Singular directions from which the noise is judged. A sparse table would otherwise leave none."""
_SIGMAS = 3
"""A fit that follows the noise hides it, so a misfit counts as no less than this many standard deviations."""
_REWEIGHTINGS = 4
_LEAST_PREFERENCE = 3e-3
"""A pole that no sample needs keeps this much of its preference, since another momentum may need it."""
_DAMPINGS, _MASS_DAMPINGS = (3, 1), (0, 2)
"""A pole outside the table's range is disfavoured by these powers, in the fit and in its rival. The second pair serves
Z(ω), in which no constant competes with the high poles. Both pairs gave the least errors for random spectra."""
_RIVAL_LENGTH, _RIVAL_NOISE = 0.75, 10
"""The rival sees this share of the table's range, and one digit less."""


class Continuation:
    """f(ν) = c + Σ_l s_l / (ν² + x_l²), fitted at ``frequencies`` ≥ 0 with a ``weight`` for each.

    The poles x_l are fixed. Those that the ``samples``, of shape (lines, frequencies), turn out to need are preferred.
    The fit is then linear in the values, and keeps as many singular directions as the samples' noise allows. The
    ``rival`` fit knows less, and prefers other poles: where the two differ, the table leaves the function in doubt.
    """

    def __init__(self, frequencies: Array, samples: Array, weight: Array, temperature: float, constant: bool) -> None:
        self.frequencies, self.samples, self.weight = frequencies, samples, weight
        self._lowest, self._constant = math.pi * temperature, constant
        self._bosonic = not math.isclose(frequencies[0], self._lowest)
        self.reach = _MARGIN * float(frequencies.max())
        count = math.ceil(_POLES_PER_E_FOLD * math.log(_MARGIN * self.reach / self._lowest))
        self._poles = np.geomspace(self._lowest / _MARGIN, self.reach, count)[:, None]
        self._is_mass = not (constant or self._bosonic)
        self._dampings = _MASS_DAMPINGS if self._is_mass else _DAMPINGS
        noise = self._noise()
        self._least_misfit = _SIGMAS * noise * float(np.linalg.norm(samples * weight, axis=1).max())
        shorter = weight * (frequencies <= _RIVAL_LENGTH * frequencies.max())
        self._fits = list(map(self._fit, (weight, shorter), (noise, _RIVAL_NOISE * noise), self._dampings))

    def _functions(self, frequencies: Array) -> Array:
        """Return the fraction of each pole, and last the constant, as (poles, frequencies)."""
        heights = self._poles**2 if self._bosonic else np.hypot(self._poles, self._lowest)
        fractions = heights / (frequencies**2 + self._poles**2)
        return np.vstack([fractions, np.full(len(frequencies), float(self._constant))])

    def _preference(self, damping: float) -> Array:
        """Disfavour the poles that the table hardly tells apart: from the constant, or from one at ν = 0."""
        preference = np.minimum(self.frequencies.max() / (2 * self._poles), 1) ** damping
        if self._bosonic:
            preference *= np.minimum(self._poles / (2 * self._lowest), 1) ** damping
        return np.vstack([preference, 1])

    def _noise(self) -> float:
        """Return the size of one sample's noise, relative to the norm of the line, from what no poles can fit."""
        matrix = self._preference(self._dampings[0]) * self._functions(self.frequencies) * self.weight
        _, singular, points = np.linalg.svd(matrix, full_matrices=False)
        known = points[singular > _ROUNDING * singular[0]][: len(self.frequencies) - _LEAST_SPARE]
        samples, spare = self.samples * self.weight, len(self.frequencies) - len(known)
        residual = np.linalg.norm(samples - samples @ known.T @ known) / math.sqrt(spare)
        return float(np.clip(residual / (np.linalg.norm(samples) or 1), _ROUNDING, 0.03))

    def _fit(self, weight: Array, noise: float, damping: float) -> tuple[Array, Array]:
        """Return the maps from the values to the singular directions, and from those to the poles' strengths."""
        functions, preference = self._functions(self.frequencies) * weight, self._preference(damping)
        needed = np.ones_like(preference)
        for _ in range(_REWEIGHTINGS + 1):
            poles, singular, points = np.linalg.svd(needed * preference * functions, full_matrices=False)
            kept = singular > noise * singular[0]
            maps = (points[kept] * weight).T, (needed * preference * poles[:, kept] / singular[kept]).T
            strengths = np.linalg.norm(self.samples @ maps[0] @ maps[1], axis=0)[:-1, None]
            needed[:-1] = np.sqrt(strengths / (strengths.max() or 1)) + _LEAST_PREFERENCE
        return maps

    def at(self, values: Array, frequencies: Array, rival: bool = False) -> Array:
        """Continue ``values``, of shape (lines, the table's frequencies), to other ``frequencies``."""
        functions = self._functions(frequencies)
        fit, *others = (values @ first @ (second @ functions) for first, second in self._fits[: 1 + rival])
        if not rival:
            return fit
        # A larger Z always lowers the weight, so with one sign the differences cannot cancel by chance.
        return fit + np.abs(others[0] - fit) if self._is_mass else others[0]

    def misfit(self, values: Array) -> float:
        """Return the largest weighted difference between ``values`` and their fit, or the noise if that is more."""
        return float(np.abs((self.at(values, self.frequencies) - values) * self.weight).max(initial=self._least_misfit))
