"""The poles and zeros of a surrogate on the imaginary axis, and the intervals that they exclude.

Both decide how errors count: a gain that rises without limit makes them pointwise relative, and
then the zeros matter as well.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..backends.floating import EPS
from ..dense.axis import AxisPoles
from ..dense.band import Band
from ..dense.excluded import ExcludedIntervals
from ..dense.norms import gains
from ..dense.pointwise import PointwiseScaling
from ..dense.scaling import Scaling
from ..dense.spectral import SpectralForm
from . import exclusion, rounding
from .model import Surrogate
from .unstable import CONFIRMED, ritz_residuals

PHASE_STEP = 0.8
"""The spacing of the grid. A product of two residuals has each pole twice, so its samples show
cos(PHASE_STEP) of its peak."""


def _rises_towards(intervals: ExcludedIntervals, form: SpectralForm, least: float = 0.0) -> bool:
    """Return whether a pole in one of the intervals dominates the response around it.

    A pole's own term falls eightfold over eight radii. Half of the gain or more is then its own.
    The gain at the end of its interval has to reach ``least``.
    """
    if not intervals.number:
        return False
    points = (1j * intervals.centres + factor * intervals.radii for factor in (1, 8))
    near, far = (gains(form.response(x)) for x in points)
    return bool(((near > 2 * far) & (near >= least)).any())


class PolesAndZeros:
    """What a surrogate shows in a band before it is sampled. All is computed on demand."""

    def __init__(self, surrogate: Surrogate, band: Band) -> None:
        self.surrogate, self.band = surrogate, band
        self.form, self.shift = surrogate.form(band), surrogate.shift(band)

    # The poles.

    @cached_property
    def axis_poles(self) -> AxisPoles:
        """Which poles are unstable, or on the imaginary axis."""
        fragility = partial(rounding.fragility, self.surrogate, self.band)
        return AxisPoles(self.form.poles, self.band, fragility)

    @cached_property
    def ritz_residuals(self) -> np.ndarray:
        """For each pole on or beyond the axis, how far it is from being the full model's."""
        residuals, beyond = np.full(len(self.form.poles), np.inf), self.axis_poles.beyond
        residuals[beyond] = ritz_residuals(self.surrogate, self.band, self.form.poles[beyond])
        return residuals

    @property
    def confirmed(self) -> np.ndarray:
        """Which of those poles are the full model's."""
        return self.ritz_residuals < CONFIRMED

    @property
    def resonances(self) -> np.ndarray:
        """Which poles are undamped in the band, away from zero, and have a residue of their own."""
        return self.axis_poles.in_band & ~self.axis_poles.at_zero & self.form.is_modal

    def seen_resonances(self, level: float) -> np.ndarray:
        """Return those whose term exceeds this level of error at the end of their interval.

        A surrogate that is accurate up to there has them from the full model, so they need no test.
        """
        seen, intervals = self.resonances, self.excluded
        if seen.any():
            own = np.abs(self.form.poles[seen].imag[:, None] - intervals.centres).argmin(axis=1)
            sizes = self.scales_at(intervals.ends) / intervals.radii
            seen[seen] = self.form.residues[seen] * sizes[own] > level
        return seen

    @cached_property
    def slow_poles(self) -> np.ndarray:
        """Which poles are at zero to ten digits, as rigid modes and tiny leaks are."""
        projection, sizes = self.surrogate.projection, np.abs(self.form.poles)
        count = 0 if projection is None else projection.slow_states
        return sizes <= (np.sort(sizes)[count - 1] if count else -1.0)

    # The excluded intervals.

    @cached_property
    def excluded(self) -> ExcludedIntervals:
        """Where no figure holds."""
        return self._unresolved.joined(self._at_rigid_modes)

    @cached_property
    def _unresolved(self) -> ExcludedIntervals:
        """The intervals around poles and zeros, without what putting rigid modes at zero adds."""
        return exclusion.with_clearance(self._for_rounding, self.form.poles, self.band)

    @cached_property
    def _for_rounding(self) -> ExcludedIntervals:
        """The intervals that rounding alone asks for."""
        band, at_poles = self.band, self._at_poles
        if self.surrogate.is_accurate and not band.clearance and at_poles.number:
            # An eigensolver puts a pole at zero this far off, and a double one by the root of ε.
            offset = np.abs(self.form.poles[self.axis_poles.at_zero]).max(initial=0.0)
            scatter = abs(self.shift) * EPS ** (1 / self.surrogate.pencil.degree)
            least = offset / band.resolution + scatter
            if _rises_towards(at_poles, self._for_own_inputs):
                at_poles = exclusion.measured_anew(at_poles, band, self._share_of_rounding, least)
        intervals = at_poles.joined(self._at_zeros(at_poles))
        return intervals if band.weight is not None else intervals.meeting(band.low, band.high)

    @np.errstate(all="ignore")
    def _share_of_rounding(self, frequencies: np.ndarray) -> np.ndarray:
        """Return rounding in relation to the gain; it is measured where the estimate matters."""
        surrogate, band, scaling = self.surrogate, self.band, self.scaling
        points = 1j * frequencies
        if scaling is None:
            scaling = PointwiseScaling(self.form, band, self.shift)
        shares = rounding.own_rounding(surrogate, band, points, scaling)
        is_large = shares >= band.resolution
        if surrogate.is_accurate and is_large.any():
            errors = rounding.measured(surrogate, band, points[is_large])
            shares[is_large] = scaling.sizes(errors, frequencies[is_large])
        return shares + scaling.rounding(frequencies)

    @cached_property
    def _at_poles(self) -> ExcludedIntervals:
        axis, band, surrogate = self.axis_poles, self.band, self.surrogate
        distances = np.abs(axis.heights - band.nearest(axis.heights))
        chosen = axis.in_band | axis.marginal & (distances <= exclusion.WIDEST * band.scale)
        # Under a Möbius map the samples lie on a circle, and not beside poles on the axis.
        if band.curvature or not chosen.any():
            return ExcludedIntervals()

        def shares(frequencies: np.ndarray) -> np.ndarray:
            # The second figure keeps the interval of a pole that the ports hardly see from being
            # narrower than the pole's own uncertainty allows.
            seen = rounding.relative_rounding(surrogate, band, 1j * frequencies)
            return np.maximum(seen, rounding.fragility(surrogate, band, 1j * frequencies))

        centres = axis.heights[chosen]
        scatter = ExcludedIntervals.around(centres, 2 * np.abs(axis.poles[chosen] - 1j * centres))
        intervals = exclusion.around(centres, band, shares).joined(scatter)
        return intervals if band.weight is not None else intervals.meeting(band.low, band.high)

    def _at_zeros(self, at_poles: ExcludedIntervals) -> ExcludedIntervals:
        if (scaling := self.scaling) is None:
            return ExcludedIntervals()
        band = self.band

        # A pole may cancel a zero, and then has an interval already.
        def measured(frequencies: np.ndarray) -> np.ndarray:
            return self._share_of_rounding(at_poles.pushed_out(frequencies, -np.inf, np.inf))

        @np.errstate(all="ignore")
        def estimated(frequencies: np.ndarray) -> np.ndarray:
            frequencies = at_poles.pushed_out(frequencies, -np.inf, np.inf)
            own = rounding.own_rounding(self.surrogate, band, 1j * frequencies, scaling)
            return own + scaling.rounding(frequencies)

        zeros = exclusion.zeros_on_the_axis(scaling, band, estimated, measured)
        intervals = exclusion.around(zeros, band, estimated)
        if self.surrogate.is_accurate and not band.clearance:
            intervals = exclusion.measured_anew(intervals, band, measured, 0.0)
        if isinstance(scaling, PointwiseScaling):
            grid = band.samples(self.form.poles, PHASE_STEP, excluded=at_poles.joined(intervals))
            gains = 1 / scaling.scales(grid)
            if exclusion.stop_bands(grid, gains, band, estimated).number:
                return intervals.joined(exclusion.stop_bands(grid, gains, band, measured))
        return intervals

    @cached_property
    def _at_rigid_modes(self) -> ExcludedIntervals:
        """As far as it matters to the tolerance that rigid modes have been put at zero."""
        return self._around_zero(rounding.reach_of_displacement(self.surrogate, self.band))

    def _around_zero(self, radius: float) -> ExcludedIntervals:
        if radius <= self.band.distance_from_zero:
            return ExcludedIntervals()
        return ExcludedIntervals.around(np.zeros(1), np.array([radius]))

    def _excludes_for_rounding(self) -> bool:
        """Return whether less rounding would make an excluded interval narrower."""
        if (self.axis_poles.at_zero & self.axis_poles.in_band).any():
            return True
        # An interval that the clearance has not widened owes its width to rounding.
        radii = self._for_rounding.radii[:, None]
        return bool(np.isclose(radii, self._unresolved.radii, atol=0).any())

    # The scaling of errors.

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether the gain rises towards a pole on the axis, or towards one of the slow poles."""
        slow = np.abs(self.form.poles[self.slow_poles]).max(initial=0.0)
        at_poles = exclusion.with_clearance(self._at_poles, self.form.poles, self.band)
        intervals = at_poles.joined(self._at_rigid_modes).joined(self._around_zero(2 * slow))
        if not intervals.number:
            return False
        # A pole that the ports hardly see stays below the gain at the band's lower edge.
        form, edge = self._for_own_inputs, np.array([1j * self.band.distance_from_zero])
        least = 0.0 if intervals.hide(edge).any() else np.nan_to_num(gains(form.response(edge))[0])
        return _rises_towards(intervals, form, least)

    @cached_property
    def _for_own_inputs(self) -> SpectralForm:
        """The form without the input that stands for an initial state."""
        hidden, form = self.surrogate.pencil.hidden_inputs, self.form
        return replace(form, model=form.model.without_inputs(hidden)) if hidden else form

    @cached_property
    def scaling(self) -> Scaling | None:
        """If there is one, all errors and gains here are relative ones, at each frequency."""
        if self.band.scaling_for is not None:
            assert self.surrogate.projection is not None
            model = self.surrogate.projection.model
            return self.band.scaling_for(model, self.form, self.shift, self.band)
        is_wanted = self.is_unbounded if self.band.pointwise is None else self.band.pointwise
        if not is_wanted:
            return None
        return PointwiseScaling(self._for_own_inputs, self.band, self.shift)

    def scales_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factors that make errors pointwise relative; ones without a ``scaling``."""
        return (np.ones_like if self.scaling is None else self.scaling.scales)(frequencies)
