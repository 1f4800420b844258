"""Whether ‖G - Ĝ‖ is small enough in the band. This decides when the basis stops growing.

The error is proved if ``classes.py`` knows the model, and else estimated and checked by solves.
"""

from typing import NamedTuple

import numpy as np

from ..surrogate.loop import Refinement
from ..surrogate.model import Surrogate
from ..surrogate.sampled import SampledSurrogate
from .classes import give_up_proof, known_class
from .coercivity import Coercivity
from .estimate import checked_errors, expected_errors, predicted_errors
from .modes import ModeCount, has_all_modes
from .residual import residual_bound
from .resolvent import Resolvent
from .smoothed import smoothed_bound

CHEAP_COLUMNS = 64
"""Up to this many columns, a proof is tried after the first round."""
STUCK_SHARE = 0.2
"""A bound that falls no further is kept up to this share of the reference, and else gives way to
the estimate. It exceeds every caller's share, so that a model is not chosen by the estimate and
then certified by a larger bound."""
FEW_MODES = 100
"""A proof may compute this many modes, and two more for each column of the basis."""
NEGLIGIBLE = 0.01
"""The share of what is allowed below which a bound is not worth sharpening."""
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
    counts_modes: bool = True,
    tolerated: float = 0.0,
) -> Refinement | CheckedSurrogate:
    """Accept the surrogate if its error is within a share of the reference, plus rounding.

    A complete basis is accepted whatever its error, which the result states. An estimate is
    checked by one more solve, at the frequency ``also_at``. Without ``counts_modes``, the proof for
    an undamped structure stays incomplete, and its basis is spared the modes that no port sees. A
    proved error that falls no further is kept up to ``tolerated``, however small the reference is.
    """
    allowed = (share * reference + sampled.noise) or LEAST_ALLOWED
    proof = known_class(sampled) if prove else None
    proof = None if isinstance(proof, str) else proof
    if not _is_worth_a_test(sampled, allowed, can_prove=proof is not None):
        return Refinement(excess=expected_errors(sampled) / allowed)

    is_proved = is_stuck = False
    if proof is not None:
        if _proved_errors not in sampled.memo:
            sampled.memo[_proved_errors] = _proved_errors(sampled, proof, NEGLIGIBLE * allowed)
        errors, is_stuck = sampled.memo[_proved_errors], _is_stuck(sampled, allowed)
        is_proved = bool(not is_stuck or errors.max() <= max(STUCK_SHARE * reference, tolerated))
    if not is_proved:
        errors = checked_errors(sampled, allowed, also_at)
    is_final = sampled.surrogate.is_complete or (is_proved and is_stuck)
    if not (errors.max() <= allowed or is_final):
        return Refinement(excess=errors / allowed)

    gain = sampled.gains.max() if sampled.scaling is None else 1.0
    level = max(ROUNDING_SHARE * reference, FINE_ROUNDING * gain)
    if sampled.needs_less_rounding(level):
        return Refinement(rounding=level)
    if is_proved and isinstance(proof, ModeCount):
        is_proved = counts_modes
        if counts_modes and not has_all_modes(sampled, proof):
            if not (reason := _why_modes_stay_missing(sampled.surrogate, proof.count)):
                return Refinement(modes=proof.count)
            give_up_proof(sampled, reason)
            return check_surrogate(sampled, reference, share, prove, also_at)
    return CheckedSurrogate(sampled, float(errors.max()) + sampled.noise, is_proved, reference)


def _why_modes_stay_missing(surrogate: Surrogate, count: int) -> str:
    """Return why an eigensolver is not to be called for the modes; an empty text if it is."""
    if surrogate.has_modes:
        return "the modes below the band's top have not converged far enough for a proof"
    if count > FEW_MODES + 2 * surrogate.columns:
        return f"a proof would need all {count} modes below the band's top, and the ports see few"
    return ""


def _proved_errors(
    sampled: SampledSurrogate, proof: Coercivity | Resolvent, negligible: float
) -> np.ndarray:
    """Return the bound around each frequency of the grid."""
    if isinstance(proof, Coercivity):
        return residual_bound(sampled, proof, negligible)
    return smoothed_bound(sampled, proof)


def _is_worth_a_test(sampled: SampledSurrogate, allowed: float, can_prove: bool) -> bool:
    """Return whether a test is likely to pass, since proofs and solves are costly.

    The solver's own estimate lags by a round. A proof may come sooner: after a short first round,
    or once the residuals alone promise success.
    """
    if can_prove and sampled.previous is None:
        return sampled.surrogate.columns <= CHEAP_COLUMNS or sampled.estimate <= allowed
    return can_prove and predicted_errors(sampled).max() <= allowed or sampled.estimate <= allowed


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
