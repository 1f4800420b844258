"""An estimate of ‖G - Ĝ‖ where no bound is known, checked by solves on the full model.

It is twice the solver's own estimate, and more wherever a solve shows more.
"""

import numpy as np

from ..errors import NotConvergedError, SingularShiftError
from ..pencil.blocks import inner
from ..surrogate.rounding import SAFETY
from ..surrogate.surrogate import Surrogate

STRETCHES = 8
"""Each of this many parts of the band gets a solve, where its residual is largest."""
FEWEST_CHECKS = 3
"""After this many, the parts with a negligible residual are spared."""
CONTRADICTION = 1e-6
"""The share of the peak gain by which a solve may always differ from a converged surrogate."""
DETOURS = 0.0, 1e-9, 1e-6, 1e-3
"""By these shares of the band, a solve moves off a point at which the full model is singular."""


class FullResponse:
    """The full model's response at single frequencies, by solves that start from a surrogate."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate
        self._values: dict[complex, np.ndarray] = {}

    def near(self, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a frequency, as an array, and the full model's response there.

        The frequency moves a little if a pole that no port sees makes the solve singular.
        """
        band, pencil = self.surrogate.band, self.surrogate.projection.pencil
        inwards = band.scale if frequency < (band.low + band.high) / 2 else -band.scale
        for share in DETOURS:
            moved = np.array([frequency + share * inwards])
            moved = self.surrogate.excluded.pushed_out(moved, band.low, band.high)
            [point] = band.points(moved)
            try:
                return moved, self._at(complex(point))
            except SingularShiftError as error:
                failure = error
        raise pencil.diagnose(failure, band.scale)

    def _at(self, point: complex) -> np.ndarray:
        """Return G at a point, as an array of one matrix.

        A solve for an ill-conditioned model may be accurate to one digit only. So it starts from
        the surrogate's states, and has to find no more than a correction.
        """
        projection, pencil = self.surrogate.projection, self.surrogate.projection.pencil
        if not projection.is_accurate:
            return pencil.transfer([point])
        if point not in self._values:
            with pencil.briefly_factorised([point]):
                start = projection.full_states(self.surrogate.band, point, dual=False)
                states = pencil.refined_accurately(point, pencil.B, start)
            self._values[point] = pencil.response(point, inner([pencil.C_adjoint], states))[None]
        return self._values[point]


def checked_errors(full: FullResponse, allowed: float, also_at: float | None) -> np.ndarray:
    """Return the estimate on the grid, after solves in each part of the band and at ``also_at``."""
    surrogate, worst_ratio = full.surrogate, 1.0
    errors, predicted = 2 * surrogate.expected_errors, surrogate.predicted_errors
    stretches = np.array_split(np.arange(len(errors)), min(STRETCHES, len(errors)))
    places = np.array([part[predicted[part].argmax()] for part in stretches])
    for count, place in enumerate(places[np.argsort(-predicted[places])]):
        if count >= FEWEST_CHECKS and SAFETY * worst_ratio * predicted[place] < allowed:
            break
        shown = _mismatch(full, surrogate.frequencies[place], allowed)
        errors[place] = max(errors[place], shown)
        worst_ratio = max(worst_ratio, shown / predicted[place])
    if also_at is not None:
        place = np.abs(surrogate.frequencies - also_at).argmin()
        errors[place] = max(errors[place], _mismatch(full, also_at, allowed))
    return errors


def _mismatch(full: FullResponse, frequency: float, allowed: float) -> float:
    """Return what one solve shows of the error beyond rounding, with the factor of safety."""
    surrogate = full.surrogate
    (at, values), noise = full.near(frequency), surrogate.noise
    [error] = surrogate.norm.sizes(values - surrogate.form.response(surrogate.band.points(at)), at)
    harmless = 100 * noise + CONTRADICTION * surrogate.gains.max()
    harmless = max(harmless, allowed) if allowed < np.inf else harmless
    if surrogate.projection.is_complete and error > harmless:
        raise NotConvergedError(
            f"a solve on the full model differs from the converged projection by {error:.2g}, "
            f"where {noise:.2g} was expected, so no bound is stated; the model is too "
            "ill-conditioned for double precision"
        )
    return SAFETY * max(float(error) - noise, 0.0)
