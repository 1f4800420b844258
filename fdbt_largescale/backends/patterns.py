"""Sparse matrices on one pattern, which add as their arrays of values do."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from scipy.sparse import csc_array, csr_array

Compressed = TypeVar("Compressed", csc_array, csr_array)


def with_values(pattern: Compressed, values: np.ndarray) -> Compressed:
    """Return a matrix that shares the pattern's indices, so neither may be changed in place."""
    matrix = type(pattern)((values, pattern.indices, pattern.indptr), pattern.shape)
    # SciPy would otherwise read all indices again to find that out.
    matrix.has_canonical_format = pattern.has_canonical_format
    return matrix


def moduli_of(matrix: Compressed) -> Compressed:
    """Return ``abs(matrix)`` without a copy of the indices."""
    matrix.sum_duplicates()
    return with_values(matrix, np.abs(matrix.data))


def have_one_pattern(first: Compressed, second: Compressed) -> bool:
    """Return whether two matrices of one format store the same places in the same order."""
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(
        first.indices, second.indices
    )


def weighted_sum(first: csr_array, *others: tuple[float, csr_array]) -> csr_array:
    """Return the first matrix plus each weight times its matrix. Zeros are not stored."""
    for weight, other in others:
        first = first + with_values(other, weight * other.data)
    return first


def values_on(pattern: csc_array, matrix: csc_array) -> np.ndarray:
    """The matrix's entries, with zeros where the pattern has more. Both must be sorted.

    The matrix may store zeros outside the pattern.
    """
    if have_one_pattern(pattern, matrix):
        return matrix.data
    values = np.zeros(pattern.nnz, matrix.dtype)
    first, second = (with_values(x, np.ones(x.nnz, np.int8)) for x in (pattern, matrix))
    # Over the places of both, this is 1 in the pattern alone, 2 in the matrix alone, and else 3.
    marks = (first + second + second).data
    values[marks[marks != 2] == 3] = matrix.data[marks[marks != 1] == 3]
    return values


class MatrixPolynomial:
    """Z₀ + sZ₁ + ..., for many s."""

    def __init__(self, terms: Sequence[csc_array]) -> None:
        for term in terms:
            term.sum_duplicates()
        first, *others = (with_values(term, np.ones(term.nnz, bool)) for term in terms)
        union = sum(others, first)
        self._pattern = next((term for term in terms if term.nnz == union.nnz), union)
        self._values = [values_on(self._pattern, term) for term in terms]

    def at(self, point: complex) -> csc_array:
        return self.combination([point**power for power in range(len(self._values))])

    def combination(self, weights: Iterable[complex]) -> csc_array:
        """Return the sum of the terms with any weights."""
        weights = list(weights)
        values = np.zeros(self._pattern.nnz, np.result_type(*weights, *self._values))
        for weight, term in zip(weights, self._values, strict=True):
            values += weight * term
        matrix = with_values(self._pattern, values)
        if not values.all():  # Stored zeros would only fill the factors.
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        return matrix
