"""The intervals of a band around its poles on the axis, in which no error is stated."""

from typing import NamedTuple

import numpy as np


class ExcludedIntervals(NamedTuple):
    """Disjoint open intervals of frequency, in ascending order."""

    starts: np.ndarray = np.zeros(0)
    ends: np.ndarray = np.zeros(0)

    @classmethod
    def around(cls, centres: np.ndarray, radii: np.ndarray) -> "ExcludedIntervals":
        """Return the union of these intervals."""
        order = np.argsort(centres - radii)
        starts, ends = (centres - radii)[order], np.maximum.accumulate((centres + radii)[order])
        apart = starts[1:] > ends[:-1]
        return cls(starts[np.append(True, apart)], ends[np.append(apart, True)])

    @property
    def number(self) -> int:
        return len(self.starts)

    @property
    def centres(self) -> np.ndarray:
        return (self.starts + self.ends) / 2

    @property
    def radii(self) -> np.ndarray:
        return (self.ends - self.starts) / 2

    def cover(self, frequencies: np.ndarray) -> np.ndarray:
        """Return which frequencies lie in an interval."""
        return np.searchsorted(self.starts, frequencies) > np.searchsorted(
            self.ends, frequencies, "right"
        )

    def hide(self, poles: np.ndarray) -> np.ndarray:
        """Return which poles lie in a disc that has an interval as its diameter."""
        return (np.abs(poles[:, None] - 1j * self.centres) < self.radii).any(axis=1)

    def pushed_out(self, frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
        """Move each frequency in an interval to its nearer end between ``low`` and ``high``."""
        if not self.number:
            return frequencies
        index = np.minimum(np.searchsorted(self.ends, frequencies, "right"), self.number - 1)
        starts, ends = self.starts[index], self.ends[index]
        down = (ends > high) | ((frequencies - starts < ends - frequencies) & (starts >= low))
        return np.where(self.cover(frequencies), np.where(down, starts, ends), frequencies)

    def damped(self, poles: np.ndarray) -> np.ndarray:
        """Return the poles, with those in an interval damped: they need not be resolved."""
        offsets = np.abs(poles[:, None] - 1j * self.centres)
        return poles - ((offsets < self.radii / 2) @ self.radii if self.number else 0.0)
