"""An estimate of ‖G - Ĝ‖ where no bound is known, checked by solves on the full model."""

import numpy as np

from ..errors import NotConvergedError
from ..small import gains
from ..surrogate import SAFETY, SampledSurrogate

STRETCHES = 8
"""Each of this many parts of the band gets a solve, where its residual is largest."""
FEWEST_CHECKS = 3
"""After this many, the parts with a negligible residual are spared."""


def expected_gaps(sampled: SampledSurrogate) -> np.ndarray:
    """The solver's own estimate, spread over the sampled's frequencies as its residuals suggest."""
    signs = hints(sampled)
    return signs if sampled.estimate == np.inf else signs * (sampled.estimate / signs.max())


def checked_estimate(sampled: SampledSurrogate, allowed: float) -> np.ndarray:
    """Twice that, and more wherever a solve shows more."""
    gaps, signs, worst_ratio = 2 * expected_gaps(sampled), hints(sampled), 1.0
    stretches = np.array_split(np.arange(len(signs)), min(STRETCHES, len(signs)))
    places = sorted(
        (int(part[signs[part].argmax()]) for part in stretches), key=lambda i: -signs[i]
    )
    for count, place in enumerate(places):
        if count >= FEWEST_CHECKS and SAFETY * worst_ratio * signs[place] < allowed:
            break
        shown = mismatch(sampled, sampled.frequencies[place])
        gaps[place], worst_ratio = max(gaps[place], shown), max(worst_ratio, shown / signs[place])
    return gaps


def mismatch(sampled: SampledSurrogate, frequency: float) -> float:
    """What one solve shows of the surrogate's error beyond rounding, with the factor of safety."""
    (at, values), noise = sampled.solved(frequency), sampled.noise
    [error] = gains(values - sampled.form.response(sampled.band.points(at))) * sampled.scales_at(at)
    if sampled.surrogate.is_complete and error > 100 * noise + 1e-6 * sampled.gains.max():
        raise NotConvergedError(
            f"a solve on the full model differs from the converged projection by {error:.2g}, "
            f"where {noise:.2g} was expected, so no bound is stated; the model is too "
            "ill-conditioned for double precision"
        )
    return SAFETY * max(float(error) - noise, 0.0)


def hints(sampled: SampledSurrogate) -> np.ndarray:
    """Errors, as far as the surrogate alone can tell."""
    needs, gains = sampled.in_range(sampled.needs), sampled.gains
    return (needs if sampled.surrogate.pencil.is_diffusive else needs * gains) + 1e-100 * (
        gains.max() or 1.0
    )
