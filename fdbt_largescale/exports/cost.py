"""What one step of a transient analysis costs a simulator, by the fill of its matrix."""

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..backends.matching import largest_matching

ENTRY_COST = 10
"""To load one entry, and to solve with it, takes about as long as this many steps of the
elimination. That is so for ngspice, whose elements are scattered over the memory."""


def simulation_cost(matrix: coo_array) -> int:
    """Return the cost for a nodal matrix of this pattern, in multiplications.

    A simulator's order of pivots finds a block triangular form, so only the diagonal blocks fill.
    """
    pattern = (abs(matrix) > 0).tocsr().astype(float)
    matched = largest_matching(pattern.T.tocsr())
    pattern = pattern[:, matched] if (matched >= 0).all() else pattern
    blocks, entries = connected_components(pattern, connection="strong")[1], pattern.tocoo()
    entries.data *= blocks[entries.row] == blocks[entries.col]
    entries.eliminate_zeros()
    # With a dominant diagonal and no cancellation, the factors show the pattern's own fill.
    dominant = diags_array(entries.sum(axis=0) + entries.sum(axis=1) + 1) - entries
    lu = splu(csc_array(dominant), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1)
    below, beside = np.diff(lu.L.indptr), np.diff(lu.U.tocsr().indptr)
    return int(below.astype(np.int64) @ beside + ENTRY_COST * pattern.nnz)
