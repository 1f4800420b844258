"""Small dense systems in standard form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la

from .triangular import (
    Triangular,
    compressed,
    flipped,
    lyapunov_factor,
    solve_shifted,
    sweep,
    triangularised,
)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x' = A x + B u, y = C x + D u."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.A, self.B, self.C, self.D)))

    @property
    def ports(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.B, self.C, self.D

    @cached_property
    def triangular(self) -> Triangular:
        return triangularised(self.A)

    @property
    def poles(self) -> np.ndarray:
        return self.triangular.poles

    @property
    def is_modal(self) -> bool:
        return self.triangular.T.ndim == 1

    @property
    def is_stable(self) -> bool:
        return bool((self.poles.real < 0).all())

    def knowing(self, triangular: Triangular) -> Self:
        """Return the system itself, told of a triangular form that it need not compute."""
        vars(self)["triangular"] = triangular
        return self

    def with_ports(self, **ports: np.ndarray) -> Self:
        """Return the same A, and its triangular form, with another B, C or D."""
        return replace(self, **ports).knowing(self.triangular)

    @cached_property
    def triangular_ports(self) -> tuple[np.ndarray, np.ndarray]:
        return self.triangular.left @ self.B, self.C @ self.triangular.right

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function, as an array [point, output, input]."""
        values = sweep(self.triangular.T, None, points, *self.triangular_ports)
        values += self.D
        return values

    def states(self, points: np.ndarray) -> np.ndarray:
        """Return the blocks (sI - A)⁻¹ B side by side."""
        T, right, _ = self.triangular
        states = solve_shifted(T, None, points, self.triangular_ports[0])
        return right @ states.reshape(self.order, len(points) * self.B.shape[1])

    def adjoint(self) -> "StateSpace":
        """Return the adjoint system."""
        dual = StateSpace(self.A.conj().T, self.C.conj().T, self.B.conj().T, self.D.conj().T)
        T, right, left = self.triangular
        right, left = left[::-1].conj().T, right[:, ::-1].conj().T
        return dual.knowing(Triangular(flipped(T).conj(), right, left))

    def reachability_factor(self) -> np.ndarray:
        """Return a square factor of the controllability Gramian of a stable system."""
        T, right, _ = self.triangular
        return compressed(right @ lyapunov_factor(T, self.triangular_ports[0]), self.is_real)

    def truncated(self, order: int) -> "StateSpace":
        """Return the system with its first states only."""
        return StateSpace(self.A[:order, :order], self.B[:order], self.C[:, :order], self.D)

    def residualised(self, order: int, rho: complex) -> "StateSpace":
        """Set x' = ρ x for the states beyond the order, which keeps the response at s = ρ."""
        strong, weak, A = slice(order), slice(order, None), self.A
        shifted = rho * np.eye(self.order - order) - A[weak, weak]
        slaved = np.linalg.solve(shifted, np.hstack([A[weak, strong], self.B[weak]]))
        states, inputs = np.hsplit(slaved, [order])
        return StateSpace(
            A[strong, strong] + A[strong, weak] @ states,
            self.B[strong] + A[strong, weak] @ inputs,
            self.C[:, strong] + self.C[:, weak] @ states,
            self.D + self.C[:, weak] @ inputs,
        )

    def from_reciprocal(self, rho: complex) -> "StateSpace":
        """Return as a function of s what this system is as a function of z = 1 / (s - ρ)."""
        inverse = np.linalg.inv(self.A)
        B, C = inverse @ self.B, -self.C @ inverse
        return StateSpace(inverse + rho * np.eye(self.order), B, C, self.D - self.C @ B)

    def beside(self, other: "StateSpace") -> "StateSpace":
        """Return the two systems side by side, each with ports of its own."""
        pairs = zip((self.A, *self.ports), (other.A, *other.ports), strict=True)
        return StateSpace(*(la.block_diag(*pair) for pair in pairs))

    def __add__(self, other: "StateSpace") -> "StateSpace":
        return StateSpace(
            la.block_diag(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, other.C]),
            self.D + other.D,
        )

    def __matmul__(self, first: "StateSpace") -> "StateSpace":
        """The series connection; the states of ``self`` come first."""
        A = np.block([[self.A, self.B @ first.C], [np.zeros((first.order, self.order)), first.A]])
        B, C = np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C])
        return StateSpace(A, B, C, self.D @ first.D)
