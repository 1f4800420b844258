"""Groups of pins that have capacitance among themselves, but none to the rest.

Only inductors hold the common potential of such a group, as at the far end of a busbar. Capacitors
between two groups would have to cancel. The rounding of their currents then becomes a voltage that
grows as 1 / h², and a simulator shortens its time step h until it gives up.
"""

import numpy as np
import scipy.linalg as la

from ..backends.floating import HALF_PRECISION

ALIKE = HALF_PRECISION**0.5
"""Two pins move together if their entries in the null vectors differ by less."""
TRACES = 1e-7, 1e-8, 0.0
"""The largest of these shares is used that the tolerance allows."""


def cutsets(C: np.ndarray) -> np.ndarray:
    """Return for each pin the first of its group, or -1 for the group of the reference."""
    leaders, has_any = np.full(len(C), -1), np.flatnonzero(C.diagonal() > 0)
    roots = np.sqrt(C.diagonal()[has_any])
    values, axes = la.eigh(C[np.ix_(has_any, has_any)] / np.outer(roots, roots))
    if not (is_null := values < HALF_PRECISION).any():
        return leaders
    null = np.linalg.qr(axes[:, is_null] / roots[:, None])[0]
    for pin, row in zip(has_any, null, strict=True):
        if la.norm(row) > ALIKE:
            leaders[pin] = has_any[(la.norm(null - row, axis=1) < ALIKE).argmax()]
    return leaders


def with_exact_cutsets(C: np.ndarray, leaders: np.ndarray, trace: float) -> np.ndarray:
    """Return the capacitances as they act on the voltages against each group's first pin.

    That pin gets this share of its capacitance to the reference, which limits the noise further.
    """
    is_leader = leaders == np.arange(len(C))
    differences = np.eye(len(C)) - (leaders[:, None] == np.arange(len(C)))
    return differences.T @ C @ differences + np.diag(trace * is_leader * C.diagonal())
