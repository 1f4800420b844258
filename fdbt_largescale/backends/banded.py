"""LAPACK's tridiagonal and banded LU, for ladders and chains."""

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse import csc_array, sparray

from .factor import Unsuitable


def bandwidth(matrix: sparray) -> int:
    entries = matrix.tocoo(copy=False)
    return int(np.abs(entries.row - entries.col).max(initial=0))


class TridiagonalLU:
    def __init__(self, matrix: csc_array) -> None:
        if matrix.shape[0] < 3 or bandwidth(matrix) > 1:
            raise Unsuitable("the matrix is not tridiagonal")
        factorise, self._solve = get_lapack_funcs(("gttrf", "gttrs"), dtype=matrix.dtype)
        *self._parts, info = factorise(*(matrix.diagonal(k) for k in (-1, 0, 1)))
        if info:
            raise Unsuitable("a pivot is zero")
        self.entries = 4 * matrix.shape[0]
        self.nbytes = sum(part.nbytes for part in self._parts)

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._solve(*self._parts, rhs, trans="C" if adjoint else "N")[0]

    def is_definite(self) -> bool:
        diagonal, pivots = self._parts[1], self._parts[-1]
        return bool((diagonal.real > 0).all() and (np.diff(pivots) == 1).all())


class BandedLU:
    MAX_WIDTH = 200

    def __init__(self, matrix: csc_array) -> None:
        self._width = width = bandwidth(matrix)
        if width > self.MAX_WIDTH:
            raise Unsuitable("the band is too wide")
        entries = matrix.tocoo()
        band = np.zeros((3 * width + 1, matrix.shape[0]), matrix.dtype, order="F")
        band[2 * width + entries.row - entries.col, entries.col] = entries.data
        factorise, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), dtype=matrix.dtype)
        self._band, self._pivots, info = factorise(band, width, width, overwrite_ab=True)
        if info:
            raise Unsuitable("a pivot is zero")
        self.entries = band.size
        self.nbytes = band.nbytes

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        # The wrapper shifts the pivots in place, which concurrent solves must not share.
        pivots = self._pivots.copy()
        return self._solve(self._band, self._width, self._width, rhs, pivots, trans=2 * adjoint)[0]

    def is_definite(self) -> bool:
        return bool(
            (self._band[2 * self._width].real > 0).all() and (np.diff(self._pivots) == 1).all()
        )
