"""The dense decompositions survive a failure of LAPACK's fast drivers."""

import numpy as np
import pytest

from fdbt_largescale.backends import lapack


@pytest.fixture(autouse=True)
def failing_drivers(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError("did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fail)
    monkeypatch.setattr(np.linalg, "svd", fail)


@pytest.mark.parametrize("shape", [(5, 3), (4, 5, 3)])
def test_the_factors_multiply_to_the_matrix(shape):
    matrix = np.random.default_rng(0).standard_normal(shape)
    U, values, Vh = lapack.svd(matrix, full_matrices=False)
    assert np.allclose(U * values[..., None, :] @ Vh, matrix)
    squares, axes = lapack.eigh(np.triu(gram := matrix.mT @ matrix), lower=False)
    assert np.allclose(axes * squares[..., None, :] @ axes.mT, gram)


@pytest.mark.parametrize("decompose", [lapack.eigh, lapack.svd])
def test_a_matrix_that_is_not_finite_fails_as_it_does_in_numpy(decompose):
    with pytest.raises(np.linalg.LinAlgError):
        decompose(np.full((2, 2), np.nan))
