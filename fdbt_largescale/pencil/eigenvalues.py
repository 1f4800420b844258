"""What is computed of a pencil's own eigenvalues: their number in a disc, and the lowest modes."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .base import Hermitian, Pencil, Solve

NODES = 8
"""Each costs a factorisation. A pole at k radii from the centre counts as 1 / (1 + k⁸)."""
TRACE_PROBES = 16
STANDARD_ERRORS = 3
MIDDLE = 0.5217
"""The shift, as a share of the top's square. Its digits are generic, so no mode lies there."""
SPARE_MODES = 2
"""These make up for the shift's distance from the exact middle."""


def fewest_poles_in_disc(pencil: Pencil, centre: complex, radius: float) -> float:
    """Return an estimate of the number of poles, less three times its standard error.

    By the argument principle it is ∮ trace(Z(s)⁻¹ Z'(s)) ds / 2πj. The integral is taken by the
    trapezoidal rule, and the trace by Hutchinson's estimator, over random vectors of signs.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (pencil.order, TRACE_PROBES))
    counts = np.zeros(TRACE_PROBES)
    for offset in radius * np.exp(2j * np.pi * (np.arange(NODES) + 0.5) / NODES):
        point = complex(centre + offset)
        derivative = pencil.apply_sum(pencil.derivatives(point), signs)
        [solved] = pencil.solve([Solve(point, derivative)])
        pencil.release([point])
        counts += (offset * (signs * solved).sum(axis=0)).real / NODES
    return float(counts.mean() - STANDARD_ERRORS * counts.std() / np.sqrt(TRACE_PROBES))


def lowest_modes(pencil: Pencil, count: int, top: float) -> np.ndarray:
    """Return the modes up to about the frequency ``top``, of which there are ``count``.

    ARPACK finds them with the pencil's own solves. Some may be missing, so the caller has to check
    what it gets.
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
