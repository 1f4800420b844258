"""The literal dense algorithms, with E inverted: what the package is tested against.

Nothing here shares code with the package.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from scipy.sparse.linalg import splu


class Dense(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def eye(self):
        return np.eye(len(self.A))

    def __call__(self, w):
        return _solved(*self, self.eye, w)


class Result(NamedTuple):
    rom: Dense
    hsv: np.ndarray
    P: np.ndarray
    Q: np.ndarray


def matrices(model):
    """Dense A, B, C, D and E of a pyMOR model."""
    model = model.to_lti() if hasattr(model, "K") else model
    *parts, D, E = (
        x.toarray() if sparse.issparse(x) else x for x in model.to_abcde_matrices(format=None)
    )
    A, B, C = (x.astype(np.result_type(x, float)) for x in parts)
    return (
        A,
        B,
        C,
        np.zeros((len(C), B.shape[1])) if D is None else D,
        np.eye(len(A)) if E is None else E,
    )


def dense(model):
    A, B, C, D, E = matrices(model)
    return Dense(la.solve(E, A), la.solve(E, B), C, D)


def response(model, w):
    return _solved(*matrices(model), w)


def _solved(A, B, C, D, E, w):
    """One Gaussian elimination for each frequency, in the form that is quickest at this size."""
    s, order = 1j * np.asarray(w), len(A)
    if order < 30:
        return C @ np.linalg.solve(s[:, None, None] * E - A, B[None]) + D
    if order > 100 and np.count_nonzero(A) + np.count_nonzero(E) < 20 * order:
        A, E = sparse.csc_array(A), sparse.csc_array(E)
        return np.array([C @ splu(x * E - A).solve(B + 0j) + D for x in s])
    return np.array([C @ np.linalg.solve(x * E - A, B) + D for x in s])


def norms(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


def H(matrix):
    return matrix.conj().T


def lyapunov(A, rhs):
    # The Gramians of a real model in a symmetric band are real, and then far cheaper.
    if np.isrealobj(A) and np.abs(rhs.imag).max() <= 1e-13 * np.abs(rhs).max():
        return la.solve_continuous_lyapunov(A, -rhs.real)
    return la.solve_continuous_lyapunov(A.astype(complex), -rhs)


def gramians(G):
    return lyapunov(G.A, G.B @ H(G.B)), lyapunov(H(G.A), H(G.C) @ G.C)


def truncate(G, P, Q, r):
    roots = []
    for gramian in P, Q:
        values, vectors = la.eigh((gramian + H(gramian)) / 2)
        roots.append(vectors * np.sqrt(np.maximum(values, 0)))
    U, hsv, Vh = la.svd(H(roots[1]) @ roots[0])
    V = roots[0] @ H(Vh[:r]) / np.sqrt(hsv[:r])
    W = H(roots[1] @ U[:, :r] / np.sqrt(hsv[:r]))
    return Result(Dense(W @ G.A @ V, W @ G.B, G.C @ V, G.D), hsv, P, Q)


def standard(G, r):
    return truncate(G, *gramians(G), r)


def perturbation(G, r, rho=0.0):
    hsv = standard(G, 1).hsv
    full = standard(G, int(np.sum(hsv > 1e-10 * hsv[0])))
    (A, B, C, D), a, b = full.rom, slice(r), slice(r, None)
    R = la.inv(rho * np.eye(len(A) - r) - A[b, b])
    rom = Dense(
        A[a, a] + A[a, b] @ R @ A[b, a],
        B[a] + A[a, b] @ R @ B[b],
        C[:, a] + C[:, b] @ R @ A[b, a],
        D + C[:, b] @ R @ B[b],
    )
    return full._replace(rom=rom)


def interval_factors(A, w1, w2):
    eye = np.eye(len(A))
    R1, R2 = la.inv(1j * w1 * eye - A), la.inv(1j * w2 * eye - A)
    return (w2 - w1) / 2 * la.sqrtm(R1 @ R2), (0.5j * (w1 + w2) * eye - A) @ R1 @ R2


def interval(G, w1, w2, r):
    M, N = interval_factors(G.A, w1, w2)
    result = standard(Dense(G.A, M @ G.B, G.C @ M, G.D + G.C @ N @ G.B), r)
    A, B, C, D = result.rom
    M, N = interval_factors(A, w1, w2)
    B, C = la.solve(M, B), C @ la.inv(M)
    return result._replace(rom=Dense(A, B, C, D - C @ N @ B))


def single_frequency(G, w, eps, r):
    R = la.inv((eps + 1j * w) * G.eye - G.A)
    A = 1j * w * G.eye - eps * R @ (1j * w * G.eye - G.A)
    result = standard(Dense(A, eps * R @ G.B, eps * G.C @ R, G.D + G.C @ R @ G.B), r)
    (A, B, C, D), eye = result.rom, np.eye(r)
    K = 1j * w * eye - A
    A = 1j * w * eye - eps * K @ la.inv(eps * eye - K)
    S = (eps + 1j * w) * eye - A
    B, C = S @ B / eps, C @ S / eps
    return result._replace(rom=Dense(A, B, C, D - C @ la.solve(S, B)))


def limited_rhs(G, bands):
    S = sum(la.logm(1j * w2 * G.eye - G.A) - la.logm(1j * w1 * G.eye - G.A) for w1, w2 in bands) / (
        2j * np.pi
    )
    X, Y = S @ G.B @ H(G.B), H(G.C) @ G.C @ S
    return X + H(X), Y + H(Y)


def limited(G, bands, r):
    X, Y = limited_rhs(G, bands)
    return truncate(G, lyapunov(G.A, X), lyapunov(H(G.A), Y), r)


def modified_limited(G, bands, r):
    absolute = []
    for rhs in limited_rhs(G, bands):
        values, vectors = la.eigh(rhs)
        absolute.append(vectors * np.abs(values) @ H(vectors))
    return truncate(G, lyapunov(G.A, absolute[0]), lyapunov(H(G.A), absolute[1]), r)


def weighted(G, before, after, r):
    n, zeros = len(G.A), np.zeros
    A = np.block([[G.A, G.B @ before.C], [zeros((len(before.A), n)), before.A]])
    B = np.vstack([G.B @ before.D, before.B])
    P = lyapunov(A, B @ H(B))[:n, :n]
    A = np.block([[G.A, zeros((n, len(after.A)))], [after.B @ G.C, after.A]])
    C = np.hstack([after.D @ G.C, after.C])
    return truncate(G, P, lyapunov(H(A), H(C) @ C)[:n, :n], r)


@lru_cache(maxsize=4)
def _modes(entries, kind, order):
    poles, X = la.eig(np.frombuffer(entries, kind).reshape(order, order))
    return poles, X, np.linalg.cond(X)


def modes(G):
    """The poles, the eigenvectors and their condition. A test asks for them several times."""
    return _modes(G.A.tobytes(), G.A.dtype, len(G.A))


def fine_grid(models, low, high, count=400):
    """An even grid, and a cluster of points across every resonance of the dense models."""
    poles = np.concatenate([modes(G)[0] for G in models])
    clusters = poles.imag[:, None] + poles.real[:, None] * np.linspace(-2, 2, 41)
    w = np.concatenate([np.linspace(low, high, count), clusters.ravel()])
    return np.unique(w[(low <= w) & (w <= high)])


def modal_response(G, w):
    """Fast on long grids, unless the model is far from normal."""
    poles, X, condition = modes(G)
    if condition > 1e7:
        T, U = la.schur(G.A, output="complex")
        B, C = H(U) @ G.B, G.C @ U
        return np.array([C @ la.solve_triangular(1j * x * G.eye - T, B) + G.D for x in w])
    return (G.C @ X / (1j * np.asarray(w)[:, None, None] - poles)) @ la.solve(X, G.B) + G.D


def largest_error(G, rom, low, high):
    """Located by the modes, and measured by direct solves."""
    w = fine_grid([G, rom], low, high)
    w = w[norms(modal_response(G, w) - modal_response(rom, w)).argsort()[-3:]]
    return norms(G(w) - rom(w)).max()
