"""rslab's LDLᵀ for symmetric matrices, real or complex, definite or not."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import rslab
from scipy.sparse import csc_array, csr_array

from .factor import Unsuitable
from .memory import room_for
from .patterns import values_on
from .threads import share_of_cores, worker_threads

DISSECTION = 2e4
"""Operations of a factorisation, per entry of the matrix, from which nested dissection repays its
own time. Meshes in 2D stay below it, and those in 3D pass it from some 10,000 nodes on."""
QUICK_DISSECTION: dict[str, Any] = {"nd_init_trials": 2, "nd_fm_passes": 2, "nd_move_limit": 200}
"""A third faster than the defaults, for 1% more fill."""
FEW_ENTRIES = 30_000
"""Up to here, starting threads takes longer than they save."""
SWEEP = 8
"""A solve for up to this many columns takes little longer than for half as many."""
BYTES_PER_ENTRY, BYTES_PER_ROW = 100, 1000
"""What an analysis may take, which rslab does not predict. On meshes in 2D and 3D, either order
has taken between 30% and 70% of this."""
STACK_BYTES = 2**24
"""The stack of one of rslab's threads."""
_POOL_OWNER: dict[str, int] = {}
"""The process that has first let rslab start threads."""


class Analysis:
    """The order and the elimination tree of a pattern, for all matrices that fit in it."""

    def __init__(self, pattern: csr_array | csc_array) -> None:
        self._pattern, self._lock = _lower(pattern), threading.Lock()
        self._symbolic: Any = None
        self.is_costly = False
        """Whether the analysis has found factorisations to outweigh solves, as on a 3D mesh."""
        self._pattern.data = np.ones(self._pattern.nnz, np.float32)

    def __reduce__(self) -> tuple:
        return Analysis, (self._pattern.T + self._pattern,)

    @property
    def symbolic(self) -> Any:
        with self._lock:
            if self._symbolic is None:
                found = self._analysed(ordering="amf")
                self.is_costly = _operations(found) > DISSECTION * self._pattern.nnz
                if self.is_costly:
                    dissected = self._analysed(ordering="metis", **QUICK_DISSECTION)
                    found = min(found, dissected, key=_operations)
                self._symbolic = found
        return self._symbolic

    def _analysed(self, **options: Any) -> Any:
        pattern, threads = self._pattern, self.threads(len(worker_threads()))
        size = BYTES_PER_ENTRY * pattern.nnz + BYTES_PER_ROW * pattern.shape[0]
        with _within_memory(size, "the analysis of the matrix"):
            return rslab.analyze(
                pattern, path="ldlt", threads=threads, scaling="identity", **options
            )

    @cached_property
    def memory_plan(self) -> dict[str, int]:
        """The bytes that rslab predicts for a real matrix and one right-hand side."""
        return self.symbolic.memory_plan()

    @property
    def factor_bytes(self) -> int:
        """What one real factorisation takes at its peak, with the matrix that it is made from."""
        return self.memory_plan["peak_bytes"] + 3 * 12 * self._pattern.nnz

    def values(self, matrix: csc_array) -> np.ndarray:
        """The lower triangle, with zeros where the pattern has more."""
        return values_on(self._pattern, _lower(matrix))

    def threads(self, cores: int) -> int:
        """Return how many of these cores rslab is to use."""
        if cores == 1 or self._pattern.nnz <= FEW_ENTRIES:
            return 1
        # rslab's thread pools do not survive a fork, and a child would wait for them for ever.
        return cores if _POOL_OWNER.setdefault("process", os.getpid()) == os.getpid() else 1


@contextmanager
def _within_memory(size: int, purpose: str) -> Iterator[None]:
    """Surround a call of rslab that takes this many bytes; raise MemoryError if they are lacking.

    Rust ends the whole process when an allocation fails, so that has to be foreseen. When a thread
    cannot start it panics, with an exception whose class cannot be imported.
    """
    try:
        with room_for(size + STACK_BYTES * (1 + len(worker_threads())), purpose):
            yield
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"
        if is_panic and re.search("ThreadPoolBuild|spawn|alloc", str(error), re.IGNORECASE):
            raise MemoryError(f"{purpose} could not get its threads or its work space") from error
        raise


def _operations(symbolic: Any) -> int:
    return symbolic.estimate_memory()["factor_flops"]


def _lower(matrix: csr_array | csc_array) -> csc_array:
    """For a symmetric matrix, rows and columns are the same."""
    matrix.sum_duplicates()
    size = matrix.shape[0]
    columns = np.repeat(np.arange(size, dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    kept = np.flatnonzero(matrix.indices >= columns)
    pointers = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    return csc_array((matrix.data[kept], matrix.indices[kept], pointers), matrix.shape)


class SymmetricLDL:
    """Reads one triangle; the residual check notices a matrix that is not symmetric."""

    def __init__(self, matrix: csc_array, analysis: Analysis | None = None) -> None:
        analysis = analysis or Analysis(matrix)
        self._is_real = not np.iscomplexobj(matrix)
        values, threads = analysis.values(matrix), analysis.threads(share_of_cores())
        try:
            plan, parts = analysis.memory_plan, 1 if self._is_real else 2
            with _within_memory(parts * plan["factor_peak_bytes"], "a factorisation"):
                self._factor = analysis.symbolic.factor(values, threads=threads)
        except RuntimeError as error:
            raise Unsuitable(str(error)) from None
        self._bytes_per_column = parts * plan["solve_bytes"]
        self.entries, self.nbytes = 2 * int(self._factor.factor_nnz), int(self._factor.heap_bytes)

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        conjugate = adjoint and not self._is_real
        rhs = np.ascontiguousarray(rhs.conj() if conjugate else rhs)
        with _within_memory(self._bytes_per_column * rhs.shape[1], "a solve"):
            solution = self._factor.solve_many(rhs)
        return solution.conj() if conjugate else solution

    @property
    def negative_pivots(self) -> int:
        """For a real matrix; a 2×2 pivot counts by its eigenvalues."""
        return int(self._factor.inertia[1])

    def is_definite(self) -> bool:
        """By Sylvester's law of inertia."""
        return self._is_real and self._factor.inertia[0] == self._factor.n
