"""The order of the equations, for a model that lists them otherwise than its states.

A Galerkin projection tests equation i with the entries of state i, so the two have to belong
together. The order is found by a bottleneck matching, as by Duff and Koster: it makes the smallest
entry on the diagonal of the equilibrated matrix large. For a definite matrix whose rows have been
shuffled, that is the original order.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from .assembly import Matrix

SWEEPS = 30
"""Each sweep of Ruiz's equilibration halves the logarithm of what is left of the imbalance."""
THRESHOLDS = np.append(1 - np.geomspace(1e-6, 0.5, 7), np.geomspace(0.1, 1e-8, 8))
"""The matching takes no entry below the first of these with which it can be completed."""


def order_of_equations(terms: list[Matrix], scale: float | None) -> np.ndarray | None:
    """Return the equation for each state; None if they are in order, as far as the pattern shows.

    They are out of order if most states are missing from their own equation, or if some are and
    another order makes the pattern symmetric.
    """
    is_missing = ~np.any([term.entries.diagonal() != 0 for term in terms], axis=0)
    # A low-rank update is no part of the pattern, so the pattern would mislead.
    if not is_missing.any() or any(term.rank for term in terms):
        return None
    first, *others = (abs(term.entries) * (scale or 1.0) ** k for k, term in enumerate(terms))
    sizes = csr_array(sum(others, first))
    sizes.eliminate_zeros()
    if _has_symmetric_pattern(sizes):
        return None
    sizes = _equilibrated(sizes)
    for threshold in THRESHOLDS:
        order = maximum_bipartite_matching(csr_array(sizes >= threshold), perm_type="row")
        if (order >= 0).all():
            return (
                order if is_missing.mean() > 0.5 or _has_symmetric_pattern(sizes[order]) else None
            )
    return None


def _equilibrated(sizes: csr_array) -> csr_array:
    """Return the matrix scaled so that the largest entry of each row and column is 1."""
    entries = sizes.tocoo()
    for _ in range(SWEEPS):
        rows, columns = np.zeros((2, sizes.shape[0]))
        np.maximum.at(rows, entries.row, entries.data)
        np.maximum.at(columns, entries.col, entries.data)
        entries.data = entries.data / np.sqrt(rows[entries.row] * columns[entries.col])
    return entries.tocsr()


def _has_symmetric_pattern(sizes: csr_array) -> bool:
    return not ((sizes != 0) != (sizes.T != 0)).nnz
