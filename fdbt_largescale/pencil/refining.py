"""Products with H = Z(σ)⁻¹ E in first-order form, to as many digits as refinement can give."""

import numpy as np

from ..backends.floating import EPS, EQUAL, TINY
from .base import MOST_REFINEMENTS, Solve
from .blocks import norms
from .matrix import MatrixPencil


class RefiningSolver:
    """A structure's states are those of ``LinearisedPencil``."""

    def __init__(self, pencil: MatrixPencil, shift: complex) -> None:
        self._pencil, self._shift = pencil, shift
        self._plain_error: float | None = None
        """That of an unrefined solve, once it has been found too small to matter."""

    def states(self) -> tuple[np.ndarray, float]:
        """Return Z(σ)⁻¹ B, and its relative error."""
        pencil = self._pencil
        x, error = self._solved(pencil.B + 0j)
        self._plain_error = None  # The ports alone do not show what a solve can lose.
        return (x if pencil.degree == 1 else np.vstack([x, x * self._shift / pencil.scale])), error

    def times_H(self, block: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the product, and its relative error."""
        pencil, shift = self._pencil, self._shift
        if pencil.degree == 1:
            return self._solved(pencil.apply_E(block))
        # With the states (q, q'/w), this is (Z⁻¹ r, (σ Z⁻¹ r - q) / w) for r = (D + σM) q + w M v.
        (q, v), w = np.vsplit(block, 2), pencil.scale
        damping = pencil.apply(1, q) if self._plain_error else pencil.apply_accurately(1, q)
        x, error = self._solved(damping + pencil.apply_E(shift * q + w * v))
        return np.vstack([x, (shift * x - q) / w]), error * max(1.0, abs(shift) / w)

    def _solved(self, rhs: np.ndarray) -> tuple[np.ndarray, float]:
        pencil, shift = self._pencil, self._shift
        [x] = pencil.solve([Solve(shift, rhs)])
        if self._plain_error is not None:
            return x, self._plain_error
        error = np.inf
        for count in range(MOST_REFINEMENTS):
            [step] = pencil.solve([Solve(shift, pencil.accurate_residual(shift, rhs, x))])
            earlier, error = error, max(float((norms(step) / (norms(x) + TINY)).max()), EPS)
            x = x + step
            if not count and (error < EQUAL or not pencil.has_accurate_products):
                self._plain_error = error
            if error < EQUAL or not error < earlier / 2 or not pencil.has_accurate_products:
                break
        return x, error
