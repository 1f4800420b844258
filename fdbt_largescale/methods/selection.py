"""Method selection: whether another method beats the default one on a small model.

The default is frequency-limited truncation with a refit, which depends on nothing but the response
in the band. Another method is chosen only if it is clearly better, so rounding does not decide, and
the others need be tried only at the orders where they could be.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..dense.band import Band
from ..dense.parts import Parts
from .base import Method, Truncation
from .interval import Interval
from .limited import Limited, ModifiedLimited
from .perturbation import Perturbation
from .search import LOOK_BELOW, Approximation, Target, smallest
from .single_frequency import SingleFrequency

SF_WIDTHS = 1, 4, 16
"""The values of ε, in half widths of the band."""
WORK = 5e6
"""Divided by the work of one method on the surrogate, how many methods are tried."""
FAR_ABOVE, MORE_WORK = 1.5, 10
"""If the default's order exceeds the least possible by the first factor, others get more work."""
CLEARLY = 0.8
"""At a given order, the share of the default's error that another method has to get below."""


class Alternative(NamedTuple):
    """A method with its settings. Its truncation is computed when it is first called for."""

    label: str
    truncation: Callable[[], Truncation | None]
    note: str = ""


def alternatives(band: Band, finite: Callable[[], Parts | None]) -> list[Alternative]:
    """Return the other methods, the likeliest first, for the model that ``finite`` returns."""
    finite = cache(finite)

    @cache
    def truncation(method: Method) -> Truncation | None:
        # A model can be too unstable for a method.
        with suppress(np.linalg.LinAlgError):
            return None if (parts := finite()) is None else Truncation(method, parts)
        return None

    interval = Interval.covering(band.low, band.high, band.is_real, widen=True)
    centre, half = interval.band.centre, interval.band.scale
    axis = Band(scale=half, is_real=band.is_real)
    methods: list[tuple[str, Method, str]] = [("interval+refit", interval, "")]
    for epsilon in half * np.array(SF_WIDTHS):
        method = SingleFrequency.at(centre, epsilon, band.is_real)
        methods.append((method.name, method, f"epsilon = {epsilon:g}"))
    modified = ModifiedLimited(axis, (band.low, band.high))
    for other in interval, Method(axis), Perturbation(axis), modified, Limited(band):
        methods.append((other.name, other, ""))
    return [Alternative(label, partial(truncation, x), note) for label, x, note in methods]


def select(
    default: Approximation | None,
    others: list[Alternative],
    target: Target,
    limited: Truncation,
    tol: float | None,
    highest: int,
) -> Approximation | None:
    """Return the smallest model that meets ``tol``; without one, the most accurate."""
    size = limited.parts.order
    work = 0.0 if default is None else size**2 * (size + 4 * default.model.order)
    if (
        default
        and tol is not None
        and default.model.order > FAR_ABOVE * target.lowest(limited, tol)
    ):
        work /= MORE_WORK
    best = default
    for other in others[: int(WORK / (work + 1))]:
        if tol is not None:
            lowest = target.lowest(limited, tol)
            top = min(highest, limited.parts.order) if best is None else best.model.order - 1
            best = (
                _smallest(other, target, tol, lowest, lowest if best is None else top, top) or best
            )
        elif best is not None and _best(other, target, CLEARLY * best.distance.value, highest):
            best = _best(other, target, np.inf, highest) or best
    return best


def runners_up(
    chosen: Approximation, others: list[Alternative], target: Target, tol: float | None, top: int
) -> Iterator[Approximation | str]:
    """Yield each other method's best model from the chosen order up, or else its label."""
    order = chosen.model.order
    for label in dict.fromkeys(other.label for other in others if other.label != chosen.method):
        found = (
            _best(x, target, np.inf, top)
            if tol is None
            else _smallest(x, target, tol, order, order, top)
            for x in others
            if x.label == label
        )
        yield min(
            filter(None, found), key=lambda x: (x.model.order, x.distance.value), default=label
        )


def _attempt(other: Alternative, target: Target, tol: float, order: int) -> Approximation | None:
    truncation = other.truncation()
    if truncation is None or not truncation.kept <= order <= truncation.rank:
        return None
    found = target.attempt(truncation, order, other.label.endswith("+refit"), tol)
    return found and found._replace(method=other.label, note=other.note)


def _smallest(
    other: Alternative, target: Target, tol: float, lowest: int, guess: int, highest: int
) -> Approximation | None:
    if lowest > highest or tol < 0 or (truncation := other.truncation()) is None:
        return None
    attempt = partial(_attempt, other, target, tol)
    return smallest(attempt, lowest, guess, min(highest, truncation.rank))


def _best(other: Alternative, target: Target, tol: float, highest: int) -> Approximation | None:
    top = min(highest, truncation.rank) if (truncation := other.truncation()) else 0
    found = (_attempt(other, target, tol, r) for r in range(top, max(top - LOOK_BELOW, 0), -1))
    return min(filter(None, found), key=lambda x: x.distance.value, default=None)
