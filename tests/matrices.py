"""A tiny model for the tests of files."""

import numpy as np
import reference as ref

A = np.array([[-4.0, 1, 0], [1, -5, 2], [0, 2, -60]])
B = np.array([[1.0, 0], [0, 2], [3, 0]])
C = np.array([[1.0, 0, 7]])
D = np.array([[0.0, 5]])
E = np.diag([1.0, 2, 3])
CLEAN = {"A": A, "B": B, "C": C, "D": D, "E": E}


def assert_holds(model, expected=CLEAN):
    for actual, name in zip(ref.matrices(model), "ABCDE", strict=True):
        assert np.array_equal(actual, expected[name]), name
