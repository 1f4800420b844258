"""The small matrices that join a component's interior to its ports.

After static condensation the ports see the admittance, or the dynamic stiffness,

    Y(s) = P(s) - L(s) G(s) R(s),    G(s) = Bᵀ Zᵢᵢ(s)⁻¹ B.

P, L and R are polynomials, and B spans all forces that the static shapes put on the interior. So
any projection of the interior system G gives a projection of the component.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..backends.floating import EPS, TINY, ULPS
from ..dense.kernels import gains
from ..dense.structured import Structured


def _polynomial(terms: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    total = np.zeros((len(points), *terms[0].shape), np.result_type(points, *terms))
    for power, term in enumerate(terms):
        if term.any():
            total += points[:, None, None] ** power * term
    return total


@dataclass(frozen=True, eq=False)
class Interface:
    """The terms of P, L and R, by ascending powers of s."""

    condensed: list[np.ndarray]
    """P: the model on its static shapes alone, as in Guyan's reduction."""
    left: list[np.ndarray]
    right: list[np.ndarray]
    moduli: list[np.ndarray]
    """|Ψ|ᵀ |Aₖ| |Ψ|, taken entry by entry, which sets the sensitivity of each term of P."""
    uncertainties: list[np.ndarray]
    """What rounding may have changed each entry of these terms by."""
    displacement: np.ndarray
    """What has been added to the first term on purpose, so that rounding leaves it passive."""

    def couplings(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return L and R, as arrays [point, row, column]."""
        return _polynomial(self.left, points), _polynomial(self.right, points)

    def admittance(self, points: np.ndarray, interior: np.ndarray | None) -> np.ndarray:
        """Return Y at the points, given G there; None stands for an interior without states."""
        own = _polynomial(self.condensed, points)
        if interior is None:
            return own
        left, right = self.couplings(points)
        return own - left @ np.nan_to_num(interior, posinf=0.0, neginf=0.0) @ right

    def joined(self, interior: Structured | None) -> list[np.ndarray]:
        """Return the terms of the component that has this projection of G as its interior."""
        if interior is None:
            return self.condensed
        blocks = zip(self.condensed, self.left, self.right, interior.terms, strict=True)
        C = interior.outputs[0]
        return [np.block([[P, L @ C], [interior.B @ R, Z]]) for P, L, R, Z in blocks]

    def rounding(self, points: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return the norm of the error of P at each point, between these two factors."""
        uncertain = abs(before) @ _polynomial(self.uncertainties, abs(points)) @ abs(after)
        return gains(uncertain) + gains(before @ self.displacement @ after)

    def sensitivity(self, points: np.ndarray, triplets: Sequence[np.ndarray]) -> np.ndarray:
        """Return the relative change of Y, in its worst direction, by one ulp in each entry.

        The ``triplets`` are the singular value decomposition of Y, or its smallest part.
        """
        U, values, Vh = triplets
        changes = np.einsum(
            "wik,wik->wk", abs(U), _polynomial(self.moduli, abs(points)) @ abs(Vh).mT
        )
        shares = EPS * changes / np.maximum(values, EPS**2 * changes + TINY)
        # A direction that is singular at every point has no relative error.
        is_singular = (ULPS * shares > 1).all(axis=0)
        return np.where(is_singular, 0.0, shares).max(axis=1)

    def passivity_violation(self, terms: list[np.ndarray], rate: float) -> str:
        """Return why a component with these terms can gain energy; an empty text if it cannot."""
        moduli, size = [abs(term) for term in terms], len(self.condensed[0])
        for own, cancelled in zip(moduli, self.moduli, strict=True):
            own[:size, :size] = cancelled
        units = _polynomial(moduli, np.array([rate]))[0].max(axis=1)
        scales = np.where(units > 0, units, 1.0) ** -0.5
        scaling, nothing = np.outer(scales, scales), np.zeros((len(units), 0))
        model = Structured([scaling * term for term in terms], nothing, nothing.T, nothing[:0])
        return model.inner_flaw([ULPS * float(la.norm(scaling * x)) for x in moduli])
