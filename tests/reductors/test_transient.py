"""reduce_transient and step_response, against matrix exponentials and ngspice."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from random_transients import (
    by_exponentials,
    by_modes,
    by_steps,
    judged,
    judged_in_general,
    outside,
    sizes,
    standard_matrices,
)
from random_transients import diffusion as random_diffusion
from simulators import needs_ngspice, ngspice
from systems import descriptor_system, diffusion, random_system, structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.dense.steps import as_parts, step_values
from fdbt_largescale.dense.system import System
from fdbt_largescale.gallery.netlists import bus_lines
from fdbt_largescale.surrogate.goal import Tolerance
from fdbt_largescale.transforms.steps import StepProblem
from fdbt_largescale.transient.contour import Contours
from fdbt_largescale.transient.span import Span
from fdbt_largescale.transient.target import TimeGoal, Unit

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


@pytest.mark.parametrize("seed", range(8))
def test_heat_and_rc_models_are_proved(seed):
    result, error, over_tolerance, variation = judged(seed, n=110)
    assert result.is_proved and error <= result.bound and over_tolerance <= 1
    assert variation <= result.input_bound


@pytest.mark.parametrize("seed", [3, 7, 18, 20, 27, 34])
def test_the_estimate_holds_for_other_models(seed):
    result, error, over_tolerance, _ = judged_in_general(seed)
    assert not result.is_proved and result.why_estimated and result.input_bound is None
    assert error <= result.bound <= 1.5 * error and over_tolerance <= 1


def test_the_contours_bound_the_step_response_of_each_pole():
    contours, poles = Contours.between(1e-3, 1e3), np.append(0, np.geomspace(1e-6, 1e6, 25))
    for pole in poles:
        bounds = contours.terms(np.abs(1 / (contours.points + pole))).sum(axis=1)
        late = contours.edges[1:]
        exact = -np.expm1(-pole * late) / pole if pole else late
        assert (exact <= bounds).all() and (bounds <= 4 * exact).all()


def test_a_coarse_surrogate_has_an_error_that_its_bound_covers():
    # At this tolerance the surrogate's own error is far above rounding, so the proof is needed.
    rng = np.random.default_rng(3)
    (K, E, _), B = random_diffusion(rng, 300), np.eye(300)[:, rng.choice(300, 3)]
    fom = LTIModel.from_matrices(sparse.csc_array(-K), B, B.T, E=sparse.csc_array(E))
    goal = TimeGoal(Span(0.0, 1e4), Tolerance(relative=0.3), Unit.PEAK)
    certificate = StepProblem(fom, None, goal, fdbt.Solver()).certificate()
    target = certificate.target
    errors = sizes(by_modes(standard_matrices(fom), target.times) - target.values)
    assert errors.max() > 1e-8 * target.peak
    assert (errors <= certificate.gap(target.times)).all()


def test_a_point_source_starts_right():
    heat = gallery.heat_2d(400)
    B = np.eye(400)[:, [210]]
    fom, times = (
        LTIModel.from_matrices(heat.A.matrix, B, B.T, E=heat.E.matrix),
        np.geomspace(1e-12, 10),
    )
    result = fdbt.reduce_transient(fom, (0, np.inf), rtol=1e-3, pointwise=True)
    full, reduced = (by_modes(standard_matrices(x), times) for x in (fom, result.rom))
    assert result.excluded == [] and reduced == pytest.approx(full, rel=1e-3, abs=0)
    assert not fdbt.step_response(result.rom, [0.0]).any()


def test_the_bound_holds_for_the_worst_bounded_input():
    heat = gallery.heat_2d(144)
    fom = LTIModel.from_matrices(
        heat.A.matrix, heat.B.matrix[:, :1], heat.C.matrix[:1], E=heat.E.matrix
    )
    result, times = fdbt.reduce_transient(fom, (0, 1), rtol=1e-2), np.linspace(0, 1, 20001)
    errors = np.subtract(*(by_modes(standard_matrices(x), times) for x in (fom, result.rom)))
    # The worst input has the sign of the error's impulse response, backwards in time.
    worst = np.abs(np.diff(errors.ravel())).sum()
    assert result.bound < worst <= result.input_bound <= 1.2 * worst


def test_a_passive_network_stays_passive_with_its_feedthrough():
    chain = diffusion(3, n=90)
    B, E = np.eye(90)[:, [3, 40]], sparse.diags_array(1.0 * (np.arange(90) % 3 > 0), format="csc")
    fom = LTIModel.from_matrices(chain.A.matrix, B, B.T, E=E)
    result = fdbt.reduce_transient(fom, (0, np.inf), rtol=1e-4, keep_structure=True)
    first = by_modes(standard_matrices(fom), [0.0])
    assert result.is_proved and fdbt.check_passivity(result.rom) and first.any()
    assert fdbt.step_response(result.rom, [0.0]) == pytest.approx(first, abs=1e-12)


def test_a_free_undamped_structure_stays_a_structure():
    fom, times = structure(1, a=0, b=0, grounded=False, n=40), np.linspace(0, 8, 200)
    result = fdbt.reduce_transient(fom, (0, 8), rtol=1e-2, keep_structure=True)
    errors = sizes(np.subtract(*(by_steps(standard_matrices(x), times) for x in (fom, result.rom))))
    assert hasattr(result.rom, "M") and result.rom.order < 40
    assert errors.max() <= result.bound <= result.tol


def test_a_short_span_of_a_damped_structure_reports_its_progress():
    fom, records, times = structure(0, n=20), [], np.linspace(0, 1e-6, 5)
    result = fdbt.reduce_transient(
        fom, (0, 1e-6), rtol=1e-2, solver=fdbt.Solver(progress=records.append)
    )
    errors = np.subtract(*(by_exponentials(standard_matrices(x), times) for x in (fom, result.rom)))
    assert records and sizes(errors).max() <= result.bound <= result.tol


def test_a_response_that_grows_with_frequency_takes_a_ramp():
    fom, proper, slope = descriptor_system(0, 2)
    result, times = (
        fdbt.reduce_transient(fom, (0, 5), rtol=1e-4, rise_time=1),
        np.linspace(0.01, 5, 40),
    )
    exact = (
        by_exponentials(standard_matrices(proper), times, 1.0) + (times < 1)[:, None, None] * slope
    )
    reduced = fdbt.step_response(result.rom, times, rise_time=1)
    assert sizes(reduced - exact).max() <= result.bound
    with pytest.raises(fdbt.InvalidModelError, match="impulse"):
        fdbt.reduce_transient(fom, (0, 5), rtol=1e-4)


def test_times_beside_a_zero_of_the_response_are_excluded():
    fom = fdbt.as_model((np.diag([-1.0, -10.0, -100.0]), np.ones(3), np.array([-1.0, 5.0, 0.1])))
    with pytest.warns(fdbt.FDBTWarning, match="nearly zero"):
        result = fdbt.reduce_transient(fom, (0, 10), rtol=1e-2, pointwise=True)
    times = np.linspace(1e-3, 10, 5000)
    full, reduced = (by_modes(standard_matrices(x), times).ravel() for x in (fom, result.rom))
    [(low, high)], counts = result.excluded, outside(times, result.excluded)
    assert high - low < 0.05 and np.diff(np.sign(full[counts])).any()
    assert reduced[counts] == pytest.approx(full[counts], rel=1e-2)


def test_many_outputs_are_proved_from_one_side():
    chain = diffusion(5, n=200)
    fom = LTIModel.from_matrices(
        chain.A.matrix, np.eye(200)[:, [20]], np.eye(200)[::4], E=chain.E.matrix
    )
    result, times = fdbt.reduce_transient(fom, (1, np.inf), rtol=1e-3), np.geomspace(1, 1e6, 300)
    errors = sizes(np.subtract(*(by_modes(standard_matrices(x), times) for x in (fom, result.rom))))
    assert result.is_proved and errors.max() <= result.bound <= result.tol


def test_the_result_gives_the_field_and_survives_pickling():
    fom, times = gallery.heat_2d(225), np.geomspace(1e-2, 1, 5)
    result = pickle.loads(pickle.dumps(fdbt.reduce_transient(fom, (0, 1), rtol=1e-6)))
    A, B, _, _ = standard_matrices(result.rom)
    E, K = fom.E.matrix.toarray(), fom.A.matrix.toarray()
    own = by_exponentials((A, B, result.V, 0 * result.V @ B), times)
    full = np.linalg.solve(E, K), np.linalg.solve(E, fom.B.matrix), np.eye(225), np.zeros((225, 2))
    assert sizes(own - by_modes(full, times)).max() < 0.05 * sizes(own).max()
    assert "proved" in repr(result) and "any input" in repr(result)


@needs_ngspice
def test_the_estimate_holds_against_ngspice_for_a_coupled_bus(tmp_path):
    fom, rise = gallery.coupled_bus(2, 12), 1e-10
    result = fdbt.reduce_transient(fom, (0, 1e-9), rtol=1e-2, rise_time=rise)
    lines = list(bus_lines(2, 12))
    sources = [x.split() for x in lines if x[0] in "iI"]
    deck = [x for x in lines if x[0] not in "iI"] + [f"i1 0 {sources[0][2]} pwl(0 0 {rise} 1)"]
    times, values = ngspice(
        tmp_path, "\n".join(deck), "tran 5e-14 1e-9 0 5e-14", [f"v({x[2]})" for x in sources]
    )
    errors = np.linalg.norm(
        fdbt.step_response(result.rom, times, rise_time=rise)[:, :, 0] - values, axis=1
    )
    assert result.rom.order < fom.order and result.bound / 5 < errors.max() <= result.bound


def test_a_delay_line_without_modes_gets_a_small_real_model():
    matrices, times = (
        (np.eye(40, k=-1) - np.eye(40), np.eye(40, 1), np.eye(1, 40, 39)),
        np.linspace(0, 99),
    )
    result = fdbt.reduce_transient(matrices, (0, np.inf), rtol=1e-2)
    errors = np.subtract(
        *(by_steps(standard_matrices(x), times) for x in (fdbt.as_model(matrices), result.rom))
    )
    assert result.rom.order < 15 and np.isrealobj(errors) and sizes(errors).max() <= result.bound


@pytest.mark.parametrize("rise_time", [0.0, 0.7])
def test_a_model_without_modes_has_its_exponential(rise_time):
    n, times = 30, np.append(0, np.geomspace(1e-6, 300, 40))
    matrices = np.eye(n, k=-1) - np.eye(n), np.eye(n, 2), np.eye(n)[-3:], np.ones((3, 2))
    system = System.standard(*matrices)
    values = step_values(as_parts(system), times, rise_time)
    assert (
        not system.is_modal
        and (fdbt.step_response(matrices, times, rise_time=rise_time) == values).all()
    )
    assert values == pytest.approx(by_exponentials(matrices, times, rise_time), abs=1e-12)


@pytest.mark.parametrize(
    "fom",
    [
        diffusion(2),
        diffusion(2, flow=0.5, n=80),
        structure(2, n=40),
        random_system(2, 30, margin=-0.1),
    ],
    ids=["heat", "flow", "structure", "dense and unstable"],
)
def test_step_response_meets_its_tolerance_at_each_time(fom):
    times = np.array([30, 0, 1e-3, 0.2, 5, 5])
    exact = by_exponentials(standard_matrices(fom), times)
    assert (
        sizes(fdbt.step_response(fom, times) - exact)
        <= 1e-6 * sizes(exact).max() * np.minimum(times, 1)
    ).all()


def test_step_response_of_a_discrete_model_holds_its_samples():
    fom = LTIModel.from_matrices(
        np.array([[0.5]]), np.ones((1, 1)), np.ones((1, 1)), sampling_time=0.1
    )
    assert fdbt.step_response(fom, [0, 0.15, 0.3]).ravel() == pytest.approx([0, 1, 1.75])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda m: fdbt.reduce_transient(m, (1, 0), rtol=0.1), fdbt.FDBTError, "after t1"),
        (lambda m: fdbt.reduce_transient(m, 1, rtol=0.1), fdbt.FDBTError, "a pair"),
        (lambda m: fdbt.reduce_transient(m, (-1, 1), rtol=0.1), fdbt.FDBTError, "negative"),
        (lambda m: fdbt.reduce_transient(m, (0, 1)), fdbt.FDBTError, "needs a tolerance"),
        (
            lambda m: fdbt.reduce_transient(m, (0, 1), 1, pointwise=True),
            fdbt.FDBTError,
            "give an rtol",
        ),
        (
            lambda m: fdbt.reduce_transient(m, (0, 1), rtol=1e-17),
            fdbt.NotConvergedError,
            "rounding",
        ),
        (
            lambda m: fdbt.reduce_transient(m.to_discrete(1), (0, 1), 1),
            fdbt.FDBTError,
            "continuous",
        ),
        (
            lambda m: fdbt.reduce_transient(m.with_(A=-m.A), (0, 50), 1),
            fdbt.UnstableModelError,
            "grows",
        ),
        (lambda m: fdbt.step_response(m, [-1.0]), fdbt.FDBTError, "from zero on"),
        (
            lambda _: fdbt.step_response(structure(0, loss=0.1), [1.0]),
            fdbt.InvalidModelError,
            "loss factor",
        ),
        (
            lambda _: fdbt.reduce_transient(diffusion(0, grounded=False, n=40), (0, np.inf), 1),
            fdbt.UnstableModelError,
            "finite t2",
        ),
    ],
)
def test_bad_input_names_the_way_out(call, error, words):
    with pytest.raises(error, match=words):
        call(diffusion(0, n=20))


def test_a_bound_that_falls_slowly_is_not_given_up():
    result, error, over_tolerance, _ = judged(20)
    assert result.is_proved and error <= result.bound and over_tolerance <= 1
