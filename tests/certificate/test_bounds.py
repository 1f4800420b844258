import numpy as np
import pytest
import reference as ref
from hypothesis import given
from hypothesis import strategies as st
from systems import KINDS, random_system

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.surrogate.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
systems = st.builds(
    lambda seed, n, kind, margin: random_system(seed, n, margin=margin, **KINDS[kind]),
    st.integers(0, 10**6),
    st.integers(2, 70),
    st.sampled_from(list(KINDS)),
    st.sampled_from([1e-3, 0.05, 1.0]),
)
bands = st.tuples(st.floats(-3, 3), st.floats(0.01, 4)).map(lambda x: (x[0], x[0] + x[1]))


def some_orders(count):
    return np.unique(np.linspace(1, count, 5).astype(int))


def errors(G, rom, w):
    return ref.norms(G(w) - ref.response(rom, w))


@given(systems, bands, st.booleans(), st.sampled_from(["auto", "adi"]))
def test_no_interval_bound_is_below_the_error(fom, band, real, solver):
    G, reductor = ref.dense(fom), fdbt.IntervalFDBTReductor(fom, band, real=real, solver=solver)
    bounds, etas = reductor.error_bounds(), reductor.eta_bounds()
    w = ref.fine_grid([G], *reductor.band, 30)[::6]
    w = np.append(w, reductor.band)
    wide = np.append(w, np.linspace(-12, 12, 25))
    for r in some_orders(len(bounds)):
        rom = reductor.reduce(r)
        assert errors(G, rom, w).max() <= min(bounds[r - 1], etas[r - 1])
        assert (errors(G, rom, wide) <= reductor.error_envelope(wide)).all()
        assert (np.linalg.eigvals(rom.A.matrix).real < 0).all()


@given(systems, st.floats(-2, 2), st.floats(0.01, 30))
def test_no_single_frequency_bound_is_below_the_error(fom, omega, epsilon):
    G, reductor = ref.dense(fom), fdbt.SFFDBTReductor(fom, omega, epsilon)
    bounds = reductor.error_bounds()
    for r in some_orders(len(bounds)):
        assert errors(G, reductor.reduce(r), [omega])[0] <= bounds[r - 1]


@given(systems, st.sampled_from(["standard", "spa", "modified"]))
def test_no_global_bound_is_below_the_error(fom, method):
    reductor = {
        "standard": lambda: fdbt.StandardBTReductor(fom),
        "spa": lambda: fdbt.SPAReductor(fom, 0.3),
        "modified": lambda: fdbt.ModifiedFrequencyLimitedBTReductor(fom, (0.5, 1)),
    }[method]()
    G, bounds = ref.dense(fom), reductor.error_bounds()
    w = np.append(ref.fine_grid([G], -9, 9, 50)[::40], 1e6)
    for r in some_orders(len(bounds)):
        assert errors(G, reductor.reduce(r), w).max() <= bounds[r - 1]


@pytest.mark.parametrize("seed", range(3))
def test_entire_frequency_estimates_cover_all_frequencies(seed):
    fom = random_system(seed, 30, **KINDS["mimo"])
    G = ref.dense(fom)
    for reductor in fdbt.IntervalFDBTReductor(fom, (0, 1)), fdbt.SFFDBTReductor(fom, 0.5, 3):
        error = errors(G, reductor.reduce(4), np.append(np.linspace(-9, 9, 300), 1e7)).max()
        assert error <= reductor.entire_frequency_estimate() < np.inf


def test_the_interval_entire_frequency_estimate_is_the_papers_sum():
    fom, w = gallery.example_2(), np.append(np.linspace(0, 30, 3001), 1e9)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 0.8))
    total = 0
    for G in ref.dense(fom), ref.dense(reductor.reduce(2)):
        M, N = ref.interval_factors(G.A, -0.8, 0.8)
        total += ref.norms(G(w) - ref.Dense(G.A, M @ G.B, G.C @ M, G.D + G.C @ N @ G.B)(w)).max()
    expected = total + 2 * ref.interval(ref.dense(fom), -0.8, 0.8, 2).hsv[2:].sum()
    assert reductor.entire_frequency_estimate() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("band, real", [((0, 1), True), ((0.3, 1.2), False)])
def test_matched_edges_make_twice_the_tail_a_bound(band, real):
    fom = random_system(0, 30, **KINDS["mimo"])
    reductor = fdbt.IntervalFDBTReductor(fom, band, real=real, match_edges=True)
    rom = reductor.reduce(5)
    w = np.linspace(*reductor.band, 101)
    error = ref.norms(ref.dense(fom)(w) - rom.transfer_function.freq_resp(w))
    assert max(error[0], error[-1]) < 1e-10 * ref.norms(ref.dense(fom)(w)).max()
    assert error.max() <= reductor.error_bound() <= 2 * reductor.hsv()[5:].sum()
    assert reductor.error_bounds()[6 - 1] == pytest.approx(2 * reductor.hsv()[6:].sum())


@pytest.mark.parametrize("solver", [fdbt.Solver, fdbt.KrylovSolver, fdbt.ADISolver])
def test_a_starved_solver_never_states_a_false_bound(solver):
    fom, outcomes = gallery.convection_diffusion(400, speed=150), set()
    full = ref.response(fom, w := np.linspace(0, 600, 25))
    for steps in 1, 3, 6, 12, 24, 200:
        reductor = fdbt.IntervalFDBTReductor(fom, (0, 600), solver=solver(max_steps=steps, tol=0.5))
        try:
            rom = reductor.reduce(12)
        except fdbt.NotConvergedError as error:
            assert "max_steps" in str(error)
            outcomes.add("refused")
        else:
            assert ref.norms(full - ref.response(rom, w)).max() <= reductor.error_bound()
            outcomes.add("bounded")
    assert outcomes == {"refused", "bounded"}


def test_the_exact_check_catches_a_fooled_convergence_test(monkeypatch):
    monkeypatch.setattr(Projection, "is_exact", True)
    reductor = fdbt.IntervalFDBTReductor(gallery.ladder(201), (0, 0.5))
    reductor.reduce(50)
    with pytest.raises(fdbt.NotConvergedError, match="no bound is stated"):
        reductor.error_bounds()


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_a_tolerance_gives_the_smallest_order_whose_bound_meets_it(tol):
    fom = gallery.heat_2d(900)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 100))
    rom = reductor.reduce(tol=tol)
    assert np.argmax(reductor.error_bounds() <= tol) == rom.order - 1
    assert fdbt.band_error(fom, rom, (0, 100)).value <= tol


def test_an_unreachable_tolerance_names_the_best_one():
    reductor = fdbt.IntervalFDBTReductor(gallery.heat_2d(400), (0, 100))
    with pytest.raises(fdbt.NotConvergedError, match="best bound is") as caught:
        reductor.reduce(tol=1e-30)
    best = float(str(caught.value).split("best bound is ")[1].split(",")[0])
    assert reductor.reduce(tol=1.01 * best).order > 10


def test_with_both_the_order_is_a_limit():
    reductor = fdbt.IntervalFDBTReductor(gallery.heat_2d(400), (0, 100))
    assert reductor.reduce(20, tol=1e-4).order < 5
    with pytest.warns(fdbt.FDBTWarning, match="largest allowed"):
        assert reductor.reduce(3, tol=1e-12).order == 3


def test_a_bound_stays_true_of_a_model_handed_out_before_more_work():
    reductor = fdbt.IntervalFDBTReductor(gallery.convection_diffusion(900), (0, 300))
    first, bound = reductor.reduce(2), reductor.error_bound()
    reductor.reduce(25)
    assert reductor.error_bounds()[1] == bound
    assert np.array_equal(reductor.reduce(2).A.matrix, first.A.matrix)


def test_methods_without_a_bound_say_so():
    reductor = fdbt.FrequencyLimitedBTReductor(gallery.example_2(), (0, 1))
    assert not reductor.has_bound and not reductor.preserves_stability
    for call in reductor.error_bounds, lambda: reductor.reduce(tol=1):
        with pytest.raises(fdbt.FDBTError, match="no error bound"):
            call()


@pytest.mark.parametrize(
    "name, band",
    [("build", (0, 8)), ("CDplayer", (0, 100)), ("tline", (0, 2e11))],
)
def test_bounds_hold_up_to_the_numerical_rank(public, name, band):
    fom = public(name)
    reductor = fdbt.IntervalFDBTReductor(fom, band)
    rank, w = reductor.reduce(fom.order).order, np.linspace(*band, 30)
    full, bounds = ref.response(fom, w), reductor.error_bounds()
    for r in [*range(rank, 10, -3), *range(1, min(rank, 10) + 1)]:
        assert ref.norms(full - ref.response(reductor.reduce(r), w)).max() <= bounds[r - 1]
