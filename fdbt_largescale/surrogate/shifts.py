"""The shift that would remove the error at each frequency, and how much that error matters.

One step at a shift σ multiplies the error at jω by |jω - σ| / |jω + σ̄|. So the ideal shift for a
frequency lies at its height, as far to the right of the axis as the nearest pole is from it. The
planner then decides which of these ideal shifts are worth a factorisation.
"""

from typing import NamedTuple

import numpy as np

from .sampled import SampledSurrogate

CLOSEST_TO_FASTEST, CLOSEST_TO_BAND = 1e-12, (1e-14, 1e-7)
"""The least distance of a shift from the axis: a share of the fastest pole, so that rounding can
tell it from a pole, within these shares of the band, so that it reaches the slowest poles."""
SHARPEST = 1e-3
"""The least distance of a complex shift from the axis, in relation to its height in the band."""
CONVERGED = 1e-15
"""The product of residuals at which a frequency needs no further shift."""
MERGED_MODES = 8
"""A real shift resolves modes one by one. Beyond this many within one's width, damping has merged
them, and only complex shifts can make use of that."""


class IdealShifts(NamedTuple):
    """Each array has one entry per frequency."""

    frequencies: np.ndarray
    shifts: np.ndarray
    needs: np.ndarray
    """The error that the shift would remove, in any unit."""
    excess: np.ndarray
    """The error divided by the tolerance; infinite if that is unknown."""
    favoured: np.ndarray | None
    """Those that get every second shift, however large the needs of the others are."""


def ideal_shifts(
    sampled: SampledSurrogate, excess: np.ndarray | None, from_residuals: bool
) -> IdealShifts:
    """Return the ideal shifts for the errors in ``excess``, or else for the solver's indicator."""
    pencil, band = sampled.surrogate.pencil, sampled.band
    # A diffusive model's indicator lags by a round, and may peak where it has just been served.
    from_residuals &= pencil.is_diffusive
    if excess is None or from_residuals:
        frequencies = sampled.axis
        needs = sampled.residuals if from_residuals else sampled.error_indicator
        excess = np.full(len(needs), np.inf if excess is None else excess.max())
    else:
        frequencies, needs = sampled.frequencies, excess
    poles, offsets = band.to_extended(sampled.form.poles), np.abs(frequencies - band.centre)
    limits = band.scale * np.array(CLOSEST_TO_BAND)
    closest = np.clip(CLOSEST_TO_FASTEST * pencil.fastest_rate, *limits)
    slowest = max(np.abs(poles - band.origin).min(initial=band.scale), closest)
    reach = np.hypot(offsets, slowest)
    if pencil.is_diffusive and not band.centre:
        shifts = reach + 0j
    else:
        nearest = np.abs(1j * frequencies[:, None] - poles).min(axis=1)
        shifts = np.clip(nearest, np.maximum(SHARPEST * offsets, closest), reach) + 1j * frequencies
    if band.weight is None:
        return IdealShifts(frequencies, shifts, needs, excess, None)
    # Residuals beyond the band can stay large for long, and must not take all the shifts.
    is_inside = (band.low <= frequencies) & (frequencies <= band.high)
    favoured = is_inside & (needs > CONVERGED) & (not pencil.is_diffusive)
    return IdealShifts(frequencies, shifts, needs / reach, excess, favoured)


def has_merged_modes(sampled: SampledSurrogate) -> bool:
    """Return whether many resonances in the band lie within the half width of one of them."""
    band, poles = sampled.band, sampled.band.to_extended(sampled.form.poles)
    near = poles[np.abs(poles - band.origin) < 2 * band.scale]
    sharp = near[near.imag > 3 * np.abs(near.real)]
    neighbours = (np.abs(sharp[:, None] - sharp) < np.abs(sharp.real)).sum(axis=0)
    return bool(neighbours.max(initial=0) > MERGED_MODES)
