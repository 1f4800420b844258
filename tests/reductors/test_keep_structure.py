"""``keep_structure``, ``pointwise`` and ``exact_dc``, against solves on the full model."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from networks import DECAPS, GHZ, LINE, circuit, random_network, random_structure
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
from systems import random_system

import fdbt_largescale as fdbt
from fdbt_largescale import gallery, reduce_band

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
ALL = {"keep_structure": True, "pointwise": True, "exact_dc": True}
WIDE = GHZ * np.append(0, np.geomspace(1e-7, 1, 200))


def errors(fom, rom, w):
    full, reduced = fdbt.frequency_response(fom, w), fdbt.frequency_response(rom, w)
    return (la.norm(x, 2, axis=(1, 2)) for x in (full - reduced, full))


def assert_semidefinite(*matrices):
    for matrix in matrices:
        assert np.array_equal(matrix, matrix.T)
        assert la.eigvalsh(matrix)[0] >= -1e-14 * np.abs(matrix).max()


def assert_passive(rom):
    A, B, C, _, E = ref.matrices(rom)
    assert_semidefinite(E)
    assert la.eigvalsh(A + A.T)[-1] <= 1e-14 * np.abs(A).max()
    assert pytest.approx(C.T, abs=1e-14 * np.abs(B).max()) == B and fdbt.check_passivity(rom)


@pytest.mark.parametrize("seed", range(1, 4))
def test_random_networks_stay_passive(seed, tmp_path):
    rng = np.random.default_rng(seed)
    fom, rtol = circuit(tmp_path, random_network(rng)), 10 ** rng.uniform(-5, -2)
    w = GHZ * np.linspace(rng.choice([0, 0.3]), rng.uniform(0.5, 5), 150)
    pointwise = bool(rng.integers(2))
    result = reduce_band(fom, (w[0], w[-1]), rtol=rtol, keep_structure=True, pointwise=pointwise)
    assert_passive(result.rom)
    error, gain = errors(fom, result.rom, w[1:])
    assert error.max() <= result.bound + 1e-12 * gain.max() and result.relative_error <= rtol


@pytest.mark.parametrize("seed", range(4))
def test_random_structures_stay_structures(seed):
    rng = np.random.default_rng(seed)
    fom, rtol = random_structure(rng), 10 ** rng.uniform(-5, -2)
    w = np.linspace(rng.choice([0, 100]), rng.uniform(200, 1500), 80)
    result = reduce_band(fom, (w[0], w[-1]), rtol=rtol, keep_structure=True)
    rom = result.rom
    assert isinstance(rom, SecondOrderModel)
    assert_semidefinite(rom.M.matrix, rom.E.matrix, rom.K.matrix.real, rom.K.matrix.imag)
    error, gain = errors(fom, rom, w[1:-1])
    assert error.max() <= result.bound and result.relative_error <= rtol
    assert not result.is_pointwise or np.median(error / gain) <= rtol


@pytest.mark.parametrize("keep_structure", [False, True])
def test_a_supply_is_right_where_its_impedance_is_low(tmp_path, keep_structure):
    fom = circuit(tmp_path, DECAPS)
    result = reduce_band(fom, (0, GHZ), rtol=1e-3, **ALL | {"keep_structure": keep_structure})
    error, gain = errors(fom, result.rom, WIDE)
    assert result.is_pointwise and (error / gain).max() <= 1e-3
    assert ref.response(result.rom, [0.0]).item() == pytest.approx(1 / (1e3 + 1e-3), rel=1e-9)


def test_a_board_with_all_three_options():
    fom = gallery.pdn(12, 2)
    rom = reduce_band(fom, (0, GHZ), rtol=1e-2, **ALL).rom
    error, gain = errors(fom, rom, WIDE)
    assert rom.order <= 80 and (error / gain).max() <= 1e-2 and error[0] <= 1e-9 * gain[0]
    assert_passive(rom)


@pytest.mark.parametrize("keep_structure", [False, True])
@pytest.mark.parametrize("goal", [{"rtol": 1e-2}, {"order": 3}, {"tol": 1.0}])
@pytest.mark.parametrize("low, extra", [(0, ""), (0.5, ""), (0, "Cc n1 f 1p\nCg f 0 1p")])
def test_exact_dc_also_outside_the_band_and_with_a_floating_node(
    tmp_path, keep_structure, goal, low, extra
):
    fom = circuit(tmp_path, LINE + extra)
    rom = reduce_band(
        fom, (low * GHZ, GHZ), exact_dc=True, keep_structure=keep_structure, **goal
    ).rom
    expected = np.linalg.inv(np.diag([1 / 50, 1e-3]) + np.array([[1, -1], [-1, 1]]) / 1.5)
    assert ref.response(rom, [0.0])[0] == pytest.approx(expected, rel=1e-9)


def test_a_pole_at_zero_has_no_dc_value(tmp_path):
    with pytest.raises(fdbt.InvalidModelError, match="pole at zero"):
        reduce_band(circuit(tmp_path, "I1 0 a\nR1 a b 1\nC1 b 0 1"), (0, 1), 0.1, exact_dc=True)


def test_a_plate_keeps_its_form_its_modes_and_its_statics():
    fom = gallery.steel_bracket(16)
    band = gallery.band_of_modes(fom)
    result = reduce_band(fom, band, rtol=1e-3, **ALL)
    error, gain = errors(fom, result.rom, np.linspace(*band, 100))
    assert result.is_proved and (error / gain).max() <= 1e-3 and error[0] <= 1e-9 * gain[0]
    full = la.eigvalsh(fom.K.matrix.toarray(), fom.M.matrix.toarray())[:5]
    assert la.eigvalsh(result.rom.K.matrix, result.rom.M.matrix)[:5] == pytest.approx(full, 1e-3)
    assert reduce_band(fom, band, order=4, keep_structure=True).rom.order <= 4


def test_a_port_hamiltonian_model_with_all_its_terms():
    rng, n = np.random.default_rng(0), 40
    skew, root = rng.standard_normal((n, n)), 0.1 * rng.standard_normal((n + 2, n + 2))
    W, Q = root @ root.T, np.diag(10 ** rng.uniform(-1, 1, n))
    G = rng.standard_normal((n, 2))
    fom = PHLTIModel.from_matrices(skew - skew.T, W[:n, :n], G, W[:n, n:], W[n:, n:], Q=Q)
    rom = reduce_band(fom, (0, 2), rtol=1e-3, keep_structure=True).rom
    error, gain = errors(fom, rom, np.linspace(0, 2, 200))
    assert rom.order < n and error.max() <= 1.01e-3 * gain.max() and fdbt.check_passivity(rom)


def test_what_has_no_structure_is_refused():
    chain, ones = gallery.mass_spring_chain(30), np.ones((3, 1))
    twisted = np.eye(chain.order) + 0.1 * np.eye(chain.order, k=1)
    for fom, cause in (
        (random_system(0, 20, inputs=2, outputs=1), "1 outputs and 2 inputs"),
        (LTIModel.from_matrices(np.diag([-1.0, -2, 3]), ones, ones.T), "A \\+ Aᵀ is not"),
        (LTIModel.from_matrices(np.diag([-1.0, -2, -3]), ones, -ones.T), "outputs are not"),
        (chain.with_(E=-chain.E), "D is not positive"),
        (chain.with_(M=type(chain.B)(twisted)), "M is not symmetric"),
    ):
        with pytest.raises(fdbt.InvalidModelError, match=f"keep_structure needs.*{cause}"):
            reduce_band(fom, (0, 0.5), rtol=1e-3, keep_structure=True)


def test_band_error_gives_the_pointwise_error(tmp_path):
    fom = circuit(tmp_path, DECAPS)
    rom = reduce_band(fom, (0, GHZ), rtol=1e-3).rom
    full, reduced = (ref.response(x, GHZ * np.geomspace(1e-7, 1, 1000)) for x in (fom, rom))
    error, gain = ref.norms(full - reduced), ref.norms(full)
    found = fdbt.band_error(fom, rom, (0, GHZ))
    assert found.relative < 1e-3 < found.pointwise == pytest.approx((error / gain).max(), 1e-2)
    [curve] = fdbt.plot_error(fom, rom, (0, GHZ), relative=True).get_lines()
    assert curve.get_ydata().max() == pytest.approx(found.pointwise, 0.05)


@pytest.mark.parametrize("seed", [352, 361])
def test_exact_dc_where_the_response_at_zero_is_zero(seed, tmp_path):
    fom = circuit(tmp_path, random_network(np.random.default_rng(seed)))
    result = reduce_band(fom, (0.3 * GHZ, 2 * GHZ), rtol=1e-3, keep_structure=True, exact_dc=True)
    slow, fast = ref.norms(ref.response(result.rom, [0, GHZ]))
    assert slow <= 1e-10 * fast and result.relative_error <= 1e-3
