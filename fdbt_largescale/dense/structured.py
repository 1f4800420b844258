"""Small models in the form in which physics gives them, which a congruence keeps."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import EQUAL, LAST_DIGITS, NULL
from .system import System

PRINTED = 1e-10
"""A flaw below this share of a full matrix is taken for rounding, as in a file of ten digits."""


@dataclass(frozen=True, eq=False)
class Structured:
    """G(s) = C(s) Z(s)⁻¹ B + D, where Z(s) is sE - A, or K + sD + s²M."""

    terms: list[np.ndarray]
    """Of Z, by ascending powers."""
    B: np.ndarray
    C: np.ndarray
    """With velocities among the outputs, C(s) = C₀ + sC₁, and C₀ stands above C₁."""
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def degree(self) -> int:
        return len(self.terms) - 1

    @property
    def outputs(self) -> tuple[np.ndarray, np.ndarray]:
        positions, velocities = np.vsplit(self.C, [len(self.D)])
        return positions, velocities if velocities.size else 0 * positions

    def with_inputs(self, chosen: np.ndarray | slice) -> "Structured":
        """Return the model with these inputs only."""
        return replace(self, B=self.B[:, chosen], D=self.D[:, chosen])

    def projected(self, basis: np.ndarray) -> "Structured":
        """Return the congruence with this basis."""
        left = basis.conj().T
        terms = [left @ term @ basis for term in self.terms]
        return Structured(terms, left @ self.B, self.C @ basis, self.D)

    def shifted(self, shift: float) -> "Structured":
        """Return the model whose transfer function is G(s + shift)."""
        if self.degree == 1:
            return replace(self, terms=[self.terms[0] + shift * self.terms[1], self.terms[1]])
        (K, D, M), (positions, velocities) = self.terms, self.outputs
        C = np.vstack([positions + shift * velocities, velocities])[: len(self.C)]
        return replace(self, terms=[K + shift * D + shift**2 * M, D + 2 * shift * M, M], C=C)

    def states(self, points: np.ndarray) -> np.ndarray:
        """Return Z(s)⁺ B, as an array [point, row, input]."""
        matrices = [sum(x * s**k for k, x in enumerate(self.terms)) for s in points]
        return np.linalg.pinv(matrices, rtol=0) @ self.B

    def descriptor(self, w: float, unit: float = 1.0) -> System:
        """Return the first-order form.

        A structure's states are q and q'/w, and its equation is divided by the ``unit``.
        """
        if self.degree == 1:
            return System(self.terms[1], -self.terms[0], self.B, self.C, self.D)
        (K, D, M), eye = (term / unit for term in self.terms), np.eye(self.order)
        A, E = np.block([[0 * eye, w * eye], [-K, -w * D]]), la.block_diag(eye, w * M)
        positions, velocities = self.outputs
        B, C = np.vstack([0 * self.B, self.B / unit]), np.hstack([positions, w * velocities])
        return System(E, A, B, C, self.D)

    def is_read_where_driven(self, outputs: np.ndarray) -> bool:
        """Return whether these outputs are Bᴴ."""
        return outputs.shape == self.B.T.shape and bool(
            (la.norm(outputs.conj().T - self.B, axis=0) <= EQUAL * la.norm(self.B, axis=0)).all()
        )

    def flaw(self, norms: list[float]) -> str:
        """Return why this is no passive network or structure; ``norms`` are the full model's."""
        if self.degree == 2:
            return self.inner_flaw(norms)
        if self.D.shape[0] != self.D.shape[1]:
            return "it has {} outputs and {} inputs".format(*self.D.shape)
        return self.inner_flaw(norms) or self._active_port(PRINTED * norms[0])

    def inner_flaw(self, norms: list[float]) -> str:
        """Return why the model may gain energy without any input; an empty text if it cannot."""
        noise = [PRINTED * norm for norm in norms]
        if self.degree == 2:
            K, D, M = self.terms
            parts = {"K": (K.real, 0), "the loss in K": (K.imag, 0), "D": (D, 1), "M": (M, 2)}
            if np.iscomplexobj(D) or np.iscomplexobj(M):
                return "D or M is complex"
        else:
            parts = {"E": (self.terms[1], 1)}
        for name, (matrix, power) in parts.items():
            if np.abs(matrix - matrix.conj().T).max() > noise[power]:
                return f"{name} is not symmetric"
            if not _is_semidefinite(matrix, noise[power]):
                return f"{name} is not positive semidefinite"
        if self.degree == 1 and not _is_semidefinite(self.terms[0], noise[0]):
            return "A + Aᵀ is not negative semidefinite, as in an active circuit"
        return ""

    def _active_port(self, noise: float) -> str:
        if self.is_read_where_driven(self.C):
            fits = _is_semidefinite(self.D, NULL * la.norm(self.D))
            return "" if fits else "D + Dᵀ is not positive semidefinite"
        if self.D.any():  # A port-Hamiltonian model may dissipate between its states and ports.
            unit = np.sqrt(la.norm(self.terms[0]) / la.norm(self.D))
            power = np.block([[self.terms[0], -unit * self.B], [unit * self.C, unit**2 * self.D]])
            if _is_semidefinite(power, noise):
                return ""
        return "the outputs are not those that pair with the inputs (C = Bᵀ)"

    def tidied(self, w: float, null: int = 0, slow: int = 0) -> "Structured":
        """Return the model with E, or M and K, diagonal, and without rounding of the wrong sign.

        The terms are then of size 1 at the frequency ``w``. The first ``null`` states have a pole
        at zero, and the next ``slow`` ones a tiny one. Neither kind is mixed with later states,
        which would cost those poles their digits.
        """
        first, last = hermitian_part(self.terms[0]), hermitian_part(self.terms[-1]) * w**self.degree
        ends = [0, null, null + slow * (self.degree == 1), self.order]
        basis, masses = np.zeros((self.order, 0)), np.zeros(0)
        for start, stop in pairwise(ends):
            block = np.eye(self.order)[:, start:stop]
            block = block - basis @ (basis.conj().T @ last @ block / masses[:, None])
            mass, stiffness = (block.conj().T @ term @ block for term in (last, first))
            if stop > start:
                values, axes = la.eigh(mass, (mass + stiffness).real if self.degree == 2 else None)
                basis, masses = np.hstack([basis, block @ axes]), np.append(masses, values)
        turned = self.projected(basis)
        K, fast = turned.terms[0].copy(), slice(ends[2], None)
        K[:null], K[:, :null] = 0, 0
        if self.degree == 1:
            masses[masses < LAST_DIGITS * masses.max()] = 0
            losses = hermitian_part(K[fast, fast])
            margin = 4 * np.finfo(float).eps * la.norm(K, 2) * np.eye(len(losses))
            K[fast, fast] = (K[fast, fast] - K[fast, fast].conj().T) / 2 + _clipped(losses) + margin
            return replace(turned, terms=[K, np.diag(masses / w)])
        stiffness = np.diag(np.maximum(K.real.diagonal(), 0.0))
        stiffness = stiffness + 1j * _clipped(K.imag) if K.imag.any() else stiffness
        M = np.diag(np.maximum(masses, 0) / w**2)
        return replace(turned, terms=[stiffness, _clipped(turned.terms[1]), M])


def hermitian_part(matrix: np.ndarray) -> np.ndarray:
    """Return (X + Xᴴ) / 2."""
    return (matrix + matrix.conj().T) / 2


def _is_semidefinite(matrix: np.ndarray, noise: float) -> bool:
    return bool(np.linalg.eigvalsh(hermitian_part(matrix))[0] >= -noise)


def _clipped(matrix: np.ndarray) -> np.ndarray:
    values, vectors = lapack.eigh(matrix := hermitian_part(matrix))
    return hermitian_part(matrix - vectors * np.minimum(values, 0.0) @ vectors.conj().T)
