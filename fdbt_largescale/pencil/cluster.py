"""Factorisations on the workers of a Dask cluster."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.blas import serial_blas
from ..errors import FDBTError
from .base import Shift
from .factorisation import FactorFacts, Job, ShiftedFactor

ATTEMPTS = 3


class Shared:
    """Keeps Dask from taking its content apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


class Cluster:
    """A client whose workers share some data. It is sent anew if they all lose it."""

    def __init__(self, client: Any, content: Any) -> None:
        self._client, self._content = client, Shared(content)
        self._future: Any = None
        self.require_open()

    def require_open(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise FDBTError("the Dask client is closed; pass an open one, or no client")

    @property
    def shared(self) -> Any:
        if self._future is None:
            # A task waits for a worker, and wakes an adaptive cluster; scattering does neither.
            self._client.submit(int, pure=False).result()
            [self._future] = self._client.scatter([self._content], broadcast=True, hash=False)
        return self._future

    def gather(self, submit: Callable[[], list]) -> list:
        """Return the results of the tasks that ``submit`` starts, and retry if data is lost."""
        for _ in range(ATTEMPTS):
            self.require_open()
            try:
                return self._client.gather(submit())
            except (CancelledError, OSError) as error:
                self._future, failure = None, error
        self.require_open()
        raise FDBTError(
            f"the Dask cluster keeps losing its work ({failure}); see the logs of its workers"
        ) from failure


@dataclass(eq=False)
class _Handle:
    shift: Shift
    turn: int
    matrices: Any = None
    factor: Any = None


class DaskHost:
    """Keeps each factorisation on a worker; only blocks of vectors travel."""

    def __init__(self, matrices: Any, client: Any) -> None:
        self._client, self._cluster, self._turn = client, Cluster(client, matrices), 0
        self.workers = self.machines = max(len(client.nthreads()), 1)

    def _factor(self, handle: _Handle) -> Any:
        if handle.matrices is not (matrices := self._cluster.shared):
            addresses = sorted(self._client.nthreads())
            preferred = [addresses[handle.turn % len(addresses)]] if addresses else None
            place = {"workers": preferred, "allow_other_workers": bool(preferred)}
            handle.factor = self._client.submit(
                _Resident, matrices, handle.shift, pure=False, **place
            )
            handle.matrices = matrices
        return handle.factor

    def _call(self, method: Callable, calls: Sequence[tuple]) -> list:
        submit = self._client.submit
        return self._cluster.gather(
            lambda: [submit(method, self._factor(x), *rest, pure=False) for x, *rest in calls]
        )

    def factorise(self, shifts: Sequence[Shift]) -> list[tuple[Any, FactorFacts]]:
        handles = [_Handle(shift, self._turn + i) for i, shift in enumerate(shifts)]
        self._turn += len(shifts)
        facts = self._call(_Resident.facts, [(handle,) for handle in handles])
        return list(zip(handles, facts, strict=True))

    def solve(self, jobs: Sequence[Job]) -> list[np.ndarray]:
        return self._call(_Resident.solve, jobs)

    def is_definite(self, handle: Any) -> bool:
        return self._call(_Resident.is_definite, [(handle,)])[0]


class _Resident:
    """A factorisation on a worker."""

    def __init__(self, matrices: Shared, shift: Shift) -> None:
        with serial_blas():
            self._factor = ShiftedFactor(matrices.content, shift)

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
