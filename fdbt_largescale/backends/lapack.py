"""Dense decompositions that converge on every finite matrix.

NumPy uses LAPACK's divide-and-conquer drivers. They are the fastest, but now and then they fail on
clustered values, as a symmetric layout gives them. The QR iteration then takes over.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg as la


def eigh(matrix: np.ndarray, lower: bool = True) -> tuple[np.ndarray, ...]:
    """Return the ascending eigenvalues and the eigenvectors, from one triangle of the matrix."""
    try:
        return np.linalg.eigh(matrix, UPLO="L" if lower else "U")
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
    return _of_each(partial(la.eigh, lower=lower, driver="ev"), matrix)


def svd(matrix: np.ndarray, full_matrices: bool = True) -> tuple[np.ndarray, ...]:
    """Return U, the descending singular values, and Vᴴ."""
    try:
        return np.linalg.svd(matrix, full_matrices)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
    return _of_each(partial(la.svd, full_matrices=full_matrices, lapack_driver="gesvd"), matrix)


def _of_each(decompose: Callable, matrices: np.ndarray) -> tuple[np.ndarray, ...]:
    """Decompose one matrix, or each in a stack of them."""
    if matrices.ndim == 2:
        return decompose(matrices)
    return tuple(map(np.array, zip(*(_of_each(decompose, x) for x in matrices), strict=True)))
