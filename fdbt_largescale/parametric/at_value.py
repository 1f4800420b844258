"""A small parametric model at one parameter value, with its spectral form and its grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.floating import TINY
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals, Peak
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured
from ..surrogate.goal import AbsoluteNorm, ErrorNorm, Goal, PointwiseNorm, Tolerance, pointwise_norm
from ..surrogate.projection import structured_states

SLACK, FLOOR = 1e-2, 1e-3
"""The accuracy of a distance that guides the search: in relation to itself, and to the tolerance.
"""
PER_DECADE = 4
"""Frequencies that resolve a response whose poles are all real."""


@dataclass(frozen=True, eq=False)
class SharedGoal:
    """The band and the tolerance, which are the same at every parameter value."""

    band: Band
    tolerance: Tolerance
    gain_weights: np.ndarray
    """The weight of each input in the gain."""
    excluded: ExcludedIntervals = ExcludedIntervals()
    """Around the poles on the axis that the ports do not see."""
    is_pointwise: bool = False
    is_diffusive: bool = False
    """Whether the model is one of heat flow or an RC network, with C = Bᵀ and no pole at zero."""
    shifts: tuple[float, ...] = ()
    columns: int = 0
    """With the ``shifts``, the first round of a snapshot. In diffusion, what one value has needed
    also suits the others."""

    @property
    def at_one_value(self) -> Goal:
        """The same goal, for a model without parameters."""
        if self.is_pointwise:
            return Goal.within(self.band, pointwise_norm, self.tolerance)
        return Goal(self.band, clearance=0.0)

    @property
    def rate(self) -> float:
        return max(abs(self.band.low), abs(self.band.high))

    @property
    def energy_rate(self) -> float:
        """The frequency of the energy norm in which states are compared.

        In diffusion the top would hide how the slow states differ, and only they depend on cooling.
        """
        return self.band.distance_from_zero if self.is_diffusive else self.rate


class ModelAtValue:
    """The dense matrices at the value ``mu``, and what is derived from them."""

    def __init__(self, model: Structured, mu: Any, goal: SharedGoal) -> None:
        self.model, self.mu, self.goal = model, mu, goal
        self._unit = goal.rate * np.abs(model.terms[2]).max() if model.degree == 2 else 1.0
        self.matrices = matrices = model.descriptor(goal.rate, self._unit)
        is_symmetric = all(np.array_equal(X, X.T) for X in (matrices.A, matrices.E))
        self.form = SpectralForm.of(matrices, goal.band.expansion_point, is_symmetric)

    @cached_property
    def _gain_form(self) -> SpectralForm:
        """The form with the user's inputs alone."""
        model, weights = self.form.model, self.goal.gain_weights
        return replace(self.form, model=replace(model, B=model.B * weights, D=model.D * weights))

    @cached_property
    def norm(self) -> ErrorNorm:
        if not self.goal.is_pointwise:
            return AbsoluteNorm()
        return PointwiseNorm(
            self._gain_form, self.goal.at_one_value, self.goal.band.expansion_point
        )

    @property
    def _dips(self) -> np.ndarray:
        """The zeros that a grid has to resolve. Those of diffusion are real, like its poles."""
        return np.zeros(0) if self.goal.is_diffusive else self.norm.poles

    @cached_property
    def frequencies(self) -> np.ndarray:
        band, poles = self.goal.band, np.append(self.form.poles, self._dips)
        if not self.goal.is_diffusive:
            return band.samples(poles, PHASE_STEP, excluded=self.goal.excluded)
        low = max(band.distance_from_zero, min(np.abs(poles).min(), band.top) / 10)
        count = 2 + int(PER_DECADE * np.log10(band.top / low))
        return np.union1d(band.distance_from_zero, np.geomspace(low, band.top, count))

    @cached_property
    def peak(self) -> float:
        """The largest gain on the grid, for the user's inputs; it may fall a little short."""
        return float(gains(self._gain_form.response(1j * self.frequencies)).max())

    @property
    def allowed(self) -> float:
        """The tolerance at this value, as a size in the ``norm``."""
        return self.norm.allowed(self.goal.tolerance, lambda: max(self.peak, TINY))

    def allowed_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the absolute tolerance at each frequency."""
        return self.allowed / self.norm.scales(frequencies)

    def states(self, points: np.ndarray, dual: bool) -> np.ndarray:
        """Return Z(s)⁻¹ B, or Z(s)⁻ᴴ C(s)ᴴ, as an array [row, point, port]."""
        form = self.form.adjoint() if dual else self.form
        return structured_states(form, points, dual, self.model.order, self._unit)

    def distance(self, other: SpectralForm) -> Peak:
        """Return the largest difference from another small model in the band."""
        floor, excluded = FLOOR * self.allowed, self.goal.excluded
        return self.goal.band.distance(
            self.form,
            other,
            slack=SLACK,
            floor=floor,
            excluded=excluded,
            sizes=self.norm.sizes,
            more_poles=self._dips,
        )
