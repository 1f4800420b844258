"""The full states of a result, against direct solves."""

import gc
import pickle

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
import systems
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
    # The second mode resonates at 2 rad/s, and there it is nearly all of the field.
    text = r"V misses .* in the energy norm at (1\.9|2)[\d.]* rad/s.*Stresses.*fields=True"
    with pytest.warns(fdbt.FDBTWarning, match=text):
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


def energy_errors(fom, result, band, K=None):
    """The largest relative error of V x for any input, in the norm of K, by default the model's."""
    if K is None:
        K = fom.K.matrix.real if isinstance(fom, SecondOrderModel) else -fom.A.matrix
    heights = np.abs(result.rom.poles().imag)
    w = np.append(np.linspace(*band, 12), heights[(band[0] < heights) & (heights < band[1])][:20])

    def lengths(x):
        return np.sqrt(np.abs((x.conj() * (K @ x)).sum(axis=0).real))

    fields = [(solved(fom, x), result.V @ solved(result.rom, x)) for x in w]
    return max((lengths(x - found) / lengths(x)).max() for x, found in fields)


@pytest.mark.parametrize("kind", systems.PROVED)
def test_the_bound_on_the_fields_is_proved_where_the_model_dissipates(kind):
    fom, band = systems.PROVED[kind](len(kind)), (0.02, 0.2)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, fields=True)
    assert result.is_proved and result.bound <= result.tol
    assert energy_errors(fom, result, band) <= result.field_bound <= 1e-3
    assert result.rom.order < fom.order


@pytest.mark.parametrize("seed", range(4))
def test_a_model_without_an_energy_gets_an_estimate_and_stays_stable(seed):
    fom = systems.random_system(seed, n=100, inputs=2, mass=True, margin=0.02)
    result = fdbt.reduce_band(fom, (0, 0.5), rtol=1e-3, fields=True)
    assert not result.is_proved and result.rom.poles().real.max() < 0
    assert energy_errors(fom, result, (0, 0.5), np.eye(100)) <= result.field_bound <= 1e-3


def test_the_fields_keep_an_unstable_pole():
    fom = systems.with_extra_poles(systems.random_system(1, n=80), 3.0)
    with pytest.warns(fdbt.FDBTWarning, match="not asymptotically stable"):
        poles = fdbt.reduce_band(fom, (0, 0.5), rtol=1e-2, fields=True).rom.poles()
    assert poles[poles.real > 0] == pytest.approx([3.0])


def test_each_input_has_its_own_field_however_weak_it_is():
    heat = gallery.heat_2d(900)
    fom = type(heat).from_matrices(heat.A.matrix, heat.B.matrix * [1, 1e-6], heat.C.matrix)
    result = pickle.loads(pickle.dumps(fdbt.reduce_band(fom, (0, 1e3), rtol=1e-4, fields=True)))
    assert energy_errors(fom, result, (0, 1e3)) <= result.field_bound <= 1e-4
    assert result.rom.to_abcde_matrices()[4] is None and "fields" in repr(result)


def test_the_fields_of_a_structure_that_stays_one_and_of_a_discrete_model():
    fom = gallery.steel_bracket(12)
    band = gallery.band_of_modes(fom)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, fields=True, keep_structure=True)
    assert isinstance(result.rom, SecondOrderModel)
    assert energy_errors(fom, result, band) <= result.field_bound <= 1e-3
    fom = gallery.heat_2d(200).to_discrete(0.01)
    result = fdbt.reduce_band(fom, (0, 50), rtol=1e-4, fields=True)
    assert energy_errors(fom, result, (0, 50), np.eye(fom.order)) <= result.field_bound <= 1e-4


def test_the_fields_of_a_circuit_and_of_an_undamped_structure_are_estimates():
    result = fdbt.reduce_band(gallery.coupled_bus(2, 20), (0, GHZ), rtol=1e-2, fields=True)
    assert not result.is_proved and "that on the fields is proved only" in result.why_estimated
    fom, band = systems.structure(1, a=0.0, b=0.0), (0.021, 0.1)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, fields=True)
    assert not result.is_proved
    error = solved(fom, 0.05) - result.V @ solved(result.rom, 0.05)
    assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(solved(fom, 0.05))


def test_an_order_that_is_too_low_for_the_fields_warns():
    fom = gallery.heat_2d(400)
    with pytest.warns(fdbt.FDBTWarning, match="the fields have the relative bound"):
        result = fdbt.reduce_band(fom, (0, 1e3), rtol=1e-6, order=4, fields=True)
    assert result.rom.order <= 4 and energy_errors(fom, result, (0, 1e3)) <= result.field_bound


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"tol": 1e-3}, "give an rtol"),
        ({"rtol": 1e-3, "keep_ports": True}, "leave one of them out"),
    ],
)
def test_what_the_fields_do_not_go_with(options, text):
    with pytest.raises(fdbt.FDBTError, match=text):
        fdbt.reduce_band(gallery.heat_2d(100), (0, 10), fields=True, **options)
