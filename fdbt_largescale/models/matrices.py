"""The matrices of a model, from the forms in which users and files give them."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..errors import InvalidModelError

MAX_DENSE_PORTS = 1000


def as_matrix(name: str, matrix: Any, vector_shape: tuple[int, int]) -> Any:
    """Return a real or complex matrix, which is sparse if it was. A vector gets this shape."""
    try:
        array = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        array = array.astype(complex if np.iscomplexobj(array) else float, copy=False)
        array = array.reshape(vector_shape) if array.ndim < 2 else array
    except (TypeError, ValueError) as error:
        raise InvalidModelError(f"{name} is no matrix of numbers that fits ({error})") from error
    return sparse.csc_array(array) if sparse.issparse(array) else array


def dense_if_narrow(matrix: Any) -> Any:
    """A sparse B, C or D with a port at every state must not become a dense n×n matrix."""
    if not sparse.issparse(matrix):
        return np.ascontiguousarray(matrix)
    return matrix.toarray(order="C") if min(matrix.shape) <= MAX_DENSE_PORTS else matrix
