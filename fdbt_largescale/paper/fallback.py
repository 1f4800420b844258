"""When the interval type gives way to a stable frequency-limited truncation.

A delay line or a low-loss circuit has countless resonances beyond the band. Each adds to the
singular values, and takes up states that the band has no use for. So the paper's model is kept only
if it is worth its states: it has half the digits that its order allows, or for a tolerance at most
twice the states that are needed. Whether poor singular values converge early, which rounding
decides, then changes nothing. Good ones that converge at the end of the wait can go either way.
"""

from functools import cached_property

import numpy as np

from ..backends.floating import HALF_PRECISION
from ..certificate.certifier import Certifier
from ..dense.system import Parts
from ..reduction.algorithm import surrogate_for_order, surrogate_for_tolerance, within_tolerance
from ..reduction.refit import BalancedRefit
from ..reduction.search import ReducedModel
from ..surrogate.goal import Tolerance
from .gramians import SMALL, Gramians

RESONANT = 0.1
"""The damping ratio below which a pole is a resonance."""
PATIENCE, PER_STATE = 200, 10
"""Singular values that have not converged count as poor once the surrogate has gained this many
states, or this many for each that the tolerance needs."""
AT_LEAST = 6
"""There is no wait unless PATIENCE exceeds this multiple of the order: it would be in vain."""


class Fallback:
    """The algorithm of ``reduce_band``, on the basis that the interval type uses."""

    def __init__(self, certifier: Certifier) -> None:
        self._certifier, self._pencil = certifier, certifier.builder.problem.pencil
        self.patience = PATIENCE

    @cached_property
    def _reducer(self) -> BalancedRefit:
        return BalancedRefit(self._certifier.builder, self._certifier.goal)

    def has_to_stand_in(self, gramians: Gramians) -> bool:
        """Return whether the paper's method would keep a host of poles of no use in the band."""
        return self._pencil.is_hysteretic or gramians.keeps_too_many

    @property
    def _may_resonate(self) -> bool:
        pencil = self._pencil
        return not pencil.is_diffusive and pencil.order * pencil.degree > SMALL

    @property
    def _resonates(self) -> bool:
        if not self._may_resonate:
            return False
        poles = self._certifier.builder.surrogate(self._certifier.goal).form.poles
        return bool((np.abs(poles.real) < RESONANT * np.abs(poles.imag)).any())

    def ends_the_wait(self, gramians: Gramians) -> bool:
        """Return whether to stop waiting for the paper's singular values."""
        gained = gramians.columns * self._pencil.degree
        return self.has_to_stand_in(gramians) or (gained >= self.patience and self._resonates)

    def is_worth_a_try(self, tol: float) -> bool:
        """Return whether the model resonates, as a surrogate for this tolerance shows."""
        if self._may_resonate:
            surrogate_for_tolerance(self._certifier, Tolerance(tol), self._reducer.search)
        return self._resonates

    def within(self, tol: float, highest: int | None) -> ReducedModel | None:
        """Return its smallest model for a tolerance, which sets how long the paper's may take."""
        if highest is None:
            highest = self._pencil.order * self._pencil.degree
        outcome = within_tolerance(self._certifier, self._reducer, Tolerance(tol), highest)
        if outcome is None or not isinstance(outcome.model.response, Parts):
            return None
        order = outcome.model.response.order
        self.patience = min(PATIENCE, PER_STATE * order) if AT_LEAST * order < PATIENCE else 0
        return outcome.model

    def of_order(self, order: int) -> ReducedModel:
        """Return its model of this order. The proof waits until a bound is asked for."""
        certificate = surrogate_for_order(self._certifier, order, self._reducer.search, prove=False)
        return self._reducer.most_accurate(certificate, order, exactly=True)

    def instead_of(self, model: Parts, gramians: Gramians) -> ReducedModel | None:
        """Return its model of the same order, if the paper's has less than half of its digits."""
        error, peak = gramians.surrogate.distance_on_grid(model), gramians.surrogate.gains.max()
        if not (self._resonates and _has_under_half(error, 0.0, peak)):
            return None
        own, surrogate = self.of_order(model.order), self._certifier.surrogate
        error, best = (surrogate.distance(x).value for x in (model, own.response))
        return own if best < error and _has_under_half(error, best, surrogate.peak) else None


def _has_under_half(error: float, best: float, peak: float) -> bool:
    """Return whether the error has under half the digits of the best, or of half precision."""
    return error**2 > max(best, HALF_PRECISION * peak) * peak
