"""The smallest model found for a step response: balanced truncation, and then a fit in time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la

from ..backends.floating import HALF_PRECISION, RANK_TOLERANCE, TINY
from ..dense.band import PHASE_STEP, Band
from ..dense.fitting import (
    FIT_KEPT_WEIGHT,
    IDLE_FITS,
    MOST_FITS,
    OUT_OF_REACH,
    Pin,
    lawson_weights,
    mirrored,
)
from ..dense.kernels import estimated_gains, triangular_factor
from ..dense.poles import Modes, PoleFit, Samples
from ..dense.spectral import SpectralForm
from ..dense.steps import as_parts, modal_factors, ramp, step_states, step_values
from ..dense.system import System
from ..errors import NotConvergedError
from ..reduction.optimal_poles import GAIN_LIMIT, REACH, SEARCH_WORK, SWEEP_WORK
from ..reduction.refit import TYPICAL_EXCESS, perturbation_point, snapshot_truncation
from ..reduction.search import (
    BETWEEN_SAMPLES,
    COARSE_ORDER_PARTS,
    MOST_CHECKS,
    ORDER_PARTS,
    ReducedModel,
    smallest,
)
from .certificate import StepCertificate
from .errors import Found, StepErrors
from .norm import PoleNorm, StepNorm
from .span import DECAYED, FEWEST, Span
from .target import Target

METHOD = "limited+refit"
THINNING, MOST_SAMPLES = 3, 1500
"""A fit takes one in so many of the times, up to this number, and any at which it then misses."""


def places_to_fit(target: Target) -> np.ndarray:
    """Return the places in the target's grid at which a search looks first."""
    count = len(target.times)
    return np.linspace(0, count - 1, min(count // THINNING + 1, MOST_SAMPLES)).astype(int)


def _times_before(target: Target) -> np.ndarray:
    """Return a few times between zero and the span's start."""
    if not (start := target.span.start):
        return np.zeros(0)
    first, _ = Span(0.0, start).limits(target.model.dynamic.poles)
    return np.union1d(np.geomspace(first, start, FEWEST // 4), np.linspace(0, start, FEWEST))[:-1]


def pole_norm(certificate: StepCertificate) -> PoleNorm:
    """Return the norm in frequency that steers the search. Only the error in time decides."""
    target, shift = certificate.target, certificate.shift
    norm = StepNorm.of(target, shift, certificate.surrogate.band.top)
    return PoleNorm(norm, target.model.dynamic.poles - shift, target.span.quiet_time)


@dataclass(frozen=True, eq=False)
class StepSamples(Samples):
    """The ``places`` are times."""

    rise_time: float

    def errors(self, system: System) -> np.ndarray:
        return self.values - step_values(as_parts(system), self.places, self.rise_time)

    def sizes(self, system: System) -> np.ndarray:
        return estimated_gains(self.errors(system)) * self.scales

    def constant(self) -> np.ndarray:
        return ramp(self.places, self.rise_time)

    def fractions(self, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The derivative only steers the fit, so a difference quotient will do.
        steps = HALF_PRECISION * (np.abs(poles.real) + 1 / self.places[-1])
        values, moved = (
            modal_factors(x, self.places, self.rise_time) for x in (poles, poles + steps)
        )
        return values.T + 0j, (moved - values).T / steps[:, None] + 0j

    def hidden(self, poles: np.ndarray, share: float) -> np.ndarray:
        return np.zeros(0)


class StepFit:
    """The search over the orders of one truncation."""

    def __init__(self, certificate: StepCertificate) -> None:
        self._certificate, target = certificate, certificate.target
        self._target, self._span = target, target.span
        # Left free before the span, a fit would buy accuracy with huge terms that cancel later.
        early = _times_before(target)
        before, span = target.response(early), self._span
        limits = GAIN_LIMIT * np.maximum(estimated_gains(before), target.peak)
        self._times = np.append(early, target.times)
        self._room = np.append(limits, target.allowed - certificate.gap(target.times))
        self._places = np.append(np.arange(len(early)), len(early) + places_to_fit(target))
        slope = step_values(
            target.model.with_dynamic(target.model.kept), self._times, span.rise_time
        )
        self._wanted = np.concatenate([before, target.values]) - slope
        """What the dynamic part has to give."""

        # The modes that have decayed before the span starts go into the constant.
        system, band = target.model.dynamic.shifted(certificate.shift), certificate.surrogate.band
        if quiet_time := self._span.quiet_time:
            lasting = np.abs(system.poles[-system.poles.real * quiet_time < DECAYED])
            top = max(DECAYED / quiet_time, 3 * lasting.max(initial=0.0))
            band = Band.between(band.low, float(np.clip(top, 10 * band.low, band.top)), True)
        norm = pole_norm(certificate)
        self._frequencies = band.samples(np.append(system.poles, norm.poles), PHASE_STEP)
        self._scales, self._work_left = norm.scales(self._frequencies), SEARCH_WORK
        rho = perturbation_point(band)
        # Without modes, the system's own form is a complex one.
        reciprocal = as_parts(
            (system.form if system.is_modal else SpectralForm.of(system, rho)).reciprocal(rho)
        )
        self._truncation = snapshot_truncation(
            reciprocal, band, self._frequencies, self._scales, 1.0
        )

    def smallest(self) -> Found | None:
        """Return the smallest model found; at worst the surrogate itself, if that will do."""
        truncation, found = self._truncation, None
        if (self._room > 0).all():
            guess = truncation.order_for(1 / TYPICAL_EXCESS)
            parts = COARSE_ORDER_PARTS if self._work(guess) > SWEEP_WORK else ORDER_PARTS
            found = smallest(self._attempt, 1, guess, truncation.rank, parts)
        if found is not None:
            return self.improved(found)
        found = self._judged(self._target.model.dynamic, "surrogate")
        return found if found.errors.over_the_allowed().ceiling <= 1 else None

    def improved(self, found: Found) -> Found:
        """Return a model with fewer states, by a fit that moves the poles; or else this one."""

        def attempt(order: int) -> Found | None:
            start = self._start(order) if self._can_move(order) else None
            return self._with_moved_poles(start) if start is not None and start.is_modal else None

        top = found.errors.model.order - 1
        found = smallest(attempt, 1, top, top) or found
        while smaller := next(filter(None, map(self._with_moved_poles, self._starts(found))), None):
            found = smaller
        return found

    def _start(self, order: int) -> System | None:
        """Return the truncation's model, made stable."""
        if not 0 < order <= self._truncation.rank:
            return None
        try:
            system = self._truncation.model(order).dynamic.shifted(-self._certificate.shift)
        except np.linalg.LinAlgError:
            return None  # This order has a pole at infinity.
        if not (system := mirrored(system)).is_stable:
            return None
        system = Modes.of(system, True).system() if system.is_modal else system
        return system if self._span.start else system.with_ports(D=self._target.model.dynamic.D)

    def _starts(self, found: Found) -> Iterator[System]:
        """Yield the model without its weakest pair of poles, and without its weakest real one."""
        system = found.errors.model.dynamic
        if not (system.is_modal and self._can_move(system.order)):
            return
        modes, points = Modes.of(system, True), 1j * self._frequencies + self._certificate.shift
        for pair in True, False:
            weaker = modes.without_the_weakest(points, self._scales, pair)
            if weaker is not None and len(weaker.poles):
                yield weaker.system()

    def _can_move(self, order: int) -> bool:
        return self._work(order) <= min(SWEEP_WORK, self._work_left)

    def _work(self, order: int) -> float:
        """Return the operations of one sweep that moves the poles."""
        ports = self._target.values.shape[1:]
        rows = len(self._places) * (max(ports) if min(ports) > 1 else 1)
        return 6.0 * rows * (2 * order + sum(ports)) ** 2

    def _attempt(self, order: int) -> Found | None:
        start = self._start(order)
        return None if start is None else self._verified(start, self._refitted)

    def _with_moved_poles(self, start: System) -> Found | None:
        found = self._verified(start, self._pole_fit)
        self._work_left += SEARCH_WORK if found else 0
        return found

    def _verified(
        self, system: System, fit: Callable[[System], tuple[System, float]]
    ) -> Found | None:
        """Return the fitted model if it is as good between the samples, or can be made so."""
        for _ in range(MOST_CHECKS):
            system, error = fit(system)
            if not error <= 1 or self._rings_too_long(system):
                return None
            found = self._judged(system, METHOD)
            if (worst := found.errors.over_the_allowed()).ceiling <= 1:
                return found
            self._include_peaks(system, worst.time)
        return None

    def _rings_too_long(self, system: System) -> bool:
        """Return whether a fit has put oscillations between the samples, or after the last one."""
        try:
            own = self._span.grid(system, self._target.smoothly_allowed)
        except NotConvergedError:
            return True
        return len(own) > THINNING**2 * len(self._times)

    def _judged(self, system: System, method: str) -> Found:
        parts = self._target.model.with_dynamic(system)
        matrices = parts.descriptor(self._certificate.surrogate.band.top)
        errors = StepErrors(self._certificate, parts, matrices)
        return Found(ReducedModel(method, parts, matrices), errors)

    def _samples(self, places: np.ndarray) -> "StepSamples":
        times, no_limit = self._times[places], np.zeros(len(places), bool)
        return StepSamples(
            times, self._wanted[places], 1 / self._room[places], no_limit, self._span.rise_time
        )

    def _pole_fit(self, start: System) -> tuple[System, float]:
        pin = None if self._span.start else Pin(np.inf, self._target.model.dynamic.D)
        reach, work = REACH * self._truncation.method.band.top, self._work(start.order)
        fit = PoleFit(self._samples, self._places, True, reach, pin)
        try:
            system, _, error = fit.fitted(start, BETWEEN_SAMPLES, int(self._work_left / work))
        except (np.linalg.LinAlgError, ValueError):
            return start, np.inf
        finally:
            self._work_left -= fit.sweeps * work
        return system, error

    def _include_peaks(self, system: System, time: float) -> None:
        """Add the samples beside this time, and those at which the system misses most."""
        misses = self._samples(np.arange(len(self._times))).sizes(system)
        worst = np.argsort(-misses)[: min(np.sum(misses > BETWEEN_SAMPLES), MOST_SAMPLES // 4)]
        beside = np.clip(np.searchsorted(self._times, time) - np.arange(2), 0, len(misses) - 1)
        self._places = np.unique(np.concatenate([self._places, worst, beside]))

    def _refitted(self, system: System) -> tuple[System, float]:
        """Fit C and B in turn, with Lawson's weights; return the system and its largest error."""
        samples = self._samples(self._places)

        def errors_of(system: System) -> tuple[np.ndarray, np.ndarray]:
            errors = samples.errors(system)
            return errors, estimated_gains(errors) * samples.scales

        times, sweeps = samples.places, 8 * SEARCH_WORK // self._work(system.order)
        (errors, sizes), weights, idle = errors_of(system), np.ones(len(times)), 0
        best, least, (outputs, inputs) = system, float(sizes.max()), system.D.shape
        for sweep in range(int(np.clip(sweeps, 4, MOST_FITS))):
            if least <= BETWEEN_SAMPLES or idle == IDLE_FITS or not np.isfinite(sizes).all():
                break
            corrected = partial(
                self._corrected, times=times, roots=np.sqrt(weights) * samples.scales
            )
            # With a single port on one side, fitting the other side leaves nothing to gain.
            if outputs < inputs if min(outputs, inputs) == 1 else sweep % 2:
                system = corrected(system.adjoint(), errors.mT).adjoint()
            else:
                system = corrected(system, errors)
            (errors, sizes), idle = errors_of(system), idle + 1
            if sizes.max() < least:
                best, least, idle = system, float(sizes.max()), 0
            if sweep > 1 and np.average(sizes**2, weights=weights) > OUT_OF_REACH**2:
                break
            weights = lawson_weights(weights, sizes, FIT_KEPT_WEIGHT)
        return best, least

    def _corrected(
        self, system: System, errors: np.ndarray, times: np.ndarray, roots: np.ndarray
    ) -> System:
        """Return the C that makes the weighted errors least; and D, unless the span starts at 0."""
        rise_time, inputs = self._span.rise_time, system.B.shape[1]
        known = [step_states(system, times, rise_time)]
        if self._span.start:
            known.append(ramp(times, rise_time)[:, None, None] * np.eye(inputs))
        columns = (np.concatenate([*known, errors], axis=1) * roots[:, None, None]).mT
        columns, count = columns.reshape(-1, columns.shape[2]), columns.shape[2] - len(system.C)
        ridge = RANK_TOLERANCE**0.75 * np.linalg.norm(columns[:, :count], axis=0) + TINY**0.5
        R = triangular_factor(
            np.vstack([columns, np.eye(count, columns.shape[1]) * ridge[:, None]])
        )
        changes = la.solve_triangular(R[:count, :count], R[:count, count:]).T
        C, D = np.hsplit(changes, [system.order])
        return system.with_ports(C=system.C + C, D=system.D + D if D.size else system.D)
