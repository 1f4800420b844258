"""Small dense systems with a possibly singular E."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Descriptor:
    """E x' = A x + B u, y = C x + D u."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.E, self.A, self.B, self.C, self.D)))

    def response(self, points: np.ndarray) -> np.ndarray:
        """The transfer function by one direct solve per point."""
        states = [np.linalg.solve(point * self.E - self.A, self.B) for point in points]
        return np.array([self.C @ state + self.D for state in states])

    def adjoint(self) -> "Descriptor":
        return Descriptor(*(X.conj().T for X in (self.E, self.A, self.C, self.B, self.D)))
