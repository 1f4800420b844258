"""Small dense systems with a possibly singular E, and their spectral decomposition."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .statespace import StateSpace
from .triangular import is_diagonal, sweep, triangularise

NULL = 1e-14


@dataclass(frozen=True, eq=False)
class Descriptor:
    """E x' = A x + B u, y = C x + D u."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    def response(self, points: np.ndarray) -> np.ndarray:
        """The transfer function by one direct solve per point."""
        states = [np.linalg.solve(point * self.E - self.A, self.B) for point in points]
        return np.array([self.C @ state + self.D for state in states])


@dataclass(frozen=True, eq=False)
class SpectralForm:
    """A part of a descriptor system: leftᴴ (sE - A) right = I + (s - shift) T.

    T is a Schur form. An infinite pole is a zero eigenvalue of T, and needs no special care.
    """

    model: Descriptor
    shift: complex
    T: np.ndarray
    right: np.ndarray
    left: np.ndarray

    @classmethod
    def of(cls, model: Descriptor, shift: complex, symmetric: bool = False) -> "SpectralForm":
        K = shift * model.E - model.A
        if symmetric and not np.iscomplexobj(K):
            try:
                values, vectors = la.eigh(model.E, K)
                return cls(model, shift, np.diag(values), vectors, vectors)
            except la.LinAlgError:
                pass  # K is not definite; the general way works all the same.
        right, left = _inverting_bases(K)
        T, U = la.schur(left.conj().T @ model.E @ right)
        return cls(model, shift, T, right @ U, left @ U)

    @cached_property
    def _triangular(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        T, U = triangularise(self.T)
        return (T, self.right, self.left) if T is self.T else (T, self.right @ U, self.left @ U)

    @property
    def inverse_distances(self) -> np.ndarray:
        """1 / (shift - pole), in the order of T's diagonal."""
        return self._triangular[0].diagonal()

    @property
    def poles(self) -> np.ndarray:
        """The poles in the order of T's diagonal; an infinite one is a huge negative number."""
        values = self.inverse_distances
        tiny = 1e-30 / abs(self.shift)
        return self.shift - 1 / np.where(np.abs(values) > tiny, values, tiny)

    def response(self, points: np.ndarray) -> np.ndarray:
        return self.transfer(points, self.model.B, self.model.C) + self.model.D

    def transfer(self, points: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
        """C (sE - A)⁻¹ B at the points, for any B and C."""
        T, right, left = self._triangular
        ones, offsets = np.ones(len(points)), self.shift - points
        if B.shape[1] <= len(C):
            return sweep(T, ones, offsets, left.conj().T @ B, C @ right)
        flipped = T.T[::-1, ::-1].copy(), ones, offsets
        return sweep(*flipped, (C @ right).T[::-1], (B.T @ left.conj())[:, ::-1]).swapaxes(1, 2)

    def split(self, chosen: np.ndarray) -> tuple["SpectralForm", "SpectralForm"]:
        """Two uncoupled parts: the one with the chosen poles, and the rest."""
        if is_diagonal(self.T) or chosen.all() or not chosen.any():
            first, second = (
                SpectralForm(
                    self.model, self.shift, self.T[np.ix_(i, i)], self.right[:, i], self.left[:, i]
                )
                for i in (chosen, ~chosen)
            )
            return first, second
        reorder, sylvester = la.get_lapack_funcs(("trsen", "trsyl"), (self.T,))
        T, U, *_, count, _, _, _ = reorder(chosen, self.T, np.eye(len(chosen)), job="N")
        coupling, scale, _ = sylvester(
            T[:count, :count], T[count:, count:], -T[:count, count:], isgn=-1
        )
        coupling /= scale
        right, left = self.right @ U, self.left @ U
        right[:, count:] += right[:, :count] @ coupling
        left[:, :count] -= left[:, count:] @ coupling.conj().T
        first, second = (
            SpectralForm(self.model, self.shift, T[i, i], right[:, i], left[:, i])
            for i in (slice(count), slice(count, None))
        )
        return first, second

    def standard_form(self) -> tuple[StateSpace, np.ndarray]:
        """This part, whose poles must be finite, without D; and its left basis, for E = I."""
        inverse = np.diag(1 / self.T.diagonal()) if is_diagonal(self.T) else np.linalg.inv(self.T)
        left = self.left @ inverse.conj().T
        A = self.shift * np.eye(len(inverse)) - inverse
        B, C = left.conj().T @ self.model.B, self.model.C @ self.right
        return StateSpace(A, B, C, np.zeros(self.model.D.shape)), left


def _inverting_bases(K: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(right, left) with leftᴴ K right = I, leaving out any null space of K.

    The projection of a circuit can be singular in directions that no port reaches.
    """
    if K.size:
        with warnings.catch_warnings(action="ignore", category=la.LinAlgWarning):
            lu = la.lu_factor(K)
        [estimate] = la.get_lapack_funcs(["gecon"], (K,))
        if estimate(lu[0], np.linalg.norm(K, 1))[0] > NULL:
            return np.eye(len(K)), la.lu_solve(lu, np.eye(len(K)), trans=2)
    U, values, Vh = np.linalg.svd(K)
    kept = values > NULL * values.max(initial=0.0)
    return Vh[kept].conj().T, U[:, kept] / values[kept]
