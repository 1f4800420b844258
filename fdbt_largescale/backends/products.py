"""Products of a sparse or dense matrix with a block, without needless copies."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

ROWS_PER_TASK = 4096
"""The rows of a strip. It is fixed, so that sums do not depend on the number of cores, and small
enough to stay in cache."""
NARROW, LONG_ROW = 3, 16
"""With up to this many columns, and rows with this many entries, one product for each column is
faster than SciPy's loop over a block, which writes every partial sum to memory."""


def mixed_product(left: Any, right: np.ndarray) -> np.ndarray:
    """left @ right, for a dense or sparse left; NumPy would make a real one complex first."""
    if np.iscomplexobj(right) and not np.iscomplexobj(left):
        return (left @ np.ascontiguousarray(right).view(float)).view(complex)
    return left @ right


def times_stack(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return the product along the first axis of an array, as ``mixed_product`` does."""
    flat = stack.reshape(len(stack), int(np.prod(stack.shape[1:])))
    return mixed_product(matrix, flat).reshape(len(matrix), *stack.shape[1:])


def strips_of(matrix: csr_array) -> list[csr_array]:
    """Return views of the rows, one for each task. SciPy's own slices are copies."""
    strips = []
    for start in range(0, matrix.shape[0], ROWS_PER_TASK):
        pointers = matrix.indptr[start : start + ROWS_PER_TASK + 1]
        own = slice(pointers[0], pointers[-1])
        strips.append(strip := csr_array((len(pointers) - 1, matrix.shape[1])))
        strip.data, strip.indices = matrix.data[own], matrix.indices[own]
        strip.indptr = pointers - pointers[0]
    return strips


class Image:
    """A sparse matrix times a block, formed a strip of rows at a time while they are in cache."""

    def __init__(self, strips: list[csr_array], block: np.ndarray) -> None:
        self._strips, self._block = strips, np.ascontiguousarray(block)
        self.shape, self.dtype = block.shape, np.result_type(strips[0].dtype, block)
        self._columns = None
        is_narrow = np.isrealobj(block) and 1 < block.shape[1] <= NARROW
        if is_narrow and strips[0].nnz >= LONG_ROW * strips[0].shape[0]:
            self._columns = np.ascontiguousarray(block.T)

    def __getitem__(self, rows: slice) -> np.ndarray:
        strip = self._strips[rows.start // ROWS_PER_TASK]
        if self._columns is None:
            return mixed_product(strip, self._block)
        return np.column_stack([strip @ column for column in self._columns])
