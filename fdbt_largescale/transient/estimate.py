"""The error function that estimates a surrogate's error in time, for any stable model.

The error in frequency is taken to be the last round's change, or more where a solve on the full
model shows more. Its integral over all frequencies, as in ``norm``, gives the error in time.
"""

import numpy as np

from ..backends.floating import TINY, as_unit
from ..certificate.certifier import Certificate
from ..certificate.estimate import STRETCHES, FullResponse
from ..certificate.tail import PAST_THE_POLES
from ..dense.band import Band
from ..dense.kernels import gains
from ..dense.steps import shifted
from ..errors import UnstableModelError
from ..pencil.limit import Limit
from ..reduction.algorithm import SURROGATE_SHARE, with_all_poles
from ..surrogate.builder import Refinement, SurrogateBuilder
from ..surrogate.rounding import SAFETY
from ..surrogate.spectrum import Spectrum
from ..surrogate.surrogate import Surrogate
from .certificate import StepCertificate, StepCertifier
from .norm import StepNorm
from .span import OfTime
from .target import LARGEST_SHARE, Target, TimeGoal

CAUTION = 2.0
"""The factor on an error that one solve has shown, since it stands for a stretch of the band."""
FINE_ROUNDING = SURROGATE_SHARE / 10
"""Rounding is reduced if it exceeds this size in the norm."""


class EstimatedSteps(StepCertifier):
    """The surrogate is grown for the frequencies up to a cut, and only checked beyond."""

    def __init__(
        self,
        builder: SurrogateBuilder,
        goal: TimeGoal,
        limit: Limit | None,
        shift: float,
        cut: float,
        reason: str,
    ) -> None:
        """The ``reason`` says why there is no proof."""
        super().__init__(builder, goal, Band.between(0, cut, True), limit, shift)
        self._past_the_poles = max(cut, PAST_THE_POLES * builder.problem.pencil.fastest_rate)
        self._reason, self._search = reason, builder.pole_search(self.certifier.goal)

    def holds_beyond_the_cut(self, certificate: StepCertificate) -> bool:
        """Return whether both models are at their limits to a negligible error, from the cut on.

        A mode beyond the cut adds its amplitude to the response at all lower frequencies. So this
        shows it, even where the surrogate has only lumped it with others.
        """
        surrogate, cut = certificate.surrogate, certificate.surrogate.band.top
        if cut >= self._past_the_poles:
            return True
        frequencies = cut * 10 ** np.append(
            [-0.6, -0.3], np.arange(np.log10(self._past_the_poles / cut))
        )
        points, model = 1j * frequencies, shifted(certificate.target.model, self.shift)
        scales = StepNorm.of(certificate.target, self.shift, frequencies[-1]).scales(frequencies)
        own = model.dynamic.response(points) - model.dynamic.D
        if (gains(own) * scales).max() > SURROGATE_SHARE:
            return False
        errors = surrogate.projection.pencil.transfer(points[2:]) - model.response(points[2:])
        return bool((gains(errors) * scales[2:]).max() <= SURROGATE_SHARE)

    def _kept(self, spectrum: Spectrum) -> np.ndarray:
        # Spurious unstable poles fade as the surrogate converges at all frequencies.
        is_finite = np.abs(spectrum.poles) < PAST_THE_POLES * self._past_the_poles
        return is_finite & ~spectrum.not_stable

    def _check(self, surrogate: Surrogate) -> Refinement | StepCertificate:
        is_complete, model = surrogate.projection.is_complete, self._in_time(surrogate.spectrum)
        if surrogate.previous is None and not is_complete:
            return Refinement()
        # What the response in time leaves out of the surrogate counts as its error too.
        left_out = surrogate.values - shifted(model, self.shift).response(surrogate.points)
        known = surrogate.norm.sizes(left_out, surrogate.frequencies)
        errors = known if is_complete else known + surrogate.changes
        target = Target(model, self.goal, is_fine=False)
        if not is_complete and (request := self._request(surrogate, target, errors, False)):
            return request
        errors = np.maximum(errors, known + self._checked_errors(surrogate))
        target = Target(model, self.goal)
        if not is_complete and (request := self._request(surrogate, target, errors, True)):
            return request
        if surrogate.needs_less_rounding(FINE_ROUNDING):
            return Refinement(rounding=FINE_ROUNDING)
        if isinstance(
            found := with_all_poles(Certificate(surrogate, 0, False, 1), self._search), Refinement
        ):
            return found
        self._require_stability(surrogate.spectrum)
        target.allow_for(_effect(surrogate, self._roundings(surrogate)))
        gap = _effect(surrogate, errors + self._roundings(surrogate))
        return StepCertificate(
            surrogate, self.shift, target, gap, self._kept(surrogate.spectrum), self._reason
        )

    def _request(
        self, surrogate: Surrogate, target: Target, errors: np.ndarray, is_final: bool
    ) -> Refinement | None:
        """Return where the basis has to grow, if these errors have too large an effect in time."""
        rounding, times = _effect(surrogate, self._roundings(surrogate)), target.times
        target.allow_for(rounding)
        allowed = target.allowed if is_final else target.smoothly_allowed(times)
        effect = _effect(surrogate, errors)(times)
        if (excess := (effect / (LARGEST_SHARE * allowed + 2 * rounding(times))).max()) <= 1:
            return None
        widths = _widths(surrogate)
        # The change lags by a round, so until solves have been made, the residuals point the way.
        needs = widths * (errors if is_final else surrogate.predicted_errors) + TINY
        return Refinement(excess=needs * (excess / needs.max()))

    def _checked_errors(self, surrogate: Surrogate) -> np.ndarray:
        """Return the predicted errors, scaled to agree with a solve in each stretch of the band."""
        frequencies, errors = surrogate.frequencies, surrogate.predicted_errors.copy()
        full, shares = FullResponse(surrogate), errors * _widths(surrogate)
        decades = np.log(_rates(surrogate))
        cuts = np.searchsorted(decades, np.linspace(decades[0], decades[-1], STRETCHES + 1)[1:-1])
        for part in filter(len, np.split(np.arange(len(errors)), cuts)):
            place = part[shares[part].argmax()]
            at, values = full.near(frequencies[place])
            [error] = surrogate.norm.sizes(values - surrogate.form.response(1j * at), at)
            error = max(error - SAFETY * surrogate.roundings[place], 0.0)
            errors[part] *= CAUTION * error / errors[place]
        return errors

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


def _rates(surrogate: Surrogate) -> np.ndarray:
    assert isinstance(surrogate.norm, StepNorm)
    return surrogate.norm.moduli(surrogate.frequencies)


def _widths(surrogate: Surrogate) -> np.ndarray:
    """Return what each sample stands for in the integral of dω / |s|."""
    return np.gradient(surrogate.frequencies) / _rates(surrogate)


def _effect(surrogate: Surrogate, errors: np.ndarray) -> OfTime:
    assert isinstance(surrogate.norm, StepNorm)
    return surrogate.norm.effect(errors, surrogate.frequencies)
