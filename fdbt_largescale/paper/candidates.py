"""The table of candidates: what each of the paper's methods achieves on a result's surrogate.

It is worked out on request, and has no say in the result.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..dense.balancing import Method, Truncation
from ..dense.band import Band
from ..dense.system import Parts
from ..reduction.refit import Refit
from ..reduction.search import LOOK_BELOW, Fit, smallest
from .comparisons import Limited, ModifiedLimited, Perturbation
from .finite_part import finite_parts
from .interval import Interval
from .single_frequency import SingleFrequency
from .weights import WeightedAxis

SF_WIDTHS = 1, 4, 16
"""The values of ε, in half widths of the band."""


class Rival(NamedTuple):
    """A method with its settings. With a label that ends in '+refit', its ports are refitted."""

    label: str
    method: Method
    note: str = ""


def rivals(band: Band) -> list[Rival]:
    """Return the methods for this band."""
    interval = Interval.covering(band.low, band.high, band.is_real, widen=True)
    centre, half = interval.band.centre, interval.band.scale
    found = [Rival("interval+refit", interval)]
    for epsilon in half * np.array(SF_WIDTHS):
        method = SingleFrequency.at(centre, epsilon, band.is_real)
        found.append(Rival(method.name, method, f"epsilon = {epsilon:g}"))
    axis = WeightedAxis(scale=half, is_real=band.is_real)
    modified = ModifiedLimited(axis, (band.low, band.high))
    others = interval, Method(axis), Perturbation(axis), modified, Limited(band)
    return found + [Rival(other.name, other) for other in others]


def best_of_each(
    refit: Refit, tol: float | None, highest: int
) -> Iterator[tuple[Rival, Fit | None]]:
    """Yield each method's smallest stable model within ``tol``, or else its most accurate one."""
    is_spurious = (refit.parts.rest.poles.real >= 0) & (not refit.loses_poles)
    finite = next(finite_parts(refit.parts, *refit.grid, is_spurious, refit.accuracy), None)
    for _, settings in groupby(rivals(refit.parts.band), key=lambda rival: rival.label):
        tried = [
            (x, None if finite is None else _best(x, finite.parts, refit, tol, highest))
            for x in settings
        ]
        found = [(rival, fit) for rival, fit in tried if fit is not None]
        if not found:
            yield tried[0]
        elif tol is None:
            yield min(found, key=lambda pair: pair[1].error)
        else:
            yield min(found, key=lambda pair: (pair[1].model.order, pair[1].error))


def _best(rival: Rival, parts: Parts, refit: Refit, tol: float | None, highest: int) -> Fit | None:
    try:
        truncation = Truncation(rival.method, parts)
    except np.linalg.LinAlgError:
        return None  # The model is too unstable for this method.
    attempt = partial(refit.target.attempt, truncation, refit=rival.label.endswith("+refit"))
    lowest, top = truncation.order_for(np.inf), min(highest, truncation.rank)
    if tol is None:
        found = map(attempt, range(top, max(top - LOOK_BELOW, lowest - 1), -1))
        return min(filter(None, found), key=lambda fit: fit.error, default=None)
    lowest = max(lowest, refit.target.lowest(refit.truncation, tol))
    return smallest(partial(attempt, tol=tol), lowest, lowest, top)
