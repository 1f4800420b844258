"""What every method supplies: an extended system, a way back, and bounds."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..small import Balancing, StateSpace
from ..solvers import Surrogate, Target


@dataclass(frozen=True, kw_only=True, eq=False)
class Method(Target):
    """Standard balanced truncation; the other methods override what differs.

    Methods see only the small surrogate. Orders count the states of its dynamic part.
    """

    is_pointwise: ClassVar[bool] = False
    """The bound is for one frequency, where a single solve settles the surrogate's error."""

    def reduce(self, balancing: Balancing, surrogate: Surrogate, order: int) -> StateSpace:
        return balancing.balanced.truncated(order)

    def linear_part(
        self, balancing: Balancing, surrogate: Surrogate, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Factors of the coefficient of s in the reduced model."""
        return surrogate.linear

    def tail_factor(self, balancing: Balancing) -> float:
        """What the tail sum of the singular values is multiplied by in the bound."""
        return 2.0

    def bounds(self, balancing: Balancing, surrogate: Surrogate, tails: np.ndarray) -> np.ndarray:
        """Entry r bounds the error of order r against the surrogate."""
        return self.tail_factor(balancing) * tails

    def bounded_frequencies(self) -> list[float]:
        """The ends of the range that the bound covers, at which it is always checked."""
        return [self.centre]
