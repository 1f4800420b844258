"""The intervals of a band around poles and zeros on the axis, in which no error is stated."""

from typing import NamedTuple

import numpy as np


class ExcludedIntervals(NamedTuple):
    """Disjoint open intervals of frequency, in ascending order."""

    starts: np.ndarray = np.zeros(0)
    ends: np.ndarray = np.zeros(0)

    @classmethod
    def around(cls, centres: np.ndarray, radii: np.ndarray) -> "ExcludedIntervals":
        """Return the union of the intervals with these centres and radii."""
        return cls.between(centres - radii, centres + radii)

    @classmethod
    def between(cls, starts: np.ndarray, ends: np.ndarray) -> "ExcludedIntervals":
        """Return the union of the intervals with these ends."""
        if not len(starts):
            return cls()
        order = np.argsort(starts)
        starts, ends = starts[order], np.maximum.accumulate(ends[order])
        apart = starts[1:] > ends[:-1]
        return cls(starts[np.append(True, apart)], ends[np.append(apart, True)])

    def joined(self, other: "ExcludedIntervals") -> "ExcludedIntervals":
        """Return the union with other intervals."""
        return self.between(np.append(self.starts, other.starts), np.append(self.ends, other.ends))

    def meeting(self, low: float, high: float) -> "ExcludedIntervals":
        """Return those intervals that have a frequency between ``low`` and ``high``."""
        meets = (self.starts < high) & (self.ends > low)
        return ExcludedIntervals(self.starts[meets], self.ends[meets])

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

    def hold(self, low: float, high: float) -> bool:
        """Return whether one interval holds all frequencies from ``low`` to ``high``."""
        return bool(((self.starts < low) & (high < self.ends)).any())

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
