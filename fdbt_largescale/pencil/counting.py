"""The number of poles in a disc, by the argument principle.

It is ∮ trace(Z(s)⁻¹ Z'(s)) ds / 2πj. The integral is taken by the trapezoidal rule, and the trace
by Hutchinson's estimator, as the mean of xᵀ Z⁻¹ Z' x over random vectors x of signs.
"""

import numpy as np

from .base import Pencil, Solve

NODES = 8
"""Each costs a factorisation. A pole at k radii from the centre counts as 1 / (1 + k⁸)."""
TRACE_PROBES = 16
STANDARD_ERRORS = 3


def fewest_poles_in_disc(pencil: Pencil, centre: complex, radius: float) -> float:
    """Return an estimate of the number of poles, less three times its standard error."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (pencil.order, TRACE_PROBES))
    counts = np.zeros(TRACE_PROBES)
    for offset in radius * np.exp(2j * np.pi * (np.arange(NODES) + 0.5) / NODES):
        point = complex(centre + offset)
        derivative = pencil.apply_sum(pencil.derivatives(point), signs)
        [solved] = pencil.solve([Solve(point, derivative)])
        pencil.release([point])
        counts += (offset * (signs * solved).sum(axis=0)).real / NODES
    return float(counts.mean() - STANDARD_ERRORS * counts.std() / np.sqrt(TRACE_PROBES))
