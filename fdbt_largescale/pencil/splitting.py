"""Sparse products without cancellation, by Ozaki's splitting.

A stiffness matrix K times a smooth vector v is far smaller than |K| |v|, so the ordinary product
loses most of its digits. Split both factors into a head with few bits and a tail:

    K V = K₁ V₁ + (K₁ V₂ + K₂ V).

The heads are so short that K₁ V₁ has no rounding at all, and the other two terms are smaller than
|K| |V| by the precision of the heads. This takes three ordinary products, and no ``longdouble``.
"""

import numpy as np
from scipy.sparse import csr_array

from ..backends.products import mixed_product

MANTISSA_BITS = np.finfo(float).nmant + 1
MID_BINADE = 0.75
"""Halfway between two powers of two, so that adding a value of either sign keeps the exponent."""
SPLIT_GAIN = 2.0**-22
"""The factor by which the split reduces the rounding of a product, for rows of 256 entries."""


class SplitMatrix:
    """A sparse matrix as the exact sum of a head and a tail."""

    def __init__(self, matrix: csr_array) -> None:
        lengths = np.diff(matrix.indptr)
        # A row's sum of products of two heads must fit in the mantissa, also for complex data.
        self._bits = (MANTISSA_BITS - int(2 * lengths.max(initial=0)).bit_length()) // 2
        largest = abs(matrix).max(axis=1).toarray().ravel()
        head = _head(matrix.data, np.repeat(largest, lengths), self._bits)
        self._head, self._tail = (
            csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
            for entries in (head, matrix.data - head)
        )

    def apply(self, block: np.ndarray) -> np.ndarray:
        """Return the product with a block, rounded about as if the result were exact."""
        head = _head(block, np.abs(block).max(axis=0), self._bits)
        small = mixed_product(self._head, block - head) + mixed_product(self._tail, block)
        return mixed_product(self._head, head) + small

    def rounded_part(self, block: np.ndarray) -> np.ndarray:
        """Return |K₁| |V₂| + |K₂| |V|, the moduli of the terms that ``apply`` has to round."""
        head = _head(block, np.abs(block).max(axis=0), self._bits)
        return abs(self._head) @ abs(block - head) + abs(self._tail) @ abs(block)


def _head(values: np.ndarray, scales: np.ndarray, bits: int) -> np.ndarray:
    """Round the values to this many bits below their scales, by adding a large number."""
    large = np.ldexp(MID_BINADE, np.frexp(scales)[1] + MANTISSA_BITS - bits)
    large = large * (1 + 1j) if np.iscomplexobj(values) else large
    return (values + large) - large
