"""The full model seen through a pair of bases."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import scipy.linalg as la

from ..small import Descriptor, SpectralForm
from .target import Target


@dataclass(frozen=True, eq=False)
class Sketch:
    """Ωᴴ times B, A V and E V, for a few random columns Ω; or the same for the adjoint.

    It gives the norm of any residual within a small factor, without touching a long vector.
    """

    B: np.ndarray
    A: np.ndarray
    E: np.ndarray

    def eigen_residuals(self, values: np.ndarray, vectors: np.ndarray, scale: float) -> np.ndarray:
        mass = self.E @ vectors
        sizes = np.maximum(np.abs(values), scale) * np.linalg.norm(mass, axis=0)
        return np.linalg.norm(self.A @ vectors - mass * values, axis=0) / sizes


@dataclass(frozen=True, eq=False)
class Projection:
    model: Descriptor
    is_symmetric: bool = False
    is_exact: bool = False
    """The basis spans the whole state space."""
    is_stalled: bool = False
    """The last round found nothing to add."""
    sketches: tuple[Sketch, Sketch] | None = None
    lyapunov_residual: float = 0.0
    right: np.ndarray | None = None
    """The right basis in the coordinates of the solver's own; None if they are the same."""
    spans: tuple[np.ndarray, np.ndarray] | None = None
    """The reachable and the observable Krylov space within a common basis."""
    parent: "Projection | None" = None
    """The Galerkin projection from which a two-sided one was made."""
    _forms: dict[tuple[complex, bool], SpectralForm] = field(default_factory=dict)

    def form(self, target: Target) -> SpectralForm:
        # A target that tells ω from -ω must be able to part conjugate poles.
        shift = target.expansion_point if target.is_real else complex(target.expansion_point)
        key = shift, target.is_real
        if key not in self._forms:
            self._forms[key] = SpectralForm.of(self.model, shift, self.is_symmetric)
        return self._forms[key]

    def two_sided(self, target: Target) -> "Projection | None":
        """The Petrov-Galerkin projection onto the two Krylov spaces, if there are two.

        It needs only the response to be resolved, not the states, and so converges long before
        the Galerkin projection where waves travel far. But it may be erratic.
        """
        if self.spans is None or self.sketches is None or self.is_exact:
            return None
        model, (reachable, observable), (primal, dual) = self.model, self.spans, self.sketches
        coupling = observable.conj().T @ (target.expansion_point * model.E - model.A) @ reachable
        U, values, Vh = np.linalg.svd(coupling, full_matrices=False)
        kept = values > 1e-12 * values[0]
        V, W = reachable @ Vh[kept].conj().T, observable @ U[:, kept]
        E, A, B = (W.conj().T @ matrix for matrix in (model.E @ V, model.A @ V, model.B))
        sketches = (
            Sketch(primal.B, primal.A @ V, primal.E @ V),
            Sketch(dual.B, dual.A @ W, dual.E @ W),
        )
        small = Descriptor(E, A, B, model.C @ V, model.D)
        return Projection(small, sketches=sketches, right=V, parent=self)

    def residuals(self, target: Target, points: np.ndarray) -> np.ndarray:
        """The product of the relative residuals of the primal and dual shifted systems."""
        if self.parent is not None:
            return self.parent.residuals(target, points)
        form = self.form(target)
        if self.sketches is None:
            return np.full(len(points), self.lyapunov_residual)
        primal, dual = self.sketches
        inputs, outputs = _mixture(primal.B.shape[1]), _mixture(dual.B.shape[1])
        shifts = points[:, None, None]
        with np.errstate(invalid="ignore"):
            seen = form.transfer(points, self.model.B @ inputs, np.vstack([primal.E, primal.A]))
            mass, stiffness = np.split(seen, 2, axis=1)
            first = _relative(shifts * mass - stiffness, primal.B @ inputs)
            driven = np.vstack([dual.E, dual.A]).conj().T
            mass, stiffness = np.split(
                form.transfer(points, driven, outputs.T @ self.model.C), 2, 2
            )
            return first * _relative(shifts * mass - stiffness, (dual.B @ outputs).conj().T)

    def ritz_residuals(self, part: SpectralForm, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """The poles of a part, each with the larger of its two relative eigenvector residuals."""
        system, left_basis = part.standard_form()
        poles, left, right = la.eig(system.A, left=True)
        if self.sketches is None:
            return poles, np.full(len(poles), np.inf)
        (primal, dual), model = self.sketches, self.model
        overlaps = np.abs(np.einsum("ij,ij->j", left.conj(), right))
        right, left = part.right @ right, left_basis @ left
        residuals = np.maximum(
            primal.eigen_residuals(poles, right, scale),
            dual.eigen_residuals(poles.conj(), left, scale),
        )
        # An infinite pole that rounding has displaced has small residuals too, but no digits.
        sizes = np.abs(model.A).max(initial=0.0) + np.abs(poles) * np.abs(model.E).max(initial=0.0)
        blur = 1e-16 * sizes * np.linalg.norm(right, axis=0) * np.linalg.norm(left, axis=0)
        displaced = (np.abs(poles) > 10 * scale) & (blur > 1e-6 * np.abs(poles) * overlaps)
        return poles, np.where(displaced, np.inf, residuals)

    def rounding(self, form: SpectralForm, points: np.ndarray, scale: float) -> np.ndarray:
        """By how much errors of one unit in the last place of A and E can move the response."""
        model, identity = self.model, np.eye(len(self.model.A))
        inputs, outputs = _mixture(model.B.shape[1]), _mixture(len(model.C))
        states = np.linalg.norm(form.transfer(points, model.B @ inputs, identity), axis=(1, 2))
        duals = np.linalg.norm(form.transfer(points, identity, outputs.T @ model.C), axis=(1, 2))
        rates = np.maximum(np.abs(points), scale)
        sizes = np.abs(model.A).max(initial=0.0) + rates * np.abs(model.E).max(initial=0.0)
        return np.finfo(float).eps * states * sizes * duals


@cache
def _mixture(ports: int) -> np.ndarray:
    """A few combinations of the ports that keep Frobenius norms on average."""
    if ports <= 3:
        return np.eye(ports)
    return np.random.default_rng(0).standard_normal((ports, 3)) / np.sqrt(3)


def _relative(values: np.ndarray, exact: np.ndarray) -> np.ndarray:
    return np.linalg.norm(values - exact, axis=(1, 2)) / np.linalg.norm(exact)
