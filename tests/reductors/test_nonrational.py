"""Models with functions of frequency, against dense solves that owe nothing to the package."""

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from matplotlib.figure import Figure
from pymor.models.iosys import LinearDelayModel
from pymor.operators.numpy import NumpyMatrixOperator
from systems import diffusion, structure

import fdbt_largescale as fdbt

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BAND = (0.0, 0.35)


def one(s):
    return 1


def viscoelastic(modulus, seed=0, **options):
    fom = structure(seed, n=120, **options)
    M, K, B, C = (getattr(fom, name).matrix for name in ("M", "K", "B", "Cp"))
    return fdbt.FrequencyDependentModel([(modulus, K), (lambda s: s**2, M)], B, C)


def with_a_wave_port():
    model, end = viscoelastic(lambda s: 1 + 0.05 * s), sparse.diags_array(np.eye(120)[-1])
    terms = [*zip(model.functions, model.matrices, strict=True)]
    terms.append((lambda s: np.sqrt(s + 0.2j) * np.sqrt(s - 0.2j), end))
    return fdbt.FrequencyDependentModel(terms, model.B, model.C)


def delayed(gain=0.01):
    A, B, C, _, E = diffusion(0).to_abcde_matrices()
    eye = sparse.eye_array(150, format="csc")
    A, feedback, B, C, E = map(NumpyMatrixOperator, (A - 0.02 * eye, -gain * eye, B, C, E))
    return LinearDelayModel(A, (feedback,), (20.0,), B, C, E=E)


def exact(model, w):
    if isinstance(model, LinearDelayModel):
        return model.transfer_function.freq_resp(w)
    terms = [(f, A.toarray()) for f, A in zip(model.functions, model.matrices, strict=True)]
    states = [np.linalg.solve(sum(f(1j * x) * A for f, A in terms), model.B) for x in w]
    return model.C @ np.array(states) + model.D


MODELS = {
    "fractional": viscoelastic(lambda s: 1 + 0.2 * s**0.4),
    "loss factor": viscoelastic(lambda s: 1 + 0.05j, seed=1),
    "wave port": with_a_wave_port(),
    "delay": delayed(),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_reduced_model_is_stable_and_within_its_bound(name):
    fom, band = MODELS[name], (0.1, 0.35) if name == "loss factor" else BAND
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    poles = result.rom.poles()
    w = np.unique(np.clip([*np.linspace(*band, 120), *poles.imag, 1e-9, 1e-6, 1e-3], *band))
    full = exact(fom, w)
    error = ref.norms(full - ref.response(result.rom, w)).max()
    assert error <= result.bound <= result.tol <= 1.01e-3 * ref.norms(full).max()
    assert result.error == pytest.approx(error, rel=0.1) and (poles.real < 0).all()
    assert np.isrealobj(result.rom.A.matrix) == (name != "loss factor")
    assert not result.is_proved and "functions of frequency" in result.why_estimated


def test_its_error_is_measured_and_plotted_and_its_states_are_known():
    fom, bands = MODELS["fractional"], [(0.0, 0.05), (0.2, 0.25)]
    result = fdbt.reduce_band(fom, bands, rtol=1e-3, pointwise=True)
    w = np.concatenate([np.linspace(*band, 150) for band in bands])
    full = exact(fom, w)
    errors = ref.norms(full - ref.response(result.rom, w))
    measured = fdbt.band_error(fom, result.rom, bands)
    assert 0.99 * errors.max() <= measured.value <= measured.bound <= 1.1 * measured.value
    assert 0.99 * (errors / ref.norms(full)).max() <= measured.pointwise <= 1e-3
    assert np.allclose(fom.C @ result.full_states(0.22), exact(fom, [0.22])[0], rtol=1e-3)
    assert fdbt.plot_error(fom, result.rom, bands[1], ax=Figure().subplots()).lines


@pytest.mark.parametrize("name", ["fractional", "delay"])
@pytest.mark.parametrize("rtol", [None, 1e-6])
def test_a_sweep(name, rtol):
    w = np.linspace(0.3, -0.1, 41 if rtol is None else 501)
    values, full = fdbt.frequency_response(MODELS[name], w, rtol=rtol), exact(MODELS[name], w[::10])
    assert (ref.norms(values[::10] - full) <= (rtol or 1e-10) * ref.norms(full)).all()


@pytest.mark.parametrize(
    "modulus, message",
    [
        (lambda s: np.nan if s.imag > 0.2 else 1 + s, "term 0 returns .nan"),
        (lambda s: {0j: 1}[s], "term 0 raises KeyError"),
        (lambda s: 1 + 1 / s, "term 0 raises ZeroDivisionError.* at 0 rad/s"),
        (lambda s: 1 + s + 1e-4 / (s**2 + 0.0123), "term 0 has a pole at 0.1109"),
        (lambda s: "steel", "term 0 raises ValueError"),
    ],
    ids=["NaN", "exception", "pole at zero", "pole between the samples", "no number"],
)
def test_a_faulty_function_is_named(modulus, message):
    with pytest.raises(fdbt.InvalidModelError, match=message):
        fdbt.reduce_band(viscoelastic(modulus), BAND, rtol=1e-3)


def test_an_unstable_model_gets_no_stable_one():
    with pytest.raises(fdbt.NotConvergedError, match="may be unstable"):
        fdbt.reduce_band(viscoelastic(lambda s: 1 - 0.1 * s), (0.1, 0.15), rtol=1e-3)


def test_a_free_structure_needs_a_band_above_zero():
    fom = viscoelastic(lambda s: 1 + 0.2 * s**0.5, grounded=False)
    with pytest.raises(fdbt.InvalidModelError, match="begins above zero"):
        fdbt.reduce_band(fom, BAND, rtol=1e-3)
    assert fdbt.reduce_band(fom, (0.01, 0.1), order=12).rom.order <= 12


@pytest.mark.parametrize("name", ["fractional", "delay"])
@pytest.mark.parametrize(
    "call",
    [
        lambda fom: fdbt.reduce_band(fom, BAND, rtol=0.1, keep_structure=True),
        lambda fom: fdbt.IntervalFDBTReductor(fom, BAND),
        lambda fom: fdbt.check_passivity(fom),
    ],
    ids=["option", "reductor", "passivity"],
)
def test_what_needs_a_pencil_says_so(name, call):
    with pytest.raises(fdbt.FDBTError, match="constant matrices"):
        call(MODELS[name])


@pytest.mark.parametrize(
    "terms, B",
    [([], 1), ([(one, np.eye(2))], np.ones(3)), ([(1, np.eye(2))], np.ones(2)), ([np.eye(2)], 1)],
)
def test_a_model_that_does_not_fit_together_is_refused(terms, B):
    with pytest.raises(fdbt.InvalidModelError):
        fdbt.FrequencyDependentModel(terms, B, np.ones(2))


@pytest.mark.parametrize("is_delay_model", [False, True])
def test_a_port_at_every_state_is_refused_before_it_is_made_dense(is_delay_model):
    eye = sparse.eye_array(300_000, format="csc")
    if is_delay_model:
        identity = NumpyMatrixOperator(eye)
        fom = LinearDelayModel(-2 * identity, (identity,), (1.0,), identity, identity)
    else:
        fom = fdbt.FrequencyDependentModel([(lambda s: 1 + s**0.5, eye)], eye, eye)
    with pytest.raises(fdbt.InvalidModelError, match="B and C alone need"):
        fdbt.frequency_response(fom, [1.0])


def test_many_sparse_outputs_are_taken_if_they_fit():
    eye = sparse.eye_array(1100, format="csc")
    fom = fdbt.FrequencyDependentModel([(lambda s: 1 + s, eye)], np.ones(1100), eye)
    assert np.allclose(fdbt.frequency_response(fom, [1.0]), 1 / (1 + 1j))
