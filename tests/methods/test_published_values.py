"""Figures from an independent dense transcription of the paper, and the paper's findings."""

import numpy as np
import pytest
import reference as ref
from pytest import approx

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

pytestmark = pytest.mark.filterwarnings("ignore:the reduced model is unstable")


@pytest.mark.parametrize(
    "epsilon, error, bound, entire", [(1, 1.301e-2, 1.303e-2, 3.66), (4, 1.417e-1, 1.431e-1, 1.10)]
)
def test_example_1(epsilon, error, bound, entire):
    fom = gallery.example_1()
    reductor = fdbt.SFFDBTReductor(fom, 0, epsilon)
    rom = reductor.reduce(3)
    assert fdbt.band_error(fom, rom, (0, 0)).value == approx(error, rel=1e-3)
    assert reductor.error_bounds()[2] == approx(bound, rel=1e-3)
    assert reductor.entire_frequency_estimate() == approx(entire, rel=5e-3)


@pytest.mark.parametrize(
    "edge, r, error, eta",
    [
        (0.4, 1, 4.039e-3, 9.529e-3),
        (0.4, 2, 2.505e-5, 8.172e-5),
        (0.8, 1, 7.661e-3, 1.831e-2),
        (0.8, 2, 4.964e-5, 1.620e-4),
    ],
)
def test_example_2(edge, r, error, eta):
    fom = gallery.example_2()
    reductor = fdbt.IntervalFDBTReductor(fom, (-edge, edge))
    rom = reductor.reduce(r)
    assert fdbt.band_error(fom, rom, (-edge, edge)).value == approx(error, rel=1e-3)
    assert reductor.error_bounds()[r - 1] == approx(error, rel=1e-3)
    assert reductor.error_envelope(np.linspace(-edge, edge, 99)).max() == approx(error, rel=1e-3)
    assert reductor.eta_bounds()[r - 1] == approx(eta, rel=1e-3)


def test_ladder_interval():
    fom = gallery.ladder(201)
    # The sum takes in all singular values, which converge only with the whole model.
    reductor = fdbt.IntervalFDBTReductor(fom, (-0.5, 0.5), solver=fdbt.Solver(tol=1e-8))
    assert fdbt.band_error(fom, reductor.reduce(51), (-0.5, 0.5)).value == approx(5.32e-2, rel=1e-2)
    assert 2 * reductor.hsv()[51:].sum() == approx(4.83, rel=2e-3)
    assert reductor.error_envelope(0) == approx(4.83, rel=2e-3)
    assert reductor.error_bound() == approx(5.32e-2, rel=1e-2)


def test_ladder_single_frequency():
    fom = gallery.ladder(201)
    reductor = fdbt.SFFDBTReductor(fom, 0, 10)
    rom = reductor.reduce(51)
    assert fdbt.band_error(fom, rom, (0, 0)).value == approx(1.19e-5, rel=1e-2)
    assert reductor.error_bounds()[50] == approx(4.03e-5, rel=1e-2)
    assert fdbt.band_error(fom, rom, (-0.1, 0.1)).relative < 1e-3


@pytest.mark.parametrize("reductor", [fdbt.StandardBTReductor, fdbt.SPAReductor])
def test_the_standard_methods_fail_on_the_ladder_near_zero(reductor):
    fom = gallery.ladder(201)
    assert fdbt.band_error(fom, reductor(fom).reduce(181), (-0.1, 0.1)).relative > 0.2


COMPARISON = {
    ("iss", 3, 20): (1.1e-2, 1.1e-2, 2.3e-4, 1.0e-3),
    ("build", 8, 10): (1.0e-1, 9.0e-2, 8.9e-3, 1.2e-7),
    ("beam", 1, 12): (2.4e-4, 2.3e-6, 2.2e-5, None),
    ("rail_371", 1e-2, 20): (2.6e-3, 1.5e-3, 9.7e-4, 3.7e-3),
    ("pde", 300, 2): (4.2e-4, 6.8e-4, 7.8e-4, 5.0e-4),
    ("ladder", 0.5, 51): (4.7e-1, 3.7e-1, 1.2e-1, None),
}


@pytest.mark.parametrize("case", COMPARISON, ids=lambda case: case[0])
def test_the_comparison_of_methods(request, case):
    name, edge, r = case
    fom = gallery.ladder() if name == "ladder" else request.getfixturevalue("public")(name)
    # By default the Gramians settle an error only to about a tenth of itself.
    solver = fdbt.Solver(tol=1e-3)
    reductors = (
        fdbt.StandardBTReductor(fom, solver=solver),
        fdbt.SPAReductor(fom, solver=solver),
        fdbt.IntervalFDBTReductor(fom, (0, edge), solver=solver),
        fdbt.FrequencyLimitedBTReductor(fom, (0, edge), solver=solver),
    )
    # The figures were taken on a grid, which matters for the sharp peaks of iss.
    w = np.linspace(0, edge, 301)
    full = ref.modal_response(ref.dense(fom), w)
    for reductor, expected in zip(reductors, COMPARISON[case], strict=True):
        if expected is not None:
            error = ref.norms(full - ref.response(reductor.reduce(r), w)).max()
            assert error / ref.norms(full).max() == approx(expected, rel=0.05)
