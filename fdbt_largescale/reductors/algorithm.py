"""The algorithm of ``reduce_band``: grow a surrogate, reduce it, and bound the error."""

from collections.abc import Callable

import numpy as np

from ..certificate import BandError, advice
from ..errors import NotConvergedError
from ..measure import bounded_error
from ..small import WeightedBand
from ..surrogate import PoleSearch, SampledSurrogate, Workspace, cost_of_factorisation
from . import messages
from .accuracy import Tolerance, surrogate_for_order, surrogate_for_tolerance
from .bounds import BOUND_SHARE
from .outcome import Reduction

MOST_SEARCHES = 10
"""How often the search may start again because the last check finds the surrogate inaccurate."""
MEASURING_WORK = 1e8
"""The operations, a few hundredths of a second's, that a proved error's measurement may take."""


def reduce_and_certify(
    workspace: Workspace,
    band: WeightedBand,
    tolerance: Tolerance,
    highest: int,
    reduce: Callable[..., Reduction | None],
    search: PoleSearch | None,
) -> tuple[Reduction, bool, SampledSurrogate, BandError]:
    """Grow a surrogate, reduce it, and bound the error: the whole algorithm.

    Returns the model, whether it was found for the tolerance, the final surrogate and the error.
    """
    run = workspace.krylov
    for _ in range(MOST_SEARCHES):
        if tolerance.is_given:
            checked = surrogate_for_tolerance(run, band, tolerance, search)
        else:
            checked = surrogate_for_order(run, band, highest, search, prove=True)
        reduction = None
        if tolerance.is_given:
            reduction = reduce(checked, tolerance.left_by(checked), highest)
        if not (is_met := reduction is not None):
            reduction = reduce(checked, None, highest)  # The most accurate model of that order.
        assert reduction is not None
        error = error_of(workspace, band, reduction, can_measure(workspace))
        # The check of the model may have shown the surrogate to be inaccurate, and made it grow.
        sampled = run.sampled(band)
        if sampled is checked.sampled or not is_met or error.bound <= tolerance.at(sampled):
            break
    assert reduction is not None
    return reduction, is_met, sampled, error


def error_of(
    workspace: Workspace, band: WeightedBand, model: Reduction, measure: bool
) -> BandError:
    """Return a model's error and bound in the band; with ``measure``, by a solve."""
    matrices = workspace.time.as_stored(model.matrices)
    return bounded_error(workspace.krylov, band, model.response, matrices, BOUND_SHARE, measure)


def can_measure(workspace: Workspace) -> bool:
    """Return whether a solve in the band is cheap enough to make even beside a proof."""
    pencil = workspace.pencil
    cost = cost_of_factorisation(pencil) + pencil.B.shape[1] * pencil.factor_entries
    return cost < MEASURING_WORK and not pencil.fits_one_factorisation


def require_tolerance(
    sampled: SampledSurrogate, bound: float, tolerance: Tolerance, order: int | None, is_met: bool
) -> None:
    """Raise NotConvergedError if the bound misses the tolerance; only warn if an order is why."""
    if bound > (allowed := tolerance.at(sampled)) and tolerance.is_given:
        if order is None or is_met:
            best = f"; the best was {bound:.3g}" if bound < np.inf else ""
            raise NotConvergedError(
                f"no method reaches an in-band error of {allowed:.2g}{best}. "
                + advice(sampled, allowed)
            )
        messages.warn_of_miss(order, bound, allowed)
