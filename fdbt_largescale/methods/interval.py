"""Interval-type frequency-dependent balanced truncation (Du and Benner)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..small import Balancing, StateSpace, gains
from ..small.triangular import is_diagonal
from ..solvers import Gram, Surrogate
from .base import Method


@dataclass(frozen=True, kw_only=True, eq=False)
class Interval(Method):
    """Balance (A, f(A) B, C f(A)), with f(λ) = w_d / (√(jw₁ - λ) √(jw₂ - λ)).

    ``centre`` is w_c and ``scale`` is the half width w_d.
    """

    match_edges: bool = False

    absorbs_slope = True

    @classmethod
    def covering(
        cls, low: float, high: float, real_model: bool, widen: bool, match_edges: bool = False
    ) -> "Interval":
        """For this band; with ``widen``, a real model gets the symmetric band around it."""
        if widen and real_model:
            low, high = min(low, -high), max(-low, high)
        return cls(
            low=low,
            high=high,
            centre=(low + high) / 2,
            scale=(high - low) / 2,
            is_real=real_model and low == -high,
            match_edges=match_edges,
        )

    def position(self, frequencies: np.ndarray) -> np.ndarray:
        """x, which runs from -1 to 1 through the band."""
        return (frequencies - self.centre) / self.scale

    def weight(self, frequencies: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(self.position(frequencies) ** 2 - 1, 1.0)

    def edges(self) -> tuple[complex, complex]:
        return 1j * self.low, 1j * self.high

    def bounded_frequencies(self) -> list[float]:
        return [self.high] if self.is_real else [self.low, self.high]

    def balance(self, system: StateSpace, gram: Gram | None = None) -> Balancing:
        T, U = system.schur
        B, C = U.conj().T @ system.B, system.C @ U
        low, high = ((edge * np.eye(len(T)) - T) / self.scale for edge in self.edges())
        if is_diagonal(T):
            roots = np.sqrt(low.diagonal()) * np.sqrt(high.diagonal())
            B, C = B / roots[:, None], C / roots
        else:
            root = np.triu(la.sqrtm(low) @ la.sqrtm(high))
            B, C = la.solve_triangular(root, B), la.solve_triangular(root, C.T, trans="T").T
        B, C, D = U @ B, C @ U.conj().T, system.response(np.array(self.edges())).mean(axis=0)
        if self.is_real:
            B, C, D = B.real, C.real, D.real
        return Balancing.standard(system.with_ports(B=B, C=C, D=D))

    def reduce(self, balancing: Balancing, surrogate: Surrogate, order: int) -> StateSpace:
        """The response depends on f² alone, so both factors come off C as one polynomial."""
        system = balancing.balanced.truncated(order)
        offset = (self.origin * np.eye(order) - system.A) / self.scale
        once = system.C @ offset
        D = system.D + self.origin * surrogate.slope - once @ system.B / self.scale
        if self.match_edges:
            D = D - self.origin * self._edge_slope(balancing, surrogate, order)
        return StateSpace(system.A, system.B, once @ offset + system.C, D)

    def edge_errors(self, balancing: Balancing, surrogate: Surrogate) -> np.ndarray:
        """Entry r is the error Δ(jw₂) of order r; at jw₁ it is the opposite."""
        low, high = surrogate.dynamic.response(np.array(self.edges()))
        system = balancing.balanced
        terms = np.einsum("pr,rm->rpm", system.C, system.B) * (1j / self.scale)
        full = (high - low) / 2 + 1j * self.scale * surrogate.slope
        return np.cumsum(np.concatenate([full[None], terms]), axis=0)

    def _edge_slope(self, balancing: Balancing, surrogate: Surrogate, order: int) -> np.ndarray:
        slope = self.edge_errors(balancing, surrogate)[order] / (1j * self.scale)
        return slope.real if self.is_real else slope

    def linear_part(
        self, balancing: Balancing, surrogate: Surrogate, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.match_edges:
            return surrogate.linear
        slope = np.matmul(*surrogate.linear) + self._edge_slope(balancing, surrogate, order)
        U, sizes, Vh = np.linalg.svd(slope, full_matrices=False)
        return U * np.sqrt(sizes), np.sqrt(sizes)[:, None] * Vh

    def edge_gains(self, balancing: Balancing, surrogate: Surrogate) -> np.ndarray:
        return gains(self.edge_errors(balancing, surrogate)) * (not self.match_edges)

    def bounds(self, balancing: Balancing, surrogate: Surrogate, tails: np.ndarray) -> np.ndarray:
        """The maximum of the envelope (1 - x²) 2Σσ + x ‖Δ(jw₂)‖ over 0 ≤ x ≤ 1."""
        edge, twice = self.edge_gains(balancing, surrogate), 2 * tails
        x = np.divide(edge, 2 * twice, out=np.ones(len(edge)), where=edge < 2 * twice)
        return (1 - x**2) * twice + x * edge

    def eta_bounds(self, balancing: Balancing, surrogate: Surrogate) -> np.ndarray:
        """The paper's Σ √ηᵢ. Its factors M⁻¹ N M⁻¹ multiply out to (jw_c - A) / w_d²."""
        system, hsv, rank = balancing.balanced, balancing.hsv, balancing.rank
        middle = (self.origin * np.eye(rank) - system.A) / self.scale**2
        B, C_adjoint = system.B, system.C.conj().T
        inputs, outputs = B.shape[1], C_adjoint.shape[1]
        roots = []
        for i in range(rank):
            ratios = hsv[i] / hsv[:rank, None]
            X = np.zeros((inputs + outputs,) * 2, complex)
            for size, sign in ((i, -1), (i + 1, 1)):
                driven = np.hstack([B, -sign * ratios * C_adjoint])[:size]
                seen = np.hstack([sign * C_adjoint, -ratios * B])[:size]
                X -= seen.conj().T @ middle[:size, :size] @ driven
            X = np.hstack([X[:, inputs:], X[:, :inputs]])
            eta = 4 * hsv[i] ** 2 * np.eye(len(X)) + 2 * hsv[i] * (X + X.conj().T)
            roots.append(np.sqrt(np.linalg.norm(eta, 2)))
        # What lies beyond the numerical rank is covered by its envelope.
        beyond = 2 * balancing.tails[-1] + gains(self.edge_errors(balancing, surrogate))[-1]
        return np.append(np.cumsum(roots[::-1])[::-1], 0.0) + beyond

    def extension_gap(self, system: StateSpace) -> StateSpace:
        """G - G_ext, a system with the poles of G."""
        T = (self.origin * np.eye(system.order) - system.A) / self.scale
        weighted = np.linalg.solve(T @ T + np.eye(system.order), system.B)
        mean = system.response(np.array(self.edges())).mean(axis=0)
        return system.with_ports(B=system.B - weighted, D=system.D - mean)
