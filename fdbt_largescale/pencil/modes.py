"""The lowest undamped modes of a symmetric structure, by ARPACK on the pencil's own solves."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .base import Hermitian, Pencil, Solve

MIDDLE = 0.5217
"""The shift, as a share of the top's square. Its digits are generic, so no mode lies there."""
SPARE_MODES = 2
"""These make up for the shift's distance from the exact middle."""


def lowest_modes(pencil: Pencil, count: int, top: float) -> np.ndarray:
    """Return the modes up to about the frequency ``top``, of which there are ``count``.

    Some may be missing, so the caller has to check what it gets.
    """
    size, shift = pencil.order, Hermitian(-MIDDLE * top**2)
    K, M, inverse = (
        LinearOperator((size, size), lambda x, f=f: f(x.reshape(-1, 1)), dtype=float)
        for f in (
            lambda x: pencil.apply(0, x),
            pencil.apply_E,
            lambda x: pencil.solve([Solve(shift, x)])[0],
        )
    )
    start = np.random.default_rng(0).standard_normal(size)
    wanted = min(count + SPARE_MODES, size - 1)
    with pencil.briefly_factorised([shift]):
        try:
            modes = eigsh(K, wanted, M, sigma=-shift.sigma, OPinv=inverse, v0=start)[1]
        except ArpackError:
            modes = start[:, None]  # The caller's check then fails.
    return np.ascontiguousarray(modes)
