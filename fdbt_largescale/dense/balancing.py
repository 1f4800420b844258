"""Square-root balancing of a small system.

With factors of the Gramians, P = R Rᴴ and Q = L Lᴴ, the singular value decomposition Lᴴ R = U Σ Vᴴ
gives the Hankel singular values Σ, and the balancing bases R V Σ^(-1/2) and L U Σ^(-1/2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends import lapack
from ..backends.floating import LAST_DIGITS
from .statespace import StateSpace

RANK_TOLERANCE = 1e-13
"""The share of the largest singular value below which the others are rounding."""


@dataclass(frozen=True, eq=False)
class Balancing:
    """A system with factors of the two Gramians that are to be made equal and diagonal."""

    system: StateSpace
    reachability: np.ndarray
    observability: np.ndarray

    @classmethod
    def standard(cls, system: StateSpace) -> "Balancing":
        """Return the balancing of a stable system's ordinary Gramians."""
        return cls(system, system.reachability_factor(), system.adjoint().reachability_factor())

    @cached_property
    def _svd(self) -> tuple[np.ndarray, ...]:
        return lapack.svd(self.observability.conj().T @ self.reachability, full_matrices=False)

    @property
    def hsv(self) -> np.ndarray:
        return self._svd[1]

    @cached_property
    def rank(self) -> int:
        """How many singular values stand out from rounding."""
        terms = np.linalg.norm(self.observability, axis=1) * np.linalg.norm(
            self.reachability, axis=1
        )
        floor = max(
            RANK_TOLERANCE * self.hsv.max(initial=0.0), LAST_DIGITS * terms.max(initial=0.0)
        )
        return int(np.count_nonzero(self.hsv > floor))

    @property
    def tails(self) -> np.ndarray:
        """Entry r, from 0 to the rank, is the sum of the singular values that order r drops."""
        return np.append(np.cumsum(self.hsv[::-1])[::-1], 0.0)[: self.rank + 1]

    @cached_property
    def balanced(self) -> StateSpace:
        """The balanced realisation, of the order of the numerical rank."""
        U, hsv, Vh = self._svd
        weights = hsv[: self.rank] ** -0.5
        right = self.reachability @ Vh[: self.rank].conj().T * weights
        left = (self.observability @ U[:, : self.rank] * weights).conj().T
        # Restores leftᴴ right = I, which rounding spoils for the smallest values.
        left = np.linalg.solve(left @ right, left)
        system = self.system
        return StateSpace(left @ system.A @ right, left @ system.B, system.C @ right, system.D)
