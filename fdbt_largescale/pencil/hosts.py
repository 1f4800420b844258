"""Where factorisations live: in this process, or on the workers of a Dask cluster."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..threads import lanes, run_on_lanes, serial_blas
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

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]: ...

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]: ...

    def is_definite(self, handle: Any) -> bool: ...


class LocalHost:
    machines = 1
    COLUMNS_PER_TASK = 16

    def __init__(self, matrices: PencilMatrices) -> None:
        self._matrices = matrices
        self.workers = len(lanes())

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]:
        factors = run_on_lanes([partial(ShiftedFactor, self._matrices, s) for s in shifts])
        return [(factor, factor.facts) for factor in factors]

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        if jobs[0].rhs.shape[0] < 2000:
            return [ShiftedFactor.solve(*job) for job in jobs]
        pieces = [self._split(job, alone=len(jobs) == 1) for job in jobs]
        tasks = [partial(ShiftedFactor.solve, *piece) for job in pieces for piece in job]
        solved = iter(run_on_lanes(tasks))
        return [
            np.hstack([next(solved) for _ in job]) if job[1:] else next(solved) for job in pieces
        ]

    def is_definite(self, handle: ShiftedFactor) -> bool:
        return handle.is_definite()

    def _split(self, job: Job, alone: bool) -> list[Job]:
        columns = job.rhs.shape[1]
        count = min(columns, max(1 + alone, -(-columns // self.COLUMNS_PER_TASK)))
        return [job._replace(rhs=part) for part in np.array_split(job.rhs, count, axis=1)]


class DaskHost:
    """Keeps each factorisation on a worker; only blocks of vectors travel.

    Every task derives from the matrices by a recipe that the scheduler keeps, so it rebuilds
    whatever a lost worker held.
    """

    def __init__(self, matrices: PencilMatrices, client: Any) -> None:
        self._client = client
        self._matrices = client.submit(_unwrap, _Opaque(matrices), pure=False)
        self._turn = 0
        self.workers = self.machines = max(len(client.nthreads()), 1)

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]:
        addresses = sorted(self._client.nthreads())
        handles = []
        for shift in shifts:
            self._turn += 1
            place = {}
            if addresses:
                preferred = addresses[self._turn % len(addresses)]
                place = {"workers": [preferred], "allow_other_workers": True}
            handles.append(
                self._client.submit(_Resident, self._matrices, shift, pure=False, **place)
            )
        facts = [self._client.submit(_Resident.facts, handle, pure=False) for handle in handles]
        return list(zip(handles, self._client.gather(facts), strict=True))

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        futures = [self._client.submit(_Resident.solve, *job, pure=False) for job in jobs]
        return self._client.gather(futures)

    def is_definite(self, handle: Any) -> bool:
        return self._client.submit(_Resident.is_definite, handle, pure=False).result()


class _Opaque:
    """Keeps Dask from taking a dataclass apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unwrap(opaque: _Opaque) -> Any:
    return opaque.content


class _Resident:
    """A factorisation on a worker."""

    def __init__(self, matrices: PencilMatrices, shift: Shift) -> None:
        with serial_blas():
            self._factor = ShiftedFactor(matrices, shift)

    def __sizeof__(self) -> int:
        # Its true weight makes the scheduler bring the vectors to the factorisation.
        return self._factor.facts.nbytes

    def is_definite(self) -> bool:
        return self._factor.is_definite()

    def facts(self) -> FactorFacts:
        return self._factor.facts

    def solve(self, rhs: np.ndarray, adjoint: bool, conjugate: bool) -> np.ndarray:
        with serial_blas():
            return self._factor.solve(rhs, adjoint, conjugate)
