"""How far a reduced model's response can be from the full model's, in time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..dense.kernels import gains
from ..dense.spectral import SpectralForm, mismatch
from ..dense.steps import ramp, step_values
from ..dense.system import Parts, System
from ..reduction.search import ReducedModel
from ..surrogate.basis import mixture
from ..surrogate.rounding import SAFETY
from .certificate import StepCertificate
from .span import Maximum, Span, largest

ROUNDING_SAMPLES = 32
FINENESS, CURVED = 4, 1.01
"""A total variation is summed on a grid that is this much finer, and is then short of the true one
by less than this factor."""


class _Samples(NamedTuple):
    """Each array has one entry for each time."""

    distances: np.ndarray
    bounds: np.ndarray
    units: np.ndarray
    allowed: np.ndarray


class StepErrors:
    """The errors of one model, given in parts and as the matrices that the user gets."""

    def __init__(self, certificate: StepCertificate, model: Parts, matrices: System) -> None:
        self._certificate, self.model = certificate, model
        self._target = target = certificate.target
        own = target.span.grid(model.dynamic, target.smoothly_allowed)
        # The target's grid resolves the model too, unless that rings faster or lasts longer.
        places = np.searchsorted(target.times, own)
        is_crowded = np.bincount(places)[places] > 1
        more = own[is_crowded | (places == len(target.times))]
        self._times, order = np.unique(np.append(target.times, more), return_index=True)
        self._rates = np.geomspace(1 / self._times[-1], 1 / self._times[0], ROUNDING_SAMPLES)
        self._roundings = _rounding(model, matrices, self._rates + certificate.shift)
        values = np.concatenate([target.values, target.response(more)])[order]
        self._grid = self._sampled(self._times, values)

    def _sampled(self, times: np.ndarray, values: np.ndarray | None = None) -> _Samples:
        """The surrogate's ``values`` at these times may be known."""
        target, rise_time = self._target, self._target.span.rise_time
        values = target.response(times) if values is None else values
        distances = gains(values - step_values(self.model, times, rise_time))
        rounding = np.interp(1 / times, self._rates, self._roundings) * ramp(times, rise_time)
        bounds = distances + self._certificate.gap(times) + SAFETY * rounding
        return _Samples(
            distances, bounds, target.units(times, values), target.allowed_at(times, values)
        )

    def _largest(self, figure: Callable[[_Samples], np.ndarray]) -> Maximum:
        return largest(lambda times: figure(self._sampled(times)), self._times, figure(self._grid))

    def over_the_allowed(self) -> Maximum:
        """Return the largest bound as a share of the allowed error."""
        return self._largest(lambda x: x.bounds / x.allowed)

    def error(self) -> Maximum:
        """Return the largest distance from the surrogate."""
        return self._largest(lambda x: x.distances)

    def relative_error(self) -> Maximum:
        """Return the same in relation to what ``rtol`` refers to."""
        return self._largest(lambda x: x.distances / x.units)

    def bound(self) -> float:
        """Return what the error does not exceed in the span."""
        return self._largest(lambda x: x.bounds).ceiling

    def input_bound(self) -> float:
        """Return the total variation of the step response's error, which is its induced gain."""
        if (variation := self._certificate.variation) == np.inf:
            return np.inf
        target, model = self._target, self.model
        grid = Span(0.0, target.span.end).grid
        grids = (grid(x.dynamic, target.smoothly_allowed, FINENESS) for x in (target.model, model))
        times = np.unique(np.concatenate([[0.0], *grids]))
        errors = step_values(target.model, times, 0.0) - step_values(model, times, 0.0)
        own = gains(np.diff(errors, axis=0, prepend=0)).sum()
        return float(CURVED * own + variation + SAFETY * self._roundings.sum())


class Found(NamedTuple):
    """A model that meets the tolerance."""

    model: ReducedModel
    errors: StepErrors


def _rounding(model: Parts, matrices: System, points: np.ndarray) -> np.ndarray:
    """Return by how much the parts can differ from solves with the matrices, at real points."""
    form = SpectralForm.of(matrices, float(np.sqrt(points[0] * points[-1])))
    points = points.astype(complex)
    sides = map(mixture, matrices.D.shape)
    return np.add(*mismatch(form, points, model.response(points), *sides))
