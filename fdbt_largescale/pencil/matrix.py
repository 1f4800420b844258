"""The pencil of a model whose operators are matrices."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pymor.vectorarrays.block import BlockVectorSpace

from ..backends import choose_backend
from .assembly import Matrix
from .base import Pencil, Solve, plain
from .hosts import DaskHost, Host, Job, LocalHost
from .resources import Resources
from .scaling import equilibrate, pole_rates
from .shifted import FactorFacts, PencilMatrices
from .structure import is_dissipative, is_plainly_regular, is_symmetric

MAX_CACHED_FACTORS = 12


class MatrixPencil(Pencil):
    """Scales and orders the states once, and caches factorisations under a memory budget."""

    def __init__(
        self,
        A: Matrix,
        E: Matrix,
        ports: tuple[np.ndarray, np.ndarray, np.ndarray],
        space: Any,
        scale: float | None,
        resources: Resources,
    ) -> None:
        super().__init__()
        B, C_adjoint, self.D = ports
        self.order = len(B)
        self.is_real = not any(map(np.iscomplexobj, (*A.parts, *E.parts, *ports)))
        symmetric = self.is_real and is_symmetric(A) and is_symmetric(E)
        self.rate, self.fastest_rate = pole_rates(A.entries, E.entries, symmetric)
        sizes = abs(A.entries) + (scale or self.rate) * abs(E.entries)
        strengths = np.abs(B).sum(axis=1), np.abs(C_adjoint).sum(axis=1)
        rows, columns = equilibrate(sizes, *strengths, symmetric)
        chain, order = choose_backend(sizes, symmetric, resources.backend)

        self._A, self._E = A.transformed(rows, columns, order), E.transformed(rows, columns, order)
        self._space, self._order, self._scales = space, order, (columns, rows)
        self.B, self.C_adjoint = self._enter(B, dual=False), self._enter(C_adjoint, dual=True)
        self.is_symmetric = symmetric = symmetric and (
            np.array_equal(rows, columns) or is_symmetric(self._A) and is_symmetric(self._E)
        )
        self.has_symmetric_E = symmetric or is_symmetric(self._E)
        self.has_regular_E = not E.rank and is_plainly_regular(self._E.entries)
        self._is_dissipative = is_dissipative(A, E, symmetric)
        self.backend = chain

        matrices = PencilMatrices(self._A, self._E, chain, symmetric)
        self._host: Host = (
            LocalHost(matrices)
            if resources.client is None
            else DaskHost(matrices, resources.client)
        )
        self._budget = resources.factor_bytes * self._host.machines
        self._factors: dict[complex, tuple[Any, FactorFacts]] = {}
        self._conditions: dict[complex, float] = {}
        # Until the first is made, reckon with the fill of a 2D mesh.
        fill = 0.7 * sizes.nnz * np.log2(self.order) if chain != "banded" else sizes.nnz
        self._bytes_per_factor = 11.0 * fill

    @cached_property
    def _adjoints(self) -> tuple[Matrix, Matrix]:
        return (self._A, self._E) if self.is_symmetric else (self._A.adjoint(), self._E.adjoint())

    def apply_A(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return (self._adjoints[0] if adjoint else self._A).apply(block)

    def apply_E(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return (self._adjoints[1] if adjoint else self._E).apply(block)

    def solve(self, requests: Sequence[Solve]) -> list[np.ndarray]:
        keys = [self._key(request.shift) for request in requests]
        pending = sorted(dict.fromkeys(keys), key=lambda key: key not in self._factors)
        solutions: dict[int, np.ndarray] = {}
        while pending:
            batch = self._load(pending)
            pending = pending[len(batch) :]
            jobs = {
                i: Job(self._factors[key][0], rhs, adjoint, key != shift)
                for i, (key, (shift, rhs, adjoint)) in enumerate(zip(keys, requests, strict=True))
                if key in batch
            }
            solutions.update(zip(jobs, self._host.solve(list(jobs.values())), strict=True))
            del jobs
        self.solves += sum(request.rhs.shape[1] for request in requests)
        return [solutions[i] for i in range(len(requests))]

    def _key(self, shift: complex) -> complex:
        """A real pencil serves a shift and its conjugate from one factorisation."""
        return plain(np.conj(shift) if self.is_real and shift.imag < 0 else shift)

    def _bytes(self, key: complex) -> float:
        return self._bytes_per_factor * (1.75 if key.imag else 1)

    def _load(self, keys: list[complex]) -> list[complex]:
        """Have factorisations for as many leading keys as fit in the budget, at least one."""
        fitting = np.cumsum([self._bytes(key) for key in keys]) <= self._budget
        batch = keys[: max(int(fitting.sum()), 1)]
        missing = [key for key in batch if key not in self._factors]
        for key in [key for key in self._factors if key not in batch]:
            held = [*self._factors, *missing]
            too_many = len(held) > MAX_CACHED_FACTORS * self._host.machines
            if missing and (too_many or sum(map(self._bytes, held)) > self._budget):
                del self._factors[key]
        for key, (handle, facts) in zip(missing, self._host.factorise(missing), strict=True):
            self._factors[key] = handle, facts
            self._conditions[key] = facts.condition
            self._bytes_per_factor = facts.nbytes / (1.75 if key.imag else 1)
            self.factor_entries, self.backend = facts.entries, facts.backend
            self.factorisations += 1
        for key in batch:
            self._factors[key] = self._factors.pop(key)  # The least recently used stay in front.
        return batch

    def is_factorised(self, shift: complex) -> bool:
        return self._key(shift) in self._factors

    def release(self, shifts: Iterable[complex] | None = None) -> None:
        for shift in list(self._factors) if shifts is None else shifts:
            self._factors.pop(self._key(shift), None)

    def gram(self, block: np.ndarray, dual: bool) -> np.ndarray:
        scales = self._scales[0][self._order, None]
        return super().gram(block / scales if dual else block * scales, dual)

    def has_no_pole_beyond(self, shift: complex) -> bool:
        if self._is_dissipative or not self.is_symmetric or shift.imag:
            return self._is_dissipative
        [key] = self._load([self._key(shift)])
        return self._host.is_definite(self._factors[key][0])

    def condition(self, shift: complex) -> float:
        return self._conditions[self._key(shift)]

    @property
    def is_cramped(self) -> bool:
        return 2 * self._bytes_per_factor > self._budget

    @property
    def batch_size(self) -> int:
        return self._host.workers

    def random(self, columns: int) -> np.ndarray:
        return np.random.default_rng(0).standard_normal((self.order, columns))

    def _enter(self, rhs: np.ndarray, dual: bool) -> np.ndarray:
        return (self._scales[not dual][:, None] * rhs)[self._order]

    def from_vectors(self, vectors: Any, dual: bool = False) -> np.ndarray:
        return self._enter(vectors.to_numpy(), dual)

    def to_vectors(self, block: np.ndarray, dual: bool = False) -> Any:
        states = np.empty_like(block)
        states[self._order] = block
        states *= self._scales[dual][:, None]
        return _vectors_of(self._space, states)


def _vectors_of(space: Any, columns: np.ndarray) -> Any:
    if not isinstance(space, BlockVectorSpace):
        return space.from_numpy(columns)
    parts = np.split(columns, np.cumsum([part.dim for part in space.subspaces])[:-1])
    return space.make_array(
        [_vectors_of(*pair) for pair in zip(space.subspaces, parts, strict=True)]
    )
