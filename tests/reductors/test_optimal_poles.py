"""The fit of the poles: it saves states, keeps every promise, and leaves tame models."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from pymor.models.iosys import LTIModel
from systems import random_system, structure, with_extra_poles

import fdbt_largescale as fdbt
from benchmarks.corpus.machines import bladed_disk, brake_squeal
from benchmarks.corpus.outside import gain_outside
from fdbt_largescale.dense.poles import LEEWAY
from fdbt_largescale.reduction import optimal_poles

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BAND = 0.8, 1.0


def first_order(fom):
    G = ref.dense(fom)
    return LTIModel.from_matrices(G.A, G.B, G.C)


CASES = {
    "plain": (lambda: structure(4, b=0.005), {}),
    "pointwise": (lambda: structure(4, b=0.005), {"pointwise": True}),
    "exact_dc": (lambda: structure(4, b=0.005), {"exact_dc": True}),
    "complex": (lambda: random_system(2, 80, 2, 2, is_complex=True, margin=0.01), {}),
    "unstable": (lambda: with_extra_poles(first_order(structure(4, b=0.005)), np.eye(1) / 5), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_moving_the_poles_lowers_the_error_of_an_order(name, monkeypatch):
    make, options = CASES[name]
    fom, order = make(), 4 if name == "complex" else 20
    moved = fdbt.reduce_band(fom, BAND, order=order, **options)
    monkeypatch.setattr(optimal_poles, "SWEEP_WORK", 0)
    fixed = fdbt.reduce_band(fom, BAND, order=order, **options)
    assert moved.relative_error < 0.9 * fixed.relative_error
    assert ref.largest_error(ref.dense(fom), ref.dense(moved.rom), *BAND) <= moved.bound

    poles = la.eigvals(ref.dense(moved.rom).A)
    assert poles[poles.real >= 0] == pytest.approx([0.2] if name == "unstable" else [])
    if name == "exact_dc":
        assert ref.response(moved.rom, [0]) == pytest.approx(ref.response(fom, [0]), rel=1e-8)


def test_a_band_away_from_zero_gets_nearly_the_least_orders():
    results = [fdbt.reduce_band(structure(seed), BAND, rtol=1e-4) for seed in range(3)]
    assert sum(x.rom.order for x in results) <= 1.12 * sum(x.least_order for x in results)


def test_an_exact_static_gain_far_below_the_band_costs_few_states():
    fom = structure(4, b=0.005)
    free, exact = (fdbt.reduce_band(fom, BAND, rtol=0.1, exact_dc=x) for x in (False, True))
    assert exact.rom.order <= 1.6 * free.rom.order


@pytest.mark.parametrize(
    "make, hertz, rtol",
    [(bladed_disk, [(300, 318), (426, 480)], 1e-4), (lambda: brake_squeal(0.9), None, 1e-6)],
    ids=["disk", "brake"],
)
def test_a_model_is_tame_outside_its_bands(make, hertz, rtol):
    fom, band = make()
    bands = [band] if hertz is None else 2 * np.pi * np.array(hertz)
    rom = fdbt.reduce_band(fom, bands, rtol=rtol).rom
    assert gain_outside(fom, rom, bands) < 4
    fastest = np.abs(la.eigvals(ref.dense(rom).A)).max()
    assert fastest <= LEEWAY * optimal_poles.REACH * np.max(bands)


def test_a_model_that_cannot_be_tamed_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr(optimal_poles, "GAIN_LIMIT", 1e-3)
    with pytest.warns(fdbt.FDBTWarning, match="outside the band, at"):
        result = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), rtol=1e-3)
    assert result.relative_error <= 1e-3


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
def test_a_static_gain_far_above_the_band_leaves_the_other_states_their_digits():
    poles = np.array([1e-2, 1e5, 1e7, 1e9])
    fom = LTIModel.from_matrices(np.diag(-poles), np.ones((4, 1)), np.array([[1, 1, 10, 100.0]]))
    result = fdbt.reduce_band(fom, (1e4, 1e10), rtol=1e-4, pointwise=True, exact_dc=True)
    assert result.rom.order <= 4 and result.relative_error <= 1e-4
    static = fdbt.frequency_response(result.rom, [0.0]).item()
    assert static == pytest.approx(np.sum(fom.C.matrix / poles), rel=1e-6)
