"""Whether ‖G - Ĝ‖ is small enough in the band. This decides when the basis stops growing.

The error is proved where the model is in a class of ``coercivity.py`` or ``resolvent.py``, and else
estimated and checked by solves on the full model.
"""

from typing import NamedTuple

import numpy as np

from ..surrogate import Refinement, SampledSurrogate
from .coercivity import Coercivity, coercivity
from .estimate import checked_errors, expected_errors, predicted_errors
from .residual import residual_bound
from .resolvent import Resolvent, resolvent
from .smoothed import smoothed_bound

CHEAP_COLUMNS = 64
"""Columns up to which a proof costs no more than a round."""
STUCK_SHARE = 0.2
"""A bound that falls no further is kept up to this share of the reference, and else gives way to
the estimate. It exceeds every caller's share, so that a model is not chosen by the estimate and
then certified by a larger bound."""
LEAST_ALLOWED = 1e-200
"""What stands in for a tolerance of zero, where the response is zero."""
ROUNDING_SHARE, FINE_ROUNDING = 0.1, 1e-10
"""Rounding is reduced if it exceeds this share of the reference, and this share of the gain."""


class CheckedSurrogate(NamedTuple):
    """A surrogate whose error is known."""

    sampled: SampledSurrogate
    error: float
    """What ‖G - Ĝ‖ does not exceed in the band, rounding included."""
    is_proved: bool
    reference: float
    """The tolerance or the error beside which it is small."""


def check_surrogate(
    sampled: SampledSurrogate,
    reference: float,
    share: float,
    prove: bool = True,
    also_at: float | None = None,
) -> Refinement | CheckedSurrogate:
    """Accept the surrogate if its error is within a share of the reference, plus rounding.

    A complete basis is accepted whatever its error, which the result states. An estimate is
    checked by one more solve, at the frequency ``also_at``.
    """
    allowed = share * reference + sampled.noise or LEAST_ALLOWED
    known_class = _known_class(sampled) if prove else None
    if not _is_worth_a_test(sampled, allowed, can_prove=known_class is not None):
        return Refinement(excess=expected_errors(sampled) / allowed)

    is_proved = is_stuck = False
    if known_class is not None:
        if _proved_errors not in sampled.memo:
            sampled.memo[_proved_errors] = _proved_errors(sampled, known_class)
        errors = sampled.memo[_proved_errors]
        is_stuck = _is_stuck(sampled, allowed)
        is_proved = not is_stuck or errors.max() <= STUCK_SHARE * reference
    if not is_proved:
        errors = checked_errors(sampled, allowed, also_at)
    is_final = sampled.surrogate.is_complete or (is_proved and is_stuck)
    if not (errors.max() <= allowed or is_final):
        return Refinement(excess=errors / allowed)

    level = max(ROUNDING_SHARE * reference, FINE_ROUNDING * sampled.gains.max())
    if sampled.needs_less_rounding(level):
        return Refinement(rounding=level)
    error = float(errors.max()) + sampled.noise
    return CheckedSurrogate(sampled, error, bool(is_proved), reference)


def _known_class(sampled: SampledSurrogate) -> Coercivity | Resolvent | None:
    """Return the model's class for this band. It is found once, and handed on to later rounds."""
    band, surrogate, previous = sampled.band, sampled.surrogate, sampled.previous
    if previous is not None and _known_class in previous.memo:
        sampled.memo[_known_class] = previous.memo[_known_class]
    if _known_class not in sampled.memo and band.is_bounded and surrogate.projection is not None:
        found = coercivity(surrogate.pencil, band.low, band.high, surrogate.space.terms)
        sampled.memo[_known_class] = found or resolvent(surrogate.pencil, band.low, band.high)
    return sampled.memo.get(_known_class)


def _proved_errors(sampled: SampledSurrogate, known_class: Coercivity | Resolvent) -> np.ndarray:
    """Return the bound around each frequency of the grid."""
    if isinstance(known_class, Coercivity):
        return residual_bound(sampled, known_class)
    return smoothed_bound(sampled, known_class)


def _is_worth_a_test(sampled: SampledSurrogate, allowed: float, can_prove: bool) -> bool:
    """Return whether a test is likely to pass, since proofs and solves are costly.

    The solver's own estimate lags by a round. A proof may come sooner: while it is cheap, or once
    the residuals alone promise success.
    """
    if sampled.estimate <= allowed or not can_prove:
        return sampled.estimate <= allowed
    if sampled.previous is None:
        return sampled.surrogate.columns <= CHEAP_COLUMNS
    return predicted_errors(sampled).max() <= allowed


def _is_stuck(sampled: SampledSurrogate, allowed: float) -> bool:
    """Return whether the bound is too large, and more rounds will not lower it.

    That is so if the basis is complete, or if the bound has stood still for two rounds while the
    surrogate has converged. What is left of it is then the rounding of the proof itself.
    """
    errors = sampled.memo[_proved_errors]
    if sampled.surrogate.is_complete:
        return not errors.max() <= allowed
    earlier = sampled.previous and sampled.previous.previous
    if earlier is None or _proved_errors not in earlier.memo or earlier.estimate > allowed:
        return False
    return errors.max() > max(allowed, earlier.memo[_proved_errors].max() / 2)
