"""The bounds that only the interval type has, for its own models and for the fallback's."""

from functools import cached_property

import numpy as np

from ..backends.floating import EQUAL
from ..dense.kernels import gains
from ..dense.system import Parts
from ..paper.gramians import Gramians, entire_frequency_estimate
from ..paper.interval import Interval
from ..surrogate.projection import residual_products
from ..surrogate.surrogate import Surrogate
from .bounds import CertifiedTruncation, InABand, IssuedModel, Theorem


class IntervalTheorem(Theorem):
    """The interval type's bounds, which rest on the error at the edges of the band."""

    scope: InABand

    def __init__(self, gramians: Gramians, scope: InABand, method: Interval) -> None:
        super().__init__(gramians, scope)
        self.method = method

    def model(self, order: int) -> "IntervalModel":
        return IntervalModel(self, order)

    @cached_property
    def edge_gains(self) -> np.ndarray:
        return self.method.edge_gains(self.truncation.balancing, self.truncation.parts)

    @cached_property
    def eta_bounds(self) -> np.ndarray:
        return self.method.eta_bounds(self.truncation.balancing, self.truncation.parts)

    def may_meet(self, order: int, tol: float) -> bool:
        """Test the error at the edges, which is free, and then on the grid, which is cheap."""
        if not self.edge_gains[order - self.truncation.kept] <= tol:
            return False
        model = self.truncation.model(order)
        return self.gramians.surrogate.distance_on_grid(model, self.scope.edges[0]) <= tol


class IntervalModel(CertifiedTruncation):
    """A model by the paper's interval type."""

    theorem: IntervalTheorem
    scope: InABand

    @property
    def listed_bound(self) -> float:
        return self.bound.value

    @property
    def _beyond_the_theorem(self) -> float:
        """What the surrogate's error and rounding add to any of the paper's bounds."""
        return max(self.theorem_bound.value - self.theorem.truncation.bounds[self.order], 0.0)

    def eta_bound(self) -> float:
        """Return the paper's bound Σ√ηᵢ."""
        return float(self.theorem.eta_bounds[self.parts.dynamic.order] + self._beyond_the_theorem)

    def envelope(self, w: np.ndarray, surrogate: Surrogate) -> np.ndarray:
        """Return the bound at these frequencies on the axis of s."""
        truncation, band = self.theorem.truncation, self.theorem.method.band
        w, is_outside = _placed(w, self.scope)
        x, index = np.abs(w - band.centre) / band.scale, self.parts.dynamic.order
        envelope = (
            np.abs(1 - x**2) * 2 * truncation.balancing.tails[index]
            + x * self.theorem.edge_gains[index]
            + self._beyond_the_theorem * np.maximum(x, 1) ** 2
        )
        if is_outside.any():
            envelope[is_outside] += 2 * _error_outside(
                surrogate, truncation.parts, 1j * w[is_outside]
            )
        return envelope

    def entire_frequency_estimate(self) -> float:
        """Return the paper's bound for all frequencies, with its H∞ norms estimated."""
        theorem = self.theorem
        if theorem.method.match_edges:
            return np.inf
        gap = entire_frequency_estimate(
            self.scope.workspace.builder, theorem.truncation, self.parts
        )
        return gap + theorem.allowance.value


class FallbackModel(IssuedModel):
    """A model of ``reduce_band``'s method, of which none of the paper's theorems speaks."""

    scope: InABand

    def surrogate(self, of_the_gramians: Surrogate) -> Surrogate:
        return self.scope.certifier.surrogate

    def eta_bound(self) -> float:
        """Return infinity."""
        return np.inf

    def envelope(self, w: np.ndarray, surrogate: Surrogate) -> np.ndarray:
        """Return the bound in the band, and infinity outside."""
        return np.where(_placed(w, self.scope)[1], np.inf, self.bound.value)

    def entire_frequency_estimate(self) -> float:
        """Return infinity."""
        return np.inf


def _placed(w: np.ndarray, scope: InABand) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies, or their moduli if only those count, and which lie outside."""
    low, high = scope.edges
    if scope.certifier.goal.band.is_real and low > 0:
        w = np.abs(w)
    return w, np.abs(2 * w - low - high) > (1 + EQUAL) * (high - low)


def _error_outside(surrogate: Surrogate, truncated: Parts, points: np.ndarray) -> np.ndarray:
    """Estimate the error of what was truncated, at points that the solver did not aim for."""
    values = surrogate.form.response(points)
    errors = gains(values - truncated.response(points))
    if surrogate.previous is not None and not surrogate.projection.is_exact:
        errors += gains(values - surrogate.previous.form.response(points))
        unresolved = np.minimum(
            residual_products(surrogate.projection, surrogate.band, points), 1.0
        )
        errors += unresolved * gains(values - surrogate.form.model.D)
    return errors
