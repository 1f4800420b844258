"""Grow a surrogate until the error of its step response is a small share of the allowed one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..backends.floating import HALF_PRECISION, TINY, as_unit
from ..certificate.certifier import Certifier, is_worth_a_test
from ..certificate.coercivity import Coercivity
from ..certificate.tail import PAST_THE_POLES
from ..dense.band import INFINITE, Band
from ..dense.kernels import gains
from ..dense.steps import as_parts, shifted
from ..dense.system import Parts
from ..errors import NotConvergedError, UnstableModelError
from ..pencil.base import Hermitian
from ..pencil.limit import Limit
from ..reduction.algorithm import SURROGATE_SHARE, with_all_poles
from ..reduction.decomposition import INSEPARABLE
from ..surrogate.builder import Refinement, SurrogateBuilder
from ..surrogate.goal import AbsoluteNorm, ErrorNorm, Goal
from ..surrogate.rounding import SAFETY, own_rounding
from ..surrogate.spectrum import Spectrum
from ..surrogate.surrogate import Surrogate
from .contour import Contours, StepBound, bounds_at, definite_shifts
from .norm import PoleNorm, StepNorm
from .span import DECAYED, OfTime
from .target import LARGEST_SHARE, Target, TimeGoal

ONSET_SHARE = 0.1
"""Of the surrogate's share, what the bound may spend on the times before the first contour."""


@dataclass(frozen=True, eq=False)
class StepCertificate:
    """A surrogate's step response, and how far the full model's can be from it."""

    surrogate: Surrogate
    """It is a function of s minus the ``shift``."""
    shift: float
    target: Target
    gap: OfTime
    why_estimated: str = ""
    variation: float = np.inf
    """A bound on the integral of the error of the impulse response, from zero to the span's end."""


class StepCertifier(ABC):
    """What the proof and the estimate share."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: TimeGoal,
        band: Band,
        limit: Limit | None,
        shift: float,
    ) -> None:
        """The builder's model, and its ``limit``, are functions of s minus the ``shift``."""
        self.builder, self.goal, self.limit, self.shift = builder, goal, limit, shift
        self.certifier = Certifier(builder, Goal(band, self._norm))

    def certificate(self) -> StepCertificate:
        return self.certifier.grow(self._check)

    @abstractmethod
    def _check(self, surrogate: Surrogate) -> Refinement | StepCertificate:
        """Be the error function of the growth loop."""

    @abstractmethod
    def _in_time(self, spectrum: Spectrum) -> Parts:
        """Return the surrogate as a function of s, with only the poles that a response can have."""

    def _norm(self, spectrum: Spectrum) -> ErrorNorm:
        target = Target(self._in_time(spectrum), self.goal, is_fine=False)
        return StepNorm.of(target, self.shift, spectrum.band.top)

    def _with_poles(self, spectrum: Spectrum, kept: np.ndarray) -> Parts:
        """Return these poles, with the polynomial part in the place of the others.

        That part is the full model's as far as it is known exactly, and else the surrogate's.
        """
        try:
            near, far = spectrum.form.split(kept)
        except np.linalg.LinAlgError:
            raise NotConvergedError(INSEPARABLE) from None
        growth, linear = self.builder.problem.growth, None
        if growth is not None and growth.linear is not None:
            linear = growth.factors()
        constant = far.response(np.zeros(1))[0].real if self.limit is None else self.limit.value
        model = as_parts(near.standard_form()[0].with_ports(D=constant), linear)
        return shifted(model, -self.shift)


class ProvedSteps(StepCertifier):
    """For a symmetric sE + K with semidefinite terms, whose finite poles lie above -γ.

    Its ports must have been ``deflated``. The response is G∞ + Σ rᵢ (1 - exp(-λᵢ t)) / λᵢ. Before a
    time t₀ far below 1/γ, that is a straight line but for γ t₀ t Σ‖rᵢ‖ / 2. So the error at t₀
    bounds the error at all earlier times.
    """

    def __init__(
        self, builder: SurrogateBuilder, goal: TimeGoal, limit: Limit | None, fastest: float
    ) -> None:
        """If γ, which is ``fastest``, is infinite, the span must start after the input's rise."""
        span, pencil = goal.span, builder.problem.pencil
        top = min(PAST_THE_POLES * pencil.fastest_rate, DECAYED / (span.quiet_time or TINY))
        band = Band.between(1 / span.end, max(top, PAST_THE_POLES / span.end), True)
        # Without γ, the pattern may have missed some of the states that follow the input at once.
        super().__init__(builder, goal, band, limit if fastest < np.inf else None, 0.0)
        self._fastest, self._ports = fastest, Coercivity(Hermitian(0.0), np.ones_like)

    def _in_time(self, spectrum: Spectrum) -> Parts:
        poles, band = spectrum.poles, spectrum.band
        # Whatever else rounding has made of the poles is left out, and counts as error.
        is_kept = (poles.real < band.low / 2) & (np.abs(poles) < 2 * self._fastest)
        is_kept &= np.abs(poles) < INFINITE**0.5 * band.top if self._fastest == np.inf else True
        return self._with_poles(spectrum, is_kept)

    def _norm(self, spectrum: Spectrum) -> ErrorNorm:
        norm = super()._norm(spectrum)
        assert isinstance(norm, StepNorm)
        return PoleNorm(norm, np.zeros(0), self.goal.span.quiet_time)

    def _check(self, surrogate: Surrogate) -> Refinement | StepCertificate:
        if not is_worth_a_test(surrogate, SURROGATE_SHARE + surrogate.noise, can_prove=True):
            return Refinement(excess=surrogate.expected_errors / SURROGATE_SHARE)
        target = Target(self._in_time(surrogate.spectrum), self.goal)
        contours, onset = self._contours(target)
        sizes, noise = self._sizes(surrogate, target, contours)

        bound = partial(self._bound, contours)
        target.allow_for(bound(noise, onset))
        allowed = SURROGATE_SHARE * target.allowed + bound(noise, onset)(target.times)
        excess = bound(sizes, 0.0)(target.times) / allowed
        if excess.max() > 1 and not surrogate.projection.is_complete:
            return Refinement(
                excess=self._by_frequency(surrogate, target, contours, sizes, allowed)
            )
        if surrogate.needs_less_rounding(SURROGATE_SHARE):
            return Refinement(rounding=SURROGATE_SHARE)
        gap = bound(sizes + noise, onset)
        impulses = contours.terms(sizes + noise, power=1).sum(axis=1)
        variation = gap.onset + onset + float(np.diff(contours.edges) @ impulses)
        return StepCertificate(surrogate, 0.0, target, gap, variation=variation)

    def _contours(self, target: Target) -> tuple[Contours, float]:
        """Return the contours, and how far both responses can be from a line before the first."""
        span, pencil, last = self.goal.span, self.builder.problem.pencil, target.times[-1]
        if self._fastest == np.inf:
            return Contours.between(span.quiet_time, last), np.inf
        shift = Hermitian(self._shifts()[-1])
        inputs, outputs = (self._ports.port_sizes(pencil, shift, x)[0] for x in (False, True))
        # By Cauchy and Schwarz, the second factor bounds Σ‖rᵢ‖. The surrogate's poles reach -2γ.
        curvature = 2 * self._fastest * (2 * self._fastest + shift.sigma) * inputs * outputs
        allowed = ONSET_SHARE * SURROGATE_SHARE * target.allowed
        # At the last of these times, the departure is rounding.
        for first in min(1 / self._fastest, last / 2) * np.geomspace(1, HALF_PRECISION, 9):
            edges, departure = np.array([first, last]), curvature * first**2
            bound = StepBound(edges, np.array([departure]), departure, span.rise_time)
            if (bound(target.times) <= allowed).all():
                break
        contours = Contours.between(first, last)
        return contours, curvature * contours.edges[0] ** 2

    def _shifts(self) -> list[float]:
        pencil, band = self.builder.problem.pencil, self.certifier.goal.band
        # Only X = K serves down to zero, where the contours of the latest times lie.
        return sorted({*definite_shifts(pencil), *([] if band.low else [0.0])}) or [band.top]

    def _sizes(
        self, surrogate: Surrogate, target: Target, contours: Contours
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return at each point of the contours the projection's error, and what rounding adds."""
        points, projection, band = contours.points, surrogate.projection, surrogate.band
        # The best X at a point is about as large as Z there.
        rates = np.abs(points) + np.abs(surrogate.form.poles).min()
        weights = surrogate.norm.scales(np.abs(points)) / rates
        bounds = bounds_at(surrogate, points, weights, self._shifts(), self._ports)
        sizes = bounds.min(axis=0)
        if not band.low:
            is_last = np.abs(points) < DECAYED * contours.radii[0]
            sizes[is_last] = bounds[0, is_last]
        values = surrogate.form.response(points)
        # The form's own rounding is smooth, so real points a decade apart show it.
        radii = contours.radii[::8]
        mismatch = np.interp(np.abs(points), radii, gains(surrogate.form.mismatch(radii)))
        rounding = own_rounding(projection, band, points, AbsoluteNorm()) + mismatch
        return sizes, SAFETY * rounding + gains(values - target.model.response(points))

    def _bound(self, contours: Contours, sizes: np.ndarray, onset: float) -> StepBound:
        cells = contours.terms(sizes).sum(axis=1)
        return StepBound(contours.edges, cells, cells[0] + onset, self.goal.span.rise_time)

    def _by_frequency(
        self,
        surrogate: Surrogate,
        target: Target,
        contours: Contours,
        sizes: np.ndarray,
        allowed: np.ndarray,
    ) -> np.ndarray:
        """Return the excess on the surrogate's grid, where each radius stands for a frequency."""
        terms, shares = (
            contours.terms(sizes),
            self._bound(contours, sizes, 0.0).shares(target.times),
        )
        parts = shares @ np.vstack([terms[0], terms]) / allowed[:, None]
        excess = parts.max(axis=0) * (parts.sum(axis=1).max() / parts.max())
        radii, frequencies = np.clip(contours.radii, 0, surrogate.band.top), surrogate.frequencies
        on_the_grid = np.interp(frequencies, contours.radii, excess)
        np.maximum.at(on_the_grid, np.abs(radii[:, None] - frequencies).argmin(axis=1), excess)
        return on_the_grid


class EstimatedSteps(StepCertifier):
    """For any stable model: the error at all frequencies is estimated, and checked by solves."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: TimeGoal,
        limit: Limit | None,
        shift: float,
        cut: float,
        reason: str,
    ) -> None:
        """Beyond the ``cut`` the response has no feature that matters."""
        super().__init__(builder, goal, Band.between(0, cut, True), limit, shift)
        self._reason, self._search = reason, builder.pole_search(self.certifier.goal)
        self._share = SURROGATE_SHARE

    def _in_time(self, spectrum: Spectrum) -> Parts:
        # Spurious unstable poles fade as the surrogate converges at all frequencies.
        is_near = np.abs(spectrum.poles) < PAST_THE_POLES * spectrum.band.top
        return self._with_poles(spectrum, is_near & ~spectrum.not_stable)

    def _check(self, surrogate: Surrogate) -> Refinement | StepCertificate:
        found = with_all_poles(self.certifier.check(self._share, 1.0, prove=False), self._search)
        if isinstance(found, Refinement):
            return found
        self._require_stability(surrogate.spectrum)
        target, norm = Target(self._in_time(surrogate.spectrum), self.goal), surrogate.norm
        assert isinstance(norm, StepNorm)
        # The surrogate has poles that its response in time leaves out.
        dropped = surrogate.distance(shifted(target.model, self.shift)).value
        error = found.error - surrogate.noise + max(dropped - surrogate.noise, 0.0)
        rounding = norm.effect_of(self._roundings(surrogate), surrogate.frequencies)
        target.allow_for(rounding)
        self._share = LARGEST_SHARE / float((norm.effect(target.times) / target.allowed).max())
        if error > self._share + surrogate.noise and not surrogate.projection.is_complete:
            self._share, shape = self._share / 2, surrogate.predicted_errors
            return Refinement(excess=shape * (error / self._share / shape.max()))
        gap = partial(_gap, norm, error, rounding)
        return StepCertificate(surrogate, self.shift, target, gap, self._reason)

    def _roundings(self, surrogate: Surrogate) -> np.ndarray:
        """Return the rounding on the grid, with that of the entries which a shift has changed."""
        roundings = surrogate.roundings
        largest = surrogate.noise + (surrogate.sensitivity()[1] if self.shift else 0.0)
        return roundings * (largest / as_unit(roundings.max()))

    def _require_stability(self, spectrum: Spectrum) -> None:
        growing = spectrum.poles[spectrum.unstable & spectrum.confirmed] + self.shift
        if len(growing):
            raise UnstableModelError(
                f"the model is unstable, with a pole at {growing[growing.real.argmax()]:.4g}, so "
                "its step response grows; use reduce_band, which keeps such poles"
            )
        if spectrum.is_unbounded:
            raise UnstableModelError(
                "the step response does not settle, since the model has a pole on the imaginary "
                "axis, or as near to it as rounding can tell; give a finite t2, or an earlier one"
            )


def _gap(norm: StepNorm, error: float, rounding: OfTime, times: np.ndarray) -> np.ndarray:
    return error * norm.effect(times) + rounding(times)
