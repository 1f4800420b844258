"""Cheap tests of a pencil's structure. Each may say no where the truth is yes."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from .assembly import Matrix


def is_symmetric(matrix: Matrix) -> bool:
    entries = matrix.entries
    return not matrix.rank and not np.iscomplexobj(entries) and not (entries != entries.T).nnz


def is_dissipative(A: Matrix, E: Matrix, symmetric: bool) -> bool:
    """Gershgorin's test for A + Aᴴ ≤ 0, with an E that looks like a mass matrix."""
    if A.rank or not (symmetric or is_symmetric(E)) or (E.entries.diagonal() < 0).any():
        return False
    part = A.entries if symmetric else A.entries + A.entries.conj().T
    return bool((abs(part).sum(axis=1) <= -2 * (1 + 1e-12) * part.diagonal().real).all())


def is_plainly_regular(E: csr_array) -> bool:
    """Whether a few iterations solve with E, as they do with any mass matrix."""
    roots = np.sqrt(np.abs(E.diagonal()))
    if not roots.all():
        return False
    scaled = LinearOperator(E.shape, lambda x: E @ (x / roots) / roots, dtype=E.dtype)
    rhs = np.random.default_rng(0).standard_normal(len(roots))
    # A null vector would leave a residual near 1, far above the tolerance.
    with np.errstate(all="ignore"):
        solution, _ = bicgstab(scaled, rhs, rtol=0, atol=1e-4, maxiter=60)
        return bool(np.linalg.norm(scaled @ solution - rhs) < 1e-3 and abs(solution).max() < 1e6)
