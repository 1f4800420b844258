"""Electrical networks."""

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

from ..arguments import finite_number, positive_integer


def ladder(n: int = 201, loss: float = 0.0) -> LTIModel:
    """An LC ladder with unit elements between two resistors; ``loss`` damps every element.

    The paper does not print its ladder. This is a reconstruction that behaves as described.

    Parameters
    ----------
    n
        The number of states.
    loss
        The rate at which each element loses its state.

    Returns
    -------
    LTIModel
        It has one input and one output.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.ladder().order
    201
    """
    diagonal = np.full(max(positive_integer("n", n), 2), -finite_number("loss", loss))
    diagonal[[0, -1]] -= 2.0, 5.0
    couplings = np.ones(len(diagonal) - 1)
    A = sparse.diags_array([-couplings, diagonal, couplings], offsets=[-1, 0, 1], format="csc")
    B = np.zeros((len(diagonal), 1))
    B[-1] = 2.0
    return LTIModel.from_matrices(A, B, -B.T, np.ones((1, 1)), name="ladder")


def rlc_grid(n: int = 1200) -> LTIModel:
    """A chip's supply grid in nodal analysis, in SI units; try the band 0..1e9.

    Each node has a capacitor and a leak to ground. Rows are joined by resistors, columns by a
    resistor and an inductor in series. Voltage sources at two corners are the inputs, and
    their currents the outputs, so the model has index 2 and its response grows with frequency.

    Parameters
    ----------
    n
        The number of states, which is rounded to fit a mesh.

    Returns
    -------
    LTIModel
        It has two ports.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.rlc_grid(300).dim_input
    2
    """
    side = max(round((positive_integer("n", n) / 3) ** 0.5), 2)
    nodes, links = side**2, side * (side - 1)
    step = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    line = sparse.eye_array(side)
    across = sparse.kron(line, step)
    upper, lower = (sparse.kron(sparse.eye_array(side - 1, side, k=k), line) for k in (0, 1))
    middle = sparse.eye_array(links)
    # Incidence of the branches on the grid's nodes, followed by the nodes inside the columns.
    resistors = sparse.block_array([[across, None], [upper, -middle]])
    inductors = sparse.hstack([-lower, middle])
    sources = sparse.coo_array((np.ones(2), ([0, 1], [0, nodes - 1])), (2, nodes + links))

    on_grid = sparse.diags_array(np.repeat([1.0, 0.0], [nodes, links]))
    conductance = resistors.T @ resistors / 0.5 + on_grid * (0.1 / nodes)
    A = sparse.block_array(
        [[-conductance, -inductors.T, sources.T], [inductors, None, None], [-sources, None, None]],
        format="csc",
    )
    E = sparse.block_diag([on_grid * (2e-9 / nodes), middle * 1e-9, np.zeros((2, 2))], format="csc")
    E.eliminate_zeros()
    B = np.eye(A.shape[0], 2, k=2 - A.shape[0])
    return LTIModel.from_matrices(A, B, B.T.copy(), E=E, name="rlc_grid")
