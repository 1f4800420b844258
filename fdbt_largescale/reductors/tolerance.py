"""The accuracy that is asked for, and how it is shared out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arguments import positive_number
from ..certificate import RESOLUTION, Certificate
from ..small import WeightedBand
from ..surrogate import SampledSurrogate

SHARE = 0.02
"""Of the tolerance, what the surrogate's own error may use up."""


class Tolerance(NamedTuple):
    absolute: float = np.inf
    relative: float = np.inf

    @classmethod
    def of(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        given = {"tol": tol, "rtol": rtol}.items()
        return cls(*(np.inf if x is None else positive_number(name, x) for name, x in given))

    @property
    def is_given(self) -> bool:
        return min(self) < np.inf

    def band(self, low: float, high: float, real: bool, pointwise: bool = False) -> WeightedBand:
        """The band, with errors measured as this tolerance needs them."""
        band = replace(WeightedBand.between(low, high, real), pointwise=pointwise or None)
        if self.relative == np.inf:
            return replace(band, pointwise=False) if self.is_given else band
        resolution, cap = RESOLUTION * self.relative, self.absolute / self.relative
        return replace(band, resolution=resolution, cap=cap)

    def at(self, sampled: SampledSurrogate, exactly: bool = True) -> float:
        """In the sampled's unit, where the peak gain is found ``exactly`` or from its samples."""
        if sampled.scaling is not None:
            return self.relative
        if self.relative == np.inf:
            return self.absolute
        return min(
            self.absolute, self.relative * (sampled.peak if exactly else sampled.gains.max())
        )


def room_left(certificate: Certificate, tol: float) -> float:
    """What the surrogate leaves of a tolerance; a better one, by chance, changes no result."""
    return tol - max(certificate.gap, SHARE * tol)
