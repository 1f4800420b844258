"""The models that a named reductor has handed out, and what its theorem says of them.

A theorem bounds the error against the surrogate that was truncated, so that one's error is added.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certificate.band import error_at
from ..certificate.surrogate import check_surrogate
from ..dense.band import Band
from ..dense.descriptor import Descriptor
from ..dense.parts import Parts
from ..methods.base import Truncation
from ..surrogate.loop import grow
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate

BOUND_SHARE = 0.05
"""Of a bound, what the surrogate's own error may make up."""
ROUGHLY = 0.2
"""The relative accuracy to which the distance between two surrogates is computed."""


class Bound(NamedTuple):
    value: float
    is_proved: bool

    def joined(self, other: "Bound") -> "Bound":
        """Return the bound for the union of the two bands."""
        return Bound(max(self.value, other.value), self.is_proved and other.is_proved)


@dataclass(eq=False)
class Reduced:
    """A model that its order keeps once it has been handed out."""

    model: Parts
    truncation: Truncation | None
    """What the theorem speaks of; None if the fallback stood in."""
    bound: Bound | None = None


def surrogate_error(run: Run, band: Band, truncated: Parts, reference: float) -> Bound:
    """Return the error of the surrogate that was truncated, to a share of the reference."""
    reference = reference if band.is_bounded else np.inf
    check = partial(check_surrogate, reference=reference, share=BOUND_SHARE)
    sampled, error, is_proved, _ = grow(run, band, check)
    if not band.is_bounded:
        return Bound(error + 2 * sampled.distance_on_grid(truncated), is_proved)
    distance = sampled.distance(truncated, slack=ROUGHLY, floor=error / 2)
    return Bound(error + distance.ceiling, is_proved)


def spot_check(sampled: SampledSurrogate, rom: Descriptor) -> float:
    """Return the distance of a model's matrices from the surrogate, at both ends and between."""
    places = [0, len(sampled.points) // 2, -1]
    return error_at(sampled.values[places], rom, sampled.points[places])
