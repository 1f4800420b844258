"""One order of the states per sparsity pattern."""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from .banded import bandwidth

NARROW_BAND = 16


def banded_order(graph: csr_array, widest: int = NARROW_BAND) -> np.ndarray | None:
    """An order that makes a symmetric pattern a narrow band, if one is found."""
    size = graph.shape[0]
    if graph.nnz > (2 * widest + 1) * size:
        return None
    natural_width = bandwidth(graph)
    if natural_width <= 2:
        return np.arange(size)
    if _spreads_too_fast(graph, widest):
        return None
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.empty_like(order)
    position[order] = np.arange(size)
    edges = graph.tocoo()
    width = np.abs(position[edges.row] - position[edges.col]).max()
    return order if width <= widest else None


def _spreads_too_fast(graph: csr_array, width: int) -> bool:
    """Within a band, each step from a node reaches at most 2 ``width`` further ones. A mesh exceeds
    that long before an order has been found for it."""
    reached = np.zeros(graph.shape[0], bool)
    front, count = np.array([len(reached) // 2]), 0
    for step in range(2 * NARROW_BAND):
        reached[front], count = True, count + len(front)
        if count > 2 * width * step + 1:
            return True
        rows = [graph.indices[graph.indptr[i] : graph.indptr[i + 1]] for i in front]
        front = np.unique(np.concatenate([front, *rows]))
        front = front[~reached[front]]
    return False


def fill_reducing_order(graph: csr_array) -> np.ndarray:
    """For a symmetric pattern without a diagonal. METIS has no wheel for Windows, and can fail."""
    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    try:
        return _dissection_order(graph)
    except (ImportError, RuntimeError):
        return _minimum_degree_order(graph)


def _minimum_degree_order(graph: csr_array) -> np.ndarray:
    """SciPy shows COLAMD's order only with a factorisation, so it gets one that drops all."""
    dominant = csc_array((graph != 0) + diags_array(1e3 * (np.diff(graph.indptr) + 1)))
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="COLAMD").perm_c)


def _dissection_order(graph: csr_array) -> np.ndarray:
    import pymetis

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    # One refinement pass and a looser balance save a fifth of the time, at the same fill.
    options = pymetis.Options(niter=1, ctype=0, ufactor=400, seed=0)
    return np.asarray(pymetis.nested_dissection(adjacency, options=options)[0])
