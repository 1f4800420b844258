"""Ordinary models that rounding, or a miss in the last check, must not get refused."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
import scipy.sparse as sparse
from networks import drawn
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from systems import structure

import fdbt_largescale as fdbt
from benchmarks.corpus import processes
from benchmarks.corpus.nudging import nudged
from benchmarks.corpus.truth import ExactResponse, true_error
from fdbt_largescale.reduction import algorithm
from fdbt_largescale.reduction.congruence import Congruence
from fdbt_largescale.reduction.refit import BalancedRefit

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def assert_holds(fom, band, result, rtol):
    full = ExactResponse(fom)
    error, relative = true_error(full, result.rom, band, result.excluded, result.is_pointwise)
    assert error <= result.bound and relative <= 1.02 * rtol


def test_rounding_does_not_pass_for_a_high_index(tmp_path):
    fom, band = nudged(*drawn(tmp_path, 201), 605)
    assert_holds(fom, band, fdbt.reduce_band(fom, band, rtol=1e-3), 1e-3)


def test_a_miss_at_the_end_of_an_interval_widens_it(monkeypatch):
    A, B = la.block_diag(-1.0, [[0, 5], [-5, 0]]), np.ones((3, 1))
    fom, band, checked = LTIModel.from_matrices(A, B, B.T), (0, 10), algorithm.error_of
    radius = fdbt.reduce_band(fom, band, rtol=1e-3).excluded[0][1] - 5

    def with_rounding_at_the_end(certifier, *arguments):
        is_near = certifier.surrogate.excluded.radii.max() < 2 * radius
        error = checked(certifier, *arguments)
        return replace(error, bound=1.0) if is_near else error

    monkeypatch.setattr(algorithm, "error_of", with_rounding_at_the_end)
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert 2 * radius < result.excluded[0][1] - 5 < 100 * radius
    assert_holds(fom, band, result, 1e-3)


def test_an_undamped_mode_that_the_ports_hardly_see_leaves_the_gain_bounded():
    A = la.block_diag(-1.0, [[0, 50], [-50, 0]])
    B = np.array([[1], [1e-7], [0]])
    fom, band = LTIModel.from_matrices(A, B, B.T), (0, 100)
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert not result.is_pointwise
    assert_holds(fom, band, result, 1e-3)


def test_a_miss_in_the_last_check_leads_to_more_states(monkeypatch):
    fom, band, checked = fdbt.gallery.heat_2d(100), (0, 100), algorithm.error_of
    plain = fdbt.reduce_band(fom, band, rtol=1e-4)

    def with_more_rounding(*arguments):
        error = checked(*arguments)
        return replace(error, bound=error.bound + plain.tol - plain.bound / 2)

    monkeypatch.setattr(algorithm, "error_of", with_more_rounding)
    result = fdbt.reduce_band(fom, band, rtol=1e-4)
    assert result.rom.order > plain.rom.order and result.method == plain.method
    assert result.bound <= result.tol


@pytest.mark.parametrize("keep_structure", [False, True])
def test_the_surrogate_itself_is_the_last_resort(monkeypatch, keep_structure):
    for reducer in Congruence, BalancedRefit:
        monkeypatch.setattr(reducer, "smallest", lambda *_: None)
    fom, band = structure(0), (0, 0.3)
    result = fdbt.reduce_band(fom, band, rtol=1e-4, keep_structure=keep_structure)
    assert isinstance(result.rom, SecondOrderModel) == keep_structure and result.is_proved
    assert result.rom.poles().real.max() < 0
    assert_holds(fom, band, result, 1e-4)


def test_a_delay_in_its_stop_band_gets_a_stable_model():
    fom, band = processes.district_heating()[0], (2 * np.pi / 60, 2 * np.pi / 30)
    result = fdbt.reduce_band(fom, band, rtol=1e-6)
    assert result.rom.order < 60 and result.rom.poles().real.max() < 0
    assert_holds(fom, band, result, 1e-6)


def test_unseen_poles_at_zero_do_not_stop_the_checks():
    fom, (_, top) = processes.absorbing_layer(14)
    assert_holds(fom, (0, top), fdbt.reduce_band(fom, (0, top), rtol=1e-4), 1e-4)


def test_the_order_of_the_equations_does_not_matter():
    size = 200
    K = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    E, B = sparse.diags_array(np.linspace(1, 2, size), format="csr"), np.eye(size)[:, [7]]
    rows = np.random.default_rng(0).permutation(size)
    fom = LTIModel.from_matrices(-K[rows].tocsc(), B[rows], B.T, E=E[rows].tocsc())
    result = fdbt.reduce_band(fom, (0, 0.1), rtol=1e-5)
    assert result.is_proved
    assert_holds(fom, (0, 0.1), result, 1e-5)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 0.1))
    rom = reductor.reduce(4)
    assert fom.A.apply2(reductor.W, reductor.V) == pytest.approx(rom.A.matrix, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_sf_type_refuses_a_pole_that_rounding_has_moved_off_its_frequency(seed):
    fom, _ = nudged(*processes.reactor_kinetics(), seed)
    with pytest.raises(fdbt.UnstableModelError, match="pole at jϖ"):
        fdbt.SFFDBTReductor(fom, omega=0.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_pencil_gets_no_invented_pole(seed):
    """A diffusion model with 64 states, written in 90 coordinates as if it lacked a gauge."""
    rng, plain = np.random.default_rng(seed), fdbt.gallery.heat_2d(64)
    A, B, C, _, E = ref.matrices(plain)
    T = rng.standard_normal((len(A), 90))
    result = fdbt.reduce_band((T.T @ A @ T, T.T @ B, C @ T, None, T.T @ E @ T), (0, 100), rtol=1e-6)
    assert result.rom.poles().real.max() < 0 and result.excluded == []
    assert_holds(plain, (0, 100), result, 1e-6)


def test_a_singular_pencil_that_the_ports_notice_is_refused():
    rng = np.random.default_rng(0)
    F = rng.standard_normal((12, 11))
    A, E = -F @ F.T, F * rng.uniform(1, 2, 11) @ F.T
    with pytest.raises(fdbt.InvalidModelError, match="singular for every s"):
        fdbt.reduce_band((A, np.ones(12), np.ones(12), None, E), (0, 1), rtol=1e-3)


def test_a_delay_model_says_that_its_stability_was_not_examined():
    A, delayed, one = (NumpyMatrixOperator(x * np.eye(1)) for x in (-1.0, -0.5, 1.0))
    with pytest.warns(fdbt.FDBTWarning, match="stability of the delay model was not examined"):
        result = fdbt.reduce_band(LinearDelayModel(A, (delayed,), (1.0,), one, one), (0, 3), 1e-3)
    assert "stability was not examined" in repr(result)


def test_a_long_sweep_needs_little_more_memory_than_its_result():
    fom, w = fdbt.gallery.mass_spring_chain(200), np.linspace(0, 1, 200_000)
    tracemalloc.start()
    values = fdbt.frequency_response(fom, w, rtol=1e-6)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4 * values.nbytes + 2**26
    assert values[::50_000] == pytest.approx(ref.response(fom, w[::50_000]), rel=1e-5)


def test_the_last_resort_keeps_a_complex_hermitian_term(monkeypatch):
    monkeypatch.setattr(Congruence, "smallest", lambda *_: None)
    rng = np.random.default_rng(0)
    X, B = rng.standard_normal((6, 12)).view(complex), rng.standard_normal((6, 1))
    fom = LTIModel.from_matrices(-X @ X.conj().T - np.eye(6), B, B.T)
    assert_holds(fom, (0, 1), fdbt.reduce_band(fom, (0, 1), rtol=1e-6, keep_structure=True), 1e-6)
