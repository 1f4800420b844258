"""Small dense systems with a possibly singular E, and their spectral decomposition."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .statespace import StateSpace
from .triangular import is_diagonal, sweep

NULL = 1e-14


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
        """The transfer function by one direct solve per point."""
        states = [np.linalg.solve(point * self.E - self.A, self.B) for point in points]
        return np.array([self.C @ state + self.D for state in states])


@dataclass(frozen=True, eq=False)
class SpectralForm:
    """A part of a descriptor system in generalised Schur form: leftᴴ (sE - A) right = sT - S."""

    model: Descriptor
    S: np.ndarray
    T: np.ndarray
    right: np.ndarray
    left: np.ndarray

    @classmethod
    def of(cls, model: Descriptor, shift: complex, symmetric: bool = False) -> "SpectralForm":
        """``shift`` is no pole, and sets the scale; a complex one gives a complex form."""
        K = shift * model.E - model.A
        E, A = model.E.astype(K.dtype), model.A.astype(K.dtype)
        if symmetric and not np.iscomplexobj(K):
            with suppress(la.LinAlgError):  # Unless K is definite, the general way it is.
                values, vectors = la.eigh(E, K)
                return cls(model, np.diag(shift * values - 1), np.diag(values), vectors, vectors)
        if _reciprocal_condition(E) > 1e-4:
            S, U = la.schur(np.linalg.solve(E, A))
            return cls(model, S, np.eye(len(S), dtype=S.dtype), U, np.linalg.solve(E.conj().T, U))
        right = left = np.eye(len(K))
        if _reciprocal_condition(K) < NULL:
            # The projection of a circuit can be singular in directions that no port reaches.
            U, values, Vh = np.linalg.svd(K)
            kept = values > NULL * values[0]
            right, left = Vh[kept].conj().T, U[:, kept]
            E, A = left.conj().T @ E @ right, left.conj().T @ A @ right
        # Inverting K would be faster than QZ, but costs circuits six digits.
        S, T, Q, Z = la.qz(A, E * abs(shift))
        return cls(model, S, T / abs(shift), right @ Z, left @ Q)

    @cached_property
    def _triangular(self) -> "SpectralForm":
        """The same without 2×2 blocks."""
        starts = np.flatnonzero(self.S.diagonal(-1))
        if not len(starts):
            return replace(self)  # Caching self would make a cycle, and delay its release.
        S, T, right, left = (x.astype(complex) for x in (self.S, self.T, self.right, self.left))
        standard = is_diagonal(T) and (T.diagonal() == 1).all()
        for start in starts:
            pair = slice(start, start + 2)
            if standard:
                Q = Z = la.schur(S[pair, pair], output="complex")[1]
            else:
                _, _, Q, Z = la.qz(S[pair, pair], T[pair, pair], output="complex")
            for matrix in (S,) if standard else (S, T):
                matrix[pair] = Q.conj().T @ matrix[pair]
                matrix[:, pair] = matrix[:, pair] @ Z
            right[:, pair], left[:, pair] = right[:, pair] @ Z, left[:, pair] @ Q
        return SpectralForm(self.model, np.triu(S), np.triu(T), right, left)

    @property
    def poles(self) -> np.ndarray:
        """The poles in the order of the diagonal; an infinite one is a huge negative number."""
        above, below = self._triangular.S.diagonal(), self._triangular.T.diagonal()
        finite = np.abs(below) * 1e100 > np.abs(above)
        return np.where(finite, above / np.where(finite, below, 1.0), -1e100)

    def response(self, points: np.ndarray) -> np.ndarray:
        return self.transfer(points, self.model.B, self.model.C) + self.model.D

    def transfer(self, points: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
        """C (sE - A)⁻¹ B at the points, for any B and C."""
        form = self._triangular
        mass = None if is_diagonal(form.T) and (form.T.diagonal() == 1).all() else form.T
        return sweep(form.S, mass, points, form.left.conj().T @ B, C @ form.right)

    def split(self, chosen: np.ndarray) -> tuple["SpectralForm", "SpectralForm"]:
        """Two uncoupled parts: the one with the chosen poles, and the rest.

        Raises LinAlgError if the two sets of poles are too close to be told apart.
        """
        S, T, right, left = self.S, self.T, self.right, self.left
        parts = [np.flatnonzero(chosen), np.flatnonzero(~chosen)]
        if chosen.any() and not chosen.all() and not (is_diagonal(S) and is_diagonal(T)):
            [reorder] = la.get_lapack_funcs(["tgsen"], (S, T))
            identity, unit = np.eye(len(S), dtype=S.dtype), np.abs(S).max() / np.abs(T).max()
            S, T, *_, Q, Z, count, _, _, _, info = reorder(
                chosen, S, T * unit, identity, identity, ijob=0, lwork=4 * len(S) + 16
            )
            if info and self.S.diagonal(-1).any():
                # Swapping 2×2 blocks can fail where swapping single poles does not.
                first, second = self._triangular.split(chosen)
                return first._made_real(), second._made_real()
            if info:
                raise np.linalg.LinAlgError("the poles cannot be reordered")
            right_coupling, left_coupling = _decouple(S, T, count)
            right, left, T = right @ Z, left @ Q, T / unit
            right[:, count:] += right[:, :count] @ right_coupling
            left[:, :count] -= left[:, count:] @ left_coupling.conj().T
            parts = np.split(np.arange(len(S)), [count])
        first, second = (
            SpectralForm(self.model, S[np.ix_(i, i)], T[np.ix_(i, i)], right[:, i], left[:, i])
            for i in parts
        )
        return first, second

    def _made_real(self) -> "SpectralForm":
        """A part of a real system that holds both poles of each conjugate pair, in real bases."""
        right, left = (
            np.linalg.svd(np.hstack([x.real, x.imag]), full_matrices=False)[0][:, : len(self.S)]
            for x in (self.right, self.left)
        )
        S, T, Q, Z = la.qz(left.T @ self.model.A @ right, left.T @ self.model.E @ right)
        return SpectralForm(self.model, S, T, right @ Z, left @ Q)

    def standard_form(self) -> tuple[StateSpace, np.ndarray]:
        """This part, whose poles must be finite, without D; and its left basis, for E = I."""
        A = la.solve_triangular(self.T, self.S)
        left = la.solve_triangular(self.T, self.left.conj().T).conj().T
        B, C = left.conj().T @ self.model.B, self.model.C @ self.right
        return StateSpace(A, B, C, np.zeros(self.model.D.shape)), left


def _reciprocal_condition(matrix: np.ndarray) -> float:
    if not matrix.size:
        return 1.0
    factorise, estimate = la.get_lapack_funcs(("getrf", "gecon"), (matrix,))
    lu, _, singular = factorise(matrix)
    return 0.0 if singular else float(estimate(lu, np.linalg.norm(matrix, 1))[0])


def _decouple(S: np.ndarray, T: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(R, L) with X₁₁ R - L X₂₂ = -X₁₂, for X = S and for X = T."""
    first, second = slice(count), slice(count, None)
    (S11, S22, S12), (T11, T22, T12) = (
        (X[first, first], X[second, second], X[first, second]) for X in (S, T)
    )
    if not np.iscomplexobj(S):
        R, L, scale, _, _ = la.lapack.dtgsyl(S11, S22, -S12, T11, T22, -T12)
        return R / scale, L / scale
    # SciPy wraps this solver for real data only.
    R, L = np.zeros_like(S12), np.zeros_like(S12)
    for j, (s, t) in enumerate(zip(S22.diagonal(), T22.diagonal(), strict=True)):
        f, g = L @ S22[:, j] - S12[:, j], L @ T22[:, j] - T12[:, j]
        R[:, j] = la.solve_triangular(t * S11 - s * T11, t * f - s * g)
        L[:, j] = (S11 @ R[:, j] - f) / s if abs(s) > abs(t) else (T11 @ R[:, j] - g) / t
    return R, L
