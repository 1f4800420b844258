"""How close the damping of a structure is to Rayleigh's, and what it is at least."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..backends import is_positive_definite
from .structure import is_dominant, without_rounding

FEW_DAMPERS = 32
"""Each degree of freedom with a damper of its own widens the Krylov blocks of a real shift."""
INDEPENDENT = 1e-3
"""The relative determinant from which a row tells mass damping from stiffness damping."""


@dataclass(frozen=True, eq=False)
class Damping:
    """Z(s) = (1 + jη) K + sD + s²M with real symmetric matrices, and D = aM + bK + rest."""

    K: csr_array
    D: csr_array
    M: csr_array
    loss: float
    a: float
    b: float
    rest: csr_array

    @classmethod
    def of(cls, K: csr_array, D: csr_array, M: csr_array) -> "Damping | None":
        """Return the damping for Hermitian D and M; None unless the matrices have this form."""
        if D.data.imag.any() or M.data.imag.any():
            return None
        stiffness, D, M = K.real, D.real, M.real
        diagonal = np.abs(stiffness.diagonal())
        losses = K.diagonal().imag[diagonal > 0] / diagonal[diagonal > 0]
        loss = float(np.median(losses)) if len(losses) else 0.0
        if without_rounding(K - stiffness.T * (1 + 1j * loss if loss else 1), diagonal).nnz:
            return None
        a, b = _typical_coefficients(stiffness, D, M)
        return cls(stiffness, D, M, loss, a, b, _remainder(stiffness, D, M, a, b))

    @cached_property
    def damper_count(self) -> int:
        return int(np.count_nonzero(np.diff(self.rest.indptr)))

    @property
    def is_nearly_proportional(self) -> bool:
        return self.damper_count <= FEW_DAMPERS

    def real_shift(self, pole: complex) -> float:
        """Return σ such that K + σM is nearest to a multiple of Z(pole)."""
        return float(((pole + self.a) * pole / (1 + 1j * self.loss + self.b * pole)).real)

    @cached_property
    def floor(self) -> tuple[float, float] | None:
        """(a, b) ≥ 0 for which D - aM - bK has been shown to be positive semidefinite."""
        if is_dominant(self.rest) and (self.a or self.b or not self.rest.nnz):
            return self.a, self.b
        # No more than the diagonal allows, and half of that to leave a definite remainder.
        a, b = (self._most(X, typical) / 2 for X, typical in ((self.M, self.a), (self.K, self.b)))
        rest = _remainder(self.K, self.D, self.M, a, b)
        return (a, b) if is_dominant(rest) or is_positive_definite(csc_array(rest)) else None

    def _most(self, matrix: csr_array, typical: float) -> float:
        diagonal = matrix.diagonal()
        ratios = self.D.diagonal()[diagonal > 0] / diagonal[diagonal > 0]
        most = float(ratios.min(initial=typical if self.a or self.b else np.inf))
        return most if 0 < most < np.inf else 0.0


def _remainder(K: csr_array, D: csr_array, M: csr_array, a: float, b: float) -> csr_array:
    sizes = np.abs(D.diagonal()) + a * np.abs(M.diagonal()) + b * np.abs(K.diagonal())
    return without_rounding(D - M * a - K * b, sizes)


def _typical_coefficients(K: csr_array, D: csr_array, M: csr_array) -> tuple[float, float]:
    """Fit D ≈ aM + bK row by row; the median ignores the rows of a few dampers."""
    ones = np.ones(K.shape[0])
    # Two numbers per row determine a and b: its diagonal entry, and its sum.
    (m, m_sum), (k, k_sum), (d, d_sum) = ((X.diagonal(), X @ ones) for X in (M, K, D))
    determinants = m * k_sum - k * m_sum
    telling = np.abs(determinants) > INDEPENDENT * np.abs(m * k)
    if not telling.any():
        return 0.0, 0.0
    fits = np.array([d * k_sum - k * d_sum, m * d_sum - d * m_sum])[:, telling]
    a, b = np.maximum(np.median(fits / determinants[telling], axis=1), 0.0)
    return float(a), float(b)
