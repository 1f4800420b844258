"""The intervals of a band in which no figure can be stated, because rounding decides the response.

Beside a pole on the imaginary axis, rounding grows without limit. Beside a zero it does so in
relation to the gain, and so it does in a stop band, where the gain sinks to the level of rounding.
Each interval ends where rounding has fallen to the band's ``resolution``.
"""

from collections.abc import Callable

import numpy as np

from ..backends.floating import ULPS
from ..dense.band import Band
from ..dense.excluded import ExcludedIntervals
from ..dense.scaling import Scaling
from .rounding import SAFETY

Rounding = Callable[[np.ndarray], np.ndarray]
"""Takes frequencies to the share of the response that is rounding there."""
RESOLUTION = 0.01
"""The share of a tolerance that rounding may use up at the end of an excluded interval."""
WIDEST = 0.1
"""The share of the band's scale up to which the radii around all poles may add up, and likewise
those around all zeros. Rounding beyond it counts in the bound."""
DECADES, BISECTIONS = 32, 9
"""A radius is sought this far below its limit, and found to within 15% in this many steps."""
MOST_MEASURED = 4
"""The number of intervals whose rounding is measured, by products with the full matrices."""
NARROW = 1e-4
"""An interval whose radius is this share of its frequency is not worth a measurement."""
MULTIPLE = 1e-4
"""The relative distance below which poles count as one, as a symmetric part's double modes do."""


def around(centres: np.ndarray, band: Band, rounding: Rounding) -> ExcludedIntervals:
    """Return the intervals around these frequencies in which rounding exceeds the resolution."""
    if not len(centres):
        return ExcludedIntervals()
    distinct = len(np.unique(np.round(centres / band.scale, 6)))
    limits = np.maximum(band.scale, np.abs(centres - band.centre)) * WIDEST / distinct
    radii = _reach(centres, np.copysign(limits, centres), band, rounding)
    return ExcludedIntervals.around(centres, np.abs(radii))


def measured_anew(
    intervals: ExcludedIntervals, band: Band, rounding: Rounding, least: float
) -> ExcludedIntervals:
    """Return the intervals, with the widest cut down to where measured rounding allows.

    The estimate of rounding ignores that a pole at zero has been taken out exactly. An interval
    around zero keeps at least the radius ``least``.
    """
    centres, radii = intervals.centres, intervals.radii
    shares = radii / (np.abs(centres) + radii)
    widest = np.argsort(-shares)[: min(np.sum(shares > NARROW), MOST_MEASURED)]
    if len(widest):
        limits = np.copysign(radii, centres)[widest]
        reach = np.abs(_reach(centres[widest], limits, band, rounding))
        floors = np.where(centres[widest], NARROW * np.abs(centres[widest]), least)
        radii[widest] = np.minimum(np.maximum(reach, floors), radii[widest])
    return ExcludedIntervals.around(centres, radii)


def with_clearance(
    intervals: ExcludedIntervals, poles: np.ndarray, band: Band
) -> ExcludedIntervals:
    """Return the intervals, widened to the share ``band.clearance`` of the way to the next pole."""
    if not (band.clearance and intervals.number):
        return intervals
    centres, radii = intervals.centres, intervals.radii
    distances = np.abs(poles[:, None] - 1j * centres)
    is_other = distances > np.maximum(radii, MULTIPLE * np.abs(centres))
    room = np.where(is_other, distances, np.inf).min(axis=0, initial=np.inf)
    room = np.minimum(room, np.maximum(band.scale, np.abs(centres - band.centre)))
    return ExcludedIntervals.around(centres, np.maximum(radii, band.clearance * room))


def zeros_on_the_axis(
    scaling: Scaling, band: Band, estimated: Rounding, measured: Rounding
) -> np.ndarray:
    """Return the frequencies of the zeros that are on the axis to rounding.

    Those are the zeros in whose dip rounding alone would use up the tolerance. It is measured where
    the estimate leaves the gain a digit. Zero frequency is always tried, since an eigensolver
    scatters a multiple zero there.
    """
    heights = np.append(scaling.poles.imag, 0.0)
    heights = np.unique(np.abs(heights) if band.is_real else heights)
    heights = heights[np.abs(heights - band.nearest(heights)) <= WIDEST * band.scale]
    if not len(heights):
        return heights
    shares = estimated(heights)
    # Where even the last digit of the gain is in doubt, a measurement would have no meaning.
    if (is_open := _uses_up_the_tolerance(shares, band) & (shares < 1 / ULPS)).any():
        shares[is_open] = measured(heights[is_open])
    return heights[_uses_up_the_tolerance(shares, band)]


def stop_bands(
    grid: np.ndarray, gains: np.ndarray, band: Band, rounding: Rounding
) -> ExcludedIntervals:
    """Return the intervals in which the gain is so low that rounding would use up the tolerance.

    An interval counts only if its rounding would be harmless in the pass band. Otherwise the
    tolerance is too tight for the model, which is an error.
    """
    shares = rounding(grid)
    best = np.nan_to_num(shares, nan=np.inf).argmin()
    is_harmless = shares * gains <= band.resolution * gains[best]
    is_lost = _uses_up_the_tolerance(shares, band) & is_harmless
    if not (shares[best] < band.resolution and is_lost.any()):
        return ExcludedIntervals()
    # Each interval is a run of samples above the resolution that holds a lost one.
    is_resolved = shares < band.resolution
    runs = np.cumsum(is_resolved)
    is_inside = np.pad(np.isin(runs, runs[is_lost]) & ~is_resolved, 1)
    first, last = (np.flatnonzero(is_inside[1:-1] & ~x) for x in (is_inside[:-2], is_inside[2:]))
    steps = np.pad(np.diff(grid), 1, mode="edge")
    return ExcludedIntervals.between(
        grid[first] + _reach(grid[first], -steps[first], band, rounding),
        grid[last] + _reach(grid[last], steps[last + 1], band, rounding),
    )


def _uses_up_the_tolerance(shares: np.ndarray, band: Band) -> np.ndarray:
    """Return where rounding would take half of the tolerance, and leave too little for the rest."""
    return ~(SAFETY * shares < band.resolution / RESOLUTION / 2)


def _reach(centres: np.ndarray, limits: np.ndarray, band: Band, rounding: Rounding) -> np.ndarray:
    """Return the offsets, up to the limits, from which on rounding is below the resolution."""
    reach = limits
    for decades in DECADES / 2 ** np.arange(1, BISECTIONS + 1):
        nearer = reach * 10**-decades
        reach = np.where(rounding(centres + nearer) < band.resolution, nearer, reach)
    return reach
