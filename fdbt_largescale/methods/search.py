"""Search a method's orders for the smallest model that meets a tolerance in the band."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ..small import Parts, Peak, StateSpace, gains, mirrored, refitted
from .base import Truncation

T = TypeVar("T")
DEFAULT_METHOD = "limited+refit"
LOOK_BELOW = 2
"""The error is not monotone in the order, and poles come in pairs: this many must fail in a row."""
ORDER_PARTS = 100
"""An order is found to one part in this many."""
REFIT_REACH = 30
"""A refit is not tried on a model that misses the tolerance by more than this factor."""
BETWEEN_SAMPLES = 0.97
"""The share of the tolerance that a fit aims for on its samples."""
BETWEEN_PEAKS = 1.2
"""Without a tolerance, the factor by which the true error may exceed that on the samples."""


class Approximation(NamedTuple):
    """A reduced model, with its distance from the surrogate and the method that made it."""

    model: Parts
    distance: Peak
    method: str = DEFAULT_METHOD
    note: str = ""


class Target:
    """A response to be met in a band, known everywhere and sampled where it varies."""

    def __init__(
        self,
        wanted: Callable[[np.ndarray], np.ndarray],
        scales: Callable[[np.ndarray], np.ndarray] | None,
        frequencies: np.ndarray,
        distance: Callable[[Parts], Peak],
        stable: bool,
        static: np.ndarray | None,
        announce: Callable[[str, int], None],
    ) -> None:
        """``wanted`` gives, by frequency, what is left of the response for a model's dynamic part,
        and ``scales`` the factors on its error, if any. If ``stable``, only stable models count.
        They all get the ``static`` gain at zero, if there is one. ``announce`` is told the method
        and the order of each attempt."""
        self._static, self._announce = static, announce
        self._wanted, self._scale, self._distance = wanted, scales or np.ones_like, distance
        self._stable, self.is_uniform = stable, scales is None
        self._points, self._values = 1j * frequencies, wanted(frequencies)
        self._scales = self._scale(frequencies)
        self._edge = self._points[-1], self._values[-1], self._scales[-1]

    def lowest(self, limited: Truncation, tol: float) -> int:
        """Return the order below which no model of any method meets the tolerance.

        Where all of the band counts alike, the singular values are those of a Loewner operator.
        """
        return limited.order_for(tol if self.is_uniform else np.inf)

    def errors(self, model: Parts, frequencies: np.ndarray) -> np.ndarray:
        """Return the model's scaled errors at these frequencies."""
        differences = self._wanted(frequencies) - model.dynamic.response(1j * frequencies)
        return gains(differences) * self._scale(frequencies)

    def _edge_error(self, system: StateSpace) -> float:
        """Return the error at the upper edge, where most failures show at little cost."""
        (point, value, scale), identity = self._edge, np.eye(system.order)
        response = system.C @ np.linalg.solve(point * identity - system.A, system.B) + system.D
        return float(gains((value - response)[None])[0] * scale)

    def attempt(
        self, truncation: Truncation, order: int, refit: bool, tol: float = np.inf
    ) -> Approximation | None:
        """Return the model of this order if it meets the tolerance; without one, at its best."""
        self._announce(truncation.method.name, order)
        try:
            model = truncation.model(order)
            if not self._edge_error(model.dynamic) <= tol * (REFIT_REACH if refit else 1):
                return None
        except np.linalg.LinAlgError:
            return None  # This order has a pole at infinity, or on the edge.
        system = mirrored(model.dynamic) if refit and self._stable else model.dynamic
        if self._stable and not system.is_stable:
            return None
        goal = BETWEEN_SAMPLES * tol if tol < np.inf else 0.0
        for _ in range(3 if refit else 1):
            aim = goal if refit else np.inf
            try:
                system, sampled = refitted(
                    system, self._points, self._values, aim, self._scales, self._static
                )
            except np.linalg.LinAlgError:
                return None  # It has a pole at zero.
            if not sampled <= tol:
                return None
            find = Approximation(candidate := model.with_dynamic(system), self._distance(candidate))
            if find.distance.ceiling <= (tol if goal else BETWEEN_PEAKS * sampled):
                return find
            # The samples have missed a peak; from now on they have it.
            missed = np.array([find.distance.omega])
            self._points = np.append(self._points, 1j * missed)
            self._values = np.concatenate([self._values, self._wanted(missed)])
            self._scales = np.append(self._scales, self._scale(missed))
        return None if goal else find


def smallest(attempt: Callable[[int], T | None], lowest: int, guess: int, highest: int) -> T | None:
    """Return what ``attempt`` gives for the smallest order at which it succeeds.

    The order is bracketed by growing steps from a guess, and then found by bisection. A few orders
    just below are tried as well.
    """
    if lowest > highest:
        return None
    attempt = cache(attempt)
    failed, order = lowest - 1, int(np.clip(guess, lowest, highest))
    grain, misses = max(order // ORDER_PARTS, 1), 0
    while not attempt(order) and order < highest:
        failed, order = order, min(order + grain * 2 ** max(misses - 1, 0), highest)
        misses += 1
    step = grain
    while attempt(order) and order - failed > grain:
        lower, step = max(order - step, (order + failed) // 2), 2 * step
        failed, order = (failed, lower) if attempt(lower) else (lower, order)
    while grain == 1:
        below = [r for r in range(max(order - LOOK_BELOW, lowest), order) if attempt(r)]
        if not below:
            break
        order = below[0]
    return attempt(order)
