"""The algorithm of ``reduce_band``: grow a surrogate, reduce it, and bound the error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..certificate.band import BandError
from ..certificate.messages import advice
from ..dense.band import Band
from ..errors import NotConvergedError
from ..measure import bounded_error
from ..surrogate.planner import cost_of_factorisation
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.unstable import PoleSearch
from ..surrogate.workspace import Workspace
from . import messages
from .accuracy import (
    LATITUDE,
    SURROGATE_SHARE,
    Tolerance,
    surrogate_for_order,
    surrogate_for_tolerance,
)
from .bounds import BOUND_SHARE
from .outcome import Reduction

MOST_SEARCHES = 10
"""How often the search may start again, because the last check finds a larger error than it has."""
WIDER = 10
"""Before a tolerance is given up, the excluded intervals end where rounding is this much less."""
MEASURING_WORK = 1e8
"""The operations, a few hundredths of a second's, that a proved error's measurement may take."""


def reduce_and_certify(
    workspace: Workspace,
    band: Band,
    tolerance: Tolerance,
    highest: int,
    reduce: Callable[..., Reduction | None],
    whole: Callable[[SampledSurrogate], Reduction | None],
    search: PoleSearch | None,
) -> tuple[Reduction, bool, SampledSurrogate, BandError]:
    """Grow a surrogate, reduce it, and bound the error: the whole algorithm.

    ``reduce`` searches for a model, and ``whole`` gives the surrogate itself as a last resort.
    Returns the model, whether it was found for the tolerance, the final surrogate and the error.
    """
    run = workspace.krylov
    if tolerance.is_given:
        found = _within(workspace, band, tolerance, highest, reduce, whole, search)
        if found is None and highest >= run.rank and run.sampled(band).excluded.number:
            # At the end of an interval, a reduced model can have more rounding than the surrogate.
            wider = replace(band, resolution=band.resolution / WIDER)
            found = _within(workspace, wider, tolerance, highest, reduce, whole, search)
            band = band if found is None else wider
        if found is not None:
            return found[0], True, run.sampled(band), found[1]
        checked = surrogate_for_tolerance(run, band, tolerance, search)
    else:
        checked = surrogate_for_order(run, band, highest, search, prove=True)
        # The error that this order is expected to leave takes the tolerance's place.
        if (narrowed := checked.sampled.narrowed(checked.reference / LATITUDE)) is not band:
            band = narrowed
            checked = surrogate_for_order(run, band, highest, search, prove=True)
    reduction = reduce(checked, None, highest)  # The most accurate model of that order.
    assert reduction is not None
    error = error_of(workspace, band, reduction, checked.reference)
    return reduction, False, run.sampled(band), error


def _within(
    workspace: Workspace,
    band: Band,
    tolerance: Tolerance,
    highest: int,
    reduce: Callable[..., Reduction | None],
    whole: Callable[[SampledSurrogate], Reduction | None],
    search: PoleSearch | None,
) -> tuple[Reduction, BandError] | None:
    """Return a model whose bound meets the tolerance, with its error; None if there is none.

    The last check can add to a model's distance from the surrogate, by rounding in the model or by
    a solve that shows more than was estimated. The search then aims lower, for more states.
    """
    run, aim = workspace.krylov, np.inf
    for _ in range(MOST_SEARCHES):
        checked = surrogate_for_tolerance(run, band, tolerance, search)
        if (reduction := reduce(checked, min(aim, tolerance.left_by(checked)), highest)) is None:
            break
        error = error_of(workspace, band, reduction, checked.reference)
        sampled = run.sampled(band)
        if (miss := error.bound - tolerance.at(sampled)) <= 0:
            return reduction, error
        # If the check has made the surrogate grow, the same aim may do on the new one.
        if sampled is checked.sampled:
            distance = sampled.distance(reduction.response).ceiling
            # Twice the miss leaves a margin, and the quarter keeps one step from going too far.
            aim = max(distance - 2 * miss, distance / 4)
    checked = surrogate_for_tolerance(run, band, tolerance, search)
    reduction = whole(checked.sampled)
    if reduction is None or reduction.rom.order > highest:
        return None
    error = error_of(workspace, band, reduction, checked.reference)
    return (reduction, error) if error.bound <= tolerance.at(run.sampled(band)) else None


def error_of(workspace: Workspace, band: Band, model: Reduction, tol: float = 0.0) -> BandError:
    """Return a model's error and bound in the band.

    A model may be exact but for rounding. Its proof is then kept if it is small beside ``tol``.
    """
    matrices, measure = workspace.time.as_stored(model.matrices), can_measure(workspace)
    tolerated = SURROGATE_SHARE * tol
    return bounded_error(
        workspace.krylov, band, model.response, matrices, BOUND_SHARE, measure, tolerated
    )


def can_measure(workspace: Workspace) -> bool:
    """Return whether a solve in the band is cheap enough to make even beside a proof."""
    pencil = workspace.pencil
    cost = cost_of_factorisation(pencil) + pencil.B.shape[1] * pencil.factor_entries
    return cost < MEASURING_WORK and not pencil.fits_one_factorisation


def require_tolerance(
    sampled: SampledSurrogate,
    bound: float,
    tolerance: Tolerance,
    order: int | None,
    was_found: bool,
) -> None:
    """Raise NotConvergedError if the bound misses the tolerance; only warn if an order is why."""
    if bound > (allowed := tolerance.at(sampled)) and tolerance.is_given:
        if order is None or was_found:
            best = f"; the best was {bound:.3g}" if bound < np.inf else ""
            raise NotConvergedError(
                f"no method reaches an in-band error of {allowed:.2g}{best}. "
                + advice(sampled, allowed)
            )
        messages.warn_of_miss(order, bound, allowed)
