"""When the interval type falls back, and that rounding has no say in what comes back."""

import numpy as np
import pytest
import reference as ref
from systems import disturbed

import fdbt_largescale as fdbt
from fdbt_largescale import IntervalFDBTReductor, gallery

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
CASES = {
    "delay line": (lambda: gallery.ladder(1001), 0.05, 31, "limited+refit"),
    "lossy line": (lambda: gallery.ladder(600, loss=0.1), 1, 8, "interval"),
    "flow": (lambda: gallery.convection_diffusion(900), 100, 8, "interval"),
    "bracket": (lambda: gallery.steel_bracket(20), 2.8e4, 12, "interval"),
    "bus": (lambda: gallery.coupled_bus(3, 60), 6e10, 40, "limited+refit"),
}


def agree(errors):
    return max(errors) <= max(2 * min(errors), 1e-8)


@pytest.mark.parametrize("name", CASES)
def test_rounding_changes_neither_method_nor_error(name):
    make, edge, order, method = CASES[name]
    errors, results = [], []
    for fom in disturbed(make()):
        reductor = IntervalFDBTReductor(fom, (0, edge))
        errors.append(fdbt.band_error(fom, reductor.reduce(order), (0, edge)).relative)
        assert reductor.record.method == method
        results.append(fdbt.reduce_band(fom, (0, edge), rtol=1e-3))
    assert agree(errors) and agree([result.error for result in results])
    assert len({result.method for result in results}) == 1


def test_without_the_fallback_it_is_the_papers_method():
    fom, band = gallery.ladder(511), (0, 0.1)
    G = ref.dense(fom)
    expected = ref.largest_error(G, ref.interval(G, -0.1, 0.1, 35).rom, *band)
    plain = IntervalFDBTReductor(fom, band, fallback=False)
    error = ref.largest_error(G, ref.dense(plain.reduce(35)), *band)
    assert plain.record.method == "interval" and error == pytest.approx(expected, rel=0.1)
    default = IntervalFDBTReductor(fom, band)
    with pytest.warns(fdbt.FDBTWarning, match="fallback=False"):
        rom = default.reduce(35)
    assert ref.largest_error(G, ref.dense(rom), *band) <= default.error_bound() < error / 1000
    assert default.eta_bounds()[35 - 1] == np.inf > default.error_bounds()[35 - 1]


def test_a_band_far_from_zero_does_not_pay_for_the_modes_below():
    fom = gallery.steel_bracket(20, modes=(31, 34))
    band = gallery.band_of_modes(fom, (31, 34))
    best, reductor = fdbt.reduce_band(fom, band, rtol=1e-3), IntervalFDBTReductor(fom, band)
    rom, w = reductor.reduce(tol=best.tol), np.linspace(*band, 40)
    assert rom.order <= 2 * best.rom.order and reductor.band == band and reductor.is_proved
    errors = ref.norms(fom.transfer_function.freq_resp(w) - ref.response(rom, w))
    assert (errors <= reductor.error_envelope(w)).all() and reductor.error_bound() <= best.tol
    assert reductor.error_envelope(band[0] / 2) == np.inf
