"""Mechanical structures."""

import numpy as np
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

from ..arguments import positive_integer


def mass_spring_chain(n: int = 200, damping: float = 0.02) -> SecondOrderModel:
    """n/2 unit masses between two walls, each also tied to the ground; try the band 0..0.5.

    The input is a force on the first mass; the outputs are the positions of the first and the
    tenth. The damping is ``damping`` times (M + K).

    Parameters
    ----------
    n
        The number of states, which is twice that of the masses.
    damping
        The factor on M + K.

    Returns
    -------
    SecondOrderModel
        It has one input and two outputs.

    Raises
    ------
    FDBTError
        If an argument is not valid.

    Examples
    --------
    >>> fdbt.gallery.mass_spring_chain(200).order
    100
    """
    masses = max(positive_integer("n", n) // 2, 2)
    M = sparse.eye_array(masses, format="csc")
    K = sparse.diags_array([-1.0, 2.01, -1.0], offsets=[-1, 0, 1], shape=M.shape, format="csc")
    C = np.zeros((2, masses))
    C[[0, 1], [0, min(9, masses - 1)]] = 1.0
    return SecondOrderModel.from_matrices(
        M, damping * (M + K), K, np.eye(masses, 1), C, name="mass_spring_chain"
    )
