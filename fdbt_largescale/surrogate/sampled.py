"""How well a surrogate does at the frequencies that count."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..errors import SingularShiftError
from ..pencil import EPS, SINGULAR
from ..pencil.blocks import inner
from ..small import (
    AxisPoles,
    ExcludedIntervals,
    Peak,
    PointwiseScaling,
    Response,
    SpectralForm,
    WeightedBand,
    below_a_gap,
    gains,
)
from .accurate import DISPLACEMENT, EXPORTED, SLOW
from .model import Surrogate
from .rounding import (
    SAFETY,
    displacement,
    fragility,
    measured_rounding,
    own_rounding,
    relative_rounding,
    sensitivity,
)
from .unstable import CONFIRMED, ritz_residuals

STEP = 0.8
"""In phase. A product of two residuals has each pole twice, and shows cos(STEP) of its peak."""
SLACK = 1e-4
"""Per port, how far above a computed maximum its ceiling may lie; many ports make samples dear."""
CAUTION = 5.0
"""How much slower than its needs a surrogate's error is assumed to have fallen."""
LEAST_PROGRESS = 0.01


class SampledSurrogate:
    """Samples that resolve a surrogate, and what is known at them. All is computed on demand."""

    def __init__(
        self, surrogate: Surrogate, band: WeightedBand, previous: "SampledSurrogate | None"
    ) -> None:
        self.surrogate, self.band, self.previous = surrogate, band, previous
        if previous is not None and previous.previous is not None:
            previous.previous.previous = (
                None  # Two changes are enough to show the rate of progress.
            )
        self.form = surrogate.form(band)
        self.wishes: np.ndarray | None = None
        """Errors in the range, in units of what is allowed, from one who knows them better."""

    @cached_property
    def _own(self) -> SpectralForm:
        """For the user's inputs alone."""
        hidden, form = self.surrogate.pencil.hidden_inputs, self.form
        return replace(form, model=form.model.without_inputs(hidden)) if hidden else form

    @cached_property
    def axis_poles(self) -> AxisPoles:
        small = self.surrogate, self.band
        blur = partial(relative_rounding, *small)
        return AxisPoles(self.form.poles, self.band, partial(fragility, *small), blur)

    @cached_property
    def ritz_residuals(self) -> np.ndarray:
        """For each pole on or beyond the axis, how far it is from being the full model's."""
        residuals, beyond = np.full(len(self.form.poles), np.inf), self.axis_poles.beyond
        residuals[beyond] = ritz_residuals(self.surrogate, self.band, self.form.poles[beyond])
        return residuals

    @property
    def confirmed(self) -> np.ndarray:
        return self.ritz_residuals < CONFIRMED

    def special_poles(self, stable: bool) -> np.ndarray:
        """Those that a method cannot reduce. If it needs no ``stable`` system, it reduces an
        undamped mode beyond the band like any other."""
        axis = self.axis_poles
        return axis.beyond if stable else axis.unstable | axis.at_zero | axis.in_range

    @cached_property
    def slow_poles(self) -> np.ndarray:
        """Which poles are at zero to ten digits, as rigid modes and tiny leaks are."""
        projection, sizes = self.surrogate.projection, np.abs(self.form.poles)
        count = 0 if projection is None else projection.slow_states
        return sizes <= (np.sort(sizes)[count - 1] if count else -1.0)

    @cached_property
    def excluded(self) -> ExcludedIntervals:
        """Around the poles on the axis, and as far as putting rigid modes at zero matters."""
        excluded, band, projection = self.axis_poles.excluded, self.band, self.surrogate.projection
        if projection is None or not projection.null_states or band.curvature:
            return excluded
        # On the real axis the response has no zeros that would distort the ratio.
        rates = abs(band.expansion_point) * np.geomspace(1e-8, 1, 161)
        units = np.minimum(gains(self.form.response(rates)), band.cap)
        matters = displacement(self.surrogate, band, rates) > DISPLACEMENT * band.resolution * units
        if (radius := rates[matters].max(initial=0.0)) <= max(band.low, -band.high, 0.0):
            return excluded
        return ExcludedIntervals.around(
            np.append(excluded.centres, 0.0), np.append(excluded.radii, radius)
        )

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether the gain rises towards a pole on the axis, or towards one at zero to ten digits.

        The ports may not see any.
        """
        centres, radii = self.excluded.centres, self.excluded.radii
        slow = np.abs(self.form.poles[self.slow_poles]).max(initial=0.0)
        if slow > max(self.band.low, -self.band.high, 0.0):
            centres, radii = np.append(centres, 0.0), np.append(radii, 2 * slow)
        if not len(centres):
            return False
        near, far = (gains(self._own.response(1j * centres + share * radii)) for share in (1, 8))
        return bool((near > 2 * far).any())

    @cached_property
    def scaling(self) -> PointwiseScaling | None:
        """If there is one, all errors and gains here are pointwise relative."""
        wanted = self.is_unbounded if self.band.pointwise is None else self.band.pointwise
        blur = partial(relative_rounding, self.surrogate, self.band, with_displacement=True)
        return PointwiseScaling(self._own, self.band, self.excluded, blur) if wanted else None

    def scales_at(self, frequencies: np.ndarray) -> np.ndarray:
        """The factors that turn errors into the figures that are stated."""
        return (
            np.ones(len(frequencies)) if self.scaling is None else self.scaling.scales(frequencies)
        )

    def samples(self, step: float, everywhere: bool, excluded: ExcludedIntervals) -> np.ndarray:
        poles, growth = self.form.poles, self.surrogate.growth
        # Beyond its finite poles, a descriptor model shows rounding and nothing else.
        poles = poles if growth is None else poles[np.abs(poles) < growth.shift / 100]
        poles = poles if self.scaling is None else np.append(poles, self.scaling.poles)
        return self.band.samples(poles, step, everywhere, excluded)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Samples of the range in which accuracy is promised."""
        return self.samples(STEP, False, self.excluded)

    def fine_samples(self) -> np.ndarray:
        """Samples to fit a model on: up to three times as many, where that costs little.

        They go on where rigid modes have been put at zero, so that no resonance there is lost.
        """
        entries = len(self.frequencies) * min(self.form.model.D.shape)
        step = STEP * float(np.clip((entries / 1000) ** 0.5, 1 / 3, 2))
        return self.samples(step, False, self.axis_poles.excluded)

    @cached_property
    def points(self) -> np.ndarray:
        return self.band.points(self.frequencies)

    @cached_property
    def values(self) -> np.ndarray:
        return self.form.response(self.points)

    @cached_property
    def gains(self) -> np.ndarray:
        return gains(self.values[:, :, : self._own.model.D.shape[1]]) * self.scales

    @cached_property
    def scales(self) -> np.ndarray:
        return self.scales_at(self.frequencies)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.band.weights(self.frequencies) * self.scales

    @cached_property
    def peak(self) -> float:
        """The largest gain in the range; pointwise it is flat, and not worth a search."""
        return self._distance(self._own).value if self.scaling is None else float(self.gains.max())

    @cached_property
    def axis(self) -> np.ndarray:
        """Samples of all frequencies that have a weight."""
        if self.band.weight is None or not self.band.is_local:
            return self.frequencies
        return np.union1d(self.frequencies, self.samples(2 * STEP, True, self.excluded))

    def in_range(self, on_axis: np.ndarray) -> np.ndarray:
        return on_axis[np.searchsorted(self.axis, self.frequencies)]

    @cached_property
    def residuals(self) -> np.ndarray:
        """The weighted product of the relative residuals, along the axis."""
        residuals = self.surrogate.residuals(self.band, self.band.points(self.axis))
        return np.nan_to_num(residuals, posinf=1.0) * self.band.weights(self.axis)

    @cached_property
    def changes(self) -> np.ndarray:
        """The weighted change of the response in the last round, along the axis."""
        points = self.band.points(self.axis)
        values = self.values if self.axis is self.frequencies else self.form.response(points)
        before = self.form.model.D if self.previous is None else self.previous.form.response(points)
        weights = self.weights if self.axis is self.frequencies else self.band.weights(self.axis)
        return gains(values - before) * weights

    @property
    def needs(self) -> np.ndarray:
        """Where the error is, along the axis, in any unit.

        Where nothing resonates, it is where the response has just changed, which costs no pass
        over the basis.
        """
        return self.changes if self.surrogate.pencil.is_diffusive else self.residuals

    @cached_property
    def roundings(self) -> np.ndarray:
        """What our own rounding does to the weighted response, to first order."""
        small, last_digit = (self.surrogate, self.band), 1e-15 * self.gains / self.scales
        changes = own_rounding(*small, self.points)
        is_large = changes * self.weights > self.surrogate.measured_above * (self.gains.max() or 1)
        # The displacement is known exactly, so it needs no factor of safety.
        moves = displacement(*small, self.points)
        if is_large.any():
            measured = measured_rounding(*small, self.points[is_large])
            changes[is_large] = np.abs(measured - moves[is_large])
        return (changes + moves / SAFETY + last_digit) * self.weights

    @cached_property
    def rounding(self) -> float:
        """The largest of those, with what is measured of the rounding in the spectral form."""
        worst = int(self.roundings.argmax())
        blur = self.form.blur(self.points[[worst]])
        return float(self.roundings[worst] + 2 * blur * self.weights[worst])

    @property
    def noise(self) -> float:
        """What a bound includes for rounding; nothing below it can be told."""
        return SAFETY * self.rounding

    def is_ill_conditioned(self, level: float) -> bool:
        """Whether rounding exceeds this level, or may be what has put a pole at or near zero."""
        sizes = np.sort(np.abs(self.form.poles))
        count = below_a_gap(sizes, SLOW * abs(self.band.expansion_point))
        if self.noise > level or not count:
            return self.noise > level
        beside = 2 * sizes[count - 1 : count] + EPS * self.band.scale
        if sizes[0] <= EXPORTED * self.band.scale:
            return True
        return not fragility(self.surrogate, self.band, beside)[0] < EPS / EXPORTED

    def sensitivity(self) -> tuple[float, float]:
        """What one unit in the last place of the model's entries can do to the response: in
        absolute terms, and in those of the sampled. Beside a pole on the axis it has no limit."""
        offsets = np.abs(self.frequencies[:, None] - self.excluded.centres).min(
            axis=1, initial=np.inf
        )
        is_clear = offsets >= min(SLOW * self.band.scale, offsets.max() / 2)
        worst = int((self.roundings * is_clear).argmax())
        absolute = sensitivity(self.surrogate, self.band, self.points[worst])
        return absolute, absolute * float(self.scales[worst])

    def progress(self) -> float:
        """The part of the last round's change that is reckoned to be still to come."""
        assert self.previous is not None
        new, old = (sampled.in_range(sampled.needs).max() for sampled in (self, self.previous))
        return float(np.clip(CAUTION * new / old, LEAST_PROGRESS, 1.0)) if old else 1.0

    @cached_property
    def estimate(self) -> float:
        """An estimate of the largest weighted error in the range, from the last round's change.

        A wave that has not yet arrived changes nothing, so this needs a second opinion.
        """
        if self.surrogate.is_complete:
            return 0.0
        if self.previous is None:
            return np.inf
        return self.progress() * float(self.in_range(self.changes).max())

    @property
    def distance(self) -> Callable[..., Peak]:
        """Gives the largest difference from a small model in the range."""
        return partial(self._distance, self.form)

    @cached_property
    def _distance(self) -> Callable[..., Peak]:
        slack, floor = SLACK * min(self.form.model.D.shape), self.rounding
        return partial(
            self.band.distance,
            slack=slack,
            floor=floor,
            excluded=self.excluded,
            scaling=self.scaling,
        )

    def sampled_distance(self, other: Response, lowest: float = -np.inf) -> float:
        """The same on the samples from the ``lowest`` up, which may fall a little short."""
        errors = gains(self.values - other.response(self.points)) * self.scales
        return float(errors[self.frequencies >= lowest].max())

    def solved(self, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """The frequency, as an array, and the full model's response there by a solve.

        It moves a little if the full model is singular there, for a pole that no port sees.
        """
        band, pencil = self.band, self.surrogate.pencil
        room = np.abs(1j * frequency - self.form.poles).min(initial=band.scale)
        inwards = room if frequency + room < band.high or not frequency else -room
        for share in 0.0, 1e-6, 1e-3:
            moved = np.array([frequency + share * inwards])
            [point] = band.points(moved)
            try:
                values = self._full_response(point)
            except SingularShiftError as error:
                failure = error
                continue
            if share == 1e-3 or not SINGULAR < pencil.condition(point) < np.inf:
                return moved, values
        raise pencil.diagnose(failure, band.scale)

    def _full_response(self, point: complex) -> np.ndarray:
        """A solve for an ill-conditioned model starts from the surrogate's states. It may be
        accurate to one digit only, and then has to find no more than a correction."""
        surrogate, pencil = self.surrogate, self.surrogate.pencil
        if surrogate.projection is None or surrogate.projection.W is None:
            return pencil.transfer([point])
        is_passing, start = (
            not pencil.is_factorised(point),
            surrogate.full_states(self.band, point, False),
        )
        states = pencil.refined_accurately(complex(point), pencil.B, start)
        pencil.release([point] * is_passing)
        return pencil.response(point, inner([pencil.C_adjoint], states))[None]

    def doubt(self, other: Response, points: np.ndarray) -> np.ndarray:
        """An estimate of a stand-in's error at points that the solver did not aim for."""
        values = self.form.response(points)
        doubt = gains(values - other.response(points))
        if self.previous is not None and not self.surrogate.is_exact:
            doubt += gains(values - self.previous.form.response(points))
            unresolved = np.minimum(self.surrogate.residuals(self.band, points), 1.0)
            doubt += unresolved * gains(values - self.form.model.D)
        return doubt
