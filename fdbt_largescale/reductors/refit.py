"""The default method on a surrogate: frequency-limited truncation, made stable and refitted."""

from collections.abc import Callable

import numpy as np

from ..dense.band import Band
from ..dense.parts import Parts
from ..errors import NotConvergedError
from ..methods.base import Truncation
from ..methods.search import Approximation, Target
from ..methods.snapshots import expansion_point, snapshot_truncation, with_fewer_states
from ..surrogate.decomposition import Decomposition
from ..surrogate.poles import PHASE_STEP
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.unstable import MAX_KEPT_POLES
from .messages import too_many_kept

TYPICAL_EXCESS = 5.0
"""A good model errs by about this many times its first dropped singular value."""
WIDENINGS = 1.25, 1.5, 2.0, 3.0, 5.0, 8.0
"""The factors by which the band is widened for an order that it has no use for."""
CLEARANCE = 1.01
"""A widened band stays this factor away from an undamped pole."""
LEAST_USEFUL = 1e-11
"""The smallest singular value, relative to the largest, whose state is of any use."""
UNSEEN = 0.1
"""An undamped mode is dropped if it stays below this share of the tolerance beside its interval.
The share exceeds the surrogate's error, so every mode which is kept is one of the full model."""
ORDERS_TRIED = 3
"""The error is not monotone in the order, so the best model is sought among this many."""


class Refit:
    """One surrogate, decomposed and balanced. It holds small matrices only."""

    def __init__(
        self,
        sampled: SampledSurrogate,
        accuracy: float,
        announce: Callable[[str, int], None],
        static: np.ndarray | None = None,
        may_lose_poles: bool = False,
    ) -> None:
        """Singular values are computed to this ``accuracy``, and every model gets the ``static``
        gain at zero, if there is one."""
        axis, pencil = sampled.axis_poles, sampled.surrogate.pencil
        has_too_many = np.sum(axis.unstable & sampled.confirmed) > MAX_KEPT_POLES
        self.loses_poles = bool(may_lose_poles or has_too_many or pencil.is_hysteretic)
        """If so, only the poles on the axis in the band are kept, and models may be unstable."""
        self.parts = _decomposed(sampled, accuracy, self.loses_poles, keeps_dc=static is not None)
        self._undamped = axis.poles[axis.marginal & ~axis.in_band]
        self._grid, self._accuracy = (
            (sampled.frequencies, sampled.weights),
            sampled.noise + accuracy / 100,
        )
        self.truncation = _truncation(self.parts, sampled, accuracy)
        self.target = Target(
            wanted=self.parts.reducible,
            scales=None if sampled.scaling is None else sampled.scaling.scales,
            frequencies=sampled.fit_frequencies,
            distance=sampled.distance,
            stable=not self.loses_poles,
            static=None if static is None else self.parts.reducible_static(static),
            announce=announce,
            kept=self.parts.kept if static is None and _has_antiresonances(sampled) else None,
        )

    @property
    def has_poles_to_lose(self) -> bool:
        """Whether the model has poles beyond the band that are not stable, and they are kept."""
        count = len(self._undamped) + self.truncation.kept - self.parts.leaks
        return not self.loses_poles and count > 0

    def finite_part(self) -> Parts | None:
        """Return the surrogate in standard form, for the methods that need one."""
        is_spurious = (self.parts.rest.poles.real >= 0) & (not self.loses_poles)
        parts = self.parts.finite_parts(*self._grid, is_spurious, self._accuracy)
        return next((x.parts for x in parts), None)

    def smallest(self, tol: float, highest: int) -> Approximation | None:
        """Return the smallest model within ``tol`` of the surrogate, up to this order."""
        if tol < 0:
            return None
        target, truncation = self.target, self.truncation
        lowest, guess = target.lowest(truncation, tol), truncation.order_for(tol / TYPICAL_EXCESS)
        found = target.smallest(truncation, True, tol, lowest, guess, min(truncation.rank, highest))
        return found and with_fewer_states(found, truncation, target, tol)

    def best(self, order: int, exactly: bool = False) -> Approximation:
        """Return the best model with at most this order; if ``exactly``, with all useful states."""
        if order < (kept := self.truncation.kept):
            raise too_many_kept(kept)
        truncation = self._deep_enough(order) if exactly else self.truncation
        top = min(order, _useful_order(truncation))
        orders = range(top, max(top - (1 if exactly else ORDERS_TRIED), kept - 1), -1)
        found = [x for r in orders if (x := self.target.attempt(truncation, r, refit=True))]
        if not found:
            raise NotConvergedError("no stable model was found; try another order or tolerance")
        return min(found, key=lambda x: x.distance.value)

    def _deep_enough(self, order: int) -> Truncation:
        """Return the truncation on the narrowest band that has a use for this many states."""
        band, truncation = self.parts.band, self.truncation
        for widening in WIDENINGS:
            centre, reach = (band.low + band.high) / 2, widening * (band.high - band.low) / 2
            is_clear = (np.abs(self._undamped.imag - centre) > CLEARANCE * reach).all()
            if _useful_order(truncation) >= order or not is_clear:
                break
            wider = Band.between(centre - reach, centre + reach, band.is_real)
            frequencies = wider.samples(self.parts.rest.poles, PHASE_STEP / 2)
            truncation = snapshot_truncation(truncation.parts, band, frequencies, 1.0, 0.0)
        return truncation


def smallest_refit(
    refit_of: Callable[..., Refit], tol: float, highest: int
) -> tuple[Refit, Approximation | None]:
    """Return the smallest model, with the poles beyond the band if that can be done.

    A cluster that straddles the axis has huge residues that cancel, and cannot be set apart.
    """
    refit = refit_of()
    found = refit.smallest(tol, highest)
    if found is None and refit.has_poles_to_lose and highest >= refit.truncation.parts.order:
        relaxed = refit_of(may_lose_poles=True)
        if (found := relaxed.smallest(tol, highest)) is not None:
            return relaxed, found
    return refit, found


def least_error(sampled: SampledSurrogate, order: int, accuracy: float) -> float:
    """Return, to this accuracy, the error against the surrogate that no model of an order beats."""
    truncation = _truncation(_decomposed(sampled, accuracy, True, False), sampled, accuracy)
    return truncation.first_dropped(order)


def _has_antiresonances(sampled: SampledSurrogate) -> bool:
    """Return whether zeros on the axis lie between undamped poles, as with one input and output.

    A pointwise tolerance needs those zeros to rounding. A slight change of the poles' residues puts
    them in place, where the other states could do so only by being accurate to rounding.
    """
    is_scalar = sampled.form.model.D.size == 1
    return is_scalar and sampled.scaling is not None and bool(sampled.resonances.any())


def _decomposed(
    sampled: SampledSurrogate, accuracy: float, loses_poles: bool, keeps_dc: bool
) -> Decomposition:
    axis = sampled.axis_poles
    kept = sampled.confirmed & (axis.in_band if loses_poles else axis.to_keep(stable=False))
    kept = np.where(sampled.resonances, sampled.seen_resonances(UNSEEN * accuracy), kept)
    leaks = sampled.slow_poles & ~axis.beyond & (sampled.is_unbounded or keeps_dc)
    leaks &= sampled.surrogate.pencil.degree == 1
    return Decomposition.of(sampled, kept | leaks, int(leaks.sum()))


def _truncation(parts: Decomposition, sampled: SampledSurrogate, accuracy: float) -> Truncation:
    band, frequencies = sampled.band, sampled.fit_frequencies
    reciprocal, scales = parts.reciprocal(expansion_point(band)), sampled.scales_at(frequencies)
    return snapshot_truncation(reciprocal, band, frequencies, scales, accuracy)


def _useful_order(truncation: Truncation) -> int:
    """Return the order beyond which more states would only make a model ill-conditioned."""
    return min(truncation.order_for(LEAST_USEFUL * truncation.largest), truncation.rank)
