"""The factorisation of sE - A at one shift."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from ..backends import CheckedFactor
from ..errors import SingularShiftError
from .assembly import Matrix
from .base import singular_shift


@dataclass(frozen=True)
class PencilMatrices:
    """All that a thread or a remote worker needs in order to factorise."""

    A: Matrix
    E: Matrix
    chain: str
    symmetric: bool


@dataclass(frozen=True)
class FactorFacts:
    entries: int
    nbytes: int
    condition: float
    backend: str


class ShiftedFactor:
    """Solves with sE - A; a low-rank update enters by the Woodbury identity."""

    def __init__(self, matrices: PencilMatrices, shift: complex) -> None:
        self._recipe = matrices, shift
        self._symmetric = matrices.symmetric
        matrix = matrices.E * shift + matrices.A * -1.0
        entries = csc_array(matrix.entries)
        self._update = matrix.left, matrix.right
        del matrix  # The factorisation is the peak of all memory use.
        try:
            self._factor = factor = CheckedFactor(entries, matrices.chain)
            self._corrections = [self._correction(adjoint) for adjoint in (False, True)]
        except (SingularShiftError, np.linalg.LinAlgError):
            raise singular_shift(shift) from None
        self.facts = FactorFacts(factor.entries, factor.nbytes, factor.condition, factor.backend)

    def __reduce__(self) -> tuple:
        # Factors cannot travel, so a scheduler that moves one makes it anew.
        return ShiftedFactor, self._recipe

    def is_definite(self) -> bool:
        return self._symmetric and self._factor.is_definite()

    def _correction(self, adjoint: bool) -> tuple[np.ndarray, np.ndarray] | None:
        left, right = self._update
        if not len(right):
            return None
        if adjoint:
            left, right = right.conj().T, left.conj().T
        solved = self._factor.solve(left, adjoint)
        return solved, np.linalg.solve(np.eye(len(right)) + right @ solved, right)

    def solve(self, rhs: np.ndarray, adjoint: bool, conjugate: bool) -> np.ndarray:
        """With ``conjugate``, solve at the conjugate shift of a real pencil."""
        if self._symmetric and adjoint:
            # Transposed solves are the slower ones.
            adjoint, conjugate = False, not conjugate
        solution = self._factor.solve(rhs.conj() if conjugate else rhs, adjoint)
        if (correction := self._corrections[adjoint]) is not None:
            solution = solution - correction[0] @ (correction[1] @ solution)
        return solution.conj() if conjugate else solution
