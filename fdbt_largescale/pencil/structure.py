"""Cheap tests of a pencil's structure. Each may say no where the truth is yes."""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from ..backends import is_positive_definite
from .assembly import Matrix

ROUNDING = 16 * np.finfo(float).eps
"""By how much, relative to the diagonal, assembly may set apart entries that should be equal."""
RAISE = 1e-12
"""The share by which the diagonal of a semidefinite matrix is raised, to make it definite."""
SOLVED, MODEST = 1e-3, 1e6
"""The residual, and the size of the solution, below which a scaled E counts as regular."""


def as_hermitian(matrix: Matrix) -> Matrix | None:
    """Return the matrix, made exactly Hermitian, if it is so to rounding."""
    if matrix.rank:
        return None
    entries, adjoint = matrix.entries, matrix.entries.conj(copy=False).T.tocsr()
    skew = entries - adjoint
    if not skew.nnz:
        return matrix
    if without_rounding(skew, np.abs(entries.diagonal())).nnz:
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
    sizes = np.repeat(roots, np.diff(difference.indptr)) * roots[difference.indices]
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
