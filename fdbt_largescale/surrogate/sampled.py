"""A surrogate on a frequency grid that resolves its poles, and what can be read from it there.

Everything is computed on demand, and from small matrices, but for the residuals.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..backends.floating import EPS, LAST_DIGITS
from ..dense.band import Band, Response
from ..dense.excluded import ExcludedIntervals
from ..dense.mismatch import mismatch
from ..dense.norms import estimated_gains, gains
from ..dense.pointwise import PointwiseScaling
from ..dense.sampling import Peak
from ..dense.spectral import SpectralForm, below_a_gap
from . import exclusion, rounding
from .accurate import EXPORTED, SLOW
from .directions import mixture
from .model import Surrogate
from .poles import PHASE_STEP, PolesAndZeros
from .residuals import residual_products

SLACK, MOST_SLACK = 1e-4, 0.02
"""How far above a computed maximum its ceiling may lie: per port, since ports make samples costly,
and at most."""
CAUTION, LEAST_PROGRESS = 5.0, 0.01
"""How much slower than its indicator the error is assumed to fall, and the least ratio assumed."""
FORM_CHECKS = 12
"""The parts of the band in each of which the spectral form is compared with its matrices."""
FIT_ENTRIES = 1000
"""A fit gets a finer grid if its samples times its ports are fewer than this, else a coarser."""


class SampledSurrogate(PolesAndZeros):
    """A surrogate with a band. ``previous`` is that of the round before, on the same band."""

    def __init__(
        self, surrogate: Surrogate, band: Band, previous: "SampledSurrogate | None"
    ) -> None:
        super().__init__(surrogate, band)
        self.previous = previous
        if previous is not None and previous.previous is not None:
            # Two changes are enough to show the rate of progress.
            previous.previous.previous = None
        self.memo: dict[Any, Any] = {}
        """Costly results that the certificate has derived from these samples."""

    @property
    def earlier_poles(self) -> np.ndarray:
        """Those of the round before."""
        return np.zeros(0) if self.previous is None else self.previous.form.poles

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
        return self._grid(step, False, self._unresolved)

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
        last_digits = LAST_DIGITS * self.gains
        if self.scaling is not None:
            last_digits = np.maximum(last_digits, self.scaling.rounding(self.frequencies))
        return (changes + last_digits) * self.band.weights(self.frequencies)

    @cached_property
    def rounding(self) -> float:
        """The largest of those, with the rounding of the spectral form where it is likely worst."""
        roundings = self.roundings.copy()
        stretches = np.array_split(np.arange(len(roundings)), min(FORM_CHECKS, len(roundings)))
        worst = np.array([part[roundings[part].argmax()] for part in stretches])
        if len(self.form.T) == len(self.form.model.A):
            at = self.frequencies[worst]
            errors, _ = self.mismatch(self.form, at, self.form.response(self.points[worst]))
            roundings[worst] = np.maximum(roundings[worst], errors * self.band.weights(at))
        return float(roundings.max())

    def mismatch(
        self, form: SpectralForm, frequencies: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``small.mismatch`` as errors count here; a few mixtures stand for many ports."""
        before, after = (mixture(count) for count in form.model.D.shape)
        points, factors = self.band.points(frequencies), np.ones(len(frequencies))
        if isinstance(self.scaling, PointwiseScaling):
            factors = self.scales_at(frequencies)
        elif self.scaling is not None:
            before, after = (
                self.weighted(np.tile(np.eye(count), (len(points), 1, 1)), frequencies, dual)
                for count, dual in zip(form.model.D.shape, (True, False), strict=True)
            )
        errors, sensitivities = mismatch(form, points, values, before, after)
        return errors * factors, sensitivities * factors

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
        return self.noise > level or self._may_have_rigid_modes() or self._excludes_for_rounding()

    def narrowed(self, error: float) -> Band:
        """Return the band without a clearance, to state an error of about this size in it.

        Its intervals end where rounding is a small share of that error. A band that needs no
        intervals is returned as it is.
        """
        band, level = self.band, max(exclusion.RESOLUTION * error, self.rounding)
        if not (band.clearance and self.excluded.number and 0 < level < np.inf):
            return band
        if self.scaling is None:
            return replace(band, clearance=0.0, cap=level / band.resolution)
        resolution = min(level, exclusion.RESOLUTION**2)
        return replace(band, clearance=0.0, resolution=resolution)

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
