"""SciPy's SuperLU."""

import re
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from .factor import Unsuitable
from .ordering import fill_reducing_order


class PivotingLU:
    """Partial pivoting in COLAMD order: slow, but fit for any regular matrix."""

    def __init__(self, matrix: csc_array, **options: Any) -> None:
        try:
            self._lu = splu(matrix, **options)
        except RuntimeError as error:
            if re.search("alloc|memory", str(error), re.IGNORECASE):
                raise MemoryError(str(error)) from None
            raise Unsuitable(str(error)) from None
        self.entries = int(self._lu.nnz)
        self.nbytes = self.entries * (matrix.dtype.itemsize + 3)

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._lu.solve(rhs, "H" if adjoint else "N")

    def is_definite(self) -> bool:
        # SciPy shows the pivots only in a copy of both factors, which it then keeps.
        return self.entries <= 2e7 and self.has_positive_pivots()

    def has_positive_pivots(self) -> bool:
        on_diagonal = np.array_equal(self._lu.perm_r, self._lu.perm_c)
        return on_diagonal and bool((self._lu.U.diagonal().real > 0).all())


class OrderedLU(PivotingLU):
    """Diagonal pivots in the order in which the matrix comes."""

    PIVOT_THRESHOLD = 1e-4

    def __init__(self, matrix: csc_array) -> None:
        column_peaks = abs(matrix).max(axis=0).toarray().ravel()
        weak = np.abs(matrix.diagonal()) < self.PIVOT_THRESHOLD * column_peaks
        # Pivots off the diagonal undo the ordering, and the fill then has no limit.
        if weak.sum() > np.sqrt(matrix.shape[0]):
            raise Unsuitable("the diagonal is weak")
        super().__init__(
            matrix,
            permc_spec="NATURAL",
            diag_pivot_thresh=self.PIVOT_THRESHOLD,
            relax=1,
            panel_size=8,
            options={"SymmetricMode": True},
        )


class ReorderedLU(OrderedLU):
    """The same for a matrix that comes in no useful order."""

    def __init__(self, matrix: csc_array) -> None:
        matrix, self._order = _reordered(matrix)
        super().__init__(matrix)

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        solution = np.empty_like(rhs)
        solution[self._order] = super().solve(rhs[self._order], adjoint)
        return solution


def _reordered(matrix: csc_array) -> tuple[csc_array, np.ndarray]:
    graph = abs(matrix) + abs(matrix.T)
    order = fill_reducing_order(csr_array(graph - diags_array(graph.diagonal())))
    return csc_array(matrix[order][:, order]), order


def has_cholesky_factor(hermitian: csc_array) -> bool:
    """By elimination on the diagonal."""
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    try:
        return PivotingLU(_reordered(hermitian)[0], **options).has_positive_pivots()
    except Unsuitable:
        return False
