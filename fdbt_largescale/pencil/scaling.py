"""Diagonal scaling that undoes a poor choice of units for states and equations."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

TOLERATED_RATIO = 16.0
MAX_SWEEPS = 400
BALANCED, DAMPING = 1e-3, 0.35
"""The logarithm of the ratio at which balancing ends, and the exponent of a step. All states move
at once, so the usual 1/2 would oscillate.
"""


def pole_rates(sizes: list[csr_array], symmetric: bool) -> tuple[float, float]:
    """Return a typical and a largest magnitude of the poles, from the moduli of the terms of Z."""
    typical, fastest = _ratios(sizes[0], sizes[-1], symmetric)
    if len(sizes) == 2:
        return typical, fastest
    overdamped = _ratios(sizes[1], sizes[2], symmetric)[1] if sizes[1].count_nonzero() else 0.0
    return typical**0.5, max(fastest**0.5, overdamped)


def _ratios(A: csr_array, E: csr_array, symmetric: bool) -> tuple[float, float]:
    """Return the median and the largest ratio of row sums, unaffected by a similarity scaling."""
    stiffness, mass = (_mirrored(X, symmetric).sum(axis=1) for X in (A, E))
    dynamic = (stiffness > 0) & (mass > 0)
    if not dynamic.any():
        rate = float(A.sum() / E.sum()) if A.count_nonzero() and E.count_nonzero() else 1
        return rate, rate
    rates = stiffness[dynamic] / mass[dynamic]
    return float(np.median(rates)), float(rates.max())


def equilibrate(
    sizes: csr_array,
    symmetric: bool,
    similarity: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return row and column factors for a pencil whose entries have these sizes.

    They are powers of two, so that scaling changes no digit of any entry.

    A congruence comes first, and keeps symmetry and passivity. A similarity does not, so unless one
    is given, it follows only if rows and columns are far out of balance. All ones ask for a
    congruence alone.
    """
    congruence = _congruence(_mirrored(sizes, symmetric))
    if similarity is not None and (similarity == 1).all():
        return congruence, congruence
    if similarity is None:
        similarity = np.ones(len(congruence))
        if not symmetric:
            weights = np.repeat(congruence, np.diff(sizes.indptr)) * congruence[sizes.indices]
            scaled = csr_array((sizes.data * weights, sizes.indices, sizes.indptr), sizes.shape)
            similarity = _balance(_within_loops(scaled))
    rows, columns = congruence / similarity, congruence * similarity
    if not symmetric:
        rows, columns = _level(sizes, rows, columns)
    return _powers_of_two(rows), _powers_of_two(columns)


def _powers_of_two(factors: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(factors))


def _within_loops(sizes: csr_array) -> csr_array:
    """Return the matrix without its one-way couplings, which balancing would drive to zero."""
    count, labels = connected_components(sizes, connection="strong")
    if count == 1:
        return sizes
    inside = np.repeat(labels, np.diff(sizes.indptr)) == labels[sizes.indices]
    return csr_array((sizes.data * inside, sizes.indices, sizes.indptr), sizes.shape)


def _level(
    sizes: csr_array, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scale rows and columns apart, if couplings that go one way only have left huge entries."""
    if max((rows * (sizes @ columns)).max(), (columns * (rows @ sizes)).max()) < TOLERATED_RATIO:
        return rows, columns
    for _ in range(20):
        sums = rows * (sizes @ columns)
        rows = rows / np.sqrt(np.where(sums > 0, sums, 1.0))
        sums = columns * (rows @ sizes)
        columns = columns / np.sqrt(np.where(sums > 0, sums, 1.0))
    return rows, columns


def _mirrored(sizes: csr_array, symmetric: bool) -> csr_array:
    """Return √(kᵢⱼ kⱼᵢ), which no similarity scaling changes."""
    if symmetric:
        return sizes
    roots = sizes.sqrt()
    return csr_array(roots.multiply(roots.T))


def _congruence(mirrored: csr_array) -> np.ndarray:
    """Return powers of two that bring all row sums near 1 (Ruiz's iteration)."""
    diagonal = mirrored.diagonal()
    factors = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    for _ in range(50):
        sums = factors * (mirrored @ factors)
        sums[sums == 0] = 1
        factors /= np.sqrt(sums)
        if sums.max() < 2 * sums.min():
            break
    return _powers_of_two(factors)


def _balance(sizes: csr_array) -> np.ndarray:
    """Return Osborne's balancing of row against column sums, on all states at once and damped."""
    transposed = sizes.T.tocsr()
    factors = np.ones(sizes.shape[0])
    for sweep in range(MAX_SWEEPS):
        rows, columns = sizes @ factors / factors, transposed @ (1 / factors) * factors
        ratios = np.divide(rows, columns, out=np.ones_like(rows), where=rows * columns > 0)
        if np.abs(np.log(ratios)).max() < (BALANCED if sweep else np.log(TOLERATED_RATIO)):
            break
        factors *= ratios**DAMPING
    return factors
