"""A span of time, and grids on it that resolve the response of a small model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import arguments
from ..backends.floating import EPS, HALF_PRECISION, TINY
from ..dense.system import System
from ..errors import FDBTError, NotConvergedError

PER_DECADE, FEWEST, ANGLE_STEP = 32, 64, 0.6
"""The samples in a decade of time, and in any span; and the angle by which an oscillation turns
between two."""
DECAYED = -np.log(EPS)
"""After this many time constants, nothing is left of a mode."""
UNSEEN = 1e-3
"""The share of the allowed error below which an oscillation need not be resolved."""
MOST_ENTRIES = 2e7
"""The limit on the samples of a response, times its inputs and outputs."""
NEAR_THE_TOP = 0.7, 0.95, 0.99
"""In each pass, the share of the largest value from which a local maximum is looked at closely."""
BETWEEN_TIMES = 1.002
"""What a function may exceed its largest sample by, after those passes."""

OfTime = Callable[[np.ndarray], np.ndarray]
"""Gives one number for each of some times."""


@dataclass(frozen=True)
class Span:
    """The times that count, for an input that rises linearly from 0 to 1 in the ``rise_time``."""

    start: float
    end: float
    rise_time: float = 0.0

    @classmethod
    def of(cls, times: Any, rise_time: Any) -> "Span":
        """Check the user's arguments."""
        try:
            start, end = times
        except (TypeError, ValueError):
            raise FDBTError(f"times must be a pair (t1, t2) in seconds, not {times!r}") from None
        start = arguments.non_negative_number("t1", start)
        end = np.inf if arguments.is_equal(end, np.inf) else arguments.finite_number("t2", end)
        if not start < end:
            raise FDBTError(f"the times ({start:g}, {end:g}) are no span; t2 must lie after t1")
        return cls(start, end, arguments.non_negative_number("rise_time", rise_time))

    @property
    def quiet_time(self) -> float:
        """For how long the input has been constant when the span starts."""
        return max(self.start - self.rise_time, 0.0)

    def limits(self, poles: np.ndarray) -> tuple[float, float]:
        """Return finite, positive times in the place of zero and infinity.

        Before the first, a response with these poles is a straight line or a parabola. After the
        second, it is constant.
        """
        first, last = self.start, self.end
        if last == np.inf:
            slowest = float(-poles.real.max(initial=-np.inf))
            last = max(2 * first, 2 * self.rise_time, DECAYED / max(slowest, TINY**0.25))
            last = last if last > 0 else 1.0
        rate = max(np.abs(poles).max(initial=1 / last), 1 / (self.rise_time or np.inf))
        return first or HALF_PRECISION**0.5 / float(rate), last

    def grid(self, system: System, allowed: OfTime | None = None, fineness: int = 1) -> np.ndarray:
        """Return times that resolve a system's response.

        Its oscillations are resolved only if the ``allowed`` error is given, and as far as they
        show beside that. The ``fineness`` divides all steps.
        """
        first, last = self.limits(system.poles)
        grid, corner = partial(self._from_a_corner, system, allowed, fineness), self.rise_time
        if not 0 < corner < last:
            return grid(0.0, first, last)
        # The end of the ramp starts a transient of its own, and the response may jump there.
        rate = np.abs(system.poles).max(initial=1 / corner)
        soonest = max(first - corner, min(0.1 / rate, (last - corner) / 2), EPS * corner)
        found = [np.maximum([np.nextafter(corner, 0), corner], first), grid(corner, soonest, last)]
        return np.unique(
            np.concatenate([*found, grid(0.0, first, corner) if first < corner else []])
        )

    def _from_a_corner(
        self,
        system: System,
        allowed: OfTime | None,
        fineness: int,
        corner: float,
        soonest: float,
        last: float,
    ) -> np.ndarray:
        """Return times up to the ``last``, by steps that grow with the time since the corner."""
        # A best fit errs like a Chebyshev polynomial, whose extrema crowd at the ends.
        ratio = (last - corner) / soonest
        count = fineness * max(int(np.pi / 2 * PER_DECADE * np.log10(ratio)), FEWEST)
        delays = soonest * ratio ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)
        if allowed is not None and system.poles.imag.any():
            sizes = self._amplitudes(system) * np.exp(np.outer(delays[:-1], system.poles.real))
            is_seen = sizes > UNSEEN * allowed(corner + delays[:-1])[:, None]
            fastest = (is_seen * np.abs(system.poles.imag)).max(axis=1)
            steps = np.maximum(np.ceil(np.diff(delays) * fastest * fineness / ANGLE_STEP), 1)
            if steps.sum() * (system.D.size + system.order / 10) > MOST_ENTRIES:
                raise NotConvergedError(
                    f"the response rings for {steps.sum() * ANGLE_STEP / 2 / np.pi:.2g} periods, "
                    "which are too many to follow; give an earlier t2, or use reduce_band"
                )
            places = np.append(0, np.cumsum(steps))
            delays = np.interp(np.arange(places[-1] + 1), places, delays)
        return np.minimum(corner + delays, last)

    def _amplitudes(self, system: System) -> np.ndarray:
        """Return the size of each mode in the response; without modes, one that is ample."""
        rates = np.abs(system.poles) + TINY**0.25
        if not system.is_modal:
            return np.linalg.norm(system.B) * np.linalg.norm(system.C) / rates / HALF_PRECISION
        return system.form.residues / rates / np.maximum(rates * self.rise_time / 2, 1)


class Maximum(NamedTuple):
    time: float
    value: float

    @property
    def ceiling(self) -> float:
        """What the function does not exceed, between the samples either."""
        return BETWEEN_TIMES * self.value


def largest(function: OfTime, times: np.ndarray, values: np.ndarray | None = None) -> Maximum:
    """Return the maximum of a function that these times resolve. Its ``values`` may be known."""
    values = function(times) if values is None else values
    for share in NEAR_THE_TOP:
        padded = np.pad(values, 1, constant_values=-np.inf)
        is_top = (values > padded[:-2]) & (values >= padded[2:]) & (values >= share * values.max())
        panels = is_top[:-1] | is_top[1:]
        new = (times[:-1][panels] + np.diff(times)[panels] * np.array([[1 / 3], [2 / 3]])).ravel()
        if len(new):
            order = np.append(times, new).argsort()
            times, values = np.append(times, new)[order], np.append(values, function(new))[order]
    values = np.nan_to_num(values, nan=np.inf)
    return Maximum(float(times[values.argmax()]), float(values.max()))
