"""MUMPS, through PyMUMPS: each factorisation is spread over all MPI ranks."""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import csc_array, tril

from ..errors import FDBTError
from .blas import serial_blas
from .factor import Unsuitable
from .ranks import on_all_ranks, world

# Jobs, controls and results, by their numbers in MUMPS's manual.
ANALYSE, FACTORISE, SOLVE = 1, 2, 3
ORDERING, TRANSPOSE, ROOT_ON_ONE_RANK, SPARE_MEMORY, OUT_OF_CORE = 7, 9, 13, 14, 22
STATUS, NEGATIVE_PIVOTS, ENTRIES = 1, 12, 27
SINGULAR, TOO_LITTLE_SPARE, NO_MEMORY, NO_DISK = (-6, -10), (-8, -9, -17, -20), (-13, -19), -90

_contexts: dict[int, Any] = {}
_keys = itertools.count()
_dropped: list[int] = []


class Mumps:
    """The matrix comes in a fill-reducing order. Rank 0 holds it, and the right-hand sides."""

    is_out_of_core = False

    def __init__(self, matrix: csc_array) -> None:
        self._key, self._is_real = next(_keys), not np.iscomplexobj(matrix)
        self._is_symmetric = not (matrix != matrix.T).nnz
        entries = (tril(matrix) if self._is_symmetric else matrix).tocoo()
        stale = [_dropped.pop() for _ in range(len(_dropped))]
        kind = self._is_real, self._is_symmetric, self.is_out_of_core
        status, self._negative, self.shares = on_all_ranks(
            _factorise, self._key, stale, *kind, data=entries
        )
        _check(status)
        self.entries = sum(self.shares) * (1 + self._is_symmetric)
        # The budget is that of one rank.
        self.nbytes = max(self.shares) * matrix.dtype.itemsize // (10 if self.is_out_of_core else 1)

    def solve(self, rhs: np.ndarray, adjoint: bool) -> np.ndarray:
        block = np.array(rhs.conj() if adjoint else rhs, order="F")
        _check(on_all_ranks(_solve, self._key, adjoint, data=block))
        return block.conj() if adjoint else block

    def is_definite(self) -> bool:
        return self._is_real and self._is_symmetric and not self._negative

    def __del__(self) -> None:
        _dropped.append(self._key)  # Freeing is collective, so it waits for the next factorisation.


class OutOfCoreMumps(Mumps):
    """The factors go to the folder MUMPS_OOC_TMPDIR; about a tenth of them stays in memory."""

    is_out_of_core = True


def _check(status: int) -> None:
    if status in SINGULAR:
        raise Unsuitable("the matrix is singular")
    if status in NO_MEMORY:
        raise MemoryError("MUMPS needs more ranks, or the back end mumps-out-of-core")
    if status == NO_DISK:
        raise FDBTError(
            "MUMPS cannot write its factors; set MUMPS_OOC_TMPDIR to a folder with room"
        )
    if status < 0:
        raise FDBTError(
            f"MUMPS failed with error {status}; see its manual, or use another back end"
        )


def _run(context: Any, job: int) -> int:
    """MUMPS gives every rank the same status."""
    try:
        with serial_blas():
            context.run(job)
    except RuntimeError:
        return context.get_infog(STATUS)
    return 0


def _factorise(
    key: int, stale: list[int], is_real: bool, is_symmetric: bool, out_of_core: bool, matrix: Any
) -> tuple[int, int, list[int]]:
    """The status, the negative pivots, and the entries on each rank."""
    import mumps

    free([x for x in stale if x in _contexts])
    kind = mumps.DMumpsContext if is_real else mumps.ZMumpsContext
    context = _contexts[key] = kind(sym=2 * is_symmetric, comm=world())
    context.set_silent()
    # ScaLAPACK would not count the negative pivots of the root.
    for control, value in (ORDERING, 1), (OUT_OF_CORE, out_of_core), (ROOT_ON_ONE_RANK, 1):
        context.set_icntl(control, int(value))
    if matrix is not None:
        order = np.arange(1, matrix.shape[0] + 1, dtype=np.int32)
        context.set_shape(len(order))
        context.set_centralized_assembled(order[matrix.row], order[matrix.col], matrix.data)
        context.id.perm_in = context.cast_array(order)
    status = _run(context, ANALYSE)
    for spare in () if status else (30, 100, 400):
        context.set_icntl(SPARE_MEMORY, spare)
        if (status := _run(context, FACTORISE)) not in TOO_LITTLE_SPARE:
            break
    entries = context.get_info(ENTRIES)  # If negative, it counts millions.
    shares = world().gather(entries if entries >= 0 else -entries * 10**6)
    return status, context.get_infog(NEGATIVE_PIVOTS), shares


def _solve(key: int, transpose: bool, block: np.ndarray | None) -> int:
    context = _contexts[key]
    context.set_icntl(TRANSPOSE, 0 if transpose else 1)
    if block is not None:
        context.id.lrhs, context.id.nrhs = block.shape
        context.id.rhs = context.cast_array(block)
    return _run(context, SOLVE)


def free(keys: list[int] | None) -> None:
    """None means all, which also removes their files."""
    for key in sorted(_contexts if keys is None else keys):
        _contexts.pop(key).destroy()
