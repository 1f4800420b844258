"""A maximum matching of a sparse matrix's rows and columns."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow


def largest_matching(pattern: csr_array) -> np.ndarray:
    """Return a row for each column, or -1.

    It is found as a flow, since SciPy's own matching does not end on some patterns of 3D meshes.
    """
    rows, columns = pattern.shape
    row, column = pattern.nonzero()
    source, sink = rows + columns, rows + columns + 1
    tails = np.r_[row, np.full(rows, source), rows:source].astype(np.int32)
    heads = np.r_[rows + column, :rows, np.full(columns, sink)].astype(np.int32)
    network = csr_array((np.ones_like(tails), (tails, heads)), (sink + 1, sink + 1))
    row, column = (maximum_flow(network, source, sink).flow[:rows, rows:source] > 0).nonzero()
    order = np.full(columns, -1)
    order[column] = row
    return order
