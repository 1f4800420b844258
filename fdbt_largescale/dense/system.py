"""Small dense systems, and their additive parts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la

from ..backends.floating import GENERIC, RANK_TOLERANCE
from .kernels import compressed, lyapunov_factor
from .spectral import SpectralForm, is_identity


@dataclass(frozen=True, eq=False)
class System:
    """E x' = A x + B u, y = C x + D u, with one spectral form that is computed on demand."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def standard(cls, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> "System":
        """Return the system in standard form, with E = I."""
        return cls(np.eye(len(A)), A, B, C, D)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def ports(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.B, self.C, self.D

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.E, self.A, self.B, self.C, self.D)))

    @property
    def has_regular_E(self) -> bool:
        """Whether E is regular beyond rounding, whatever the units of the equations are."""
        sizes = np.abs(self.E).max(axis=1, keepdims=True)
        return bool(sizes.all() and np.linalg.cond(self.E / sizes) < 1 / RANK_TOLERANCE)

    @cached_property
    def form(self) -> SpectralForm:
        """Where E may be singular, whoever knows the band does better with ``SpectralForm.of``."""
        copy = replace(self)  # A form that held this very system would make a cycle.
        if is_identity(self.E):
            return SpectralForm.of_standard(copy)
        return SpectralForm.of(copy, self.rate * (GENERIC.real if self.is_real else GENERIC))

    def knowing(self, form: SpectralForm) -> "System":
        """Return the system itself, told of a form of its E and A that it need not compute."""
        vars(self)["form"] = replace(form, model=replace(self))
        return self

    def with_ports(self, **ports: np.ndarray) -> "System":
        """Return the same E and A, and their form, with another B, C or D."""
        return replace(self, **ports).knowing(self.form)

    @property
    def poles(self) -> np.ndarray:
        return self.form.poles

    @property
    def is_modal(self) -> bool:
        return self.form.is_modal

    @property
    def is_stable(self) -> bool:
        return bool((self.poles.real < 0).all())

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer function, as an array [point, output, input]."""
        return self.form.response(points)

    def states(self, points: np.ndarray) -> np.ndarray:
        """Return the blocks (sE - A)⁻¹ B side by side."""
        states = self.form.states(points, np.eye(self.B.shape[1]))
        return states.reshape(self.order, len(points) * self.B.shape[1])

    def solved_response(self, points: np.ndarray) -> np.ndarray:
        """Return the same by one direct solve per point, which shares no rounding with the form."""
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

    def with_inputs(self, chosen: np.ndarray | slice) -> "System":
        """Return the system with these inputs only."""
        return replace(self, B=self.B[:, chosen], D=self.D[:, chosen])

    def transposed(self) -> "System":
        """Return the adjoint system's matrices alone."""
        return System(*(X.conj().T for X in (self.E, self.A, self.C, self.B, self.D)))

    def adjoint(self) -> "System":
        """Return the adjoint system, whose form follows from this one's."""
        return self.transposed().knowing(self.form.adjoint())

    def differentiated(self) -> "System":
        """Return s G(s), by algebraic states for the outputs and their rates."""
        eye, zero = np.eye(len(self.D)), np.zeros((len(self.D), len(self.A)))
        E = la.block_diag(self.E, np.kron([[0, 0], [1, 0]], eye))
        A = np.block([[self.A, zero.T, zero.T], [self.C, -eye, 0 * eye], [zero, 0 * eye, eye]])
        B, C = np.vstack([self.B, self.D, 0 * self.D]), np.hstack([zero, 0 * eye, eye])
        return System(E, A, B, C, 0 * self.D)

    def balanced(self, rate: float) -> "System":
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
        return System(E, A, rows * self.B, self.C * columns, self.D)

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

    # What follows is for systems in standard form.

    def reachability_factor(self) -> np.ndarray:
        """Return a square factor of the controllability Gramian of a stable system."""
        form = self.form
        return compressed(form.right @ lyapunov_factor(form.S, form.ports[0]), self.is_real)

    def shifted(self, shift: float) -> "System":
        """Return the system whose transfer function is G(s + shift)."""
        if not shift:
            return self
        moved = replace(self, A=self.A - shift * self.E)
        return moved.knowing(replace(self.form, S=self.form.S - shift * self.form.T))

    def truncated(self, order: int) -> "System":
        """Return the system with its first states only."""
        return System.standard(self.A[:order, :order], self.B[:order], self.C[:, :order], self.D)

    def residualised(self, order: int, rho: complex) -> "System":
        """Set x' = ρ x for the states beyond the order, which keeps the response at s = ρ."""
        strong, weak, A = slice(order), slice(order, None), self.A
        shifted = rho * np.eye(self.order - order) - A[weak, weak]
        slaved = np.linalg.solve(shifted, np.hstack([A[weak, strong], self.B[weak]]))
        states, inputs = np.hsplit(slaved, [order])
        return System.standard(
            A[strong, strong] + A[strong, weak] @ states,
            self.B[strong] + A[strong, weak] @ inputs,
            self.C[:, strong] + self.C[:, weak] @ states,
            self.D + self.C[:, weak] @ inputs,
        )

    def from_reciprocal(self, rho: complex) -> "System":
        """Return as a function of s what this system is as a function of z = 1 / (s - ρ)."""
        inverse = np.linalg.inv(self.A)
        B, C = inverse @ self.B, -self.C @ inverse
        return System.standard(inverse + rho * np.eye(self.order), B, C, self.D - self.C @ B)

    def beside(self, other: "System") -> "System":
        """Return the two systems side by side, each with ports of its own."""
        pairs = zip((self.A, *self.ports), (other.A, *other.ports), strict=True)
        return System.standard(*(la.block_diag(*pair) for pair in pairs))

    def __add__(self, other: "System") -> "System":
        return System.standard(
            la.block_diag(self.A, other.A),
            np.vstack([self.B, other.B]),
            np.hstack([self.C, other.C]),
            self.D + other.D,
        )

    def __matmul__(self, first: "System") -> "System":
        """The series connection; the states of ``self`` come first."""
        A = np.block([[self.A, self.B @ first.C], [np.zeros((first.order, self.order)), first.A]])
        B, C = np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C])
        return System.standard(A, B, C, self.D @ first.D)


@dataclass(frozen=True, eq=False)
class Parts:
    """G(s) = dynamic(s) + kept(s) + s (linear + slope)."""

    dynamic: System
    """The poles that may be reduced, and the constant term."""
    kept: System
    """Poles on or beyond the axis."""
    linear: tuple[np.ndarray, np.ndarray]
    """Factors of the coefficient of s in an improper response."""
    slope: np.ndarray
    """What far poles add to that coefficient within the band; no state stands for it."""
    slow_stable: int = 0
    """How many of the kept poles are stable after all; they are those farthest to the left."""

    @property
    def added_states(self) -> int:
        return 2 * len(self.linear[1])

    @property
    def order(self) -> int:
        """The number of finite poles."""
        return self.dynamic.order + self.kept.order

    @property
    def poles(self) -> np.ndarray:
        return np.append(self.dynamic.poles, self.kept.poles)

    @property
    def is_modal(self) -> bool:
        return self.dynamic.is_modal and self.kept.is_modal

    def with_dynamic(self, system: System) -> Self:
        """Return a reduced model, with this system in place of the dynamic part and the slope."""
        return replace(self, dynamic=system, slope=0 * self.slope)

    def fixed_response(self, points: np.ndarray) -> np.ndarray | float:
        """Return the response of what a reduced model takes over unchanged."""
        kept = self.kept.response(points) if self.kept.order else 0.0
        return kept + (
            points[:, None, None] * np.matmul(*self.linear) if self.added_states else 0.0
        )

    def response(self, points: np.ndarray) -> np.ndarray:
        """Return the response of all parts together."""
        sloped = points[:, None, None] * self.slope if self.slope.any() else 0.0
        values = self.dynamic.response(points)
        values += self.fixed_response(points) + sloped
        return values

    def descriptor(self, scale: float) -> System:
        """Return all parts as one system; the linear part takes two algebraic states per rank."""
        system = self.dynamic + self.kept if self.kept.order else self.dynamic
        (left, right), (outputs, inputs) = self.linear, system.D.shape
        if not (rank := len(right)):
            if (
                not system.order
            ):  # Few programs take a model without states, so it gets an idle one.
                idle = np.zeros((1, inputs)), np.zeros((outputs, 1)), system.D
                system = System.standard(-scale * np.eye(1), *idle)
            return replace(system)
        return System(
            la.block_diag(np.eye(system.order), np.eye(2 * rank, k=rank)),
            la.block_diag(system.A, -scale * np.eye(2 * rank)),
            np.vstack([system.B, np.zeros((rank, inputs)), right * scale]),
            np.hstack([system.C, -left * scale, np.zeros((outputs, rank))]),
            system.D,
        )
