"""Sparse matrices on one pattern, which add as their arrays of values do."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csc_array


def values_on(pattern: csc_array, matrix: csc_array) -> np.ndarray:
    """The matrix's entries, with zeros where the pattern has more. Both must be sorted."""
    if matrix.nnz == pattern.nnz:
        return matrix.data
    values = np.zeros(pattern.nnz, matrix.dtype)
    values[np.searchsorted(_places(pattern), _places(matrix))] = matrix.data
    return values


def _places(matrix: csc_array) -> np.ndarray:
    size = matrix.shape[0]
    return np.repeat(np.arange(size) * size, np.diff(matrix.indptr)) + matrix.indices


class MatrixPolynomial:
    """Z₀ + sZ₁ + ..., for many s."""

    def __init__(self, terms: Sequence[csc_array]) -> None:
        for term in terms:
            term.sum_duplicates()
        first, *others = (_like(term, np.ones(term.nnz, bool)) for term in terms)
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
        matrix = _like(self._pattern, values)
        if not values.all():  # Stored zeros would only fill the factors.
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        return matrix


def _like(pattern: csc_array, values: np.ndarray) -> csc_array:
    return csc_array((values, pattern.indices, pattern.indptr), pattern.shape)
