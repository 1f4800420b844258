"""Ill-conditioned models get an answer that holds for their matrices as they are stored."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel, SecondOrderModel

import fdbt_largescale as fdbt
from benchmarks.corpus import structures, truth
from benchmarks.corpus.truth import ExactResponse, true_error
from fdbt_largescale.pencil.splitting import SplitMatrix

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="the reference needs extended precision"
)
MODELS = {
    "cantilever": lambda: structures.cantilever_beam(300),
    "fine cantilever": structures.cantilever_beam,
    "rotor": structures.rotor,
}


@pytest.fixture(autouse=True)
def fewer_frequencies(monkeypatch):
    """Each takes several refinements in extended precision, and these errors are smooth."""
    monkeypatch.setattr(truth, "MOST_FREQUENCIES", 60)


@given(st.integers(0, 1000))
def test_a_split_product_keeps_the_digits_that_cancel(seed):
    rng = np.random.default_rng(seed)
    n, size = 40, 10 ** rng.uniform(-8, 8)
    fourth_difference = sparse.diags_array([1.0, -4, 6, -4, 1], offsets=range(5), shape=(n, n))
    matrix, vector = (size * fourth_difference).tocsr(), np.sin(1 + 3e-3 * np.arange(n))
    exact = [
        float(sum(Fraction(a) * Fraction(x) for a, x in zip(row, vector, strict=True)))
        for row in matrix.toarray()[:-4]
    ]
    product = SplitMatrix(matrix).apply(vector[:, None])
    assert np.abs(product[:-4, 0] - exact).max() <= 1e-19 * size


@needs_long_double
@pytest.mark.parametrize("name", MODELS)
def test_reduce_band_meets_the_tolerance(name):
    fom, band = MODELS[name]()
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    error, relative = true_error(ExactResponse(fom), result.rom, band, [], False)
    assert result.rom.order <= 9 and relative <= 1e-3 and error <= result.bound


@needs_long_double
def test_the_interval_type_and_band_error_follow():
    fom, band = structures.cantilever_beam(1000)
    full, reductor = ExactResponse(fom), fdbt.IntervalFDBTReductor(fom, band)
    tol = 1e-4 * np.abs(full(np.linspace(*band, 50))).max()
    rom = reductor.reduce(tol=tol)
    error, _ = true_error(full, rom, band, [], False)
    assert error <= reductor.error_bound() <= tol
    assert fdbt.band_error(fom, rom, band).value == pytest.approx(error, rel=0.05)


@needs_long_double
def test_the_sensitivity_is_what_the_last_digit_can_do():
    fom, band = structures.cantilever_beam(300)
    result, K = fdbt.reduce_band(fom, band, rtol=1e-3), fom.K.matrix.tocsc(copy=True)
    # All entries go up, which is the worst case for a smooth mode but for the signs of rotations.
    K.data = np.nextafter(K.data, np.inf)
    changed = SecondOrderModel.from_matrices(
        fom.M.matrix, fom.E.matrix, K, fom.B.matrix, fom.Cp.matrix
    )
    w = np.abs(result.rom.poles()).min() * np.linspace(0.98, 1.02, 21)
    change = np.abs(ExactResponse(changed)(w) - ExactResponse(fom)(w)).max()
    assert result.sensitivity / 30 < change <= 1.5 * result.sensitivity


def test_a_sensitivity_above_the_tolerance_is_a_warning(recwarn):
    fdbt.reduce_band(*structures.cantilever_beam(20), rtol=1e-3)
    assert not any("ill-conditioned" in str(warning.message) for warning in recwarn)
    with pytest.warns(fdbt.FDBTWarning, match="ill-conditioned.*as they are stored"):
        result = fdbt.reduce_band(*structures.cantilever_beam(1000), rtol=1e-3)
    assert result.bound <= result.tol < result.sensitivity


def test_the_sensitivity_covers_ports_that_are_not_coupled():
    rod = fdbt.gallery.heat_2d(100)
    A, B = sparse.block_diag([rod.A.matrix] * 2, "csc"), np.kron(np.eye(2), np.eye(100, 1, -44))
    plain, skewed = (
        fdbt.reduce_band(LTIModel.from_matrices(A, B * [x, 1], (B * [1, x]).T), (0, 100), rtol=1e-4)
        for x in (1.0, 1.1)
    )
    assert plain.sensitivity > 0
    assert skewed.sensitivity / plain.sensitivity == pytest.approx(1.1, rel=0.2)
