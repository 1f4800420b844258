"""Search a method's orders for the smallest model that meets a tolerance in the band."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..small import Focus, Parts, Peak, Response, StateSpace, gains, mirrored, refitted
from .base import Truncation
from .limited import ResidualisedLimited

LOOK_BELOW = 2
"""The error is not monotone in the order, and poles come in pairs: this many must fail in a row."""
RESOLUTION = 100
"""An order is found to one part in this many."""
REFIT_REACH = 30
"""A refit is not tried on a model that misses the tolerance by more than this factor."""
BETWEEN_SAMPLES = 0.97
"""The share of the tolerance that a fit aims for on its samples."""
QUICK_DIGITS = 1e-7
"""Down to this share of the largest singular value, Gramians in closed form will do."""


@dataclass(frozen=True, eq=False)
class Find:
    model: Parts
    distance: Peak
    """From the surrogate."""


class Target:
    """A response to be met in a band, known everywhere and sampled where it varies."""

    def __init__(
        self,
        parts: Parts,
        full: Response,
        frequencies: np.ndarray,
        distance: Callable[[Parts], Peak],
        stable: bool,
    ) -> None:
        """All models take over the fixed ``parts``. If ``stable``, only stable ones count."""
        self._parts, self._full, self._distance, self._stable = parts, full, distance, stable
        self._points = 1j * frequencies
        self._values = self._wanted(self._points)
        self._edge = self._points[-1], self._values[-1]

    def _wanted(self, points: np.ndarray) -> np.ndarray:
        return self._full.response(points) - self._parts.fixed_response(points)

    def _edge_error(self, system: StateSpace) -> float:
        """Most failures show at an edge, where a solve costs far less than the poles do."""
        (point, value), identity = self._edge, np.eye(system.order)
        response = system.C @ np.linalg.solve(point * identity - system.A, system.B) + system.D
        return float(gains((value - response)[None])[0])

    def attempt(
        self, truncation: Truncation, order: int, refit: bool, tol: float = np.inf
    ) -> Find | None:
        """The model of this order, if it meets the tolerance; without one, as good as it gets."""
        try:
            model = truncation.model(order)
            if not self._edge_error(system := model.dynamic) <= tol * (REFIT_REACH if refit else 1):
                return None
        except np.linalg.LinAlgError:
            return None  # This order has a pole at infinity, or on the edge.
        system = mirrored(system) if refit and self._stable else system
        if self._stable and not system.is_stable:
            return None
        goal = BETWEEN_SAMPLES * tol if tol < np.inf else 0.0
        for _ in range(3 if refit else 1):
            system, sampled = refitted(
                system, self._points, self._values, goal if refit else np.inf
            )
            if not sampled <= tol:
                return None
            find = Find(candidate := model.with_dynamic(system), self._distance(candidate))
            if find.distance.ceiling <= (tol if goal else 1.2 * sampled):
                return find
            # The samples have missed a peak; from now on they have it.
            point = np.array([1j * find.distance.omega])
            self._points = np.append(self._points, point)
            self._values = np.concatenate([self._values, self._wanted(point)])
        return None if goal else find


def smallest(
    attempt: Callable[[int], Find | None], lowest: int, guess: int, highest: int
) -> Find | None:
    """Bracket the order by growing steps from a guess, bisect, and then look just below."""
    if lowest > highest:
        return None
    attempt = cache(attempt)
    failed, order = lowest - 1, int(np.clip(guess, lowest, highest))
    grain, misses = max(order // RESOLUTION, 1), 0
    while not attempt(order) and order < highest:
        failed, order, misses = (
            order,
            min(order + grain * 2 ** max(misses - 1, 0), highest),
            misses + 1,
        )
    step = grain
    while attempt(order) and order - failed > grain:
        lower, step = max(order - step, (order + failed) // 2), 2 * step
        failed, order = (failed, lower) if attempt(lower) else (lower, order)
    while grain == 1 and (
        below := [
            r for r in range(order - 1, order - 1 - LOOK_BELOW, -1) if r >= lowest and attempt(r)
        ]
    ):
        order = below[-1]
    return attempt(order)


def limited_truncation(parts: Parts, band: Focus, smallest_value: float) -> Truncation:
    """Frequency-limited truncation, with its singular values accurate down to this one."""
    truncation = Truncation(ResidualisedLimited(band, quick=True), parts)
    if parts.dynamic.is_modal and smallest_value < QUICK_DIGITS * truncation.largest:
        return Truncation(ResidualisedLimited(band), parts)
    return truncation
