"""``reduce_band`` neither stalls nor hands out a useless model without a word."""

import re

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel

import fdbt_largescale as fdbt
from benchmarks.corpus import fields
from benchmarks.corpus.truth import ExactResponse, true_error
from fdbt_largescale import gallery
from fdbt_largescale.pencil.eigenvalues import fewest_poles_in_disc
from fdbt_largescale.transforms.workspace import Workspace


def oscillators(frequencies, damping):
    blocks = [np.array([[-damping, w], [-w, -damping]]) for w in frequencies]
    B, C = np.random.default_rng(0).standard_normal((2, 2 * len(frequencies), 1))
    return LTIModel.from_matrices(sparse.block_diag(blocks, "csc"), B, C.T)


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
def test_spurious_unstable_poles_do_not_make_the_basis_grow():
    (fom, band), records = fields.lid_on_water((24, 6)), []
    result = fdbt.reduce_band(fom, band, rtol=1e-3, solver=fdbt.Solver(progress=records.append))
    error, relative = true_error(ExactResponse(fom), result.rom, band, [], False)
    assert error <= result.bound and relative <= 1e-3 and result.rom.poles().real.max() <= 0
    assert records[-1].rank < 200 and result.rom.order <= 32


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
def test_peec_is_answered_and_lapack_is_silent(public, capfd):
    result = fdbt.reduce_band(public("peec"), (1, 3), rtol=1e-2)
    assert result.rom.order <= 24 and result.relative_error <= 1e-2
    assert capfd.readouterr() == ("", "")


def test_poles_in_a_disc_are_counted():
    fom = gallery.steel_bracket(20)
    pencil = Workspace.of(oscillators(np.arange(1.0, 3001), 0.01), None, (0, 1000), None).pencil
    assert fewest_poles_in_disc(pencil, 1500j, 500) == pytest.approx(1000, rel=0.1)
    low, high = gallery.band_of_modes(fom, (21, 80))
    pencil = Workspace.of(fom, None, (low, high), None).pencil
    assert 40 < fewest_poles_in_disc(pencil, 0.5j * (low + high), (high - low) / 2) < 70


def test_too_many_resonances_are_named_with_the_way_out():
    fom, records = oscillators(np.arange(1.0, 5001), 0.01), []
    with pytest.raises(fdbt.NotConvergedError, match="Narrow the band.*max_rank") as error:
        fdbt.reduce_band(fom, (0, 3000), rtol=1e-2, solver=fdbt.Solver(progress=records.append))
    count = int(re.search(r"about (\d+) resonances", str(error.value))[1])
    assert count == pytest.approx(3000, rel=0.15) and records[-1].rank < 800


@pytest.mark.parametrize("keep_structure", [False, True])
def test_progress_is_reported_while_orders_are_tried(keep_structure):
    fom, records = gallery.steel_bracket(12), []
    solver, band = fdbt.Solver(progress=records.append), gallery.band_of_modes(fom, (1, 3))
    result = fdbt.reduce_band(fom, band, rtol=1e-3, solver=solver, keep_structure=keep_structure)
    assert result.rom.order in [record.trial_order for record in records if record.method]


def test_a_model_that_is_mostly_off_comes_with_a_warning(recwarn):
    poles = np.geomspace(1e-4, 3, 30)
    fom = LTIModel.from_matrices(-np.diag(poles), np.ones((30, 1)), np.ones((1, 30)))
    fdbt.reduce_band(fom, (0, 10), rtol=1e-2, pointwise=True)
    assert not recwarn
    with pytest.warns(fdbt.FDBTWarning, match="more than 50% off.*pointwise=True"):
        result = fdbt.reduce_band(fom, (0, 10), rtol=1e-2)
    w = np.linspace(0, 10, 100)
    full, reduced = ExactResponse(fom)(w), ExactResponse(result.rom)(w)
    assert np.mean(np.abs(reduced / full - 1) > 0.5) > 0.1


@pytest.mark.parametrize("keep_structure", [False, True])
def test_a_refusal_names_no_order_and_no_infinite_error(keep_structure):
    fom = gallery.steel_bracket(8)
    with pytest.raises(fdbt.NotConvergedError, match="Loosen") as error:
        fdbt.reduce_band(fom, (0, 1e4), tol=1e-40, keep_structure=keep_structure)
    assert not re.search(r"order \d|\binf\b", str(error.value))
