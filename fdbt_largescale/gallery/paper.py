"""The two small examples of Du and Benner's paper."""

import numpy as np
from pymor.models.iosys import LTIModel


def example_1() -> LTIModel:
    """Return the paper's first example, which it reduces to three states at ω = 0.

    Returns
    -------
    LTIModel
        It has one input and one output.

    Examples
    --------
    >>> fdbt.gallery.example_1().order
    6
    """
    A = [
        [0.2128, 0.7749, 0.1945, -0.2864, 0.0501, -0.0464],
        [-0.6613, -2.6801, -0.8468, -0.5733, -0.7945, 0.9653],
        [0.2423, -0.8043, -0.7669, -0.5423, -0.9032, 0.1441],
        [-0.1508, 0.5229, 0.6927, -0.0704, 0.8778, -0.5350],
        [0.3542, 0.7882, 0.3681, -0.2077, -0.1705, -0.7660],
        [-0.6424, -0.5045, -0.0252, 0.6453, 0.9838, -0.9392],
    ]
    B = [0.9673, -1.4467, -1.2514, -0.4141, -0.6560, -0.1651]
    C = [-1.5883, -1.3181, 0.5656, 1.1507, -0.5106, -0.7736]
    return _siso(A, B, C, 3.9764, "example_1")


def example_2() -> LTIModel:
    """Return the paper's second example, which it reduces on the bands ±0.4 and ±0.8.

    Returns
    -------
    LTIModel
        It has one input and one output.

    Examples
    --------
    >>> fdbt.gallery.example_2().order
    4
    """
    A = [
        [-0.62, 0.44, -0.03, 0.0],
        [0.44, -3.64, 0.59, 0.02],
        [0.03, -0.59, -6.8, -0.46],
        [0.0, 0.02, 0.46, -5.64],
    ]
    return _siso(A, [-0.31, 0.47, 0.12, 0.0], [-0.31, 0.47, -0.12, 0.0], 0.0, "example_2")


def _siso(A: list[list[float]], B: list[float], C: list[float], D: float, name: str) -> LTIModel:
    return LTIModel.from_matrices(
        np.array(A), np.array([B]).T, np.array([C]), np.array([[D]]), name=name
    )
