"""The lower bound on the order, against models whose degree and distance are known."""

import pickle

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from pymor.models.iosys import LTIModel
from systems import diffusion, random_system, structure

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BANDS = [(0.0, 2.0)], [(1.0, 3.0)], [(0.0, 0.5), (2.0, 3.0)]


def perturbed(seed, pointwise):
    """A small model, a large one near it, their bands, and the distance between the two."""
    rng = np.random.default_rng(seed)
    inputs, outputs = rng.integers(1, 4, 2)
    options = {"inputs": inputs, "outputs": outputs, "is_complex": seed % 4 == 3}
    small = ref.dense(random_system(seed, rng.integers(2, 7), feedthrough=True, **options))
    rest = ref.dense(random_system(seed + 100, 40, **options))
    fom = LTIModel.from_matrices(
        la.block_diag(small.A, rest.A),
        np.vstack([small.B, rest.B]),
        np.hstack([small.C, 10 ** rng.uniform(-6, -3) * rest.C]),
        small.D,
    )
    bands, full = BANDS[seed % 3], ref.dense(fom)
    w = np.concatenate([ref.fine_grid([full], *band) for band in bands])
    values = ref.modal_response(full, w)
    errors, gains = ref.norms(values - ref.modal_response(small, w)), ref.norms(values)
    return len(small.A), fom, bands, (errors / (gains if pointwise else gains.max())).max()


@pytest.mark.parametrize("pointwise", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_it_is_never_above_the_degree_of_a_model_that_meets_the_tolerance(seed, pointwise):
    degree, fom, bands, distance = perturbed(seed, pointwise)
    result = fdbt.reduce_band(fom, bands, rtol=1.02 * distance, pointwise=pointwise)
    assert 0.5 * degree <= result.least_order <= min(degree, result.rom.order)


@pytest.mark.parametrize("seed", range(4))
def test_the_least_error_is_not_above_that_of_a_known_model(seed):
    degree, fom, bands, distance = perturbed(seed, pointwise=False)
    result = fdbt.reduce_band(fom, bands, order=degree)
    assert result.least_order is None
    assert result.relative_error / 2 < result.least_relative_error
    assert result.least_relative_error <= min(1.01 * distance, result.relative_error)
    assert "has a relative error below" in repr(result)


def test_a_closed_form():
    # The response of 1 / (s + 1) up to ω = 1 is a quarter circle, and with its mirror image a half
    # circle of radius 1/2. No constant is nearer than 1/2 to all of it, and the peak is 1.
    fom = LTIModel.from_matrices(np.diag([-1.0, -1e6]), np.ones((2, 1)), np.array([[1, 1e-6]]))
    bound = fdbt.reduce_band(fom, (0, 1), rtol=1e-3)._optimum.bound
    assert 0.45 < bound.least_error(0) <= 0.5


def test_heat_flow_gets_a_minimal_model_and_the_result_says_so():
    result = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), rtol=1e-3)
    assert result.is_proved and result.least_order == result.rom.order
    assert "the model is minimal" in repr(result)
    assert pickle.loads(pickle.dumps(result)).least_order == result.least_order


def test_a_model_that_misses_the_tolerance_is_not_called_minimal():
    fom = diffusion(1)
    result = fdbt.reduce_band(fom, (0, 1), rtol=1e-6, order=3)
    assert result.least_order > 3
    assert f"no model with fewer than {result.least_order} states" in repr(result)


def test_a_structure_counts_degrees_of_freedom():
    fom, band = structure(2), (0.3, 0.6)
    free = fdbt.reduce_band(fom, band, rtol=1e-3)
    kept = fdbt.reduce_band(fom, band, rtol=1e-3, keep_structure=True)
    assert kept.least_order == pytest.approx(free.least_order / 2, abs=1)
    assert kept.least_order <= kept.rom.order


def test_the_command_line_says_it(capsys):
    main(["reduce", "data/heat.mat", "--band", "0", "100", "--rtol", "1e-3"])
    assert "the model is minimal" in capsys.readouterr().out
