"""What a surrogate is grown for: a model in continuous time, ready for solves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..dense.system import System
from ..pencil.base import Pencil
from ..pencil.growth import Growth
from .options import Solver


def _unchanged(model: System) -> System:
    return model


@dataclass(frozen=True, eq=False)
class Problem:
    """The model G(s) = C(s) Z(s)⁻¹ B + D, with all that a solver has to know of it."""

    pencil: Pencil
    growth: Growth | None
    """How the response grows with frequency; None if E is known to be regular."""
    options: Solver
    gain_weights: np.ndarray
    """The weight of each input in the gain, to which relative errors refer."""
    as_stored: Callable[[System], System] = _unchanged
    """Gives a reduced model the rounding of the matrices that the user gets in the end."""
    has_own_terms: bool = True
    """False if the pencil's terms are sums of the user's, as after the map from discrete time."""

    def linearised(self) -> "Problem":
        """Return the problem in first-order form."""
        return replace(self, pencil=self.pencil.linearised())
