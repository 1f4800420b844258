"""Square-root balanced truncation of a small system, and what a method may change in it.

Standard truncation solves A P + P Aᴴ + B Bᴴ = 0 and its dual. With factors P = R Rᴴ and Q = L Lᴴ,
the singular value decomposition Lᴴ R = U Σ Vᴴ gives the Hankel singular values Σ, and the balancing
bases R V Σ^(-1/2) and L U Σ^(-1/2). Dropping the weakest states costs an error of at most 2Σσ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, RANK_TOLERANCE
from ..errors import ForbiddenPoles
from .band import Band
from .kernels import cholesky_factor, compressed
from .system import Parts, System

Gram = Callable[[np.ndarray, bool], np.ndarray]
"""The Gram matrix, in the full model's coordinates, of small states or (if true) dual ones."""
NODES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Balancing:
    """A system with factors of the two Gramians that are to be made equal and diagonal."""

    system: System
    reachability: np.ndarray
    observability: np.ndarray

    @classmethod
    def standard(cls, system: System) -> "Balancing":
        """Return the balancing of a stable system's ordinary Gramians."""
        return cls(system, system.reachability_factor(), system.adjoint().reachability_factor())

    @cached_property
    def _svd(self) -> tuple[np.ndarray, ...]:
        return lapack.svd(self.observability.conj().T @ self.reachability, full_matrices=False)

    @property
    def hsv(self) -> np.ndarray:
        return self._svd[1]

    @cached_property
    def rank(self) -> int:
        """How many singular values stand out from rounding."""
        terms = np.linalg.norm(self.observability, axis=1) * np.linalg.norm(
            self.reachability, axis=1
        )
        floor = max(
            RANK_TOLERANCE * self.hsv.max(initial=0.0), LAST_DIGITS * terms.max(initial=0.0)
        )
        return int(np.count_nonzero(self.hsv > floor))

    @property
    def tails(self) -> np.ndarray:
        """Entry r, from 0 to the rank, is the sum of the singular values that order r drops."""
        return np.append(np.cumsum(self.hsv[::-1])[::-1], 0.0)[: self.rank + 1]

    @cached_property
    def balanced(self) -> System:
        """The balanced realisation, of the order of the numerical rank."""
        U, hsv, Vh = self._svd
        weights = hsv[: self.rank] ** -0.5
        right = self.reachability @ Vh[: self.rank].conj().T * weights
        left = (self.observability @ U[:, : self.rank] * weights).conj().T
        # Restores leftᴴ right = I, which rounding spoils for the smallest values.
        left = np.linalg.solve(left @ right, left)
        system = self.system
        return System.standard(left @ system.A @ right, left @ system.B, system.C @ right, system.D)


def nilpotent(system: System, rate: float, negligible: float) -> System:
    """Return a minimal system with all poles at zero, for one that has them there to rounding.

    A state is dropped if its share of the response at this ``rate``, which is far from zero, is
    ``negligible``.
    """
    identity, radius = np.eye(system.order), np.abs(system.poles).max()
    balancing = Balancing.standard(System.standard(system.A - rate * identity, *system.ports))
    order = min(int(np.sum(balancing.hsv > negligible)), balancing.rank)
    minimal = balancing.balanced.truncated(order)
    A, basis, done = minimal.A + rate * np.eye(order), np.eye(order), 0
    while done < order:  # Kublanovskaya's staircase: one null space after the other.
        _, sizes, Vh = lapack.svd(A[done:, done:])
        null = max(int(np.sum(sizes <= 10 * radius + RANK_TOLERANCE * rate)), 1)
        turn = np.eye(order, dtype=Vh.dtype)
        turn[done:, done:] = Vh[::-1].conj().T
        A, basis = turn.conj().T @ A @ turn, basis @ turn
        A[done:, done : done + null] = 0
        done += null
    return System.standard(A, basis.conj().T @ minimal.B, minimal.C @ basis, minimal.D)


@dataclass(frozen=True, eq=False)
class Method:
    """Standard balanced truncation; the other methods override what differs.

    Orders here count the states of the dynamic part.
    """

    band: Band
    """How the method's Gramians weigh the frequencies."""

    name: ClassVar[str] = "standard"
    needs_stability: ClassVar[bool] = True
    """The Gramians exist only for a stable system."""
    keeps_unstable_poles: ClassVar[bool] = True
    absorbs_slope: ClassVar[bool] = False
    """A term linear in s does not change the Gramians."""
    needs_states: ClassVar[bool] = False
    """The Gramians depend on more of the model than its response, which rules out ADI."""
    right_hand_side: ClassVar[str | None] = "ports"
    """That of its Lyapunov equations: 'ports', 'weighted ports', or None if it is indefinite."""

    @property
    def port_shifts(self) -> tuple[complex, complex] | None:
        """Shifts whose resolvents, on B and on C, weigh the frequencies much as the method does."""
        return None

    @property
    def curvature(self) -> float:
        """1/ε of the method's Möbius map; 0 if it has none."""
        return 0.0

    def refusal(self, poles: np.ndarray) -> ForbiddenPoles:
        """Return the error for poles that the method can neither reduce nor keep."""
        return ForbiddenPoles("the model has poles where the method allows none", poles)

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        """Return the extended system of a small model, with the factors of its Gramians."""
        return Balancing.standard(system)

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        """Return the reduced model with this many states of the balanced system."""
        return parts.with_dynamic(balancing.balanced.truncated(order))

    def bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the bound on the error against the small model; entry r is for order r."""
        return 2 * balancing.tails


class Truncation:
    """A method at work on one small model. Orders here count its kept poles too."""

    def __init__(self, method: Method, parts: Parts, gram: Gram | None = None) -> None:
        self.method, self.parts, self.kept = method, parts, parts.kept.order
        self.balancing = method.balance(parts.dynamic, gram)

    @property
    def rank(self) -> int:
        return self.kept + self.balancing.rank

    @property
    def largest(self) -> float:
        return float(self.balancing.hsv.max(initial=0.0))

    def order_for(self, value: float) -> int:
        """Return the first order that drops no singular value above this one; at least 1."""
        return max(self.kept + int(np.sum(self.balancing.hsv > value)), min(self.rank, 1))

    def first_dropped(self, order: int) -> float:
        """Return the largest singular value that this order drops."""
        return float(self.balancing.hsv[max(order - self.kept, 0) :].max(initial=0.0))

    def model(self, order: int) -> Parts:
        """Return the reduced model of this order."""
        return self.method.reduce(self.balancing, self.parts, order - self.kept)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Entry r is the theorem's bound for order r."""
        bounds = self.method.bounds(self.balancing, self.parts)
        return np.append(np.full(self.kept, np.inf), bounds)


def weighted_states(
    system: System, points: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks (sI - A)⁻¹ B at the points, with the weight of each column."""
    for start in range(0, len(points), NODES_AT_ONCE):
        part = slice(start, start + NODES_AT_ONCE)
        yield system.states(points[part]), np.repeat(weights[part], system.B.shape[1])


def sampled_factor(
    system: System, points: np.ndarray, weights: np.ndarray, real: bool
) -> np.ndarray:
    """Return a factor of Σ wₖ xₖ xₖᴴ for the states at the points; if ``real``, also at their
    conjugates."""
    factor = np.zeros((system.order, 0))
    for states, shares in weighted_states(system, points, weights):
        columns = states * np.sqrt(shares * (1 + real))
        if real:
            columns = np.hstack([columns.real, columns.imag])
        factor = compressed(np.hstack([factor, columns]))
    return factor


@dataclass(frozen=True, eq=False)
class SnapshotLimited(Method):
    """Gramians as weighted sums over frequencies, for a system given in z = 1 / (s - ρ)."""

    rho: complex
    frequencies: np.ndarray
    weights: np.ndarray
    from_gramians: bool = True
    """Sum the Gramians in modal coordinates, which is quicker and keeps half as many digits."""

    name = "limited"

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        points = 1 / (1j * self.frequencies - self.rho)
        # The states for z are those for s, divided by z.
        weights = self.weights * np.abs(points) ** 2 / (2 * np.pi)
        sides = (system, points), (system.adjoint(), points.conj())
        return Balancing(system, *(self._factor(*side, weights) for side in sides))

    def _factor(self, system: System, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        real = self.band.is_real
        if not (self.from_gramians and system.is_modal and system.order):
            return sampled_factor(system, points, weights, real)
        poles, right, B = system.form.S, system.form.right, system.form.ports[0]
        fractions = np.sqrt(weights) / (points - poles[:, None])
        modal = (fractions @ fractions.conj().T) * (B @ B.conj().T)
        modal = modal.real if real and np.isrealobj(right) else modal
        if np.count_nonzero(right) <= 2 * len(right):  # It only pairs conjugate modes.
            right = csr_array(right)
        gramian = right @ (right @ modal).conj().T
        return cholesky_factor(2 * gramian.real if real else gramian)

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        system = balancing.balanced.truncated(order)
        return parts.with_dynamic(system.from_reciprocal(self.rho))
