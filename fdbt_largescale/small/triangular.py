"""Kernels on the small upper triangular matrices of Schur forms."""

import numpy as np
import scipy.linalg as la


def is_diagonal(T: np.ndarray) -> bool:
    return np.count_nonzero(T) == np.count_nonzero(T.diagonal())


def triangularise(T: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(S, U) with S = Uᴴ T U triangular, for a Schur form T that may have 2×2 blocks."""
    identity = np.eye(len(T))
    return la.rsf2csf(T, identity, check_finite=False) if T.diagonal(-1).any() else (T, identity)


def solve_shifted(T: np.ndarray, alpha: np.ndarray, beta: np.ndarray, B: np.ndarray) -> np.ndarray:
    """(αⱼ I - βⱼ T)⁻¹ B for all j at once, as an array [row, j, column]."""
    size, columns = B.shape
    X = np.tile(B.astype(complex), len(alpha))
    alpha, beta = np.repeat(alpha, columns), np.repeat(beta, columns)

    def substitute(start: int, stop: int) -> None:
        if stop - start == 1:
            X[start] /= alpha - beta * T[start, start]
            return
        middle = (start + stop) // 2
        substitute(middle, stop)
        X[start:middle] += beta * (T[start:middle, middle:stop] @ X[middle:stop])
        substitute(start, middle)

    with np.errstate(divide="ignore", invalid="ignore"):
        if is_diagonal(T):
            X /= alpha - np.outer(T.diagonal(), beta)
        else:
            substitute(0, size)
    return X.reshape(size, len(alpha) // columns, columns)


def sweep(
    T: np.ndarray, alpha: np.ndarray, beta: np.ndarray, B: np.ndarray, C: np.ndarray
) -> np.ndarray:
    """C (αⱼ I - βⱼ T)⁻¹ B for all j, as an array [j, output, input]."""
    values = np.empty((len(alpha), len(C), B.shape[1]), complex)
    chunk = max(1, 2**20 // max(B.size, 1))
    for start in range(0, len(alpha), chunk):
        part = slice(start, start + chunk)
        states = solve_shifted(T, alpha[part], beta[part], B)
        with np.errstate(invalid="ignore"):
            values[part] = np.tensordot(C, states, 1).transpose(1, 0, 2)
    return values


def lyapunov_factor(T: np.ndarray, B: np.ndarray) -> np.ndarray:
    """L with T L Lᴴ + L Lᴴ Tᴴ + B Bᴴ = 0, by Hammarling's method.

    Factorising the solution afterwards would lose the singular values below 1e-8.
    """
    size, dtype = len(T), np.result_type(T, B)
    L = np.zeros((size, size), dtype, order="F")
    unit = np.abs(B).max(initial=0.0) or 1.0
    B = B.astype(dtype) / unit
    poles, diagonal = T.diagonal(), is_diagonal(T)
    # In packed storage every leading block is a prefix, so no step copies the matrix.
    packed = T.T[np.tril_indices(size)].astype(dtype)
    on_diagonal = np.cumsum(np.arange(1, size + 1)) - 1
    [solve_packed] = la.get_blas_funcs(["tpsv"], dtype=dtype)
    for k in reversed(range(size)):
        length = np.linalg.norm(B[k])
        if length < 1e-140:
            continue
        L[k, k] = length / np.sqrt(-2 * poles[k].real)
        direction = B[k] / L[k, k]
        rhs = -(T[:k, k] * L[k, k] + B[:k] @ direction.conj())
        shifted = poles[:k] + np.conj(poles[k])
        if diagonal or not k:
            L[:k, k] = rhs / shifted
        else:
            packed[on_diagonal[:k]] = shifted
            L[:k, k] = solve_packed(k, packed, rhs)
        B[:k] -= np.outer(L[:k, k], direction)
    return L * unit


def compressed(factor: np.ndarray, real: bool = False) -> np.ndarray:
    """A factor of the same Gramian (or of its real part) with no more columns than rows."""
    if real and np.iscomplexobj(factor):
        factor = np.hstack([factor.real, factor.imag])
    if factor.shape[1] <= factor.shape[0]:
        return factor
    return np.linalg.qr(factor.conj().T, mode="r").conj().T
