"""The norm in frequency that stands for a tolerance in time.

An error d(s) of the transfer function changes the response at the time t by the integral of
d(s) k(t, s) / s along a vertical line. The kernel k is small for |s| below 1/t, and for |s| above
one over the rise time. So each frequency counts as much as it can at the time that is strictest.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..dense.steps import ramp
from ..surrogate.goal import ErrorNorm
from .span import OfTime
from .target import Target

NODES_PER_DECADE = 8


@dataclass(frozen=True, eq=False)
class StepNorm(ErrorNorm):
    """An error of the size 1 changes the step response by about what is allowed."""

    rates: np.ndarray
    """Values of |s|, evenly spaced in their logarithm."""
    weights: np.ndarray
    """The scale at each."""
    shift: float
    """The real part of s on the line."""
    rise_time: float

    needs_each_resonance = False

    @classmethod
    def of(cls, target: Target, shift: float, top: float) -> "StepNorm":
        """Return the norm for frequencies up to ``top``."""
        first, last = target.times[[0, -1]]
        rates = _logarithmic(min(1 / last, top / 10), top, NODES_PER_DECADE)
        times = _logarithmic(first, last, NODES_PER_DECADE)
        kernel = _kernel(times, rates, target.span.rise_time)
        weights = (kernel / target.smoothly_allowed(times)[:, None]).max(axis=0)
        return cls(rates, weights, shift, target.span.rise_time)

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        logarithms = np.log(self.moduli(frequencies))
        return np.exp(np.interp(logarithms, np.log(self.rates), np.log(self.weights)))

    @property
    def poles(self) -> np.ndarray:
        return -self.rates[::NODES_PER_DECADE]

    def moduli(self, frequencies: np.ndarray) -> np.ndarray:
        """Return |s|. Below the least of the rates, nothing changes any more."""
        return np.maximum(np.hypot(frequencies, self.shift), self.rates[0])

    def effect(self, sizes: np.ndarray, frequencies: np.ndarray) -> OfTime:
        """Return how far an error that has these sizes on a grid can change the response."""
        rates = self.moduli(frequencies)
        widths = np.gradient(frequencies) / rates
        # The ends stand for all lower and higher frequencies, where the error dies out.
        widths[[0, -1]] += 1
        nearest = np.abs(np.log(rates[:, None] / self.rates)).argmin(axis=1)
        return partial(self._integral, np.bincount(nearest, sizes * widths, len(self.rates)))

    def _integral(self, shares: np.ndarray, times: np.ndarray) -> np.ndarray:
        integrals = _kernel(times, self.rates, self.rise_time) @ (shares / self.weights)
        return np.maximum(2, np.exp(self.shift * times)) / np.pi * integrals


@dataclass(frozen=True, eq=False)
class PoleNorm(ErrorNorm):
    """The same norm, for errors that come from a known set of poles.

    A resonance adds to the integral only over its own width. And a mode that has decayed before the
    span starts adds a constant, which a model can make up for.
    """

    norm: StepNorm
    known_poles: np.ndarray
    """They are relative to the line."""
    quiet_time: float

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        rates = self.norm.moduli(frequencies)
        distances = np.abs(1j * frequencies[:, None] - self.known_poles)
        widths = np.minimum(distances.min(axis=1, initial=np.inf), rates)
        return (
            self.norm.scales(frequencies)
            * widths
            / rates
            / (1 + (widths * self.quiet_time / 4) ** 2)
        )

    @property
    def poles(self) -> np.ndarray:
        return self.norm.poles


def _kernel(times: np.ndarray, rates: np.ndarray, rise_time: float) -> np.ndarray:
    """Return |k|, as an array [time, rate]."""
    filtered = 2 / (rates * rise_time) if rise_time else np.inf
    return np.minimum(np.outer(times, rates), 1) * np.minimum(
        ramp(times, rise_time)[:, None], filtered
    )


def _logarithmic(first: float, last: float, per_decade: int) -> np.ndarray:
    return np.geomspace(first, last, int(per_decade * np.log10(last / first)) + 2)
