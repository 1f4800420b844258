"""``prove=True``, against dense responses on a grid through every resonance."""

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.models.iosys import LinearDelayModel
from pymor.operators.numpy import NumpyMatrixOperator

import fdbt_largescale as fdbt
from benchmarks.general_models import random_problem, true_error, with_hidden_resonance
from fdbt_largescale.certificate.loads import Arnoldi
from fdbt_largescale.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BAND = 0, 10


def grid_with_a_tank(quality):
    """An RC grid with a controlled source, and a resonance that stands 3% above the rest."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(14, 14))
    K = sparse.kronsum(line, 1.3 * line) + sparse.coo_array(([5.0], ([150], [40])), (196, 196))
    B = np.eye(196, 1, -75)
    return with_hidden_resonance(K, B, B.T, 0.23, quality, 0.03)


@pytest.mark.parametrize("seed", range(5))
def test_no_bound_is_below_the_error(seed):
    fom, band, rtol = random_problem(seed)
    result = fdbt.reduce_band(fom, band, rtol=rtol, prove=True)
    error, relative = true_error(fom, result, band)
    assert result.is_proved and error <= result.bound and relative <= rtol


@pytest.mark.parametrize("quality", [1e4, 1e8])
def test_a_hidden_resonance_is_found(quality):
    result = fdbt.reduce_band(fom := grid_with_a_tank(quality), BAND, rtol=1e-3, prove=True)
    error, relative = true_error(fom, result, BAND)
    assert error <= result.bound and relative <= 1e-3
    assert 0 < result.chance_of_failure < 1e-9 and "chance" in str(result)


def test_each_shift_has_loads_of_its_own(monkeypatch):
    """The stated chance needs them to be independent of the shift, which earlier loads place."""
    loads, taken_in = [], Arnoldi._taken_in

    def recorded(self, vectors, *others):
        if not hasattr(self, "_blocks"):
            loads.append(vectors[:, 0].copy())
        return taken_in(self, vectors, *others)

    monkeypatch.setattr(Arnoldi, "_taken_in", recorded)
    fdbt.reduce_band(grid_with_a_tank(10), [(0, 1), (5, 10)], rtol=1e-3, prove=True)
    assert np.linalg.matrix_rank(loads) == len(loads) > 1


def test_the_error_of_another_model_includes_the_resonance():
    fom = grid_with_a_tank(1e6)
    A, B, C, _, _ = fom.to_abcde_matrices()
    without = type(fom).from_matrices(A[:-2, :-2], B[:-2], C[:, :-2])
    rom = fdbt.reduce_band(without, BAND, rtol=1e-5).rom
    error = fdbt.band_error(fom, rom, BAND, prove=True)
    assert error.is_proved and error.chance_of_failure < 1e-9
    assert 0.01 < error.relative < error.bound / error.peak < 0.04


def test_a_model_with_its_own_proof_takes_no_chance():
    result = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), rtol=1e-3, prove=True)
    assert result.is_proved and result.chance_of_failure is None


def test_an_estimate_names_the_option(tmp_path, capsys):
    fdbt.save_model(fom := grid_with_a_tank(10), path := tmp_path / "grid.mat")
    assert "prove=True" in str(fdbt.reduce_band(fom, BAND, rtol=1e-3))
    command = ["reduce", str(path), "--band", "0", "10", "--rtol", "1e-3"]
    assert not main(command)
    assert "--prove" in capsys.readouterr().out
    assert not main([*command, "--prove"])
    assert "chance" in capsys.readouterr().out


def test_a_delay_has_no_proof():
    A, B, one = (NumpyMatrixOperator(np.array([[x]])) for x in (-2.0, 0.5, 1.0))
    with pytest.raises(fdbt.InvalidModelError, match="constant matrices"):
        fdbt.reduce_band(LinearDelayModel(A, (B,), (1.0,), one, one), BAND, rtol=1e-3, prove=True)
