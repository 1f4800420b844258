import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from scipy.sparse.linalg import eigsh

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.backends import (
    CHAINS,
    CheckedFactor,
    MatrixPolynomial,
    ldlt,
    pardiso,
    selection,
    superlu,
)
from fdbt_largescale.backends.selection import is_installed
from fdbt_largescale.backends.superlu import PivotingLU
from fdbt_largescale.backends.threads import worker_threads
from fdbt_largescale.dense.band import Band
from fdbt_largescale.errors import SingularShiftError
from fdbt_largescale.pencil.base import Hermitian, Solve
from fdbt_largescale.pencil.factorisation import Resources
from fdbt_largescale.pencil.preparation import make_pencil
from fdbt_largescale.surrogate.shifts import opening_shifts

MODELS = {
    "ladder": lambda: gallery.ladder(300, 0.01),
    "heat": lambda: gallery.heat_2d(900),
    "flow": lambda: gallery.convection_diffusion(900),
    "circuit": lambda: gallery.rlc_grid(900),
}


def require(backend):
    if not is_installed(backend):
        pytest.skip(f"the extra [{backend}] is not installed")


@pytest.mark.parametrize("backend", [x for x in CHAINS if "mumps" not in x])  # See test_mpi.py.
@pytest.mark.parametrize("name", MODELS)
def test_every_back_end_solves_every_kind_of_shift(backend, name):
    require(backend)
    pencil = make_pencil(MODELS[name](), None, None, Resources(backend=backend))
    real = np.random.default_rng(0).standard_normal((pencil.order, 3))
    for shift in pencil.rate * np.array([0.1, 0.1 + 1j, -2j]):
        for rhs in real, real * (1 + 2j):
            for adjoint in False, True:
                [x] = pencil.solve([Solve(shift, rhs, adjoint)])
                s = np.conj(shift) if adjoint else shift
                assert np.allclose(s * pencil.apply_E(x, adjoint) - pencil.apply_A(x, adjoint), rhs)


def used(fom, shift=1.0, **resources):
    pencil = make_pencil(fom, None, None, Resources(**resources))
    pencil.solve([Solve(shift, pencil.B)])
    return pencil.backend


def test_the_structure_chooses_the_back_end():
    ladder = gallery.ladder(500)
    order = np.random.default_rng(0).permutation(500)
    A, B, C, D, _ = ladder.to_abcde_matrices()
    assert (
        used(type(ladder).from_matrices(A[order][:, order], B[order], C[:, order]))
        == "TridiagonalLU"
    )
    assert used(gallery.mass_spring_chain(500)) == "TridiagonalLU"
    assert used(gallery.mass_spring_chain(500).to_lti()) == "BandedLU"
    assert used(gallery.heat_2d(2500)) == used(gallery.heat_2d(2500), 1j) == "SymmetricLDL"
    assert used(gallery.convection_diffusion(2500)) == "OrderedLU"


def test_cholmod_takes_definite_shifts_only():
    require("cholmod")
    heat = gallery.heat_2d(900)
    assert used(heat, backend="cholmod") == "Cholesky"
    assert used(heat, -100.0, backend="cholmod") == used(heat, 1j, backend="cholmod") == "OrderedLU"
    assert used(gallery.convection_diffusion(900), backend="cholmod") == "OrderedLU"


def test_a_wrong_answer_makes_the_next_back_end_take_over(monkeypatch):
    class Sloppy(PivotingLU):
        def solve(self, rhs, adjoint):
            return 1.001 * super().solve(rhs, adjoint)

    monkeypatch.setitem(CHAINS, "sloppy", (Sloppy, PivotingLU))
    assert CheckedFactor(sparse.eye_array(5, format="csc"), "sloppy").backend == "PivotingLU"


def test_a_singular_matrix_is_an_error():
    with pytest.raises(SingularShiftError):
        CheckedFactor(sparse.csc_array(np.ones((3, 3))), "superlu")


def test_a_factor_is_freed_by_the_thread_that_made_it(monkeypatch):
    threads = []

    class Watched(PivotingLU):
        def __init__(self, matrix):
            super().__init__(matrix)
            threads.append(threading.current_thread())

        def __del__(self):
            threads.append(threading.current_thread())

    monkeypatch.setitem(CHAINS, "watched", (Watched,))
    CheckedFactor(sparse.eye_array(5, format="csc"), "watched")
    for worker in worker_threads():
        worker.submit(lambda: None).result()
    assert len(threads) == 2 and threads[0] is threads[1] is not threading.current_thread()


def test_one_pole_at_a_time_if_two_factorisations_do_not_fit():
    fom, band = gallery.heat_3d(3375), (0, 100)
    roomy = fdbt.IntervalFDBTReductor(fom, band)
    cramped = fdbt.IntervalFDBTReductor(fom, band, solver=fdbt.Solver(memory_gb=0.02))
    errors = [fdbt.band_error(fom, r.reduce(8), band).value for r in (roomy, cramped)]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)
    assert len(cramped._workspace.pencil._factors) == 1 < roomy.record.factorisations


def test_a_second_pole_is_spared_where_factorisations_are_dear():
    fom, band = gallery.heat_3d(25**3), (0, 100)
    ours, lu = (
        fdbt.IntervalFDBTReductor(fom, band, solver=fdbt.Solver(backend=name))
        for name in ("ldlt", "superlu")
    )
    assert fdbt.band_error(ours.reduce(8), lu.reduce(8), band).relative < 1e-5
    assert ours.record.factorisations < lu.record.factorisations


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize("leak", [1.0, 1e-13, 0.0])
def test_a_pole_at_zero_is_taken_only_where_the_proof_can_use_it(leak):
    n = 300
    step = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    A, B = -step.T @ step - sparse.diags_array(leak * np.eye(n)[0]), np.eye(n)[:, [n // 3]]
    fom, omega = LTIModel.from_matrices(sparse.csc_array(A), B, B.T), np.array([0.01, 0.03, 0.1])
    poles = opening_shifts(Band.between(0, 0.1, True), make_pencil(fom, None, 0.1, Resources()))
    assert (0 in poles) == (leak == 1)
    rom = fdbt.reduce_band(fom, (0, 0.1), rtol=1e-8).rom
    exact = [B.T @ np.linalg.solve(1j * w * np.eye(n) - A.toarray(), B) for w in omega]
    assert fdbt.frequency_response(rom, omega) == pytest.approx(np.array(exact), rel=1e-5)


def test_the_cache_keeps_to_its_budget():
    pencil = make_pencil(gallery.heat_2d(2500), None, None, Resources())
    pencil._budget = 2.5 * pencil._bytes_per_factor
    for shift in 1.0, 2.0, 3.0, 2.0, 4.0:
        pencil.solve([Solve(shift, pencil.B)])
    assert [pencil.is_factorised(s) for s in (1.0, 2.0, 3.0, 4.0)] == [False, True, False, True]
    assert pencil.factorisations == 4


@pytest.mark.parametrize("solver", [fdbt.KrylovLyapunovSolver, fdbt.ADILyapunovSolver])
@pytest.mark.parametrize("make", [gallery.heat_2d, gallery.convection_diffusion])
def test_pymors_own_truncation_runs_on_our_solvers(solver, make):
    fom = make(225)
    ours = fom.with_(matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=solver()))
    assert ours.hsv()[:8] == pytest.approx(fom.hsv()[:8], rel=1e-5)
    assert BTReductor(ours).reduce(8).order == 8
    with pytest.raises(fdbt.UnstableModelError):
        ours.with_(A=fom.A + fom.E * 200).hsv()


def test_pardiso_gets_sorted_rows_with_every_diagonal_entry():
    matrix = sparse.csc_array(np.array([[0.0, 1, 2], [3, 0, 4], [5, 6, 0]]))
    rows = pardiso.with_stored_diagonal(matrix)
    assert list(rows.indices) == [0, 1, 2] * 3 and np.array_equal(rows.toarray(), matrix.toarray())


def test_a_broken_extra_is_passed_over_unless_it_is_asked_for(monkeypatch):
    def broken(*_):
        raise ImportError("libcholmod.so.3 is missing")

    monkeypatch.setattr(selection, "is_installed", lambda name: True)
    monkeypatch.setattr(selection, "import_module", broken)
    monkeypatch.setattr(selection, "library", broken)
    with pytest.warns(fdbt.FDBTWarning, match="installed but broken"):
        assert used(gallery.convection_diffusion(6400)) == "OrderedLU"
    with pytest.raises(fdbt.FDBTError, match="libcholmod.so.3 is missing"):
        fdbt.Solver(backend="cholmod")


@pytest.mark.parametrize("is_missing", [False, True])
def test_another_order_stands_in_for_metis(monkeypatch, is_missing):
    def failing(*_, **__):
        raise RuntimeError("Caught an unknown exception!")

    def fill():
        pencil = make_pencil(gallery.heat_2d(10_000), None, None, Resources(backend="superlu"))
        pencil.solve([Solve(1.0, pencil.B)])
        return pencil.factor_entries

    usual = fill()
    monkeypatch.setattr(pytest.importorskip("pymetis"), "nested_dissection", failing)
    if is_missing:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    assert usual != fill() < 2 * usual


@pytest.mark.parametrize(
    "platform, machine, absent",
    [("win32", "AMD64", {"pymetis"}), ("darwin", "x86_64", {"mkl"}), ("linux", "x86_64", set())],
)
def test_nothing_is_required_where_it_has_no_wheel(platform, machine, absent):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    wanted = map(Requirement, project["dependencies"] + project["optional-dependencies"]["pardiso"])
    where = {"sys_platform": platform, "platform_machine": machine}
    assert {x.name for x in wanted if x.marker and not x.marker.evaluate(where)} == absent


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_lack_of_memory_is_named(monkeypatch, error):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(superlu, "splu", failing)
    with pytest.raises(fdbt.NotConvergedError, match="out of memory.*memory_gb"):
        fdbt.reduce_band(gallery.convection_diffusion(2500), (0, 100), rtol=1e-3)


@pytest.mark.parametrize("solver", [fdbt.KrylovLyapunovSolver, fdbt.ADILyapunovSolver])
def test_a_zero_right_hand_side_has_a_zero_gramian(solver):
    fom = gallery.heat_2d(225)
    fom = fom.with_(
        B=fom.B * 0, matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=solver())
    )
    assert not fom.gramian("c_lr").to_numpy().any()


def test_all_shifts_share_one_analysis_and_inertia_decides_definiteness(monkeypatch):
    analyses, analyse = [], ldlt.rslab.analyze
    monkeypatch.setattr(
        ldlt.rslab, "analyze", lambda *a, **k: analyses.append(a) or analyse(*a, **k)
    )
    fom = gallery.heat_2d(900)
    slowest = eigsh(-fom.A.matrix, 1, fom.E.matrix, sigma=0)[0].item()
    pencil = make_pencil(fom, None, None, Resources())
    verdicts = [pencil.is_definite(Hermitian(x * slowest)) for x in (0, -0.99, -1.01, -3)]
    assert verdicts == [True, True, False, False] and len(analyses) == 1


def test_superlu_stands_behind_the_ldlt():
    rng = np.random.default_rng(0)
    matrix = sparse.csc_array(rng.standard_normal((6, 6)) + 5 * np.eye(6))
    factor, rhs = CheckedFactor(matrix, "ldlt"), rng.standard_normal((6, 2))
    assert factor.backend == "ReorderedLU"
    assert matrix.T @ factor.solve(rhs, adjoint=True) == pytest.approx(rhs)


@given(st.integers(0, 10**6), st.sampled_from([0.0, -1.0, 0.3 + 2j]))
def test_terms_on_one_pattern_add_up(seed, point):
    rng = np.random.default_rng(seed)
    shares = rng.choice([0, 0.3, 1], rng.integers(2, 4))
    dense = [rng.integers(-1, 2, (5, 5)) * (rng.random((5, 5)) < x) * 1.0 for x in shares]
    dense[-1] = dense[-1] * rng.choice([1, 1j])
    terms = [sparse.csc_array(x) for x in dense]
    matrix = MatrixPolynomial(terms).at(point)
    assert matrix.toarray() == pytest.approx(sum(x * point**i for i, x in enumerate(dense)))
    assert matrix.data.all() and all(map(np.array_equal, dense, (x.toarray() for x in terms)))
