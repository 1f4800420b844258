"""Which method does best on one small model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..small import Parts, WeightedBand
from .base import Method, Truncation
from .interval import Interval
from .limited import Limited, ModifiedLimited
from .perturbation import Perturbation
from .search import LOOK_BELOW, Approximation, Target, smallest
from .single_frequency import SingleFrequency

LEADER = "limited+refit"
SF_WIDTHS = 1, 4, 16
"""The values of ε, in half widths of the band."""
WORK = 2e6
"""Divided by the leader's order and the square of the surrogate's, how many rivals are tried."""
CLEARLY = 0.8
"""At a given order, the share of the leader's error that another method has to get below."""


@dataclass(frozen=True, eq=False)
class _Entry:
    label: str
    truncation: Callable[[], Truncation | None]
    refit: bool = False
    note: str = ""


class Contest:
    """The leader is frequency-limited truncation with a refit, which depends on nothing but the
    response in the band. Another method wins only if it is clearly better, so rounding picks no
    winner, and the others need be tried only at the orders where they could be.
    """

    winner: tuple[str, Approximation]

    def __init__(
        self, target: Target, limited: Truncation, stable: Callable[[], Parts | None]
    ) -> None:
        """``stable`` returns the small model without its spurious and its infinite poles."""
        self._target, self._limited = target, limited
        self._entries = list(_entries(limited, cache(stable)))
        self._finds: dict[_Entry, Approximation | None] = {}
        self._search: Callable[[_Entry], Approximation | None]

    def _attempt(self, entry: _Entry, tol: float, order: int) -> Approximation | None:
        truncation = entry.truncation()
        if truncation is None or not truncation.kept <= order <= truncation.rank:
            return None
        return self._target.attempt(truncation, order, entry.refit, tol)

    def find_smallest(self, leader: Approximation | None, tol: float, highest: int) -> bool:
        """Look below the leader's order, if it has one; say whether there is a winner."""
        lowest, top = (
            self._target.lowest(self._limited, tol),
            min(highest, self._limited.parts.order),
        )
        self._finds[self._entries[0]] = leader
        best = top + 1
        if leader is not None:
            self.winner, best = (LEADER, leader), leader.model.order

        def search(entry: _Entry, lowest: int, guess: int, highest: int) -> Approximation | None:
            if lowest > highest or tol < 0 or (truncation := entry.truncation()) is None:
                return None
            return smallest(
                partial(self._attempt, entry, tol), lowest, guess, min(highest, truncation.rank)
            )

        for entry in self._rivals(leader):
            if find := search(entry, lowest, best - 1 if best <= top else lowest, best - 1):
                self._finds[entry], self.winner, best = find, (entry.label, find), find.model.order
        self._search = lambda entry: search(entry, best, best, top)
        return best <= top

    def _rivals(self, leader: Approximation | None) -> list[_Entry]:
        """As many as the work allows, the likeliest first."""
        work = self._limited.parts.order**2 * (0 if leader is None else leader.model.order)
        return self._entries[1:][: int(WORK / (work + 1))]

    def find_best(self, leader: Approximation, order: int) -> None:
        """The least error with at most this order."""
        self._finds[self._entries[0]], self.winner = leader, (LEADER, leader)

        def search(entry: _Entry, tol: float) -> Approximation | None:
            top = min(order, truncation.rank) if (truncation := entry.truncation()) else 0
            finds = [self._attempt(entry, tol, r) for r in range(top, max(top - LOOK_BELOW, 0), -1)]
            return min(filter(None, finds), key=lambda find: find.distance.value, default=None)

        for entry in self._rivals(leader):
            if search(entry, CLEARLY * self.winner[1].distance.value) and (
                find := search(entry, np.inf)
            ):
                self._finds[entry], self.winner = find, (entry.label, find)
        self._search = partial(search, tol=np.inf)

    def results(self) -> Iterator[tuple[str, Approximation | None, str]]:
        """Each method with its best model, and a note."""
        for label in dict.fromkeys(entry.label for entry in self._entries):
            entries = [entry for entry in self._entries if entry.label == label]
            finds = {e: self._finds[e] if e in self._finds else self._search(e) for e in entries}
            found = [
                (find is not self.winner[1], find.model.order, find.distance.value, i)
                for i, find in enumerate(finds.values())
                if find
            ]
            entry = entries[min(found)[-1]] if found else None
            yield (
                (label, finds[entry], entry.note)
                if entry
                else (label, None, "no stable model in reach")
            )


def _entries(limited: Truncation, stable: Callable[[], Parts | None]) -> Iterator[_Entry]:
    def prepared(method: Method) -> Callable[[], Truncation | None]:
        @cache
        def truncation() -> Truncation | None:
            try:
                return None if (parts := stable()) is None else Truncation(method, parts)
            except np.linalg.LinAlgError:
                return None  # The model is too unstable for this method.

        return truncation

    band = limited.method.band
    interval = Interval.covering(band.low, band.high, band.is_real, widen=True)
    centre, half, on_interval = interval.band.centre, interval.band.scale, prepared(interval)
    axis = WeightedBand(scale=half, is_real=band.is_real)
    yield _Entry(LEADER, lambda: limited, refit=True)
    yield _Entry("interval+refit", on_interval, refit=True)
    for epsilon in half * np.array(SF_WIDTHS):
        yield _Entry(
            "sf",
            prepared(SingleFrequency.at(centre, epsilon, band.is_real)),
            note=f"epsilon = {epsilon:g}",
        )
    yield _Entry("interval", on_interval)
    yield _Entry("standard", prepared(Method(axis)))
    yield _Entry("spa", prepared(Perturbation(axis)))
    yield _Entry("modified-limited", prepared(ModifiedLimited(axis, (band.low, band.high))))
    yield _Entry("limited", prepared(Limited(band)))
