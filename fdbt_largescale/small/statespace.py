"""Small dense systems in standard form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la

from .triangular import compressed, is_diagonal, lyapunov_factor, sweep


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

    @cached_property
    def schur(self) -> tuple[np.ndarray, np.ndarray]:
        """(T, U) with A = U T Uᴴ and T triangular."""
        if is_diagonal(self.A):
            return self.A, np.eye(self.order)
        T, U = la.schur(self.A)
        return la.rsf2csf(T, U) if T.diagonal(-1).any() else (T, U)

    @property
    def poles(self) -> np.ndarray:
        return self.schur[0].diagonal()

    def with_ports(self, **ports: np.ndarray) -> Self:
        """The same A, and its Schur form, with another B, C or D."""
        changed = replace(self, **ports)
        if "schur" in vars(self):
            vars(changed)["schur"] = self.schur
        return changed

    def response(self, points: np.ndarray) -> np.ndarray:
        """The transfer function, as an array [point, output, input]."""
        T, U = self.schur
        return sweep(T, None, points, U.conj().T @ self.B, self.C @ U) + self.D

    def states(self, points: np.ndarray) -> np.ndarray:
        """The blocks (sI - A)⁻¹ B side by side."""
        state_output = self.with_ports(C=np.eye(self.order), D=np.zeros((1, 1)))
        return np.hstack(list(state_output.response(points)))

    def adjoint(self) -> "StateSpace":
        dual = StateSpace(self.A.conj().T, self.C.conj().T, self.B.conj().T, self.D.conj().T)
        T, U = self.schur
        vars(dual)["schur"] = T.conj().T[::-1, ::-1].copy(), U[:, ::-1]
        return dual

    def reachability_factor(self) -> np.ndarray:
        """A square factor of the controllability Gramian of a stable system."""
        T, U = self.schur
        return compressed(U @ lyapunov_factor(T, U.conj().T @ self.B), self.is_real)

    def truncated(self, order: int) -> "StateSpace":
        return StateSpace(self.A[:order, :order], self.B[:order], self.C[:, :order], self.D)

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


def gains(values: np.ndarray) -> np.ndarray:
    """The spectral norm of each matrix of a sweep; infinite where one is not finite."""
    finite = np.isfinite(values).all(axis=(1, 2))
    norms = np.full(len(values), np.inf)
    if min(values.shape[1:]) == 1:
        norms[finite] = np.linalg.norm(values[finite], axis=(1, 2))
    else:
        norms[finite] = np.linalg.norm(values[finite], 2, axis=(1, 2))
    return norms
