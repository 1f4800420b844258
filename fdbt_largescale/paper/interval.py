"""Du and Benner's interval-type frequency-dependent balanced truncation.

``Interval.balance`` applies the square root, to the surrogate's poles or its triangular form.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..dense.balancing import Balancing, Gram, Method
from ..dense.kernels import gains
from ..dense.system import Parts, System
from .weights import WeightedAxis


@dataclass(frozen=True, eq=False)
class Interval(Method):
    """Balance (A, f(A) B, C f(A)), with f(λ) = w_d / (√(jw₁ - λ) √(jw₂ - λ)).

    The band has the centre w_c, and the half width w_d as its scale.
    """

    match_edges: bool = False

    name = "interval"
    absorbs_slope = True
    right_hand_side = "weighted ports"

    @property
    def port_shifts(self) -> tuple[complex, complex]:
        """The edges of the band, at which f² has its poles."""
        return 1j * self.band.low, 1j * self.band.high

    @classmethod
    def covering(
        cls, low: float, high: float, real_model: bool, widen: bool, match_edges: bool = False
    ) -> "Interval":
        """Return the method for this band; ``widen`` makes a real model's band symmetric."""
        if widen and real_model:
            low, high = min(low, -high), max(-low, high)
        centre, half = (low + high) / 2, (high - low) / 2
        band = WeightedAxis(
            low=low,
            high=high,
            centre=centre,
            scale=half,
            is_real=real_model and low == -high,
            weight=partial(_weight, centre, half),
        )
        return cls(band, match_edges)

    def balance(self, system: System, gram: Gram | None = None) -> Balancing:
        form = system.form
        T, (B, C) = form.S, form.ports
        edges, identity = np.array(self.port_shifts), 1.0 if system.is_modal else np.eye(len(T))
        low, high = ((edge * identity - T) / self.band.scale for edge in edges)
        if system.is_modal:
            roots = np.sqrt(low) * np.sqrt(high)
            B, C = B / roots[:, None], C / roots
        else:
            root = np.triu(la.sqrtm(low) @ la.sqrtm(high))
            B, C = la.solve_triangular(root, B), la.solve_triangular(root, C.T, trans="T").T
        B, C, D = form.right @ B, C @ form.left.conj().T, system.response(edges).mean(axis=0)
        if self.band.is_real:
            B, C, D = B.real, C.real, D.real
        return Balancing.standard(system.with_ports(B=B, C=C, D=D))

    def reduce(self, balancing: Balancing, parts: Parts, order: int) -> Parts:
        """Return the reduced model, with the weights taken off its ports again.

        The response depends on f² alone, so both factors come off C as one polynomial.
        """
        system, origin, half = (
            balancing.balanced.truncated(order),
            self.band.origin,
            self.band.scale,
        )
        offset = (origin * np.eye(order) - system.A) / half
        once = system.C @ offset
        D = system.D + origin * parts.slope - once @ system.B / half
        if self.match_edges:
            slope = self.edge_errors(balancing, parts)[order] / (1j * half)
            slope = slope.real if self.band.is_real else slope
            U, sizes, Vh = lapack.svd(np.matmul(*parts.linear) + slope, full_matrices=False)
            parts = replace(parts, linear=(U * np.sqrt(sizes), np.sqrt(sizes)[:, None] * Vh))
            D = D - origin * slope
        return parts.with_dynamic(System.standard(system.A, system.B, once @ offset + system.C, D))

    def edge_errors(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the error Δ(jw₂) of each order; at jw₁ it is the opposite."""
        low, high = parts.dynamic.response(np.array(self.port_shifts))
        system, half = balancing.balanced, self.band.scale
        terms = np.einsum("pr,rm->rpm", system.C, system.B) * (1j / half)
        full = (high - low) / 2 + 1j * half * parts.slope
        return np.cumsum(np.concatenate([full[None], terms]), axis=0)

    def edge_gains(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the norm of the error at the edges for each order."""
        return gains(self.edge_errors(balancing, parts)) * (not self.match_edges)

    def bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the maximum of the envelope (1 - x²) 2Σσ + x ‖Δ(jw₂)‖ over 0 ≤ x ≤ 1."""
        edge, twice = self.edge_gains(balancing, parts), 2 * balancing.tails
        x = np.divide(edge, 2 * twice, out=np.ones(len(edge)), where=edge < 2 * twice)
        return (1 - x**2) * twice + x * edge

    def eta_bounds(self, balancing: Balancing, parts: Parts) -> np.ndarray:
        """Return the paper's bound Σ √ηᵢ for each order.

        Its factors M⁻¹ N M⁻¹ multiply out to (jw_c - A) / w_d².
        """
        system, hsv, rank = balancing.balanced, balancing.hsv, balancing.rank
        middle = (self.band.origin * np.eye(rank) - system.A) / self.band.scale**2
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
        beyond = 2 * balancing.tails[-1] + gains(self.edge_errors(balancing, parts))[-1]
        return np.append(np.cumsum(roots[::-1])[::-1], 0.0) + beyond

    def extension_gap(self, system: System) -> System:
        """Return G - G_ext, a system with the poles of G."""
        T = (self.band.origin * np.eye(system.order) - system.A) / self.band.scale
        weighted = np.linalg.solve(T @ T + np.eye(system.order), system.B)
        mean = system.response(np.array(self.port_shifts)).mean(axis=0)
        return system.with_ports(B=system.B - weighted, D=system.D - mean)


def _weight(centre: float, half_width: float, w: np.ndarray) -> np.ndarray:
    """Return |f(jω)|² outside the band, and 1 in it and beside its edges."""
    return 1 / np.maximum(((w - centre) / half_width) ** 2 - 1, 1.0)
