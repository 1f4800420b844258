"""What all reductors share: their interface, reuse of work, and errors for bad input."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.iosys import LTIModel
from pymor.parameters.functionals import ProjectionParameterFunctional
from systems import random_system

import fdbt_largescale as fdbt
from fdbt_largescale import IntervalFDBTReductor, SFFDBTReductor, gallery
from fdbt_largescale.surrogate.krylov import RationalKrylov

W = np.linspace(0, 1, 9)


def test_a_real_model_gets_a_real_one_on_the_widened_band():
    reductor = IntervalFDBTReductor(random_system(0), (0.5, 2))
    assert reductor.band == (-2, 2)
    assert all(np.isrealobj(matrix) for matrix in ref.matrices(reductor.reduce(4)))


def test_work_is_reused_and_extended_only_if_needed():
    reductor = IntervalFDBTReductor(gallery.heat_2d(2500), (0, 100))
    assert reductor.record is None
    reductor.reduce(6)
    first = reductor.record
    reductor.reduce(3)
    assert reductor.record == first
    reductor.reduce(first.converged_order + 1)
    assert reductor.record.steps > first.steps > first.factorisations / 2
    assert 0 < first.residual < 1e-2 and first.rank < 100


def test_results_are_repeatable():
    fom = gallery.convection_diffusion(10_000)
    first, second = (IntervalFDBTReductor(fom, (0, 100)).reduce(8) for _ in range(2))
    assert np.array_equal(first.A.matrix, second.A.matrix)


def test_integer_matrices_do_not_overflow():
    A, B = np.array([[-120, 100], [-100, -90]]), np.array([[200], [250]])
    small = LTIModel.from_matrices(
        sparse.csr_array(A.astype(np.int8)), B.astype(np.uint8), B.T.astype(np.uint8)
    )
    expected = ref.interval(ref.Dense(1.0 * A, 1.0 * B, 1.0 * B.T, np.zeros((1, 1))), -50, 50, 1)
    assert ref.response(IntervalFDBTReductor(small, (0, 50)).reduce(1), W) == pytest.approx(
        expected.rom(W)
    )


def test_a_parametric_model_is_reduced_at_mu():
    fom = random_system(0, 20)
    parametric = fom.with_(A=fom.A * ProjectionParameterFunctional("k"))
    rom = IntervalFDBTReductor(parametric, (0, 1), mu=3.0).reduce(3)
    G = ref.dense(fom)
    assert ref.response(rom, W) == pytest.approx(
        ref.interval(G._replace(A=3 * G.A), -1, 1, 3).rom(W)
    )
    with pytest.raises(fdbt.InvalidModelError, match="pass their values as mu"):
        IntervalFDBTReductor(parametric, (0, 1))
    with pytest.raises(fdbt.FDBTError, match="does not fit"):
        IntervalFDBTReductor(parametric, (0, 1), mu={"other": 1})


@pytest.mark.parametrize("solver", ["krylov", "adi"])
@pytest.mark.parametrize("kind", ["interval", "sf"])
def test_reconstruct_approximates_the_full_state(kind, solver):
    fom = gallery.heat_2d(400)
    if kind == "interval":
        reductor = IntervalFDBTReductor(fom, (0, 100), solver=solver)
    else:
        reductor = SFFDBTReductor(fom, 30, 100, solver=solver)
    rom = reductor.reduce(12)
    full, reduced = (np.linalg.solve(30j * G.eye - G.A, G.B) for G in map(ref.dense, (fom, rom)))
    states = reductor.reconstruct(rom.solution_space.from_numpy(reduced))
    assert states in fom.solution_space
    assert np.linalg.norm(states.to_numpy() - full) < 0.05 * np.linalg.norm(full)


def test_an_order_above_the_rank_gives_the_rank_with_a_warning():
    with pytest.warns(fdbt.FDBTWarning, match="numerical rank") as caught:
        rom = IntervalFDBTReductor(gallery.example_2(), (0, 1)).reduce(10)
    assert rom.order == 4 and caught[0].filename == __file__


def test_the_reduced_model_is_simulated_like_the_full_one():
    fom = gallery.heat_2d(400).with_(T=0.5, time_stepper=ImplicitEulerTimeStepper(50))
    rom = IntervalFDBTReductor(fom, (0, 100)).reduce(10)
    full, reduced = (model.output(input="[sin(9 * t[0]), t[0]]") for model in (fom, rom))
    assert np.abs(full - reduced).max() < 1e-3 * np.abs(full).max()


def test_a_model_with_one_state():
    one = np.ones((1, 1))
    fom = LTIModel.from_matrices(-one, one, one)
    assert ref.response(IntervalFDBTReductor(fom, (0, 1)).reduce(1), W) == pytest.approx(
        ref.response(fom, W)
    )


def test_the_default_solver_falls_back_on_adi(monkeypatch):
    def give_up(*_, **keywords):
        raise fdbt.NotConvergedError("no progress")

    fom = random_system(0)
    monkeypatch.setattr(RationalKrylov, "_next_chains", give_up)
    reductor = IntervalFDBTReductor(fom, (0, 1))
    rom = reductor.reduce(3)
    assert reductor.record.solver == "ADI"
    assert ref.response(rom, W) == pytest.approx(
        ref.interval(ref.dense(fom), -1, 1, 3).rom(W), rel=1e-3
    )
    with pytest.raises(fdbt.NotConvergedError):
        IntervalFDBTReductor(fom, (0, 1), solver="krylov").reduce(3)


def test_the_long_ladder_needs_far_less_memory_than_a_dense_matrix():
    fom, band = gallery.ladder(20_001), (-0.005, 0.005)
    reductor = IntervalFDBTReductor(fom, band)
    tracemalloc.start()
    with pytest.warns(fdbt.FDBTWarning, match="resonances outside the band"):
        rom = reductor.reduce(51)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fom.order**2 / 15
    measured = fdbt.band_error(fom, rom, band)
    assert rom.order == 51 and np.linalg.eigvals(rom.A.matrix).real.max() < 0
    assert measured.relative <= 5e-2 and measured.value <= reductor.error_bound()
    assert reductor.error_envelope(0.01) == np.inf and reductor.record.method == "limited+refit"


def test_a_reductor_is_freed_without_the_cycle_collector():
    gc.disable()
    try:
        reductor = IntervalFDBTReductor(gallery.heat_2d(2500), (0, 100))
        reductor.reduce(tol=1e-6)
        pencil = weakref.ref(reductor._workspace.pencil)
        del reductor
        assert pencil() is None
    finally:
        gc.enable()


def broken(**matrices):
    return LTIModel.from_matrices(
        **{"A": -np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))} | matrices
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: IntervalFDBTReductor(broken(), (2, 1)), "reversed"),
        (lambda: IntervalFDBTReductor(broken(), (1, 1)), "empty"),
        (lambda: IntervalFDBTReductor(broken(), (0, np.inf)), "finite"),
        (lambda: IntervalFDBTReductor(broken(), 5), "pair"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1), solver="fast"), "solver must be"),
        (lambda: IntervalFDBTReductor(np.eye(2), (0, 1)), "expected a pyMOR model"),
        (lambda: IntervalFDBTReductor(broken(sampling_time=10), (0, 1)), "Nyquist"),
        (lambda: IntervalFDBTReductor(broken(A=np.diag([np.nan, 1])), (0, 1)), "A contains NaN"),
        (lambda: IntervalFDBTReductor(broken(D=np.array([[np.inf]])), (0, 1)), "D contains NaN"),
        (lambda: IntervalFDBTReductor(broken(B=np.zeros((2, 1))), (0, 1)), "zero"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).reduce(), "needs an order"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).reduce(0), "positive integer"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).reduce(1.5), "positive integer"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).reduce(tol=-1), "positive"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).gramian("c_dense"), "c_lr"),
        (lambda: IntervalFDBTReductor(broken(), (0, 1)).error_envelope(0), "reduce first"),
        (lambda: SFFDBTReductor(broken(), 0, 0), "epsilon must be positive"),
        (lambda: SFFDBTReductor(broken(), np.nan), "omega"),
        (lambda: SFFDBTReductor(broken(A=np.diag([0.0, -1])), 0, 1).reduce(1), "on a pole"),
        (lambda: SFFDBTReductor(broken(A=np.diag([0.0, -1])), 0), "on a pole"),
        (lambda: SFFDBTReductor(broken(A=np.diag([1.0, -1])), 0, 1).reduce(1), "pole at 1"),
        (lambda: fdbt.SPAReductor(broken(), -1), "rho"),
        (lambda: fdbt.FrequencyWeightedBTReductor(broken(), broken(A=np.eye(2))), "unstable"),
        (lambda: fdbt.Solver(tol=2), "between 0 and 1"),
        (lambda: fdbt.Solver(backend="magic"), "unknown back end"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fdbt.FDBTError, match=message):
        call()
