"""The spectral norms of a sweep, which is an array [point, output, input]."""

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import TINY

MANY_PORTS = 24
"""Beyond this many on each side, an estimate is much quicker than an eigensolver."""
POWER_STEPS, POWER_COLUMNS = 3, 4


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
    return estimates * (gains(values[largest]) / (estimates.max() or 1.0))


def directional_errors(values: np.ndarray, errors: np.ndarray, floor: float) -> np.ndarray:
    """Return ‖Σ^(-1/2) Uᴴ Δ V Σ^(-1/2)‖ for each of the values U Σ Vᴴ and its error Δ.

    No singular value counts as less than the share ``floor`` of the largest.
    """
    U, sizes, Vh = lapack.svd(values)
    roots = np.maximum(sizes, floor * sizes[:, :1] + TINY)[:, None] ** -0.5
    return gains((U * roots).conj().mT @ errors @ (Vh.conj().mT * roots))
