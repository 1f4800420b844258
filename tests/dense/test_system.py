"""Small systems, and the spectral forms that they hand on to each other."""

import numpy as np
import pytest

from fdbt_largescale.dense.system import System


@pytest.mark.parametrize("seed", range(5))
def test_the_adjoint_of_a_real_system_stays_real_as_a_function_of_the_reciprocal(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(9, 9), (9, 3), (2, 9), (2, 3)])
    A -= 5 * np.eye(9)
    rho, s = 1.5, 0.7j

    found = System.standard(A, B, C, D).adjoint().form.reciprocal(rho)

    assert found.is_real
    expected = B.T @ np.linalg.solve(s * np.eye(9) - A.T, C.T) + D.T
    np.testing.assert_allclose(found.response(np.array([1 / (s - rho)]))[0], expected, atol=1e-10)
