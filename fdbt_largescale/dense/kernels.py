"""Kernels on small triangular matrices, and on the sweeps that they give.

A vector stands for a diagonal matrix, and a sweep is an array [point, output, input].
"""

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, NULL, TINY, ULPS, as_unit
from ..backends.products import mixed_product

MOST_POLE_CONDITION = 1e4
"""The condition of a pole beyond which modal coordinates cost too many digits."""
CHUNK = 2**18
"""Entries of the largest temporary array in a sweep."""
UNDERFLOW = 1e-140
"""The length of a row below which its square could underflow."""
MANY_PORTS = 24
"""Beyond this many on each side, an estimate is much quicker than an eigensolver."""
POWER_STEPS, POWER_COLUMNS = 3, 4


def diagonal_of(T: np.ndarray) -> np.ndarray:
    """Return the diagonal of a matrix, or the vector that stands for one."""
    return T if T.ndim == 1 else T.diagonal()


def is_diagonal(A: np.ndarray) -> bool:
    return np.count_nonzero(A) == np.count_nonzero(A.diagonal())


def diagonalised(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return λ, X and X⁻¹ with A = X diag(λ) X⁻¹, unless the modes are ill-conditioned.

    Conjugate modes stand side by side.
    """
    if is_diagonal(A):
        return A.diagonal(), np.eye(len(A)), np.eye(len(A))
    balanced, _, _, scales, _ = la.get_lapack_funcs("gebal", (A,))(A, scale=True, permute=False)
    poles, right = np.linalg.eig(balanced)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(left).max() < MOST_POLE_CONDITION:
        return None
    right, left = right * scales[:, None], left / scales
    # Balancing a column that is nearly zero magnifies the rounding in the vectors.
    if scales.max() > MOST_POLE_CONDITION**0.5 * scales.min():
        residuals = np.linalg.norm(mixed_product(A, right) - right * poles, axis=0)
        rounding = LAST_DIGITS * np.linalg.norm(A) * np.linalg.norm(right, axis=0)
        if (residuals > ULPS * rounding).any():
            return None
    # Balancing makes a nearly defective matrix look harmless, but its residues still cancel.
    conditions = np.linalg.norm(right, axis=0) * np.linalg.norm(left, axis=1)
    return (poles, right, left) if conditions.max() < 100 * MOST_POLE_CONDITION else None


def flipped(T: np.ndarray) -> np.ndarray:
    """Return the transpose, read backwards, which is upper triangular again."""
    return np.flip(T.T).copy()


def _resolvents(A: np.ndarray, E: np.ndarray | None, points: np.ndarray) -> np.ndarray:
    """Return 1 / (sⱼ eᵢ - aᵢ), as an array [j, i]."""
    return 1 / ((points[:, None] if E is None else np.outer(points, E)) - A)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def solve_shifted(
    A: np.ndarray, E: np.ndarray | None, points: np.ndarray, B: np.ndarray
) -> np.ndarray:
    """Return (sⱼ E - A)⁻¹ B for all points, as an array [row, j, column]; None means I."""
    if A.ndim == 1:
        return _resolvents(A, E, points).T[:, :, None] * B[:, None]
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

    if size:
        substitute(0, size)
    return X.reshape(size, len(points), columns)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def sweep(
    A: np.ndarray, E: np.ndarray | None, points: np.ndarray, B: np.ndarray, C: np.ndarray
) -> np.ndarray:
    """Return C (sⱼ E - A)⁻¹ B for all points, as an array [j, output, input]."""
    if len(points) * len(B) > 4 * CHUNK and len(points) > 1:
        return np.concatenate([sweep(A, E, half, B, C) for half in np.array_split(points, 2)])
    is_wide = min(len(C), B.shape[1]) > MANY_PORTS and B.size * len(points) > 0
    if A.ndim == 1 and is_wide and np.isrealobj(B) and np.isrealobj(C):
        return _sum_of_real_residues(_resolvents(A, E, points), B, C)
    # The residues cost as much to form as the states at one point for each output.
    if A.ndim == 1 and len(C) < len(points):
        return _sum_of_residues(_resolvents(A, E, points), B, C)
    values = np.empty((len(points), len(C), B.shape[1]), complex)
    chunk = max(1, CHUNK // max(B.size, 1))
    for start in range(0, len(points), chunk):
        part = points[start : start + chunk]
        states = solve_shifted(A, E, part, B).reshape(len(B), len(part) * B.shape[1])
        outputs = mixed_product(C, states).reshape(len(C), len(part), B.shape[1])
        values[start : start + chunk] = outputs.swapaxes(0, 1)
    return values


def _sum_of_residues(resolvents: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    count, inputs = len(resolvents), B.shape[1]
    values = np.empty((count, len(C), inputs), complex)
    chunk = max(1, CHUNK // max(B.size, 1))
    for start in range(0, len(C), chunk):
        rows = C[start : start + chunk]
        residues = (rows.T[:, :, None] * B[:, None]).reshape(len(B), len(rows) * inputs)
        if np.iscomplexobj(residues):
            sums = resolvents @ residues
        else:
            sums = resolvents.real.copy() @ residues + 1j * (resolvents.imag.copy() @ residues)
        values[:, start : start + chunk] = sums.reshape(count, len(rows), inputs)
    return values


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def paired_sweep(
    A: np.ndarray,
    E: np.ndarray | None,
    points: np.ndarray,
    B: np.ndarray,
    C: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """Return the ``sweep`` of a real system's modes, in half the operations.

    The modes at the places ``pairs`` are followed by their conjugates, and all others are real. A
    pair with the residue R adds (g + ḡ) Re R + j (g - ḡ) Im R, where g and ḡ are its resolvents.
    """
    resolvents, single = _resolvents(A, E, points), np.setdiff1d(range(len(A)), [pairs, pairs + 1])
    first, second = resolvents[:, pairs], resolvents[:, pairs + 1]
    factors = np.hstack([first + second, 1j * (first - second), resolvents[:, single]])
    factors = np.vstack([factors.real, factors.imag])
    values = np.empty((len(points), len(C), B.shape[1]), complex)
    chunk = max(1, CHUNK // B.size)
    for start in range(0, len(C), chunk):
        rows = C[start : start + chunk].T[:, :, None]
        paired, own = (rows[x] * B[x][:, None] for x in (pairs, single))
        residues = np.concatenate([paired.real, paired.imag, own.real]).reshape(len(A), -1)
        part = values[:, start : start + chunk]
        part.real, part.imag = (factors @ residues).reshape(2, *part.shape)
    return values


def _sum_of_real_residues(resolvents: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Return the same sum for many ports, with a product C diag(v) B for only a few vectors v.

    Real poles give smooth partial fractions. So over any number of points they span about a dozen
    dimensions, to rounding, and the singular vectors v stand for them all.
    """
    rows, columns = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    terms = np.nan_to_num(resolvents * (rows * columns), posinf=0.0, neginf=0.0)
    units = np.linalg.norm(terms, axis=1, keepdims=True) + TINY
    terms = terms / units
    _, values, vectors = lapack.svd(np.vstack([terms.real, terms.imag]), full_matrices=False)
    vectors = vectors[values > LAST_DIGITS * values[0]]
    sums = np.empty((len(vectors), len(C), B.shape[1]))
    B, C = B / (rows[:, None] + TINY), C / (columns + TINY)
    for vector, total in zip(vectors, sums, strict=True):
        np.matmul(C * vector, B, out=total)
    shares = (terms * units) @ vectors.T
    shares[~np.isfinite(resolvents).all(axis=1)] = np.inf
    flat = sums.reshape(len(sums), len(C) * B.shape[1])
    result = np.empty((len(shares), flat.shape[1]), complex)
    result.real, result.imag = shares.real.copy() @ flat, shares.imag.copy() @ flat
    return result.reshape(len(shares), len(C), B.shape[1])


def summed_solutions(
    A: np.ndarray,
    E: np.ndarray | None,
    points: np.ndarray,
    B: np.ndarray,
    mixes: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Return Σⱼ factors[k, j] (sⱼ E - A)⁻¹ B mixes[j], as an array [k, row, column]."""
    sums = np.zeros((len(factors), len(B), mixes.shape[2]), complex)
    chunk = max(1, CHUNK // B.size)
    for start in range(0, len(points), chunk):
        part = slice(start, start + chunk)
        if A.ndim == 1 and chunk <= B.shape[1]:
            # With many ports, one product with B at each point serves all the factors.
            weights = factors[:, part, None] * _resolvents(A, E, points[part])
            for weight, mix in zip(weights.swapaxes(0, 1), mixes[part], strict=True):
                sums += weight[:, :, None] * mixed_product(B, mix)
        else:
            solved = solve_shifted(A, E, points[part], B).reshape(len(B), -1)
            weighted = factors[:, part, None, None] * mixes[part]
            sums += solved @ weighted.reshape(len(factors), -1, mixes.shape[2])
    return sums


def lyapunov_factor(T: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return L with T L Lᴴ + L Lᴴ Tᴴ + B Bᴴ = 0, by Hammarling's method.

    Factorising the solution afterwards would lose the singular values below 1e-8.
    """
    size, dtype = len(T), np.result_type(T, B)
    L = np.zeros((size, size), dtype, order="F")
    unit = as_unit(np.abs(B).max(initial=0.0))
    B = B.astype(dtype) / unit
    poles = diagonal_of(T)
    if (poles.real >= 0).any():
        raise np.linalg.LinAlgError("rounding has moved a pole across the axis")
    if T.ndim == 2:
        # In packed storage every leading block is a prefix, so no step copies the matrix.
        packed = T.T[np.tril_indices(size)].astype(dtype)
        on_diagonal = np.cumsum(np.arange(1, size + 1)) - 1
        [solve_packed] = la.get_blas_funcs(["tpsv"], dtype=dtype)
    dampings, mirrored = np.sqrt(-2 * poles.real), -poles.conj()
    for k in reversed(range(size)):
        if (length := np.vdot(B[k], B[k]).real ** 0.5) < UNDERFLOW:
            continue
        L[k, k] = pivot = length / dampings[k]
        direction = B[k] / pivot
        rhs, shifted = B[:k] @ direction.conj(), mirrored[k] - poles[:k]
        if T.ndim == 1 or not k:
            L[:k, k] = rhs / shifted
        else:
            packed[on_diagonal[:k]] = -shifted
            L[:k, k] = -solve_packed(k, packed, rhs + T[:k, k] * pivot)
        B[:k] -= L[:k, k, None] * direction
    return L * unit


def compressed(factor: np.ndarray, real: bool = False) -> np.ndarray:
    """Return a factor of the same Gramian (or of its real part) with no more columns than rows."""
    if real and np.iscomplexobj(factor):
        factor = np.hstack([factor.real, factor.imag])
    if factor.shape[1] <= factor.shape[0]:
        return factor
    return np.asarray(np.linalg.qr(factor.conj().T, mode="r")).conj().T


def cholesky_factor(gramian: np.ndarray) -> np.ndarray:
    """Return a factor of a semidefinite matrix, without the columns that rounding would make up."""
    least = as_unit(np.finfo(float).eps ** 2 * np.abs(gramian).max())
    sizes = np.sqrt(np.maximum(gramian.diagonal().real, least))
    factorise = la.get_lapack_funcs("pstrf", (gramian,))
    triangle, pivots, rank, _ = factorise(gramian / sizes / sizes[:, None], tol=NULL, lower=True)
    factor = np.empty((len(gramian), rank), gramian.dtype)
    factor[pivots - 1] = np.tril(triangle[:, :rank])
    return factor * sizes[:, None]


def gains(values: np.ndarray) -> np.ndarray:
    """Return the spectral norm of each matrix of a sweep; infinite where one is not finite."""
    if values.shape[1] > values.shape[2]:
        values = values.swapaxes(1, 2)
    finite = np.isfinite(values).all(axis=(1, 2))
    if not finite.all():
        return np.where(finite, gains(np.where(finite[:, None, None], values, 0)), np.inf)
    if values.shape[1] <= 2:
        squares = (values.real**2 + values.imag**2).sum(axis=2)
        largest = squares.sum(axis=1)
        if values.shape[1] == 2:
            coupling = np.abs((values[:, 0] * values[:, 1].conj()).sum(axis=1))
            largest = largest / 2 + np.hypot((squares[:, 0] - squares[:, 1]) / 2, coupling)
    elif values.shape[1] > MANY_PORTS:
        largest = np.array([_largest_square(value) for value in values])
    else:
        largest = np.linalg.eigvalsh(values @ values.conj().swapaxes(1, 2))[:, -1]
    return np.sqrt(np.abs(largest))


def _largest_square(matrix: np.ndarray) -> float:
    """Return ‖matrix‖², from one triangle of its Gram matrix and one eigenvalue."""
    gram = la.get_blas_funcs("herk" if np.iscomplexobj(matrix) else "syrk", (matrix,))
    last = [len(matrix) - 1] * 2
    triangle = gram(1.0, matrix.T, trans=2, lower=True)
    return la.eigvalsh(triangle, subset_by_index=last, overwrite_a=True, check_finite=False)[0]


@np.errstate(invalid="ignore", over="ignore")
def estimated_gains(values: np.ndarray) -> np.ndarray:
    """Return the ``gains``; with many ports, the largest is exact and the others are estimates.

    They come from a few steps of subspace iteration, which cost p² operations for p ports in place
    of p³. So they serve wherever a search needs no bound.
    """
    if min(values.shape[1:]) <= MANY_PORTS:
        return gains(values)
    columns = np.random.default_rng(0).standard_normal((values.shape[2], POWER_COLUMNS))
    images = values @ columns
    if not np.isfinite(images).all():
        return gains(values)
    for _ in range(POWER_STEPS):
        columns = np.linalg.qr((images.conj().mT @ values).conj().mT)[0]
        images = values @ columns
    estimates = gains(images)
    largest = [estimates.argmax()]
    # The others fall short by about the same factor.
    return estimates * (gains(values[largest]) / as_unit(estimates.max()))


def directional_errors(values: np.ndarray, errors: np.ndarray, floor: float) -> np.ndarray:
    """Return ‖Σ^(-1/2) Uᴴ Δ V Σ^(-1/2)‖ for each of the values U Σ Vᴴ and its error Δ.

    No singular value counts as less than the share ``floor`` of the largest.
    """
    U, sizes, Vh = lapack.svd(values)
    roots = np.maximum(sizes, floor * sizes[:, :1] + TINY)[:, None] ** -0.5
    return gains((U * roots).conj().mT @ errors @ (Vh.conj().mT * roots))


def triangular_factor(matrix: np.ndarray) -> np.ndarray:
    """Return R of a tall matrix's QR decomposition, by the quicker, recursive algorithm."""
    [factorise] = la.get_lapack_funcs(["geqrt"], (matrix,))
    return np.triu(
        factorise(min(32, *matrix.shape), matrix, overwrite_a=True)[0][: matrix.shape[1]]
    )
