"""Factorise with the first back end whose answer stands a residual check."""

import threading

import numpy as np
from scipy.sparse import csc_array

from ..errors import SingularShiftError
from .factor import Factor, Unsuitable
from .ldlt import Analysis, SymmetricLDL
from .selection import CHAINS
from .threads import WorkerThread, run_on_workers

ACCURATE = 1e-13
REFINABLE = 1e-8


class CheckedFactor:
    """A verified factorisation that takes real and complex blocks, from any thread."""

    def __init__(self, matrix: csc_array, chain: str, analysis: Analysis | None = None) -> None:
        self._is_real = not np.iscomplexobj(matrix)
        self._refine_with: csc_array | None = None
        self._held: list[Factor] = []
        self.condition = 1.0
        """A lower estimate of the condition number."""
        run_on_workers([lambda: self._factorise(matrix, chain, analysis)])
        self.backend = type(self._held[0]).__name__
        self.entries = self._held[0].entries
        self.nbytes = self._held[0].nbytes

    def _factorise(self, matrix: csc_array, chain: str, analysis: Analysis | None) -> None:
        worker = threading.current_thread()
        assert isinstance(worker, WorkerThread)
        worker.hold(self._held, owner=self)
        for backend in CHAINS[chain]:
            try:
                is_analysed = backend is SymmetricLDL
                self._held.append(
                    SymmetricLDL(matrix, analysis) if is_analysed else backend(matrix)
                )
            except Unsuitable:
                continue
            self._refine_with = None
            error = self._backward_error(matrix)
            if ACCURATE < error <= REFINABLE:
                self._refine_with = matrix
                error = self._backward_error(matrix)
            if error <= ACCURATE:
                return
            self._held.clear()
        raise SingularShiftError("the matrix is singular")

    def _backward_error(self, matrix: csc_array) -> float:
        rhs = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
        with np.errstate(all="ignore"):
            solution = self.solve(rhs)
            size = np.abs(matrix.data).max() * np.abs(solution).max()
            self.condition = float(size / np.abs(rhs).max())
            return float(np.abs(matrix @ solution - rhs).max() / (size + np.abs(rhs).max()))

    def is_definite(self) -> bool:
        return self._held[0].is_definite()

    def solve(self, rhs: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if self._is_real and np.iscomplexobj(rhs):
            return self.solve(np.ascontiguousarray(rhs).view(float), adjoint).view(complex)
        rhs = rhs.astype(float if self._is_real else complex, copy=False)
        solution = self._held[0].solve(rhs, adjoint)
        if self._refine_with is not None:
            matrix = self._refine_with.conj().T if adjoint else self._refine_with
            solution += self._held[0].solve(rhs - matrix @ solution, adjoint)
        return np.ascontiguousarray(solution)
