"""An estimate of ‖G - Ĝ‖ where no bound is known, checked by solves on the full model.

It is twice the solver's own estimate, and more wherever a solve shows more.
"""

import numpy as np

from ..errors import NotConvergedError, SingularShiftError
from ..pencil.blocks import inner
from ..surrogate.rounding import SAFETY
from ..surrogate.sampled import SampledSurrogate

STRETCHES = 8
"""Each of this many parts of the band gets a solve, where its residual is largest."""
FEWEST_CHECKS = 3
"""After this many, the parts with a negligible residual are spared."""
LEAST_PREDICTION = 1e-100
"""The share of the peak gain that keeps every predicted error positive."""
CONTRADICTION = 1e-6
"""The share of the peak gain by which a solve may always differ from a converged surrogate."""
DETOURS = 0.0, 1e-9, 1e-6, 1e-3
"""By these shares of the band, a solve moves off a point at which the full model is singular."""


def predicted_errors(sampled: SampledSurrogate) -> np.ndarray:
    """Return the errors on the grid, as far as the surrogate alone can tell."""
    indicator = sampled.in_band(sampled.error_indicator)
    errors = indicator if sampled.surrogate.pencil.is_diffusive else indicator * sampled.gains
    return errors + LEAST_PREDICTION * (sampled.gains.max() or 1.0)


def expected_errors(sampled: SampledSurrogate) -> np.ndarray:
    """Return the solver's own estimate, spread over the grid as the predicted errors are."""
    shape = predicted_errors(sampled)
    return shape if sampled.estimate == np.inf else shape * (sampled.estimate / shape.max())


def checked_errors(sampled: SampledSurrogate, allowed: float, also_at: float | None) -> np.ndarray:
    """Return the estimate on the grid, after solves in each part of the band and at ``also_at``."""
    errors, predicted, worst_ratio = 2 * expected_errors(sampled), predicted_errors(sampled), 1.0
    stretches = np.array_split(np.arange(len(errors)), min(STRETCHES, len(errors)))
    places = np.array([part[predicted[part].argmax()] for part in stretches])
    for count, place in enumerate(places[np.argsort(-predicted[places])]):
        if count >= FEWEST_CHECKS and SAFETY * worst_ratio * predicted[place] < allowed:
            break
        shown = _mismatch(sampled, sampled.frequencies[place], allowed)
        errors[place] = max(errors[place], shown)
        worst_ratio = max(worst_ratio, shown / predicted[place])
    if also_at is not None:
        place = np.abs(sampled.frequencies - also_at).argmin()
        errors[place] = max(errors[place], _mismatch(sampled, also_at, allowed))
    return errors


def _mismatch(sampled: SampledSurrogate, frequency: float, allowed: float) -> float:
    """Return what one solve shows of the error beyond rounding, with the factor of safety."""
    (at, values), noise = solve_near(sampled, frequency), sampled.noise
    [error] = sampled.sizes(values - sampled.form.response(sampled.band.points(at)), at)
    harmless = 100 * noise + CONTRADICTION * sampled.gains.max()
    harmless = max(harmless, allowed) if allowed < np.inf else harmless
    if sampled.surrogate.is_complete and error > harmless:
        raise NotConvergedError(
            f"a solve on the full model differs from the converged projection by {error:.2g}, "
            f"where {noise:.2g} was expected, so no bound is stated; the model is too "
            "ill-conditioned for double precision"
        )
    return SAFETY * max(float(error) - noise, 0.0)


def solve_near(sampled: SampledSurrogate, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a frequency, as an array, and the full model's response there.

    The frequency moves a little if the full model is singular there, for a pole that no port sees.
    """
    band, pencil = sampled.band, sampled.surrogate.pencil
    inwards = band.scale if frequency < (band.low + band.high) / 2 else -band.scale
    for share in DETOURS:
        moved = np.array([frequency + share * inwards])
        moved = sampled.excluded.pushed_out(moved, band.low, band.high)
        [point] = band.points(moved)
        try:
            return moved, _full_response(sampled, complex(point))
        except SingularShiftError as error:
            failure = error
    raise pencil.diagnose(failure, band.scale)


def _full_response(sampled: SampledSurrogate, point: complex) -> np.ndarray:
    """Return G at a point, as an array of one matrix.

    A solve for an ill-conditioned model may be accurate to one digit only. So it starts from the
    surrogate's states, and has to find no more than a correction.
    """
    surrogate, pencil = sampled.surrogate, sampled.surrogate.pencil
    if not surrogate.is_accurate:
        return pencil.transfer([point])
    if point not in sampled.memo:
        with pencil.briefly_factorised([point]):
            start = surrogate.full_states(sampled.band, point, dual=False)
            states = pencil.refined_accurately(point, pencil.B, start)
        sampled.memo[point] = pencil.response(point, inner([pencil.C_adjoint], states))[None]
    return sampled.memo[point]
