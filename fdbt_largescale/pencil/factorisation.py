"""The factorisation of Z at one shift, where it is held, and how much memory it may take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array

from ..backends import (
    Analysis,
    CheckedFactor,
    MatrixPolynomial,
    check_backend,
    is_positive_definite,
)
from ..backends.floating import EQUAL
from ..backends.ldlt import SWEEP
from ..backends.memory import GIB
from ..backends.threads import run_on_workers, share_out, worker_threads
from ..errors import FDBTError, SingularShiftError, warn
from ..models.assembly import Matrix
from .base import Hermitian, Shift, singular_shift
from .structure import is_dominant

NEARLY_SINGULAR = 1 / EQUAL
"""The condition beyond which rounding may decide whether a matrix is definite."""
FACTOR_SHARE = 0.45
"""Of the memory budget, what the factorisations get; the bases get the rest."""


@dataclass(frozen=True)
class PencilMatrices:
    """All that a thread or a remote worker needs in order to factorise."""

    terms: tuple[Matrix, ...]
    chain: str
    symmetric: bool
    analysis: Analysis | None
    coefficients: Callable[[complex], Sequence[complex]]

    def hermitian(self, shift: Hermitian) -> Matrix:
        """Return the Hermitian part of the first term, plus σ times the last."""
        first, last = self.terms[0], self.terms[-1]
        part = first if self.symmetric else (first + first.adjoint()) * 0.5
        return (part + last * shift.sigma if shift.sigma else part).real_if_exact()

    def at(self, shift: Shift) -> tuple[csc_array, np.ndarray, np.ndarray]:
        """Return the sparse part, and the factors of the low-rank update."""
        if isinstance(shift, Hermitian):
            matrix = self.hermitian(shift)
            return self._by_columns(matrix), matrix.left, matrix.right
        weights = self.coefficients(shift)
        left = np.hstack([term.left * f for term, f in zip(self.terms, weights, strict=True)])
        return (
            self._polynomial.combination(weights),
            left,
            np.vstack([term.right for term in self.terms]),
        )

    @cached_property
    def _polynomial(self) -> MatrixPolynomial:
        return MatrixPolynomial([self._by_columns(term) for term in self.terms])

    def _by_columns(self, matrix: Matrix) -> csc_array:
        return matrix.entries.T if self.symmetric else csc_array(matrix.entries)


@dataclass(frozen=True)
class FactorFacts:
    entries: int
    nbytes: int
    condition: float
    backend: str


class ShiftedFactor:
    """Solves with Z(shift); a low-rank update enters by the Woodbury identity."""

    def __init__(self, matrices: PencilMatrices, shift: Shift) -> None:
        self._recipe = matrices, shift
        self._symmetric = matrices.symmetric
        entries, *self._update = matrices.at(shift)
        try:
            self._factor = factor = CheckedFactor(entries, matrices.chain, matrices.analysis)
            self._corrections = [self._correction(adjoint) for adjoint in (False, True)]
        except (SingularShiftError, np.linalg.LinAlgError):
            raise singular_shift(shift) from None
        self.facts = FactorFacts(factor.entries, factor.nbytes, factor.condition, factor.backend)

    def __reduce__(self) -> tuple:
        # Factors cannot travel, so a scheduler that moves one makes it anew.
        return ShiftedFactor, self._recipe

    def is_definite(self) -> bool:
        """Return whether a Hermitian matrix is positive definite, beyond doubt from rounding."""
        matrices, shift = self._recipe
        if len(self._update[1]) or self.facts.condition > NEARLY_SINGULAR:
            return False
        if self.facts.backend == "SymmetricLDL":
            return self._factor.is_definite()
        matrix = matrices.at(shift)[0]
        return is_dominant(matrix) or self._factor.is_definite() or is_positive_definite(matrix)

    def _correction(self, adjoint: bool) -> tuple[np.ndarray, np.ndarray] | None:
        left, right = self._update
        if not len(right):
            return None
        if adjoint:
            left, right = right.conj().T, left.conj().T
        solved = self._factor.solve(left, adjoint)
        return solved, np.linalg.solve(np.eye(len(right)) + right @ solved, right)

    def solve(self, rhs: np.ndarray, adjoint: bool, conjugate: bool) -> np.ndarray:
        """Solve with Z or its adjoint; with ``conjugate``, at a real pencil's conjugate shift."""
        if self._symmetric and adjoint:
            # Transposed solves are the slower ones.
            adjoint, conjugate = False, not conjugate
        solution = self._factor.solve(rhs.conj() if conjugate else rhs, adjoint)
        if (correction := self._corrections[adjoint]) is not None:
            solution = solution - correction[0] @ (correction[1] @ solution)
        return solution.conj() if conjugate else solution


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


@dataclass(frozen=True, kw_only=True)
class Resources:
    backend: str = "auto"
    memory_gb: float = 5.0
    client: Any = None

    def __post_init__(self) -> None:
        if self.client is not None and str(self.backend).startswith("mumps"):
            raise FDBTError("MUMPS spreads its work over MPI ranks, so it takes no Dask client")
        check_backend(self.backend)
        if not self.memory_gb > 0:
            raise FDBTError(f"memory_gb must be positive, not {self.memory_gb!r}")

    @property
    def factor_bytes(self) -> float:
        return FACTOR_SHARE * self.memory_gb * GIB

    @property
    def basis_bytes(self) -> float:
        return self.memory_gb * GIB - self.factor_bytes

    def warn_if_exceeded(self, least_bytes: float) -> None:
        """Warn if the matrices and one factorisation, which are always allowed, take more."""
        if least_bytes > self.memory_gb * GIB and self.client is None:
            warn(
                f"the matrices and one factorisation take about {least_bytes / GIB:.2g} GiB, so "
                f"memory_gb = {self.memory_gb:g} will be exceeded; it holds from about "
                f"{least_bytes / FACTOR_SHARE / GIB:.2g} on"
            )
