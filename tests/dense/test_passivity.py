import warnings

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from networks import GHZ, LINE, circuit, random_network
from pymor.models.iosys import LTIModel
from systems import random_system

import fdbt_largescale as fdbt
from fdbt_largescale import check_passivity, gallery


def model(A, B, C, D=0.0, E=None):
    A, B, C, D = (np.array(x, float, ndmin=2) for x in (A, B, C, D))
    return LTIModel.from_matrices(A, B, C, D, None if E is None else np.array(E, float))


def least(fom, w):
    values = ref.response(fom, w)
    return np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0]


def disguised(fom, rng):
    """The same response, without any structure to see."""
    A, B, C, D, E = ref.matrices(fom)
    left, right = (2.0 ** rng.integers(-20, 20, len(A)) for _ in "lr")
    E, A = (left[:, None] * X * right for X in (E, A))
    return LTIModel.from_matrices(A, left[:, None] * B, C * right, D, E)


@pytest.mark.parametrize("omega", [1e-3, 1.0, 7e9])
@pytest.mark.parametrize("excess", [-1e-3, 1e-3, 0.5])
def test_a_violation_that_is_a_millionth_wide(omega, excess):
    """A resistor and a tank, less a sharp band-pass."""
    width = 1e-6 * omega
    A = la.block_diag([[0, omega], [-omega, -width]], -30 * omega)
    fom = model(A, [[0], [width], [30 * omega]], [0, -(1 + excess), 1e-4], 1.0)
    verdict = check_passivity(fom)
    assert verdict.is_passive == (excess < 0)
    if excess > 0:
        assert verdict.omega == pytest.approx(omega, rel=1e-6)
        assert verdict.violation == pytest.approx(2 * (excess - 1e-4), rel=1e-2)


@pytest.mark.parametrize("depth", [-1e-12, 1e-12])
def test_a_narrow_violation_far_from_any_pole(depth):
    """Re G touches -depth at ω = 1, and both poles are real."""
    fom = model([[0, 1], [-1, -3]], [[0], [1]], [0, -3], 1 - depth)
    verdict = check_passivity(fom)
    assert verdict.is_passive == (depth < 0)
    assert verdict.is_passive or verdict.omega == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "A, B, C, E",
    [
        ([[0]], [[1]], [1], None),
        ([[0, 2], [-2, 0]], [[0], [1]], [0, 1], None),
        ([[-1, 0], [0, -1]], [[0], [1]], [-1, 0], [[0, 1], [0, 0]]),
    ],
    ids=["capacitor", "tank", "inductor"],
)
def test_lossless_parts_are_passive_with_one_sign_only(A, B, C, E, sign):
    assert check_passivity(model(A, B, sign * np.array(C), E=E)).is_passive == (sign > 0)


def test_an_unstable_model_with_a_positive_real_part():
    verdict = check_passivity(model([[1]], [[1]], [-1]))
    assert not verdict and verdict.violation == np.inf


@pytest.mark.parametrize("seed", range(20))
def test_random_models_against_a_fine_sweep(seed):
    rng = np.random.default_rng(seed)
    fom = random_system(seed, 10, inputs=2, outputs=2, is_complex=seed % 4 == 0)
    A, B, C, D, _ = ref.matrices(fom)
    w = np.sinh(np.linspace(-8, 8, 3001))
    D = D + (rng.choice([0.9, 1.1]) * -least(fom, w).min() / 2) * np.eye(2)
    fom = LTIModel.from_matrices(A, B, C, D)
    verdict, lowest = check_passivity(disguised(fom, rng)), least(fom, w).min()
    assert verdict.is_passive == (lowest > 0)
    if not verdict:
        assert -least(fom, [verdict.omega])[0] == pytest.approx(verdict.violation, 1e-6)
        assert verdict.violation >= -0.995 * lowest


@pytest.mark.parametrize("seed", range(20))
def test_random_networks_are_passive(seed, tmp_path):
    rng = np.random.default_rng(seed)
    assert check_passivity(disguised(circuit(tmp_path, random_network(rng)), rng))


def test_a_large_model_passes_by_its_structure():
    assert check_passivity(gallery.coupled_bus(8, 300))
    with pytest.raises(fdbt.InvalidModelError, match="reduce it first"):
        check_passivity(gallery.convection_diffusion(10_000))
    with pytest.raises(fdbt.InvalidModelError, match="2 inputs and 1 outputs"):
        check_passivity(random_system(0, 5, inputs=2, outputs=1))


@pytest.mark.parametrize("kind", ["circuit", "structure"])
def test_a_warning_comes_exactly_when_passivity_is_lost(tmp_path, kind):
    chain = gallery.mass_spring_chain(40)
    fom, high = (
        (circuit(tmp_path, LINE), GHZ)
        if kind == "circuit"
        else (chain.with_(Cp=chain.B.H, Cv=None, D=None), 1)
    )
    w, losses = high * np.geomspace(1e-4, 1e4, 4000), []
    for order in range(1, 7):
        with warnings.catch_warnings(record=True, action="always") as caught:
            rom = fdbt.IntervalFDBTReductor(fom, (0, high)).reduce(order)
        values = ref.response(rom, w) * (1 if kind == "circuit" else 1j * w[:, None, None])
        losses.append(np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() < -1e-9)
        assert any("keep_structure=True" in str(x.message) for x in caught) == losses[-1]
    assert any(losses)
