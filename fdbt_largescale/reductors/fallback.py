"""When the interval type gives way to a stable frequency-limited truncation.

A delay line or a low-loss circuit has countless resonances beyond the band. Each adds to the
singular values, and takes up states that the band has no use for. So the paper's model is kept only
if it is worth its states: it has half the digits that its order allows, or for a tolerance at most
twice the states that are needed. Whether poor singular values settle early, which rounding decides,
then changes nothing. Good ones that settle right at the end of the wait can go either way.
"""

from functools import cached_property

import numpy as np

from ..certificate import Certificate
from ..small import Parts, WeightedBand
from ..surrogate import Workspace
from .decomposition import least_error
from .fitter import AMPLE, BandFitter
from .gramians import SMALL, Gramians
from .tolerance import Tolerance

RESONANT = 0.1
"""The damping ratio below which a pole is a resonance."""
PATIENCE, PER_STATE = 200, 10
"""Singular values that have not settled count as poor once the surrogate has gained this many
states, or this many for each that the tolerance needs."""
AT_LEAST = 6
"""With fewer states per state than this, there is no hope that they settle, and no wait."""


class Fallback:
    def __init__(self, workspace: Workspace, band: WeightedBand) -> None:
        self._workspace, self.band = workspace, band
        self._patience = PATIENCE

    def has_to_stand_in(self, gramians: Gramians) -> bool:
        """The paper's method would have to keep a host of poles that the band has no use for."""
        return self._workspace.pencil.is_hysteretic or gramians.is_overrun

    @cached_property
    def _fitter(self) -> BandFitter:
        return BandFitter(self._workspace, self.band)

    @property
    def certificate(self) -> Certificate:
        return self._fitter.certificate

    @property
    def keeps_all(self) -> bool:
        return not self._fitter.is_sparing

    @property
    def _may_resonate(self) -> bool:
        pencil = self._workspace.pencil
        return not pencil.is_diffusive and pencil.order * pencil.degree > SMALL

    @property
    def _resonates(self) -> bool:
        if not self._may_resonate:
            return False
        poles = self._workspace.krylov.sampled(self.band).form.poles
        return bool((np.abs(poles.real) < RESONANT * np.abs(poles.imag)).any())

    def ends_the_wait(self, gramians: Gramians) -> bool:
        gained = gramians.columns * self._workspace.pencil.degree
        return self.has_to_stand_in(gramians) or (gained >= self._patience and self._resonates)

    def within(self, tol: float, highest: int | None, anyway: bool = False) -> Parts | None:
        """Its model for a tolerance, if the full one resonates."""
        if self._may_resonate or anyway:
            self._fitter.prepare(Tolerance(tol))
        find = self._fitter.within(Tolerance(tol), highest) if anyway or self._resonates else None
        self._patience = PATIENCE
        if find is not None:
            order = find.model.order
            self._patience = min(PATIENCE, PER_STATE * order) if AT_LEAST * order < PATIENCE else 0
        return None if find is None else find.model

    def expect_an_order(self) -> None:
        self._patience = PATIENCE

    def of_order(self, order: int) -> Parts:
        return self._fitter.of_order(order, exactly=True).model

    def instead_of(self, model: Parts, gramians: Gramians) -> Parts | None:
        """Its model of the same order, if the paper's has less than half of its digits."""
        if not self._resonates:
            return None
        sampled, doubt = gramians.sampled, gramians.doubt
        error, peak = sampled.sampled_distance(model), sampled.gains.max()
        if not _has_under_half(error, 0.0, peak):
            return None
        # No model errs by less than this, which mostly settles the matter without more solves.
        least = least_error(self._workspace.krylov.sampled(self.band), model.order, doubt)
        if not _has_under_half(error, least - doubt, peak):
            return None
        rival = self.of_order(model.order)
        sampled = self.certificate.sampled
        error, best = (sampled.distance(x).value for x in (model, rival))
        return rival if best < error and _has_under_half(error, best, sampled.peak) else None


def _has_under_half(error: float, best: float, peak: float) -> bool:
    """Of the digits of the best, which is credited with no more than are ample."""
    return error**2 > max(best, AMPLE * peak) * peak
