"""The spectral form of a structure with proportional damping, from its undamped modes.

Each mode φ, with φᵀMφ = 1, has the two poles λ² + dλ + k = 0, where d = φᵀDφ and k = φᵀKφ. This
symmetric eigenproblem is some thirty times cheaper than that of the first-order form, and it keeps
the vectors of a multiple mode orthogonal.
"""

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import RANK_TOLERANCE
from .spectral import SpectralForm
from .structured import Structured
from .system import System

LEAST_MASS = 1e-10
"""The share of the largest eigenvalue of (M, K + w²M) below which a mode counts as massless."""
LEAST_SEPARATION = 1e-3
"""The share of w by which a mode's two poles must lie apart, and each of them from zero."""


def proportional_form(
    model: Structured, first_order: System, w: float, unit: float
) -> SpectralForm | None:
    """Return the form of ``first_order``, which is ``model.descriptor(w, unit)``.

    The result is None if a mode is rigid, massless or critically damped.
    """
    K, D, M = model.terms
    try:
        masses, modes = la.eigh(M, K + w**2 * M)
    except la.LinAlgError:
        return None
    if not masses[0] > LEAST_MASS * masses[-1]:
        return None
    modes = _with_few_seen(modes, masses, np.hstack([model.B, *(x.T for x in model.outputs)]))
    modes = modes / np.sqrt(masses)
    k, d = ((modes * (X @ modes)).sum(axis=0) for X in (K, D))
    root = np.sqrt(d**2 / 4 - k + 0j)
    if (
        np.abs(root).min() < LEAST_SEPARATION * w
        or not (k > (LEAST_SEPARATION * w) ** 2).all()
        or (d < 0).any()
    ):
        return None
    # The larger root has no cancellation, and gives the other.
    second = -d / 2 - root
    poles = np.column_stack([np.where(root.imag, second.conj(), k / second), second]).ravel()
    modes, d = np.repeat(modes, 2, axis=1), np.repeat(d, 2)
    right = np.vstack([modes, modes * poles / w])
    left = np.vstack([M @ modes * (d + poles), modes * unit]) / (d + 2 * poles)
    return SpectralForm(first_order, poles, np.ones(len(poles)), right, left.conj(), True)


def _with_few_seen(modes: np.ndarray, values: np.ndarray, ports: np.ndarray) -> np.ndarray:
    """Turn the vectors of each multiple eigenvalue, so that the ports see as few as possible.

    If rounding has split the eigenvalue, this changes the response to second order only.
    """
    ends = 1 + np.flatnonzero(np.diff(values) > RANK_TOLERANCE * values[-1])
    ports = ports / np.maximum(la.norm(ports, axis=0), np.finfo(float).tiny)
    groups = np.hsplit(modes, ends)
    return np.hstack([x @ lapack.svd(x.T @ ports)[0] if x.shape[1] > 1 else x for x in groups])
