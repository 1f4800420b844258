"""A surrogate on a frequency grid that resolves its poles, and what can be read from it there.

Everything is computed on demand, and from small matrices, but for the residuals.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..pencil import EPS, LAST_DIGITS
from ..small import (
    AxisPoles,
    ExcludedIntervals,
    Peak,
    PointwiseScaling,
    Response,
    Scaling,
    SpectralForm,
    WeightedBand,
    below_a_gap,
    estimated_gains,
    gains,
)
from . import rounding
from .accurate import EXPORTED, SLOW
from .model import Surrogate
from .residuals import residual_products
from .unstable import CONFIRMED, ritz_residuals

PHASE_STEP = 0.8
"""The spacing of the grid. A product of two residuals has each pole twice, so its samples show
cos(PHASE_STEP) of its peak."""
SLACK, MOST_SLACK = 1e-4, 0.02
"""How far above a computed maximum its ceiling may lie: per port, since ports make samples costly,
and at most."""
CAUTION, LEAST_PROGRESS = 5.0, 0.01
"""How much slower than its indicator the error is assumed to fall, and the least ratio assumed."""
FIT_ENTRIES = 1000
"""A fit gets a finer grid if its samples times its ports are fewer than this, else a coarser."""


class SampledSurrogate:
    """A surrogate with a band. ``previous`` is that of the round before, on the same band."""

    def __init__(
        self, surrogate: Surrogate, band: WeightedBand, previous: "SampledSurrogate | None"
    ) -> None:
        self.surrogate, self.band, self.previous = surrogate, band, previous
        if previous is not None and previous.previous is not None:
            # Two changes are enough to show the rate of progress.
            previous.previous.previous = None
        self.form = surrogate.form(band)
        self.memo: dict[Any, Any] = {}
        """Costly results that the certificate has derived from these samples."""

    # The poles.

    @cached_property
    def axis_poles(self) -> AxisPoles:
        """Which poles are unstable, or on the imaginary axis."""
        fragility = partial(rounding.fragility, self.surrogate, self.band)
        blur = partial(rounding.relative_rounding, self.surrogate, self.band)
        return AxisPoles(self.form.poles, self.band, fragility, blur)

    @property
    def earlier_poles(self) -> np.ndarray:
        """Those of the round before."""
        return np.zeros(0) if self.previous is None else self.previous.form.poles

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

    @cached_property
    def excluded(self) -> ExcludedIntervals:
        """Around the poles on the axis, and as far as putting rigid modes at zero matters."""
        radius = rounding.reach_of_displacement(self.surrogate, self.band)
        return self._with_zero(self.axis_poles.excluded, radius)

    def _with_zero(self, intervals: ExcludedIntervals, radius: float) -> ExcludedIntervals:
        if radius <= self.band.distance_from_zero:
            return intervals
        centres, radii = np.append(intervals.centres, 0.0), np.append(intervals.radii, radius)
        return ExcludedIntervals.around(centres, radii)

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether the gain rises towards a pole on the axis, or towards one of the slow poles."""
        slow = np.abs(self.form.poles[self.slow_poles]).max(initial=0.0)
        intervals = self._with_zero(self.excluded, 2 * slow)
        if not intervals.number:
            return False
        points = (1j * intervals.centres + factor * intervals.radii for factor in (1, 8))
        near, far = (gains(self._for_own_inputs.response(x)) for x in points)
        return bool((near > 2 * far).any())

    # The grid.

    def _grid(self, step: float, everywhere: bool, excluded: ExcludedIntervals) -> np.ndarray:
        poles = self.form.poles
        poles = poles if self.scaling is None else np.append(poles, self.scaling.poles)
        return self.band.samples(poles, step, everywhere, excluded)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The grid in the band."""
        return self._grid(PHASE_STEP, False, self.excluded)

    @cached_property
    def fit_frequencies(self) -> np.ndarray:
        """The grid to fit a model on: up to three times as fine, where that costs little.

        It goes on where rigid modes have been put at zero, so that no resonance there is lost.
        """
        entries = len(self.frequencies) * min(self.form.model.D.shape)
        step = PHASE_STEP * float(np.clip((entries / FIT_ENTRIES) ** 0.5, 1 / 3, 2))
        return self._grid(step, False, self.axis_poles.excluded)

    @cached_property
    def axis(self) -> np.ndarray:
        """The grid on all frequencies that have a weight."""
        if self.band.weight is None or not self.band.is_bounded:
            return self.frequencies
        return np.union1d(self.frequencies, self._grid(2 * PHASE_STEP, True, self.excluded))

    def in_band(self, on_axis: np.ndarray) -> np.ndarray:
        """Return those values along the ``axis`` that belong to the ``frequencies``."""
        return on_axis[np.searchsorted(self.axis, self.frequencies)]

    @cached_property
    def points(self) -> np.ndarray:
        return self.band.points(self.frequencies)

    # The response.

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
            return self.band.scaling_for(self.surrogate.projection.model, self.form, self.band)
        is_wanted = self.is_unbounded if self.band.pointwise is None else self.band.pointwise
        form = self._for_own_inputs
        return PointwiseScaling(form, self.band, self.excluded) if is_wanted else None

    def scales_at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the factors that make errors pointwise relative; ones without a ``scaling``."""
        return (np.ones_like if self.scaling is None else self.scaling.scales)(frequencies)

    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return what an array [frequency, output, input] of errors counts as."""
        return gains(errors) if self.scaling is None else self.scaling.sizes(errors, frequencies)

    def estimated_sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return the ``sizes`` where they steer a search, and enter no bound."""
        return estimated_gains(errors) if self.scaling is None else self.sizes(errors, frequencies)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        """Return states or residuals, as [frequency, row, port], scaled as the errors are."""
        return (
            columns if self.scaling is None else self.scaling.weighted(columns, frequencies, dual)
        )

    @cached_property
    def scales(self) -> np.ndarray:
        return self.scales_at(self.frequencies)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.band.weights(self.frequencies) * self.scales

    @cached_property
    def values(self) -> np.ndarray:
        return self.form.response(self.points)

    @property
    def _own_values(self) -> np.ndarray:
        return self.values[:, :, : self._for_own_inputs.model.D.shape[1]]

    @cached_property
    def gains(self) -> np.ndarray:
        return self.estimated_sizes(self._own_values, self.frequencies)

    @cached_property
    def peak(self) -> float:
        """The largest gain in the band; pointwise it is flat, and not worth a search."""
        if self.scaling is not None:
            return float(self.gains.max())
        return self._largest(self._for_own_inputs, needs_ceiling=False).value

    @cached_property
    def _largest(self) -> Callable[..., Peak]:
        slack = min(SLACK * min(self.form.model.D.shape), MOST_SLACK)
        return partial(
            self.band.distance,
            slack=slack,
            floor=self.rounding,
            excluded=self.excluded,
            scaling=self.scaling,
        )

    @cached_property
    def distance(self) -> Callable[..., Peak]:
        """A function that returns the largest difference from a small model in the band.

        It holds small matrices only, so a result that keeps it keeps no factorisation alive.
        """
        return cache(partial(self._largest, self.form))

    def distance_on_grid(self, other: Response, lowest: float = -np.inf) -> float:
        """Return the same on the grid from the ``lowest`` frequency up; it may fall short."""
        errors = self.estimated_sizes(self.values - other.response(self.points), self.frequencies)
        return float(errors[self.frequencies >= lowest].max())

    # The solver's own estimate of the error.

    @cached_property
    def residuals(self) -> np.ndarray:
        """The weighted product of the relative residuals, along the axis."""
        residuals = residual_products(self.surrogate, self.band, self.band.points(self.axis))
        return np.nan_to_num(residuals, posinf=1.0) * self.band.weights(self.axis)

    @cached_property
    def changes(self) -> np.ndarray:
        """The weighted change of the response in the last round, along the axis."""
        points, is_same = self.band.points(self.axis), self.axis is self.frequencies
        values = self.values if is_same else self.form.response(points)
        before = self.form.model.D if self.previous is None else self.previous.form.response(points)
        steps = values - before
        changes = self.estimated_sizes(steps, self.axis) if is_same else estimated_gains(steps)
        return changes * self.band.weights(self.axis)

    @property
    def error_indicator(self) -> np.ndarray:
        """Where the error is, along the axis, in any unit.

        Where nothing resonates, it is where the response has just changed, which costs no pass
        over the basis.
        """
        return self.changes if self.surrogate.pencil.is_diffusive else self.residuals

    def convergence_rate(self) -> float:
        """Return the part of the last round's change that is reckoned to be still to come."""
        assert self.previous is not None
        new, old = (x.in_band(x.error_indicator).max() for x in (self, self.previous))
        return float(np.clip(CAUTION * new / old, LEAST_PROGRESS, 1.0)) if old else 1.0

    @cached_property
    def estimate(self) -> float:
        """An estimate of the largest weighted error in the band, from the last round's change.

        With a transport delay, successive surrogates can agree and both be wrong. So solves or a
        proof have to confirm it.
        """
        if self.surrogate.is_complete:
            return 0.0
        if self.previous is None:
            return np.inf
        return self.convergence_rate() * float(self.in_band(self.changes).max())

    # Rounding.

    @cached_property
    def roundings(self) -> np.ndarray:
        """What our own rounding does to the weighted response on the grid, to first order."""
        limit = self.surrogate.measured_above * (self.gains.max() or 1.0)
        changes = rounding.total(self.surrogate, self.band, self.frequencies, self.scaling, limit)
        terms = self.gains
        if self.scaling is not None:
            terms = self.scaling.moduli(self._own_values, self.frequencies)
        return (changes + LAST_DIGITS * terms) * self.band.weights(self.frequencies)

    @cached_property
    def rounding(self) -> float:
        """The largest of those, with what is measured of the rounding in the spectral form."""
        worst = int(self.roundings.argmax())
        at = self.frequencies[[worst]]
        mismatch = self.sizes(self.form.mismatch(self.points[[worst]]), at) * self.band.weights(at)
        return float(self.roundings[worst] + 2 * mismatch[0])

    @property
    def noise(self) -> float:
        """What a bound includes for rounding; nothing below it can be told."""
        return rounding.SAFETY * self.rounding

    def needs_less_rounding(self, level: float) -> bool:
        """Return whether rounding matters at this level, and the solver can still reduce it."""
        surrogate = self.surrogate
        if not surrogate.allows_accurate_products:
            return False
        if surrogate.is_accurate:
            return self.noise > level and self.share_of_gain(level) < surrogate.measured_above / 2
        return self.noise > level or self.axis_poles.is_blurred or self._may_have_rigid_modes()

    def share_of_gain(self, level: float) -> float:
        """Return the relative rounding that gives this level of ``noise``."""
        return level / rounding.SAFETY / (self.gains.max() or 1.0)

    def _may_have_rigid_modes(self) -> bool:
        """Return whether a pole may be at zero to ten digits, which plain products cannot tell."""
        band, sizes = self.band, np.sort(np.abs(self.form.poles))
        if not (count := below_a_gap(sizes, SLOW * abs(band.expansion_point))):
            return False
        beside = 2 * sizes[count - 1 : count] + EPS * band.scale
        [fragility] = rounding.fragility(self.surrogate, band, beside)
        return sizes[0] <= EXPORTED * band.scale or not fragility < EPS / EXPORTED

    def sensitivity(self) -> tuple[float, float]:
        """Return what one unit in the last place of the model's entries can do to the response.

        The first figure is absolute, and the second has the ``scaling``. Frequencies beside a pole
        on the axis are left out, since there it has no limit.
        """
        offsets = np.abs(self.frequencies[:, None] - self.excluded.centres)
        offsets = offsets.min(axis=1, initial=np.inf)
        is_clear = offsets >= min(SLOW * self.band.scale, offsets.max() / 2)
        worst = int((self.roundings * is_clear).argmax())
        absolute = rounding.sensitivity(self.surrogate, self.band, self.points[worst])
        return absolute, absolute * float(self.scales[worst])
