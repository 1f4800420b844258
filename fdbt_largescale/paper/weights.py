"""The weight that a method's Gramians give to each frequency, which steers the shifts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dense.band import Band
from ..pencil.base import Pencil

SLOW_SHARE = 1e-3
"""A mesh's slow poles lie about this far below its typical rate."""


@dataclass(frozen=True, kw_only=True)
class WeightedAxis(Band):
    """A band in which accuracy is promised, and a weight on the whole axis."""

    low: float = -np.inf
    high: float = np.inf
    centre: float = 0.0
    weight: Callable[[np.ndarray], np.ndarray] = np.ones_like
    weight_poles: tuple[complex, ...] = ()
    """The points near which the weight changes fast."""

    counts_everywhere = True

    def weights(self, frequencies: np.ndarray) -> np.ndarray:
        return self.weight(frequencies)

    def essential_poles(self, poles: np.ndarray, everywhere: bool = False) -> np.ndarray:
        return super().essential_poles(np.append(poles, self.weight_poles), everywhere)


def whole_axis(pencil: Pencil) -> WeightedAxis:
    """Return all frequencies with the same weight, and a scale that suits this model."""
    return WeightedAxis(scale=SLOW_SHARE * pencil.rate, is_real=pencil.is_real)
