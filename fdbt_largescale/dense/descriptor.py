"""Small dense systems with a possibly singular E."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la


@dataclass(frozen=True, eq=False)
class Descriptor:
    """E x' = A x + B u, y = C x + D u."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.E, self.A, self.B, self.C, self.D)))

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function by one direct solve per point."""
        states = [np.linalg.solve(point * self.E - self.A, self.B) for point in points]
        return np.array([self.C @ state + self.D for state in states])

    @np.errstate(over="ignore", invalid="ignore")
    def solved(self, point: complex) -> tuple[np.ndarray, float]:
        """Return the response at one point, and what one unit in the last place can do to it."""
        Z, size = point * self.E - self.A, (abs(point) * np.abs(self.E) + np.abs(self.A)).max()
        try:
            x, y = np.linalg.solve(Z, self.B), np.linalg.solve(Z.T, self.C.T)
        except np.linalg.LinAlgError:
            return self.D, np.inf
        spread = np.linalg.norm(y) * size * np.linalg.norm(x) + np.linalg.norm(self.D)
        return self.C @ x + self.D, float(np.finfo(float).eps * spread)

    def with_inputs(self, chosen: np.ndarray | slice) -> "Descriptor":
        """Return the system with these inputs only."""
        return replace(self, B=self.B[:, chosen], D=self.D[:, chosen])

    def adjoint(self) -> "Descriptor":
        """Return the adjoint system."""
        return Descriptor(*(X.conj().T for X in (self.E, self.A, self.C, self.B, self.D)))

    def differentiated(self) -> "Descriptor":
        """Return s G(s), by algebraic states for the outputs and their rates."""
        eye, zero = np.eye(len(self.D)), np.zeros((len(self.D), len(self.A)))
        E = la.block_diag(self.E, np.kron([[0, 0], [1, 0]], eye))
        A = np.block([[self.A, zero.T, zero.T], [self.C, -eye, 0 * eye], [zero, 0 * eye, eye]])
        B, C = np.vstack([self.B, self.D, 0 * self.D]), np.hstack([zero, 0 * eye, eye])
        return Descriptor(E, A, B, C, 0 * self.D)

    def balanced(self, rate: float) -> "Descriptor":
        """Return the system scaled by powers of two, to like sizes at this frequency."""
        sizes = np.abs(self.A) + rate * np.abs(self.E)
        [balance] = la.get_lapack_funcs(["gebal"], (sizes,))
        columns = balance(sizes - np.diag(sizes.diagonal()), scale=1)[3]
        rows = 1 / columns
        for _ in range(8):
            scaled = rows[:, None] * sizes * columns
            rows, columns = (
                old / np.sqrt(np.where(peaks > 0, peaks, 1.0))
                for old, peaks in ((rows, scaled.max(axis=1)), (columns, scaled.max(axis=0)))
            )
        rows, columns = (2 ** np.round(np.log2(x)) for x in (rows[:, None], columns))
        E, A = (rows * X * columns for X in (self.E, self.A))
        return Descriptor(E, A, rows * self.B, self.C * columns, self.D)

    @property
    def rate(self) -> float:
        """A typical magnitude of the poles."""
        stiffness, mass = (np.abs(X).sum(axis=1) for X in (self.A, self.E))
        dynamic = (stiffness > 0) & (mass > 0)
        return (
            float(np.exp(np.log(stiffness[dynamic] / mass[dynamic]).mean()))
            if dynamic.any()
            else 1.0
        )
