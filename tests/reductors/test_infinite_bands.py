"""Bands that reach infinity, and exact_feedthrough, against solves on the full model."""

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from random_transients import diffusion as random_diffusion
from random_transients import sizes, standard_matrices
from systems import KINDS, descriptor_system, diffusion, random_system, structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def singular_network(seed, n=80):
    """A grounded RC network with nodes that store nothing, and with floating capacitors."""
    rng = np.random.default_rng(seed)
    while np.linalg.matrix_rank((matrices := random_diffusion(rng, n))[1]) == n or matrices[2]:
        pass
    K, E, _ = matrices
    B = np.eye(n)[:, [np.flatnonzero(E.diagonal() == 0)[0], n - 1]]
    return LTIModel.from_matrices(sparse.csc_array(-K), B, B.T, E=sparse.csc_array(E))


def dense_response(model, w):
    A, B, C, D = standard_matrices(model)
    return C @ np.linalg.solve(1j * w[:, None, None] * np.eye(len(A)) - A, B) + D


def true_error(fom, rom, low=0.0):
    w = np.concatenate([np.linspace(low, low + 3, 600), low + np.geomspace(1e-7, 1e15, 300)])
    return sizes(dense_response(fom, w) - dense_response(rom, w)).max()


PROVED = {
    "heat": lambda: diffusion(1, n=80),
    "singular": lambda: singular_network(1),
    "flow": lambda: diffusion(1, flow=0.7, n=60),
    "rayleigh": lambda: structure(1, a=0.05, b=0.3, n=40),
    "mass damping": lambda: structure(1, a=0.3, b=0.0, n=30),
    "velocities": lambda: structure(1, a=0.05, b=0.3, n=40, velocities=True),
}


@pytest.mark.parametrize("kind", [*PROVED, "general"])
def test_the_bound_holds_at_all_frequencies(kind):
    fom = PROVED.get(kind, lambda: random_system(1, **KINDS["mimo"]))()
    result = fdbt.reduce_band(fom, (0, np.inf), rtol=1e-3)
    assert result.is_proved == (kind in PROVED) and result.excluded == []
    assert 0.9 * result.error <= true_error(fom, result.rom) <= result.bound <= result.tol


@pytest.mark.parametrize("kind", ["singular", "rayleigh"])
def test_band_error_bounds_the_error_above_the_band(kind):
    fom = PROVED[kind]()
    rom = fdbt.reduce_band(fom, (0, 0.2), rtol=1e-2).rom
    error, true = fdbt.band_error(fom, rom, (0.2, np.inf)), true_error(fom, rom, 0.2)
    assert error.is_proved and true <= error.bound <= 1.02 * true and np.isnan(error.pointwise)


def test_a_pole_of_the_reduced_model_beyond_all_others_is_found():
    fom = diffusion(1, n=40)
    A, B, C, D = standard_matrices(fom)
    fast = np.array([[-1e6, 1e9], [-1e9, -1e6]]), np.ones((2, B.shape[1])), np.ones((len(C), 2))
    rom = fdbt.as_model((A, B, C, D)) + fdbt.as_model(fast)
    error = fdbt.band_error(fom, rom, (0, np.inf))
    [peak] = sizes(dense_response(fdbt.as_model(fast), np.array([1e9])))
    assert error.value == pytest.approx(peak, rel=1e-2) and error.omega == pytest.approx(1e9, 1e-2)


def test_a_singular_model_has_next_to_no_error_against_itself():
    fom = singular_network(1, n=20)
    error = fdbt.band_error(fom, fom, (0, np.inf))
    assert error.value <= error.bound < 1e-6 * error.peak
    result = fdbt.reduce_band(fom, (0, np.inf), rtol=1e-2, keep_structure=True)
    assert true_error(fom, result.rom) <= result.bound <= result.tol


def test_a_reduced_model_that_grows_has_no_finite_error():
    improper, proper, _ = descriptor_system(0, 2, rotate=False)
    assert fdbt.band_error(proper, improper, (0, np.inf)).bound == np.inf
    with pytest.raises(fdbt.InvalidModelError, match="no limit at infinity"):
        fdbt.band_error(improper, proper, (0, np.inf))


def test_a_pointwise_error_excludes_the_tail_only_if_the_gain_vanishes_there():
    with pytest.warns(fdbt.FDBTWarning, match="vanishes at infinity"):
        proper = fdbt.reduce_band(PROVED["heat"](), (0, np.inf), rtol=1e-2, pointwise=True)
    [(cut, end)] = proper.excluded
    assert cut > 50 and end == np.inf and not standard_matrices(proper.rom)[3].any()
    fom, w = singular_network(2), np.geomspace(1e-6, 1e15, 200)
    result = fdbt.reduce_band(fom, (0, np.inf), rtol=1e-2, pointwise=True)
    full = dense_response(fom, w)
    assert result.excluded == []
    assert (sizes(full - dense_response(result.rom, w)) <= 1e-2 * sizes(full)).all()


@pytest.mark.parametrize(
    "options", [{}, {"exact_dc": True}, {"keep_structure": True, "exact_dc": True}], ids=str
)
def test_exact_feedthrough_keeps_the_response_at_infinity(options):
    fom = singular_network(3)
    result = fdbt.reduce_band(fom, (0, 0.01), rtol=1e-4, exact_feedthrough=True, **options)
    D, w = standard_matrices(fom)[3], np.linspace(0, 0.01, 100)
    errors = sizes(dense_response(fom, w) - dense_response(result.rom, w))
    assert standard_matrices(result.rom)[3] == pytest.approx(D, abs=1e-12 * D.max())
    assert errors.max() <= result.bound <= result.tol
    assert errors[0] < 1e-6 * result.tol or not options


@pytest.mark.parametrize("sampling_time", [0, 1e-3])
def test_a_strictly_proper_plant_stays_so(sampling_time):
    A, B, C, _ = standard_matrices(gallery.heat_2d(64))
    A = np.eye(64) + sampling_time * A if sampling_time else A
    fom = LTIModel.from_matrices(A, B, C, sampling_time=sampling_time)
    fitted, exact = (fdbt.reduce_band(fom, (0, 50), rtol=1e-3, exact_feedthrough=x) for x in (0, 1))
    assert fitted.rom.D.matrix.any() and not exact.rom.D.matrix.any()
    assert exact.bound <= exact.tol and exact.rom.order <= fitted.rom.order + 3


@pytest.mark.parametrize("is_lumped", [False, True])
def test_a_damped_structure_has_no_feedthrough(is_lumped):
    fom = structure(4, n=30)
    if is_lumped:
        masses = sparse.diags_array(1.0 * (np.arange(30) % 4 > 0), format="csc")
        fom = fom.with_(M=fom.M.with_(matrix=masses), E=fom.K * 0.02)
    assert not fdbt.reduce_band(fom, (0, 0.2), rtol=1e-2, exact_feedthrough=True).rom.D.matrix.any()


def test_infinity_is_the_nyquist_frequency_in_discrete_time():
    fom = gallery.heat_2d(64).to_discrete(1e-3)
    rom = fdbt.reduce_band(fom, (0, np.inf), rtol=1e-2).rom
    assert fdbt.band_error(fom, rom, (10, np.inf)) == fdbt.band_error(fom, rom, (10, np.pi / 1e-3))


def test_relative_norms_of_parts_and_fields_need_a_finite_band():
    with pytest.raises(fdbt.FDBTError, match="finite band"):
        fdbt.reduce_band(diffusion(0), (0, np.inf), rtol=0.1, fields=True)
