"""Which equation belongs to which state, if a model lists the two in different orders."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..backends.matching import largest_matching
from ..models.assembly import Matrix

SWEEPS = 30
"""Each sweep of Ruiz's equilibration halves the logarithm of what is left of the imbalance."""
THRESHOLDS = np.append(1 - np.geomspace(1e-6, 0.5, 7), np.geomspace(0.1, 1e-8, 8))
"""The matching takes no entry below the first of these with which it can be completed."""


def order_of_equations(terms: list[Matrix], scale: float | None) -> np.ndarray | None:
    """Return the equation for each state; None if they are in order, as far as the pattern shows.

    They are out of order if another order makes the pattern symmetric, or if most states are
    missing from their own equation.
    """
    is_missing = ~np.any([term.diagonal != 0 for term in terms], axis=0)
    is_mass_missing = (terms[-1].diagonal == 0) & (np.diff(terms[-1].entries.indptr) > 0)
    # A low-rank update is no part of the pattern, so the pattern would mislead.
    if any(term.rank for term in terms) or not (is_missing | is_mass_missing).any():
        return None
    first, *others = (abs(x.entries) * (scale or 1.0) ** k for k, x in enumerate(terms))
    sizes = csr_array(sum(others, first))
    sizes.eliminate_zeros()
    if _has_symmetric_pattern(sizes):
        return None
    order = _order_by_masses(sizes, others[-1])
    if (order >= 0).all() and _has_symmetric_pattern(sizes[order]):
        return order
    if (order := _matching(sizes)).min() < 0:
        return None
    return order if is_missing.mean() > 0.5 or _has_symmetric_pattern(sizes[order]) else None


def _order_by_masses(sizes: csr_array, masses: csr_array) -> np.ndarray:
    """Return the order in which a state with a mass has the equation that holds it; -1 for none.

    In a network the couplings may exceed the diagonal, but not among the masses, nor among the
    states without any. A constraint does not hold its multiplier, but has the same neighbours.
    """
    has_none = [diags_array(1.0 * (masses.sum(axis=axis) == 0)) for axis in (1, 0)]
    order = _matching(csr_array(masses + has_none[0] @ sizes @ has_none[1]))
    matched, states = np.flatnonzero(order >= 0), np.flatnonzero(order < 0)
    if len(states):
        rows, pattern = np.setdiff1d(np.arange(len(order)), order), sizes.sign()
        found = _matching(pattern[rows][:, matched] @ pattern[order[matched]][:, states])
        order[states] = np.where(found >= 0, rows[found], -1)
    return order


def _matching(sizes: csr_array) -> np.ndarray:
    """Return a row for each column, or -1, by Duff and Koster's bottleneck matching.

    It makes the least diagonal entry of the equilibrated matrix large.
    """
    sizes.eliminate_zeros()
    sums = sizes.sum(axis=1)  # Dividing by them first undoes any scaling of the equations.
    wanted = min(np.count_nonzero(sizes.sum(axis=axis)) for axis in (0, 1))
    sizes = _equilibrated(diags_array(1 / np.where(sums > 0, sums, 1.0)) @ sizes)
    for threshold in THRESHOLDS:
        if np.sum((order := largest_matching(sizes >= threshold)) >= 0) == wanted:
            return order
    return np.full(sizes.shape[1], -1)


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
