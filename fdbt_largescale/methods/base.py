"""What every balancing method supplies: its Gramians, the way back to a model, and its bounds.

Standard balanced truncation solves A P + P Aᴴ + B Bᴴ = 0 and its dual, makes the two Gramians equal
and diagonal, and drops the states with the smallest entries σ. Its error is at most 2Σσ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..dense.balancing import Balancing
from ..dense.band import Band
from ..dense.parts import Parts
from ..dense.statespace import StateSpace

Gram = Callable[[np.ndarray, bool], np.ndarray]
"""The Gram matrix, in the full model's coordinates, of small states or (if true) dual ones."""


@dataclass(frozen=True, eq=False)
class Method:
    """Standard balanced truncation; the other methods override what differs.

    Orders here count the states of the dynamic part.
    """

    band: Band
    """How the method's Gramians weigh the frequencies."""

    name: ClassVar[str] = "standard"
    needs_stability: ClassVar[bool] = True
    """The Gramians exist only for a stable system."""
    keeps_unstable_poles: ClassVar[bool] = True
    absorbs_slope: ClassVar[bool] = False
    """A term linear in s does not change the Gramians."""

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        """Return the extended system of a small model, with the factors of its Gramians."""
        return Balancing.standard(system)

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        """Return the reduced model with this many states of the balanced system."""
        return parts.with_dynamic(balancing.balanced.truncated(order))

    def bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the bound on the error against the small model; entry r is for order r."""
        return 2 * balancing.tails


class Truncation:
    """A method at work on one small model. Orders here count its kept poles too."""

    def __init__(self, method: Method, parts: Parts, gram: Gram | None = None) -> None:
        self.method, self.parts, self.kept = method, parts, parts.kept.order
        self.balancing = method.balance(parts.dynamic, gram)

    @property
    def rank(self) -> int:
        return self.kept + self.balancing.rank

    @property
    def largest(self) -> float:
        return float(self.balancing.hsv.max(initial=0.0))

    def order_for(self, value: float) -> int:
        """Return the first order that drops no singular value above this one; at least 1."""
        return max(self.kept + int(np.sum(self.balancing.hsv > value)), min(self.rank, 1))

    def first_dropped(self, order: int) -> float:
        """Return the largest singular value that this order drops."""
        return float(self.balancing.hsv[max(order - self.kept, 0) :].max(initial=0.0))

    def model(self, order: int) -> Parts:
        """Return the reduced model of this order."""
        return self.method.reduce(self.balancing, self.parts, order - self.kept)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Entry r is the theorem's bound for order r."""
        bounds = self.method.bounds(self.balancing, self.parts)
        return np.append(np.full(self.kept, np.inf), bounds)
