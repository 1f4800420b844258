"""Every call takes matrices, SciPy's and python-control's systems, and paths."""

import numpy as np
import pytest
import reference as ref
import scipy.signal
import scipy.sparse as sparse
from matplotlib.figure import Figure
from systems import descriptor_system, random_system, structure

import fdbt_largescale as fdbt

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
FOM = random_system(0, n=30, inputs=2, outputs=2, feedthrough=True)
A, B, C, D, _ = ref.matrices(FOM)
BAND, W = (0, 1), np.linspace(0, 1, 5)


@pytest.mark.parametrize(
    "form",
    [
        (A, B, C, D),
        [sparse.coo_matrix(2 * A), 2 * B, C.tolist(), D, 2 * sparse.eye_array(30)],
        scipy.signal.StateSpace(A, B, C, D),
    ],
    ids=["dense", "sparse with E", "SciPy"],
)
def test_each_form_has_the_same_response(form):
    assert np.allclose(fdbt.frequency_response(form, W), ref.response(FOM, W))


def test_vectors_and_transfer_functions():
    for form in ([[-2]], [1], [3], 0), scipy.signal.lti([3], [1, 2]), scipy.signal.lti([], [-2], 3):
        assert np.allclose(fdbt.frequency_response(form, W).ravel(), 3 / (1j * W + 2))
    assert fdbt.as_model(scipy.signal.dlti([1], [1, -0.5], dt=0.1)).sampling_time == 0.1


def test_python_control():
    control = pytest.importorskip("control", reason="python-control is not installed")
    assert np.allclose(fdbt.frequency_response(control.ss(A, B, C, D), W), ref.response(FOM, W))
    assert fdbt.as_model(control.tf([1], [1, -0.5], True)).sampling_time == 1
    with pytest.raises(fdbt.InvalidModelError, match="cannot realise"):
        fdbt.as_model(control.tf([1, 0], [1]))


def test_every_call_takes_a_path(tmp_path):
    fdbt.save_model((A, B, C, D), path := tmp_path / "model.mat")
    rom = fdbt.to_state_space(fdbt.reduce_band(str(path), BAND, order=4).rom)
    assert fdbt.band_error(path, rom, BAND).relative < 0.1
    assert fdbt.plot_error(path, {"a": rom}, BAND, ax=Figure().subplots()).lines
    assert fdbt.check_passivity(path) == fdbt.check_passivity(FOM)
    assert fdbt.reduce_batch(path, [BAND], r=3)[0].order == 3
    reductors = [
        fdbt.IntervalFDBTReductor(path, BAND),
        fdbt.SFFDBTReductor(path),
        fdbt.FrequencyLimitedBTReductor(path, BAND),
        fdbt.ModifiedFrequencyLimitedBTReductor(path, BAND),
        fdbt.FrequencyWeightedBTReductor(path, scipy.signal.lti([1], [1, 1])),
        fdbt.StandardBTReductor(path),
        fdbt.SPAReductor(path),
    ]
    assert {reductor.reduce(3).order for reductor in reductors} == {3}


@pytest.mark.parametrize(
    "form, message",
    [
        ((A, B.T, C), r"B has the shape \(2, 30\), and needs \(30, 30\)"),
        ((A, B, C, np.eye(30)), "the order of the matrices is"),
        ((A, "B", C), "B is no matrix"),
        ((A, B), "not tuple"),
        (A, "not ndarray"),
    ],
)
def test_what_is_no_model_is_refused(form, message):
    with pytest.raises(fdbt.InvalidModelError, match=message):
        fdbt.as_model(form)


@pytest.mark.parametrize(
    "model",
    [
        random_system(1, 12, mass=True),
        structure(0, n=10),
        descriptor_system(0, 1)[0],
        FOM.to_discrete(0.1),
    ],
    ids=["mass", "second order", "index 1", "discrete"],
)
def test_the_way_back_keeps_the_response(model):
    system = fdbt.to_state_space(model)
    assert (system.dt or 0) == model.sampling_time
    assert np.allclose(fdbt.frequency_response(system, W), fdbt.frequency_response(model, W))


def test_an_improper_model_has_no_state_space():
    with pytest.raises(fdbt.InvalidModelError, match="grows with frequency"):
        fdbt.to_state_space(descriptor_system(0, 2)[0])


def test_the_matrices_of_a_structure_are_not_taken_for_a_system_in_silence():
    with pytest.warns(fdbt.FDBTWarning, match="SecondOrderModel"):
        fdbt.as_model((np.eye(3), 0.1 * np.eye(3), np.diag([1.0, 2, 3])))
