"""One model for several bands."""

import numpy as np
import pytest
import reference as ref
from matplotlib.figure import Figure
from systems import PROVED, UNPROVED, structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BANDS = [(0.0, 0.1), (0.5, 0.56), (1.0, 1.04)]


def true_error(fom, rom, bands):
    return max(ref.largest_error(ref.dense(fom), ref.dense(rom), *band) for band in bands)


@pytest.mark.parametrize("kind, pointwise", [("flow", False), ("damper", True), ("general", False)])
def test_the_bound_holds_in_each_band(kind, pointwise):
    fom = (PROVED | UNPROVED)[kind](3)
    result = fdbt.reduce_band(fom, BANDS, rtol=1e-4, pointwise=pointwise)
    error = true_error(fom, result.rom, BANDS)
    assert error <= result.bound <= 1.3 * error and result.is_proved == (kind in PROVED)
    assert result.relative_error <= 1e-4
    assert fdbt.band_error(fom, result.rom, BANDS).value == pytest.approx(error, rel=1e-2)


@pytest.mark.parametrize("damping, keep_structure", [({}, True), ({"a": 0.0, "b": 0.0}, False)])
def test_no_states_are_spent_between_the_bands(damping, keep_structure):
    fom, options = structure(1, n=70, **damping), {"rtol": 1e-3, "pointwise": True}
    options["keep_structure"] = keep_structure
    apart = sum(fdbt.reduce_band(fom, band, **options).rom.order for band in BANDS)
    assert fdbt.reduce_band(fom, BANDS, **options).rom.order <= 1.2 * apart


def test_bands_may_overlap_and_come_in_any_order():
    fom = gallery.heat_2d(400)
    joined = fdbt.reduce_band(fom, np.array([[50, 100], [-60, 0]]), rtol=1e-4)
    assert joined.bound == pytest.approx(fdbt.reduce_band(fom, (0, 100), rtol=1e-4).bound, rel=0.1)


def test_in_discrete_time():
    fom, bands = gallery.heat_2d(400).to_discrete(0.01), [(0, 5), (250, 100 * np.pi)]
    result = fdbt.reduce_band(fom, bands, rtol=1e-5)
    w = np.concatenate([np.linspace(*band, 30) for band in bands])
    errors = fdbt.frequency_response(fom, w) - fdbt.frequency_response(result.rom, w)
    assert ref.norms(errors).max() <= result.bound <= result.tol


def test_the_plots_shade_each_band():
    fom = structure(0)
    rom = fdbt.reduce_band(fom, BANDS, rtol=1e-3).rom
    assert len(fdbt.plot_error(fom, rom, BANDS, ax=Figure().subplots()).patches) == len(BANDS)


def test_a_named_reductor_says_that_it_takes_one_band():
    with pytest.raises(fdbt.FDBTError, match="reduce_band takes several"):
        fdbt.IntervalFDBTReductor(gallery.heat_2d(100), [(0, 1), (5, 6)])
