"""Truncation by a congruence, which keeps symmetry, definiteness and passivity.

The basis is the leading left singular vectors of the states over the band, in an energy norm.
Lawson's reweighting then moves it towards the frequencies at which the error is largest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..small import Descriptor, Focus, Peak, SpectralForm, Structured, gains, hermitian_part
from .search import smallest

FAINT = 1e-10
"""The share of the energy norm that every state has, even one that stores and loses nothing."""
MOST_SWEEPS = 24
ALL_SWEEPS = 3e9
"""The operations that reweighting may take. In a large model, one state more matters little."""
PATIENCE = 6
"""Sweeps without one state less, after which it ends."""


class Projection(NamedTuple):
    model: Structured
    matrices: Descriptor
    form: SpectralForm
    errors: np.ndarray
    """At the samples."""


class Samples(NamedTuple):
    """What is known of the model at some points on the axis."""

    points: np.ndarray
    values: np.ndarray
    scales: np.ndarray
    """The factors on an error."""
    sides: list[np.ndarray]
    """The states, and the dual states unless they are no help, as arrays [row, point, port]."""


class Congruence:
    def __init__(
        self,
        model: Structured,
        focus: Focus,
        samples: Samples,
        distance: Callable[[SpectralForm], Peak],
        static: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        """``static`` is the states and the gain at zero, if those are to be kept."""
        self._model, self._focus, self._samples = model, focus, samples
        self._distance, self._static = distance, static
        self._is_real = model.degree == 2 or not any(map(np.iscomplexobj, [*model.terms, model.B]))
        self._rate = max(abs(focus.low), abs(focus.high))
        first, last = hermitian_part(model.terms[0]), hermitian_part(model.terms[-1])
        first = first.real if self._is_real else first
        energy = first + last * self._rate**model.degree
        self._root = la.cholesky(energy + FAINT * la.norm(energy, 1) * np.eye(model.order))
        rates = np.abs(samples.points) ** model.degree
        sizes = [np.sqrt(_energies(first, x) + rates * _energies(last, x)) for x in samples.sides]
        # An error is a product of two sides, so each gets the root of its size.
        mean = np.prod(sizes, axis=0) ** (1 / len(sizes))
        self._sides = []
        for x in samples.sides:
            x = np.tensordot(self._root, x, 1)
            lengths = np.maximum(la.norm(x, axis=(0, 2)), 1e-300)
            self._sides.append(x * (mean * np.sqrt(samples.scales) / lengths)[:, None])
        self._fixed = np.zeros((model.order, 0))
        if static is not None:
            fixed = self._columns(self._root @ static[0])
            self._fixed = la.orth(fixed / np.maximum(la.norm(fixed, axis=0), 1e-300), 1e-13)
        self._weights = np.ones(len(samples.points))
        self._choose_basis()

    @property
    def lowest(self) -> int:
        return max(self._fixed.shape[1], 1)

    def _columns(self, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(len(states), -1)
        return np.hstack([flat.real, flat.imag]) if self._is_real else flat

    def _choose_basis(self) -> None:
        roots, fixed = np.sqrt(self._weights)[:, None], self._fixed
        columns = np.hstack([self._columns(x * roots) for x in self._sides])
        rest = la.qr(fixed)[0][:, fixed.shape[1] :] if fixed.size else np.eye(len(fixed))
        triangle = np.linalg.qr(columns.conj().T, mode="r")
        _, self._sizes, axes = np.linalg.svd(triangle @ rest)
        basis = la.solve_triangular(self._root, np.hstack([fixed, rest @ axes.conj().T]))
        self._ranked = self._model.projected(np.linalg.qr(basis)[0])

    def _projection(self, order: int) -> Projection | None:
        samples, unit = self._samples, np.eye(self._model.order, order)
        try:
            model = self._ranked.projected(unit).tidied(self._rate)
            matrices = model.descriptor(self._rate, self._rate ** (1 - model.degree))
            if self._static is not None and not _is_exact(matrices, *self._static[1:], samples):
                return None
            is_diffusive = model.degree == 1 and np.array_equal(matrices.A, matrices.A.T)
            form = SpectralForm.of(matrices, self._focus.expansion_point, is_diffusive)
        except (np.linalg.LinAlgError, IndexError):
            return None  # This order has a state that is in no equation.
        if len(form.T) < len(matrices.A):
            return None
        errors = gains(samples.values - form.response(samples.points)) * samples.scales
        return Projection(model, matrices, form, errors)

    def _within(self, tol: float, found: Projection | None) -> tuple[Projection, Peak] | None:
        if found is None or not found.errors.max() <= tol:
            return None
        peak = self._distance(found.form)
        return (found, peak) if peak.ceiling <= tol else None

    def _reweigh(self, errors: np.ndarray) -> None:
        errors = np.nan_to_num(errors, posinf=1e300, nan=1e300)
        weights = self._weights * (errors / (errors.max() or 1.0) + 0.1)
        self._weights = weights / weights.max()
        self._choose_basis()

    @property
    def _sweeps(self) -> int:
        size, columns = self._model.order, sum(2 * x[0].size for x in self._sides)
        return min(int(ALL_SWEEPS / (size**2 * (2 * columns + 30 * size))), MOST_SWEEPS)

    def smallest(self, tol: float, highest: int) -> tuple[Projection, Peak] | None:
        """The smallest model that meets the tolerance, up to this order."""
        highest = min(highest, self._model.order)
        guess = self._fixed.shape[1] + int(np.sum(self._sizes**2 > tol))
        best = smallest(
            lambda r: self._within(tol, self._projection(r)), self.lowest, guess, highest
        )
        idle = 0
        for _ in range(self._sweeps):
            below = highest if best is None else best[0].model.order - 1
            orders = range(below, max(below - 2, self.lowest - 1), -1)
            tries = list(filter(None, map(self._projection, orders)))
            if not tries or idle == PATIENCE:
                break
            if better := next(filter(None, (self._within(tol, x) for x in tries[::-1])), None):
                best, idle = better, 0
            else:
                self._reweigh(min(tries, key=lambda x: x.errors.max()).errors)
                idle += 1
        return best

    def best(self, order: int) -> tuple[Projection, Peak] | None:
        """The most accurate model with at most this order."""
        order, finds = min(order, self._model.order), []
        for _ in range(1 + min(self._sweeps, PATIENCE)):
            orders = range(order, max(order - 3, self.lowest - 1), -1)
            if not (tries := list(filter(None, map(self._projection, orders)))):
                break
            found = min(tries, key=lambda x: x.errors.max())
            finds.append((found, self._distance(found.form)))
            self._reweigh(found.errors)
        return min(finds, key=lambda find: find[1].value, default=None)


def _energies(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    return np.abs((states.conj() * np.tensordot(matrix, states, 1)).sum(axis=(0, 2)))


def _is_exact(matrices: Descriptor, static: np.ndarray, samples: Samples) -> bool:
    """The static states are in the basis, but a singular projection need not find them."""
    [error] = gains(matrices.response(np.zeros(1)) - static)
    return bool(error <= 1e-10 * la.norm(static, 2) + 1e-14 * np.median(gains(samples.values)))
