"""Products of a sparse or dense matrix with a block, without needless copies."""

from collections.abc import Sequence
from functools import cached_property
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
        self.summands: list[tuple[float, Image]] = []
        """Weights and other images whose sum equals this one to rounding, if any are known."""
        self._is_narrow = np.isrealobj(block) and 1 < block.shape[1] <= NARROW

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.ascontiguousarray(self._block.T)

    def __getitem__(self, rows: slice) -> np.ndarray:
        strip = self._strips[rows.start // ROWS_PER_TASK]
        if not self._is_narrow or strip.nnz < LONG_ROW * strip.shape[0]:
            return mixed_product(strip, self._block)
        return np.column_stack([strip @ column for column in self._columns])

    def is_same(self, other: Any) -> bool:
        """Return whether the other is the image of this very block under this very matrix."""
        if not isinstance(other, Image):
            return False
        return self._strips is other._strips and self._block is other._block


def rows_of(blocks: Sequence[Any], rows: slice) -> list[np.ndarray]:
    """Return a strip of each block. An image whose summands are among them takes no product."""
    sums = [_summands_among(blocks, block) for block in blocks]
    strips = {place: block[rows] for place, block in enumerate(blocks) if not sums[place]}
    for place, summands in enumerate(sums):
        if summands:
            strips[place] = sum(weight * strips[other] for weight, other in summands)
    return [strips[place] for place in range(len(blocks))]


def _summands_among(blocks: Sequence[Any], block: Any) -> list[tuple[float, int]]:
    """Return the weight and the place of each summand of a block; none unless all are there."""
    found = []
    for weight, summand in block.summands if isinstance(block, Image) else []:
        places = [place for place, other in enumerate(blocks) if summand.is_same(other)]
        if not places:
            return []
        found.append((weight, places[0]))
    return found
