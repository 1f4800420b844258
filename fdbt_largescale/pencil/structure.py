"""Cheap tests of a pencil's symmetry, definiteness and damping.

Each may say no where the truth is yes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, vstack
from scipy.sparse.linalg import LinearOperator, bicgstab

from ..backends import is_positive_definite
from ..backends.floating import EQUAL
from ..backends.patterns import have_one_pattern, moduli_of, weighted_sum
from ..models.assembly import Matrix

ROUNDING = 16 * np.finfo(float).eps
"""By how much, relative to the diagonal, assembly may set apart entries that should be equal."""
RAISE = EQUAL
"""The share by which the diagonal of a semidefinite matrix is raised, to make it definite."""
SOLVED, MODEST = 1e-3, 1e6
"""The residual, and the size of the solution, below which a scaled E counts as regular."""
FEW_DAMPERS = 32
"""Each degree of freedom with a damper of its own widens the Krylov blocks of a real shift."""
INDEPENDENT = 1e-3
"""The relative determinant from which a row tells mass damping from stiffness damping."""


def as_hermitian(matrix: Matrix) -> Matrix | None:
    """Return the matrix, made exactly Hermitian, if it is so to rounding."""
    if matrix.rank:
        return None
    entries, adjoint = matrix.entries, matrix.transposed_entries().conj(copy=False)
    if have_one_pattern(entries, adjoint) and np.array_equal(entries.data, adjoint.data):
        return matrix
    skew = entries - adjoint
    if not skew.nnz:
        return matrix
    if without_rounding(skew, np.abs(matrix.diagonal)).nnz:
        return None
    return Matrix.of((entries + adjoint) * 0.5)


def is_complex_symmetric(matrix: Matrix) -> bool:
    """Return whether it equals its plain transpose, as a stiffness with a loss factor does."""
    entries = matrix.entries
    skew = without_rounding(entries - entries.T, np.abs(entries.diagonal()))
    return not (skew.nnz or ((entries != 0) != (entries.T != 0)).nnz)


def without_rounding(difference: csr_array, diagonal: np.ndarray) -> csr_array:
    """Drop, in place, what is rounding in a difference of matrices with this diagonal."""
    roots = np.sqrt(diagonal)
    return _strip_without_rounding(difference, roots, roots)


def _strip_without_rounding(
    difference: csr_array, row_roots: np.ndarray, column_roots: np.ndarray
) -> csr_array:
    sizes = np.repeat(row_roots, np.diff(difference.indptr)) * column_roots[difference.indices]
    difference.data[np.abs(difference.data) <= ROUNDING * sizes] = 0
    difference.eliminate_zeros()
    return difference


def is_dominant(hermitian: csr_array) -> bool:
    """Return whether Gershgorin's test shows a matrix to be semidefinite, to rounding."""
    sums = abs(hermitian) @ np.ones(hermitian.shape[0])
    return bool((sums <= 2 * (1 + ROUNDING) * hermitian.diagonal().real).all())


def is_semidefinite(hermitian: csr_array) -> bool:
    """Return whether it is so to rounding: by a factorisation, unless the diagonal dominates."""
    if is_dominant(hermitian):
        return True
    diagonal = hermitian.diagonal().real
    if (abs(hermitian) @ np.ones(len(diagonal)))[diagonal <= 0].any():
        return False
    raised = hermitian + diags_array(np.where(diagonal > 0, RAISE * diagonal, 1.0))
    return is_positive_definite(csc_array(raised))


def is_plainly_regular(E: csr_array) -> bool:
    """Return whether a few iterations solve with E, as they do with any mass matrix."""
    roots = np.sqrt(np.abs(E.diagonal()))
    if not roots.all():
        return False
    if E.nnz == len(roots):
        return True
    scaled = LinearOperator(E.shape, lambda x: E @ (x / roots) / roots, dtype=E.dtype)
    rhs = np.random.default_rng(0).standard_normal(len(roots))
    # A null vector would leave a residual near 1, far above the tolerance.
    with np.errstate(all="ignore"):
        solution, _ = bicgstab(scaled, rhs, rtol=0, atol=SOLVED / 10, maxiter=60)
        return bool(
            np.linalg.norm(scaled @ solution - rhs) < SOLVED and abs(solution).max() < MODEST
        )


@dataclass(frozen=True, eq=False)
class Damping:
    """Z(s) = (1 + jη) K + sD + s²M with real symmetric matrices, and D = aM + bK + rest."""

    K: Matrix
    D: Matrix
    M: Matrix
    loss: float
    a: float
    b: float
    rest: csr_array
    departure: float
    """A bound on the norm of D - aM - bK, with the rounding that ``rest`` leaves out."""

    @classmethod
    def of(cls, K: Matrix, D: Matrix, M: Matrix, is_hermitian: bool) -> "Damping | None":
        """Return the damping for Hermitian D and M; None unless the matrices have this form.

        ``is_hermitian`` says whether K is known to be so too.
        """
        D, M = D.real_if_exact(), M.real_if_exact()
        if np.iscomplexobj(D.entries) or np.iscomplexobj(M.entries):
            return None
        if is_hermitian and np.isrealobj(K.entries):
            stiffness, loss = K, 0.0
        else:
            stiffness, diagonal = Matrix.of(K.entries.real), np.abs(K.diagonal.real)
            losses = K.diagonal.imag[diagonal > 0] / diagonal[diagonal > 0]
            loss = float(np.median(losses)) if len(losses) else 0.0
            expected = stiffness.entries.T * (1 + 1j * loss if loss else 1)
            if without_rounding(K.entries - expected, diagonal).nnz:
                return None
        a, b = _typical_coefficients(stiffness, D, M)
        return cls(stiffness, D, M, loss, a, b, *_remainder(stiffness, D, M, a, b))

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
        rest, _ = _remainder(self.K, self.D, self.M, a, b)
        return (a, b) if is_dominant(rest) or is_positive_definite(csc_array(rest)) else None

    def _most(self, matrix: Matrix, typical: float) -> float:
        diagonal = matrix.diagonal
        ratios = self.D.diagonal[diagonal > 0] / diagonal[diagonal > 0]
        most = float(ratios.min(initial=typical if self.a or self.b else np.inf))
        return most if 0 < most < np.inf else 0.0


def _remainder(K: Matrix, D: Matrix, M: Matrix, a: float, b: float) -> tuple[csr_array, float]:
    """Return D - aM - bK without its rounding, and the largest row sum of its moduli with it.

    Mostly nothing remains, so it goes by strips, which need no fresh memory.
    """
    roots = np.sqrt(np.abs(D.diagonal) + a * np.abs(M.diagonal) + b * np.abs(K.diagonal))
    strips, largest, start = [], 0.0, 0
    for k, d, m in zip(K.strips, D.strips, M.strips, strict=True):
        difference, stop = weighted_sum(d, (-a, m), (-b, k)), start + d.shape[0]
        largest = max(largest, moduli_of(difference).sum(axis=1).max())
        strips.append(_strip_without_rounding(difference, roots[start:stop], roots))
        start = stop
    return vstack(strips, format="csr"), float(largest)


def _typical_coefficients(K: Matrix, D: Matrix, M: Matrix) -> tuple[float, float]:
    """Fit D ≈ aM + bK row by row; the median ignores the rows of a few dampers."""
    ones = np.ones(len(K.diagonal))
    # Two numbers per row determine a and b: its diagonal entry, and its sum.
    (m, m_sum), (k, k_sum), (d, d_sum) = ((X.diagonal, X.entries @ ones) for X in (M, K, D))
    determinants = m * k_sum - k * m_sum
    telling = np.abs(determinants) > INDEPENDENT * np.abs(m * k)
    if not telling.any():
        return 0.0, 0.0
    fits = np.array([d * k_sum - k * d_sum, m * d_sum - d * m_sum])[:, telling]
    a, b = np.maximum(np.median(fits / determinants[telling], axis=1), 0.0)
    return float(a), float(b)
