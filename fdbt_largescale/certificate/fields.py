"""A certificate that also covers the surrogate's states, in the energy norm.

Where the model is coercive, their error in X is at most ‖X^(-1/2) R_b‖ / α, and X is no less than
the K of that norm. Elsewhere the error is estimated, and checked by solves.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..backends.floating import TINY, as_unit
from ..errors import SingularShiftError
from ..pencil.base import Solve
from ..surrogate.accurate import SLOW
from ..surrogate.builder import Refinement, SurrogateBuilder
from ..surrogate.energy import EnergyNorm
from ..surrogate.goal import Goal
from ..surrogate.projection import relative_residuals
from ..surrogate.rounding import SAFETY, relative_perturbation
from ..surrogate.surrogate import Surrogate
from .certifier import ROUNDING_SHARE, STUCK_SHARE, Certificate, Certifier, FieldError
from .coercivity import Coercivity, state_errors

CHECKS = 4
"""An estimate takes one solve in each of this many parts of the band."""
MOST_ALPHA = 2.0
TOTAL_ENERGY = (2 + MOST_ALPHA) ** 0.5
"""The error's norm in total energy is at most √(2 + α) times its bound in X, since eᴴZe = eᴴR
limits the inertia of a symmetric model. Heavy damping has a large α, and a smaller one is valid."""
NO_BOUND = (
    "the bound on the outputs is proved, but that on the fields is proved only for heat flow, RC "
    "networks and structures in which every mode is damped"
)


class Round(NamedTuple):
    """What has been found for one surrogate."""

    surrogate: Surrogate
    norm: EnergyNorm
    errors: np.ndarray
    """Around each frequency of the grid."""
    is_proved: bool


class FieldCertifier(Certifier):
    """Grows the surrogate until its fields, too, err by a small share of the tolerance."""

    def __init__(self, builder: SurrogateBuilder, goal: Goal, rtol: float) -> None:
        """Where ``rtol`` is infinite, the fields get the relative accuracy of the outputs."""
        super().__init__(builder, goal)
        self._rtol, self._fields = rtol, list[Round]()

    def check(
        self, reference: float, share: float, *others: Any, **named: Any
    ) -> Refinement | Certificate:
        found = super().check(reference, share, *others, **named)
        if isinstance(found, Refinement):
            return found
        surrogate, rtol = found.surrogate, self._rtol
        if rtol == np.inf:
            rtol = min(reference / as_unit(surrogate.peak_on_grid), 1.0)
        if not self._fields or self._fields[-1].surrogate is not surrogate:
            self._fields = [*self._fields[-2:], self._examined(surrogate, share * rtol)]
        _, norm, errors, is_proved = self._fields[-1]
        rounding, projection = _rounding(surrogate), surrogate.projection
        can_be_lowered = projection.allows_accurate_products and not projection.is_accurate
        if rounding > ROUNDING_SHARE * rtol and can_be_lowered:
            return Refinement(rounding=ROUNDING_SHARE * reference)
        allowed, earlier = share * rtol + rounding, self._fields[0].errors.max()
        has_stalled = len(self._fields) > 2 and earlier / 2 < errors.max() <= STUCK_SHARE * rtol
        if not (errors.max() <= allowed or projection.is_complete or has_stalled):
            return Refinement(excess=errors / allowed)
        return found._replace(field=FieldError(norm, float(errors.max()) + rounding, is_proved))

    def _examined(self, surrogate: Surrogate, allowed: float) -> Round:
        norm, proof = EnergyNorm(surrogate), self.proof
        coercivity = None
        if isinstance(proof, Coercivity) and norm.energy.strain is not None:
            coercivity = proof
        if surrogate.projection.is_exact:
            errors = np.zeros(len(surrogate.frequencies))
        elif coercivity is not None:
            errors = np.full(len(surrogate.frequencies), np.inf)
            for _, bounds in state_errors(surrogate, coercivity, False, norm, MOST_ALPHA):
                if (errors := np.fmin(errors, TOTAL_ENERGY * bounds)).max() <= allowed:
                    break
        else:
            errors = _checked_errors(surrogate, norm, allowed)
        # After a count of modes the same figure bounds the error beyond the basis, which is nearly
        # all of it.
        is_proved = coercivity is not None and coercivity.holds_for_all_states
        return Round(surrogate, norm, errors, is_proved)


def _rounding(surrogate: Surrogate) -> float:
    """Return the relative change of the fields by our own rounding, to first order."""
    changes = relative_perturbation(surrogate.projection, surrogate.band, surrogate.points)
    if surrogate.projection.null_states:
        # Rigid modes have been put at zero exactly, and that changes a field as it does an output.
        is_slow = np.abs(surrogate.frequencies) < SLOW * surrogate.band.top
        changes[is_slow] = (surrogate.roundings / (surrogate.gains + TINY))[is_slow]
    return SAFETY * float(changes.max())


def _checked_errors(surrogate: Surrogate, norm: EnergyNorm, allowed: float) -> np.ndarray:
    """Return the residuals on the grid, scaled to what solves show where they are largest."""
    projection, pencil = surrogate.projection, surrogate.projection.pencil
    shape = relative_residuals(projection, surrogate.band, surrogate.points, dual=False) + TINY**0.5
    errors, places = np.zeros(len(shape)), np.arange(len(shape))
    if projection.null_states:
        # Towards a rigid mode, a solve shows the rounding of the matrices and not the basis.
        changes = relative_perturbation(projection, surrogate.band, surrogate.points)
        places = places[changes <= max(allowed / SAFETY**2, np.median(changes))]
    for part in np.array_split(places, min(CHECKS, len(places))):
        place = part[shape[part].argmax()]
        point, frequency = complex(surrogate.points[place]), surrogate.frequencies[place]
        states = projection.full_states(surrogate.band, point, dual=False)
        request = Solve(point, pencil.accurate_residual(point, pencil.B, states))
        # A pole that no input drives can make the solve singular. The other solves then stand in.
        with suppress(SingularShiftError), pencil.briefly_factorised([point]):
            lengths = norm.energy.full_lengths(pencil, pencil.solve([request])[0], frequency)
            size = (lengths / norm.lengths(np.array([frequency]))[:, 0]).max()
            errors[part] = SAFETY * size * shape[part] / shape[place]
    return errors
