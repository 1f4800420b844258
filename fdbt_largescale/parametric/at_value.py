"""A small parametric model at one parameter value, with its spectral form and its grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.floating import TINY
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals, Peak
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured
from ..surrogate.goal import Tolerance
from ..surrogate.projection import structured_states

SLACK, FLOOR = 1e-2, 1e-3
"""The accuracy of a distance that guides the search: in relation to itself, and to the tolerance.
"""


@dataclass(frozen=True, eq=False)
class SharedGoal:
    """The band and the tolerance, which are the same at every parameter value."""

    band: Band
    tolerance: Tolerance
    gain_weights: np.ndarray
    """The weight of each input in the gain."""
    excluded: ExcludedIntervals = ExcludedIntervals()
    """Around the poles on the axis that the ports do not see."""

    @property
    def rate(self) -> float:
        return max(abs(self.band.low), abs(self.band.high))


class ModelAtValue:
    """The dense matrices at the value ``mu``, and what is derived from them."""

    def __init__(self, model: Structured, mu: Any, goal: SharedGoal) -> None:
        self.model, self.mu, self.goal = model, mu, goal
        self._unit = goal.rate * np.abs(model.terms[2]).max() if model.degree == 2 else 1.0
        self.matrices = matrices = model.descriptor(goal.rate, self._unit)
        is_diffusive = all(np.array_equal(X, X.T) for X in (matrices.A, matrices.E))
        self.form = SpectralForm.of(matrices, goal.band.expansion_point, is_diffusive)

    @cached_property
    def frequencies(self) -> np.ndarray:
        return self.goal.band.samples(self.form.poles, PHASE_STEP, excluded=self.goal.excluded)

    @cached_property
    def peak(self) -> float:
        """The largest gain on the grid, for the user's inputs; it may fall a little short."""
        return float(
            gains(self.form.response(1j * self.frequencies) * self.goal.gain_weights).max()
        )

    @property
    def allowed(self) -> float:
        """The absolute tolerance at this value."""
        absolute, relative = self.goal.tolerance
        return min(absolute, relative * max(self.peak, TINY))

    def states(self, points: np.ndarray, dual: bool) -> np.ndarray:
        """Return Z(s)⁻¹ B, or Z(s)⁻ᴴ C(s)ᴴ, as an array [row, point, port]."""
        form = self.form.adjoint() if dual else self.form
        return structured_states(form, points, dual, self.model.order, self._unit)

    def distance(self, other: SpectralForm) -> Peak:
        """Return the largest difference from another small model in the band."""
        floor, excluded = FLOOR * self.allowed, self.goal.excluded
        return self.goal.band.distance(
            self.form, other, slack=SLACK, floor=floor, excluded=excluded
        )
