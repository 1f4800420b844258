"""PARDISO from Intel's ``mkl`` wheel, through ctypes; its Python wrappers lack complex numbers."""

import ctypes
import re
import threading
from functools import cache
from importlib import metadata

import numpy as np
from scipy.sparse import csc_array, csr_array, sparray, triu

from .factor import Unsuitable

FACTORISE, SOLVE, RELEASE = 12, 33, -1
# By (symmetric, complex).
MATRIX_TYPES = {(True, False): -2, (True, True): 6, (False, False): 11, (False, True): 13}
# Places in PARDISO's array of settings and results.
CUSTOM, OWN_ORDER, PERTURBATION, TRANSPOSED, PERTURBED = 0, 4, 9, 11, 13
KILOBYTES, ENTRIES, NEGATIVE_PIVOTS, ZERO_BASED = slice(15, 17), 17, 22, 34


@cache
def library_path() -> str | None:
    try:
        files = metadata.files("mkl") or []
    except metadata.PackageNotFoundError:
        return None
    return next((str(f.locate()) for f in files if re.match(r"(lib)?mkl_rt\.", f.name)), None)


@cache
def library() -> ctypes.CDLL:
    loaded = ctypes.CDLL(library_path())
    if not hasattr(loaded, "pardiso"):
        raise OSError(f"{library_path()} has no PARDISO")
    return loaded


def with_stored_diagonal(matrix: sparray) -> csr_array:
    """With sorted rows. It is built anew, as some SciPy's ``setdiag`` leaves them marked sorted."""
    entries, diagonal = matrix.tocoo(), np.arange(matrix.shape[0])
    places = np.append(entries.row, diagonal), np.append(entries.col, diagonal)
    return csr_array((np.append(entries.data, np.zeros(len(diagonal))), places), matrix.shape)


class Pardiso:
    """Without matching and scaling, which can return garbage and report success."""

    def __init__(self, matrix: csc_array) -> None:
        self._handle = np.zeros(64, np.int64)
        self._lock = threading.Lock()
        size = matrix.shape[0]
        self._symmetric = not (matrix != matrix.T).nnz
        self._type = MATRIX_TYPES[self._symmetric, np.iscomplexobj(matrix)]
        rows = with_stored_diagonal(triu(matrix) if self._symmetric else matrix)
        indices = rows.indptr, rows.indices, np.arange(size)
        self._arrays = rows.data, *(x.astype(np.int32) for x in indices)
        self._settings = settings = np.zeros(64, np.int32)
        settings[[CUSTOM, OWN_ORDER, PERTURBATION, ENTRIES, ZERO_BASED]] = 1, 1, 15, -1, 1
        if self._call(FACTORISE) or settings[PERTURBED]:
            raise Unsuitable("PARDISO needs pivots that it cannot find")
        self.entries = int(settings[ENTRIES]) * (1 + self._symmetric)
        self.nbytes = 1024 * int(settings[KILOBYTES].sum())

    def _call(
        self, phase: int, rhs: np.ndarray | None = None, out: np.ndarray | None = None
    ) -> int:
        def number(value: int) -> object:
            return ctypes.byref(ctypes.c_int32(value))

        def array(values: np.ndarray | None) -> object:
            return None if values is None else ctypes.c_void_p(values.ctypes.data)

        mkl, error = library(), ctypes.c_int32()
        size, columns = len(self._arrays[-1]), 1 if rhs is None else rhs.shape[1]
        threads = mkl.MKL_Set_Num_Threads_Local(1)
        mkl.pardiso(
            array(self._handle), *map(number, (1, 1, self._type, phase, size)),
            *map(array, self._arrays), number(columns), array(self._settings), number(0),
            array(rhs), array(out), ctypes.byref(error),
        )  # fmt: skip
        mkl.MKL_Set_Num_Threads_Local(threads)
        return error.value

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        conjugate = adjoint and self._symmetric
        rhs = np.asfortranarray(rhs.conj() if conjugate else rhs)
        solution = np.empty_like(rhs)
        with self._lock:
            self._settings[TRANSPOSED] = adjoint and not conjugate
            if code := self._call(SOLVE, rhs, solution):
                raise MemoryError(f"PARDISO could not solve (error {code})")
        return solution.conj() if conjugate else solution

    def is_definite(self) -> bool:
        return self._type == MATRIX_TYPES[True, False] and not self._settings[NEGATIVE_PIVOTS]

    def __del__(self) -> None:
        if self._handle.any():
            self._call(RELEASE)
