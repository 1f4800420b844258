"""A surrogate's step response, with the error that is allowed at each time."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..arguments import Edges
from ..backends.floating import HALF_PRECISION, TINY
from ..dense.kernels import gains
from ..dense.steps import ramp, step_values
from ..dense.system import Parts
from ..surrogate.goal import Tolerance
from .span import OfTime, Span, largest

MOST_CHANGE, MOST_HALVINGS = 0.3, 30
"""Beside a zero of the response, steps are halved until it changes by at most this share in one."""
LARGEST_SHARE = 0.25
"""The most that a surrogate's own error may take of the allowed one."""


class Unit(Enum):
    """What a relative tolerance refers to."""

    PEAK = "the largest response in the span"
    POINTWISE = "the response at each time"
    SO_FAR = "the largest response up to each time"


@dataclass(frozen=True)
class TimeGoal:
    """A span, and the tolerance that has to hold in it."""

    span: Span
    tolerance: Tolerance
    unit: Unit


class Target:
    """The response on a grid that resolves it. Without ``is_fine``, oscillations may be missed."""

    def __init__(self, model: Parts, goal: TimeGoal, is_fine: bool = True) -> None:
        self.model, self.goal, self.span = model, goal, goal.span
        self._rounding: OfTime = np.zeros_like
        self._sample(self.span.grid(model.dynamic))
        if not is_fine:
            return
        self._sample(self.span.grid(model.dynamic, self.smoothly_allowed))
        top = largest(lambda times: gains(self.response(times)), self.times, self._sizes)
        self._add(np.array([top.time]))
        for _ in range(MOST_HALVINGS if goal.unit is Unit.POINTWISE else 0):
            units, steps = self.units(self.times, self.values), np.diff(self.times)
            is_long = gains(np.diff(self.values, axis=0)) > MOST_CHANGE * np.fmin(
                units[:-1], units[1:]
            )
            is_long &= steps > HALF_PRECISION * self.times[1:]
            if not is_long.any():
                break
            self._add((self.times[:-1] + steps / 2)[is_long])

    def allow_for(self, rounding: OfTime) -> None:
        """Take what rounding does to the response, below which a pointwise error means nothing."""
        self._rounding = rounding

    def response(self, times: np.ndarray) -> np.ndarray:
        return step_values(self.model, times, self.span.rise_time)

    def _sample(self, times: np.ndarray) -> None:
        self._take(times, self.response(times))

    def _add(self, times: np.ndarray) -> None:
        merged, places = np.unique(np.append(self.times, times), return_index=True)
        self._take(merged, np.concatenate([self.values, self.response(times)])[places])

    def _take(self, times: np.ndarray, values: np.ndarray) -> None:
        self.times, self.values, self._sizes = times, values, gains(values)
        self.peak = float(self._sizes.max())
        self._half_time = times[np.argmax(self._sizes >= self.peak / 2)]

    def _line(self, times: np.ndarray) -> np.ndarray:
        """Return the straight line from the origin to where the response reaches half its peak.

        It is flat from there on. A port's own heat or RC response is concave, and lies above it.
        """
        rise = np.minimum(times / self._half_time, 1) * ramp(times, self.span.rise_time)
        return self.peak / 2 * rise + TINY**0.5

    def _so_far(self, times: np.ndarray) -> np.ndarray:
        reached = np.interp(times, self.times, np.maximum.accumulate(self._sizes), left=0.0)
        return np.maximum(reached, self._line(times))

    def units(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return what ``rtol`` refers to at these times, at which the response has these values.

        No model can follow a response through zero to a relative tolerance. So a response counts as
        at least ``rtol`` times the line, and as what rounding needs, up to half the peak. The
        times at which it is smaller are ``excluded``.
        """
        if self.goal.unit is Unit.PEAK:
            return np.full(len(times), self.peak + TINY**0.5)
        if self.goal.unit is Unit.SO_FAR:
            return self._so_far(times)
        rtol, line = self.goal.tolerance.relative, self._line(times)
        for_rounding = np.minimum(2 * self._rounding(times) / (LARGEST_SHARE * rtol), self.peak / 2)
        return np.maximum(gains(values), np.maximum(rtol * line, for_rounding))

    def _within_tolerance(self, units: np.ndarray) -> np.ndarray:
        absolute, relative = self.goal.tolerance
        if relative == np.inf:
            return np.full(len(units), absolute)
        # The full model's response may be smaller than the surrogate's, by the surrogate's error.
        return np.minimum(absolute, relative / (1 + LARGEST_SHARE * relative) * units)

    def allowed_at(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the error that is allowed at times at which the response has these values."""
        return self._within_tolerance(self.units(times, values))

    @property
    def allowed(self) -> np.ndarray:
        """The same on the grid."""
        return self.allowed_at(self.times, self.values)

    def smoothly_allowed(self, times: np.ndarray) -> np.ndarray:
        """Return the allowed error without its dips beside the zeros of the response."""
        is_flat = self.goal.unit is Unit.PEAK
        return self._within_tolerance(
            self.units(times, self.values) if is_flat else self._so_far(times)
        )

    @property
    def excluded(self) -> list[Edges]:
        """The times at which the response is too near zero for a relative error to be bounded."""
        if self.goal.unit is not Unit.POINTWISE:
            return []
        is_low = np.pad(self._sizes < self.units(self.times, self.values), 1)
        times = np.concatenate([[self.span.start], self.times, [self.span.end]])
        starts, ends = times[:-1][~is_low[:-1] & is_low[1:]], times[1:][is_low[:-1] & ~is_low[1:]]
        return [(float(start), float(end)) for start, end in zip(starts, ends, strict=True)]
