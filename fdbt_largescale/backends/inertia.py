"""The number of negative eigenvalues of a symmetric matrix, by Sylvester's law of inertia."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from .factor import Unsuitable
from .ldlt import Analysis, SymmetricLDL

REFINEMENTS, CONTRACTION = 3, 1e-2
"""In the last of this many steps, iterative refinement has to shrink an error by this factor."""


def negative_eigenvalues(
    matrix: csc_array, apply: Callable[[np.ndarray], np.ndarray], analysis: Analysis | None
) -> int | None:
    """Return that number for a real matrix H, or None if rounding leaves it in doubt.

    The factors are those of some F near H. If iterative refinement converges, no matrix between F
    and H is singular, so both have the same inertia. ``apply`` multiplies by H term by term, so
    that the rounding in its assembly shows as well.
    """
    try:
        factor = SymmetricLDL(matrix, analysis)
    except Unsuitable:
        return None
    error, size = np.random.default_rng(0).standard_normal((matrix.shape[0], 1)), np.inf
    for _ in range(REFINEMENTS):
        error = error - factor.solve(apply(error), adjoint=False)
        if not 0 < (size := float(np.linalg.norm(error))) < np.inf:
            break
        error /= size
    return factor.negative_pivots if size < CONTRACTION else None
