"""Every call takes matrices, SciPy's and python-control's systems, and paths."""

import numpy as np
import pytest
import reference as ref
import scipy.signal
import scipy.sparse as sparse
from matplotlib.figure import Figure
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper
from pymor.models.iosys import LTIModel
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
    matrix = control.tf([[[1, 0], [2]], [[0], [1, 3]]], [[[1], [1, 1]], [[1], [1, 2, 5]]])
    assert np.allclose(fdbt.frequency_response(matrix, W), np.moveaxis(matrix(1j * W), 2, 0))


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


def product_form(zeros, poles, gain, points):
    points = points[:, None]
    return gain * np.prod(points - zeros, axis=1) / np.prod(points - poles, axis=1)


def random_roots(rng, pairs, singles):
    upper = 10 ** rng.uniform(2, 5, pairs) * np.exp(1j * rng.uniform(1.58, 3, pairs))
    return rng.permutation([*upper, *upper.conj(), *-(10 ** rng.uniform(2, 5, singles))])


@pytest.mark.parametrize("seed", range(25))
def test_any_zeros_and_poles_keep_their_response(seed):
    rng = np.random.default_rng(seed)
    poles = random_roots(rng, *rng.integers([0, 1], 4))
    count = rng.integers(len(poles) + 2)
    zeros = random_roots(rng, pairs := rng.integers(count // 2 + 1), count - 2 * pairs)
    zeros = zeros + 7j * (seed % 5 == 0)
    w, gain = np.geomspace(10, 1e6, 12), 10 ** rng.uniform(-30, 30)
    model = fdbt.as_model(scipy.signal.ZerosPolesGain(zeros, poles, gain))
    exact = product_form(zeros, poles, gain, 1j * w)
    assert np.allclose(fdbt.frequency_response(model, w).ravel(), exact, rtol=1e-7, atol=0)
    assert np.isrealobj(model.C.matrix) or seed % 5 == 0


def test_a_narrow_filter_keeps_its_gain_and_can_be_reduced():
    filtered = scipy.signal.ellip(10, 1, 60, [1000, 1100], "bandpass", analog=True, output="zpk")
    system, w = scipy.signal.ZerosPolesGain(*filtered), np.array([900, 1030, 1095.9])
    exact = product_form(*filtered, 1j * w)
    assert np.allclose(fdbt.frequency_response(system, w).ravel(), exact, rtol=1e-9, atol=0)
    result = fdbt.reduce_band(system, (1020, 1040), rtol=1e-3)
    assert abs(fdbt.frequency_response(result.rom, w[1:2]).item() - exact[1]) <= result.bound


def test_a_tiny_gain_keeps_its_zero():
    system = scipy.signal.ZerosPolesGain([-1e3], [-1, -2, -3], 1e-15)
    assert abs(fdbt.frequency_response(system, [1e4]).item()) / 1e-23 == pytest.approx(1.005, 1e-3)


@pytest.mark.parametrize("step", [None, True, 0.25])
def test_a_discrete_filter_stays_discrete(step):
    filtered = scipy.signal.cheby1(12, 1, 0.002, output="zpk")
    model = fdbt.as_model(scipy.signal.dlti(*filtered, dt=step))
    assert model.sampling_time == (step or 1)
    angles = np.array([0, 0.003, 0.006])
    values = fdbt.frequency_response(model, angles / model.sampling_time).ravel()
    assert np.allclose(values, product_form(*filtered, np.exp(1j * angles)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("form", ["to_tf", "to_zpk"])
def test_a_long_finite_impulse_response_keeps_its_digits(form):
    taps, w = scipy.signal.firwin(120, 0.1), np.linspace(0, 3, 7)
    system = getattr(scipy.signal.dlti(taps, np.eye(120)[0]), form)()
    exact = scipy.signal.freqz(taps, 1, w)[1]
    assert abs(fdbt.frequency_response(system, w).ravel() - exact).max() < 1e-9


def test_several_numerators_are_several_outputs():
    system = scipy.signal.TransferFunction([[1, 2, 0], [0, 1, 3]], [1, 1, 4, 0])
    rom, s = fdbt.reduce_band(system, (0, 5), rtol=1e-6).rom, 2j
    exact = np.array([s**2 + 2 * s, s + 3]) / (s**3 + s**2 + 4 * s)
    assert rom.order == 3 and np.allclose(fdbt.frequency_response(rom, [2]).ravel(), exact)


@pytest.mark.parametrize(
    "system, message",
    [(scipy.signal.lti([1, 0, 0], [1]), "power 2"), (scipy.signal.dlti([1, 0], [1]), "not causal")],
)
def test_too_many_zeros_are_named(system, message):
    with pytest.raises(fdbt.InvalidModelError, match=message):
        fdbt.as_model(system)


def test_a_complex_state_space_names_the_loss_factor():
    with pytest.warns(fdbt.FDBTWarning, match="loss factor"):
        fdbt.to_state_space(([[0, 1], [-1 - 0.1j, 0]], [0, 1], [1, 0]))


@pytest.mark.parametrize("option", ["keep_structure", "keep_ports"])
def test_a_congruence_can_be_simulated_by_the_explicit_euler_method(option):
    line = sparse.diags_array([1.0, -2.1, 1], offsets=[-1, 0, 1], shape=(40, 40), format="csc")
    port, stepper = np.eye(40, 1), ExplicitEulerTimeStepper(400)
    fom = LTIModel.from_matrices(line, port, port.T, T=20, time_stepper=stepper)
    rom = fdbt.reduce_band(fom, (0, 10), rtol=1e-5, **{option: True}).rom
    assert np.allclose(rom.output(input=[1.0]), fom.output(input=[1.0]), atol=1e-3)
