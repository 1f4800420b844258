"""Small stable models for a band, from a surrogate that is accurate there and nowhere else."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..certificate import Certificate
from ..errors import NotConvergedError
from ..methods import Approximation, Contest, Target, Truncation, smallest, with_fewer_states
from ..small import WeightedBand
from ..surrogate import MAX_KEPT_POLES, STEP, PoleSearch, SampledSurrogate, Workspace
from .decomposition import Decomposition, least_error
from .results import too_many_kept
from .tolerance import SHARE, Tolerance, room_left

TYPICAL_EXCESS = 5.0
"""A good model errs by about this many times its first dropped singular value."""
AMPLE = 1e-8
"""The relative error below which a given order does not drive the surrogate on."""
LATITUDE = 10
"""With no tolerance to keep, the surrogate may have this many times its usual share."""
WIDENINGS = 1.25, 1.5, 2.0, 3.0, 5.0, 8.0
DEPTH = 1e-11
"""The smallest singular value, relative to the largest, whose state is of any use."""


class BandFitter:
    """Frequency-limited truncation, made stable and refitted. Other methods share its target."""

    target: Target
    truncation: Truncation
    _parts: Decomposition

    def __init__(
        self, workspace: Workspace, band: WeightedBand, static: np.ndarray | None = None
    ) -> None:
        """Every model gets the ``static`` gain at zero, if there is one."""
        self._run, self.band, self._static = workspace.krylov, band, static
        self.certificate = Certificate(self._run, band)
        self._search = PoleSearch(workspace.pencil, band, workspace.far_poles(band))
        self._prepared: tuple[SampledSurrogate | None, float] = None, 0.0
        self.is_sparing = workspace.pencil.is_hysteretic
        """No pole is kept but those on the axis in the band, and stability is not asked for."""

    def prepare(
        self, tolerance: Tolerance, prove: bool | None = None, is_promised: bool = True
    ) -> float:
        """Make all ready for a tolerance, which may depend on the peak gain; return it."""
        certificate = self.certificate
        for _ in self._run.rounds():
            sampled = certificate.sampled
            if not certificate.sharpen(tolerance.at(sampled, exactly=False), SHARE, prove):
                continue
            if is_promised and certificate.make_room(tolerance.absolute):
                continue
            special = sampled.special_poles(stable=False) & (not self.is_sparing)
            poles, residuals = sampled.form.poles[special], sampled.ritz_residuals[special]
            if not (shifts := self._search.shifts(poles, residuals)):
                break
            certificate.grow(shifts)
        tol = tolerance.at(sampled)
        if self._prepared[0] is not sampled or tol < self._prepared[1]:
            self._aim_at(tol)
        return tol

    def relax(self) -> bool:
        """Give up the poles beyond the band, if the model has any that are not stable.

        A cluster that straddles the axis has huge residues that cancel, and cannot be parted.
        """
        axis = self.certificate.sampled.axis_poles
        if self.is_sparing or not ((axis.marginal & ~axis.in_range).any() or self.truncation.kept):
            return False
        self.is_sparing, self._prepared = True, (None, 0.0)
        return True

    def _aim_at(self, tol: float) -> None:
        sampled = self.certificate.sampled
        if np.sum(sampled.axis_poles.unstable & sampled.confirmed) > MAX_KEPT_POLES:
            self.is_sparing = True
        parts = Decomposition.of(sampled, self.is_sparing, keeps_dc=self._static is not None)
        frequencies, scaling = sampled.fine_samples(), sampled.scaling
        self.target = Target(
            wanted=parts.reducible,
            scales=None if scaling is None else scaling.scales,
            frequencies=frequencies,
            distance=sampled.distance,
            stable=not self.is_sparing,
            static=None if self._static is None else parts.reducible_static(self._static),
            announce=self._run.announcer(sampled),
        )
        self.truncation = parts.truncation(frequencies, sampled.scales_at(frequencies), tol)
        self._parts, self._prepared = parts, (sampled, tol)

    def contest(self) -> Contest:
        """It holds small matrices only, so a result that keeps it keeps no factorisation alive."""
        return Contest(self.target, self.truncation, self._finite_part())

    def _finite_part(self) -> Callable:
        frequencies = self.certificate.sampled.frequencies
        return partial(self._parts.finite_part, frequencies, stable=not self.is_sparing)

    def within(self, tolerance: Tolerance, highest: int | None) -> Approximation | None:
        """The smallest model that meets the tolerance, up to this order."""
        room, truncation = room_left(self.certificate, self.prepare(tolerance)), self.truncation
        if room < 0:
            return None
        lowest = self.target.lowest(truncation, room)
        guess = truncation.order_for(room / TYPICAL_EXCESS)
        attempt = partial(self.target.attempt, truncation, refit=True, tol=room)
        find = smallest(attempt, lowest, guess, min(truncation.rank, highest or truncation.rank))
        if find is not None:
            return with_fewer_states(find, truncation, self.target, room)
        if (highest or np.inf) < truncation.parts.order:
            return None
        # Balancing loses digits that the surrogate itself still has.
        whole = self._finite_part()()
        find = whole and self.target.fitted(whole, True, room)
        return find or (self.within(tolerance, highest) if self.relax() else None)

    def of_order(self, order: int, exactly: bool = False) -> Approximation:
        """The best model with at most this order; if ``exactly``, with all that is of any use."""
        prove = False if exactly else None  # A reductor's bound waits until it is asked for.
        figure = self._error_within_reach(order, prove)
        self.prepare(
            Tolerance(figure, figure if self.certificate.sampled.scaling else np.inf), prove, False
        )
        if order < (kept := self.truncation.kept):
            raise too_many_kept(kept)
        truncation = self._deep_enough(order) if exactly else self.truncation
        top = min(order, self._useful_order(truncation))
        orders = range(top, max(top - (1 if exactly else 3), kept - 1), -1)
        finds = [find for r in orders if (find := self.target.attempt(truncation, r, refit=True))]
        if not finds:
            raise NotConvergedError("no stable model was found; try another order or tolerance")
        return min(finds, key=lambda find: find.distance.value)

    def _error_within_reach(self, order: int, prove: bool | None) -> float:
        """Grow the surrogate until it is accurate beside the error that this order will have."""
        certificate, figure = self.certificate, np.inf
        for _ in self._run.rounds():
            sampled = certificate.sampled
            if sampled.estimate <= SHARE * figure + sampled.noise:
                least = least_error(sampled, order, sampled.estimate)
                typical = np.median(sampled.gains) if sampled.is_unbounded else sampled.gains.max()
                figure = LATITUDE * max(TYPICAL_EXCESS * least, AMPLE * typical)
            if certificate.sharpen(figure, SHARE, prove):
                break
        return float(figure)

    def _useful_order(self, truncation: Truncation) -> int:
        """States for less than rounding would only make a model ill-conditioned."""
        sampled = self.certificate.sampled
        rounding = np.median(sampled.roundings) if sampled.is_unbounded else sampled.rounding
        level = max(DEPTH * truncation.largest, rounding / TYPICAL_EXCESS)
        return min(truncation.order_for(level), truncation.rank)

    def _deep_enough(self, order: int) -> Truncation:
        """The truncation on the narrowest band that has a use for this many states."""
        band, truncation, sampled = self.band, self.truncation, self.certificate.sampled
        axis = sampled.axis_poles
        undamped = axis.poles[axis.marginal & ~axis.in_range]
        for widening in WIDENINGS:
            centre, reach = (band.low + band.high) / 2, widening * (band.high - band.low) / 2
            is_clear = (np.abs(undamped.imag - centre) > 1.01 * reach).all()
            if self._useful_order(truncation) >= order or not is_clear:
                break
            wider = WeightedBand.between(centre - reach, centre + reach, band.is_real)
            frequencies = wider.samples(self._parts.rest.poles, STEP / 2)
            truncation = self._parts.truncation(frequencies, np.ones(len(frequencies)), 0.0)
        return truncation
