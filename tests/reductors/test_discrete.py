"""Discrete-time models, against dense solves on the unit circle."""

import json

import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal as signal
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel, SecondOrderModel
from systems import KINDS, descriptor_system, random_system, with_extra_poles

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
STEP = 0.5
NYQUIST = np.pi / STEP


def on_circle(model, w):
    model = model.to_lti() if isinstance(model, SecondOrderModel) else model
    A, B, C, D, E = model.to_abcde_matrices(format="dense")
    E, D = np.eye(len(A)) if E is None else E, 0 if D is None else D
    return np.array([C @ np.linalg.solve(z * E - A, B) + D for z in np.exp(1j * w * STEP)])


def largest_error(fom, rom, band, count=200):
    w = np.linspace(*band, count)
    return np.linalg.norm(on_circle(fom, w) - on_circle(rom, w), 2, axis=(1, 2)).max()


def poles(model):
    A, _, _, _, E = model.to_abcde_matrices(format="dense")
    return la.eigvals(A, E)


def sampled(seed, n=30, radius=0.9, **kind):
    """Its poles fill a disc of this radius."""
    model = random_system(seed, n, **kind)
    A, B, C, D, E = model.to_abcde_matrices(format="dense")
    A = A - poles(model).real.mean() * (np.eye(n) if E is None else E)
    A = A * radius / np.abs(la.eigvals(A, E)).max()
    return LTIModel.from_matrices(A, B, C, D, E, sampling_time=STEP)


def fir(taps):
    n = len(taps) - 1
    shift = sparse.eye_array(n, k=-1, format="csc")
    ports = np.eye(n, 1), taps[None, 1:], taps[None, :1]
    return LTIModel.from_matrices(shift, *ports, sampling_time=STEP)


def with_poles(block):
    return with_extra_poles(sampled(1), block).with_(sampling_time=STEP)


SHARES = st.sampled_from([-1.0, -0.3, 0.0, 0.1, 0.5, 0.9, 1.0])


@given(st.integers(0, 99), st.sampled_from(list(KINDS)), st.sets(SHARES, min_size=2, max_size=2))
def test_the_tolerance_is_met_in_any_band(seed, kind, edges):
    fom, band = sampled(seed, 24, **KINDS[kind]), tuple(NYQUIST * x for x in sorted(edges))
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert result.rom.sampling_time == STEP and np.abs(poles(result.rom)).max() < 1
    assert largest_error(fom, result.rom, band) <= result.bound <= result.tol


@pytest.mark.parametrize("band", [(0, 2), (3, NYQUIST)])
@pytest.mark.parametrize(
    "make",
    [
        fdbt.IntervalFDBTReductor,
        fdbt.FrequencyLimitedBTReductor,
        fdbt.ModifiedFrequencyLimitedBTReductor,
        lambda fom, band: fdbt.StandardBTReductor(fom),
        lambda fom, band: fdbt.SPAReductor(fom),
        lambda fom, band: fdbt.FrequencyWeightedBTReductor(fom, fir(np.array([1, 0.3]))),
    ],
)
def test_every_reductor(make, band):
    reductor = make(fom := sampled(2), band)
    rom = reductor.reduce(12)
    error, found = largest_error(fom, rom, band, 400), fdbt.band_error(fom, rom, band)
    assert (rom.order, rom.sampling_time) == (12, STEP) and error < 0.02 * found.peak
    assert error <= found.bound and found.value == pytest.approx(error, rel=0.02)
    assert largest_error(fom, rom, (found.omega,) * 2, 1) == pytest.approx(found.value, rel=1e-3)
    assert not reductor.has_bound or error <= reductor.error_bound()
    assert not reductor.preserves_stability or np.abs(poles(rom)).max() < 1


@pytest.mark.parametrize("omega", [0.0, 2.0, NYQUIST])
def test_the_sf_type_is_accurate_at_its_frequency(omega):
    reductor = fdbt.SFFDBTReductor(fom := sampled(3), omega)
    rom = reductor.reduce(tol=1e-5)
    assert rom.order < 16 and largest_error(fom, rom, (omega, omega), 1) <= reductor.error_bound()


def test_gramians_and_singular_values_are_the_discrete_ones():
    fom = sampled(4, inputs=2, mass=True)
    A, B, C, _, E = fom.to_abcde_matrices()
    P = la.solve_discrete_lyapunov(la.solve(E, A), la.solve(E, B) @ la.solve(E, B).T)
    Q = la.solve_discrete_lyapunov(la.solve(E.T, A.T), la.solve(E.T, C.T) @ la.solve(E.T, C.T).T)
    reductor = fdbt.StandardBTReductor(fom)
    for kind, gramian in ("c_lr", P), ("o_lr", Q):
        Z = reductor.gramian(kind).to_numpy()
        assert la.norm(Z @ Z.T - gramian) < 1e-6 * la.norm(gramian)
    hsv = np.sort(np.sqrt(np.abs(la.eigvals(P @ E.T @ Q @ E))))[::-1]
    assert reductor.hsv()[:8] == pytest.approx(hsv[:8], rel=1e-6)


def check_tustin(fom, twin, band):
    rate = 2 / twin.sampling_time
    own = tuple(rate * np.arctan(np.array(band) / rate))
    continuous, discrete = (fdbt.reduce_band(*x, rtol=1e-3) for x in [(fom, band), (twin, own)])
    assert abs(discrete.rom.order - continuous.rom.order) <= 1
    assert discrete.is_proved == continuous.is_proved
    w = np.linspace(*own, 25)
    full = fdbt.frequency_response(fom, rate * np.tan(w / rate))
    reduced = discrete.rom.transfer_function.freq_resp(w * twin.sampling_time)
    assert np.linalg.norm(full - reduced, 2, axis=(1, 2)).max() <= discrete.bound <= discrete.tol


def test_tustins_rule_gives_the_continuous_result():
    fom = gallery.heat_2d(900)
    check_tustin(fom, fom.to_discrete(0.01), (0, 100))


@pytest.mark.parametrize("name, band, step", [("rail_1357", (0, 1e-2), 50), ("iss", (1, 10), 0.1)])
def test_tustins_rule_on_public_models(public, name, band, step):
    check_tustin(public(name), public(name).to_discrete(step), band)


@pytest.mark.parametrize("band", [(0, 0.1 * NYQUIST), (0.9 * NYQUIST, NYQUIST)])
def test_a_long_fir_filter(band):
    taps = np.random.default_rng(0).standard_normal(500) * 0.98 ** np.arange(500)
    result, w = fdbt.reduce_band(fir(taps), band, rtol=1e-3), np.linspace(*band, 500)
    error = np.abs(signal.freqz(taps, worN=w * STEP)[1] - on_circle(result.rom, w)[:, 0, 0]).max()
    assert error <= result.bound <= result.tol
    assert result.rom.order < 60 and np.abs(poles(result.rom)).max() < 1


@pytest.mark.parametrize("pole", [0.0, -1.0, 1.0, 1.2, -0.99999])
@pytest.mark.parametrize("band", [(0.1, 2), (4, 0.999 * NYQUIST)])
def test_poles_at_special_points(pole, band):
    result = fdbt.reduce_band(fom := with_poles(pole), band, rtol=1e-4)
    assert largest_error(fom, result.rom, band) <= result.bound <= result.tol
    outer = [z for z in poles(result.rom) if abs(z) > 1 - 1e-9]
    assert outer == pytest.approx([pole] * (abs(pole) >= 1), abs=1e-8)


@pytest.mark.parametrize("block", [-1.0, [[1.0, 0], [0, -1.0]]])
def test_a_pole_on_the_circle_inside_the_band(block):
    with pytest.warns(fdbt.FDBTWarning, match="no figure holds"):
        result = fdbt.reduce_band(fom := with_poles(block), (0, NYQUIST), rtol=1e-3)
    w = np.linspace(1e-2, NYQUIST - 1e-2, 300)
    assert result.is_pointwise and np.abs(poles(result.rom) + 1).min() < 1e-8
    assert np.abs(on_circle(result.rom, w) / on_circle(fom, w) - 1).max() <= 1e-3


def test_algebraic_states_and_the_second_order():
    fom, _, _ = descriptor_system(0, 1)
    fom = fom.with_(A=fom.A * 0.15, sampling_time=STEP)
    K = sparse.diags_array([-0.3, 0.1, -0.3], offsets=[-1, 0, 1], shape=(40, 40)).tocsc()
    eye, ports = sparse.eye_array(40, format="csc"), (np.eye(40, 1), np.eye(1, 40, 2))
    second = SecondOrderModel.from_matrices(eye, K, 0.3 * eye, *ports, sampling_time=STEP)
    for model in fom, second:
        result = fdbt.reduce_band(model, (0, 3), rtol=1e-4, exact_dc=True)
        assert largest_error(model, result.rom, (0, 3)) <= result.bound <= result.tol
        assert largest_error(model, result.rom, (0, 0), 1) < 1e-6 * result.tol


def test_a_passive_model_stays_passive():
    A, B, _, _, E = gallery.heat_2d(400).to_abcde_matrices()
    fom = LTIModel.from_matrices(A, B, B.T, E=E).to_discrete(0.01)
    rom = fdbt.reduce_band(fom, (0, 100), rtol=1e-3, keep_structure=True).rom
    assert rom.sampling_time == 0.01 and fdbt.check_passivity(rom).is_passive
    delay = fdbt.check_passivity(fir(np.array([0.5, 1.0])))
    assert not delay.is_passive and np.cos(delay.omega * STEP) < -0.5


def test_errors_name_the_cause():
    with pytest.raises(fdbt.FDBTError, match="Nyquist frequency.*6.28"):
        fdbt.reduce_band(sampled(0), (0, 7), rtol=1e-3)
    with pytest.raises(fdbt.InvalidModelError, match="sampling time 0.5"):
        fdbt.band_error(sampled(0), random_system(0, 3), (0, 1))
    ahead = descriptor_system(0, 2)[0]
    with pytest.raises(fdbt.InvalidModelError, match="not causal"):
        fdbt.reduce_band(ahead.with_(A=ahead.A * 0.15, sampling_time=STEP), (0, 1), rtol=1e-3)


@pytest.mark.parametrize("band", [(1, 2), (5, NYQUIST), (0, NYQUIST)])
def test_plots_show_the_response_on_the_circle(band):
    fom = sampled(5)
    w, gain = fdbt.plot_response(fom, None, band).lines[0].get_data()
    assert 0 <= w.min() <= band[0] + 0.1 and band[1] - 0.1 <= w.max() <= NYQUIST
    assert gain == pytest.approx(np.abs(on_circle(fom, w)[:, 0, 0]), rel=0.02)
    assert fdbt.frequency_response(fom, w[::50]) == pytest.approx(on_circle(fom, w[::50]))


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx"])
def test_the_sampling_time_is_saved(tmp_path, name):
    fdbt.save_model(sampled(0), tmp_path / name)
    assert fdbt.load_model(tmp_path / name).sampling_time == STEP


@pytest.mark.parametrize("how", ["--rtol 1e-3", "--order 9 --method interval --verify"])
def test_the_command_line(tmp_path, monkeypatch, capsys, how):
    monkeypatch.chdir(tmp_path)
    fdbt.save_model(fom := sampled(6), "m.mat")
    assert main(f"reduce m.mat --band 0.2 1 --hz {how} -o r.mat --plot p.png --json".split()) == 0
    facts, rom = json.loads(capsys.readouterr().out), fdbt.load_model("r.mat")
    error = largest_error(fom, rom, (0.4 * np.pi, NYQUIST), 600)
    assert rom.sampling_time == STEP and error <= facts["bound"]
    assert facts["error"] == pytest.approx(error, rel=0.02)
    assert main(f"reduce m.mat --band 0 1 {how} -o r.cir".split()) == 1
    assert "discrete time" in capsys.readouterr().err
