"""No figure is false, however sharp the resonances, slow the poles or wide the band."""

import json

import flint
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sparse
from extreme_systems import KINDS, check, outcome, precise, rounded, true_errors
from pymor.models.iosys import LTIModel, SecondOrderModel

import fdbt_largescale as fdbt
from benchmarks.corpus import circuits, processes
from benchmarks.corpus.elements import BEAM_MASS, BEAM_STIFFNESS, beam_matrix, unit_columns
from benchmarks.corpus.truth import ExactAdmittance, ExactResponse, beside, outside, true_error
from fdbt_largescale.certificate.coercivity import coercivity, least_around
from fdbt_largescale.cli import main
from fdbt_largescale.files import load_with_notes
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


@pytest.mark.parametrize("kind", range(len(KINDS)), ids=[make.__name__ for make in KINDS])
def test_a_sample_of_each_kind(kind):
    """``make bench-extreme`` draws 2,000."""
    outcomes = [outcome(seed) for seed in range(kind, 2 * len(KINDS), len(KINDS))]
    assert set(outcomes) <= {"proved", "estimated"}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(518, id="rounding couples a floating net's weak and stiff directions"),
        pytest.param(1884, id="the split product rounds a free beam's static stiffness"),
        pytest.param(579, id="the plain projection hides a pole at zero"),
        pytest.param(1149, id="the estimate of a component's rounding is far too high"),
        pytest.param(1240, id="a double integrator's gain spans 27 decades"),
    ],
)
def test_rare_kinds(seed):
    assert outcome(seed) in ("proved", "estimated")


def steel_beam(elements):
    h = np.full(elements, 1 / elements)
    return beam_matrix(BEAM_STIFFNESS, h, 175 / h**3), beam_matrix(BEAM_MASS, h, 0.785 * h / 420)


def cantilever(Q, elements=10):
    """Return it with its tip as the port, and its first resonances and antiresonances."""
    K, M = (X[2:, 2:].toarray() for X in steel_beam(elements))
    B, rest = unit_columns(2 * elements, [-2]), np.r_[: 2 * elements - 2, -1]
    poles = np.sqrt(la.eigvalsh(K, M))[:4]
    zeros = np.sqrt(la.eigvalsh(K[rest][:, rest], M[rest][:, rest]))[:3]
    return SecondOrderModel.from_matrices(M, M * (poles[-1] / Q), K, B, B.T), poles, zeros


@pytest.mark.parametrize("option", ["pointwise", "keep_ports"])
def test_a_damped_zero_gets_no_floor_and_no_interval(option):
    fom, poles, _ = cantilever(1e6)
    band = 0, 1.1 * poles[-1]
    result = fdbt.reduce_band(fom, band, rtol=1e-2, **{option: True})
    assert result.excluded == [] and result.is_proved
    check(fom, band, result, 1e-2)


@pytest.mark.parametrize("option", ["pointwise", "keep_ports"])
def test_undamped_poles_and_zeros_get_the_narrowest_intervals(option):
    fom, poles, zeros = cantilever(np.inf)
    band = 0, 1.1 * poles[-1]
    result = fdbt.reduce_band(fom, band, rtol=1e-3, **{option: True})
    intervals = np.array(result.excluded)
    assert intervals.mean(axis=1) == pytest.approx(np.sort(np.append(poles, zeros)), rel=1e-8)
    assert (np.diff(intervals).ravel() < 1e-5 * intervals[:, 0]).all()
    check(fom, band, result, 1e-3)


def test_band_error_lists_the_same_kind_of_intervals():
    fom, poles, _ = cantilever(np.inf)
    rom = fdbt.reduce_band(fom, (0, 2 * poles[0]), rtol=1e-3).rom
    measured = fdbt.band_error(fom, rom, (-2 * poles[0], 2 * poles[0]))
    assert np.mean(measured.excluded, axis=1) == pytest.approx([-poles[0], poles[0]])
    assert "excluded" in repr(measured) and np.diff(measured.excluded).max() < 1e-3 * poles[0]
    assert true_errors(fom, rom, beside(measured.excluded))[0].max() <= measured.bound


def test_the_repr_the_command_line_and_the_notes_show_the_intervals(tmp_path, capsys):
    fom, poles, _ = cantilever(np.inf)
    result = fdbt.reduce_band(fom, (0, 2 * poles[0]), rtol=1e-3)
    assert f"excluded (rad/s)  {poles[0]:.6f}"[:-2] in repr(result) and "excluded" in str(result)
    fdbt.save_model(fom, model := tmp_path / "beam.mat")
    line = f"reduce {model} --band 0 {2 * poles[0]} --rtol 1e-3 -o {tmp_path / 'rom.mat'}".split()
    assert main(line) == 0 and "\nexcluded  " in capsys.readouterr().out
    assert main([*line, "--json"]) == 0
    [interval] = json.loads(capsys.readouterr().out)["excluded"]
    assert interval[0] < poles[0] < interval[1]
    assert load_with_notes(tmp_path / "rom.mat")[1]["excluded"] == interval


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_slow_poles_beside_a_pole_at_zero_count(rtol):
    fom, band = processes.battery_cell(0, slices=10, shells=12)
    result = fdbt.reduce_band(fom, band, rtol=rtol)
    [(low, high)] = result.excluded
    assert low == 0 and high < 1e-10 * band[1]
    w = np.geomspace(1e-9 * band[1], band[1], 40)
    errors, gains = ExactResponse(fom).errors(ExactResponse(result.rom), w)
    assert (errors <= rtol * gains).all()


def test_a_stop_band_is_followed_down_to_rounding_and_then_excluded():
    size = 24
    A = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    fom, band = LTIModel.from_matrices(A, np.eye(size, 1), np.eye(1, size, size - 1)), (0, 30)
    result = fdbt.reduce_band(fom, band, rtol=1e-2, pointwise=True)
    [(low, high)] = result.excluded
    assert high == band[1] and true_errors(fom, result.rom, [low])[1] < 1e-9
    check(fom, band, result, 1e-2)


def test_rounding_in_a_free_part_ends_in_an_interval():
    K, M = steel_beam(60)
    B = unit_columns(122, [0, 1, -2, -1])
    fom, band = SecondOrderModel.from_matrices(M, 1e-5 * K, K, B, B.T), (1e-3, 3000)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, keep_ports=True)
    [(low, high)] = result.excluded
    w = np.geomspace(1.01 * high, band[1], 12)
    assert low == band[0] and high < 1
    assert ExactAdmittance(fom).errors(ExactAdmittance(result.rom), w)[0].max() <= result.bound


def test_a_part_between_two_pins_has_no_error_in_their_common_mode():
    branches, B = np.array([[1.0, 0, -1], [1, -1, 0], [0, -1, 1]]), np.eye(3, 2)
    G, C = (branches.T * x @ branches for x in ([1, 1e-3, 0], [0, 0, 1e-9]))
    fom = LTIModel.from_matrices(-G, B, B.T, E=C)
    result = fdbt.reduce_band(fom, (0, 1e10), rtol=1e-3, keep_ports=True)
    assert result.excluded == [] and result.bound <= 1e-3


def test_a_pole_on_the_unit_circle_gets_an_interval_in_the_models_own_frequencies():
    turn = 0.7
    A = la.block_diag([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]], 0.5, -0.2)
    fom = LTIModel.from_matrices(A, np.ones((4, 1)), np.eye(4)[[0, 2]] + 1, sampling_time=0.1)
    result = fdbt.reduce_band(fom, (1, 20), rtol=1e-3)
    [(low, high)] = result.excluded
    assert low < 7 < high < low + 1e-6
    assert true_error(ExactResponse(fom), result.rom, (1, 20), result.excluded, True)[1] <= 1e-3


def test_a_named_reductor_lists_what_its_bound_leaves_out():
    fom, band = circuits.rc_line(20)
    reductor = fdbt.IntervalFDBTReductor(fom, band)
    rom = reductor.reduce(4)
    w = outside(np.append(beside(reductor.excluded), np.linspace(*band, 9)), reductor.excluded)
    assert len(reductor.excluded) == 1
    assert true_errors(fom, rom, w)[0].max() <= reductor.error_bound()


def test_a_direct_solve_at_a_sharp_resonance_is_refined():
    K, M = (X[2:, 2:] for X in steel_beam(40))
    omega, B = np.sqrt(la.eigvalsh(K.toarray(), M.toarray())[0]), unit_columns(80, [-2])
    fom = SecondOrderModel.from_matrices(M, M * omega / 1e8, K, B, B.T)
    with flint.ctx.workprec(200):
        expected = rounded(precise(fom, [omega], False))
    assert fdbt.frequency_response(fom, [omega]) == pytest.approx(expected, rel=1e-6)


def test_a_solve_that_cannot_be_refined_comes_with_a_warning():
    K, M = (X[2:, 2:] for X in steel_beam(100))
    omega, B = np.sqrt(la.eigvalsh(K.toarray(), M.toarray())[0]), unit_columns(200, [-2])
    terms = [(lambda s: 1, K), (lambda s: s * (s + omega / 1e7), M)]
    with pytest.warns(fdbt.FDBTWarning, match="fewer than six correct digits at 1 of"):
        fdbt.frequency_response(fdbt.FrequencyDependentModel(terms, B, B.T), [omega])


def structure_with(a, b):
    K = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30), format="csc")
    M, B = sparse.eye_array(30, format="csc"), np.eye(30, 1)
    fom = SecondOrderModel.from_matrices(M, a * M + b * K, K, B, B.T)
    return Workspace.of(fom, None, (0, 1), None).pencil


def test_alpha_is_bounded_between_the_samples():
    alpha, grid = coercivity(structure_with(1e-4, 1e-2), 0, 1, None).alpha, np.array([0, 0.01, 1])
    least = alpha(np.linspace(0, 1, 10_001)).min()
    assert 0.9 * least < least_around(alpha, grid)[1] <= least < alpha(grid).min() / 4


def test_damping_by_stiffness_alone_gives_no_alpha_at_zero():
    assert coercivity(structure_with(0, 1e-2), 0, 1, None) is None
