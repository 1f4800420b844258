"""The intervals of a band in which no figure can be stated, because rounding decides the response.

Beside a pole on the imaginary axis, rounding grows without limit. Beside a zero it does so in
relation to the gain, and so it does in a stop band, where the gain sinks to the level of rounding.
Each interval ends where rounding has fallen to the goal's ``resolution``.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..backends.floating import EPS, ULPS
from ..dense.band import PHASE_STEP, Band, ExcludedIntervals
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from . import rounding
from .goal import ROUNDING_AT_AN_END, ErrorNorm, Goal, PointwiseNorm
from .rounding import SAFETY

if TYPE_CHECKING:
    from .spectrum import Spectrum

Rounding = Callable[[np.ndarray], np.ndarray]
"""Takes frequencies to the share of the response that is rounding there."""
WIDEST = 0.1
"""The share of the band's scale up to which the radii around all poles may add up, and likewise
those around all zeros. Rounding beyond it counts in the bound."""
DECADES, BISECTIONS = 32, 9
"""A radius is sought this far below its limit, and found to within 15% in this many steps."""
MOST_MEASURED = 4
"""The number of intervals whose rounding is measured, by products with the full matrices."""
NOT_WORTH_MEASURING = 1e-4
"""An interval whose radius is this share of its frequency is not worth a measurement."""
MULTIPLE = 1e-4
"""The relative distance below which poles count as one, as a symmetric part's double modes do."""


class Exclusion:
    """The intervals for one surrogate, with the steps in which they come about."""

    def __init__(self, spectrum: "Spectrum", norm: ErrorNorm) -> None:
        self._spectrum, self._norm = spectrum, norm
        self._projection, self._goal, self._band = spectrum.projection, spectrum.goal, spectrum.band
        self.for_rounding = self._for_rounding()
        """The intervals that rounding alone asks for."""
        self.unresolved = with_clearance(self.for_rounding, spectrum.poles, self._goal)
        """The same with the goal's clearance."""
        self.intervals = self.unresolved.joined(spectrum.around_rigid_modes)
        """All in which no figure holds."""
        if self._goal.unproved is not None:
            self.intervals = self.intervals.joined(self._goal.unproved)

    @property
    def depends_on_rounding(self) -> bool:
        """Whether less rounding would make an interval narrower."""
        if (self._spectrum.at_zero & self._spectrum.in_band).any():
            return True
        # An interval that the clearance has not widened owes its width to rounding.
        radii = self.for_rounding.radii[:, None]
        return bool(np.isclose(radii, self.unresolved.radii, atol=0).any())

    @property
    def _can_measure(self) -> bool:
        return self._projection.is_accurate and not self._goal.clearance

    def _for_rounding(self) -> ExcludedIntervals:
        spectrum, goal, at_poles = self._spectrum, self._goal, self._spectrum.around_poles
        if self._can_measure and rises_towards(at_poles, spectrum.gain_form):
            # An eigensolver puts a pole at zero this far off, and a double one by the root of ε.
            offset = np.abs(spectrum.poles[spectrum.at_zero]).max(initial=0.0)
            scatter = abs(spectrum.shift) * EPS ** (1 / self._projection.pencil.degree)
            least = offset / goal.resolution + scatter
            at_poles = measured_anew(at_poles, goal, self._share_of_rounding, least)
        return that_count(at_poles.joined(self._at_zeros(at_poles)), self._band)

    @np.errstate(all="ignore")
    def _share_of_rounding(self, frequencies: np.ndarray) -> np.ndarray:
        """Return rounding in relation to the gain; it is measured where the estimate matters."""
        projection, band, points = self._projection, self._band, 1j * frequencies
        norm = self._norm.or_else_pointwise(
            PointwiseNorm(self._spectrum.form, self._goal, self._spectrum.shift)
        )
        shares = rounding.own_rounding(projection, band, points, norm)
        is_large = shares >= self._goal.resolution
        if projection.is_accurate and is_large.any():
            errors = rounding.measured(projection, band, points[is_large])
            shares[is_large] = norm.sizes(errors, frequencies[is_large])
        return shares + norm.rounding(frequencies)

    def _at_zeros(self, at_poles: ExcludedIntervals) -> ExcludedIntervals:
        norm, goal, band = self._norm, self._goal, self._band

        # A pole may cancel a zero, and then has an interval already.
        def measured(frequencies: np.ndarray) -> np.ndarray:
            return self._share_of_rounding(at_poles.pushed_out(frequencies, -np.inf, np.inf))

        @np.errstate(all="ignore")
        def estimated(frequencies: np.ndarray) -> np.ndarray:
            frequencies = at_poles.pushed_out(frequencies, -np.inf, np.inf)
            own = rounding.own_rounding(self._projection, band, 1j * frequencies, norm)
            return own + norm.rounding(frequencies)

        intervals = around(zeros_on_the_axis(norm, goal, estimated, measured), goal, estimated)
        if self._can_measure:
            intervals = measured_anew(intervals, goal, measured, 0.0)
        if norm.has_stop_bands:
            poles = self._spectrum.poles
            grid = band.samples(poles, PHASE_STEP, excluded=at_poles.joined(intervals))
            sizes = 1 / norm.scales(grid)
            if stop_bands(grid, sizes, goal, estimated).number:
                return intervals.joined(stop_bands(grid, sizes, goal, measured))
        return intervals


def that_count(intervals: ExcludedIntervals, band: Band) -> ExcludedIntervals:
    """Return the intervals that hold a frequency which counts."""
    return intervals if band.counts_everywhere else intervals.meeting(band.low, band.high)


def around_zero(radius: float, band: Band) -> ExcludedIntervals:
    """Return the interval with this radius, if it reaches the band."""
    if radius <= band.distance_from_zero:
        return ExcludedIntervals()
    return ExcludedIntervals.around(np.zeros(1), np.array([radius]))


def around(centres: np.ndarray, goal: Goal, shares_at: Rounding) -> ExcludedIntervals:
    """Return the intervals around these frequencies in which rounding exceeds the resolution."""
    if not len(centres):
        return ExcludedIntervals()
    distinct = len(np.unique(np.round(centres / goal.band.scale, 6)))
    limits = np.maximum(goal.band.scale, np.abs(centres - goal.band.centre)) * WIDEST / distinct
    radii = _reach(centres, np.copysign(limits, centres), goal, shares_at)
    return ExcludedIntervals.around(centres, np.abs(radii))


def measured_anew(
    intervals: ExcludedIntervals, goal: Goal, shares_at: Rounding, least: float
) -> ExcludedIntervals:
    """Return the intervals, with the widest cut down to where measured rounding allows.

    The estimate of rounding ignores that a pole at zero has been taken out exactly. An interval
    around zero keeps at least the radius ``least``.
    """
    centres, radii = intervals.centres, intervals.radii
    shares = radii / (np.abs(centres) + radii)
    widest = np.argsort(-shares)[: min(np.sum(shares > NOT_WORTH_MEASURING), MOST_MEASURED)]
    if len(widest):
        limits = np.copysign(radii, centres)[widest]
        reach = np.abs(_reach(centres[widest], limits, goal, shares_at))
        floors = np.where(centres[widest], NOT_WORTH_MEASURING * np.abs(centres[widest]), least)
        radii[widest] = np.minimum(np.maximum(reach, floors), radii[widest])
    return ExcludedIntervals.around(centres, radii)


def with_clearance(
    intervals: ExcludedIntervals, poles: np.ndarray, goal: Goal
) -> ExcludedIntervals:
    """Return the intervals, widened to the share ``goal.clearance`` of the way to the next pole."""
    if not (goal.clearance and intervals.number):
        return intervals
    centres, radii = intervals.centres, intervals.radii
    distances = np.abs(poles[:, None] - 1j * centres)
    is_other = distances > np.maximum(radii, MULTIPLE * np.abs(centres))
    room = np.where(is_other, distances, np.inf).min(axis=0, initial=np.inf)
    room = np.minimum(room, np.maximum(goal.band.scale, np.abs(centres - goal.band.centre)))
    return ExcludedIntervals.around(centres, np.maximum(radii, goal.clearance * room))


def zeros_on_the_axis(
    norm: ErrorNorm, goal: Goal, estimated: Rounding, measured: Rounding
) -> np.ndarray:
    """Return the frequencies of the zeros that are on the axis to rounding.

    Those are the zeros in whose dip rounding alone would use up the tolerance. It is measured where
    the estimate leaves the gain a digit.
    """
    heights = norm.singular_frequencies
    heights = np.unique(np.abs(heights) if goal.band.is_real else heights)
    heights = heights[np.abs(heights - goal.band.nearest(heights)) <= WIDEST * goal.band.scale]
    if not len(heights):
        return heights
    shares = estimated(heights)
    # Where even the last digit of the gain is in doubt, a measurement would have no meaning.
    if (is_open := _uses_up_the_tolerance(shares, goal) & (shares < 1 / ULPS)).any():
        shares[is_open] = measured(heights[is_open])
    return heights[_uses_up_the_tolerance(shares, goal)]


def stop_bands(
    grid: np.ndarray, gains: np.ndarray, goal: Goal, shares_at: Rounding
) -> ExcludedIntervals:
    """Return the intervals in which the gain is so low that rounding would use up the tolerance.

    An interval counts only if its rounding would be harmless in the pass band. Otherwise the
    tolerance is too tight for the model, which is an error.
    """
    shares = shares_at(grid)
    best = np.nan_to_num(shares, nan=np.inf).argmin()
    is_harmless = shares * gains <= goal.resolution * gains[best]
    is_lost = _uses_up_the_tolerance(shares, goal) & is_harmless
    if not (shares[best] < goal.resolution and is_lost.any()):
        return ExcludedIntervals()
    # Each interval is a run of samples above the resolution that holds a lost one.
    is_resolved = shares < goal.resolution
    runs = np.cumsum(is_resolved)
    is_inside = np.pad(np.isin(runs, runs[is_lost]) & ~is_resolved, 1)
    first, last = (np.flatnonzero(is_inside[1:-1] & ~x) for x in (is_inside[:-2], is_inside[2:]))
    steps = np.pad(np.diff(grid), 1, mode="edge")
    return ExcludedIntervals.between(
        grid[first] + _reach(grid[first], -steps[first], goal, shares_at),
        grid[last] + _reach(grid[last], steps[last + 1], goal, shares_at),
    )


def _uses_up_the_tolerance(shares: np.ndarray, goal: Goal) -> np.ndarray:
    """Return where rounding would take half of the tolerance, and leave too little for the rest."""
    return ~(SAFETY * shares < goal.resolution / ROUNDING_AT_AN_END / 2)


def _reach(centres: np.ndarray, limits: np.ndarray, goal: Goal, shares_at: Rounding) -> np.ndarray:
    """Return the offsets, up to the limits, from which on rounding is below the resolution."""
    reach = limits
    for decades in DECADES / 2 ** np.arange(1, BISECTIONS + 1):
        nearer = reach * 10**-decades
        reach = np.where(shares_at(centres + nearer) < goal.resolution, nearer, reach)
    return reach


def rises_towards(intervals: ExcludedIntervals, form: SpectralForm, least: float = 0.0) -> bool:
    """Return whether a pole in one of the intervals dominates the response around it.

    A pole's own term falls eightfold over eight radii. Half of the gain or more is then its own.
    The gain at the end of its interval has to reach ``least``.
    """
    if not intervals.number:
        return False
    points = (1j * intervals.centres + factor * intervals.radii for factor in (1, 8))
    near, far = (gains(form.response(x)) for x in points)
    return bool(((near > 2 * far) & (near >= least)).any())
