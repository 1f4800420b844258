"""States that stay at zero, as Dirichlet nodes do whose rows have been cleared.

Their columns are often left in place. Those act on nothing, but they hide the model's symmetry.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from .assembly import Matrix


def held_states(matrices: Sequence[csr_array], is_driven: np.ndarray) -> np.ndarray:
    """Return which states are alone in an equation that no input enters."""
    held = ~is_driven
    for matrix in matrices:
        if held.any():
            held &= matrix.count_nonzero(axis=1) == (matrix.diagonal() != 0)
    return held


def uncoupled(
    terms: list[Matrix], B: np.ndarray, C_adjoint: np.ndarray
) -> tuple[list[Matrix], np.ndarray] | None:
    """Return the terms and Cᴴ without the held states' columns; None if there are none.

    This keeps the response, the poles and the states. It changes the dual states at the held ones.
    """
    matrices = [term.entries for term in terms]
    if (
        any(term.rank for term in terms)
        or not (held := held_states(matrices, np.count_nonzero(B, axis=1) > 0)).any()
    ):
        return None
    free = diags_array(1.0 * ~held)
    cleared = [csr_array(x @ free + diags_array(x.diagonal() * held)) for x in matrices]
    is_same = (
        x.count_nonzero() == y.count_nonzero() for x, y in zip(matrices, cleared, strict=True)
    )
    if all(is_same) or not C_adjoint[~held].any():
        return None
    return [Matrix.of(x) for x in cleared], free @ C_adjoint
