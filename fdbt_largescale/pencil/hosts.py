"""Where factorisations live; by default in this process."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..backends.ldlt import SWEEP
from ..backends.threads import run_on_workers, share_out, worker_threads
from .base import Shift
from .shifted import FactorFacts, PencilMatrices, ShiftedFactor


class Job(NamedTuple):
    handle: Any
    rhs: np.ndarray
    adjoint: bool
    conjugate: bool


class Host(Protocol):
    """Makes factorisations and solves with them. Dropping a handle frees its factorisation."""

    workers: int
    machines: int
    """How many memory budgets the factorisations may fill."""

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]:
        """Return a handle and the facts of a new factorisation at each shift."""

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        """Return the solution of each job."""

    def is_definite(self, handle: Any) -> bool:
        """Return whether the factorised matrix is positive definite."""


class LocalHost:
    """Factorises on the worker threads of this process."""

    machines = 1
    COLUMNS_PER_TASK = 32

    def __init__(self, matrices: PencilMatrices) -> None:
        self._matrices = matrices
        self.workers = len(worker_threads())

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]:
        factors = run_on_workers([partial(ShiftedFactor, self._matrices, s) for s in shifts])
        return [(factor, factor.facts) for factor in factors]

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        if jobs[0].rhs.shape[0] < 2000:
            return [ShiftedFactor.solve(*job) for job in jobs]
        pieces = [self._split(job, alone=len(jobs) == 1) for job in jobs]
        solved = iter(share_out(lambda job: ShiftedFactor.solve(*job), list(chain(*pieces))))
        return [
            np.hstack([next(solved) for _ in job]) if job[1:] else next(solved) for job in pieces
        ]

    def is_definite(self, handle: ShiftedFactor) -> bool:
        return handle.is_definite()

    def _split(self, job: Job, alone: bool) -> list[Job]:
        columns = job.rhs.shape[1]
        is_shared = alone and columns > (SWEEP if self._matrices.analysis else 1)
        count = max(1 + is_shared, -(-columns // self.COLUMNS_PER_TASK))
        return [job._replace(rhs=part) for part in np.array_split(job.rhs, count, axis=1)]
