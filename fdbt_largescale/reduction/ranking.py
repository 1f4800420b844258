"""Directions in the order of their importance: the singular vectors of states, in an energy norm.

Lawson's reweighting moves them towards the samples at which the error is largest.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Protocol, TypeVar

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import RANK_TOLERANCE, TINY
from ..backends.products import times_stack
from ..dense.fitting import lawson_weights
from ..dense.structured import Structured, hermitian_part
from .search import COARSE_ORDER_PARTS, KEPT_WEIGHT, ORDER_PARTS, smallest

FAINT = 1e-10
"""The share of the energy norm that every state has, even one that stores and loses nothing."""
MOST_SWEEPS = 24
RANKING_WORK = 3e9
"""The operations that reweighting may take. In a large model, one state more matters little."""
IDLE_SWEEPS = 6
"""Sweeps without one state less, after which it ends."""


class HasErrors(Protocol):
    """A model on the leading directions."""

    @property
    def order(self) -> int: ...

    @property
    def errors(self) -> np.ndarray:
        """At the samples."""


T = TypeVar("T", bound=HasErrors)


def has_real_basis(model: Structured) -> bool:
    """Return whether a basis must be real: for a real model, or to keep a complex K symmetric."""
    return model.degree == 2 or not any(map(np.iscomplexobj, [*model.terms, model.B]))


def _energy_terms(model: Structured) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hermitian parts of the first and the last term: K and M, or -A and E."""
    first, last = hermitian_part(model.terms[0]), hermitian_part(model.terms[-1])
    return first.real if has_real_basis(model) else first, last


def energy_matrix(model: Structured, rate: float) -> np.ndarray:
    """Return the matrix of the energy norm at this frequency."""
    first, last = _energy_terms(model)
    return first + last * rate**model.degree


def energy_norms(model: Structured, points: np.ndarray, sides: list[np.ndarray]) -> np.ndarray:
    """Return the energy norm of the states at each point; of two sides, the geometric mean."""
    (first, last), rates = _energy_terms(model), np.abs(points) ** model.degree
    squares = [_energies(first, x) + rates * _energies(last, x) for x in sides]
    return np.prod(squares, axis=0) ** (0.5 / len(sides))


def _energies(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    return np.abs((states.conj() * times_stack(matrix, states)).sum(axis=(0, 2)))


class Ranking:
    """An ordered basis, whose leading columns give the trial models."""

    def __init__(
        self,
        norm: np.ndarray,
        sides: list[np.ndarray],
        sizes: np.ndarray,
        is_real: bool,
        fixed: Sequence[np.ndarray] = (),
    ) -> None:
        """Each side is an array [row, sample, port], and each sample gets one of the ``sizes`` in
        this semidefinite ``norm``. The blocks of ``fixed`` states come first, in their order,
        whatever their importance."""
        self._is_real, self._size = is_real, len(norm)
        # Rounding may have left the norm indefinite, and not every model has an energy.
        scales, axes = lapack.eigh(norm)
        self._root = la.cholesky(axes * (abs(scales) + FAINT * la.norm(norm, 1)) @ axes.conj().T)
        self._sides = []
        for x in sides:
            x = times_stack(self._root, x)
            self._sides.append(x * (sizes / np.maximum(la.norm(x, axis=(0, 2)), TINY))[:, None])
        self._fixed = np.zeros((len(norm), 0))
        for block in fixed:
            block = (
                self._columns(self._root @ block) if np.iscomplexobj(block) else self._root @ block
            )
            block = block / np.maximum(la.norm(block, axis=0), TINY)
            for _ in range(2):
                block = block - self._fixed @ (self._fixed.conj().T @ block)
            axes, lengths, _ = lapack.svd(block, full_matrices=False)
            self._fixed = np.hstack([self._fixed, axes[:, lengths > RANK_TOLERANCE]])
        self._weights = np.ones(len(sizes))
        self._rank()

    @property
    def lowest(self) -> int:
        return max(self._fixed.shape[1], 1)

    def _columns(self, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(len(states), -1)
        return np.hstack([flat.real, flat.imag]) if self._is_real else flat

    def _rank(self) -> None:
        roots, fixed = np.sqrt(self._weights)[:, None], self._fixed
        columns = np.hstack([self._columns(x * roots) for x in self._sides])
        rest = la.qr(fixed)[0][:, fixed.shape[1] :] if fixed.size else np.eye(len(fixed))
        triangle = np.linalg.qr(columns.conj().T, mode="r")
        _, self._values, axes = lapack.svd(triangle @ rest)
        basis = la.solve_triangular(self._root, np.hstack([fixed, rest @ axes.conj().T]))
        self._basis = np.linalg.qr(basis)[0]

    def _reweigh(self, errors: np.ndarray) -> None:
        errors = np.nan_to_num(errors, posinf=1 / TINY, nan=1 / TINY)
        self._weights = lawson_weights(self._weights, errors, KEPT_WEIGHT)
        self._rank()

    @property
    def _sweeps(self) -> int:
        columns = sum(2 * x[0].size for x in self._sides)
        return min(
            int(RANKING_WORK / (self._size**2 * (2 * columns + 30 * self._size))), MOST_SWEEPS
        )

    def _tries(self, project: Callable[[np.ndarray], T | None], top: int, count: int) -> list[T]:
        orders = range(top, max(top - count, self.lowest - 1), -1)
        return [x for order in orders if (x := project(self._basis[:, :order])) is not None]

    def smallest(
        self,
        project: Callable[[np.ndarray], T | None],
        passes: Callable[[T], bool],
        tol: float,
        highest: int,
    ) -> T | None:
        """Return the smallest trial, up to this order, that meets ``tol`` and ``passes``."""

        def passed(trial: T | None) -> T | None:
            return (
                trial if trial is not None and trial.errors.max() <= tol and passes(trial) else None
            )

        highest = min(highest, self._size)
        guess = self._fixed.shape[1] + int(np.sum(self._values**2 > tol))
        attempt = cache(lambda order: passed(project(self._basis[:, :order])))
        # A model that is too large for any reweighting is not worth a search to the last state.
        parts = ORDER_PARTS if self._sweeps else COARSE_ORDER_PARTS
        best = smallest(attempt, self.lowest, guess, highest, parts)
        if best is not None and self._sweeps:
            # Spurious resonances spoil some orders, so a search from below can end lower.
            best = smallest(attempt, self.lowest, best.order // 2, best.order) or best
        idle = 0
        for _ in range(self._sweeps):
            tries = self._tries(project, highest if best is None else best.order - 1, 2)
            if not tries or idle == IDLE_SWEEPS:
                break
            if better := next(filter(None, map(passed, tries[::-1])), None):
                # The new weights may save many states, and a sweep for each would waste the work.
                attempt = cache(lambda order: passed(project(self._basis[:, :order])))
                best, idle = smallest(attempt, self.lowest, better.order, better.order) or better, 0
            else:
                self._reweigh(min(tries, key=lambda x: x.errors.max()).errors)
                idle += 1
        return best

    def best(self, project: Callable[[np.ndarray], T | None], order: int) -> list[T]:
        """Return from each sweep the most accurate trial with at most this order."""
        finds: list[T] = []
        for _ in range(1 + min(self._sweeps, IDLE_SWEEPS)):
            if not (tries := self._tries(project, min(order, self._size), 3)):
                break
            finds.append(min(tries, key=lambda x: x.errors.max()))
            self._reweigh(finds[-1].errors)
        return finds
