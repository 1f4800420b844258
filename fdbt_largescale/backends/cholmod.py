"""CHOLMOD through scikit-sparse 0.4 or 0.5, for real positive definite matrices."""

import numpy as np
from scipy.sparse import csc_array, csc_matrix

from .factor import Unsuitable


class Cholesky:
    def __init__(self, matrix: csc_array) -> None:
        from sksparse import cholmod

        # CHOLMOD reads one triangle, and would answer for a different matrix.
        if np.iscomplexobj(matrix) or (matrix != matrix.T).nnz:
            raise Unsuitable("the matrix is not real and symmetric")
        try:
            if hasattr(cholmod, "cho_factor"):
                factor = cholmod.cho_factor(matrix, order="natural", supernodal_mode="supernodal")
                self._solve, triangle = factor.solve, int(factor.nnz)
            else:
                factor = cholmod.cholesky(
                    csc_matrix(matrix), ordering_method="natural", mode="supernodal"
                )
                self._solve, triangle = factor.solve_A, _estimated_fill(matrix)
        except cholmod.CholmodError as error:
            raise Unsuitable(str(error)) from None
        self.entries = 2 * triangle
        self.nbytes = 10 * triangle

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._solve(rhs).reshape(rhs.shape)

    def is_definite(self) -> bool:
        return True


def _estimated_fill(matrix: csc_array) -> int:
    """Version 0.4 tells the size of a factor only by copying it; this is a 3D mesh's fill."""
    return int(matrix.nnz * matrix.shape[0] ** (1 / 3) * 0.75)
