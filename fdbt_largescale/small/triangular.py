"""Kernels on the small upper triangular matrices of Schur forms."""

import numpy as np
import scipy.linalg as la


def is_diagonal(T: np.ndarray) -> bool:
    return np.count_nonzero(T) == np.count_nonzero(T.diagonal())


def solve_shifted(
    A: np.ndarray, E: np.ndarray | None, points: np.ndarray, B: np.ndarray
) -> np.ndarray:
    """(sⱼ E - A)⁻¹ B for all points at once, as an array [row, j, column]; None means I."""
    size, columns = B.shape
    X = np.tile(B.astype(complex), len(points))
    shifts = np.repeat(points, columns)
    mass = np.ones(size) if E is None else E.diagonal()

    def substitute(start: int, stop: int) -> None:
        if stop - start == 1:
            X[start] /= shifts * mass[start] - A[start, start]
            return
        middle = (start + stop) // 2
        upper, lower = slice(start, middle), slice(middle, stop)
        substitute(middle, stop)
        X[upper] += A[upper, lower] @ X[lower]
        if E is not None:
            X[upper] -= shifts * (E[upper, lower] @ X[lower])
        substitute(start, middle)

    with np.errstate(divide="ignore", invalid="ignore"):
        if is_diagonal(A) and (E is None or is_diagonal(E)):
            X /= np.outer(mass, shifts) - A.diagonal()[:, None]
        else:
            substitute(0, size)
    return X.reshape(size, len(points), columns)


def sweep(
    A: np.ndarray, E: np.ndarray | None, points: np.ndarray, B: np.ndarray, C: np.ndarray
) -> np.ndarray:
    """C (sⱼ E - A)⁻¹ B for all points, as an array [j, output, input]."""
    if B.shape[1] > len(C):
        # The transpose, read backwards, is upper triangular again.
        A, E = A.T[::-1, ::-1].copy(), None if E is None else E.T[::-1, ::-1].copy()
        return sweep(A, E, points, C.T[::-1], B.T[:, ::-1]).swapaxes(1, 2)
    values = np.empty((len(points), len(C), B.shape[1]), complex)
    chunk = max(1, 2**18 // max(B.size, 1))
    for start in range(0, len(points), chunk):
        part = slice(start, start + chunk)
        states = solve_shifted(A, E, points[part], B)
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
    if (poles.real >= 0).any():
        raise np.linalg.LinAlgError("rounding has moved a pole across the axis")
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
    return np.asarray(np.linalg.qr(factor.conj().T, mode="r")).conj().T
