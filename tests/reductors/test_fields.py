"""The full states of a result, against direct solves."""

import gc

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from networks import GHZ, circuit
from pymor.models.iosys import SecondOrderModel
from scipy.sparse.linalg import splu

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.backends import CheckedFactor

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def solved(model, omega):
    s = np.exp(1j * omega * model.sampling_time) if model.sampling_time else 1j * omega
    if isinstance(model, SecondOrderModel):
        Z, B = model.K.matrix + s * model.E.matrix + s**2 * model.M.matrix, model.B.matrix
    else:
        A, B, _, _, E = ref.matrices(model)
        Z = s * E - A
    return splu(sparse.csc_array(Z)).solve(B + 0j)


def relative_errors(fom, result, frequencies):
    """The largest of ``full_states``, and of V times the reduced states."""
    errors = []
    for omega in frequencies:
        states = solved(fom, omega)
        found = result.full_states(omega), result.V @ solved(result.rom, omega)
        errors.append([np.linalg.norm(x - states) / np.linalg.norm(states) for x in found])
    return np.max(errors, axis=0)


@pytest.mark.parametrize("options", [{}, {"keep_structure": True}, {"keep_ports": True}], ids=str)
def test_the_displacements_of_a_structure(options):
    fom = gallery.steel_bracket(16)
    band = gallery.band_of_modes(fom)
    result = fdbt.reduce_band(fom, band, rtol=1e-4, pointwise=True, **options)
    assert result.V.shape == (fom.order, result.rom.order) and np.isrealobj(result.V)
    direct, by_the_basis = relative_errors(fom, result, np.linspace(*band, 15))
    assert direct < 0.02 and by_the_basis < 0.1


def test_a_mode_that_the_outputs_miss_is_in_the_states_and_a_warning_for_v():
    K, B, C = np.diag([1.0, 4.0, 9.0]), np.ones((3, 1)), np.array([[1.0, 0.0, 1.0]])
    fom = SecondOrderModel.from_matrices(np.eye(3), 0.01 * K, K, B, C)
    result = fdbt.reduce_band(fom, (0, 4), rtol=1e-3)
    assert np.allclose(result.full_states(2.0), solved(fom, 2.0))
    with pytest.warns(fdbt.FDBTWarning, match="V misses the full states by about"):
        assert result.V.shape == (3, 4)


@pytest.mark.parametrize("band", [(0, 50), (250, 100 * np.pi)], ids=["low", "at Nyquist"])
def test_in_discrete_time(band):
    fom = gallery.heat_2d(200).to_discrete(0.01)
    result = fdbt.reduce_band(fom, band, rtol=1e-8)
    assert relative_errors(fom, result, np.linspace(*band, 5)).max() < 1e-2


def test_the_voltages_and_currents_of_a_component(tmp_path):
    lines = ["V1 n0 0", "I1 0 n40", "Rt n40 0 1k"]
    lines += [f"R{i} n{i} n{i + 1} 5\nC{i} n{i + 1} 0 20f" for i in range(40)]
    fom = circuit(tmp_path, "\n".join(lines))
    result = fdbt.reduce_band(fom, (0, 5 * GHZ), rtol=1e-5, keep_ports=True)
    assert relative_errors(fom, result, [0, GHZ, 5 * GHZ]).max() < 1e-2


@pytest.mark.parametrize("keep_ports", [False, True])
def test_a_result_keeps_no_factorisation_alive(keep_ports):
    def count():
        gc.collect()
        return sum(isinstance(x, CheckedFactor) for x in gc.get_objects())

    before, fom = count(), gallery.steel_bracket(8)
    result = fdbt.reduce_band(fom, (0, 1e4), rtol=1e-3, keep_ports=keep_ports)
    assert count() <= before and result.full_states(1e3).shape == (fom.order, 2)


def test_no_states_are_given_outside_the_band():
    result = fdbt.reduce_band(gallery.heat_2d(100), [(0, 1), (5, 6)], rtol=1e-3)
    with pytest.raises(fdbt.FDBTError, match="not in the band"):
        result.full_states(3.0)
