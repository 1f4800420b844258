"""Small stable models for a band, from a surrogate that is accurate there and nowhere else."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arguments import positive_number
from ..certificate import Certificate
from ..errors import NotConvergedError
from ..methods import (
    Contest,
    Find,
    Target,
    Truncation,
    limited_truncation,
    smallest,
    weighted_truncation,
)
from ..small import Focus, Parts
from ..surrogate import MAX_KEPT_POLES, Inquest, Parting, Survey, Workspace, best_parting, partings
from .results import too_many_kept

SHARE = 0.02
"""Of the tolerance, what the surrogate's own error may use up."""
RESOLUTION = 0.01
"""Of a relative tolerance, what rounding may use up beside a pole on the axis."""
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

    @classmethod
    def of(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        given = {"tol": tol, "rtol": rtol}.items()
        return cls(*(np.inf if x is None else positive_number(name, x) for name, x in given))

    @property
    def is_given(self) -> bool:
        return min(self) < np.inf

    def focus(self, low: float, high: float, real: bool, pointwise: bool = False) -> Focus:
        """The band, with errors measured as this tolerance needs them."""
        band = replace(Focus.band(low, high, real), pointwise=pointwise or None)
        if self.relative == np.inf:
            return replace(band, pointwise=False) if self.is_given else band
        resolution, cap = RESOLUTION * self.relative, self.absolute / self.relative
        return replace(band, resolution=resolution, cap=cap)

    def at(self, survey: Survey, exactly: bool = True) -> float:
        """In the survey's unit, where the peak gain is found ``exactly`` or from its samples."""
        if survey.gauge is not None:
            return self.relative
        if self.relative == np.inf:
            return self.absolute
        return min(self.absolute, self.relative * (survey.peak if exactly else survey.gains.max()))


def room_left(certificate: Certificate, tol: float) -> float:
    """What the surrogate leaves of a tolerance; a better one, by chance, changes no result."""
    return tol - max(certificate.gap, SHARE * tol)


class BandFitter:
    """Frequency-limited truncation, made stable and refitted. Other methods share its target."""

    target: Target
    truncation: Truncation

    def __init__(self, workspace: Workspace, band: Focus, static: np.ndarray | None = None) -> None:
        """Every model gets the ``static`` gain at zero, if there is one."""
        self._run, self.band, self._static = workspace.krylov, band, static
        self.certificate = Certificate(self._run, band)
        self._inquest = Inquest(band, workspace.far_poles(band))
        self._prepared: tuple[Survey | None, float] = None, 0.0
        self.is_sparing = workspace.pencil.is_hysteretic
        """No pole is kept but those on the axis in the band, and stability is not asked for."""

    def prepare(
        self, tolerance: Tolerance, prove: bool | None = None, is_promised: bool = True
    ) -> float:
        """Make all ready for a tolerance, which may depend on the peak gain; return it."""
        certificate, progress = self.certificate, self._run.options.progress
        while True:
            survey = certificate.survey
            if not certificate.sharpen(tolerance.at(survey, exactly=False), SHARE, prove):
                if progress is not None:
                    progress(self._run.record(certificate.survey, 0))
                continue
            tol = tolerance.at(survey)
            if is_promised and certificate.make_room(tolerance.absolute):
                continue
            if self._prepared[0] is survey and self._prepared[1] <= tol:
                return tol
            parting = self._parting()
            if self.is_sparing or not (suspects := self._inquest.shifts(survey, parting, False)):
                if len(parting.suspects) and parting.dropped > SHARE * tol:
                    # Solves beside them have not dismissed these poles, and the response has them.
                    parting = best_parting(survey, self.is_sparing, trusting=True)
                self._aim_at(parting, tol)
                return tol
            certificate.grow(suspects)

    def _parting(self) -> Parting:
        parting = best_parting(self.certificate.survey, self.is_sparing)
        if np.sum(parting.parts.kept.poles.real > 1e-9 * self.band.scale) > MAX_KEPT_POLES:
            self.is_sparing = True
            return best_parting(self.certificate.survey, sparing=True)
        return parting

    def relax(self) -> bool:
        """Give up the poles beyond the band, if the model has any that are not stable.

        A cluster that straddles the axis has huge residues that cancel, and cannot be parted.
        """
        axis = self.certificate.survey.axis_poles
        if self.is_sparing or not ((axis.marginal & ~axis.in_range).any() or self.truncation.kept):
            return False
        self.is_sparing, self._prepared = True, (None, 0.0)
        return True

    def _aim_at(self, parting: Parting, tol: float) -> None:
        survey = self.certificate.survey
        form, frequencies, gauge = survey.form, survey.fine_samples(), survey.gauge
        fixed = replace(parting.parts, kept=parting.unrounded)
        scales = None if gauge is None else gauge.scales

        def wanted(frequencies: np.ndarray) -> np.ndarray:
            return form.response(1j * frequencies) - fixed.fixed_response(1j * frequencies)

        static = self._static
        if static is not None:
            [static] = static[None] - parting.parts.fixed_response(np.zeros(1))
        self.target = Target(
            wanted, scales, frequencies, survey.distance, not self.is_sparing, static
        )
        self.truncation, self._prepared = self._truncation(parting.parts, tol), (survey, tol)

    def _truncation(self, parts: Parts, smallest_value: float) -> Truncation:
        survey = self.certificate.survey
        if survey.gauge is None:
            return limited_truncation(parts, self.band, smallest_value)
        frequencies = survey.fine_samples()
        return weighted_truncation(parts, self.band, frequencies, survey.scales_at(frequencies))

    def contest(self) -> Contest:
        """It holds small matrices only, so a result that keeps it keeps no factorisation alive."""
        parts = self.truncation.parts
        if not (self.is_sparing or parts.dynamic.is_stable):
            parts = next((x.parts for x in partings(self.certificate.survey, stable=True)), parts)
        return Contest(self.target, self.truncation, parts)

    def within(self, tolerance: Tolerance, highest: int | None) -> Find | None:
        """The smallest model that meets the tolerance, up to this order."""
        room, truncation = room_left(self.certificate, self.prepare(tolerance)), self.truncation
        if room < 0:
            return None
        lowest, guess = (
            self.target.lowest(truncation, room),
            truncation.order_for(room / TYPICAL_EXCESS),
        )
        attempt = partial(self.target.attempt, truncation, refit=True, tol=room)
        find = smallest(attempt, lowest, guess, min(truncation.rank, highest or truncation.rank))
        if find or (highest or np.inf) < truncation.parts.order:
            return find
        # Balancing loses digits that the surrogate itself still has.
        find = self.target.fitted(truncation.parts, True, room)
        return find or (self.within(tolerance, highest) if self.relax() else None)

    def of_order(self, order: int, exactly: bool = False) -> Find:
        """The best model with at most this order; if ``exactly``, with all that is of any use."""
        prove = False if exactly else None  # A reductor's bound waits until it is asked for.
        figure = self._error_within_reach(order, prove)
        self.prepare(
            Tolerance(figure, figure if self.certificate.survey.gauge else np.inf), prove, False
        )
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
                parts = self._parting().parts
                hsv = self._truncation(parts, survey.estimate).balancing.hsv
                least = hsv[max(order - parts.kept.order, 0) :].max(initial=0.0)
                typical = np.median(survey.gains) if survey.is_unbounded else survey.gains.max()
                figure = LATITUDE * max(TYPICAL_EXCESS * least, AMPLE * typical)
            if certificate.sharpen(figure, SHARE, prove):
                return float(figure)

    def _useful_order(self, truncation: Truncation) -> int:
        """States for less than rounding would only make a model ill-conditioned."""
        survey = self.certificate.survey
        rounding = np.median(survey.roundings) if survey.is_unbounded else survey.rounding
        level = max(DEPTH * truncation.largest, rounding / TYPICAL_EXCESS)
        return min(truncation.order_for(level), truncation.rank)

    def _deep_enough(self, order: int) -> Truncation:
        """The truncation on the narrowest band that has a use for this many states."""
        band, truncation = self.band, self.truncation
        axis = self.certificate.survey.axis_poles
        undamped = axis.poles[axis.marginal & ~axis.in_range]
        for widening in WIDENINGS:
            centre, reach = (band.low + band.high) / 2, widening * (band.high - band.low) / 2
            is_clear = (np.abs(undamped.imag - centre) > 1.01 * reach).all()
            if self._useful_order(truncation) >= order or not is_clear:
                break
            truncation = limited_truncation(
                truncation.parts, Focus.band(centre - reach, centre + reach, band.is_real), 0.0
            )
        return truncation
