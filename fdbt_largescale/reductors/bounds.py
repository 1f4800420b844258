"""The models that a reductor has handed out, and what its theorem says of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..certificate import Certificate, PointCertificate
from ..methods import Truncation
from ..small import Parts, TimeBase

SHARE = 0.05
"""Of a bound, what the surrogate's own error may make up."""


class Bound(NamedTuple):
    value: float
    is_proved: bool


@dataclass(eq=False)
class Reduced:
    """A model that its order keeps once it has been handed out."""

    model: Parts
    truncation: Truncation | None
    """What the theorem speaks of; None if the fallback stood in."""
    bound: Bound | None = None


class Theorem:
    """A method's bound holds for the surrogate that was truncated, so that one's error is added."""

    def __init__(
        self,
        truncation: Truncation,
        certificate: Certificate | PointCertificate,
        settled: int,
        time: TimeBase,
    ) -> None:
        self._truncation, self._certificate, self._time = truncation, certificate, time
        least = truncation.bounds[np.clip(settled, truncation.kept, truncation.rank)]
        self.allowance = certificate.allowance(truncation.parts, least, SHARE)
        self._is_proved = certificate.is_proved

    def bound(self, model: Parts, instead: float | None = None) -> Bound:
        """From the method's own bound against the surrogate, or from another ``instead``."""
        own = float(self._truncation.bounds[model.order]) + self.allowance
        value = own if instead is None else instead + self.allowance
        # Rounding in the reduced model itself shows only in its response.
        matrices = model.descriptor(self._truncation.method.band.scale)
        error = self._certificate.spot_check(self._time.as_stored(matrices))
        return Bound(max(value, 10 * error) if error > own else value, self._is_proved)
