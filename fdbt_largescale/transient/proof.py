"""The error function that proves a surrogate's step response, by the bound of ``contour``."""

from functools import partial

import numpy as np

from ..backends.floating import HALF_PRECISION, TINY
from ..certificate.certifier import is_worth_a_test
from ..certificate.coercivity import Coercivity
from ..certificate.tail import PAST_THE_POLES
from ..dense.band import INFINITE, Band
from ..dense.kernels import gains
from ..pencil.base import Hermitian
from ..pencil.limit import Limit
from ..reduction.algorithm import SURROGATE_SHARE
from ..surrogate.builder import Refinement, SurrogateBuilder
from ..surrogate.goal import AbsoluteNorm, ErrorNorm
from ..surrogate.rounding import SAFETY, displacement, own_rounding
from ..surrogate.spectrum import Spectrum
from ..surrogate.surrogate import Surrogate
from .certificate import StepCertificate, StepCertifier
from .contour import Contours, StepBound, bounds_at, definite_shifts
from .norm import PoleNorm, StepNorm
from .span import DECAYED
from .target import Target, TimeGoal

PATIENCE = 6
"""Rounds in which a bound has to halve. One round lowers it at a few of its many decades only."""
ONSET_SHARE = 0.1
"""Of the surrogate's share, what the bound may spend on the times before the first contour."""


class ProvedSteps(StepCertifier):
    """For a symmetric sE + K with semidefinite terms, whose finite poles lie above -γ.

    Its ports must have been ``deflated``. The response is G∞ + Σ rᵢ (1 - exp(-λᵢ t)) / λᵢ. Before a
    time t₀ far below 1/γ, that is a straight line but for γ t₀ t ρ / 2, where ρ
    bounds ‖Σ cᵢ rᵢ‖ for all |cᵢ| ≤ 1. So the error at t₀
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
        self._excesses: list[float] = []
        self._fastest, self._ports = fastest, Coercivity(Hermitian(0.0), np.ones_like)

    def _kept(self, spectrum: Spectrum) -> np.ndarray:
        poles, band = spectrum.poles, spectrum.band
        # Whatever else rounding has made of the poles is left out, and counts as error.
        reach = 2 * self._fastest if self._fastest < np.inf else INFINITE**0.5 * band.top
        return (poles.real < band.low / 2) & (np.abs(poles) < reach)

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
        # If the bound stands still on a surrogate that has converged, it is rounding.
        self._excesses.append(excess.max() if surrogate.estimate <= SURROGATE_SHARE else np.inf)
        recent = self._excesses[-PATIENCE - 1 :]
        is_stuck = len(recent) > PATIENCE and 2 * min(recent[1:]) > recent[0]
        if excess.max() > 1 and not (surrogate.projection.is_complete or is_stuck):
            return Refinement(
                excess=self._by_frequency(surrogate, target, contours, sizes, allowed)
            )
        if surrogate.needs_less_rounding(SURROGATE_SHARE):
            self._excesses = []
            return Refinement(rounding=SURROGATE_SHARE)
        gap = bound(sizes + noise, onset)
        impulses = contours.terms(sizes + noise, power=1).sum(axis=1)
        variation = gap.onset + onset + float(np.diff(contours.edges) @ impulses)
        if self.goal.span.end == np.inf:
            # What the full model has still to settle after the last edge is the error at zero
            # frequency less that of the step response, on each side's own ports.
            variation += 2 * np.sqrt(target.model.dynamic.D.size) * gap.cells[-1]
        return StepCertificate(
            surrogate, 0.0, target, gap, self._kept(surrogate.spectrum), variation=variation
        )

    def _contours(self, target: Target) -> tuple[Contours, float]:
        """Return the contours, and how far both responses can be from a line before the first."""
        span, pencil, last = self.goal.span, self.builder.problem.pencil, target.times[-1]
        if self._fastest == np.inf:
            return Contours.between(span.quiet_time, last), np.inf
        shift = Hermitian(self._shifts()[-1])
        inputs, outputs = (self._ports.port_sizes(pencil, shift, x)[0] for x in (False, True))
        # By Cauchy and Schwarz, the last three factors are a ρ. The surrogate's poles reach -2γ.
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
        assert isinstance(surrogate.norm, PoleNorm)
        weights = surrogate.norm.norm.scales(np.abs(points)) / rates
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
        if (moved := displacement(projection, band, points)) is not None:
            rounding += gains(moved) / SAFETY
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
