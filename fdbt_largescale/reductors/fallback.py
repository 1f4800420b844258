"""When the interval type gives way to a stable frequency-limited truncation.

A delay line or a low-loss circuit has countless resonances beyond the band. Each adds to the
singular values, and takes up states that the band has no use for. So the paper's model is kept only
if it is worth its states: it has half the digits that its order allows, or for a tolerance at most
twice the states that are needed. Whether poor singular values converge early, which rounding
decides, then changes nothing. Good ones that converge at the end of the wait can go either way.
"""

from functools import cached_property, partial

import numpy as np

from ..dense.band import Band
from ..dense.parts import Parts
from ..surrogate.unstable import PoleSearch
from ..surrogate.workspace import Workspace
from .accuracy import AMPLE, Tolerance, surrogate_for_order, surrogate_for_tolerance
from .conversion import trial_reporter
from .gramians import SMALL, Gramians
from .refit import Refit, smallest_refit

RESONANT = 0.1
"""The damping ratio below which a pole is a resonance."""
PATIENCE, PER_STATE = 200, 10
"""Singular values that have not converged count as poor once the surrogate has gained this many
states, or this many for each that the tolerance needs."""
AT_LEAST = 6
"""There is no wait unless PATIENCE exceeds this multiple of the order: it would be in vain."""


class Fallback:
    """The default method of ``reduce_band``, on the basis that the interval type uses."""

    def __init__(self, workspace: Workspace, band: Band) -> None:
        self._workspace, self.band = workspace, band
        self.patience = PATIENCE
        self.loses_poles = False
        """Whether its last model has left out unstable poles."""

    @cached_property
    def _search(self) -> PoleSearch | None:
        return self._workspace.band_search(self.band)

    def has_to_stand_in(self, gramians: Gramians) -> bool:
        """Return whether the paper's method would keep a host of poles of no use in the band."""
        return self._workspace.pencil.is_hysteretic or gramians.keeps_too_many

    @property
    def _may_resonate(self) -> bool:
        pencil = self._workspace.pencil
        return not pencil.is_diffusive and pencil.order * pencil.degree > SMALL

    @property
    def _resonates(self) -> bool:
        if not self._may_resonate:
            return False
        poles = self._workspace.krylov.latest(self.band).form.poles
        return bool((np.abs(poles.real) < RESONANT * np.abs(poles.imag)).any())

    def ends_the_wait(self, gramians: Gramians) -> bool:
        """Return whether to stop waiting for the paper's singular values."""
        gained = gramians.columns * self._workspace.pencil.degree
        return self.has_to_stand_in(gramians) or (gained >= self.patience and self._resonates)

    def within(self, tol: float, highest: int | None, anyway: bool = False) -> Parts | None:
        """Return its model for a tolerance, if the full one resonates or if asked ``anyway``."""
        run, tolerance, self.patience = self._workspace.krylov, Tolerance(tol), PATIENCE
        if not (self._may_resonate or anyway):
            return None
        checked = surrogate_for_tolerance(run, self.band, tolerance, self._search)
        if not (anyway or self._resonates):
            return None
        refit_of = partial(Refit, checked.sampled, tol, trial_reporter(run, checked.sampled))
        refit, found = smallest_refit(refit_of, tolerance.left_by(checked), highest or 2 * run.rank)
        if found is None:
            return None
        order, self.loses_poles = found.model.order, refit.loses_poles
        self.patience = min(PATIENCE, PER_STATE * order) if AT_LEAST * order < PATIENCE else 0
        return found.model

    def of_order(self, order: int) -> Parts:
        """Return its model of this order. The proof waits until a bound is asked for."""
        run = self._workspace.krylov
        checked = surrogate_for_order(run, self.band, order, self._search, prove=False)
        refit = Refit(checked.sampled, checked.reference, trial_reporter(run, checked.sampled))
        self.loses_poles = refit.loses_poles
        return refit.best(order, exactly=True).model

    def instead_of(self, model: Parts, gramians: Gramians) -> Parts | None:
        """Return its model of the same order, if the paper's has less than half of its digits."""
        run, sampled = self._workspace.krylov, gramians.sampled
        error, peak = sampled.distance_on_grid(model), sampled.gains.max()
        if not (self._resonates and _has_under_half(error, 0.0, peak)):
            return None
        own, sampled = self.of_order(model.order), run.sampled(self.band)
        error, best = (sampled.distance(x).value for x in (model, own))
        return own if best < error and _has_under_half(error, best, sampled.peak) else None


def _has_under_half(error: float, best: float, peak: float) -> bool:
    """Return whether the error has under half the digits of the best, or of an ample accuracy."""
    return error**2 > max(best, AMPLE * peak) * peak
