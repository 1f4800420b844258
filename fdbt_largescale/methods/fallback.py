"""What the interval type falls back on when its singular values do not settle.

A delay line or a low-loss circuit has countless resonances beyond the band. Each adds to the
singular values, and takes up states that the band has no use for. Frequency-limited
truncation ignores them; it is made stable here, and its error is computed on the surrogate.
"""

import numpy as np

from ..small import Balancing, StateSpace, find_peak, fine_samples, gains, mirrored, refitted
from ..solvers import Surrogate, Target
from .limited import Limited

WIDENINGS = 1.0, 1.25, 1.5, 2.0, 3.0, 5.0, 8.0
DEPTH = 1e-11
"""The smallest singular value, relative to the largest, whose state is of any use."""


class Fallback:
    def __init__(self, surrogate: Surrogate, band: Target) -> None:
        self._surrogate, self._band = surrogate, band
        self._balancings: dict[float, Balancing] = {}
        self._models: dict[int, tuple[StateSpace | None, float]] = {0: (None, np.inf)}
        self._grid = self._samples(surrogate.dynamic.poles)
        self._values = self._wanted(self._grid)

    def model(self, order: int) -> tuple[StateSpace | None, float]:
        """A stable model of this order with its largest in-band error, or (None, ∞)."""
        if order not in self._models:
            system = self._truncation(order)
            self._models[order] = (None, np.inf) if system is None else self._stable(system)
        return self._models[order]

    def _stable(self, system: StateSpace) -> tuple[StateSpace | None, float]:
        points = 1j * self._grid
        # The grid is graded, so the fit also heeds narrow peaks, which the Gramians underrate.
        choices = [system, refitted(mirrored(system), points, self._values)]
        choices = [choice for choice in choices if (choice.poles.real < 0).all()]
        if not choices:
            return None, np.inf
        best = min(choices, key=lambda choice: gains(choice.response(points) - self._values).max())
        return best, self._error(best)

    def _truncation(self, order: int) -> StateSpace | None:
        """On the narrowest band that has a use for this many states."""
        band = self._band
        for widening in WIDENINGS:
            if widening not in self._balancings:
                reach = widening * band.scale
                low = 0.0 if band.is_real else band.centre - reach
                method = Limited.on(low, band.centre + reach, band.is_real)
                self._balancings[widening] = method.balance(self._surrogate.dynamic)
            balancing = self._balancings[widening]
            if order <= balancing.rank and balancing.hsv[order - 1] > DEPTH * balancing.hsv[0]:
                return balancing.balanced.truncated(order)
        return None

    def _samples(self, poles: np.ndarray) -> np.ndarray:
        band = self._band
        return fine_samples(0.0 if band.is_real else band.low, band.high, poles, band.centre)

    def _wanted(self, frequencies: np.ndarray) -> np.ndarray:
        points, surrogate = 1j * frequencies, self._surrogate
        return surrogate.dynamic.response(points) + points[:, None, None] * surrogate.slope

    def _error(self, system: StateSpace) -> float:
        def error(frequencies: np.ndarray) -> np.ndarray:
            places = np.minimum(np.searchsorted(self._grid, frequencies), len(self._grid) - 1)
            values, new = self._values[places], self._grid[places] != frequencies
            values[new] = self._wanted(frequencies[new])
            return gains(values - system.response(1j * frequencies))

        sharp = system.poles[np.abs(system.poles.real) < 0.05 * self._band.scale]
        return 1.05 * find_peak(error, np.union1d(self._grid, self._samples(sharp)))[1]
