"""What users are told about the limits of a bound."""

from collections.abc import Sequence

import numpy as np

from ..arguments import Edges, merged
from ..dense.excluded import ExcludedIntervals
from ..dense.time import TimeBase
from ..errors import warn
from ..surrogate.sampled import SampledSurrogate

NOTABLE = 1e-3
"""The share of the band from which an interval is worth a warning, even if the gain is bounded."""
LISTED = 3


def own_intervals(
    excluded: ExcludedIntervals, is_real: bool, time: TimeBase, bands: Sequence[Edges]
) -> list[Edges]:
    """Return the parts of the user's bands that these intervals on the axis of s cover."""
    pairs = list(zip(excluded.starts, excluded.ends, strict=True))
    if is_real:
        pairs += [(-end, -start) for start, end in pairs]
    own = [piece for start, end in pairs for piece in time.own_intervals(start, end)]
    parts = ((max(start, low), min(end, high)) for start, end in own for low, high in bands)
    return merged((float(start), float(end)) for start, end in parts if start < end)


def excluded_in(sampled: SampledSurrogate, time: TimeBase, bands: Sequence[Edges]) -> list[Edges]:
    """Return the parts of the user's bands in which this surrogate gives no figure."""
    return own_intervals(sampled.excluded, sampled.band.is_real, time, bands)


def described(excluded: Sequence[Edges], unit: float = 1.0) -> str:
    """Return the first intervals as text, in this unit. A narrow one has a centre and a radius."""
    texts = []
    for low, high in np.array(excluded[:LISTED]) / unit:
        if high - low < NOTABLE * abs(low):
            texts.append(f"{(low + high) / 2:.9g} ± {(high - low) / 2:.2g}")
        else:
            texts.append(f"{low:.4g}..{high:.4g}")
    more = f" and {len(excluded) - LISTED} more" if len(excluded) > LISTED else ""
    return ", ".join(texts) + more


def warn_of_exclusions(sampled: SampledSurrogate, excluded: Sequence[Edges]) -> None:
    """Warn if errors have become pointwise unasked, or if they leave out part of the band."""
    notes, widest = [], sampled.excluded.radii.max(initial=0.0)
    if sampled.band.pointwise is None and sampled.scaling is not None:
        notes.append(
            "the gain is unbounded in the band, or nearly so, and therefore rtol refers to the "
            "gain at each frequency, as with pointwise=True"
        )
    if excluded and (sampled.is_unbounded or widest > NOTABLE * sampled.band.scale):
        notes.append(
            f"no figure holds in the excluded intervals (rad/s) {described(excluded)}, where "
            "rounding decides the response"
        )
    if notes:
        warn("; ".join(notes))


def advice(sampled: SampledSurrogate, tol: float) -> str:
    """Return why a tolerance has been missed, and the way out."""
    cause = f"Rounding alone may change the response by {sampled.noise:.2g}"
    if sampled.noise > tol / 2:
        cause += ", so double precision cannot decide whether the tolerance is met"
    elif (sensitivity := sampled.sensitivity()[1]) > tol:
        cause += f", and the last digit of the model's entries by {sensitivity:.2g}"
    if sampled.is_unbounded and sampled.scaling is None:
        return f"{cause}. The gain is unbounded: give reduce_band an rtol, or leave the pole out"
    return f"{cause}. Loosen the tolerance or narrow the band"
