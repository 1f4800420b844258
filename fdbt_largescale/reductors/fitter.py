"""Small stable models for a band, from a surrogate that is accurate there and nowhere else."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certificate import Certificate
from ..errors import NotConvergedError, UnstableModelError
from ..methods import Contest, Find, Target, Truncation, limited_truncation, smallest
from ..small import Focus, Parts
from ..surrogate import Inquest, Survey, Workspace, best_parting, partings, require_few
from .results import too_many_kept

SHARE = 0.02
"""Of the tolerance, what the surrogate's own error may use up."""
TYPICAL_EXCESS = 5.0
"""A good model errs by about this many times its first dropped singular value."""
AMPLE = 1e-8
"""The relative error below which a given order does not drive the surrogate on."""
LATITUDE = 10
"""With no tolerance to keep, the surrogate may have this many times its usual share."""
WIDENINGS = 1.25, 1.5, 2.0, 3.0, 5.0, 8.0
DEPTH = 1e-11
"""The smallest singular value, relative to the largest, whose state is of any use."""


class Tolerance(NamedTuple):
    absolute: float = np.inf
    relative: float = np.inf

    def at(self, peak: float) -> float:
        return min(self.absolute, self.relative * peak if self.relative < np.inf else np.inf)


class BandFitter:
    """Frequency-limited truncation, made stable and refitted. Other methods share its target."""

    target: Target
    truncation: Truncation

    def __init__(self, workspace: Workspace, band: Focus) -> None:
        self._run, self.band = workspace.krylov, band
        self.certificate = Certificate(self._run, band)
        self._inquest = Inquest(band, workspace.far_poles(band))
        self._prepared: tuple[Survey | None, float] = None, 0.0
        self._is_too_unstable = False
        """The model has more unstable poles than can be kept, so stability is not asked for."""

    def prepare(self, tolerance: Tolerance, prove: bool | None = None) -> float:
        """Make all ready for a tolerance, which may depend on the peak gain; return it."""
        certificate, progress = self.certificate, self._run.options.progress
        while True:
            survey = certificate.survey
            if not certificate.sharpen(tolerance.at(survey.gains.max()), SHARE, prove):
                if progress is not None:
                    progress(self._run.record(certificate.survey, 0))
                continue
            tol = tolerance.at(survey.peak)
            if self._prepared[0] is survey and self._prepared[1] <= tol:
                return tol
            parting = best_parting(survey)
            if not (suspects := self._inquest.shifts(survey, parting, False)):
                self._aim_at(parting.parts, tol)
                return tol
            certificate.grow(suspects)

    def _aim_at(self, parts: Parts, tol: float) -> None:
        survey = self.certificate.survey
        try:
            require_few(parts.kept.poles, self._run.pencil)
        except UnstableModelError:
            self._is_too_unstable = True
            parts = replace(parts, dynamic=parts.dynamic + parts.kept, kept=parts.kept.truncated(0))
        stable = not self._is_too_unstable
        self.target = Target(parts, survey.form, survey.fine_samples(), survey.distance, stable)
        self.truncation, self._prepared = limited_truncation(parts, self.band, tol), (survey, tol)

    def contest(self) -> Contest:
        """It holds small matrices only, so a result that keeps it keeps no factorisation alive."""
        parts = self.truncation.parts
        if not (self._is_too_unstable or parts.dynamic.is_stable):
            parts = next((x.parts for x in partings(self.certificate.survey, stable=True)), parts)
        return Contest(self.target, self.truncation, parts)

    def room(self, tol: float) -> float:
        """What the surrogate leaves of a tolerance; a better one, by chance, changes no result."""
        return tol - max(self.certificate.gap, SHARE * tol)

    def within(self, tolerance: Tolerance, highest: int | None) -> Find | None:
        """The smallest model that meets the tolerance, up to this order."""
        room, truncation = self.room(self.prepare(tolerance)), self.truncation
        if room <= 0:
            return None
        # The singular values are those of a Loewner operator, so no model of any method errs less.
        lowest, guess = (truncation.order_for(room / excess) for excess in (1, TYPICAL_EXCESS))
        attempt = partial(self.target.attempt, truncation, refit=True, tol=room)
        return smallest(attempt, lowest, guess, min(truncation.rank, highest or truncation.rank))

    def of_order(self, order: int, exactly: bool = False) -> Find:
        """The best model with at most this order; if ``exactly``, with all that is of any use."""
        prove = False if exactly else None  # A reductor's bound waits until it is asked for.
        self.prepare(Tolerance(self._error_within_reach(order, prove)), prove)
        if order < (kept := self.truncation.kept):
            raise too_many_kept(kept)
        truncation = self._deep_enough(order) if exactly else self.truncation
        top = min(order, self._useful_order(truncation))
        orders = range(top, max(top - (1 if exactly else 3), kept - 1), -1)
        finds = [find for r in orders if (find := self.target.attempt(truncation, r, refit=True))]
        if not finds:
            raise NotConvergedError(f"no stable model of order {order} was found; try another")
        return min(finds, key=lambda find: find.distance.value)

    def _error_within_reach(self, order: int, prove: bool | None) -> float:
        """Grow the surrogate until it is accurate beside the error that this order will have."""
        certificate, figure = self.certificate, np.inf
        while True:
            survey = certificate.survey
            if survey.estimate <= SHARE * figure + certificate.noise:
                parts = best_parting(survey).parts
                hsv = limited_truncation(parts, self.band, survey.estimate).balancing.hsv
                least = hsv[max(order - parts.kept.order, 0) :].max(initial=0.0)
                figure = LATITUDE * max(TYPICAL_EXCESS * least, AMPLE * survey.gains.max())
            if certificate.sharpen(figure, SHARE, prove):
                return float(figure)

    def _useful_order(self, truncation: Truncation) -> int:
        """States for less than rounding would only make a model ill-conditioned."""
        level = max(DEPTH * truncation.largest, self.certificate.survey.rounding / TYPICAL_EXCESS)
        return min(truncation.order_for(level), truncation.rank)

    def _deep_enough(self, order: int) -> Truncation:
        """The truncation on the narrowest band that has a use for this many states."""
        band, truncation = self.band, self.truncation
        for widening in WIDENINGS:
            if self._useful_order(truncation) >= order:
                break
            centre, reach = (band.low + band.high) / 2, widening * (band.high - band.low) / 2
            truncation = limited_truncation(
                truncation.parts, Focus.band(centre - reach, centre + reach, band.is_real), 0.0
            )
        return truncation
