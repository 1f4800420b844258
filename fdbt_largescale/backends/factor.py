"""What a sparse back end has to offer."""

from typing import Protocol

import numpy as np


class Factor(Protocol):
    """A factorised matrix. A back end is a class whose constructor takes a CSC matrix."""

    entries: int
    """Nonzeros that one solve runs through."""

    nbytes: int

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        """Solve for a block of columns of the matrix's own dtype."""

    def is_definite(self) -> bool:
        """For a Hermitian matrix: True if the factors show at little cost that it is."""


class Unsuitable(Exception):
    """This back end cannot factorise this matrix; the next one may."""
